"""Guesses for every isolated equilibrium of a rational model, by homotopy continuation."""

import math
from collections.abc import Callable, Collection
from functools import lru_cache

import numpy as np
import sympy as sp

from .._common.arrays import Floats, Mask
from .._compiler.functions import Expr, name_of
from .._compiler.tape import Evaluator
from .._kernels.homotopy import PathTracker
from .._modeling.system import System
from .expansion import Product, multiplied_out
from .terms import RestTerms

MAX_STATES = 30
MAX_PATHS = 2000
_MAX_TERMS = 2000  # of one equation
_MAX_DEGREE = 100
_RIDGE = 1e-9  # keeps the balancing regular where the equations leave a scale open
_AT_INFINITY = 1e10  # in balanced units
_SYSTEMS_KEPT = 64

Polynomial = list[Product]  # whose powers are all of states


class _NotPolynomial(Exception):
    """Or too large to multiply out."""


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > _MAX_TERMS:
        raise _NotPolynomial
    return [a.times(b) for a in left for b in right]


def _polynomial(product: Product, states: Collection[Expr]) -> Polynomial:
    result = [Product(product.constants, {})]
    for base, power in product.powers.items():
        if not 0 <= power <= _MAX_DEGREE:
            raise _NotPolynomial
        if base in states:
            result = _times(result, [Product((), {base: power})])
            continue
        if not (base.is_Add or name_of(base) == "group"):
            raise _NotPolynomial
        terms = multiplied_out(base if base.is_Add else base.args[0], states)
        factor = [each for term in terms for each in _polynomial(term, states)]
        for _ in range(power):
            result = _times(result, factor)
    return result


def _numerator(terms: list[Product], states: Collection[Expr]) -> Polynomial:
    """Of the sum, over the least common denominator."""
    common: dict[Expr, int] = {}
    for term in terms:
        for base, power in term.powers.items():
            common[base] = max(common.get(base, 0), -power)
    cleared = [term.times(Product((), common)) for term in terms]
    return [each for term in cleared for each in _polynomial(term, states)]


class Polynomials:
    """The numerators of the conditions, for cells with the same coefficients `present`."""

    def __init__(self, system: System, present: Mask, live: Mask) -> None:
        monomials = system.derived(RestTerms).monomials
        states = {system.state_symbols[i]: k for k, i in enumerate(np.flatnonzero(live))}
        size, self._live, self._present = len(states), live, present
        inputs: list[Expr] = []
        sums: dict[tuple[int, tuple[int, ...]], list[Expr]] = {}
        self._degrees = np.ones(size, np.intc)
        for row, columns in enumerate(present[live]):
            terms = []
            for column in np.flatnonzero(columns):
                inputs.append(sp.Symbol(f"@coefficient{len(inputs)}"))
                scaled = Product((inputs[-1],), {})
                terms += [scaled.times(each) for each in multiplied_out(monomials[column], states)]
            for term in _numerator(terms, states):
                factors = sorted(
                    states[s] for s, power in term.powers.items() for _ in range(power)
                )
                sums.setdefault((row, tuple(factors)), []).append(term.coefficient)
                self._degrees[row] = max(self._degrees[row], len(factors))
            self.n_paths = math.prod(self._degrees.tolist())
            if self.n_paths > MAX_PATHS or not terms:
                raise _NotPolynomial
        self._rows = np.array([row for row, _ in sums], np.intc)
        self._factors = np.full((len(sums), self._degrees.max()), size, np.intc)
        self._powers = np.zeros((len(sums), size))
        for number, (_, repeated) in enumerate(sums):
            self._factors[number, : len(repeated)] = repeated
            np.add.at(self._powers[number], list(repeated), 1)
        coefficients = [sp.Add(*each, evaluate=False) for each in sums.values()]
        self._coefficients = Evaluator([*inputs, *system.parameter_symbols], coefficients)
        self.work = self.n_paths * ((size + 1) ** 3 + self._factors.size)

    def _balanced(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Rescales states and equations to bring the coefficients near 1, by least squares."""
        size = len(self._degrees)
        present = coefficients != 0
        design = np.concatenate([self._powers, np.eye(size)[self._rows]], axis=1)
        design = design * present[:, :, None]
        logs = np.log(abs(np.where(present, coefficients, 1)))
        normal = design.transpose(0, 2, 1) @ design + _RIDGE * np.eye(2 * size)
        shifts = -np.linalg.solve(normal, design.transpose(0, 2, 1) @ logs[:, :, None])
        balanced = np.sign(coefficients) * np.exp(logs + (design @ shifts)[:, :, 0])
        for row in range(size):
            own = self._rows == row
            balanced[:, own] /= abs(balanced[:, own]).max(
                axis=1, keepdims=True, initial=np.finfo(float).tiny
            )
        return np.ascontiguousarray(balanced), np.exp(shifts[:, :size, 0])

    @np.errstate(all="ignore")
    def roots(self, matrix: Floats, params: Floats) -> Floats:
        """As (cells, paths, states), with NaN for those at infinity."""
        coefficients = self._coefficients(matrix[:, self._present], params)
        balanced, scale = self._balanced(np.nan_to_num(coefficients, posinf=0, neginf=0))
        ends = PathTracker(self._rows, self._factors, self._degrees).roots(balanced)
        points = ends[:, :, :-1] / ends[:, :, -1:]
        finite = abs(points).max(axis=2, keepdims=True) < _AT_INFINITY
        guesses = np.zeros((*points.shape[:2], len(self._live)))
        # Complex ends count too: a path meets a real continuum at a complex point.
        guesses[:, :, self._live] = np.where(finite, points.real * scale[:, None], np.nan)
        return guesses


def polynomial_systems(system: System) -> Callable[[bytes, bytes], Polynomials | None]:
    """Takes the bytes of the masks of `Polynomials`. None if they are not rational and small."""

    @lru_cache(_SYSTEMS_KEPT)
    def built(present: bytes, live: bytes) -> Polynomials | None:
        states = np.frombuffer(live, bool)
        if states.sum() > MAX_STATES:
            return None
        try:
            return Polynomials(system, np.frombuffer(present, bool).reshape(len(live), -1), states)
        except _NotPolynomial:
            return None

    return built
