"""The choice among a cell's equilibria, and the check of that choice."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Floats, Indices, Integers, Mask, RowRecord
from .conditions import RestConditions
from .doubts import Doubt
from .saddles import can_be_invaded, has_real_unstable_root
from .search import FOR_A_MODEL, Effort, find_equilibria
from .singular import Points, settled

_TIE = 1e-9  # between relative distances
_SAME = 1e-6  # relative, between two points
# A guess has ended far away if a state changed by these shares of itself and of its usual size.
_FAR_FROM_ITSELF, _FAR_FROM_USUAL = 0.5, 0.1


@dataclass(frozen=True)
class Choice(RowRecord):
    """One equilibrium for each cell; NaN where there is none."""

    y: Floats
    freedom: Integers
    doubts: Integers
    exhaustive: Mask  # it does not rest on a bounded search
    contested: Mask  # another had an equal claim, but for its distance from the start

    @classmethod
    def of(cls, conditions: RestConditions, points: Points) -> "Choice":
        count = conditions.count
        choice = cls(
            np.full((count, conditions.size), np.nan),
            np.zeros(count, np.intp),
            np.zeros(count, np.intp),
            np.ones(count, bool),
            np.zeros(count, bool),
        )
        choice.y[points.cell], choice.freedom[points.cell] = points.y, points.freedom
        inexact = np.any(conditions.totals.inexact & conditions.live_totals, axis=1)
        choice.doubts[inexact] = Doubt.UNDETERMINED
        return choice

    @property
    def exists(self) -> Mask:
        return np.isfinite(self.y[:, 0])


def count_positive(conditions: RestConditions, cell: Indices, y: Floats) -> Integers:
    return ((y > 0) & conditions.live[cell]).sum(axis=1)


def is_nonnegative(conditions: RestConditions, cell: Indices, y: Floats) -> Mask:
    return np.all((y >= 0) | ~conditions.live[cell], axis=1)


def _best(cell: Indices, running: Mask, score: Floats | Integers, slack: float = 0) -> Mask:
    """Those of each cell's running points that have its highest score."""
    top = np.full(cell.max(initial=0) + 1, -np.inf)
    np.maximum.at(top, cell[running], score[running])
    return running & (score >= top[cell] * (1 + slack))


def _unbeaten(cell: Indices, running: Mask, gaps: Floats) -> Mask:
    """Without those points to which another of their cell is as near in every state, and nearer in
    one. No choice of units could make such a point the nearest."""
    rows, result = np.flatnonzero(running), running.copy()
    rows = rows[np.argsort(cell[rows], kind="stable")]
    for offset in range(1, np.bincount(cell[rows]).max(initial=0)):
        a, b = np.array([rows[:-offset], rows[offset:]])[
            :, cell[rows[:-offset]] == cell[rows[offset:]]
        ]
        a_wins, b_wins = (
            np.any(gaps[x] < gaps[y] * (1 - _TIE), axis=1) for x, y in ((a, b), (b, a))
        )
        result[a[b_wins & ~a_wins]] = result[b[a_wins & ~b_wins]] = False
    return result


def _nearest(
    conditions: RestConditions, points: Points, running: Mask, targets: Floats, saddle: Mask
) -> Indices:
    """For each cell that has one in the running. Where the states disagree on which is nearest, it
    is no saddle if it can be, and nearest in the natural scales. On a tie, it has more positive
    states."""
    cell = points.cell
    weights = conditions.live[cell] / conditions.scales[cell]
    gaps = abs(points.y - targets[cell]) * weights
    running = _best(cell, _unbeaten(cell, running, gaps), 1 - saddle)
    running = _best(cell, running, -np.linalg.norm(gaps, axis=1), _TIE)
    rows = np.flatnonzero(_best(cell, running, count_positive(conditions, cell, points.y)))
    rows = rows[np.lexsort([-(points.y * weights)[rows].sum(axis=1), cell[rows]])]
    return rows[np.unique(cell[rows], return_index=True)[1]]


def choose(
    conditions: RestConditions,
    effort: Effort,
    avoid_saddles: bool = False,
    incumbents: Points | None = None,
) -> Choice:
    """Of a nonnegative model's nonnegative equilibria, those with the most positive states; of
    those, or of all, the nearest to the initial state.

    A cell's incumbent gives way only to one with more positive states.
    """
    found, nonnegative = find_equilibria(conditions, effort), conditions.system.nonnegative
    points = found.points if incumbents is None else found.points.joined(incumbents)
    cell, count = points.cell, conditions.count
    admissible = is_nonnegative(conditions, cell, points.y) | (not nonnegative)
    positives = count_positive(conditions, cell, points.y) * nonnegative
    invadable = can_be_invaded(conditions, points)
    saddle = invadable | has_real_unstable_root(conditions, points)

    running = admissible.copy()
    if incumbents is not None:
        searched, to_beat = slice(len(found.points.cell)), np.full(count, -1)
        to_beat[incumbents.cell] = positives[searched.stop :]
        running[searched] &= (positives > to_beat[cell])[searched]
    if avoid_saddles:
        running = _best(cell, running, 1 - saddle)
    running = _best(cell, running, positives)
    rows = _nearest(conditions, points, running, conditions.cells.initial, saddle)

    choice, own = Choice.of(conditions, points.take(rows)), cell[rows]
    choice.exhaustive[:] = found.complete
    choice.contested[:] = np.bincount(cell[running], minlength=count) > 1
    has_better = np.bincount(cell[admissible & ~saddle], minlength=count)[own] > 0
    stranded = saddle[rows] & ~has_better & nonnegative
    on_boundary = positives[rows] < conditions.live[own].sum(axis=1) * nonnegative
    could_matter = found.unfinished[own]
    if could_matter.any():  # none that was missed is likely to be nearer than the start's own
        beside = conditions.polish(own, conditions.cells.initial[own])
        could_matter &= on_boundary | ~np.isclose(beside, choice.y[own], _SAME, 0).all(axis=1)
    could_matter |= found.skipped_faces[own] & on_boundary
    could_matter |= stranded & ~invadable[rows] & ~found.complete[own]
    choice.doubts[own] |= (
        Doubt.SADDLE * (saddle[rows] & has_better)
        | Doubt.INVADABLE * (stranded & invadable[rows])
        | Doubt.INCOMPLETE * could_matter
    )
    return choice


def from_guess(conditions: RestConditions, guess: Floats) -> Choice:
    """Where Newton's method leads from `guess`; failing that, the nearest equilibrium."""
    cells = np.arange(conditions.count)
    guesses = conditions.started(cells, guess)
    points = settled(conditions, cells, conditions.polish(cells, guesses), slide=False)
    if len(points.cell) < len(cells):
        found = find_equilibria(conditions, FOR_A_MODEL._replace(negative_too=True)).points
        running = ~np.isin(found.cell, points.cell)
        rows = _nearest(conditions, found, running, guesses, np.zeros_like(running))
        points = points.joined(found.take(rows))
    choice = Choice.of(conditions, points)
    change, size = abs(choice.y - guesses), np.maximum(abs(choice.y), abs(guesses))
    usual = np.maximum(abs(conditions.cells.initial), conditions.scales)
    # Between two values of one sign, the ratio tells all.
    notable = (change > _FAR_FROM_USUAL * usual) | (choice.y * guesses > 0)
    far = np.any((change > _FAR_FROM_ITSELF * size) & notable, axis=1)
    choice.doubts[far] |= Doubt.FAR_FROM_GUESS
    return choice
