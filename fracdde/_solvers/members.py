"""The trajectories of one model for many sets of parameter values."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats, Indices, Mask, RowRecord
from .._common.errors import ModelError
from .._modeling.model import Model, view_of
from .._modeling.system import Cells
from .adaptive.driver import Tolerances, recorded_run
from .adaptive.stepping import AdaptiveRun
from .fixed.driver import FixedStep
from .fixed.lanes import lane_samples
from .recorder import OutputRecorder
from .solution import Settings, SolveError


@dataclass(frozen=True)
class MemberRuns(RowRecord):
    y: Floats  # by member, state and time; all NaN if it failed
    slack: Floats
    went_negative: Mask
    reasons: NDArray[np.object_]  # for a failure; or ""

    @classmethod
    def blank(cls, count: int, n_states: int, n_times: int) -> "MemberRuns":
        y, slack = np.empty((count, n_states, n_times)), np.zeros((count, n_states))
        return cls(y, slack, np.zeros(count, bool), np.full(count, "", object))

    @property
    def failed(self) -> Mask:
        return self.reasons != ""


@dataclass(frozen=True)
class Members:
    """Member k takes item k of each column.

    `times` has one row for all members or a row for each, in any order. With `is_rough_enough`,
    a member whose step may be unstable fails without a closer look.
    """

    model: Model
    columns: dict[str, Floats]
    settings: Settings
    t_end: float
    times: Floats
    is_rough_enough: bool = False
    most_steps: float = math.inf  # of the adaptive solver

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def take(self, rows: slice | Indices) -> "Members":
        columns = {name: values[rows] for name, values in self.columns.items()}
        times = self.times if len(self.times) == 1 else self.times[rows]
        return replace(self, columns=columns, times=times)

    @cached_property
    def cells(self) -> Cells:
        return view_of(self.model).freed(self.columns).cells(self.columns)

    def run(self, check_stop: Callable[[], None] = lambda: None) -> MemberRuns:
        if (np.diff(self.times) < 0).any():
            order = np.argsort(self.times, axis=1, kind="stable")
            runs = replace(self, times=np.sort(self.times, axis=1)).run(check_stop)
            return replace(runs, y=np.take_along_axis(runs.y, np.argsort(order)[:, None], axis=2))
        system = view_of(self.model).system
        runs = MemberRuns.blank(len(self), len(system.states), self.times.shape[1])
        alone = ~system.can_run(self.cells)
        rows = np.flatnonzero(~alone)
        if isinstance(self.settings, Tolerances):
            for member in rows.tolist():
                self._run_adaptively(self.settings, runs, member, check_stop)
        elif isinstance(self.settings, FixedStep) and rows.size:
            times = self.times if len(self.times) == 1 else self.times[rows]
            cells = self.cells.take(rows)
            parts = lane_samples(system, cells, self.settings, self.t_end, times, check_stop)
            for part, found in parts:
                own = rows[part]
                runs.y[own], runs.slack[own], runs.went_negative[own], alone[own] = found
        if self.is_rough_enough:
            runs.reasons[alone] = "it is invalid, or its step may be unstable."
        else:
            for member in np.flatnonzero(alone).tolist():
                check_stop()
                self._run_alone(runs, member)
        runs.y[runs.failed], runs.went_negative[runs.failed] = np.nan, False
        return runs

    def _times_of(self, member: int) -> Floats:
        return self.times[member if len(self.times) > 1 else 0]

    def _run_adaptively(
        self, settings: Tolerances, runs: MemberRuns, member: int, check_stop: Callable[[], None]
    ) -> None:
        def may_go_on(run: AdaptiveRun) -> bool:
            check_stop()
            return run.kernel.accepted < self.most_steps

        system, cell = view_of(self.model).system, self.cells.take([member])
        recorder = OutputRecorder(system.states, self._times_of(member))
        run = recorded_run(system, cell, self.t_end, settings, recorder, may_go_on=may_go_on)
        if problem := run.problem or (run.running and "the steps are too many"):
            runs.reasons[member] = f"at t = {run.kernel.t:.10g} {problem}."
        runs.y[member], runs.slack[member] = recorder.values, run.slack
        runs.went_negative[member] = recorder.negative is not None

    def _run_alone(self, runs: MemberRuns, member: int) -> None:
        """As `solve` would, which knows why a run fails."""
        values = {name: float(column[member]) for name, column in self.columns.items()}
        try:
            model = self.model.with_params(**values)
            solution, recorder = self.settings.solve(model, self.t_end, self._times_of(member))
        except (ModelError, SolveError) as error:
            runs.reasons[member] = str(error)
        else:
            runs.y[member], runs.went_negative[member] = solution.y, recorder.negative is not None
