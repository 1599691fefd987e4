"""Exponents, peaks and forcing in sweeps. The Mackey-Glass values come from a plain implicit
trapezoid loop with direct sums."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import fracdde as fd
from tests.kernels.runs import generating
from tests.ordinary import lorenz, mackey_glass, model, seasonal_measles, signed
from tests.sweeping import assert_same, sweep

V = fd.Verdict
CASCADE = {
    10: [1.2114],
    14.5: [1.1747, 1.2758],
    15.8: [0.9963, 1.0022, 1.1574, 1.1601, 1.2868, 1.2919],
}


def assert_same_heights(peaks, right, tolerance):
    gaps = abs(peaks[:, None] - right)
    assert gaps.min(axis=1).max() < tolerance and gaps.min(axis=0).max() < tolerance


@pytest.mark.parametrize(
    ("options", "tolerance"), [({"start": "history", "t_end": 8000, "dt": 0.025}, 5e-4), ({}, 3e-3)]
)
def test_period_doubling_shows_in_the_peaks(options, tolerance):
    result = sweep(mackey_glass(), {"tau": [*CASCADE, 17]}, peaks=32, lyapunov=True, **options)
    for peaks, right in zip(result["peaks"][:, 0], CASCADE.values(), strict=False):
        assert_same_heights(peaks, right, tolerance)
    assert (result["lyapunov"] > 0.002).tolist() == result["chaotic"].tolist() == [0, 0, 0, 1]
    assert (result["verdict"] == V.OSCILLATING).all()
    assert "1 of the oscillating cells are chaotic" in str(result)


def test_exponents_over_order_and_delay():
    result = sweep(mackey_glass(), {"alpha": [0.9, 1], "tau": [2, 17, 30]}, lyapunov=True)
    decay = lambertw(-0.4 * 2 * np.exp(0.2)).real / 2 - 0.1
    right = np.array([[0, 0, 0.0063], [decay, 0.0051, 0.0071]])
    assert (abs(result["lyapunov"] - right) < 3 * result["lyapunov_stderr"] + 5e-4).all()
    assert (result["lyapunov_stderr"] <= np.maximum(0.1 * abs(right), 0.02 * (right == 0))).all()
    assert (result["chaotic"] == (right > 0)).all()


@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.parametrize("generated", [False, True])
def test_the_other_fields_do_not_change(method, generated):
    grid, options = {"alpha": [0.8, 1], "tau": [1, 1.5, 2.5]}, {"t_end": 200, "dt": 0.05}
    with generating(generated):
        plain = sweep(fd.models.seir(), grid, method=method, **options)
        watched = sweep(fd.models.seir(), grid, method=method, lyapunov=True, peaks=3, **options)
    assert_same(watched, plain)
    diverged = plain["verdict"] == V.DIVERGED
    assert diverged.any() and (np.isnan(watched["lyapunov"]) == diverged).all()
    assert not watched["chaotic"].any()


def test_a_cell_does_not_depend_on_its_neighbours():
    delays, options = np.linspace(2, 40, 37), {"lyapunov": True, "peaks": 5}
    together = sweep(mackey_glass(), {"tau": delays}, **options)
    for k in (0, 9, 36):
        alone = sweep(mackey_glass(), {"tau": delays[[k]]}, **options)
        for name in ("lyapunov", "lyapunov_stderr", "peaks"):
            assert alone[name].tobytes() == together[name][k].tobytes()


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_long_decay_at_order_1_beside_lower_orders(method, instruction_set):
    decay, options = signed({"x": "-x"}, [1], "a", a=1), {"t_end": 2000, "dt": 0.05}
    result = sweep(decay, {"a": [0.9, 1, 0.5]}, lyapunov=True, method=method, **options)
    assert result["lyapunov"] == approx([0, -1, 0], abs=1e-3)


def test_chaos_from_the_history_is_never_undecided():
    """By chance, its size falls over three windows running in one run of twenty."""
    result = sweep(lorenz(), {"rho": np.linspace(26, 60, 128)}, start="history", t_end=300)
    assert (result["verdict"] == V.OSCILLATING).all()


def test_a_growing_oscillation_is_not_chaos():
    linear = signed({"x": "-k*x(t - 1)"}, [1], k=1.7)
    result = sweep(linear, {"k": [1.7]}, t_end=300, lyapunov=True)
    assert result["lyapunov"][0] == approx(lambertw(-1.7).real, rel=0.03)
    assert (result["verdict"][0], result["chaotic"][0]) == (V.OSCILLATING, False)
    assert "positive without clear chaos" in str(result)


def test_the_ringing_of_an_implicit_step_is_no_exponent():
    stiff = signed({"x": "-k*x", "y": "-1e4*(y - x)"}, [1, 2], k=1)
    options = {"t_end": 200, "dt": 0.1, "lyapunov": True}
    assert sweep(stiff, {"k": [1]}, **options)["lyapunov"] == approx([-1], rel=0.02)
    fixed = sweep(stiff, {"k": [1]}, method="implicit", **options)
    assert np.isnan(fixed["lyapunov"][0])
    assert "there is no exponent" in str(fixed)


def test_a_state_that_a_zero_parameter_leaves_unread_has_no_say():
    sirs = model({"S": "1 - S + w*R", "R": "0.5*S - w*R"}, [1, 0], w=0)
    result = sweep(sirs, {"w": [0, 0.5]}, lyapunov=True)
    right = np.linalg.eigvals([[-1, 0.5], [0.5, -0.5]]).max()
    assert result["lyapunov"] == approx([-1, right], rel=0.02)


def test_peaks_are_the_last_in_order_and_padded(instruction_set):
    """x = exp(-t / 10) sin t has its maxima where tan t = 10."""
    damped = signed({"x": "v", "v": "-1.01*x - 0.2*v + c"}, [0, 1], c=0)
    times = np.arctan(10) + 2 * np.pi * np.arange(5)
    right, options = (
        np.exp(-times / 10) * np.sin(times),
        {"start": "history", "t_end": 30, "dt": 0.01},
    )
    few, many = (sweep(damped, {"c": [0]}, peaks=n, **options)["peaks"][0, 0] for n in (2, 40))
    assert few == approx(right[-2:], rel=1e-4)
    assert many[:5] == approx(right, rel=1e-4) and np.isnan(many[5:]).all()


def test_the_adaptive_solver_gives_peaks_too():
    varying = model({"x": "2*x*(1 - x(t - 1 - c*x))"}, [0.5], c=0)
    constant = model({"x": "2*x*(1 - x(t - 1))"}, [0.5])
    right = fd.solve(constant, 60, rtol=1e-9)(np.linspace(50, 60, 10_000)).max()
    result = sweep(varying, {"c": [0]}, start="history", t_end=60, peaks=3)
    assert result["peaks"][0, 0] == approx([right] * 3, rel=1e-4)


@pytest.mark.parametrize("t_end", [1000, None])
def test_a_forced_model(t_end):
    """The lasting response of D^a x = -x + cos(w t) has the height 1 / |1 + (i w)^a|."""
    forced, w = signed({"x": "-x + cos(w*t)"}, [0], 0.8, w=1), np.array([0.5, 1, 3, 40])
    result = sweep(forced, {"w": w}, start="history", t_end=t_end)
    assert (result["verdict"] == V.OSCILLATING).all()
    assert result["maximum"][:, 0] == approx(1 / abs(1 + (1j * w) ** 0.8), rel=0.01)
    assert result["period"] == approx(2 * np.pi / w, rel=0.01)
    assert np.isnan(result["equilibrium"]).all() and (result["n_unstable"] == -1).all()
    assert result.is_forced and "no equilibrium and no root count" in str(result)


def test_the_step_resolves_a_pulse():
    """A dose of height 1 and length w every 100 gives the peak (1 - e^-kw) / k (1 - e^-100k)."""
    dosed, w = model({"x": "(mod(t, 100) < w) - 0.02*x"}, [0], w=1), np.array([0.3, 2, 50])
    result = sweep(dosed, {"w": w}, start="history")
    assert result["maximum"][:, 0] == approx(np.expm1(-0.02 * w) / 0.02 / np.expm1(-2), rel=0.01)


def test_seasonal_measles():
    """Below R0 = 1 it dies out. With the seasons it turns annual, biennial, and then chaotic."""

    def rhs(t, y):
        new = 1800 * (1 + 0.15 * np.cos(2 * np.pi * t)) * y[0] * y[2]
        return [0.02 - 0.02 * y[0] - new, new - 35.86 * y[1], 35.84 * y[1] - 100.02 * y[2]]

    late = np.linspace(58, 60, 2000)
    right = solve_ivp(rhs, (0, 60), [0.06, 1e-3, 1e-3], t_eval=late, rtol=1e-7, atol=1e-12).y[2]
    grid = {"b": [50, 1800], "season": [0.02, 0.15, 0.3]}
    result = sweep(seasonal_measles(), grid, start="history", lyapunov=True, peaks=8)
    assert result["verdict"].tolist() == [[V.STABLE] * 3, [V.OSCILLATING] * 3]
    assert result["chaotic"].tolist() == [[0, 0, 0], [0, 0, 1]]
    assert result["lyapunov"][0] == approx([-0.02] * 3, rel=0.05)
    annual, biennial, _ = result["peaks"][1, :, 2]
    assert np.ptp(annual) < 1e-3 * annual[0]
    assert biennial.max() == approx(right.max(), rel=0.01) and biennial.min() < 0.2 * right.max()


@pytest.mark.parametrize(
    ("rhs", "verdict"),
    [
        ("-x + 1e-9*sin(t)", V.OSCILLATING),
        ("x*(1 + 0.5*sin(t) - x/1e12)", V.OSCILLATING),
        ("x*(-0.1 + sin(t))", V.STABLE),
        ("x*(0.1 + sin(t))", V.DIVERGED),
    ],
)
def test_forced_verdicts(rhs, verdict):
    result = sweep(signed({"x": f"k*({rhs})"}, [1], k=1), {"k": [1]}, start="history", t_end=3000)
    assert result["verdict"][0] == verdict


def test_a_forcing_can_take_a_population_below_zero():
    """x = 1 - h (sin t - cos t + exp(-t)) / 2 first reaches zero at h = 1.32."""
    harvested = model({"x": "1 - x - h*sin(t)"}, [1], h=1)
    result = sweep(harvested, {"h": [1.3, 1.35]}, start="history")
    assert result["went_negative"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("rhs", "options", "message"),
    [
        ("sin(t) - k*x", {}, "start='history'"),
        ("sin(t) - k*x", {"mode": "spectral"}, "no roots to count"),
        ("sin(t) - k*x", {"start": "history", "equilibrium": [0]}, "leave out equilibrium"),
        ("(t > 5) - k*x", {"start": "history"}, "give t_end"),
        ("exp(-(t - 50)^2) + sin(t) - k*x", {"start": "history"}, "give t_end"),
        ("-k*sign(x)", {"lyapunov": True}, "steep tanh"),
        ("-k*x", {"lyapunov": True, "memory": "fft"}, "leave out memory"),
        ("-k*x", {"lyapunov": True, "mode": "spectral"}, "lyapunov does not apply"),
        ("-k*x", {"lyapunov": True, "method": "abm"}, "leave out method"),
        ("-k*x", {"lyapunov": "no"}, "True or False"),
        ("-k*x", {"peaks": True}, "such as 32"),
        ("-k*x", {"peaks": 10**6}, "between 0 and 10,000"),
    ],
)
def test_refusals(rhs, options, message):
    with pytest.raises(ValueError, match=message):
        sweep(signed({"x": rhs}, [1], k=1), {"k": [1]}, **options)


def test_peaks_that_cannot_fit_are_refused_at_once():
    grid = {"tau": np.linspace(1, 2, 4000), "n": np.linspace(1, 2, 4000)}
    with pytest.raises(ValueError, match="fewer cells or peaks"):
        sweep(mackey_glass(), grid, peaks=10_000)
