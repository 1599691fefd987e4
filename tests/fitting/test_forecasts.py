"""Right values come from linear regression, and from SciPy's constrained optima of closed forms."""

import datetime
import pickle
import warnings

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import fracdde as fd
from tests.fitting import cases
from tests.fitting.cases import fit
from tests.ordinary import model, signed

T = np.linspace(0.1, 20, 200)
LINE, LEVEL = signed({"x": "b"}, ["a"], a=1, b=1), signed({"x": "0"}, ["c"], c=5)


def edges(ahead, name):
    return np.array([ahead.low[name], ahead.high[name]])


def line(t=T, of=LINE, **options):
    y = 3 + 2 * t + np.random.default_rng(0).normal(0, 1, len(t))
    found = fit(of, {"t": t, "x": y}, {"a": (-10, 10), "b": (0, 10)}, **options)
    return found, *np.polyfit(t, y, 1, cov=True), y


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("t, level", [(T, 0.95), (T[::40], 0.95), (T[::10], 0.5)])
def test_the_band_of_a_straight_line(t, level, noise):
    (found, right, covariance, y), later = line(t), np.linspace(0, 40, 81)
    at = np.vander(later, 2)
    variance = np.sum(at @ covariance * at, axis=1)
    variance += noise * np.var(y - np.polyval(right, t), ddof=2)
    ahead = found.predict(later, band=level, noise=noise)
    assert ahead["x"] == approx(at @ right, rel=1e-6) and ahead.trusted and not ahead.notes
    half = stats.t.ppf((1 + level) / 2, len(t) - 2) * np.sqrt(variance)
    assert edges(ahead, "x") - at @ right == approx(np.array([-half, half]), rel=0.01)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # from SciPy 1.14's SLSQP
@pytest.mark.parametrize("seed", range(3))
def test_a_curved_valley_that_runs_into_a_bound(seed):
    """A logistic curve before its turn. SciPy climbs from many places of a large sample."""
    t, later, random = np.arange(1.0, 13), np.array([6.0, 16, 22, 40]), np.random.default_rng(seed)
    bounds = {"r": (0.1, 1), "K": (100, 5000), "x0": (0.5, 20)}

    def curve(logs, t):
        r, size, x0 = np.exp(logs)
        return size / (1 + (size / x0 - 1) * np.exp(-r * t))

    y = random.poisson(curve(np.log([0.35, 800, 4]), t))
    logistic = model({"x": "r*x*(1 - x/K)"}, ["x0"], r=0.3, K=500, x0=2)
    found = fit(logistic, {"t": t, "x": y}, bounds, loss="poisson")

    def room(logs):
        return 3.8415 + 2 * (stats.poisson.logpmf(y, curve(logs, t)).sum() - found.log_likelihood)

    box, best = np.log(list(bounds.values())), np.log(list(found.params.values()))
    options = {"bounds": box, "constraints": {"type": "ineq", "fun": room}}

    def extreme(time, sign):
        starts = [best, *random.uniform(*box.T, (4, 3))]
        ends = [
            optimize.minimize(lambda p: -sign * np.log(curve(p, time)), s, **options)
            for s in starts
        ]
        return sign * max(sign * curve(e.x, time) for e in ends if room(e.x) > -1e-3)

    right = np.array([[extreme(time, sign) for time in later] for sign in (-1, 1)])
    ahead = found.predict(later, seed=seed)
    assert edges(ahead, "x") - ahead["x"] == approx(right - ahead["x"], rel=0.015, abs=1e-3)
    assert ahead.limited_by == ("K",) and "upper bound of K, not by the data" in str(ahead)


def test_a_phase_that_drifts_fills_the_whole_swing():
    t, later = T[:50], np.array([30.0, 3000])
    y = np.sin(t) + np.random.default_rng(0).normal(0, 0.1, 50)
    found = fit(
        signed({"p": "w"}, [0], w=1), {"t": t, "y": y}, {"w": (0.5, 2)}, observe={"y": "sin(p)"}
    )
    rates = np.linspace(*found.profile("w").interval(), 10_001)
    right = np.quantile(np.sin(np.outer(rates, later)), [0, 1], axis=0)
    assert edges(found.predict(later), "y") == approx(right, abs=0.01)


@pytest.mark.parametrize("loss, k", [("poisson", 1e9), ("negative-binomial", 3), ("log", 30)])
def test_new_observations_of_a_level_that_is_well_known(loss, k):
    y = np.random.default_rng(0).negative_binomial(k, k / (k + 60), 4000)
    found = fit(LEVEL, {"t": np.arange(4000) / 400, "x": y}, {"c": (1, 100)}, loss=loss)
    size = found.dispersion.get("x", 1e9)
    law = stats.nbinom(size, size / (size + y.mean()))
    law = stats.lognorm(np.log(y).std(), scale=stats.gmean(y)) if loss == "log" else law
    assert edges(found.predict([12], noise=True), "x")[:, 0] == approx(law.interval(0.95), abs=1)


def test_new_observations_with_known_errors():
    found = fit(LEVEL, {"t": [1, 2, 3, 4], "x": [3, 5, 4, 4]}, {"c": (-9, 19)}, errors={"x": 2})
    half = 1.96 * np.sqrt(1 + 4)
    assert edges(found.predict([9], noise=True), "x")[:, 0] == approx(
        [4 - half, 4 + half], abs=0.03
    )


@pytest.mark.parametrize(
    "params, weights, added",
    [
        ({"b": 1}, [0, 1], 40),
        ({"b": "b/2"}, [20, 1], 0),
        ({"b": "b*(t < 30) - a*(t >= 30)", "a": "2*a"}, [30, -8], 0),
        ({"c": 3}, [40, 1], 120),
    ],
)
def test_a_scenario_carries_the_uncertainty_of_what_it_reads(params, weights, added):
    found, right, covariance, _ = line(of=signed({"x": "b + c"}, ["a"], a=1, b=1, c=0))
    ahead, half = (
        found.predict([40], params=params),
        1.972 * np.sqrt(weights @ covariance @ weights),
    )
    assert ahead["x"] == approx([weights @ right + added], rel=1e-6)
    assert edges(ahead, "x")[:, 0] - ahead["x"] == approx([-half, half], rel=0.015)


def test_a_scenario_reaches_the_parameters_that_follow_from_another():
    found, right, *_ = line(of=signed({"x": "c"}, ["a"], a=1, b=1, c="b*d", d=1))
    for params, slope in [({"b": "b*(t < 10)"}, 1 / 4), ({"d": "d + c/b"}, 2)]:
        assert found.predict([40], params=params)["x"] == approx([right @ [40 * slope, 1]])


def test_noise_that_the_band_does_not_allow_for_is_named():
    noise = np.random.default_rng(0).normal(0, [[1], [1], [1], [1], [5]], (5, 40))
    data = {"t": np.tile(T[:40], 5), "lab": np.arange(5).repeat(40), "x": 50 + noise.ravel()}
    labs = fit(LEVEL, data, {"c": (1, 99)}, by="lab")
    assert labs.predict([9], noise=True, group=0).trusted
    with pytest.warns(fd.FitWarning, match="In this group, 'x' has 2.. times the noise"):
        labs.predict([9], noise=True, group=4)
    data = {"t": [1, 2, 3], "x": [5, 6, 4], "sd": [1, 2, 3]}
    with pytest.warns(fd.FitWarning, match="only guessed"):
        fit(LEVEL, data, {"c": (-9, 99)}, errors={"x": "sd"}).predict([9], noise=True)


def test_states_definitions_and_expressions():
    found = line(of=LINE.replace(definitions={"twice": "2*x"}))[0]
    ahead = pickle.loads(pickle.dumps(found)).predict([40])
    assert ahead.names == ("x", "twice") and edges(ahead, "twice") == approx(2 * edges(ahead, "x"))
    rise = found.predict([40], of=["x - x(t - 1)"])
    assert edges(rise, "x - x(t - 1)")[:, 0] == approx(found.profile("b").interval(), abs=2e-4)
    with pytest.raises(KeyError, match="Did you mean 'twice'"):
        ahead.low["twize"]


def test_a_parameter_that_the_data_ignore_takes_its_whole_range():
    later = signed({"x": "b + c*(t > 30)"}, ["a"], a=1, b=1, c=1)
    y = 2 * T + np.random.default_rng(0).normal(0, 0.01, 200)
    ahead = fit(later, {"t": T, "x": y}, {"a": (-1, 1), "b": (0, 9), "c": (1, 5)}).predict([40])
    assert edges(ahead, "x")[:, 0] == approx([90, 130], abs=0.2) and ahead.limited_by == ("c",)


def test_a_delay_that_varies_needs_no_lanes():
    """x = a + b t solves it."""
    found, right, covariance, _ = line(
        T[::10], signed({"x": "b + x(t/2) - a - b*t/2"}, ["a"], a=1, b=1)
    )
    half = 2.101 * np.sqrt([21, 1] @ covariance @ [21, 1])
    assert edges(found.predict([21]), "x")[:, 0] - [21, 1] @ right == approx(
        [-half, half], rel=0.02
    )


def test_dates():
    days = [datetime.date(2021, month, 1) for month in range(1, 7)]
    data = {"date": days, "x": [3.1, 4.9, 7.1, 9, 10.9, 13.1]}
    found = fit(LINE, data, {"a": (0, 9), "b": (0, 9)}, time_unit="month")
    ahead = found.predict(["2021-08-01", "2022-01-01"])
    assert ahead.t.tolist() == [7, 12] and "2022-01-01" in str(ahead)
    assert found.predict([1.5]).dates == np.datetime64("2021-02-15")


def test_a_band_that_blows_up_is_not_to_be_trusted():
    t = np.linspace(0.1, 1, 10)
    y = 1 / (1 - 0.1 * t) + np.random.default_rng(0).normal(0, 0.03, 10)
    found = fit(signed({"x": "a*x^2"}, [1], a=0), {"t": t, "x": y}, {"a": (0, 0.9)})
    with pytest.warns(fd.FitWarning, match="blow up"):
        ahead = found.predict([0.95 / found.params["a"]])
    assert not ahead.trusted and "not to be trusted" in str(ahead)
    with pytest.raises(ValueError, match="gives no forecast.*(blows up|without bound)"):
        found.predict([20])


def test_a_band_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr("fracdde._fitting.band._MOST_ROUNDS", 1)
    with pytest.warns(fd.FitWarning, match="not converged"):
        assert not line()[0].predict([40]).converged


def test_the_seed_sets_the_band_and_hardly_matters():
    data = cases.early_counts(0, "poisson")
    found = fit(cases.outbreak(), data, cases.OUTBREAK_BOUNDS, loss="poisson")
    one, again, other = (
        edges(found.predict(np.arange(60), seed=seed, n_jobs=n), "cases")
        for seed, n in ((0, 1), (0, 2), (1, 1))
    )
    assert (one == again).all() and (abs(one - other) <= 0.02 * np.diff(one, axis=0)).all()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"t": [2, 1]}, "ascend"),
        ({"t": [-1]}, "from the model's start"),
        ({"t": "2021-01-01"}, "the data had none"),
        ({"t": np.arange(200_000)}, "too many"),
        ({"band": 95}, "such as 0.95"),
        ({"noise": 0.1}, "True or False"),
        ({"params": {"bb": 1}}, "Did you mean 'b'"),
        ({"params": {"a": "t"}}, "with these params"),
        ({"params": {"b": "__import__('os')"}}, "with these params"),
        ({"of": ["y"]}, "the forecast of 'y'"),
        ({"of": "2*x", "noise": True}, "only a column"),
        ({"group": "east"}, "no groups"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, message, monkeypatch):
    found = line(of=signed({"x": "b"}, [0], a=1, b=1).replace(history={}, initial={"x": "a"}))[0]
    monkeypatch.setattr("fracdde._solvers.members.Members.run", None)
    with pytest.raises(ValueError, match=message):
        found.predict(**{"t": [40]} | options)


@pytest.mark.soak
@pytest.mark.parametrize(
    "loss, known",
    [(loss, "alpha") for loss in ("poisson", "negative-binomial", "log")]
    + [("poisson", "N"), ("poisson", None)],
)
def test_bands_and_intervals_hold_the_truth_before_the_peak(loss, known):
    """With all four parameters free, the data cannot narrow the order. Its bounds, which hold the
    truth, then set the limits, and so those hold it more often than 95%."""
    bounds = {name: ends for name, ends in cases.OUTBREAK_BOUNDS.items() if name != known}
    later, held = np.array([20.0, 28, 33, 40, 60]), []
    truth = fd.solve(cases.outbreak(), 60, t_eval=later, rtol=1e-10)
    for seed in range(200):
        data = cases.early_counts(seed, loss)
        found = fit(cases.outbreak(), data, bounds, loss=loss, seed=seed, n_jobs=1)
        new = cases.early_counts(1000 + seed, loss, 60)["cases"][later.astype(int) - 1]
        with warnings.catch_warnings(action="ignore", category=fd.FitWarning):
            curve, noisy = (
                found.predict(later, noise=n, seed=seed, n_jobs=1) for n in (False, True)
            )
            intervals = {n: found.profile(n, n_jobs=1).interval() for n in bounds}
        pairs = {n: (intervals[n], cases.OUTBREAK_TRUE[n]) for n in bounds}
        for name, ahead, values in (
            ("cases", curve, truth["cases"]),
            ("I", curve, truth["I"]),
            ("new", noisy, new),
        ):
            band = edges(ahead, "I" if name == "I" else "cases").T
            pairs |= {
                f"{name}({t:g})": pair
                for t, pair in zip(later, zip(band, values, strict=True), strict=True)
            }
        held.append([low <= value <= high for (low, high), value in pairs.values()])
    shares = np.mean(held, axis=0)
    print(loss, known, dict(zip(pairs, shares.tolist(), strict=True)))
    assert shares.min() >= 0.9 and (shares.max() <= 0.99 or not known)


@pytest.mark.parametrize("of", ["max(x - cap, 0)", "over"])
def test_a_value_that_is_flat_at_the_best_fit(of):
    """Only the last 3% of the band of x exceeds the cap, in one corner of six parameters."""
    t, names = np.linspace(0.1, 1, 40), [f"c{k}" for k in range(6)]
    rate = " + ".join(f"c{k}*cos({3 * k}*t)" for k in range(6))
    waves = signed(
        {"x": rate, "over": "(t > 1.99)*max(x - cap, 0)"}, [0, 0], cap=0, **dict.fromkeys(names, 0)
    )

    def shapes(t):
        return np.array([t, *(np.sin(3 * k * t) / (3 * k) for k in range(1, 6))])

    y, at = np.random.default_rng(0).normal(0, 0.01, 40), shapes(2.0)
    best = at @ np.linalg.lstsq(shapes(t).T, y)[0]
    half = 1.96 * 0.01 * np.sqrt(at @ np.linalg.solve(shapes(t) @ shapes(t).T, at))
    capped = waves.with_params(cap=best + 0.97 * half)
    found = fit(capped, {"t": t, "x": y}, dict.fromkeys(names, (-9, 9)), errors={"x": 0.01})
    ahead = found.predict([2], of=of)
    assert ahead[of] == 0 and ahead.high[of] > 0
    assert of == "over" or ahead.high[of] == approx([0.03 * half], abs=0.01 * half)


def test_minima_that_may_have_been_missed_are_a_doubt():
    """Whole times cannot tell w from 2 pi k +/- w."""
    t, wave = np.arange(1.0, 9), signed({"p": "w"}, [0], w=1)
    data = {"t": t, "y": np.cos(t) + np.random.default_rng(0).normal(0, 0.1, 8)}
    with pytest.warns(fd.FitWarning, match="there may be more"):
        fit(wave, data, {"w": (0.5, 60)}, observe={"y": "cos(p)"}).predict([8.3])
    local = fit(wave, data, {"w": (0.5, 60)}, observe={"y": "cos(p)"}, search="local")
    assert all("local search" in str(each) for each in (local.predict([8.3]), local.profile("w")))
