"""Chooses each cell's step, length and method from its time scales."""

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Floats, Indices, Integers, Mask, RowRecord, raised
from .._modeling.system import Cells
from .._solvers.fixed.stepping import count_steps
from .._solvers.fixed.weights import METHODS, step_load
from .._solvers.solution import END_ROUNDING
from .._solvers.time_scales import EXTREME, RADIANS_PER_STEP, TimeScales
from .outcomes import Failure
from .settings import SweepSettings

RUN_METHODS = (*METHODS, "adaptive")
IMPLICIT, ADAPTIVE = RUN_METHODS.index("implicit"), RUN_METHODS.index("adaptive")
FIRST_STEPS = 1024
_LEAST_GIVEN_STEPS = 4096  # up to a given t_end
_MOST_RADIANS_PER_STEP = 0.5  # moves a threshold by a few percent
_STEPS_PER_DELAY = 4  # unless that shortens the step by more than
_MOST_SHORTENING = 8
_TARGET_LOAD = 0.8  # of what an explicit step can bear, since stiffness varies along a run
_IMPLICIT_COST = 2  # in explicit steps
_REFINEMENT, _SLIGHT_REFINEMENT = 4, 2  # of the step, after a rough run and after a smooth one
_MOST_STEPS = {"direct": 2**16, "fft": 2**17, "soe": 2**21, "short": 2**21}  # some seconds each


@dataclass(frozen=True)
class RunPlan(RowRecord):
    """How each cell is to be run. `method` indexes RUN_METHODS."""

    dt: Floats
    n_steps: Integers
    method: Indices

    @property
    def bears_stiffness(self) -> Mask:
        return (self.method == IMPLICIT) | (self.method == ADAPTIVE)


def step_limit(settings: SweepSettings) -> int:
    """The most steps that a sweep takes in one run of its own accord."""
    limit = _MOST_STEPS[settings.memory]
    if settings.t_end and settings.dt:
        return max(limit, count_steps(settings.t_end, settings.dt))
    return limit


def _halvings(ratio: Floats) -> Floats:
    """The least power of two, at least 1, that reaches `ratio`."""
    return 2 ** np.ceil(np.log2(np.clip(ratio, 1, EXTREME**2)))


def _quantised(steps: Floats) -> Floats:
    """Up to the next of 1, 2, 3, 4, 6, 8, 12, ..., so that neighbours in a batch share it."""
    power = _halvings(steps)
    return np.where((power > 2) & (steps <= 0.75 * power), 0.75 * power, power)


def _wanted_step(scales: TimeScales, settings: SweepSettings) -> Floats:
    quickest = np.where(scales.fast > 0, scales.fast, scales.stiffness)
    span = FIRST_STEPS * RADIANS_PER_STEP / np.where(quickest > 1 / EXTREME, quickest, 1)
    span = np.clip(np.maximum(span, scales.shortest_run()), 1 / EXTREME, EXTREME)
    dt = settings.t_end / _LEAST_GIVEN_STEPS if settings.t_end else span / FIRST_STEPS
    dt = np.minimum(dt, RADIANS_PER_STEP / scales.fast)
    for_the_delay = np.maximum(scales.delay / _STEPS_PER_DELAY, dt / _MOST_SHORTENING)
    dt = np.where(scales.delay > 0, np.minimum(dt, for_the_delay), dt)
    if settings.t_end:  # by powers of two, so that neighbouring cells have the same length
        return settings.t_end / _halvings(settings.t_end / dt)
    # A whole number of steps spares the longest delay the error of interpolation.
    return np.where(scales.delay > dt, scales.delay / _quantised(scales.delay / dt), dt)


@np.errstate(all="ignore")
def make_plan(
    cells: Cells, scales: TimeScales, instant: Floats, settings: SweepSettings
) -> tuple[RunPlan, Integers]:
    """The plan up to a first look, and why a cell cannot be run. `instant` holds each cell's A0."""
    if settings.dt is None:
        dt = _wanted_step(scales, settings)
    else:
        dt = np.full(len(instant), settings.dt)
        if not settings.step_is_fixed:
            dt /= _halvings(dt * scales.fast / _MOST_RADIANS_PER_STEP)

    method = np.full(len(dt), METHODS.index(settings.method or "explicit"))
    failure = np.where(dt * scales.fast > _MOST_RADIANS_PER_STEP, Failure.STEP_TOO_COARSE, 0)
    if np.isnan(cells.delays).any():  # they vary
        method[:] = ADAPTIVE
    elif settings.method != "implicit":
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
        n_steps = np.maximum(np.ceil(settings.t_end / dt * (1 - END_ROUNDING)), 1)
        failure[(n_steps > limit) & (failure == 0)] = Failure.STEP_TOO_COARSE
    else:
        n_steps = np.full(len(dt), FIRST_STEPS)
    return RunPlan(dt, np.minimum(n_steps, limit).astype(np.int64), method), failure


def refined(plan: RunPlan, is_rough: Mask, settings: SweepSettings) -> RunPlan:
    """With a finer step if the limit allows, and implicit after a rough run."""
    finer = np.where(is_rough, _REFINEMENT, _SLIGHT_REFINEMENT)
    finer[(finer * plan.n_steps > step_limit(settings)) & bool(settings.t_end)] = 1
    n_steps = plan.n_steps * finer if settings.t_end else np.full_like(plan.n_steps, FIRST_STEPS)
    method = np.where(is_rough & (plan.method != ADAPTIVE), IMPLICIT, plan.method)
    return RunPlan(plan.dt / finer, n_steps, method)


def for_the_disturbance(plan: RunPlan, settings: SweepSettings) -> RunPlan:
    """With a finer step, and the same method."""
    return replace(refined(plan, np.ones(len(plan.dt), bool), settings), method=plan.method)
