"""What the equations conserve.

Let the sum of w_i f_i vanish wherever delayed values equal current ones. In the Laplace domain,

    sum of w_i s^order_i (Y_i - y_i(0) / s) = the transform of the differences between delays.

As s goes to 0, only the states of the lowest order count on the left. On the right, a term
g(y(t - tau)) adds its integral over the history, less tau g at rest, if that order is 1. Below
order 1 it adds nothing. This total takes the place of the equation that w makes redundant.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Mask
from .._compiler.algebra import Keys, terms_in
from .._compiler.expressions import (
    TIME,
    ZERO,
    Expr,
    add,
    node,
    substituted,
    symbol,
    symbols_in,
    walk,
)
from .._compiler.tape import Evaluator
from .._modeling.system import Cells, System
from .terms import CANCELLED, RestTerms

_SHAPE_DIGITS = 10  # to which differences between delays must agree
_PANELS, _NODES = 16, 8  # of the Gauss rule over a history that varies


class Totals(NamedTuple):
    """By cell and total. Each is minus (the total less its start), in terms of the monomials."""

    coefficients: Floats
    replaced: Indices  # the redundant equation; -1 where a cell has fewer totals
    in_transit: Mask  # it holds an integral over a delay
    inexact: Mask  # the history alone does not fix that integral


def candidate_equations(terms: RestTerms, present: Mask) -> Mask:
    """Those that could be in a total: none has a monomial that no other could cancel."""
    remaining = np.ones(terms.size, bool)
    while True:
        entries = present & remaining[terms.entry_equation]
        counts = np.bincount(terms.entry_monomial[entries], minlength=len(terms.monomials))
        alone = entries & (counts[terms.entry_monomial] == 1)
        if not alone.any():
            return remaining
        remaining[terms.entry_equation[alone]] = False


@np.errstate(all="ignore")
def _dependencies(matrix: Floats) -> tuple[Floats, Mask]:
    """For each cell and row: weights that cancel it against earlier rows, and whether they do."""
    count, size, width = matrix.shape
    work = np.concatenate([matrix, np.broadcast_to(np.eye(size), (count, size, size))], axis=2)
    parts, cell = abs(work), np.arange(count)
    largest = parts[:, :, :width].max(axis=1)
    for row in range(size - 1):
        own = work[:, row]
        column = np.where(own[:, :width] != 0, abs(own[:, :width]) / largest, -1).argmax(axis=1)
        pivot = own[cell, column][:, None]
        factors = np.where(pivot != 0, work[cell, row + 1 :, column] / pivot, 0)[:, :, None]
        later = work[:, row + 1 :]
        later -= factors * own[:, None]
        parts[:, row + 1 :] += abs(factors) * parts[:, row, None]
        later[abs(later) <= CANCELLED * parts[:, row + 1 :]] = 0
    return work[:, :, width:], ~np.any(work[:, :, :width], axis=2)


def conserved_totals(
    system: System,
    cells: Cells,
    part_values: Floats,
    coefficients: Floats,
    live: Mask,
    candidates: Mask,
) -> Totals:
    """For cells that share their `live` states and `candidates`."""
    terms, count = system.derived(RestTerms), len(coefficients)
    equations = np.flatnonzero(candidates)
    entries = np.flatnonzero(candidates[terms.entry_equation])
    monomials, columns = np.unique(terms.entry_monomial[entries], return_inverse=True)
    matrix = np.zeros((count, len(equations), len(monomials)))
    matrix[:, equations.searchsorted(terms.entry_equation[entries]), columns] = coefficients[
        :, entries
    ]
    # By falling order, so that the redundant equation has its total's lowest; the unread last.
    ranks = np.argsort(2 * ~live[equations] - cells.orders[:, equations], axis=1, kind="stable")
    found, dependent = _dependencies(np.take_along_axis(matrix, ranks[:, :, None], axis=1))
    cell, row = np.nonzero(dependent)
    weights = np.zeros((len(cell), terms.size))
    np.put_along_axis(weights, equations[ranks[cell]], found[cell, row], axis=1)

    orders = cells.orders[cell]
    lowest = np.where(weights != 0, orders, 1).min(axis=1, keepdims=True)
    counted = np.where(orders == lowest, weights, 0)
    total = np.zeros((len(cell), len(terms.monomials)))
    total[:, : terms.size] = -counted
    total[:, terms.size] = (counted * cells.initial[cell]).sum(axis=1)
    sizes = abs(total)
    sizes[:, terms.size] = abs(counted * cells.initial[cell]).sum(axis=1)
    in_transit, inexact = np.zeros((2, len(cell)), bool)
    if system.terms and (whole := np.flatnonzero(lowest == 1)).size:
        shares = weights[whole][:, terms.part_equation] * part_values[cell[whole]]
        added, in_transit[whole], inexact[whole] = system.derived(_DelayIntegrals)(
            shares, cells.params[cell[whole]]
        )
        total[whole] += added
    total[abs(total) <= CANCELLED * sizes] = 0

    slot = dependent.cumsum(axis=1)[cell, row] - 1
    totals = no_totals(count, int(slot.max(initial=-1)) + 1, len(terms.monomials))
    totals.coefficients[cell, slot], totals.inexact[cell, slot] = total, inexact
    totals.in_transit[cell, slot] = in_transit
    totals.replaced[cell, slot] = equations[ranks[cell, row]]
    return totals


def no_totals(count: int, room: int, n_monomials: int) -> Totals:
    shape = (count, room)
    return Totals(
        np.zeros((*shape, n_monomials)),
        np.full(shape, -1),
        np.zeros(shape, bool),
        np.zeros(shape, bool),
    )


def _offset(state: int, key: Expr) -> Expr:
    """Stands for a state at a time that is given by its key, up to rounding."""
    terms = frozenset((term, f"{size:.{_SHAPE_DIGITS}g}") for term, size in terms_in(key).items())
    return node("offset", data=(state, terms))


class _DelayIntegrals:
    """What the terms that are in transit add to a total at order 1.

    A part's shift is its shortest delay. Parts of one shape differ by their shifts alone, and
    their weighted sum must vanish for the integral to depend on nothing but the history.
    """

    def __init__(self, system: System) -> None:
        terms = system.derived(RestTerms)
        self._size, self._n_monomials = terms.size, len(terms.monomials)
        self._monomial = terms.part_monomial
        keys = Keys()
        written = {keys(part.delayed): number for number, part in enumerate(terms.parts)}
        self._written = np.array([written[keys(part.delayed)] for part in terms.parts])
        state_of = {each: k for k, each in enumerate(system.state_symbols)}
        state_of |= {term.symbol: term.state for term in system.terms}
        delay_of = {term.symbol: system.delays[term.delay] for term in system.terms}
        varying = {term.symbol for term in system.terms if system.varying_delays[term.delay]}
        share = symbol("@share")
        shapes: dict[Expr, int] = {}
        shifts, integrands, shape_of = [], [], []
        for part in terms.parts:
            delays = {v: delay_of.get(v, ZERO) for v in walk([part.delayed]) if v in state_of}
            shift, integrand, shape = ZERO, ZERO, part.delayed
            if delays and varying.isdisjoint(delays):
                distinct = list(dict.fromkeys(delays.values()))
                mean = add(*distinct) / len(distinct)
                offsets = {v: _offset(state_of[v], keys(d - mean)) for v, d in delays.items()}
                (shape,) = substituted([part.delayed], offsets)
                if ZERO not in distinct:
                    shift = reduce(partial(node, "min"), distinct)
                    past = {
                        v: substituted([system.history[state_of[v]]], {TIME: share * shift - d})[0]
                        for v, d in delays.items()
                    }
                    integrand = shift * substituted([part.delayed], past)[0]
            shifts.append(shift)
            integrands.append(integrand)
            shape_of.append(shapes.setdefault(keys(shape), len(shapes)))
        self._shape, self._n_shapes = np.array(shape_of), len(shapes)
        self._shifts = Evaluator(system.parameter_symbols, shifts)
        self._integrands = Evaluator([share, *system.parameter_symbols], integrands)
        self._nodes, self._weights = np.array([0.5]), np.ones(1)
        if share in symbols_in(*integrands):
            nodes, weights = np.polynomial.legendre.leggauss(_NODES)
            self._nodes = np.add.outer(np.arange(_PANELS), (nodes + 1) / 2).ravel() / _PANELS
            self._weights = np.tile(weights / (2 * _PANELS), _PANELS)

    @np.errstate(all="ignore")
    def __call__(self, shares: Floats, params: Floats) -> tuple[Floats, Mask, Mask]:
        """The first, third and fourth fields of `Totals`, from each part's weighted coefficient."""

        def summed(values: Floats, groups: Indices, count: int) -> Floats:
            sums, sizes = np.zeros((2, len(values), count))
            np.add.at(sums.T, groups, values.T)
            np.add.at(sizes.T, groups, abs(values).T)
            return np.where(abs(sums) <= CANCELLED * sizes, 0, sums)

        integrals = sum(
            weight * self._integrands(np.full((len(params), 1), node), params)
            for node, weight in zip(self._nodes, self._weights, strict=True)
        )
        added = -summed(shares * self._shifts(params), self._monomial, self._n_monomials)
        in_history = np.where(shares != 0, shares * integrals, 0)
        added[:, self._size] += summed(in_history, np.zeros_like(self._shape), 1)[:, 0]
        in_transit = np.any(summed(shares, self._written, len(self._written)), axis=1)
        return added, in_transit, np.any(summed(shares, self._shape, self._n_shapes), axis=1)
