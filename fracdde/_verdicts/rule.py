"""Judges a run from the statistics of its eight windows, and from nothing about the model.

A fractional system nears its equilibrium like t^-order, so distance says little. What counts is
the trend, from window to window, of two envelopes: the second differences, which ignore the
drift, and the range, which sees slow motion.
"""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Mask
from .._kernels.fixed import WINDOW_COUNT
from .batches import RunStatistics
from .planning import RunPlan

MIN_STEPS = 256
_ROUNDING = 1e-13  # of a state's magnitude
_ROUGH = 0.02  # predictor-corrector gap over the window's range
_MIN_STEPS_PER_PERIOD = 12


class MotionReading(NamedTuple):
    settling: Mask  # the motion dies out, at the equilibrium or elsewhere
    oscillating: Mask
    growing: Mask
    unresolved: Mask  # the step may have shaped the result
    growth_rate: Floats
    period: Floats
    centres: Floats  # (cells, 2, states): the middle of the range in the last two windows


def _trend(envelope: Floats) -> Floats:
    """The logarithm of its ratio between successive windows, over the second half of the run."""
    return np.diff(np.log(envelope[:, WINDOW_COUNT // 2 :]), axis=1)


def _dies_out(envelope: Floats, least: Floats) -> Mask:
    """It shrinks in every window, and not ever more slowly, which could hide a lasting mode."""
    trend = _trend(envelope)
    steady = (trend < -least[:, None]).all(axis=1) & (trend[:, -1] < 0.75 * trend[:, -2])
    # An oscillation that has sunk into the t^-order tail slows down too, but far below its start.
    left = envelope[:, -1] / envelope[:, 1:].max(axis=1)
    spent = (left < np.where(trend[:, -1] < -0.15, 3e-3, 1e-4)) & (trend[:, -2:] < 0).all(axis=1)
    return steady | spent | (envelope[:, -1] == 0)


@np.errstate(all="ignore")
def read_runs(runs: RunStatistics, plan: RunPlan, kick: Floats, kicked: bool) -> MotionReading:
    """`kick` is each state's small disturbance, and `kicked` whether the runs began with it."""
    low, high = runs.noted("low"), runs.noted("high")
    noise = _ROUNDING * np.maximum(abs(runs.low), abs(runs.high))[:, None] + 1e-290
    swing = np.where(high > low, high - low, 0)
    swing = np.where(swing > 100 * noise, swing, 0)
    samples = plan.n_steps[:, None, None] / (4 * WINDOW_COUNT)
    bending = np.sqrt(runs.noted("curvature") / samples)
    bending = np.where((bending > noise) & (swing > 0), bending, 0)
    # Each state counts in units of its own whole range, so none hides behind a larger one.
    unit = (runs.high - runs.low)[:, None] + noise
    curvature, spread = (np.linalg.norm(each / unit, axis=2) for each in (bending, swing))

    small = (swing[:, -1] < 30 * kick).all(axis=1)
    # Far from the equilibrium, a slow decay may be the approach to a cycle.
    least = np.where(small, 0.02, 0.15)
    range_trend = _trend(spread)
    narrowing = _dies_out(spread, least / 2) | (
        (spread[:, -2:].max(axis=1) < 0.9 * spread[:, -4:-2].max(axis=1))
        & (range_trend[:, -1] < 0)
        & (spread[:, -1] < 0.5 * spread[:, 1])
    )
    complete = (runs.ending == 0) & (plan.n_steps >= MIN_STEPS)
    settling = complete & _dies_out(curvature, least) & narrowing

    peaks = np.where(swing > 0, runs.noted("peaks"), 0)
    swinging = peaks[:, -4:].min(axis=1).max(axis=1) >= 1
    trend = _trend(curvature)
    mean_trend = trend.mean(axis=1)
    growing = (trend > 0.02).all(axis=1)
    wavers = (np.diff(np.log(curvature[:, 2:]), axis=1) > 0).any(axis=1)
    if kicked:
        has_grown = (curvature[:, -2:].max(axis=1) > 3 * curvature[:, 1]) | ~small
        sustained = has_grown & (mean_trend > np.where(wavers, -0.15, -0.03))
    else:
        sustained = ~small & (mean_trend > np.where(wavers, -0.1, -0.003))
    oscillating = complete & swinging & ~settling & (growing | sustained)

    rate, period = _oscillation(runs, plan, peaks, bending, bending / unit)
    gap = runs.noted("gap")
    rough = np.any(gap > _ROUGH * swing + 1000 * noise, axis=2)
    ended = runs.ending != 0
    unresolved = np.where(
        ended, rough.any(axis=1) | ~np.isfinite(unit).all(axis=(1, 2)), rough[:, 1:].any(axis=1)
    )
    unresolved |= oscillating & ~(period >= _MIN_STEPS_PER_PERIOD * plan.dt)
    centres = (low[:, -2:] + high[:, -2:]) / 2
    return MotionReading(
        settling, oscillating, oscillating & growing, unresolved, rate, period, centres
    )


def _oscillation(
    runs: RunStatistics, plan: RunPlan, peaks: Floats, bending: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    """Growth rate and period, from the last pair of windows in which a state still oscillates."""
    pairs = (
        (peaks[:, 1:-1] >= 1) & (peaks[:, 2:] >= 1) & (bending[:, 1:-1] > 0) & (bending[:, 2:] > 0)
    )
    usable = np.any(pairs, axis=2)
    latest = usable.shape[1] - 1 - usable[:, ::-1].argmax(axis=1)
    cell = np.arange(len(latest))
    state = np.where(pairs[cell, latest], weight[cell, latest + 2], -1).argmax(axis=1)
    before, after = (cell, latest + 1, state), (cell, latest + 2, state)
    span = runs.noted("last_peak")[after] - runs.noted("first_peak")[before]
    period = plan.dt * span / (peaks[before] + peaks[after] - 1)
    rate = np.log(bending[after] / bending[before]) * WINDOW_COUNT / (plan.dt * plan.n_steps)
    measured = usable.any(axis=1) & (runs.ending == 0) & (plan.n_steps >= MIN_STEPS)
    return np.where(measured, rate, np.nan), np.where(measured, period, np.nan)
