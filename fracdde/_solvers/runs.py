"""Runs of many cells, by either solver, that can be looked at, thinned out and taken further."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from .._common.arrays import Floats, Indices, Integers, Mask, alike_rows, typical_sizes
from .._common.limits import require_memory
from .._kernels import batch_size
from .._modeling.system import Cells, System
from .adaptive.sampling import SampledRun
from .adaptive.stepping import AdaptiveRun
from .fixed.stepping import FixedRun, RunOptions, batches_at_once, memory_needs
from .outputs import with_outputs
from .solution import LARGEST_STATE
from .statistics import RunStatistics, joined_statistics
from .steps import Method

_SPARE_STEPS = 20_000  # that the adaptive solver may take beyond one for each sample
_NOISE_IN_TOLERANCES = 10


class RunSetup(NamedTuple):
    """What all cells share."""

    system: System
    options: RunOptions
    most_steps: int  # to which a run may go on; 0 if it never does
    t_end: float = np.inf  # beyond which an input need have no samples
    watched: tuple[str, ...] = ()  # their statistics follow those of the states
    check_stop: Callable[[], None] = lambda: None
    # Times its first length, beyond which a run starts afresh. Each doubling costs an exponential.
    reach: int = 64

    @property
    def noted(self) -> System:
        return with_outputs(self.system, self.watched)


@dataclass(frozen=True)
class RunPlans(Cells):
    """How each cell is to be run."""

    method: Integers
    dt: Floats  # for the adaptive solver, between the samples
    n_steps: Integers
    bound: Floats  # by state: a larger value ends the run
    sizes: Floats  # by state; 0 for one that has no say
    tolerance: Floats  # of the adaptive solver

    def doubled(self, kept: Mask) -> "RunPlans":
        return replace(self.take(kept), n_steps=2 * self.n_steps[kept])

    def noted_cells(self, setup: RunSetup) -> Cells:
        cells = Cells(self.params, self.orders, self.delays, self.initial)
        if not setup.watched:
            return cells
        return replace(setup.noted.cells(self.params), initial=_padded(self.initial, setup, 0))


def _padded(by_state: Floats, setup: RunSetup, value: float) -> Floats:
    return np.hstack([by_state, np.full((len(by_state), len(setup.watched)), value)])


class Runs(Protocol):
    """Cells with the same method and number of steps."""

    def advance(self) -> tuple[RunStatistics, Integers]:
        """To their length. Also gives the steps that this took, by cell."""

    def go_on(self, kept: Mask) -> None:
        """These cells are to run twice as long."""


class LaneRuns:
    """One cell to a SIMD lane. Only the exponentials can go on; other sums start afresh."""

    def __init__(self, setup: RunSetup, plans: RunPlans) -> None:
        self._setup, self._plans = setup, plans
        self._run: FixedRun | None = None
        self._horizon = self._done = 0

    def advance(self) -> tuple[RunStatistics, Integers]:
        self._run = self._run or self._started()
        statistics = self._run.finish(self._setup.check_stop)
        return statistics, statistics.steps - self._done

    def go_on(self, kept: Mask) -> None:
        self._plans = self._plans.doubled(kept)
        if self._run and 2 * self._run.n_steps <= self._horizon:
            self._done = self._run.n_steps
            self._run.go_on(np.flatnonzero(kept))
        else:
            self._run, self._done = None, 0

    def _started(self) -> FixedRun:
        setup, plans, n_steps = self._setup, self._plans, int(self._plans.n_steps[0])
        if setup.options.memory.kind == "soe":
            self._horizon = setup.most_steps if self._horizon else setup.reach * n_steps
            self._horizon = min(self._horizon, setup.most_steps)
        cells, method = plans.noted_cells(setup), Method(plans.method[0]).label
        lags, dt = cells.delays / plans.dt[:, None], plans.dt[0]
        delay = dt * lags[lags <= max(n_steps, self._horizon)].max(initial=0)
        require_memory(
            *memory_needs(setup.noted, setup.options, method, batch_size(), dt, n_steps, delay)
        )
        run = FixedRun(
            setup.noted,
            cells,
            plans.dt,
            n_steps,
            method,
            setup.options,
            bound=_padded(plans.bound, setup, LARGEST_STATE),
            sizes=_padded(plans.sizes, setup, 0),
            horizon=self._horizon,
        )
        run.stretch_inputs(n_steps * plans.dt.max() - setup.t_end)
        return run


class AdaptiveRuns:
    """One cell at a time, from the start. The lanes' own code notes its samples."""

    def __init__(self, setup: RunSetup, plans: RunPlans) -> None:
        self._setup, self._plans = setup, plans

    def advance(self) -> tuple[RunStatistics, Integers]:
        plans = (self._plans.take([row]) for row in range(len(self._plans.dt)))
        statistics = joined_statistics([self._one(plan) for plan in plans])
        return statistics, statistics.steps

    def go_on(self, kept: Mask) -> None:
        self._plans = self._plans.doubled(kept)

    def _one(self, plan: RunPlans) -> RunStatistics:
        setup, n_steps = self._setup, int(plan.n_steps[0])
        dt = np.minimum(plan.dt, setup.t_end / n_steps)
        run = AdaptiveRun(
            setup.system,
            plan,
            min(n_steps * dt[0], setup.t_end),
            plan.tolerance[0],
            atol=None
            if setup.system.nonnegative
            else plan.tolerance * typical_sizes(plan.sizes[0]),
            keep=True,
            bound=plan.bound[0],
            constant_history=setup.options.constant_history,
        )
        while run.running and run.kernel.accepted < n_steps + _SPARE_STEPS:
            setup.check_stop()
            run.advance()
        curve = SampledRun(run, n_steps + _SPARE_STEPS, setup.system, plan, setup.watched)
        cell = plan.noted_cells(setup)
        options = RunOptions(setup.options.memory, setup.options.n_maxima, is_given=True)
        cell = replace(cell, delays=np.zeros_like(cell.delays))
        notes = FixedRun(setup.noted, cell, dt, n_steps, "explicit", options)
        return curve.statistics(notes, dt[0], _NOISE_IN_TOLERANCES * plan.tolerance)


def grouped_runs(setup: RunSetup, plans: RunPlans) -> Iterator[tuple[Indices, Runs]]:
    """The rows that can run together, each with their runs."""
    system, options, memory = setup.noted, setup.options, setup.options.memory
    # With a table of weights, a window needs one step, and order 1 has a sum of its own.
    is_whole = (plans.orders == 1).all(axis=1) & (memory.kind != "soe")
    shared = [plans.method, plans.n_steps, plans.dt * (memory.window is not None), is_whole]
    lags = np.nan_to_num(plans.noted_cells(setup).delays) / plans.dt[:, None]
    for group in alike_rows(np.stack(shared).T):
        method, n_steps = Method(plans.method[group[0]]), int(plans.n_steps[group[0]])
        if method == Method.ADAPTIVE:
            yield group, AdaptiveRuns(setup, plans.take(group))
            continue
        # Cells with like delays read the ring alike. The longest come first, and set its size.
        group = group[np.lexsort([group, *-lags[group].T, -lags[group].max(axis=1, initial=0)])]
        while group.size:
            lag = min(lags[group[0]].max(initial=0), max(n_steps, setup.most_steps))
            at_once = batch_size() * batches_at_once(system, options, method.label, lag)
            rows, group = group[:at_once], group[at_once:]
            yield rows, LaneRuns(setup, plans.take(rows))
