"""Product-integration weights for dt = 1, one row per order."""

import numpy as np
from scipy.special import gamma

from ..._common.arrays import Floats, raised
from ..cubics import CARDINALS, cubic_sums, integrals_against

# From these lags on, the binomial series reaches full precision with these many terms.
_SERIES_LAGS, _SERIES_TERMS = (9, 1024), (18, 6)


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


def cubic(orders: Floats, count: int) -> tuple[Floats, Floats]:
    """The same for "adams4", with the start weights of f[0], f[-1] and f[-2] as a middle axis."""
    order, lags = orders[:, None], np.arange(1.0, count + 1)
    pieces = np.zeros((4, len(orders), count + 4))  # by the lag at which they end, from -3
    pieces[:, :, 3] = sum(CARDINALS[:, [p]] / (orders + p) for p in range(4))
    pieces[:, :, 4:] = integrals_against(lambda s: raised(lags + s, order - 1))
    pieces /= gamma(order)
    whole, start = cubic_sums(lambda node, later: pieces[node, :, 3 - later :][:, : count + 1])
    return whole, start[:, :, 1:].copy()


RULES = {"trapezoid": trapezoid, "rectangle": rectangle, "cubic": cubic}
