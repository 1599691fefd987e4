"""Names as a paper prints them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping

from .._common.names import NAME_PATTERN, greek_name

_LOWERED_DIGITS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUBSCRIPT = re.compile(r"\$_\\mathrm\{(\w+)\}\$")


def _letter(word: str) -> str:
    """The single letter that a word is or spells, or ""."""
    name = greek_name(word)
    if len(word) == 1:
        return word if word.isascii() or name else ""
    if not name:
        return ""
    case = "SMALL" if name.islower() else "CAPITAL"
    return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")


def symbol_text(name: str) -> str:
    """ "tau1" becomes "τ₁", and "beta_h" gets a subscript. A word stays as it is."""
    parts = re.fullmatch(r"([^\W\d_]+)(?:_?([0-9]*)|_([A-Za-z0-9]+))", name)
    if not parts or not (letter := _letter(parts[1])):
        return name
    if index := parts[3]:
        return rf"{letter}$_\mathrm{{{_letter(index) or index}}}$"
    return letter + parts[2].translate(_LOWERED_DIGITS)


def symbol_texts(names: Collection[str]) -> dict[str, str]:
    """Those that would look alike, such as "eps" and "epsilon", stay as they are written."""
    texts = {name: symbol_text(name) for name in names}
    uses = Counter(texts.values())
    return {name: text if uses[text] == 1 else name for name, text in texts.items()}


def expression_text(expression: str, texts: Mapping[str, str]) -> str:
    typeset = re.sub(NAME_PATTERN, lambda name: texts.get(name[0], name[0]), expression)
    return typeset.replace("-", "−").replace("**", "^").replace("*", "·")


def without_mathtext(label: str) -> str:
    return _SUBSCRIPT.sub(r"_\1", label)
