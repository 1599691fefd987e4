"""What the name of a column says, and which column a name means."""

import enum
import re
import unicodedata
from collections.abc import Collection, Sequence

from .._common.errors import quote

_BRACKETS = re.compile(r"[(\[].*")


class TimeKind(enum.IntEnum):
    """The better guide comes first: "t", "date", "week", "report date", "epi week", and last
    "doubling time"."""

    TIME, DATE, UNIT, PART_DATE, PART_UNIT, PART = range(6)


_WORDS = {
    "time": "t time times zeit temps tiempo tempo время 时间 時間",
    "date": "date dates datetime timestamp datum fecha дата 日期 日付 날짜",
    "millisecond": "milliseconds",
    "second": "second seconds",
    "minute": "minute minutes",
    "hour": "hour hours hpi stunde heure hora",
    "day": "day days dpi doy tag jour día dia день 天",
    "week": "week weeks wk kw yyyyww woche semaine semana 周",
    "month": "month months yyyymm monat mois mes 月",
    "quarter": "quarter quarters qtr quartal trimestre",
    "year": "year years yr jahr année annee año ano 年",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_KINDS = {"time": TimeKind.TIME, "date": TimeKind.DATE}
# These are units only in brackets or beside a word for time, as in "time_h".
_SYMBOLS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day"}
_SYMBOLS |= {"hrs": "hour", "mo": "month", "y": "year", "yrs": "year", "std": "hour"}
_SYMBOLS |= {"ms": "millisecond", "mins": "minute", "secs": "second"}
_CALENDARS = {
    "iso": "iso",
    "kw": "iso",
    "kalender": "iso",
    "mmwr": "mmwr",
    "cdc": "mmwr",
}
_BEFORE = "mmwr|iso|epi|epidemiological|cdc|calendar|kalender|melde|report|reporting|current|year"
_AFTER = "no|nr|num|number|code|name|ending|end|start|of|the"
_COMPOUND = re.compile(f"({_BEFORE})?({'|'.join(w for w in _MEANINGS if w[1:])})({_AFTER})?")
_QUALIFIERS = {*_BEFORE.split("|"), *_AFTER.split("|")}


def label(cell: object) -> str:
    """A column's name, on one line."""
    text = "" if cell is None else " ".join(unicodedata.normalize("NFKC", str(cell)).split())
    return "".join(c for c in text if c.isprintable())


def _key(name: str) -> str:
    return "".join(c for c in label(name).casefold() if c.isalnum())


def is_like(cell: str, name: str) -> bool:
    """But for letter case, spaces and a unit in brackets."""
    keys = _key(cell), _key(_BRACKETS.sub("", cell))
    return cell == label(name) or bool(_key(name)) and _key(name) in keys


def _words(name: str) -> list[str]:
    words = list[str]()
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    for word in re.findall(r"[^\W_]+", re.sub(f"(week|{_AFTER})(?=date\\b)", r"\1 ", name)):
        parts = _COMPOUND.fullmatch(word)
        words += filter(None, parts.groups()) if parts else [word]
    return words


def time_kind(name: str) -> TimeKind | None:
    bare = _BRACKETS.sub("", name)
    if _key(bare) in _MEANINGS:
        return _KINDS.get(_MEANINGS[_key(bare)], TimeKind.UNIT)
    words = _words(bare)
    meanings = [_MEANINGS.get(word) for word in words]
    if "date" in meanings:
        return TimeKind.PART_DATE
    if not any(meanings) or "per" in words:
        return None
    if "time" not in meanings and all(word in _MEANINGS or word in _QUALIFIERS for word in words):
        return TimeKind.PART_UNIT
    return TimeKind.PART if meanings[0] or len(words) == 2 else None


def unit_in(name: str) -> str | None:
    """The unit of time that it names. That of "year_week" is the week."""
    words = _words(name)
    units = [_MEANINGS[word] for word in words if word in _MEANINGS]
    # In "year(s)" and "generation(s)", the bracket is a plural.
    symbols = (
        words
        if "time" in units
        else _words("".join(re.findall(r"(?<!\w)\(.*|\((?!s\)).*|\[.*", name)))
    )
    units = [each for each in units if each not in _KINDS]
    units = units or [_SYMBOLS[word] for word in symbols if word in _SYMBOLS]
    return next((each for each in units if each != "year"), "year" if units else None)


def names_a_clock(name: str) -> bool:
    """Unlike "hours" or "sunshine hours", which are amounts."""
    meanings = [_MEANINGS.get(word) for word in _words(_BRACKETS.sub("", name))]
    is_one = time_kind(name) == TimeKind.UNIT and not _key(_BRACKETS.sub("", name)).endswith("s")
    return "time" in meanings or (is_one and meanings[0] in ("hour", "minute"))


def calendar_in(name: str) -> str | None:
    return next((_CALENDARS[word] for word in _words(name) if word in _CALENDARS), None)


def column_of(
    name: str, header: Sequence[str], wanted: Collection[str], is_strict: bool = False
) -> int | None:
    """Letter case, spaces and a unit in brackets count only where they tell columns apart.
    If `is_strict`, they always count, but for the case of a whole word."""
    free = [each if each not in wanted else "" for each in header]
    has_twin = any(_key(other) == _key(name) and other != name for other in wanted)
    matches = [[each == label(name) for each in header]]
    if is_strict and len(name) > 1 and not has_twin:
        matches.append([each.replace(" ", "_").casefold() == name.casefold() for each in free])
    elif not is_strict and _key(name) and not has_twin:
        matches.append([_key(each) == _key(name) for each in free])
        matches.append([is_like(each, name) for each in free])
    for match in matches:
        if sum(match) > 1:
            raise ValueError(f"several columns are named like {quote(name)}; rename all but one.")
        if any(match):
            return match.index(True)
    return None
