"""The default tolerance asks no more of a state than rounding leaves of what it reads."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import fracdde as fd
from tests.ordinary import model, signed

# Each loses its digits near zero, and its partner does not.
ACTIVATIONS = {
    "1 - 1/(1 + {p}^4)": lambda p: p**4 / (1 + p**4),
    "1 - exp(-{p}^2)": lambda p: -np.expm1(-(p**2)),
    "1 - exp(-{p})": lambda p: -np.expm1(-p),
    "1 - cos({p})": lambda p: 2 * np.sin(p / 2) ** 2,
    "sqrt(1 + {p}^2) - 1": lambda p: p**2 / (1 + np.sqrt(1 + p**2)),
    "log(cosh({p}))": lambda p: np.log1p(2 * np.sinh(p / 2) ** 2),
}
HILL, EXACT_HILL = "1 - 1/(1 + {p}^4)", "{p}^4/(1 + {p}^4)"


def cascade(activations, order=1, source="1", read="", gain=1):
    equations = {"m0": f"{source} - m0", "p0": f"{gain}*m0 - p0"}
    for k, text in enumerate(activations, 1):
        activation = text.format(p=f"p{k - 1}{read}")
        equations |= {f"m{k}": f"{activation} - m{k}", f"p{k}": f"{gain}*m{k} - p{k}"}
    return signed(equations, [0] * len(equations), order)


def by_scipy(activation, links, t_end, gain=1):
    def rhs(t, y):
        m, p = y.reshape(-1, 2).T
        return np.column_stack([np.append(1, activation(p[:-1])) - m, gain * m - p]).ravel()

    start = np.zeros(2 * links + 2)
    return solve_ivp(
        rhs, (0, t_end), start, "DOP853", rtol=1e-12, atol=1e-20, dense_output=True
    ).sol


def test_rounding_noise_does_not_set_the_step():
    run = fd.solve(model(cascade([HILL] * 2).to_dict()["equations"], [0] * 6), 1)
    assert run.n_steps < 121  # as with p^4/(1 + p^4)
    assert run.y[:, -1] == approx(by_scipy(ACTIVATIONS[HILL], 2, 1)(1), rel=1e-6, abs=1e-15)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("text", ACTIVATIONS)
def test_a_long_cascade_in_any_order_of_its_equations(text, rtol):
    forward = cascade([text] * 5, gain=3)
    backward = forward.replace(equations=dict(reversed(forward.to_dict()["equations"].items())))
    exact = by_scipy(ACTIVATIONS[text], 5, 12, gain=3)(12)
    for each in (forward, backward):
        run = fd.solve(each, 12, rtol=rtol)
        assert run.n_steps < 400
        assert [run[name][-1] for name in forward.states] == approx(exact, rel=20 * rtol)


@pytest.mark.parametrize("read", ["(t - 0.25)", "(t - 0.001)"])
def test_delays_pass_the_noise_on(read):
    """They only shift each stage. The exact links have no rounding of their own to allow for."""
    run = fd.solve(cascade([HILL, EXACT_HILL, HILL, EXACT_HILL], read=read, gain=3), 8)
    exact, delay = by_scipy(ACTIVATIONS[HILL], 4, 8, gain=3), float(read[5:-1])
    assert run.n_steps < 400
    assert run.y[:, -1] == approx([exact(8 - k // 2 * delay)[k] for k in range(10)], rel=2e-5)


@pytest.mark.parametrize("order", [0.8, 0.5, 0.3])
@pytest.mark.parametrize(("start", "delay"), [(0, 0), (0, 0.25), (1, 0)])
def test_orders_below_one(order, start, delay):
    """Each state is a power of the time since its start, since each activation is x^2 to 1e-6."""
    equations = {"x0": f"(t > {start})" if start else "1"} | {
        f"x{k}": f"1e8*(1 - exp(-1e-8*x{k - 1}(t - {delay})^2))" if k % 2 else f"x{k - 1}"
        for k in range(1, 5)
    }
    run = fd.solve(signed(equations, [0] * 5, order), start + 2)
    factor, power, exact = 1.0, 0.0, []
    for k in range(5):
        factor, power = (factor**2, 2 * power) if k % 2 else (factor, power)
        factor, power = (
            factor * math.gamma(power + 1) / math.gamma(power + order + 1),
            power + order,
        )
        exact.append(factor * (2 - (k + 1) // 2 * delay) ** power)
    assert run.n_steps < 600
    assert run.y[:, -1] == approx(exact, rel=2e-5)


@pytest.mark.parametrize(
    ("equations", "start", "exact"),
    [
        ({"u": "0", "m": "1 - cos(u) - m", "p": "m - 0.5*p"}, [0, 1, 1], 3 * math.exp(-100)),
        (
            {"x": "1 - x", "y": "1 - y", "d": "x - y - d", "p": "d - p"},
            [0, 0, 0, 1],
            math.exp(-200),
        ),
        ({"x": "1 - exp(x)", "p": "-(1 + x)*p"}, [1e-12, 1], math.exp(-200)),
    ],
)
def test_a_small_state_that_noise_does_not_reach_keeps_its_digits(equations, start, exact):
    assert fd.solve(signed(equations, start), 200)["p"][-1] == approx(exact, rel=2e-5, abs=0)


@pytest.mark.parametrize("turn", [40, 50, 200])
@pytest.mark.parametrize("rate", [1.2, 2])
@pytest.mark.parametrize("source", ["1 - S", "1 - exp(S - 1)"])
def test_a_difference_that_is_exact_puts_no_floor_under_a_trough(source, rate, turn):
    """E is exp(-rate t), so that I falls like exp(-t), and comes back as fast."""
    equations = {"S": "1 - S", "E": f"{source} - {rate}*E", "I": f"E - I + 2*I*(t > {turn})"}
    end = fd.solve(signed(equations, [1, 1, 0]), 2 * turn)["I"][-1]
    assert end == approx((1 - math.exp((1 - rate) * turn) * 2 / (1 + rate)) / (rate - 1), rel=2e-5)


def test_a_stiff_loop_does_not_amplify_the_bound():
    tracker = signed({"x": "v", "v": "1e12*(sin(t) - x) - 2e6*v"}, [0, 0])
    exact = (np.exp(10j) / (1 + 1e-6j) ** 2).real
    assert fd.solve(tracker, 10, rtol=1e-12)["v"][-1] == approx(exact, abs=1e-8)


@pytest.mark.parametrize("order", [1, 0.7])
@pytest.mark.parametrize("text", ["1/(1 - t) + (t > 1 - 1e-12)", "(t > 1)/(t - 1 - 1e-11)"])
def test_rounding_does_not_excuse_a_pole_just_after_a_breakpoint(text, order):
    with pytest.raises(fd.SolveError) as caught:
        fd.solve(signed({"x": text}, [1], order), 2)
    assert caught.value.t == approx(1)
