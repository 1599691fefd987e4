"""Sorts the cells of a grid by the equilibrium at which they came to rest.

An equilibrium moves with the parameters, so its values cannot identify it. Cells belong together
if the same states are zero, positive and negative, and no jump lies between them.
"""

from collections.abc import Sequence

import numpy as np

from .._common.arrays import Floats, Indices, Integers, Mask, alike_rows

_SAME = 0.01  # relative; the accuracy of a settled cell
_STANDS_OUT = 3  # times the slope beside it; a square root, as at a fold, reaches 1 + sqrt(2)


def destination_groups(axes: Sequence[Floats], y: Floats, most: int) -> list[Indices]:
    """The flat numbers of each group's cells, the largest group first.

    The axes ascend. `y` has the grid's shape and then the states, and is NaN in cells to leave out.
    One pattern of signs gives at most `most` groups.
    """
    from scipy.sparse import coo_array, csgraph  # slow to import, and most figures need none

    values = y.reshape(-1, y.shape[-1])
    known = np.flatnonzero(np.isfinite(values).all(axis=1))
    pairs, is_continuous = _neighbours(axes, y)
    links = coo_array((np.ones(is_continuous.sum()), pairs[:, is_continuous]), (len(values),) * 2)
    region = csgraph.connected_components(links, directed=False)[1]
    jumps = region[pairs[:, ~is_continuous]]
    groups = []
    for rows in alike_rows(np.sign(values[known]).astype(np.int8)):
        cells = known[rows]
        found = _joined_regions(values[cells], region[cells], jumps, most)
        groups += [cells[each] for each in found or _split_at_gaps(values[cells], most)]
    return sorted(groups, key=len, reverse=True)


def _neighbours(axes: Sequence[Floats], y: Floats) -> tuple[Indices, Mask]:
    """The adjacent cells with the same signs, as (2, pairs), and whether no jump parts them."""
    numbers = np.arange(y[..., 0].size).reshape(y.shape[:-1])
    pairs, is_continuous = [], []
    for axis, places in enumerate(axes):
        lines, cells = np.moveaxis(y, axis, -1), np.moveaxis(numbers, axis, -1)
        alike = np.all(np.sign(lines[..., :-1]) == np.sign(lines[..., 1:]), axis=-2)
        states = np.moveaxis(lines, -2, 0)
        smooth = np.all([_is_smooth(places, each, alike) for each in states], axis=0)
        pairs.append(np.stack([cells[..., :-1][alike], cells[..., 1:][alike]]))
        is_continuous.append(smooth[alike])
    return np.concatenate(pairs, axis=1), np.concatenate(is_continuous)


def _is_smooth(places: Floats, lines: Floats, alike: Mask) -> Mask:
    """Whether each step along the last axis is slight, or continues the trend on one side of it.

    A trend is two steps long where there is room, since a basin one cell wide has a jump each side.
    """
    steps = np.where(alike, np.diff(lines), np.nan)
    slopes = steps / np.diff(places)
    padded = np.pad(slopes, [(0, 0)] * (slopes.ndim - 1) + [(2, 2)], constant_values=np.nan)
    far_before, before, _, after, far_after = (
        padded[..., k : k + slopes.shape[-1]] * np.sign(slopes) for k in range(5)
    )
    smooth = abs(steps) <= _SAME * abs(lines[..., 1:])
    for near, far in ((before, far_before), (after, far_after)):
        smooth |= (abs(slopes) <= _STANDS_OUT * near) & ~(near > _STANDS_OUT * far)
    return smooth


def _joined_regions(
    values: Floats, region: Integers, jumps: Integers, most: int
) -> list[Indices] | None:
    """A region takes in the smaller ones within its range of values, unless they meet at a jump.

    None if more than `most` remain.
    """
    free = np.ones(len(values), bool)
    groups: list[Indices] = []
    while free.any():
        if len(groups) == most:
            return None
        largest = np.bincount(region[free]).argmax()
        own = values[region == largest]
        low, high = own.min(axis=0), own.max(axis=0)
        within = (values >= low - _SAME * abs(low)) & (values <= high + _SAME * abs(high))
        bordering = jumps[::-1][jumps == largest]
        apart = np.isin(region, np.concatenate([region[~within.all(axis=1)], bordering]))
        taken = free & (~apart | (region == largest))
        groups.append(np.flatnonzero(taken))
        free &= ~taken
    return groups


def _split_at_gaps(values: Floats, most: int) -> list[Indices]:
    """For scattered cells: cuts one state's range at gaps so wide that `most` would fill it."""
    best = [np.arange(len(values))]
    for state in values.T:
        order = np.argsort(state, kind="stable")
        wide = max(np.ptp(state) / most, _SAME * abs(state).max())
        best = max(best, np.split(order, np.flatnonzero(np.diff(state[order]) > wide) + 1), key=len)
    return best
