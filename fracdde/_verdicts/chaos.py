"""The fields that tell chaos from cycles, and when a run has lasted long enough for them."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Integers, Mask
from .._solvers.fixed.tangent import rests_on_a_kink
from .._solvers.lyapunov.growth import CLEAR, LEAST_STEPS, NO_CHANGE, Growth, maxima_repeat
from .motion import Motion
from .outcomes import Verdict
from .runs import Bench

_PRECISION = 0.05  # the standard error over the exponent
_STEPS_FOR_ZERO, _MOST_STEPS_AT_REST = 2**13, 2**17
_MOST_PEAKS = 500  # in the second half of a run


class Exponents(NamedTuple):
    value: Floats
    stderr: Floats
    chaotic: Mask
    is_rough: Mask  # so there is no value, but a finer step may give one
    is_enough: Mask


def exponents(
    bench: Bench, motion: Motion, params: Floats, has_memory: Mask, verdict: Integers
) -> Exponents:
    runs, n_steps, count = motion.runs, int(motion.plan.n_steps[0]), len(verdict)
    if not bench.settings.lyapunov or n_steps < LEAST_STEPS:
        value, stderr = np.full((2, count), np.nan)
        chaotic, is_rough = np.zeros((2, count), bool)
        return Exponents(value, stderr, chaotic, is_rough, np.ones(count, bool))
    growth = Growth(runs, n_steps, motion.plan.dt, motion.live, has_memory)
    is_void = growth.is_rough | rests_on_a_kink(bench.system, runs, params)
    value, stderr = np.where(is_void, np.nan, [growth.value, growth.stderr])
    at_rest = (verdict == Verdict.STABLE) | (verdict == Verdict.ESCAPED)
    # A cycle has the exponent 0 unless it is forced, since a shift along it lasts.
    is_zero = (at_rest & has_memory) | (growth.repeats & (not bench.system.is_forced))
    is_zero |= (abs(growth.change) < NO_CHANGE) & (n_steps >= _STEPS_FOR_ZERO) & at_rest
    is_zero |= growth.repeats & has_memory
    is_known = np.where(
        growth.is_exponential & (value != 0),
        stderr <= _PRECISION * abs(value),
        is_zero & (abs(value) < CLEAR * stderr),
    )
    # A disturbance that grows without chaos does so with the motion, whose end is still to come.
    is_known &= ~((value > CLEAR * stderr) & ~growth.is_chaotic)
    is_last = (motion.late_peaks >= _MOST_PEAKS) | (
        (verdict != Verdict.OSCILLATING) & (n_steps >= _MOST_STEPS_AT_REST)
    )
    chaotic = growth.is_chaotic & ~is_void & ~at_rest
    return Exponents(value, stderr, chaotic, growth.is_rough, is_known | is_last | np.isnan(value))


def last_peaks(motion: Motion, count: int, verdict: Integers) -> tuple[Floats, Mask]:
    """By cell and state, with NaN after the last. Also where the transient has left them."""
    if not count:
        return motion.runs.maxima[:, :, :0], np.ones(len(verdict), bool)
    kept = motion.runs.maxima[:, :, -count:]
    places = (np.arange(count) + np.isnan(kept).sum(axis=2, keepdims=True)) % count
    peaks = np.take_along_axis(kept, places, axis=2)
    peaks[motion.runs.ending != 0] = np.nan
    is_settled = maxima_repeat(motion.runs, motion.live) | (motion.late_peaks >= _MOST_PEAKS)
    return peaks, (verdict != Verdict.OSCILLATING) | (is_settled & (motion.late_peaks >= count))
