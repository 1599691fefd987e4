"""Holds a run against the equations, and gives the judge all that it has shown."""

from dataclasses import replace

import numpy as np

from .._analysis.barriers import Poles, may_be_negative, negative_before
from .._analysis.linear import unstable_counts
from .._common.arrays import Floats, Indices, Mask, irregular_sequence, typical_sizes
from .._compiler.tape import Evaluator
from .._equilibria.conditions import RestConditions
from .._modeling.system import System
from .._solvers.fixed.overload import overloads, slopes_at
from .._solvers.lyapunov.growth import estimates
from .._solvers.runs import RunPlans, RunSetup
from .._solvers.solution import NEGATIVE_SLACK
from .._solvers.statistics import Ending, RunStatistics
from .._solvers.steps import Method
from .evidence import Checks, Observation
from .motion import Criteria, measured
from .reading import LEAST_SAMPLES, VANISHED, Reading


@np.errstate(all="ignore")
def observe(
    setup: RunSetup, plans: RunPlans, criteria: Criteria, noted: RunStatistics
) -> Observation:
    system, size = setup.system, len(setup.system.states)
    runs, at_limit = noted.of_states(slice(size)), 2 * noted.n_steps > setup.most_steps
    motion = measured(runs, criteria, system.is_forced)
    reading = Reading(runs, motion, criteria, setup.options.constant_history, at_limit)
    checks = Checks(plans.initial * np.nan, *np.zeros((8, len(plans.dt)), bool))
    checks.is_rough[:] = runs.is_rough(criteria.live)
    if not system.is_forced and (rows := np.flatnonzero(reading.dies_out & ~reading.is_back)).size:
        _find_destinations(setup, plans.take(rows), reading, rows, checks)
    if (rows := np.flatnonzero(~reading.stayed_small | reading.rises | runs.has_ended)).size:
        _check_barriers(system, plans, reading, rows, checks)
    if system.is_forced or setup.watched:
        checks.can_regrow[:] = _can_regrow(system, plans, reading)
    watched = exponent = None
    if setup.watched:
        outputs = noted.of_states(slice(size, None))
        ones = np.ones(outputs.lowest.shape)
        # A difference of two states is no more precise than they are.
        noise = runs.precision[:, None] * np.maximum(motion.high, -motion.low)
        noise = _moved_by(setup, motion.high, noise, plans.params)
        watched = measured(
            outputs, replace(criteria, home=ones, small=ones, live=ones > 0), True, noise
        )
    if setup.options.disturbance:
        exponent = estimates(system, plans, runs, criteria.live)
    return Observation(
        reading, plans.method, checks, watched, exponent, system.is_forced, system.nonnegative
    )


def _outputs_at_rest(system: System) -> Evaluator:
    frozen = system.frozen
    return frozen.at_rest(frozen.rhs[-system.n_outputs :])


def _watched_at(setup: RunSetup, y: Floats, params: Floats) -> Floats:
    outputs = np.zeros((len(y), len(setup.watched)))
    return setup.noted.derived(_outputs_at_rest)(y, outputs, params)


def _moved_by(setup: RunSetup, y: Floats, change: Floats, params: Floats) -> Floats:
    """How far the watched quantities move if the states do, each by its own share of `change`."""
    moved = y + change * (0.5 + irregular_sequence(y.shape[1], 1)[:, 0])
    return np.nan_to_num(abs(_watched_at(setup, moved, params) - _watched_at(setup, y, params)))


def _find_destinations(
    setup: RunSetup, plans: RunPlans, reading: Reading, rows: Indices, checks: Checks
) -> None:
    """Newton's method tells where a drift is heading, and the roots whether it can stay there.
    On a kink there are none to count, and it is enough that the motion has died out."""
    against, cell = reading.against.take(rows), np.arange(len(rows))
    conditions = RestConditions(setup.system, plans, typical_sizes(plans.sizes))
    low, high = reading.motion.low[rows], reading.motion.high[rows]
    centre = (low + high) / 2
    goal = conditions.polish(cell, np.where(against.live, centre, against.home))
    # Polished again, because on a continuum the kick shifts the conserved total.
    home = conditions.polish(cell, against.home)
    is_home = np.all(abs(goal - home) < against.small, axis=1)
    if setup.watched:
        apart = abs(_watched_at(setup, goal, plans.params) - _watched_at(setup, home, plans.params))
        is_home |= np.all(apart <= _moved_by(setup, home, against.small, plans.params), axis=1)
    found = np.all(np.isfinite(goal), axis=1)
    counts = unstable_counts(setup.system, plans.take(found), goal[found], against.live[found])
    # On a continuum, Newton's method can slide on from where a run has stopped.
    has_stopped = (high - low < VANISHED * abs(goal - centre)) & (against.order == 1)[:, None]
    checks.goal[rows] = np.where(has_stopped & (abs(goal - centre) > abs(centre) / 2), centre, goal)
    checks.is_home[rows], checks.attracts[rows[found]] = is_home, counts <= 0


def _can_regrow(system: System, plans: RunPlans, reading: Reading) -> Mask:
    """Whether vanished states have a mean growth rate above zero, as in a disease's trough."""
    motion, runs = reading.motion, reading.runs
    is_gone = (motion.low >= 0) & (motion.high < VANISHED * runs.highest) & reading.against.live
    found = np.zeros(len(is_gone), bool)
    if (rows := np.flatnonzero(is_gone.any(axis=1) & reading.is_long)).size:
        centre, params = (motion.low[rows] + motion.high[rows]) / 2, plans.params[rows]
        times = (1 - irregular_sequence(LEAST_SAMPLES, 1) / 4) * reading.length[rows]
        total = sum(slopes_at(system, params, t[:, None], centre).matrices.sum(1) for t in times)
        among_gone = is_gone[rows, None] & is_gone[rows, :, None]
        rates = np.linalg.eigvals(np.nan_to_num(total * among_gone))
        found[rows] = np.any((rates.real > 0) & (rates.imag == 0), axis=1)
    return found


def _check_barriers(
    system: System, plans: RunPlans, reading: Reading, rows: Indices, checks: Checks
) -> None:
    """Signs, poles and stiffness, for the runs that have got anywhere."""
    runs, method, plans = reading.runs, Method(plans.method[0]), plans.take(rows)
    lowest, highest, has_ended = runs.lowest[rows], runs.highest[rows], runs.has_ended[rows]
    is_singular, poles = runs.ending[rows] == Ending.SINGULAR, system.derived(Poles)
    slack = np.maximum(NEGATIVE_SLACK, runs.precision[rows, None])
    floor = -slack * np.maximum(typical_sizes(plans.sizes), abs(plans.initial))
    dips = (lowest < floor) & (plans.initial >= 0)
    is_wild = has_ended | np.any(highest - lowest > reading.against.too_large[rows], axis=1)
    # Where signs mean nothing to the user, they still tell whether to believe a blow-up or a pole.
    dips &= (is_wild | system.nonnegative | bool(poles))[:, None]
    began = plans.initial < 0
    if not reading.is_kicked and (matters := dips.any(axis=1) | is_singular).any():
        began[matters] |= negative_before(system, plans.params[matters])
    is_free = may_be_negative(system, plans.params, began, dips | is_singular[:, None])
    if method == Method.ADAPTIVE:  # the proof takes 0 / 0 for 0, and this solver knows better
        is_free |= dips & ~is_wild[:, None]
    # The first steps can undershoot at any dt, and that is harmless unless it lasts.
    lasts = (reading.motion.lowest_after_start[rows] < floor) | has_ended[:, None]
    checks.went_negative[rows] = np.any((dips | (plans.initial < 0)) & is_free, axis=1)
    checks.crossed[rows] = np.any(dips & ~is_free & lasts & (plans.sizes > 0), axis=1)

    share = np.ones(len(rows))
    if poles:
        met = poles.met(plans.initial, lowest, highest, plans.params, is_free, is_singular)
        checks.on_pole[rows] = met.reached & (is_singular | (method != Method.ADAPTIVE))
        checks.crossed[rows] |= met.jumped
        share = np.minimum(met.share / 2, 1)  # beyond a pole the run means nothing

    wild = np.flatnonzero(is_wild | checks.on_pole[rows])
    if wild.size and method not in (Method.IMPLICIT, Method.ADAPTIVE):
        these, t = plans.take(wild), (runs.steps * runs.dt)[rows[wild], None]
        for extreme in lowest[wild], highest[wild]:
            reach = np.clip(extreme, -these.bound, these.bound) - these.initial
            slopes = slopes_at(system, these.params, t, these.initial + share[wild, None] * reach)
            checks.overloaded[rows[wild]] |= overloads(slopes, these, method.label, these.dt) > 1
