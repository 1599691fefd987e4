"""The algebra of the steady-state equations: conserved totals, and polynomial roots."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from .._common.arrays import Floats
from .._compiler.functions import Expr
from .._compiler.tape import Evaluator
from .._kernels.homotopy import PathTracker

MAX_STATES = 30
MAX_PATHS = 2000
_MAX_TERMS = 1000
_MAX_SUMS_MULTIPLIED = 10

Monomial = frozenset[tuple[Expr, int]]
_ONE: Monomial = frozenset()


def _product(left: dict[Monomial, Any], right: dict[Monomial, Any]) -> dict[Monomial, Any]:
    if len(left) * len(right) > _MAX_TERMS:
        raise OverflowError
    result: dict[Monomial, Any] = {}
    for first, a in left.items():
        for second, b in right.items():
            powers = dict(first)
            for base, power in second:
                powers[base] = powers.get(base, 0) + power
            key = frozenset(powers.items())
            result[key] = result[key] + a * b if key in result else a * b
    return result


def _sums_multiplied(expr: Expr, unknowns: set[Expr]) -> int:
    """How deeply the coefficients nest once `expr` is multiplied out."""
    if expr.is_Atom or not expr.free_symbols & unknowns:
        return 0
    inner = [_sums_multiplied(argument, unknowns) for argument in expr.args]
    if expr.is_Pow:
        return inner[0] * abs(int(expr.exp))
    return max(*inner, 1) if expr.is_Add else sum(inner)


def _expanded(expr: Expr, coefficient: Callable[[Expr], Any]) -> dict[Monomial, Any]:
    """Multiplied out, or OverflowError if that is large; `sympy.expand` has no such limit.

    `coefficient` gives the value of a subexpression that counts as one, and None for others.
    """
    if (value := coefficient(expr)) is not None:
        return {_ONE: value}
    result: dict[Monomial, Any] = {}
    if expr.is_Add:
        for term in expr.args:
            for key, value in _expanded(term, coefficient).items():
                result[key] = result[key] + value if key in result else value
        return result
    if expr.is_Mul:
        factors = [_expanded(factor, coefficient) for factor in expr.args]
    elif expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        factors = [_expanded(expr.base, coefficient)] * int(expr.exp)
    else:
        return {frozenset({(expr, 1)}): 1}
    result = {_ONE: 1}
    for factor in factors:
        result = _product(result, factor)
    return result


def conserved_totals(rhs: Sequence[Expr]) -> dict[int, Floats]:
    """Weights whose sum of right-hand sides vanishes, by the equation that each makes redundant."""
    try:
        rows = [_expanded(expr, lambda e: float(e) if e.is_Number else None) for expr in rhs]
    except OverflowError:
        return {}
    totals: dict[int, Floats] = {}
    basis: list[tuple[Monomial, dict[Monomial, float], Floats]] = []
    for number, row in enumerate(rows):
        row = {key: value for key, value in row.items() if value}
        weights = np.zeros(len(rows))
        weights[number] = 1
        for pivot, other, other_weights in basis:
            if pivot in row:
                factor = row[pivot] / other[pivot]
                weights -= factor * other_weights
                for key, value in other.items():
                    row[key] = row.get(key, 0) - factor * value
                    if abs(row[key]) <= 1e-13 * abs(factor * value):
                        del row[key]
        if row:
            basis.append((max(row, key=lambda key: abs(row[key])), row, weights))
        else:
            totals[number] = weights
    return totals


def _is_rational(expr: Expr, states: set[Expr]) -> bool:
    if expr.is_Atom or not expr.free_symbols & states:
        return True
    if expr.is_Pow:
        return bool(expr.exp.is_Integer) and _is_rational(expr.base, states)
    return (expr.is_Add or expr.is_Mul) and all(_is_rational(arg, states) for arg in expr.args)


def _denominators(expr: Expr, states: set[Expr]) -> int:
    return sum(
        p.exp.is_negative is True and bool(p.free_symbols & states) for p in expr.atoms(sp.Pow)
    )


class Polynomials:
    """The numerators of rational equations, with coefficients that depend on `inputs`."""

    def __init__(self, terms: list[tuple[int, list[int], Expr]], size: int, inputs: list[Expr]):
        self._rows = np.array([term[0] for term in terms], np.intc)
        self._degrees = np.ones(size, np.intc)
        np.maximum.at(self._degrees, self._rows, [len(term[1]) for term in terms])
        self.n_paths = math.prod(self._degrees.tolist())
        self._factors = np.full((len(terms), self._degrees.max()), size, np.intc)
        self._powers = np.zeros((len(terms), size))
        for number, (_, factors, _) in enumerate(terms):
            self._factors[number, : len(factors)] = factors
            np.add.at(self._powers[number], factors, 1)
        self._coefficients = Evaluator(inputs, [sp.S.One * term[2] for term in terms])

    @classmethod
    def of(cls, exprs: list[Expr], states: list[Expr], inputs: list[Expr]) -> "Polynomials | None":
        """None if the equations are not rational, or too large to solve completely."""
        unknowns = set(states)
        if len(states) > MAX_STATES or not all(
            _is_rational(expr, unknowns) and _denominators(expr, unknowns) <= 8 for expr in exprs
        ):
            return None
        terms = []
        for row, expr in enumerate(exprs):
            numerator = expr.as_numer_denom()[0] if _denominators(expr, unknowns) else expr
            if _sums_multiplied(numerator, unknowns) > _MAX_SUMS_MULTIPLIED:
                return None
            try:
                expanded = _expanded(numerator, lambda e: None if e.free_symbols & unknowns else e)
            except OverflowError:
                return None
            for key, value in expanded.items():
                if sum(power for _, power in key) > 100:
                    return None
                factors = sorted(states.index(base) for base, power in key for _ in range(power))
                terms.append((row, factors, value))
        polynomials = cls(sorted(terms, key=lambda term: term[:2]), len(states), inputs)
        return polynomials if polynomials.n_paths <= MAX_PATHS else None

    def _balanced(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Rescales states and equations to bring the coefficients near 1, by least squares."""
        size = len(self._degrees)
        present = coefficients != 0
        design = np.concatenate([self._powers, np.eye(size)[self._rows]], axis=1)
        design = design * present[:, :, None]
        logs = np.log(abs(np.where(present, coefficients, 1)))
        normal = design.transpose(0, 2, 1) @ design + 1e-9 * np.eye(2 * size)
        shifts = -np.linalg.solve(normal, design.transpose(0, 2, 1) @ logs[:, :, None])
        balanced = np.sign(coefficients) * np.exp(logs + (design @ shifts)[:, :, 0])
        for row in range(size):
            own = self._rows == row
            balanced[:, own] /= abs(balanced[:, own]).max(axis=1, keepdims=True, initial=1e-300)
        return np.ascontiguousarray(balanced), np.exp(shifts[:, :size, 0])

    def roots(self, inputs: Floats) -> Floats:
        """Guesses for the real roots, as (rows, paths, states), with NaN for those at infinity."""
        coefficients = np.nan_to_num(self._coefficients(inputs), posinf=0, neginf=0)
        balanced, scale = self._balanced(coefficients)
        ends = PathTracker(self._rows, self._factors, self._degrees).roots(balanced)
        with np.errstate(all="ignore"):
            points = ends[:, :, :-1] / ends[:, :, -1:]
        size = abs(points).max(axis=2, keepdims=True)
        # Complex ends count too: a path meets a real continuum at a complex point.
        return np.where(size < 1e10, points.real * scale[:, None], np.nan)
