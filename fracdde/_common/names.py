"""The names of states and parameters: what is one, and how it is printed."""

import re
import unicodedata
from collections.abc import Sequence

RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME_PATTERN = rf"[^\W\d{RAISED_DIGITS}][^\W{RAISED_DIGITS}]*"
_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "pi",
    "rho",
    "sigma",
    "tau",
    "phi",
    "chi",
    "psi",
    "omega",
]
_SHORT_FOR = {"eps": "epsilon", "varepsilon": "epsilon", "lam": "lambda", "lambd": "lambda"}


def normal_name(name: str) -> str:
    """One spelling for look-alikes such as the micro sign and mu, or an italic beta."""
    return unicodedata.normalize("NFKC", name)


def look_alikes(first: str, second: str) -> str:
    """For an error. A font may draw the two alike, so the code points are given."""
    return (
        f"{first!r} and {second!r} count as one name, since look-alike letters do "
        f"({first!a} and {second!a} are equal under Unicode NFKC)"
    )


def is_name(text: str) -> bool:
    return re.fullmatch(NAME_PATTERN, text) is not None and normal_name(text).isidentifier()


def greek_name(word: str) -> str:
    """ "beta" for "beta" or "β", "Gamma" for "Gamma" or "Γ", and "" for anything else."""
    word = _SHORT_FOR.get(word, word)
    if len(word) == 1:
        found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(word, ""))
        spelt = found[2].lower().replace("lamda", "lambda") if found else ""
        return spelt if word.islower() else spelt.title()
    return word if word.lower() in _GREEK and (word.islower() or word.istitle()) else ""


def first_few(names: Sequence[str], count: int = 8) -> str:
    return ", ".join(names[:count]) + (", ..." if len(names) > count else "")
