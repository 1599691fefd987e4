"""The local search, by SciPy's trust-region least squares."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from .._common.arrays import Floats, Mask
from .losses import Loss
from .predictions import Predict

_FIRST_DIFFERENCE = 1e-4  # of the unit cube's side
_MOST_CHANGE = 1e-3  # relative, of the predictions: a difference is then right to about 1e-6
_SHRINKINGS = 4


@dataclass(frozen=True)
class Minimum:
    place: Floats
    values: Floats  # the predictions
    cost: float  # the sum of the squared residuals
    converged: bool


class Differences:
    """Of second order, and within the unit cube. A step shrinks until its effect is small."""

    def __init__(self, predict: Predict, loss: Loss, size: int) -> None:
        self._predict, self._loss = predict, loss
        self.steps = np.full(size, _FIRST_DIFFERENCE)

    def around(self, place: Floats, free: Mask) -> "Stencil":
        for _ in range(_SHRINKINGS):
            steps, at = self.steps[free], place[free]
            side = (at < steps).astype(float) - (at > 1 - steps)
            offsets = np.where(side, [side, 2 * side], [[1], [-1]]) * steps
            moves = offsets[:, :, None] * np.eye(len(place))[free]
            values = self._predict(np.vstack([place, *(place + moves)]))
            stencil = Stencil(values[0], values[1:].reshape(2, len(steps), -1), offsets)
            change = np.nan_to_num(self._loss.relative_change(stencil.beside[0], stencil.centre))
            if (change <= _MOST_CHANGE).all():
                break
            self.steps[free] *= np.where(change > _MOST_CHANGE, _MOST_CHANGE / 3 / change, 1)
        return stencil


@dataclass(frozen=True)
class Stencil:
    centre: Floats
    beside: Floats  # two predictions for each parameter
    offsets: Floats

    def slopes(self, of: Predict) -> Floats:
        """By point and parameter; 0 where a run beside the centre has failed."""
        near, far = (of(self.beside) - of(self.centre)) / self.offsets[:, :, None]
        a, b = self.offsets[:, :, None]
        return np.nan_to_num((b * near - a * far) / (b - a), posinf=0, neginf=0).T


def descend(
    predict: Predict,
    loss: Loss,
    start: Floats,
    tolerance: float,
    most_runs: int,
    free: Mask | None = None,
    side_by_side: bool = False,
) -> Minimum | None:
    """None if the start fails. If runs are `side_by_side`, their differences cost nothing more."""
    moving = np.ones(len(start), bool) if free is None else free
    if not moving.any():
        values = predict(start[None])[0]
        cost = float(np.sum(loss.residuals(values) ** 2))
        return Minimum(start, values, cost, True) if np.isfinite(cost) else None
    differences = Differences(predict, loss, len(start))
    stencils = {start.tobytes(): (first := differences.around(start, moving))}
    if not np.isfinite(np.sum(loss.residuals(first.centre) ** 2)):
        return None
    seen = {start.tobytes(): first.centre}
    # SciPy's first step and its tolerance are relative to x, so x starts at 1.
    units = differences.steps[moving] / _FIRST_DIFFERENCE

    def place_of(x: Floats) -> Floats:
        place = start.copy()
        place[moving] = np.clip(start[moving] + (x - 1) * units, 0, 1)
        return place

    def stencil_at(place: Floats) -> Stencil:
        if place.tobytes() not in stencils:
            stencils.clear()
            stencils[place.tobytes()] = differences.around(place, moving)
        return stencils[place.tobytes()]

    def values_at(place: Floats) -> Floats:
        if (key := place.tobytes()) not in seen:
            seen[key] = stencil_at(place).centre if side_by_side else predict(place[None])[0]
        return seen[key]

    found = least_squares(
        lambda x: loss.residuals(values_at(place_of(x))),
        np.ones(len(units)),
        lambda x: stencil_at(place_of(x)).slopes(loss.residuals) * units,
        (1 - start[moving] / units, 1 + (1 - start[moving]) / units),
        ftol=tolerance,
        xtol=tolerance**0.5 / 1000,
        gtol=np.finfo(float).eps,
        max_nfev=most_runs,
    )
    return Minimum(
        place_of(found.x), values_at(place_of(found.x)), 2 * found.cost, found.status > 0
    )
