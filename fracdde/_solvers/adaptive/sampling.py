"""The statistics of an adaptive run."""

from dataclasses import replace

import numpy as np

from ..._common.arrays import Floats
from ..._kernels import batch_size
from ..._kernels.adaptive import Status
from ..._kernels.fixed import BLOCK_STEPS, STATISTIC_ROWS, STRETCH_COUNT, WINDOW_COUNT
from ..._modeling.system import Cells, System
from ..fixed.stepping import FixedRun
from ..solution import POINTS_PER_STEP
from ..statistics import Ending, RunStatistics
from .stepping import AdaptiveRun

_VALUES_AT_ONCE = 2**14
_LAST_MOMENTS = 32  # steps, over which the state that stops a run changes the most
_ENDINGS = {
    Status.FINISHED: Ending.NONE,
    Status.TOO_LARGE: Ending.TOO_LARGE,
    Status.STEP_TOO_SMALL: Ending.SINGULAR,
    Status.UNDEFINED: Ending.UNDEFINED,
    Status.NEGATIVE_DELAY: Ending.UNDEFINED,
}


class SampledRun:
    """Only the first `most_steps` count, since how far a run gets beyond depends on the clock."""

    def __init__(
        self,
        run: AdaptiveRun,
        most_steps: int,
        system: System,
        cell: Cells,
        watched: tuple[str, ...],
    ) -> None:
        self._system, self._cell, self._watched, self._slack = system, cell, watched, run.slack
        self._steps = run.steps.part(0, most_steps)
        self._edges = np.append(run.steps.starts, run.kernel.t)[: most_steps + 1]
        self._ending = Ending.OUT_OF_STEPS
        if run.kernel.accepted < most_steps:
            self._ending = _ENDINGS.get(run.kernel.status, Ending.OUT_OF_STEPS)
        if self._ending == Ending.SINGULAR and self._runs_away():
            self._ending = Ending.TOO_LARGE

    def _runs_away(self) -> bool:
        """Whether the state that stopped the run has never been so large."""
        sizes = abs(np.column_stack([self._cell.initial[0], self._steps.ends()]))
        last, before = sizes[:, -1], sizes[:, -_LAST_MOMENTS:][:, 0]
        state = np.argmax(abs(last - before) / (last + before + np.finfo(float).tiny))
        return bool(last[state] > before[state] and last[state] == sizes[state].max())

    def _values(self, t: Floats) -> Floats:
        """By time, the states and then what is watched."""
        system, y = self._system, self._steps(t)

        def watched(name: str) -> Floats:
            if name in system.states:
                return y[system.states.index(name)]
            reader, given = system.definition_reader(name), (self._cell.params, self._slack[None])
            reach = reader.reach(t, y[None], *given)
            past = self._steps(np.clip(reach.ravel(), 0, self._edges[-1]))
            return reader.values(t, y[None], *given, reach, past)[0]

        return np.vstack([y, *map(watched, self._watched)]).T

    def statistics(self, notes: FixedRun, dt: float, precision: Floats) -> RunStatistics:
        """As if `notes` had taken steps of `dt`, with the extremes that lie between those."""
        reached = int(self._edges[-1] / dt) if self._ending else notes.n_steps
        whole, length = reached - reached % BLOCK_STEPS, _VALUES_AT_ONCE
        for first in range(0, whole, length):
            values = self._values(dt * np.arange(first + 1, min(first + length, whole) + 1))
            notes.kernel.note(values[:, :, None].repeat(batch_size(), axis=2))
        found, places = notes.statistics(), np.arange(len(self._edges))
        low, high = (found.noted[0, :, STATISTIC_ROWS[name], :, 0] for name in ("low", "high"))
        for first in range(1, POINTS_PER_STEP * places[-1] + 1, length):
            points = np.arange(first, min(first + length, POINTS_PER_STEP * places[-1] + 1))
            t = np.interp(points / POINTS_PER_STEP, places, self._edges)
            window = np.minimum(WINDOW_COUNT * t / (dt * notes.n_steps), WINDOW_COUNT - 1)
            windows, starts = np.unique(window.astype(np.intp), return_index=True)
            values = self._values(t)
            for extremes, pick in ((low, np.fmin), (high, np.fmax)):
                extremes[windows] = pick(extremes[windows], pick.reduceat(values, starts))
        unknown = np.full((1, STRETCH_COUNT), np.nan)
        return replace(
            found,
            lowest=np.minimum(found.lowest, low.min(axis=0)),
            highest=np.maximum(found.highest, high.max(axis=0)),
            steps=np.array([reached]),
            ending=np.array([self._ending], np.int8),
            precision=precision,
            disturbance_sizes=unknown,
            disturbance_bends=unknown,
        )
