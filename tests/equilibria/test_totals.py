import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from tests.ordinary import (
    counted_seir,
    first_hopf,
    fixed_immunity,
    model,
)
from tests.sweeping import sweep


def test_a_fixed_period_of_immunity():
    assert fd.stability(fixed_immunity()).equilibrium.y == approx([0.2, 0.8 / 11, 8 / 11])
    assert first_hopf(fixed_immunity(), "tau", (0, 200)) == approx(46.15719)


def test_below_order_one_a_delay_holds_nothing_back():
    assert fd.stability(fixed_immunity(0.8)).equilibrium.y == approx([0.2, 0.7, 0.1])


def test_a_map_gives_each_cell_its_own_total():
    delays = np.array([10, 30, 100])
    result = sweep(fixed_immunity(), {"alpha": [0.8, 1], "tau": delays}, mode="spectral")
    assert result["equilibrium"][..., 1] == approx(
        np.array([0.8 - 0.001 * delays, 0.8 / (1 + 0.1 * delays)])
    )


@pytest.mark.parametrize("past", ["0.02*exp(t/3)", lambda t: 0.02 * np.exp(t / 3)])
def test_a_total_holds_the_history_as_a_long_run_does(past):
    """Some of the infected are isolated for a fixed time, and incidence has a delay of its own."""
    new, over = "0.8*S*I(t - 1)", "0.8*S(t - 2)*I(t - 3)"
    equations = {"S": f"0.4*{over} - {new} + 0.3*I(t - 0.5)", "I": f"{new} - 0.4*{new} - 0.3*I"}
    sis = model(equations, [0.98, past])
    assert fd.stability(sis).equilibrium.y == approx(
        fd.solve(sis, 600, rtol=1e-9).y[:, -1], rel=1e-6
    )


def test_a_total_that_is_only_nearly_conserved_says_so():
    mixed = model({"S": "I/2 - S*I", "I": "S*I(t - 1) - I/2"}, [0.9, 0.1])
    with pytest.warns(fd.EquilibriumWarning, match="only nearly conserved"):
        assert fd.stability(mixed).equilibrium["S"] == approx(0.5)


def test_a_total_weighted_by_a_parameter():
    culture = model({"S": "(X(t - tau) - S*X)/Y", "X": "S*X - X(t - tau)"}, [10, 0.1], Y=0.2, tau=1)
    assert fd.stability(culture).equilibrium.y == approx([1, 1.9])
    assert not fd.crossings(culture, "tau", (0, 3))
    assert sweep(culture, {"Y": [0.1, 1]}, mode="spectral")["equilibrium"][:, 1] == approx([1, 9.1])


@pytest.mark.parametrize(("orders", "right"), [((0.9, 0.6), [0.5, 0.1]), ((0.6, 0.6), [0.5, 0.5])])
def test_only_the_lowest_order_is_conserved(orders, right):
    sis = model(
        {"S": "I/2 - S*I", "I": "S*I - I/2"}, [0.9, 0.1], dict(zip("SI", orders, strict=True))
    )
    assert fd.stability(sis).equilibrium.y == approx(right)


def test_births_that_happen_to_equal_deaths_conserve_the_population():
    new = "0.5*S*I/(S + I + R)"
    equations = {
        "S": f"b*(S + I + R) - {new} - mu*S",
        "I": f"{new} - (0.1 + mu)*I",
        "R": "0.1*I - mu*R",
    }
    found = fd.stability(model(equations, [1e7 - 1, 1, 0], b=0.01, mu=0.01)).equilibrium
    assert found.y == approx([2.2e6, 7.8e6 / 11, 7.8e7 / 11])


def test_a_rate_of_zero_is_a_term_left_out():
    equations = {"S": "mu - b*S*I - mu*S", "I": "b*S*I - (0.1 + mu)*I", "R": "0.1*I - mu*R"}
    (found,) = fd.equilibria(model(equations, [0.99, 0.01, 0], mu=0, b=0.5))
    assert (found.y, found.left_out) == (approx([0.99, 0, 0.01]), ("R",))


def test_a_count_of_deaths_changes_nothing():
    counted, plain = counted_seir(alpha=0.7), fd.models.seir(alpha=0.7)
    (hopf,) = found = fd.crossings(counted, "tau", (0, 3))
    assert hopf.value == approx(1.708772)
    assert np.isnan(hopf.equilibrium["D"])
    assert "Nothing reads D" in str(found) and "D keeps changing" in str(found)
    assert fd.stability(counted, equilibrium=hopf.equilibrium).stable
    form, expected = (
        fd.normal_form(counted, hopf),
        fd.normal_form(plain, fd.crossings(plain, "tau", (0, 3))[0]),
    )
    assert (form.l1, form.mu2) == approx((expected.l1, expected.mu2))
    swing = form.amplitude(1.72)
    assert swing[4] == approx(1e8 * swing[2] / hopf.omega**0.7)
    result = sweep(counted, {"tau": [1.5, 1.9]})
    assert list(result["verdict"]) == [fd.Verdict.STABLE, fd.Verdict.OSCILLATING]
    assert result["n_unstable"].tolist() == [0, 2]
    assert "Nothing reads D" in str(result)


def test_a_chain_of_counters_with_a_kink_is_left_out():
    counted = model({"x": "1 - x", "C": "max(x - 1, 0)", "total": "C + 1"}, [2, 0, 0])
    found = fd.stability(counted)
    assert (found.status, found.equilibrium.left_out) == ("stable", ("C", "total"))
