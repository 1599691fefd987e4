"""Follows equilibria as parameters change, by secant steps that Newton's method corrects."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices
from .choice import is_nonnegative
from .conditions import RestConditions

_MAX_STEPS = 3000
_OF_THE_MOVE = 0.2  # a correction beyond this share of its step may be a jump to another branch
_STANDSTILL = 1e-7  # a relative correction that is always allowed
_NOISE = 1e-10  # of its scale, for a state that is zero but for rounding
_MOST_GROWTH, _SAFETY = 3, 0.8
_STRETCH = 1.2  # of a step, so that no sliver is left before the end


class StepRule(NamedTuple):
    first: float
    longest: float
    shortest: Callable[[Floats], Floats | float]  # by position; the branch ends where none works
    tolerance: float  # of the correction, relative to each state


class Step(NamedTuple):
    """The paths that have just moved, with their new positions and equilibria."""

    paths: Indices
    position: Floats
    y: Floats


def continued(
    conditions_at: Callable[[Indices, Floats], RestConditions],
    y: Floats,
    start: float,
    end: float,
    rule: StepRule,
    stop_if_negative: bool,
) -> Iterator[Step]:
    """Takes each row of `y` along its own path, as far as it goes. No path depends on another.

    `conditions_at` takes the paths' numbers and their positions.
    """
    y, slope = y.copy(), np.zeros_like(y)
    position, step = np.full(len(y), start), np.full(len(y), rule.first)
    paths = np.arange(len(y) if start != end else 0)
    for _ in range(_MAX_STEPS):
        if not paths.size:
            return
        here = position[paths]
        arrives = abs(end - here) <= _STRETCH * step[paths]
        target = np.where(arrives, end, here + math.copysign(1, end - start) * step[paths])
        width = (target - here)[:, None]
        conditions, cell = conditions_at(paths, target), np.arange(len(paths))
        old, move = conditions.started(cell, y[paths]), slope[paths] * width
        new = conditions.polish(cell, old + move)
        live, scales = conditions.live, conditions.scales
        size = abs(old) + abs(move) + np.where(old == 0, scales, _NOISE * scales / _STANDSTILL)
        miss = np.where(live, abs(new - old - move) / size, 0).max(axis=1)
        allowed = np.minimum(
            _OF_THE_MOVE * (live * abs(move) / size).max(axis=1) + _STANDSTILL, rule.tolerance
        )
        allowed[here == start] = rule.tolerance
        # A state that lands exactly on zero has left for the branch that crosses there.
        strays = np.any((new == 0) & (abs(old) > _NOISE * scales) & live, axis=1) & ~arrives
        good = (miss <= allowed) & ~strays
        with np.errstate(all="ignore"):
            growth = np.minimum(_SAFETY * np.sqrt(allowed / miss), _MOST_GROWTH)
        step[paths] = np.minimum(abs(width[:, 0]) * np.where(good, growth, 0.4), rule.longest)
        moved = paths[good]
        slope[moved], y[moved], position[moved] = (
            ((new - old) / width)[good],
            new[good],
            target[good],
        )
        if moved.size:
            yield Step(moved, target[good], new[good])
        over = (good & arrives) | (step[paths] < rule.shortest(here))
        if stop_if_negative:
            over |= good & ~is_nonnegative(conditions, cell, new)
        paths = paths[~over]
