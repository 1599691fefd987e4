"""Programs and files of every release keep working. `record.py` wrote each release's folder."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import fracdde as fd
from tests.released.interface import argument_promises, broken, describe
from tests.released.record import SWEEP, command

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.txt"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def stored_fields(path):
    with h5py.File(path) as file:
        return {name: data[()] for name, data in file.items() if not data.is_scale}


def test_every_release_is_recorded():
    assert [folder.name for folder in RELEASES] == ["0.1.0", "0.2.0"]


def test_nothing_released_has_gone(release):
    released = set((release / "interface.txt").read_text().splitlines())
    assert broken(released, describe()) == []


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, False),
        (lambda a=0, b=1, d=3, *, e=4: 0, False),
        (lambda a, *, d=3: 0, True),
        (lambda a, c=1, *, d=3: 0, True),
        (lambda a, c=2, b=1, *, d=3: 0, True),
        (lambda a, *, b=1, d=3: 0, True),
        (lambda a, b, *, d=3: 0, True),
        (lambda a, b=2, *, d=3: 0, True),
        (lambda a, b=1, *, d=3, e: 0, True),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(changed, is_break):
    before, after = (set(argument_promises("f", f)) for f in (lambda a, b=1, *, d=3: 0, changed))
    assert bool(broken(before, after)) == is_break


@pytest.mark.parametrize(("name", "done"), [("finished.h5", 64), ("half-finished.h5", 32)])
def test_a_map_opens_whole(release, name, done):
    before = (release / name).read_bytes()
    result = fd.load_map(release / name)
    assert result["done"].sum() == done
    for field, values in stored_fields(release / name).items():
        np.testing.assert_array_equal(result[field], values)
    np.testing.assert_allclose(result.axes["tau"], np.linspace(0, 3, 16))
    assert result.model.params == fd.models.seir().params
    assert (result.settings["dt"], result.states) == (0.02, ("S", "E", "I", "R"))
    assert result.to_xarray()["minimum"].dims == ("alpha", "tau", "state")
    assert not result["settled"].any() and not result["cut_short"].any()
    assert np.isnan(result["destination"]).all() and result.watched == ()
    assert "stable" in str(result) and "not settled" not in str(result)
    assert fd.plot.stability_map(result).lines
    assert (release / name).read_bytes() == before


@pytest.mark.filterwarnings("ignore:.*chosen by fracdde 0.1")
def test_a_half_finished_map_resumes(release, tmp_path):
    path = shutil.copy(release / "half-finished.h5", tmp_path)
    before, whole = stored_fields(path), stored_fields(release / "finished.h5")
    assert command(SWEEP, path).exit_code == 0
    resumed, kept = fd.load_map(path), before["done"] == 1
    assert resumed.complete
    with h5py.File(path) as new, h5py.File(release / "half-finished.h5") as old:
        assert new.attrs["fingerprint"] == old.attrs["fingerprint"]
    for field, values in before.items():
        np.testing.assert_array_equal(resumed[field][kept], values[kept])
    np.testing.assert_array_equal(resumed["n_unstable"], whole["n_unstable"])
    np.testing.assert_array_equal(resumed["verdict"] == 1, whole["verdict"] == 1)
    np.testing.assert_allclose(resumed["equilibrium"], whole["equilibrium"], rtol=1e-12)


def test_a_trajectory_opens_and_is_still_written_so(release, tmp_path):
    command("solve seir --t-end 12.8 --t-eval 0:12.8:9 -o", tmp_path / "new.h5")
    with (
        xarray.open_dataset(release / "trajectory.h5") as old,
        xarray.open_dataset(tmp_path / "new.h5") as new,
    ):
        xarray.testing.assert_allclose(new[list(old)], old, rtol=1e-5)
        assert set(old.attrs) <= set(new.attrs)
        model = fd.Model(**json.loads(old.attrs["model"]))
        np.testing.assert_allclose(fd.solve(model, 12.8)(old["t"]), old["y"], rtol=1e-5)


def test_a_model_file_opens(release):
    assert fd.load_model(release / "model.toml").to_dict() == fd.models.siq().to_dict()
