"""Measures a run's motion. Nothing here knows the model, or decides anything."""

from functools import cached_property

import numpy as np

from .._common.arrays import Floats, Mask
from .._kernels.fixed import SAMPLE_STRIDE, WINDOW_COUNT
from .._solvers.fixed.statistics import HALF, QUARTER, RunStatistics
from .planning import RunPlan

_LEAST_SWING = 100  # times the noise
_SWING_PER_RMS = 8**0.5  # of a sine
_FLUSHED = 1e-290


class Motion:
    """Of the `live` states; the others count as standing still. Call it with NumPy's warnings off.

    The *swing* is a state's maximum less its minimum. The *bending* is the root mean square of its
    second differences, which sees an oscillation but hardly a drift.
    """

    def __init__(self, runs: RunStatistics, plan: RunPlan, live: Mask) -> None:
        self.runs, self.plan, self.live = runs, plan, live
        self.lowest, self.highest = runs.low.min(axis=1), runs.high.max(axis=1)
        size = np.maximum(abs(runs.low), abs(runs.high))
        self.noise = runs.precision[:, None, None] * np.where(size < np.inf, size, 0) + _FLUSHED
        swing = runs.high - runs.low
        self.moves = (swing > _LEAST_SWING * self.noise) & live[:, None]
        self.swing = np.where(self.moves, swing, 0)
        samples = plan.n_steps[:, None, None] / (SAMPLE_STRIDE * WINDOW_COUNT)
        bending = np.sqrt(runs.curvature / samples)
        self.bending = np.where(self.moves & (bending > self.noise), bending, 0)
        self.peaks = np.where(self.moves, runs.peaks, 0)
        # The extremes of the last quarter of the run, and of the quarter before it.
        self.low, self.high = (
            runs.low[:, -QUARTER:].min(axis=1),
            runs.high[:, -QUARTER:].max(axis=1),
        )
        self.earlier_low = runs.low[:, HALF:-QUARTER].min(axis=1)
        self.earlier_high = runs.high[:, HALF:-QUARTER].max(axis=1)
        self.late_swing = np.where(self.moves[:, -QUARTER:].any(axis=1), self.high - self.low, 0)
        self.centre = (self.low + self.high) / 2

    def together(self, by_state: Floats) -> Floats:
        """Each state counts in units of its own whole range, so none hides behind a larger one."""
        whole = (self.highest - self.lowest)[:, None] + _FLUSHED
        return np.sqrt(np.square(by_state / whole).sum(axis=2))

    @cached_property
    def trend(self) -> Floats:
        """The logarithm of the bending's ratio from window to window, over the second half."""
        return np.diff(np.log(self.together(self.bending[:, HALF:])), axis=1)

    @cached_property
    def rose_early(self) -> Mask:
        """Whether the bending ever rose in the first half, after the first window."""
        return np.any(np.diff(self.together(self.bending[:, 1 : HALF + 1])) > 0, axis=1)

    @cached_property
    def widening(self) -> Floats:
        """The logarithm of the last quarter's swing over the one's before."""
        swings = self.together(self.swing[:, HALF:])
        return np.log(swings[:, QUARTER:].max(axis=1) / swings[:, :QUARTER].max(axis=1))

    @cached_property
    def late_peaks(self) -> Floats:
        """In the second half, of the state with the most."""
        return self.peaks[:, HALF:].sum(axis=1).max(axis=1)

    @cached_property
    def keeps_peaking(self) -> Mask:
        return self.peaks[:, HALF:].min(axis=1).max(axis=1) >= 1

    def largest_wave(self, frequency: Floats) -> Floats:
        """By state: no wave of this frequency or more can be larger in the last quarter."""
        turn = (frequency * SAMPLE_STRIDE * self.plan.dt)[:, None]
        return np.minimum(self.late_swing, self.bending[:, -QUARTER:].max(axis=1) / turn**2)

    @cached_property
    def own_wave(self) -> Floats:
        """By state: the part of the last quarter's swing that its peaks account for."""
        peaks = self.peaks[:, HALF:].mean(axis=1)
        turn = 2 * np.pi * peaks * SAMPLE_STRIDE * WINDOW_COUNT / self.plan.n_steps[:, None]
        wave = _SWING_PER_RMS * self.bending[:, HALF:].max(axis=1) / turn**2
        return np.where(peaks > 0, np.minimum(self.late_swing, wave), 0)

    @cached_property
    def oscillation(self) -> tuple[Floats, Floats]:
        """Growth rate and period, from the last two windows in which a state still oscillates."""
        runs, plan, peaks, bending = self.runs, self.plan, self.peaks, self.bending
        shows = (peaks >= 1) & (bending > 0)
        pairs = shows[:, 1:-1] & shows[:, 2:]
        usable, cell = np.any(pairs, axis=2), np.arange(len(pairs))
        latest = usable.shape[1] - 1 - usable[:, ::-1].argmax(axis=1)
        weight = bending[cell, latest + 2] / (self.highest - self.lowest)
        state = np.where(pairs[cell, latest], weight, -1).argmax(axis=1)
        before, after = (cell, latest + 1, state), (cell, latest + 2, state)
        # Between the mean times of two groups of peaks, which uneven gaps hardly move.
        by_window = np.array([peaks, runs.peak_steps])[:, cell, :, state]
        by_quarter = by_window[:, :, HALF:].reshape(len(cell), 2, 2, QUARTER).sum(axis=3)
        by_pair = np.take_along_axis(by_window, latest[:, None, None] + [[[1, 2]]], axis=2)
        is_lasting = np.all(shows[cell, HALF:, state], axis=1)[:, None, None]
        count, steps = np.where(is_lasting, by_quarter, by_pair).swapaxes(0, 1)
        period = plan.dt * np.diff(steps / count)[:, 0] / count.mean(axis=1)
        rate = np.log(bending[after] / bending[before]) * WINDOW_COUNT / (plan.dt * plan.n_steps)
        measured = usable.any(axis=1) & (runs.ending == 0)
        return np.where(measured, rate, np.nan), np.where(measured, period, np.nan)
