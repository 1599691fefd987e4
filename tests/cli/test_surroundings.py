"""Commands on a machine, and among files, that are not as we would have them."""

import ctypes
import errno
import fcntl
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

import fracdde as fd
from tests.cli.running import in_shell, run
from tests.maps.made_up import before_its_end

pytestmark = pytest.mark.usefixtures("in_scratch")
SWEEP = "sweep seir --vary tau=1,1.5 --t-end 50 --dt 0.05"
SOLVE = "solve seir --set tau=1 --t-end 300"
GREEK = 'order = 0.9\nequations = {"ξ" = "-ξ(t - τ)"}\nparams = {"τ" = 1}\nhistory = {"ξ" = 1}'


def files():
    return sorted(os.listdir())


@pytest.mark.parametrize("locking", ["TRUE", "BEST_EFFORT"])
def test_hdf5s_own_locks_are_never_taken(locking):
    line = f"fracdde {SWEEP} -o map.h5 && fracdde {SWEEP} -o map.h5"
    assert in_shell(line, HDF5_USE_FILE_LOCKING=locking).returncode == 0
    assert fd.load_map("map.h5").complete


@pytest.mark.parametrize("number", [524, errno.ENOLCK, errno.EINVAL])
def test_a_sweep_needs_no_locks(number, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", Mock(side_effect=OSError(number, "no locks")))
    assert run(f"{SWEEP} -o map.h5").exit_code == run(f"{SWEEP} -o map.h5").exit_code == 0
    assert files() == ["map.h5"]


def test_a_trajectory_needs_no_locks():
    """HDF5 would fail to lock the file that is being written, as it does without locks."""
    with open(f".run.h5.{os.getpid()}.h5", "w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert run(f"{SOLVE} -o run.h5").exit_code == 0
    assert files() == ["run.h5"]


@pytest.mark.parametrize(
    "line",
    [f"{SOLVE} -o big.h5", f"{SOLVE} -o big.csv", f"{SOLVE} --plot big.png", f"{SWEEP} -o big.h5"],
)
def test_a_file_too_large_is_one_line_and_leaves_nothing(line):
    result = in_shell(f"ulimit -f 8; fracdde {line}")
    assert result.returncode == 1 and files() == []
    assert result.stderr.startswith("error:") and result.stderr.count("\n") == 1
    assert f"'{line.split()[-1]}'" in result.stderr


@pytest.mark.parametrize("encoding", ["ascii", "latin-1"])
def test_any_encoding_can_print_the_results(encoding):
    Path("m.toml").write_text(GREEK, encoding="utf-8")
    line = "fracdde analyze m.toml --vary τ=0:2 --plot a.png && fracdde solve m.toml --t-end 1"
    result = in_shell(line, PYTHONIOENCODING=encoding)
    assert result.returncode == 0 and "a.png" in files()
    assert "Crossings in tau" in result.stdout and "\nt,ξ\n" in result.stdout
    assert ("+/-" in result.stdout) == (encoding == "ascii")


@pytest.mark.parametrize(
    ("redirection", "status"), [(">&- 2>&-", 0), ("2>&1 | true", 0), (">/dev/full", 1)]
)
def test_a_broken_stream_costs_no_result(redirection, status):
    if not Path("/dev/full").exists() and status:
        pytest.skip("this system has no device that is always full")
    result = in_shell(f"set -o pipefail; fracdde {SWEEP} -o map.h5 --plot map.png {redirection}")
    assert (result.returncode, files()) == (status, ["map.h5", "map.png"])
    assert fd.load_map("map.h5").complete and "Traceback" not in result.stderr
    assert ("cannot write to standard output" in result.stderr) == bool(status)


@pytest.mark.parametrize("backend", ["module://absent.backend_inline", "inline"])
def test_a_notebooks_back_end_is_not_needed(backend):
    assert in_shell(f"fracdde {SOLVE} --plot run.png", MPLBACKEND=backend).returncode == 0
    assert files() == ["run.png"]


def test_unusual_names(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    longest = "n" * 251
    for name in ("~map.h5", "~/home.h5", f"{longest}.h5"):
        assert run(f"{SWEEP} -o {name}").exit_code == 0
        assert run(f"plot {name} -o {name.replace('.h5', '.png')}").exit_code == 0
    assert files() == [stem + end for stem in ("home", longest, "~map") for end in (".h5", ".png")]


@pytest.mark.parametrize(
    "line",
    [f"{SWEEP} -o a.h5", f"{SOLVE} -o a.h5", "plot a.h5 -o map.png", "analyze a.h5"],
)
def test_a_name_that_leads_nowhere(line):
    os.symlink("b.h5", "a.h5")
    os.symlink("a.h5", "b.h5")
    for result, fix in ((run(line), "links"), (run(line.replace("a.h5", "a" * 300)), "shorter")):
        assert result.exit_code == 2 and fix in result.stderr


@pytest.mark.parametrize("line", [f"{SWEEP} -o out.h5", f"{SOLVE} -o out.csv"])
def test_overwriting_keeps_the_mode(line):
    (path := Path(line.split()[-1])).touch(0o600)
    assert run(f"{line} --overwrite").exit_code == 0
    assert path.stat().st_size and stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_map_is_not_written_under_another_kinds_name():
    result = run(f"{SWEEP} -o map.png")
    assert (result.exit_code, files()) == (2, []) and "--plot map.png" in result.stderr
    assert "will be an HDF5 map" in run(f"{SWEEP} -o map.csv").stderr


def bound_by_modes(line):
    """Root is, once it has given up CAP_DAC_OVERRIDE (1) with PR_CAPBSET_DROP (24)."""
    return subprocess.run(
        [sys.executable, "-m", "fracdde", *line.split()],
        capture_output=True,
        text=True,
        preexec_fn=lambda: os.geteuid() or ctypes.CDLL(None).prctl(24, 1, 0, 0, 0),
    )


def test_a_read_only_map_is_read_and_never_written():
    for name in ("whole.h5", "part.h5"):
        run(f"{SWEEP} -o {name}")
    with before_its_end("part.h5") as file:
        file["done"][0] = 0
    for name in files():
        os.chmod(name, 0o444)
    assert "2 cells" in bound_by_modes(f"{SWEEP} -o whole.h5").stdout
    for flags in ("-o part.h5", "-o whole.h5 --overwrite"):
        result = bound_by_modes(f"{SWEEP} {flags}")
        assert result.returncode == 2 and "read-only" in result.stderr


def signalled(line, number, disposition="SIG_DFL"):
    """The signal comes when the file is written but does not yet have its name."""
    script = f"""
import os, signal, sys
from fracdde._cli import main
signal.signal({number:d}, signal.{disposition})
def send(event, arguments):
    if event == "os.rename" and os.path.basename(arguments[1]).startswith("out."):
        print(*os.listdir(), file=sys.stderr, flush=True)
        signal.raise_signal({number:d})
sys.addaudithook(send)
main()
"""
    command = [sys.executable, "-c", script, *line.split()]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    ("line", "number"),
    [
        (f"{SOLVE} --overwrite -o out.csv", signal.SIGTERM),
        (f"{SOLVE} --overwrite -o out.h5", signal.SIGHUP),
        (f"{SWEEP} --overwrite -o out.h5", signal.SIGTERM),
        ("analyze seir --plot out.png", signal.SIGTERM),
    ],
)
def test_termination_leaves_the_old_file_and_no_other(line, number):
    (path := Path(line.split()[-1])).write_text("old")
    result = signalled(line, number)
    assert f".{path}." in result.stderr and result.returncode == -number
    assert files() == [path.name] and path.read_text() == "old"


def test_a_hangup_under_nohup_is_ignored():
    assert signalled(f"{SOLVE} -o out.csv", signal.SIGHUP, "SIG_IGN").returncode == 0
    assert files() == ["out.csv"]


def test_the_library_handles_no_signals(monkeypatch):
    monkeypatch.setattr(signal, "signal", install := Mock())
    fd.sweep(fd.models.seir(), {"tau": [1]}, mode="spectral", out="map.h5", progress=False)
    assert files() == ["map.h5"] and not install.called
