"""The entry point for reading a time series."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats, Indices, distinct_rows
from .._common.errors import quote, suggest
from .._common.names import first_few
from .groups import (
    column_holding,
    groups_in,
    named_column,
    pooling_warnings,
    select_rows,
    stacked,
    turned,
)
from .headers import column_of, is_like, label, time_kind
from .layout import Layout, layout_of
from .options import DataOptions
from .sheets import Sheet, sheets_of
from .table import Table
from .time_columns import time_columns
from .times import Times, dates_at, read_times

_LATE_START = 3  # the first time, over the span of the data
_FIRST_YEAR = 1000


class Series(NamedTuple):
    t: Floats  # ascending; rows of one time follow the table's own direction
    columns: dict[str, Floats]  # by the name that was asked for; NaN in a gap
    time_name: str
    origin: datetime | None  # if the times are dates, the one that is t = 0
    unit: str | None  # of t, if it is known
    time_label: str  # for an axis
    time_reading: str  # a sentence
    unused: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    was_in_order: bool  # of time, either way
    labels: tuple[str, ...]  # of the groups, in the table's order
    group_of: Indices  # by row; 0 without groups

    def dates_at(self, t: Floats) -> NDArray[np.datetime64] | None:
        return dates_at(t, self.origin, self.unit) if self.origin and self.unit else None


class Wanted(NamedTuple):
    required: Sequence[str]
    optional: Sequence[str] = ()
    takes_any: bool = False  # a table's only column beside time, whatever its name
    keeps_past: bool = False  # the rows before start_date
    beside: Sequence[str] = ()  # required too, but no sign that the user has named the data
    by: str | None = None  # the column of groups

    @property
    def names(self) -> list[str]:
        return [*self.required, *self.beside, *self.optional]


class _MissingColumn(ValueError):
    pass


def read_series(source: object, wanted: Wanted, options: DataOptions) -> Series:
    """From a file, a DataFrame or a dict."""
    try:
        return _best_reading(source, wanted, options)
    except ValueError as error:
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else "data"
        raise ValueError(f"{str(name)[:200]}: {error}") from None


def _best_reading(source: object, wanted: Wanted, options: DataOptions) -> Series:
    found: list[tuple[Series, str]] = []
    errors = []
    for sheet in sheets_of(source, options.sheet):
        try:
            found.append((_series(sheet, wanted, options), sheet.title))
        except ValueError as error:
            errors.append((error, sheet.title))
        if found and not sheet.title and time_kind(found[-1][0].time_name) is not None:
            return found[-1][0]  # so this is the encoding
    with_data = [(error, title) for error, title in errors if not isinstance(error, _MissingColumn)]
    if len(holding := [title for _, title in [*found, *with_data] if title]) > 1:
        listed = first_few([quote(title) for title in holding])
        raise ValueError(
            f"the data could be on any of the sheets {listed}; name one with sheet= (--sheet)."
        )
    if not found:
        raise (with_data or errors)[0][0]
    return found[0][0]


def _series(sheet: Sheet, wanted: Wanted, options: DataOptions) -> Series:
    table, selecting = _table(sheet, wanted, options)
    grouping = [named_column(table, wanted.by, "by")] if wanted.by else []
    time = time_columns(table, [*wanted.names, *(table.header[k] for k in grouping)])
    selecting += grouping
    columns = _columns(table, wanted, [*time.all_columns, *selecting])
    table.keep_data_rows(time.columns, columns.values())
    times = _within_window(table, read_times(table, time), wanted)
    values = {name: table.numbers(column) for name, column in columns.items()}
    used = {*time.all_columns, *selecting, *columns.values()}
    has_value = np.any([~np.isnan(each) for each in values.values()], axis=0)
    labels, group_of = groups_in(table, grouping)
    moments = distinct_rows(np.column_stack([times.t, group_of]))[1]
    warnings = [*pooling_warnings(table, moments, has_value, used), *_late_start(times, options)]
    warnings += times.doubts
    rows = np.arange(len(times.t))[:: 1 if times.t[0] <= times.t[-1] else -1]
    order = rows[np.argsort(times.t[rows], kind="stable")]
    names = [table.header[k] for k in time.all_columns]
    ends = [f"{quote(times.texts[k])} is t = {times.t[k]:.10g}" for k in order[[0, -1]]]
    called = " with ".join(map(quote, names)) if names[0] else "an unnamed column"
    return Series(
        times.t[order],
        {name: each[order] for name, each in values.items()},
        ", ".join(names[: len(time.columns)]),
        times.origin,
        times.unit,
        times.label or ", ".join(names) or "t",
        f"Time is {called}{times.how}: {ends[0]}, and {ends[1]}.",
        tuple(name for k, name in enumerate(table.header) if name and k not in used),
        tuple(table.notes),
        tuple(warnings),
        bool((order == rows).all()),
        labels,
        group_of[order],
    )


def _table(sheet: Sheet, wanted: Wanted, options: DataOptions) -> tuple[Table, list[int]]:
    """A tall one with the rows that were asked for, and the columns that chose them."""
    if not (layout := layout_of(sheet.head, wanted.names, sheet.is_file)):
        raise _MissingColumn(
            "it has no header; put a row of column names, such as t,cases, above the data."
        )
    header = sheet.head[layout.header]
    if sheet.title and not (layout.times or wanted.takes_any):  # before the whole sheet is read
        _require_columns(None, [label(cell) for cell in header], wanted)
    rows = {n: row for n, row in enumerate(sheet.rows) if n > layout.header and row}
    try:
        table = Table(sheet, header, rows, options)
    except ValueError as error:
        raise (_MissingColumn(error) if sheet.title else error) from None
    selecting = select_rows(table)
    if layout.times:
        table, selecting = _turned(table, layout, wanted), []
    if not wanted.takes_any:
        _require_columns(table, table.header, wanted, "row" if layout.times else "column")
    return table, selecting


def _turned(table: Table, layout: Layout, wanted: Wanted) -> Table:
    only = wanted.required[0] if len(wanted.required) == 1 else None
    table.options = replace(table.options, time=None)
    if wanted.by and not only:
        raise ValueError("by= with times along the header needs one name in observe; give it one.")
    if wanted.by and only:
        return stacked(table, table.sheet.head[layout.header], layout.times, wanted.by, only)
    return turned(table, table.sheet.head[layout.header], layout.times, wanted.names, only)


def _found_columns(header: Sequence[str], wanted: Wanted) -> dict[str, int]:
    """Once some columns are named, another must be named just like a state to count as it."""
    found = {}
    for name in wanted.names:
        is_strict = bool(wanted.required) and name in wanted.optional
        if (column := column_of(name, header, wanted.names, is_strict)) is not None:
            found[name] = column
    return found


def _require_columns(
    table: Table | None, header: Sequence[str], wanted: Wanted, kind: str = "column"
) -> dict[str, int]:
    found, names = _found_columns(header, wanted), [name for name in header if name]
    for name in (name for name in (*wanted.required, *wanted.beside) if name not in found):
        advice = suggest(name, names)
        if holder := table and column_holding(table, name):
            advice = (
                f"It is a value of {quote(holder)}: choose those rows with where= (--where), and "
                "name the column of numbers."
            )
        raise _MissingColumn(f"there is no {kind} {quote(name)}. {advice}")
    if not found.keys() & {*wanted.required, *wanted.optional}:
        raise _MissingColumn(
            f"none of the {kind}s {first_few([quote(name) for name in names])} is named like "
            "a state or a definition; say what one measures, with observe={'cases': 'I'} "
            "(--observe cases=I)."
        )
    return found


def _columns(table: Table, wanted: Wanted, taken: Sequence[int]) -> dict[str, int]:
    header = [name if k not in taken else "" for k, name in enumerate(table.header)]
    free = [k for k, name in enumerate(header) if name]
    if wanted.takes_any and len(free) == 1:
        return {wanted.names[0]: free[0]}
    found = _require_columns(table, header, wanted)
    for name in (name for name in wanted.optional if name not in found):
        table.notes += [
            f"The column {quote(header[k])} was not taken for {name}; observe can name it."
            for k in free
            if k not in found.values() and is_like(header[k], name)
        ]
    return found


def _within_window(table: Table, times: Times, wanted: Wanted) -> Times:
    has_start = table.options.start_date is not None and not wanted.keeps_past
    outside = {"before start_date": (times.t < 0) & has_start, "after end_date": times.is_after_end}
    is_kept = ~np.any(list(outside.values()), axis=0)
    if not is_kept.any():
        first, last = (times.texts[k] for k in times.t.argsort()[[0, -1]])
        raise ValueError(
            f"its times run from {quote(first)} to {quote(last)}, and none lies between start_date "
            "and end_date; change those."
        )
    if counts := [f"{rows.sum():,} {side}" for side, rows in outside.items() if rows.any()]:
        table.notes += [f"Rows left out: {' and '.join(counts)}."] * (not wanted.keeps_past)
    table.keep(is_kept.tolist())
    texts = [text for text, kept in zip(times.texts, is_kept, strict=True) if kept]
    return times._replace(t=times.t[is_kept], texts=texts)


def _late_start(times: Times, options: DataOptions) -> Iterator[str]:
    first, text = times.t.min(), times.texts[int(times.t.argmin())]
    is_year = times.unit == "year" and first >= _FIRST_YEAR
    if (first > _LATE_START * np.ptp(times.t) > 0 or is_year) and str(options.start_date) != "0":
        fix = f"give start_date={text if times.origin is None else quote(text)} (--start-date)"
        meant = ", or start_date=0 if this is meant" * (times.origin is None)
        yield (
            f"The model starts at t = 0, long before the data do at t = {first:g}. To start it "
            f"with them, {fix}{meant}."
        )
