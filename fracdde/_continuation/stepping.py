"""Steps along many curves at once, by Keller's pseudo-arclength method."""

import enum
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Integers, Mask
from .problem import Problem, Solutions, corrected, direction, length

# Where the orientation changes, another curve crosses this one, or the step has jumped to one that
# only comes close. So it may change only within a step this short.
FORK_STEP = 1e-5
_CORNER_STEP, _SHORTEST_STEP = 1e-8, 1e-10
_MOST_STEPS, _PATIENCE = 4000, 50  # tries: in all, and in which a path must get somewhere
_MOST_GROWTH, _SAFETY, _RETREAT = 5, 0.8, 0.3
_SHORT_OF_FORK = 0.95
_STRETCH = 1.2  # of a step, so that no sliver is left before a bound


class StepRule(NamedTuple):
    first: float
    longest: float
    turn: float  # of the tangent in one step, in radians
    tolerance: float  # of Newton's method
    fork_step: float = FORK_STEP


class End(enum.IntEnum):
    NONE = 0
    BOUND = 1  # exactly on the box
    CLOSED = 2  # it has passed its start
    MARGIN = 3  # the last point lies past the zero of a margin
    EXHAUSTED = 4
    STALLED = 5  # no step is short enough, or there were too many


class Step(NamedTuple):
    paths: Indices  # that have just moved
    reached: Solutions
    forked: Mask  # the orientation has changed


def steps(problem: Problem, start: Solutions, rule: StepRule, ends: Integers) -> Iterator[Step]:
    """Takes path k from row k of `start`, and writes into `ends` why it stops."""
    paths = np.arange(len(start.u))
    here, stride = start.take(paths), np.full(len(paths), rule.first)
    milestones, extent = np.full_like(here.u, np.inf), np.zeros_like(here.u)
    ends[:], is_rough = End.STALLED, np.zeros(len(paths), bool)
    for attempt in range(_MOST_STEPS):
        if not attempt % _PATIENCE:
            paths = paths[length((here.u - milestones) / here.units)[paths] > 10 * FORK_STEP]
            milestones = here.u.copy()
        if not paths.size:
            return
        # A point that was good enough for a long step may be too rough to start a short one.
        if (rows := paths[is_rough[paths] & (stride[paths] < 10 * rule.tolerance)]).size:
            at, is_rough[rows] = here.take(rows), False
            sharp = corrected(problem, rows, at.u, at.tangent / at.units, at.units, _SHORTEST_STEP)
            here.put(rows[sharp.exists], sharp.take(sharp.exists))
        is_long = stride[paths] > 10 * rule.tolerance
        old, extent = here.take(paths), np.maximum(extent, abs(here.u - start.u))
        with np.errstate(all="ignore"):
            old = replace(old, units=problem.units(old.u, old.tangent, extent[paths]))
            step, stride[paths], end = _attempt(
                problem, paths, old, start.take(paths), stride[paths], rule
            )
        here.put(step.paths, step.reached)
        is_rough[step.paths] = is_long[paths.searchsorted(step.paths)]
        ends[paths[end != End.NONE]] = end[end != End.NONE]
        paths = paths[end == End.NONE]
        if step.paths.size:
            yield step


def _attempt(
    problem: Problem,
    paths: Indices,
    old: Solutions,
    start: Solutions,
    stride: Floats,
    rule: StepRule,
) -> tuple[Step, Floats, Integers]:
    """One try at a step. Also the length of the next try, and the `End` if there is none."""
    units, rows = old.units, np.arange(len(paths))
    heading = direction(old.tangent / units)
    wall = np.where(heading > 0, problem.high, problem.low)
    # A curve may run along a wall, and then heads for it only by rounding.
    room = np.where(abs(heading) > _CORNER_STEP, (wall - old.u) / (heading * units), np.inf)
    side = room.argmin(axis=1)
    lands = room[rows, side] <= _STRETCH * stride
    stride = np.where(lands, room[rows, side], stride)
    guesses, normals = old.u + stride[:, None] * heading * units, heading * ~lands[:, None]
    on_wall = rows[lands], side[lands]
    guesses[on_wall], normals[on_wall] = wall[on_wall], np.sign(heading[on_wall])
    tiny = stride < _CORNER_STEP
    tolerance = np.where(
        tiny, FORK_STEP / 10, np.minimum(rule.tolerance, (rule.turn * stride) ** 2)
    )
    new = corrected(problem, paths, guesses, normals, units, tolerance)

    # A step must turn little, and its chord must lie between its two tangents, as on an arc.
    chord, ahead = (new.u - old.u) / units, new.tangent / units
    off_arc = length(direction(chord) - direction(heading + ahead))
    turn = length(ahead - heading)
    error = np.maximum(turn, 4 * off_arc) / rule.turn
    # Where a curve meets the box at a slant, Newton's method may leave it.
    inside = np.clip(new.u, problem.low, problem.high)
    error[length((new.u - inside) / units) > _SHORTEST_STEP] = np.nan
    new.u[:] = inside
    good, forked = error <= 1, old.orientation * new.orientation < 0
    growth = np.fmax(np.minimum(_SAFETY / error, _MOST_GROWTH), _RETREAT)
    following = np.minimum(stride * growth, rule.longest)
    if (hasty := good & forked & (stride > _STRETCH * rule.fork_step)).any():
        share = 1 / (1 + np.exp(new.log_determinant - old.log_determinant))
        following[hasty] = np.maximum(
            np.minimum(_SHORT_OF_FORK * share, _SAFETY) * stride, rule.fork_step
        )[hasty]
        good &= ~hasty
    # A turn that no short step resolves is a corner. The orientation tells the way on.
    if (corner := tiny & (turn > rule.turn / 4) & (length(chord) < tolerance)).any():
        new.tangent[corner & forked] *= -1
        new.orientation[corner & forked] *= -1
        good[corner], forked[corner], following[corner] = True, False, 10 * FORK_STEP

    arrived = lands & (stride <= _SHORTEST_STEP)
    good &= ~arrived
    end = np.select(
        [
            good & np.any(problem.margins(new.u, new.tangent) < 0, axis=1),
            arrived | (good & lands),
            good & _passes(start, old, chord, units, rule.turn),
            good & problem.is_exhausted(old.u, heading) & problem.is_exhausted(new.u, ahead),
            following < _SHORTEST_STEP,
        ],
        [End.MARGIN, End.BOUND, End.CLOSED, End.EXHAUSTED, End.STALLED],
        End.NONE,
    )
    return Step(paths[good], new.take(good), forked[good]), following, end


def _passes(start: Solutions, old: Solutions, chord: Floats, units: Floats, turn: float) -> Mask:
    """Whether the start lies on the step's arc, and points the same way."""
    gap = (start.u - old.u) / units
    share = ((gap * chord).sum(axis=1) / (chord * chord).sum(axis=1))[:, None]
    if not (within := (share[:, 0] > 0) & (share[:, 0] <= 1)).any():
        return within
    bulge = length(chord)[:, None] * direction(old.tangent / units) - chord
    miss = length(gap - share * (chord + (1 - share) * bulge)) / length(chord)
    alike = length(direction(start.tangent / units) - direction(chord)) < turn
    return within & alike & (miss < turn / 8)
