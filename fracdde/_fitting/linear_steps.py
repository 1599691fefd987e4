"""The best step within the unit cube, while the residuals are linear in it.

Arrays are by row, each of which is a problem of its own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Mask
from .groups import Groups

_LEAST_DAMPING = 1e-14  # of each diagonal entry, so that the normal equations have a solution
_IDLE_DAMPING = 1e-12  # likewise, where that entry is 0
_LARGEST_MULTIPLIER = 1e100


@dataclass(frozen=True)
class Normal:
    """The matrices of the normal equations."""

    blocks: Floats

    def take(self, rows: Indices) -> "Normal":
        return Normal(self.blocks[rows])

    @property
    def diagonal(self) -> Floats:
        return self.blocks.diagonal(0, 1, 2)

    def times(self, steps: Floats) -> Floats:
        return (self.blocks @ steps[..., None])[..., 0]

    def solve(self, added: Floats, held: Mask, right: Floats) -> Floats:
        """With `added` on the diagonal, and 0 where `held`. `right` has a last axis of sides."""
        return np.linalg.solve(_freed(self.blocks, added, held), right * ~held[..., None])

    def least_room(self, room: Floats) -> Floats:
        """By parameter, the least `room` among those whose walls are met one at a time."""
        return room.min(axis=1, keepdims=True)


def _freed(matrices: Floats, added: Floats, held: Mask) -> Floats:
    identity = np.eye(held.shape[-1])
    whole = matrices + added[..., None] * identity
    return np.where(held[..., None] | held[..., None, :], identity, whole)


@dataclass(frozen=True)
class _ByGroup(Normal):
    """A block for each group. Their own parameters are eliminated one group at a time."""

    groups: Groups

    def take(self, rows: Indices) -> Normal:
        return _ByGroup(self.blocks[rows], self.groups)

    @property
    def diagonal(self) -> Floats:
        return self.groups.gathered(self.blocks.diagonal(0, 2, 3))

    def times(self, steps: Floats) -> Floats:
        return self.groups.gathered(super().times(steps[:, self.groups.index]))

    def solve(self, added: Floats, held: Mask, right: Floats) -> Floats:
        is_own, right = self.groups.is_separate, right * ~held[..., None]
        own, shared = self.groups.index[:, is_own], self.groups.index[0, ~is_own]
        of_own, of_shared = self.blocks[:, :, is_own], self.blocks[:, :, ~is_own]
        links = of_own[..., ~is_own] * ~(held[:, own, None] | held[:, None, None, shared])
        inner = _freed(of_own[..., is_own], added[:, own], held[:, own])
        solved = np.linalg.solve(inner, np.concatenate([links, right[:, own]], axis=3))
        lost, size = (links.mT @ solved).sum(axis=1), len(shared)
        outer = _freed(of_shared[..., ~is_own].sum(axis=1), added[:, shared], held[:, shared])
        found = np.empty_like(right)
        found[:, shared] = np.linalg.solve(
            outer - lost[..., :size], right[:, shared] - lost[..., size:]
        )
        found[:, own] = solved[..., size:] - solved[..., :size] @ found[:, None, shared]
        return found

    def least_room(self, room: Floats) -> Floats:
        """Each group meets its own first wall, so that more groups take no more passes."""
        index, found = self.groups.index, np.empty_like(room)
        found[:, index] = room[:, index].min(axis=2, keepdims=True)
        found[:, index[0, ~self.groups.is_separate]] = room.min(axis=1, keepdims=True)
        return found


class Jacobians(NamedTuple):
    """The methods' arrays are by row, then by trial."""

    slopes: Floats  # by row, direction and point
    groups: Groups | None

    def along(self, steps: Floats) -> Floats:
        if not self.groups:
            return steps @ self.slopes
        return np.einsum("rtdp,rdp->rtp", steps[..., self.groups.parameter_of], self.slopes)

    def gradient(self, residuals: Floats) -> Floats:
        """Of half the cost."""
        if not self.groups:
            return residuals @ self.slopes.mT
        parts = self.groups.sums(self.slopes[:, None] * residuals[:, :, None])
        return self.groups.gathered(parts.mT)

    def normal(self) -> Normal:
        if not self.groups:
            return Normal(self.slopes @ self.slopes.mT)
        rows = [
            self.groups.sums(each[:, None] * self.slopes) for each in self.slopes.swapaxes(0, 1)
        ]
        return _ByGroup(np.stack(rows, axis=1).transpose(0, 3, 1, 2), self.groups)


class Objective(NamedTuple):
    """A quantity to raise as far as a rise in the cost allows. What is left of that allowance
    raises it too, by `noise` times its root."""

    slopes: Floats
    allowance: Floats
    noise: Floats


def bounded_steps(
    normal: Normal,
    gradient: Floats,
    damping: Floats,
    low: Floats,
    high: Floats,
    objective: Objective | None = None,
) -> Floats:
    """Between `low` and `high`: the least of the damped cost, or the greatest of an `objective`.

    An active set. On each face the cost is quadratic, so the multiplier has a closed form.
    """
    diagonal = normal.diagonal
    added = damping[:, None] + _LEAST_DAMPING * diagonal + _IDLE_DAMPING * (diagonal == 0)
    found, rows, steps = np.zeros_like(gradient), np.arange(len(gradient)), np.zeros_like(gradient)
    slope = gradient
    held = np.where((-objective.slopes if objective else slope) > 0, low == 0, high == 0)
    for _ in range(3 * normal.blocks.shape[-1] + 2):
        sides = np.stack([-slope, objective.slopes], axis=2) if objective else -slope[..., None]
        moves = np.nan_to_num(normal.solve(added, held, sides), posinf=0, neginf=0)
        move, tilt = moves[..., 0], np.zeros(1)
        if objective:
            spent = np.sum((gradient + slope) * steps + slope * move, axis=1)
            curvature = np.sum(objective.slopes * moves[..., 1], axis=1) + objective.noise**2
            multiplier = np.sqrt(np.fmax((objective.allowance - spent) / curvature, 0))
            multiplier = np.minimum(multiplier, _LARGEST_MULTIPLIER)[:, None]
            move, tilt = move + multiplier * moves[..., 1], multiplier * objective.slopes
        wall = np.where(move > 0, high, low)
        room = np.where(move != 0, (wall - steps) / move, np.inf)
        share, meets = (
            np.minimum(room.min(axis=1), 1),
            room <= np.minimum(normal.least_room(room), 1),
        )
        found[rows] = steps = np.where(meets, wall, steps + share[:, None] * move)
        slope = gradient + normal.times(steps) + added * steps
        leaves = held & (share == 1)[:, None] & np.where(slope > tilt, steps > low, steps < high)
        leaves &= slope != tilt
        if not (going := np.flatnonzero((share < 1) | leaves.any(axis=1))).size:
            break
        held, normal = ((held | meets) & ~leaves)[going], normal.take(going)
        rows, arrays = rows[going], (steps, slope, gradient, added, low, high)
        steps, slope, gradient, added, low, high = (each[going] for each in arrays)
        objective = objective and Objective(*(each[going] for each in objective))
    return found
