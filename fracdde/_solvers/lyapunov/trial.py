"""One step's estimate of the exponent, from a batch of runs that can go on."""

from typing import NamedTuple

import numpy as np

from ..._common.arrays import typical_sizes
from ..._kernels import batch_size
from ..._modeling.unread import live_as_written
from ..._modeling.view import ModelView
from ..fixed.memory import MemoryChoice
from ..fixed.stepping import RunOptions
from ..runs import LaneRuns, RunPlans, RunSetup
from ..solution import LARGEST_STATE
from ..statistics import QUARTER
from ..steps import Method
from .growth import MAXIMA_COMPARED, estimates

_OPTIONS = RunOptions(MemoryChoice("soe", None, 1e-6), MAXIMA_COMPARED, disturbance=True)
_STEP_SPREAD = 1e-3  # between the lanes, which chaos turns into independent runs


class Step(NamedTuple):
    dt: float
    method: Method


class Trial:
    """`ended_at` is the time at which a run lost its values, or 0."""

    def __init__(self, view: ModelView, step: Step, n_steps: int, horizon: int, runs: int) -> None:
        self.step, self.n_steps, self._system = step, n_steps, view.system
        cells = view.cell.take([0] * runs)
        self._live = live_as_written(view.system, cells.params)
        self._plans = RunPlans(
            **vars(cells),
            method=np.full(runs, step.method),
            dt=step.dt * (1 - _STEP_SPREAD * np.arange(runs) / batch_size()),
            n_steps=np.full(runs, n_steps),
            bound=np.full_like(cells.initial, LARGEST_STATE),
            sizes=typical_sizes(cells.initial) * self._live,
            tolerance=np.full(runs, np.nan),
        )
        setup = RunSetup(view.system, _OPTIONS, horizon, reach=horizon)
        self._runs = LaneRuns(setup, self._plans)
        self._advance()

    def go_on(self) -> None:
        self._runs.go_on(np.ones(len(self._live), bool))
        self.n_steps *= 2
        self._advance()

    @np.errstate(all="ignore")
    def _advance(self) -> None:
        runs = self._runs.advance()[0]
        self.ended_at = float((runs.steps * runs.dt)[runs.has_ended].max(initial=0))
        self.estimate = estimates(self._system, self._plans, runs, self._live).pooled()
        self.estimate.is_rough[:] |= runs.is_rough(self._live, QUARTER).any()
