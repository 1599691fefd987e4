"""A repeated time in samples is a jump."""

import math
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import PchipInterpolator

import fracdde as fd
from fracdde._modeling.files import model_text
from tests.reference import scalar

STEP = ([-5, 10, 10, 20], [1, 1, 0.3, 0.3])


def driven(rhs, samples=STEP, order=1, **params):
    return fd.Model({"y": rhs}, order, params, {"y": 0}, inputs={"u": samples})


def integral(t, order, at=10):
    """Of STEP, with its jump at this time."""
    return (t**order - 0.7 * np.maximum(t - at, 0) ** order) / math.gamma(order + 1)


@pytest.mark.parametrize("rtol", [1e-4, 1e-11])
@pytest.mark.parametrize("order", [1, 0.6])
@pytest.mark.parametrize(("rhs", "at"), [("u", 10), ("u(t - 0.7)", 10.7), ("u(t/0.9 - 3)", 11.7)])
def test_a_step_is_met_to_the_tolerance(rhs, at, order, rtol):
    run = fd.solve(driven(rhs, order=order), 20, rtol=rtol)
    times = np.array([5, at - 1e-6, at + 1e-3, 15, 20])
    assert run(times)[0] == approx(integral(times, order, at), rel=10 * rtol)
    assert abs(run.t - at).min() < 1e-12
    assert order < 1 or (run.n_steps < 30 and not run.n_rejected)


def test_delays_repeat_the_breakpoint():
    echo = fd.Model({"x": "u", "y": "x(t - 3)"}, 1, history={"x": 0, "y": 0}, inputs={"u": STEP})
    run = fd.solve(echo, 20)
    assert run["y"][-1] == approx(17**2 / 2 - 0.7 * 7**2 / 2, rel=1e-12)
    assert abs(run.t - 13).min() < 1e-12


def test_each_stretch_is_scipys_curve():
    rng = np.random.default_rng(1)
    stretches = [(np.linspace(k, k + 1, 2 + k % 4), rng.random(2 + k % 4)) for k in range(200)]
    samples = [np.concatenate(each) for each in zip(*stretches, strict=True)]
    run = fd.solve(driven("u", samples), 200)
    exact = sum(PchipInterpolator(t, u).integrate(t[0], t[-1]) for t, u in stretches)
    assert run["y"][-1] == approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    ("rhs", "samples", "exact"),
    [
        ("u", ([0, 0, 20], [5, 1, 1]), 20),
        ("u", ([0, 20, 20], [1, 1, 5]), 20),
        ("u(min(t, 10))", ([0, 10, 10], [1, 1, 0.3]), 13),
        ("u(t - 10)", ([-10, 0, 0, 10], [1, 1, 0.3, 0.3]), 13),
        ("u(20 - t)", STEP, 13),
        ("u(t - (t - y))", STEP, 13),
        ("u > 0.5", STEP, 10),
        ("u(mod(t, 4))", ([0, 1, 1, 4], [1, 1, 0, 0]), 5),
        ("u", ([0, 5, 5, 5 + 1e-3, 5 + 1e-3, 20], [0, 0, 1e3, 1e3, 0, 0]), 1),
    ],
)
def test_steps_at_the_ends_and_at_other_times(rhs, samples, exact):
    assert fd.solve(driven(rhs, samples), 20, rtol=1e-9)["y"][-1] == approx(exact, rel=1e-8)


@pytest.mark.parametrize("samples", [([-2, -1, -1, 0], [3, 3, 1, 1]), ([-2, 0, 0], [2, 2, 7])])
def test_a_history_may_jump(samples):
    echo = fd.Model({"x": "0", "y": "x(t - 2)"}, 1, history={"x": samples, "y": 0})
    assert fd.solve(echo, 3)["y"][-1] == approx(4 + samples[1][-1], rel=1e-12)


@pytest.mark.parametrize("method", ["explicit", "implicit", "abm", "adams4"])
def test_a_fixed_step_is_of_first_order(method):
    run = fd.solve(driven("u(t - 1)", order=0.8), 20, dt=2**-7, method=method)
    assert run["y"][-1] == approx(integral(20, 0.8, 11), abs=2**-7)
    assert list(run["u"]) == list(np.where(run.t < 10, 1, 0.3))


def test_two_close_steps_are_a_pulse():
    dose = driven("u", ([0, 5.1, 5.1, 5.11, 5.11, 10], [0, 0, 100, 100, 0, 0]))
    with pytest.warns(fd.PulseWarning, match=r"t = 5\.105"):
        fd.solve(dose, 10, dt=0.25)


@pytest.mark.parametrize(("options", "error"), [({}, 1e-5), ({"dt": 0.001}, 1e-3)])
def test_an_ensemble(options, error):
    lags = np.linspace(0, 3, 20)
    runs = fd.ensemble(driven("u(t - lag)", lag=0), {"lag": lags}, [20], **options)
    assert runs["y"][:, 0] == approx(integral(20, 1, 10 + lags), abs=error)


def test_files_and_maps_keep_the_step(tmp_path):
    model = driven("k*u - y", ([0, 10, 10, 60], STEP[1]), k=1)
    (tmp_path / "m.toml").write_text(model_text(model))
    fd.sweep(model, {"k": [1, 2]}, start="history", t_end=60, out=tmp_path / "m.h5")
    stored = fd.load_map(tmp_path / "m.h5")
    assert stored["maximum"].ravel() == approx([0.3, 0.6], rel=1e-3)
    exact = 0.3 + (0.7 - math.exp(-10)) * math.exp(-1)
    for each in (
        fd.load_model(tmp_path / "m.toml"),
        stored.model,
        pickle.loads(pickle.dumps(model)),
    ):
        assert fd.solve(each, 11)["y"][-1] == approx(exact)


def test_a_repeated_sample_changes_nothing():
    run = fd.solve(driven("u", ([0, 0, 1, 1, 3, 3], [1, 1, 4, 4, 5, 5])), 3)
    assert run["u"] == approx(PchipInterpolator([0, 1, 3], [1, 4, 5])(run.t))


def test_a_time_beyond_samples_that_jump():
    with pytest.raises(fd.SolveError, match=r"input 'u' is needed.*from -5 to 20"):
        fd.solve(driven("u"), 21)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (([0, 1, 1, 1, 2], [0, 0, 1, 2, 2]), "time 1 more than twice"),
        (([0, 1, 1, 1, 2], [0, 0, 0, 0, 0]), "time 1 more than twice"),
        (([1, 1], [0, 1]), "only the time 1"),
    ],
)
def test_bad_repeats(samples, message):
    with pytest.raises(fd.ModelError, match=message):
        scalar("u", inputs={"u": samples})
