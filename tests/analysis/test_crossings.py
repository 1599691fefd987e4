import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from tests.ordinary import first_hopf, signed
from tests.reference import DATA, case_id, case_model, model, scalar


def rows(found):
    return np.array([[each.value, each.omega, each.direction] for each in found]).reshape(-1, 3)


@pytest.mark.parametrize("case", DATA["crossings"], ids=case_id)
def test_reference_crossings(case):
    found = rows(fd.crossings(case_model(case), case["parameter"], case["bounds"]))
    np.testing.assert_allclose(
        found[[0, -1]] if "note" in case else found,
        np.reshape(case["crossings"], (-1, 3)),
        rtol=1e-8,
    )


@pytest.mark.parametrize("case", DATA["normal_forms"], ids=case_id)
def test_reference_normal_forms(case):
    built = case_model(case)
    form = fd.normal_form(built, fd.crossings(built, "tau", (0, 1.1 * case["value"]))[0])
    for name in ("l1", "mu2", "beta2", "t2"):
        assert getattr(form, name) == pytest.approx(case[name], rel=1e-6)
    assert form.supercritical == (case["l1"] < 0)
    side = np.sign(case["mu2"])
    np.testing.assert_allclose(
        form.amplitude(case["value"] + side), case["amplitude_per_sqrt_excess"], rtol=1e-6
    )
    assert np.isnan(form.amplitude(case["value"] - side)).all()


def test_the_predicted_amplitude_is_the_simulated_one():
    wright = model("wright", alpha=0.8)
    form = fd.normal_form(wright, fd.crossings(wright, "tau", (0, 3))[0])
    tau = 1.01 * form.crossing.value
    late = fd.solve(wright.with_params(tau=tau), 4000, t_eval=np.linspace(3980, 4000, 2000)).y
    assert np.ptp(late) / 2 == pytest.approx(form.amplitude(tau)[0], rel=0.015)


def test_a_normal_form_in_a_rate():
    # In polar form r' = mu r - r^3, so the radius is sqrt(mu).
    equations = {"x": "mu*x - y - x*(x^2 + y^2)", "y": "x + mu*y - y*(x^2 + y^2)"}
    hopf = fd.Model(equations, 1, {"mu": -0.3}, {"x": 0.1, "y": 0})
    (crossing,) = fd.crossings(hopf, "mu", (-1, 1.3))
    assert (crossing.value, crossing.omega) == pytest.approx((0, 1), abs=1e-10)
    np.testing.assert_allclose(fd.normal_form(hopf, crossing).amplitude(0.04), 0.2, rtol=1e-6)


def test_normal_forms_that_do_not_exist():
    (crossing,) = fd.crossings(model("linear"), "tau", (0, 3))
    with pytest.raises(fd.ModelError, match="is zero"):
        fd.normal_form(model("linear"), crossing)
    with pytest.raises(ValueError, match="another model"):
        fd.normal_form(model("linear", b=-2), crossing)


@pytest.mark.parametrize(("guess", "direction"), [(None, -1), ([800, 0, 0, 0], 1)])
def test_a_real_root_at_r0_of_one(guess, direction):
    found = fd.crossings(fd.models.seir(), "beta", (1e-4, 0.01), equilibrium=guess)
    np.testing.assert_allclose(rows(found), [[0.01 * 0.11 * 0.61 / 0.8, 0, direction]], rtol=1e-8)


def test_a_branch_that_ends_in_a_fold():
    with pytest.warns(UserWarning, match="ceases to exist at p = 2"):
        found = fd.crossings(scalar("2 - p - y^2", params={"p": 1}), "p", (0, 5))
    np.testing.assert_allclose(rows(found), [[2, 0, 1]], rtol=1e-8)


@pytest.mark.parametrize("width", [1e-2, 1e-4])
def test_a_narrow_window_is_not_missed(width):
    real = f"({width**2} - (p - 0.7321)^2)"
    grazing = fd.Model({"x": f"{real}*x - y", "y": f"x + {real}*y"}, 1, {"p": 0}, {"x": 1, "y": 0})
    expected = [[0.7321 - width, 1, 1], [0.7321 + width, 1, -1]]
    np.testing.assert_allclose(rows(fd.crossings(grazing, "p", (0, 2))), expected, rtol=1e-8)


def test_crossings_that_coincide():
    equations = {"x": "-x(t - tau)", "y": "-y(t - tau)", "z": "-5*z(t - tau)"}
    found = rows(
        fd.crossings(fd.Model(equations, 1, {"tau": 1}, dict.fromkeys(equations, 1)), "tau", (1, 2))
    )
    np.testing.assert_allclose(found[:, 0], np.pi / 2)
    np.testing.assert_allclose(sorted(found[:, 1]), [1, 1, 5])


def test_a_conserved_total_does_not_hide_a_crossing():
    closed = fd.Model(
        {"x": "y - 2*x(t - tau)", "y": "2*x(t - tau) - y"}, 1, {"tau": 1}, {"x": 1, "y": 1}
    )
    expected = [[np.arccos(-0.5) / 3**0.5, 3**0.5, 1]]
    np.testing.assert_allclose(rows(fd.crossings(closed, "tau", (0, 3))), expected, rtol=1e-9)


def test_hopf_curve():
    orders = np.array([0.3, 0.6, 1])
    curve = fd.hopf_curve(model("linear"), "tau", (0, 2.5), along={"alpha": orders})
    np.testing.assert_allclose(curve.value, [np.nan, 0.7 * np.pi, 0.5 * np.pi])
    np.testing.assert_allclose(curve.omega, [np.nan, 1, 1])
    first = fd.hopf_curve(model("windows"), "tau", (0, 1), along={"alpha": [0.5]})
    assert first.value[0] == pytest.approx(np.pi / 4)


@pytest.mark.parametrize(
    ("name", "bounds", "message"),
    [
        ("tua", (0, 1), "Did you mean"),
        ("tau", (1, 0), "low below"),
        ("tau", (-1, 1), "not negative"),
        ("alpha", (0.5, 2), "order"),
    ],
)
def test_bad_searches(name, bounds, message):
    with pytest.raises(ValueError, match=message):
        fd.crossings(fd.models.seir(), name, bounds)


def random_system(seed, time=1.0, unit=1.0):
    """With time and the first state measured in other units."""
    rng = np.random.default_rng(seed)
    size, n_delays = rng.integers(1, 7), rng.integers(1, 4)
    orders = rng.uniform(0.55, 1, size)
    matrices = rng.normal(size=(1 + n_delays, size, size)) / size**0.5
    matrices *= np.array([0.4, 0.7, 0.25, 0.25])[: 1 + n_delays, None, None]
    matrices[:2] -= np.array([0.7, 0.6])[:, None, None] * np.eye(size)
    units = np.where(np.arange(size) == 0, unit, 1)
    matrices *= (units / time**orders)[:, None] / units
    equations = {
        f"x{i}": " + ".join(
            f"{matrices[k, i, j]}*x{j}(t - d{k})" for k in range(1 + n_delays) for j in range(size)
        ).replace("(t - d0)", "")
        for i in range(size)
    }
    delays = {f"d{k}": time * rng.uniform(0.1, 2) for k in range(1, 1 + n_delays)}
    return fd.Model(
        equations,
        dict(zip(equations, orders, strict=True)),
        delays,
        dict(zip(equations, units, strict=True)),
    )


@pytest.mark.parametrize("seed", range(24))
def test_random_systems_agree_with_themselves_in_any_units(seed):
    delays = np.array([0.05, 0.6, 1.5, 3, 6])
    system = random_system(seed)
    found = rows(fd.crossings(system, "d1", (0.05, 6)))
    results = [fd.stability(system.with_params(d1=delay)) for delay in delays]
    counts = np.array([each.n_unstable for each in results])
    assert [2 * found[found[:, 0] < delay, 2].sum() for delay in delays] == (
        counts - counts[0]
    ).tolist()
    clear = [abs(each.roots[0].real) > 0.005 for each in results]
    for time, unit in ((1, 1), (1e4, 1e-4), (1e-4, 1e4)):
        scaled = random_system(seed, time, unit)
        again = rows(fd.crossings(scaled, "d1", (0.05 * time, 6 * time)))
        np.testing.assert_allclose(again * [1 / time, time, 1], found, rtol=1e-8)
        result = fd.sweep(scaled, {"d1": delays * time}, progress=False)
        assert (result["n_unstable"] == counts).all()
        verdicts = result["verdict"][clear]
        assert (verdicts <= fd.Verdict.DIVERGED).all()
        assert ((verdicts == fd.Verdict.STABLE) == (counts[clear] == 0)).all()


@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_rescaling_seir(factor):
    seir, expected = fd.models.seir(), DATA["crossings"][5]
    (value, omega, _), names = (
        expected["crossings"][0],
        ("Lambda", "beta", "mu", "epsilon", "a", "gamma"),
    )
    slowed = seir.with_params(
        **{name: seir.params[name] / factor**0.96 for name in names}, tau=factor
    )
    np.testing.assert_allclose(
        rows(fd.crossings(slowed, "tau", (0, 3 * factor))),
        [[value * factor, omega / factor, 1]],
        rtol=1e-8,
    )
    larger = seir.with_params(Lambda=8 * factor, beta=0.1 / factor)
    (crossing,) = fd.crossings(larger, "tau", (0, 3))
    assert crossing.value == pytest.approx(value, rel=1e-8)
    np.testing.assert_allclose(crossing.equilibrium.y / factor, expected["equilibrium"], rtol=1e-10)


@pytest.mark.parametrize("order", [0.05, 0.1, 0.3])
def test_small_orders(order):
    # |(i omega)^order + 1| = 2.2, and the delay turns -2.2 onto that sum.
    turn = np.exp(0.5j * np.pi * order)
    size = np.sqrt(2.2**2 - turn.imag**2) - turn.real
    omega = size ** (1 / order)
    tau = (np.pi - np.angle(size * turn + 1)) / omega
    found = fd.crossings(
        model("linear", a=-1, b=-2.2, alpha=order, tau=tau / 2), "tau", (0, 2 * tau)
    )
    np.testing.assert_allclose(rows(found), [[tau, omega, 1]], rtol=1e-8)


@pytest.mark.parametrize("order", [0.8, 1])
def test_the_speed_of_a_crossing(order):
    """For s^a + exp(-s tau) = 0, ds/dtau = -s^2 / (a + s tau), at s = i."""
    for bounds in ((0, 3), (0, np.pi * (1 - order / 2))):
        (hopf,) = fd.crossings(model("linear", alpha=order), "tau", bounds)
        assert hopf.speed == pytest.approx(1 / (order + 1j * hopf.value))


def test_the_speed_of_a_real_root():
    """For s = p exp(-2 s) - 1, ds/dp = 1 / (1 + 2 p) at s = 0."""
    built = scalar("p*y(t - 2) - y", params={"p": 0.5}, history=0)
    assert fd.crossings(built, "p", (0.5, 1.4))[0].speed == pytest.approx(1 / 3)
    assert np.isnan(fd.crossings(built.replace(order=0.7), "p", (0.5, 1.4))[0].speed)


def test_the_cycle_is_described_without_units():
    """Wright's equation has a relative amplitude of sqrt(40 (tau - pi / 2) / (3 pi - 2))."""
    logistic = scalar("y*(1 - y(t - tau)/1e13)", history=1e13, params={"tau": 1})
    (hopf,) = fd.crossings(logistic, "tau", (0, 3))
    by_hand = fd.Crossing("tau", hopf.value, hopf.omega, 1, 2, hopf.equilibrium)
    for form in (fd.normal_form(logistic, each) for each in (hopf, by_hand)):
        assert form.period == pytest.approx(2 * np.pi)
        assert form.relative_amplitude(np.pi / 2 + 0.01) == pytest.approx(
            (0.4 / (3 * np.pi - 2)) ** 0.5
        )
    assert "29.1%" in str(fd.normal_form(logistic, hopf))


@pytest.mark.parametrize("order", [1, 0.9])
@pytest.mark.parametrize("rate", [100, 1e7])
def test_a_real_root_at_the_value_zero_in_a_stiff_model(order, rate):
    fast = f"{rate}*(-y - 0.5*y(t - 0.1) - ki*z)"
    loop = signed({"y": fast, "z": "y"}, [0.1, 0], order, ki=0.5)
    assert rows(fd.crossings(loop, "ki", (-0.3, 1))) == approx(np.array([[0, 0, -1]]), abs=1e-9)


@pytest.mark.parametrize("own", [0, 1])
def test_only_the_first_crossing(own):
    lagged = signed({"x": "-x(t - tau)"}, [1], tau=own)
    for low, expected in ((0, np.pi / 2), (np.pi / 2, np.pi / 2), (2, 2.5 * np.pi)):
        (first,) = fd.crossings(lagged, "tau", (low, 1e9), first=True)
        assert (first.value, first.direction) == (approx(expected), 1)
    assert fd.crossings(lagged, "tau", (0, 1.5), first=True) == []
    with pytest.raises(fd.ModelError, match="narrow the bounds"):
        fd.crossings(lagged, "tau", (0, 1e9))


def test_a_search_stops_short_of_a_pole():
    """x = 1/(2 - p), and y loses stability where 0.3 x = sqrt(1 + omega^2), tan(omega) = -omega."""
    built = signed({"x": "1 - (2 - p)*x", "y": "-y - 0.3*x*y(t - 1)"}, [1, 0], p=0)
    with pytest.warns(fd.EquilibriumWarning, match="from 0 to 1.9.*runs into a pole"):
        found = fd.crossings(built, "p", (0, 3))
    assert found[0].value == approx(2 - 0.3 / np.hypot(1, 2.028757838))
    assert fd.crossings(built, "p", (0, 3), first=True)[0].value == approx(found[0].value)


def test_a_long_search_shows_progress(monkeypatch, capsys):
    fd.crossings(model("linear"), "tau", (0, 3))
    monkeypatch.setattr("fracdde._common.progress._PATIENCE", -1)
    fd.crossings(model("linear"), "tau", (0, 3), progress=False)
    assert not capsys.readouterr().err
    fd.crossings(model("linear"), "tau", (0, 3))
    assert "100/100" in capsys.readouterr().err


def test_a_speed_follows_the_equilibrium_the_delay_and_the_order():
    """With x = p at rest, s^(p/4) + p exp(-s p^2 / 4) = 0."""
    built = signed({"x": "x*(p - x(t - lag))"}, [2], "p/4", p=2, lag="p^2/4")
    (hopf,) = fd.crossings(built, "p", (1.2, 2.2))
    s, p = 1j * hopf.omega, hopf.value
    power, delayed = s ** (p / 4), p * np.exp(-s * p**2 / 4)
    in_p = power * np.log(s) / 4 + delayed * (1 / p - s * p / 2)
    assert hopf.speed == approx(-in_p / (power * p / (4 * s) - delayed * p**2 / 4), rel=1e-11)


def test_the_speed_of_a_real_root_where_branches_cross():
    """The endemic root is (1 - 1000 b)/2, beside the total's root at 0."""
    sis = signed({"S": "(I - b*S*I)/2", "I": "(b*S*I - I)/2"}, [500, 500], b=0.002)
    assert fd.crossings(sis, "b", (5e-4, 0.003))[0].speed == approx(-500, rel=1e-8)


def test_hopf_curve_tells_an_extinction_from_a_hopf_point():
    """The predator dies out at d = 10/11. The prey alone oscillates from tau = pi/4 on."""
    equations = {"x": "2*x*(1 - x(t - tau)/10) - x*y/(1 + x)", "y": "x*y/(1 + x) - d*y"}
    built = fd.Model(equations, 1, {"d": 0.85, "tau": 0.2}, {"x": 1, "y": 1}, nonnegative=True)
    curve = fd.hopf_curve(built, "d", (0.85, 0.91), along={"tau": [0.5, 0.8, 1.2]})
    assert curve.kind == ["real root", "hopf", "none"] and curve.value[0] == approx(10 / 11)
    assert curve.starts_unstable.tolist() == [False, False, True]
    assert "tau = 1.2, the equilibrium is unstable already" in str(curve)
    assert "tau = 0.5, stability is lost by a real root" in str(curve)


def test_a_cycle_born_beside_unstable_roots_is_not_called_stable():
    logistic = scalar("y*(1 - y(t - tau))", params={"tau": 1})
    first, second = (fd.normal_form(logistic, c) for c in fd.crossings(logistic, "tau", (0, 9)))
    assert first.stable and "a stable cycle" in str(first)
    assert second.supercritical and not second.stable and "a stable cycle" not in str(second)


@pytest.mark.parametrize(
    ("growth", "limit"),
    [("(p - 1)*(1.002 - p) - R", 0.002), ("p - 1 - R + 100*R^2", 1 / 400), ("p - 1 - R", 0.0101)],
    ids=["next crossing", "fold of cycles", "neither"],
)
def test_an_amplitude_is_printed_only_where_it_holds(growth, limit):
    """A cycle of radius r has growth = 0 at R = r^2."""
    rate = growth.replace("R", "(x^2 + y^2)")
    built = signed({"x": f"({rate})*x - y", "y": f"({rate})*y + x"}, [0, 0], p=0.9)
    form = fd.normal_form(built, fd.crossings(built, "p", (0.9, 1.1))[0])
    assert limit / 30 < form.amplitude_at - 1 < limit and f"{form.amplitude_at:.9g}" in str(form)
    on_rim = built.with_params(p=form.amplitude_at)
    inside, outside = (
        np.hypot(
            *fd.solve(on_rim.replace(history={"x": r, "y": 0}), 50, rtol=1e-11, atol=0).y[:, -1]
        )
        - r
        for r in form.amplitude(form.amplitude_at)[0] * np.array([0.88, 1.12])
    )
    assert inside > 0 > outside


@pytest.mark.parametrize(
    "feedback", ["atan({})", "asin({})", "erf({})*sqrt(pi)/2", "mod({} + 1, 2) - 1"]
)
def test_feedbacks_with_a_slope_of_one(feedback):
    model = signed({"x": f"-({feedback.format('x(t - tau)')})"}, [0.1], tau=1)
    assert first_hopf(model, "tau", (0, 3)) == approx(np.pi / 2)


@pytest.mark.parametrize("jump", ["floor(x)", "sign(x)", "(x > 0)"])
def test_an_equilibrium_on_a_jump_is_refused(jump):
    with pytest.raises(fd.ModelError, match="differentiable"):
        fd.stability(signed({"x": f"-x - 0.1*{jump}"}, [0]), equilibrium=[0])


@pytest.mark.parametrize("size", [1e-6, 1e6])
@pytest.mark.parametrize(
    "hill",
    [
        "1/(1 + ({0}/K)^60)",
        "K^30/(K^30 + {0}^30)*K^30/(K^30 + {0}^30)",
        "1/(1 + {0}^30/K^30*{0}^30/K^30)",
    ],
)
def test_steep_hill_functions_in_any_units(hill, size):
    """At x = K, the slope of the feedback is -30."""
    height = 4 if hill.startswith("K") else 2
    forms = []
    for top in (size, 1):
        model = signed(
            {"x": f"{height}*K*({hill.format('x(t - tau)')}) - x"}, [0.9 * top], K=top, tau=1
        )
        crossing = fd.crossings(model, "tau", (0, 0.1))[0]
        assert crossing.value == approx(np.arccos(-1 / 30) / 899**0.5)
        forms.append(fd.normal_form(model, crossing).l1 * top**2)
    assert forms[0] == approx(forms[1])
