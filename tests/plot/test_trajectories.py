import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import fracdde as fd
from tests.ordinary import signed

# At t = 1 each has changed by its rate.
RATES = {"S": -1e7, "E": 2e3, "I": 1e3, "H": 30, "R": 8e6, "D": 0.1}
LINES = signed({name: f"k*{rate}" for name, rate in RATES.items()}, [1e7, 0, 1, 0, 0, 0], k=1)
DELAYED = signed({"x": "-x(t - 2*tau)"}, [1], tau=0.5)


def by_panel(top):
    return [[line.get_label() for line in panel.lines] for panel in top.figure.axes]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def test_states_of_different_sizes_get_their_own_panels():
    run = fd.solve(LINES, 1)
    top = fd.plot.time_series(run)
    assert by_panel(top) == [["S", "R"], ["E", "I"], ["H"], ["D"]]
    assert [panel.get_xlabel() for panel in top.figure.axes] == ["", "", "", "t"]
    assert by_panel(fd.plot.time_series(run, ["I", "E"], panels="each")) == [["I"], ["E"]]
    for options in ({"ax": Figure().subplots()}, {"panels": "one"}, {"log": True}):
        assert by_panel(fd.plot.time_series(run, **options)) == [list(RATES)]
    assert fd.plot.time_series(run, log=True).get_yscale() == "log"


def test_a_small_swing_on_a_large_state_is_not_flattened():
    run = fd.solve(signed({"S": "-1", "R": "1", "N": "0"}, [1e6, 0, 0]), 1)
    assert by_panel(fd.plot.time_series(run)) == [["S"], ["R", "N"]]


def test_there_are_at_most_eight_panels():
    run = fd.solve(signed({f"x{k}": f"1e{k}" for k in range(20)}, [0] * 20), 1)
    panels = by_panel(fd.plot.time_series(run))
    assert len(panels) <= 8 and sum(map(len, panels)) == 20


def test_a_second_call_finds_the_panels_of_the_first():
    top = fd.plot.time_series(fd.solve(LINES, 1), ["S", "H"])
    fd.plot.time_series(fd.solve(LINES.with_params(k=2), 1), ["S", "H"], ax=top)
    assert [line.get_ydata()[-1] for line in top.figure.axes[1].lines] == approx([30, 60])


def test_runs_are_overlaid_and_labelled_by_what_differs():
    model = fd.Model({"x": "1", "y": "c"}, "alpha", {"alpha": 1, "c": "2*alpha"}, {"x": 0, "y": 0})
    runs = [fd.solve(model.with_params(alpha=alpha), 1) for alpha in (0.5, 1)]
    members = fd.ensemble(model, {"alpha": [0.5, 1]}, [0, 1], progress=False)
    for given in (runs, members):
        top = fd.plot.time_series(given)
        assert legend(top) == legend(fd.plot.phase_portrait(given)) == ["α = 0.5", "α = 1"]
        assert [panel.get_ylabel() for panel in top.figure.axes] == ["x", "y"]
        assert [line.get_ydata()[-1] for line in top.lines] == approx([2 / np.pi**0.5, 1], rel=1e-5)
    assert legend(fd.plot.time_series(dict(zip("ab", runs, strict=True)), "x")) == ["a", "b"]
    with pytest.raises(ValueError, match="fd.plot.ensemble"):
        fd.plot.time_series(runs * 8)


@pytest.mark.parametrize("states", [None, "x", ["x(t - 2*tau)", "x"]])
@pytest.mark.parametrize("t_eval", [None, [1.25, 1.5, 2]])
def test_a_state_against_its_past(states, t_eval):
    """On [1, 2], x(t - 1) is 2 - t, and x is (x(t - 1)^2 - 1) / 2."""
    ax = fd.plot.phase_portrait(fd.solve(DELAYED, 2, t_eval=t_eval), states, after=1)
    past, present = ax.lines[0].get_data()
    assert past.max() > 0.7 and present == approx((past**2 - 1) / 2, abs=1e-5)
    assert ax.get_xlabel().startswith("x(t − ") and "τ" in ax.get_xlabel()
    assert ax.get_ylabel() == "x(t)"


def test_a_logarithmic_axis_says_what_it_hides():
    with pytest.warns(UserWarning, match="'x' goes negative"):
        fd.plot.time_series(fd.solve(DELAYED, 2), log=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": "X"}, "Did you mean 'x'"),
        ({"states": "x/n"}, "the curve 'x/n' uses 'n'"),
        ({"states": []}, "list of names"),
        ({"states": 0}, "list of names"),
        ({"states": "-1 - x^2", "log": True}, "no value is positive"),
        ({"after": 3}, "smaller after"),
        ({"panels": True}, "choose from"),
        ({"ax": Figure().subplots(2)}, "give one Axes"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        fd.plot.time_series(fd.solve(DELAYED, 2), **options)


@pytest.mark.parametrize("name", fd.plot.__all__)
@pytest.mark.parametrize("wrong", [DELAYED, None, "map.h5", np.ones((2, 2)), [1.0], {"x": 1}])
def test_a_wrong_first_argument_names_the_right_one(name, wrong):
    with pytest.raises(ValueError, match=r"give what fd\.\w+.* returns"):
        getattr(fd.plot, name)(wrong)


def test_a_logarithmic_axis_ignores_the_rise_from_zero():
    low, high = fd.plot.time_series(fd.solve(signed({"x": "t"}, [0]), 1), log=True).get_ylim()
    assert 1e-6 < low < 1e-2 and 0.5 < high < 2
