"""One step's estimate of the exponent, from a batch of runs that can go on."""

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Mask, typical_sizes
from ..._common.limits import require_memory
from ..._kernels import batch_size
from ..._modeling.unread import live_as_written
from ..._modeling.view import ModelView
from ..fixed.memory import MemoryChoice
from ..fixed.statistics import HALF, QUARTER, ROUGH_GAP, SHARP_BEND, RunStatistics
from ..fixed.stepping import FixedRun, Watch, memory_needs
from ..fixed.tangent import rests_on_a_kink
from ..solution import LARGEST_STATE
from .growth import MAXIMA_COMPARED, Growth

PRECISION = 0.01  # the standard error over the exponent: about two digits
_WATCH = Watch(MAXIMA_COMPARED, disturbance=True)
_MEMORY = MemoryChoice("soe", None, 1e-6)
_STEP_SPREAD = 1e-3  # between the lanes, which chaos turns into independent runs
_INDEPENDENT = 60  # e-foldings after the transient: they then parted within it
_ROUNDING = 1e-10  # of a state
_SHARE_FOR_CHAOS = 0.75  # of the runs


class Estimate(NamedTuple):
    value: float
    stderr: float
    change: float  # of the disturbance in each run, in e-foldings
    is_exponential: bool
    is_rough: bool  # the step does not follow the motion or the disturbance
    is_bounded: bool
    is_chaotic: bool
    keeps_peaking: bool
    repeats: bool
    late_peaks: float  # in the second half of a run

    def has_two_digits(self, stderr: float) -> bool:
        return self.is_exponential and stderr <= PRECISION * abs(self.value)


class Trial:
    """`ended_at` is the time at which a run lost its values, or 0."""

    def __init__(
        self, view: ModelView, dt: float, method: str, n_steps: int, horizon: int, runs: int
    ) -> None:
        system, cell, lanes = view.system, view.cell, batch_size()
        delay = cell.delays[cell.delays <= horizon * dt].max(initial=0)
        require_memory(*memory_needs(system, _MEMORY, method, lanes, dt, horizon, delay, _WATCH))
        cells, self._runs = cell.take([0] * lanes), min(runs, lanes)
        self._system, self._params, self._method = system, cells.params, method
        self._dt = dt * (1 - _STEP_SPREAD * np.arange(lanes) / lanes)
        self._live = live_as_written(system, cells.params)
        self._has_memory = np.any((cells.orders < 1) & self._live, axis=1)
        self._run = FixedRun(
            system,
            cells,
            self._dt,
            n_steps,
            method,
            _MEMORY,
            np.full(lanes, LARGEST_STATE),
            horizon=horizon,
            spare=lanes - self._runs,
            watch=_WATCH,
            sizes=typical_sizes(cells.initial) * self._live,
        )
        self._advance()

    @property
    def n_steps(self) -> int:
        return self._run.n_steps

    def is_twice(self, other: "Trial") -> bool:
        """Whether this has twice the other's step, and so can check it."""
        return self._dt[0] == 2 * other._dt[0] and self._method == other._method  # noqa: SLF001

    def go_on(self) -> None:
        self._run.go_on(np.arange(self._runs))
        self._advance()

    @np.errstate(all="ignore")
    def _advance(self) -> None:
        runs, used = self._run.finish(), slice(self._runs)
        dt, live = self._dt[used], self._live[used]
        self.ended_at = float((runs.steps * dt)[runs.ending != 0].max(initial=0))
        growth = Growth(runs, self.n_steps, dt, live, self._has_memory[used])
        are_independent = growth.change.mean() > _INDEPENDENT and growth.is_chaotic.any()
        scatter = np.sqrt(np.mean(growth.scatter**2) / (len(dt) if are_independent else 1))
        between = growth.value.std(ddof=1) / np.sqrt(len(dt))
        bias = growth.bias.mean() / (np.sqrt(len(dt)) if are_independent else 1)
        on_kink = rests_on_a_kink(self._system, runs, self._params[used]).any()
        self.estimate = Estimate(
            value=np.nan if on_kink else float(growth.value.mean()),
            stderr=float(np.hypot(max(scatter, between), bias)),
            change=float(growth.change.mean()),
            is_exponential=bool(growth.is_exponential.all()),
            is_rough=bool(growth.is_rough.any() or _is_rough(runs, self._live[used])),
            is_bounded=bool(growth.is_bounded.all()),
            is_chaotic=bool(growth.is_chaotic.mean() >= _SHARE_FOR_CHAOS),
            keeps_peaking=bool(growth.keeps_peaking.any()),
            repeats=bool(growth.repeats.all()),
            late_peaks=float((runs.peaks[:, HALF:].sum(axis=1) * live).max()),
        )


def _is_rough(runs: RunStatistics, live: Mask) -> bool:
    """After the transient."""
    low, high = runs.low[:, QUARTER:].min(axis=1), runs.high[:, QUARTER:].max(axis=1)
    bend, gap = runs.bend[:, QUARTER:].max(axis=1), runs.gap[:, QUARTER:].max(axis=1)
    excess = np.maximum(bend / SHARP_BEND, gap / ROUGH_GAP) - (high - low)
    whole = np.maximum(abs(runs.low), abs(runs.high)).max(axis=1)
    return bool(np.any((excess > _ROUNDING * whole) & live))
