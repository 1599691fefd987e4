"""The Jacobians of a model at rest, one for each delay."""

from functools import cached_property

import numpy as np

from .._common.arrays import Floats, Mask
from .._compiler.algebra import Keys
from .._compiler.derivatives import size_of_terms, without_rounding
from .._compiler.expressions import Expr, dependents, folded, node, rebuilt, walk
from .._compiler.functions import step
from .._compiler.tape import Evaluator
from .._modeling.system import Cells, System

LARGEST_ENTRY = 1e100  # of a matrix; the product of two must have a value
ON_KINK = 1e-10  # a switching value, or a jump across it, this small against its terms is zero
_CANCELLED = 1e-13  # a slope this small against its terms is zero, as at a double root


def _floor_as_step(expr: Expr, args: list[Expr]) -> Expr:
    if expr.op != "floor":
        return rebuilt(expr, args)
    nearest = node("whole", args[0] + 0.5)
    return nearest - node("whole", 1 - step(args[0] - nearest))


class _Kinks:
    """Every kink or jump shows as a heaviside in the equations or in their slopes. At a point on
    one, each side is tried; if they agree, the kink does not matter."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._exprs = folded([*system.rhs, *(s.expr for s in system.jacobian)], _floor_as_step, {})
        nodes = walk(self._exprs)
        varying = dependents(nodes, set(system.variables))
        self.steps = [each for each in nodes if each.op == "heaviside" and each in varying]
        values = [each.args[0] for each in self.steps]
        self._values = system.at_rest([*self.steps, *values, *map(size_of_terms, values)])
        # min and max have a heaviside for each side, of opposite arguments.
        keys, first = Keys(), dict[Expr, int]()
        self._mirrored, self._kink = np.zeros(len(values), bool), np.zeros(len(values), int)
        for k, value in enumerate(values):
            self._mirrored[k] = keys(-value) in first
            self._kink[k] = first.setdefault(keys(-value if self._mirrored[k] else value), k)

    @cached_property
    def _with_sides(self) -> Evaluator:
        system = self._system
        inputs = [*system.state_symbols, *system.parameter_symbols, *self.steps]
        return Evaluator(
            inputs, [*map(size_of_terms, system.rhs), *self._exprs], system.current_values
        )

    def mend(self, slopes: Floats, y: Floats, params: Floats) -> None:
        """Sets to NaN the slopes that differ across a kink, and those of equations that jump."""
        steps, values, scales = np.split(self._values(y, params), 3, axis=1)
        on_kink, size = abs(values) <= ON_KINK * scales, y.shape[1]
        rows = np.flatnonzero(on_kink.any(axis=1))
        y, params, steps, on_kink = y[rows], params[rows], steps[rows], on_kink[rows]
        singly = [self._kink == kink for kink in np.unique(self._kink[on_kink.any(axis=0)])]
        sides = [np.zeros_like(self._mirrored), np.ones_like(self._mirrored), *singly]
        first, *others = (
            self._with_sides(y, params, np.where(on_kink, side ^ self._mirrored, steps))
            for side in sides
        )
        sizes = np.concatenate([first[:, :size], abs(first[:, 2 * size :])], axis=1)
        differs = np.any([abs(each - first)[:, size:] > ON_KINK * sizes for each in others], axis=0)
        equations = [slope.equation for slope in self._system.jacobian]
        slopes[rows] = np.where(differs[:, size:] | differs[:, equations], np.nan, slopes[rows])


class Lineariser:
    def __init__(self, system: System) -> None:
        system.require_autonomous()
        self._system = system
        slopes = [entry.expr for entry in system.jacobian]
        self._slopes = system.at_rest(without_rounding(slopes, _CANCELLED))
        self._kinks = _Kinks(system)
        self._delays = system.at_rest(system.delays) if any(system.varying_delays) else None

    @np.errstate(invalid="ignore")
    def matrices(self, y: Floats, params: Floats, live: Mask) -> Floats:
        """A0 and each delay's Ak, by row; NaN where the model is not differentiable. The rows of
        the states that are not `live` are zero."""
        slopes = self._slopes(y, params)
        if self._kinks.steps:
            self._kinks.mend(slopes, y, params)
        stacked = np.where(live[..., None, :, None], self._system.by_delay(slopes), 0)
        stacked[~np.all(abs(stacked) < LARGEST_ENTRY, axis=(1, 2, 3))] = np.nan
        return stacked

    def delays(self, y: Floats, cells: Cells) -> Floats:
        """One that depends on the state is frozen at y: its variation is of second order."""
        return cells.delays if self._delays is None else self._delays(y, cells.params)
