"""The entry point for reading a time series."""

import os
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._common.errors import quote, suggest
from .._common.names import first_few
from .headers import column_of, time_kind
from .sheets import Sheet, sheets_of
from .table import DataOptions, Table
from .times import read_times, time_column


class Series(NamedTuple):
    t: Floats  # ascending
    columns: dict[str, Floats]  # by the name that was asked for; NaN in a gap
    time_name: str
    origin: datetime | None  # if the times are dates, in days from it
    unused: tuple[str, ...]
    notes: tuple[str, ...]


class Wanted(NamedTuple):
    required: Sequence[str]
    optional: Sequence[str] = ()
    takes_any: bool = False  # a table's only column beside time, whatever its name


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
    errors, titles = [], []
    for sheet in sheets_of(source):
        titles += [sheet.title] * bool(sheet.title)
        if options.sheet is not None and options.sheet.casefold() != sheet.title.casefold():
            continue
        try:
            found.append((_series(sheet, wanted, options), sheet.title))
        except ValueError as error:
            errors.append((error, sheet.title))
        if found and not sheet.title and time_kind(found[-1][0].time_name) is not None:
            return found[-1][0]  # so this is the encoding
    if not found and not errors:
        raise ValueError(
            f"it has no sheet {quote(options.sheet)}. {suggest(options.sheet, titles)}"
        )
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
    names = [*wanted.required, *wanted.optional]
    try:
        table = Table(sheet, names, options)
    except ValueError as error:
        raise (_MissingColumn(error) if sheet.title else error) from None
    if not wanted.takes_any:
        _columns(table, wanted, None)
    time = time_column(table, names)
    columns = _columns(table, wanted, time)
    table.keep_data_rows(time, columns.values())
    times = read_times(table, time)
    values = {name: table.numbers(column) for name, column in columns.items()}
    order = np.lexsort([*values.values(), times.values])
    used = {time, *columns.values()}
    return Series(
        times.values[order],
        {name: each[order] for name, each in values.items()},
        table.header[time],
        times.origin,
        tuple(name for k, name in enumerate(table.header) if name and k not in used),
        tuple(table.notes),
    )


def _columns(table: Table, wanted: Wanted, time: int | None) -> dict[str, int]:
    header = [name if k != time else "" for k, name in enumerate(table.header)]
    names = [*wanted.required, *wanted.optional]
    found = {name: k for name in names if (k := column_of(name, header, names)) is not None}
    if wanted.takes_any and not found and len(named := [k for k, n in enumerate(header) if n]) == 1:
        return {names[0]: named[0]}
    for name in wanted.required:
        if name not in found:
            raise _MissingColumn(
                f"there is no column {quote(name)}. {suggest(name, filter(None, header))}"
            )
    if not found:
        raise _MissingColumn(
            f"none of the columns {first_few([quote(name) for name in table.names])} is named like "
            "a state or a definition; say what one measures, with observe={'cases': 'I'} "
            "(--observe cases=I)."
        )
    return found
