"""Narrows a parameter's bounds down to the places where roots may cross the imaginary axis.

Ranges that the kernel proves free of crossings are set aside with their counts. The rest are
cut up until they are narrow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Floats, Indices, Integers, Mask, RowRecord
from .._common.errors import ModelError
from .._equilibria.following import FollowedEquilibrium
from .._kernels.root_count import RootCounter
from .._kernels.walks import RangeCounts
from .linear import LinearSystems

_RANGES_AT_ONCE = 64
_FEW_RANGES = 8  # these are quartered, since a round then costs more than its walks
_NARROW = 1e-5  # relative to the value
_VALUE_FLOOR = 1e-2  # of the first range: what "relative" refers to near a value of 0
_CURVATURE_MARGIN = 1.25  # on the change across a range, which is measured only at its ends
# Where the proof fails on this many ranges in a row, all with one count, they are left as samples,
_SAMPLES = 256
_GUARD = 4  # except for these at each end.
# Limits that keep the search of a small model to a minute or two:
_MAX_RANGES, _MAX_WALK_POINTS = 40_000, 4e7
_COSTLIER, _SHORT_WALK = 10, 250  # times the cheapest walk so far; and points that cost nothing
_WALKS_PER_ROOT = 25  # that it takes to narrow a crossing down, so that a refusal comes early


@dataclass(frozen=True)
class Ranges(RowRecord):
    left: Floats
    right: Floats
    n_unstable: Integers  # at the middle
    proven: Mask  # that it holds throughout
    suspect: Mask


def _examined(branch: FollowedEquilibrium, left: Floats, right: Floats) -> RangeCounts:
    size = len(left)
    systems = LinearSystems.along(branch, np.concatenate([(left + right) / 2, left, right]))
    middle = systems.take(slice(size))
    changes, orders, delays = (
        _CURVATURE_MARGIN * (array[size:].reshape(2, *centre.shape) - centre)
        for array, centre in zip(vars(systems).values(), vars(middle).values(), strict=True)
    )
    return RootCounter(middle.matrices, middle.orders).ranges(
        middle.delays, abs(delays).max(axis=0), abs(orders).max(axis=0), changes.swapaxes(0, 1)
    )


def is_negative(branch: FollowedEquilibrium, values: Floats) -> Mask:
    """By value, if the states are populations."""
    if not branch.system.nonnegative:
        return np.zeros(len(values), bool)
    return np.any(branch.states(values)[:, branch.live] < 0, axis=1)


def cheap_walks(branch: FollowedEquilibrium, values: Floats) -> int:
    """How many of these values come before the first at which a count gets far more costly."""
    systems = LinearSystems.where_defined(
        branch.system, branch.cells(values), branch.states(values), branch.live
    )
    least = math.inf
    for row in np.flatnonzero(np.isfinite(systems.matrices).all(axis=(1, 2, 3))).tolist():
        work = len(systems.take([row]).walk(must_count=False).path)
        if work > max(_COSTLIER * (least := min(least, work)), _SHORT_WALK):
            return row
    return len(values)


def _off_undefined_ends(branch: FollowedEquilibrium) -> FollowedEquilibrium:
    """A bound such as K = 0 may be the one value at which there is no linearisation."""
    ends, inner = branch.nodes[[0, -1]], branch.nodes[[1, -2]]
    linear = LinearSystems.where_defined(
        branch.system, branch.cells(ends), branch.states(ends), branch.live
    )
    undefined = np.isnan(linear.matrices).any(axis=(1, 2, 3)) & (ends == branch.bounds)
    return (
        branch.within(*np.where(undefined, ends + _NARROW * (inner - ends), ends))
        if undefined.any()
        else branch
    )


def affordable_part(branch: FollowedEquilibrium, origin: float) -> FollowedEquilibrium:
    """Towards a pole the roots may multiply without end, so the search stops where they begin to.
    Populations below zero mean nothing, and where that happens among them they are left out."""
    if not branch.moves:
        return branch
    branch = _off_undefined_ends(branch)
    nodes, negative = branch.nodes, is_negative(branch, branch.nodes)
    kept, home = [0, len(nodes) - 1], int(abs(nodes - origin).argmin())
    for side, step in ((0, -1), (-1, 1)):
        outwards = np.arange(home, kept[side] + step, step)
        tail = outwards[np.logical_and.accumulate(negative[outwards][::-1])[::-1]]
        is_droppable = 0 < len(tail) < len(outwards)
        if not (is_droppable or branch.runs_into_pole(side)):
            continue
        tail = tail if is_droppable else outwards
        if (cheap := cheap_walks(branch, nodes[tail])) < len(tail):
            kept[side] = tail[0] if is_droppable else tail[cheap] - step
    return branch.within(*nodes[kept]) if 0 < kept[1] - kept[0] < len(nodes) - 1 else branch


def adjoining(ranges: Ranges, joined: Mask) -> list[Indices]:
    """Runs of suspect ranges; `joined` says of each range if it may go on into the next."""
    rows = np.flatnonzero(ranges.suspect)
    goes_on = (ranges.right[rows[:-1]] == ranges.left[rows[1:]]) & joined[rows[:-1]]
    return np.split(rows, np.flatnonzero(~goes_on) + 1) if rows.size else []


def divided(
    branch: FollowedEquilibrium, report: Callable[[float], None] = lambda share: None
) -> Ranges:
    """The range of the branch, in order. The ranges that are still suspect are narrow.

    `report` is told what share of the narrowing is done.
    """
    left, right = branch.nodes[:-1], branch.nodes[1:]
    floor = _VALUE_FLOOR * (
        right[0] - left[0] if not branch.ends_early(0) else (right - left).max()
    )
    finished: list[Ranges] = []
    walked = 0
    while left.size:
        pieces = []
        for first in range(0, len(left), _RANGES_AT_ONCE):
            part = slice(first, first + _RANGES_AT_ONCE)
            pieces.append(_examined(branch, left[part], right[part]))
            walked += int(pieces[-1].n_points.sum())
            if (failed := np.flatnonzero(pieces[-1].n_unstable < 0)).size:
                raise _too_many_crossings(branch, (left + right)[first + failed[0]] / 2)
            if walked > _MAX_WALK_POINTS:
                raise _too_many_crossings(branch, left[first])
        counts = RangeCounts(*map(np.concatenate, zip(*pieces, strict=True)))
        ahead = (
            _WALKS_PER_ROOT * abs(np.diff(counts.n_unstable)) @ counts.n_points[1:].astype(float)
        )
        if len(left) > _MAX_RANGES or ahead > _MAX_WALK_POINTS:
            raise _too_many_crossings(branch, left[counts.n_points.argmax()])
        if counts.root_on_axis.all() and len(left) >= _RANGES_AT_ONCE:
            raise ModelError(
                f"a root stays on the imaginary axis as {branch.name} varies, so there is no "
                "crossing to locate; add damping, or use stability."
            )
        ranges = Ranges(left, right, counts.n_unstable, counts.covered, ~counts.covered)
        for run in adjoining(ranges, np.diff(counts.n_unstable) == 0):
            if len(run) >= _SAMPLES:
                ranges.suspect[run[_GUARD:-_GUARD]] = False
        size = np.maximum(np.minimum(abs(left), abs(right)), floor)
        cut = ranges.suspect & (right - left > _NARROW * size)
        finished.append(ranges.take(~cut))
        report(np.log(((right - left) / size)[cut].max(initial=_NARROW)) / np.log(_NARROW))
        parts = 4 if cut.sum() <= _FEW_RANGES else 2
        edges = np.linspace(left[cut], right[cut], parts + 1, axis=1)
        left, right = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    ranges = Ranges.joined(*finished)
    return _with_changes_suspect(ranges.take(np.argsort(ranges.left)), floor)


def _with_changes_suspect(ranges: Ranges, floor: float) -> Ranges:
    """Wherever the count changes, a crossing must be found, whatever was proven on either side."""
    clear = ~ranges.suspect
    rows = np.flatnonzero(clear[:-1] & clear[1:] & (np.diff(ranges.n_unstable) != 0))
    edge = ranges.right[rows]
    reach = _NARROW * np.maximum(abs(edge), floor)
    added = Ranges(edge - reach, edge + reach, ranges.n_unstable[rows], ~clear[rows], clear[rows])
    places = np.append(np.arange(len(clear)), rows + 0.5)
    return ranges.joined(added).take(np.argsort(places))


def _too_many_crossings(branch: FollowedEquilibrium, value: float) -> ModelError:
    return ModelError(
        f"too many roots lie at or near the imaginary axis around {branch.name} = "
        f"{value:.3g}; narrow the bounds."
    )
