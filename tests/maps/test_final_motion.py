"""The fields that say how runs ended, and what the summary makes of them."""

import h5py
import numpy as np
import pytest
import xarray

import fracdde as fd
from fracdde._maps.fields import MapLayout
from tests.maps.made_up import made_up, made_up_header
from tests.reference import scalar
from tests.sweeping import assert_same, sweep

STABLE, OSCILLATING, DIVERGED, ESCAPED, UNDECIDED, FAILED = range(1, 7)
NEW_IN_VERSION_3 = ("settled", "cut_short", "destination")


@pytest.mark.parametrize("peaks", [0, 2])
def test_watched_extremes_are_saved_and_read_by_name(peaks, tmp_path):
    header = made_up_header({"watched": [1, 2]}, watch=["total", "I"], peaks=peaks)
    result = made_up(header, tmp_path / "map.h5", watched_maximum=[[1, 2], [3, 4]], settled=[0, 1])
    saved = fd.load_map(tmp_path / "map.h5")
    assert (saved.watched, saved.settings["watch"]) == (("total", "I"), ["total", "I"])
    assert saved["settled"].dtype == saved["cut_short"].dtype == bool
    with xarray.open_dataset(tmp_path / "map.h5") as data:
        assert data["watched_maximum"].dims == ("watched (axis)", "watched")
        assert data["watched_maximum"].sel(watched="I").values.tolist() == [2, 4]
        assert data["method"].flag_meanings.split()[4:] == ["adaptive", "adams4"]
        assert data["failure"].flag_meanings.split()[7] == "out_of_steps"
        xarray.testing.assert_identical(data, result.to_xarray())
    data = result.to_xarray()
    data.sortby("watched").transpose().to_netcdf(tmp_path / "sorted.h5", engine="h5netcdf")
    assert_same(fd.load_map(tmp_path / "sorted.h5"), result)
    data.sel(watched=["I"]).to_netcdf(tmp_path / "cut.h5", engine="h5netcdf")
    with pytest.raises(ValueError, match="'watched' was cut"):
        fd.load_map(tmp_path / "cut.h5")


def test_a_map_without_watch_has_no_watched_fields():
    result = made_up(made_up_header({"a": [1]}))
    assert result.watched == () and "watched" not in result.to_xarray().dims
    with pytest.raises(KeyError, match="watch="):
        result["watched_minimum"]


def test_the_bytes_of_a_cell_are_as_the_manual_says():
    assert MapLayout(3, watch=("a", "b")).bytes_per_cell == 53 + 3 * 32 + 2 * 16


@pytest.mark.parametrize("name", [*NEW_IN_VERSION_3, "watched", "watched_minimum"])
def test_an_older_file_may_have_a_parameter_named_like_a_new_field(name, tmp_path):
    path, model, grid = tmp_path / "map.h5", scalar(f"-{name}*y", params={name: 1}), {name: [1, 2]}
    whole = sweep(model, grid, mode="spectral")
    old = whole.to_xarray().drop_vars(NEW_IN_VERSION_3).assign_attrs(format_version=2)
    old = old.rename({old["done"].dims[0]: name}).copy(deep=True)
    old["done"][1] = 0
    old.to_netcdf(path, engine="h5netcdf")

    loaded = fd.load_map(path)
    assert loaded.axes[name].tolist() == [1, 2] and loaded["n_unstable"].tolist() == [0, -1]
    loaded.to_xarray().to_netcdf(tmp_path / "copy.h5", engine="h5netcdf")
    assert_same(fd.load_map(tmp_path / "copy.h5"), loaded)
    assert_same(sweep(model, grid, mode="spectral", out=path), whole)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 3


@pytest.mark.parametrize(
    ("settings", "with_no_root", "with_roots"),
    [
        ({"start": "equilibrium"}, {OSCILLATING, DIVERGED, ESCAPED}, {STABLE}),
        ({"start": "history"}, {OSCILLATING, DIVERGED}, {STABLE}),
        ({"start": "equilibrium", "watch": ["I"]}, {OSCILLATING, DIVERGED, ESCAPED}, set()),
        ({"start": "history", "watch": ["I"]}, {OSCILLATING, DIVERGED}, set()),
    ],
)
def test_which_verdicts_disagree_with_the_count(settings, with_no_root, with_roots):
    header = made_up_header({"a": [1]}, **settings)
    for count, expected in ((0, with_no_root), (2, with_roots), (-1, set())):
        maps = {code: made_up(header, verdict=code, n_unstable=count) for code in range(7)}
        assert {code for code, result in maps.items() if result.disagreements} == expected


def test_another_basin_is_no_disagreement():
    equations = {"x": "x*(x - 0.3)*(1 - x(t - 0.5))"}
    allee = fd.Model(equations, 0.9, {"x0": 0.9}, {"x": "x0"}, nonnegative=True)
    result = sweep(allee, {"x0": [0.1, 0.9]}, start="history")
    assert result["verdict"].tolist() == [ESCAPED, STABLE]
    assert result.disagreements == 0


def test_the_summary_counts_unsettled_and_shortened_runs():
    grid = {"a": np.arange(6)}
    cells = {"verdict": [OSCILLATING] * 4 + [UNDECIDED, STABLE], "settled": [1, 0, 0, 0, 0, 1]}
    text = str(made_up(made_up_header(grid), cut_short=[0, 0, 0, 1, 1, 0], **cells))
    assert "3 oscillating cells are not known to be settled" in text and "lyapunov=True" in text
    assert "2 cells were cut short" in text
    text = str(made_up(made_up_header(grid, lyapunov=True), chaotic=np.arange(6) == 1, **cells))
    assert "1 of the oscillating cells are chaotic" in text and "2 oscillating cells" in text
    text = str(made_up(made_up_header(grid), verdict=OSCILLATING, settled=1))
    assert "settled" not in text and "cut short" not in text and "alone" not in text


def test_the_summary_says_what_was_watched_and_what_ran_out():
    text = str(made_up(made_up_header({"a": [1]}, watch=["I"]), verdict=FAILED, failure=7))
    assert "about I alone" in text and "1 failed: the adaptive solver ran out of steps" in text
