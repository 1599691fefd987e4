"""The one place that gives a verdict: a pure function of a run and what is known beside it.

A verdict is what the evidence so far allows. With it come the doubts that another run could remove.
"""

import enum
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Integers, Mask
from .._kernels.fixed import WINDOW_COUNT
from .._solvers.lyapunov.growth import Needs, maxima_repeat
from .._solvers.statistics import HALF, Ending
from .._solvers.steps import ORDER_OF, Method
from .evidence import Evidence, Observation
from .motion import FAR, Motion
from .outcomes import Failure, Outcomes, Verdict, contradicts
from .planning import KICK
from .reading import ALIKE, CLEAR_CHANGE, LEAST_SAMPLES, MOST_PEAKS, VANISHED, Reading
from .settings import SweepSettings

TOLERANCE = 0.01  # of a settled cycle: the errors of its approach and of the step, together
_DEFECT = 0.1  # times (ω dt)^order: the growth per radian that a step can add or take
# Of each step's gap, what stays in a cycle for one period, and for as long as that took to arrive.
_PASSING_GAP, _LASTING_GAP = 0.05, 0.004
_EXPONENT_PRECISION = 0.05
_SAME_SWING = 0.25  # between the user's own doubtful run and a finer one


class Doubt(enum.IntFlag):
    UNFOLLOWED = enum.auto()  # the step is rough or unstable, or has gone where the model cannot
    BLOW_UP = enum.auto()  # that no other run has confirmed
    IMPRECISE = enum.auto()  # the step could move a cycle, or decide whether it grows
    ROUGH_DISTURBANCE = enum.auto()
    TOO_SHORT = enum.auto()
    LARGE_KICK = enum.auto()  # the equations may just have amplified it
    CONTRADICTED = enum.auto()  # by the root count


class Judgement(NamedTuple):
    outcomes: Outcomes
    doubts: Integers
    evidence: Evidence  # for the next look or run


def _first_of(otherwise: int | Integers, *cases: tuple[Mask, int]) -> Integers:
    for condition, code in reversed(cases):
        otherwise = np.where(condition, int(code), otherwise)
    return np.asarray(otherwise, np.int8)


class _Course(NamedTuple):
    """Where a run is going, if its step can be believed."""

    verdict: Integers
    is_open: Mask  # a longer run may decide
    at_rest: Mask  # all of it, at an equilibrium
    swings: Mask  # some of it goes on


def _course(seen: Observation) -> _Course:
    reading, checks = seen.states, seen.checks
    came_to_rest, is_stuck = np.zeros((2, len(seen.method)), bool)
    if not seen.is_forced and (rows := np.flatnonzero(reading.dies_out & ~reading.is_back)).size:
        came_to_rest[rows] = checks.attracts[rows] & reading.arrives(rows, checks.goal[rows])
        cannot_return = reading.has_lost_a_state(rows) | (reading.motion.late_swing[rows] == 0)
        is_stuck[rows] = ~checks.attracts[rows] & cannot_return
    at_rest = came_to_rest | reading.is_back
    # A kicked run that has left is not stable just because it returns.
    may_return = reading.stayed_small | (not reading.is_kicked or seen.watched is not None)
    is_stable = reading.is_back | (came_to_rest & checks.is_home & may_return)
    swings = oscillates = reading.oscillates & ~at_rest
    if seen.is_forced:
        is_stable, swings = reading.response(reading.motion)
        oscillates = swings
    if seen.watched:
        dies_out, oscillates = reading.response(seen.watched)
        drifts = ~reading.stayed_small & ~reading.dies_out & reading.has_waited
        at_rest &= seen.watched.spreads == 0  # as a count of deaths does
        is_stable = (is_stable & (seen.watched.spreads == 0)) | (dies_out & (swings | drifts))
        oscillates &= swings
    is_stable &= at_rest | ~checks.can_regrow
    verdict = _first_of(
        Verdict.UNDECIDED,
        (is_stable, Verdict.STABLE),
        (at_rest & came_to_rest & ~checks.is_home, Verdict.ESCAPED),
        (oscillates, Verdict.OSCILLATING),
    )
    return _Course(verdict, (verdict == Verdict.UNDECIDED) & ~at_rest & ~is_stuck, at_rest, swings)


class _Fate(NamedTuple):
    """How a run has ended, and whether its step can be believed."""

    blew_up: Mask  # with a sound step
    undefined_at: Floats  # or NaN
    is_undefined: Mask  # and that is the model's doing
    is_unfollowed: Mask


def _fate(seen: Observation, earlier: Evidence, at_rest: Mask) -> _Fate:
    reading, checks, runs = seen.states, seen.checks, seen.states.runs
    is_adaptive, escapes = seen.method == Method.ADAPTIVE, runs.ending == Ending.TOO_LARGE
    if reading.at_limit.any():  # it may have a further bound, and no time to reach that
        last = np.maximum(reading.motion.high, -reading.motion.low)
        is_huge = last >= np.maximum(
            reading.against.too_large, np.maximum(runs.highest, -runs.lowest)
        )
        still_grows = reading.at_limit & ~runs.has_ended & (reading.motion.widening > CLEAR_CHANGE)
        escapes |= still_grows & is_huge.any(axis=1)
    is_spoilt = checks.crossed | checks.overloaded
    blew_up = (escapes | checks.on_pole) & ~is_spoilt

    undefined_at = np.where(runs.ending == Ending.UNDEFINED, runs.steps * runs.dt, np.nan)
    is_undefined = abs(undefined_at / earlier.undefined_at - 1) < ALIKE
    is_undefined &= checks.went_negative
    rows = np.flatnonzero(is_adaptive & (undefined_at >= 0))
    is_undefined[rows] = ~reading.has_lost_a_state(rows)
    is_undefined &= ~checks.crossed
    # While a kicked run is small, only growth can be the step's doing.
    matters = ~reading.stayed_small | reading.rises
    # The corner at t = 0 comes back after each delay, and looks rough at any step.
    is_rough = checks.is_rough & reading.is_past_echoes
    is_rough &= ~at_rest | (reading.motion.late_swing > FAR)
    is_doubtful = runs.has_ended | (matters & (is_spoilt | is_rough))
    return _Fate(blew_up, undefined_at, is_undefined, is_doubtful & ~blew_up & ~is_undefined)


class _Cycle(NamedTuple):
    """The best estimate of the final motion."""

    low: Floats
    high: Floats
    period: Floats
    error: Floats  # as a share, because the run is still on its way

    @property
    def measures(self) -> Floats:
        return np.column_stack([self.low, self.high, self.period])


def _cycle(motion: Motion, swings: Mask, may_extrapolate: bool) -> _Cycle:
    is_limit = (swings & (motion.period_error < ALIKE) & may_extrapolate)[:, None]
    return _Cycle(
        np.where(is_limit, motion.final_low, motion.low),
        np.where(is_limit, motion.final_high, motion.high),
        motion.period,
        np.maximum(motion.error if may_extrapolate else motion.error_as_run, motion.period_error),
    )


def _step_error(reading: Reading, arrival: Floats, found: Floats, earlier: Floats) -> Floats:
    """From the gaps between the steps and their predictions, or else from a longer step's cycle.
    That differs by three times this one's error or more."""
    period = np.nan_to_num(found[:, -1] / reading.runs.dt)
    error = reading.motion.relative_gap * (_PASSING_GAP * period + _LASTING_GAP * arrival)
    if (rows := np.flatnonzero(np.isfinite(earlier[:, -1]))).size:
        low, high = np.split(found[rows, :-1], 2, axis=1)
        size = np.where(reading.against.live[rows], np.maximum(high, -low), np.inf)
        moved = abs(found[rows] - earlier[rows]) / np.column_stack([size, size, found[rows, -1]])
        error[rows] = np.fmin(error[rows], np.fmax.reduce(moved, axis=1) / 2)
    return error


def _is_close_call(reading: Reading, method: Integers) -> Mask:
    """Whether the step could decide if a wave grows."""
    radians = 2 * np.pi * reading.peaks / HALF  # in a window
    square = np.square(radians * WINDOW_COUNT / reading.runs.n_steps)
    defect = _DEFECT * np.where(ORDER_OF[method] > 2, square * square, square) * radians
    is_linear = reading.stayed_small | reading.is_exponential
    return is_linear & (reading.most_trend < defect) & (reading.least_trend > -defect)


def _is_at_rest(seen: Observation, course: _Course) -> Mask:
    """Whether the late extremes are already those of the rest that the run is coming to."""
    reading, motion = seen.states, seen.states.motion
    rows = np.flatnonzero(~course.swings & ~reading.is_back & (course.at_rest | seen.is_forced))
    low, high, runs = motion.low[rows], motion.high[rows], reading.runs
    goal = motion.earlier_centre[rows] if seen.is_forced else seen.checks.goal[rows]
    is_zero = abs(goal) <= (VANISHED * runs.highest[rows] if seen.is_forced else 0)
    allowed = TOLERANCE * np.where(is_zero, runs.highest[rows] - runs.lowest[rows], abs(goal))
    is_off = (np.maximum(high - goal, goal - low) > allowed) & reading.against.live[rows]
    # A small disturbance is at most one and a half kicks.
    found = reading.is_back & (
        3 / 2 * KICK * (motion.off_centre + motion.late_swing / 2) < TOLERANCE
    )
    found[rows] = ~is_off.any(axis=1)
    return found


class _Ruling(NamedTuple):
    verdict: Integers
    is_whole: Mask  # the run has reached its length, and is believed
    swings: Mask  # and some of its motion goes on
    is_chaotic: Mask
    needs_gentler_kick: Mask


def _ruling(seen: Observation, earlier: Evidence, course: _Course, fate: _Fate) -> _Ruling:
    reading, exponent = seen.states, seen.exponent
    is_whole = ~(reading.runs.has_ended | fate.blew_up) & (earlier.is_users | ~fate.is_unfollowed)
    diverged = fate.blew_up & (earlier.blew_up | (seen.method == Method.ADAPTIVE))
    diverged |= earlier.is_users & ~is_whole & np.isnan(fate.undefined_at)
    is_chaotic = is_whole & ~course.at_rest & (exponent.is_chaotic if exponent else False)

    is_unclear = np.where(is_whole, course.verdict == Verdict.UNDECIDED, fate.is_unfollowed)
    is_unclear &= reading.is_kicked & ~reading.stayed_small & (not seen.watched)
    is_linear = abs(reading.motion.excursion / earlier.amplified - 1) < ALIKE
    is_unstable = (earlier.is_gentle & ~is_linear) | (reading.against.n_unstable > 0)
    # An oscillation that has carried a kick away is one, whatever has become of it.
    swung_away = is_unclear & is_unstable & (reading.motion.all_peaks > 1)
    swung_away &= ~(course.at_rest | earlier.is_users | (is_whole & reading.keeps_drifting))
    verdict = _first_of(
        course.verdict,
        (diverged, Verdict.DIVERGED),
        (swung_away | (is_chaotic & (not seen.watched)), Verdict.OSCILLATING),
        (fate.blew_up, Verdict.UNDECIDED),
        (~is_whole, Verdict.FAILED),
    )
    swings = is_whole & course.swings
    subsides = (is_whole & course.at_rest) | (swings & reading.shrinks)
    is_amplified = is_unclear | (subsides & (verdict != Verdict.STABLE) & reading.is_kicked)
    return _Ruling(verdict, is_whole, swings, is_chaotic, is_amplified & ~is_unstable)


class _Size(NamedTuple):
    """What is known of the final motion."""

    states: _Cycle
    watched: _Cycle
    arrival: Floats
    has_arrived: Mask
    is_imprecise: Mask  # mostly because of the step
    settled: Mask


def _size(
    seen: Observation, earlier: Evidence, course: _Course, ruling: _Ruling, may_extrapolate: bool
) -> _Size:
    reading, motion, verdict = seen.states, seen.states.motion, ruling.verdict
    states = _cycle(motion, ruling.swings, may_extrapolate)
    watched = states._replace(low=states.low[:, :0], high=states.high[:, :0])
    if seen.watched:
        watched = _cycle(seen.watched, verdict == Verdict.OSCILLATING, may_extrapolate)
    error = np.maximum(states.error, np.where(verdict == Verdict.STABLE, 0, watched.error))
    arrival = motion.windows_to_arrive * reading.runs.n_steps / WINDOW_COUNT
    arrival = np.fmin(arrival, np.where(motion.windows_to_arrive > 1, np.nan, earlier.arrival))
    # Only where creeping makes a run long does that not show how weakly its cycle attracts.
    lasting = np.where(reading.has_memory & reading.is_kicked, arrival, reading.runs.n_steps / 2)
    step_error = _step_error(reading, np.maximum(arrival, lasting), states.measures, earlier.cycle)
    has_arrived = ruling.swings & reading.is_long & (reading.holds | seen.is_forced)
    has_arrived &= error < TOLERANCE / 2
    is_precise = (error + step_error < TOLERANCE) & ~(seen.checks.is_rough | seen.checks.crossed)
    settled = (has_arrived & is_precise & ~ruling.is_chaotic) | _is_at_rest(seen, course)
    settled &= ruling.is_whole & (verdict < Verdict.UNDECIDED)
    is_imprecise = ruling.swings & (step_error > np.maximum(error, TOLERANCE - error))
    return _Size(states, watched, arrival, has_arrived, is_imprecise, settled)


def _is_short(seen: Observation, course: _Course, size: _Size, n_peaks: int) -> Mask:
    reading = seen.states
    # A forcing adds peaks of its own, so its transient may last many more.
    is_last = reading.peaks >= WINDOW_COUNT * MOST_PEAKS if seen.is_forced else reading.is_last
    is_short = course.is_open & ~is_last
    is_short |= course.swings & ~size.has_arrived & reading.could_settle
    if n_peaks:
        are_final = maxima_repeat(reading.runs, reading.against.live)
        are_final |= reading.peaks >= 2 * MOST_PEAKS
        is_short |= course.swings & ~(are_final & (reading.peaks >= n_peaks))
    return is_short


@np.errstate(all="ignore")
def judge(seen: Observation, earlier: Evidence, settings: SweepSettings) -> Judgement:
    reading, exponent, course = seen.states, seen.exponent, _course(seen)
    fate = _fate(seen, earlier, course.at_rest)
    ruling = _ruling(seen, earlier, course, fate)
    size = _size(seen, earlier, course, ruling, not (settings.t_end or settings.dt))
    is_short = _is_short(seen, course, size, settings.peaks)
    needs = exponent.needs(_EXPONENT_PRECISION, 1 / 2) if exponent else Needs(*np.zeros(2, bool))
    is_short |= needs.longer_run | (reading.length < earlier.least_length)
    is_short &= ruling.is_whole & ~reading.at_limit
    is_close = ruling.is_whole & ~seen.checks.is_rough & _is_close_call(reading, seen.method)
    differs = contradicts(ruling.verdict, reading.against.n_unstable, has_watch=bool(seen.watched))
    doubts = {
        Doubt.UNFOLLOWED: fate.is_unfollowed & ~is_short,
        Doubt.BLOW_UP: fate.blew_up & ~earlier.blew_up & (seen.method != Method.ADAPTIVE),
        Doubt.IMPRECISE: (size.is_imprecise & ~is_short) | is_close,
        Doubt.ROUGH_DISTURBANCE: ruling.is_whole & needs.finer_step,
        Doubt.TOO_SHORT: is_short,
        Doubt.LARGE_KICK: ruling.needs_gentler_kick,
        Doubt.CONTRADICTED: differs & (reading.is_kicked | ~size.settled),
    }
    evidence = replace(
        earlier,
        blew_up=fate.blew_up,
        undefined_at=fate.undefined_at,
        cycle=_only(ruling.swings, size.states.measures),
        arrival=size.arrival,
    )
    raised = np.sum([int(doubt) * cells for doubt, cells in doubts.items()], axis=0)
    return Judgement(_outcomes(seen, course, ruling, size, settings), raised, evidence)


def _outcomes(
    seen: Observation, course: _Course, ruling: _Ruling, size: _Size, settings: SweepSettings
) -> Outcomes:
    """Leaves out what a run has not measured."""
    reading, exponent, verdict = seen.states, seen.exponent, ruling.verdict
    runs, motion, against = reading.runs, reading.motion, reading.against
    is_measured = ruling.is_whole & (runs.n_steps >= LEAST_SAMPLES)
    is_timed, out_of_steps = is_measured & reading.is_readable, runs.ending == Ending.OUT_OF_STEPS
    has_exponent = is_measured & (~exponent.is_rough if exponent else False)
    went_negative = seen.checks.went_negative & seen.is_nonnegative & (verdict != Verdict.FAILED)
    floor = np.where(seen.is_nonnegative & ~went_negative, 0, -np.inf)[:, None]
    goal = np.where(reading.is_back[:, None], against.home, seen.checks.goal)
    has_rested = is_measured & course.at_rest & (verdict < Verdict.UNDECIDED)
    stops_early = ruling.is_whole & reading.at_limit & ~size.settled & (not settings.t_end)
    return Outcomes(
        verdict=verdict,
        growth_rate=_only(is_timed, motion.growth_rate),
        period=_only(is_timed, np.where(motion.period > 0, motion.period, motion.last_period)),
        minimum=_only(is_measured, np.maximum(size.states.low, floor)),
        maximum=_only(is_measured, np.maximum(size.states.high, floor)),
        settled=size.settled,
        cut_short=out_of_steps | stops_early,
        destination=np.where(has_rested[:, None] & against.live, goal, np.nan),
        went_negative=went_negative,
        t_stop=runs.steps * runs.dt,
        dt=runs.dt,
        method=seen.method,
        n_steps=runs.steps,
        failure=_first_of(
            Failure.STEP_TOO_COARSE,
            (verdict != Verdict.FAILED, Failure.NONE),
            (runs.ending == Ending.UNDEFINED, Failure.UNDEFINED),
            (out_of_steps, Failure.OUT_OF_STEPS),
        ),
        lyapunov=_only(has_exponent, exponent.value if exponent else np.nan),
        lyapunov_stderr=_only(has_exponent, exponent.stderr if exponent else np.nan),
        chaotic=ruling.is_chaotic & has_exponent & (verdict == Verdict.OSCILLATING),
        peaks=_only(is_measured, runs.last_maxima(settings.peaks)),
        watched_minimum=_only(is_measured, size.watched.low),
        watched_maximum=_only(is_measured, size.watched.high),
    )


def _only(cells: Mask, values: Floats | float) -> Floats:
    return np.where(cells, np.transpose(values), np.nan).T


@np.errstate(all="ignore")
def upheld(own: Outcomes, finer: Outcomes) -> Outcomes:
    """The doubtful run with the user's own step and method. It fails unless a finer one agrees."""
    swing = finer.maximum - finer.minimum
    differs = np.any(abs(own.maximum - own.minimum - swing) > _SAME_SWING * swing, axis=1)
    agrees = (own.verdict == finer.verdict) & ~differs
    blame = np.where(own.method == Method.IMPLICIT, Failure.STEP_TOO_COARSE, Failure.STEP_UNSTABLE)
    found = replace(
        own.take(np.arange(len(agrees))), failure=np.where(agrees, finer.failure, blame)
    )
    found.fail(~agrees)
    return found
