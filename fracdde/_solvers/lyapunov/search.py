"""Chooses the step and the length of the runs, until the exponent is known."""

import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ..._common.arrays import raised
from ..._common.errors import ModelError
from ..._kernels import batch_size
from ..._modeling.model import Model, view_of
from ..._modeling.unread import live_as_written
from ..fixed.driver import FixedStep
from ..fixed.memory import TRAJECTORY_TOLERANCE, choose_memory
from ..fixed.stepping import count_steps
from ..fixed.weights import step_load
from ..forcing import start_scales
from ..solution import SolveError
from ..time_scales import EXTREME, RADIANS_PER_STEP, TimeScales
from .growth import CLEAR, LEAST_STEPS, NO_CHANGE
from .trial import PRECISION, Estimate, Trial

_FIRST_STEPS = 2**12
_MOST_WORK, _FEW_STATES = 2**24, 4  # steps times states of one run: some seconds
_MOST_RESTARTS = 12
_CHECKING_RUNS = 8
_STEPS_PER_DELAY = 8
_TARGET_LOAD = 0.8  # of what an explicit step can bear
_REFINEMENT = 4  # of the step, after a run that is rough or has ended
_RICHARDSON = 3  # a run with twice the step differs by this many times the step's error
_STEPS_AT_REST, _PEAKS_FOR_ZERO = 2**16, 1000  # after which an exponent may count as zero
_LEFT_BY_NOW = 1000  # e-foldings: from the smallest number to the largest state
_NO_EXPONENT = "So there is no Lyapunov exponent."
_PAST_THE_END = 1.5  # how far the adaptive solver looks for a blow-up
_KEPT_TIMES = 1001  # of a run that has failed


@dataclass(frozen=True)
class Step:
    dt: float
    method: str


@dataclass(frozen=True)
class Finding:
    estimate: Estimate
    step: Step
    t_end: float
    step_error: float  # how far the step has moved the value, as far as a run with twice it shows
    step_matters: bool  # that is clear, and more than the precision that is aimed at
    is_zero: bool  # as far as any run could tell

    @property
    def stderr(self) -> float:
        return math.hypot(self.estimate.stderr, self.step_error)

    @property
    def has_two_digits(self) -> bool:
        return self.estimate.has_two_digits(self.stderr)


def _natural_step(scales: TimeScales) -> float:
    """Where every mode is damped, it follows the gentlest and lets the stiffest stop ringing."""
    stiffness, fast, delay = (
        float(each[0]) for each in (scales.stiffness, scales.fast, scales.delay)
    )
    rate = max(fast, math.sqrt(min(float(scales.gentlest[0]), stiffness) * stiffness))
    if rate > 1 / EXTREME:
        return RADIANS_PER_STEP / rate
    return delay / _STEPS_PER_DELAY or RADIANS_PER_STEP


class Search:
    def __init__(self, model: Model, t_end: float | None, dt: float | None) -> None:
        self._model, self._view, self._t_end, self._dt = model, view_of(model), t_end, dt
        system, cell = self._view.system, self._view.cell
        live = live_as_written(system, cell.params)
        self._has_memory = bool(np.any((cell.orders < 1) & live))
        self._scales = start_scales(system, cell, live, t_end).scales
        self._limit = 2 ** int(math.log2(_MOST_WORK / max(len(system.states), _FEW_STATES)))
        self._latest: Trial | None = None

    def finding(self) -> Finding:
        dt = self._dt or _natural_step(self._scales)
        if self._t_end and not self._dt:
            dt = max(min(dt, self._t_end / _FIRST_STEPS), self._t_end / self._limit)
        step, found = Step(dt, self._method_for(dt)), None
        for restart in range(_MOST_RESTARTS):
            outcome = self._with_step(step)
            if isinstance(outcome, Finding):
                found = outcome
                if not (found.estimate.is_rough or found.step_matters):
                    break
            else:
                self._look_for_a_blow_up(outcome)
            is_slight = isinstance(outcome, Finding) and not outcome.estimate.is_rough
            if not (finer := self._after(step, is_slight, may_be_stiff=restart > 0)):
                break
            step = finer
        if found is None:
            assert isinstance(outcome, float)
            self._fail(step, outcome)
        return found

    def _method_for(self, dt: float) -> str:
        orders = self._view.cell.orders
        load = step_load("explicit", orders, dt) * raised(self._scales.stiffness[0], orders)
        return "explicit" if load.max() < _TARGET_LOAD else "implicit"

    def _after(self, step: Step, is_slight: bool, may_be_stiff: bool) -> Step | None:
        """The step to try next, if there is one."""
        dt = step.dt / (2 if is_slight else _REFINEMENT)
        can_shrink = not self._dt and not (self._t_end and self._t_end / dt > self._limit)
        if is_slight:
            return Step(dt, step.method) if can_shrink else None
        if can_shrink:
            return Step(dt, "implicit" if may_be_stiff else step.method)
        return Step(step.dt, "implicit") if step.method == "explicit" else None

    def _with_step(self, step: Step) -> Finding | float:
        """Or the time at which a run ended."""
        if self._t_end:
            n_steps = horizon = count_steps(self._t_end, step.dt)
            dt = min(step.dt, self._t_end / n_steps)  # inputs may end at t_end
        else:
            n_steps, horizon, dt = _FIRST_STEPS, self._limit, step.dt
        trial = Trial(self._view, dt, step.method, n_steps, horizon, batch_size())
        check, self._latest = self._latest, trial
        if not (check and check.is_twice(trial)):
            check = None
        if not check and n_steps >= 2 * LEAST_STEPS and not trial.ended_at:
            check = Trial(
                self._view, 2 * dt, step.method, n_steps // 2, horizon // 2, _CHECKING_RUNS
            )
        while not trial.ended_at:
            found = self._finding(Step(dt, step.method), trial, check)
            if 2 * trial.n_steps > horizon or self._is_enough(found):
                return found
            trial.go_on()
            if check and not check.ended_at and 2 * check.n_steps < trial.n_steps:
                check.go_on()
        return trial.ended_at

    def _finding(self, step: Step, trial: Trial, check: Trial | None) -> Finding:
        own, error, matters = trial.estimate, 0.0, False
        if math.isnan(own.value):
            raise ModelError(
                "this run has no linearisation, and so no Lyapunov exponent: it rests on a kink, "
                "or meets an infinite slope, as of a root at 0; smooth that term, or start "
                "elsewhere."
            )
        if check and math.isfinite(check.estimate.value):
            difference = abs(own.value - check.estimate.value)
            error = difference / _RICHARDSON
            is_clear = difference > CLEAR * math.hypot(own.stderr, check.estimate.stderr)
            matters = is_clear and error > PRECISION / 2 * abs(own.value)
        elif check:
            matters = not self._dt
        is_long = own.late_peaks >= _PEAKS_FOR_ZERO or (
            self._has_memory and not own.keeps_peaking and trial.n_steps >= _STEPS_AT_REST
        )
        is_flat = not own.is_exponential if self._has_memory else abs(own.change) < NO_CHANGE
        is_zero = is_long and is_flat and abs(own.value) < CLEAR * own.stderr
        return Finding(own, step, step.dt * trial.n_steps, error, matters, is_zero)

    def _is_enough(self, found: Finding) -> bool:
        own = found.estimate
        can_change_step = not self._dt or found.step.method == "explicit"
        if (own.is_rough and can_change_step) or (found.step_matters and not self._dt):
            return True
        is_past_the_start = found.t_end >= self._scales.shortest_run()[0]
        # A disturbance that grows without chaos may yet have the motion follow it.
        has_arrived = own.value < 0 or own.is_chaotic or own.change > _LEFT_BY_NOW
        has_digits = own.has_two_digits(own.stderr if self._dt else found.stderr)
        return (
            is_past_the_start and own.is_bounded and (found.is_zero or (has_digits and has_arrived))
        )

    def _look_for_a_blow_up(self, ended_at: float) -> None:
        """The adaptive solver tells the model's fault from the step's."""
        from ..adaptive.driver import checked_tolerances

        until = min(_PAST_THE_END * ended_at, self._t_end or math.inf)
        settings = checked_tolerances(self._model, None, None, None)
        try:
            settings.solve(self._model, until, np.linspace(0, until, _KEPT_TIMES))
        except SolveError as error:
            raise SolveError(f"{error} {_NO_EXPONENT}", error.t, error.solution) from None

    def _fail(self, step: Step, ended_at: float) -> NoReturn:
        settings = FixedStep(step.dt, step.method, choose_memory(None, None, TRAJECTORY_TOLERANCE))
        try:
            solution = settings.solve(self._model, ended_at, np.linspace(0, ended_at, _KEPT_TIMES))[
                0
            ]
        except SolveError as error:
            solution = error.solution
        advice = "leave out dt, or use a smaller one" if self._dt else "give t_end and a smaller dt"
        raise SolveError(
            f"at t = {ended_at:g} a run with dt = {step.dt:g} lost its values; {advice}. "
            + _NO_EXPONENT,
            ended_at,
            solution,
        )
