"""The local search: Levenberg-Marquardt within the unit cube, from many starts at once.

SciPy takes one start and one trial at a time, which would leave the lanes empty. Each trial is
also corrected for the bend of the valley (geodesic acceleration; Transtrum and Sethna).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Floats, Indices, Mask
from .differences import SAME_SLOPES, Runs, n_directions
from .linear_steps import Jacobians, bounded_steps
from .losses import Loss

DAMPINGS = np.array([1 / 30, 1, 30])  # tried side by side, as multiples of the last good one
RELIEF = 5  # of the damping, after a step that succeeds
SETBACK = DAMPINGS[-1] ** 3  # after one that fails, so that all the next trials are shyer
_NO_MOVE = 1e-11  # of the cube's side
_BENDS, _MISSED = 4, 0.1  # corrections of a trial, until it misses only this share of its gain
_PACE_ITERATIONS = 4


@dataclass(frozen=True)
class Minimum:
    place: Floats
    values: Floats  # the predictions
    cost: float  # the sum of the squared residuals
    converged: bool
    iterations: int


@dataclass(frozen=True)
class Effort:
    """`tolerance` is the squared distance from the minimum, in standard errors."""

    tolerance: float
    iterations: int
    first_step: float  # of the cube's side, at most


def descend(
    runs: Runs,
    loss: Loss,
    starts: Floats,
    effort: Effort,
    free: Mask | None = None,
    worth_reaching: Callable[[float], float] | None = None,
) -> list[Minimum]:
    """One for each start; its cost is infinite if its run fails. `worth_reaching` gives a cost
    from the least so far, and a descent that is too slow to get there is given up."""
    descent = _Descent(runs, loss, starts, np.ones(starts.shape[1], bool) if free is None else free)
    going, converged = np.isfinite(descent.costs), np.zeros(len(starts), bool)
    counts, history = np.zeros(len(starts), int), [descent.costs.copy()]
    for left in range(effort.iterations, 0, -1):
        if not (rows := np.flatnonzero(going)).size:
            break
        converged[rows] = descent.step(rows, effort)
        counts += going
        going &= ~converged
        history.append(costs := descent.costs.copy())
        if worth_reaching and len(history) > _PACE_ITERATIONS:
            pace = np.log(history[-1 - _PACE_ITERATIONS] / costs) / _PACE_ITERATIONS
            going &= pace * left >= np.log(costs / worth_reaching(costs.min()))
    by_start = descent.costs.tolist(), converged.tolist(), counts.tolist()
    return list(map(Minimum, descent.places, descent.values, *by_start))


class _Descent:
    """Arrays are by start."""

    def __init__(self, runs: Runs, loss: Loss, starts: Floats, free: Mask) -> None:
        self._runs, self._loss, self._free = runs, loss, free
        self.places, self.values = starts.copy(), runs(starts)
        self.costs = loss.cost(self.values)
        self._slopes = np.zeros((len(starts), n_directions(runs, starts), self.values.shape[1]))
        self._slopes_at = np.full(starts.shape, np.inf)
        self._damping = np.full(len(starts), np.nan)

    def step(self, rows: Indices, effort: Effort) -> Mask:
        """Returns which have converged: no step promises more than the tolerance, or none that
        does is an improvement."""
        stale = rows[abs(self.places - self._slopes_at)[rows].max(axis=1) > SAME_SLOPES]
        if stale.size:
            self._slopes[stale] = self._runs.stencil(self.places[stale]).slopes(
                self._loss.take(stale).residuals
            )
            self._slopes_at[stale] = self.places[stale]
        model = self._linearised(rows)
        negligible = effort.tolerance * self.costs[rows] / self.values.shape[1]
        is_done = model.is_negligible(model.steps(np.zeros((len(rows), 1))), negligible)[:, 0]
        if (rest := ~is_done).any():
            is_done[rest] = self._try_steps(rows[rest], effort, negligible[rest])
        return is_done

    def _linearised(self, rows: Indices) -> "_Linear":
        residuals = self._loss.take(rows).residuals(self.values[rows])
        jacobians = Jacobians(self._slopes[rows], self._runs.groups)
        return _Linear(self.places[rows], jacobians, residuals, self._free)

    def _try_steps(self, rows: Indices, effort: Effort, negligible: Floats) -> Mask:
        model, own = self._linearised(rows), np.arange(len(rows))
        first = np.linalg.norm(model.gradient * self._free, axis=2)[:, 0] / effort.first_step
        damping = np.where(np.isnan(self._damping[rows]), first, self._damping[rows])
        dampings = damping[:, None] * DAMPINGS
        steps = model.steps(dampings)
        places, values, costs = self._bent_trials(model, self._loss.take(rows), dampings, steps)
        best = costs.argmin(axis=1)
        gains = self.costs[rows] - costs[own, best]
        moved, chosen = rows[gains > 0], (own[gains > 0], best[gains > 0])
        self.places[moved], self.values[moved] = places[chosen], values[chosen]
        self.costs[moved] = costs[chosen]
        further = SETBACK * damping
        self._damping[rows] = np.where(gains > 0, dampings[own, best] / RELIEF, further)
        # If even the boldest trial is negligible, the damping is too strong to tell.
        boldest, *_, shyest = model.is_negligible(steps, negligible).T
        return shyest & np.where(gains > 0, (gains <= negligible) & ~boldest, True)

    def _bent_trials(
        self, model: "_Linear", loss: Loss, dampings: Floats, steps: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """What the linear model missed at a trial joins the residuals, and the step is taken anew,
        for as long as that wins back much of what was missed."""
        values = self._runs(places := np.clip(model.places + steps, 0, 1))
        costs, hoped = loss.cost(values), np.sum(model.after(steps) ** 2, axis=2)
        enough = hoped + _MISSED * (np.sum(model.residuals**2, axis=2) - hoped)
        is_open = np.isfinite(costs)
        for _ in range(_BENDS):
            if not (is_open := is_open & (costs > enough)).any():
                break
            missed = loss.residuals(values) - model.after(places - model.places)
            bent = np.clip(model.places + model.steps(dampings, np.nan_to_num(missed)), 0, 1)
            tried = np.full_like(values, np.nan)
            tried[is_open] = self._runs(bent[is_open])
            before, better = costs.copy(), (new := loss.cost(tried)) < costs
            places[better], values[better], costs[better] = bent[better], tried[better], new[better]
            is_open = costs - hoped < (before - hoped) / 2
        return places, values, costs


class _Linear:
    """The residuals as linear functions of a step. Arrays are by start, and then by trial."""

    def __init__(self, places: Floats, jacobians: Jacobians, residuals: Floats, free: Mask) -> None:
        self.places, self._jacobians, self.residuals = (
            places[:, None],
            jacobians,
            residuals[:, None],
        )
        self._normal, self._walls = jacobians.normal(), (-places * free, (1 - places) * free)
        self.gradient = jacobians.gradient(self.residuals)

    def steps(self, dampings: Floats, missed: Floats | None = None) -> Floats:
        """The least of the damped model within the cube."""
        rows = np.arange(len(dampings)).repeat(dampings.shape[1])
        gradient = self.gradient[rows, 0]
        if missed is not None:
            gradient = gradient + self._jacobians.gradient(missed).reshape(len(rows), -1)
        low, high = (each[rows] for each in self._walls)
        steps = bounded_steps(self._normal.take(rows), gradient, dampings.ravel(), low, high)
        return steps.reshape(*dampings.shape, -1)

    def after(self, steps: Floats) -> Floats:
        return self.residuals + self._jacobians.along(steps)

    def is_negligible(self, steps: Floats, gain: Floats) -> Mask:
        change = self._jacobians.along(steps)
        promised = -np.sum((2 * self.residuals + change) * change, axis=2)
        return ~(promised > gain[:, None]) | (abs(steps).max(axis=2) < _NO_MOVE)
