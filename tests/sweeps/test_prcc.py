"""Right values come from closed forms, and SciPy's correlations of ranks and of residuals."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import fracdde as fd
from tests.cli.running import run
from tests.ordinary import model, signed

RANGES = {"beta": (0.3, 0.9), "gamma": (0.1, 0.15)}
DECAY = signed({"x": "-k*x", "y": "k*x"}, ["x0", 0], k=1, x0=1, idle=0)


def prcc(*arguments, **options):
    return fd.prcc(*arguments, progress=False, **options)


def sir():
    equations = {"S": "0.02*(1 - S) - beta*S*I", "I": "beta*S*I - (gamma + 0.02)*I"}
    return model(equations, [0.9, 0.1], 0.9, True, ["I"], {"I": "beta*S*I"}, beta=0.5, gamma=0.1)


def by_residuals(samples, outcome):
    ranks, found = stats.rankdata(np.column_stack([*samples.values(), outcome]), axis=0), []
    for k in range(len(samples)):
        others = np.column_stack([np.ones(len(ranks)), np.delete(ranks[:, :-1], k, axis=1)])
        pair = ranks[:, [k, -1]]
        found.append(np.corrcoef((pair - others @ np.linalg.lstsq(others, pair)[0]).T)[0, 1])
    return np.array(found)


def test_of_r0_against_a_large_plain_sample():
    beta, gamma = np.random.default_rng(0).uniform([0.3, 0.1], [0.9, 0.15], (100_000, 2)).T
    right = by_residuals({"beta": beta, "gamma": gamma}, beta / (gamma + 0.02))
    found = prcc(sir(), "R0", RANGES, samples=4000)
    assert list(found.values()) == approx(right, abs=0.01) and not found.notes


@pytest.mark.parametrize("options", [{}, {"dt": 0.001}])
def test_of_a_state_at_several_times(options):
    ranges = {"k": (0.1, 2, "log"), "x0": stats.triang(0.5, 1, 2), "idle": (0, 1)}
    found = prcc(DECAY, "x", ranges, samples=60, t=[0, 0.5, 2], **options)
    k, x0 = found.samples["k"], found.samples["x0"]
    assert np.sort(np.floor(60 * np.log(k / 0.1) / np.log(20))).tolist() == list(range(60))
    for column, t in [(1, 0.5), (2, 2)]:
        right = by_residuals(found.samples, x0 * np.exp(-k * t))
        p_values = 2 * stats.t.sf(abs(right) * np.sqrt(56 / (1 - right**2)), 56)
        assert [found[name][column] for name in ranges] == approx(right)
        assert [found.p_values[name][column] for name in ranges] == approx(p_values, 1e-6, 0)
    assert [found[name][0] for name in ranges] == approx([0, 1, 0], abs=1e-6)


def test_p_values_are_even_where_there_is_no_effect():
    idle, ranges = sir().replace(params={"beta": 1, "gamma": 1, "c": 0}), RANGES | {"c": (0, 1)}
    found = [prcc(idle, "R0", ranges, samples=30, seed=k).p_values["c"] for k in range(200)]
    assert stats.kstest(found, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "outcome, turning", [("x*(k - 1)^2", ("k",)), ("x*(k - 1)", ("x0",)), ("x*k^9", ())]
)
def test_an_outcome_that_is_not_monotonic_is_a_warning(outcome, turning, recwarn):
    found = prcc(DECAY, outcome, {"k": (0.2, 1.8), "x0": (0.1, 3)}, t=0.01, samples=200)
    assert tuple(found.not_monotonic) == turning and len(recwarn) == len(found.notes) == len(
        turning
    )
    labels = [text.get_text() for text in fd.plot.prcc(found).get_yticklabels()]
    assert sum("*" in text for text in labels) == len(turning)
    plt.close("all")


def test_a_conserved_total_has_no_correlation():
    found = prcc(DECAY, "x + y", {"k": (0.1, 2)}, t=3, samples=50)
    assert np.isnan(found["k"]) and "the same in all samples" in str(found)


def test_the_solver_s_error_is_told_from_a_small_spread():
    ranges = {"k": (1, 2), "idle": (0, 1)}
    few = prcc(
        signed({"x": "-k*y", "y": "k*y"}, [8e7, 1], k=1, idle=0), "x", ranges, t=1, samples=50
    )
    assert few["k"] == approx(-1)
    settled = signed({"x": "k*(1 - x)"}, [0], k=1, idle=0)
    with pytest.warns(fd.CorrelationWarning, match="solver's error"):
        assert np.isnan(prcc(settled, "1 - x", ranges, t=22, samples=50)["k"])


def test_samples_that_fail_are_left_out_with_a_warning():
    burst = signed({"x": "a*x^2"}, [1], a=0)
    with pytest.warns(fd.CorrelationWarning, match="25 of 100 samples are left out"):
        found = prcc(burst, "x", {"a": (-2, 2)}, t=[0.5, 1], samples=100)
    assert found["a"] == approx([1, 1]) and "25 of 100" in fd.plot.prcc(found).get_title()
    plt.close("all")


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"ranges": {"beta": (0.9, 0.3)}}, "low below high"),
        ({"ranges": {"beta": (0, 1, "log")}}, "no logarithm"),
        ({"ranges": {"bta": (0, 1)}}, "Did you mean 'beta'"),
        ({"ranges": {}}, "give some"),
        ({"samples": 5}, "at least 12"),
        ({"samples": 10**9}, "at most"),
        ({"seed": -1}, "seed"),
        ({"of": "I"}, "give its time"),
        ({"of": "J", "t": 1}, "the outcome 'J'"),
        ({"of": "I", "t": [2, 1]}, "ascend"),
        ({"t": 1}, "leave out t"),
        ({"dt": 1}, "needs no run"),
    ],
)
def test_bad_input_is_refused_before_any_work(changes, message, monkeypatch):
    monkeypatch.setattr("fracdde._solvers.members.Members.run", None)
    monkeypatch.setattr("fracdde._sweeps.prcc.reproduction_numbers", None)
    with pytest.raises(ValueError, match=message):
        prcc(sir(), **{"of": "R0", "ranges": RANGES} | changes)


def test_the_command(tmp_path):
    """R0 is a product, of which the two factors vary alike."""
    line = "prcc seir --vary beta=0.01:1:log --vary Lambda=1:100:log"
    found = json.loads(run(f"{line} --json --plot {tmp_path}/bars.png").stdout)
    assert found["prcc"]["beta"] == approx(found["prcc"]["Lambda"], abs=0.005) and not found["t"]
    said = run(f"prcc seir R --vary gamma=0.3:0.7 --t 0:1:3 --samples 20 --plot {tmp_path}/t.png")
    assert said.stdout.splitlines()[3].split() == ["0.5", "1"]
