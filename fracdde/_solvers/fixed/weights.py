"""Product-integration weights for dt = 1, one row per order, and the methods' properties."""

from functools import cache

import numpy as np
from scipy.special import gamma

from ..._common.arrays import Floats, raised

METHODS = ("explicit", "implicit", "abm")

# From these lags on, the binomial series reaches full precision with these many terms.
_SERIES_LAGS, _SERIES_TERMS = (9, 1024), (18, 6)
_LIMIT_SAFETY = 0.95  # the stability limits are interpolated between a few orders


def _curvature(orders: Floats, lags: Floats, sign: int) -> Floats:
    """((1 + x)^p - 1 - p x) / x^2, for p = order + 1 and x = sign / lag.

    The closed form cancels at large lags, so those take the binomial series. Lags ascend from 1.
    """
    power = orders[:, None] + 1
    result = np.empty((len(orders), len(lags)))
    near, middle = np.searchsorted(lags, _SERIES_LAGS)
    x = sign / lags
    result[:, :near] = (raised(1 + x[:near], power) - 1 - power * x[:near]) * lags[:near] ** 2
    for part, terms in zip((slice(near, middle), slice(middle, None)), _SERIES_TERMS, strict=True):
        if x[part].size:
            total = np.ones((len(orders), 1))
            for k in range(terms + 1, 2, -1):
                total = 1 + total * x[part] * ((power - k + 1) / k)
            result[:, part] = total * (power * (power - 1) / 2)
    return result


def trapezoid(orders: Floats, count: int) -> tuple[Floats, Floats]:
    """The weights at lags 0..count, and those of f[0] at steps 1..count."""
    lags = np.arange(1.0, count + 1)
    own = 1 / gamma(orders[:, None] + 2)
    size = own * raised(lags, orders[:, None] - 1)
    start = size * _curvature(orders, lags, -1)
    return np.concatenate([own, start + size * _curvature(orders, lags, 1)], axis=1), start


def rectangle(orders: Floats, count: int) -> tuple[Floats, Floats]:
    """The same for the predictor of "abm": (lag^order - (lag - 1)^order) / Gamma(order + 1)."""
    order, lags = orders[:, None], np.arange(2.0, count + 1)
    weights = np.zeros((len(orders), count + 1))
    weights[:, 1] = 1
    weights[:, 2:] = -raised(lags, order) * np.expm1(order * np.log1p(-1 / lags))
    weights /= gamma(order + 1)
    return weights, weights[:, 1:].copy()


_ORDERS = np.linspace(0.001, 1, 12)


@cache
def _stability_limits(method: str) -> Floats:
    """The largest q = -rate * dt^order / Gamma(order + 2) at which D^order y = rate y stays stable.

    With generating functions A of the lagged weights and P of the predictor's, over the own weight,
    the scheme is unstable if 1 + q (1 - q) A - q^2 (2z - z^2), or for "abm" 1 + q A - q^2 P,
    has a zero inside the unit circle.
    """
    size, radius = 512, 0.98
    damping = radius ** np.arange(size)
    weights = trapezoid(_ORDERS, size - 1)[0]
    lagged = np.fft.rfft(weights * damping) / weights[:, :1] - 1
    predictor = np.fft.rfft(rectangle(_ORDERS, size - 1)[0] * damping) / weights[:, :1]
    z = radius * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    low, high = np.zeros((len(_ORDERS), 1)), np.full((len(_ORDERS), 1), 1.0)
    for _ in range(8):
        q = (low + high) / 2
        if method == "abm":
            values = 1 + q * lagged - q**2 * predictor
        else:
            values = 1 + q * (1 - q) * lagged - q**2 * (2 * z - z**2)
        turns = np.angle(values[:, 1:] / values[:, :-1]).sum(axis=1, keepdims=True)
        unstable = (abs(turns) > 1) | (values[:, :1].real < 0)
        low, high = np.where(unstable, low, q), np.where(unstable, q, high)
    return low[:, 0]


def step_load(method: str, orders: Floats, dt: Floats | float) -> Floats:
    """The factor that turns a decay rate into a share of what an explicit method can bear."""
    limit = _LIMIT_SAFETY * np.interp(orders, _ORDERS, _stability_limits(method))
    return raised(dt, orders) / gamma(orders + 2) / limit
