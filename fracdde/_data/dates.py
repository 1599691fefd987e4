"""Columns of dates."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._common.errors import quote
from .cells import CellError

DAY = timedelta(1)
_NUMERIC = re.compile(
    r"(\d{1,4}) ?([-/.年년]) ?(\d{1,2}) ?[-/.月월] ?(\d{1,4})(?!\d)[.日일]?[T, ]*(.*)"
)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_SERIAL_ORIGIN, _SERIALS = datetime(1899, 12, 30), (10_000, 80_000)  # of spreadsheets
_UNIX_ORIGIN, _UNIX_SECONDS = datetime(1970, 1, 1), (1e8, 1e10)
_COMPACT = (1e7, 1e8)  # as 20200122
_LAST_SHORT_YEAR = 68  # in the 2000s, as POSIX has it
_TWO_DEFAULTS = datetime(2000, 1, 1), datetime(2004, 3, 1)
_WRITE_IT = "write dates as 2020-01-22"


def _parsed(text: str, default: datetime) -> datetime:
    from dateutil import parser

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return parser.parse(text, default=default, ignoretz=True)


def _from_text(text: str, day_first: bool) -> datetime:
    if found := _NUMERIC.fullmatch(text):
        first, second, third = (int(found[k]) for k in (1, 3, 4))
        if len(found[1]) == 4:
            day = datetime(first, second, third)
        else:
            year = third + (
                0 if len(found[4]) == 4 else 2000 if third <= _LAST_SHORT_YEAR else 1900
            )
            day = datetime(year, *((second, first) if day_first else (first, second)))
        return datetime.combine(day, _parsed(found[5], day).time()) if found[5] else day
    with suppress(ValueError):
        return datetime.fromisoformat(text).replace(tzinfo=None)
    one, other = (_parsed(text, default) for default in _TWO_DEFAULTS)
    if one != other:  # it lacks its year or its month
        raise ValueError(text)
    return one


def as_moment(cell: Any, day_first: bool = False) -> datetime:
    """By the local clock, so that a change to summer time shortens no day."""
    if isinstance(cell, str):
        return _from_text(cell, day_first)
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[us]").item()
    cell = getattr(cell, "start_time", cell)  # a period of pandas
    if not isinstance(cell, date):
        raise ValueError(cell)
    return datetime.combine(cell, cell.time() if isinstance(cell, datetime) else time())


def _all_moments(cells: Sequence[object], day_first: bool) -> list[datetime] | int:
    """Or the index of the first cell that is none."""
    moments = []
    for k, cell in enumerate(cells):
        try:
            moments.append(as_moment(cell, day_first))
        except (ValueError, OverflowError):
            return k
    return moments


def is_date(cell: object) -> bool:
    return any(isinstance(_all_moments([cell], order), list) for order in (True, False))


def read_dates(cells: Sequence[object], day_first: bool | None) -> list[datetime]:
    found = (_NUMERIC.fullmatch(cell) for cell in cells if isinstance(cell, str))
    year_last = [each for each in found if each and len(each[1]) < 4]
    orders = [bool(day_first)]
    if day_first is None and year_last:
        orders = [True, False]
        if all(each[2] == "-" and len(each[4]) < 4 and int(each[4]) <= 31 for each in year_last):
            k = cells.index(year_last[0][0])
            raise CellError(
                k, f"{quote(cells[k])} may start with its year; {_WRITE_IT}, or give day_first"
            )
    readings = [_all_moments(cells, each) for each in orders]
    whole = [each for each in readings if isinstance(each, list)]
    if not whole:
        k = max(each for each in readings if isinstance(each, int))
        order = "" if not year_last else " in the same order as the others"
        raise CellError(
            k, f"{quote(cells[k])} is no number, and no date with a year{order}; {_WRITE_IT}"
        )
    # Nobody writes the month first with points.
    if whole[0] != whole[-1] and any(each[2] != "." for each in year_last):
        k = next(k for k, (one, other) in enumerate(zip(*whole, strict=True)) if one != other)
        raise CellError(
            k,
            f"in {quote(cells[k])} day and month cannot be told apart; give day_first=True or "
            "False (--day-first or --month-first)",
        )
    return whole[0]


def coded_dates(values: Floats) -> list[datetime] | None:
    """If the numbers of a column of dates are 20200122, serial numbers or Unix times."""
    low, high = values.min(), values.max()
    if _COMPACT[0] <= low <= high < _COMPACT[1]:
        with suppress(ValueError):
            return [datetime.strptime(f"{value:.0f}", "%Y%m%d") for value in values]
    if _SERIALS[0] <= low <= high < _SERIALS[1]:
        return [_SERIAL_ORIGIN + value * DAY for value in values.tolist()]
    if _UNIX_SECONDS[0] <= low <= high < _UNIX_SECONDS[1]:
        return [_UNIX_ORIGIN + timedelta(seconds=value) for value in values.tolist()]
    return None


def clock_time(cell: object) -> timedelta | None:
    """Since midnight, if the cell is a time of day."""
    if isinstance(cell, str) and _CLOCK.fullmatch(cell):
        with suppress(ValueError):
            cell = _parsed(cell, _UNIX_ORIGIN).time()
    return datetime.combine(_UNIX_ORIGIN, cell) - _UNIX_ORIGIN if isinstance(cell, time) else None


def checked_start(given: object, day_first: bool | None) -> datetime:
    try:
        return read_dates([given], day_first)[0]
    except CellError:
        raise ValueError(f"start_date is {quote(given)}; write it as 2020-01-22.") from None
