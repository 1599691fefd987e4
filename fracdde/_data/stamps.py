"""Takes a date apart into its weekday, its clock and the rest, whose order is still open."""

import re
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .cells import text_of

_MONTHS = (
    "january januar janvier enero janeiro gennaio",
    "february februar février febrero fevereiro febbraio",
    "march märz mrz mars marzo março",
    "april avril abril aprile",
    "may mai mayo maio maggio",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august août agosto",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dezembro dicembre",
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SPELLINGS = {
    "w": "w wk week kw woche ew se epiweek semana semaine 周 週 주",
    "q": "q qtr quarter",
    "-": "to through bis",
    "": "of on at the de del st nd rd th er x г 第 年 月 日 년 월 일 epi iso mmwr "
    "ending ended beginning starting commencing",
}
_SHORT_FORMS = {word: form for form, words in _SPELLINGS.items() for word in words.split()}

_CLOCK = re.compile(
    r"""(?:(?<=\d)t|(?<![\d+])(?=\d\d?(?::\d\d|\ ?[ap]\.?m\b)))
    (?P<hour>\d\d?)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)?
    (?:\ ?(?P<half>[ap])\.?m\b\.?)?
    (?:\ ?(?P<utc>z|utc|gmt)\b)?
    (?:\ ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?\b(?:\ \(.*\))?
      |\ (?P<zone>(?!sat|ok?c?t|ou?t|se?p?t)[a-z]{2,3}t)\b)?""",
    re.VERBOSE | re.ASCII,
)
_DATE_WITH_HOUR = re.compile(r"(\d{4}-\d\d-\d\d(?= )|(?:19|20)\d{6}) ?((?:\d\d){1,3})")
_SPELT = re.compile(
    "".join(
        rf"(?:(\d{{1,6}}(?:\.\d+)?) ?(?:{unit}) ?)?"
        for unit in ("d|days?", "h|hrs?|hours?", "mins?|minutes?", "s|secs?|seconds?")
    )
)
_DURATION = re.compile(
    r"(?:(\d{1,6})(?: days?,? |\.))?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?"
)
_LONGEST = 80  # characters


class Stamp(NamedTuple):
    # Numbers, "@3" for March, "w" and "q", with "-" between them if that could mark a range.
    date: str
    weekday: int | None = None
    clock: timedelta | None = None
    zone: timedelta | str | None = None  # the offset from UTC, or a name


def _number_of(word: str, names: tuple[str, ...]) -> int | None:
    found = [k for k, each in enumerate(names) if f" {word}" in f" {each}"]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def month_of(word: str) -> int | None:
    return None if (k := _number_of(word.casefold().rstrip("."), _MONTHS)) is None else k + 1


def _clock(found: re.Match[str]) -> timedelta | None:
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if hour > (12 if found["half"] else 24) or minute > 59 or second >= 61:
        return None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _zone(found: re.Match[str]) -> timedelta | str | None:
    if found["sign"]:
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        return offset if found["sign"] == "+" else -offset
    return timedelta(0) if found["utc"] else found["zone"]


@lru_cache(maxsize=4096)
def stamp_of(text: str) -> Stamp:
    text = re.sub(r"^w/[ec]\b", "", text.casefold()[:_LONGEST])
    if joined := _DATE_WITH_HOUR.fullmatch(text):
        text = "t".join(joined.groups())
    clock = zone = weekday = None
    if (found := _CLOCK.search(text)) and (clock := _clock(found)) is not None:
        text, zone = f"{text[: found.start()]} {text[found.end() :]}", _zone(found)
    parts = []
    for token in re.findall(r"\d+|[^\W\d_]+|[-/~—:<>]", text):
        if (day := _number_of(token, _WEEKDAYS)) is not None:
            weekday = day if weekday is None else weekday
        elif month := month_of(token):
            parts.append(f"@{month}")
        else:
            parts.append("-" if token in "/~—" else _SHORT_FORMS.get(token, token))
    rest = re.sub(r" *-[ -]*", "-", " ".join(filter(None, parts)))
    return Stamp(rest.strip(" -:"), weekday, clock, zone)


def date_text(cell: object) -> str:
    """A date that is no text is written as ISO 8601 has it, and so reads like any other."""
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[us]").item()
    cell = getattr(cell, "start_time", cell)  # a period of pandas
    if isinstance(cell, datetime) and not cell.tzinfo and cell.time() == time():
        cell = cell.date()
    return cell.isoformat() if isinstance(cell, date) else text_of(cell)


def duration_of(cell: object) -> timedelta | None:
    """If the cell is a length of time, or a time of day, which counts from midnight."""
    if isinstance(cell, np.timedelta64):
        cell = cell.astype("timedelta64[us]").item()
    if isinstance(cell, timedelta):
        return cell
    if not isinstance(cell, str | time):
        return None
    if found := _DURATION.fullmatch(str(cell)):
        days, hours, minutes, seconds = (float(n.replace(",", ".")) for n in found.groups("0"))
        return timedelta(days, seconds, minutes=minutes, hours=hours)
    return None if (stamp := stamp_of(str(cell))).date else stamp.clock


def spelt_duration(cell: object) -> timedelta | None:
    """As in "12 h" or "1 d 6 h 30 min". A column may be named so, and so this is no value."""
    found = _SPELT.fullmatch(text_of(cell).casefold())
    if not (found and any(found.groups())):
        return None
    days, hours, minutes, seconds = map(float, found.groups("0"))
    return timedelta(days, seconds, minutes=minutes, hours=hours)
