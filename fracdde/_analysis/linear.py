"""The linearisation at an equilibrium, and its characteristic matrix."""

from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from .._kernels.root_count import Counter
from .._modeling.errors import ModelError
from .._modeling.functions import switching_value
from .._modeling.system import Cells, System
from .._modeling.tape import Floats
from .steady import at_rest, require_autonomous, size_of_terms

Complexes = NDArray[np.complexfloating[Any, Any]]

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
        outputs = [*kinks, *map(size_of_terms, kinks), *(entry[2] for entry in system.jacobian)]
        self._values = at_rest(system, outputs)
        self.uses = set().union(*(expr.free_symbols for expr in [*system.rhs, *system.orders]))

    def matrices(self, y: Floats, params: Floats) -> Floats:
        """A0 and each delay's Ak, by row; NaN where the model is not differentiable."""
        values = self._values(y, params)
        kinks, scales, slopes = np.split(values, [self._n_kinks, 2 * self._n_kinks], axis=1)
        matrices = np.zeros((len(y), np.prod(self._shape)))
        matrices[:, self._places] = slopes
        smooth = (abs(kinks) > 1e-10 * scales).all(axis=1) & (abs(slopes) < 1e100).all(axis=1)
        matrices[~smooth] = np.nan
        return matrices.reshape(-1, *self._shape)


class Linear(NamedTuple):
    """Linear systems by row. One row serves any number of values of s."""

    matrices: Floats
    orders: Floats
    delays: Floats

    @classmethod
    def at(cls, system: System, cells: Cells, y: Floats) -> "Linear":
        matrices = system.derived(Lineariser).matrices(y, cells.params)
        if np.isnan(matrices).any():
            raise ModelError(
                "the model is not differentiable at its equilibrium, which lies on a kink, a jump "
                "or an infinite slope; smooth that term, or choose another with equilibrium=."
            )
        return cls(matrices, cells.orders, cells.delays)

    def take(self, rows: Any) -> "Linear":
        return Linear(*(array[rows] for array in self))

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

    def trace(self) -> tuple[int, bool, bool, Floats]:
        """The first row's count of unstable roots, whether it has one on the axis and one at 0,
        and log|s| along the walk, whose steps are short wherever a root is near."""
        count, on_axis, at_zero, path = Counter(self.matrices[:1], self.orders[:1]).trace(
            self.delays[0]
        )
        if count < 0:
            raise ModelError(TOO_MANY_ROOTS)
        return count, on_axis, at_zero, path


def close_approaches(path: Floats) -> tuple[Floats, Floats]:
    """The frequencies where the walk slowed down, and its relative steps there, shortest first."""
    steps = np.diff(path)
    padded = np.concatenate([[np.inf], steps, [np.inf]])
    slowest = np.flatnonzero((steps <= padded[:-2]) & (steps < padded[2:]))
    slowest = slowest[np.argsort(steps[slowest], kind="stable")]
    return np.exp(path[slowest]), steps[slowest]


@np.errstate(all="ignore")
def polish_roots(linear: Linear, guesses: Complexes) -> tuple[Complexes, Any]:
    """Roots in the upper half-plane, or NaN, and their multiplicities.

    Newton's method on the nearest eigenvalue of the pencil (D, D'), which unlike Newton on det D
    stays fast for repeated roots and many states.
    """
    s = guesses.astype(complex)
    multiplicity = np.zeros(len(s), int)
    active = np.arange(len(s))
    for _ in range(25):
        if not active.size:
            break
        systems = linear if len(linear.orders) == 1 else linear.take(active)
        # A little off the iterate, so that an exact root does not make D singular.
        at = s[active] * (1 + 1e-12)
        matrix, slope = systems.characteristic(at)
        usable: Any = (abs(matrix) < 1e100).all(axis=(1, 2)) & (abs(slope) < 1e100).all(axis=(1, 2))
        usable[usable] = np.linalg.slogdet(matrix[usable])[0] != 0
        pencil = np.linalg.solve(matrix[usable], slope[usable])
        values: Any = np.linalg.eigvals(np.nan_to_num(pencil))
        active, at = active[usable], at[usable]
        largest = np.take_along_axis(values, abs(values).argmax(axis=1)[:, None], axis=1)
        step = 1 / largest[:, 0]
        moved = at - step * np.minimum(1, 0.9 * abs(at / step))
        s[active] = moved.real + 1j * abs(moved.imag)
        done = abs(step) < 1e-9 * abs(at)
        multiplicity[active[done]] = (abs(values[done] * at[done, None]) > 1e7).sum(axis=1)
        active = active[~done & np.isfinite(step)]
    return np.where(multiplicity > 0, s, np.nan), multiplicity
