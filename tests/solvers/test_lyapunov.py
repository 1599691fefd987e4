"""Mackey-Glass values come from a plain implicit trapezoid loop with direct sums, and have standard
errors of 0.0001 to 0.0003. Those of the named flows are from J. C. Sprott's tables."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import fracdde as fd
from fracdde import _kernels
from fracdde._common import limits
from fracdde._modeling.model import view_of
from fracdde._solvers.fixed.memory import MemoryChoice
from fracdde._solvers.fixed.stepping import FixedRun, RunOptions
from tests.kernels.runs import generating
from tests.ordinary import lorenz, mackey_glass, model, signed


@pytest.mark.parametrize(
    ("alpha", "tau", "right"), [(1, 17, 0.0051), (1, 30, 0.0071), (0.9, 30, 0.0063), (0.9, 17, 0)]
)
def test_mackey_glass(alpha, tau, right):
    found = fd.lyapunov(mackey_glass(alpha=alpha, tau=tau))
    assert found.value == approx(right, abs=0.0008)
    assert (found.chaotic, found.converged) == (right > 0, True)
    assert found.stderr < 0.01 * (right or 0.005)


CHUA = {"x": "9*(y - 2*x/7 + 3*(abs(x + 1) - abs(x - 1))/14)", "y": "x - y + z", "z": "-100*y/7"}


@pytest.mark.parametrize(
    ("flow", "right"),
    [
        (lorenz(), 0.9056),
        (signed({"x": "v", "v": "-0.05*v - x^3 + 7.5*sin(t)"}, [2.5, 0]), 0.1034),
        (signed(CHUA, [0, 0, 0.6]), 0.3271),
    ],
    ids=["Lorenz", "Ueda, forced", "Chua, with kinks"],
)
def test_published_flows(flow, right):
    found = fd.lyapunov(flow)
    assert found.value == approx(right, rel=0.03)
    assert found.chaotic


@pytest.mark.parametrize("method", [None, "explicit", "implicit", "adams4"])
def test_each_method_gives_the_leading_root(method):
    found = fd.lyapunov(signed({"x": "-x(t - 1)"}, [1]), method=method)
    assert found.value == approx(lambertw(-1).real, rel=0.02)
    assert found.method == (method or "adams4")


def test_a_disturbance_keeps_its_memory():
    """At the unstable equilibrium of D^a x = 2 x, a disturbance grows at the rate 2^(1/a)."""
    found = fd.lyapunov(signed({"x": "2*x"}, [0], 0.6), 1000, dt=0.005)
    assert found.value == approx(2 ** (1 / 0.6), rel=1e-4)
    assert not found.chaotic
    assert "has not followed" in str(found)


@pytest.mark.parametrize("generated", [False, True])
def test_unequal_orders_and_two_delays(generated, instruction_set):
    """s^0.5 s^0.9 = 2 exp(-0.3 s) 3 exp(-0.45 s), so s = (1.4 / 0.75) W(6^(1/1.4) 0.75 / 1.4)."""
    pair = signed({"x": "2*y(t - 0.3)", "y": "3*x(t - 0.45)"}, [0, 0], {"x": 0.5, "y": 0.9})
    with generating(generated):
        found = fd.lyapunov(pair, 300, dt=0.01)
    assert found.value == approx(1.4 / 0.75 * lambertw(6 ** (1 / 1.4) * 0.75 / 1.4).real, rel=1e-3)


def test_against_two_nearby_runs_of_the_direct_sum():
    """Their distance has to stay small, so the runs are short, and the rate is one path's."""
    dt, steps = 0.25, 8192
    chaotic = mackey_glass(alpha=0.9, tau=30)
    near, far = (
        fd.solve(chaotic.replace(initial={"x": x}), steps * dt, dt=dt, memory="direct")["x"][1:]
        for x in (1.2, 1.2 + 1e-10)
    )
    distances = abs(far - near).reshape(32, -1).max(axis=1)
    assert 1e3 * distances[7] < distances[-1] < 1e-3
    rate = np.log(distances[-1] / distances[7]) / (0.75 * steps * dt)
    found = fd.lyapunov(chaotic, steps * dt, dt)  # the mean over several paths
    assert found.value == approx(rate, abs=2 * found.stderr)

    view, ones = view_of(chaotic), np.ones(_kernels.batch_size())
    cells, exact = view.cell.take([0] * len(ones)), MemoryChoice("soe", None, 1e-11)
    options, sizes = RunOptions(exact, disturbance=True), ones[:, None]
    same_path = FixedRun(view.system, cells, dt * ones, steps, "explicit", options, sizes=sizes)
    sizes = same_path.finish().disturbance_sizes[0]
    assert sizes[7:] - sizes[7] == approx(np.log(distances[7:] / distances[7]), abs=0.05)


@pytest.mark.parametrize(
    ("equations", "right"),
    [
        ({"x": "-x(t - 1)"}, lambertw(-1).real),
        ({"x": "-x + cos(t)"}, -1),
        ({"x": "-x", "y": "-1e6*(y - x)"}, -1),
        ({"x": "2 - 0.5*x", "deaths": "0.5*x"}, -0.5),
        ({"x": "-x*(1 + 5*(mod(t, 10) < 1))"}, -1.5),
        ({"x": "-1e-7*x"}, -1e-7),
    ],
    ids=["delay", "forced", "stiff", "unread state", "pulses", "real units"],
)
def test_negative_exponents_at_order_1(equations, right):
    found = fd.lyapunov(signed(equations, [1] * len(equations)))
    assert found.value == approx(right, rel=0.02)
    assert found.converged and not found.chaotic


def test_a_pulse_waits_in_the_delay_while_the_disturbance_is_tiny():
    """It falls by e^-1000 within each delay. The root solves s = -log(2 + s / 500)."""
    found = fd.lyapunov(signed({"x": "-1000*x + 500*x(t - 1)"}, [1]), 128, dt=2e-4)
    assert found.value == approx(-0.69246, rel=0.02)


def test_a_forced_cycle_has_its_floquet_exponent():
    def rhs(t, u):
        return [u[0] * (1 + 0.8 * np.sin(t) - u[0] ** 2), 1 + 0.8 * np.sin(t) - 3 * u[0] ** 2]

    ends = solve_ivp(rhs, (0, 22 * np.pi), [1, 0], t_eval=[20 * np.pi, 22 * np.pi], rtol=1e-10).y
    found = fd.lyapunov(model({"x": "x*(1 + 0.8*sin(t) - x^2)"}, [1]))
    assert found.value == approx(np.diff(ends[1])[0] / (2 * np.pi), rel=0.02)


def test_below_order_1_decay_has_the_exponent_0():
    found = fd.lyapunov(mackey_glass(alpha=0.7, tau=2))
    assert (found.value, found.converged) == (0, True)
    assert "zero within" in str(found)


def test_chaos_that_ends_is_not_chaos():
    """Below rho = 24.06, Lorenz's system comes to rest after a chaotic transient."""
    found = fd.lyapunov(lorenz(21))
    right = np.roots([1, 10 + 8 / 3 + 1, 8 / 3 * (10 + 21), 20 * 8 / 3 * 20]).real.max()
    assert found.value == approx(right, rel=0.02)
    assert not found.chaotic


def test_a_cycle_that_could_be_invaded_is_not_chaos():
    """The mean of x over a cycle of the delayed logistic equation is 1."""
    found = fd.lyapunov(model({"x": "2*x*(1 - x(t - 1))", "y": "y*(x - 0.5)"}, [0.5, 0]))
    assert found.value == approx(0.5, rel=0.02)
    assert not found.chaotic
    assert "on a cycle" in str(found)


@pytest.mark.parametrize(
    ("subject", "arguments", "note"),
    [
        (mackey_glass(), (3000,), "not known"),
        (lorenz(), (300, 0.05), "smaller dt"),
        (model({"x": "x"}, [1]), (10,), "still growing"),
    ],
)
def test_it_says_what_it_does_not_know(subject, arguments, note):
    found = fd.lyapunov(subject, *arguments)
    assert not found.converged
    assert note in " ".join(found.notes)


@pytest.mark.parametrize(("rhs", "when"), [("x^2", 1), ("x", np.log(1e150))])
def test_a_blow_up_gives_no_exponent(rhs, when):
    with pytest.raises(fd.SolveError, match="no Lyapunov exponent") as caught:
        fd.lyapunov(model({"x": rhs}, [1]))
    assert caught.value.t == approx(when, rel=0.01)


@pytest.mark.parametrize(
    ("rhs", "start", "arguments", "message"),
    [
        ("-sign(x(t - 1))", 0.1, (), "steep tanh"),
        ("-mod(x, 1)", 0.1, (), "steep tanh"),
        ("-sqrt(x)", 0, (), "infinite slope"),
        ("-x - max(x, 0)", 0, (), "rests on a kink"),
        ("-x(t - 1 - x^2)", 0.1, (), "depends on time or state"),
        ("-x*(t > 10)", 1, (), "give t_end"),
        ("-x", 1, (1, 0.1), "256 steps"),
        ("-x", 1, (-1,), "positive"),
    ],
)
def test_refusals(rhs, start, arguments, message):
    with pytest.raises(ValueError, match=message):
        fd.lyapunov(signed({"x": rhs}, [start]), *arguments)


def test_an_input_is_read_no_further_than_t_end():
    times = np.linspace(0, 100, 11)
    measured = fd.Model({"x": "-r*x"}, 1, history={"x": 1}, inputs={"r": (times, 0 * times + 0.7)})
    assert fd.lyapunov(measured, 100, dt=0.07).value == approx(-0.7, rel=1e-3)


def test_a_delay_that_cannot_fit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 1e9)
    with pytest.raises(ValueError, match="delayed values"):
        fd.lyapunov(mackey_glass(), 1e3, dt=1e-6)
    with pytest.raises(ValueError, match="delayed values"):
        fd.sweep(mackey_glass(), {"n": [10]}, t_end=1e3, dt=6e-6, lyapunov=True, n_jobs=1)
