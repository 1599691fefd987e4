"""Runs of many cells that can be looked at, thinned out, and taken further."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Mask, RowRecord, alike_rows
from .._common.limits import require_memory
from .._kernels import batch_size, fixed
from .._kernels.adaptive import Status
from .._modeling.system import Cells, System
from .._solvers.adaptive.radau import StepPolynomials
from .._solvers.adaptive.stepping import AdaptiveRun
from .._solvers.fixed.statistics import RunStatistics, statistics_of_samples
from .._solvers.fixed.stepping import FixedRun, batches_at_once, memory_needs
from .._solvers.fixed.weights import METHODS
from .._solvers.solution import LARGEST_STATE
from .planning import ADAPTIVE, RunPlan, step_limit
from .settings import SweepSettings

_MOST_ADAPTIVE_STEPS = 20_000
_POINTS_AT_A_TOP = 65  # between the samples on either side of it
_TOLERANCE_IN_KICKS, _NOISE_IN_TOLERANCES = 1e-4, 0.1
_ADAPTIVE_ENDINGS = {
    Status.TOO_LARGE: fixed.TOO_LARGE,
    Status.STEP_TOO_SMALL: fixed.TOO_LARGE,  # a blow-up or a pole
    Status.UNDEFINED: fixed.UNDEFINED,
    Status.NEGATIVE_DELAY: fixed.UNDEFINED,
}


@dataclass(frozen=True)
class Starts(RowRecord):
    """What a run needs beside its cell and plan."""

    sizes: Floats
    live: Mask  # the states that have a say
    kick: Floats
    bound: Floats  # a state beyond it has diverged


class Bench(NamedTuple):
    """What all runs of a sweep share."""

    system: System
    settings: SweepSettings
    check_stop: Callable[[], None]


class _Runs:
    """Cells with the same method and length. Going on starts afresh, unless a subclass can do
    better."""

    def __init__(self, bench: Bench, cells: Cells, starts: Starts, plan: RunPlan) -> None:
        self._bench, self._cells, self._starts, self.plan = bench, cells, starts, plan
        self.earlier_steps = np.zeros(len(plan.dt), np.int64)  # of runs that were started afresh

    def go_on(self, kept: Mask) -> None:
        """These cells are to run twice as long."""
        self._cells, self._starts = self._cells.take(kept), self._starts.take(kept)
        self.earlier_steps = (self.earlier_steps + self.plan.n_steps)[kept]
        self.plan = self.plan.take(kept)
        self.plan.n_steps[:] *= 2


class LaneRuns(_Runs):
    """One cell to a SIMD lane."""

    _run: FixedRun | None = None

    @property
    def _can_go_on(self) -> bool:
        return self._bench.settings.memory == "soe" and not self._bench.settings.t_end

    def advance(self) -> RunStatistics:
        self._run = self._run or self._started()
        return self._run.finish(self._bench.check_stop)

    def go_on(self, kept: Mask) -> None:
        super().go_on(kept)
        if self._run and self._can_go_on:
            self.earlier_steps[:] = 0
            self._run.go_on(np.flatnonzero(kept))
        else:
            self._run = None

    def _started(self) -> FixedRun:
        (system, settings, _), plan, count = self._bench, self.plan, len(self.plan.dt)
        lanes = np.minimum(np.arange(count + -count % batch_size()), count - 1)
        return FixedRun(
            system,
            self._cells.take(lanes),
            plan.dt[lanes],
            int(plan.n_steps[0]),
            METHODS[plan.method[0]],
            settings.memory_choice,
            self._starts.bound[lanes],
            settings.is_kicked,
            horizon=step_limit(settings) if self._can_go_on else 0,
            spare=len(lanes) - count,
            watch=settings.watch,
            sizes=(self._starts.sizes * self._starts.live)[lanes],
        )


class AdaptiveRuns(_Runs):
    """One cell at a time, and sampled as if it had taken the plan's steps."""

    def advance(self) -> RunStatistics:
        first, *others = map(self._statistics, range(len(self.plan.dt)))
        return first.joined(*others)

    def _statistics(self, row: int) -> RunStatistics:
        cell, bound, dt = self._cells.take([row]), self._starts.bound[row], self.plan.dt[row]
        t_end = dt * self.plan.n_steps[row]
        each = max(self.plan.n_steps[row] // (fixed.SAMPLE_STRIDE * fixed.WINDOW_COUNT), 1)
        times = np.linspace(0, t_end, fixed.WINDOW_COUNT * each + 1)[1:]
        kick, sizes = self._starts.kick[row], self._starts.sizes[row]
        rtol = _TOLERANCE_IN_KICKS * (kick / sizes).min()
        run = AdaptiveRun(
            self._bench.system,
            cell,
            t_end,
            rtol,
            atol=None if self._bench.system.nonnegative else rtol * sizes,
            keep=True,
            bound=bound.max() if (bound < LARGEST_STATE).all() else LARGEST_STATE,
            constant_history=self._bench.settings.is_kicked,
        )
        while run.running and run.kernel.accepted < _MOST_ADAPTIVE_STEPS:
            self._bench.check_stop()
            run.advance()
        samples, steps = np.full((len(times), len(bound)), np.nan), run.steps
        if reached := times.searchsorted(run.kernel.t, "right"):
            samples[:reached] = steps(times[:reached]).T
        noted = statistics_of_samples(cell.initial[0], samples)
        noted["bend"][:] = 0  # its own steps follow what the samples miss
        window = (fixed.WINDOW_COUNT * (steps.starts + steps.widths) / t_end).astype(np.intp)
        window = np.minimum(window, fixed.WINDOW_COUNT - 1)
        ends = steps.ends().T
        np.minimum.at(noted["low"], window, ends)
        np.maximum.at(noted["high"], window, ends)
        noted["maxima"] = _last_maxima(steps, times, samples, self._bench.settings.watch.n_maxima)
        noted["disturbance_sizes"] = noted["disturbance_bends"] = np.full(
            fixed.STRETCH_COUNT, np.nan
        )
        is_whole = reached == len(times)
        ending = 0 if is_whole else _ADAPTIVE_ENDINGS.get(run.kernel.status, fixed.NEWTON_FAILED)
        return RunStatistics(
            **{name: values[None] for name, values in noted.items()},
            precision=np.array([_NOISE_IN_TOLERANCES * rtol]),
            ending=np.array([ending], float),
            steps=np.array([round(run.kernel.t / dt)]),
        )


def _last_maxima(steps: StepPolynomials, times: Floats, samples: Floats, count: int) -> Floats:
    """By state, as `RunStatistics` has them."""
    maxima = np.full((samples.shape[1], count), np.nan)
    for state, slopes in enumerate(np.diff(samples, axis=0).T if count else ()):
        if (tops := np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))[-count:]).size:
            around = np.linspace(times[tops], times[tops + 2], _POINTS_AT_A_TOP)
            maxima[state, -len(tops) :] = (
                steps(around.ravel())[state].reshape(around.shape).max(axis=0)
            )
    return maxima


def grouped_runs(
    bench: Bench, cells: Cells, starts: Starts, plan: RunPlan
) -> Iterator[tuple[Indices, LaneRuns | AdaptiveRuns]]:
    """The rows that can run together, each with their runs."""
    system, settings, _ = bench
    # With a table of weights, a window needs one step, and order 1 has a sum of its own.
    has_table = settings.memory != "soe"
    shared = [plan.method, plan.n_steps, plan.dt * (settings.window is not None)]
    lags = np.nan_to_num(cells.delays) / plan.dt[:, None]
    for group in alike_rows(np.stack([*shared, (cells.orders == 1).all(axis=1) & has_table]).T):
        if plan.method[group[0]] == ADAPTIVE:
            yield (
                group,
                AdaptiveRuns(bench, cells.take(group), starts.take(group), plan.take(group)),
            )
            continue
        # Cells with like delays read the ring alike. The longest come first, and set its size.
        group = group[np.lexsort([group, *-lags[group].T, -lags[group].max(axis=1, initial=0)])]
        method, n_steps = METHODS[plan.method[group[0]]], int(plan.n_steps[group[0]])
        while group.size:
            dt, choice = plan.dt[group[0]], settings.memory_choice
            lag = min(
                lags[group[0]].max(initial=0), n_steps if settings.t_end else step_limit(settings)
            )
            lanes, watch = batch_size(), settings.watch
            require_memory(
                *memory_needs(system, choice, method, lanes, dt, n_steps, dt * lag, watch)
            )
            rows, group = np.split(
                group, [lanes * batches_at_once(system, choice, method, lag, watch)]
            )
            yield rows, LaneRuns(bench, cells.take(rows), starts.take(rows), plan.take(rows))
