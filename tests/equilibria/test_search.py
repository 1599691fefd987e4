"""Right values are closed forms, or come from a separate determinant solver or a long SciPy run."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import fracdde as fd
from tests.generated import Planted, written
from tests.ordinary import (
    age_groups,
    first_hopf,
    malaria,
    model,
    signed,
)
from tests.reference import scalar


@pytest.mark.parametrize(
    ("text", "start", "order", "right"),
    [
        ("x*(1 - (x(t - tau)/1e6)^1.5)", 1000, 1, np.pi / 3),
        ("-0.3*x*log(x(t - tau)/1e9)", 1, 0.9, 0.55 * np.pi / 0.3 ** (1 / 0.9)),
        ("x*(1 - (x(t - tau)/1e12)^60)", 1, 1, np.pi / 120),
    ],
)
def test_an_equilibrium_far_from_the_start(text, start, order, right):
    assert first_hopf(
        model({"x": text}, [start], order, tau=0.5), "tau", (0, 10 * right)
    ) == approx(right)


def test_a_nation_with_one_index_case():
    new = "0.5*exp(-1e-5*I(t - tau))*S*I/(S + E + I + R)"
    equations = {
        "S": f"mu*1.38e9 - {new} - mu*S",
        "E": f"{new} - (0.2 + mu)*E",
        "I": "0.2*E - (0.1 + mu)*I",
        "R": "0.1*I - mu*R",
    }
    media = model(equations, [1.38e9, 0, 1, 0], 0.95, mu=1 / 25550, tau=10)
    assert fd.stability(media).equilibrium["I"] == approx(132676.8)
    assert first_hopf(media, "tau", (0, 60)) == approx(18.87523)


@pytest.mark.parametrize("size", [1e-9, 1, 1e12])
@pytest.mark.parametrize("text", ["3*K/(1 + (x(t - 1)/K)^n) - x", "3*K*K^n/(K^n + x(t - 1)^n) - x"])
def test_a_steep_hill_function(text, size):
    hill = model({"x": text}, [0.5], n=20, K=size)
    assert [each["x"] / size for each in fd.equilibria(hill)] == approx([1.032746])
    slope = -20 * (1 - 1.032746 / 3)
    root = fd.stability(hill).roots[0]
    assert root + 1 == approx(slope * np.exp(-root), rel=1e-5)


def test_six_age_groups():
    assert fd.stability(age_groups(6)).equilibrium["I0"] == approx(10029, rel=1e-3)


def test_cancelling_giants_are_no_equilibrium():
    """The mosquitoes' total is logistic, so it is 0 or 1128.126."""
    totals = [e["Sv"] + e["Ev"] + e["Iv"] for e in fd.equilibria(malaria())]
    assert totals and all(min(abs(total), abs(total - 1128.126)) < 0.01 for total in totals)


def test_a_triple_root_is_one_equilibrium():
    own = "-0.5*{0} - tanh({0}(t - 1.5))".format
    equations = {"x": own("x") + " + tanh(y(t - 0.2))", "y": own("y") + " + 2.25*tanh(x(t - 0.2))"}
    pair = signed(equations, [0.1, 0.1], 0.7)
    assert [list(e.y) for e in fd.equilibria(pair)] == [[0, 0]]
    assert fd.stability(pair).status == "marginal"


@pytest.mark.parametrize(
    ("rhs", "roots"),
    [
        ("1 - tanh(y)", []),
        ("y/(1 + y) - 1", []),
        ("y*exp(-y)", [0]),
        ("1/(y - 1) - y/(y - 1) + y", []),
        ("exp(y) - 1", [0]),
        ("y - tanh(y)", [0]),
        ("exp(y - 3) - y + 2", [3]),
        ("y^3 - 6*y^2 + 12*y - 8", [2]),
        ("log(1 + y/1e6) - 1e-5", [1e6 * np.expm1(1e-5)]),
    ],
)
@pytest.mark.parametrize("start", [1.3, 50])
def test_asymptotes_and_holes_are_no_roots_and_a_multiple_root_is_one(rhs, roots, start):
    assert [each["y"] for each in fd.equilibria(scalar(rhs, history=start))] == approx(
        roots, rel=1e-7
    )


def test_a_source_leaves_a_closed_exchange_no_equilibrium():
    assert not fd.equilibria(signed({"x": "y - x + 1e-3*exp(-0*x)", "y": "x - y"}, [1, 1]))


def test_all_equilibria_of_three_bistable_neurons():
    ring = signed(
        {f"x{i}": f"-x{i} + 3*tanh(x{i}) + 0.1*tanh(x{(i + 1) % 3})" for i in range(3)}, [0.1] * 3
    )
    found = fd.equilibria(ring)
    assert len({tuple(np.rint(each.y / 3)) for each in found}) == len(found) == 27
    assert "bounded search" in found.notes[0]


def several_equilibria(rng):
    """The equations, a scalar condition on I that is independent of the library, and its range."""
    n, b, k = rng.uniform(1.5, 25), 10 ** rng.uniform(-0.3, 1), 10 ** rng.uniform(-2.5, -0.5)
    mu = 10 ** rng.uniform(-4, -1)
    incidence, shape = [
        ("(I/k)^n/(1 + (I/k)^n)*k", lambda I: k * (I / k) ** n / (1 + (I / k) ** n)),
        ("I*(0.1 + 3*tanh((I/k)^2))", lambda I: I * (0.1 + 3 * np.tanh((I / k) ** 2))),
        ("I*(0.2 + 4*(1 - exp(-I/k)))", lambda I: I * (0.2 - 4 * np.expm1(-I / k))),
        ("I^1.5/sqrt(k)", lambda I: I**1.5 / k**0.5),
    ][rng.integers(4)]
    equations = {"S": f"mu - b*S*{incidence} - mu*S", "E": f"b*S*{incidence} - E", "I": "E - I"}
    params = dict(n=n, b=b, k=k * mu, mu=mu)
    plan = Planted(equations, params, dict(S=1, E=mu, I=mu), 1)
    return plan, lambda I: b * (1 - I) * shape(I) / I - 1


@pytest.mark.parametrize("seed", range(24))
def test_every_endemic_state_is_found_in_any_units(seed):
    plan, condition = several_equilibria(np.random.default_rng(seed))
    grid = np.geomspace(1e-9, 1, 20_000)
    changes = np.flatnonzero(np.diff(np.sign(condition(grid))))
    expected = [brentq(condition, grid[k], grid[k + 1], xtol=1e-20) for k in changes]
    built, units = written(plan, seed)
    found = sorted(e["I"] / units["I"] for e in fd.equilibria(built) if (e.y > 0).all())
    assert found == approx(expected, rel=1e-7)
