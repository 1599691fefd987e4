"""A model's structure, which is everything but the values of its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from .._common.arrays import Floats, Mask, RowRecord
from .._common.errors import ModelError, quote
from .._compiler.dynamics import TIME, Dynamics
from .._compiler.functions import Expr
from .._compiler.tape import Evaluator

# Stands for t in an initial value. SymPy would turn 1/0 into a symbol, and the tape gives inf.
TIME_ZERO = sp.Symbol("@zero")


@dataclass(frozen=True)
class Cells(RowRecord):
    """What the solvers need to know about each row of parameter values."""

    params: Floats
    orders: Floats
    delays: Floats  # NaN for one that depends on time or state
    initial: Floats

    def valid(self) -> Mask:
        return (
            np.all(np.isfinite(self.params), axis=1)
            & ((self.orders > 0) & (self.orders <= 1)).all(axis=1)
            & (np.isfinite(self.delays) & (self.delays >= 0)).all(axis=1)
            & np.isfinite(self.initial).all(axis=1)
        )


@dataclass(frozen=True, eq=False)
class System(Dynamics):
    """Shared by all models that differ only in parameter values, with what is derived from it."""

    states: tuple[str, ...]
    orders: list[Expr]
    initial: list[Expr]
    nonnegative: bool
    infected: list[int]
    new_infections: list[Expr]  # by infected state
    has_function_history: bool

    @property
    def has_function_rhs(self) -> bool:
        return self.difference_slopes is not None

    @cached_property
    def rhs_symbols(self) -> set[Expr]:
        return set().union(*(expr.free_symbols for expr in self.rhs))

    @cached_property
    def start_symbols(self) -> set[Expr]:
        """What a conserved total can depend on, beside the right-hand sides."""
        exprs = [*self.initial, *self.history, *self.orders, *self.delays]
        return set().union(*(expr.free_symbols for expr in exprs))

    @cached_property
    def linearisation_symbols(self) -> set[Expr]:
        """What the linearisation at a given point depends on, the delays aside."""
        return self.rhs_symbols.union(*(expr.free_symbols for expr in self.orders))

    def require_autonomous(self) -> None:
        if self.has_function_rhs:
            raise ModelError(
                "a right-hand side given as a function works only with solve; "
                "write the equations as text to analyse or sweep them."
            )
        for delay in self.delays:
            if TIME in delay.free_symbols:
                raise ModelError(
                    f"the delay {quote(delay)} depends on t, so there is no linearisation; "
                    "replace t by a parameter, or call solve without dt."
                )
        for name, expr in zip(self.states, self.rhs, strict=True):
            if TIME in expr.free_symbols:
                raise ModelError(
                    f"the equation for {name!r} depends on t, so the model has no equilibrium; "
                    "replace t by a parameter, or use solve."
                )

    @cached_property
    def current_values(self) -> dict[Expr, Expr]:
        """At rest, each delayed term is its state."""
        return {term.symbol: self.state_symbols[term.state] for term in self.terms}

    def at_rest(self, exprs: Sequence[Expr]) -> Evaluator:
        """Takes states and parameters, with every delayed value equal to the current one."""
        return Evaluator([*self.state_symbols, *self.parameter_symbols], exprs, self.current_values)

    def require_constant_delays(self, who: str) -> None:
        if any(self.varying_delays):
            delay = self.delays[self.varying_delays.index(True)]
            raise ModelError(
                f"the delay {quote(delay)} depends on time or state, which {who} cannot take; "
                "the adaptive solver can: call solve without dt."
            )

    @cached_property
    def _cell_values(self) -> Evaluator:
        delays = [sp.nan if v else d for d, v in zip(self.delays, self.varying_delays, strict=True)]
        outputs = [*self.orders, *delays, *self.initial]
        aliases = {TIME_ZERO: sp.S.Zero}
        return Evaluator(self.parameter_symbols, outputs, aliases, self.externals)

    def cells(self, params: Floats) -> Cells:
        size = len(self.states)
        values = self._cell_values(params)
        return Cells(params, values[:, :size], values[:, size:-size], values[:, -size:])
