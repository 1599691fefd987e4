"""The equilibrium of each cell of a map: the model's own, followed there in a straight line."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Floats, Indices, Mask, Rows, raised
from .._continuation.problem import Solutions, started
from .._continuation.stepping import StepRule, steps
from .._modeling.model import Model, view_of
from .._modeling.view import ModelView
from .choice import Choice, choose, from_guess, is_nonnegative
from .conditions import RestConditions
from .doubts import Doubt
from .rest_problem import STATE_FLOOR, RestProblem
from .saddles import can_be_invaded, has_real_unstable_root
from .search import FOR_A_CELL, FOR_A_MODEL
from .singular import Points, settled

# Only a path's end must be exact, and the kernel polishes that.
_PATH_RULE = StepRule(first=0.5, longest=1, turn=0.5, tolerance=3e-3, fork_step=0.02)
_MET = 8  # steps past a fork
_STATIONS = 16  # along the line, where it matters at which point the equilibrium changed

Columns = Mapping[str, Floats]


def rows_of(columns: Columns, rows: Rows) -> dict[str, Floats]:
    return {name: values[rows] for name, values in columns.items()}


@np.errstate(all="ignore")
def _between(origins: Columns, ends: Columns, share: Floats | float) -> dict[str, Floats]:
    """Geometric where both ends have one sign, since a rate may span decades."""
    points = {}
    for name, end in ends.items():
        origin = origins[name]
        geometric, linear = origin * raised(end / origin, share), origin + share * (end - origin)
        points[name] = np.where(share == 1, end, np.where(origin * end > 0, geometric, linear))
    return points


class _Lines(RestProblem):
    """Each path has its own line, on which the last unknown is the share of the way."""

    below_zero = STATE_FLOOR * _PATH_RULE.tolerance**2

    def __init__(
        self, view: ModelView, origins: Columns, ends: Columns, scales: Floats, nonnegative: bool
    ) -> None:
        super().__init__(view, list(ends), np.array([[0.0, 1]]), scales, nonnegative)
        self._origins, self._ends = origins, ends

    def columns(self, paths: Indices, x: Floats) -> dict[str, Floats]:
        return _between(rows_of(self._origins, paths), rows_of(self._ends, paths), x[:, 0])

    @np.errstate(all="ignore")
    def chained(self, paths: Indices, columns: Columns, slopes: Floats) -> Floats:
        origin, end, here = (
            np.column_stack([*each.values()]) for each in (self._origins, self._ends, columns)
        )
        origin, end = origin[paths], end[paths]
        rates = np.where(origin * end > 0, here * np.log(end / origin), end - origin)
        moving = rates[:, None] != 0
        return np.where(moving, slopes * rates[:, None], 0).sum(axis=2, keepdims=True)

    @cached_property
    def _totals_differ(self) -> Mask:
        both = {name: np.append(self._origins[name], end) for name, end in self._ends.items()}
        origin, end = np.split(self.conditions(both).totals.coefficients, 2)
        return np.any(origin != end, axis=(1, 2))

    def may_move_totals(self, paths: Indices) -> Mask:
        return self._totals_differ[paths]

    def parameter_units(self, x: Floats) -> Floats:
        return np.ones_like(x)

    def margins(self, u: Floats, tangent: Floats) -> Floats:
        return np.column_stack([super().margins(u, tangent), tangent[:, -1]])


class Arrivals(NamedTuple):
    conditions: RestConditions  # at the ends
    points: Points  # of the equilibria that got there
    turned_negative: Mask  # by path
    forked: Mask  # it passed a point where branches cross
    last: Solutions  # where each path stopped, with the share of the way last

    @property
    def bifurcated(self) -> Mask:
        """It passed a fork or a fold."""
        return self.forked | (self.last.tangent[:, -1] < 0)


class EquilibriumTracker:
    """A cell's equilibrium depends on the model and on that cell's parameters alone.

    It changes only where the followed one ends or turns negative, or where one with more positive
    states appears. With a guess, the last is no reason.
    """

    def __init__(self, view: ModelView, guess: Floats | None) -> None:
        self.view, self._guess = view, guess
        home = RestConditions(view.system, view.cell)
        self.home = choose(home, FOR_A_MODEL) if guess is None else from_guess(home, guess)
        self._scales, self._home_conditions = home.scales, _fingerprints(home)
        self.left_out = tuple(itertools.compress(view.system.states, ~home.live[0]))
        nonnegative = is_nonnegative(home, np.zeros(1, np.intp), self.home.y)[0]
        self.stays_nonnegative = view.system.nonnegative and bool(nonnegative or guess is None)

    def conditions(self, columns: Columns, own_scales: bool = False) -> RestConditions:
        scales = None if own_scales or not self.home.exists[0] else self._scales
        return RestConditions(self.view.system, self.view.cells(columns), scales)

    def at(self, columns: Columns, conditions: RestConditions) -> Choice:
        """`conditions` are those of `columns`."""
        choice = self.home.take(np.zeros(conditions.count, np.intp))
        away = np.flatnonzero(~self._is_home(conditions))
        if not away.size:
            return choice
        ends = rows_of(columns, away)
        if not self.home.exists[0]:
            there = self.conditions(ends)
            found = (
                choose(there, FOR_A_CELL, avoid_saddles=True)
                if self._guess is None
                else from_guess(there, self._guess)
            )
        else:
            origins = {name: np.full(len(away), self.view.params[name]) for name in ends}
            found = self._advanced(choice.take(away), origins, ends)
            if (rows := np.flatnonzero(found.contested)).size:
                found.put(rows, self._by_stations(rows_of(origins, rows), rows_of(ends, rows)))
        choice.put(away, found)
        return choice

    def _is_home(self, conditions: RestConditions) -> Mask:
        own, home = _fingerprints(conditions), self._home_conditions
        width = min(own.shape[1], home.shape[1])
        same = np.all(own[:, :width] == home[:, :width], axis=1)
        return same & ~np.any(own[:, width:], axis=1) & ~np.any(home[:, width:])

    def carried(self, y: Floats, origins: Columns, ends: Columns) -> Arrivals:
        """Follows each of the equilibria `y` from its origin to its end."""
        origins = {name: origins[name] for name in ends}
        lines = _Lines(self.view, origins, ends, self._scales[0], self.stays_nonnegative)
        conditions, cells = self.conditions(ends), np.arange(len(y))
        u = np.column_stack([conditions.started(cells, y), np.zeros(len(y))])
        onwards = np.broadcast_to(np.eye(u.shape[1])[-1], u.shape)
        stop, forked = started(lines, cells, lines.nudged(cells, u), onwards), cells < 0
        for step in steps(lines, stop.take(cells), _PATH_RULE, np.empty_like(cells)):
            stop.put(step.paths, step.reached)
            forked[step.paths] |= step.forked
        last, reached = stop.u[:, :-1].copy(), lines.reaches(stop.u[:, -1], 1)
        last[reached] = conditions.polish(cells[reached], last[reached])
        reached &= np.isfinite(last[:, 0])
        negative = np.any((last < 0) & conditions.live, axis=1) & self.stays_nonnegative
        cells = cells[reached & ~negative]
        points = settled(conditions, cells, last[cells], slide=self._guess is None)
        return Arrivals(conditions, points, negative, forked, stop)

    def meet(self, last: Solutions, origins: Columns, ends: Columns, y: Floats) -> Mask:
        """Whether the equilibria `y` of the ends come to where paths from the origins stopped."""
        conditions, *_, back = self.carried(y, ends, _between(origins, ends, last.u[:, -1]))
        gaps = ((back.u - last.u) / last.units)[:, :-1] * conditions.live
        return abs(gaps).max(axis=1) < _MET * _PATH_RULE.fork_step

    def _advanced(self, before: Choice, origins: Columns, ends: Columns) -> Choice:
        conditions, points, *_ = self.carried(before.y, origins, ends)
        choice = Choice.of(conditions, points)
        # What was in doubt about the choice still is, if the equilibrium is still a saddle.
        saddle = can_be_invaded(conditions, points) | has_real_unstable_root(conditions, points)
        kept = np.where(saddle, ~Doubt.INVADABLE, ~(Doubt.SADDLE | Doubt.INVADABLE))
        choice.doubts[points.cell] |= before.doubts[points.cell] & kept & ~Doubt.UNDETERMINED
        choice.exhaustive[:] = before.exhaustive
        open_to_change = ~choice.exists
        if self._guess is None and self.view.system.nonnegative:
            open_to_change |= np.any((choice.y == 0) & conditions.live, axis=1)
        if (rows := np.flatnonzero(open_to_change)).size:
            incumbents = points.take(open_to_change[points.cell])
            incumbents = replace(incumbents, cell=rows.searchsorted(incumbents.cell))
            there = self.conditions(rows_of(ends, rows), own_scales=True)
            choice.put(rows, choose(there, FOR_A_CELL, True, incumbents))
        return choice

    def _by_stations(self, origins: Columns, ends: Columns) -> Choice:
        """Several could take over. The one that did so first is kept, so that a map cannot flip
        between them according to which is nearer the history."""
        choice, behind = self.home.take(np.zeros(len(next(iter(ends.values()))), np.intp)), origins
        for station in range(1, _STATIONS + 1):
            ahead = _between(origins, ends, station / _STATIONS)
            choice, behind = self._advanced(choice, behind, ahead), ahead
        return choice


def _fingerprints(conditions: RestConditions) -> Floats:
    """Rows that are equal, up to trailing zeros, for cells with the same conditions and start."""
    system, cells = conditions.system, conditions.cells
    used = [symbol in system.rhs_symbols for symbol in system.parameter_symbols]
    totals = conditions.totals.coefficients * conditions.live_totals[:, :, None]
    return np.concatenate(
        [cells.params[:, used], cells.initial, totals.reshape(conditions.count, -1)], axis=1
    )


def tracker_for(model: Model, varied: Iterable[str], guess: ArrayLike | None) -> EquilibriumTracker:
    return EquilibriumTracker(
        view_of(model).freed(varied), None if guess is None else np.array(guess)
    )
