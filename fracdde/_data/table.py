"""The rows of data under a header."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from .._common.arrays import Floats
from .._common.errors import quote
from .._common.names import first_few
from .._common.validators import one_of
from .cells import CellError, is_value, tidied
from .dates import is_date
from .headers import header_row, label
from .numbers import MARKS, is_number, read_numbers
from .sheets import Sheet

_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|sum|summe|gesamt|mean|average|合计|总计|合計|итого)\W*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class DataOptions:
    """They settle what a table leaves open; see `fit`."""

    time: str | None = None
    start_date: object = None
    day_first: bool | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of(self.decimal, MARKS, "decimal")
        if self.day_first not in (None, True, False):
            raise ValueError(f"day_first is {quote(self.day_first)}; give True or False.")
        for name in ("time", "sheet"):
            if not isinstance(value := getattr(self, name), str | None):
                raise ValueError(f"{name} is {quote(value)}; give a name.")


def _is_prose(cell: object) -> bool:
    return isinstance(cell, str) and not is_number(cell) and not is_date(cell)


class Table:
    def __init__(self, sheet: Sheet, wanted: Collection[str], options: DataOptions) -> None:
        self.sheet, self.options, self.notes = sheet, options, list[str]()
        top = header_row(sheet.rows, wanted) if sheet.is_file else 0
        if top is None or not sheet.rows:
            raise ValueError(
                "it has no header; put a row of column names, such as t,cases, above the data."
            )
        self.header = [label(cell) for cell in sheet.rows[top]]
        self._rows: dict[int, list[object]] = {}
        repeated_header = [tidied(cell) for cell in sheet.rows[top]]
        for number, row in enumerate(sheet.rows[top + 1 :], top + 1):
            cells = [tidied(cell) for cell in row]
            if any(cell is not None for cell in cells) and cells != repeated_header:
                self._check_width(number, cells)
                self._rows[number] = cells + [None] * (len(self.header) - len(cells))
        if not self._rows:
            raise ValueError("it has no rows of data; add some under the header.")

    @property
    def names(self) -> list[str]:
        return [name for name in self.header if name]

    def _check_width(self, number: int, cells: list[object]) -> None:
        """A separator too many or too few would move values into other columns."""
        width, separator = len(self.header), self.sheet.separator
        named = max((k for k, name in enumerate(self.header, 1) if name), default=0)
        is_wide = separator and len(cells) > width and any(map(is_number, cells[named:]))
        is_narrow = separator == " " and len(cells) < width and all(map(is_value, cells))
        if is_wide or is_narrow:
            raise ValueError(
                f"{self.sheet.place(number)} has {len(cells)} fields under {width} names; put "
                "quotes around a value that holds the separator, and write NA for a gap."
            )

    def cells(self, column: int) -> list[object]:
        return [row[column] for row in self._rows.values()]

    def keep_data_rows(self, time: int, measured: Collection[int]) -> None:
        """Leaves out units, totals and remarks. A row that might be data stays, and fails later."""
        timed = [n for n, row in self._rows.items() if is_value(row[time])] or list(self._rows)
        *earlier, last = self._rows
        usual = {str(cell) for number in earlier for cell in self._rows[number]}
        dropped = []
        for number, row in list(self._rows.items()):
            when, values = row[time], [row[column] for column in measured]
            has_values = any(map(is_number, values))
            labels = [when, *(c for c in row if number == last and str(c) not in usual)]
            is_summary = any(isinstance(c, str) and _SUMMARY.fullmatch(c) for c in labels)
            is_remark = all(cell is None for cell in values) and _is_prose(when)
            might_be_data = has_values and re.search(r"\d", str(when))
            is_outside = not (timed[0] <= number <= timed[-1] or might_be_data)
            if is_summary or is_remark or is_outside or when is None:
                del self._rows[number]
                dropped += [self.sheet.place(number)] * has_values
        if not self._rows:
            raise ValueError(
                f"the column {quote(self.header[time])} holds no times; "
                "name one that does with time= (--time)."
            )
        if dropped:
            self.notes.append(f"Left out, as a total or for lack of a time: {first_few(dropped)}.")

    def numbers(self, column: int) -> Floats:
        others = (cell for row in self._rows.values() for cell in row)
        with self.naming_cells(column):
            values, note = read_numbers(
                self.cells(column), others, self.sheet.separator, self.options.decimal
            )
        self.notes += [f"In the column {quote(self.header[column])}, {note}"] * bool(note)
        return values

    @contextmanager
    def naming_cells(self, column: int) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            place = self.sheet.place(list(self._rows)[error.index])
            raise ValueError(f"{place}, column {quote(self.header[column])}: {error}.") from None
