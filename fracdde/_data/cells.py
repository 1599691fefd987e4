"""What a cell of a table can hold."""

import math
import re
import unicodedata

_GAPS = {"", "-", "--", "—", ".", "..", "...", "?", "null", "none", "missing"}
_GAPS |= {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "nd", "n.d.", "#nv"}
_TIDY = str.maketrans("\u2212\u2013\u2019", "--'", "\0\x1a\u200b\ufeff")
_VALUE = re.compile(r"[-+]?[.,]?\d[\d.,' /:TZe+-]*|(?=.*\d\d)[\w,./ -]{6,30}", re.IGNORECASE)


def tidied(cell: object) -> object:
    """Text in one spelling, and None for a gap."""
    if isinstance(cell, str):
        text = " ".join(unicodedata.normalize("NFKC", cell).translate(_TIDY).split())
        return None if text.lower() in _GAPS else text
    if isinstance(cell, float):
        return None if math.isnan(cell) else cell
    return None if type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant") else cell


def is_value(cell: object) -> bool:
    """Whether it looks like a number or a date."""
    cell = tidied(cell)
    return bool(_VALUE.fullmatch(cell)) if isinstance(cell, str) else cell is not None


class CellError(ValueError):
    """About the cell at this `index` of a column."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index
