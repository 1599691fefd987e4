"""Finds the equilibria of many cells at once.

A small rational model is solved completely, by homotopy. Any other is searched in three ways that
fail in different places: Newton's method in logarithms on each invariant face, the flow of the
model itself, and scans along each state from every equilibrium found. All of them start from the
states' natural scales, so neither the units nor the history matters.
"""

import math
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Mask, alike_rows, irregular_sequence
from .._kernels.rest import first_alike
from .conditions import RestConditions
from .faces import invariant_faces
from .polynomials import polynomial_systems
from .saddles import can_be_invaded
from .singular import Points, settled

_SAME_POINT = 1e-7  # relative
_SAME_MULTIPLE_ROOT = 2e-2  # if the point halfway is at rest too
# What a cell may cost, in steps times the cost of one:
_NEWTON_WORK, _SCAN_WORK, _FLOW_WORK = 1e8, 2e8, 1e8
_STEPS_PER_START, _STEPS_PER_SCAN = 40, 500
_MOST_STARTS, _FEWEST_STARTS, _CHECKING_STARTS = 32, 3, 3  # on each face
_MOST_SCANS, _FEWEST_SCANS = 400, 2
_SPREADS = (1.5, 4, 10, 20)  # of the starts around the natural scales, in e-folds
_SHIFTS = (0, 4, -4, 10, -10)  # the first starts move all states together
_ROUNDS = 4  # of scanning from what the last round found
_ROOM = 12  # equilibria along one scan
_FLOW_CHANGE, _FLOW_ATTEMPTS, _FEWEST_ATTEMPTS = 1.0, 600, 100
_INVASIONS = 8  # followed in a round
_INOCULUM = 1e-2  # of its scale, for an invader


class Effort(NamedTuple):
    homotopy_work: float  # the most that is spent on a complete solution
    negative_too: bool  # even in a nonnegative model


FOR_A_CELL = Effort(2e4, False)  # some milliseconds
FOR_A_MODEL = Effort(3e5, False)
FOR_A_LIST = Effort(math.inf, True)


class Findings(NamedTuple):
    points: Points
    complete: Mask  # by cell: these are all the isolated equilibria
    unfinished: Mask  # it was still meeting new ones when its effort was spent
    skipped_faces: Mask


def find_equilibria(conditions: RestConditions, effort: Effort) -> Findings:
    return _Search(conditions, effort).run()


def _ranks(cell: Indices) -> Indices:
    """Each row's position among those of its cell."""
    return np.arange(len(cell)) - cell.searchsorted(cell)


class _Search:
    def __init__(self, conditions: RestConditions, effort: Effort) -> None:
        self.conditions, self.effort = conditions, effort
        self.positive = conditions.system.nonnegative and not effort.negative_too
        self.cells = np.arange(conditions.count)
        self.known = Points(
            self.cells[:0], conditions.scales[:0], self.cells[:0], np.zeros(0, bool)
        )
        self.skipped_faces = np.zeros(conditions.count, bool)

    def run(self) -> Findings:
        complete = self._solve_polynomials()
        # Paths can be lost where scales differ widely, so a few other starts check them.
        missed = self._start_on_faces(self.cells[complete], _CHECKING_STARTS)
        complete[missed.cell[~missed.singular]] = False
        unfinished = np.zeros_like(complete)
        if (cells := self.cells[~complete]).size:
            self._start_on_faces(cells, _MOST_STARTS)
            for starts in (self.conditions.cells.initial, self.conditions.scales):
                self._absorb(cells, self.conditions.polish(cells, starts[cells]))
                self._follow_flow(cells, starts[cells])
            unfinished = self._explore(cells)
        return Findings(self.known, complete, unfinished, self.skipped_faces & ~complete)

    def _novel(self, points: Points) -> Points:
        both = self.known.joined(points)
        order = np.argsort(both.cell, kind="stable")
        both = both.take(order)
        first = first_alike(both.cell, both.y, _SAME_POINT) == np.arange(len(order))
        if (rough := np.flatnonzero(first & both.singular)).size:
            cell, y = both.cell[rough], both.y[rough]
            other = first_alike(cell, y, _SAME_MULTIPLE_ROOT)
            same = self.conditions.hold(cell, (y + y[other]) / 2)
            first[rough] = (other == np.arange(len(rough))) | ~same
        return both.take(first & (order >= len(self.known.cell)))

    def _absorb(self, cell: Indices, y: Floats) -> Points:
        """Adds the polished points that are new, and returns them."""
        blank = np.zeros(len(cell), np.intp)
        fresh = self._novel(Points(cell, y, blank, blank != 0).take(np.isfinite(y[:, 0])))
        if fresh.cell.size:
            fresh = self._novel(settled(self.conditions, fresh.cell, fresh.y, slide=True))
            both = self.known.joined(fresh)
            self.known = both.take(np.argsort(both.cell, kind="stable"))
        return fresh

    def _solve_polynomials(self) -> Mask:
        conditions, matrix = self.conditions, self.conditions.matrix()
        solved = np.zeros(conditions.count, bool)
        present = (matrix != 0).reshape(conditions.count, -1)
        built = conditions.system.derived(polynomial_systems)
        for cells in alike_rows(np.concatenate([present, conditions.live], axis=1)):
            polynomials = built(present[cells[0]].tobytes(), conditions.live[cells[0]].tobytes())
            if polynomials and polynomials.work <= self.effort.homotopy_work:
                guesses = polynomials.roots(matrix[cells], conditions.cells.params[cells])
                cell = cells.repeat(polynomials.n_paths)
                self._absorb(cell, conditions.polish(cell, guesses.reshape(len(cell), -1)))
                solved[cells] = True
        return solved

    def _start_on_faces(self, cells: Indices, most: int) -> Points:
        conditions, size = self.conditions, self.conditions.size
        fresh, present = self.known.take(slice(0)), conditions.coefficients[cells] != 0
        for rows in alike_rows(present):
            faces = conditions.system.derived(invariant_faces)(present[rows[0]].tobytes())
            affordable = _NEWTON_WORK / (_STEPS_PER_START * conditions.step_cost)
            kept = faces.present[: max(int(affordable), _MOST_STARTS // 2)]
            self.skipped_faces[cells[rows]] = not faces.are_all or len(kept) < len(faces.present)
            count = min(max(int(affordable / len(kept)), _FEWEST_STARTS), most)
            factors = (kept[:, None] * _start_factors(count, size, False)).reshape(-1, size)
            if not self.positive and most > _CHECKING_STARTS:
                signed = _start_factors(min(max(int(affordable), count), 6 * most), size, True)
                factors = np.concatenate([factors, signed, np.zeros((1, size))])
            cell = cells[rows].repeat(len(factors))
            starts = (conditions.scales[cells[rows], None] * factors).reshape(-1, size)
            found = conditions.polish(cell, starts, logarithmic=True)
            plain = np.isnan(found[:, 0]) | (not self.positive)
            found = np.concatenate([found, conditions.polish(cell[plain], starts[plain])])
            fresh = fresh.joined(self._absorb(np.concatenate([cell, cell[plain]]), found))
        return fresh

    def _follow_flow(self, cell: Indices, starts: Floats) -> Points:
        conditions = self.conditions
        affordable = int(_FLOW_WORK / (_INVASIONS * conditions.step_cost))
        attempts = min(max(affordable, _FEWEST_ATTEMPTS), _FLOW_ATTEMPTS)
        nonnegative = conditions.system.nonnegative
        ends = conditions.flow(cell, starts, _FLOW_CHANGE, nonnegative, attempts)
        found = [conditions.polish(cell, ends, logarithmic) for logarithmic in (False, True)]
        return self._absorb(np.tile(cell, 2), np.concatenate(found))

    def _explore(self, cells: Indices) -> Mask:
        """Scans and invades from each equilibrium. True where that was still finding more."""
        conditions, size = self.conditions, self.conditions.size
        affordable = int(_SCAN_WORK / (_STEPS_PER_SCAN * conditions.step_cost))
        scans_left = np.full(conditions.count, min(max(affordable, _FEWEST_SCANS), _MOST_SCANS))
        blank = np.zeros(len(cells), np.intp)
        centres = Points(cells, conditions.scales[cells], blank, blank != 0)
        fresh = self.known.take(np.isin(self.known.cell, cells)).joined(centres)
        unfinished = np.zeros(conditions.count, bool)
        for round_number in range(_ROUNDS + 1):
            fresh = fresh.take(
                (fresh.freedom == 0) & (np.all(fresh.y >= 0, axis=1) | (not self.positive))
            )
            fresh = fresh.take(np.lexsort([-(fresh.y > 0).sum(axis=1), fresh.cell]))
            if round_number == _ROUNDS or not fresh.cell.size:
                break
            # Every point gets its first state before any gets its second.
            point, along = np.nonzero(conditions.live[fresh.cell])
            turn = (along + _ranks(fresh.cell)[point]) % size
            order = np.lexsort([turn, fresh.cell[point]])
            point, along = point[order], along[order]
            taken = _ranks(fresh.cell[point]) < scans_left[fresh.cell[point]]
            if round_number:
                unfinished[fresh.cell[point[~taken]]] = True
            point, along, cell = point[taken], along[taken], fresh.cell[point[taken]]
            scans_left -= np.bincount(cell, minlength=conditions.count)
            found = conditions.scan(cell, fresh.y[point], along, self.positive, _ROOM)
            unfinished[cell[np.isfinite(found[_ROOM - 1 :: _ROOM, 0])]] = True
            fresh = self._absorb(cell.repeat(_ROOM), found).joined(self._invade(fresh))
        unfinished[fresh.cell] = True
        return unfinished

    def _invade(self, points: Points) -> Points:
        points = points.take(can_be_invaded(self.conditions, points))
        points = points.take(_ranks(points.cell) < _INVASIONS)
        inoculum = _INOCULUM * self.conditions.scales[points.cell]
        return self._follow_flow(points.cell, np.where(points.y == 0, inoculum, points.y))


def _start_factors(count: int, size: int, signed: bool) -> Floats:
    spread = irregular_sequence(count, 2 * size)
    logs = (2 * spread[:, :size] - 1) * np.resize(_SPREADS, (count, 1))
    if signed:
        return np.exp(logs / 2) * np.where(spread[:, size:] < 0.5, -1, 1)
    logs[: len(_SHIFTS)] = np.array(_SHIFTS)[:count, None]
    return np.exp(logs)
