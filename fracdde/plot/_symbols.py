"""Names as a paper prints them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping

from matplotlib import rcParams
from matplotlib.mathtext import MathTextParser

from .._common.names import NAME_PATTERN, greek_name

_LOWERED_DIGITS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUBSCRIPT = re.compile(r"\$_\\mathrm\{(\w+)\}\$")
_DOLLAR = re.compile(r"(?<!\\)\$")
_MARKUP = re.compile(r"[\\^_{=]")
_WORD = re.compile(r"\s[^\W\d_]{2,}\s")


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


def user_text(label: str) -> str:
    """With its dollar signs escaped, except in a line in which they enclose formulas."""
    if not (rcParams["text.parse_math"] or rcParams["text.usetex"]):
        return label
    lines = label.split("\n")  # as Matplotlib reads it
    return "\n".join(line if _has_formulas(line) else _DOLLAR.sub(r"\\$", line) for line in lines)


def _has_formulas(line: str) -> bool:
    parts = _DOLLAR.split(line)
    if len(parts) == 1 or len(parts) % 2 == 0:
        return False
    if any(_is_about_money(*parts[k - 1 : k + 2]) for k in range(1, len(parts), 2)):
        return False
    if rcParams["text.usetex"] and line.isascii():  # TeX knows more than mathtext does
        return True
    try:
        MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        return False
    return True


def _is_about_money(before: str, between: str, after: str) -> bool:
    """Of two dollar signs, as in "$5-$10", "5$-10$" or "cost ($) and gain ($)"."""
    lead_amounts = all(text.lstrip()[:1].isdigit() for text in (between, after))
    follow_amounts = all(text.rstrip()[-1:].isdigit() for text in (before, between))
    is_prose = bool(_WORD.search(between))
    return (lead_amounts or follow_amounts or is_prose) and not _MARKUP.search(between)
