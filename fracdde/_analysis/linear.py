"""The linearisation at an equilibrium, and its characteristic matrix."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from .._common.arrays import Complexes, Floats, RowRecord
from .._common.errors import ModelError
from .._compiler.functions import switching_value
from .._equilibria.following import FollowedEquilibrium
from .._equilibria.search import at_rest, require_autonomous, size_of_terms
from .._kernels.root_count import RootCounter
from .._kernels.walks import AxisWalk
from .._modeling.system import Cells, System

LARGEST_ENTRY = 1e100  # of a matrix; the product of two must have a value
_ON_KINK = 1e-10  # a switching value this small against its terms is zero

TOO_MANY_ROOTS = (
    "the characteristic roots near the imaginary axis are too many to count; "
    "shorten the delay or raise the order."
)


class Lineariser:
    def __init__(self, system: System) -> None:
        require_autonomous(system)
        system.require_constant_delays("analysis and sweeps")
        size = len(system.states)
        self._shape = (1 + len(system.delays), size, size)
        places = [(0, i) for i in range(size)] + [(1 + t.delay, t.state) for t in system.terms]
        self._places = np.array(
            [(places[v][0] * size + row) * size + places[v][1] for row, v, _ in system.jacobian],
            np.intp,
        )
        kinks = [
            value
            for expr in system.rhs
            for node in sp.postorder_traversal(expr)
            if (value := switching_value(node)) is not None
            and value.free_symbols & set(system.variables)
        ]
        self._n_kinks = len(kinks)
        outputs = [*kinks, *map(size_of_terms, kinks), *(entry.expr for entry in system.jacobian)]
        self._values = at_rest(system, outputs)

    def matrices(self, y: Floats, params: Floats) -> Floats:
        """A0 and each delay's Ak, by row; NaN where the model is not differentiable."""
        values = self._values(y, params)
        kinks, scales, slopes = np.split(values, [self._n_kinks, 2 * self._n_kinks], axis=1)
        matrices = np.zeros((len(y), np.prod(self._shape)))
        matrices[:, self._places] = slopes
        smooth = (abs(kinks) > _ON_KINK * scales).all(axis=1) & (abs(slopes) < LARGEST_ENTRY).all(
            axis=1
        )
        matrices[~smooth] = np.nan
        return matrices.reshape(-1, *self._shape)


@dataclass(frozen=True)
class LinearSystems(RowRecord):
    """Linear systems by row. One row serves any number of values of s."""

    matrices: Floats
    orders: Floats
    delays: Floats

    @classmethod
    def at(cls, system: System, cells: Cells, y: Floats) -> "LinearSystems":
        matrices = system.derived(Lineariser).matrices(y, cells.params)
        if np.isnan(matrices).any():
            raise ModelError(
                "the model is not differentiable at its equilibrium, which lies on a kink, a jump "
                "or an infinite slope; smooth that term, or choose another with equilibrium=."
            )
        return cls(matrices, cells.orders, cells.delays)

    @classmethod
    def along(cls, branch: FollowedEquilibrium, values: Floats) -> "LinearSystems":
        return cls.at(branch.system, branch.cells(values), branch.states(values))

    def characteristic(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """diag(s^order) - A0 - sum of Ak exp(-s delay_k), and its derivative in s."""
        s = s[:, None]
        delayed = np.exp(-s * self.delays)[:, :, None, None] * self.matrices[:, 1:]
        matrix = -self.matrices[:, 0] - delayed.sum(axis=1)
        slope = (delayed * self.delays[:, :, None, None]).sum(axis=1)
        i = np.arange(self.orders.shape[1])
        matrix[:, i, i] += s**self.orders
        slope[:, i, i] += self.orders * s ** (self.orders - 1)
        return matrix, slope

    def walk(self) -> AxisWalk:
        """Counts the first row's unstable roots."""
        walk = RootCounter(self.matrices[:1], self.orders[:1]).trace(self.delays[0])
        if walk.n_unstable < 0:
            raise ModelError(TOO_MANY_ROOTS)
        return walk
