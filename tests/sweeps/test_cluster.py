"""With a real scheduler and worker processes on loopback."""

import os
import signal

import joblib
import numpy as np
from distributed import Client, LocalCluster
from typer.testing import CliRunner

import fracdde as fd
from fracdde._cli import app
from fracdde._maps.store import FileStore
from tests.sweeping import assert_same, sweep

GRID = {"alpha": np.linspace(0.6, 1, 32), "tau": np.linspace(0, 3, 64)}


def test_dask_equals_local_even_if_a_worker_dies(tmp_path, monkeypatch):
    expected = sweep(fd.models.seir(), GRID, t_end=400, dt=0.02)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        flags = [
            "--vary",
            "alpha=0.6:1:32",
            "--vary",
            "tau=0:3:64",
            "--t-end",
            "400",
            "--dt",
            "0.02",
            "--no-progress",
        ]
        flags += ["-o", str(tmp_path / "command.h5"), "--scheduler", cluster.scheduler_address]
        assert CliRunner().invoke(app, ["sweep", "seir", *flags]).exit_code == 0
        assert_same(fd.load_map(tmp_path / "command.h5"), expected)

        with Client(cluster) as client, joblib.parallel_config(backend="dask"):
            counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
            assert min(counts.values()) > 0
            victims, write = list(client.run(os.getpid).values())[:1], FileStore.write

            def write_and_kill(store, *piece):
                write(store, *piece)
                if victims:
                    os.kill(victims.pop(), signal.SIGKILL)

            monkeypatch.setattr(FileStore, "write", write_and_kill)
            found = sweep(fd.models.seir(), GRID, t_end=400, dt=0.02, out=tmp_path / "map.h5")
    assert not victims
    assert_same(found, expected)
