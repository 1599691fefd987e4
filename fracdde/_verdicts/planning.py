"""Chooses each cell's step, length and method from its time scales."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Floats, Indices, Integers, RowRecord, raised
from .._modeling.system import Cells
from .._solvers.fixed.stepping import count_steps
from .._solvers.fixed.weights import METHODS, step_load
from .._solvers.solution import END_ROUNDING
from .outcomes import Failure
from .settings import SweepSettings
from .time_scales import EXTREME, TimeScales

IMPLICIT = METHODS.index("implicit")
_MIN_STEPS = 4096
_RADIANS_PER_STEP = 0.1  # moves a threshold by about 0.1%
_MOST_RADIANS_PER_STEP = 0.5  # and this by a few percent
_SHORTEST_RUNS, _RADIANS_PER_RUN = 6, 300  # a first run lasts at least this many of each
_STEPS_PER_DELAY = 16  # unless a run would then take more than
_STEPS_FOR_A_SHORT_DELAY = 2**16
_TARGET_LOAD = 0.8  # of what an explicit step can bear, since stiffness varies along a run
_IMPLICIT_COST = 4  # in explicit steps
_REFINEMENT = 4  # of the step, for a second opinion
_MOST_STEPS = {"direct": 2**16, "fft": 2**17, "soe": 2**21, "short": 2**21}  # some seconds each


@dataclass(frozen=True)
class RunPlan(RowRecord):
    """How each cell is to be run. `method` indexes METHODS."""

    dt: Floats
    n_steps: Integers
    method: Indices


def step_limit(settings: SweepSettings) -> int:
    """The most steps that a sweep takes in one run of its own accord."""
    limit = _MOST_STEPS[settings.memory]
    if settings.t_end and settings.dt:
        return max(limit, count_steps(settings.t_end, settings.dt))
    return limit


def _halvings(ratio: Floats) -> Floats:
    """The least power of two, at least 1, that reaches `ratio`."""
    return 2 ** np.ceil(np.log2(np.clip(ratio, 1, EXTREME**2)))


@np.errstate(all="ignore")
def first_length(scales: TimeScales) -> Floats:
    """Some tens of the slowest period that can matter."""
    quickest = np.where(scales.fast > 0, scales.fast, scales.stiffness)
    length = np.maximum(
        _SHORTEST_RUNS * scales.shortest_run(),
        np.where(quickest > 1 / EXTREME, _RADIANS_PER_RUN / quickest, 1),
    )
    return np.clip(length, 1 / EXTREME, EXTREME)


@np.errstate(all="ignore")
def make_plan(
    cells: Cells, scales: TimeScales, instant: Floats, length: Floats, settings: SweepSettings
) -> tuple[RunPlan, Integers]:
    """The plan, and why a cell cannot be run. `instant` holds each cell's A0."""
    if settings.dt is not None:
        dt = np.full(len(length), settings.dt)
        if not settings.step_is_fixed:
            dt /= _halvings(dt * scales.fast / _MOST_RADIANS_PER_STEP)
    else:
        wanted = np.minimum(length / _MIN_STEPS, _RADIANS_PER_STEP / scales.fast)
        wanted = np.minimum(
            wanted, np.maximum(scales.delay / _STEPS_PER_DELAY, length / _STEPS_FOR_A_SHORT_DELAY)
        )
        # Powers of two, so that neighbouring cells share a step.
        dt = (
            length / _halvings(length / wanted)
            if settings.t_end
            else 2 ** np.floor(np.log2(wanted))
        )

    method = np.full(len(dt), METHODS.index(settings.method or "explicit"))
    failure = np.where(dt * scales.fast > _MOST_RADIANS_PER_STEP, Failure.STEP_TOO_COARSE, 0)
    if settings.method != "implicit":
        factors = step_load(settings.method or "explicit", cells.orders, dt[:, None])
        load = (factors * raised(scales.stiffness[:, None], cells.orders)).max(axis=1)
        if settings.step_is_fixed:
            rows = np.flatnonzero(load > 1)
            rates = np.linalg.eigvals(np.minimum(factors[rows, :, None], EXTREME) * instant[rows])
            failure[rows[abs(rates).max(axis=1) > 1]] = Failure.STEP_UNSTABLE
        else:
            finer = _halvings(raised(load / _TARGET_LOAD, 1 / cells.orders.min(axis=1)))
            shrink = np.full(len(dt), bool(settings.method)) | (
                (finer <= _IMPLICIT_COST) & (settings.dt is None)
            )
            dt = np.where(shrink, dt / finer, dt)
            method[~shrink & (finer > 1)] = IMPLICIT

    limit = step_limit(settings)
    if settings.t_end:
        n_steps = np.maximum(np.ceil(length / dt * (1 - END_ROUNDING)), 1)
        failure[(n_steps > limit) & (failure == 0)] = Failure.STEP_TOO_COARSE
    else:
        n_steps = np.maximum(_halvings(length / dt), _MIN_STEPS)
    return RunPlan(dt, np.minimum(n_steps, limit).astype(np.int64), method), failure


def second_opinion(plan: RunPlan, settings: SweepSettings) -> RunPlan:
    """The same span of time, implicitly, and with a finer step if the limit allows."""
    finer = np.where(_REFINEMENT * plan.n_steps <= step_limit(settings), _REFINEMENT, 1)
    return RunPlan(plan.dt / finer, plan.n_steps * finer, np.full_like(plan.method, IMPLICIT))
