import math
import pickle
import signal
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fracdde as fd
from fracdde._solvers import exponentials
from fracdde._solvers.fixed import convolution, weights
from tests.reference import DATA, case_id, case_model, error, model, relaxation, scalar

METHODS = ["explicit", "implicit", "abm"]
CASES = [case for case in DATA["trajectories"] if case["model"] != "state_dependent"]
STIFF = model("linear", a=-50, b=-10, alpha=0.5)


@pytest.mark.parametrize("method", [*METHODS, "adams4"])
@pytest.mark.parametrize("case", CASES, ids=case_id)
def test_reference_trajectories(case, method):
    runs = {
        memory: fd.solve(case_model(case), case["t"][-1], dt=0.001, method=method, memory=memory)
        for memory in ("direct", "fft", "soe")
    }
    for run in runs.values():
        assert error(run(case["t"]), case["y"]) < (2e-3 if case["model"] == "jump" else 2e-4)
    assert error(runs["fft"].y, runs["direct"].y) < 1e-12
    assert error(runs["soe"].y, runs["direct"].y) < 1e-9


PAGE, LEVEL = convolution.PAGE, convolution.PAGE * convolution.RADIX


@pytest.mark.parametrize(
    "steps", [1, 9, PAGE - 1, PAGE, PAGE + 1, 3 * PAGE + 5, LEVEL + 1, 2 * LEVEL + PAGE + 3]
)
def test_fft_equals_direct(steps):
    forced = scalar("sin(t) - y(t - 0.5)", 0.7)
    direct, fft = (fd.solve(forced, steps / 256, dt=1 / 256, memory=m).y for m in ("direct", "fft"))
    assert error(fft, direct) < 1e-12


@pytest.mark.parametrize("method", [*METHODS, "adams4"])
@pytest.mark.parametrize("order", [0.05, 0.2, 0.5, 0.9, 0.999999, 1])
def test_soe_equals_direct(order, method):
    forced = scalar("sin(t) - 0.4*y(t - 0.5)", order)
    direct, soe = (
        fd.solve(forced, 200, dt=0.01, method=method, memory=m).y for m in ("direct", "soe")
    )
    assert error(soe, direct) < 1e-9


@pytest.mark.parametrize("tolerance", [1e-4, 1e-11])
def test_exponentials_meet_their_tolerance(tolerance):
    orders, lags = np.array([0.01, 0.3, 0.9, 1 - 1e-9, 1]), np.geomspace(8, 1e7, 300).round()
    decay, weight, _ = exponentials.lagged_modes(orders, 8, 10**7, tolerance, rule="rectangle")
    found = (weight[:, None] * decay[:, None] ** (lags[:, None] - 8)).sum(axis=2)
    exact = [-(lags**a) * np.expm1(a * np.log1p(-1 / lags)) / math.gamma(a + 1) for a in orders]
    # The rounding of each decay factor adds up over the lag.
    assert (abs(found / exact - 1) < 2 * tolerance + 1e-16 * lags).all()


def test_weights_integrate_a_constant_exactly_at_large_lags():
    orders, n = np.array([0.05, 0.5, 0.999999]), 10**6
    lagged, start = weights.trapezoid(orders, n)
    exact = [n**a / math.gamma(a + 1) for a in orders]
    np.testing.assert_allclose(lagged[:, :n].sum(axis=1) + start[:, -1], exact, rtol=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_short_memory(method):
    logistic = scalar("y*(1 - y(t - 0.5))", 0.9, 0.5)
    whole = fd.solve(logistic, 20, dt=0.01, method=method, memory="short", window=20)
    assert (whole.y == fd.solve(logistic, 20, dt=0.01, method=method, memory="direct").y).all()
    for window in (0.001, 0.05, 1, 10):
        end = fd.solve(logistic, 3000, dt=0.02, method=method, memory="short", window=window).y[
            0, -1
        ]
        assert end == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("order", [0.4, 0.7, 1.0])
@pytest.mark.parametrize("smooth", [False, True])
def test_order_of_convergence(method, order, smooth):
    if smooth:  # y = t^(2 + order), so f is a parabola
        problem = scalar(f"{math.gamma(3 + order) / 2}*t^2 + t^{2 + order} - y", order, 0)
        exact, theory = 1.0, min(2, 1 + order) if method == "abm" else 2
    else:
        problem, exact, theory = scalar("-y", order), relaxation(order, [1])[0], min(2, 1 + order)
    errors = [
        abs(fd.solve(problem, 1, dt=dt, method=method).y[0, -1] - exact) for dt in (2**-11, 2**-12)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(theory, abs=0.2)


@pytest.mark.parametrize("order", [0.6, 1])
def test_adams4_is_of_fourth_order(order):
    """The solution is t^6, and the delay is no multiple of the step."""
    text = f"720/gamma(7 - {order})*t^(6 - {order}) - y(t - 0.73) + max(t - 0.73, 0)^6"
    runs = [fd.solve(scalar(text, order, 0), 2, dt=dt, method="adams4") for dt in (0.04, 0.01)]
    assert np.log2(abs(runs[0].y[0, -1] - 64) / abs(runs[1].y[0, -1] - 64)) / 2 > 3.8


@pytest.mark.parametrize("delay", [0.003, 0.031, 1.013])
def test_adams4_keeps_its_order_at_the_start_and_between_steps(delay):
    """The solution and its history are sin(t)."""
    text = "sin(t - d) - y(t - d) + cos(t) + sin(t) - y"
    problem, t = scalar(text, 1, "sin(t)", params={"d": delay}), np.linspace(0.3, 4, 101)
    errors = []
    for dt in (0.04, 0.02):
        options = {"dt": dt, "method": "adams4"}
        run = fd.solve(problem, 4, t_eval=t, **options)["y"]
        members = fd.ensemble(problem, {"d": [delay]}, t, progress=False, **options)["y"][0]
        np.testing.assert_allclose(
            [fd.solve(problem, 4, **options)(t)[0], members], [run] * 2, 1e-12
        )
        errors.append(abs(run - np.sin(t)).max())
    assert errors[1] < 1e-7 and np.log2(errors[0] / errors[1]) > 3.5


def test_adams4_refuses_a_short_memory():
    with pytest.raises(ValueError, match="remove one"):
        fd.solve(STIFF, 1, dt=1e-4, method="adams4", memory="short", window=0.1)


def test_abm_has_its_published_error():
    run = fd.solve(scalar("-10*y", 0.8), 5, dt=2**-7, method="abm")
    assert np.linalg.norm(run.y[0] - relaxation(0.8, run.t, 10)) == pytest.approx(
        0.0062026198, abs=1e-10
    )


def test_implicit_solves_a_stiff_model():
    # Up to t = 1 the delayed term is constant: y = -0.2 + 1.2 E(-50 sqrt(t)).
    run = fd.solve(STIFF, 20, dt=0.02, method="implicit")
    assert run(0.9)[0] == pytest.approx(-0.2 + 1.2 * relaxation(0.5, [0.9], 50)[0], abs=2e-3)
    assert run(20)[0] == pytest.approx(fd.solve(STIFF, 20)(20)[0], rel=2e-3)


@pytest.mark.parametrize("method", ["explicit", "abm", "adams4"])
@pytest.mark.parametrize("t_end", [0.04, 1, 50])
def test_an_unstable_step_is_named(method, t_end):
    with pytest.raises(fd.SolveError, match="dt = 0.02 is too large.*method='implicit'"):
        fd.solve(STIFF, t_end, dt=0.02, method=method)


@pytest.mark.parametrize("method", ["explicit", "abm", "adams4"])
@pytest.mark.parametrize("order", [0.1, 0.5, 1])
def test_a_run_near_the_stability_limit_is_right_or_refused(method, order):
    outcomes = set()
    for load in np.linspace(0.3, 1.5, 25):
        rate = load * math.gamma(order + 2) / 0.01**order
        try:
            end = fd.solve(scalar(f"-{rate}*y", order), 20, dt=0.01, method=method).y[0, -1]
        except fd.SolveError as failure:
            assert "too large" in str(failure)
            outcomes.add("refused")
        else:
            assert end == pytest.approx(relaxation(order, [20], rate)[0], abs=2e-3)
            outcomes.add("solved")
    assert outcomes == {"refused", "solved"}


def test_stiffness_that_sets_in_late_is_named():
    with pytest.raises(fd.SolveError, match="too large") as caught:
        fd.solve(scalar("-t*(y - sin(t))"), 400, dt=0.01)
    assert 140 < caught.value.t < 200


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_five_compartments_keep_their_total(method):
    equations = dict(
        S="-S*(0.3*E + 0.4*I) + 0.23*R",
        E="S*(0.3*E + 0.4*I) - 0.55*E",
        I="0.3*E - 0.57*I",
        R="0.25*E + 0.45*I - 0.23*R",
        D="0.12*I",
    )
    seird = fd.Model(equations, 0.8, history=dict(S=100, E=10, I=3, R=0, D=0))
    run = fd.solve(seird, 20, dt=2**-6, method=method)
    np.testing.assert_allclose(run.y[:, -1], [1.0511, 25.307, 13.447, 50.743, 22.452], rtol=1e-4)
    np.testing.assert_allclose(run.y.sum(axis=0), 113, rtol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rhs", ["y^2", "y^3"])
def test_a_blow_up_reports_its_time_and_keeps_the_rest(method, rhs):
    with pytest.raises(fd.SolveError, match="grows without bound|blows up") as caught:
        fd.solve(scalar(rhs), 2, dt=1e-3, method=method)
    failure = pickle.loads(pickle.dumps(caught.value))
    assert failure.t == pytest.approx(1 if rhs == "y^2" else 0.5, abs=0.01)
    assert np.isfinite(failure.solution.y).all()
    assert failure.solution(0.25)[0] == pytest.approx(4 / 3 if rhs == "y^2" else 2**0.5, rel=1e-4)


def test_an_undefined_value_is_not_called_growth():
    with pytest.raises(fd.SolveError, match="no finite value"):
        fd.solve(scalar("sqrt(1 - t)"), 2, dt=0.01)


@pytest.mark.parametrize("options", [{"dt": 0.01}, {"dt": 0.01, "t_eval": [3]}, {}])
def test_negative_values_warn_and_stay(options):
    with pytest.warns(fd.NegativeStateWarning, match="'y' goes negative at t = 1"):
        run = fd.solve(scalar("-y(t - 1)", nonnegative=True), 3, **options)
    assert run.y[0, -1] == pytest.approx(-1 / 6, abs=1e-4)


def test_output_times_and_an_end_between_steps():
    wave = scalar("cos(t)", history=0)
    run = fd.solve(wave, 1.0037, dt=0.01)
    assert (run.t[-2], run.t[-1], run.n_steps, run.n_evaluations) == (1, 1.0037, 101, 203)
    np.testing.assert_allclose(run["y"], np.sin(run.t), atol=2e-5)
    assert run([[0.123], [1.002]]).shape == (1, 2, 1)
    assert "101 steps" in repr(run)
    times = np.linspace(0, 3000.004, 777)
    sampled = fd.solve(wave, times[-1], dt=0.01, t_eval=times)
    np.testing.assert_allclose(sampled.y[0], np.sin(times), atol=3e-5)
    assert sampled(times[5]) == sampled.y[0, 5]
    with pytest.raises(ValueError, match="not among the times"):
        sampled(1.0)
    with pytest.raises(ValueError, match="outside the run"):
        run(1.01)
    with pytest.raises(KeyError, match="Did you mean 'y'"):
        run["Y"]


@pytest.mark.parametrize("options", [{}, {"memory": "short", "window": 1}])
def test_output_times_bound_the_arrays(options):
    tracemalloc.start()
    fd.solve(model("linear"), 2e4, dt=0.01, t_eval=[2e4], **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6 * 8 / 4  # a quarter of what the steps would take


def test_no_memory_survives_a_run():
    seir = model("seir", alpha=0.8, tau=1.3)

    def run(options):
        return fd.solve(seir, 100, **options).y.tobytes()

    choices = [{"dt": 0.01, "memory": memory} for memory in ("soe", "direct", "fft")] + [{}]
    alone = [run(options) for options in choices]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, [each for each in choices for _ in range(2)]))[::2] == alone


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 0}, "positive"),
        ({"dt": np.nan}, "finite"),
        ({"dt": "0.1"}, "real number"),
        ({"dt": 1e-300}, "over the limit"),
        ({"dt": 1e-10}, "GB.*the output.*t_eval"),
        ({"dt": 1e-10, "t_eval": [1], "memory": "direct"}, "GB.*'direct'.*memory='soe'"),
        ({"dt": 0.1, "window": 1}, "only to memory='short'"),
        ({"dt": 0.1, "memory": "short"}, "needs a window"),
        ({"dt": 0.1, "method": "rk4"}, "choose from"),
        ({"dt": 0.1, "rtol": 1e-3}, "only to the adaptive"),
        ({"method": "abm"}, "give dt"),
        ({"t_eval": [0, 2]}, "within"),
        ({"t_eval": [1, 0]}, "ascending"),
        ({"t_eval": []}, "empty"),
        ({"atol": [1, 2]}, "one per state"),
        ({"atol": -1}, "not negative"),
        ({"max_step": 1e-12}, "raise it"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fd.solve(model("seir"), 1, **options)


def test_varying_delays_point_to_the_adaptive_solver():
    with pytest.raises(fd.ModelError, match="without dt"):
        fd.solve(scalar("-y(t - 2 - y^2)"), 1, dt=0.1)


@pytest.mark.parametrize(
    "options", [{"dt": 0.001}, {"dt": 1, "memory": "direct"}, {"max_step": 0.01}]
)
def test_a_signal_stops_a_long_run(options):
    """Each would take many minutes."""

    def interrupt(*_):
        raise TimeoutError

    before = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 1.5)
    try:
        with pytest.raises(TimeoutError):
            fd.solve(model("linear", b=-0.1), 5e6, t_eval=[1], **options)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.parametrize(("other", "memory"), [(1, "soe"), (1, "direct"), (0.7, "soe")])
def test_at_order_one_a_state_comes_back_from_a_deep_trough(method, other, memory):
    """x = exp(t^2/100 - 2t) falls to 4e-44."""
    built = fd.Model({"x": "(t/50 - 2)*x", "z": "-z"}, dict(x=1, z=other), {}, dict(x=1, z=1))
    run = fd.solve(built, 200, dt=0.005, method=method, memory=memory)
    np.testing.assert_allclose(run["x"], np.exp(run.t**2 / 100 - 2 * run.t), rtol=5e-3)
