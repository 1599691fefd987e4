"""An adaptive run, as `solve` and `sweep` both use it: Radau IIA on the exponentials."""

import math
from functools import lru_cache

import numpy as np

from ..._common.arrays import Floats
from ..._common.limits import memory_limit
from ..._compiler.program import adaptive_program
from ..._kernels.adaptive import Integrator, Status
from ..._modeling.system import Cells, System
from ..exponentials import kernel_modes, node_spacing
from ..pace import Pace
from ..solution import LARGEST_STATE, NO_VALUE
from .radau import StepPolynomials, tableau

MAX_STEPS = 10**9
_PATIENCE = 50_000  # attempts between checks that the end is within MAX_STEPS
_MAX_BREAKPOINTS = 300  # descended from any one
_MAX_GENERATIONS = 24
_SEVEN_STAGES_FROM = 3e-6  # the rtol at which seven stages become quicker than five
_FEW_DELAYS = 3
_QUICKEST_START = 1e-20  # of t_end: the least that the model's time scale is taken to be
# The solution moves by about t^order, so the shortest step is this share of rtol^(1 / order),
# in units of the time scale at the start,
_START_SHARE = 1e-4
_START_FLOOR = 1e-60  # but each decade costs exponentials.
_TIME_RESOLUTION = 1e-16  # nor is it longer than this
_SHORTEST_STEP = 1e-120  # the rates' squares must not overflow
_FASTEST_MODE = 100  # over the shortest step, within which it has then died out
_KERNEL_MARGIN = 30  # the exponentials are this much finer than rtol, within these bounds:
_FINEST_KERNEL, _COARSEST_KERNEL = 1e-15, 1e-5
_FIRST_CAPACITY = 512  # steps
_FIRST_CALL_WORK, _STEP_OVERHEAD = 1e6, 1e3  # in tape instructions; some milliseconds in all

_PROBLEMS = {
    Status.TOO_LARGE: "the solution grows without bound",
    Status.STEP_TOO_SMALL: "no step is small enough to meet the tolerance; the solution blows up "
    "or meets a singularity of the equations here, or else rtol and atol are too tight",
    Status.NEGATIVE_DELAY: "a delay turns negative, so the equation would need the future; "
    "keep it positive, for example with max(delay, 0)",
    Status.SLIDING: "the solution slides along a jump in the equations, which flips without end; "
    "replace the jump by a steep tanh, or give dt",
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


def _generations(system: System, stages: int, order: float) -> int:
    """How many times over the delays' copies of a breakpoint are recorded."""
    # Each generation is smoother by the order, and the method notices up to its own degree.
    wanted = count = min(math.ceil((stages + 1) / order), _MAX_GENERATIONS)
    while count > 1 and math.comb(len(system.delays) + count, count) > _MAX_BREAKPOINTS:
        count -= 1
    # A varying delay cannot pass a crowd: it ends a step on each copy of the last generation too.
    return count - (count < wanted and sum(system.varying_delays) > _FEW_DELAYS)


class AdaptiveRun:
    """Steps one cell. Unless told to keep all steps, it keeps those that a delay can reach."""

    def __init__(
        self,
        system: System,
        cell: Cells,
        t_end: float,
        rtol: float,
        atol: Floats | None,
        max_step: float = math.inf,
        keep: bool = False,
        bound: Floats | None = None,
        constant_history: bool = False,
    ) -> None:
        program = system.derived(adaptive_program)
        each_order = cell.orders[0].tolist()
        orders = sorted(set(each_order))
        stages = 5 if rtol > _SEVEN_STAGES_FROM else 7
        self._program = program
        self.kernel = Integrator(
            program,
            program.registers(0 * cell.initial, cell.initial, cell.params),
            tableau(stages),
            cell.initial[0],
            cell.orders[0],
            cell.delays[0],
            np.array(system.varying_delays, np.intc),
            atol,
            rtol,
            t_end,
            max_step,
            np.full(len(each_order), LARGEST_STATE) if bound is None else bound,
            _generations(system, stages, orders[0]),
            constant_history,
        )
        # By whole halvings of t_end, so that similar runs share their exponentials.
        share = min(max(self.kernel.time_scale() / t_end, _QUICKEST_START), 1)
        scale = t_end * 2 ** math.floor(math.log2(share))
        least = min(max(_START_SHARE * rtol ** (1 / orders[0]), _START_FLOOR), _TIME_RESOLUTION)
        least = max(scale * least, _SHORTEST_STEP)
        tolerance = min(max(rtol / _KERNEL_MARGIN, _FINEST_KERNEL), _COARSEST_KERNEL)
        rates, weights = _modes(tuple(orders), least, t_end, tolerance)
        order_of = np.array([orders.index(order) for order in each_order], np.intc)
        self.kernel.start(rates, weights, order_of, scale, least)
        self._size = size = len(system.states)
        self._t_end = t_end
        self._reach = (
            math.inf if keep or any(system.varying_delays) else max(cell.delays[0], default=0)
        )
        self._buffers = StepPolynomials(
            np.empty(0), np.empty(0), np.empty((0, size, stages + 1))
        ).in_buffers(_FIRST_CAPACITY)
        self._passed_noise = np.zeros((_FIRST_CAPACITY, size))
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
        if self.kernel.status == Status.UNDEFINED:
            registers = self.kernel.caller.registers[:, 0]
            return self._program.tape.outside_samples(registers) or NO_VALUE
        return self._obstacle or _PROBLEMS.get(self.kernel.status, "")

    @property
    def slack(self) -> Floats:
        """How far the run's own errors may have taken each state."""
        return self.kernel.caller.registers[self._program.first_slack :, 0][: self._size].copy()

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
            arrays = buffers.starts, buffers.widths, buffers.series, self._passed_noise
            self._count = kernel.advance(*arrays, first, self._pace.steps)
            self._pace.update(kernel.accepted + kernel.rejected - before)
            self._check_progress()
        return buffers.part(first, self._count)

    def _make_room(self) -> None:
        needed = max(int(np.searchsorted(self.steps.starts, self.kernel.t - self._reach)) - 2, 0)
        kept, noise = self._buffers.part(needed, self._count), self._passed_noise[needed:]
        if 4 * kept.series.nbytes > memory_limit():
            self._obstacle = "the steps no longer fit in memory; pass t_eval, or loosen rtol"
            return
        self._count = len(kept.starts)
        capacity = max(2 * self._count, _FIRST_CAPACITY)
        self._buffers = kept.in_buffers(capacity)
        self._passed_noise = np.zeros((capacity, self._size))
        self._passed_noise[: self._count] = noise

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
