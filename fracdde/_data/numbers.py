"""Columns of numbers, whichever of point and comma marks the decimals."""

import numbers
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

from .._common.arrays import Floats
from .._common.errors import quote
from .cells import CellError, Formula

MARKS = (".", ",")
_WHOLE_BY_CHANCE = 2  # so many values of a column with three decimals may have none


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    thousands = rf"(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = rf"(?:{other}\d\d)+{other}\d{{3}}"
    grouped = rf"[1-9]\d{{0,2}}(?:{thousands}|{lakhs})"
    digits = rf"(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


def _marks_allowed(cell: object) -> list[str]:
    return [m for m in MARKS if isinstance(cell, str) and _PATTERNS[m].fullmatch(cell)]


def is_number(cell: object) -> bool:
    is_real = isinstance(cell, numbers.Real | Decimal) and not isinstance(
        cell, bool | np.timedelta64
    )
    return is_real or bool(_marks_allowed(cell))


def _certain_marks(cells: Iterable[object]) -> set[str]:
    return {allowed[0] for allowed in map(_marks_allowed, cells) if len(allowed) == 1}


def _decimal_mark(
    cells: Sequence[object], others: Iterable[object], separator: str
) -> tuple[str, str]:
    """The mark, and a note if it is a guess. Only a cell such as 1,234 leaves a doubt."""
    if certain := _certain_marks(cells):
        return certain.pop() if len(certain) == 1 else ".", ""
    texts = {k: cell for k, cell in enumerate(cells) if isinstance(cell, str)}
    doubtful = [k for k, text in texts.items() if "." in text or "," in text]
    if not doubtful:
        return ".", ""
    if len(certain := _certain_marks(others)) == 1:
        return certain.pop(), ""
    example = texts[doubtful[0]]
    seen, unseen = MARKS if "." in example else MARKS[::-1]
    whole = [t.lstrip("+-") for t in texts.values() if t.lstrip("+-").isdigit() and t.strip("+-0")]
    if all(seen in texts[k] for k in doubtful):
        if any(len(text) > 3 for text in whole):  # so thousands are not marked
            return seen, ""
        if len(whole) > _WHOLE_BY_CHANCE:
            return unseen, _guess(example, unseen)
        if seen == "." and separator != ";":
            return ".", "" if separator == "," else _guess(example, ".")
    raise CellError(
        doubtful[0],
        f"{quote(example)} may have decimals or thousands; name the decimal mark with "
        "decimal='.' or ',' (--decimal)",
    )


def _guess(example: str, mark: str) -> str:
    return (
        f"{quote(example)} was read as {_converted(example, mark):g}. If that is wrong, name the "
        "decimal mark with decimal= (--decimal)."
    )


def _converted(text: str, mark: str) -> float:
    return float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(mark, "."))


def read_numbers(
    cells: Sequence[object], others: Iterable[object], separator: str, mark: str | None
) -> tuple[Floats, str]:
    """With NaN for gaps, and any note. `others` are the rest of the table's cells."""
    for k, cell in enumerate(cells):
        if isinstance(cell, Formula):
            raise CellError(k, cell.PROBLEM)
        if cell is not None and not is_number(cell):
            raise CellError(k, f"{quote(cell)} is not a number; correct it, or leave a gap")
    mark, note = (mark, "") if mark else _decimal_mark(cells, others, separator)
    values = np.full(len(cells), np.nan)
    for k, cell in enumerate(cells):
        if isinstance(cell, str) and mark not in _marks_allowed(cell):
            raise CellError(
                k, f"{quote(cell)} is no number with the decimal mark {mark!r}; use one mark only"
            )
        if cell is not None:
            try:
                values[k] = _converted(cell, mark) if isinstance(cell, str) else cell
            except OverflowError:
                values[k] = np.inf
    for k in np.flatnonzero(np.isinf(values)).tolist():
        raise CellError(k, f"{quote(cells[k])} is not finite; correct it, or leave a gap")
    return values, note
