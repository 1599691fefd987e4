import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from tests.ordinary import first_hopf, harvest, mackey_glass, model, predator_prey


def test_r0():
    """R0 = beta Lambda epsilon / (mu (epsilon + mu) (a + mu + gamma))."""
    found = fd.sensitivity(fd.models.seir(), "R0")
    right = [1, -0.5 / 0.61, -1 - 0.01 / 0.11 - 0.01 / 0.61, 0]
    assert [found[name] for name in ("beta", "gamma", "mu", "tau")] == approx(right, abs=1e-7)
    assert list(found) == list(fd.models.seir().params)


def test_r0_in_real_units_with_a_total_from_the_history():
    equations = {"S": "g*I - b*S*I", "I": "b*S*I - g*I"}
    sis = model(equations, ["N - 1", 1], infected=["I"], new={"I": "b*S*I"}, N=1e9, b=3e-10, g=0.1)
    assert fd.sensitivity(sis) == approx({"N": 1, "b": 1, "g": -1}, abs=1e-6)


def test_two_strains_that_tie_have_no_elasticity():
    equations = {"S": "1 - S - a*S*I - b*S*J", "I": "a*S*I - I", "J": "b*S*J - J"}
    new = {"I": "a*S*I", "J": "b*S*J"}
    strains = model(equations, [1, 0.1, 0.1], infected=["I", "J"], new=new, a=2, b=2)
    found = fd.sensitivity(strains)
    assert np.isnan(found["a"]) and "kink" in str(found)
    assert fd.sensitivity(strains.with_params(a=3)) == approx({"a": 1, "b": 0})


def test_a_delay_threshold():
    """tau0 = (pi - a pi / 2) / r^(1/a)."""
    logistic = model({"x": "r*x*(1 - x(t - tau))"}, [0.5], "a", r=2, a=0.8, tau=1)
    found = fd.sensitivity(logistic, fd.crossings(logistic, "tau", (0, 2))[0])
    assert found == approx({"r": -1 / 0.8, "a": -0.8 / 1.2 + np.log(2) / 0.8})
    at_one = logistic.with_params(a=1)
    found = fd.sensitivity(at_one, fd.crossings(at_one, "tau", (0, 2))[0])
    assert found == approx({"r": -1, "a": np.log(2) - 1}, rel=1e-4)


@pytest.mark.parametrize(
    "of, name, bounds",
    [(mackey_glass(alpha=0.9), "n", (3, 20)), (predator_prey(), "tau", (0, 20))],
)
def test_against_thresholds_found_again(of, name, bounds):
    crossing = next(each for each in fd.crossings(of, name, bounds) if each.omega)
    for other, elasticity in fd.sensitivity(of, crossing).items():
        low, high = (
            first_hopf(of.with_params(**{other: of.params[other] * np.exp(step)}), name, bounds)
            for step in (-1e-4, 1e-4)
        )
        assert elasticity == approx(np.log(high / low) / 2e-4, rel=1e-4, abs=1e-6)


@pytest.mark.filterwarnings("ignore::fracdde.EquilibriumWarning")
def test_a_fold():
    """It is at h = r K / 4."""
    fished = model({"x": "r*x*(1 - x/K) - h"}, [90], r=0.5, K=100, h=5)
    (fold,) = fd.crossings(fished, "h", (1, 20))
    assert fd.sensitivity(fished, fold) == approx({"r": 1, "K": 1}, rel=1e-4)


def test_bad_input():
    crossing = fd.crossings(harvest(), "tau", (0, 3))[0]
    for other in (harvest(h=0.2), fd.models.seir()):
        with pytest.raises(ValueError, match="not one of this model"):
            fd.sensitivity(other, crossing)
    with pytest.raises(ValueError, match="give 'R0'"):
        fd.sensitivity(harvest(), "tau")


def test_r0_is_differentiated_exactly():
    found = fd.sensitivity(fd.models.seir(Lambda="800*mu"))
    right = {"beta": 1, "Lambda": 1, "gamma": -0.5 / 0.61, "mu": -0.01 / 0.11 - 0.01 / 0.61}
    assert {name: found[name] for name in right} == approx(right, rel=1e-12)


def test_the_threshold_at_r0_of_one():
    """beta = mu (epsilon + mu) (a + mu + gamma) / (Lambda epsilon), from either branch."""
    for guess in (None, [800, 0, 0, 0]):
        (crossing,) = fd.crossings(fd.models.seir(), "beta", (1e-4, 0.01), equilibrium=guess)
        found = fd.sensitivity(fd.models.seir(), crossing, equilibrium=guess)
        assert [found[n] for n in ("Lambda", "gamma", "tau")] == approx(
            [-1, 0.5 / 0.61, 0], abs=1e-7
        )


@pytest.mark.filterwarnings("ignore::fracdde.EquilibriumWarning")
def test_a_closed_outbreak_depends_on_its_history():
    equations = {"S": "-b*S*I", "I": "b*S*I - g*I"}
    sir = model(equations, ["N", 1e-9], infected=["I"], new={"I": "b*S*I"}, N=1e3, b=2e-4, g=0.5)
    assert fd.sensitivity(sir) == approx({"N": 1, "b": 1, "g": -1}, abs=1e-6)
    (crossing,) = fd.crossings(sir, "b", (1e-4, 1e-3))
    assert fd.sensitivity(sir, crossing) == approx({"N": -1, "g": 1}, abs=1e-6)


def test_no_elasticity_to_what_parts_two_branches_or_moves_a_kink():
    built = model(
        {"x": "a - b + (p - max(c, d))*x - e*x^3"}, [0], 1, False, p=1, a=1, b=1, c=2, d=2, e=1
    )
    found = fd.sensitivity(built, fd.crossings(built, "p", (1, 3))[0])
    assert np.isnan([found[name] for name in "abcd"]).all() and found["e"] == 0


def test_the_threshold_of_a_linear_equation():
    linear = model({"x": "a*x - b^2*x(t - 0.1)"}, [1], 1, False, a=1, b=2)
    assert fd.sensitivity(linear, fd.crossings(linear, "a", (0, 5))[0]) == approx({"b": 2})


@pytest.mark.parametrize("m", [0.01, 1 / 29200])
def test_r0_of_one_with_slow_births(m):
    equations = {"S": "m - b*S*I - m*S", "I": "b*S*I - (g + m)*I", "R": "g*I - m*R"}
    sir = model(equations, [0.9, 0.01, 0], m=m, b=0.5, g=0.2)
    (crossing,) = fd.crossings(sir, "b", (0.1, 1))
    assert crossing.speed == approx(-1, rel=1e-5) and crossing.equilibrium["I"] == 0
    assert fd.sensitivity(sir, crossing) == approx({"g": 0.2 / (0.2 + m), "m": m / (0.2 + m)})
