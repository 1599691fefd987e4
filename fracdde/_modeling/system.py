"""A model's structure, which is everything but the values of its parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from .._common.arrays import Floats, Mask, RowRecord
from .._common.errors import ModelError, quote
from .._compiler.dynamics import Dynamics
from .._compiler.expressions import (
    TIME,
    ZERO,
    Expr,
    dependents,
    number,
    substituted,
    symbols_in,
    walk,
)
from .._compiler.tape import Evaluator
from .definitions import DefinitionReader, Definitions

_PARAMETER_VALUES_AT_ONCE = 2**19  # the work on a table of them makes several copies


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
    definitions: Definitions
    nonnegative: bool
    infected: list[int]
    new_infections: list[Expr]  # by infected state
    has_function_history: bool

    @property
    def has_function_rhs(self) -> bool:
        return self.differences is not None

    @property
    def rows_at_once(self) -> int:
        """Of `Cells`, so that memory does not grow with cells times parameters."""
        return max(_PARAMETER_VALUES_AT_ONCE // max(len(self.parameter_symbols), 1), 1)

    @cached_property
    def rhs_symbols(self) -> set[Expr]:
        return symbols_in(*self.rhs)

    @cached_property
    def start_symbols(self) -> set[Expr]:
        """What a conserved total can depend on, beside the right-hand sides."""
        return symbols_in(*self.initial, *self.history, *self.orders, *self.delays)

    @cached_property
    def linearisation_symbols(self) -> set[Expr]:
        """What the linearisation at a given point depends on, the delays aside."""
        return self.rhs_symbols | symbols_in(*self.orders)

    @cached_property
    def _timed(self) -> set[Expr]:
        return dependents(walk([*self.delays, *self.rhs]), {TIME})

    @property
    def is_forced(self) -> bool:
        return bool(self._timed)

    @cached_property
    def frozen(self) -> "System":
        """With t held at 0 in the equations and delays."""
        if not self.is_forced:
            return self
        rhs, delays = (substituted(each, {TIME: ZERO}) for each in (self.rhs, self.delays))
        return replace(self, rhs=rhs, delays=delays)

    def require_text(self) -> None:
        if self.has_function_rhs:
            raise ModelError(
                "a right-hand side given as a function works only with solve; "
                "write the equations as text to analyse or sweep them."
            )

    def require_autonomous(self) -> None:
        self.require_text()
        for delay in self.delays:
            if delay in self._timed:
                raise ModelError(
                    f"the delay {quote(delay)} depends on t, so there is no linearisation; "
                    "replace t by a parameter, call solve without dt, or sweep with "
                    "start='history'."
                )
        for name, expr in zip(self.states, self.rhs, strict=True):
            if expr in self._timed:
                raise ModelError(
                    f"the equation for {name!r} depends on t, so the model has no equilibrium; "
                    "replace t by a parameter, or use solve, lyapunov, or sweep with "
                    "start='history'."
                )

    @cached_property
    def current_values(self) -> dict[Expr, Expr]:
        """At rest, each delayed term is its state."""
        return {term.symbol: self.state_symbols[term.state] for term in self.terms}

    def at_rest(self, exprs: Sequence[Expr]) -> Evaluator:
        """Takes states and parameters, with every delayed value equal to the current one."""
        return Evaluator([*self.state_symbols, *self.parameter_symbols], exprs, self.current_values)

    @property
    def readable(self) -> tuple[str, ...]:
        """The states, definitions and inputs."""
        return (*self.states, *self.definitions.exprs)

    @cached_property
    def definition_reader(self) -> Callable[[str], DefinitionReader]:
        return cache(partial(DefinitionReader, self, self.definitions))

    def can_run(self, cells: Cells) -> Mask:
        """Whether they are valid, leaving aside the delays that depend on time or state."""
        return replace(cells, delays=cells.delays[:, ~np.array(self.varying_delays, bool)]).valid()

    def require_constant_delays(self, who: str) -> None:
        if any(self.varying_delays):
            delay = self.delays[self.varying_delays.index(True)]
            raise ModelError(
                f"the delay {quote(delay)} depends on time or state, which {who} cannot take; "
                "the adaptive solver can: call solve without dt."
            )

    @cached_property
    def _cell_values(self) -> Evaluator:
        pairs = zip(self.delays, self.varying_delays, strict=True)
        delays = [number(math.nan) if varies else delay for delay, varies in pairs]
        return Evaluator(self.parameter_symbols, [*self.orders, *delays, *self.initial])

    def cells(self, params: Floats) -> Cells:
        size = len(self.states)
        values = self._cell_values(params)
        return Cells(params, values[:, :size], values[:, size:-size], values[:, -size:])
