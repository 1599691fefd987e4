"""The fixed-step methods, and what each can bear."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gamma

from ..._common.arrays import Floats, raised
from .weights import RULES


class FixedMethod(NamedTuple):
    order: int  # on smooth solutions
    rules: tuple[str, ...]  # of the corrector's memory sum, and the predictor's if it has its own
    extrapolation: tuple[int, ...] = ()  # the predictor's f, from the last steps


METHODS = {
    "explicit": FixedMethod(2, ("trapezoid",), (2, -1)),
    "implicit": FixedMethod(2, ("trapezoid",)),
    "abm": FixedMethod(2, ("trapezoid", "rectangle")),
    "adams4": FixedMethod(4, ("cubic",), (4, -6, 4, -1)),
}

_ORDERS = np.linspace(0.001, 1, 12)
_LIMIT_SAFETY = 0.95  # the stability limits are interpolated between those orders


@cache
def _stability_limits(method: str) -> Floats:
    """The largest -rate dt^order / Gamma(order + 2) at which D^order y = rate y stays stable.

    Let q be -rate times the new step's weight, and A and P the generating functions of the other
    weights and of the predictor's, over that weight. The scheme is unstable if 1 + q A - q^2 P has
    a zero inside the unit circle.
    """
    size, radius = 512, 0.98
    damping, (_, rules, extrapolation) = radius ** np.arange(size), METHODS[method]
    sums = [RULES[rule](_ORDERS, size - 1)[0] for rule in rules]
    own = sums[0][:, :1]
    series = [np.fft.rfft(each * damping) / own for each in sums]
    lagged, z = series[0] - 1, radius * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    predictor = lagged + np.polyval([*extrapolation[::-1], 0], z) if extrapolation else series[1]
    low, high = np.zeros((len(_ORDERS), 1)), np.full((len(_ORDERS), 1), 1.0)
    for _ in range(8):
        q = (low + high) / 2
        values = 1 + q * lagged - q**2 * predictor
        turns = np.angle(values[:, 1:] / values[:, :-1]).sum(axis=1, keepdims=True)
        unstable = (abs(turns) > 1) | (values[:, :1].real < 0)
        low, high = np.where(unstable, low, q), np.where(unstable, q, high)
    return (low / own)[:, 0] / gamma(_ORDERS + 2)


def step_load(method: str, orders: Floats, dt: Floats | float) -> Floats:
    """The factor that turns a decay rate into a share of what an explicit method can bear."""
    limit = _LIMIT_SAFETY * np.interp(orders, _ORDERS, _stability_limits(method))
    return raised(dt, orders) / gamma(orders + 2) / limit
