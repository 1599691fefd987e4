"""The tapes that the solvers run, and where each value sits in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats
from .algebra import before_now
from .derivatives import cancellation_sizes
from .dynamics import Dynamics
from .expressions import TIME, ZERO, Expr, node, substituted, symbol, walk
from .samples import reads_jumps, with_held_jumps
from .switches import Switch, switches_in
from .tape import PER_CELL, PER_STAGE, PER_STEP, Section, Tape, TapeBuilder
from .undershoot import Slacks


@dataclass(frozen=True)
class Program:
    """A tape whose first registers are: the states and their right-hand sides, each padded to
    whole vectors; t; the delayed terms; the time that each delay reaches back to; the sides of
    the switches; how far the solver's error may take each state; a constant history; the
    parameters.

    Its sections: `setup` runs once; `history` gives the terms before t = 0; `step` gives the
    right-hand sides, and ends in `rhs`, which suffices if only the states have changed; `jacobian`
    follows either. The adaptive solver also has `reaches`, which are the delayed times, `switches`,
    which end with the slack of each delayed time, and after `step` the `cancellation` in each
    right-hand side.
    """

    tape: Tape
    n_states: int
    n_own: int  # any further states are a disturbance of these
    n_integrated: int  # of the own states; the others are outputs
    n_delays: int
    term_state: NDArray[np.intc]
    term_delay: NDArray[np.intc]
    jacobian_row: NDArray[np.intc]
    jacobian_variable: NDArray[np.intc]
    n_held: int  # the first switches are jumps, held to one side within a step
    history_may_jump: bool
    switch_kind: NDArray[np.intc]
    switch_is_timed: NDArray[np.intc]

    @cached_property
    def term_row(self) -> NDArray[np.intc]:
        return self.delayed_states.searchsorted(self.term_state).astype(np.intc)

    @cached_property
    def couplings(self) -> NDArray[np.intc]:
        """The Jacobian's entries that carry rounding error from one state to another, upstream
        rows first. A delay that closes a loop is left out: the bound could grow with each round."""
        rows, variables = self.jacobian_row, self.jacobian_variable
        sources = _integers([*range(self.n_states), *self.term_state])[variables]
        reads: list[list[int]] = [[] for _ in range(self.n_states)]
        for row, source in zip(rows.tolist(), sources.tolist(), strict=True):
            reads[row].append(source)
        rank = np.argsort(_depth_first(reads))
        is_current = (variables < self.n_states) & (sources != rows)
        kept = np.flatnonzero(is_current | (rank[sources] < rank[rows]))
        return kept[np.argsort(rank[rows[kept]], kind="stable")].astype(np.intc)

    @property
    def time(self) -> int:
        return 2 * padded(self.n_states)

    @cached_property
    def delayed_states(self) -> NDArray[np.intc]:
        """In the order of the delay ring's rows."""
        return _integers(sorted(set(self.term_state.tolist())))

    @property
    def first_slack(self) -> int:
        return self.time + 1 + len(self.term_state) + self.n_delays + self.n_held

    @property
    def constant_history(self) -> int:
        return self.first_slack + self.n_states

    def registers(self, slack: Floats, initial: Floats, params: Floats) -> Floats:
        """The register file for each cell, as (registers, cells)."""
        registers = self.tape.registers[:, None].repeat(len(params), axis=1)
        given = np.concatenate([slack, initial, params], axis=1).T
        registers[self.first_slack :][: len(given)] = given
        return registers


def explicit_program(dynamics: Dynamics) -> Program:
    return _build(dynamics, jacobian=False, adaptive=False)


def implicit_program(dynamics: Dynamics) -> Program:
    return _build(dynamics, jacobian=True, adaptive=False)


def adaptive_program(dynamics: Dynamics) -> Program:
    return _build(dynamics, jacobian=True, adaptive=True)


def _depth_first(reads: list[list[int]]) -> list[int]:
    """Each vertex after those that it `reads`, except where that closes a loop."""
    order, seen, path, pending = [], set(), [], [iter(range(len(reads)))]
    while pending:
        vertex = next((each for each in pending[-1] if each not in seen), None)
        if vertex is not None:
            seen.add(vertex)
            path.append(vertex)
            pending.append(iter(reads[vertex]))
        else:
            pending.pop()
            if path:
                order.append(path.pop())
    return order


def _symbols(kind: str, count: int) -> list[Expr]:
    return [symbol(f"@{kind}{k}") for k in range(count)]


def _adaptive_sections(dynamics: Dynamics) -> dict[str, list[Expr]]:
    known: dict[Expr, tuple[float, Expr]] = {}
    is_text = dynamics.differences is None
    sizes = cancellation_sizes(dynamics.rhs if is_text else [], {TIME, *dynamics.variables})
    return {
        "reaches": [before_now(delay, known) for delay in dynamics.delays],
        "cancellation": sizes or [ZERO] * len(dynamics.rhs),
    }


def _build(dynamics: Dynamics, jacobian: bool, adaptive: bool) -> Program:
    size, terms = len(dynamics.state_symbols), dynamics.terms
    reach, slack = _symbols("reach", len(dynamics.delays)), _symbols("slack", size)
    entries = dynamics.jacobian if jacobian else []
    written = {"rhs": dynamics.rhs, "jacobian": [entry.expr for entry in entries]}
    written |= _adaptive_sections(dynamics) if adaptive else {}
    of_variables = [*slack, *(slack[term.state] for term in terms)]
    slacks = Slacks(dict(zip(dynamics.variables, of_variables, strict=True)))
    exprs = {name: slacks.with_clipped_roots(each) for name, each in written.items()}
    history = [
        substituted([dynamics.history[term.state]], {TIME: node("min", reach[term.delay], ZERO)})[0]
        for term in terms
    ]
    switches: list[Switch] = []
    if adaptive and reads_jumps([*dynamics.rhs, *dynamics.delays, *history]):
        exprs = {name: with_held_jumps(each) for name, each in exprs.items()}
        history = with_held_jumps(history)
    if adaptive:
        watched = [*exprs["rhs"], *history, *exprs["reaches"]]
        switches = switches_in(watched, dynamics.variables, set(reach))
    held = [switch.held for switch in switches if switch.held]

    width = padded(size)
    builder = TapeBuilder(
        dict.fromkeys([*dynamics.state_symbols, *_symbols("spare", 2 * width - size)], PER_STAGE)
        | dict.fromkeys([TIME, *(term.symbol for term in terms), *reach, *held], PER_STEP)
        | dict.fromkeys(slack, PER_STEP if adaptive else PER_CELL)
        | dict.fromkeys([*_symbols("constant", size), *dynamics.parameter_symbols], PER_CELL)
    )
    builder.add("history", history)
    builder.add("rhs", exprs["rhs"], per_step="delayed")
    builder.place("rhs", width)
    builder.add("jacobian", exprs["jacobian"], after=["delayed", "rhs"])
    if adaptive:
        builder.add("cancellation", exprs["cancellation"], after=["delayed", "rhs"])
        builder.add("reaches", exprs["reaches"], exact=True)
        reach_slacks = [slacks.of(each) for each in written["reaches"]]
        builder.add("switches", [*(switch.value for switch in switches), *reach_slacks], exact=True)
    tape = builder.finish()
    tape.sections["step"] = Section(tape.sections["delayed"].start, tape.sections["rhs"].stop)
    return Program(
        tape,
        size,
        dynamics.n_own,
        dynamics.n_own - dynamics.n_outputs,
        len(dynamics.delays),
        _integers([term.state for term in terms]),
        _integers([term.delay for term in terms]),
        _integers([entry.equation for entry in entries]),
        _integers([entry.variable for entry in entries]),
        len(held),
        not set(held).isdisjoint(walk(history)),
        _integers([switch.kind for switch in switches]),
        _integers([switch.is_timed for switch in switches]),
    )


def padded(count: int) -> int:
    """Rounded up to whole vectors of the widest instruction set."""
    return -(-count // 8) * 8


def _integers(values: Sequence[int]) -> NDArray[np.intc]:
    return np.array(values, np.intc)
