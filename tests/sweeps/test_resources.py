import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import fracdde as fd
from fracdde._common import limits
from tests.cli.running import in_shell
from tests.sweeping import sweep


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce these limits")
@pytest.mark.parametrize("kind", ["-v", "-d"])
def test_a_ulimit_bounds_the_memory(kind):
    line = f"ulimit {kind} 2000000; fracdde sweep seir --vary alpha=0.5:1:4000 --vary tau=0:3:4000"
    result = in_shell(line, OPENBLAS_NUM_THREADS="1")
    assert result.returncode == 2 and "this needs 2.9 GB" in result.stderr


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": 4000, "slurm/memory.max": "max"}),
        ("5:cpu:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": 4000}),
        ("0::/outside/the/container", {"memory.max": 4000, "other/memory.max": 1}),
    ],
)
def test_a_jobs_control_group_bounds_the_memory(own, files, tmp_path, monkeypatch):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_installed", limits._installed.__wrapped__)
    assert limits.memory_limit() == 3000


def test_memory_does_not_grow_with_cells_times_parameters():
    params = {"b": 1, "tau": 1} | {f"unused{k}": k for k in range(2000)}
    model = fd.Model({"x": "-b*x(t - tau)"}, 1, params, {"x": 1}, definitions={"twice": "2*b*x"})
    b, tau = np.linspace(0.5, 2, 100), np.linspace(0.01, 1.5, 300)
    tracemalloc.start()
    try:
        result = sweep(model, {"b": b, "tau": tau}, mode="spectral", n_jobs=1)
        members = {"b": np.linspace(0, 1, 30_000)}
        runs = fd.ensemble(model, members, [0, 0.5], dt=0.025, n_jobs=1, progress=False)
        twice, peak = runs["twice"], tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 30_000 * 2000 / 4
    np.testing.assert_array_equal(result["n_unstable"] > 0, np.outer(b, tau) > np.pi / 2)
    np.testing.assert_allclose(twice[:, 1], 2 * members["b"] * (1 - members["b"] / 2))


def test_a_sweep_in_a_pool_is_silent(tmp_path):
    (tmp_path / "pool.py").write_text("""
import multiprocessing, fracdde as fd
def count(tau):
    return int(fd.sweep(fd.models.seir(), {"tau": [tau]}, progress=False)["n_unstable"][0])
if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        print(pool.map(count, [1, 1.5]))
""")
    result = subprocess.run([sys.executable, tmp_path / "pool.py"], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("[0, 2]\n", "")
