"""Right values come from SciPy at a tight tolerance, from closed forms, or made the data."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.special import erfcx

import fracdde as fd
from tests.fitting import cases
from tests.fitting.cases import SCHOOL, SCHOOL_BOUNDS, fit, school
from tests.ordinary import model, signed

T = np.arange(1.0, 21)


def noise(size, seed=0):
    return size * np.random.default_rng(seed).normal(size=len(T))


def says(found, words):
    return any(words in note for note in found.notes)


@pytest.mark.parametrize(
    "loss, right",
    [
        ("squares", [1.669226, 0.443450]),
        ("poisson", [1.689435, 0.476116]),
        ("log", [1.775854, 0.601794]),
    ],
)
def test_influenza_in_a_boarding_school(loss, right):
    found = fit(school(), SCHOOL, SCHOOL_BOUNDS, observe={"in_bed": "I"}, loss=loss)
    assert list(found.params.values()) == approx(right, rel=1e-4)
    assert loss != "squares" or list(found.stderr.values()) == approx([0.02571, 0.01557], rel=0.01)
    assert found.model.params == found.params
    assert says(found, "times the variance of Poisson") == (loss == "poisson")


def test_a_delay_and_an_order_from_a_start_where_a_local_search_fails():
    found = fit(cases.flies(), cases.FLIES, cases.FLIES_BOUNDS)
    assert list(found.params.values()) == approx(cases.FLIES_RIGHT, rel=1e-3)
    assert found.converged and not (found.on_bound or found.alternatives or found.undetermined)


def test_errors_correlation_and_aic_are_those_of_the_closed_form():
    def exact(t, k, x0):
        return x0 * erfcx(k * np.sqrt(t))

    data = exact(T, 0.4, 50) + noise(0.5)
    right, covariance = optimize.curve_fit(exact, T, data, [1, 10], xtol=1e-13, ftol=1e-13)
    errors, residuals = np.sqrt(np.diag(covariance)), exact(T, *right) - data
    decay = signed({"x": "-k*x"}, ["x0"], 0.5, k=1, x0=1)
    found = fit(decay, {"t": T, "x": data}, {"k": (0, 5), "x0": (0.1, 1000)})
    assert list(found.params.values()) == approx(right, rel=1e-6)
    assert list(found.stderr.values()) == approx(errors, rel=1e-4)
    assert found.correlation[0, 1] == approx(covariance[0, 1] / errors.prod(), rel=1e-4)
    assert found.loss == approx(residuals @ residuals)
    likelihood = stats.norm.logpdf(residuals, scale=np.sqrt(np.mean(residuals**2))).sum()
    assert found.aic == approx(2 * 3 - 2 * likelihood)


def test_aic_of_the_other_losses():
    level = signed({"x": "0"}, ["c"], c=5)
    counts = np.random.default_rng(0).poisson(30, len(T))
    found = fit(level, {"t": T, "x": counts}, {"c": (1, 100)}, loss="poisson")
    assert found.stderr["c"] == approx(np.sqrt(counts.mean() / len(T)), rel=1e-5)
    assert found.aic == approx(2 - 2 * stats.poisson.logpmf(counts, counts.mean()).sum())
    found = fit(level, {"t": T, "x": counts}, {"c": (1, 100)}, loss="log")
    law = stats.lognorm(np.log(counts).std(), scale=stats.gmean(counts))
    assert found.aic == approx(4 - 2 * law.logpdf(counts).sum())


def test_new_cases_with_a_fitted_reporting_delay():
    def total(t):
        return np.exp(0.2 * np.maximum(t, 0))

    growth = fd.Model({"C": "r*C"}, 1, {"r": 1, "lag": 1}, initial={"C": 1})
    data = {"day": T, "cases": total(T - 3.4) - total(T - 4.4)}
    observe = {"cases": "C(t - lag) - C(t - lag - 1)"}
    found = fit(growth, data, {"r": (0.01, 1), "lag": (0, 10)}, observe=observe)
    assert found.params == approx({"r": 0.2, "lag": 3.4}, rel=1e-5)
    assert not found.model.definitions


def test_a_small_precise_column_outweighs_a_large_rough_one_and_gaps_are_skipped():
    decay = signed({"x": "-k*x"}, [1], k=1).replace(definitions={"many": "1e9*x"})
    x, many = np.exp(-0.1 * T) + noise(1e-5), 1e9 * (np.exp(-0.1 * T) + noise(0.1, 1))
    x[3], many[[3, 7]] = np.nan, np.nan
    found = fit(decay, {"t": T, "x": x, "many": many}, {"k": (0, 2)})
    assert found.params["k"] == approx(0.1, abs=3e-6) and found.stderr["k"] < 2e-6
    assert found.n_points == 37 and np.isnan(found.fitted["many"][7])


def test_a_tiny_rate_in_a_wide_range_from_one_case():
    growth = model({"I": "b*I*(1e9 - I)"}, [1], b=5e-9)
    exact = 1e9 / (1 + (1e9 - 1) * np.exp(-1.5 * T))
    found = fit(growth, {"t": T, "I": exact}, {"b": (0, 1e-7)}, loss="log")
    assert found.params["b"] == approx(1.5e-9, rel=1e-6)


def test_the_time_of_a_switch():
    lockdown = model({"I": "(0.3 - 0.5*(t > day))*I"}, [1], day=2)
    exact = np.exp(0.3 * T - 0.5 * np.maximum(T - 11.3, 0))
    assert fit(lockdown, {"t": T, "I": exact}, {"day": (1, 19)}).params["day"] == approx(11.3)


def test_the_same_seed_gives_the_same_fit_on_any_number_of_workers():
    one, two = (
        fit(school(), SCHOOL, SCHOOL_BOUNDS, observe={"in_bed": "I"}, seed=3, n_jobs=n)
        for n in (1, 2)
    )
    assert (one.params, one.stderr) == (two.params, two.stderr)


def test_an_order_on_its_bound():
    decay = signed({"x": "-k*x"}, [1], "alpha", k=1, alpha=0.7)
    data = {"t": T, "x": np.exp(-((T / 8) ** 1.3))}
    found = fit(decay, data, {"k": (0, 2), "alpha": (0.3, 1)})
    assert found.params["alpha"] == 1 and found.on_bound == ("alpha",)
    assert "alpha sits on its upper bound" in str(found)


def test_parameters_that_the_data_cannot_tell_apart():
    decay = signed({"x": "-a*b*x", "y": "c"}, ["x0", 0], a=1, b=1, c=1, x0=1)
    bounds = dict.fromkeys(decay.params, (0.1, 3))
    found = fit(decay, {"t": T, "x": 2 * np.exp(-0.3 * T) + noise(0.001)}, bounds)
    assert found.undetermined == ("a", "b", "c")
    assert found.stderr["a"] == np.inf and found.stderr["x0"] < 0.01
    assert found.params["a"] * found.params["b"] == approx(0.3, rel=0.01)
    assert says(found, "cannot tell a and b apart") and says(found, "do not depend on c")


def test_another_minimum_as_good():
    """Absorption and elimination can swap their rates."""
    dose = signed({"G": "-a*G", "B": "a*G - e*B"}, [1, 0], a=1, e=0.5, V=1)
    data = {"t": T, "c": (np.exp(-0.1 * T) - np.exp(-0.6 * T)) * np.exp(noise(0.01))}
    bounds = {"a": (0.01, 3), "e": (0.01, 3), "V": (0.01, 10)}
    found = fit(dose, data, bounds, observe={"c": "B/V"}, loss="log")
    (other,) = found.alternatives
    assert (other["a"], other["e"]) == approx((found.params["e"], found.params["a"]), rel=1e-3)
    assert says(found, "Another minimum")


def test_runs_that_blow_up_and_a_poor_model_are_mentioned():
    burst = signed({"x": "a*x^2"}, [1], a=0)
    found = fit(burst, {"t": T, "x": 2 + np.sin(T / 2)}, {"a": (-1, 1)})
    assert says(found, "The model fails in") and says(found, "less than half")
    assert says(found, "residuals of 'x' are correlated")


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"bounds": {"beta": (5, 0.1)}}, "low below high"),
        ({"search": "wide"}, "choose from"),
        ({"time_unit": "fortnight"}, "choose from"),
        ({"bounds": {"bta": (0, 5)}}, "Did you mean 'beta'"),
        ({"data": {"t": [1, 2], "I": [3, 8]}}, "too few"),
        ({"data": {"t": [1, 2, 3], "I": [3, -8, 9]}, "loss": "poisson"}, "-8 at t = 2"),
        ({"data": {"t": [1, 2, 3], "I": [3, 0, 9]}, "loss": "log"}, "without a zero"),
        ({"data": {"t": [-1, 2, 3], "I": [3, 4, 9]}}, "before the model"),
        ({"data": SCHOOL}, "observe="),
        ({"data": SCHOOL, "observe": {"in_bed": "J"}}, "observe for 'in_bed'"),
        ({"data": SCHOOL, "observe": {"in_bed": "__import__('os')"}}, "observe for 'in_bed'"),
        ({"loss": "huber"}, "choose from"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_refused_before_any_run(changes, message, monkeypatch):
    monkeypatch.setattr("fracdde._solvers.members.Members.run", None)
    arguments = {"data": {"t": SCHOOL["t"], "I": SCHOOL["in_bed"]}, "bounds": SCHOOL_BOUNDS}
    with pytest.raises(ValueError, match=message):
        fit(school(), **arguments | changes)


@pytest.mark.soak
@pytest.mark.parametrize("loss", ["squares", "log", "poisson"])
def test_two_standard_errors_hold_the_true_value(loss):
    logistic = model({"x": "r*x*(1 - x(t - tau)/200)"}, [20], "alpha", r=1, tau=1, alpha=0.7)
    true, t = {"r": 0.6, "tau": 2.5, "alpha": 0.85}, np.arange(1.0, 41)
    bounds = {"r": (0.1, 2), "tau": (0, 5), "alpha": (0.5, 1)}
    clean, held = fd.solve(logistic.with_params(**true), 40, t_eval=t, rtol=1e-10)["x"], []
    for seed in range(200):
        random = np.random.default_rng(seed)
        data = {
            "squares": random.normal(clean, 8),
            "log": random.lognormal(np.log(clean), 0.08),
            "poisson": random.poisson(clean),
        }
        found = fit(logistic, {"t": t, "x": data[loss]}, bounds, loss=loss, seed=seed, n_jobs=1)
        held.append([abs(found.params[n] - true[n]) < 2 * found.stderr[n] for n in true])
    shares = np.mean(held, axis=0)
    print(loss, dict(zip(true, shares.tolist(), strict=True)))
    assert ((shares >= 0.9) & (shares <= 0.99)).all()
