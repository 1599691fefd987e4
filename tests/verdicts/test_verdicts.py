import itertools

import numpy as np
import pytest
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.special import lambertw

import fracdde as fd
from fracdde import Verdict
from fracdde._verdicts import planning
from tests.reference import DATA, case_id, case_model, model, scalar
from tests.sweeping import sweep

ORDERS = np.linspace(0.5, 1, 41)
STIFF = model("linear", a=-50, b=-10, alpha=0.5)


def test_the_readme_map():
    orders, delays = np.linspace(0.5, 1, 101), np.linspace(0, 3, 101)
    seir = fd.models.seir()
    verdict = sweep(seir, {"alpha": orders, "tau": delays}, t_end=400, dt=0.02, mode="simulate")[
        "verdict"
    ]
    known = {case["params"]["alpha"]: case["crossings"][0][0] for case in DATA["crossings"][:7]}
    # Through seven orders the threshold is a polynomial to within 1e-4.
    threshold = np.polynomial.Polynomial.fit(list(known), list(known.values()), 6)(orders)[:, None]
    assert (verdict[delays < 0.99 * threshold] == Verdict.STABLE).all()
    assert (verdict[delays > 1.01 * threshold] != Verdict.STABLE).all()
    assert (verdict >= Verdict.ESCAPED).mean() <= 0.02


SUITED = {
    "seir": (400, 0.02),
    "sirs": (20000, 0.05),
    "sir": (4000, 0.05),
    "double_sis": (2000, 0.02),
}


@pytest.mark.parametrize(
    "case",
    [c for c in DATA["crossings"] if c["model"] in SUITED and c["parameter"] != "alpha"],
    ids=case_id,
)
def test_thresholds_from_simulation_alone(case):
    value, omega, _ = case["crossings"][0]
    t_end, dt = SUITED[case["model"]]
    grid = {case["parameter"]: [0.99 * value, 1.01 * value]}
    result = sweep(case_model(case), grid, t_end=t_end, dt=dt, mode="simulate")
    assert result["verdict"][0] == Verdict.STABLE
    assert result["verdict"][1] in (Verdict.OSCILLATING, Verdict.DIVERGED)
    assert result["period"][0] == pytest.approx(2 * np.pi / omega, rel=0.02)
    assert (result["n_unstable"] == -1).all()


@pytest.mark.parametrize(
    ("name", "longest"),
    [
        ("seir", 3),
        ("sirs", 60),
        ("sir", 10),
        ("double_sis", 2),
        ("siq", 20),
        ("mackey_glass", 3),
        ("windows", 3),
    ],
)
def test_maps_need_no_tuning(name, longest):
    delays = np.linspace(0, longest, 41)
    grid = (
        {"tau1": delays, "tau2": delays}
        if name == "double_sis"
        else {"alpha": ORDERS, "tau": delays}
    )
    result = sweep(getattr(fd.models, name)() if name in fd.models.__all__ else model(name), grid)
    verdict, stable = result["verdict"], result["n_unstable"] == 0
    inner = maximum_filter(stable, 3) == minimum_filter(stable, 3)
    decided = verdict < Verdict.UNDECIDED
    assert ((verdict == Verdict.STABLE) == stable)[inner & decided].all()
    assert (~decided).mean() <= 0.02
    assert result.disagreements == ((verdict == Verdict.STABLE) != stable)[decided].sum()
    assert (result["dt"] > 0).all()


def test_the_verdicts_tolerance_changes_no_verdict(monkeypatch):
    grid = {"alpha": ORDERS[::2], "tau": np.linspace(0, 1.8, 61)}
    usual = sweep(fd.models.seir(), grid, t_end=400, dt=0.02)
    monkeypatch.setattr("fracdde._verdicts.settings.VERDICT_TOLERANCE", 1e-11)
    exact = sweep(fd.models.seir(), grid, t_end=400, dt=0.02)
    assert (usual["maximum"] != exact["maximum"]).any()
    assert (usual["verdict"] == exact["verdict"]).all()


def test_no_setting_makes_a_stiff_stable_model_unstable():
    memories = [{}, {"memory": "short", "window": 0.05}]
    choices = itertools.product(
        [None, "explicit", "abm", "implicit"],
        [None, 4e-4, 5.5e-4, 7e-4, 0.02, 3],
        [2, 10],
        ["equilibrium", "history"],
        memories,
    )
    for method, dt, t_end, start, memory in choices:
        result = sweep(
            STIFF,
            {"tau": [0, 0.001, 0.21, 1, 3]},
            method=method,
            dt=dt,
            t_end=t_end,
            start=start,
            n_jobs=1,
            **memory,
        )
        assert set(result["verdict"]) <= {Verdict.STABLE, Verdict.UNDECIDED, Verdict.FAILED}


@pytest.mark.parametrize(
    "options",
    [{}, {"dt": 0.02}, {"method": "implicit"}, {"method": "explicit"}, {"start": "history"}],
)
def test_a_stiff_model_is_solved_where_there_is_a_choice(options):
    assert (sweep(STIFF, {"tau": [0, 0.01, 1, 5]}, **options)["verdict"] == Verdict.STABLE).all()


def test_a_fixed_step_that_cannot_work_fails_with_its_reason():
    result = sweep(STIFF, {"tau": [1]}, dt=0.02, method="explicit")
    assert result["verdict"][0] == Verdict.FAILED
    assert "too large for an explicit method" in str(result)
    coarse = sweep(fd.models.seir(), {"tau": [1, 1.5]}, dt=2, method="implicit")
    assert (coarse["verdict"] == Verdict.FAILED).all()
    refined = sweep(fd.models.seir(), {"tau": [1, 1.6]}, dt=2)
    assert refined["verdict"].tolist() == [Verdict.STABLE, Verdict.OSCILLATING]


def test_stiffness_away_from_the_equilibrium_is_no_divergence():
    cubic = scalar("-y - k*y^3", history=30, params={"k": 1})
    options = {"start": "history", "t_end": 40, "dt": 0.01}
    assert sweep(cubic, {"k": [1]}, **options)["verdict"][0] == Verdict.STABLE
    assert sweep(cubic, {"k": [1]}, method="explicit", **options)["verdict"][0] == Verdict.FAILED
    relaxing = fd.Model({"x": "y", "y": "mu*(1 - x^2)*y - x"}, 1, {"mu": 1}, {"x": 1, "y": 0})
    result = sweep(relaxing, {"mu": [1, 10]})
    assert (result["verdict"] == Verdict.OSCILLATING).all()
    np.testing.assert_allclose(result["period"], [6.6633, 19.078], rtol=0.01)  # van der Pol's


def test_a_blow_up_and_a_pole_are_divergence():
    result = sweep(scalar("a*y + y^2", params={"a": 1}), {"a": [1.0]}, equilibrium=[0])
    assert result["verdict"][0] == Verdict.DIVERGED
    assert sweep(fd.models.double_sis(tau1=1), {"tau2": [1.2, 1.3, 1.7]})["verdict"].tolist() == [
        1,
        3,
        3,
    ]


def test_growth_rate_and_period_are_the_leading_roots():
    delays = np.array([1.4, 1.6])
    result = sweep(model("linear", alpha=1), {"tau": delays}, t_end=300, dt=0.01)
    root = lambertw(-delays) / delays
    np.testing.assert_allclose(result["growth_rate"], root.real, rtol=0.02)
    np.testing.assert_allclose(result["period"], 2 * np.pi / root.imag, rtol=0.002)


def test_one_axis_is_a_bifurcation_diagram():
    case = DATA["normal_forms"][0]
    excess = np.array([0.02, -0.5, 0.01])
    result = sweep(model("wright"), {"tau": case["value"] + excess}, dt=0.01)
    expected = case["amplitude_per_sqrt_excess"][0] * np.maximum(excess, 0) ** 0.5
    np.testing.assert_allclose(
        (result["maximum"] - result["minimum"])[:, 0] / 2, expected, rtol=0.03, atol=1e-5
    )


def test_a_large_disturbance_finds_bistability():
    sir = fd.models.sir().replace(history={"S": 0.17, "I": 0.16, "R": 0.0633})
    assert sweep(sir, {"tau": [3.7]})["verdict"][0] == Verdict.STABLE
    assert sweep(sir, {"tau": [2.5, 3.7]}, start="history")["verdict"].tolist() == [1, 2]


@pytest.mark.parametrize("order", [0.6, 1])
def test_escape_to_another_equilibrium(order):
    pitchfork = scalar("p*y - y^3", order, 0.1, params={"p": 1})
    result = sweep(pitchfork, {"p": [-1, 1]}, equilibrium=[0])
    assert result["verdict"].tolist() == [Verdict.STABLE, Verdict.ESCAPED]


def test_a_short_run_does_not_call_a_slow_instability_stable():
    slow = scalar("p*y", 0.5, params={"p": 0.01})
    assert sweep(slow, {"p": [0.01]}, t_end=100, dt=0.05)["verdict"][0] == Verdict.UNDECIDED
    assert sweep(slow, {"p": [0.01]})["verdict"][0] == Verdict.DIVERGED


def test_each_cell_has_its_own_equilibrium_across_r0_of_one():
    r0 = np.array([0.2, 0.9, 1.1, 5, 100])
    result = sweep(fd.models.seir(tau=0.5), {"beta": r0 * 0.00083875})
    np.testing.assert_allclose(result["equilibrium"][:, 0], 800 / np.maximum(r0, 1), rtol=1e-10)
    assert (result["n_unstable"] == 0).all()
    assert (result["verdict"] == Verdict.STABLE).all()


def test_a_conserved_total_is_stable():
    sis = fd.Model(
        {"S": "g*I - b*S*I(t - tau)", "I": "b*S*I(t - tau) - g*I"},
        0.9,
        dict(b=1, g=1, tau=1),
        dict(S=2, I=1),
        nonnegative=True,
    )
    result = sweep(sis, {"b": [0.1, 1]})
    np.testing.assert_allclose(result["equilibrium"], [[3, 0], [1, 2]])
    assert (result["verdict"] == Verdict.STABLE).all()


def test_going_negative_is_reported():
    result = sweep(fd.models.seir(alpha=0.9), {"tau": [1, 1.7, 2.27]}, t_end=400, dt=0.02)
    assert result["went_negative"].tolist() == [False, True, True]
    assert result["verdict"].tolist() == [1, 2, 3]
    assert result["t_stop"][2] < result["t_stop"][0] == 400


def test_bad_cells_fail_and_the_rest_go_on():
    built = scalar("c - y^2", "2*half", params={"half": 0.4, "c": 1})
    result = sweep(built, {"half": [0.4, 0.6], "c": [1, -1]})
    assert result["verdict"].tolist() == [[1, 6], [6, 6]]
    assert "2 failed: an order" in str(result)
    assert "1 failed: no equilibrium" in str(result)
    undefined = scalar("-log(y(t - tau))", params={"tau": 1})
    assert sweep(undefined, {"tau": [1, 5]})["verdict"].tolist() == [1, 6]


@pytest.mark.parametrize("method", ["explicit", "implicit", "abm"])
@pytest.mark.parametrize("memory", ["soe", "direct", "fft", "short"])
def test_a_cell_is_the_run_that_solve_gives(method, memory):
    options = {
        "dt": 0.05,
        "method": method,
        "memory": memory,
        "window": 30 if memory == "short" else None,
    }
    seir = model("seir", alpha=0.8)
    result = sweep(seir, {"tau": [1.2, 1.63]}, t_end=320, start="history", **options)
    late = fd.solve(seir.with_params(tau=1.63), 320, **options).y[:, -1600:]
    np.testing.assert_allclose(
        result["maximum"][1], late.max(axis=1), rtol=2e-3 if memory == "soe" else 1e-11
    )
    assert result["verdict"][0] == Verdict.STABLE


def test_the_kick_is_small():
    result = sweep(scalar("0.0001*p*(5 - y)", params={"p": 1}), {"p": [1]}, t_end=10, dt=0.01)
    assert 0.5 * planning.KICK < result["maximum"][0, 0] / 5 - 1 < 1.5 * planning.KICK
