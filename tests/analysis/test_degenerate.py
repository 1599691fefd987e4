"""Roots on a bound, multiple roots, folds, kinks, and delays that depend on the state."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import lambertw

import fracdde as fd
from fracdde._analysis import suspects
from tests.ordinary import (
    first_hopf,
    harvest,
    model,
    signed,
)
from tests.reference import scalar
from tests.sweeping import sweep

LAGGED = signed({"x": "-x(t - tau)"}, [1], tau=1)
# A Jordan block in general position: each root of LAGGED twice, with one eigenvector.
DEFECTIVE = signed({"x": "x - y - x(t - tau)", "y": "x - y - y(t - tau)"}, [1, 1], tau=2)


def rows(found):
    return np.array([[each.value, each.direction, each.n_unstable] for each in found])


def test_a_crossing_on_the_lower_bound():
    spring = signed({"x": "y", "y": "-x + k*(x(t - tau) - x)"}, [0.1, 0], k=0.3, tau=1)
    k = np.array([0.1, 0.3])
    assert fd.hopf_curve(spring, "tau", (0, 20), along={"k": k}).value == approx(
        np.pi / np.sqrt(1 + 2 * k)
    )


@pytest.mark.parametrize("slack", [0, 1e-7, 1e-3])
def test_counts_with_roots_on_or_beside_both_bounds(slack):
    found = fd.crossings(LAGGED, "tau", (np.pi / 2 - slack, 2.5 * np.pi + slack))
    assert rows(found) == approx(np.array([[np.pi / 2, 1, 2], [2.5 * np.pi, 1, 4]]))


@pytest.mark.parametrize(("tau", "expected"), [(1, (1, 1)), (2.2, (-1, 1)), (2, None)])
@pytest.mark.parametrize("own", [0.1, 0.25])
def test_a_fold_is_listed_once(tau, expected, own):
    with pytest.warns(fd.EquilibriumWarning, match="ceases to exist at h = 0.25"):
        found = fd.crossings(harvest(tau=tau, h=own), "h", (0, 0.5))
    (fold,) = (each for each in found if not each.omega)
    assert fold.value == approx(0.25) and np.isnan(fold.speed)
    assert expected is None or (fold.direction, fold.n_unstable) == expected
    assert "not searched" in str(found)


@pytest.mark.parametrize(
    ("built", "count"),
    [
        (harvest(h=0.25), 0),
        (harvest(h=0.25, tau=2), 0),
        (harvest(h=0.25, tau=2.2), 1),
        (scalar("y^2 - 0.2*y + 0.01"), 0),
        (signed({"x": "x - y", "y": "x - y - x^3"}, [0, 0]), 0),
        (signed({"x": "x - y", "y": "x - y - x^3"}, [0, 0], 0.8), 0),
        (DEFECTIVE.with_params(tau=np.pi / 2), 0),
        (DEFECTIVE.with_params(tau=2.5 * np.pi), 4),
    ],
)
def test_a_multiple_root_on_the_axis_is_marginal(built, count):
    found = fd.stability(built)
    assert (found.marginal, found.n_unstable) == (True, count)


def test_a_defective_pair_is_listed_twice():
    assert fd.stability(DEFECTIVE).roots[:4] == approx(
        np.repeat([lambertw(-2) / 2, lambertw(-2, -1) / 2], 2)
    )
    assert rows(fd.crossings(DEFECTIVE, "tau", (1, 2))) == approx(
        np.array([[np.pi / 2, 1, 2], [np.pi / 2, 1, 4]])
    )


def test_a_double_real_root_is_listed_twice_and_no_more():
    roots = fd.stability(LAGGED.with_params(tau=1 / np.e)).roots
    assert roots[:3] == approx([-np.e, -np.e, np.e * lambertw(-1 / np.e, 1)])


def test_a_crossing_at_a_double_zero():
    found = fd.crossings(signed({"x": "y", "y": "p*x - p*y/2 - x^3"}, [0, 0], p=-1), "p", (-1, 1.2))
    assert rows(found) == approx(np.array([[0, -1, 1]]), abs=1e-9)
    assert "samples and not on a proof" in str(found)


def test_real_crossings_beside_a_root_that_stays_at_zero():
    sis = model({"S": "I/2 - b*S*I(t - 1)", "I": "b*S*I(t - 1) - I/2"}, [999, 1], 0.9, b=0.002)
    assert rows(fd.crossings(sis, "b", (1e-4, 0.01))) == approx(np.array([[5e-4, -1, 0]]))
    outbreak = model({"S": "-b*S*I", "E": "b*S*I - E", "I": "E - I/2"}, [1000, 0, 1], b=2e-4)
    assert rows(fd.crossings(outbreak, "b", (1e-4, 0.01))) == approx(np.array([[5e-4, 1, 1]]))


def test_a_search_into_a_pole_keeps_to_the_populations():
    """As beta falls to 0, the negative equilibrium has ever more unstable roots."""
    with pytest.warns(fd.EquilibriumWarning, match="Only beta from 2.6"):
        found = fd.crossings(fd.models.sir(), "beta", (1e-4, 6.5))
    assert rows(found) == approx(np.array([[0.9 * 0.3 / 0.1, -1, 0]]))


def test_too_many_crossings_are_refused():
    with pytest.raises(fd.ModelError, match="narrow the bounds"):
        fd.crossings(LAGGED, "tau", (0, 5e4))


def test_no_root_lies_on_the_branch_cut():
    new = "(2.55*I(t - 1) + 3.978*H(t - 1) + 7.65*P(t - 1))*S/44000"
    equations = {
        "S": f"-{new}",
        "E": f"{new} - 0.25*E",
        "I": "0.145*E - 4.71*I",
        "P": "0.00025*E - 2.21*P",
        "A": "0.10475*E",
        "H": "0.94*(I + P) - 0.8*H",
        "R": "0.27*(I + P) + 0.5*H",
        "F": "3.5*I + P + 0.3*H",
    }
    roots = fd.stability(model(equations, [43994, 0, 1, 5, 0, 0, 0, 0], 0.9)).roots
    assert all(root.imag or root.real >= 0 for root in roots)
    assert len(set(roots.round(6))) == len(roots)


def test_a_large_ring_has_the_roots_of_its_modes():
    """Mode k obeys s + 1 = 1.5 exp(2 pi i k / n) exp(-s)."""
    size = 40
    ring = signed(
        {f"x{i}": f"-x{i} + 1.5*x{(i + 1) % size}(t - 1)" for i in range(size)}, [1] * size
    )
    gains = 1.5 * np.e * np.exp(2j * np.pi * np.arange(size) / size)
    exact = np.concatenate([lambertw(gains, k) - 1 for k in (-1, 0, 1)])
    found = fd.stability(ring)
    assert found.n_unstable == (exact.real > 0).sum() == (found.roots.real > 0).sum()
    nearest = abs(found.roots[:, None] - exact).argmin(axis=1)
    assert found.roots == approx(exact[nearest]) and len(set(nearest)) == len(nearest)


@pytest.mark.parametrize(
    "text",
    [
        "-y(t - 1) + y*abs(y)",
        "-y(t - 1) + max(y, 0)^2",
        "-y(t - 1)*(1 + min(y, 0))",
        "-y(t - 1) + y^2*heaviside(y)",
    ],
)
def test_a_kink_that_leaves_the_jacobian_alone(text):
    assert fd.stability(scalar(text), equilibrium=0).roots[0] == approx(lambertw(-1))


def test_a_jump_is_no_harmless_kink():
    with pytest.raises(fd.ModelError, match="not differentiable"):
        fd.stability(scalar("0.5 - heaviside(y) - y"), equilibrium=0)


def test_a_state_dependent_delay_is_frozen_at_the_equilibrium():
    humphries = signed({"x": "-4.75*x - k*x(t - 1.3 - x) - 2.3*x(t - 6 - x)"}, [0.01], k=0)
    found = fd.crossings(humphries, "k", (0, 14))
    assert [each.value for each in found] == approx([4.27367, 5.954986, 11.90823], rel=1e-5)
    with pytest.raises(fd.ModelError, match="depends on the state"):
        fd.normal_form(humphries, found[0])


def test_a_delay_that_is_the_state_itself():
    """At rest x = c, and so is the delay."""
    built = signed({"x": "c - x(t - x)"}, [1], c=1)
    assert first_hopf(built, "c", (0.1, 3)) == approx(np.pi / 2)
    result = sweep(built, {"c": [-1, 1.5, 1.6]}, mode="spectral")
    assert result["n_unstable"].tolist() == [-1, 0, 2]
    # The oscillation grows until t - x stands still. From then on x = t - constant.
    assert sweep(built, {"c": [1.6]})["verdict"][0] == fd.Verdict.UNDECIDED
    result = sweep(built, {"c": [-1, 1.5, 1.6]}, t_end=400)
    assert result["verdict"].tolist() == [6, 1, 2]
    assert result["method"].tolist() == [4, 4, 4]
    with pytest.raises(fd.ModelError, match="leave out method"):
        sweep(built, {"c": [1]}, method="implicit")
    with pytest.raises(fd.ModelError, match="is -1 at the equilibrium"):
        fd.stability(built.with_params(c=-1))


@pytest.mark.parametrize("bounds", [(0, 1), (1e-13, 1), (0, 1e-8)])
def test_a_real_crossing_far_smaller_than_the_bounds(bounds):
    built = signed({"x": "x*(tanh(1e9*b) - 0.5)"}, [0], b=1e-10)
    assert [each.value for each in fd.crossings(built, "b", bounds)] == approx(
        [np.arctanh(0.5) / 1e9], rel=1e-8, abs=0
    )


def test_a_pole_in_a_rate_is_no_crossing():
    with pytest.raises(fd.ModelError, match="near a = 3 with no root crossing.*pole"):
        fd.crossings(signed({"x": "x*(1 - x)/(3 - a)"}, [1], a=0), "a", (0, 10))
    lagged = signed({"x": "-x(t - 1)/(3 - a)"}, [1], a=0)
    assert fd.crossings(lagged, "a", (0, 4), first=True)[0].value == approx(3 - 2 / np.pi)


def test_a_change_of_the_count_is_explained_even_between_proven_ranges(monkeypatch):
    """With every range taken as proven, and the crossing on the edge between two."""
    examined = suspects._examined  # noqa: SLF001

    def trusting(*arguments):
        counts = examined(*arguments)
        return counts._replace(covered=np.ones_like(counts.covered))

    monkeypatch.setattr(suspects, "_examined", trusting)
    assert rows(fd.crossings(LAGGED, "tau", (0, np.pi))) == approx(np.array([[np.pi / 2, 1, 2]]))
    with pytest.raises(fd.ModelError, match="no root crossing"):
        fd.crossings(LAGGED, "tau", (0, 3))
