"""How a root moves with the parameters, from exact derivatives of the characteristic matrix.

With W the residue of the inverse of D at a root, ds = -tr(W dD). For a simple root, W = q p.
"""

import math

import numpy as np

from .._common.arrays import Complexes, Floats, Mask
from .._equilibria.following import FollowedEquilibrium
from .._equilibria.rest_problem import RestProblem
from .._equilibria.singular import continuum_coordinates
from .._modeling.slopes import linearisation_slopes
from .._modeling.system import System
from .crossing_search import AxisCrossing
from .linear import LinearSystems
from .roots import distances_to_roots

NO_SPEED = complex(math.nan, math.nan)
_CIRCLE = np.exp(2j * np.pi * (np.arange(10) + 0.5) / 10)
_RADIUS = 0.04  # of the distance to the next root; its tenth power is the error
_OFF_ROOT, _TOGETHER = 1e-6, 1e-5  # relative: where distances are taken, and those of one root
_BESIDE_FORK = 10.0 ** -np.arange(3, 14)  # in units, until the root moves as its speed says
_BORNE_OUT = 0.01
_EXTRAPOLATION = {-2: -1 / 6, -1: 2 / 3, 1: 2 / 3, 2: -1 / 6}


def root_weights(
    system: System, linear: LinearSystems, live: Mask, s: Complexes, residues: Complexes
) -> Complexes:
    """By row, the derivatives of the root in the Jacobian's entries, the delays and the orders."""
    phasors, size = np.exp(-s[:, None] * linear.delays), len(live)
    transposed, of_orders = (
        np.zeros((len(s), size, size), complex),
        np.zeros((len(s), size), complex),
    )
    transposed[:, live[:, None] & live] = residues.mT.reshape(len(s), -1)
    factors = np.concatenate([np.ones((len(s), 1)), phasors], axis=1)
    of_entries = system.entries_of(factors[:, :, None, None] * transposed[:, None])
    of_delays = (
        -s[:, None] * phasors * (linear.matrices[:, 1:] * residues.mT[:, None]).sum(axis=(2, 3))
    )
    of_orders[:, live] = (
        -residues.diagonal(0, 1, 2) * s[:, None] ** linear.orders * np.log(s)[:, None]
    )
    return np.concatenate([of_entries, of_delays, of_orders], axis=1)


def root_gradients(
    problem: RestProblem, y: Floats, params: Floats, weights: Complexes, in_states: bool
) -> Complexes:
    """From `root_weights`, the derivatives in any states and then in the problem's parameters."""
    slopes = problem.view.system.derived(linearisation_slopes)(problem.dependence, in_states)
    twice = [np.concatenate([each, each]) for each in (y, params)]
    real, imaginary = np.split(
        slopes(*twice, np.concatenate([weights.real, weights.imag]))[:, 0], 2
    )
    return real + 1j * imaginary


@np.errstate(invalid="ignore")
def along_motion(gradient: Complexes | Floats, motion: Floats) -> Complexes:
    """Derivatives in the parameters alone, where the states have this `RestProblem.motion`."""
    of_states, own = np.split(gradient, [motion.shape[-2]], axis=-1)
    return own + np.where(motion != 0, of_states[..., None] * motion, 0).sum(axis=-2)


def _summed_weights(
    system: System, linear: LinearSystems, live: Mask, centre: complex, radius: float
) -> Complexes:
    """Of the sum of the roots within a circle, by Cauchy's integral. That is smooth even where each
    of them is not."""
    s = centre + radius * _CIRCLE
    residues = np.linalg.inv(linear.characteristic(s)[0]) * (s - centre)[:, None, None]
    return root_weights(system, linear, live, s, residues).mean(axis=0, keepdims=True)


def nearby_roots(linear: LinearSystems, s: complex, size: float) -> tuple[int, float]:
    """How many lie at `s`, and a radius within which there is no other."""
    distances = distances_to_roots(linear, s + _OFF_ROOT * size)
    own = distances < _TOGETHER * size
    reach = min(distances[~own].min(initial=size), 1 / linear.delays.max(initial=1 / size))
    return int(own.sum()), _RADIUS * reach


def pair_gradient(
    problem: RestProblem, u: Floats, live: Mask, omega: float, in_states: bool
) -> Complexes:
    """As `root_gradients`, for the root at i omega of the one point `u`; NaN if there is none."""
    system, y = problem.view.system, u[None, : problem.size]
    cells = problem.view.cells(problem.columns(np.zeros(1, np.intp), u[None, problem.size :]))
    linear = LinearSystems.at(system, cells, y, live)
    count, radius = nearby_roots(linear, 1j * omega, omega)
    weights = _summed_weights(system, linear, live, 1j * omega, radius) / (count or math.nan)
    return root_gradients(problem, y, cells.params, weights, in_states)[0]


def root_speed(branch: FollowedEquilibrium, crossing: AxisCrossing) -> complex:
    """ds / d(parameter)."""
    u, moves = branch.points(np.array([crossing.value])), branch.moves
    if not crossing.omega:
        return _real_root_speed(branch, u)
    gradient = pair_gradient(branch.problem, u[0], branch.live, crossing.omega, moves)
    return complex((along_motion(gradient, branch.problem.motion(u)[0]) if moves else gradient)[0])


def _real_root_speed(branch: FollowedEquilibrium, u: Floats) -> complex:
    """NaN where the root moves like a power of the distance: at a fold, at a double root with one
    eigenvector, and below order 1. A speed counts only if the roots on both sides bear it out."""
    value, room = u[0, -1], abs(branch.span - u[0, -1]).min()
    if room > 0 and branch.cells(u[:, -1]).orders[0, branch.live].min() == 1:
        for step in min(branch.problem.units_at(u)[0, -1], room) * _BESIDE_FORK:
            if step > _TOGETHER**2 * abs(value) and (speed := _speed_between(branch, u, step)):
                return complex(speed)
    return NO_SPEED


@np.errstate(all="ignore")
def _speed_between(branch: FollowedEquilibrium, u: Floats, step: float) -> float | None:
    from scipy.linalg import eigvals

    # Two branches cross here, so the direction of this one is taken from either side.
    problem, beside = branch.problem, branch.points(u[0, -1] + step * np.array([*_EXTRAPOLATION]))
    motion = np.tensordot([*_EXTRAPOLATION.values()], problem.motion(beside), 1)
    around = np.concatenate([u, beside[1:3]])
    cells = branch.cells(around[:, -1])
    linear = LinearSystems.at(branch.system, cells, around[:, :-1], branch.live)
    # Near 0, the roots are those of D(0) + s D'(0). Those that stay at 0 add nothing to the sum.
    here, below, above = (
        np.array(sorted(eigvals(-matrix, slope), key=abs))
        for matrix, slope in zip(*linear.characteristic(np.zeros(3, complex)), strict=True)
    )
    conditions = problem.conditions_at(beside[:1])
    staying = continuum_coordinates(conditions, beside[:, :-1]).sum() + conditions.live_totals.sum()
    small = staying + max((abs(here) < abs(above) / 10)[staying:].sum(), 1)
    reach = min(
        abs(here[small:]).min(initial=abs(above[small - 1]) / _TOGETHER),
        1 / linear.delays[0].max(initial=0),
    )
    if not 0 < reach < math.inf:
        return None
    weights = _summed_weights(branch.system, linear.take([0]), branch.live, 0, _RADIUS * reach)
    gradient = root_gradients(problem, u[:, :-1], cells.params[:1], weights, True)[0]
    speed = along_motion(gradient, motion)[0].real / (small - staying)
    seen = np.concatenate([-below[staying:small], above[staying:small]]) / step
    return speed if (abs(seen - speed) < _BORNE_OUT * abs(speed)).all() else None
