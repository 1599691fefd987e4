"""Each result says so where its equilibrium may be the wrong one."""

import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from tests.ordinary import model, saturated_treatment, signed, treated_endemic
from tests.sweeping import sweep

OUTBREAK = model({"S": "-b*S*I(t - tau)", "I": "b*S*I(t - tau) - I"}, [0.99, 0.01], b=2, tau=1)
RIVALS = model({"x": "x*(1 - x(t - tau) - b*y)", "y": "y*(1 - y - 2*x)"}, [1, 0.1], b=2, tau=0.1)
CROWD = signed(
    {f"x{i}": f"-x{i} + b*tanh(x{i}) + 0.1*tanh(x{(i + 1) % 6}(t - tau))" for i in range(6)},
    [1.2] * 6,
    b=3,
    tau=1,
)
QUESTIONS = {
    "stability": lambda m, **guess: fd.stability(m, **guess),
    "crossings": lambda m, **guess: fd.crossings(m, "tau", (0, 1), **guess),
    "hopf_curve": lambda m, **guess: fd.hopf_curve(m, "tau", (0, 1), along={"b": [2, 3]}, **guess),
    "sweep": lambda m, **guess: sweep(m, {"b": [2, 3]}, mode="spectral", **guess),
}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize(
    ("built", "guess", "words"),
    [
        (OUTBREAK, None, "can be invaded"),
        (RIVALS, None, "is a saddle"),
        (CROWD, None, "was incomplete"),
        (RIVALS, [30, 0], "far from the guess"),
    ],
    ids=["invadable", "saddle", "incomplete", "guess"],
)
def test_a_doubt_is_in_the_result_and_in_a_warning(question, built, guess, words):
    with pytest.warns(fd.EquilibriumWarning) as warned:
        result = QUESTIONS[question](built, equilibrium=guess)
    assert any(words in str(each.message) for each in warned)
    assert words in str(result)
    assert any(words in note for note in result.notes)


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_guess_that_holds_settles_the_doubt(question):
    assert QUESTIONS[question](RIVALS, equilibrium=[1.1, 0]).notes == ()


def test_the_rule_for_choosing_stays_even_for_a_saddle():
    with pytest.warns(fd.EquilibriumWarning, match="saddle"):
        found = fd.stability(saturated_treatment(0.005)).equilibrium
    assert found.doubtful and found["I"] == approx(treated_endemic(0.005)[0])


def test_populations_that_were_not_declared_so_are_still_checked():
    with pytest.warns(fd.EquilibriumWarning, match="saddle"):
        fd.stability(signed({"x": "x*(1 - x)", "y": "y*(1 - y)"}, [0.01, 0.01]))


def test_a_bounded_search_is_noted_without_a_warning():
    blowflies = model({"x": "30*x(t - tau)*exp(-x(t - tau)) - x"}, [3], tau=1)
    found = fd.stability(blowflies)
    assert "bounded search" in str(found) and not found.equilibrium.doubtful
    result = sweep(blowflies, {"tau": [1]}, mode="spectral")
    assert result["bounded_search"].all() and not result["doubt"].any()


def test_endless_equilibria_are_no_doubt_if_the_start_is_beside_one():
    pendulum = signed({"x": "y", "y": "-sin(x(t - 0.1)) - y/2"}, [6, 0])
    assert fd.stability(pendulum).equilibrium["x"] == approx(2 * np.pi)


def test_rounding_at_r0_of_one_is_no_invasion():
    for rate in (0.00125, np.nextafter(0.00125, 1)):
        built = model({"S": "16 - 0.1*S - b*S*I", "I": "b*S*I - 0.2*I"}, [100, 5], b=rate)
        assert fd.stability(built).notes == ()
