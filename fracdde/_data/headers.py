"""A table's header, and which column a name means."""

import enum
import re
import unicodedata
from collections.abc import Collection, Sequence

from .._common.errors import quote
from .cells import is_value, tidied

_SEARCHED_ROWS = 200
_BRACKETS = re.compile(r"[(\[].*")


class TimeKind(enum.IntEnum):
    """The better guide comes first."""

    TIME, DATE, UNIT, PART_DATE, PART = range(5)


_WORDS = {
    TimeKind.TIME: "t time times zeit temps tiempo tempo время 时间 時間",
    TimeKind.DATE: "date dates datetime timestamp datum fecha дата 日期 日付 날짜",
    TimeKind.UNIT: "second minute hour day week month year seconds minutes hours days weeks months "
    "years dpi hpi tag jour día dia woche semaine semana jahr année año день 天 周 年",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}


def label(cell: object) -> str:
    """A column's name, on one line."""
    text = "" if cell is None else " ".join(unicodedata.normalize("NFKC", str(cell)).split())
    return "".join(c for c in text if c.isprintable())


def _key(name: str) -> str:
    return "".join(c for c in label(name).casefold() if c.isalnum())


def time_kind(name: str) -> TimeKind | None:
    bare = _BRACKETS.sub("", name)
    if _key(bare) in _KINDS:
        return _KINDS[_key(bare)]
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold())
    kinds = [_KINDS.get(word) for word in words]
    if TimeKind.DATE in kinds:
        return TimeKind.PART_DATE
    is_end = len(words) == 2 and kinds[1] is not None
    return (
        TimeKind.PART if words and (kinds[0] is not None or is_end) and "per" not in words else None
    )


def column_of(name: str, header: Sequence[str], wanted: Collection[str]) -> int | None:
    """Letter case, spaces and a unit in brackets count only where they tell columns apart."""
    free = [each if each not in wanted else "" for each in header]
    has_twin = any(_key(other) == _key(name) and other != name for other in wanted)
    matches = [[each == label(name) for each in header]]
    if _key(name) and not has_twin:
        matches.append([_key(each) == _key(name) for each in free])
        matches.append([_key(_BRACKETS.sub("", each)) == _key(name) for each in free])
    for match in matches:
        if sum(match) > 1:
            raise ValueError(f"several columns are named like {quote(name)}; rename all but one.")
        if any(match):
            return match.index(True)
    return None


def header_row(rows: Sequence[Sequence[object]], wanted: Collection[str]) -> int | None:
    """The row that names most of the columns; of equal ones, the nearest above the data."""
    keys, best, found = {_key(name) for name in wanted}, (0, False, False), None
    after_data = False
    for number, row in enumerate(rows[:_SEARCHED_ROWS]):
        names = [label(cell) for cell in row if tidied(cell) is not None]
        values = sum(map(is_value, row))
        known = sum(_key(each) in keys or _key(_BRACKETS.sub("", each)) in keys for each in names)
        if len(row) > 1 and len(names) > values or known and len(row) > 1:
            score = (known, any(time_kind(each) is not None for each in names), not values)
            if score > best or (score == best and found is not None and not after_data):
                best, found, after_data = score, number, False
                continue
        after_data |= values > 1
    return found
