import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import fracdde as fd
from tests.ordinary import signed
from tests.sweeping import sweep

RATE = "(p - q*(x^2 + y^2) - (x^2 + y^2)^2)"
BAUTIN = signed({"x": f"{RATE}*x - y", "y": f"{RATE}*y + x"}, [0, 0], p=-1, q=1)
WINDOW = {"p": (-1, 1), "q": (-1, 1)}


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    entries = ax.get_legend()
    return [text.get_text() for text in entries.get_texts()]


def test_the_stable_side_is_shaded_and_subcritical_is_dashed(ax):
    fd.plot.bifurcation_curves(fd.bifurcation_curves(BAUTIN, WINDOW), ax=ax)
    assert legend(ax) == ["stable", "Hopf, supercritical", "Hopf, subcritical", "Bautin"]
    solid, dashed, _ = ax.lines
    assert solid.get_linestyle() == "-" != dashed.get_linestyle()
    assert (np.nanmin(solid.get_ydata()), np.nanmax(dashed.get_ydata())) == approx((0, 0), abs=1e-9)
    corners = ax.collections[0].get_paths()[0].vertices
    assert [*corners.min(axis=0), *corners.max(axis=0)] == approx([-1, -1, 0, 1], abs=1e-3)


def test_a_map_draws_the_curves_with_its_axes_in_either_order(ax):
    result = sweep(
        BAUTIN, {"q": np.linspace(-1, 1, 4), "p": np.linspace(-1, 1, 4)}, mode="spectral"
    )
    for curves in (True, fd.bifurcation_curves(BAUTIN, WINDOW)):
        ax.clear()
        fd.plot.stability_map(result, curves=curves, ax=ax)
        assert np.nanmax(abs(ax.lines[0].get_ydata())) < 1e-9 and "Bautin" in legend(ax)


def test_curves_of_another_model_are_refused(ax):
    grid = {"tau1": [0.1, 1], "tau2": [0.1, 1]}
    found = fd.bifurcation_curves(fd.models.double_sis(), dict.fromkeys(grid, (0, 1)))
    with pytest.raises(ValueError, match="other equations or parameter values"):
        fd.plot.stability_map(
            sweep(fd.models.double_sis(A=5), grid, mode="spectral"), curves=found, ax=ax
        )


def test_branches_show_an_infected_state_against_r0(ax):
    found = fd.branches(fd.models.seir(), "beta", (0.0001, 0.002))
    fd.plot.branches(found, against="R0", ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("R₀", "I")
    assert ax.lines[-1].get_xydata()[0] == approx([1, 0])
    with pytest.raises(ValueError, match="R0 does not change with tau"):
        fd.plot.branches(fd.branches(fd.models.seir(), "tau", (0, 1)), against="R0", ax=ax)


def test_a_threshold_curve_keeps_its_kinds_apart(ax):
    """The real root crosses at p = 1, and the pair at p = q."""
    equations = {"x": "(p - q)*x - y", "y": "x + (p - q)*y", "z": "(p - 1)*z"}
    built = signed(equations, [0, 0, 0], p=0, q=1)
    fd.plot.hopf_curve(fd.hopf_curve(built, "p", (0, 2), along={"q": [-1, 0.3, 0.6, 2, 3]}), ax=ax)
    hopf, real, unstable = (line.get_xydata() for line in ax.lines)
    assert hopf[np.isfinite(hopf[:, 1])] == approx(np.array([[0.3, 0.3], [0.6, 0.6]]))
    assert real[np.isfinite(real[:, 1])] == approx(np.array([[2, 1], [3, 1]]))
    assert unstable.tolist() == [[-1, 0]] and "unstable at the\nlower bound" in legend(ax)
