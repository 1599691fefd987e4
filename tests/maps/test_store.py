import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
import xarray

import fracdde as fd
from fracdde._common.hdf5 import HeapCheckingFile
from fracdde._maps.store import FileStore, open_store
from fracdde._sweeps.job import SweepJob
from tests.maps.made_up import before_its_end, made_up_header
from tests.reference import scalar
from tests.sweeping import assert_same, sweep

GRID = {"alpha": np.linspace(0.6, 1, 8), "tau": np.linspace(0, 3, 32)}
OPTIONS = {"t_end": 100, "dt": 0.05}
VERSION_1 = Path(__file__).parent.parent / "released/0.1.0/finished.h5"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.h5"


def seir_sweep(path=None, **changes):
    return sweep(fd.models.seir(), GRID, out=path, **OPTIONS | changes)


def test_the_file_holds_the_whole_result(path):
    result = seir_sweep(path)
    assert_same(result, seir_sweep())
    loaded = fd.load_map(path)
    assert_same(loaded, result)
    cell = {name: values[[3]] for name, values in loaded.axes.items()}
    again = sweep(loaded.model, cell, **loaded.settings)
    np.testing.assert_array_equal(again["maximum"][0, 0], result["maximum"][3, 3])
    with xarray.open_dataset(path) as opened:
        assert opened["minimum"].dims == ("alpha", "tau", "state")
        assert opened["equilibrium"].sel(alpha=1, tau=0, state="S") == pytest.approx(6.71)
        xarray.testing.assert_equal(opened, result.to_xarray())
    assert os.listdir(path.parent) == ["map.h5"]


def test_axes_may_be_greek_or_named_like_fields(path):
    built = scalar("-period*state*y(t - τ)", params={"period": 1, "state": 1, "τ": 1})
    grid = {"period": [1, 2], "τ": [1], "state": [1]}
    result = sweep(built, grid, out=path, mode="spectral")
    assert list(fd.load_map(path).axes) == list(grid)
    with xarray.open_dataset(path) as opened:
        assert opened["n_unstable"].values.ravel().tolist() == [0, 2]
        xarray.testing.assert_equal(opened, result.to_xarray())


def test_a_newer_version_is_refused(path):
    shutil.copy(VERSION_1, path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(ValueError, match="version 4.*upgrade"):
        fd.load_map(path)


def test_a_version_1_file_is_upgraded_only_to_be_resumed(path, monkeypatch):
    shutil.copy(VERSION_1, path)
    grid, options = fd.load_map(path).axes, {"t_end": 400, "dt": 0.02}
    with pytest.warns(fd.EquilibriumWarning, match="64 of 64 cells.*fracdde 0.1"):
        sweep(fd.models.seir(), grid, out=path, **options)
    assert path.read_bytes() == VERSION_1.read_bytes()

    shutil.copy(VERSION_1.with_name("half-finished.h5"), path)
    before = path.read_bytes()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FileStore, "take_over", Mock(side_effect=KeyboardInterrupt))
        sweep(fd.models.seir(), grid, out=path, **options)
    assert path.read_bytes() == before and os.listdir(path.parent) == ["map.h5"]
    with pytest.warns(fd.EquilibriumWarning, match="32 of 64 cells"):
        sweep(fd.models.seir(), grid, out=path, **options)
    with xarray.open_dataset(path) as opened:
        assert opened.attrs["format_version"] == 3
        assert opened["doubt"].values.ravel().tolist() == [32] * 32 + [0] * 32


def test_resuming_computes_only_the_pending_cells(path, monkeypatch):
    whole = seir_sweep(path)
    with before_its_end(path) as file:
        file["done"][2, 5:9] = file["done"][7, 31] = 0
    partial = fd.load_map(path)
    assert partial.counts[fd.Verdict.PENDING] == 5
    assert "5 pending" in str(partial)
    asked, compute = [], SweepJob.compute
    monkeypatch.setattr(
        SweepJob, "compute", lambda job, piece: asked.extend(piece) or compute(job, piece)
    )
    assert_same(seir_sweep(path), whole)
    assert set(asked) == {range(69, 73), range(255, 256)}


@pytest.mark.parametrize("in_memory", [True, False])
def test_ranges_land_in_their_cells_even_if_writes_are_short(in_memory, path, monkeypatch):
    header, pwrite = made_up_header({"a": np.arange(8)}), os.pwrite
    arrays = header.layout.blank(5)
    arrays["done"][:] = arrays["verdict"][:] = 1
    arrays["maximum"][:] = np.array([[5], [6], [7], [0], [2]]) + [0, 0.5]
    with open_store(None if in_memory else path, header, False) as store:
        monkeypatch.setattr(os, "pwrite", lambda file, data, at: pwrite(file, data[:5], at))
        store.write([range(5, 7), range(7, 8), range(1), range(2, 3)], arrays)
        found = store.read()
    assert np.flatnonzero(found["done"]).tolist() == [0, 2, 5, 6, 7]
    np.testing.assert_array_equal(
        found["maximum"][:, 1], [0.5, np.nan, 2.5, np.nan, np.nan, 5.5, 6.5, 7.5]
    )


def test_values_are_synced_before_their_cells_are_marked(path, monkeypatch):
    header, calls = made_up_header({"a": np.arange(8)}), Mock()
    arrays = dict(reversed(header.layout.blank(4).items()))
    arrays["done"][:] = 1
    calls.pwrite.side_effect = os.pwrite
    with open_store(path, header, False) as store:
        monkeypatch.setattr(os, "pwrite", calls.pwrite)
        monkeypatch.setattr(os, "fsync", calls.fsync)
        store.write([range(2), range(2, 4)], arrays)
    names = [call[0] for call in calls.mock_calls]
    assert names == ["pwrite"] * (len(arrays) - 1) + ["fsync", "pwrite"]
    assert bytes(calls.pwrite.call_args.args[1]) == bytes([1, 1, 1, 1])


def other_hdf5(path):
    with h5py.File(path, "w") as file:
        file["verdict"] = [1, 2]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: seir_sweep(path, dt=0.1), "another model, grid or settings"),
        (lambda path: sweep(fd.models.seir(mu=0.02), GRID, out=path, **OPTIONS), "another model"),
        (lambda path: path.write_text("my thesis"), "not a fracdde map"),
        (lambda path: path.write_bytes(VERSION_1.read_bytes()[:5000]), "damaged"),
        (other_hdf5, "not a fracdde map"),
    ],
)
def test_another_file_is_left_untouched(make, message, path):
    make(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"{message}.*overwrite"):
        seir_sweep(path)
    assert path.read_bytes() == before
    assert seir_sweep(path, overwrite=True).complete


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_file_in_use_is_refused(path, overwrite):
    seir_sweep(path)
    before = path.read_bytes()
    with h5py.File(path, "r", locking=True), pytest.raises(ValueError, match="in use"):
        seir_sweep(path, overwrite=overwrite)
    assert path.read_bytes() == before


def test_a_locked_file_is_used_through_one_descriptor(path):
    """flock(2) on SMB: "any IO on a locked file will always fail with EACCES when done from a
    separate file descriptor". In a process of its own, since an audit hook stays for good."""
    script = """
import errno, fcntl, os, sys
import fracdde as fd
locks, flock, close = {}, fcntl.flock, os.close
def lock(descriptor, how):
    flock(descriptor, how)
    locks[descriptor] = os.fstat(descriptor)
def refuse(event, arguments):
    if event == "open" and not isinstance(name := arguments[0], int) and os.path.exists(name):
        if any(os.path.samestat(os.stat(name), each) for each in locks.values()):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)
fcntl.flock, os.close = lock, lambda descriptor: (locks.pop(descriptor, 0), close(descriptor))
sys.addaudithook(refuse)
old = fd.load_map(sys.argv[1])
for overwrite in (False, False, True):  # upgraded and resumed, found finished, and made anew
    options = dict(t_end=400, dt=0.02, out=sys.argv[1], overwrite=overwrite, progress=False)
    assert fd.sweep(old.model, old.axes, **options).complete
"""
    shutil.copy(VERSION_1.with_name("half-finished.h5"), path)
    subprocess.run([sys.executable, "-c", script, path], check=True, timeout=120)
    expected = fd.load_map(VERSION_1)["n_unstable"]
    np.testing.assert_array_equal(fd.load_map(path)["n_unstable"], expected)


def test_a_map_that_a_lock_makes_unreadable_is_not_called_damaged(monkeypatch):
    refusal = PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    monkeypatch.setattr(HeapCheckingFile, "readinto", Mock(side_effect=refusal))
    with pytest.raises(ValueError, match="cannot be read.*wait for"):
        fd.load_map(VERSION_1)


def test_what_a_killed_sweep_was_building_is_started_afresh(path):
    path.with_name(".map.h5.building").write_bytes(b"\xff" * 10**6)
    assert_same(seir_sweep(path), seir_sweep())
    assert path.stat().st_size < 10**6 and os.listdir(path.parent) == ["map.h5"]


@pytest.mark.parametrize("room", [3, 40])
def test_a_full_disk_is_a_clear_error(path, monkeypatch, room):
    path.write_text("old")
    writes, pwrite = iter(range(room)), os.pwrite

    def limited(*arguments):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return pwrite(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", limited)
        with pytest.raises(OSError, match="no room.*free some space"):
            seir_sweep(path, overwrite=True)
    assert os.listdir(path.parent) == ["map.h5"]
    if room == 3:  # before the new file existed
        assert path.read_text() == "old"
    else:
        assert_same(seir_sweep(path), seir_sweep())


@pytest.mark.parametrize("count", [24, pytest.param(200, marks=pytest.mark.soak)])
def test_kills_at_random_moments(path, count):
    """Each child is forked after the imports, so the kills land in the sweep itself."""
    script = """
import os, random, signal, sys, time, warnings
import numpy as np, fracdde as fd
warnings.simplefilter("error", fd.DamagedMapWarning)
from fracdde._sweeps import sweep
path, model = sys.argv[1], fd.models.seir()
grid = {"alpha": np.linspace(0.6, 1, 32), "tau": np.linspace(0, 3, 64)}
options = dict(t_end=200, dt=0.02, progress=False)
fd.sweep(model, {"tau": [1]}, n_jobs=1, **options)
began = time.perf_counter()
fd.sweep(model, grid, n_jobs=1, **options)
whole, count = time.perf_counter() - began, int(sys.argv[2])
random.seed(5)
kills = partial = 0
while kills < count or partial < count / 3:
    child = os.fork()
    if child == 0:
        fd.sweep(model, grid, out=path, n_jobs=4, **options)
        os._exit(0)
    time.sleep(whole * random.random() * (1 if kills % 3 else 0.1))  # a third while it begins
    os.kill(child, signal.SIGKILL)
    status = os.waitpid(child, 0)[1]
    assert os.WIFSIGNALED(status) or status == 0
    kills += os.WIFSIGNALED(status)
    if os.path.exists(path):
        found = fd.load_map(path)
        partial += os.WIFSIGNALED(status) and 0 < found["done"].mean() < 1
        if found.complete:
            os.replace(path, f"{path}.{time.monotonic_ns()}")
fd.sweep(model, grid, out=path, **options)
print(kills, "kills, of which", partial, "left part of a map")
"""
    subprocess.run([sys.executable, "-c", script, path, str(count)], check=True, timeout=15 * count)
    expected = sweep(fd.models.seir(), fd.load_map(path).axes, t_end=200, dt=0.02)
    print(len(maps := list(path.parent.glob("map.h5*"))), "maps were finished")
    for finished in maps:
        assert_same(fd.load_map(finished), expected)


def test_ctrl_c_keeps_the_work_and_says_how_to_go_on(path):
    command = [
        sys.executable,
        "-m",
        "fracdde",
        "sweep",
        "seir",
        "-o",
        str(path),
        "--t-end=400",
        "--dt=0.02",
    ]
    command += ["--vary=alpha=0.5:1:1000", "--vary=tau=0:1:300"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while process.poll() is None and not (
                path.exists() and fd.load_map(path)["done"].any()
            ):
                time.sleep(0.2)
            second = subprocess.run(command, capture_output=True, text=True)
            process.send_signal(signal.SIGINT)
            message = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert (second.returncode, process.returncode) == (2, 130)
    assert "in use" in second.stderr
    assert "run the same sweep again" in message
    assert "Traceback" not in message and "warning" not in message
    assert 0 < fd.load_map(path)["done"].mean() < 1
