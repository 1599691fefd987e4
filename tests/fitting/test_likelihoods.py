"""Counts that scatter, and known errors. Right values come from SciPy, on closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from tests.fitting.cases import fit
from tests.ordinary import model, signed

T = np.linspace(0.1, 20, 200)
GROWTH, BOUNDS = model({"x": "r*x"}, ["x0"], r=0.1, x0=5), {"r": (0, 1), "x0": (0.1, 100)}
LEVEL = signed({"x": "0"}, ["c"], c=5)


def growth(t, r, x0):
    return x0 * np.exp(r * t)


@pytest.mark.parametrize("k, size", [(4, 8), (0.5, 0.5), (300, 80)])
def test_counts_that_scatter(k, size):
    y = np.random.default_rng(2).negative_binomial(k, k / (k + growth(T, 0.2, size)))

    def misfit(p):
        return -stats.nbinom.logpmf(y, p[2], p[2] / (p[2] + growth(T, *p[:2]))).sum()

    options = {"xatol": 1e-8, "fatol": 1e-10, "maxfev": 5000}
    right = optimize.minimize(misfit, [0.2, size, k], method="Nelder-Mead", options=options)
    found = fit(GROWTH, {"t": T, "x": y}, BOUNDS, loss="negative-binomial")
    assert [*found.params.values(), found.dispersion["x"]] == approx(right.x, rel=1e-4)
    assert (found.log_likelihood, found.aic) == approx((-right.fun, 2 * right.fun + 6), abs=1e-5)
    mean = growth(T, *right.x[:2])
    slopes = np.array([T, 1 / right.x[1] + 0 * T]) / np.sqrt(1 / mean + 1 / right.x[2])
    errors = np.sqrt(np.linalg.inv(slopes @ slopes.T).diagonal())
    assert list(found.stderr.values()) == approx(errors, rel=1e-3)


def test_counts_that_scatter_less_than_poisson_s():
    y = np.random.default_rng(0).binomial(40, 0.5, len(T))
    found = fit(LEVEL, {"t": T, "x": y}, {"c": (1, 100)}, loss="negative-binomial")
    assert found.dispersion == {"x": np.inf} and "no more than Poisson" in str(found)
    assert found.log_likelihood == approx(stats.poisson.logpmf(y, y.mean()).sum(), abs=0.01)


def test_each_column_has_its_own_dispersion():
    random, both = np.random.default_rng(0), {"a": "x", "b": "x"}
    data = {n: random.negative_binomial(k, k / (k + 500), len(T)) for n, k in (("a", 2), ("b", 50))}
    found = fit(LEVEL, {"t": T} | data, {"c": (1, 1e4)}, observe=both, loss="negative-binomial")
    assert found.dispersion == approx({"a": 2, "b": 50}, rel=0.25)


@pytest.mark.parametrize("name", ["sd", "x0", None])
def test_known_errors(name):
    errors = 1 + T if name else np.full(len(T), 3.0)
    y = growth(T, 0.2, 8) + np.random.default_rng(3).normal(0, errors)
    right, covariance = optimize.curve_fit(growth, T, y, [0.2, 8], errors, absolute_sigma=True)
    data = {"t": T[::-1], "x": y[::-1], name or "other": errors[::-1]}
    found = fit(GROWTH, data, BOUNDS, errors={"x": name or 3})
    assert list(found.params.values()) == approx(right, rel=1e-5) and not found.noise
    assert list(found.stderr.values()) == approx(np.sqrt(covariance.diagonal()), rel=1e-4)
    likelihood = stats.norm.logpdf(y, growth(T, *right), errors).sum()
    assert (found.log_likelihood, found.aic) == approx((likelihood, 4 - 2 * likelihood))
    assert found.loss == approx(np.sum(((y - growth(T, *right)) / errors) ** 2))


def test_a_column_of_errors_that_is_named_like_a_state_is_not_fitted():
    two = signed({"x": "0", "E": "0"}, ["c", "c"], c=5)
    found = fit(two, {"t": [1, 2], "x": [3, 5], "E": [1, 1]}, {"c": (0, 9)}, errors={"x": "E"})
    assert found.params["c"] == approx(4)


def test_known_errors_of_logarithms_are_relative():
    y, shares = np.array([2.0, 8, 4]), np.array([0.5, 1, 0.5])
    data = {"t": [1, 2, 3], "x": y, "sd": shares * y}
    found = fit(LEVEL, data, {"c": (1, 9)}, errors={"x": "sd"}, loss="log")
    assert found.params["c"] == approx(np.exp(np.average(np.log(y), weights=shares**-2)))
    law = stats.lognorm(shares, scale=found.params["c"])
    assert found.log_likelihood == approx(law.logpdf(y).sum())


def test_one_column_with_known_errors_beside_one_without():
    random = np.random.default_rng(0)
    a, b = random.normal(50, 2, len(T)), random.normal(50, 1, len(T))
    both = {"a": "x", "b": "x"}
    found = fit(LEVEL, {"t": T, "a": a, "b": b}, {"c": (1, 99)}, observe=both, errors={"a": 2})

    def misfit(p):
        return -stats.norm.logpdf(a, p[0], 2).sum() - stats.norm.logpdf(b, *p).sum()

    right = optimize.minimize(misfit, [50, 1])
    assert found.params["c"] == approx(right.x[0], abs=0.01 * found.stderr["c"])
    assert found.aic == approx(4 + 2 * right.fun, abs=1e-3)
    assert found.noise == approx({"b": right.x[1]}, rel=0.005)


def test_errors_that_are_too_small_are_named():
    y = np.random.default_rng(0).normal(50, 3, len(T))
    assert "2.89 times the given" in str(
        fit(LEVEL, {"t": T, "x": y}, {"c": (1, 99)}, errors={"x": y.std(ddof=1) / 2.89})
    )


@pytest.mark.parametrize("loss", ["squares", "log", "poisson"])
def test_the_log_likelihood_of_the_other_losses(loss):
    y = np.random.default_rng(0).poisson(30, len(T))
    law = {
        "squares": stats.norm(y.mean(), y.std()).logpdf,
        "log": stats.lognorm(np.log(y).std(), scale=stats.gmean(y)).logpdf,
        "poisson": stats.poisson(y.mean()).logpmf,
    }
    found = fit(LEVEL, {"t": T, "x": y}, {"c": (1, 100)}, loss=loss)
    assert found.log_likelihood == approx(law[loss](y).sum())


@pytest.mark.parametrize(
    "options, message",
    [
        ({"errors": {"x": "zero"}}, "holds 4 at t = 2, whose error is 0; give a positive"),
        ({"errors": {"x": "gap"}}, "whose error is missing"),
        ({"errors": {"x": -1}}, "give a positive number"),
        ({"errors": {"x": "sd"}}, "no column 'sd'"),
        ({"errors": {"y": 1}}, "no fitted column"),
        ({"errors": [1, 1, 1]}, "column of errors"),
        ({"errors": {"x": 1}, "loss": "poisson"}, "its own errors"),
    ],
)
def test_bad_errors_are_refused_before_any_run(options, message, monkeypatch):
    monkeypatch.setattr("fracdde._solvers.members.Members.run", None)
    data = {"t": [1, 2, 3], "x": [3, 4, 5], "zero": [1, 0, 1], "gap": [1, None, 1]}
    with pytest.raises(ValueError, match=message):
        fit(LEVEL, data, {"c": (1, 9)}, **options)
