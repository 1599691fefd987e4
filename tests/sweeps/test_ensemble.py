import numpy as np
import pandas
import pytest
from pytest import approx
from scipy.special import erfcx

import fracdde as fd
from tests.ordinary import lorenz, mackey_glass, model, seasonal_measles, signed

SOLVERS = [{"dt": 0.01}, {"rtol": 1e-7}]


def ensemble(of, params, times, **options):
    return fd.ensemble(of, params, times, progress=False, **options)


def assert_members_are_solutions(of, params, times, members, **options):
    runs = ensemble(of, params, times, **options)
    assert not runs.failed.any()
    for k in members:
        own = of.with_params(**{name: values[k] for name, values in params.items()})
        alone = fd.solve(own, times[-1], t_eval=times, **options)
        for name in (*of.states, *of.definitions):
            assert runs[name][k] == approx(alone[name], rel=1e-7, abs=1e-8 * abs(alone[name]).max())
    return runs


@pytest.mark.parametrize(
    "options",
    [*SOLVERS, {"dt": 0.03, "method": "implicit"}, {"dt": 0.02, "method": "abm", "memory": "fft"}],
    ids=str,
)
def test_an_ensemble_is_its_members(options, instruction_set):
    params = {"alpha": np.linspace(0.5, 1, 37), "tau": np.linspace(1.3, 0, 37)}
    times = np.linspace(0, 20, 30)
    runs = assert_members_are_solutions(fd.models.seir(), params, times, (0, 17, 36), **options)
    assert runs.y.shape == (37, 4, 30)


@pytest.mark.parametrize("options, error", [({"dt": 1e-4}, 2e-5), ({"rtol": 1e-9}, 1e-8)])
def test_an_exact_solution_with_a_varied_start(options, error):
    decay = signed({"x": "-k*x"}, ["x0"], 0.5, k=1, x0=1)
    k, x0, t = np.array([0.5, 1, 2]), np.array([1, -3, 1e9]), np.array([0, 0.123456, 1, 2])
    runs = ensemble(decay, pandas.DataFrame({"k": k, "x0": x0}), t, **options)
    assert runs["x"] == approx(x0[:, None] * erfcx(k[:, None] * np.sqrt(t)), rel=error)


@pytest.mark.parametrize(
    "of, params, t_end, dt",
    [
        (mackey_glass(), {"tau": [0.01, 17, 900], "n": [4, 9.65, 10]}, 200, 0.1),
        (lorenz(), {"rho": [0.5, 14, 28]}, 3, 0.002),
        (seasonal_measles(), {"season": [0, 0.1, 0.3]}, 1, 0.0007),
        (lorenz(), {"rho": [0.5, 14, 28]}, 0.005, 0.001),
    ],
)
def test_other_kinds_of_model(of, params, t_end, dt):
    assert_members_are_solutions(of, params, np.linspace(0, t_end, 7), range(3), dt=dt)


@pytest.mark.parametrize("options", SOLVERS, ids=str)
def test_definitions_with_varied_delays_and_inputs(options):
    counted = fd.Model(
        {"C": "r*rate(t)*C"},
        0.9,
        {"r": 0.2, "lag": 1, "twice": "2*lag"},
        {"C": 1},
        definitions={"new": "C - C(t - twice)", "half": "C/2"},
        inputs={"rate": ([0, 2, 5], [1, 2, 0.5])},
    )
    params = {"r": [0.1, 0.2, 0.3], "lag": [0, 0.7, 4]}
    assert_members_are_solutions(counted, params, np.arange(6.0), range(3), **options)


@pytest.mark.parametrize("options", SOLVERS, ids=str)
def test_a_member_fails_alone_with_its_reason(options):
    burst = signed({"x": "a*x^2"}, [1], "alpha", a=0, alpha=1)
    with pytest.warns(fd.FailedMemberWarning, match="2 of 4 members failed"):
        runs = ensemble(burst, {"a": [-1, 1, 0.1, 0], "alpha": [1, 1, 1, 1.5]}, [1, 2], **options)
    assert runs.failed.tolist() == [False, True, False, True]
    assert np.isnan(runs.y[runs.failed]).all()
    assert runs["x"][[0, 2], 1] == approx([1 / 3, 1 / 0.8], rel=1e-4)
    assert "t = " in runs.reasons[1] and "order" in runs.reasons[3]
    assert "failed" in repr(runs)


def test_an_unstable_step_is_a_failure_and_no_result():
    with pytest.warns(fd.FailedMemberWarning):
        runs = ensemble(signed({"x": "-k*x"}, [1], k=1), {"k": [1, 230]}, [1], dt=0.01)
    assert runs.failed.tolist() == [False, True]
    assert "too large" in runs.reasons[1]


def test_negative_members_are_named():
    with pytest.warns(fd.NegativeStateWarning, match="1 of 2"):
        runs = ensemble(model({"x": "-h"}, [1], h=0), {"h": [0.1, 1]}, [3], dt=0.01)
    assert runs.went_negative.tolist() == [False, True]


def test_workers_change_nothing():
    params = {"tau": np.linspace(0, 1.2, 3000), "alpha": 0.9}
    one, two = (ensemble(fd.models.seir(), params, [7, 20], dt=0.01, n_jobs=n) for n in (1, 2))
    assert one.y.tobytes() == two.y.tobytes()


def test_to_xarray():
    decay = signed({"x": "-k*x"}, [1], k=1).replace(definitions={"gone": "1 - x"})
    data = ensemble(decay, {"k": [1, 2]}, [0, 1]).to_xarray()
    assert data["gone"].sel(t=1).values == approx(1 - np.exp(-data["k"].values), rel=1e-6)
    assert data["x"].dims == ("member", "t") and not data["failed"].any()


@pytest.mark.parametrize(
    "params, times, options, message",
    [
        ({"tau": [1, 2], "beta": [1, 2, 3]}, [1], {}, "unequal numbers"),
        ({"tua": [1]}, [1], {}, "Did you mean 'tau'"),
        ({}, [1], {}, "params is"),
        ({"tau": [1, np.nan]}, [1], {}, "finite"),
        ({"tau": [1]}, [0], {}, "ends at 0"),
        ({"tau": [1]}, [1], {"dt": 0.1, "rtol": 1e-3}, "rtol"),
        ({"tau": np.ones(10**6)}, np.arange(10**6), {"dt": 1}, "fewer members"),
    ],
)
def test_bad_input(params, times, options, message):
    with pytest.raises(ValueError, match=message):
        ensemble(fd.models.seir(), params, times, **options)
