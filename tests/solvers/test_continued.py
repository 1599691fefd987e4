"""Going on from the end of a run."""

import math
import pickle
import warnings

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import fracdde as fd
from tests.reference import relaxation, scalar

LAGGED = scalar("-y(t - 1)")


def by_steps(t):
    """The solution of LAGGED."""
    return sum((k - 1 - t) ** k / math.factorial(k) for k in range(int(t) + 2))


def in_stages(model, lengths, **options):
    for length in lengths[:-1]:
        model = fd.solve(model, length, **options).continued()
    return fd.solve(model, lengths[-1], **options)


@pytest.mark.parametrize(("options", "error"), [({"rtol": 1e-10}, 1e-8), ({"dt": 0.01}, 1e-4)])
@pytest.mark.parametrize("lengths", [[2.5, 2.5], [0.3, 4.7], [0.2, 0.3, 0.1, 2.4, 2]])
def test_at_order_one_it_is_one_longer_run(lengths, options, error):
    with warnings.catch_warnings(action="error"):
        assert in_stages(LAGGED, lengths, **options)["y"][-1] == approx(by_steps(5), abs=error)


def test_a_short_run_keeps_the_jump_at_its_start():
    kicked = scalar("-y(t - 1)", 1, 0).replace(initial={"y": 1})
    assert in_stages(kicked, [0.4, 3.6], rtol=1e-9)["y"][-1] == approx(by_steps(3), abs=1e-7)


def test_changed_parameters_leave_the_past_alone():
    model = fd.Model({"x": "0", "y": "x(t - tau)"}, 1, {"tau": 1, "a": 2}, {"x": "a*t", "y": 0})
    later = fd.solve(model, 1).continued().with_params(tau=4, a=100)
    assert fd.solve(later, 3)["y"][-1] == approx(-1 - 9, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("cos(t) + t² − 1/t^0", lambda t: math.cos(t) + t**2 - 1),
        ("(t + 1)^2*sin(t + 2) + (t > 4)", lambda t: (t + 1) ** 2 * math.sin(t + 2) + (t > 4)),
        ("u + u(t + 1) + u(min(t, 3)) + u(2*t)", lambda t: 4 * t + 1 + min(t, 3)),
        ("x(t/2) + x(-1 + t) + x(t) + x(t - t/3)", lambda t: t / 2 + t - 1 + t + 2 * t / 3),
        ("x(t - (t - 0)) + d(t - 1) + d(t/2)", lambda t: (t - 1) ** 2 + t**2 / 4),
    ],
)
def test_whatever_depends_on_t_goes_on(text, rate):
    named = {"inputs": {"u": ([0, 20], [0, 20])}, "definitions": {"d": "t*x"}}
    model = fd.Model({"x": 1, "y": text}, 1, history={"x": "t", "y": 0}, **named)
    run = in_stages(model, [1.5, 2, 2.5], rtol=1e-9)
    assert run["y"][-1] == approx(quad(rate, 0, 6, points=[3, 4])[0], rel=1e-7)
    assert run["d"][-1] == approx(36)


def test_many_stages():
    assert in_stages(scalar("cos(t)", 1, 0), [0.1] * 60)["y"][-1] == approx(math.sin(6), rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "past", "dose"),
    [
        ("2*(20 < t < 20.5) - 5*x", 0, 0.2),
        ("400*((41.27 < t < 41.32) - (41.32 < t < 41.37))", 0, 1),
        ("exp(-(10*(t - 30))^2) - 20*x", 0, math.sqrt(math.pi) / 200),
        ("0", "10*(-3.2 < t < -3.1)", 1),
    ],
)
@pytest.mark.parametrize("lengths", [[50, 60], [25, 20, 5, 60]])
def test_a_delay_steps_over_no_pulse_of_the_earlier_runs(rate, past, dose, lengths):
    model = fd.Model({"x": rate, "z": "x(t - 60)"}, 1, history={"x": past, "z": 0})
    assert in_stages(model, lengths)["z"][-1] == approx(dose, rel=1e-5)


def test_nor_over_one_of_a_run_with_a_fixed_step():
    model = fd.Model(
        {"x": "2*(20 < t < 20.5) - 5*x", "z": "x(t - 60)"}, 1, history={"x": 0, "z": 0}
    )
    later = fd.solve(model, 50, dt=0.001).continued()
    assert fd.solve(later, 50)["z"][-1] == approx(0.2, rel=0.01)


def test_stages_do_not_pile_up():
    model, steps = scalar("2*y(t - 1.3)/(1 + y(t - 1.3)^9) - y", 1, 0.5), []
    for _ in range(110):
        steps.append((run := fd.solve(model, 1)).n_steps)
        model = run.continued()
    assert max(steps[75:]) < 2 * max(steps[:25])
    assert fd.solve(pickle.loads(pickle.dumps(model)), 1).y[0, 0] == run.y[0, -1]


def test_a_right_hand_side_that_is_a_function():
    def rhs(t, y, past, params):
        return [1, t * past[0][0]]

    model = fd.Model(rhs, 1, history={"x": 0, "y": 0}, delays=["t/2"])
    assert in_stages(model, [1, 1, 1])["y"][-1] == approx(27 / 6, rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"dt": 0.001}])
def test_a_run_with_t_eval_goes_on_from_its_last_time(options):
    later = fd.solve(LAGGED, 3, t_eval=[1, 2], **options).continued()
    assert fd.solve(later, 3)["y"][-1] == approx(by_steps(5), abs=1e-5)


def test_a_failed_run_goes_on_from_what_it_holds():
    with pytest.raises(fd.SolveError) as caught:
        fd.solve(scalar("-u*y(t - 1)", inputs={"u": ([0, 2.5], [1, 1])}), 9, t_eval=[2, 8])
    later = caught.value.solution.continued().replace(inputs={"u": ([0, 3], [1, 1])})
    assert fd.solve(later, 3)["y"][-1] == approx(by_steps(5), abs=1e-5)


def test_below_order_one_the_memory_starts_anew():
    with pytest.warns(fd.MemoryRestartWarning, match="not the same as one longer run"):
        run = in_stages(scalar("-y", 0.6), [2, 3])
    assert run["y"][-1] == approx(relaxation(0.6, np.array([2.0, 3.0])).prod(), rel=1e-5)


def test_another_state_an_ensemble_and_a_pickle():
    later = pickle.loads(pickle.dumps(fd.solve(LAGGED, 2).continued()))
    counted = later.replace(equations={"z": "k*y(t - 1)"}, history={"z": 0}, params={"k": 1})
    runs = fd.ensemble(counted, {"k": [1, 2]}, [3], dt=0.01)
    assert runs["z"][:, 0] == approx(np.array([1, 2]) * (by_steps(2) - by_steps(5)), rel=1e-3)


def test_a_delay_beyond_the_first_history():
    model = fd.Model({"y": "-y(t - tau)"}, 1, {"tau": 1}, {"y": ([-1, 0], [1, 1])})
    with pytest.raises(fd.SolveError, match=r"beyond the earlier run.*needed at t = -3"):
        fd.solve(fd.solve(model, 2).continued().with_params(tau=5), 1)


@pytest.mark.parametrize("options", [{}, {"dt": 0.1}])
def test_a_solution_as_history_is_a_function_like_any_other(options):
    run = fd.solve(LAGGED, 2)
    assert fd.solve(scalar("0").replace(history=run), 1, **options)["y"][-1] == approx(1)
    with pytest.raises(ValueError, match=r"solution\.continued\(\)"):
        fd.solve(LAGGED.replace(history=run), 1, **options)


def test_a_model_without_delays_keeps_no_steps():
    later = fd.solve(scalar("-y"), 1, dt=1e-5, t_eval=[1]).continued()
    assert len(pickle.dumps(later)) < 5000 and fd.solve(later, 1)["y"][-1] == approx(math.exp(-2))
