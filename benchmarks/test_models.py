"""Models of several kinds, each beside its own loop in the manner of the baseline."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numba
import numpy as np
import pytest

import fracdde as fd
from benchmarks.timing import (
    README_RUN,
    check_readme_map,
    multiply_add_peak,
    readme_grid,
    relative_error,
    rounded,
    sweep,
)
from fracdde._compiler.program import explicit_program
from fracdde._kernels.fixed import BLOCK_STEPS
from fracdde._modeling.model import view_of
from fracdde._solvers.exponentials import lagged_modes
from fracdde._solvers.fixed.memory import TRAJECTORY_TOLERANCE, VERDICT_TOLERANCE

DT, ORDER, LAG = README_RUN["dt"], 0.9, 50


def seir_rhs(x, past, f):
    infections = 0.1 * past[0] * past[2]
    f[0] = 8 - infections - 0.01 * x[0]
    f[1] = infections - 0.11 * x[1]
    f[2] = 0.1 * x[1] - 0.61 * x[2]
    f[3] = 0.5 * x[2] - 0.01 * x[3]


def neurons_rhs(x, past, f):
    for i in range(4):
        f[i] = -x[i] + (1.3 if i else -1.3) * math.tanh(past[(i + 1) % 4]) + 0.2 * math.tanh(x[i])


def mackey_glass_rhs(x, past, f):
    f[0] = 2 * past[0] / (1 + past[0] ** 9.65) - x[0]


def blowflies_rhs(x, past, f):
    f[0] = 30 * past[0] * math.exp(-past[0]) - x[0]


def seir():
    return fd.models.seir(alpha=ORDER, tau=LAG * DT)


def model_of(equations, start):
    params = {"alpha": ORDER, "tau": LAG * DT, "n": 9.65}
    return lambda: fd.Model(equations, "alpha", params, dict.fromkeys(equations, start))


class Workload(NamedTuple):
    build: Callable
    rhs: Callable
    side: int  # of the (α, τ) grid
    longest: float = 3
    method: str | None = None


NEURONS = {
    f"x{i}": f"-x{i} + {1.3 if i else -1.3}*tanh(x{(i + 1) % 4}(t - tau)) + 0.2*tanh(x{i})"
    for i in range(4)
}
SWEEPS = {
    "`seir`": Workload(seir, seir_rhs, 101),
    "`seir`, implicit": Workload(seir, seir_rhs, 48, 1.3, "implicit"),
    "four neurons, with `tanh`": Workload(model_of(NEURONS, 0.1), neurons_rhs, 32),
    "Mackey-Glass, with a power": Workload(
        model_of({"x": "2*x(t - tau)/(1 + x(t - tau)^n) - x"}, 0.5), mackey_glass_rhs, 64
    ),
    "Nicholson's blowflies, with `exp`": Workload(
        model_of({"x": "30*x(t - tau)*exp(-x(t - tau)) - x"}, 3), blowflies_rhs, 64
    ),
}


@numba.njit(fastmath=True)
def adams_loop(rhs, y0, steps, order=ORDER, dt=DT, lag=LAG):
    """The scheme and the sums of baseline.py."""
    size, j = len(y0), np.arange(steps + 2.0)[::-1].copy()
    y, f = np.empty((steps + 1, size)), np.empty((size, steps + 1))
    own = dt**order / math.gamma(order + 2)
    predictor = ((j + 1) ** order - j**order) * dt**order / math.gamma(order + 1)
    corrector = own * ((j + 2) ** (order + 1) + j ** (order + 1) - 2 * (j + 1) ** (order + 1))
    known, slopes = np.empty(size), np.empty(size)
    y[0] = y0
    rhs(y[0], y[0], slopes)
    for n in range(steps):
        b, a, x = predictor[steps + 1 - n :], corrector[steps + 1 - n :], y[n + 1]
        first = own * (n ** (order + 1) - (n - order) * (n + 1) ** order) - a[0]
        for i in range(size):
            f[i, n] = slopes[i]
            past, p, c = f[i, : n + 1], 0.0, 0.0
            for k in range(n + 1):
                p += b[k] * past[k]
                c += a[k] * past[k]
            x[i], known[i] = y0[i] + p, y0[i] + c + first * past[0]
        rhs(x, y[max(n + 1 - lag, 0)], slopes)
        for i in range(size):
            x[i] = known[i] + own * slopes[i]
        rhs(x, y[max(n + 1 - lag, 0)], slopes)
    return y


@cache
def compiled(rhs):
    """With one signature, so that the loop is compiled once for all models."""
    row = numba.float64[::1]
    return numba.cfunc(numba.void(row, row, row), fastmath=True)(rhs)


def report(meter, name, model, rhs, step, n_steps, tolerance):
    """`step` is our seconds for a step of one cell."""
    expected = fd.solve(model, 200 * DT, dt=DT, method="abm").y
    assert relative_error(adams_loop(compiled(rhs), expected[:, 0].copy(), 200).T, expected) < 1e-9
    steps = meter.size(20_000, 200)
    theirs = meter.other(lambda: adams_loop(compiled(rhs), expected[:, 0].copy(), steps))[0] / steps
    modes = lagged_modes(np.array([ORDER]), BLOCK_STEPS, n_steps, tolerance, "trapezoid").decay.size
    sections = view_of(model).system.derived(explicit_program).tape.sections
    equations = sum(sections[each].stop - sections[each].start for each in ("step", "rhs"))
    operations = len(model.states) * (2 * modes + BLOCK_STEPS + 2) + equations
    share = f"{operations / step / multiply_add_peak():.0%}"
    meter.row(
        "models", name, rounded(step * 1e9), rounded(theirs * 1e9), rounded(theirs / step), share
    )


@pytest.mark.parametrize("name", SWEEPS)
def test_sweep(meter, name):
    work = SWEEPS[name]
    side = meter.size(work.side, 4)
    grid = {"alpha": np.linspace(0.5, 1, side), "tau": np.linspace(0, work.longest, side)}
    options = README_RUN | {"mode": "simulate", "method": work.method}
    seconds, result = meter.main(lambda: sweep(work.build(), grid, **options), 2)
    unstable = sweep(work.build(), grid, mode="spectral")["n_unstable"] > 0
    assert not (unstable & (result["verdict"] == fd.Verdict.STABLE)).mean() > 0.01
    assert not (~unstable & (result["verdict"] == fd.Verdict.OSCILLATING)).mean() > 0.01
    step = seconds / result["n_steps"].sum()
    report(meter, name, work.build(), work.rhs, step, 20_000, VERDICT_TOLERANCE)


def test_one_long_trajectory(meter):
    steps = meter.size(5_000_000, 2000)
    times = np.linspace(0, steps * DT, 100)
    seconds, run = meter.main(lambda: fd.solve(seir(), times[-1], dt=DT, t_eval=times))
    assert relative_error(run.y, fd.solve(seir(), times[-1], t_eval=times).y) < 0.01
    name = "`seir`, one trajectory of 5e6 steps"
    report(meter, name, seir(), seir_rhs, seconds / steps, steps, TRAJECTORY_TOLERANCE)


def loop_says_stable(start, order, delay, steps):
    lag = max(round(delay / 0.07), 1)
    with np.errstate(all="ignore"):
        bends = np.diff(
            adams_loop(compiled(seir_rhs), start, steps, order, delay / lag, lag)[:, 0], 2
        )
        earlier, later = (np.std(part) for part in np.array_split(bends, 4)[2:])
        return bool(later < 0.98 * earlier and later < 1e-4)


def test_a_whole_default_map(meter):
    grid, every = readme_grid(meter.size(101, 6)), meter.size(7, 2)
    ours, result = meter.main(lambda: sweep(fd.models.seir(), grid), 2)
    check_readme_map(result)
    sample = np.s_[::every, 1::every]
    cells = np.stack(np.meshgrid(*grid.values(), indexing="ij"), axis=-1)[sample].reshape(-1, 2)
    stable = (result["verdict"] == fd.Verdict.STABLE)[sample].ravel()
    kicked = 1.001 * result["equilibrium"][0, 0]
    loop_says_stable(kicked, 0.9, 1.0, np.int64(64))
    for steps in 2 ** np.arange(8, 15):
        theirs, said = meter.other(
            lambda n=steps: [loop_says_stable(kicked, *c, n) for c in cells], 1
        )
        if (said == stable).mean() >= 0.99:
            break
    else:
        raise AssertionError("the loop never reaches our verdicts")
    theirs *= result["verdict"].size / len(cells)
    name = f"the README's `seir` map; the loop takes {steps:,} steps"
    meter.row("maps", name, rounded(ours), rounded(theirs), rounded(theirs / ours))
