import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from tests.ordinary import (
    fixed_immunity,
    malaria,
    model,
    saturated_treatment,
    signed,
    treated_endemic,
)
from tests.sweeping import sweep

BUDWORM = model({"x": "r*x*(1 - x/10) - x^2/(1 + x^2)"}, [0.5], r=0.3)


def spectral(built, grid, **options):
    return sweep(built, grid, mode="spectral", **options)


def test_a_map_stays_with_its_equilibrium():
    """The origin is stable up to eps = 0.75, though a saddle comes nearer to the history."""
    feedback = "(exp(x(t - 1.2)) - 1)/(0.25*exp(x(t - 1.2)) + 0.5)"
    pol = signed({"x": "y", "y": f"eps*{feedback} - eps*(x^2 - 1)*y - x"}, [0.1, 0], eps=0.6)
    result = spectral(pol, {"eps": [0.72, 0.73, 0.749, 0.76]})
    assert list(result["n_unstable"]) == [0, 0, 0, 1]
    assert "changes" not in str(result)


@pytest.mark.parametrize("own", [0.02, 0.001], ids=["followed", "appearing"])
def test_a_map_keeps_to_the_upper_endemic_branch(own):
    rates = np.linspace(0.003, 0.02, 18)
    found = spectral(saturated_treatment(own), {"b": rates})["equilibrium"][:, 1]
    assert found == approx([treated_endemic(b)[1] for b in rates])


@pytest.mark.parametrize(
    ("own", "branch", "between"), [(0.3, min, "0.55 to 0.6"), (0.7, max, "0.35 to 0.4")]
)
def test_a_map_jumps_only_where_its_branch_ends(own, branch, between):
    rates = np.linspace(0.3, 0.7, 9)
    result = spectral(BUDWORM.with_params(r=own), {"r": rates})
    cubics = [np.roots([-r / 10, r, -r / 10 - 1, r]) for r in rates]
    assert result["equilibrium"][:, 0] == approx([branch(x[x.imag == 0].real) for x in cubics])
    assert result.notes == (
        f"The equilibrium changes within r = {between}: it jumps to another branch.",
    )


def test_the_branch_that_took_over_is_kept():
    """Once p > 0 there is p, and once p > 0.5 also 3, which is nearer to the history."""
    built = model({"x": "x*(p - x)*((x - 2.5)^2 - 0.2*(p - 0.5))"}, [3], p=-1)
    rates = np.array([0.2, 0.8, 1.5])
    assert spectral(built, {"p": rates})["equilibrium"][:, 0] == approx(rates)


def test_the_summary_shows_r0_of_one_also_from_a_file(tmp_path):
    grid = {"tau": [0.5, 0.1], "beta": [0.001, 0.0004, 0.0008]}
    result = spectral(fd.models.seir(), grid, out=tmp_path / "map.h5")
    assert result.notes == fd.load_map(tmp_path / "map.h5").notes
    assert "beta = 0.0008 to 0.001: two branches exchange, as at R0 = 1; E, I, R = 0" in str(result)


def test_a_state_that_is_zero_at_one_end_is_no_change():
    vaccinated = model({"S": "1 - (1 + p)*S", "V": "p*S - V"}, [1, 0], p=0.5)
    assert spectral(vaccinated, {"p": [0, 0.5, 1]}).notes == ()


def test_a_guess_keeps_the_disease_free_state_across_r0_of_one():
    result = spectral(fd.models.seir(tau=0), {"beta": [0.0004, 0.01]}, equilibrium=[800, 0, 0, 0])
    assert result["n_unstable"].tolist() == [0, 1]


def test_an_equilibrium_is_followed_over_many_decades():
    sizes = np.geomspace(1e-3, 1e12, 6)
    found = spectral(fd.models.seir(tau=0), {"Lambda": sizes})["equilibrium"]
    assert found[:, 0] == approx(np.minimum(100 * sizes, 6.71))


@pytest.mark.parametrize(
    ("built", "grid"),
    [
        (malaria(), {"sv": [0.5, 0.61, 0.8], "alpha": [0.9, 0.95]}),
        (fixed_immunity(), {"g": [0.05, 0.1, 0.6], "tau": [20, 100], "alpha": [0.9, 1]}),
        (BUDWORM, {"r": [0.3, 0.5, 0.9]}),
    ],
    ids=["malaria", "totals", "budworm"],
)
def test_a_cell_depends_on_its_own_parameters_alone(built, grid):
    whole = spectral(built, grid)
    for place in np.ndindex(whole.shape):
        alone = spectral(
            built, {name: [grid[name][k]] for name, k in zip(grid, place, strict=True)}
        )
        for field in whole.fields:
            assert alone[field].tobytes() == whole[field][place].tobytes(), (place, field)


def test_a_hopf_curve_follows_as_a_map_does():
    """The threshold is pi / (2 |slope|) at whichever equilibrium is followed."""
    delayed = signed({"x": "x(t - tau) - x(t - tau)^3 + c"}, [-1], c=0, tau=0.1)
    inputs = np.array([-0.2, 0.2, 0.6])
    curve = fd.hopf_curve(delayed, "tau", (0, 2), along={"c": inputs})
    lowest = np.array([min(x[x.imag == 0].real) for x in (np.roots([-1, 0, 1, c]) for c in inputs)])
    assert curve.value == approx(np.pi / 2 / (3 * lowest**2 - 1))
    assert curve.changes == ((0.2, 0.6),)


def test_a_forward_bifurcation_with_slow_births_is_no_jump():
    equations = {"S": "(1 - S)/29200 - b*S*I", "I": "b*S*I - g*I"}
    grid = {"b": np.linspace(0.05, 2, 64)[:20], "g": np.linspace(0.1, 0.6, 64)}
    (note,) = spectral(model(equations, [0.9, 0.01], b=0.5, g=0.2), grid).notes
    assert "two branches exchange" in note


def test_a_branch_that_ends_on_one_that_the_map_does_not_take_is_a_jump():
    """The predator vanishes at x = A = 0.7, which is a saddle, so the map goes to x = 0."""
    equations = {"x": "x*(1 - x)*(x/A - 1)/2 - x*y", "y": "(x - 0.7)*y"}
    (note,) = spectral(model(equations, [0.7, 0.1], A=0.2), {"A": [0.68, 0.699, 0.701]}).notes
    assert "jumps" in note


@pytest.mark.parametrize("hill", [2.5, 2.501, 3])
def test_a_pitchfork_is_no_jump(hill):
    side = f"3e-9/(1 + ({{}}/1e-8)^{hill}) - d*{{}}".format
    toggle = model({"u": side("v", "u"), "v": side("u", "v")}, [3e-8, 1e-9], d=0.1)
    assert "exchange" in spectral(toggle, {"d": np.linspace(0.15, 0.3, 16)}).notes[-1]
