import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from tests.ordinary import (
    counted_seir,
    model,
    saturated_treatment,
    signed,
    treated_endemic,
)


def test_branches_show_a_backward_bifurcation():
    endemic, free = fd.branches(saturated_treatment(), "b", (0.001, 0.02))
    for b, infected in zip(endemic.value, endemic["I"], strict=True):
        assert np.isclose(treated_endemic(b), infected, rtol=1e-4, atol=1e-9).any()
    assert set(endemic.n_unstable[(endemic["I"] > 1e-3) & (endemic["I"] < 1)]) == {1}
    assert set(endemic.n_unstable[endemic["I"] > 20]) == {0}
    assert endemic.value.min() == approx(1 / 455)  # where the discriminant vanishes
    assert sorted(endemic.value[[0, -1]]) == approx([2.2 / 160, 0.02])
    assert (free["S"] == approx(160)) and not free["I"].any()
    assert free.value[free.n_unstable == 0].max() == approx(2.2 / 160, rel=1e-5)


def test_a_closed_curve_is_traced_once():
    (circle,) = fd.branches(signed({"x": "1 - x^2 - p^2"}, [1], p=0), "p", (-2, 2))
    turns = np.diff(np.unwrap(np.arctan2(circle["x"], circle.value)))
    assert abs(turns).sum() == approx(2 * np.pi, rel=1e-4) and abs(turns).max() < 0.3
    assert (circle.n_unstable == (circle["x"] < 0)).all()


def test_a_pitchfork_and_a_hopf_point():
    arms, middle = fd.branches(signed({"x": "p*x(t - 1) - x(t - 1)^3"}, [1], p=1), "p", (-1, 1))
    assert arms["x"] ** 2 == approx(arms.value, abs=1e-9) and np.ptp(arms["x"]) == approx(2)
    assert arms.value[arms.n_unstable == 0].max() == approx(np.pi / 4, rel=1e-5)
    assert not middle["x"].any()


def test_a_parameter_that_moves_no_equilibrium():
    endemic, _ = fd.branches(counted_seir(), "tau", (0, 3))
    assert endemic.value[endemic.n_unstable == 0].max() == approx(1.4455752, rel=1e-5)
    assert np.isnan(endemic["D"]).all()


def places(branch):
    return [(point.kind, point.value) for point in branch.points]


@pytest.mark.parametrize("own", [1, 0])
def test_a_vertical_tangent_is_no_end(own):
    cubic = signed({"x": "p - (x - 2)^3"}, [1], p=own)
    (branch,) = fd.branches(cubic, "p", (-1, 1))
    assert (branch["x"].min(), branch["x"].max()) == approx((1, 3)) and not branch.points
    assert fd.crossings(cubic, "p", (-1, 1)) == []


@pytest.mark.parametrize("hill", [1, 3, 10])
def test_a_branch_ends_where_it_meets_another(hill):
    """Q = 0 for every g, and the other reaches it where 2 exp(-2.2 g) = 1 + 0.05/1.77."""
    rate = f"1.77/(1 + ({{}}/1.62e8)^{hill})".format
    text = f"-(0.05 + {rate('Q')})*Q + 2*exp(-2.2*g)*{rate('Q(t - 2.2)')}*Q(t - 2.2)"
    cells, empty = fd.branches(model({"Q": text}, [5e8], g=0.2), "g", (0.05, 0.35))
    meeting = -np.log((1 + 0.05 / 1.77) / 2) / 2.2
    assert not any(point.kind == "fold" for point in cells.points)
    assert cells.value.max() == approx(meeting) and cells["Q"].min() < 1e3
    assert ("branch", approx(meeting)) in places(empty)


def test_special_points_are_exact():
    """At the Hopf point of Rosenzweig and MacArthur, x = (K - 1)/2."""
    meals = "x*y/(1 + x)"
    pair = model({"x": f"2*x*(1 - x/10) - {meals}", "y": f"c*{meals} - y/2"}, [1, 1], c=0.6)
    both = fd.branches(pair, "c", (0.5, 0.7))[0]
    assert places(both) == [("branch", approx(0.55)), ("hopf", approx(5.5 / 9, rel=1e-10))]
    assert both.points[1].equilibrium["x"] == approx(4.5)
    assert both.value[both.n_unstable == 0].max() == both.points[1].value


def test_a_branch_between_the_searches_is_found_from_its_forks():
    ring = signed({"x": "(x - p)*(1e-6 - (p - 0.5)^2 - (x - 0.5)^2)"}, [0], p=0)
    line, loop = fd.branches(ring, "p", (0, 1))
    assert np.hypot(loop.value - 0.5, loop["x"] - 0.5) == approx(1e-3)
    assert [value for _, value in places(line)] == approx(0.5 + np.array([-1e-3, 1e-3]) / 2**0.5)


def test_branches_that_only_come_close_stay_apart():
    found = fd.branches(signed({"x": "1e-7 + p*x - x^2"}, [1], p=1), "p", (-1, 1))
    assert [np.sign(each["x"]).mean() for each in found] == [1, -1]
    assert not any(each.points for each in found)


def test_a_fold_at_a_kink():
    """Treatment is at its capacity from I = 1.5 on, where S = 67 and b S = 2.2."""
    capped = model({"S": "10 - S/10 - b*S*I", "I": "b*S*I - I/5 - min(2*I, 3)"}, [10, 10], b=0.02)
    assert ("fold", approx(2.2 / 67)) in places(fd.branches(capped, "b", (0.001, 0.04))[0])


def test_a_total_leaves_the_absent_exactly_zero():
    sis = model({"S": "I/2 - b*S*I", "I": "b*S*I - I/2"}, [999, 1], b=0.002)
    endemic, free = fd.branches(sis, "b", (1e-4, 3e-3))
    assert endemic["I"] == approx(1000 - 0.5 / endemic.value, abs=1e-6) and not free["I"].any()


@pytest.mark.filterwarnings("ignore::fracdde.EquilibriumWarning")
@pytest.mark.parametrize(
    ("centre", "gain", "reach"), [(100, 0.01, 10), (300, 1, 100), (1, 1e-4, 1), (1e4, 0.1, 10)]
)
def test_a_small_hysteresis_is_not_stepped_over(centre, gain, reach):
    text = f"p + {gain}*(x - {centre}) - (x - {centre})^3"
    built, bounds = signed({"x": text}, [0.9 * centre], p=-0.7 * reach), (-reach, 1.3 * reach)
    fold = 2 * (gain / 3) ** 1.5
    (branch,) = fd.branches(built, "p", bounds)
    assert sorted(places(branch)) == [
        ("fold", approx(-fold, 1e-6, 0)),
        ("fold", approx(fold, 1e-6, 0)),
    ]
    assert [each.value for each in fd.crossings(built, "p", bounds)] == approx([fold], 1e-6, 0)


def test_a_fold_far_below_the_model_s_own_value():
    with pytest.warns(fd.EquilibriumWarning, match="ceases to exist at p = 1;"):
        (fold,) = fd.crossings(signed({"x": "p - 1 - x^2"}, [1e3], p=1e7), "p", (0, 1e8))
    assert fold.value == approx(1)


def test_an_equilibrium_that_is_lost_is_not_said_to_end():
    with pytest.warns(fd.EquilibriumWarning, match="could not be followed beyond p = 0.3"):
        fd.crossings(signed({"x": "p + (p > 0.3) - x"}, [1], p=0), "p", (0, 1))


def test_a_pitchfork_of_a_double_root_is_no_fold():
    near = "tanh(x{})".format
    ring = {
        f"x{i}": f"-x{i} + a*{near(i)} - ({near((i + 1) % 3)} + {near((i + 2) % 3)})/2"
        for i in range(3)
    }
    found = fd.branches(signed(ring, [0, 0.01, 0.02], a=0), "a", (0, 1.2))
    assert len(found) == 7 and all(places(each) == [("branch", approx(0.5))] for each in found)


@pytest.mark.parametrize("top", [2e-5, 1e-3, 1])
def test_bounds_from_zero_to_far_beyond_the_model(top):
    """All three coexist between the roots of 6e10 b^2 - 8.8e5 b + 0.5."""
    meals = "I*Y/(2e5 + I)"
    equations = {
        "S": "2*S*(1 - (S + I)/1e6) - b*S*I",
        "I": f"b*S*I - I/2 - {meals}",
        "Y": f"0.8*{meals} - 0.3*Y",
    }
    found = fd.branches(model(equations, [5e5, 1e5, 1e5], b=4e-6), "b", (0, top))
    ends = np.sort(np.roots([6e10, -8.8e5, 0.5]))
    for branch, expected in zip(found, (ends, [5e-7, *ends], [5e-7]), strict=False):
        assert [value for kind, value in places(branch) if kind == "branch"] == approx(
            expected, 1e-6, 0
        )
    assert len(found) == 4 and len(found.notes) == 1
