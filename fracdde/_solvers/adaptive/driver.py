"""One trajectory to a tolerance: Radau IIA on the exponentials of the Caputo kernel."""

import math
from functools import lru_cache

import numpy as np

from ..._common.arrays import Floats, typical_sizes
from ..._common.limits import memory_limit
from ..._common.validators import per_state, positive_number
from ..._compiler.program import adaptive_program
from ..._kernels.adaptive import Integrator, Status
from ..._modeling.model import Model, view_of
from ..._modeling.system import Cells, System
from ..exponentials import kernel_modes, node_spacing
from ..pace import Pace
from ..recorder import OutputRecorder
from ..solution import LARGEST_STATE, NO_VALUE, Solution, SolveError
from .radau import StepPolynomials, tableau

DEFAULT_RTOL = 1e-6
SMALLEST_RTOL = 1e-13
MAX_STEPS = 10**9
_PATIENCE = 50_000  # attempts between checks that the end is within MAX_STEPS
_MAX_BREAKPOINTS = 300  # descended from any one
_MAX_GENERATIONS = 24
_LARGEST_RTOL = 0.1
_SEVEN_STAGES_FROM = 3e-6  # the rtol at which seven stages become quicker than five
_ATOL_SHARE = 1e-3  # of rtol, in the default atol
_SMALLEST_ATOL = 1e-290  # just above what the kernel flushes to zero
# The solution moves by about t^order, so the shortest step is this share of rtol^(1 / order),
_START_SHARE = 1e-4
_START_FLOOR = 1e-60  # but each decade costs exponentials.
_TIME_RESOLUTION = 1e-16  # nor is it longer than this, of t_end or of 1
_SHORTEST_STEP = 1e-120  # the rates' squares must not overflow
_FASTEST_MODE = 100  # over the shortest step, within which it has then died out
_KERNEL_MARGIN = 30  # the exponentials are this much finer than rtol, within these bounds:
_FINEST_KERNEL, _COARSEST_KERNEL = 1e-15, 1e-5
_FIRST_CAPACITY = 512  # steps
_FIRST_CALL_WORK, _STEP_OVERHEAD = 1e6, 1e3  # in tape instructions; some milliseconds in all
# A state is negative once it is this many atol, and this share of its size, below zero.
_NEGATIVE_ATOLS, _NEGATIVE_ROUNDING = 10, 1e-12

_PROBLEMS = {
    Status.TOO_LARGE: "the solution grows without bound",
    Status.UNDEFINED: NO_VALUE,
    Status.STEP_TOO_SMALL: "no step is small enough to meet the tolerance; the solution blows up "
    "or meets a singularity of the equations here, or else rtol and atol are too tight",
    Status.NEGATIVE_DELAY: "a delay turns negative, so the equation would need the future; "
    "keep it positive, for example with max(delay, 0)",
    Status.SLIDING: "the solution slides along a switch, which flips without end; replace the "
    "heaviside by a steep tanh, or give dt",
}


@lru_cache(maxsize=32)
def _modes(
    orders: tuple[float, ...], least: float, t_end: float, tolerance: float
) -> tuple[Floats, Floats]:
    """Rates and weights by order, for times from `least` to `t_end`, padded to whole vectors."""
    values = np.array(orders)[:, None]
    if (values == 1).all():
        return np.zeros((1, 2)), np.array([[1.0, 0.0]])
    rates, weights = kernel_modes(values[:, 0], _FASTEST_MODE / least, t_end, tolerance)
    # Faster modes follow f at once, each adding weight / rate times it; one more stands for all.
    spacing = node_spacing(tolerance)
    fastest = rates[:, -1:] * math.exp(spacing)
    lumped = weights[:, -1:] / rates[:, -1:] / np.expm1(spacing * values) * fastest
    padding = [np.zeros_like(fastest)] * ((rates.shape[1] + 1) % 2)
    return np.hstack([rates, fastest, *padding]), np.hstack([weights, lumped, *padding])


class AdaptiveRun:
    """Steps one cell. Unless told to keep all steps, it keeps those that a delay can reach."""

    def __init__(
        self,
        system: System,
        cell: Cells,
        t_end: float,
        rtol: float,
        atol: Floats,
        max_step: float = math.inf,
        keep: bool = False,
        bound: float = LARGEST_STATE,
        constant_history: bool = False,
    ) -> None:
        program = system.derived(adaptive_program)
        each_order = cell.orders[0].tolist()
        orders = sorted(set(each_order))
        stages = 5 if rtol > _SEVEN_STAGES_FROM else 7
        least = min(t_end, 1) * max(_START_SHARE * rtol ** (1 / orders[0]), _START_FLOOR)
        least = max(min(least, _TIME_RESOLUTION * min(t_end, 1)), _SHORTEST_STEP)
        tolerance = min(max(rtol / _KERNEL_MARGIN, _FINEST_KERNEL), _COARSEST_KERNEL)
        rates, weights = _modes(tuple(orders), least, t_end, tolerance)
        # Each generation is smoother by the order, and the method notices up to its own degree.
        generations = min(math.ceil((stages + 1) / orders[0]), _MAX_GENERATIONS)
        while (
            generations > 1
            and math.comb(len(system.delays) + generations, generations) > _MAX_BREAKPOINTS
        ):
            generations -= 1
        varies = np.array(system.varying_delays, np.intc)
        self.kernel = Integrator(
            program,
            program.registers(cell.initial, cell.params),
            tableau(stages),
            cell.initial[0],
            cell.delays[0],
            varies,
            rates,
            weights,
            np.array([orders.index(order) for order in each_order], np.intc),
            np.maximum(atol, _SMALLEST_ATOL),
            rtol,
            t_end,
            max_step,
            least,
            bound,
            generations,
            constant_history,
        )
        size = len(system.states)
        self._t_end = t_end
        self._reach = (
            math.inf if keep or any(system.varying_delays) else max(cell.delays[0], default=0)
        )
        self._buffers = StepPolynomials(
            np.empty(0), np.empty(0), np.empty((0, size, stages + 1))
        ).in_buffers(_FIRST_CAPACITY)
        self._count = 0
        self._pace = Pace(
            1
            if program.tape.sites
            else _FIRST_CALL_WORK / (size**3 + len(program.tape.code) + _STEP_OVERHEAD)
        )
        self._checked_attempts, self._checked_t = 0, 0.0
        self._obstacle = ""

    @property
    def steps(self) -> StepPolynomials:
        return self._buffers.part(0, self._count)

    @property
    def problem(self) -> str:
        return self._obstacle or _PROBLEMS.get(self.kernel.status, "")

    @property
    def running(self) -> bool:
        return self.kernel.status == Status.RUNNING and not self._obstacle

    def advance(self) -> StepPolynomials:
        """Steps for a moment, and returns the new steps."""
        if self._count == len(self._buffers.starts):
            self._make_room()
        kernel, buffers, first = self.kernel, self._buffers, self._count
        if not self._obstacle:
            before = kernel.accepted + kernel.rejected
            self._count = kernel.advance(
                buffers.starts, buffers.widths, buffers.series, first, self._pace.steps
            )
            self._pace.update(kernel.accepted + kernel.rejected - before)
            self._check_progress()
        return buffers.part(first, self._count)

    def _make_room(self) -> None:
        needed = int(np.searchsorted(self.steps.starts, self.kernel.t - self._reach)) - 2
        kept = self._buffers.part(max(needed, 0), self._count)
        if 4 * kept.series.nbytes > memory_limit():
            self._obstacle = "the steps no longer fit in memory; pass t_eval, or loosen rtol"
            return
        self._buffers, self._count = (
            kept.in_buffers(max(2 * len(kept.starts), _FIRST_CAPACITY)),
            len(kept.starts),
        )

    def _check_progress(self) -> None:
        attempts, t = self.kernel.accepted + self.kernel.rejected, self.kernel.t
        spent, gained = attempts - self._checked_attempts, t - self._checked_t
        if spent >= _PATIENCE and self.running:
            if gained * MAX_STEPS < (self._t_end - t) * spent:
                self._obstacle = (
                    f"the steps are so short that the run would take over {MAX_STEPS:.0e} more; "
                    "if the equations have no pole or switch here, loosen rtol or shorten t_end"
                )
            self._checked_attempts, self._checked_t = attempts, t


def default_atol(rtol: float, initial: Floats) -> Floats:
    return _ATOL_SHARE * rtol * np.minimum(typical_sizes(initial), 1)


def solve_adaptive(
    model: Model, t_end: float, rtol: object, atol: object, max_step: object, t_eval: Floats | None
) -> tuple[Solution, OutputRecorder]:
    rtol = DEFAULT_RTOL if rtol is None else positive_number(rtol, "rtol")
    if rtol > _LARGEST_RTOL:
        raise ValueError(
            f"rtol is {rtol:g}; give at most {_LARGEST_RTOL}, or 1e-6 for about six digits."
        )
    view = view_of(model)
    initial = view.cell.initial[0]
    atol = default_atol(rtol, initial) if atol is None else per_state(atol, model.states, "atol")
    if min(atol.tolist()) < 0:
        raise ValueError(f"atol holds {atol.min():g}; give values that are not negative.")
    max_step = math.inf if max_step in (None, math.inf) else positive_number(max_step, "max_step")
    if t_end / max_step > MAX_STEPS:
        raise ValueError(f"max_step allows no fewer than {t_end / max_step:.3g} steps; raise it.")

    run = AdaptiveRun(
        view.system, view.cell, t_end, max(rtol, SMALLEST_RTOL), atol, max_step, t_eval is None
    )
    recorder = OutputRecorder(model, t_eval)
    recorder.sample(0, lambda times: initial[:, None])
    reachable = rtol >= SMALLEST_RTOL
    while reachable and run.running:
        new = run.advance()
        if len(new.starts):
            recorder.sample(run.kernel.t, new)
            if model.nonnegative:
                inside = (new.starts[:, None] + new.widths[:, None] * np.linspace(0, 1, 9)).ravel()
                values = new(inside)
                recorder.check_sign(
                    inside, values, _NEGATIVE_ATOLS * atol + _NEGATIVE_ROUNDING * values.max(axis=1)
                )

    kernel, steps = run.kernel, run.steps
    dense = steps if t_eval is None and kernel.accepted else None
    if t_eval is None:
        times, values = np.append(steps.starts, kernel.t), np.column_stack([initial, steps.ends()])
    else:
        times, values = recorder.result()
    work = kernel.accepted, kernel.rejected, kernel.evaluations
    solution = Solution(times, values, model, "radau", "soe", None, *work, dense)
    if not reachable:
        message = f"rtol = {rtol:g} is beyond double precision; use {SMALLEST_RTOL:g} or more."
        raise SolveError(message, 0.0, solution)
    if run.problem:
        raise SolveError(f"at t = {kernel.t:.10g} {run.problem}.", kernel.t, solution)
    return solution, recorder
