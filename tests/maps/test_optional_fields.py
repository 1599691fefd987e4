import h5py
import numpy as np
import pytest
import xarray

import fracdde as fd
from tests.maps.made_up import before_its_end
from tests.ordinary import mackey_glass, signed
from tests.sweeping import assert_same, sweep

GRID, RUN = {"tau": [10, 17, 20]}, {"t_end": 4000, "dt": 0.5}
ASKED = {"lyapunov", "lyapunov_stderr", "chaotic", "peaks", "peak"}


def test_a_field_that_was_not_asked_for_is_not_there(tmp_path):
    result = sweep(mackey_glass(), GRID, out=tmp_path / "map.h5", **RUN)
    with h5py.File(tmp_path / "map.h5") as file:
        assert ASKED.isdisjoint([*file, *result.fields, *result.settings])
    with pytest.raises(KeyError, match="lyapunov=True"):
        result["chaotic"]
    with pytest.raises(ValueError, match="other model, grid or settings"):
        sweep(mackey_glass(), GRID, out=tmp_path / "map.h5", peaks=4, **RUN)


def test_they_are_saved_resumed_and_read_by_xarray(tmp_path):
    path, options = tmp_path / "map.h5", RUN | {"lyapunov": True, "peaks": 4}
    whole = sweep(mackey_glass(), GRID, **options)
    sweep(mackey_glass(), GRID, out=path, **options)
    with before_its_end(path) as file:
        file["done"][1], file["peaks"][1] = 0, 7
    saved = fd.load_map(path)
    assert np.isnan(saved["peaks"][1]).all()
    assert_same(sweep(saved.model, GRID, out=path, **saved.settings), whole)
    with xarray.open_dataset(path) as data:
        assert data["peaks"].dims == ("tau", "state", "peak")
        xarray.testing.assert_equal(data, whole.to_xarray())


def test_a_forced_map_says_so_when_it_is_read(tmp_path):
    forced, path = signed({"x": "-x + cos(peak*t)"}, [0], peak=1), tmp_path / "map.h5"
    sweep(forced, {"peak": [1, 2]}, start="history", peaks=2, out=path)
    saved = fd.load_map(path)
    assert saved.axes["peak"].tolist() == [1, 2]
    assert "depends on t" in saved.notes[0]
    assert_same(sweep(saved.model, saved.axes, **saved.settings), saved)
