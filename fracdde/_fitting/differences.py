"""How the predictions change with the parameters, from runs beside a place."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._common.arrays import Floats
from .groups import Groups

SAME_SLOPES = 1e-6  # a move in the unit cube, within which the Jacobian is kept
# From places in the unit cube to points, along the last axis; NaN if failed.
Predict = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Stencil:
    centre: Floats  # by place and point
    beside: Floats  # by place, side, direction and point
    offsets: Floats  # likewise, or with one for all points

    def by_parameter(self, groups: Groups | None) -> "Stencil":
        """As if each group's parameters had been moved alone."""
        if not groups:
            return self
        is_read = groups.parameter_of[groups.direction_of] == np.arange(len(groups.names))[:, None]
        beside = np.where(
            is_read, self.beside[:, :, groups.direction_of], self.centre[:, None, None]
        )
        return Stencil(self.centre, beside, self.offsets[:, :, groups.direction_of])

    def slopes(self, of: Callable[[Floats], Floats]) -> Floats:
        """By place, direction and point; 0 where a run beside the centre has failed."""
        offsets = self.offsets
        slopes = (of(self.beside) - of(self.centre[:, None, None])) / offsets
        if offsets.shape[1] == 2:
            (a, b), (near, far) = offsets.swapaxes(0, 1), slopes.swapaxes(0, 1)
            both = (b * near - a * far) / (b - a)
            slopes = np.where(np.isnan(both), np.fmax(near, far), both)[:, None]
        return np.nan_to_num(slopes[:, 0], posinf=0, neginf=0)


class Runs(Protocol):
    @property
    def groups(self) -> Groups | None: ...

    def __call__(self, places: Floats) -> Floats: ...

    def stencil(self, places: Floats) -> Stencil: ...


def n_directions(runs: Runs, places: Floats) -> int:
    return len(runs.groups.is_separate) if runs.groups else places.shape[-1]


def stencil(
    predict: Predict,
    places: Floats,
    steps: Floats | float,
    order: int,
    groups: Groups | None = None,
) -> Stencil:
    """For differences of first or second order, within the unit cube. `steps` is by direction."""
    count, size = places.shape
    direction_of = groups.direction_of if groups else np.arange(size)
    directions = np.arange(direction_of[-1] + 1)
    steps = np.broadcast_to(steps, (count, len(directions)))[:, direction_of]
    if order == 1:
        offsets = np.where(places > 1 - steps, -steps, steps)[:, None]
    else:
        side = (places < steps).astype(float) - (places > 1 - steps)
        offsets = np.stack([np.where(side, side, 1), np.where(side, 2 * side, -1)], 1)
        offsets = offsets * steps[:, None]
    moves = (offsets[:, :, None] * (direction_of == directions[:, None])).reshape(count, -1, size)
    values = predict(places[:, None] + np.pad(moves, [(0, 0), (1, 0), (0, 0)]))
    beside = values[:, 1:].reshape(count, order, len(directions), -1)
    return Stencil(
        values[:, 0], beside, offsets[..., groups.parameter_of] if groups else offsets[..., None]
    )
