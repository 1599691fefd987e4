"""Exact derivatives with respect to parameters, of expressions at rest."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from .._common.arrays import Floats
from .._compiler.derivatives import gradients
from .._compiler.expressions import Expr, add, substituted, symbol
from .._compiler.tape import Evaluator
from .parameters import Dependence
from .system import System


class Slopes:
    """Of each expression, with respect to the `leading` variables and then the parameters."""

    def __init__(
        self,
        system: System,
        exprs: Sequence[Expr],
        dependence: Dependence,
        leading: Sequence[Expr] = (),
        further_inputs: Sequence[Expr] = (),
    ) -> None:
        variables = [*leading, *dependence.variables]
        written = substituted(exprs, system.current_values | dict(dependence.formulas))
        rows = gradients(written, {each: k for k, each in enumerate(variables)})
        self._shape = (len(rows), len(variables))
        self._places = [k * len(variables) + column for k, row in enumerate(rows) for column in row]
        self._values = Evaluator(
            [*system.state_symbols, *system.parameter_symbols, *further_inputs],
            [slope for row in rows for slope in row.values()],
        )

    def __call__(self, y: Floats, params: Floats, *further: Floats) -> Floats:
        """As (rows, expressions, variables)."""
        slopes = np.zeros((len(y), self._shape[0] * self._shape[1]))
        if self._places:
            slopes[:, self._places] = self._values(y, params, *further)
        return slopes.reshape(len(y), *self._shape)


def weighted_slopes(
    system: System, exprs: Sequence[Expr], dependence: Dependence, in_states: bool = True
) -> Slopes:
    """Of one weighted sum, which takes the weights as further inputs.
    One pass of the chain rule serves, so its cost is that of the expressions themselves."""
    weights = [symbol(f"@weight{k}") for k in range(len(exprs))]
    total = add(*(weight * expr for weight, expr in zip(weights, exprs, strict=True)))
    return Slopes(system, [total], dependence, system.state_symbols * in_states, weights)


def rhs_slopes(system: System) -> Callable[[Dependence], Slopes]:
    return cache(partial(Slopes, system, system.rhs))


def linearisation_slopes(system: System) -> Callable[[Dependence, bool], Slopes]:
    """The weights are those of the Jacobian's entries, the delays and the orders."""
    exprs = [*(entry.expr for entry in system.jacobian), *system.delays, *system.orders]
    return cache(partial(weighted_slopes, system, exprs))
