"""The trajectories of many cells with one fixed step, in the lanes."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Floats, Indices, Mask
from ..._kernels import batch_size, fixed
from ..._modeling.system import Cells, System
from ..solution import LARGEST_STATE, NEGATIVE_SLACK
from ..statistics import RunStatistics
from .driver import FixedStep
from .overload import overloads, slopes_at
from .stepping import FixedRun, RunOptions, batches_at_once, count_steps

_MOST_BATCHES = 32  # whose set-up then stays in the cache
_UNSTABLE_GAP = 0.2  # between predictor and corrector, of a state's range


class LaneSamples(NamedTuple):
    y: Floats  # by cell, state and time
    slack: Floats
    went_negative: Mask
    is_suspect: Mask  # it has ended, or its step may be unstable


def lane_samples(
    system: System,
    cells: Cells,
    step: FixedStep,
    t_end: float,
    times: Floats,
    check_stop: Callable[[], None],
) -> Iterator[tuple[Indices, LaneSamples]]:
    """Some of the cells at a time. `times` has one ascending row for all, or a row for each."""
    n_steps = count_steps(t_end, step.dt)
    lags = np.where(cells.delays <= n_steps * step.dt, cells.delays / step.dt, 0)
    longest = lags.max(axis=1, initial=0)
    batches = batches_at_once(system, RunOptions(step.memory), step.method, longest.max())
    at_once = batch_size() * min(batches, _MOST_BATCHES)
    order = np.argsort(longest)  # lanes with like delays read their past together
    for rows in np.split(order, range(at_once, len(order), at_once)):
        own_times = times if len(times) == 1 else times[rows]
        yield rows, _run(system, cells.take(rows), step, t_end, own_times, check_stop)


@np.errstate(over="ignore", invalid="ignore")
def _run(
    system: System,
    cells: Cells,
    step: FixedStep,
    t_end: float,
    times: Floats,
    check_stop: Callable[[], None],
) -> LaneSamples:
    count, n_steps = len(cells.params), count_steps(t_end, step.dt)
    options = RunOptions(step.memory, is_repeated=True)
    run = FixedRun(system, cells, np.full(count, step.dt), n_steps, step.method, options)
    run.stretch_inputs(n_steps * step.dt - t_end)
    places = np.minimum(times / step.dt, n_steps)
    if len(places) > 1:
        places = np.pad(places, [(0, -count % batch_size()), (0, 0)], "edge")
    y = run.kernel.sample_at(places)[:count]
    noted = run.finish(check_stop)
    # The statistics lack the steps after the last whole block.
    low = np.minimum(noted.lowest, y[:, :, -1])
    high = np.maximum(noted.highest, y[:, :, -1])
    is_suspect = noted.has_ended | ~np.all(np.maximum(high, -low) < LARGEST_STATE, axis=1)
    if step.method != "implicit":
        is_suspect |= n_steps < fixed.BLOCK_STEPS
        is_suspect |= _may_be_unstable(system, cells, step, t_end, noted, low, high)
    went_negative = np.any(low < -NEGATIVE_SLACK * np.maximum(high, 0), axis=1)
    return LaneSamples(y, run.slack[:count], went_negative & system.nonnegative, is_suspect)


def _may_be_unstable(
    system: System,
    cells: Cells,
    step: FixedStep,
    t_end: float,
    noted: RunStatistics,
    low: Floats,
    high: Floats,
) -> Mask:
    """Where predictor and corrector differ, the step must bear both extremes of that window."""
    excess = noted.by_window("gap") - fixed.GAP_ROUNDING * np.maximum(high, -low)[:, None]
    found = np.any(excess.max(axis=1) > _UNSTABLE_GAP * (high - low), axis=1) | noted.has_ended
    needs_look = (
        np.any(excess > fixed.SUSPECT_GAP * (high - low)[:, None], axis=2) & ~found[:, None]
    )
    cell, window = np.nonzero(needs_look)
    t = (window[:, None] + 0.5) * t_end / fixed.WINDOW_COUNT
    for y in (noted.low[needs_look], noted.high[needs_look]) if cell.size else ():
        slopes = slopes_at(system, cells.params[cell], t, y)
        found[cell[overloads(slopes, cells.take(cell), step.method, step.dt) > 1]] = True
    return found
