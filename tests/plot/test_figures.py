import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import fracdde as fd
from tests.ordinary import mackey_glass, saturated_treatment, signed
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
    result["settled"][:] = True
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


def test_no_boundary_is_drawn_across_a_jump(ax):
    """The threshold in tau is pi / (2 |slope|), and the lower branch ends at c = 0.385."""
    delayed = signed({"x": "x(t - tau) - x(t - tau)^3 + c"}, [-1], c=0, tau=0.1)
    grid = {"c": np.linspace(0, 0.7, 8), "tau": np.linspace(0.1, 2, 20)}
    result = sweep(delayed, grid, mode="spectral")
    fd.plot.stability_map(result, ax=ax)
    for c, tau in (line.get_data() for line in ax.lines):
        assert not ((c[:-1] < 0.35) & (c[1:] > 0.35) | (c[:-1] > 0.35) & (c[1:] < 0.35)).any()
        assert not ((c > 0.301) & (c < 0.399)).any() and np.isfinite(tau).any()
    assert np.array(ax.collections[1].get_segments())[..., 0] == pytest.approx(0.35)
    assert {"analytic\nboundary", "equilibrium\nchanges"} <= set(labels(ax))

    diagram = fd.plot.bifurcation_diagram(result, at={"tau": 0.1}, ax=Figure().subplots())
    assert np.flatnonzero(np.isnan(diagram.lines[0].get_ydata())).tolist() == [4]
    curve = fd.hopf_curve(delayed, "tau", (0, 3), along={"c": grid["c"]})
    line = fd.plot.hopf_curve(curve, ax=Figure().subplots()).lines[0]
    assert np.flatnonzero(np.isnan(line.get_ydata())).tolist() == [4]


def test_cells_in_doubt_are_hatched(ax):
    outbreak = signed({"S": "-b*S*I", "I": "b*S*I - g*I"}, [1, 0.01], b=0.5, g=1).replace(
        nonnegative=True
    )
    with pytest.warns(fd.EquilibriumWarning):
        result = sweep(outbreak, {"b": [0.5, 2], "g": [1, 1.5]}, mode="spectral")
    (patch,) = fd.plot.stability_map(result, ax=ax).patches
    assert patch.get_path().get_extents().extents.tolist() == [1.25, 1, 2, 1.5]


def test_branches_are_solid_where_stable(ax):
    fd.plot.branches(fd.branches(saturated_treatment(), "b", (0.001, 0.02)), "I", ax=ax)
    assert labels(ax) == ["stable", "unstable", "fold", "branches cross"]
    upper, lower = (line.get_ydata() for line in ax.lines[:4:2])
    assert [line.get_linestyle() for line in ax.lines[:4]] == ["-", "-", "--", "--"]
    assert np.nanmin(upper) == np.nanmax(lower) > 10
    assert ax.lines[4].get_xdata() == pytest.approx([1 / 455])


def test_a_cell_that_contradicts_its_count_is_marked(ax):
    """With this step and method the threshold is at about 1.578, and not at π/2."""
    linear = signed({"x": "-b*x(t - tau)"}, [1], b=1, tau=1)
    grid = {"b": [0.5, 1], "tau": [1, 1.574]}
    fd.plot.stability_map(sweep(linear, grid, dt=0.25, method="implicit"), ax=ax, boundary=False)
    assert ax.lines[0].get_xydata().tolist() == [[1, 1.574]]
    assert "simulation and\nroots disagree" in labels(ax)


def test_the_diagram_shows_peaks_with_the_exponent_beneath():
    result = fd.sweep(
        mackey_glass(), {"tau": [2, 14.5, 17]}, lyapunov=True, peaks=16, progress=False
    )
    ax = fd.plot.bifurcation_diagram(result, ax=Figure().subplots())
    upper, lower = ax.figure.axes
    assert upper is ax and lower.get_position().y1 <= ax.get_position().y0
    assert lower.lines[-1].get_ydata().tolist() == result["lyapunov"].tolist()
    cycle, chaos = (line.get_ydata() for line in ax.lines[-2:])
    assert (cycle.tolist(), chaos.tolist()) == tuple(result["peaks"][1:, 0].tolist())


def test_the_diagram_leaves_out_the_peaks_of_a_transient():
    result = fd.sweep(mackey_glass(), {"tau": [8]}, t_end=2000, peaks=200, progress=False)
    drawn = fd.plot.bifurcation_diagram(result, ax=Figure().subplots()).lines[-1].get_ydata()
    assert (
        np.nanmax(drawn) - np.nanmin(drawn) < 1e-3 < np.nanmin(drawn) - np.nanmin(result["peaks"])
    )
    assert "transient" in str(result)


def test_the_map_tells_chaos_from_cycles():
    grid = {"alpha": [0.9, 1], "tau": [2, 17]}
    result = fd.sweep(mackey_glass(), grid, lyapunov=True, peaks=2, progress=False)
    ax = fd.plot.stability_map(result, boundary=False, ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().texts] == [
        "stable",
        "oscillating",
        "chaotic",
    ]
    ax = fd.plot.stability_map(result, "lyapunov", ax=Figure().subplots())
    assert ax.collections[0].get_clim()[1] == result["lyapunov"][1, 1]
    with pytest.raises(ValueError, match="bifurcation_diagram"):
        fd.plot.stability_map(result, "peaks")


@pytest.mark.parametrize(("fastest", "is_logarithmic"), [(2, False), (30, True)])
def test_widely_different_periods_get_a_logarithmic_scale(fastest, is_logarithmic, ax):
    spiral = signed({"x": "w*(y - c*x)", "y": "-w*x"}, [1, 0], w=1, c=0.01)
    result = sweep(spiral, {"w": [1, fastest], "c": [0.01, 0.02]})
    norm = fd.plot.stability_map(result, "period", ax=ax).collections[0].norm
    assert (norm.vmin, norm.vmax) == pytest.approx((2 * np.pi / fastest, 2 * np.pi), rel=0.02)
    assert isinstance(norm, LogNorm) == is_logarithmic
