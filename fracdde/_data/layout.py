"""Where a table's header is, and whether time runs down a column or along that header."""

import itertools
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from .cells import text_of, tidied
from .dates import periods_in
from .headers import is_like, label, time_kind
from .numbers import is_number
from .stamps import date_text, duration_of

SEARCHED_ROWS = 200
YEARS = range(1000, 2500)

Rows = Sequence[Sequence[object]]


class Layout(NamedTuple):
    header: int  # its row
    times: Sequence[int] = ()  # the columns that are named by a time, in a wide table


def is_date(cell: object) -> bool:
    return not is_number(cell) and bool(periods_in(date_text(cell)))


def is_value(cell: object) -> bool:
    """Whether it is a number, a date or the like, and so no name, remark or gap."""
    if not isinstance(cell := tidied(cell), str):
        return cell is not None
    return is_number(cell) or is_date(cell) or duration_of(cell) is not None


def whole_number(cell: object) -> int | None:
    return int(text) if (text := text_of(cell)).isdecimal() and len(text) < 20 else None


class _Head:
    """The first rows, and by column the last of them that holds a value, and a date."""

    def __init__(self, rows: Rows) -> None:
        self.rows = [[tidied(cell) for cell in row] for row in rows]
        self.valued, self.dated = self._last_rows(is_value), self._last_rows(is_date)

    def _last_rows(self, test: Callable[[object], bool]) -> list[int]:
        columns = itertools.zip_longest(*reversed(self.rows))
        last = len(self.rows) - 1
        return [
            next((last - k for k, c in enumerate(column) if c is not None and test(c)), -1)
            for column in columns
        ]

    def names(self, number: int) -> dict[int, str]:
        row = enumerate(self.rows[number])
        return {k: label(cell) for k, cell in row if cell is not None and not is_value(cell)}

    def times_along(self, number: int) -> list[int]:
        """Dates or years with only numbers beneath them; or any numbers after a word for time."""
        row, names = self.rows[number], self.names(number)
        over_values = [k for k, c in enumerate(row) if c is not None and self.valued[k] > number]
        if len(dates := [k for k in over_values if self.dated[k] == number]) > 1:
            return [k for k, cell in enumerate(row) if k >= dates[0] and is_date(cell)]
        numbers = [k for k, cell in enumerate(row) if is_number(cell)]
        timed = [k for k, name in names.items() if time_kind(name) is not None]
        if len(numbers) < 3 or (number and set(numbers) <= set(self.names(number - 1))):
            return []
        codes = {text_of(row[k]) for k in numbers}
        are_dates = len(codes) == len(numbers) and all(
            whole_number(code) in YEARS or (code.isdecimal() and periods_in(code)) for code in codes
        )
        is_labelled = any(k < numbers[0] and self.valued[k] < number for k in timed)
        is_over_values = any(k in over_values for k in numbers)
        return numbers if is_over_values and (is_labelled or are_dates and numbers[0] > 0) else []


def layout_of(rows: Rows, wanted: Collection[str], is_file: bool) -> Layout | None:
    """A header has a name above a column of values, which no row of data has. Of several, it is
    the one that names most of the columns, and of equal ones the nearest above the data."""
    head, best, found, after_data = _Head(rows), (0, False, False), None, False
    for number, row in enumerate(head.rows[: SEARCHED_ROWS if is_file else 1]):
        names, values = head.names(number), [label(cell) for cell in row if is_value(cell)]
        titles = [name for k, name in names.items() if head.valued[k] > number]
        is_timed = any(time_kind(name) is not None for name in titles)
        # The name of a column that is empty, or has only remarks, still shows the header.
        named = titles + values if titles else []
        named += [n for k, n in names.items() if head.valued[k] < number and not values]
        known = sum(any(is_like(each, name) for name in wanted) for each in named)
        is_tall = best[0] or after_data or (known and (is_timed or not values))
        if not is_tall and (times := head.times_along(number)):
            return Layout(number, times)
        if len(row) > 1 and (titles or names and not values):
            score = (known, is_timed, not values)
            if (score > best and (titles or not after_data)) or (score == best and not after_data):
                best, found, after_data = score, Layout(number), False
                continue
        after_data |= len(values) > 1
    return found if is_file else Layout(0)
