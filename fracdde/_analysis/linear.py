"""The linearisation at an equilibrium, and its characteristic matrix."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Complexes, Floats, Integers, Mask, RowRecord
from .._common.errors import ModelError
from .._equilibria.following import FollowedEquilibrium
from .._kernels.root_count import RootCounter
from .._kernels.walks import AxisWalk
from .._modeling.system import Cells, System
from .lineariser import Lineariser

NOT_DIFFERENTIABLE = (
    "the model is not differentiable at its equilibrium, which lies on a kink, a jump or an "
    "infinite slope; smooth that term, or choose another with equilibrium=."
)
TOO_MANY_ROOTS = (
    "the characteristic roots near the imaginary axis are too many to count; "
    "shorten the delay or raise the order."
)


def negative_delay(value: str) -> str:
    return (
        f"a delay that depends on the state is {value} at the equilibrium; keep it from being "
        "negative, or choose another equilibrium with equilibrium=."
    )


@dataclass(frozen=True)
class LinearSystems(RowRecord):
    """Linear systems by row. One row serves any number of values of s."""

    matrices: Floats
    orders: Floats
    delays: Floats

    @classmethod
    def where_defined(cls, system: System, cells: Cells, y: Floats, live: Mask) -> "LinearSystems":
        """Of the `live` states alone, which are the same in every row. A row's matrices are NaN
        if it has no linearisation."""
        lineariser = system.derived(Lineariser)
        matrices, delays = lineariser.matrices(y, cells.params, live), lineariser.delays(y, cells)
        return cls(matrices, cells.orders, delays).of_states(live)

    @classmethod
    def at(cls, system: System, cells: Cells, y: Floats, live: Mask) -> "LinearSystems":
        """The same, where every row must have one."""
        linear = cls.where_defined(system, cells, y, live)
        if np.isnan(linear.matrices).any():
            raise ModelError(NOT_DIFFERENTIABLE)
        if not (linear.delays >= 0).all():
            raise ModelError(negative_delay(f"{linear.delays.min():g}"))
        return linear

    def of_states(self, kept: Mask) -> "LinearSystems":
        return LinearSystems(
            self.matrices[:, :, kept][:, :, :, kept], self.orders[:, kept], self.delays
        )

    @classmethod
    def along(cls, branch: FollowedEquilibrium, values: Floats) -> "LinearSystems":
        return cls.at(branch.system, branch.cells(values), branch.states(values), branch.live)

    def characteristic(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """diag(s^order) - A0 - sum of Ak exp(-s delay_k), and its derivative in s."""
        s = s[:, None]
        (rows, blocks, size, _), i = self.matrices.shape, np.arange(self.orders.shape[1])
        delays = np.concatenate([np.zeros((rows, 1)), self.delays], axis=1)
        phasors = np.exp(-s * delays)
        weights = np.stack([-phasors, phasors * delays])[:, :, None]
        matrix, slope = (weights @ self.matrices.reshape(rows, blocks, -1)).reshape(
            2, -1, size, size
        )
        matrix[:, i, i] += s**self.orders
        slope[:, i, i] += self.orders * s ** (self.orders - 1)
        return matrix, slope

    def walk(self, must_count: bool = True) -> AxisWalk:
        """Counts the first row's unstable roots."""
        walk = RootCounter(self.matrices[:1], self.orders[:1]).trace(self.delays[0])
        if walk.n_unstable < 0 and must_count:
            raise ModelError(TOO_MANY_ROOTS)
        return walk


def unstable_counts(system: System, cells: Cells, y: Floats, live: Mask) -> Integers:
    """By row; -1 where there is no linearisation, or the count gave up."""
    lineariser, counts = system.derived(Lineariser), np.full(len(y), -1)
    matrices, delays = lineariser.matrices(y, cells.params, live), lineariser.delays(y, cells)
    rows = np.flatnonzero(np.isfinite(matrices[:, 0, 0, 0]) & np.all(delays >= 0, axis=1))
    counter = RootCounter(damped(matrices, live)[rows], cells.orders[rows])
    counts[rows] = counter.cells(np.arange(len(rows)), delays[rows])
    return counts


def damped(matrices: Floats, live: Mask) -> Floats:
    """The states that are left out decay on their own, so that they add no root at 0."""
    if live.all():
        return matrices
    result, i = matrices.copy(), np.arange(matrices.shape[-1])
    rates = abs(matrices[:, :, i, i]).max(axis=(1, 2))
    result[:, 0, i, i] -= rates[:, None] * ~live
    return result
