"""With real scheduler and worker processes on loopback."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import joblib
import numpy as np
import pytest
from distributed import Client

import fracdde as fd
from fracdde._maps.store import FileStore
from fracdde._parallel import cluster as cluster_module
from fracdde._solvers.members import Members
from fracdde._sweeps.job import SweepJob
from tests.cli.running import run
from tests.sweeping import assert_same, sweep

GRID = {"alpha": np.linspace(0.6, 1, 32), "tau": np.linspace(0, 3, 64)}
FLAGS = "--vary alpha=0.6:1:32 --vary tau=0:3:64 --t-end 400 --dt 0.02 --no-progress"
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def seir_sweep(**options):
    return sweep(fd.models.seir(), GRID, t_end=400, dt=0.02, **options)


@pytest.fixture(scope="module")
def expected():
    return seir_sweep()


class Processes:
    """The scheduler can never import fracdde."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def start_scheduler(self):
        file = self.folder / "scheduler.json"
        flags = ["--port", "0", "--scheduler-file", file]
        self.scheduler = self._start("dask_scheduler", flags, self.without_fracdde())
        while not (file.exists() and file.read_text().endswith("}")):
            assert self.scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]

    def without_fracdde(self):
        (path := self.folder / "without").mkdir(exist_ok=True)
        (path / "fracdde.py").write_text("raise ModuleNotFoundError('No module named fracdde')")
        return path

    def with_changed(self, file, line):
        copy = shutil.copytree(Path(fd.__file__).parent, self.folder / "changed/fracdde")
        (copy / file).write_text(f"{(copy / file).read_text(encoding='utf-8')}{line}\n", "utf-8")
        return copy.parent

    def start_worker(self, path=Path(fd.__file__).parent.parent):
        return self._start("dask_worker", [self.address, "--no-nanny", "--nthreads", "1"], path)

    def _start(self, module, flags, path):
        process = subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.{module}", *ON_LOOPBACK, *flags],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(path)},
            stderr=subprocess.DEVNULL,
        )
        self.started.append(process)
        return process

    @contextmanager
    def client(self, workers=0, **options):
        with Client(self.address, timeout=10) as client:
            if workers:
                client.wait_for_workers(workers, timeout=60)
            with joblib.parallel_config(backend="dask", **options):
                yield client


@pytest.fixture
def cluster(tmp_path):
    processes = Processes(tmp_path)
    try:
        processes.start_scheduler()
        yield processes
    finally:
        for process in processes.started:
            process.kill()
            process.wait()


def after_the_first_piece(monkeypatch, action):
    write, actions = FileStore.write, [action]

    def write_and_act(store, *piece):
        write(store, *piece)
        if actions:
            actions.pop()()

    monkeypatch.setattr(FileStore, "write", write_and_act)


def tasks_done(client):
    return list(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.filterwarnings("ignore:the Dask cluster has no worker")
def test_one_thread_does_all_the_work_there(cluster, expected, tmp_path, monkeypatch):
    members = fd.models.seir(), {"tau": [0.5, 1, 1.5]}, [0, 5, 10]
    local = [fd.ensemble(*members, dt=dt, progress=False) for dt in (0.01, None)]
    monkeypatch.setattr(SweepJob, "compute_at", None)
    monkeypatch.setattr(Members, "run", None)
    cluster.start_worker()
    line = f"sweep seir {FLAGS} -o {tmp_path}/map.h5 --scheduler {cluster.address}"
    assert run(line).exit_code == 0
    assert_same(fd.load_map(tmp_path / "map.h5"), expected)
    with cluster.client():
        for dt, runs in zip((0.01, None), local, strict=True):
            np.testing.assert_array_equal(fd.ensemble(*members, dt=dt, progress=False).y, runs.y)
        broken = fd.Model({"x": "-x(t - k)"}, 1, {"k": 1}, lambda t: 1 / (t == 0))
        with pytest.raises(ZeroDivisionError):
            fd.ensemble(broken, {"k": [1, 2]}, [0, 1], progress=False)


def test_a_late_worker_gets_work(cluster, expected, tmp_path, monkeypatch):
    cluster.start_worker()
    with cluster.client(workers=1) as client:
        after_the_first_piece(
            monkeypatch, lambda: (cluster.start_worker(), client.wait_for_workers(2, timeout=60))
        )
        monkeypatch.setattr("fracdde._sweeps.pieces._LEAST_PIECES_PER_WORKER", 32)
        assert_same(seir_sweep(out=tmp_path / "map.h5"), expected)
        assert len(tasks_done(client)) == 2 and min(tasks_done(client)) > 0


def test_a_dead_workers_cells_go_to_another(cluster, expected, tmp_path, monkeypatch):
    victim, _ = cluster.start_worker(), cluster.start_worker()
    after_the_first_piece(monkeypatch, victim.kill)
    with cluster.client(workers=2):
        assert_same(seir_sweep(out=tmp_path / "map.h5"), expected)
    assert victim.poll() is not None


@pytest.mark.parametrize(
    ("install", "message"),
    [
        (Processes.without_fracdde, "worker tcp://127.0.0.1:.* cannot import fracdde"),
        (lambda c: c.with_changed("__init__.py", "__version__ = '9.9'"), "another version.* 9.9"),
        (lambda c: c.with_changed("_verdicts/planning.py", "# a fix"), "another build"),
    ],
)
def test_a_worker_without_this_fracdde_is_refused(cluster, install, message):
    cluster.start_worker(install(cluster))
    with cluster.client(workers=1), pytest.raises(fd.ClusterError, match=message) as caught:
        seir_sweep()
    assert not caught.value.result["done"].any()


def test_work_that_kills_its_workers_is_an_error(request, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    (cluster := request.getfixturevalue("cluster")).start_worker()
    caller = os.getpid()
    fatal = fd.Model(
        {"x": "-x(t - k)"}, 1, {"k": 1}, lambda t: 1 if os.getpid() == caller else os._exit(1)
    )
    with cluster.client(workers=1), pytest.raises(fd.ClusterError, match="died on the same piece"):
        fd.ensemble(fatal, {"k": [1]}, [0, 1], progress=False)


def test_a_cluster_without_workers_warns_and_then_gives_up(cluster, monkeypatch):
    monkeypatch.setattr(cluster_module, "_WORKERS_STARTING", 0)
    with (
        cluster.client(wait_for_workers_timeout=1),
        pytest.warns(UserWarning, match="has no worker"),
        pytest.raises(fd.ClusterError, match="no worker for 1 seconds"),
    ):
        seir_sweep()


def test_a_lost_scheduler_is_one_line_and_the_cells_are_kept(cluster, tmp_path):
    cluster.start_worker()
    path, flags = tmp_path / "map.h5", FLAGS.replace("0.6:1:32", "0.6:1:3200").split()
    command = [sys.executable, "-m", "fracdde", "sweep", "seir", *flags, "-o", path]
    with subprocess.Popen(
        [*command, "--scheduler", cluster.address], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            while process.poll() is None and not (
                path.exists() and fd.load_map(path)["done"].any()
            ):
                time.sleep(0.1)
            cluster.scheduler.kill()
            message = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    line, *more = (each for each in message.splitlines() if "has no worker" not in each)
    assert not more, message
    assert process.returncode == 1 and line.startswith("error: the Dask scheduler has gone")
    assert f"with {fd.load_map(path)['done'].sum():,} of 204,800 cells saved" in line
