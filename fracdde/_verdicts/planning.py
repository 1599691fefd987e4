"""Plans each cell's first run from its time scales, and says what it is measured against."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._analysis.lineariser import Lineariser
from .._common.arrays import Floats, Integers, Mask, irregular_sequence, typical_sizes
from .._modeling.system import Cells, System
from .._solvers.fixed.overload import Slopes, overloads
from .._solvers.fixed.stepping import count_steps
from .._solvers.forcing import start_scales
from .._solvers.runs import RunPlans
from .._solvers.solution import END_ROUNDING, LARGEST_STATE
from .._solvers.steps import STRETCH_OF, Method, cheaper, stable_step, usual_method
from .._solvers.time_scales import EXTREME, RADIANS_PER_STEP, TimeScales, time_scales
from .motion import Criteria
from .outcomes import Failure
from .settings import SweepSettings

KICK = 1e-3
_ADAPTIVE_TOLERANCE = 1e-4 * KICK
FIRST_STEPS = 256
_LEAST_GIVEN_STEPS, _STEPS_PER_DELAY = 4096, 4  # of second order; cubic ones are longer and fewer
_MOST_SHORTENING = 8  # of the step, for the sake of a short delay
_MOST_RADIANS_PER_STEP = 0.5  # moves a threshold by a few percent
_MOST_STEPS = {"direct": 2**16, "fft": 2**17, "soe": 2**21, "short": 2**21}  # some seconds each
DIVERGED_BEYOND = 1e8  # times the largest state at the start or the equilibrium
_FORCED_DIVERGED_BEYOND = 1e30  # with only the start to go by, which may be one case


class Situation(NamedTuple):
    """What is known of the cells before they run."""

    cells: Cells
    home: Floats  # the equilibrium; for a forced model, the initial values
    live: Mask  # the states that have a say
    n_unstable: Integers  # or -1
    slopes: Slopes | None = None  # at the equilibrium; NaN on a kink


def step_limit(settings: SweepSettings) -> int:
    """The most steps that a sweep takes in one run of its own accord."""
    limit = _MOST_STEPS[settings.memory]
    if settings.t_end and settings.dt:
        return max(limit, count_steps(settings.t_end, settings.dt))
    return limit


def first_length(dt: Floats, settings: SweepSettings) -> Integers:
    """The steps up to a first look."""
    if not settings.t_end:
        return np.full(len(dt), FIRST_STEPS)
    return np.clip(np.ceil(settings.t_end / dt * (1 - END_ROUNDING)), 1, 2**62).astype(np.int64)


def _linearised(
    system: System, settings: SweepSettings, known: Situation, kick: Floats
) -> tuple[TimeScales, list[Slopes]]:
    """The slopes are those at the equilibrium and at the start."""
    cells, home, live, _, slopes = known
    if slopes is None:
        scales, slopes = start_scales(system, cells, live, settings.t_end)
        return scales, [slopes]
    lineariser = system.derived(Lineariser)
    if np.isnan(slopes.matrices).any():  # on a kink, the kicked side stands in
        own, nearby = (
            slopes.matrices[slopes.which],
            lineariser.matrices(home + kick, cells.params, live),
        )
        slopes = Slopes(np.nan_to_num(np.where(np.isnan(own), nearby, own)), np.arange(len(own)))
    scales = time_scales(*slopes, replace(cells, delays=abs(lineariser.delays(home, cells))))
    if settings.is_kicked:
        return scales, [slopes]
    far, far_slopes = start_scales(system, cells, live, None)
    stiffness, fast = np.maximum(scales.stiffness, far.stiffness), np.maximum(scales.fast, far.fast)
    return replace(scales, stiffness=stiffness, fast=fast), [slopes, far_slopes]


def _halvings(ratio: Floats) -> Floats:
    """The least power of two, at least 1, that reaches `ratio`."""
    return 2 ** np.ceil(np.log2(np.clip(ratio, 1, EXTREME**2)))


def _accurate_step(scales: TimeScales, settings: SweepSettings) -> Floats:
    """For a method of second order."""
    quickest = np.where(scales.fast > 0, scales.fast, scales.stiffness)
    dt = RADIANS_PER_STEP / np.where(quickest > 1 / EXTREME, quickest, 1)
    dt = np.maximum(dt, scales.shortest_run() / (STRETCH_OF.max() * FIRST_STEPS))
    longest = (
        settings.t_end / _LEAST_GIVEN_STEPS if settings.t_end else dt.clip(1 / EXTREME, EXTREME)
    )
    dt = np.minimum(longest, RADIANS_PER_STEP / scales.fast)
    for_the_delay = np.maximum(scales.delay / _STEPS_PER_DELAY, dt / _MOST_SHORTENING)
    return np.where(scales.delay > 0, np.minimum(dt, for_the_delay), dt)


def _rounded(dt: Floats, delay: Floats, settings: SweepSettings) -> Floats:
    """Down, so that neighbouring cells have the same length, or else the same whole steps in their
    longest delay: 1, 2, 3, 4, 6, 8, 12, ..."""
    if settings.t_end:
        return settings.t_end / _halvings(settings.t_end / dt)
    power = _halvings(delay / dt)
    steps = np.where((power > 2) & (delay / dt <= 3 / 4 * power), 3 / 4 * power, power)
    return np.where(delay > dt, delay / steps, dt)


def _first_steps(
    system: System, settings: SweepSettings, cells: Cells, scales: TimeScales, slopes: list[Slopes]
) -> tuple[Integers, Floats, Integers]:
    """By cell: the method, the step, and why it cannot be run."""
    method = usual_method(
        settings.run_options.stepped(system), bool(settings.dt or settings.window)
    )
    method = Method[settings.method.upper()] if settings.method else method
    methods, accurate = np.full(len(cells.params), method), _accurate_step(scales, settings)
    failure, dt = np.zeros_like(methods), np.full(len(methods), settings.dt or np.nan)
    if settings.step_is_fixed:
        if method != Method.IMPLICIT:
            failure[overloads(slopes[0], cells, method.label, dt) > 1] = Failure.STEP_UNSTABLE
        is_coarse = (dt * scales.fast > _MOST_RADIANS_PER_STEP) & (failure == Failure.NONE)
        return methods, dt, np.where(is_coarse, Failure.STEP_TOO_COARSE, failure)
    dt /= _halvings(dt * scales.fast / _MOST_RADIANS_PER_STEP)
    implicit_dt = dt if settings.dt else _rounded(accurate, scales.delay, settings)
    if any(system.varying_delays):
        return np.full_like(methods, Method.ADAPTIVE), implicit_dt, failure
    if settings.dt:
        is_stiff = stable_step(slopes, cells, method, dt) < dt
        return np.where(is_stiff, Method.IMPLICIT, methods), dt, failure
    dt = stable_step(slopes, cells, method, STRETCH_OF[method] * accurate)
    dt = _rounded(dt, scales.delay, settings)
    if not settings.method:
        methods, dt = cheaper(method, dt, implicit_dt)
    return methods, dt, failure


@np.errstate(all="ignore")
def first_plans(
    system: System, settings: SweepSettings, known: Situation
) -> tuple[RunPlans, Criteria, Integers]:
    """Also why a cell cannot be run."""
    cells, home, live, n_unstable, _ = known
    # A state that is zero at the equilibrium takes its size from the model's initial value.
    sizes = typical_sizes(np.where(home != 0, home, cells.initial) * live)
    # Unequal, so that no symmetry of the model keeps a mode at rest.
    kick = KICK * sizes * (0.5 + irregular_sequence(sizes.shape[1], 1)[:, 0])
    scales, slopes = _linearised(system, settings, known, kick)
    method, dt, failure = _first_steps(system, settings, cells, scales, slopes)
    n_steps = first_length(dt, settings)
    failure[(n_steps > step_limit(settings)) & (failure == Failure.NONE)] = Failure.STEP_TOO_COARSE

    initial = home + kick if settings.is_kicked else cells.initial
    largest = (np.maximum(sizes, abs(initial)) * live).max(axis=1, keepdims=True)
    beyond = _FORCED_DIVERGED_BEYOND if system.is_forced else DIVERGED_BEYOND
    bound = np.where(live, beyond * largest, LARGEST_STATE)
    plans = RunPlans(
        **vars(replace(cells, initial=initial)),
        method=method,
        dt=dt,
        n_steps=n_steps,
        bound=bound,
        sizes=sizes * live,
        tolerance=np.full(len(dt), _ADAPTIVE_TOLERANCE),
    )
    criteria = Criteria(
        home=home,
        small=kick,
        too_large=bound.copy(),
        live=live,
        order=np.where(live, cells.orders, 1).min(axis=1),
        shortest_run=scales.shortest_run(),
        slowest=scales.slowest(),
        gentlest=scales.gentlest,
        delay=scales.delay,
        n_unstable=n_unstable,
    )
    return plans, criteria, failure
