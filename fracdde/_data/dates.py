"""A column of dates is read by one format that fits all of its cells.

Where several fit, the one that alone gives an orderly series is taken.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

from .._common.errors import quote
from . import formats
from .cells import CellError
from .formats import FORMATS, Format
from .options import DataOptions
from .stamps import Stamp, date_text, stamp_of

DAY = timedelta(1)
_OF_A_RANGE = r"\[.*]"  # in a template
_MOSTLY = 2 / 3  # of an even grid, which working days fill


class Hints(NamedTuple):
    """What the header says."""

    unit: str | None = None
    weeks: str | None = None


class Order(NamedTuple):
    evenness: int  # 2 with equal steps, 1 with some of them left out, and 0 otherwise
    is_sorted: bool  # either way


class Reading(NamedTuple):
    format: Format
    moments: list[datetime]  # by the clock of the first cell
    order: Order
    zone: timedelta | None = None  # of that clock
    is_rare: bool = False  # few people write so
    reason: str = ""  # why it was preferred to others that fit


class NoFormat(CellError):
    pass


def read_dates(
    texts: Sequence[str],
    hints: Hints,
    options: DataOptions,
    times_of: Callable[[Reading], object],
) -> Reading:
    """Two readings are as one if `times_of` gives the same."""
    stamps = [stamp_of(text) for text in texts]
    near = re.search(r"[12]\d{3}", " ".join(map(date_text, (options.start_date, options.end_date))))
    found, furthest = list[Reading](), 0
    for each, is_rare in _candidates(texts, hints, options):
        try:
            reading = _reading(each, stamps, near and int(near[0]))
        except NoFormat as error:
            furthest = max(furthest, error.index)
            continue
        # "Mar 20" might lack its year, unless the months follow each other.
        if each != formats.MONTH_AND_SHORT_YEAR or _is_monthly(reading):
            found.append(reading._replace(is_rare=is_rare))
    if not found:
        raise NoFormat(furthest, _no_format(texts, furthest, options))
    return _only_orderly(_in_one_zone(found, stamps), texts, times_of)


def _candidates(
    texts: Sequence[str], hints: Hints, options: DataOptions
) -> Iterator[tuple[Format, bool]]:
    """The formats that the options and the header leave open, and whether each is rare."""
    weeks, first = options.weeks or hints.weeks, stamp_of(texts[0]).date
    unit = "week" if options.weeks else hints.unit
    if options.date_format:
        choice = {formats.given_format(options.date_format): False}
    else:
        choice = dict.fromkeys(FORMATS, False)
        for each in formats.BARE:
            if unit in ("week", "month", "quarter") and each.period != unit:
                del choice[each]
            elif each.period != unit and " " in each.template:  # 2020-03 is a month by ISO 8601
                choice[each] = each.period != "month"
        barred = [*formats.PACKED] if unit in ("week", "month", "quarter") else []
        choice[formats.MONTH_FIRST] = "." in texts[0][:3]
        # Read with the year last, a series in which only the last number changes is yearly.
        is_yearly = len({stamp_of(text).date[:5] for text in texts}) == 1
        choice[formats.YEAR_FIRST] = "-" not in texts[0] and not is_yearly
        barred += _barred_by(options.day_first)
        if options.day_first is not None or re.match(r"(w )?\d{4}", first):
            barred.append(formats.YEAR_FIRST)
        choice = {each: is_rare for each, is_rare in choice.items() if each not in barred}
    is_iso_notation = bool(re.match(r"\d{4}-?W\d\d", texts[0]))
    for given, is_rare in choice.items():
        for each in given.in_each_calendar():
            if "week" not in each.fields or weeks in (None, each.weeks):
                yield each, is_rare or (is_iso_notation and each.weeks != "iso")


def _barred_by(day_first: bool | None) -> list[Format]:
    if day_first is None:
        return []
    return [*formats.MONTHS_FIRST, formats.PACKED[0]] if day_first else [*formats.DAYS_FIRST]


def _reading(format: Format, stamps: Sequence[Stamp], near: int | None) -> Reading:
    written = []
    for k, stamp in enumerate(stamps):
        if not (found := format.match(stamp.date)):
            raise NoFormat(k, "")
        written.append(found)
    readings, furthest = list[Reading](), 0
    for years in _full_years([each.year for each in written], near):
        moments = list[datetime]()
        try:
            for stamp, each, year in zip(stamps, written, years, strict=True):
                day = format.days(each, year)[0]
                if stamp.weekday not in (None, day.weekday()):
                    raise ValueError
                moments.append(datetime.combine(day, time()) + (stamp.clock or 0 * DAY))
        except ValueError:
            furthest = max(furthest, len(moments))
            continue
        readings.append(Reading(format, moments, order_of(moments)))
        if readings[-1].order == Order(2, True):
            break
    if not readings:
        raise NoFormat(furthest, "")
    return max(readings, key=lambda each: each.order)


def _nearest(year: int, to: float) -> int:
    return year + 100 * round((to - year) / 100)


def _full_years(years: list[int], near: int | None) -> Iterator[list[int]]:
    """Each way to give them their centuries, the likeliest first."""
    if (full := max(years)) >= 100:
        yield [year if year >= 100 else _nearest(year, full) for year in years]
        return
    distinct = sorted(set(years))
    gaps = zip(distinct, [distinct[-1] - 100, *distinct], strict=False)
    oldest = max(gaps, key=lambda pair: pair[0] - pair[1])[0]
    shortest = [oldest + (year - oldest) % 100 for year in years]
    row_by_row = list(itertools.accumulate(years, lambda before, year: _nearest(year, before)))
    for further in (0, -100, 100) if near is None else (0,):
        for each in (shortest, row_by_row):
            middle = (min(each) + max(each)) / 2
            if near is None:  # so that the data do not begin in the future
                shift = (date.today().year + 1 - min(each)) // 100 * 100
            else:
                shift = 100 * round((near - middle) / 100)
            yield [year + shift + further for year in each]


def whole_months(moments: Sequence[datetime]) -> list[int] | None:
    """If all lie alike in their months, the number of each month."""
    if len({each.time() for each in moments}) == 1 and (
        len({each.day for each in moments}) == 1 or all((m + DAY).day == 1 for m in moments)
    ):
        return [12 * each.year + each.month for each in moments]
    return None


def order_of(moments: Sequence[datetime]) -> Order:
    distinct = sorted(set(moments))
    ticks = [(each - distinct[0]) // timedelta(milliseconds=1) for each in distinct]
    filled = 0.0
    for counts in filter(None, (ticks, whole_months(distinct))):
        step = math.gcd(*(b - a for a, b in itertools.pairwise(counts)))
        filled = max(filled, len(counts) / ((counts[-1] - counts[0]) / (step or 1) + 1))
    ascending = sorted(moments)
    return Order((filled >= 1) + (filled >= _MOSTLY), moments in (ascending, ascending[::-1]))


def _is_monthly(reading: Reading) -> bool:
    return all(reading.order) and len({each.month for each in reading.moments}) > 1


def _in_one_zone(readings: list[Reading], stamps: Sequence[Stamp]) -> list[Reading]:
    """Cells with one time of day count whole days, which summer time does not shorten."""
    zones = [each.zone for each in stamps]
    own = zones[0] if isinstance(zones[0], timedelta) else None
    is_daily = len({each.clock or 0 * DAY for each in stamps}) == 1
    if len(set(zones)) == 1 or (is_daily and len(set(stamps)) == len({s.date for s in stamps})):
        return [each._replace(zone=own) for each in readings]
    shifts = [own - zone for zone in zones if own is not None and isinstance(zone, timedelta)]
    if len(shifts) < len(zones):
        raise CellError(
            next(k for k, zone in enumerate(zones) if zone != zones[0]),
            "the time zone changes here; give each cell its offset from UTC, such as +02:00",
        )
    moved = []
    for each in readings:
        moments = [moment + shift for moment, shift in zip(each.moments, shifts, strict=True)]
        moved.append(each._replace(moments=moments, order=order_of(moments), zone=own))
    return moved


def _beats(one: Reading, other: Reading) -> bool:
    """Rows that were sorted as text look sorted with the year first, so that alone is not enough
    for a rare format."""
    if not all(a >= b for a, b in zip(one.order, other.order, strict=True)):
        return False
    if one.is_rare != other.is_rare:
        return other.is_rare or one.order.evenness > other.order.evenness
    return one.order != other.order


def _only_orderly(
    found: list[Reading], texts: Sequence[str], times_of: Callable[[Reading], object]
) -> Reading:
    best, *rivals = [one for one in found if not any(_beats(other, one) for other in found)]
    for other in (each for each in rivals if times_of(each) != times_of(best)):
        k = next((k for k, m in enumerate(best.moments) if m != other.moments[k]), 0)
        raise CellError(
            k,
            f"{quote(texts[k])} may be {_shown(best, k)} or {_shown(other, k)}, and the other rows "
            f"do not tell; {_settled_by(best.format, other.format)}",
        )
    others = [each for each in found if each.moments != best.moments and not each.is_rare]
    if any(each in rivals for each in others):
        return best._replace(reason=f"{rivals[0].format.name} gives the same t")
    if any(each.order.evenness == best.order.evenness for each in others):
        return best._replace(reason="no other reading has the rows in order")
    return best._replace(reason="no other reading is as evenly spaced" if others else "")


def _shown(reading: Reading, k: int) -> str:
    return f"{reading.format.name} ({reading.moments[k].date()})"


def _settled_by(one: Format, other: Format) -> str:
    if one.template == other.template:
        return "give weeks='iso' or 'mmwr' (--weeks)"
    advice = []
    for each in (one, other):
        if each in formats.DAYS_FIRST:
            advice.append("day_first=True (--day-first)")
        elif each == formats.MONTH_FIRST:
            advice.append("day_first=False (--month-first)")
        else:
            advice.append(f"date_format={re.sub(_OF_A_RANGE, '', each.template)!r} (--date-format)")
    return f"give {' or '.join(advice)}"


def _no_format(texts: Sequence[str], k: int, options: DataOptions) -> str:
    given = [
        f"{name}={value!r}"
        for name in ("date_format", "day_first", "weeks")
        if (value := getattr(options, name)) is not None
    ]
    how = f" by {' and '.join(given)}" if given else ""
    if k:
        return (
            f"{quote(texts[k])} is no date{how} in the format of the cells above it, such as "
            f"{quote(texts[0])}; correct it"
        )
    weekday = " and that weekday" * (stamp_of(texts[0]).weekday is not None)
    return (
        f"{quote(texts[0])} is no number, and no date with a year{weekday}{how}; write dates as "
        "2020-01-22, or give date_format= (--date-format)"
    )


def period_of(given: object, name: str, like: Reading, options: DataOptions) -> list[datetime]:
    """The start and the end of the option `name`, which may be written as the column is."""
    stamp, found = stamp_of(date_text(given)), set[tuple[date, date]]()
    usual = [
        Format(each.template, like.format.weeks)
        for each in (*FORMATS, Format("%Y"))
        if each not in (*_barred_by(options.day_first), formats.YEAR_FIRST, *formats.BARE[1:])
    ]
    for choice in ([like.format], usual):
        for each in choice if not found else ():
            if written := each.match(stamp.date):
                year = written.year
                try:
                    year = year if year >= 100 else _nearest(year, like.moments[0].year)
                    found.add(each.days(written, year))
                except ValueError:
                    continue
    if len(found) != 1:
        raise ValueError(f"{name} is {quote(given)}; write it as 2020-01-22.")
    start, end = (datetime.combine(day, time()) for day in found.pop())
    if stamp.clock is None:
        return [start, end]
    if isinstance(stamp.zone, timedelta) and like.zone is not None:
        start += like.zone - stamp.zone
    return [start + stamp.clock, start + stamp.clock + timedelta.resolution]


@lru_cache(maxsize=4096)
def periods_in(text: str) -> frozenset[str]:
    """What this cell could stand for by itself, such as a day or a week; none if it is no date."""
    rest = stamp_of(text).date if any(map(str.isdigit, text)) else ""
    return frozenset(each.period for each in FORMATS if rest and each.match(rest))
