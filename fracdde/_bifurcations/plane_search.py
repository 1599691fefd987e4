"""Finds bifurcation curves until they explain a grid of root counts.

Between neighbouring nodes, the count must change by just what the curves that pass between them
add. Where it does not, the branch along that line of the grid is searched, and a curve is traced
from each of its special points that is new.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Integers, Mask
from .._continuation.curve import EXACT, SAME_POINT, nearest_on_chords, traced
from .._continuation.problem import corrected, started
from .._continuation.stepping import End, StepRule
from .._equilibria.choice import count_positive, is_nonnegative
from .._equilibria.following import Branch, branch_through, rest_problem
from .._equilibria.rest_problem import RestProblem
from .._equilibria.search import FOR_A_CELL, find_equilibria
from .._equilibria.tracking import EquilibriumTracker
from .._modeling.model import Model, view_of
from .codimension_two import Mark, double_hopfs, marks_on
from .curves import BifurcationCurve, TracedCurve, is_chosen
from .plane_problems import PlaneProblem, Setting, problem_for
from .points import SpecialPoint, Spot, end_spots, special_points, spots_on

_RULE = StepRule(first=0.05, longest=0.3, turn=0.25, tolerance=1e-6)
_LONGEST, _TURN = 0.06, 0.05  # between the points of a finished curve
_TABLE_PARTS = 4  # of each segment, in which a line of the grid is met at most once
_FRUITLESS_ROUNDS = 6
_ON_BORDER = 1e-6  # of the window: a curve that stalls there is whole
_OTHER_SHEETS = 6  # lines along each parameter, once there is a fold
_MOST_OTHERS = 12  # equilibria that the map does not take


class Survey(NamedTuple):
    """A spectral map. The arrays by edge are lists, one for the edges along each axis."""

    axes: list[Floats]
    counts: Integers
    y: Floats
    changes: list[Mask]  # by edge: its ends have different equilibria


def _ends(array: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the edges along this axis, as views whose first index runs along it."""
    along = array.swapaxes(0, axis)
    return along[:-1], along[1:]


class PlaneSearch:
    """In its arrays by axis, the first index runs along that axis, and the second is the line."""

    def __init__(
        self, model: Model, rest: RestProblem, tracker: EquilibriumTracker, survey: Survey
    ) -> None:
        self._model, self._rest, self._tracker, self._survey = model, rest, tracker, survey
        self._problems: dict[Setting, PlaneProblem] = {}
        self._curves: list[TracedCurve] = []
        self._lost: list[Floats] = []
        self.gaps: list[str] = []
        self._exists = np.any(np.isfinite(survey.y), axis=2)
        self._changes = [
            survey.changes[axis].swapaxes(0, axis) | np.logical_xor(*_ends(self._exists, axis))
            for axis in (0, 1)
        ]
        self._leads = [self._bifurcating(axis) for axis in (0, 1)]
        self._tried = [np.zeros_like(self._exists).swapaxes(0, axis) for axis in (0, 1)]
        # By edge: what the pairs that cross add to the count, and how many real roots may.
        self._of_pairs, self._real = ([np.zeros(c.shape, int) for c in self._changes] for _ in "ab")

    def _values(self, axis: int, node: Indices | int, line: Indices | int) -> Floats:
        place = (node, line) if axis == 0 else (line, node)
        return np.stack([values[k] for values, k in zip(self._survey.axes, place, strict=True)], -1)

    def _bifurcating(self, axis: int) -> Mask:
        """By end and edge: whether the equilibrium there bifurcates on its way to the other end. A
        map may also change its equilibrium where nothing happens to either."""
        leads = np.zeros((2, *self._changes[axis].shape), bool)
        end, node, line = np.nonzero(self._changes[axis] & np.array(_ends(self._exists, axis)))
        if end.size:
            origins, goals = (
                dict(zip(self._rest.names, self._values(axis, at, line).T, strict=True))
                for at in (node + end, node + 1 - end)
            )
            y = self._survey.y.swapaxes(0, axis)[node + end, line]
            leads[end, node, line] = self._tracker.carried(y, origins, goals).bifurcated
        return leads

    def _unexplained(self, axis: int) -> Mask:
        """By end and edge: a search from there might explain the edge."""
        before, after = _ends(self._survey.counts, axis)
        compared = (before >= 0) & (after >= 0) & ~self._changes[axis]
        differs = compared & (abs(after - before - self._of_pairs[axis]) > self._real[axis])
        return differs | (self._leads[axis] & (self._real[axis] == 0))

    def _open_nodes(self, axis: int) -> Mask:
        lower, upper = self._unexplained(axis)
        nodes = np.pad(lower, [(0, 1), (0, 0)]) | np.pad(upper, [(1, 0), (0, 0)])
        return nodes & ~self._tried[axis]

    def run(self, report: Callable[[float], None]) -> None:
        self._explain(report)
        if self._moves:
            for fold in (each for seed in self._other_equilibria() for each in self._folds(seed)):
                if not self._is_drawn(fold.u[-2:]):
                    self._trace([fold])
        # Whole lines show curves that lie close together, or change no count of the map.
        self._trace([spot for start in self._spread_starts() for spot in self._search(*start)])
        self._explain(report)

    def _explain(self, report: Callable[[float], None]) -> None:
        total, fruitless = sum(self._open_nodes(axis).sum() for axis in (0, 1)), 0
        while fruitless < _FRUITLESS_ROUNDS:
            starts, waiting = [], [self._open_nodes(axis) for axis in (0, 1)]
            for axis, nodes in enumerate(waiting):
                if nodes[:, line := nodes.sum(axis=0).argmax()].any():
                    starts.append((axis, int(nodes[:, line].argmax()), int(line)))
            if not starts:
                return
            known = len(self._curves)
            report(1 - sum(each.sum() for each in waiting) / total)
            self._trace([spot for start in starts for spot in self._search(*start)])
            fruitless = fruitless + 1 if len(self._curves) == known else 0

    @property
    def _moves(self) -> bool:
        """Whether the equilibria depend on the parameters, so that they may have folds."""
        node, line = np.argwhere(self._exists)[0]
        return self._rest.moves(np.append(self._survey.y[node, line], self._values(0, node, line)))

    def _spread_starts(self) -> list[tuple[int, int, int]]:
        """On one line along each parameter, or on several if there are folds."""
        has_folds, starts = any(each.problem.kind == "fold" for each in self._curves), []
        for axis, changes in enumerate(self._changes):
            exists, tried = self._exists.swapaxes(0, axis), self._tried[axis]
            lines = np.linspace(0, exists.shape[1] - 1, _OTHER_SHEETS).astype(int).tolist()
            for line in (
                lines if has_folds else [int(tried.sum(axis=0).argmax()) or exists.shape[1] // 2]
            ):
                nodes = np.append(True, changes[:, line]) & exists[:, line] & ~tried[:, line]
                starts += [(axis, node, line) for node in np.flatnonzero(nodes).tolist()]
        return starts

    def _other_equilibria(self) -> Floats:
        """At the grid's corners and middle, those that the map does not take, with the parameters
        last. Of populations, only those in which as many are present."""
        last = np.array(self._exists.shape) - 1
        node, line = (np.array([[0, 0], [0, 2], [2, 0], [2, 2], [1, 1]]) * last // 2).T
        values, taken = self._values(0, node, line), self._survey.y[node, line]
        conditions = self._rest.conditions(dict(zip(self._rest.names, values.T, strict=True)))
        points = find_equilibria(conditions, FOR_A_CELL).points
        cell, y = points.cell, points.y
        is_other = ~np.all(
            np.isclose(y, taken[cell], SAME_POINT, 0) | ~conditions.live[cell], axis=1
        )
        if self._rest.nonnegative:
            is_other &= is_nonnegative(conditions, cell, y) & (
                count_positive(conditions, cell, y) >= count_positive(conditions, cell, taken[cell])
            )
        return np.column_stack([y, values[cell]])[is_other & ~points.singular][:_MOST_OTHERS]

    def _folds(self, seed: Floats) -> Iterator[Spot]:
        """Of the branches through this equilibrium."""
        for axis in (0, 1):
            other = self._rest.size + 1 - axis
            for sheet in self._branch(axis, seed).sheets:
                for spot in (*end_spots(sheet, 0), *end_spots(sheet, -1)):
                    if spot.kind == "fold":
                        yield spot._replace(u=np.insert(spot.u, other, seed[other]))

    def _is_drawn(self, place: Floats, besides: TracedCurve | None = None) -> bool:
        """Whether a fold or branch curve passes there. Images in a symmetry share one curve."""
        width = np.ptp(self._rest.box, axis=1)
        for each in self._curves:
            if each.problem.kind == "hopf" or each is besides:
                continue
            corners = each.problem.on_plane(each.curve.u) / width
            _, misses, lengths = nearest_on_chords(
                place / width - corners[:-1], np.diff(corners, axis=0)
            )
            if np.any(misses < _TURN * lengths / 4):
                return True
        return False

    def _search(self, axis: int, node: int, line: int) -> list[Spot]:
        """The special points of the whole branch through this node, along its line. Unless it
        folds, Hopf points count only where the map takes it."""
        stretch = np.append(0, np.cumsum(self._changes[axis][:, line]))
        self._tried[axis][stretch == stretch[node], line] = True
        seed = np.append(
            self._survey.y.swapaxes(0, axis)[node, line], self._values(axis, node, line)
        )
        other = self._rest.size + 1 - axis
        spots = [
            spot._replace(u=np.insert(spot.u, other, seed[other]))
            for sheet in self._branch(axis, seed).sheets
            for spot in spots_on(sheet, self.gaps)
        ]
        if any(spot.kind == "fold" for spot in spots):
            return spots
        taken = is_chosen(self._rest, self._tracker, np.array([spot.u for spot in spots]))
        return [
            each for each, kept in zip(spots, taken, strict=True) if kept or each.kind != "hopf"
        ]

    def _branch(self, axis: int, seed: Floats) -> Branch:
        rest, (y, values) = self._rest, np.split(seed, [-2])
        view = view_of(self._model.with_params(**dict(zip(rest.names, values, strict=True))))
        low, high = rest.box[axis]
        problem = rest_problem(view, {rest.names[axis]: (low, high)}, rest.scales, rest.nonnegative)
        y = np.where(np.isnan(y), view.cell.initial[0], y)
        return branch_through(problem, (low, high), np.append(y, values[axis]))

    def _trace(self, spots: list[Spot]) -> None:
        groups: dict[Setting, list[Spot]] = {}
        for spot in spots:
            problem = problem_for(self._rest, spot)
            self._problems.setdefault(problem.setting, problem)
            groups.setdefault(problem.setting, []).append(spot)
        for setting, group in groups.items():
            problem = self._problems[setting]
            u, paths = np.array([problem.start(spot) for spot in group]), np.arange(len(group))
            # States that are left out must not tell one curve from another.
            u[:, np.flatnonzero(~problem.live)] = self._rest.view.cell.initial[0, ~problem.live]
            onwards = problem.units_at(u) * np.isfinite(problem.low)
            start = started(problem, paths, u, onwards)
            found = corrected(problem, paths, u, start.tangent / start.units, start.units, EXACT)
            self._lost += list(problem.on_plane(u[~found.exists]))
            u, is_new = found.u[found.exists], found.exists[found.exists]
            for known in (each for each in self._curves if each.problem is problem):
                is_new[is_new] = ~known.curve.holds(u[is_new])
            u, onwards, is_new = u[is_new], onwards[found.exists][is_new], is_new[is_new]
            for k, curve in enumerate(traced(problem, u, onwards, _RULE) if len(u) else ()):
                if not curve.last:
                    self._lost.append(problem.on_plane(u[k]))
                elif is_new[k]:
                    is_new[k:] &= ~curve.holds(u[k:])
                    self._add(TracedCurve(problem, curve.refined(_LONGEST, _TURN)))

    def _add(self, found: TracedCurve) -> None:
        """Also to the tally of each edge that it crosses."""
        self._curves.append(found)
        problem, curve = found.problem, found.curve
        positions = curve.spaced(_TABLE_PARTS)
        table = problem.on_plane(curve.interpolated(positions)[0])
        for axis in (0, 1):
            levels, across = self._survey.axes[1 - axis], table[:, 1 - axis]
            piece, line = np.nonzero(np.diff(across[:, None] > levels, axis=0))
            rise = across[piece + 1] - across[piece]
            at, pace = positions[piece], np.diff(positions)[piece] / rise
            for _ in range(3):
                miss = levels[line] - problem.on_plane(curve.interpolated(at)[0])[:, 1 - axis]
                at = np.clip(at + miss * pace, positions[piece], positions[piece + 1])
            u, segment = curve.interpolated(at)[0], positions[piece].astype(int)
            edge = self._survey.axes[axis].searchsorted(problem.on_plane(u)[:, axis]) - 1
            met = (edge >= 0) & (edge < len(self._changes[axis]))
            tally, change = self._real, np.full(len(edge), found.multiplicity)
            if problem.kind == "hopf":
                met[met] = is_chosen(self._rest, self._tracker, u[met])
                # Along the first axis, a curve that rises is passed from its left to its right.
                way = np.where(rise > 0, 1, -1) * (-1 if axis else 1)
                tally, change = self._of_pairs, 2 * change * way * found.sides.rightwards[segment]
            np.add.at(tally[axis], (edge[met], line[met]), change[met])

    def unexplained(self) -> Floats:
        """The middles of the edges that still are, and the places where a curve was lost."""
        places = [place for place in self._lost if not self._is_drawn(place)]
        for axis in (0, 1):
            node, line = np.nonzero(self._unexplained(axis).any(axis=0))
            places += list(
                (self._values(axis, node, line) + self._values(axis, node + 1, line)) / 2
            )
        for each in self._curves:
            stalled = [side for side in (0, -1) if each.curve.ends[side] == End.STALLED]
            for end in each.problem.on_plane(each.curve.u[stalled]):
                room = abs(end - self._rest.box.T) / np.ptp(self._rest.box, axis=1)
                if room.min() > _ON_BORDER and not self._is_drawn(end, each):
                    places.append(end)
        return np.reshape(places, (-1, 2))

    def jumps(self) -> list[Mask]:
        """As `Survey.changes`, for the edges across which no fold or branch curve lies."""
        return [
            changes & (real == 0).swapaxes(0, axis)
            for axis, (changes, real) in enumerate(
                zip(self._survey.changes, self._real, strict=True)
            )
        ]

    def finished(self) -> tuple[list[BifurcationCurve], tuple[SpecialPoint, ...]]:
        marks: list[list[Mark]] = [
            marks_on(c.problem, c.curve, c.multiplicity == 1) for c in self._curves
        ]
        for problem in (each for each in self._problems.values() if each.kind == "hopf"):
            if own := [k for k, each in enumerate(self._curves) if each.problem is problem]:
                for number, mark in double_hopfs(problem, [self._curves[k].curve for k in own]):
                    marks[own[number]].append(mark)
        spots = [mark.spot for mark in itertools.chain(*marks)]
        spots.sort(key=lambda spot: (spot.kind, *spot.u[-2:]))
        curves = [
            each.finished(own, spots, self._tracker)
            for each, own in zip(self._curves, marks, strict=True)
        ]
        curves.sort(
            key=lambda c: (
                not c.borders_stability.any(),
                c.kind,
                *(v.mean() for v in c.params.values()),
            )
        )
        return curves, special_points(self._rest, spots)
