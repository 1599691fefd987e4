"""How fast a root moves with the parameter, where it crosses the imaginary axis."""

import math

import numpy as np

from .._equilibria.following import FollowedEquilibrium
from .crossing_search import AxisCrossing
from .linear import LinearSystems
from .roots import sharp_roots

_DIFFERENCE_STEP, _LEAST_STEP = 2e-4, 1e-20  # relative, and where the value is 0
_MEASURABLE = 1e-7  # of omega: a smaller shift of the root is mostly rounding
_WIDENING = 100
_VALUE_FLOOR = 1e-3  # of the range: stands in for a real crossing's value near 0
_LINEAR = 1e-2  # between two differences, if the root has a speed at all
_NONE = complex(math.nan, math.nan)
_OFFSETS = np.arange(-2.0, 3)


def root_speed(branch: FollowedEquilibrium, crossing: AxisCrossing) -> complex:
    """ds / d(parameter), by a fourth-order difference within the branch's range."""
    if not crossing.omega:
        return _real_root_speed(branch, crossing.value)
    value, low, high = crossing.value, branch.nodes[0], branch.nodes[-1]
    longest = (high - low) / (2 * len(_OFFSETS))
    step = min(max(_DIFFERENCE_STEP * abs(value), _LEAST_STEP), longest)
    while True:  # a value near 0 says nothing about the parameter's scale
        offsets = _OFFSETS + 2 * (value - 2 * step < low) - 2 * (value + 2 * step > high)
        systems = LinearSystems.along(branch, value + step * offsets)
        roots = sharp_roots(systems, np.full(len(offsets), 1j * crossing.omega))
        shift = np.linalg.solve(np.vander(offsets, increasing=True), roots)[1]
        if not abs(shift) < _MEASURABLE * crossing.omega or step == longest:
            return complex(shift / step)
        step = min(step * _WIDENING, longest)


def _real_root_speed(branch: FollowedEquilibrium, value: float) -> complex:
    """NaN where the root moves like a power of the distance: at a fold, at a double root, and
    below order 1.
    """
    from scipy.linalg import eigvals

    low, high = branch.nodes[0], branch.nodes[-1]
    step = _DIFFERENCE_STEP * (
        abs(value)
        if abs(value) > _MEASURABLE * (high - low) or low > 0
        else _VALUE_FLOOR * (high - low)
    )
    values = value + min(step, value - low, high - value) * np.array([-1.0, 1, -0.5, 0.5])
    systems = LinearSystems.along(branch, values)
    if values[0] == values[1] or systems.orders.min() < 1:
        return _NONE
    # Near 0 the roots are those of D(0) + s D'(0). Those that stay at 0 add nothing to the sum.
    small = 1 + branch.freedom(values[0]) + branch.conditions(values).live_totals[0].sum()
    below, above, near_below, near_above = (
        sum(sorted(eigvals(-matrix, slope), key=abs)[:small]).real
        for matrix, slope in zip(
            *systems.characteristic(np.zeros(len(values), complex)), strict=True
        )
    )
    wide, narrow = np.array([above - below, 2 * (near_above - near_below)]) / (
        values[1] - values[0]
    )
    if not abs(wide - narrow) < _LINEAR * abs(narrow):
        return _NONE
    return complex((4 * narrow - wide) / 3)
