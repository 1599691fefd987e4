"""The tapes that the solvers run, and where each value sits in them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from .._common.arrays import Floats
from .dynamics import TIME, Dynamics
from .functions import Expr, call, name_of, switching_value
from .tape import PER_CELL, PER_STAGE, PER_STEP, Section, Tape, TapeBuilder


@dataclass(frozen=True)
class Program:
    """A tape whose first registers are: the states and their right-hand sides, each padded to
    whole vectors; t; the delayed terms; the time that each delay reaches back to; the sides of
    the switches; a constant history; the parameters.

    Its sections: `setup` runs once; `history` gives the terms before t = 0; `step` gives the
    right-hand sides, and ends in `rhs`, which suffices if only the states have changed; `jacobian`
    follows either. The adaptive solver also has `lags` and `switches`.
    """

    tape: Tape
    n_states: int
    n_delays: int
    term_state: NDArray[np.intc]
    term_delay: NDArray[np.intc]
    jacobian_row: NDArray[np.intc]
    jacobian_variable: NDArray[np.intc]
    n_held: int  # the first switches are heavisides, held to one side within a step
    switch_is_timed: NDArray[np.intc]

    @property
    def time(self) -> int:
        return 2 * padded(self.n_states)

    @property
    def constant_history(self) -> int:
        return self.time + 1 + len(self.term_state) + self.n_delays + self.n_held

    def registers(self, initial: Floats, params: Floats) -> Floats:
        """The register file for each cell, as (registers, cells)."""
        registers = self.tape.registers[:, None].repeat(len(params), axis=1)
        given = np.concatenate([initial, params], axis=1).T
        registers[self.constant_history :][: len(given)] = given
        return registers


def explicit_program(dynamics: Dynamics) -> Program:
    return _build(dynamics, jacobian=False, adaptive=False)


def implicit_program(dynamics: Dynamics) -> Program:
    return _build(dynamics, jacobian=True, adaptive=False)


def adaptive_program(dynamics: Dynamics) -> Program:
    return _build(dynamics, jacobian=True, adaptive=True)


def _may_be_a_pulse(node: Expr) -> bool:
    """A smooth pulse, such as exp(-(t - 100)**2), is centred on a zero of such a node's base."""
    shaped = node.is_Pow or name_of(node) in ("tanh", "cosh")
    return bool(shaped and TIME in node.args[0].free_symbols and node.args[0] != TIME)


def _events(exprs: list[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The heavisides, and other values at whose zeros a step should end."""
    steps: dict[Expr, None] = {}
    watched: dict[Expr, None] = {}
    for expr in exprs:
        for node in sp.postorder_traversal(expr):
            if name_of(node) == "heaviside":
                steps[node] = None
            elif (value := switching_value(node)) is not None:
                watched[value] = None
            elif _may_be_a_pulse(node):
                watched[node.args[0]] = None
    return list(steps), list(watched)


def _build(dynamics: Dynamics, jacobian: bool, adaptive: bool) -> Program:
    reach = [sp.Symbol(f"@reach{k}") for k in range(len(dynamics.delays))]
    history = [
        dynamics.history[term.state].xreplace({TIME: call("min", reach[term.delay], sp.S.Zero)})
        for term in dynamics.terms
    ]
    entries = dynamics.jacobian if jacobian else []
    steps: list[Expr] = []
    switches: list[Expr] = []
    if adaptive:
        steps, watched = _events([*dynamics.rhs, *history, *dynamics.delays])
        constant = {*dynamics.parameter_symbols}
        steps = [step for step in steps if step.free_symbols - constant]
        switches = [step.args[0] for step in steps] + [
            value for value in watched if value.free_symbols - constant and value not in reach
        ]
    sides = {step: sp.Symbol(f"@side{k}") for k, step in enumerate(steps)}

    def held(exprs: list[Expr]) -> list[Expr]:
        return [expr.xreplace(sides) for expr in exprs]

    width = padded(len(dynamics.state_symbols))
    spare = [sp.Symbol(f"@spare{i}") for i in range(len(dynamics.state_symbols), 2 * width)]
    builder = TapeBuilder(
        dict.fromkeys([*dynamics.state_symbols, *spare], PER_STAGE)
        | {TIME: PER_STEP}
        | dict.fromkeys(
            [*(term.symbol for term in dynamics.terms), *reach, *sides.values()], PER_STEP
        )
        | {sp.Symbol(f"@constant{i}"): PER_CELL for i in range(len(dynamics.state_symbols))}
        | dict.fromkeys(dynamics.parameter_symbols, PER_CELL),
        dynamics.externals,
    )
    builder.add("history", held(history))
    builder.add("rhs", held(dynamics.rhs), per_step="delayed")
    builder.place("rhs", width)
    builder.add("jacobian", held([entry.expr for entry in entries]), after=["delayed", "rhs"])
    builder.add("lags", held(dynamics.delays) if adaptive else [])
    builder.add("switches", held(switches))
    timed = {TIME, *reach}
    tape = builder.finish()
    tape.sections["step"] = Section(tape.sections["delayed"].start, tape.sections["rhs"].stop)
    return Program(
        tape,
        len(dynamics.state_symbols),
        len(dynamics.delays),
        _integers([term.state for term in dynamics.terms]),
        _integers([term.delay for term in dynamics.terms]),
        _integers([entry.equation for entry in entries]),
        _integers([entry.variable for entry in entries]),
        len(steps),
        _integers([bool(value.free_symbols & timed) for value in switches]),
    )


def padded(count: int) -> int:
    """Rounded up to whole vectors of the widest instruction set."""
    return -(-count // 8) * 8


def _integers(values: Sequence[int]) -> NDArray[np.intc]:
    return np.array(values, np.intc)
