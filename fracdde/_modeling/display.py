"""Typeset equations, and plain-text tables."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import sympy as sp

from .functions import FUNCTIONS, Expr
from .parser import TIME
from .system import System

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
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def symbol_text(name: str) -> str:
    """A name as a paper prints it, in plain text: "tau1" becomes "τ₁"."""
    stem = name.rstrip("0123456789")
    if stem.lower() not in _GREEK or not (stem.islower() or stem.istitle()):
        return name
    case = "SMALL" if stem.islower() else "CAPITAL"
    letter = unicodedata.lookup(f"GREEK {case} LETTER {stem.upper().replace('LAMBDA', 'LAMDA')}")
    return letter + name[len(stem) :].translate(_SUBSCRIPTS)


def _latex_name(symbol: Expr) -> str:
    if all(symbol.name.split("_")):
        return str(sp.latex(symbol))
    return r"\mathrm{" + symbol.name.replace("_", r"\_") + "}"  # no subscript to be made of it


def latex(system: System) -> str:
    names = {each: _latex_name(each) for each in [*system.state_symbols, *system.parameter_symbols]}

    def typeset(expr: Expr) -> str:
        for name, known in (("exp", sp.exp), ("sqrt", sp.sqrt), ("abs", sp.Abs)):
            expr = expr.replace(FUNCTIONS[name].symbolic, lambda x, f=known: f(x, evaluate=False))
        return str(sp.latex(expr, symbol_names=names))

    for term in system.terms:
        state = names[system.state_symbols[term.state]]
        names[term.symbol] = f"{state}({typeset(TIME - system.delays[term.delay])})"
    rows = [
        rf"D^{{{typeset(order)}}} {names[state]} &= {typeset(rhs)}"
        for state, order, rhs in zip(system.state_symbols, system.orders, system.rhs, strict=True)
    ]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


def table(header: Sequence[str], rows: Sequence[Sequence[Any]], digits: int = 7) -> str:
    """Right-aligned columns."""
    lines = [list(header)] + [
        [f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        for line in lines
    )


class Listing(list[Any]):
    """A list of results that prints as a table of their `_row()`."""

    def __init__(self, items: Sequence[Any], if_empty: str, remark: str = "") -> None:
        super().__init__(items)
        self._if_empty, self._remark = if_empty, remark

    def __repr__(self) -> str:
        rows = [item._row() for item in self]
        body = table(list(rows[0]), [list(r.values()) for r in rows]) if rows else self._if_empty
        return f"{body}\n{self._remark}".rstrip()
