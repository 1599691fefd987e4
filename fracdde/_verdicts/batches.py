"""Runs cells in batches, one cell to a SIMD lane, and returns their statistics."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Floats, Integers, Mask
from .._common.limits import require_memory
from .._kernels import batch_size
from .._kernels.fixed import STATISTIC_ROWS, WINDOW_COUNT
from .._modeling.system import Cells, System
from .._solvers.fixed.stepping import FixedRun, memory_needs
from .._solvers.fixed.weights import METHODS
from .planning import RunPlan
from .settings import SweepSettings


@dataclass(frozen=True)
class RunStatistics:
    statistics: Floats  # (cells, statistic, window, states)
    low: Floats  # (cells, states), over the whole run
    high: Floats
    ending: Floats  # 0, or why the run ended early
    steps: Integers

    def of_states(self, kept: Mask) -> "RunStatistics":
        """As if the others had stood still at zero."""
        if kept.all():
            return self
        low, high = (np.where(kept, each, 0) for each in (self.low, self.high))
        return replace(
            self, statistics=np.where(kept[:, None, None], self.statistics, 0), low=low, high=high
        )

    def noted(self, name: str) -> Floats:
        return self.statistics[:, STATISTIC_ROWS[name]]


def run_cells(
    system: System,
    cells: Cells,
    plan: RunPlan,
    bound: Floats,
    settings: SweepSettings,
    check_stop: Callable[[], None],
) -> RunStatistics:
    (count, size), width = cells.initial.shape, batch_size()
    runs = RunStatistics(
        np.empty((count, len(STATISTIC_ROWS), WINDOW_COUNT, size)),
        np.empty((count, size)),
        np.empty((count, size)),
        np.empty(count),
        np.empty(count, np.int64),
    )
    # A batch shares its method and length. Cells with like delays read the ring alike, and tend
    # to end together.
    shared = np.stack([plan.method, plan.n_steps, plan.dt * (settings.window is not None)])
    lags = cells.delays / plan.dt[:, None]
    order = np.lexsort([*lags.T, *shared])
    changes = np.flatnonzero(np.diff(shared[:, order]).any(axis=0)) + 1
    for group in np.split(order, changes):
        method, n_steps = METHODS[plan.method[group[0]]], int(plan.n_steps[group[0]])
        dt = plan.dt[group].min()
        delay = dt * min(lags[group].max(initial=0), n_steps)
        require_memory(
            *memory_needs(system, settings.memory_choice, method, width, dt, n_steps, delay)
        )
        for first in range(0, len(group), width):
            rows = group[first : first + width]
            lanes, used = np.resize(rows, width), slice(len(rows))
            batch = cells.take(lanes)
            batch.initial[len(rows) :] = np.nan  # spare lanes end at once
            run = FixedRun(
                system,
                batch,
                plan.dt[lanes],
                n_steps,
                method,
                settings.memory_choice,
                bound[lanes],
                constant_history=settings.start == "equilibrium",
            )
            while not run.finished:
                check_stop()
                run.advance()
            kernel = run.kernel
            runs.statistics[rows] = kernel.statistics.transpose(3, 1, 0, 2)[used]
            runs.low[rows] = kernel.low.reshape(size, width).T[used]
            runs.high[rows] = kernel.high.reshape(size, width).T[used]
            runs.ending[rows] = kernel.ending[used]
            runs.steps[rows] = np.where(kernel.ended_at, kernel.ended_at, run.n_steps)[used]
    return runs
