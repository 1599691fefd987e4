"""One trajectory with a fixed step."""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Floats
from ..._common.limits import MemoryNeed, require_memory
from ..._kernels import fixed
from ..._modeling.model import Model, view_of
from ..._modeling.view import ModelView
from ..recorder import OutputRecorder
from ..solution import (
    END_ROUNDING,
    NEGATIVE_SLACK,
    NO_VALUE,
    RunRecord,
    Solution,
    SolveError,
)
from .memory import TRAJECTORY_TOLERANCE, MemoryChoice, choose_memory
from .methods import METHODS
from .overload import overloads, slopes_at
from .stepping import FixedRun, RunOptions, count_steps, memory_needs

_BUFFER_VALUES = 2**17
_RUNAWAY = 1e15  # times the start: a run that ends beyond this was blowing up
_FIRST_WATCH = 16  # steps, before which y moves like t^order and so looks rough
_REFINEMENT = 4  # of the step, in the run that shows another's error
_STEP_SAFETY = 0.9  # of the largest stable step, for the one that an error suggests


@dataclass(frozen=True)
class GridInterpolant:
    """Of the method's own order, through the next step and those before it."""

    y: Floats
    dt: float
    order: int
    origin: int = 0

    def __call__(self, times: Floats) -> Floats:
        y, count = self.y, min(self.order, self.y.shape[1])
        position = np.clip(times / self.dt - self.origin, 0, y.shape[1] - 1)
        before = position.astype(np.intp)
        if count <= 2:
            after = np.minimum(before + 1, y.shape[1] - 1)
            return y[:, before] + (position - before) * (y[:, after] - y[:, before])
        oldest = np.clip(before + 2 - count, 0, y.shape[1] - count)
        values = y[:, before]
        for node in range(count):
            others = (other for other in range(count) if other != node)
            weight = math.prod((position - oldest - other) / (node - other) for other in others)
            values = values + weight * (y[:, oldest + node] - y[:, before])
        return values


def _overload(view: ModelView, run: FixedRun, y: Floats, method: str, dt: float) -> float:
    """At the state `y`, with the time and the delayed values that the run has reached."""
    system, cell = view.system, view.cell
    reached = run.kernel.caller.registers[run.program.time :, 0][: 1 + len(system.terms)]
    t, delayed = np.split(reached[None], [1], axis=1)
    is_short = cell.delays[:, [term.delay for term in system.terms]] < dt
    delayed = np.where(is_short, y[[term.state for term in system.terms]], delayed)
    slopes = slopes_at(system, cell.params, t, y[None], delayed)
    return float(overloads(slopes, cell, method, dt)[0])


def _explain_ending(view: ModelView, run: FixedRun, last: Floats) -> str:
    size = len(last)
    largest = np.maximum(run.kernel.high[0, :size], -run.kernel.low[0, :size])
    name = view.system.states[int(largest.argmax())]
    ending = run.kernel.ending[0, 0]
    if ending == fixed.TOO_LARGE or abs(last).max() > _RUNAWAY * (1 + abs(view.cell.initial).max()):
        return f"the solution grows without bound ({name!r} passed {abs(last).max():.1e})"
    if ending == fixed.NEWTON_FAILED:
        return (
            "the implicit step has no solution near the last one; either the solution blows up "
            "here, or it grows or jumps too fast for this step, so try a smaller dt"
        )
    tape = run.program.tape
    # A time that depends on the state is no longer in the registers.
    otherwise = NO_VALUE + (", or a time outside the samples" if tape.tables else "")
    return tape.outside_samples(run.kernel.caller.registers[:, 0]) or otherwise


@dataclass(frozen=True)
class FixedStep:
    dt: float
    method: str
    memory: MemoryChoice

    def solve(
        self, model: Model, t_end: float, t_eval: Floats | None
    ) -> tuple[Solution, OutputRecorder]:
        return _solve(model, t_end, self, t_eval)

    def for_comparison(self) -> tuple["FixedStep", float]:
        """A finer step, with the whole memory. The factor is right for an error of first order."""
        whole = choose_memory(None, None, TRAJECTORY_TOLERANCE)
        return FixedStep(self.dt / _REFINEMENT, self.method, whole), _REFINEMENT / (_REFINEMENT - 1)


def _solve(
    model: Model, t_end: float, settings: FixedStep, t_eval: Floats | None
) -> tuple[Solution, OutputRecorder]:
    view, dt, method, choice = view_of(model), settings.dt, settings.method, settings.memory
    system, cell, size = view.system, view.cell, len(model.states)
    system.require_constant_delays("a fixed step")
    n_steps = count_steps(t_end, dt)
    delay = cell.delays[cell.delays <= n_steps * dt].max(initial=0)
    kept = n_steps + 1 if t_eval is None else len(t_eval)
    require_memory(
        MemoryNeed("the output", 8 * (size + 2) * kept, "pass t_eval with the times that you need"),
        *memory_needs(system, RunOptions(choice), method, 1, dt, n_steps, delay),
    )
    run = FixedRun(system, cell, dt, n_steps, method, RunOptions(choice))
    run.stretch_inputs(n_steps * dt - t_end)
    recorder = OutputRecorder(model.states, t_eval)
    order = METHODS[method].order
    width = n_steps if t_eval is None else min(n_steps, _BUFFER_VALUES // size + order)
    out = np.empty((size, width + 1))
    out[:, 0] = cell.initial[0]
    origin, step, watch_from = 0, 0, _FIRST_WATCH
    problem = ""
    while not problem and step < n_steps:
        if step - origin == width:
            out[:, :order], origin = out[:, -order:], step + 1 - order
        run.advance(out, origin, watch_from)
        begun, step = step, run.kernel.step
        ended = bool(run.kernel.ended_at[0, 0])
        if ended or run.kernel.is_suspect:
            last = out[:, step - 1 - origin]
            overload = 0.0 if method == "implicit" else _overload(view, run, last, method, dt)
            if overload > 1:
                smaller = _STEP_SAFETY * dt * overload ** (-1 / cell.orders.min())
                problem = (
                    f"dt = {dt:g} is too large for the {method} method, which is unstable on this "
                    f"stiff model; use method='implicit', a dt below {smaller:.2g}, or no dt"
                )
            elif ended:
                problem = _explain_ending(view, run, last)
            step -= bool(problem)
            watch_from = step + max(step // 2, _FIRST_WATCH)
        done = GridInterpolant(out[:, : step + 1 - origin], dt, order, origin)
        if step >= min(order - 1, n_steps) or problem:
            recorder.sample(t_end if step == n_steps else step * dt, done)
        if model.nonnegative and run.kernel.low[0, :size].min() < 0:
            slack = NEGATIVE_SLACK * np.maximum(run.kernel.high[0, :size], 0)
            new = done.y[:, begun - origin :]
            recorder.check_sign((begun + np.arange(new.shape[1])) * dt, new, slack)

    dense = None
    if t_eval is None:
        dense, times, values = done, np.arange(step + 1.0), done.y
        times *= dt
        if step == n_steps:
            if times[-1] > t_end * (1 + END_ROUNDING):
                dense = GridInterpolant(values.copy(), dt, order)
                values[:, -1:] = dense(np.array([t_end]))
            times[-1] = t_end
    else:
        times, values = recorder.result()
    work = run.kernel.evaluations
    record = RunRecord(settings, t_end, run.slack[0])
    solution = Solution(times, values, model, method, choice.kind, dt, step, 0, work, dense, record)
    if problem:
        raise SolveError(f"at t = {(step + 1) * dt:g} {problem}.", (step + 1) * dt, solution)
    return solution, recorder
