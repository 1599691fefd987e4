"""How the predictions change with the parameters, from runs beside a place."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._common.arrays import Floats

SAME_SLOPES = 1e-6  # a move in the unit cube, within which the Jacobian is kept
# From places in the unit cube to points, along the last axis; NaN if failed.
Predict = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Stencil:
    centre: Floats  # by place and point
    beside: Floats  # by place, side, parameter and point
    offsets: Floats  # by place, side and parameter

    def slopes(self, of: Callable[[Floats], Floats]) -> Floats:
        """By place, parameter and point; 0 where a run beside the centre has failed."""
        offsets = self.offsets[..., None]
        slopes = (of(self.beside) - of(self.centre)[:, None, None]) / offsets
        if offsets.shape[1] == 2:
            (a, b), (near, far) = offsets.swapaxes(0, 1), slopes.swapaxes(0, 1)
            both = (b * near - a * far) / (b - a)
            slopes = np.where(np.isnan(both), np.fmax(near, far), both)[:, None]
        return np.nan_to_num(slopes[:, 0], posinf=0, neginf=0)


class Runs(Protocol):
    def __call__(self, places: Floats) -> Floats: ...

    def stencil(self, places: Floats) -> Stencil: ...


def stencil(predict: Predict, places: Floats, steps: Floats | float, order: int) -> Stencil:
    """For differences of first or second order, within the unit cube."""
    if order == 1:
        offsets = np.where(places > 1 - steps, -steps, steps)[:, None]
    else:
        side = (places < steps).astype(float) - (places > 1 - steps)
        offsets = np.stack([np.where(side, side, 1), np.where(side, 2 * side, -1)], 1)
        offsets = offsets * np.broadcast_to(steps, places.shape)[:, None]
    count, size = places.shape
    moves = (offsets[..., None] * np.eye(size)).reshape(count, -1, size)
    values = predict(places[:, None] + np.pad(moves, [(0, 0), (1, 0), (0, 0)]))
    return Stencil(values[:, 0], values[:, 1:].reshape(count, order, size, -1), offsets)
