"""The functions that equations may use, and differentiation.

They are inert SymPy functions. SymPy's own rewrite their arguments and query assumptions,
which takes exponential time on nested text and can leave the real numbers.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import sympy as sp

Expr = Any  # SymPy ships no usable types
_GENTLE_EXPONENT = 4


class Definition(NamedTuple):
    symbolic: Callable[..., Expr]
    numeric: Callable[..., float]
    partials: Callable[..., tuple[Expr, ...]]
    arity: int


def call(name: str, *arguments: Expr) -> Expr:
    return sp.Function(name)(*arguments)


def name_of(expr: Expr) -> str:
    """The name of the function that `expr` applies, or "" if it is no call."""
    return str(expr.func.__name__) if expr.is_Function else ""


def grouped(expr: Expr) -> Expr:
    """The same value, in brackets that SymPy will not multiply out."""
    return call("group", expr)


def _heaviside(x: float) -> float:
    return 0.5 if x == 0 else float(x > 0)


def _which_is_larger(a: Expr, b: Expr) -> tuple[Expr, Expr]:
    return call("heaviside", a - b), call("heaviside", b - a)


_UNARY: dict[str, tuple[Callable[[float], float], Callable[[Expr], Expr]]] = {
    "exp": (math.exp, lambda x: call("exp", x)),
    "log": (math.log, lambda x: 1 / x),
    "sqrt": (math.sqrt, lambda x: 1 / (2 * call("sqrt", x))),
    "sin": (math.sin, lambda x: call("cos", x)),
    "cos": (math.cos, lambda x: -call("sin", x)),
    "tan": (math.tan, lambda x: 1 + call("tan", x) ** 2),
    "sinh": (math.sinh, lambda x: call("cosh", x)),
    "cosh": (math.cosh, lambda x: call("sinh", x)),
    "tanh": (math.tanh, lambda x: 1 - call("tanh", x) ** 2),
    "abs": (abs, lambda x: 2 * call("heaviside", x) - 1),
    "heaviside": (_heaviside, lambda x: sp.S.Zero),
    "gamma": (math.gamma, lambda x: call("gamma", x) * call("polygamma", x, sp.S.Zero)),
}


def _unary(name: str) -> Definition:
    numeric, slope = _UNARY[name]
    return Definition(sp.Function(name), numeric, lambda x: (slope(x),), 1)


FUNCTIONS = {name: _unary(name) for name in _UNARY} | {
    "min": Definition(sp.Function("min"), min, lambda a, b: _which_is_larger(b, a), 2),
    "max": Definition(sp.Function("max"), max, _which_is_larger, 2),
}


def switching_value(expr: Expr) -> Expr | None:
    """What changes sign where the function `expr` is not smooth; None if it always is."""
    name = name_of(expr)
    if name in ("heaviside", "abs"):
        return expr.args[0]
    return expr.args[0] - expr.args[1] if name in ("min", "max") else None


def _times(*factors: Expr) -> Expr:
    """Unsimplified, which is ten times as fast to build and the same to the tape."""
    return sp.Mul(*(factor for factor in factors if factor is not sp.S.One), evaluate=False)


def _partial(expr: Expr, position: int) -> Expr:
    """The derivative of one node with respect to one of its arguments."""
    args = expr.args
    if expr.is_Add or name_of(expr) == "group":
        return sp.S.One
    if expr.is_Mul:
        return _times(*args[:position], *args[position + 1 :])
    if expr.is_Pow:
        base, power = args
        return power * base ** (power - 1) if position == 0 else expr * call("log", base)
    if name_of(expr) == "polygamma":
        return call("polygamma", args[0], args[1] + 1)
    return FUNCTIONS[name_of(expr)].partials(*args)[position]


def is_steep(exponent: Expr) -> bool:
    """Whether a number in real units could leave floating point when raised to it, twice over."""
    return not (exponent.is_Number and abs(exponent) <= _GENTLE_EXPONENT)


def _is_steep_divisor(expr: Expr) -> bool:
    divides = expr.is_Pow and expr.exp.is_Number and expr.exp < 0
    return bool(divides and any(is_steep(power.exp) for power in expr.base.atoms(sp.Pow)))


def gradient(expr: Expr, variables: dict[Expr, int]) -> dict[int, Expr]:
    """The nonzero derivatives of `expr`, keyed by each variable's number.

    One pass serves all variables; `sympy.diff` takes one per variable, minutes for 200 states.
    """
    if expr.is_Atom:
        return {variables[expr]: sp.S.One} if expr in variables else {}
    terms: dict[int, list[Expr]] = {}
    for position, argument in enumerate(expr.args):
        inner = gradient(argument, variables)
        if inner and position == 0 and _is_steep_divisor(expr):
            # The square of K^n + x^n can overflow where the slope itself is ordinary.
            for number, slope in inner.items():
                relative = _times(slope, sp.Pow(argument, -1, evaluate=False))
                terms.setdefault(number, []).append(_times(expr.exp, expr, relative))
        elif inner and (outer := _partial(expr, position)) is not sp.S.Zero:
            for number, slope in inner.items():
                terms.setdefault(number, []).append(_times(outer, slope))
    return {number: sp.Add(*terms[number], evaluate=False) for number in sorted(terms)}


def size_of_terms(expr: Expr) -> Expr:
    """The scale against which `expr` counts as zero."""
    return sp.Add(*(call("abs", term) for term in sp.Add.make_args(expr)), evaluate=False)
