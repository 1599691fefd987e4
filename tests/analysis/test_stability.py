import numpy as np
import pytest
from scipy.special import lambertw

import fracdde as fd
from fracdde._equilibria.terms import RestTerms
from fracdde._modeling.model import view_of
from tests.ordinary import signed
from tests.reference import DATA, model, scalar


@pytest.mark.parametrize("tau", [0.2, 1, 2, 30])
def test_roots_are_lamberts(tau):
    exact = np.array([lambertw(-tau, k) / tau for k in range(-40, 40)])
    exact = exact[np.lexsort([-exact.imag, -exact.real.round(10)])]
    found = fd.stability(model("linear", alpha=1, tau=tau))
    assert found.n_unstable == (exact.real > 0).sum()
    assert len(found.roots) >= found.n_unstable + 8
    np.testing.assert_allclose(found.roots, exact[: len(found.roots)], rtol=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_matignons_criterion(seed):
    rng = np.random.default_rng(seed)
    matrix, order = rng.normal(size=(5, 5)), rng.uniform(0.1, 1)
    equations = {
        f"x{i}": " + ".join(f"{a}*x{j}" for j, a in enumerate(row)) for i, row in enumerate(matrix)
    }
    found = fd.stability(fd.Model(equations, order, history=dict.fromkeys(equations, 1)))
    rates = np.linalg.eigvals(matrix).astype(complex)
    assert found.n_unstable == (abs(np.angle(rates)) < order * np.pi / 2).sum()
    on_sheet = rates[abs(np.angle(rates)) < order * np.pi] ** (1 / order)
    assert len(found.roots) == len(on_sheet)
    assert all(abs(found.roots - s).min() < 1e-9 * abs(s) for s in on_sheet)


def test_there_may_be_no_root():
    found = fd.stability(scalar("-y", 0.5))
    assert found.stable
    assert found.roots.size == 0


def test_a_root_on_the_axis_is_marginal():
    threshold = DATA["crossings"][5]["crossings"][0][0]
    for shift, status in ((-1e-7, "stable"), (0, "marginal"), (1e-7, "unstable")):
        assert fd.stability(fd.models.seir(tau=threshold + shift)).status == status
    for marginal in (scalar("-y^3", 0.6), scalar("y(t - 1) - y"), fd.models.seir(beta=0.00083875)):
        found = fd.stability(marginal)
        assert (found.marginal, found.stable, found.n_unstable, found.roots[0]) == (
            True,
            False,
            0,
            0,
        )


def test_repeated_roots():
    twins = fd.Model({"x": "-x(t - 2)", "y": "-y(t - 2)"}, 1, history={"x": 1, "y": 1})
    found = fd.stability(twins)
    assert found.n_unstable == (found.roots.real > 0).sum() == 4


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (model("polynomial"), "depends on t"),
        (scalar("1 + y^2"), "no equilibrium"),
        (scalar("-abs(y)"), "not differentiable"),
        (scalar("-y - max(y(t - 1), 0)"), "not differentiable"),
        (scalar("-sqrt(y)"), "not differentiable"),
        (scalar("-y(t - 2 - sin(t))"), "without dt"),
        ("seir", "give a Model"),
    ],
)
def test_clear_errors(bad, message):
    with pytest.raises(fd.ModelError, match=message):
        fd.stability(bad)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("slow", [7.6e-7, 1e-14])
def test_a_slow_root_beside_fast_ones(sign, slow):
    found = fd.stability(signed({"x": "-6e6*x(t - 25e-9)", "y": f"{sign * slow}*(y - x)"}, [1, 1]))
    assert found.status == ("unstable" if sign > 0 else "stable") and not found.marginal
    assert found.roots[0] == pytest.approx(sign * slow, rel=1e-6, abs=0)


def test_a_long_chain_of_definitions_costs_its_length():
    """Counted in instructions, which a time would only stand for."""

    def chain(length):
        links = {f"d{k}": f"0.5*d{k - 1} + 0.5*tanh(d{k - 1})" for k in range(1, length)}
        definitions = {"d0": "x(t - 1)"} | links
        return fd.Model({"x": f"-d{length - 1}"}, 1, history={"x": 0}, definitions=definitions)

    short, long = (view_of(chain(n)).system.derived(RestTerms).program.tape for n in (100, 300))
    assert len(long.code) < 4 * len(short.code)
    assert fd.stability(chain(100)).roots[0] == pytest.approx(lambertw(-1))


@pytest.mark.parametrize(
    "growth", ["k*(a - b - c)*x + x^2", "(a - b - c)*x*(1 + x) - y*x", "a*x - (b + c)*x"]
)
def test_a_rate_that_is_only_rounding_is_marginal(growth):
    built = signed({"x": growth, "y": "-y"}, [0, 0], k=2, a=0.3, b=0.1, c=0.2)
    assert fd.stability(built, equilibrium=[0, 0]).status == "marginal"
