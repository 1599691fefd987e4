"""Right values come from SciPy's own profiles of closed forms."""

import pickle
import warnings

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import fracdde as fd
from fracdde._fitting.descent import Minimum
from tests.fitting.cases import fit
from tests.ordinary import model, signed
from tests.reference import relaxation

T = np.linspace(0.1, 20, 200)
FILLING = model({"x": "k*(a - x)"}, [0], a=5, k=0.1)


def least(function, bounds):
    return optimize.minimize_scalar(function, bounds=bounds, options={"xatol": 1e-10}).fun


def ends(function, low, best, high):
    return optimize.brentq(function, low, best), optimize.brentq(function, best, high)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.99])
def test_a_lopsided_profile(level):
    y = 10 * -np.expm1(-0.02 * T) + np.random.default_rng(1).normal(0, 0.25, 200)
    found = fit(FILLING, {"t": T, "x": y}, {"a": (1, 1000), "k": (1e-4, 1)})

    def ratio(a):
        return least(lambda k: np.sum((y + a * np.expm1(-k * T)) ** 2), (1e-4, 0.2)) / found.loss

    profile, best = found.profile("a"), found.params["a"]
    by_f = ends(lambda a: 198 * (ratio(a) - 1) - stats.f.ppf(level, 1, 198), 3, best, 900)
    by_chi = ends(lambda a: 200 * np.log(ratio(a)) - stats.chi2.ppf(level, 1), 3, best, 900)
    assert profile.interval(level) == approx(by_f, rel=0.005)
    assert profile.interval(level) == approx(by_chi, rel=0.02)
    assert profile.deviance == approx([200 * np.log(ratio(a)) for a in profile.value], 0.02, 0.01)
    assert profile.p_value(by_f[1]) == approx(1 - level, rel=0.01) and not profile.notes


def test_an_interval_that_reaches_a_bound_says_so():
    y = 0.2 * T + np.random.default_rng(1).normal(0, 0.25, 200)
    profile = fit(FILLING, {"t": T, "x": y}, {"a": (1, 1000), "k": (1e-5, 1)}).profile("a")
    interval = pickle.loads(pickle.dumps(profile)).interval()
    assert interval[1] == 1000 and interval.on_bound == (False, True)
    assert "1000 (its bound)" in repr(interval) and "reaches the upper bound" in str(profile)


def test_parameters_that_cannot_be_told_apart_have_a_flat_profile():
    y = np.exp(-0.3 * T) + np.random.default_rng(0).normal(0, 0.01, 200)
    decay = signed({"x": "-a*b*x"}, [1], a=1, b=1)
    profile = fit(decay, {"t": T, "x": y}, {"a": (0.01, 9), "b": (0.1, 1)}).profile("a")
    assert profile.interval() == approx((0.3, 3), rel=0.02)
    assert "rests on the lower bound of b, the upper bound of b" in str(profile)


def test_two_minima_leave_a_gap():
    y = 4 + np.random.default_rng(0).normal(0, 1, 200)
    square = signed({"x": "0"}, ["c^2"], c=1)
    profile = fit(square, {"t": T, "x": y}, {"c": (-5, 5)}).profile("c")
    low, high = np.sqrt(stats.t.interval(0.95, 199, y.mean(), stats.sem(y)))
    assert profile.interval() == approx((-high, high), rel=1e-3)
    assert f"a gap, from {-low:.3f}"[:-1] in str(profile)


@pytest.mark.parametrize("count, k, seed", [(50, 4, 2), (8, 4, 0), (6, 60, 1), (12, 1e6, 0)])
def test_counts_that_scatter_against_the_profile_over_the_dispersion_too(count, k, seed):
    """With few points the fitted dispersion is far too small, and must not be held."""
    t = np.linspace(1, 20, count)
    y = np.random.default_rng(seed).negative_binomial(k, k / (k + 8 * np.exp(0.2 * t)))
    growth, bounds = model({"x": "r*x"}, ["x0"], r=0.1, x0=5), {"r": (0, 1), "x0": (0.1, 1000)}
    found = fit(growth, {"t": t, "x": y}, bounds, loss="negative-binomial")

    def excess(r):
        def misfit(logs):
            x0, k = np.exp(logs)
            return -stats.nbinom.logpmf(y, k, k / (k + x0 * np.exp(r * t))).sum()

        options = {"method": "Nelder-Mead", "bounds": [(-3, 7), (-3, 14)]}
        lowest = min(optimize.minimize(misfit, [2, k], **options).fun for k in (1, 5))
        limit = count * np.log1p(stats.f.ppf(0.95, 1, count - 2) / (count - 2))
        return 2 * (lowest + found.log_likelihood) - limit

    right = ends(excess, 0, found.params["r"], 0.5)
    assert found.profile("r").interval() == approx(right, abs=0.01 * np.ptp(right))
    ahead = found.predict([0], of=["r", "x"])
    assert (ahead.low["r"][0], ahead.high["r"][0]) == approx(right, abs=0.01 * np.ptp(right))
    start = np.subtract(found.profile("x0").interval(), found.params["x0"])
    assert np.hstack([ahead.low["x"], ahead.high["x"]]) - ahead["x"] == approx(start, rel=0.02)


def test_each_column_s_noise_is_fitted_again():
    random, t = np.random.default_rng(3), np.arange(1.0, 7)
    a, b = random.normal(5, 1, 6), random.normal(5, 2, 6)
    level, both = signed({"x": "0"}, ["c"], c=1), {"a": "x", "b": "x"}
    found = fit(level, {"t": t, "a": a, "b": b}, {"c": (0, 20)}, observe=both)
    weights = np.array([found.noise[name] ** -2 for name in both])
    freedoms, best = 6 - (shares := weights / weights.sum()), found.params["c"]
    freedom = 1 / np.sum(shares / freedoms)

    def excess(c):
        ratios = [np.sum((y - c) ** 2) / np.sum((y - best) ** 2) for y in (a, b)]
        return freedoms @ np.log(ratios) - freedom * np.log1p(
            stats.f.ppf(0.95, 1, freedom) / freedom
        )

    right, ahead = np.array(ends(excess, 0, best, 20)), found.predict([9])
    assert np.array(found.profile("c").interval()) - best == approx(right - best, rel=0.005)
    assert np.hstack([ahead.low["a"], ahead.high["a"]]) - best == approx(right - best, rel=0.01)


@pytest.mark.soak
def test_intervals_from_two_short_columns_hold_the_truth():
    level, held = signed({"x": "0"}, ["c"], c=1), []
    for seed in range(600):
        a, b = np.random.default_rng(seed).normal(5, [[1], [2]], (2, 5))
        data, both = {"t": np.arange(1, 6), "a": a, "b": b}, {"a": "x", "b": "x"}
        found = fit(level, data, {"c": (-20, 20)}, observe=both, search="local", n_jobs=1)
        with warnings.catch_warnings(action="ignore", category=fd.FitWarning):
            low, high = found.profile("c", n_jobs=1).interval()
        held.append(low <= 5 <= high)
    print(np.mean(held))
    assert 0.93 <= np.mean(held) <= 0.97


@pytest.mark.parametrize("order, is_below", [(0.6, True), (0.97, True), (0.997, False)])
def test_is_the_order_below_one(order, is_below):
    t = T[5::10] / 4
    y = relaxation(order, t) + np.random.default_rng(1).normal(0, 0.005, 20)
    decay = signed({"x": "-k*x"}, [1], "alpha", k=1, alpha=0.7)
    found = fit(decay, {"t": t, "x": y}, {"k": (0.1, 3), "alpha": (0.3, 1)})
    plain = least(lambda k: np.sum((y - np.exp(-k * t)) ** 2), (0.1, 3))
    right = stats.t.sf(np.sqrt(18 * (plain / found.loss - 1)), 18)
    profile = found.profile("alpha")
    assert np.log(profile.p_value(1)) == approx(np.log(right), rel=0.01)
    assert profile.below_one is is_below and profile.notes[0].startswith("alpha is") == is_below


def test_an_order_that_sits_on_one():
    decay = signed({"x": "-k*x"}, [1], "alpha", k=1, alpha=0.7)
    y = np.exp(-((T / 8) ** 1.02)) + np.random.default_rng(0).normal(0, 0.01, 200)
    profile = fit(decay, {"t": T, "x": y}, {"k": (0, 2), "alpha": (0.3, 1)}).profile("alpha")
    assert profile.below_one is False and profile.p_value(1) == 1
    assert profile.interval().on_bound == (False, True) and "go on" not in str(profile)


def test_the_doubts_of_a_fit_are_those_of_its_profile():
    found = fit(signed({"x": "0"}, ["c"], c=1), {"t": T, "x": T}, {"c": (0, 30)})
    with pytest.warns(fd.FitWarning, match="not to be trusted"):
        profile = found.profile("c")
    assert not profile.trusted and "are correlated" in str(profile)
    with pytest.raises(ValueError, match="such as 0.95"):
        profile.interval(95)


def stop_short(runs, loss, starts, effort):
    return [Minimum(p, runs(p[None])[0], 1.0, True, effort.iterations) for p in starts]


def test_a_better_fit_that_a_profile_finds_is_named(monkeypatch):
    y = np.exp(-0.3 * T) + np.random.default_rng(0).normal(0, 0.01, 200)
    monkeypatch.setattr("fracdde._fitting.search.descend", stop_short)
    found = fit(
        signed({"x": "-k*x"}, [1], k=0.302), {"t": T, "x": y}, {"k": (0, 1)}, search="local"
    )
    right = optimize.curve_fit(lambda t, k: np.exp(-k * t), T, y)[0][0]
    with pytest.warns(fd.FitWarning, match=f"a better fit, at k = {right:.3f}"[:-1]):
        found.profile("k")
