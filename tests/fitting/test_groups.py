"""Several groups. Right values come from SciPy, on closed forms, or made the data."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import fracdde as fd
from fracdde._fitting.groups import Groups
from fracdde._fitting.linear_steps import Jacobians, bounded_steps
from tests.fitting.cases import fit
from tests.ordinary import model, signed

T = np.linspace(0.1, 20, 200)
GROWTH, BOUNDS = model({"x": "r*x"}, ["x0"], r=0.1, x0=5), {"r": (0, 1), "x0": (0.1, 100)}
TOWNS = {
    "t": np.tile(T, 2),
    "town": np.repeat(["east", "west"], 200),
    "x": np.outer([2, 30], np.exp(0.15 * T)).ravel(),
}


def test_towns_that_share_a_rate():
    found = fit(GROWTH, TOWNS, BOUNDS, by="town", separate=["x0"])
    assert found.params == approx({"r": 0.15, "x0[east]": 2, "x0[west]": 30}, rel=1e-5)
    assert found.models["west"].params == approx({"r": 0.15, "x0": 30}, rel=1e-5)
    assert found.fitted["x"][found.group == "west"] == approx(30 * np.exp(0.15 * T), rel=1e-5)


def test_subjects_with_their_own_times_doses_and_rates():
    """Shuffled rows, a gap, and an observed expression with a delay."""
    random, doses = np.random.default_rng(0), np.array([1.0, 2, 4, 3, 5])
    subject = random.permutation(np.arange(5).repeat([6, 9, 12, 7, 8]))
    t = random.uniform(1, 12, len(subject))

    def exact(p):
        return doses[subject] / p[5] * np.exp(-p[subject] * (t - 0.5))

    c = exact(np.array([0.1, 0.2, 0.3, 0.15, 0.4, 2])) + random.normal(0, 0.02, len(t))
    c[3] = np.nan
    right = optimize.least_squares(
        lambda p: np.delete(exact(p) - c, 3), [0.2] * 5 + [1], xtol=1e-14
    )
    errors = np.sqrt(2 * right.cost / 35 * np.linalg.inv(right.jac.T @ right.jac).diagonal())
    found = fit(
        signed({"x": "-k*x"}, ["dose"], k=1, V=1, dose=1),
        {"t": t, "id": subject, "c": c},
        {"k": (0, 2), "V": (0.1, 10)},
        observe={"c": "x(t - 0.5)/V"},
        by="id",
        separate="k",
        fixed={"dose": dict(enumerate(doses))},
    )
    names = [*(f"k[{k}]" for k in range(5)), "V"]
    assert [found.params[name] for name in names] == approx(right.x, rel=1e-5)
    assert [found.stderr[name] for name in names] == approx(errors, rel=1e-3)
    assert found.profile("V").interval() == approx(
        right.x[5] + 2.03 * errors[5] * np.array([-1, 1]), rel=0.002
    )
    ahead = found.predict([0], group=2, of="x")
    assert ahead["x"] == ahead.low["x"] == ahead.high["x"] == approx([4])


def test_a_group_s_band_is_that_of_the_whole_linear_model():
    random, t = np.random.default_rng(1), np.tile(np.arange(1.0, 7), 3)
    design = np.column_stack([t, np.eye(3).repeat(6, axis=0)])
    y = design @ [2, 1, 5, 9] + random.normal(size=18)
    line = signed({"x": "b"}, ["a"], a=1, b=1)
    data, bounds = {"t": t, "lab": np.repeat(list("PQR"), 6), "x": y}, {"b": (0, 9), "a": (-20, 20)}
    ahead = fit(line, data, bounds, by="lab", separate=["a"]).predict([10], group="Q")
    right, (squares,), *_ = np.linalg.lstsq(design, y)
    at = np.array([10, 0, 1, 0])
    half = 2.1448 * np.sqrt(squares / 14 * at @ np.linalg.inv(design.T @ design) @ at)
    assert [ahead.low["x"][0], ahead.high["x"][0]] == approx(
        at @ right + [-half, half], abs=half / 100
    )


@pytest.mark.parametrize("seed", range(3))
def test_each_group_finds_its_own_basin(seed):
    """The phases cancel in the mean of the groups, and the frequency has many minima."""
    t, phases = np.linspace(0.2, 20, 60), np.linspace(-2.6, 2.6, 6)
    x = (np.sin(3.3 * t + phases[:, None]) - np.sin(phases[:, None])).ravel()
    wave = signed({"x": "w*cos(w*t + f)"}, [0], w=1, f=0)
    data = {"t": np.tile(t, 6), "cell": np.arange(6).repeat(60), "x": x}
    found = fit(wave, data, {"w": (0.5, 6), "f": (-3, 3)}, by="cell", separate=["f"], seed=seed)
    assert list(found.params.values()) == approx([3.3, *phases], rel=1e-5)


def test_groups_that_share_nothing():
    found = fit(GROWTH, TOWNS, BOUNDS, by="town", separate=["r", "x0"])
    assert list(found.params.values()) == approx([0.15, 0.15, 2, 30], rel=1e-5)


def test_the_rows_of_a_wide_table_as_groups(tmp_path):
    rows = [
        "Country,Lat,3/13/20,3/14/20,3/15/20",
        "North,41,1,2,4",
        "South,40,3,6,12",
        "East,3,9,9,9",
    ]
    (path := tmp_path / "wide.csv").write_text("\n".join(rows))
    options = {"observe": {"cases": "x"}, "where": {"Country": ["North", "South"]}}
    found = fit(GROWTH, path, BOUNDS, by="Country", separate=["x0"], **options)
    assert found.params == approx({"r": np.log(2), "x0[North]": 1, "x0[South]": 3})


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("separate", [["b"], ["a", "c"], [], ["a", "b", "c"]])
def test_a_step_by_blocks_is_scipy_s_bounded_least_squares(separate, seed):
    random = np.random.default_rng(seed)
    groups = Groups(list("PQRS"), np.arange(4).repeat(5), list("abc"), separate, {})
    slopes, residuals, size = random.normal(size=(3, 20)), random.normal(size=20), len(groups.names)
    dense = np.zeros((20, size))
    dense[np.arange(20), groups.parameter_of] = slopes
    low, high = -random.uniform(0, 0.3, size), random.uniform(0, 0.3, size)
    jacobians = Jacobians(slopes[None], groups)
    gradient = jacobians.gradient(residuals[None, None])[0]
    with np.errstate(all="ignore"):
        (step,) = bounded_steps(jacobians.normal(), gradient, np.zeros(1), low[None], high[None])
    assert step == approx(optimize.lsq_linear(dense, -residuals, (low, high), "bvls").x, abs=1e-9)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"by": "twn"}, "no column 'twn', which by= names. Did you mean 'town'"),
        ({"by": None}, "separate needs groups"),
        ({"separate": ["x"]}, "not a parameter that has bounds"),
        ({"fixed": {"r": {"east": 1, "west": 1}}}, "both bounds and fixed"),
        ({"fixed": {"a": {"east": 1, "north": 1}}}, "'north', which is no group"),
        ({"fixed": {"a": {"east": 1}}}, "no 'a' for 'west'"),
        ({"fixed": {"a": {"east": 1, "west": 7}}}, "in the group 'west'"),
        ({"data": TOWNS | {"town": [None, *TOWNS["town"][1:]]}}, "give each row its group"),
        ({"data": TOWNS | {"x": np.repeat([1, np.nan], 200)}}, "'west' has only gaps"),
        ({"data": {k: np.arange(1.0, 1201) for k in TOWNS}}, "takes up to 1,000"),
    ],
)
def test_bad_groups_are_refused_before_any_run(options, message, monkeypatch):
    monkeypatch.setattr("fracdde._solvers.members.Members.run", None)
    growth = model({"x": "r*x"}, ["x0"], "a", r=0.1, x0=5, a=1)
    given = {"data": TOWNS, "by": "town", "separate": ["x0"]} | options
    with pytest.raises(ValueError, match=message):
        fit(growth, bounds=BOUNDS, **given)


def test_an_unknown_group_is_refused_afterwards_too():
    found = fit(GROWTH, TOWNS, BOUNDS, by="town", separate=["x0"])
    for call, message in [
        (lambda: found.predict([1]), "choose one with group="),
        (lambda: found.predict([1], group="north"), "no group. Choose from east, west"),
        (lambda: found.profile("x0"), r"not a fitted parameter"),
        (lambda: fd.plot.fit(found, groups=["wst"]), "Did you mean 'west'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("power, is_uneven", [(0, False), (2, True)])
def test_many_parameters_do_not_make_even_noise_look_uneven(power, is_uneven):
    t, random = np.tile(np.arange(8.0), 30), np.random.default_rng(0)
    mean = random.uniform(5, 10, 30).repeat(8) * np.exp(-0.3 * t)
    data = {
        "t": t,
        "id": np.arange(30).repeat(8),
        "x": random.normal(mean, 0.2 * (mean / 5) ** power),
    }
    found = fit(GROWTH, data, {"r": (-1, 0), "x0": (1, 20)}, by="id", separate=["r", "x0"])
    assert ("uneven" in str(found)) == is_uneven
