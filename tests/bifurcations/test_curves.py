"""Values come from closed forms, from the characteristic equation, or from the papers named."""

import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from tests.ordinary import counted_seir, fixed_immunity, model, signed

TWO_DELAYS = signed({"x": "-x - 2*x(t - tau1) - 1.5*x(t - tau2)"}, [1], 0.8, tau1=0.1, tau2=0.1)


def curves(of, **window):
    found = fd.bifurcation_curves(of, window, progress=False)
    assert not len(found.unexplained)
    return found


def special(found, kind):
    return [each for each in found.points if each.kind == kind]


def test_every_crossing_curve_of_two_delays():
    found = curves(TWO_DELAYS, tau1=(0, 6), tau2=(0, 6))

    def residual(s, tau1, tau2):
        return abs(s**0.8 + 1 + 2 * np.exp(-s * tau1) + 1.5 * np.exp(-s * tau2))

    for curve in found:
        assert curve.kind == "hopf" and not curve.l1.any()
        assert residual(1j * curve.omega, curve["tau1"], curve["tau2"]).max() < 1e-10
    for level in (0.37, 2.21, 5.43):
        met = sum(np.count_nonzero(np.diff(curve["tau2"] > level)) for curve in found)
        assert met == len(fd.crossings(TWO_DELAYS.with_params(tau2=level), "tau1", (0, 6)))
    assert found.points and all(
        residual(1j * np.array(point.omega), **point.params).max() < 1e-10 for point in found.points
    )


def test_a_closed_curve():
    rate = "(0.01 - (p - 0.43)^2 - (q - 0.57)^2 - x^2 - y^2)"
    island = signed({"x": f"{rate}*x - y", "y": f"{rate}*y + x"}, [0.01, 0], p=0, q=0)
    (curve,) = curves(island, p=(0, 1), q=(0, 1))
    assert np.hypot(curve["p"] - 0.43, curve["q"] - 0.57) == approx(0.1) and curve.closed
    assert np.ptp(curve["p"]) == approx(0.2, rel=0.01)
    assert curve.l1 == approx(-2) and curve.borders_stability.all()


def test_a_double_hopf_point():
    """Shayer and Campbell's two neurons."""
    side = "-0.5*{0} - tanh({0}(t - tau)) + {2}*tanh({1}(t - 0.2))".format
    pair = signed({"x": side("x", "y", 1), "y": side("y", "x", "a")}, [0, 0], a=0.2, tau=8)
    points = special(curves(pair, a=(0.15, 0.3), tau=(8, 9)), "double-hopf")
    assert approx({"a": 0.2072962661, "tau": 8.6340742189}) in [each.params for each in points]


def test_a_bautin_point():
    """From DDE-BifTool's Duffing oscillator."""
    force = "-0.05*v - 0.5*x - x^3 - b*(x - x(t - tau))"
    duffing = signed({"x": "v", "v": force}, [0, 0], b=0.05, tau=15)
    points = special(curves(duffing, b=(0.02, 0.1), tau=(13, 16)), "bautin")
    assert approx({"b": 0.036906, "tau": 14.8348}, rel=1e-4) in [each.params for each in points]


@pytest.mark.parametrize("size", [1, 1e-7])
def test_a_cusp(size):
    cubic = signed({"x": f"p*{size} + q*x(t - 0.1) - x^3/{size}^2"}, [size], 0.8, p=0.1, q=0.5)
    (fold,) = found = curves(cubic, p=(-1, 1), q=(-0.5, 1))
    assert 27 * fold["p"] ** 2 == approx(4 * fold["q"] ** 3, abs=1e-10)
    assert [(each.kind, each.params) for each in found.points] == [
        ("cusp", approx({"p": 0, "q": 0}, abs=1e-9))
    ]


def test_both_folds_of_a_hysteresis_whose_cusp_is_outside():
    found = curves(signed({"x": "p + q*x - x^3"}, [2], p=1, q=1), p=(-1, 1), q=(0.5, 1))
    assert sorted(np.sign(curve["p"]).mean() for curve in found) == [-1, 1]


@pytest.mark.parametrize("order", [1, 0.9, {"x": 0.7, "y": 0.9}])
def test_a_hopf_curve_ends_in_a_bogdanov_takens_point(order):
    """At x = 0 the characteristic equation is s^(a1 + a2) = b, and the fold is at 4 a = b^2."""
    normal = signed({"x": "y", "y": "a + b*x + x^2 - x*y"}, [-1, 0], order, a=-0.5, b=-0.2)
    found = curves(normal, a=(-1, 0.5), b=(-1, 1))
    fold, hopf = found
    (point,) = special(found, "bogdanov-takens")
    assert 4 * fold["a"] == approx(fold["b"] ** 2, abs=1e-10)
    assert point.params == approx({"a": 0, "b": 0}, abs=1e-9)
    assert hopf["b"][hopf.omega.argmin()] == approx(0, abs=1e-3)


def test_a_bogdanov_takens_point_that_a_delay_makes():
    """s = 1 - a exp(-s tau) has a double root at 0 for a = tau = 1."""
    found = curves(
        signed({"x": "x - a*tanh(x(t - tau))"}, [0], a=2, tau=0.3), a=(0.3, 3), tau=(0, 2)
    )
    assert [curve.kind for curve in found] == ["branch", "hopf"] and found[1].omega.min() == 0
    assert [point.params for point in found.points] == [approx({"a": 1, "tau": 1})]


def test_a_fold_hopf_point():
    """The pair has the real part q + x, at x = ±sqrt(p)."""
    equations = {"x": "p - x^2 - u^2 - v^2", "u": "(q + x)*u - v", "v": "(q + x)*v + u"}
    found = curves(signed(equations, [1, 0, 0], p=0.5, q=-1), p=(-0.5, 1), q=(-0.8, 0.8))
    (hopf,) = (curve for curve in found if curve.kind == "hopf")
    assert hopf["p"] == approx(hopf["q"] ** 2, abs=1e-10) and np.ptp(hopf["q"]) == approx(1.6)
    assert (hopf.chosen == (hopf["x"] > 0))[abs(hopf["x"]) > 1e-3].all()
    assert [(p.kind, p.params) for p in found.points] == [
        ("fold-hopf", approx({"p": 0, "q": 0}, abs=1e-9))
    ]


def test_an_extinction_and_the_hopf_curves_on_both_sides():
    meals = "x*y/(1 + x)"
    equations = {"x": f"2*x*(1 - x(t - tau)/10) - {meals}", "y": f"c*{meals} - y/2"}
    found = curves(model(equations, [1, 1], c=0.6, tau=0.2), c=(0.4, 1), tau=(0, 1.5))
    (alone,) = (curve for curve in found if curve.kind == "hopf" and not curve["y"].any())
    assert alone["tau"] == approx(np.pi / 4) and not (alone.l1 >= 0).any()
    assert (alone.chosen == (alone["c"] < 0.55))[abs(alone["c"] - 0.55) > 1e-6].all()
    assert not special(found, "double-hopf")
    assert [p.params for p in special(found, "fold-hopf")] == [
        approx({"c": 0.55, "tau": np.pi / 4})
    ]


def test_r0_of_one_beside_a_counter():
    branch, hopf = curves(counted_seir(), beta=(0, 0.1), tau=(0, 3))
    assert branch["beta"] == approx(0.11 * 0.61 / 80) and not branch["I"].any()
    assert hopf["tau"].min() == approx(1.4455752) and np.isnan(hopf["D"]).all()


@pytest.mark.filterwarnings("ignore::fracdde.EquilibriumWarning")
@pytest.mark.parametrize("back", ["", " + g*I"], ids=["continuum", "total"])
def test_r0_of_one_in_a_closed_population(back):
    closed = model({"S": "-b*S*I" + back, "I": "b*S*I - g*I"}, [1000, 1e-9], 0.9, b=2e-4, g=0.5)
    (branch,) = curves(closed, b=(2e-4, 8e-4), g=(0.1, 1))
    assert branch.kind == "branch" and 1000 * branch["b"] == approx(branch["g"])


def test_a_total_that_moves_with_both_parameters():
    _, hopf = curves(fixed_immunity(), g=(0.05, 0.6), tau=(5, 100))
    s, g, infected = 1j * hopf.omega, hopf["g"], hopf["I"]
    assert infected == approx((1 - 2 * g) / (1 + g * hopf["tau"]))
    assert abs(s**2 + infected / 2 * (s + g - g * np.exp(-s * hopf["tau"]))).max() < 1e-12


def test_a_double_pair_of_a_symmetric_ring():
    """Two modes have the gain -a, and cross together."""
    near = "a*tanh(x{}(t - tau))".format
    ring = {f"x{i}": f"-x{i} + {near((i + 1) % 3)} + {near((i + 2) % 3)}" for i in range(3)}
    found = curves(signed(ring, [0] * 3, a=0.1, tau=1), a=(1.1, 2), tau=(0, 3))
    (double,) = (curve for curve in found if np.isnan(curve.l1).all())
    assert double["tau"] == approx(np.arccos(-1 / double["a"]) / np.sqrt(double["a"] ** 2 - 1))


def test_the_order_as_a_parameter():
    (hopf,) = curves(signed({"x": "-x(t - tau)"}, [1], "a", a=0.8, tau=1), a=(0.1, 1), tau=(0, 4))
    assert hopf["tau"] == approx(np.pi * (1 - hopf["a"] / 2)) and hopf["a"][[0, -1]].tolist() == [
        0.1,
        1,
    ]


def test_the_linear_equation_of_the_textbooks():
    """On a = b, every constant is a solution."""
    linear = signed({"x": "a*x - b*x(t - 1)"}, [1], a=0, b=1)
    branch, hopf = found = curves(linear, a=(-2, 2), b=(-2, 3))
    omega = hopf.omega[hopf.omega > 0]
    assert branch["a"] == approx(branch["b"]) and np.ptp(branch["a"]) == approx(4)
    assert hopf["b"][hopf.omega > 0] == approx(omega / np.sin(omega))
    assert [point.params for point in found.points] == [approx({"a": 1, "b": 1})]


def test_two_lines_between_the_nodes():
    rate = "(1e-5 - (a - 0.5)^2)"
    strip = signed({"x": f"{rate}*x - y - x^3", "y": f"b*x + {rate}*y"}, [0, 0], a=0, b=1)
    found = curves(strip, a=(0, 1), b=(1, 2))
    assert [curve["a"].mean() for curve in found] == approx(0.5 + 1e-5**0.5 * np.array([-1, 1]))


def test_a_fold_that_the_map_never_meets():
    (fold,) = curves(signed({"x": "a + b*x - x^3"}, [-1], a=-0.5, b=1), a=(-1, 0.2), b=(0.8, 2))
    assert 27 * fold["a"] ** 2 == approx(4 * fold["b"] ** 3)


def test_two_bautin_points_between_the_points_of_a_curve():
    text = "-x(t - tau) + (c - 50)*x^2 - 0.1*x^3"
    found = curves(signed({"x": text}, [0], c=0, tau=1), tau=(1, 2), c=(0, 110))
    low, high = (point.params["c"] for point in special(found, "bautin"))
    assert low + high == approx(100) and 49 < low < 49.9


def test_a_jump_in_stability_is_reported_as_unexplained():
    switched = signed({"x": "x*(2*(p > 0.3) - 1) - q*x/10"}, [0], p=0, q=0)
    with pytest.warns(fd.EquilibriumWarning, match="no curve explains"):
        found = fd.bifurcation_curves(switched, {"p": (0, 1), "q": (0, 1)})
    assert found == [] and found.unexplained[:, 0] == approx(0.3, abs=0.02)


def test_a_curve_that_is_dropped_fails_the_check(monkeypatch):
    monkeypatch.setattr("fracdde._bifurcations.plane_search.spots_on", lambda *_: [])
    with pytest.warns(fd.EquilibriumWarning, match="no curve explains"):
        fd.bifurcation_curves(TWO_DELAYS, {"tau1": (0, 1), "tau2": (0, 1)})


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ({"tau1": (0, 1)}, "give two parameters"),
        ({"tau1": (0, 1), "tua2": (0, 1)}, "Did you mean"),
        ({"tau1": (0, 1), "tau2": (-1, 1)}, "not negative"),
        ({"tau1": (0, 1), "tau2": (0, 2000)}, "narrow the bounds"),
    ],
)
def test_bad_windows(window, message):
    with pytest.raises(ValueError, match=message):
        fd.bifurcation_curves(TWO_DELAYS, window)


def test_a_symmetric_ring_has_only_its_true_points():
    """Its modes have the gains a + 2 b and, twice, a - b. A gain crosses at 1 and at -GAIN."""
    near = "tanh(x{}(t - 1))".format
    ring = {
        f"x{i}": f"-x{i} + a*{near(i)} + b*({near((i + 1) % 3)} + {near((i + 2) % 3)})"
        for i in range(3)
    }
    found, gain = (
        curves(signed(ring, [0, 0.01, 0.02], a=-0.5, b=0.1), a=(-4, 0.9), b=(-2, 2)),
        2.261826334,
    )
    assert [(each.kind, list(each.params.values())) for each in found.points] == [
        ("double-hopf", approx([-gain, 0], abs=1e-8)),
        ("fold-hopf", approx([(1 - 2 * gain) / 3, (1 + gain) / 3])),
        ("fold-hopf", approx([(2 - gain) / 3, -(1 + gain) / 3])),
    ]


def test_two_pairs_of_one_frequency():
    twins = signed({"x": "x*(1 - x(t - a))", "y": "y*(1 - y(t - b))"}, [1, 1], a=1, b=1)
    (point,) = curves(twins, a=(0, 3), b=(0, 3.1)).points
    assert point.params == approx({"a": np.pi / 2, "b": np.pi / 2}) and point.omega == approx(
        (1, 1)
    )


@pytest.mark.filterwarnings("ignore::fracdde.EquilibriumWarning")
def test_two_strains_exchange_on_one_curve():
    equations = {"S": "10 - (a*I + b*J + 0.01)*S", "I": "(a*S - 0.11)*I", "J": "(b*S - 0.11)*J"}
    strains = model(equations, [900, 1, 1], 0.9, a=3e-4, b=2e-4)
    (tie,) = curves(strains, a=(2e-4, 5e-4), b=(1.5e-4, 4e-4))
    assert tie["a"] == approx(tie["b"]) and np.ptp(tie["a"]) == approx(2e-4)


def test_a_hill_constant_from_zero():
    """Monk's Hes1 circuit, which has no linearisation at K = 0 itself."""
    equations = {"M": "1e-9/(1 + (P(t - tau)/K)^5) - 0.03*M", "P": "M - 0.03*P"}
    circuit = model(equations, [3e-9, 1e-7], K=1e-7, tau=18.5)
    (hopf,) = curves(circuit, K=(0, 1e-6), tau=(0, 60))
    share = 1 - 0.03 * hopf["M"] / 1e-9
    s = 1j * hopf.omega
    assert (s / 0.03 + 1) ** 2 == approx(-5 * share * np.exp(-s * hopf["tau"]), rel=1e-5)
    assert hopf.borders_stability.all()
    assert fd.crossings(circuit, "K", (0, 1e-6))[0].value == approx(1.09405187e-7, rel=1e-8, abs=0)
