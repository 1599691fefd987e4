"""One equilibrium, followed as one parameter changes."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._modeling.system import Cells
from .._modeling.view import ModelView
from .choice import choose
from .conditions import RestConditions
from .continuation import StepRule, continued
from .search import FOR_A_CELL
from .singular import settled

_PIECES = 64
_DELAY_PIECES = 8  # where the matrices stay the same, a proof covers any range
_WIDE = 100  # bounds this many times apart are divided geometrically as well
_TOLERANCE = 3e-3  # of a step's correction, so that a spline through the steps is close
_FIRST_STEP, _SHORTEST_STEP = 1e-6, 1e-12  # of the value
_VALUE_FLOOR = 1e-3  # of the bounds: stands in for a value near 0
_REACHED = 1e-6  # of the bounds: a branch that ends this near one has reached it
_BESIDE_FOLD = 1e-7  # of the value: the two sheets are then about 1e-3 apart
_SAME_SHEET = 1e-2  # relative, between a fold and a point beside it


def spread_over(low: float, high: float, pieces: int) -> Floats:
    values = np.linspace(low, high, pieces + 1)
    if low > 0 and high > _WIDE * low:
        return np.union1d(values, np.geomspace(low, high, pieces))
    return values


class Seed(NamedTuple):
    value: float
    y: Floats


class FollowedEquilibrium:
    """It passes through `seed`, and covers as much of the bounds as it can.

    `nodes` divide the covered range into pieces on which the linearisation varies gently. There
    are none if it ends before it reaches the bounds.
    """

    def __init__(
        self,
        view: ModelView,
        name: str,
        bounds: tuple[float, float],
        seed: Seed,
        stop_if_negative: bool = False,
    ) -> None:
        self.name, self.system, self.bounds = name, view.system, bounds
        self._view, self._y, self._stop_if_negative = view.freed([name]), seed.y, stop_if_negative
        low, high = bounds
        self._floor = min(_VALUE_FLOOR * (high - low), low if low > 0 else math.inf)
        self._spline: Callable[[Floats], Floats] | None = None
        start = RestConditions(self.system, self.cells(np.array([seed.value])))
        self._scales, self.live = start.scales, start.live[0]
        moving, system = self._view.moved_by(name), self.system
        self.nodes = spread_over(*bounds, _PIECES)
        read = system.rhs_symbols | (system.start_symbols if start.live_totals.any() else set())
        if moving & read:
            self._follow(seed)
        elif moving.isdisjoint(system.linearisation_symbols) and not any(system.varying_delays):
            self.nodes = np.linspace(*bounds, _DELAY_PIECES + 1)

    def cells(self, values: Floats) -> Cells:
        return self._view.cells({self.name: values})

    def conditions(self, values: Floats) -> RestConditions:
        return RestConditions(self.system, self.cells(values), self._scales)

    def _size(self, value: float) -> float:
        return max(abs(value), self._floor)

    def _continued(self, seed: Seed) -> dict[float, Floats]:
        low, high = self.bounds
        points: dict[float, Floats] = {}
        for end in (min(low, seed.value), max(high, seed.value)):
            rule = StepRule(
                _FIRST_STEP * min(self._size(seed.value), high - low),
                max(high - low, abs(end - seed.value)) / _PIECES,
                lambda values: _SHORTEST_STEP * np.maximum(abs(values), self._floor),
                _TOLERANCE,
            )
            steps = continued(
                lambda _, values: self.conditions(values),
                seed.y[None],
                seed.value,
                end,
                rule,
                self._stop_if_negative,
            )
            points |= {float(step.position[0]): step.y[0] for step in steps}
        return points

    def _off_the_fold(self, seed: Seed) -> Iterator[Seed]:
        for side in (1, -1):
            value = seed.value + side * _BESIDE_FOLD * self._size(seed.value)
            y = choose(self.conditions(np.array([value])), FOR_A_CELL, avoid_saddles=True).y[0]
            if (abs(y - seed.y) <= _SAME_SHEET * np.maximum(abs(seed.y), self._scales[0])).all():
                yield Seed(value, y)

    def _follow(self, seed: Seed) -> None:
        from scipy.interpolate import CubicSpline

        points = self._continued(seed)
        if all(abs(value - seed.value) < _BESIDE_FOLD * self._size(value) for value in points):
            # A multiple root has no tangent to start along.
            seed = next(self._off_the_fold(seed), seed)
            points = self._continued(seed)
        points[seed.value] = seed.y
        values = np.array(sorted(points))
        first, last = max(self.bounds[0], values[0]), min(self.bounds[1], values[-1])
        if first >= last:
            self.nodes = values[:0]
            return
        self._spline = CubicSpline(
            values,
            [points[value] for value in values],
            bc_type="not-a-knot" if len(values) > 3 else "natural",
        )
        nodes = np.union1d(self.nodes, values)
        self.nodes = np.concatenate([[first], nodes[(nodes > first) & (nodes < last)], [last]])
        self.live = self.conditions(self.nodes[[0, len(self.nodes) // 2, -1]]).live.any(axis=0)

    def states(self, values: Floats) -> Floats:
        if self._spline is None:
            return np.tile(self._y, (len(values), 1))
        guesses = self._spline(values)
        polished = self.conditions(values).polish(np.arange(len(values)), guesses)
        # Beside a crossing of branches, Newton's method may take the one with more zeros.
        strayed = np.any(np.isnan(polished) | ((polished == 0) & (guesses != 0)), axis=1)
        return np.where(strayed[:, None], guesses, polished)

    def ends_early(self, side: int) -> bool:
        """`side` is 0 for the lower end and -1 for the upper."""
        width = self.bounds[1] - self.bounds[0]
        return bool(
            abs(self.nodes[side] - self.bounds[side])
            > _REACHED * min(width, self._size(self.bounds[side]))
        )

    def other_sheets(self, side: int) -> list[Seed]:
        """Just inside an end, the equilibria that meet this one there, as at a fold."""
        end, room = self.nodes[side], (self.nodes[-1] - self.nodes[0]) / 2
        value = end + (-1 if side else 1) * min(_BESIDE_FOLD * self._size(end), room)
        own, last = self.states(np.array([value, end]))
        guesses = np.array([2 * last - own, last])
        found = self.conditions(np.array([value])).polish(np.zeros(2, np.intp), guesses)
        gap, sizes = abs(own - last), np.maximum(abs(own), self._scales[0])
        if not 0 < (gap / sizes).max() < math.sqrt(_SAME_SHEET):
            return []
        distances = (abs(found - own) / sizes).max(axis=1) / (gap / sizes).max()
        return [Seed(value, y) for y in found[(distances > 0.5) & (distances < 4)]]

    def singularity(self, values: Floats) -> tuple[Floats, Floats]:
        """Sign and logarithm of a determinant that vanishes where a real root passes through 0."""
        conditions, cell, y = self.conditions(values), np.arange(len(values)), self.states(values)
        if not (freedom := self.freedom(values[0])):
            sign, size = np.linalg.slogdet(conditions.slopes(cell, y))
            return sign, size
        # On a continuum, that of the eigenvalues which are not always zero.
        rates = np.linalg.eigvals(conditions.slopes(cell, y, with_totals=False)).astype(complex)
        always_zero = freedom + conditions.live_totals[0].sum()
        rates = np.take_along_axis(rates, np.argsort(abs(rates))[:, always_zero:], axis=1)
        return np.sign((rates / abs(rates)).prod(axis=1).real), np.log(abs(rates)).sum(axis=1)

    def freedom(self, value: float) -> int:
        values = np.array([value])
        points = settled(self.conditions(values), np.zeros(1, np.intp), self.states(values), False)
        return int(points.freedom.sum())
