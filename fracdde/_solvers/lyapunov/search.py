"""Chooses the step and the length of the runs, until the exponent is known."""

import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ..._common.errors import ModelError
from ..._kernels import batch_size
from ..._modeling.model import Model, view_of
from ..._modeling.unread import live_as_written
from ..fixed.driver import FixedStep
from ..fixed.memory import TRAJECTORY_TOLERANCE, choose_memory
from ..fixed.stepping import count_steps
from ..fixed.tangent import tangent_system
from ..forcing import start_scales
from ..solution import SolveError
from ..steps import ORDER_OF, STRETCH_OF, Method, cheaper, stable_step, usual_method
from ..time_scales import EXTREME, RADIANS_PER_STEP, TimeScales
from .growth import CLEAR, LEAST_STEPS, PRECISION, REFINEMENT, Estimate
from .trial import Step, Trial

_FIRST_STEPS = 2**12
_MOST_WORK, _FEW_STATES = 2**24, 4  # steps times states of one run: some seconds
_MOST_RESTARTS = 12
_CHECKING_RUNS = 8
_STEPS_PER_DELAY = 8
_NO_EXPONENT = "So there is no Lyapunov exponent."
_PAST_THE_END = 1.5  # how far the adaptive solver looks for a blow-up
_KEPT_TIMES = 1001  # of a run that has failed


@dataclass(frozen=True)
class Finding:
    estimate: Estimate  # with one row
    step: Step
    t_end: float
    step_error: float  # how far the step has moved the value, as far as a run with twice it shows
    step_matters: bool  # that is clear, and more than the precision that is aimed at

    @property
    def stderr(self) -> float:
        return math.hypot(self.estimate.stderr[0], self.step_error)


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
    def __init__(
        self, model: Model, t_end: float | None, dt: float | None, method: Method | None
    ) -> None:
        self._model, self._view, self._t_end, self._dt = model, view_of(model), t_end, dt
        system, cell, self._method = self._view.system, self._view.cell, method
        live = live_as_written(system, cell.params)
        self._scales, self._slopes = start_scales(system, cell, live, t_end)
        self._limit = 2 ** int(math.log2(_MOST_WORK / max(len(system.states), _FEW_STATES)))
        self._latest: Trial | None = None

    def finding(self) -> Finding:
        step, found = self._first_step(), None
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

    def _first_step(self) -> Step:
        method = self._method or usual_method(
            self._view.system.derived(tangent_system), bool(self._dt)
        )
        if self._dt:
            is_stable = self._method or self._stable(method, self._dt) == self._dt
            return Step(self._dt, method if is_stable else Method.IMPLICIT)
        dt = _natural_step(self._scales)
        if self._t_end:
            dt = max(min(dt, self._t_end / _FIRST_STEPS), self._t_end / self._limit)
        # The run that checks it has twice the step, and must be sound too.
        stable = self._stable(method, max(STRETCH_OF[method], 2) * dt) / 2
        if self._method:
            return Step(max(stable, (self._t_end or 0) / self._limit), method)
        chosen, step = cheaper(method, np.array(stable), np.array(dt))
        return Step(max(float(step), (self._t_end or 0) / self._limit), Method(int(chosen)))

    def _stable(self, method: Method, dt: float) -> float:
        return float(stable_step([self._slopes], self._view.cell, method, np.array([dt]))[0])

    def _after(self, step: Step, is_slight: bool, may_be_stiff: bool) -> Step | None:
        """The step to try next, if there is one."""
        dt, for_stiffness = (
            step.dt / (2 if is_slight else REFINEMENT),
            self._method or Method.IMPLICIT,
        )
        can_shrink = not self._dt and not (self._t_end and self._t_end / dt > self._limit)
        if is_slight:
            return Step(dt, step.method) if can_shrink else None
        if can_shrink:
            return Step(dt, for_stiffness if may_be_stiff else step.method)
        return Step(step.dt, for_stiffness) if step.method != for_stiffness else None

    def _with_step(self, step: Step) -> Finding | float:
        """Or the time at which a run ended."""
        n_steps, horizon = _FIRST_STEPS, self._limit
        if self._t_end:
            n_steps = horizon = count_steps(self._t_end, step.dt)
            step = step._replace(dt=min(step.dt, self._t_end / n_steps))  # inputs may end there
        trial, twice = Trial(self._view, step, n_steps, horizon, batch_size()), 2 * step.dt
        check, self._latest = self._latest, trial
        if not (check and check.step == (twice, step.method)):
            check = None
        if not check and n_steps >= 2 * LEAST_STEPS and not trial.ended_at:
            longer = Step(twice, step.method)
            check = Trial(self._view, longer, n_steps // 2, horizon // 2, _CHECKING_RUNS)
        while not trial.ended_at:
            found = self._finding(trial, check)
            if 2 * trial.n_steps > horizon or self._is_enough(found):
                return found
            trial.go_on()
            if check and not check.ended_at and 2 * check.n_steps < trial.n_steps:
                check.go_on()
        return trial.ended_at

    def _finding(self, trial: Trial, check: Trial | None) -> Finding:
        own, error, matters = trial.estimate, 0.0, False
        if np.isnan(own.value):
            raise ModelError(
                "this run has no linearisation, and so no Lyapunov exponent: it rests on a kink, "
                "or meets an infinite slope, as of a root at 0; smooth that term, or start "
                "elsewhere."
            )
        if check and np.isfinite(check.estimate.value):
            difference = float(abs(own.value - check.estimate.value)[0])
            # Richardson's factor, with a margin where the longer step may not yet show its order.
            error = difference / (2 ** min(ORDER_OF[trial.step.method], 3) - 1)
            is_clear = difference > CLEAR * np.hypot(own.stderr, check.estimate.stderr)
            matters = bool(is_clear and error > PRECISION / 2 * abs(own.value))
        elif check:
            matters = not self._dt
        return Finding(own, trial.step, trial.step.dt * trial.n_steps, error, matters)

    def _is_enough(self, found: Finding) -> bool:
        can_change_step = not self._dt or found.step.method != (self._method or Method.IMPLICIT)
        needs = found.estimate.needs(PRECISION, math.inf, 0 if self._dt else found.step_error)
        if (needs.finer_step and can_change_step) or (found.step_matters and not self._dt):
            return True
        return bool(not needs.longer_run and found.t_end >= self._scales.shortest_run())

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
        settings = FixedStep(
            step.dt, step.method.label, choose_memory(None, None, TRAJECTORY_TOLERANCE)
        )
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
