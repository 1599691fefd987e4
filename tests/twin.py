"""The fixed-step schemes in plain NumPy, written from the textbook formulas."""

from functools import cache
from math import gamma, prod

import numpy as np
from scipy.integrate import quad
from scipy.interpolate import BarycentricInterpolator


def through(nodes, values, at):
    return BarycentricInterpolator(nodes, values)(at) if len(nodes) > 1 else values[0]


@cache
def cubic_piece(order, lag, nodes):
    """Each node's weight in the step that ends `lag` steps ago. Nodes count from that end."""

    def weight(node):
        def cardinal(s):
            return prod((-s - other) / (node - other) for other in nodes if other != node)

        if lag:
            return quad(lambda s: cardinal(s) * (lag + s) ** (order - 1), 0, 1)[0]
        return quad(cardinal, 0, 1, weight="alg", wvar=(order - 1, 0))[0]

    return np.array([weight(node) for node in nodes]) / gamma(order)


def cubic_weights(order, n):
    """Each step's f is the cubic through its end and the three steps before, or the first four."""
    weights = np.zeros(n + 1)
    for end in range(1, n + 1):
        steps = range(max(end - 3, 0), min(max(end, 3), n) + 1)
        weights[steps] += cubic_piece(order, n - end, tuple(step - end for step in steps))
    return weights


def solve(rhs, orders, delays, history, initial, dt, steps, method, window=None):
    """`rhs(t, y, past)` gets the state at each delay, and `window` counts steps."""
    orders = np.asarray(orders, np.longdouble)
    scale = dt**orders / [gamma(a + 2) for a in orders]
    y, f = np.zeros((2, steps + 1, len(orders)))

    def delayed(n, delay):
        position = n - delay / dt
        position = (
            round(position) if abs(position - round(position)) < 1e-14 * n and n else position
        )
        if position < 0:
            return history(position * dt)
        if method == "adams4":  # two steps on either side, among those that are known
            known = n if delay < dt else n - 1
            last = min(max(min(n - int(delay / dt + 1e-9) + 1, known), 3), known)
            steps = np.arange(max(last - 3, 0), last + 1)
            return through(steps, y[steps], position)
        whole = int(position)
        return y[whole] + (position - whole) * (y[min(whole + 1, n)] - y[whole])

    def evaluate(n, trial):
        y[n] = trial
        return np.array(rhs(n * dt, y[n], [delayed(n, delay) for delay in delays]))

    f[0] = evaluate(0, initial)
    for n in range(1, steps + 1):
        if method == "adams4":
            weights = np.array([dt**a * cubic_weights(a, n) for a in orders.astype(float)]).T
            before = np.arange(max(n - 4, 0), n)
            f[n] = through(before, f[before], n)
            for _ in range(2):
                f[n] = evaluate(n, y[0] + (weights * f[: n + 1]).sum(axis=0))
            continue
        lag = np.minimum(np.arange(n, 0, -1), window or n)[:, None]
        weights = (lag + 1) ** (orders + 1) - 2 * lag ** (orders + 1) + (lag - 1) ** (orders + 1)
        weights[0] = (lag[0] - 1) ** (orders + 1) - (lag[0] - 1 - orders) * lag[0] ** orders
        known = y[0] + scale * (weights * f[:n]).sum(axis=0)
        if method == "abm":
            rectangle = (orders + 1) * (lag**orders - (lag - 1) ** orders)
            trial = y[0] + scale * (rectangle * f[:n]).sum(axis=0)
        else:
            trial = known + scale * (2 * f[n - 1] - f[max(n - 2, 0)])
        for _ in range(60 if method == "implicit" else 1):
            trial, before = (known + scale * evaluate(n, trial)).astype(float), trial
            if (trial == before).all():
                break
        f[n] = evaluate(n, trial)
    return y.T
