"""One trajectory to a tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Floats
from ..._common.validators import per_state, positive_number
from ..._modeling.model import Model, view_of
from ..._modeling.system import Cells, System
from ..recorder import OutputRecorder
from ..solution import RunRecord, Solution, SolveError
from .stepping import MAX_STEPS, AdaptiveRun

DEFAULT_RTOL = 1e-6
SMALLEST_RTOL = 1e-13
_LARGEST_RTOL = 0.1
_REFINEMENT = 1000  # of the tolerances, in the run that shows another's error
_LEAST_REFINEMENT = 10
# A state is negative once it is this many atol, and this share of its size, below zero.
_NEGATIVE_ATOLS, _NEGATIVE_ROUNDING = 10, 1e-12


@dataclass(frozen=True)
class Tolerances:
    rtol: float
    atol: Floats | None
    max_step: float

    def solve(
        self, model: Model, t_end: float, t_eval: Floats | None
    ) -> tuple[Solution, OutputRecorder]:
        return _solve(model, t_end, self, t_eval)

    def for_comparison(self) -> tuple["Tolerances", float]:
        """Much tighter ones; or looser ones, which overstate the error, if there are none."""
        rtol = max(self.rtol / _REFINEMENT, SMALLEST_RTOL)
        if rtol * _LEAST_REFINEMENT > self.rtol:
            rtol = self.rtol * _LEAST_REFINEMENT
        atol = None if self.atol is None else self.atol * (rtol / self.rtol)
        return Tolerances(rtol, atol, self.max_step), 1.0


def checked_tolerances(model: Model, rtol: object, atol: object, max_step: object) -> Tolerances:
    rtol = DEFAULT_RTOL if rtol is None else positive_number(rtol, "rtol")
    if rtol > _LARGEST_RTOL:
        raise ValueError(
            f"rtol is {rtol:g}; give at most {_LARGEST_RTOL}, or 1e-6 for about six digits."
        )
    atol = None if atol is None else per_state(atol, model.states, "atol")
    if atol is not None and min(atol.tolist()) < 0:
        raise ValueError(f"atol holds {atol.min():g}; give values that are not negative.")
    max_step = math.inf if max_step in (None, math.inf) else positive_number(max_step, "max_step")
    return Tolerances(rtol, atol, max_step)


def recorded_run(
    system: System,
    cell: Cells,
    t_end: float,
    settings: Tolerances,
    recorder: OutputRecorder,
    keep: bool = False,
    may_go_on: Callable[[AdaptiveRun], bool] = lambda run: True,
) -> AdaptiveRun:
    rtol, max_step = max(settings.rtol, SMALLEST_RTOL), settings.max_step
    if t_end / max_step > MAX_STEPS:
        raise ValueError(f"max_step allows no fewer than {t_end / max_step:.3g} steps; raise it.")
    run = AdaptiveRun(system, cell, t_end, rtol, settings.atol, max_step, keep)
    recorder.sample(0, lambda times: cell.initial.T)
    while run.running and may_go_on(run):
        new = run.advance()
        if len(new.starts):
            recorder.sample(run.kernel.t, new)
            if system.nonnegative and recorder.negative is None and new.may_be_negative():
                inside = (new.starts[:, None] + new.widths[:, None] * np.linspace(0, 1, 9)).ravel()
                values = new(inside)
                slack = _NEGATIVE_ATOLS * np.array(run.kernel.largest_atol)
                recorder.check_sign(inside, values, slack + _NEGATIVE_ROUNDING * values.max(axis=1))
    return run


def _solve(
    model: Model, t_end: float, settings: Tolerances, t_eval: Floats | None
) -> tuple[Solution, OutputRecorder]:
    view, rtol = view_of(model), settings.rtol
    initial, reachable = view.cell.initial[0], rtol >= SMALLEST_RTOL
    recorder = OutputRecorder(model.states, t_eval)
    run = recorded_run(
        view.system, view.cell, t_end, settings, recorder, t_eval is None, lambda run: reachable
    )
    kernel, steps = run.kernel, run.steps
    dense = steps if t_eval is None and kernel.accepted else None
    if t_eval is None:
        times, values = np.append(steps.starts, kernel.t), np.column_stack([initial, steps.ends()])
    else:
        times, values = recorder.result()
    work = kernel.accepted, kernel.rejected, kernel.evaluations
    record = RunRecord(settings, t_end, run.slack)
    solution = Solution(times, values, model, "radau", "soe", None, *work, dense, record)
    if not reachable:
        message = f"rtol = {rtol:g} is beyond double precision; use {SMALLEST_RTOL:g} or more."
        raise SolveError(message, 0.0, solution)
    if run.problem:
        raise SolveError(f"at t = {kernel.t:.10g} {run.problem}.", kernel.t, solution)
    return solution, recorder
