"""What the continuation asks of a problem, and Newton's method on it.

Every length and angle is measured in the problem's `units`, so none depends on the user's.
In each method, row k of the arrays belongs to the path `paths[k]`, and no row depends on another.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Mask, RowRecord

SINGULAR = 1e-11  # a singular value of the scaled Jacobian that is only rounding
_MOST_ITERATIONS = 9
_NOISE = 1e-6  # steps this short that no longer shrink are rounding, if the residual is gone
_LEFT_OVER = 1e-3  # of the tolerance: what a least-squares step may leave of the residual


class Equations(NamedTuple):
    """Each row is relative to the size of its terms. There is one fewer than there are unknowns,
    not counting rows that repeat what others say."""

    residual: Floats  # (points, rows)
    jacobian: Floats  # (points, rows, unknowns), for a change of one unit
    fixed: Mask  # (points, unknowns): those that the rows hold still, so that no rounding leaks in


class Problem(ABC):
    """A curve of solutions u, within the box from `low` to `high`."""

    low: Floats
    high: Floats

    @abstractmethod
    def equations(self, paths: Indices, u: Floats, units: Floats) -> Equations:
        """NaN where they have no value."""

    @abstractmethod
    def units(self, u: Floats, tangent: Floats, extent: Floats) -> Floats:
        """The change of each unknown that counts as large. `extent` is the furthest that each has
        been from its start. Both it and the tangent are 0 until they are known."""

    def units_at(self, u: Floats) -> Floats:
        return self.units(u, np.zeros_like(u), np.zeros_like(u))

    def margins(self, u: Floats, tangent: Floats) -> Floats:
        """Test functions, as (points, tests). The curve ends where one turns negative."""
        return u[:, :0]

    def is_exhausted(self, u: Floats, heading: Floats) -> Mask:
        """Whether the curve has all but reached a limit, given its tangent in units."""
        return np.zeros(len(heading), bool)


@dataclass(frozen=True)
class Solutions(RowRecord):
    u: Floats  # NaN where there is none
    tangent: Floats  # of length 1 in `units`
    units: Floats
    # Of the Jacobian with the tangent as a last row. The sign is 0 where that is not regular.
    orientation: Floats
    log_determinant: Floats

    @property
    def exists(self) -> Mask:
        return np.isfinite(self.u[:, 0])


def length(vectors: Floats) -> Floats:
    return np.sqrt((vectors * vectors).sum(axis=-1))


def direction(vectors: Floats) -> Floats:
    return vectors / length(vectors)[..., None]


def inverses(matrices: Floats) -> tuple[Floats, Floats, Floats]:
    """With the determinants' signs and logarithms. A matrix that is singular or not square gets its
    pseudo-inverse and the sign 0, so Newton's method takes the shortest step that serves."""
    count, rows, columns = matrices.shape
    result = np.empty((count, columns, rows))
    sign, size = np.linalg.slogdet(matrices) if rows == columns else np.zeros((2, count))
    if (regular := sign != 0).any():
        result[regular] = np.linalg.inv(matrices[regular])
        regular[regular] = abs(result[regular]).max(axis=(1, 2)) < 1 / SINGULAR
    if not regular.all():
        result[~regular] = np.linalg.pinv(matrices[~regular], SINGULAR)
    return result, sign * regular, size


@np.errstate(all="ignore")
def corrected(
    problem: Problem,
    paths: Indices,
    guesses: Floats,
    normals: Floats,
    units: Floats,
    tolerance: Floats | float,
) -> Solutions:
    """Newton's method, in the plane through each guess that has this normal, given in units.

    The last step is within `tolerance`, so the error is about its square. The tangents point to
    the normals' side.
    """
    count, u = len(guesses), guesses.copy()
    found = Solutions(
        np.full_like(u, np.nan), np.full_like(u, np.nan), units, *np.zeros((2, count))
    )
    active, before = np.arange(count), np.full(count, np.inf)
    tolerances = np.broadcast_to(tolerance, count)
    for _ in range(_MOST_ITERATIONS):
        if not active.size:
            break
        residual, jacobian, fixed = problem.equations(paths[active], u[active], units[active])
        defined = np.isfinite(residual.sum(axis=1) + jacobian.sum(axis=(1, 2)))
        residual[~defined], jacobian[~defined] = np.nan, 0
        normal, allowed = normals[active], tolerances[active]
        inverse, sign, size = inverses(np.concatenate([jacobian, normal[:, None]], axis=1))
        step = -(inverse[:, :, :-1] * residual[:, None]).sum(axis=2)
        step[fixed | (abs(normal) == 1)] = 0
        u[active] += step * units[active]
        reach = abs(step).max(axis=1)
        shrinks = reach < before[active]
        left_over = abs(residual + (jacobian * step[:, None]).sum(axis=2)).max(axis=1)
        is_noise = (reach < _NOISE) & (2 * reach > before[active])
        done = (reach <= allowed) | (is_noise & (abs(residual).max(axis=1) < _LEFT_OVER * _NOISE))
        if (solved := done & (left_over <= _LEFT_OVER * np.maximum(allowed, _NOISE))).any():
            rows, tangent = active[solved], np.where(fixed, 0, inverse[:, :, -1])[solved]
            found.u[rows], found.tangent[rows] = u[rows], direction(tangent) * units[rows]
            found.orientation[rows] = sign[solved]
            found.log_determinant[rows] = size[solved] + np.log(length(tangent))
        before[active] = reach
        active = active[~done & shrinks]
    return found


@np.errstate(all="ignore")
def started(problem: Problem, paths: Indices, u: Floats, hints: Floats) -> Solutions:
    """The solutions `u` with their tangents, on the side of the `hints`. Where there is a choice
    of tangent, it is the one nearest the hint."""
    units = problem.units_at(u)
    _, jacobian, fixed = problem.equations(paths, u, units)
    jacobian[~np.isfinite(jacobian)] = 0
    _, values, vectors = np.linalg.svd(jacobian)
    is_null = np.ones(u.shape, bool)
    is_null[:, :-1] = values[:, : u.shape[1] - 1] < SINGULAR
    shares = is_null * (vectors * direction(hints / units)[:, None]).sum(axis=2)
    shares[:, -1] += np.sign(hints.sum(axis=1)) * (length(shares) < SINGULAR)
    heading = direction(np.where(fixed, 0, (shares[:, :, None] * vectors).sum(axis=1)))
    _, *determinant = inverses(np.concatenate([jacobian, heading[:, None]], axis=1))
    return Solutions(u, heading * units, units, *determinant)
