"""Bounds on an expression over a box of its symbols, by interval arithmetic without rounding."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from .._common.arrays import Floats
from .expressions import Expr, folded


class Interval(NamedTuple):
    low: Floats | float
    high: Floats | float


_RISING: dict[str, Callable[..., Floats]] = {
    "sum": lambda *terms: sum(terms, np.zeros(())),
    "min": np.minimum,
    "max": np.maximum,
    "exp": np.exp,
    "log": lambda x: np.log(np.maximum(x, 0)),
    "sqrt": lambda x: np.sqrt(np.maximum(x, 0)),
    "tanh": np.tanh,
    "sinh": np.sinh,
    "atan": np.arctan,
    "erf": erf,
    "floor": np.floor,
    "whole": np.floor,
    "heaviside": lambda x: np.heaviside(x, 0.5),
}


def _hull(values: Sequence[Floats]) -> Interval:
    return Interval(reduce(np.minimum, values), reduce(np.maximum, values))


def _product(a: Interval, b: Interval) -> Interval:
    """The ends are approached but finite, so zero times an infinite one is zero."""
    return _hull([np.where((x == 0) | (y == 0), 0, np.multiply(x, y)) for x in a for y in b])


def _magnitude(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0), np.maximum(-x.low, x.high))


def _inverse(x: Interval) -> Interval:
    spans_zero = (x.low < 0) & (x.high >= 0)
    low, high = np.divide(1, x.high + 0.0), np.divide(1, x.low + 0.0)
    return Interval(np.where(spans_zero, -np.inf, low), np.where(spans_zero, np.inf, high))


def _power(base: Interval, exponent: Interval) -> Interval:
    """A negative base has only whole powers."""
    low, high = _hull([np.float_power(x, p) for x in _magnitude(base) for p in exponent])
    may_be_odd = (exponent.low != exponent.high) | (np.mod(exponent.low, 2) == 1)
    return Interval(np.where((base.low < 0) & may_be_odd, -high, low), high)


def _bounds(expr: Expr, args: list[Interval]) -> Interval:
    if expr.is_number:
        return Interval(expr.data, expr.data)
    if expr.op in _RISING:
        return Interval(*(_RISING[expr.op](*ends) for ends in zip(*args, strict=True)))
    match expr.op:
        case "neg":
            return Interval(-args[0].high, -args[0].low)
        case "product":
            return reduce(_product, args)
        case "inverse":
            return _inverse(*args)
        case "pow":
            return _power(*args)
        case "abs":
            return _magnitude(*args)
        case "cosh":
            return Interval(*map(np.cosh, _magnitude(*args)))
        case "sin" | "cos":
            (low, high), function = args[0], getattr(np, expr.op)
            return Interval(*(np.where(low == high, function(low), end) for end in (-1, 1)))
    return Interval(-np.inf, np.inf)


@np.errstate(all="ignore")
def enclosures(exprs: Sequence[Expr], box: Mapping[Expr, Interval]) -> list[Interval]:
    """A symbol that the box lacks may have any value. An end that is not known may be NaN."""
    return folded(exprs, _bounds, dict(box))
