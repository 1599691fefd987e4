"""What is noted of a run by either solver: some numbers for each state and each eighth of it."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._common.arrays import Floats, Integers, Mask
from .._kernels import fixed
from .._kernels.fixed import STATISTIC_ROWS, WINDOW_COUNT, Stepper
from .._kernels.motion import gaps_over_ranges

HALF, QUARTER = WINDOW_COUNT // 2, WINDOW_COUNT // 4
_ROUGH_GAP = 0.02  # of a state's range; a sine has it at 15 steps a period, or 10 cubic ones
_ROUNDING = 1e-11  # of a state, as it adds up over a run


class Ending(enum.IntEnum):
    """Why a run stopped before its end."""

    NONE = 0
    TOO_LARGE = fixed.TOO_LARGE
    UNDEFINED = fixed.UNDEFINED
    NEWTON_FAILED = fixed.NEWTON_FAILED
    SINGULAR = enum.auto()  # no adaptive step was small enough
    OUT_OF_STEPS = enum.auto()


def _by_cell(by_lane: Floats, count: int) -> Floats:
    """From (batches, ..., lanes). Cells stay adjacent, since NumPy is slow on short rows."""
    inner = by_lane.shape[-2:0:-1]
    cells_last = by_lane.transpose(*range(len(inner), -1, -1), -1).copy()
    return cells_last.reshape(*inner, len(by_lane) * by_lane.shape[-1])[..., :count].T


@dataclass(frozen=True)
class RunStatistics:
    """By cell. They are valid until the run goes on."""

    # By batch, window, statistic, state and lane, as kernels/fixed/statistics.pxd gathers them.
    noted: Floats
    lowest: Floats  # by state, of the steps themselves
    highest: Floats
    maxima: Floats  # by state, the latest last; NaN comes before the first
    dt: Floats
    stride: Integers  # steps between samples
    n_steps: Integers  # that were asked for
    steps: Integers  # how far it got
    ending: Integers
    precision: Floats  # a smaller share of a state is noise
    # By stretch, as `Disturbance` in kernels/fixed/run.pxd has them; or none.
    disturbance_sizes: Floats
    disturbance_bends: Floats

    def by_window(self, statistic: str) -> Floats:
        """By cell, window and state."""
        return _by_cell(self.noted[:, :, STATISTIC_ROWS[statistic]], len(self.dt))

    @cached_property
    def low(self) -> Floats:
        return self.by_window("low")

    @cached_property
    def high(self) -> Floats:
        return self.by_window("high")

    @cached_property
    def peaks(self) -> Floats:
        return self.by_window("peaks")

    @cached_property
    def has_ended(self) -> Mask:
        return self.ending != Ending.NONE.value

    def last_maxima(self, count: int) -> Floats:
        """By cell and state, oldest first, with NaN after the last."""
        kept = self.maxima[:, :, self.maxima.shape[2] - count :]
        if not count:
            return kept
        places = (np.arange(count) + np.isnan(kept).sum(axis=2, keepdims=True)) % count
        return np.take_along_axis(kept, places, axis=2)

    def of_states(self, columns: slice) -> Self:
        by_state = {n: getattr(self, n)[:, columns] for n in ("lowest", "highest", "maxima")}
        return replace(self, noted=self.noted[:, :, :, columns], **by_state)

    def is_rough(self, live: Mask, first_window: int = 1) -> Mask:
        """Whether the step failed to follow the run. At the start, none does."""
        floor = self.precision[:, None] * np.maximum(self.highest, -self.lowest)
        return gaps_over_ranges(self.noted, floor, live.view(np.uint8), first_window) > _ROUGH_GAP


def joined_statistics(each: Sequence[RunStatistics]) -> RunStatistics:
    """Of single cells."""
    alone = [replace(one, noted=one.noted[..., :1]) for one in each]
    names = (field.name for field in fields(RunStatistics))
    return RunStatistics(*(np.concatenate([getattr(one, name) for one in alone]) for name in names))


def statistics_of_batches(
    kernel: Stepper, dt: Floats, n_states: int, n_steps: int
) -> RunStatistics:
    """Of the first cells, which have these steps."""
    count, lanes = len(dt), kernel.ending.shape[1]
    maxima: Floats = np.empty((count, n_states, 0))
    if kernel.maxima is not None:
        capacity, counts = kernel.maxima.shape[2], _by_cell(kernel.maxima_count, count)
        number = counts.astype(np.intp)[:, :, None] + np.arange(-capacity, 0)
        maxima = np.take_along_axis(_by_cell(kernel.maxima, count), number % capacity, axis=2)
        maxima[number < 0] = np.nan
    sizes, bends = (
        np.empty((count, 0)) if each is None else _by_cell(each, count)
        for each in (kernel.disturbance_sizes, kernel.disturbance_bends)
    )
    lowest, highest = (
        _by_cell(each.reshape(len(each), -1, lanes)[:, :n_states], count)
        for each in (kernel.low, kernel.high)
    )
    ended_at = kernel.ended_at.ravel()[:count].astype(np.int64)
    return RunStatistics(
        noted=kernel.statistics[:, :, :, :n_states],
        lowest=lowest,
        highest=highest,
        maxima=maxima,
        dt=dt,
        stride=np.full(count, kernel.sample_stride),
        n_steps=np.full(count, n_steps),
        steps=np.where(ended_at, ended_at, n_steps),
        ending=kernel.ending.ravel()[:count].astype(np.int8),
        precision=np.full(count, _ROUNDING),
        disturbance_sizes=sizes,
        disturbance_bends=bends,
    )
