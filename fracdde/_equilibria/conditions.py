"""What an equilibrium must satisfy, for many cells at once. No cell depends on another."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Mask, alike_rows
from .._kernels.rest import TOLERANCE, RestSolver
from .._modeling.system import Cells, System
from .scales import NaturalScales
from .terms import CANCELLED, RestTerms
from .totals import candidate_equations, conserved_totals, no_totals

_WORK_PER_CALL = 3e6  # points times the cost of a step; a moment, so that Ctrl-C is seen
_ENTRIES_AT_ONCE = 2**21


class _Pattern(NamedTuple):
    live: Mask
    candidates: Mask


class _Patterns:
    """What follows from which coefficients are zero."""

    def __init__(self, system: System) -> None:
        self._terms = system.derived(RestTerms)
        self._known: dict[bytes, _Pattern] = {}

    def __call__(self, present: Mask) -> _Pattern:
        key, terms = present.tobytes(), self._terms
        if key not in self._known:
            parts, entries = np.split(present, [len(terms.parts)])
            self._known[key] = _Pattern(
                terms.live_states(parts), candidate_equations(terms, entries)
            )
        return self._known[key]


class Linearisation(NamedTuple):
    """By point. The rows of the states that are left out are included."""

    values: Floats
    sizes: Floats  # of each row: its terms, and their change as the states double
    weights: Floats  # the same, with each zero state at its scale
    slopes: Floats
    parts: Floats  # what was added up in each slope, without signs


def cells_at_once(system: System) -> int:
    terms = system.derived(RestTerms)
    return min(max(_ENTRIES_AT_ONCE // (terms.size * len(terms.monomials)), 1), system.rows_at_once)


class RestConditions:
    """Each equation is at rest, or its place is taken by a conserved total.

    A state that is not `live` is left out, and keeps its initial value until `reported`. In the
    methods, point k belongs to the cell `cell[k]`. One thread may use an instance at a time.
    """

    def __init__(self, system: System, cells: Cells, scales: Floats | None = None) -> None:
        self.system, self.cells = system, cells
        self.terms = terms = system.derived(RestTerms)
        self.count, self.size = cells.initial.shape
        part_values = terms.part_values(cells.params)
        self.coefficients = terms.coefficients(part_values)
        self.live = np.empty(cells.initial.shape, bool)
        present = np.concatenate([part_values, self.coefficients], axis=1) != 0
        found = []
        for rows in alike_rows(present):
            pattern = system.derived(_Patterns)(present[rows[0]])
            self.live[rows] = pattern.live
            if pattern.candidates.any():
                values = part_values[rows], self.coefficients[rows]
                found.append((rows, conserved_totals(system, cells.take(rows), *values, *pattern)))
        room = max((totals.replaced.shape[1] for _, totals in found), default=0)
        self.totals = no_totals(self.count, room, len(terms.monomials))
        for rows, totals in found:
            for whole, part in zip(self.totals, totals, strict=True):
                whole[rows, : part.shape[1]] = part
        if scales is None:
            scales = system.derived(NaturalScales)(self.matrix(), cells)
        self.scales = np.broadcast_to(scales, cells.initial.shape)
        self.step_cost = (
            len(terms.program.tape.code)
            + len(terms.entry_equation)
            + self.size**2 * (2 + self.size / 20)
        )

    @cached_property
    def _solver(self) -> RestSolver:
        totals = self.totals
        return RestSolver(
            self.terms.program,
            self.cells.params,
            self.coefficients,
            totals.coefficients,
            totals.replaced + 1,
            self.live,
            self.scales.copy(),
        )

    @cached_property
    def live_totals(self) -> Mask:
        """By cell and total: those that are conditions, and do not just fix an unread state."""
        replaced = self.totals.replaced
        return (replaced >= 0) & np.take_along_axis(self.live, replaced, axis=1)

    @cached_property
    def is_total(self) -> Mask:
        """By cell and row: whether a total has taken its place."""
        return np.any(self.totals.replaced[:, :, None] == np.arange(self.size), axis=1)

    def matrix(self) -> Floats:
        """The coefficients, as (cells, conditions, monomials); zero for an unread state."""
        matrix = np.zeros((self.count, self.size, len(self.terms.monomials)))
        matrix[:, self.terms.entry_equation, self.terms.entry_monomial] = self.coefficients
        cell, slot = np.nonzero(self.totals.replaced >= 0)
        matrix[cell, self.totals.replaced[cell, slot]] = self.totals.coefficients[cell, slot]
        matrix[~self.live] = 0
        return matrix

    def _pieces(self, count: int, steps: int) -> list[slice]:
        length = max(int(_WORK_PER_CALL * 100 / (steps * self.step_cost)), 1)
        return [slice(first, first + length) for first in range(0, max(count, 1), length)]

    def started(self, cell: Indices, y: Floats) -> Floats:
        """With the states that are left out at their initial values."""
        return np.where(self.live[cell], y, self.cells.initial[cell])

    def _checked(self, cell: Indices, y: Floats) -> Floats:
        y[self.terms.on_pole(y, self.cells.params[cell])] = np.nan
        return y + 0.0  # no negative zeros

    def polish(
        self, cell: Indices, guesses: Floats, logarithmic: bool = False, held: Mask | None = None
    ) -> Floats:
        """Newton's method; NaN where it reaches no equilibrium. It leaves `held` states alone."""
        guesses = self.started(cell, guesses)
        found = [
            self._solver.polish(
                cell[rows], guesses[rows], logarithmic, None if held is None else held[rows]
            )
            for rows in self._pieces(len(cell), 30)
        ]
        return self._checked(cell, np.concatenate(found))

    def flow(
        self, cell: Indices, starts: Floats, most_change: float, positive: bool, attempts: int
    ) -> Floats:
        """Where the model goes at order 1 and without its delays."""
        starts = self.started(cell, starts)
        ends = [
            self._solver.flow(cell[rows], starts[rows], most_change, positive, attempts)
            for rows in self._pieces(len(cell), attempts)
        ]
        return np.concatenate(ends)

    def scan(self, cell: Indices, y: Floats, along: Indices, positive: bool, room: int) -> Floats:
        """`room` rows for each point: the equilibria met along one of its states, or NaN."""
        y = self.started(cell, y)
        found = [
            self._solver.scan(cell[rows], y[rows], along[rows], positive, room)
            for rows in self._pieces(len(cell), 500)
        ]
        return self._checked(cell.repeat(room), np.concatenate(found).reshape(-1, self.size))

    def linearise(self, cell: Indices, y: Floats, with_totals: bool = True) -> Linearisation:
        return Linearisation(*self._solver.linearise(cell, y, with_totals))

    def slopes(self, cell: Indices, y: Floats, with_totals: bool = True) -> Floats:
        """Of the live states, with the rows and columns of -1 for the others."""
        live = self.live[cell]
        slopes = self.linearise(cell, y, with_totals).slopes
        return np.where(live[:, :, None] & live[:, None], slopes, -np.eye(self.size))

    def at_rest(self, cell: Indices, y: Floats, with_totals: bool = True) -> Mask:
        """By point and row."""
        rows = self.linearise(cell, y, with_totals)
        return abs(rows.values) <= TOLERANCE * rows.sizes

    def hold(self, cell: Indices, y: Floats) -> Mask:
        return np.all(self.at_rest(cell, y) | ~self.live[cell], axis=1)

    def reported(self, cell: Indices, y: Floats) -> Floats:
        """An unread state is NaN if it keeps changing, and else what a total makes it, if any."""
        live = self.live[cell]
        if live.all():
            return y
        y = self.started(cell, y)
        rows = self.linearise(cell, y)
        point, slot = np.nonzero((self.totals.replaced >= 0)[cell] & ~self.live_totals[cell])
        state = self.totals.replaced[cell[point], slot]
        fixed = self.totals.coefficients[cell[point], slot, state] != 0
        point, state = point[fixed], state[fixed]
        values = y[point, state] + rows.values[point, state]
        y[point, state] = np.where(abs(values) > CANCELLED * rows.sizes[point, state], values, 0)
        return np.where(live | self.at_rest(cell, y, with_totals=False), y, np.nan)
