"""Generated code against the interpreter; test_stepper.py holds both against the NumPy twin."""

import gc
import re
import subprocess
import sys
import weakref

import numpy as np
import pytest

import fracdde as fd
from fracdde import _kernels
from fracdde._compiler.fused import compiling
from fracdde._kernels import fixed
from tests.kernels.runs import batches_of, generating, last_states
from tests.sweeping import sweep

FORMS = [
    *("{} + {}", "{} - {}", "{}*{}", "{}/(2 + ({})^2)", "-({})", "abs({})", "min({}, {})"),
    *("max({}, {})", "sqrt(1 + abs({}))", "exp(-({})^2)", "exp(-3000*abs({}))", "tanh({})"),
    *("(1 + abs({}))^p", "max({}, 0)^1.5", "sin({})^n", "2^sin({})", "log(2 + cos({}))", "erf({})"),
    *("atan({})", "sinh(tanh({}))", "gamma(2 + sin({}))", "(t < 0.77)*{}", "mod(t, 0.41)*{}"),
    *("measured(t)*{}", "measured(t/2 + cos({})^2)", "1/(1 + exp(-{}))"),
]


def random_model(seed):
    rng = np.random.default_rng(seed)
    states = [f"x{k}" for k in range(rng.integers(1, 7))]
    leaves = [*states, "p", "t", *(f"{x}(t - {d})" for x in states for d in ("tau", "0.3"))]
    forms = FORMS[:5] if seed % 4 == 0 else FORMS

    def text(depth):
        if not depth:
            return rng.choice(leaves)
        return "(" + rng.choice(forms).format(text(depth - 1), text(rng.integers(depth))) + ")"

    return fd.Model(
        {x: f"0.2*{text(rng.integers(4))}" + rng.choice([f" - {x}", ""]) for x in states},
        {x: rng.choice(["0.7", "p/2", "1"]) for x in states} if seed % 2 else 0.8,
        {"p": 1.3, "tau": rng.choice([0, 0.004, 0.2]), "n": 3},
        {x: f"cos({k} + t)" for k, x in enumerate(states)},
        inputs={"measured": ([-1, 0.5, 1, 3], [0, 1, 0.2, 1])},
    )


def both_ways(work):
    results = []
    for generated in (True, False):
        with generating(generated):
            results.append(work())
    return results


def outcome(model, varied, dt, steps, method):
    run = batches_of(model, varied, dt, steps, method)
    return last_states(run), run.kernel.ending.ravel(), run.kernel.statistics, bool(run.fused)


def assert_alike(generated, interpreted):
    assert (generated[-1], interpreted[-1]) == (True, False)
    np.testing.assert_allclose(generated[0], interpreted[0], rtol=1e-9, atol=1e-11)
    np.testing.assert_array_equal(generated[1], interpreted[1])
    rows = [fixed.STATISTIC_ROWS[name] for name in ("low", "high", "gap", "curvature")]
    np.testing.assert_allclose(generated[2][:, :, rows], interpreted[2][:, :, rows], 1e-9, 1e-11)


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(k, marks=pytest.mark.soak) for k in range(12, 300))]
)
def test_random_models(seed, instruction_set):
    model, method = random_model(seed), ("implicit", "explicit", "adams4")[seed % 3]
    cells = 2 * _kernels.batch_size()
    varied = {"p": np.linspace(1.1, 1.9, cells), "tau": np.linspace(0, 0.5, cells)}
    assert_alike(*both_ways(lambda: outcome(model, varied, 0.01, 150, method)))
    generated, interpreted = both_ways(lambda: fd.solve(model, 1.5, dt=0.01, method=method))
    np.testing.assert_allclose(generated.y, interpreted.y, rtol=1e-9, atol=1e-11)


def test_a_poor_pivot_falls_to_the_kernel_in_that_lane_alone(instruction_set):
    """With a = 20 the first pivot of the trapezoid rule's matrix is 0, yet both modes decay."""
    model = fd.Model({"u": "a*u - 60*v", "v": "50*u - 50*v"}, 1, {"a": 0}, {"u": 1, "v": 0})
    rates = np.resize([20, 0, 40, 19.9, -5], _kernels.batch_size())
    with generating(True):
        mixed = last_states(batches_of(model, {"a": rates}, 0.1, 24, "implicit"))
        alone = last_states(batches_of(model, {"a": 0 * rates}, 0.1, 24, "implicit"))
    for a, found in zip(rates, mixed.T, strict=True):
        half = 0.05 * np.array([[a, -60], [50, -50]])
        step = np.linalg.solve(np.eye(2) - half, np.eye(2) + half)
        np.testing.assert_allclose(found, np.linalg.matrix_power(step, 24)[:, 0], atol=1e-11)
    np.testing.assert_array_equal(mixed[:, 1], alone[:, 1])


@pytest.mark.parametrize("method", ["explicit", "implicit", "adams4"])
@pytest.mark.parametrize("rhs", ["a*x^2", "log(1.5 - a*t) - x", "a*sqrt(max(t - 0.5, 0)*x) - x"])
def test_cells_end_alike(rhs, method):
    model = fd.Model({"x": rhs}, 0.9, {"a": 1}, {"x": 1})
    varied = {"a": np.linspace(0, 1, _kernels.batch_size())}
    generated, interpreted = both_ways(lambda: outcome(model, varied, 0.01, 200, method))
    assert generated[1].any() == ("sqrt" not in rhs)
    np.testing.assert_array_equal(generated[1], interpreted[1])
    running = generated[1] == 0
    np.testing.assert_allclose(generated[0][:, running], interpreted[0][:, running], rtol=1e-9)


@pytest.mark.parametrize(
    ("rhs", "method", "said"),
    [
        ("x^2", "explicit", "grows without bound"),
        ("x^2", "implicit", "no solution near"),
        ("-20*t^2*x(t - 0.001)", "explicit", "too large for the explicit"),
        ("log(1.234 - t)", "explicit", "no finite value"),
        ("-u(t + 0.5)*x", "implicit", "the input 'u' is needed at t = 2.01"),
    ],
)
def test_a_single_run_fails_at_the_same_step_for_the_same_reason(rhs, method, said):
    model = fd.Model({"x": rhs}, 1, history={"x": 1}, inputs={"u": ([0, 2], [1, 2])})

    def failure():
        with pytest.raises(fd.SolveError, match=said) as caught:
            fd.solve(model, 9, dt=0.01, method=method)
        return str(caught.value), caught.value.solution.t[-1]

    generated, interpreted = both_ways(failure)
    if "too large" in said:  # this instability grows from rounding, which differs
        assert generated[1] == pytest.approx(interpreted[1], abs=0.025)
    else:
        assert generated == interpreted


def dense(size):
    names = [f"x{k}" for k in range(size)]
    equations = {x: " + ".join(f"{k}e-3*{x}*{y}" for k, y in enumerate(names)) for x in names}
    return fd.Model(equations, 1, {"a": 1}, dict.fromkeys(names, 0))


def test_what_stays_with_the_interpreter():
    def is_generated(model, steps=10**6, method="explicit"):
        cells = {"a": np.ones(_kernels.batch_size())}
        return bool(batches_of(model, cells, 0.1, steps, method).fused)

    assert is_generated(dense(3))
    assert not is_generated(dense(3), steps=100)
    assert not is_generated(dense(3), method="abm")
    assert not is_generated(dense(60))
    assert not is_generated(fd.Model({"x": "-a*x(t - 1)"}, 1, {"a": 1}, {"x": np.cos}))


def test_one_model_is_compiled_once_and_its_code_holds_nothing_of_the_users(monkeypatch):
    texts, compile_text = [], compiling.machine_code
    monkeypatch.setattr(compiling, "machine_code", lambda t: texts.append(t) or compile_text(t))
    for state, rate, factor in (("secret", "hidden", 1.2345), ("x", "k", 7)):
        model = fd.Model({state: f"-{factor}*{rate}*{state}(t - 0.1)"}, 0.9, {rate: 1}, {state: 1})
        sweep(model, {rate: np.linspace(0.1, 1, 200)}, t_end=50, dt=0.01, n_jobs=2)
    first, second = texts
    assert first == second
    assert not re.search("secret|hidden", first)


def test_the_code_is_freed_with_its_model():
    model = dense(2)
    run = batches_of(model, {"a": np.ones(_kernels.batch_size())}, 0.1, 10**4)
    engine = weakref.ref(run.fused.code.engine)
    del run
    gc.collect()
    assert engine() is not None
    del model
    gc.collect()
    assert engine() is None


@pytest.mark.parametrize(
    ("hindrance", "reason"),
    [
        ("sys.modules['llvmlite'] = None", "llvmlite is not installed"),
        ("os.environ['FRACDDE_GENERATE'] = '0'", "FRACDDE_GENERATE is 0"),
        # Linux's PR_SET_MDWE: from here on, no memory may become executable.
        ("ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) and sys.exit(77)", "forbids executable memory"),
    ],
)
def test_a_machine_without_the_generator_interprets_and_says_so(hindrance, reason):
    script = f"""
import ctypes, os, sys
{hindrance}
import fracdde as fd
from fracdde._cli import main
found = fd.sweep(fd.models.seir(), dict(tau=[1, 1.6]), t_end=400, dt=0.05, progress=False)
assert list(found["verdict"]) == [fd.Verdict.STABLE, fd.Verdict.OSCILLATING]
sys.argv = ["fracdde", "--version"]
main()
"""
    if "prctl" in hindrance and sys.platform != "linux":
        pytest.skip("only Linux has this setting")
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("this Linux is too old to forbid it")
    assert reason in done.stdout, done.stderr
