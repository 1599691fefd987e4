"""A model together with a small disturbance, which obeys its linearised equations."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._common.arrays import Floats, Mask, irregular_sequence
from ..._common.errors import ModelError
from ..._compiler.derivatives import size_of_terms
from ..._compiler.dynamics import DelayedTerm, Slope
from ..._compiler.expressions import TIME, ZERO, Expr, add, dependents, node, symbol, walk
from ..._compiler.functions import CONSTANT_BETWEEN_JUMPS, switching_value
from ..._compiler.tape import Evaluator
from ..._modeling.system import Cells, System
from ..._modeling.unread import live_as_written
from ..statistics import RunStatistics

_ON_KINK = 1e-13  # a switching value, over the sizes of its terms


@dataclass(frozen=True, eq=False)
class TangentSystem(System):
    """The model's states, then a disturbance of those that are `disturbed`. It starts at t = 0."""

    disturbed: list[int]
    slopes: list[Slope]

    @property
    def n_own(self) -> int:
        return len(self.states) - len(self.disturbed)

    @cached_property
    def jacobian(self) -> list[Slope]:
        """Without second derivatives: Newton's method solves for the disturbance by itself."""
        return self.slopes

    def extended(self, cells: Cells, sizes: Floats) -> tuple[Cells, Floats]:
        """Also the weights of the disturbance's states. One whose size is 0 has no say."""
        sizes = sizes[:, self.disturbed]
        # Unequal, so that no symmetry of the model hides a mode.
        start = sizes * (0.5 + irregular_sequence(len(self.disturbed), 1)[:, 0])
        orders = np.hstack([cells.orders, cells.orders[:, self.disturbed]])
        longer = replace(cells, orders=orders, initial=np.hstack([cells.initial, start]))
        return longer, np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)


def _require_no_jump(system: System, states: list[int]) -> None:
    """A disturbance moves the moment of such a jump, and no slope shows that."""
    for state in states:
        nodes = walk([system.rhs[state]])
        varying = dependents(nodes, set(system.variables))
        if any(each.op in CONSTANT_BETWEEN_JUMPS for each in varying):
            raise ModelError(
                f"the equation for {system.states[state]!r} can jump as a state changes, so its "
                "linearisation would give a wrong Lyapunov exponent; write a kink with min, max "
                "or abs, and replace a jump by a steep tanh."
            )


def tangent_system(system: System) -> TangentSystem:
    system.require_text()
    system.require_constant_delays("a Lyapunov exponent")
    size, no_zeros = len(system.states), np.ones((1, len(system.parameter_symbols)))
    disturbed = np.flatnonzero(live_as_written(system, no_zeros)[0]).tolist()
    _require_no_jump(system, disturbed)
    place = {state: size + k for k, state in enumerate(disturbed)}
    changes = {state: symbol(f"@change{state}") for state in disturbed}
    terms, total = list(system.terms), size + len(disturbed)
    twins = {state: (place[state], changes[state]) for state in disturbed}  # of the variables
    for number, term in enumerate(system.terms, size):
        if term.state in place:
            twins[number] = total + len(terms), symbol(f"@change{number}")
            terms.append(DelayedTerm(place[term.state], term.delay, twins[number][1]))

    slopes, parts = [], {state: list[Expr]() for state in disturbed}
    for row, variable, slope in system.jacobian:
        slopes.append(Slope(row, variable + (variable >= size) * len(disturbed), slope))
        if row in place:
            slopes.append(Slope(place[row], twins[variable][0], slope))
            parts[row].append(slope * twins[variable][1])
    same = {each.name: getattr(system, each.name) for each in fields(system) if each.init}
    changed: dict[str, Any] = dict(
        states=(*system.states, *(each.data for each in changes.values())),
        state_symbols=[*system.state_symbols, *changes.values()],
        rhs=[*system.rhs, *(add(*each) for each in parts.values())],
        terms=terms,
        history=[*system.history, *[ZERO] * len(disturbed)],
    )
    return TangentSystem(**same | changed, disturbed=disturbed, slopes=slopes)


def _kink_clearances(system: System) -> Evaluator:
    nodes = walk(system.rhs)
    varying, timed = dependents(nodes, set(system.variables)), dependents(nodes, {TIME})
    values = [value for each in varying if (value := switching_value(each)) and each not in timed]
    margins = [node("abs", each) - _ON_KINK * size_of_terms(each) for each in values]
    return system.at_rest(margins)


def rests_on_a_kink(system: System, runs: RunStatistics, params: Floats) -> Mask:
    """By cell. The two sides have different slopes, and a disturbance could be on either."""
    clearances = system.derived(_kink_clearances)
    low, high = (clearances(each[:, -1], params) <= 0 for each in (runs.low, runs.high))
    return np.any(low & high, axis=1)
