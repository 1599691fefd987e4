"""A fixed-step run of one cell or of a batch, as `solve` and `sweep` both use it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..._common.arrays import Floats, Indices, typical_sizes
from ..._common.forks import NO_FORK
from ..._common.limits import MemoryNeed
from ..._compiler.program import Program, explicit_program, implicit_program
from ..._kernels.fixed import Stepper
from ..._modeling.system import Cells, System
from ..pace import Pace
from ..solution import END_ROUNDING, LARGEST_STATE, NEGATIVE_SLACK
from ..statistics import RunStatistics, statistics_of_batches
from .convolution import PAGE
from .memory import Memory, MemoryChoice
from .tangent import tangent_system

MAX_STEPS = 10**10
# The steps from which code is generated. One run must repay it alone; a sweep has many batches.
COMPILED_SINGLE_STEPS, COMPILED_BATCH_STEPS = 2**21, 2**11
_REPEATS = 8  # what a run counts for if many like it are to be expected
_IMPLICIT_GAIN = 8  # what an implicit step saves by it, in explicit ones
_VALUES_AT_ONCE = 2**22  # of all cells; enough to spread the cost of setting up a run
_VALUES_PER_STATE = 150  # in tiles, exponentials and statistics
_LAG_ROUNDING = 1e-14
_LONGEST_LAG = 1e100  # in steps; past every run, and safe from overflow
_FIRST_CALL_WORK = 4e6  # tape instructions in some milliseconds


class RunOptions(NamedTuple):
    """What all cells of a run share, beside the method."""

    memory: MemoryChoice
    n_maxima: int = 0  # to keep of each state
    disturbance: bool = False  # is stepped beside them
    constant_history: bool = False  # they have always been at their initial values
    refines_extremes: bool = False  # between the steps, as cubic ones always do
    is_repeated: bool = False  # many like it are to be expected
    is_given: bool = False  # another solver gives the steps, through `Stepper.note`

    def stepped(self, system: System) -> System:
        return system.derived(tangent_system) if self.disturbance else system


def count_steps(t_end: float, dt: float) -> int:
    """The steps that reach t_end; the last may pass it."""
    if t_end / dt > MAX_STEPS:
        raise ValueError(
            f"t_end / dt is {t_end / dt:.3g} steps, over the limit of {MAX_STEPS:.0e}; "
            "use a larger dt or a smaller t_end."
        )
    return max(math.ceil(t_end / dt * (1 - END_ROUNDING)), 1)


def lags_in_steps(delays: Floats, dt: Floats | float) -> Floats:
    """Only rounding error is removed: 0.3 / 0.1 is 3 steps, and 0.31 / 0.1 is 3.1."""
    lags = np.minimum(delays, _LONGEST_LAG * np.minimum(dt, _LONGEST_LAG**2)) / dt
    whole = np.rint(lags)
    return np.where(abs(lags - whole) <= _LAG_ROUNDING * whole, whole, lags)


def memory_needs(
    system: System,
    options: RunOptions,
    method: str,
    lanes: int,
    dt: float,
    n_steps: int,
    delay: float,
) -> list[MemoryNeed]:
    """For `require_memory`; `delay` is the longest that is not longer than the run."""
    choice, maxima = options.memory, options.n_maxima * len(system.states)
    system = options.stepped(system)
    sums = len(system.states) * choice.doubles_per_channel(dt, n_steps) * (1 + (method == "abm"))
    ring = 2 * delay / dt * len({term.state for term in system.terms})
    return [
        MemoryNeed(
            f"the {choice.kind!r} memory sum", 8 * lanes * sums, "use memory='soe' or a larger dt"
        ),
        MemoryNeed("the delayed values", 8 * lanes * ring, "use a larger dt"),
        MemoryNeed("the peaks", 8 * lanes * maxima, "keep fewer"),
    ]


def _program(system: System, method: str) -> Program:
    return system.derived(implicit_program if method == "implicit" else explicit_program)


def batches_at_once(system: System, options: RunOptions, method: str, lag: float) -> int:
    """How many one `FixedRun` should take, if this is their longest delay in steps."""
    if options.memory.kind != "soe":
        return 1
    program = _program(options.stepped(system), method)
    values = len(program.tape.registers) + (_VALUES_PER_STATE + options.n_maxima) * program.n_states
    values += int(2 * lag) * len(program.delayed_states)
    return max(_VALUES_AT_ONCE // (values * _kernels.batch_size()), 1)


def _is_worth_compiling(program: Program, method: str, lanes: int, n_steps: int) -> bool:
    """It must not depend on the number of cells, since generated code rounds differently."""
    alone = COMPILED_SINGLE_STEPS / (_IMPLICIT_GAIN if method == "implicit" else 1)
    long_enough = n_steps >= (COMPILED_BATCH_STEPS if lanes > 1 else alone)
    return long_enough and method != "abm" and not program.tape.sites


class FixedRun:
    """One trajectory if `dt` is a number. Otherwise batches of cells, each with its own step.

    A cell ends once a state passes its `bound`, by cell and state. With the exponentials, batches
    can `go_on` as far as the `horizon`. A disturbance needs the states' `sizes`, by cell: 0 for one
    that has no say.
    """

    def __init__(
        self,
        system: System,
        cells: Cells,
        dt: Floats | float,
        n_steps: int,
        method: str,
        options: RunOptions,
        *,
        bound: Floats | None = None,
        sizes: Floats | None = None,
        horizon: int = 0,
    ) -> None:
        self.n_steps, horizon, n_own = n_steps, max(horizon, n_steps), len(system.states)
        variant, self.fused = _kernels.stepper(batch=np.ndim(dt) > 0), None
        lanes, self._dt = variant.lanes, np.atleast_1d(dt)
        # The spare lanes of the last batch repeat the last cell.
        cell_of = np.minimum(np.arange(len(self._dt) + -len(self._dt) % lanes), len(self._dt) - 1)
        cells, dt = cells.take(cell_of), self._dt[cell_of]
        self.slack = NEGATIVE_SLACK * typical_sizes(cells.initial)
        history, weights = cells.initial, None
        if options.disturbance:
            assert sizes is not None
            system = system.derived(tangent_system)
            cells, weights = system.extended(cells, sizes[cell_of])
            self.slack, history = (np.hstack([each, 0 * weights]) for each in (self.slack, history))
        self.program = program = _program(system, method)
        count, size = cells.initial.shape

        def by_lane(rows: Floats) -> Floats:
            """From (rows, cells) to (batches, rows, lanes)."""
            return rows.reshape(len(rows), count // lanes, lanes).swapaxes(0, 1)

        orders = cells.orders.reshape(-1, lanes, size)
        self._memory = Memory(options.memory, method, orders, dt.reshape(-1, lanes), horizon)
        initial, bounds = np.zeros((2, count // lanes, self._memory.scale.shape[1] // lanes, lanes))
        bounds.fill(1)  # for the channels that pad a vector
        initial[:, :size] = by_lane(cells.initial.T)
        bounds[:, :n_own] = LARGEST_STATE if bound is None else by_lane(bound[cell_of].T)
        own_steps = 0 if options.is_given else horizon * _REPEATS**options.is_repeated
        if _is_worth_compiling(program, method, lanes, own_steps):
            with NO_FORK:
                from ..._compiler.fused.compiling import Shape, fused_steps

            shape = Shape(lanes, variant.width, method, self._memory.has_one_order)
            self.fused = fused_steps(system, program, shape)
        self.kernel = Stepper(
            variant,
            program,
            np.ascontiguousarray(by_lane(program.registers(self.slack, history, cells.params))),
            method,
            n_steps,
            horizon,
            len(self._dt),
            dt,
            initial,
            by_lane(lags_in_steps(cells.delays.T, dt)),
            bounds,
            self._memory,
            options,
            self.fused,
            None if weights is None else by_lane(weights.T),
        )
        work = len(program.tape.code) + 20 * size + (size**3 if method == "implicit" else 0)
        self._pace = Pace(1 if program.tape.sites else _FIRST_CALL_WORK / (work * math.sqrt(lanes)))

    def stretch_inputs(self, overshoot: float) -> None:
        """The last step may pass t_end, and the end of an input's samples with it."""
        for limits in self.kernel.caller.limits:
            limits[1] += max(overshoot, 0)

    def go_on(self, cells: Indices) -> None:
        """These cells run as far again."""
        self.kernel.go_on(cells)
        self.n_steps, self._dt = 2 * self.n_steps, self._dt[cells]

    def finish(self, check_stop: Callable[[], None] = lambda: None) -> RunStatistics:
        """Takes every batch to the end."""
        while self._memory.convolutions and not self.kernel.finished:
            check_stop()
            self.advance()
        while self.kernel.advance_batches(self._pace.steps):
            check_stop()
            self._pace.update(self._pace.steps)
        return self.statistics()

    def statistics(self) -> RunStatistics:
        return statistics_of_batches(self.kernel, self._dt, self.program.n_own, self.n_steps)

    def advance(self, out: Floats | None = None, origin: int = 0, watch_from: int = 0) -> None:
        """Steps for a moment; the arguments are those of `Stepper.advance`."""
        step = self.kernel.step
        stop = min(step + self._pace.steps, self.n_steps)
        if out is not None:
            stop = min(stop, origin + out.shape[1] - 1)
        if self._memory.convolutions:
            stop = min(stop, (step // PAGE + 1) * PAGE)
        self.kernel.advance(stop, out, origin, watch_from)
        reached = self.kernel.step
        if reached == stop:
            self._pace.update(reached - step)
        if reached % PAGE == 0 and not self.kernel.finished:
            for convolution in self._memory.convolutions:
                convolution.turn_page(reached, self.kernel.ended_at[0])
