"""A fixed step that is too long for a pulse says so. Times, widths and doses are read off the
equations."""

import math
import re

import numpy as np
import pytest
from pytest import approx
from scipy.special import ive

import fracdde as fd
from fracdde._modeling.model import view_of
from fracdde._solvers import pulses
from fracdde._solvers.forcing import Forcing
from fracdde._solvers.time_scales import RADIANS_PER_STEP
from tests.cli.running import run

BOX = "(t > 5.1)*(t < 5.11)"
GAUSSIAN_WIDTH = 2 * math.log(2) ** 0.5
SPIKE = ([0, 5.09, 5.1, 5.11, 30], [1, 1, 9, 1, 1])


def driven(rhs, samples=None, **params):
    return fd.Model({"x": rhs}, 1, params, {"x": 1}, inputs=samples and {"u": samples})


def reported(solver, *arguments, **options):
    """The pulse's time and width, and the step that is suggested."""
    with pytest.warns(fd.PulseWarning, match="leave out dt") as caught:
        solver(*arguments, **options)
    (warning,) = caught
    assert warning.filename == __file__
    found = re.search(r"at t = (\S+), .* about (\S+) wide.* use dt = (\S+),", str(warning.message))
    return tuple(map(float, found.groups()))


def run_all(model, params, dt=0.25):
    return fd.ensemble(model, params, [30], dt=dt, n_jobs=1, progress=False)


def automatic_steps(model, t_end, **columns):
    view = view_of(model)
    params = view.cells({name: np.array(each) for name, each in columns.items()}).params
    return RADIANS_PER_STEP / view.system.derived(Forcing).scales(params, t_end).frequency


@pytest.mark.parametrize(
    ("rhs", "time", "width"),
    [
        (BOX, 5.105, 0.01),
        (f"1 - {BOX}", 5.105, 0.01),
        ("(t > 5) - (t > 5.01)", 5.005, 0.01),
        ("(t > 5)*x*(t < 5.01)", 5.005, 0.01),
        ("x*(t > 5) - (t > 5.01)*x", 5.005, 0.01),
        ("a*(t > 5) + b*(t > 5.01)", 5.005, 0.01),
        (f"{BOX}*(x < 0.5 + a)", 5.105, 0.01),
        (f"-x/(1 + x*{BOX})", 5.105, 0.01),
        ("(t > 5)*(t < 5.5)", 5.25, 0.5),
        ("(t > 5)*(t < 5.0000001)", 5 + 5e-8, 1e-7),
        ("1000*(t < 0.001)", 0.0005, 0.001),
        ("1000*(t < 0.001) + (mod(t, 7) < 2)", 0.0005, 0.001),
        ("(mod(t, 40) < 0.01)", 0.005, 0.01),
        ("(mod(t, 12) >= 11.98)*(mod(t, 12) < 11.99)", 11.985, 0.01),
        ("(mod(t, 12) < 0.01)", 0.005, 0.01),
        ("(mod(t, 0.25) < 0.1)", 0.05, 0.1),
        ("(mod(t - 0.1, 0.25) < 0.01)", 0.105, 0.01),
        ("(mod(t, 0.1) < 0.001)*(t > 17.05)*(t < 19.05)", 17.1005, 0.001),
        ("(cos(2*t - 2) > 0.9999)", 1, math.acos(0.9999)),
        ("(sin(t) + cos(t) > 1.4142)", math.pi / 4, 2 * math.acos(1.4142 / 2**0.5)),
        ("exp(-((t - 5.1)/0.001)^2)", 5.1, 0.001 * GAUSSIAN_WIDTH),
        ("exp(-((t - 5)/0.001)^2)", 5, 0.001 * GAUSSIAN_WIDTH),
        ("exp(2e4*(cos(t - 1) - 1))", 1, 0.01 * GAUSSIAN_WIDTH),
        ("tanh(1e4*(t - 5.1)) - tanh(1e4*(t - 5.11))", 5.105, 0.01),
        ("max(0, 1 - 100*abs(t - 5.1))", 5.1, 0.01),
        ("u(t)", 5.1, 0.01),
        ("u(mod(t + 3, 7))", 2.1, 0.01),
        ("1000*sin(t) + (t > 5) - (t > 5.01)", 5.005, 0.01),
        (f"1000*cos(t)^2 + {BOX}", 5.105, 0.01),
        (f"1000*(t > 5.1) + {BOX}", 5.105, 0.01),
        (f"-0.001*x*(1 + 100*(t > 3)*(t < 8) + {BOX})", 5.105, 0.01),
    ],
)
def test_a_pulse_is_named(rhs, time, width):
    model = driven(rhs, SPIKE, a=2, b=-2)
    found_time, found_width, _ = reported(fd.solve, model, 30, dt=0.25)
    assert found_time == approx(time, abs=width / 4) and found_width == approx(width, rel=0.15)


@pytest.mark.parametrize(
    "rhs",
    [
        *("(t > 5.1)", "(t > 0.01)", "heaviside(t)", "(t < 29.99)", "(t < 5) + (t > 5)"),
        *("(t > 5) + (t > 5.01)", "a*(t > 5) + a*(t > 5.01)", "a*(t < 0.01) + (t >= 0.01)"),
        *("-x*(1 - 0.7*(t > 0.01))", "(t > 5)*(t < 8)", "(mod(t, 7) < 2)", "mod(t, 3)", "floor(t)"),
        *("sin(t)", "cos(t)^2", "exp(sin(t))", "abs(sin(t))", "exp(-t)", "sqrt(t)", "tanh(1e3*t)"),
        *("exp(-(t - 5)^2)", "t - 0.001*(t > 5.1)", "exp(sin(t))*(t < 4.72)", "(x > sin(t))"),
        "(mod(t + 1.99, 7) < 2)",
        *(f"none*{BOX}", "(t > 31)*(mod(t, 1) < 0.01)", "(t > 31)*(t < 31.01)"),
    ],
)
def test_no_false_alarm(rhs):
    fd.solve(driven(rhs, a=2, none=0), 30, dt=0.25)


@pytest.mark.parametrize("seed", [5, 11, 13])
def test_noisy_samples_need_only_lie_on_the_steps(seed):
    noise = np.random.default_rng(seed).lognormal(size=366)
    noise[0] = 22
    model = driven("u(t) - 0.1*x", (np.arange(366), noise))
    for dt in (1, 0.5, 0.1):
        fd.solve(model, 365, dt=dt)
    reported(fd.solve, model, 365, dt=2)


@pytest.mark.parametrize(
    ("rhs", "dose"), [(f"100*{BOX}", 1), ("100*exp(-1e4*(t - 5.1)^2)", math.pi**0.5)]
)
def test_the_suggested_step_gives_the_dose(rhs, dose):
    *_, dt = reported(fd.solve, driven(rhs), 6, dt=0.25)
    assert fd.solve(driven(rhs), 6, dt=dt)["x"][-1] - 1 == approx(dose, rel=0.01)


@pytest.mark.parametrize(
    ("rhs", "dose"), [(f"100*{BOX}", 1), ("100*(mod(t, 12) < 0.01)", 3), ("u(t) - 1", 0.08)]
)
def test_the_estimated_error_is_the_wrong_dose(rhs, dose):
    with pytest.warns(fd.PulseWarning):
        solution = fd.solve(driven(rhs, SPIKE), 30, dt=0.25)
    assert solution.estimate_error()[0] == approx(abs(solution["x"][-1] - 1 - dose), rel=1e-3)


def test_the_narrowest_of_many_members_is_found():
    model, random = driven("dose*(t > on)*(t < off)", dose=1, on=1, off=2), np.random.default_rng(0)
    on = random.uniform(1, 20, 10_000)
    params = {"on": on, "off": on + random.uniform(1, 5, len(on))}
    run_all(model, params)
    params["off"][1234] = on[1234] + 0.01
    assert reported(run_all, model, params)[:2] == approx((on[1234] + 0.005, 0.01), abs=1e-3)


def test_only_members_that_get_a_dose_count():
    model, doses = driven(f"dose*{BOX}", dose=1), np.zeros(100)
    run_all(model, {"dose": doses})
    run_all(model, {"dose": [1]}, dt=None)
    doses[37] = 1
    assert reported(run_all, model, {"dose": doses})[1] == approx(0.01)


def test_runs_with_the_same_timing_share_one_search(monkeypatch):
    model = driven("dose*(mod(t, 7) < w) - k*x*(1 + sin(t))", dose=1, w=2, k=1)
    fd.solve(model, 30, dt=0.25)
    monkeypatch.delattr(pulses._Signal, "_search")
    fd.solve(model.with_params(dose=2, k=0.5), 30, dt=0.25)
    for unpulsed in ("-x", "sin(t) - x"):
        fd.solve(driven(unpulsed), 30, dt=0.25)


@pytest.mark.parametrize(
    ("rhs", "t_end"),
    [
        ("(t > 5)*x*(t < 5 + w)", 30),
        ("(t > 5) - (t > 5 + w)", 30),
        ("(mod(t - 1, 30) < w)", None),
        ("(mod(t, 30) > 5)*(mod(t, 30) < 5 + w)", None),
    ],
)
def test_the_automatic_step_resolves_each_cells_pulse(rhs, t_end):
    widths = np.array([0.001, 0.01, 0.001])
    assert automatic_steps(driven(rhs, w=1), t_end, w=widths) == approx(widths / 200, rel=0.1)


def test_smooth_peaks_do_not_take_the_steps_of_a_jump():
    noisy = driven("u(t)", (np.arange(101), np.random.default_rng(0).normal(size=101)))
    for model in (noisy, driven("exp(-(t - 50)^2)")):
        assert automatic_steps(model, 100) > 0.02


def test_an_exponent_counts_a_narrow_pulse():
    """Each period of 1 takes 0.1 + 200 * 0.005 from the logarithm."""
    model = driven("-x*(0.1 + 200*(mod(t, 1) > 0.5)*(mod(t, 1) < 0.505))")
    assert fd.lyapunov(model, 40).value == approx(-1.1, rel=0.03)


@pytest.mark.filterwarnings("always::fracdde.PulseWarning")
def test_the_command_shows_the_warning(tmp_path):
    path = tmp_path / "dosed.toml"
    path.write_text(f'order = 1\n[equations]\nx = "{BOX}"\n[history]\nx = 0\n')
    result = run(f"solve {path} --t-end 6 --dt 0.25")
    assert result.exit_code == 0 and "warning: dt = 0.25 is too long for the pulse" in result.stderr


@pytest.mark.parametrize(
    ("text", "per_period"),
    [
        ("exp(100*(cos(2*pi*(t - 0.1)) - 1))", ive(0, 100)),
        ("exp(1e4*(cos(2*pi*(t - 0.1)) - 1))", ive(0, 1e4)),
        ("sin(pi*t)^1000", math.comb(1000, 500) / 2**1000),
        ("exp(-500*sin(pi*t)^2)", ive(0, 250)),
    ],
)
def test_the_adaptive_solver_meets_every_smooth_pulse(text, per_period):
    dosed = fd.Model({"c": text}, 1, history={"c": 0})
    assert fd.solve(dosed, 100)["c"][-1] == pytest.approx(100 * per_period, rel=1e-4)
