"""The right-hand sides as sums of coefficients times monomials.

A coefficient holds only parameters. A monomial is whatever else stands in a term, such as
S*I/(1 + k*I). What is conserved and what is read then follow from the coefficients' values, so
it makes no difference whether a number is written out or is a parameter.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats, Indices, Mask
from .._compiler.algebra import Keys
from .._compiler.derivatives import gradients, size_of_terms, without_rounding
from .._compiler.expressions import (
    ONE,
    Expr,
    folded,
    node,
    rebuilt,
    terms_of,
    walk,
)
from .._compiler.tape import PER_CELL, PER_STAGE, Evaluator, Tape, TapeBuilder
from .._kernels.rest import TOLERANCE
from .._modeling.system import System
from .._modeling.unread import having_a_say, states_behind
from .expansion import Expansion

CANCELLED = 1e-13  # a sum this small against its parts is zero; typed decimals round too
# Over a denominator this small against its terms, the terms are large enough to hide the rest.
_ON_POLE = math.sqrt(TOLERANCE)


class Part(NamedTuple):
    """One term as it was written, with its delays."""

    equation: int
    coefficient: Expr
    delayed: Expr  # the monomial
    monomial: int  # the number of that monomial at rest


@dataclass(frozen=True)
class RestProgram:
    """What the kernel runs. An entry is a monomial in an equation; the starts index as in CSR."""

    tape: Tape
    slope_start: NDArray[np.intc]
    slope_state: NDArray[np.intc]
    entry_start: NDArray[np.intc]
    entry_monomial: NDArray[np.intc]


class RestTerms:
    """The monomials begin with the states, and then 1."""

    def __init__(self, system: System) -> None:
        system.require_autonomous()
        self.size = len(system.states)
        self.monomials = [*system.state_symbols, ONE]
        numbers = {each: k for k, each in enumerate(self.monomials)}
        multiplied_out, keys = Expansion(system.variables), Keys()
        at_rest = dict(system.current_values)
        self.parts: list[Part] = []
        for equation, rhs in enumerate(system.rhs):
            for product in multiplied_out(rhs):
                coefficient, delayed = product.coefficient, product.monomial
                (rested,) = folded([delayed], rebuilt, at_rest)
                key = keys(rested)
                if key.is_number:  # such as (x - x(t - 1))^2
                    coefficient, key = coefficient * key, ONE
                if key not in numbers:
                    numbers[key] = len(self.monomials)
                    self.monomials.append(rested)
                self.parts.append(Part(equation, coefficient, delayed, numbers[key]))
        self.parts.sort(key=lambda part: (part.equation, part.monomial))
        places = np.array([(part.equation, part.monomial) for part in self.parts])
        entries, self._first_parts = np.unique(places, axis=0, return_index=True)
        self.part_equation, self.part_monomial = places.T
        self.entry_equation, self.entry_monomial = entries.T
        coefficients = without_rounding([part.coefficient for part in self.parts], CANCELLED)
        self.part_values = Evaluator(system.parameter_symbols, coefficients)
        self.program = self._program(system)
        self._reads = _states_read(system, self.parts)
        divisors = sums_that_divide(self.monomials)
        clearances = [node("abs", each) - _ON_POLE * size_of_terms(each) for each in divisors]
        self._clearances = system.at_rest(clearances) if clearances else None

    def _program(self, system: System) -> RestProgram:
        numbers = {symbol: number for number, symbol in enumerate(system.state_symbols)}
        slopes = gradients(self.monomials, numbers)
        builder = TapeBuilder(
            dict.fromkeys(system.state_symbols, PER_STAGE)
            | dict.fromkeys(system.parameter_symbols, PER_CELL)
        )
        builder.add("values", self.monomials)
        builder.add("slopes", [s for each in slopes for s in each.values()], after=["values"])
        return RestProgram(
            builder.finish(),
            np.cumsum([0, *map(len, slopes)]).astype(np.intc),
            np.array([state for each in slopes for state in each], np.intc),
            self.entry_equation.searchsorted(np.arange(self.size + 1)).astype(np.intc),
            self.entry_monomial.astype(np.intc),
        )

    def coefficients(self, part_values: Floats) -> Floats:
        """By cell and entry."""
        sums = np.add.reduceat(part_values, self._first_parts, axis=1)
        sizes = np.add.reduceat(abs(part_values), self._first_parts, axis=1)
        return np.where(abs(sums) < CANCELLED * sizes, 0, sums)

    def live_states(self, present: Mask) -> Mask:
        """Those that have a say, given the parts that are present."""
        parts, states = self._reads[present[self._reads[:, 0]]].T
        reads = np.zeros((self.size, self.size), bool)
        reads[self.part_equation[parts], states] = True
        return having_a_say(reads)

    def on_pole(self, y: Floats, params: Floats) -> Mask:
        if self._clearances is None:
            return np.zeros(len(y), bool)
        return np.any(self._clearances(y, params) < 0, axis=1)


def sums_that_divide(exprs: list[Expr]) -> list[Expr]:
    divisors = [
        each.args[0]
        for each in walk(exprs)
        if each.op == "inverse"
        or (each.op == "pow" and each.args[1].is_number and each.args[1].data < 0)
    ]
    bases = (each.args[0] if each.op == "pow" else each for each in divisors)
    return [base for base in bases if len(terms_of(base)) > 1]


def _states_read(system: System, parts: list[Part]) -> Indices:
    """Pairs of a part and a state that it reads, in a value or in a delay."""
    read = states_behind(system)

    def behind(expr: Expr, inner: list[frozenset[int]]) -> frozenset[int]:
        return frozenset(read.get(expr, ())).union(*inner)

    states = folded([part.delayed for part in parts], behind, {})
    pairs = [(number, state) for number, own in enumerate(states) for state in own]
    return np.array(pairs, np.intp).reshape(-1, 2)
