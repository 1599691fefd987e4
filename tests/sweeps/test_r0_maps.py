"""Right values are the closed forms of R0."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from tests.cli.running import run
from tests.ordinary import fixed_immunity, model
from tests.sweeping import assert_same, sweep

BETA, GAMMA = np.linspace(0.05, 1, 20), np.linspace(0.05, 0.5, 10)


def infection(equations, start, new, order=1, **params):
    return model(equations, start, order, infected=["I"], new={"I": new}, **params)


def sir():
    equations = {"S": "0.02*(1 - S) - beta*S*I", "I": "beta*S*I - (gamma + 0.02)*I"}
    return infection(equations, [0.9, 0.1], "beta*S*I", 0.9, beta=0.5, gamma=0.1)


@pytest.mark.parametrize("mode", ["r0", "spectral", "both"])
def test_with_and_without_an_endemic_equilibrium(mode):
    found = sweep(sir(), {"beta": BETA, "gamma": GAMMA}, mode=mode, r0=True)
    right = np.outer(BETA, 1 / (GAMMA + 0.02))
    assert found["r0"] == approx(right) and not found["r0_doubtful"].any()
    assert f"above 1 in {np.sum(found['r0'] > 1)} cells" in str(found)


def test_axes_that_move_the_disease_free_state():
    grid = {"Lambda": [1, 8], "mu": [0.01, 0.2], "beta": [0, 0.1], "epsilon": [0.1, 2]}
    births, mu, beta, epsilon = np.meshgrid(*grid.values(), indexing="ij")
    right = beta * births / mu * epsilon / (epsilon + mu) / (0.6 + mu)
    assert sweep(fd.models.seir(), grid, mode="r0")["r0"] == approx(right)


def test_a_total_that_depends_on_the_start():
    sis = {"S": "g*I - b*S*I", "I": "b*S*I - g*I"}
    grid = {"b": [0.1, 2], "I0": [1, 30]}
    found = sweep(infection(sis, [10, "I0"], "b*S*I", b=1, g=2, I0=1), grid, mode="r0")
    assert found["r0"] == approx(np.outer(grid["b"], [11, 40]) / 2)


def test_a_total_that_depends_on_the_disease_s_own_parameters():
    """Those in transit at the start were infected at the rate b."""
    late = {"S": "g*I - b*S*I", "I": "b*S(t - 2)*I(t - 2) - g*I"}
    b = np.array([0.1, 0.5])
    found = sweep(infection(late, [10, 1], "b*S*I", b=1, g=2), {"b": b}, mode="r0")
    assert found["r0"] == approx(b * (11 + 2 * 10 * b) / 2)
    assert fd.reproduction_number(fixed_immunity()) == approx(5)


def test_two_strains_and_infected_in_another_order():
    equations = {"S": "1 - S - a*S*I - b*S*J", "I": "a*S*I - 2*I", "J": "b*S*J - 4*J"}
    new = {"I": "a*S*I", "J": "b*S*J"}
    strains = model(equations, [1, 1, 1], infected=["J", "I"], new=new, a=1, b=1)
    assert sweep(strains, {"a": [1, 6], "b": [4]}, mode="r0")["r0"][:, 0] == approx([1, 3])


def test_cells_without_an_r0_and_cells_in_doubt_say_so():
    """The hosts alone oscillate beyond tau = pi/2, and with g < 0 the infected never die out."""
    hosts = {"S": "S*(1 - S(t - tau)) - 3*S*I", "I": "3*S*I - g*I"}
    with pytest.warns(fd.EquilibriumWarning) as caught:
        found = sweep(
            infection(hosts, [0.5, 0.1], "3*S*I", tau=1, g=1),
            {"g": [-1, 1, 2], "tau": [1, 2]},
            mode="r0",
        )
    assert found["r0"][1:, 0] == approx([3, 1.5]) and np.isnan(found["r0"][0]).all()
    assert found["r0_doubtful"].tolist() == [[False, False], [False, True], [False, True]]
    assert tuple(str(each.message) for each in caught) == found.notes
    assert "2 of 6 cells have no R0. At g = -1, tau = 1, new infections" in found.notes[0]
    legend = {text.get_text() for text in fd.plot.r0(found).get_legend().get_texts()}
    assert legend == {"no R₀", "R₀ in doubt"}
    plt.close("all")


def test_a_cell_depends_on_no_other_and_a_file_keeps_it(tmp_path):
    grid = {"beta": np.linspace(0.01, 0.2, 40), "mu": [0.01, 0.03, 0.1]}
    whole = sweep(fd.models.seir(), grid, mode="r0", out=tmp_path / "r0.h5")
    part = sweep(fd.models.seir(), {"beta": grid["beta"][7:9], "mu": [0.03]}, mode="r0")
    assert part["r0"].tobytes() == whole["r0"][7:9, 1].tobytes()
    assert_same(fd.load_map(tmp_path / "r0.h5"), whole)


@pytest.mark.parametrize(
    "changes, options, message",
    [
        ({"infected": None, "new_infections": None}, {}, "what an infection is"),
        ({"new_infections": {"I": "-beta*S*I"}}, {}, "must be positive"),
        ({"equations": {"S": "sin(t)", "I": "beta*S*I - gamma*I"}}, {}, "depends on t"),
        ({}, {"mode": "r0", "dt": 0.1}, "dt does not apply"),
        ({}, {"r0": "yes"}, "True or False"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(ValueError, match=message):
        sweep(sir().replace(**changes), {"beta": BETA}, **{"r0": True} | options)


@pytest.mark.parametrize("mode", ["r0", "spectral"])
def test_the_threshold_is_drawn_where_it_is(mode):
    found = sweep(sir(), {"beta": BETA, "gamma": GAMMA}, mode=mode, r0=True)
    axes = fd.plot.stability_map(found)
    (line,) = [each for each in axes.collections if list(getattr(each, "levels", ())) == [1]]
    beta, gamma = line.get_paths()[0].vertices.T
    assert beta == approx(gamma + 0.02, abs=0.01)  # a fifth of a cell
    assert "R₀ = 1" in [text.get_text() for text in axes.get_legend().get_texts()]
    plt.close("all")


@pytest.mark.parametrize("second", ["--vary gamma=0.1:1:5", ""])
def test_the_commands(tmp_path, monkeypatch, second):
    monkeypatch.chdir(tmp_path)
    said = run(f"sweep seir --vary beta=0:0.002:5 {second} --mode r0 -o r0.h5 --plot r0.png")
    assert "R0: 0 to" in said.stdout
    run(f"sweep seir --vary beta=0.001:0.002:3 {second} --mode spectral --r0 -o both.h5")
    run("plot both.h5 --field r0 -o again.png")
    assert (tmp_path / "r0.png").exists() and (tmp_path / "again.png").exists()
