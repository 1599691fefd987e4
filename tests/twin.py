"""The fixed-step schemes in plain NumPy, written from the textbook formulas."""

from math import gamma

import numpy as np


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
        whole = int(position)
        return y[whole] + (position - whole) * (y[min(whole + 1, n)] - y[whole])

    def evaluate(n, trial):
        y[n] = trial
        return np.array(rhs(n * dt, y[n], [delayed(n, delay) for delay in delays]))

    f[0] = evaluate(0, initial)
    for n in range(1, steps + 1):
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
