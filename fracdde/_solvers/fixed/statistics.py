"""What is noted of a run: some numbers for each state and each eighth of its length."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Floats, Integers, RowRecord
from ..._kernels.fixed import SAMPLE_STRIDE, STATISTIC_ROWS, STRETCH_COUNT, WINDOW_COUNT, Stepper

HALF, QUARTER = WINDOW_COUNT // 2, WINDOW_COUNT // 4
# Of a state's swing, the most with which a step still follows the motion:
ROUGH_GAP = 0.02  # between predictor and corrector
SHARP_BEND = 0.5  # a sine has it at a quarter of a radian a step
_ROUNDING = 1e-13


@dataclass(frozen=True)
class RunStatistics(RowRecord):
    """The first seven are by cell, window and state; kernels/fixed/monitor.pxd gathers them.
    Second differences and peaks are those of every SAMPLE_STRIDE-th step."""

    low: Floats
    high: Floats
    curvature: Floats  # the sum of the squared second differences, tapered towards both ends
    bend: Floats  # the largest of those differences
    gap: Floats  # the largest between predictor and corrector
    peaks: Floats
    peak_steps: Floats  # the sum of the steps at which they lie
    precision: Floats  # by cell: a smaller share of a state is noise
    ending: Floats  # 0, or why the run ended early
    steps: Integers  # how far it got
    maxima: Floats  # by cell and state, the latest last; NaN comes before the first
    # By cell and stretch, as `Disturbance` in kernels/fixed/run.pxd has them; or none.
    disturbance_sizes: Floats
    disturbance_bends: Floats


def statistics_of_batches(
    kernel: Stepper, count: int, n_states: int, n_steps: int
) -> RunStatistics:
    def by_cell(by_lane: Floats) -> Floats:
        return np.moveaxis(by_lane, -1, 1).reshape(-1, *by_lane.shape[1:-1])[:count].copy()

    maxima: Floats = np.empty((count, n_states, 0))
    if kernel.maxima is not None:
        capacity = kernel.maxima.shape[2]
        number = by_cell(kernel.maxima_count).astype(np.intp)[:, :, None] + np.arange(-capacity, 0)
        maxima = np.take_along_axis(by_cell(kernel.maxima), number % capacity, axis=2)
        maxima[number < 0] = np.nan
    sizes, bends = (
        np.empty((count, 0)) if each is None else by_cell(each)
        for each in (kernel.disturbance_sizes, kernel.disturbance_bends)
    )
    noted = kernel.statistics[:, :, :, :n_states].transpose(2, 0, 4, 1, 3).copy()
    noted = noted.reshape(len(noted), -1, *noted.shape[3:])[:, :count]
    ended_at = by_cell(kernel.ended_at).astype(np.int64)
    return RunStatistics(
        **{name: noted[row] for name, row in STATISTIC_ROWS.items()},
        precision=np.full(count, _ROUNDING),
        ending=by_cell(kernel.ending),
        steps=np.where(ended_at, ended_at, n_steps),
        maxima=maxima,
        disturbance_sizes=sizes,
        disturbance_bends=bends,
    )


def merge_noted(kernel: Stepper) -> None:
    """For a run that is to go as far again: what it has noted becomes the first half."""
    joins = dict(low=np.minimum, curvature=np.add, peaks=np.add, peak_steps=np.add)
    for name, row in STATISTIC_ROWS.items():
        values = kernel.statistics[:, :, row]
        values[:, :HALF] = joins.get(name, np.maximum)(values[:, ::2], values[:, 1::2])
        values[:, HALF:] = dict(low=np.inf, high=-np.inf).get(name, 0)
    if (sizes := kernel.disturbance_sizes) is not None:
        sizes[:, : STRETCH_COUNT // 2] = np.maximum(sizes[:, ::2], sizes[:, 1::2])
        sizes[:, STRETCH_COUNT // 2 :] = -np.inf
        kernel.disturbance_bends[:, : STRETCH_COUNT // 2] = kernel.disturbance_bends[:, 1::2]


def statistics_of_samples(start: Floats, samples: Floats) -> dict[str, Floats]:
    """By window and state, from (samples, states); NaN stands for those that a run has missed."""
    windows = (WINDOW_COUNT, -1, samples.shape[1])
    slopes = np.diff(samples, axis=0, prepend=[start, start])
    bends = np.nan_to_num(np.diff(slopes, axis=0)).reshape(windows)
    is_peak = ((slopes[:-1] > 0) & (slopes[1:] < 0)).reshape(windows)
    steps = SAMPLE_STRIDE * np.arange(1.0, len(samples) + 1).reshape(WINDOW_COUNT, -1, 1)
    position = (np.arange(bends.shape[1])[:, None] + 0.5) / bends.shape[1]
    return dict(
        low=np.fmin.reduce(samples.reshape(windows), axis=1, initial=np.inf),
        high=np.fmax.reduce(samples.reshape(windows), axis=1, initial=-np.inf),
        curvature=(30 * (position * (1 - position) * bends) ** 2).sum(axis=1),
        bend=abs(bends).max(axis=1),
        gap=np.zeros_like(bends[:, 0]),
        peaks=is_peak.sum(axis=1, dtype=float),
        peak_steps=(is_peak * steps).sum(axis=1),
    )
