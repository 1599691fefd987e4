"""The Caputo kernel as a sum of exponentials.

    t^(order - 1) / Gamma(order) = sin(pi order) / pi * integral of rate^-order exp(-rate t)

is taken by the trapezoid rule in log(rate). Its infinitely many slow nodes are folded into a few
Gauss nodes. They form a geometric sequence with geometric weights, whose orthogonal polynomials
are the little q-Jacobi ones (DLMF 18.27), so the Gauss rule comes from a known recurrence.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from .._common.arrays import Floats, raised
from .cubics import cubic_sums, integrals_against

_SERIES_BELOW = 1e-3  # the rate under which a closed form cancels, and four terms suffice


def node_spacing(tolerance: float) -> float:
    """The trapezoid rule's relative error is about 12 exp(-pi^2 / spacing)."""
    return math.pi**2 / math.log(12 / tolerance)


def _folded_tail(orders: Floats, spacing: float, count: int) -> tuple[Floats, Floats]:
    """Gauss nodes and unit-sum weights for the points q^j with weights q^(j (1 - order))."""
    n, order = np.arange(1.0, count), orders[:, None]

    def gap(power: Floats) -> Floats:
        return -np.expm1(-spacing * power)  # 1 - q^power

    up = np.exp(-spacing * n) * gap(n + 1 - order) ** 2
    up /= gap(2 * n + 1 - order) * gap(2 * n + 2 - order)
    up = np.concatenate([gap(1 - order) / gap(2 - order), up], axis=1)
    down = np.exp(-spacing * (n - order)) * gap(n) ** 2
    down /= gap(2 * n - order) * gap(2 * n + 1 - order)
    matrix = np.zeros((len(orders), count, count))
    i = np.arange(count)
    matrix[:, i, i] = up
    matrix[:, i[1:], i[1:]] += down
    matrix[:, i[1:], i[:-1]] = np.sqrt(up[:, :-1] * down)
    nodes, vectors = np.linalg.eigh(matrix)
    return np.maximum(nodes, 0), vectors[:, 0, :] ** 2


def kernel_modes(
    orders: Floats, fastest: float, longest: float, tolerance: float
) -> tuple[Floats, Floats]:
    """Ascending rates up to `fastest`, and their weights, by order, for times up to `longest`.

    The count does not depend on the orders, so neither does a cell's result on its neighbours'.
    """
    spacing = node_spacing(tolerance)
    n_folded = math.ceil(-math.log10(tolerance) / 2) + 1
    # Gauss's error for exp(-x) on [0, reach] is at most 4 (reach / 4)^(2 n) / (2 n)!.
    reach = 4 * (tolerance * math.factorial(2 * n_folded) / 4) ** (0.5 / n_folded)
    count = max(math.ceil((math.log(fastest) + math.log(longest / reach)) / spacing), 0)
    cut, *rest = fastest * np.exp(-spacing * np.arange(count, -1, -1))
    rates = np.broadcast_to(rest, (len(orders), count))
    excess = 1 - orders[:, None]
    density = np.sin(np.pi * np.minimum(excess, orders[:, None])) / np.pi
    nodes, shares = _folded_tail(orders, spacing, n_folded)
    mass = raised(cut, excess) * np.sinc(excess) / exprel(-spacing * excess)
    return (
        np.concatenate([cut * nodes, rates], axis=1),
        np.concatenate([mass * shares, density * spacing * raised(rates, excess)], axis=1),
    )


class LaggedModes(NamedTuple):
    """The weight at a lag is the sum of weight decay^(lag - first lag), and that of f[0] has the
    further factor seed. For cubics, each mode has a seed for f[0], f[-1] and f[-2] in turn."""

    decay: Floats
    weight: Floats
    seed: Floats


def lagged_modes(
    orders: Floats, first_lag: int, n_steps: int, tolerance: float, rule: str
) -> LaggedModes:
    nearest = first_lag - (3 if rule == "cubic" else 1)  # that a step's pieces come to the present
    fastest = math.log(12 / tolerance) / nearest * math.exp(-node_spacing(tolerance))
    rates, weights = kernel_modes(orders, fastest, n_steps + 1, tolerance)
    used = (weights != 0).any(axis=0)  # at order 1, a single running sum
    rates, weights = rates[:, used], weights[:, used] * np.exp(-first_lag * rates[:, used])
    if rule == "cubic":
        pieces = integrals_against(lambda s: np.exp(-s * rates))
        whole, start = cubic_sums(lambda node, later: pieces[node] * np.exp(later * rates))
        seed = (start / whole[:, None]).swapaxes(1, 2).reshape(len(orders), -1)
        return LaggedModes(np.exp(-rates), weights * whole, seed)
    if rule == "rectangle":
        return LaggedModes(np.exp(-rates), weights * exprel(rates), np.ones_like(rates))
    hat = exprel(rates) * exprel(-rates)
    series = 1 / 2 + rates * (1 / 6 + rates * (1 / 24 + rates / 120))
    half_hat = np.where(
        rates < _SERIES_BELOW, series, (exprel(rates) - 1) / np.maximum(rates, _SERIES_BELOW)
    )
    return LaggedModes(np.exp(-rates), weights * hat, half_hat / hat)
