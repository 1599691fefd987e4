"""Bifurcations of equilibria in two parameters, as problems for the continuation.

The unknowns are the states and the parameters, and for a Hopf point the logarithm of its frequency.
The rows are those of the equilibrium, and then one that is zero while a root is on the axis.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from .._analysis.linear import LinearSystems
from .._analysis.roots import null_vectors
from .._analysis.speed import root_gradients, root_weights
from .._common.arrays import Floats, Indices, Mask
from .._continuation.problem import Equations, Problem, length
from .._equilibria.rest_problem import RestProblem
from .._equilibria.singular import continuum_coordinates
from .._equilibria.zero_root import zero_root_equations
from .._modeling.system import Cells
from .points import Spot

_FREQUENCY_UNIT = 2  # in its logarithm
_CONVERGED = 1e-4  # what else still moves, in units, once only the frequency falls towards 0


class Setting(NamedTuple):
    """What a curve's problem depends on. Curves that share it are traced together."""

    kind: str
    moves: bool
    with_totals: bool
    live: tuple[bool, ...]
    held: tuple[bool, ...]  # the coordinates of a continuum, which stay as they are
    absent: tuple[bool, ...]  # on a continuum, the states whose invasion is the bifurcation


class PlaneProblem(Problem):
    def __init__(self, rest: RestProblem, setting: Setting) -> None:
        self.rest, self.kind, self.moves, self.size = rest, setting.kind, setting.moves, rest.size
        self.live, self._held, absent = map(np.array, setting[-3:])
        self.setting = setting
        self.among = absent if absent.any() else None
        self.low, self.high = rest.low, rest.high

    @abstractmethod
    def start(self, spot: Spot) -> Floats:
        """The unknowns at this point."""

    @abstractmethod
    def _rows(self, paths: Indices, u: Floats, units: Floats) -> Equations: ...

    def equations(self, paths: Indices, u: Floats, units: Floats) -> Equations:
        residual, jacobian, fixed = rows = self._rows(paths, u, units)
        if not (held := np.flatnonzero(self._held)).size:
            return rows
        fixed[:, held], jacobian[:, :, held] = True, 0
        holding = np.broadcast_to(np.eye(u.shape[1])[held], (len(u), len(held), u.shape[1]))
        residual = np.pad(residual, [(0, 0), (0, len(held))])
        return Equations(residual, np.concatenate([jacobian, holding], axis=1), fixed)

    def units(self, u: Floats, tangent: Floats, extent: Floats) -> Floats:
        return self.rest.units(u, tangent, extent)

    def margins(self, u: Floats, tangent: Floats) -> Floats:
        return self.rest.margins(u, tangent)

    def is_exhausted(self, u: Floats, heading: Floats) -> Mask:
        return self.rest.is_exhausted(u, heading)

    def on_plane(self, u: Floats) -> Floats:
        """The two parameters."""
        return u[..., self.size : self.size + 2]

    def states(self, u: Floats) -> Floats:
        return np.ascontiguousarray(u[:, : self.size])

    def cells(self, u: Floats) -> Cells:
        return self.rest.view.cells(dict(zip(self.rest.names, self.on_plane(u).T, strict=True)))


class ZeroRootProblem(PlaneProblem):
    """A curve of folds, or of points where branches cross."""

    def start(self, spot: Spot) -> Floats:
        return spot.u

    def _rows(self, paths: Indices, u: Floats, units: Floats) -> Equations:
        forks_in = 2 if self.kind == "branch" and self.among is None else 0
        return zero_root_equations(self.rest, paths, u, units, forks_in, self.among)


class HopfProblem(PlaneProblem):
    """The last two rows say that the root nearest to i omega is i omega."""

    def __init__(self, rest: RestProblem, setting: Setting) -> None:
        super().__init__(rest, setting)
        self.low, self.high = np.append(rest.low, -np.inf), np.append(rest.high, np.inf)

    def start(self, spot: Spot) -> Floats:
        return np.append(spot.u, np.log(spot.omega))

    def _rows(self, paths: Indices, u: Floats, units: Floats) -> Equations:
        size, system, y, cells = self.size, self.rest.view.system, self.states(u), self.cells(u)
        residual, jacobian = np.zeros((len(u), size + 2)), np.zeros((len(u), size + 2, size + 3))
        fixed = np.zeros(u.shape, bool)
        if self.moves:
            at_rest = self.rest.equations(paths, u[:, :-1], units[:, :-1])
            residual[:, :size], jacobian[:, :size, :-1], fixed[:, :-1] = at_rest
        else:
            jacobian[:, :size, :size], fixed[:, :size] = np.eye(size), True
        linear, omega = LinearSystems.where_defined(system, cells, y, self.live), np.exp(u[:, -1])
        matrix, slope = linear.characteristic(1j * omega)
        p, q = null_vectors(matrix, slope, omega)
        weights = root_weights(system, linear, self.live, 1j * omega, q[:, :, None] * p[:, None])
        gradient = np.zeros(u.shape, complex)
        gradient[:, 0 if self.moves else size : -1] = root_gradients(
            self.rest, y, cells.params, weights, self.moves
        )
        gradient[:, -1] = -1j * omega
        gradient = np.where(fixed, 0, gradient * units / omega[:, None])
        off_axis = -(p[:, None] @ matrix @ q[:, :, None])[:, 0, 0] / omega
        residual[:, size], residual[:, -1] = off_axis.real, off_axis.imag
        jacobian[:, size], jacobian[:, -1] = gradient.real, gradient.imag
        return Equations(residual, jacobian, fixed)

    def units(self, u: Floats, tangent: Floats, extent: Floats) -> Floats:
        others = self.rest.units(u[:, :-1], tangent[:, :-1], extent[:, :-1])
        return np.column_stack([others, np.full(len(u), _FREQUENCY_UNIT)])

    def is_exhausted(self, u: Floats, heading: Floats) -> Mask:
        at_pole = self.rest.is_exhausted(u, heading[:, :-1])
        return at_pole | (length(heading[:, :-1]) < _CONVERGED)


def problem_for(rest: RestProblem, spot: Spot) -> PlaneProblem:
    """For the curve through this point."""
    (rest, conditions), y = rest.beside(spot.u, 2), spot.u[None, : rest.size]
    held, live = continuum_coordinates(conditions, y), conditions.live[0]
    absent = (y[0] == 0) & live & held.any()
    masks = map(tuple, (live, held & ~absent, absent))
    setting = Setting(spot.kind, rest.moves(spot.u), rest.with_totals, *masks)
    return (HopfProblem if spot.kind == "hopf" else ZeroRootProblem)(rest, setting)
