"""Which column is time, or which columns are together."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from .._common.errors import quote
from .._common.names import first_few
from .cells import text_of
from .dates import DAY, periods_in
from .groups import named_column
from .headers import TimeKind, names_a_clock, time_kind, unit_in
from .layout import YEARS, is_date, is_value, whole_number
from .numbers import is_number
from .stamps import date_text, duration_of, month_of, spelt_duration, stamp_of
from .table import Table

_CHOOSE = "name it with time= (--time)"
_SAMPLE = 50  # distinct cells, which show what a column holds
_PARTS = {"year": YEARS, "quarter": range(1, 5), "month": range(1, 13), "week": range(54)}
_PARTS["day"] = range(1, 367)
# What makes a date with a year, the finest first.
_JOINS = (("month", "day"), ("week", "day"), ("week",), ("month",), ("day",), ("quarter",))


class TimeColumns(NamedTuple):
    columns: list[int]  # one, or the parts of a date from the year down
    clock: list[int]  # beside a date: a time of day, or an hour with or without its minute

    @property
    def all_columns(self) -> list[int]:
        return self.columns + self.clock


class Rank(NamedTuple):
    """The least is the best. Time itself comes first, then full dates and running counts of days,
    weeks or months with their year in one column, the same in several, and last other numbers."""

    tier: int
    kind: TimeKind


_TIME, _FULL, _CODE, _JOINED, _NUMBER = range(5)


def count_in(cell: object) -> str:
    """The number in "Week 5" or "Q1"."""
    found = re.fullmatch(r"([^\W\d]+)\.? ?(\d+)", text := text_of(cell))
    return found[2] if found and (unit_in(found[1]) or found[1].lower() in "wq") else text


def _is_count(cell: object) -> bool:
    return is_number(count_in(cell)) or spelt_duration(cell) is not None


def _sample(table: Table, column: int) -> list[object]:
    distinct = {str(cell): cell for cell in table.cells(column) if cell is not None}
    return list(distinct.values())[:_SAMPLE]


def _mostly(truths: Sequence[bool]) -> bool:
    return 2 * sum(truths) > len(truths)


def _part(table: Table, column: int) -> str | None:
    """The part of a date that the column is named for, and holds."""
    if (unit := unit_in(table.header[column])) not in _PARTS:
        return None
    texts = [count_in(cell) for cell in _sample(table, column)]
    numbers = [
        whole_number(text) or (month_of(text) if unit == "month" else None) for text in texts
    ]
    held = [number in _PARTS[unit] for number in numbers if number is not None]
    return unit if held and all(held) else None


def _within(table: Table, column: int, low: int, high: int) -> bool:
    numbers = [whole_number(cell) for cell in _sample(table, column) if is_number(cell)]
    return bool(numbers) and all(each in range(low, high + 1) for each in numbers)


def _clock(table: Table, among: Sequence[int]) -> list[int]:
    for k in among:
        clocks = [duration_of(cell) for cell in _sample(table, k)]
        if _mostly([each is not None for each in clocks]):
            return [k] * all(each <= DAY for each in filter(None, clocks))
    hours, minutes = (
        [k for k in among if unit_in(table.header[k]) == unit and _within(table, k, 0, most)][:1]
        for unit, most in (("hour", 24), ("minute", 59))
    )
    return hours and hours + minutes


def _joined(table: Table, kinds: dict[int, TimeKind]) -> list[int]:
    """A year and the parts that make a date with it; or none."""
    parts = {k: _part(table, k) for k in kinds}
    for units in _JOINS:
        found = [[k for k in kinds if parts[k] == unit] for unit in ("year", *units)]
        is_weekday = units != ("week", "day") or any(_within(table, k, 1, 7) for k in found[-1])
        if all(found) and is_weekday:
            return [_only(table, {k: Rank(_JOINED, kinds[k]) for k in each}) for each in found]
    return []


def _only(table: Table, ranks: dict[int, Rank]) -> int:
    best = [k for k, rank in ranks.items() if rank == min(ranks.values())]
    titles = "\n".join(table.header[k].lower() for k in best)
    if re.fullmatch(".*(start|begin).*\n.*end.*", titles):
        return best[0]  # of a range, as if it were in one cell
    if best[1:]:
        names = first_few([quote(table.header[k]) for k in best])
        raise ValueError(f"time could be any of the columns {names}; {_CHOOSE}.")
    return best[0]


def _rank(table: Table, column: int, kind: TimeKind, has_calendar: bool) -> Rank | None:
    cells, sample = table.cells(column), _sample(table, column)
    values = [cell for cell in sample if is_value(cell) or _is_count(cell)]
    if len(values) < min(len(cells), 2):
        return None
    if all(duration_of(cell) is not None for cell in values):
        return Rank(_NUMBER, kind)  # it may be the clock of a date
    if kind == TimeKind.TIME:
        return Rank(_TIME, kind)
    periods = [periods_in(date_text(cell)) for cell in values]
    is_coded = kind != TimeKind.PART or not is_number(values[0])
    if _mostly([bool(each) for each in periods]) and is_coded:
        is_code = _mostly([each != {"day"} for each in periods])
        return Rank(_CODE if is_code else _FULL, kind)
    is_running = unit_in(table.header[column]) == "day" and not has_calendar
    if kind in (TimeKind.DATE, TimeKind.PART_DATE) or (kind == TimeKind.UNIT and is_running):
        return Rank(_FULL, kind)
    distinct = {str(cell) for cell in cells if is_number(cell)}
    is_apart = len(distinct) == sum(map(is_number, cells)) > len(cells) / 2
    return Rank(_NUMBER, kind) if kind != TimeKind.PART or is_apart else None


def time_columns(table: Table, wanted: Collection[str]) -> TimeColumns:
    named = {k: time_kind(name) for k, name in enumerate(table.header) if name not in wanted}
    kinds = {k: kind for k, kind in named.items() if kind is not None}
    given = [named_column(table, name, "time") for name in table.options.time_names]
    if given[1:] and (clock := _clock(table, given)) and len(clock) < len(given):
        rest = [k for k in given if k not in clock]
        return TimeColumns(_given_columns(table, kinds, rest), clock)
    columns = _given_columns(table, kinds, given) if given else _best_columns(table, kinds, wanted)
    others = [k for k in kinds if k not in columns and names_a_clock(table.header[k])]
    return TimeColumns(columns, _clock(table, others) if _holds_days(table, columns) else [])


def _holds_days(table: Table, columns: list[int]) -> bool:
    """Dates without a clock, or whole days of which some repeat."""
    cells, name = [c for c in table.cells(columns[-1]) if c is not None], table.header[columns[-1]]
    if columns[1:]:
        return unit_in(name) == "day"
    sample = [date_text(cell) for cell in _sample(table, columns[0])]
    if unit_in(name) == "day" and _mostly([count_in(text).isdecimal() for text in sample]):
        return len(set(map(str, cells))) < len(cells)
    is_daily = ["day" in periods_in(text) and stamp_of(text).clock is None for text in sample]
    return _mostly(is_daily)


def _best_columns(table: Table, kinds: dict[int, TimeKind], wanted: Collection[str]) -> list[int]:
    units = {unit_in(table.header[k]) for k in kinds if kinds[k] != TimeKind.PART}
    has_calendar = bool(units - {None, "day"})
    ranks = {k: rank for k in kinds if (rank := _rank(table, k, kinds[k], has_calendar))}
    if all(rank.tier > _JOINED for rank in ranks.values()) and (joined := _joined(table, kinds)):
        return joined
    if ranks:
        best = _only(table, ranks)
        # The clocks of a single day.
        days = (k for k in kinds if kinds[k] == TimeKind.DATE and is_date(table.cells(k)[0]))
        return [best if duration_of(table.cells(best)[0]) is None else next(days, best)]
    filled = [k for k in range(len(table.header)) if _sample(table, k)]
    dated = (k for k in filled if len(s := _sample(table, k)) > 1 and _mostly([*map(is_date, s)]))
    if table.header[first := next(dated, filled[0])] in wanted:
        raise ValueError(
            f"no column is named like a time, and the first holds data; add one, or {_CHOOSE}."
        )
    return [first]


def _given_columns(table: Table, kinds: dict[int, TimeKind], given: list[int]) -> list[int]:
    if given[1:]:
        if table.options.date_format:
            return given
        if sorted(joined := _joined(table, dict.fromkeys(given, TimeKind.UNIT))) != sorted(given):
            raise ValueError(
                f"the names of the columns {quote(list(table.options.time_names))} make no date; "
                "name a year with a week, a month, a month and a day, or a quarter, or say what "
                "they hold, as in date_format='%Y %V' (--date-format)."
            )
        return joined
    # A week alone does not tell the years apart.
    years = {k: kinds[k] for k in kinds if _part(table, k) == "year" and _sample(table, k)[1:]}
    is_part = _part(table, given[0]) in ("week", "month", "quarter")
    return is_part and _joined(table, years | {given[0]: TimeKind.UNIT}) or given
