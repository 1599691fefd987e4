"""What a cell of a table can hold."""

import math
import re
import unicodedata

# Some agencies write these for a count of zero.
DOUBTFUL_GAPS = {"-", "--", "—", ".", "none", "nd", "n.d."}
_GAPS = DOUBTFUL_GAPS | {"", "..", "...", "?", "null", "missing"}
_GAPS |= {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "#nv"}
_TIDY = str.maketrans("\u2212\u2013\u2019", "--'", "\0\x1a\u200b\ufeff")


class Formula:
    """Stands for a formula whose value the workbook does not store."""

    PROBLEM = (
        "it is a formula without a stored value; open the workbook in a spreadsheet program, "
        "recalculate it and save it"
    )


class CellError(ValueError):
    """About the cell at this `index` of a column."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def plain(text: str) -> str:
    """In one spelling, and on one line."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_TIDY).split())


def tidied(cell: object) -> object:
    """Plain text, and None for a gap."""
    if isinstance(cell, str):
        return None if (text := plain(cell)).lower() in _GAPS else text
    if isinstance(cell, float):
        return None if math.isnan(cell) else cell
    return None if type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant") else cell


def text_of(cell: object) -> str:
    """As a person would type it, so 2020.0 is 2020."""
    if isinstance(cell, str):
        return plain(cell)
    return "" if tidied(cell) is None else re.sub(r"^(\d+)\.0+$", r"\1", str(cell))
