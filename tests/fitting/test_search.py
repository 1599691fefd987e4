"""The searches, on problems whose answers are certified, have closed forms, or made the data."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize
from scipy.integrate import solve_ivp

import fracdde as fd
from fracdde._fitting.descent import Effort, descend
from fracdde._fitting.differences import stencil
from fracdde._fitting.losses import Loss
from tests.fitting import cases
from tests.fitting.cases import SCHOOL, SCHOOL_BOUNDS, fit, interrupt_after, school
from tests.ordinary import model, signed


def lanczos(**options):
    """NIST's Lanczos3, rebuilt from its formula."""
    t = np.linspace(0, 1.15, 24)
    y = np.round(0.0951 * np.exp(-t) + 0.8607 * np.exp(-3 * t) + 1.5576 * np.exp(-5 * t), 4)
    start = dict(b1=1.2, b2=0.3, b3=5.6, b4=5.5, b5=6.5, b6=7.6)
    decays = model({"u": "-b2*u", "v": "-b4*v", "w": "-b6*w"}, ["b1", "b3", "b5"], **start)
    bounds = dict.fromkeys(start, (0, 10))
    return fit(decays, {"t": t, "y": y}, bounds, observe={"y": "u + v + w"}, **options)


@pytest.mark.parametrize("search", ["global", "local"])
def test_a_narrow_valley(search):
    """The sum of squares is NIST's, and the errors come from the exact Jacobian."""
    found = lanczos(search=search)
    assert found.loss == approx(1.6117193594e-8, rel=1e-6) and found.converged
    sizes, rates = np.reshape(list(found.params.values()), (3, 2)).T[:, :, None]
    terms = np.exp(-rates * found.t)
    slopes = np.stack([terms, -sizes * found.t * terms], axis=1).reshape(6, -1)
    errors = np.sqrt(found.loss / 18 * np.sum(np.linalg.pinv(slopes) ** 2, axis=0))
    assert list(found.stderr.values()) == approx(errors, rel=1e-3)


def test_a_direction_that_the_data_barely_see_is_still_measured():
    """Powers of t up to the eighth, whose Jacobian has a condition of 4e5."""
    t, names = np.linspace(0.02, 1, 50), [f"c{k}" for k in range(9)]
    y = np.polyval(np.ones(9), t) + 1e-6 * np.cos(40 * t**2)
    right, covariance = np.polyfit(t, y, 8, cov=True)
    slope = " + ".join(f"{k}*c{k}*t^{k - 1}" for k in range(1, 9))
    powers = signed({"x": slope}, ["c0"], **dict.fromkeys(names, 2))
    found = fit(powers, {"t": t, "x": y}, dict.fromkeys(names, (-5, 5)), search="local")
    assert list(found.params.values()) == approx(right[::-1], abs=1e-4) and not found.undetermined
    assert list(found.stderr.values()) == approx(np.sqrt(np.diag(covariance))[::-1], rel=1e-4)


def test_parameters_known_to_two_percent_are_determined():
    t = np.linspace(50, 600, 15)
    data = {"t": t, "y": 240 * -np.expm1(-5.5e-4 * t) + 0.1 * np.cos(7 * t)}
    filling = model({"y": "b*(a - y)"}, [0], a=500, b=1e-4)
    found = fit(filling, data, {"a": (1, 1e4), "b": (1e-6, 0.1)})
    assert found.stderr["a"] < 0.02 * found.params["a"] and not found.undetermined
    assert found.correlation[0, 1] < -0.998


def test_a_local_search_stays_in_its_basin_and_says_so():
    found = fit(cases.flies(), cases.FLIES, cases.FLIES_BOUNDS, search="local")
    assert found.params["tau"] > 20 and "local search" in found.notes[-1]


@pytest.mark.parametrize("search", ["global", "local"])
def test_bounds_need_not_hold_the_model_s_own_value(search):
    bounds = SCHOOL_BOUNDS | {"beta": (1.5, 5)}
    found = fit(school(), SCHOOL, bounds, observe={"in_bed": "I"}, search=search)
    assert found.params == approx({"beta": 1.669226, "gamma": 0.443450}, rel=1e-5)
    assert ("beta moved to the nearest bound" in str(found)) == (search == "local")


@pytest.mark.parametrize("count", [1, 3, 20, 60])
def test_ctrl_c_gives_the_best_so_far(monkeypatch, count):
    interrupt_after(monkeypatch, count)
    if count == 1:
        with pytest.raises(KeyboardInterrupt):
            lanczos()
        return
    with pytest.warns(fd.FitWarning, match="unfinished"):
        found = lanczos()
    assert not (found.finished or found.converged) and str(found).startswith("Unfinished")
    sizes, rates = np.reshape(list(found.params.values()), (3, 2)).T
    missed = np.exp(-np.outer(found.t, rates)) @ sizes - found.data["y"]
    assert found.loss == approx(missed @ missed) and found.loss < (1 if count < 20 else 1e-3)


def test_a_stiff_model_with_rates_over_many_decades():
    """Robertson's reactions, by SciPy's Radau."""

    def rates(t, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-slow, slow - fast, fast]

    t = np.logspace(-3, 3, 20)
    a, b, _ = solve_ivp(rates, (0, 1e3), [1, 0, 0], "Radau", t, rtol=1e-9, atol=1e-14).y
    equations = {"a": "-p*a + r*b*c", "b": "p*a - r*b*c - q*b^2", "c": "q*b^2"}
    bounds = {"p": (1e-4, 10), "q": (1e3, 1e9), "r": (1, 1e7)}
    found = fit(model(equations, [1, 0, 0], p=1, q=1, r=1), {"t": t, "a": a, "b": b}, bounds)
    assert found.params == approx({"p": 0.04, "q": 3e7, "r": 1e4}, rel=1e-5) and found.converged


def forced(seed):
    """It has a minimum for each beat of two frequencies."""
    t, lag = np.linspace(0.2, 40, 200), np.arctan2(5.3, 0.7)
    x = 2 / np.hypot(5.3, 0.7) * (np.sin(5.3 * t + 1 - lag) - np.exp(-0.7 * t) * np.sin(1 - lag))
    driven = signed({"x": "-k*x + a*sin(w*t + f)"}, [0], k=1, a=1, w=1, f=0)
    bounds = {"k": (0.1, 3), "a": (0.1, 5), "w": (0.1, 10), "f": (-3.2, 3.2)}
    found = fit(driven, {"t": t, "x": x}, bounds, seed=seed)
    return found.params == approx({"k": 0.7, "a": 2, "w": 5.3, "f": 1}, rel=1e-5)


def test_one_basin_among_many():
    assert forced(0)


@pytest.mark.soak
def test_the_search_seldom_stops_too_early():
    assert sum(map(forced, range(100))) >= 95


class Formula:
    groups = None

    def __init__(self, function):
        self.function = function

    def __call__(self, places):
        return self.function(places)

    def stencil(self, places):
        return stencil(self, places, 1e-5, 2)


@pytest.mark.parametrize("seed", range(20))
def test_descents_end_at_the_bounded_least_squares_of_scipy(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(30, 8)) * 0.1 + random.normal(size=(30, 1))
    data = matrix @ random.uniform(-1, 2, 8) + 0.01 * random.normal(size=30)
    loss = Loss("squares", data, np.zeros(30, int), np.ones(1), np.ones(1))
    right = optimize.lsq_linear(matrix, data, (0, 1), "bvls").x
    with np.errstate(all="ignore"):
        linear, starts = (
            Formula(lambda places: places @ matrix.T),
            random.random((5, 8)).round(seed % 2),
        )
        for found in descend(linear, loss, starts, Effort(1e-12, 50, 0.1)):
            assert found.converged and found.place == approx(right, abs=1e-6)
