"""From the cells of time to the model's t."""

import itertools
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats, Mask
from .._common.errors import quote
from .cells import CellError, Formula, text_of
from .dates import DAY, Hints, NoFormat, Reading, order_of, period_of, read_dates, whole_months
from .formats import Format
from .headers import TimeKind, calendar_in, time_kind, unit_in
from .layout import YEARS, is_value, whole_number
from .numbers import is_number, read_numbers
from .options import UNITS
from .stamps import date_text, duration_of, month_of, spelt_duration, stamp_of
from .table import Table
from .time_columns import TimeColumns, count_in

# Dates that are written as one number: a name, the range that shows it, its zero and its unit.
_COUNTS = (
    ("a spreadsheet's serial numbers", (1e4, 8e4), datetime(1899, 12, 30), DAY),
    ("Unix time", (1e8, 1e10), datetime(1970, 1, 1), timedelta(seconds=1)),
    ("Unix time in milliseconds", (1e11, 1e13), datetime(1970, 1, 1), timedelta(milliseconds=1)),
)
_CYCLES = {"day": (28, 29, 30, 31, 365, 366), "week": (52, 53), "month": (12,), "quarter": (4,)}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_DATE_KINDS = (TimeKind.DATE, TimeKind.PART_DATE)


class Times(NamedTuple):
    t: Floats  # by row
    is_after_end: Mask
    origin: datetime | None  # of dates: the one that is t = 0
    unit: str | None  # of t, if it is known
    label: str  # such as "days from 2020-01-22"; empty if t is the column itself
    further: str  # words on how it was read
    texts: Sequence[str]  # the cells
    doubts: tuple[str, ...] = ()

    @property
    def how(self) -> str:
        return (self.label and f", in {self.label}") + self.further


def read_times(table: Table, time: TimeColumns) -> Times:
    for column in time.all_columns:
        with table.naming_cells(column):
            for k, cell in enumerate(table.cells(column)):
                if cell is None or isinstance(cell, Formula):
                    raise CellError(k, cell.PROBLEM if cell else "it is empty; fill in every row")
    columns, clocks = time.columns, _clocks(table, time.clock)
    names = [table.header[column] for column in columns]
    if not is_value(under := table.units[columns[-1]]) and (
        unit_in(f"({under})") or ":" in str(under)
    ):
        names[-1] += f" ({under})"
    calendar = next(filter(None, map(calendar_in, names[::-1])), None)
    hints, cells = Hints(unit_in(names[-1]), calendar), table.cells(columns[-1])
    with table.naming_cells(columns[-1]):
        if columns[1:]:
            return _from_parts(table, columns, hints, clocks)
        if all(duration_of(cell) is not None for cell in cells):
            return _from_durations(table, cells, names[0])
        texts = [date_text(cell) for cell in cells]
        if None not in (lengths := [spelt_duration(text) for text in texts]):
            return _in_days(table, lengths, texts, "")
        if all(seasons := [*map(_first_year, texts)]) and len(set(seasons)) > 1:
            return _from_numbers(table, np.array(seasons, float), "year", texts)
        if 2 * sum(is_number(count_in(cell)) for cell in cells) <= len(cells):
            return _from_dates(table, texts, hints, clocks)
        if coded := _from_codes(table, names[0], texts, hints, clocks):
            return coded
        values, unit = _counts(table, columns[0], texts, hints)
    if clocks:
        values = values + [(duration_of(each) or 0 * DAY) / DAY for each in clocks]
        texts = list(map(" ".join, zip(texts, clocks, strict=True)))
    start = table.options.start_date
    if time_kind(names[0]) in _DATE_KINDS or (start is not None and not is_number(text_of(start))):
        for name, (low, high), zero, step in _COUNTS:
            if low <= values.min() and values.max() < high:
                moments = [zero + value * step for value in values.tolist()]
                reading = Reading(Format("%Y %m %d"), moments, order_of(moments))
                return _dated(table, reading, texts, name)
    found = _from_numbers(table, values, unit, texts)
    if table.options.time_unit and not unit and re.search(r"[(\[]", names[0]):
        doubt = (
            f"The unit of {quote(names[0])} is unknown, so its numbers are taken to be in "
            f"{found.unit}s. If they are not, name it in the header, as in 't (hours)'."
        )
        return found._replace(doubts=(doubt,))
    return found


def _counts(
    table: Table, column: int, texts: Sequence[str], hints: Hints
) -> tuple[Floats, str | None]:
    """Numbers, or the like of "Week 5"; and their unit."""
    cells, units = table.cells(column), [unit_in(text.rstrip("0123456789")) for text in texts]
    if is_number(cells[0]):
        values, unit = table.numbers(column), hints.unit
    else:
        for k in (k for k, each in enumerate(units) if each != units[0]):
            raise CellError(
                k, f"{quote(texts[k])} has another unit than {quote(texts[0])}; use one"
            )
        values = read_numbers([count_in(cell) for cell in cells], (), "", None)[0]
        unit = units[0] or hints.unit
    _require_no_wrap(values.tolist(), unit, "add a column of years, or give full dates")
    if unit in ("week", "month") and np.all(np.isin(values // 1, YEARS)) and (values % 1).any():
        raise CellError(0, f"{quote(texts[0])} may be a year and a {unit}; write - for the point")
    return values, unit


def _clocks(table: Table, columns: Sequence[int]) -> list[str]:
    """By row, if there are such columns: a time of day, from itself or from its hour and minute."""
    texts = []
    for k, cells in enumerate(zip(*map(table.cells, columns), strict=True)):
        text = text_of(cells[0])
        if isinstance(cells[0], timedelta) or text.isdecimal():
            parts = [*(text_of(each).zfill(2) for each in cells), "00"]
            text = ":".join(parts[:2]) if text.isdecimal() else str(cells[0])
        with table.naming_cells(columns[0]):
            if stamp_of(text).clock is None or stamp_of(text).date:
                raise CellError(k, f"{quote(text)} is no time of day; correct it")
        texts.append(text)
    return texts


def _first_year(text: str) -> int | None:
    """If this is a season, such as 2010-11."""
    found = re.fullmatch(r"([12]\d{3}) ?[-/] ?(?:[12]\d)?(\d\d)", text)
    return int(found[1]) if found and (int(found[1]) + 1) % 100 == int(found[2]) else None


def _require_no_wrap(counts: list[float], unit: str | None, fix: str, first: int = 0) -> None:
    """As in 51, 52, 1, 2. Sorted, those would put January before December."""
    for way in (1, -1):
        steps = [b - a for a, b in itertools.pairwise(counts[::way])]
        drops, longest = [step for step in steps if step < 0], max([1, *steps])
        if unit != "day":  # which has many cycles
            longest = max([longest, *(-drop - 1 for drop in drops)])  # it is the shorter way round
        cycles = [each for each in _CYCLES.get(unit or "", ()) if each >= max(counts)]
        starts_again = counts[::way][0] == min(counts) != counts[::way][-1]  # as replicates do
        if (
            0 < len(drops) <= len(steps) / 2
            and not starts_again
            and all(any(0 < drop + each <= longest for each in cycles) for drop in drops)
        ):
            k = steps.index(drops[0]) + 1
            k = k if way == 1 else len(counts) - k
            raise CellError(
                first + k, f"the {unit}s go from {counts[k - 1]:g} to {counts[k]:g}; {fix}"
            )


def _from_parts(table: Table, columns: Sequence[int], hints: Hints, clocks: list[str]) -> Times:
    parts = [[count_in(cell) for cell in table.cells(column)] for column in columns]
    units = [unit_in(table.header[column]) for column in columns]
    first, fix = 0, "give each row its own year, and not that of its season"
    for _, rows in itertools.groupby(zip(*parts[:2], strict=True), key=lambda row: row[0]):
        counts = [float(whole_number(row[1]) or month_of(row[1]) or 0) for row in rows]
        _require_no_wrap(counts, units[1], fix, first)
        first += len(counts)
    if units[1:] == ["week", "day"] and not table.options.date_format:
        parts[1] = [f"week {each}" for each in parts[1]]
    return _from_dates(table, [" ".join(row) for row in zip(*parts, strict=True)], hints, clocks)


def _from_codes(
    table: Table, name: str, texts: Sequence[str], hints: Hints, clocks: list[str]
) -> Times | None:
    """Numbers such as 20200122 and 202005."""
    is_named = time_kind(name) in _DATE_KINDS or hints.unit in ("week", "month", "quarter")
    is_named |= bool(table.options.date_format or table.options.weeks)
    length = len(texts[0])
    if not (table.options.date_format or all(t.isdecimal() and len(t) == length for t in texts)):
        return None
    if not is_named and (length < 8 or hints.unit not in (None, "day")):
        is_named = length == 6 and hints.unit is None and texts[0][:2] in ("19", "20")
        if not is_named:
            return None
    try:
        return _from_dates(table, texts, hints, clocks)
    except NoFormat:
        if table.options.date_format or (time_kind(name) != TimeKind.TIME and length in (6, 8)):
            raise
        return None


def _from_durations(table: Table, cells: Sequence[object], name: str) -> Times:
    lengths, texts = [duration_of(each) or 0 * DAY for each in cells], [*map(text_of, cells)]
    pattern = re.search(r"([a-z]+):[a-z]", name.casefold())  # as in hh:min or mm:ss
    says_minutes = pattern[1].startswith("m") if pattern else unit_in(name) == "minute"
    if says_minutes and all(text.count(":") == 1 for text in texts):
        return _in_days(table, [each / 60 for each in lengths], texts, "minutes:seconds")
    falls = [k for k, (a, b) in enumerate(itertools.pairwise(lengths), 1) if b < a]
    if max(lengths) < DAY and lengths[0] > min(lengths) and 0 < len(falls) < len(lengths) - 1:
        raise CellError(falls[0], "the clock goes back; add a column of dates, or sort the rows")
    return _in_days(table, lengths, texts, "hours:minutes")


def _in_days(table: Table, lengths: Sequence[Any], texts: Sequence[str], read_as: str) -> Times:
    found = _from_numbers(table, np.array([each / DAY for each in lengths]), "day", texts)
    return found._replace(label=found.label or "days", further=read_as and f", read as {read_as}")


def _from_numbers(table: Table, values: Floats, unit: str | None, texts: Sequence[str]) -> Times:
    options = table.options
    start = _numeric_bound(options.start_date, "start_date", unit, 0)
    end = _numeric_bound(options.end_date, "end_date", unit, np.inf)
    factor = UNITS[unit] / UNITS[options.time_unit] if unit and options.time_unit else 1
    shown = options.time_unit or unit
    label = f"{shown or 'unit'}s" + f" from {start:g}" * bool(start) if start or factor != 1 else ""
    how = f", taken to be in {shown}s" if shown and not unit else ""
    return Times((values - start) * factor, values > end, None, shown, label, how, texts)


def _numeric_bound(given: object, name: str, unit: str | None, default: float) -> float:
    if given is None:
        return default
    text = date_text(given)
    if unit == "year" and (_first_year(text) or re.fullmatch(r"\d{4}-(01-01|12-31)", text)):
        text = text[:4]
    if not re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]?\d\d?)?", text):
        raise ValueError(
            f"{name} is {quote(given)}, but the times are numbers; give it as one of those."
        )
    return float(text)


def _from_dates(table: Table, texts: Sequence[str], hints: Hints, clocks: list[str]) -> Times:
    texts = list(map(" ".join, zip(texts, clocks, strict=True))) if clocks else texts

    def times_of(reading: Reading) -> object:
        found = _dated(table, reading, texts, "")
        return found.t.tolist(), found.is_after_end.tolist()

    reading = read_dates(texts, hints, table.options, times_of)
    reason = f" ({reading.reason})" * bool(reading.reason)
    return _dated(table, reading, texts, reading.format.name + reason)


def elapsed(moments: Sequence[datetime], origin: datetime, unit: str) -> Floats:
    if unit in _MONTHS and (months := whole_months([origin, *moments])):
        return (np.array(months[1:]) - months[0]) / _MONTHS[unit]
    return np.array([(moment - origin) / timedelta(UNITS[unit]) for moment in moments])


def dates_at(t: Floats, origin: datetime, unit: str) -> NDArray[np.datetime64]:
    """The inverse of `elapsed`."""
    start, months = np.datetime64(origin, "ms"), t * _MONTHS.get(unit, 0)
    if unit not in _MONTHS:
        return start + np.round(t * UNITS[unit] * 864e5).astype("m8[ms]")
    month, whole = start.astype("M8[M]"), np.floor(months + 1e-9).astype(int)
    first, second = ((month + whole + k).astype("M8[ms]") + (start - month) for k in (0, 1))
    return first + (second - first) * np.maximum(months - whole, 0)


def _dated(table: Table, reading: Reading, texts: Sequence[str], format_name: str) -> Times:
    options, moments = table.options, reading.moments
    origin, end, unit = min(moments), datetime.max, options.time_unit or "day"
    if options.start_date is not None:
        origin = period_of(options.start_date, "start_date", reading, options)[0]
    if options.end_date is not None:
        end = period_of(options.end_date, "end_date", reading, options)[1]
    t = elapsed(moments, origin, unit)
    label = f"{unit}s from {date_text(origin).replace('T', ' ')}"
    is_after_end = np.array([moment >= end for moment in moments])
    return Times(t, is_after_end, origin, unit, label, f", read as {format_name}", texts)
