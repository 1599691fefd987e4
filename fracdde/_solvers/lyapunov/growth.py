"""What a run's disturbance and maxima show: the exponent, its error, and whether it is known."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Floats, Integers, Mask, RowRecord
from ..._kernels.fixed import BLOCK_STEPS, STRETCH_COUNT
from ..._modeling.system import System
from ..fixed.tangent import rests_on_a_kink
from ..runs import RunPlans
from ..statistics import HALF, QUARTER, RunStatistics
from ..steps import ORDER_OF

MAXIMA_COMPARED = 32
LEAST_STEPS = BLOCK_STEPS * STRETCH_COUNT
CLEAR = 3  # standard errors
_TRANSIENT = STRETCH_COUNT // 4
_BATCH = 2  # stretches
_MOST_DEFECT = 0.1  # of (rate dt)^order: the exponent of a mode with it is off by about 1%
PRECISION = 0.01  # the standard error over the exponent: about two digits
_PEAKS_FOR_ZERO, _SAMPLES_AT_REST = 1000, 2**14  # after which an exponent may be zero to PRECISION
REFINEMENT = 4  # of a step that does not follow
_SHARE_FOR_CHAOS = 0.75  # of a model's runs
# In e-foldings:
_NO_CHANGE = 0.5
_POWER_LAW = 1  # what a power of t can add over the measured time
_EXPONENTIAL = 6  # a greater change is no power law
_INDEPENDENT = 60  # after the transient: runs that differ slightly then parted within it
_LEFT_BY_NOW = 1000  # from the smallest number to the largest state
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


class Needs(NamedTuple):
    finer_step: Mask  # by REFINEMENT
    longer_run: Mask  # twice as long


@dataclass(frozen=True)
class Estimate(RowRecord):
    """By cell. The `value` is NaN where a run or its disturbance has ended, or is too short."""

    value: Floats
    scatter: Floats  # the standard error by batch means
    bias: Floats
    change: Floats  # of the disturbance, in e-foldings
    is_rough: Mask  # the step does not follow the disturbance
    is_bounded: Mask
    is_chaotic: Mask
    keeps_peaking: Mask
    repeats: Mask
    has_memory: Mask
    effort: Floats  # the run's length, as a share of what an exponent of zero needs

    @property
    def stderr(self) -> Floats:
        return np.where(np.isnan(self.value), np.nan, np.hypot(self.scatter, self.bias))

    def has_digits(self, precision: float, step_error: float = 0) -> Mask:
        error = np.hypot(self.stderr, step_error)
        return (abs(self.change) > _EXPONENTIAL) & (error <= precision * abs(self.value))

    def is_zero(self, precision: float) -> Mask:
        """As far as any run could tell."""
        is_flat = abs(self.change) < np.where(self.has_memory, _EXPONENTIAL, _NO_CHANGE)
        is_flat |= self.has_memory & (self.value == 0)
        is_long = self.effort >= (PRECISION / precision) ** 2
        return is_long & is_flat & (abs(self.value) < CLEAR * self.stderr)

    def needs(self, precision: float, most_effort: float, step_error: float = 0) -> Needs:
        """What a run needs next. Sweeps and `lyapunov` both do as it says, to their own limits."""
        # A disturbance that grows without chaos may yet have the motion follow it.
        has_arrived = (self.value < 0) | self.is_chaotic | (self.change > _LEFT_BY_NOW)
        has_digits = self.has_digits(precision, step_error) & has_arrived
        is_known = self.is_bounded & (has_digits | self.is_zero(precision))
        is_hopeful = np.isfinite(self.value) & (self.effort < most_effort)
        return Needs(self.is_rough, is_hopeful & ~is_known)

    def pooled(self) -> "Estimate":
        """One row for several runs of one model."""
        count = len(self.value)
        independent = count if self.change.mean() > _INDEPENDENT and self.is_chaotic.any() else 1
        within, between = np.mean(self.scatter**2) / independent, self.value.var(ddof=1) / count
        fields = dict(
            value=self.value.mean(),
            scatter=np.sqrt(max(within, between)),
            bias=self.bias.mean() / np.sqrt(independent),
            change=self.change.mean(),
            is_rough=self.is_rough.any(),
            is_bounded=self.is_bounded.all(),
            is_chaotic=self.is_chaotic.mean() >= _SHARE_FOR_CHAOS,
            keeps_peaking=self.keeps_peaking.any(),
            repeats=self.repeats.all(),
            has_memory=self.has_memory.any(),
            effort=self.effort.max(),
        )
        return Estimate(**{name: np.array([value]) for name, value in fields.items()})


@np.errstate(all="ignore")
def estimates(system: System, plans: RunPlans, runs: RunStatistics, live: Mask) -> Estimate:
    """Of runs with the same number of steps."""
    has_memory = np.any((plans.orders < 1) & live, axis=1)
    growth = _Growth(runs, live, has_memory)
    has_value = (runs.n_steps >= LEAST_STEPS) & ~rests_on_a_kink(system, runs, plans.params)
    late_peaks = (runs.peaks[:, HALF:].sum(axis=1) * live).max(axis=1)
    at_rest = runs.n_steps / runs.stride / _SAMPLES_AT_REST * ~growth.keeps_peaking
    return Estimate(
        value=np.where(has_value, growth.value, np.nan),
        scatter=growth.scatter,
        bias=growth.bias,
        change=growth.change,
        is_rough=growth.is_rough(ORDER_OF[plans.method]) & has_value,
        is_bounded=growth.is_bounded,
        is_chaotic=growth.is_chaotic & has_value,
        keeps_peaking=growth.keeps_peaking,
        repeats=growth.repeats,
        has_memory=has_memory,
        effort=np.maximum(late_peaks / _PEAKS_FOR_ZERO, at_rest),
    )


class _Growth:
    """By cell, over the last three quarters of the runs."""

    def __init__(self, runs: RunStatistics, live: Mask, has_memory: Mask) -> None:
        self._runs, self._live, n_steps, dt = runs, live, runs.n_steps[0], runs.dt
        # A stretch's size is that at its end if the disturbance grows, and else at its start.
        blocks = np.floor(
            np.arange(STRETCH_COUNT + 1) * (n_steps // BLOCK_STEPS) / STRETCH_COUNT + 0.5
        )
        # By rows, so that sums round alike for any number of cells.
        sizes = np.ascontiguousarray(runs.disturbance_sizes[:, _TRANSIENT - 1 :: _BATCH])
        self.change = sizes[:, -1] - sizes[:, 0]
        marks = np.where(self.change[:, None] > 0, blocks[1:], blocks[:-1])[
            :, _TRANSIENT - 1 :: _BATCH
        ]
        self._widths = np.diff(marks) * BLOCK_STEPS * dt[:, None]
        self._changes, self.span = np.diff(sizes), self._widths.sum(axis=1)
        is_whole = np.isfinite(runs.disturbance_sizes).all(axis=1) & ~runs.has_ended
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

    def is_rough(self, order: Integers) -> Mask:
        """The step does not follow the disturbance. After implicit steps on a stiff model it may
        be all ringing, which dies out more slowly than anything real."""
        bends = np.median(self._runs.disturbance_bends[:, _TRANSIENT:], axis=1)
        return (bends ** (order // 2) > _MOST_DEFECT) & (self.value != 0) & np.isfinite(self.value)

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
        grows = (self.value > CLEAR * np.hypot(self.scatter, self.bias)) & (
            self.change - widening > _EXPONENTIAL
        )
        could_repeat = np.any(
            np.isfinite(self._runs.maxima[:, :, -MAXIMA_COMPARED]) & self._live, 1
        )
        return grows & lasts & self.is_bounded & self.keeps_peaking & could_repeat & ~self.repeats
