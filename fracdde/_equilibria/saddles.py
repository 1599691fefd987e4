"""Instability that no order and no delay can remove."""

import numpy as np

from .._common.arrays import Mask
from .conditions import RestConditions
from .singular import Points

_NEUTRAL = 1e-13  # of the rates in the absent states' equations: rounding, as at R0 = 1


def can_be_invaded(conditions: RestConditions, points: Points) -> Mask:
    """Whether states that are absent would grow if a little of them were added."""
    absent = (points.y == 0) & conditions.live[points.cell]
    invadable = np.zeros(len(absent), bool)
    if (rows := np.flatnonzero(absent.any(axis=1))).size:
        absent, cell = absent[rows], points.cell[rows]
        linear = conditions.linearise(cell, points.y[rows], with_totals=False)
        slopes, fastest = (
            linear.slopes,
            (absent * linear.weights / conditions.scales[cell]).max(axis=1),
        )
        block = np.where(absent[:, :, None] & absent[:, None], slopes, 0)
        # They are populations if the others cannot move them, and they only feed each other.
        apart = np.all((block == slopes) | ~absent[:, :, None], axis=(1, 2))
        feeding = np.all((block >= 0) | np.eye(conditions.size, dtype=bool), axis=(1, 2))
        growing = np.linalg.eigvals(block).real.max(axis=1) > _NEUTRAL * fastest
        invadable[rows] = growing & apart & (feeding | conditions.system.nonnegative)
    return invadable


def has_real_unstable_root(conditions: RestConditions, points: Points) -> Mask:
    """The characteristic determinant is positive for large s, so a negative one near 0 shows it."""
    signs = np.linalg.slogdet(-conditions.slopes(points.cell, points.y))[0]
    return (signs < 0) & ~points.singular
