"""The conditions for an equilibrium at which a real root is zero: a fold, or a fork at which
branches cross.

With w and v the left and right null vectors of the Jacobian in the states, both have w F_y v = 0.
A fork also has w F_p = 0 for each parameter, which makes up for the rank that F itself loses there.
"""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Mask
from .._continuation.problem import Equations, direction
from .rest_problem import RestProblem, RestRows

_DIFFERENCE, _OFF = 1e-4, 0.1  # in units


class SingularPair(NamedTuple):
    """In units. The signs are such that v w, like the adjugate, is continuous along a curve."""

    left: Floats
    right: Floats
    pseudo_inverse: Floats  # without that pair


def least_singular_pair(matrix: Floats, among: Mask | None = None) -> SingularPair:
    """`among` are the states that can take part, if not all can."""
    if among is not None:
        matrix = np.where(among[:, None] & among, matrix, np.eye(len(among)))
    left, values, right = np.linalg.svd(np.where(np.isfinite(matrix), matrix, 0))
    sign = np.linalg.det(left) * np.linalg.det(right)
    inverted = np.where(values > _DIFFERENCE**2, 1 / np.maximum(values, _DIFFERENCE**2), 0)
    rest = (right.mT[:, :, :-1] * inverted[:, None, :-1]) @ left.mT[:, :-1]
    return SingularPair(left[:, :, -1] * sign[:, None], right[:, -1], rest)


def steady_rows(problem: RestProblem, paths: Indices, u: Floats, units: Floats) -> RestRows:
    """A row such as (a - b) x has no terms left where it is singular, and so no size to be small
    against. It takes the size that it has a little way off in the parameters."""
    (residual, jacobian, fixed), own, is_total = problem.rows(paths, u, units)
    elsewhere = problem.rows(
        paths, u + _OFF * problem.aslant(len(problem.box)) * units, units
    ).weights
    weights = np.fmax(own * jacobian.any(axis=2), np.where(np.isfinite(elsewhere), elsewhere, own))
    factors = own / weights
    return RestRows(
        Equations(residual * factors, jacobian * factors[:, :, None], fixed), weights, is_total
    )


def zero_root_equations(
    problem: RestProblem,
    paths: Indices,
    u: Floats,
    units: Floats,
    forks_in: int,
    among: Mask | None = None,
) -> Equations:
    """The rows of the equilibrium, then w F_y v, then w F_p for the first `forks_in` parameters."""
    size = problem.size
    at_rest = steady_rows(problem, paths, u, units)
    rest, weights, _ = at_rest
    left, right, inverse = least_singular_pair(rest.jacobian[:, :, :size], among)
    null: Floats = np.zeros((len(u), 1 + forks_in, u.shape[1]))
    null[:, 0, :size], null[:, 1:, size : size + forks_in] = right, np.eye(forks_in)
    null[:, 1:, :size] = -(inverse @ rest.jacobian[:, :, size : size + forks_in]).mT
    null = direction(null)
    # Each row is w J z for a null vector z of the whole Jacobian J. Second derivatives commute, so
    # its gradient is the change of w J along z.
    moved = u[:, None] + np.multiply.outer([_DIFFERENCE, -_DIFFERENCE], null * units[:, None])
    point = np.broadcast_to(np.arange(len(u))[:, None], moved.shape[:3]).ravel()
    beside, sizes, _ = problem.rows(paths[point], moved.reshape(len(point), -1), units[point])
    rows = ((left / weights)[point] * sizes)[:, None] @ beside.jacobian
    ahead, behind = rows.reshape(moved.shape)
    own = null[:, :, : size + forks_in] @ (left[:, None] @ rest.jacobian).mT[:, : size + forks_in]
    residual, jacobian, fixed = at_rest.with_absent_held(u)
    gradients = np.where(fixed[:, None], 0, (ahead - behind) / (2 * _DIFFERENCE))
    return Equations(
        np.concatenate([residual, own[:, :, 0]], axis=1),
        np.concatenate([jacobian, gradients], axis=1),
        fixed,
    )
