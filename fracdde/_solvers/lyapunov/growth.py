"""What a run's disturbance and maxima show: the exponent, its error, and whether it is chaos."""

from functools import cached_property

import numpy as np

from ..._common.arrays import Floats, Mask
from ..._kernels.fixed import BLOCK_STEPS, STRETCH_COUNT
from ..fixed.statistics import HALF, QUARTER, RunStatistics

MAXIMA_COMPARED = 32
LEAST_STEPS = BLOCK_STEPS * STRETCH_COUNT
CLEAR = 3  # standard errors
_TRANSIENT = STRETCH_COUNT // 4
_BATCH = 2  # stretches
_MOST_BEND = 0.1  # the exponent of a mode with it is off by about 1%
# In e-foldings:
NO_CHANGE = 0.5
_POWER_LAW = 1  # what a power of t can add over the measured time
_EXPONENTIAL = 6  # a greater change is no power law
_LATE_SHARE = 0.2  # of the mean growth, which chaos keeps up in the last quarter
_BOUNDED = 10  # the largest value in the last quarter, over that in the first half
_MOVING = 1e-9  # of a state
_LONGEST_CYCLE, _SAME_HEIGHT = 8, 3e-4  # in maxima; of the state's swing


def _late_swing(runs: RunStatistics) -> Floats:
    return runs.high[:, -QUARTER:].max(axis=1) - runs.low[:, -QUARTER:].min(axis=1)


@np.errstate(all="ignore")
def maxima_repeat(runs: RunStatistics, live: Mask) -> Mask:
    """Whether the latest maxima are those of a cycle, in every state that still has some."""
    latest = runs.maxima[:, :, -MAXIMA_COMPARED:]
    allowed = _SAME_HEIGHT * _late_swing(runs)
    repeats = np.zeros(allowed.shape, bool)
    for lag in range(1, _LONGEST_CYCLE + 1):
        repeats |= abs(latest[:, :, lag:] - latest[:, :, :-lag]).max(axis=2) <= allowed
    counts = live & np.any(runs.peaks[:, -QUARTER:], axis=1)
    return np.any(counts, axis=1) & np.all(repeats | ~counts, axis=1)


class Growth:
    """By cell, over the last three quarters of runs of the same number of steps. Use it with
    NumPy's warnings off. The `value` is NaN where a run has ended, or its disturbance has."""

    def __init__(
        self, runs: RunStatistics, n_steps: int, dt: Floats, live: Mask, has_memory: Mask
    ) -> None:
        self._runs, self._live = runs, live
        # A stretch's size is that at its end if the disturbance grows, and else at its start.
        blocks = np.floor(
            np.arange(STRETCH_COUNT + 1) * (n_steps // BLOCK_STEPS) / STRETCH_COUNT + 0.5
        )
        sizes = runs.disturbance_sizes[:, _TRANSIENT - 1 :: _BATCH]
        self.change = sizes[:, -1] - sizes[:, 0]
        marks = np.where(self.change[:, None] > 0, blocks[1:], blocks[:-1])[
            :, _TRANSIENT - 1 :: _BATCH
        ]
        self._widths = np.diff(marks) * BLOCK_STEPS * dt[:, None]
        self._changes, self.span = np.diff(sizes), self._widths.sum(axis=1)
        is_whole = np.isfinite(runs.disturbance_sizes).all(axis=1) & (runs.ending == 0)
        self.rate = np.where(is_whole, self.change / self.span, np.nan)
        # Below order 1 a disturbance decays like a power of t, whose exponent is 0.
        self.value = np.where(has_memory & (self.rate < 0), 0, self.rate)

    @cached_property
    def scatter(self) -> Floats:
        """The standard error by batch means."""
        rates = self._changes / self._widths
        return rates.std(axis=1, ddof=1) / np.sqrt(rates.shape[1])

    @cached_property
    def bias(self) -> Floats:
        """How much of the rate could be a power law's, which slows as an exponential does not."""
        early, late = (half.mean(axis=1) for half in np.split(self._changes / self._widths, 2, 1))
        most = _POWER_LAW / self.span
        return np.where(self.is_exponential, np.minimum(most, 2 * abs(early - late)), most)

    @property
    def is_exponential(self) -> Mask:
        return abs(self.change) > _EXPONENTIAL

    @property
    def stderr(self) -> Floats:
        return np.where(np.isnan(self.value), np.nan, np.hypot(self.scatter, self.bias))

    @property
    def is_rough(self) -> Mask:
        """The step does not follow the disturbance. After implicit steps on a stiff model it may
        be all ringing, which dies out more slowly than anything real."""
        bends = np.median(self._runs.disturbance_bends[:, _TRANSIENT:], axis=1)
        return (bends > _MOST_BEND) & (self.value != 0) & np.isfinite(self.value)

    @cached_property
    def is_bounded(self) -> Mask:
        size = np.maximum(abs(self._runs.low), abs(self._runs.high))
        stays = size[:, -QUARTER:].max(axis=1) <= _BOUNDED * size[:, :HALF].max(axis=1)
        return np.all(stays | ~self._live, axis=1)

    @cached_property
    def keeps_peaking(self) -> Mask:
        runs = self._runs
        moves = _late_swing(runs) > _MOVING * abs(runs.high[:, -1])
        return np.any(moves & self._live & np.any(runs.peaks[:, -QUARTER:], axis=1), axis=1)

    @cached_property
    def repeats(self) -> Mask:
        return maxima_repeat(self._runs, self._live)

    @cached_property
    def is_chaotic(self) -> Mask:
        """A disturbance also grows beside an unstable rest or cycle, with a motion that itself
        grows, and in chaos that has since ended."""
        swing = self._runs.high - self._runs.low
        widening = np.log(swing[:, -QUARTER:].max(axis=1) / swing[:, 1 : 1 + QUARTER].max(axis=1))
        widening = np.where(self._live & (widening > 0), widening, 0).max(axis=1)
        late = self._changes[:, -_TRANSIENT // _BATCH :].mean(axis=1)
        lasts = late > _LATE_SHARE * self._changes.mean(axis=1)
        grows = (self.value > CLEAR * self.stderr) & (self.change - widening > _EXPONENTIAL)
        could_repeat = np.any(
            np.isfinite(self._runs.maxima[:, :, -MAXIMA_COMPARED]) & self._live, 1
        )
        return grows & lasts & self.is_bounded & self.keeps_peaking & could_repeat & ~self.repeats
