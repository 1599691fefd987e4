import numpy as np
import pytest
from matplotlib.figure import Figure

import fracdde as fd
from fracdde import Verdict
from tests.maps.made_up import made_up, made_up_header
from tests.released.record import command

GRID = {"a": [1, 2, 3, 4], "b": [1, 2, 3]}
A, B = np.meshgrid(*GRID.values(), indexing="ij")


def draw_map(result, field=None, **options):
    return fd.plot.stability_map(result, field, boundary=False, ax=Figure().subplots(), **options)


def draw_diagram(result, state=None):
    return fd.plot.bifurcation_diagram(result, state, ax=Figure().subplots())


def labels(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def colours(ax):
    mesh = ax.collections[0]
    return mesh.to_rgba(mesh.get_array()).transpose(1, 0, 2)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ((B, 1e-17), (0, B), ["I = 0", "S = 0"]),
        ((B, 0), (B + 5, 0), ["I = 0 S = 1 to 3", "I = 0 S = 6 to 8"]),
        ((B, -2), (B, 2), ["I = −2", "I = 2"]),
    ],
)
def test_each_destination_has_a_colour_and_a_name(first, second, expected):
    y = np.stack([np.where(A < 4, *pair) for pair in zip(first, second, strict=True)], axis=-1)
    verdict = np.where(A == 1, Verdict.STABLE, Verdict.ESCAPED)
    ax = draw_map(made_up(made_up_header(GRID), verdict=verdict, destination=y))
    assert labels(ax) == ["stable", *(f"escaped to {text}" for text in expected)]
    keys = [patch.get_facecolor() for patch in ax.get_legend().get_patches()]
    assert len(set(keys)) == 3
    np.testing.assert_allclose(colours(ax)[:, 0], np.array(keys)[[0, 1, 1, 2]])


def test_destinations_that_are_unknown_unread_or_too_many():
    header = made_up_header(GRID, states="wxyz")
    assert labels(draw_map(made_up(header, verdict=Verdict.ESCAPED))) == ["escaped"]
    unread = made_up(header, verdict=Verdict.ESCAPED, destination=[np.nan, 1, 0, 0])
    assert labels(draw_map(unread)) == ["escaped to y = z = 0"]
    patterns = np.arange(12).reshape(4, 3, 1) >> np.arange(4) & 1
    found = labels(draw_map(made_up(header, verdict=Verdict.ESCAPED, destination=patterns)))
    assert len(found) == 6 and found[0] == "other escaped"


def test_unsettled_and_shortened_runs_are_hatched():
    verdict = np.where(A == 1, Verdict.STABLE, Verdict.OSCILLATING)
    cells = {"verdict": verdict, "settled": A > 2, "cut_short": B == 3, "period": 1, "maximum": 1}
    result = made_up(made_up_header(GRID), **cells)
    for ax in (draw_map(result, "period"), draw_map(result, "maximum", state="I")):
        assert labels(ax) == ["not known to be settled", "run cut short"]
        boxes = [patch.get_path().get_extents().extents.tolist() for patch in ax.patches]
        assert boxes == [[1.5, 1, 2.5, 3], [1, 2.5, 4, 3]]
    assert labels(draw_map(result)) == ["stable", "oscillating", "run cut short"]


def test_another_basin_gets_no_cross():
    assert not draw_map(made_up(made_up_header(GRID), verdict=Verdict.ESCAPED, n_unstable=0)).lines


def test_root_counts_have_whole_number_colours():
    ax = draw_map(made_up(made_up_header(GRID), n_unstable=[[-1], [0], [2], [40]]), "n_unstable")
    bar = ax.collections[0].colorbar
    assert [text.get_text() for text in bar.ax.get_yticklabels()] == ["0", "2", "40"]
    np.testing.assert_array_equal(colours(ax)[1:, 0], bar.mappable.to_rgba(bar.get_ticks()))
    assert len(np.unique(colours(ax)[:, 0], axis=0)) == 4
    assert draw_map(made_up(made_up_header(GRID)), "n_unstable").collections[0].colorbar


def test_watched_names_stand_for_states(tmp_path):
    header, path = made_up_header(GRID, watch=["gap", "I"]), tmp_path / "map.h5"
    result = made_up(header, path, watched_maximum=np.stack([A, B], axis=-1), maximum=[7, 8])
    for field in ("maximum", "watched_maximum"):
        mesh = draw_map(result, field, state="gap").collections[0]
        assert (mesh.get_array().T == A).all() and mesh.colorbar.ax.get_ylabel() == "maximum of gap"
    assert (draw_map(result, "maximum", state="S").collections[0].get_array() == 7).all()
    assert "gap, I alone" in draw_map(result).get_legend().get_title().get_text()
    with pytest.raises(ValueError, match="no value for 'gap'"):
        draw_map(result, "equilibrium", state="gap")
    with pytest.raises(ValueError, match="Did you mean 'gap'"):
        draw_map(result, "maximum", state="gapp")
    for options in ("--field maximum", "--at b=1"):
        line = f"plot --state gap --no-boundary {options} -o"
        assert command(line, tmp_path / "gap.png", path).exit_code == 0


def test_the_diagram_draws_unsettled_cycles_hollow():
    result = made_up(
        made_up_header({"a": [1, 2, 3]}, watch=["gap"], peaks=2),
        verdict=[Verdict.STABLE, Verdict.OSCILLATING, Verdict.OSCILLATING],
        settled=[1, 0, 1],
        watched_minimum=[[0], [-1], [-2]],
        watched_maximum=[[0], [1], [2]],
    )
    ax = draw_diagram(result)
    assert ax.get_ylabel() == "gap"
    assert labels(ax) == ["oscillating", "oscillating, not known to be settled", "dies out"]
    assert [line.get_ydata().tolist() for line in ax.lines] == [[-2, 2], [-1, 1], [0, 0]]
    assert [line.get_markerfacecolor() == "none" for line in ax.lines] == [False, True, False]


@pytest.mark.parametrize(
    ("settings", "verdict"), [({}, Verdict.ESCAPED), ({"watch": ["S"]}, Verdict.STABLE)]
)
def test_a_verdict_that_says_nothing_of_the_equilibrium_draws_none(settings, verdict):
    result = made_up(made_up_header({"a": [1, 2]}, **settings), verdict=verdict, equilibrium=1)
    assert not any("equilibrium" in label for label in labels(draw_diagram(result)))


@pytest.mark.parametrize("count", [3, 30])
def test_the_exponent_has_its_standard_error(count):
    header = made_up_header({"a": np.arange(count)}, lyapunov=True)
    result = made_up(
        header, verdict=Verdict.OSCILLATING, chaotic=1, lyapunov=2, lyapunov_stderr=0.5
    )
    lower = draw_diagram(result).figure.axes[1]
    assert set(lower.collections[0].get_paths()[0].vertices[:, 1]) == {1.5, 2.5}
    assert lower.get_ylim()[1] > 2.5 and labels(lower) == ["± 1 standard error"]
