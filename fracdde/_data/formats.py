"""The explicit formats of a date, and the calendar behind them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache
from typing import NamedTuple

from .._common.errors import quote

WEEKS = {"iso": 0, "mmwr": 6}  # the weekday on which they begin
_FIELDS = {
    # directive: its name, its pattern, and its pattern where no separator marks its end
    "Y": ("year", r"[12]\d{3}", r"(?:1[89]|2[01])\d\d"),
    "y": ("year", r"(?:[12]\d)?\d\d", r"\d\d"),
    "m": ("month", r"\d\d?", r"\d\d"),
    "b": ("month", r"@\d+", r"@\d+"),
    "d": ("day", r"\d\d?", r"\d\d"),
    "j": ("day of the year", r"\d{1,3}", r"\d{3}"),
    "V": ("week", r"\d\d?", r"\d\d"),
    "q": ("quarter", r"\d", r"\d"),
}
_LONGEST_RANGE = timedelta(366)

Fields = dict[str, int]  # by name


class Written(NamedTuple):
    """The numbers in a cell. The two differ for a range."""

    first: Fields
    last: Fields

    @property
    def year(self) -> int:
        """Below 100 if it lacks its century."""
        return self.first.get("year", self.last.get("year", 0))


@dataclass(frozen=True)
class Format:
    """`template` is as for strftime. A space is any separator, and brackets hold what only a
    range has."""

    template: str
    weeks: str = "iso"

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(_FIELDS[each][0] for each in re.findall("%(.)", self.template)))

    @property
    def period(self) -> str:
        """What one cell stands for."""
        units = [name.split()[0] for name in self.fields]
        return next(each for each in ("day", "week", "month", "quarter", "year") if each in units)

    @property
    def name(self) -> str:
        calendar = f"{self.weeks.upper()} week"
        return "/".join(calendar if each == "week" else each for each in self.fields)

    def in_each_calendar(self) -> list["Format"]:
        return [replace(self, weeks=each) for each in WEEKS] if "week" in self.fields else [self]

    def match(self, text: str) -> Written | None:
        pattern, names = _compiled(self.template)
        if not (found := pattern.fullmatch(text)):
            return None
        first, last = Fields(), Fields()
        for k, (name, number) in enumerate(zip(names, found.groups(), strict=True)):
            if number:
                (last if name in names[:k] else first)[name] = int(number.lstrip("@"))
        return Written(first, last) if set(first | last) == set(names) else None

    def days(self, written: Written, year: int) -> tuple[date, date]:
        """The first day, and the one after the last. `year` is `written.year` in full."""
        first, last = written
        start = self._first_day(last | first | {"year": year})
        if not (first and last):
            return start, self._next(start)
        later = (last.get("year", year) - year) % 100
        end = self._first_day(first | last | {"year": year + later})
        if end < start and "year" not in first:  # as in 28 Dec - 3 Jan 2021
            start = self._first_day(last | first | {"year": year - 1})
        elif end < start and "year" not in last:
            end = self._first_day(first | last | {"year": year + 1})
        if not start <= end < start + _LONGEST_RANGE:
            raise ValueError("no range")
        return start, self._next(end)

    def _first_day(self, fields: Fields) -> date:
        year = fields["year"]
        if "week" in fields:
            day = _first_week(year, self.weeks) + timedelta(weeks=fields["week"] - 1)
            if not _first_week(year, self.weeks) <= day < _first_week(year + 1, self.weeks):
                raise ValueError("no such week")
            return day + timedelta(range(7).index(fields.get("day", 1) - 1))
        if "day of the year" in fields:
            if (day := date(year, 1, 1) + timedelta(fields["day of the year"] - 1)).year != year:
                raise ValueError("no such day")
            return day
        month = fields.get("month", 3 * fields.get("quarter", 1) - 2)
        return date(year, month, fields.get("day", 1))

    def _next(self, day: date) -> date:
        if self.period in ("day", "week"):
            return day + timedelta(1 if self.period == "day" else 7)
        years, month = divmod(day.month - 1 + {"month": 1, "quarter": 3}.get(self.period, 12), 12)
        return date(day.year + years, month + 1, 1)


def _first_week(year: int, weeks: str) -> date:
    """In both calendars, it is the week that holds 4 January."""
    fourth = date(year, 1, 4)
    return fourth - timedelta((fourth.weekday() - WEEKS[weeks]) % 7)


@cache
def _compiled(template: str) -> tuple[re.Pattern[str], list[str]]:
    is_packed = bool(re.search("%.%", template))
    marks = {" ": "[ -]", "[": "(?:", "]": ")??"}

    def part(found: re.Match[str]) -> str:
        return f"({_FIELDS[found[1]][1 + is_packed]})" if found[1] else marks[found[0]]

    pattern = "(?:w )?" * ("%d" in template) + re.sub(r"%(.)|[ \[\]]", part, template)
    return re.compile(pattern, re.ASCII), [_FIELDS[c][0] for c in re.findall("%(.)", template)]


DAY_FIRST = Format("[%d[ %m[ %y]]-]%d %m %y")
MONTH_FIRST = Format("[%m %d[ %y]-]%m %d %y")
YEAR_FIRST = Format("%y %m %d")
PACKED = [Format(each) for each in ("%y%m%d", "%d%m%y", "%m%d%y")]
DAYS_FIRST, MONTHS_FIRST = (DAY_FIRST, PACKED[1]), (MONTH_FIRST, PACKED[2])
MONTH_AND_SHORT_YEAR = Format("%b %y")
# Two numbers, of which the cell does not say what the one beside the year is.
BARE = [
    Format(layout.format(part))
    for layout in ("%Y {}", "{} %Y", "%Y{}")
    for part in ("%m", "%V", "%q", "%j")
]
FORMATS = [
    *map(Format, ["%Y %m %d[-[[%Y ]%m ]%d]", "%Y %b %d[-[[%Y ]%b ]%d]", "%Y%m%d"]),
    *PACKED,
    *map(Format, ["[%d[ %b[ %y]]-]%d %b %y", "[%b %d[ %y]-][%b ]%d %y"]),
    *(DAY_FIRST, MONTH_FIRST, YEAR_FIRST),
    *map(Format, ["%y w %V", "%Y w %V %d", "w %V %y", "%Y %V w"]),
    *map(Format, ["%Y %b", "[%b[ %Y]-]%b %Y", "%Y m %m"]),
    MONTH_AND_SHORT_YEAR,
    *map(Format, ["%y q %q", "q %q %y", "%q q %y"]),
    *BARE,
]


def given_format(text: str) -> Format:
    """From the option `date_format`. Weekdays and clocks are found without being named."""
    rest = re.sub(r"T?%[HI].*?(?=%[^HIMSfpzZ]|$)|%[aA]", " ", text)
    rest = rest.replace("%B", "%b").replace("%G", "%Y").replace("%u", "%d")
    parts = list(_parts(rest))
    if all(each[1:] in _FIELDS for each in parts if each.startswith("%")):
        found = Format(" ".join("".join(parts).split()))
        if "year" in found.fields and len(found.fields) == rest.count("%"):
            return found
    raise ValueError(
        f"date_format is {quote(text)}; write it as '%y-%m-%d', with %Y or %y, and any of %m, %b, "
        "%d, %j, %V for the week and %q for the quarter."
    )


def _parts(text: str) -> Iterator[str]:
    for token in re.findall(r"%b|%.?|[^\W\d_]+|.", text):
        if token == "%b" or token.lower() in ("w", "q", "m"):
            yield from (" ", token.lower(), " ")
        else:
            yield token if token.startswith("%") else " "
