"""Where neighbouring cells of a grid hold different equilibria, and not one that has moved."""

import enum
from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Integers, Mask
from .conditions import cells_at_once
from .tracking import EquilibriumTracker, rows_of

_STANDS_OUT = 1.5  # times the difference across an adjoining pair of cells
_VISIBLE = 1e-3  # relative; no figure shows a smaller jump
_SAME = 1e-4  # relative, between an equilibrium that was carried over and the one that is there


class Change(enum.IntEnum):
    NONE = 0
    EXCHANGE = 1  # two branches meet, as at R0 = 1
    JUMP = 2


@np.errstate(invalid="ignore")
def _may_change(values: Floats, axis: int) -> Mask:
    """Where a state appears along the axis, or moves far more than beside this pair."""
    y = np.moveaxis(values, axis, 0)
    steps = abs(np.diff(y, axis=0))
    suspect = steps > _VISIBLE * np.maximum(abs(y[1:]), abs(y[:-1]))
    if suspect.any():
        padded = np.nan_to_num(np.pad(steps, [(1, 1)] + [(0, 0)] * (y.ndim - 1)), copy=False)
        stands_out = steps > _STANDS_OUT * np.minimum(padded[:-2], padded[2:])
        suspect &= stands_out | ((y[1:] == 0) != (y[:-1] == 0))
    return np.moveaxis(suspect, 0, axis)


def equilibrium_changes(
    tracker: Callable[[], EquilibriumTracker], axes: Mapping[str, Floats], y: Floats
) -> list[Integers]:
    """For each axis, the `Change` between each cell and the next.

    The axes ascend, and `y` has the grid's shape and then the states.
    """
    changes = []
    for axis in range(len(axes)):
        suspect = reduce(np.logical_or, (_may_change(each, axis) for each in np.moveaxis(y, -1, 0)))
        changes.append(np.zeros(suspect.shape, np.int8))
        here = np.array(np.nonzero(suspect))
        there = here + (np.arange(len(axes)) == axis)[:, None]
        piece = cells_at_once(tracker().view.system) if here.size else 1
        for first in range(0, here.shape[1], piece):
            a, b = here[:, first : first + piece], there[:, first : first + piece]
            forth, back = (_carried(tracker(), axes, y, *pair) for pair in ((a, b), (b, a)))
            changes[-1][tuple(a)] = np.select(
                [forth.arrives & back.arrives, forth.meets | back.meets],
                [Change.NONE, Change.EXCHANGE],
                Change.JUMP,
            )
    return changes


class _Carried(NamedTuple):
    arrives: Mask  # at the other cell's equilibrium
    meets: Mask  # it comes to the other cell's branch on the way


def _carried(
    tracker: EquilibriumTracker, axes: Mapping[str, Floats], y: Floats, start: Indices, end: Indices
) -> _Carried:
    origins, ends = (
        {name: values[at] for (name, values), at in zip(axes.items(), position, strict=True)}
        for position in (start, end)
    )
    conditions, points, meets, forked, last = tracker.carried(y[tuple(start)], origins, ends)
    cell, live = points.cell, conditions.live[points.cell]
    before, expected = y[tuple(start)][cell], y[tuple(end)][cell]
    differs = abs(points.y - expected) > _SAME * (abs(expected) + _SAME * conditions.scales[cell])
    arrives = np.zeros(conditions.count, bool)
    arrives[cell] = ~np.any(differs & live, axis=1)
    if (rows := np.setdiff1d(np.flatnonzero(forked), cell)).size:
        origins, ends = rows_of(origins, rows), rows_of(ends, rows)
        meets[rows] = tracker.meet(last.take(rows), origins, ends, y[tuple(end)][rows])
    meets[cell] = np.any((expected == 0) & (before != 0) & live, axis=1) & (points.freedom == 0)
    meets[cell] &= arrives[cell]
    return _Carried(arrives, meets)
