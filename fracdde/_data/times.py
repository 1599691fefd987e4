"""From the cells of time to the model's t."""

import itertools
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Mask
from .._common.errors import quote
from .cells import CellError, Formula, text_of
from .dates import DAY, Hints, NoFormat, Reading, order_of, period_of, read_dates, whole_months
from .formats import Format
from .headers import TimeKind, calendar_in, time_kind, unit_in
from .layout import YEARS, whole_number
from .numbers import is_number, read_numbers
from .options import UNITS
from .stamps import date_text, duration_of
from .table import Table
from .time_columns import count_in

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

    @property
    def how(self) -> str:
        return (self.label and f", in {self.label}") + self.further


def read_times(table: Table, columns: Sequence[int]) -> Times:
    for column in columns:
        with table.naming_cells(column):
            for k, cell in enumerate(table.cells(column)):
                if cell is None or isinstance(cell, Formula):
                    raise CellError(k, cell.PROBLEM if cell else "it is empty; fill in every row")
    names = [table.header[column] for column in columns]
    calendar = next(filter(None, map(calendar_in, names[::-1])), None)
    hints, cells = Hints(unit_in(names[-1]), calendar), table.cells(columns[-1])
    with table.naming_cells(columns[-1]):
        if columns[1:]:
            return _from_parts(table, columns, hints)
        if all(duration_of(cell) is not None for cell in cells):
            return _from_durations(table, cells)
        texts = [date_text(cell) for cell in cells]
        if seasons := _first_years(texts):
            return _from_numbers(table, np.array(seasons, float), "year", texts)
        if 2 * sum(is_number(count_in(cell)) for cell in cells) <= len(cells):
            return _from_dates(table, texts, hints)
        if coded := _from_codes(table, names[0], texts, hints):
            return coded
        if is_number(cells[0]):
            values, unit = table.numbers(columns[0]), hints.unit
        else:
            values = read_numbers([count_in(cell) for cell in cells], (), "", None)[0]
            unit = unit_in(texts[0].rstrip("0123456789")) or hints.unit
        _require_no_wrap(values.tolist(), unit, "add a column of years, or give full dates")
        if unit in ("week", "month") and np.all(np.isin(values // 1, YEARS)) and (values % 1).any():
            raise CellError(0, f"{quote(texts[0])} may be a year and a {unit}; write it as 2020-05")
    start = table.options.start_date
    if time_kind(names[0]) in _DATE_KINDS or (start is not None and not is_number(text_of(start))):
        for name, (low, high), zero, step in _COUNTS:
            if low <= values.min() and values.max() < high:
                moments = [zero + value * step for value in values.tolist()]
                reading = Reading(Format("%Y %m %d"), moments, order_of(moments))
                return _dated(table, reading, texts, name)
    return _from_numbers(table, values, unit, texts)


def _first_years(texts: Sequence[str]) -> list[int]:
    """If the cells are seasons, such as 2010-11 and 2011-12."""
    found = [re.fullmatch(r"([12]\d{3}) ?[-/] ?(?:[12]\d)?(\d\d)", text) for text in texts]
    years = [int(each[1]) for each in found if each and (int(each[1]) + 1) % 100 == int(each[2])]
    return years if len(years) == len(texts) and len(set(years)) > 1 else []


def _require_no_wrap(counts: list[float], unit: str | None, fix: str, first: int = 0) -> None:
    """As in 51, 52, 1, 2. Sorted, those would put January before December."""
    for way in (1, -1):
        steps = [b - a for a, b in itertools.pairwise(counts[::way])]
        drops, longest = [step for step in steps if step < 0], max([1, *steps])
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


def _from_parts(table: Table, columns: Sequence[int], hints: Hints) -> Times:
    parts = [[count_in(cell) for cell in table.cells(column)] for column in columns]
    first, fix = 0, "give each row its own year, and not that of its season"
    for _, rows in itertools.groupby(zip(*parts, strict=True), key=lambda row: row[:-1]):
        counts = [float(whole_number(row[-1]) or 0) for row in rows]
        _require_no_wrap(counts, hints.unit, fix, first)
        first += len(counts)
    return _from_dates(table, [" ".join(row) for row in zip(*parts, strict=True)], hints)


def _from_codes(table: Table, name: str, texts: Sequence[str], hints: Hints) -> Times | None:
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
        return _from_dates(table, texts, hints)
    except NoFormat:
        if table.options.date_format or (time_kind(name) != TimeKind.TIME and length in (6, 8)):
            raise
        return None


def _from_durations(table: Table, cells: Sequence[object]) -> Times:
    days = [each / DAY for each in map(duration_of, cells) if each is not None]
    falls = [k for k, (a, b) in enumerate(itertools.pairwise(days), 1) if b < a]
    if max(days) < 1 and days[0] > min(days) and 0 < len(falls) < len(days) - 1:
        raise CellError(falls[0], "the clock goes back; add a column of dates, or sort the rows")
    found = _from_numbers(table, np.array(days), "day", [text_of(cell) for cell in cells])
    return found._replace(label=found.label or "days", further=", read as hours:minutes")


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
    if found := re.fullmatch(r"(\d{4})-(01-01|12-31)", text) if unit == "year" else None:
        text = found[1]
    if not re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]?\d\d?)?", text):
        raise ValueError(
            f"{name} is {quote(given)}, but the times are numbers; give it as one of those."
        )
    return float(text)


def _from_dates(table: Table, texts: Sequence[str], hints: Hints) -> Times:
    def times_of(reading: Reading) -> object:
        found = _dated(table, reading, texts, "")
        return found.t.tolist(), found.is_after_end.tolist()

    reading = read_dates(texts, hints, table.options, times_of, _clocks(table, texts))
    reason = f" ({reading.reason})" * bool(reading.reason)
    return _dated(table, reading, texts, reading.format.name + reason)


def _clocks(table: Table, dates: Sequence[str]) -> list[timedelta]:
    """From a column of times of day, or of hours if the dates repeat."""
    for column, name in enumerate(table.header):
        if time_kind(name) is None:
            continue
        clocks = [duration_of(cell) for cell in table.cells(column)]
        if unit_in(name) == "hour" and len(set(dates)) < len(dates) and clocks[0] is None:
            hours = map(whole_number, table.cells(column))
            clocks = [None if hour is None else timedelta(hours=hour) for hour in hours]
        if len(known := [each for each in clocks if each is not None and each <= DAY]) == len(
            dates
        ):
            return known
    return []


def _dated(table: Table, reading: Reading, texts: Sequence[str], format_name: str) -> Times:
    options, moments = table.options, reading.moments
    origin, end, unit = min(moments), datetime.max, options.time_unit or "day"
    if options.start_date is not None:
        origin = period_of(options.start_date, "start_date", reading, options)[0]
    if options.end_date is not None:
        end = period_of(options.end_date, "end_date", reading, options)[1]
    if unit in _MONTHS and (months := whole_months([origin, *moments])):
        t = (np.array(months[1:]) - months[0]) / _MONTHS[unit]
    else:
        t = np.array([(moment - origin) / timedelta(UNITS[unit]) for moment in moments])
    label = f"{unit}s from {date_text(origin).replace('T', ' ')}"
    is_after_end = np.array([moment >= end for moment in moments])
    return Times(t, is_after_end, origin, unit, label, f", read as {format_name}", texts)
