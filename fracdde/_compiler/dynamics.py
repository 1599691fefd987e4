"""What the compiler takes: the right-hand sides, delays and history, as expressions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats, Indices
from .derivatives import gradients
from .expressions import TIME, Expr, dependents, walk
from .tape import results_of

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
    differences: Expr | None  # the call that gives the Jacobian of a Python function, by row
    # So many of the own states, the last, are there for the values of their right-hand sides.
    n_outputs: int = field(default=0, kw_only=True)
    _derived: dict[object, Any] = field(default_factory=dict, init=False)

    def derived(self, build: Callable[[Self], Derived]) -> Derived:
        """`build(self)`, computed once. If threads race, all get the first result."""
        if build not in self._derived:
            self._derived.setdefault(build, build(self))
        return self._derived[build]

    @property
    def n_own(self) -> int:
        """The number of states that are not a disturbance of others."""
        return len(self.state_symbols)

    @cached_property
    def variables(self) -> list[Expr]:
        """What the right-hand side varies with: the states, then the delayed terms."""
        return [*self.state_symbols, *(term.symbol for term in self.terms)]

    @cached_property
    def varying_delays(self) -> list[bool]:
        varying = dependents(walk(self.delays), {TIME, *self.state_symbols})
        return [delay in varying for delay in self.delays]

    @cached_property
    def jacobian(self) -> list[Slope]:
        if self.differences is not None:
            entries = enumerate(results_of(self.differences))
            return [Slope(*divmod(k, len(self.variables)), slope) for k, slope in entries]
        numbers = {symbol: number for number, symbol in enumerate(self.variables)}
        return [
            Slope(row, column, slope)
            for row, slopes in enumerate(gradients(self.rhs, numbers))
            for column, slope in slopes.items()
        ]

    @cached_property
    def _slope_places(self) -> Indices:
        size = len(self.state_symbols)
        places = [(0, i) for i in range(size)] + [(1 + t.delay, t.state) for t in self.terms]
        return np.array(
            [(places[v][0] * size + row) * size + places[v][1] for row, v, _ in self.jacobian],
            np.intp,
        )

    def entries_of(self, matrices: NDArray[Any]) -> NDArray[Any]:
        """The reverse of `by_delay`."""
        return matrices.reshape(len(matrices), -1)[:, self._slope_places]

    def by_delay(self, slopes: Floats) -> Floats:
        """Rows of the `jacobian`'s values, as the matrices A0 and each delay's Ak."""
        size = len(self.state_symbols)
        matrices = np.zeros((len(slopes), (1 + len(self.delays)) * size**2))
        matrices[:, self._slope_places] = slopes
        return matrices.reshape(len(slopes), 1 + len(self.delays), size, size)
