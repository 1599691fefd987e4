"""The rows of data under a header."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from .._common.arrays import Floats
from .._common.errors import quote
from .._common.names import first_few
from .cells import DOUBTFUL_GAPS, CellError, Formula, text_of, tidied
from .headers import label
from .layout import is_value
from .numbers import is_number, read_numbers
from .options import DataOptions
from .sheets import Sheet

_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|sum|summe|gesamt|mean|average|合计|总计|合計|итого)\W*",
    re.IGNORECASE,
)


class Table:
    """Rows are known by their number in the sheet, or in a turned table by that of their cell,
    counted along rows of the `turned_width`."""

    def __init__(
        self,
        sheet: Sheet,
        header: Sequence[object],
        rows: dict[int, Sequence[object]],
        options: DataOptions,
        turned_width: int = 0,
    ) -> None:
        self.sheet, self.options, self._turned_width = sheet, options, turned_width
        self.header, self.notes = [label(cell) for cell in header], list[str]()
        self.units: list[object] = []  # the first row under the header, which may give them
        self._written, self.rows = rows, dict[int, list[object]]()
        repeated_header = [tidied(cell) for cell in header]
        for number, row in rows.items():
            cells = [tidied(cell) for cell in row]
            if any(cell is not None for cell in cells) and cells != repeated_header:
                self._check_width(number, cells)
                self.rows[number] = cells + [None] * (len(header) - len(cells))
        if not self.rows:
            raise ValueError("it has no rows of data; add some under the header.")

    @property
    def names(self) -> list[str]:
        return [name for name in self.header if name]

    def place(self, number: int) -> str:
        if self._turned_width:
            return f"column {number % self._turned_width + 1}"
        return f"row {number + self.sheet.is_file}"

    def _check_width(self, number: int, cells: list[object]) -> None:
        """A separator too many or too few would move values into other columns."""
        width, separator = len(self.header), self.sheet.separator
        if len(cells) == width or not separator:
            return
        named = max((k for k, name in enumerate(self.header, 1) if name), default=0)
        is_wide = len(cells) > width and any(map(is_number, cells[named:]))
        if is_wide or (separator == " " and len(cells) < width and all(map(is_value, cells))):
            raise ValueError(
                f"{self.place(number)} has {len(cells)} fields under {width} names; put "
                "quotes around a value that holds the separator, and write NA for a gap."
            )

    def cells(self, column: int) -> list[object]:
        return [row[column] for row in self.rows.values()]

    def written(self, number: int, column: int) -> object:
        """Before gaps were told from text, since NA is also Namibia."""
        return row[column] if column < len(row := self._written[number]) else None

    def texts(self, column: int) -> list[str]:
        return [text_of(self.written(number, column)) for number in self.rows]

    def keep(self, is_kept: Sequence[bool]) -> None:
        self.rows = {n: self.rows[n] for n, kept in zip(self.rows, is_kept, strict=True) if kept}

    def keep_data_rows(self, time: Sequence[int], measured: Collection[int]) -> None:
        """Leaves out units, totals and remarks. A row that might be data stays, and fails later."""
        timed = [n for n, row in self.rows.items() if is_value(row[time[0]])] or list(self.rows)
        *earlier, last = self.rows
        usual = {str(cell) for number in earlier for cell in self.rows[number]}
        dropped, self.units = [], next(iter(self.rows.values()))
        for number, row in list(self.rows.items()):
            when, values = [row[column] for column in time], [row[column] for column in measured]
            has_values = any(is_number(cell) or isinstance(cell, Formula) for cell in values)
            labels = [*when, *(c for c in row if number == last and str(c) not in usual)]
            is_summary = any(isinstance(c, str) and _SUMMARY.fullmatch(c) for c in labels)
            is_remark = all(cell is None for cell in values) and not is_value(when[0])
            might_be_data = has_values and re.search(r"\d", "".join(map(text_of, when)))
            is_outside = not (timed[0] <= number <= timed[-1] or might_be_data)
            if is_summary or is_remark or is_outside or when[-1] is None:
                del self.rows[number]
                dropped += [self.place(number)] * has_values
        if not self.rows:
            raise ValueError(
                f"the column {quote(self.header[time[-1]])} holds no times; "
                "name one that does with time= (--time)."
            )
        if dropped:
            self.notes.append(f"Left out, as a total or for lack of a time: {first_few(dropped)}.")

    def numbers(self, column: int) -> Floats:
        cells, others = self.cells(column), (cell for row in self.rows.values() for cell in row)
        with self.naming_cells(column):
            values, note = read_numbers(cells, others, self.sheet.separator, self.options.decimal)
        gaps = [text_of(self.written(n, column)) for n, row in self.rows.items() if not row[column]]
        notes = [note] * bool(note)
        if marks := [text for text in gaps if text.lower() in DOUBTFUL_GAPS]:
            notes.append(
                f"{quote(marks[0])} was read as a gap ({len(marks):,} of {len(cells):,} cells). "
                "If it means zero, write 0."
            )
        self.notes += [f"In {self._called(column)}, {each}" for each in notes]
        return values

    def _called(self, column: int) -> str:
        return f"the {'row' if self._turned_width else 'column'} {quote(self.header[column])}"

    @contextmanager
    def naming_cells(self, column: int) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            place, name = self.place(list(self.rows)[error.index]), self._called(column)
            raise ValueError(f"{place}, {name.removeprefix('the ')}: {error}.") from None
