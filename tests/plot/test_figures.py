import numpy as np
import pytest
from matplotlib.figure import Figure

import fracdde as fd
from tests.reference import model
from tests.sweeping import sweep


@pytest.fixture
def ax():
    return Figure().subplots()


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_boundary_is_finer_than_the_grid(ax):
    grid = {"alpha": [1, 0.5, 0.8, 0.6], "b": [-2, -1], "tau": [3, 0, 1.5, 2.1, 1]}
    result = sweep(model("linear"), grid)
    assert fd.plot.stability_map(result, at={"b": -1.1}, ax=ax) is ax
    (line,) = ax.lines
    np.testing.assert_allclose(line.get_ydata(), np.pi * (1 - line.get_xdata() / 2), atol=0.01)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("α", "τ", "b = -1")
    assert labels(ax)[0] == "stable" and "analytic\nboundary" in labels(ax)
    cells = ax.collections[0].get_array()
    assert (
        (cells == 1) == (np.sort(grid["tau"])[:, None] < np.pi * (1 - np.sort(grid["alpha"]) / 2))
    ).all()
    for field in result.fields:
        assert fd.plot.stability_map(
            result, field, at={"b": -1}, boundary=False, ax=Figure().subplots()
        ).collections
    with pytest.raises(ValueError, match="fix the others"):
        fd.plot.stability_map(result, ax=ax)


def test_a_bifurcation_diagram_shows_both_extremes(ax):
    result = sweep(model("wright"), {"tau": [2, 1, 1.8]})
    fd.plot.bifurcation_diagram(result, ax=ax)
    assert labels(ax) == ["stable\nequilibrium", "unstable\nequilibrium", "oscillating"]
    assert ax.lines[2].get_xdata().tolist() == [1.8, 2, 1.8, 2]
    assert np.sign(ax.lines[2].get_ydata()).tolist() == [-1, -1, 1, 1]


def test_adaptive_steps_are_filled_in_and_names_stay_plain(ax):
    wave = fd.Model({"_x": "y", "y": "-_x"}, 1, history={"_x": 0, "y": 1})
    run = fd.solve(wave, 20)
    fd.plot.time_series(run, ax=ax)
    t, x = ax.lines[0].get_data()
    assert abs((x[1:] + x[:-1]) / 2 - np.sin((t[1:] + t[:-1]) / 2)).max() < 5e-3
    assert labels(ax) == ["_x", "y"]
    with pytest.raises(ValueError, match="projection='3d'"):
        fd.plot.phase_portrait(run, ["_x", "y", "y"], ax=ax)
