"""Which column is time, and its values."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._common.errors import quote, suggest
from .._common.names import first_few
from .cells import is_value
from .dates import DAY, checked_start, clock_time, coded_dates, read_dates
from .headers import TimeKind, column_of, time_kind
from .numbers import is_number
from .table import Table

_CHOOSE = "name it with time= (--time)"


class Times(NamedTuple):
    values: Floats
    origin: datetime | None  # if they are dates, in days from it


def _is_like_time(cells: Sequence[object], kind: TimeKind) -> bool:
    values = [cell for cell in cells if is_value(cell) and clock_time(cell) is None]
    distinct = len(set(map(str, values)))
    if kind == TimeKind.PART:  # such as a doubling time
        return distinct == len(values) > len(cells) / 2
    return distinct > 1 or len(cells) == len(values) == 1


def time_column(table: Table, wanted: Collection[str]) -> int:
    header, given = table.header, table.options.time
    if given is not None:
        if (column := column_of(given, header, ())) is None:
            raise ValueError(f"there is no column {quote(given)}. {suggest(given, table.names)}")
        return column
    kinds = {k: time_kind(name) for k, name in enumerate(header) if name not in wanted}
    fit = {
        k: kind
        for k, kind in kinds.items()
        if kind is not None and _is_like_time(table.cells(k), kind)
    }
    best = [k for k, kind in fit.items() if kind == min(fit.values())]
    if best[1:]:
        names = first_few([quote(header[k]) for k in best])
        raise ValueError(f"time could be any of the columns {names}; {_CHOOSE}, or join them.")
    if best:
        return best[0]
    first = next((k for k in range(len(header)) if any(c is not None for c in table.cells(k))), 0)
    if header[first] in wanted:
        raise ValueError(
            f"no column is named like a time, and the first holds data; add one, or {_CHOOSE}."
        )
    return first


def read_times(table: Table, column: int) -> Times:
    cells, options = table.cells(column), table.options
    moments = None
    if all(isinstance(cell, timedelta | np.timedelta64) for cell in cells):
        values = np.array([np.timedelta64(c) / np.timedelta64(1, "D") for c in cells])  # type: ignore[call-overload]
    elif 2 * sum(map(is_number, cells)) > len(cells):
        values = table.numbers(column)
        if (
            time_kind(table.header[column]) in (TimeKind.DATE, TimeKind.PART_DATE)
            or options.start_date
        ):
            moments = coded_dates(values)
    else:
        with table.naming_cells(column):
            moments = read_dates(cells, options.day_first)
    if moments is None:
        if options.start_date is not None:
            raise ValueError(f"{quote(table.header[column])} holds no dates; leave out start_date.")
        return Times(values, None)
    for other, name in enumerate(table.header):
        clocks = map(clock_time, table.cells(other)) if time_kind(name) is not None else ()
        if len(known := [each for each in clocks if each is not None]) == len(moments):
            moments = [day + clock for day, clock in zip(moments, known, strict=True)]
            break
    start = options.start_date
    origin = min(moments) if start is None else checked_start(start, options.day_first)
    return Times(np.array([(moment - origin) / DAY for moment in moments]), origin)
