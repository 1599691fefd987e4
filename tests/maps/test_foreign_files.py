"""Maps that another program has rewritten, or that are damaged."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray

import fracdde as fd
from tests.sweeping import assert_same, sweep

# Of equal lengths, and as many as the states, so that no shape gives a mix-up away.
GRID = {"alpha": np.linspace(0.7, 1, 4), "tau": np.linspace(0.5, 2, 4)}


def seir_sweep(path=None):
    return sweep(fd.models.seir(), GRID, out=path, t_end=100, dt=0.05, peaks=4)


@pytest.fixture(scope="module")
def whole():
    return seir_sweep()


def saved(dataset, folder, **options):
    dataset.to_netcdf(folder / "saved.h5", engine="h5netcdf", **options)
    return folder / "saved.h5"


REARRANGED = {
    "transposed": lambda data: data.transpose("peak", "state", "tau", "alpha"),
    "states sorted": lambda data: data.sortby("state"),
    "peaks reversed": lambda data: data.isel(peak=slice(None, None, -1)),
}


@pytest.mark.parametrize("change", REARRANGED.values(), ids=REARRANGED)
def test_fields_are_read_and_resumed_by_name(change, whole, tmp_path):
    assert_same(fd.load_map(saved(change(whole.to_xarray()), tmp_path)), whole)
    data = whole.to_xarray().copy(deep=True)
    data["done"][1, 2:] = data["n_unstable"][1, 2:] = 0
    path = saved(change(data), tmp_path)
    assert np.argwhere(~fd.load_map(path)["done"]).tolist() == [[1, 2], [1, 3]]
    assert_same(seir_sweep(path), whole)


def test_a_compressed_map_resumes_unless_that_would_lose_something(whole, tmp_path):
    data, packing = whole.to_xarray().copy(deep=True), {"encoding": {"period": {"zlib": True}}}
    data["done"][0] = 0
    assert_same(seir_sweep(saved(data, tmp_path, **packing)), whole)
    with pytest.raises(ValueError, match="would lose 'mine'"):
        seir_sweep(saved(data.assign(mine=data["period"] * 2), tmp_path, **packing))


@pytest.mark.parametrize("picked", [[1, 3], [3, 2, 1, 0], 2])
def test_a_subset_loads_on_its_own_axes_and_is_not_the_sweep(picked, whole, tmp_path):
    path = saved(whole.to_xarray().isel(tau=picked), tmp_path)
    part, before, picked = fd.load_map(path), path.read_bytes(), np.atleast_1d(picked)
    assert part.axes["tau"].tolist() == GRID["tau"][picked].tolist()
    for name in whole.fields:
        np.testing.assert_array_equal(part[name], whole[name][:, picked])
    with pytest.raises(ValueError, match="axes cut or changed"):
        seir_sweep(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.sel(state=["S", "I"]), "'state' was cut"),
        (lambda data: data.isel(peak=0), "'peak' was cut"),
        (lambda data: data.isel(tau=0, drop=True), "lacks 'tau'"),
        (lambda data: data.isel(tau=[]), "empty"),
        (lambda data: data[["verdict", "maximum", "peaks"]], "lacks 'growth_rate'"),
        (lambda data: data.where(data["tau"] > 1), "type of 'verdict'"),
        (lambda data: data.assign(period=data["period"].max("tau")), "dimensions of 'period'"),
    ],
)
def test_what_is_no_longer_a_map_is_refused(change, message, whole, tmp_path):
    with pytest.raises(ValueError, match=message):
        fd.load_map(saved(change(whole.to_xarray()), tmp_path))


def test_texts_saved_as_bytes_are_read(whole, tmp_path):
    """As the netCDF library saves them."""
    seir_sweep(path := tmp_path / "map.h5")
    with h5py.File(path, "r+") as file:
        for name, value in dict(file.attrs).items():
            file.attrs[name] = np.bytes_(value) if isinstance(value, str) else [value]
    assert_same(fd.load_map(path), whole)
    with xarray.open_dataset(path) as data:
        assert data["verdict"].dims == ("alpha", "tau")


def test_a_zeroed_block_never_hangs_or_crashes(tmp_path):
    """In a process of its own, since a loop inside HDF5 cannot be interrupted."""
    script = """
import pathlib, sys, fracdde as fd
path = pathlib.Path(sys.argv[1])
good = path.read_bytes()
for size in (4096, 512):
    for start in range(0, len(good), size):
        path.write_bytes((good[:start] + bytes(size) + good[start + size :])[: len(good)])
        try:
            fd.load_map(path)
        except ValueError as error:
            assert path.name in str(error)
        else:
            assert (start, size) != (4096, 4096)
"""
    seir_sweep(path := tmp_path / "map.h5")
    subprocess.run([sys.executable, "-c", script, path], check=True, timeout=120)


@pytest.mark.parametrize("zeroed", ["verdict", "format_version"])
def test_zeros_that_cannot_be_are_damage(zeroed, tmp_path):
    seir_sweep(path := tmp_path / "map.h5")
    with h5py.File(path, "r+") as file:
        if zeroed in file:
            file[zeroed][2] = 0
        else:
            file.attrs[zeroed] = 0
    with pytest.raises(ValueError, match="damaged"):
        fd.load_map(path)
