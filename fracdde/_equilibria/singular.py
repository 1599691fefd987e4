"""Points where the Jacobian is singular: multiple roots, continua, and asymptotes in disguise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Integers, Mask, RowRecord, alike_rows, typical_sizes
from .._kernels.rest import TOLERANCE
from .conditions import RestConditions
from .terms import CANCELLED

_SINGULAR = 1e-6  # the least singular value, in relative units; a double root is found within it
_UNRESOLVED = 100 * TOLERANCE  # below it, a misfit within the tolerance does not fix the point
_GIANT = TOLERANCE**-0.25  # times its scale: a fourth power then swamps ordinary terms
_NUDGE = 0.05  # relative; at a multiple root, its power is still far above rounding
_FARTHEST_REFINEMENT = 1e-2
_SECANT_OFFSET, _SECANT_STEPS = 1e-5, 24
_SLIDE_STEPS, _SLID = 40, 1e-10
_ZERO_WEIGHT = 1e-6  # the size at which a state that starts at zero counts, against the others'


@dataclass(frozen=True)
class Points(RowRecord):
    """Equilibria, by ascending cell."""

    cell: Indices
    y: Floats
    freedom: Integers  # the directions in which others adjoin, with the totals fixed
    singular: Mask


class _NullSpace(NamedTuple):
    """By point. The vectors are in `units`, least singular first."""

    units: Floats
    weights: Floats
    left: Floats
    right: Floats
    nullity: Integers


def _relative_slopes(
    conditions: RestConditions, cell: Indices, y: Floats
) -> tuple[Floats, Floats, Floats]:
    rows, live = conditions.linearise(cell, y), conditions.live[cell]
    units = np.where(y != 0, abs(y), conditions.scales[cell])
    weights = np.where(rows.weights > 0, rows.weights, 1)
    matrix = np.nan_to_num(rows.slopes / weights[:, :, None] * units[:, None])
    return np.where(live[:, :, None] & live[:, None], matrix, np.eye(y.shape[1])), units, weights


def _are_giants(conditions: RestConditions, cell: Indices, y: Floats) -> Mask:
    """States of opposite signs, so large that what does not cancel is lost beside them."""
    far = _GIANT * conditions.scales[cell]
    return np.any(y > far, axis=1) & np.any(y < -far, axis=1)


def _null_space(conditions: RestConditions, cell: Indices, y: Floats) -> _NullSpace:
    matrix, units, weights = _relative_slopes(conditions, cell, y)
    left, values, right = np.linalg.svd(matrix)
    nullity = (values < _SINGULAR).sum(axis=1)
    return _NullSpace(units, weights, left.mT[:, ::-1], right[:, ::-1], nullity)


def _tangents(conditions: RestConditions, cell: Indices, y: Floats) -> tuple[Floats, Mask]:
    """Rows along which further equilibria adjoin, padded with zeros; and the states that serve as
    coordinates along them."""
    null = _null_space(conditions, cell, y)
    most = int(null.nullity.max(initial=0))
    used = np.arange(most) < null.nullity[:, None]
    basis, pivots = null.right[:, :most] * used[:, :, None], np.zeros(used.shape, np.intp)
    for k in range(most):  # to reduced echelon form, with pivots in the states that are present
        point = np.flatnonzero(used[:, k])
        own = basis[point, k]
        pivots[point, k] = (abs(own) * np.where(y[point] != 0, 1, _NUDGE)).argmax(axis=1)
        own /= own[np.arange(len(point)), pivots[point, k], None]
        basis[point] -= basis[point, :, pivots[point, k], None] * own[:, None]
        basis[point, k] = own
    basis = np.where(abs(basis) > CANCELLED, basis, 0) * null.units[:, None]
    point, which = np.nonzero(used)
    held = np.zeros(y.shape, bool)
    held[point, pivots[point, which]] = True
    flat = np.zeros(used.shape, bool)
    for side in (_NUDGE, -_NUDGE):
        nudged = y[point] + side * basis[point, which]
        landed = conditions.polish(cell[point], nudged, held=held[point])
        flat[point, which] |= np.all(abs(landed - nudged) < _NUDGE * null.units[point], axis=1)
    held[point, pivots[point, which]] = flat[point, which]
    return basis * flat[:, :, None], held


def continuum_coordinates(conditions: RestConditions, y: Floats) -> Mask:
    """The states that fix the first cell's equilibrium on its continuum; none if it is isolated."""
    return _tangents(conditions, np.zeros(1, np.intp), np.ascontiguousarray(y[:1]))[1][0]


def _towards(tangents: Floats, gaps: Floats, units: Floats) -> Floats:
    """The step along the tangents that leaves the least of the gaps, in these units."""
    step = np.zeros_like(gaps)
    used = np.any(tangents, axis=2)
    for rows in alike_rows(used):
        own = tangents[rows][:, used[rows[0]]]
        scaled = own / units[rows, None]
        lengths = abs(scaled).max(axis=2, keepdims=True)
        shares = (gaps / units)[rows, None] @ np.linalg.pinv(scaled / lengths)
        step[rows] = (shares @ (own / lengths))[:, 0]
    return step


def _is_continuum(conditions: RestConditions, cell: Indices, y: Floats, tangents: Floats) -> Mask:
    """Where a term has saturated or been lost in rounding, everything further out seems to be at
    rest too. A real continuum is still there at the states' natural sizes."""
    scales = conditions.scales[cell]
    pulled = conditions.polish(cell, y + _towards(tangents, np.sign(y) * scales - y, scales))
    real = np.isfinite(pulled[:, 0])
    real[real] = np.any(_tangents(conditions, cell[real], pulled[real])[1], axis=1)
    return real


def _slid(conditions: RestConditions, cell: Indices, y: Floats) -> Floats:
    """The continua's points at which the states are relatively nearest their initial values."""
    y, starts = y.copy(), conditions.cells.initial[cell]
    least = _ZERO_WEIGHT * np.minimum(
        typical_sizes(np.where(conditions.live[cell], starts, 0)), conditions.scales[cell]
    )
    units = np.where(starts != 0, abs(starts), least)
    active, shares = np.arange(len(y)), np.ones((len(y), 1))
    for _ in range(_SLIDE_STEPS):
        if not active.size:
            break
        here = y[active]
        tangents, held = _tangents(conditions, cell[active], here)
        moved: Floats = here + shares[active] * _towards(
            tangents, starts[active] - here, units[active]
        )
        moved[(abs(moved) < least[active] * _ZERO_WEIGHT**0.5) & (starts[active] == 0)] = 0
        moved = conditions.polish(cell[active], moved, held=held)
        landed = np.isfinite(moved[:, 0])
        if conditions.system.nonnegative:
            landed &= np.all(moved >= 0, axis=1) | np.any(here < 0, axis=1)
        y[active[landed]] = moved[landed]
        shares[active[~landed]] /= 2
        active = active[~landed | np.any(abs(moved - here) > _SLID * abs(here), axis=1)]
    return y


@np.errstate(all="ignore")
def _sharpened(conditions: RestConditions, cell: Indices, y: Floats) -> Floats:
    """Newton's method finds a multiple root only roughly, but the slope vanishes there as well."""
    null = _null_space(conditions, cell, y)
    left, along = null.left[:, 0] / null.weights, null.right[:, 0] * abs(y)

    def slope(offset: Floats) -> Floats:
        slopes = conditions.linearise(cell, y + offset[:, None] * along).slopes
        return (left[:, None] @ slopes @ along[:, :, None])[:, 0, 0]

    behind, offset = np.full(len(y), _SECANT_OFFSET), np.zeros(len(y))
    earlier, value = slope(behind), slope(offset)
    for _ in range(_SECANT_STEPS):
        ahead = offset - value * (offset - behind) / (value - earlier)
        ahead = np.where(abs(ahead) < _FARTHEST_REFINEMENT, ahead, offset)
        later = slope(ahead)
        better = abs(later) < abs(value)
        if not better.any():
            break
        behind, earlier = np.where(better, offset, behind), np.where(better, value, earlier)
        offset, value = np.where(better, ahead, offset), np.where(better, later, value)
    sharp = y + offset[:, None] * along
    return np.where(conditions.hold(cell, sharp)[:, None], sharp, y)


def settled(conditions: RestConditions, cell: Indices, y: Floats, slide: bool) -> Points:
    """Those of the polished points that are equilibria, with multiple roots made sharp. With
    `slide`, a continuum's point goes to the one that stands for it."""
    finite = np.isfinite(y[:, 0])
    cell, y = cell[finite], y[finite]
    least = np.linalg.svd(_relative_slopes(conditions, cell, y)[0], compute_uv=False)[:, -1]
    freedom, singular = np.zeros(len(y), np.intp), least < _SINGULAR
    real = (least > _UNRESOLVED) | ~_are_giants(conditions, cell, y)
    if (rows := np.flatnonzero(singular & real)).size:
        tangents, held = _tangents(conditions, cell[rows], y[rows])
        freedom[rows] = held.sum(axis=1)
        flat = freedom[rows] > 0
        if (alone := rows[~flat]).size:
            y[alone] = _sharpened(conditions, cell[alone], y[alone])
        if (rows := rows[flat]).size:
            real[rows] = _is_continuum(conditions, cell[rows], y[rows], tangents[flat])
        if slide and (rows := rows[real[rows]]).size:
            y[rows] = _slid(conditions, cell[rows], y[rows])
    return Points(cell, y, freedom, singular).take(real)
