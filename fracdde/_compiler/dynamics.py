"""What the compiler takes: the right-hand sides, delays and history, as expressions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import sympy as sp

from .functions import Expr, gradient
from .tape import ExternalFunction

TIME = sp.Symbol("t")

Derived = TypeVar("Derived")


class DelayedTerm(NamedTuple):
    """One delayed value: a state at one of the delays."""

    state: int
    delay: int
    symbol: Expr


class Slope(NamedTuple):
    """A nonzero derivative. `variable` indexes `Dynamics.variables`."""

    equation: int
    variable: int
    expr: Expr


@dataclass(frozen=True, eq=False)
class Dynamics:
    state_symbols: list[Expr]
    parameter_symbols: list[Expr]
    rhs: list[Expr]
    delays: list[Expr]
    terms: list[DelayedTerm]
    history: list[Expr]
    externals: list[ExternalFunction]
    difference_slopes: list[Slope] | None  # where the right-hand side is a Python function
    _derived: dict[object, Any] = field(default_factory=dict, init=False)

    def derived(self, build: Callable[[Self], Derived]) -> Derived:
        """`build(self)`, computed once."""
        if build not in self._derived:
            self._derived[build] = build(self)
        return self._derived[build]

    @cached_property
    def variables(self) -> list[Expr]:
        """What the right-hand side varies with: the states, then the delayed terms."""
        return [*self.state_symbols, *(term.symbol for term in self.terms)]

    @cached_property
    def varying_delays(self) -> list[bool]:
        changing = {TIME, *self.state_symbols}
        return [bool(delay.free_symbols & changing) for delay in self.delays]

    @cached_property
    def jacobian(self) -> list[Slope]:
        if self.difference_slopes is not None:
            return self.difference_slopes
        numbers = {symbol: number for number, symbol in enumerate(self.variables)}
        return [
            Slope(row, column, slope)
            for row, expr in enumerate(self.rhs)
            for column, slope in gradient(expr, numbers).items()
        ]
