"""Numbers that change on disk, and the checksum that tells."""

import os
import pickle
import shutil
import zlib
from collections import deque
from pathlib import Path

import h5py
import pytest
import xarray

import fracdde as fd
from tests.reference import scalar
from tests.sweeping import assert_same, sweep

RELEASED = Path(__file__).parent.parent / "released"


def seir_sweep(path=None, **options):
    grid = {"alpha": [0.8, 1], "tau": [1, 1.5, 2]}
    return sweep(fd.models.seir(), grid, out=path, t_end=100, dt=0.05, peaks=2, **options)


@pytest.fixture
def path(tmp_path):
    seir_sweep(tmp_path / "map.h5")
    return tmp_path / "map.h5"


def has_its_checksum(path):
    """As docs/file-format.md defines it."""
    with h5py.File(path) as file:
        fields = sorted(name for name in file if "long_name" in file[name].attrs)
        data = (file.attrs["model"] + file.attrs["settings"] + file.attrs["left_out"]).encode()
        data += b"".join(file[name][()].tobytes() for name in ["alpha", "tau", *fields])
        stored = file["map-checksum"]
        return (stored["pending"][()], stored["crc32"][()]) == (0, zlib.crc32(data))


def test_a_finished_map_has_the_documented_checksum(path):
    assert has_its_checksum(path)


def test_one_changed_bit_in_any_field_or_axis_is_told(path):
    good = path.read_bytes()
    with h5py.File(path) as file:
        names = [*fd.load_map(path).fields, "alpha", "tau", "map-checksum/crc32"]
        places = [file[name].id.get_offset() for name in names]
    for place in [*places, good.index(b'"dt": 0.05') + 9]:
        bit = 2 if good[place] == 1 and place == places[0] else 1  # stable becomes diverged
        path.write_bytes(good[:place] + bytes([good[place] ^ bit]) + good[place + 1 :])
        with pytest.warns(fd.DamagedMapWarning, match="map.h5.*Restore a copy"):
            found = fd.load_map(path)
        assert "fails its checksum" in found.notes[0]
    assert "fails its checksum" in str(pickle.loads(pickle.dumps(found)))


def test_a_sweep_never_vouches_for_damage(path):
    with h5py.File(path, "r+") as file:
        file["period"][0, 0] = 7
    for lost in (slice(0), slice(1, 2)):
        with h5py.File(path, "r+") as file:
            file["done"][lost] = 0
        with pytest.warns(fd.DamagedMapWarning):
            assert "fails its checksum" in str(seir_sweep(path))
        assert not has_its_checksum(path)
    assert "checksum" not in str(seir_sweep(path, overwrite=True))
    assert has_its_checksum(path)


def test_lost_marks_alone_are_mended_by_the_same_sweep(path):
    with h5py.File(path, "r+") as file:
        file["done"][1] = 0
    with pytest.warns(fd.DamagedMapWarning):
        assert not fd.load_map(path).complete
    assert_same(seir_sweep(path), seir_sweep())
    assert has_its_checksum(path)


def test_zeros_over_the_checksum_are_damage(path):
    with h5py.File(path, "r+") as file:
        file["map-checksum/crc32"][()] = file["map-checksum/pending"][()] = 0
    with pytest.warns(fd.DamagedMapWarning):
        fd.load_map(path)


def test_a_kill_at_any_of_the_last_bytes_gives_no_warning(path, monkeypatch):
    """The last eleven are the six cells' marks, the sum and its flag."""
    whole, pwrite = fd.load_map(path), os.pwrite

    def bytewise(descriptor, data, offset):
        if path.exists():  # and no longer being built
            images.append(path.read_bytes())
        return pwrite(descriptor, data[:1], offset)

    path.unlink()
    images = deque(maxlen=11)
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", bytewise)
        seir_sweep(path, n_jobs=1)
    finished = []
    for image in images:
        path.write_bytes(image)
        finished.append(int(fd.load_map(path)["done"].sum()))
        assert_same(seir_sweep(path), whole)
        assert has_its_checksum(path)
    assert finished[-5:] == [6] * 5 and finished[-6] == 5


def test_a_part_that_xarray_saves_is_not_damaged(path):
    with xarray.open_dataset(path) as data:
        data.isel(tau=[2, 0]).to_netcdf(part := path.with_name("part.h5"), engine="h5netcdf")
    assert "checksum" not in str(fd.load_map(part))


def test_a_parameter_may_be_called_checksum(tmp_path):
    model, path = scalar("-checksum*y", params={"checksum": 1}), tmp_path / "map.h5"
    sweep(model, {"checksum": [1, 2]}, out=path, mode="spectral")
    assert fd.load_map(path).axes["checksum"].tolist() == [1, 2]


@pytest.mark.parametrize("name", ["finished.h5", "half-finished.h5"])
@pytest.mark.parametrize(
    ("field", "code"),
    [("verdict", 7), ("verdict", -1), ("method", 6), ("failure", 8), ("doubt", 64), ("done", 2)],
)
def test_an_impossible_code_is_refused(field, code, name, tmp_path):
    path = shutil.copy(RELEASED / "0.2.0" / name, tmp_path)
    old = fd.load_map(path)
    with h5py.File(path, "r+") as file:
        file[field][0, 0] = code
    message = f"damaged: '{field}' holds {code}.*restore a copy"
    with pytest.raises(ValueError, match=message):
        fd.load_map(path)
    with pytest.raises(ValueError, match=message):
        sweep(old.model, old.axes, out=path, t_end=400, dt=0.02)


def test_an_address_beyond_any_file_is_refused(path):
    """The HDF5 specification, "Version 1 B-trees": all ones in a sibling's address mean none."""
    node = b"TREE\0\0\1\0" + b"\xff" * 16
    good = path.read_bytes()
    assert node in good
    path.write_bytes(good.replace(node, node[:-8] + b"\xfb" + node[-7:]))
    with pytest.raises(ValueError, match="damaged"):
        fd.load_map(path)
