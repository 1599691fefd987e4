"""Chooses each cell's step, length and method from its time scales."""

from typing import Any

import numpy as np

from .._modeling.system import Cells
from .._modeling.tape import Floats
from .._solvers.stepping import count_steps
from .._solvers.weights import METHODS, raised, step_load
from .batches import Plan
from .fields import Failure
from .settings import Settings
from .time_scales import TimeScales

IMPLICIT = METHODS.index("implicit")
_MIN_STEPS = 4096
_RADIANS_PER_STEP = 0.1
_MOST_RADIANS_PER_STEP = 0.5


def step_limit(settings: Settings) -> int:
    """The most steps that a sweep takes in one run of its own accord."""
    limit = {"direct": 2**16, "fft": 2**17}.get(settings.memory, 2**21)
    if settings.t_end and settings.dt:
        return max(limit, count_steps(settings.t_end, settings.dt))
    return limit


def _halvings(ratio: Floats) -> Floats:
    """The least power of two, at least 1, that reaches `ratio`."""
    return 2 ** np.ceil(np.log2(np.clip(ratio, 1, 1e200)))


@np.errstate(all="ignore")
def first_length(scales: TimeScales) -> Floats:
    """Some tens of the slowest period that can matter."""
    quickest = np.where(scales.fast > 0, scales.fast, scales.stiffness)
    length = np.maximum(6 * scales.shortest_run(), np.where(quickest > 1e-100, 300 / quickest, 1))
    return np.clip(length, 1e-100, 1e100)


@np.errstate(all="ignore")
def make_plan(
    cells: Cells, scales: TimeScales, instant: Floats, length: Floats, settings: Settings
) -> tuple[Plan, Any]:
    """The plan, and why a cell cannot be run. `instant` holds each cell's A0."""
    if settings.dt is not None:
        dt = np.full(len(length), settings.dt)
        if not settings.step_is_fixed:
            dt /= _halvings(dt * scales.fast / _MOST_RADIANS_PER_STEP)
    else:
        wanted = np.minimum(length / _MIN_STEPS, _RADIANS_PER_STEP / scales.fast)
        wanted = np.minimum(wanted, np.maximum(scales.delay / 16, length / 2**16))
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
            rates = np.linalg.eigvals(np.minimum(factors[rows, :, None], 1e100) * instant[rows])
            failure[rows[abs(rates).max(axis=1) > 1]] = Failure.STEP_UNSTABLE
        else:
            finer = _halvings(raised(load / 0.8, 1 / cells.orders.min(axis=1)))
            # An implicit step costs about as much as four explicit ones.
            shrink = np.full(len(dt), bool(settings.method)) | (
                (finer <= 4) & (settings.dt is None)
            )
            dt = np.where(shrink, dt / finer, dt)
            method[~shrink & (finer > 1)] = IMPLICIT

    limit = step_limit(settings)
    if settings.t_end:
        n_steps = np.maximum(np.ceil(length / dt * (1 - 1e-13)), 1)
        failure[(n_steps > limit) & (failure == 0)] = Failure.STEP_TOO_COARSE
    else:
        n_steps = np.maximum(_halvings(length / dt), _MIN_STEPS)
    return Plan(dt, np.minimum(n_steps, limit).astype(np.int64), method), failure


def second_opinion(plan: Plan, settings: Settings) -> Plan:
    """The same span of time, implicitly, and with a quarter of the step if the limit allows."""
    finer = np.where(4 * plan.n_steps <= step_limit(settings), 4, 1)
    return Plan(plan.dt / finer, plan.n_steps * finer, np.full_like(plan.method, IMPLICIT))
