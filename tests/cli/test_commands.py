import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

from fracdde import _kernels
from fracdde._modeling.files import model_text
from tests.cli.running import run
from tests.ordinary import counted_seir, mackey_glass, saturated_treatment, signed

pytestmark = pytest.mark.usefixtures("in_scratch")


def test_help_loads_no_heavy_library():
    script = """
import sys
from fracdde._cli import app
for command in ([], ["solve"], ["sweep"], ["analyze"], ["fit"], ["plot"], ["models"]):
    app([*command, "--help"], standalone_mode=False)
assert not {"scipy", "matplotlib", "numpy"} & set(sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert len(re.findall(r"Example:\n +fracdde", printed)) == 6


def test_a_figure_does_not_load_the_optimisers():
    script = "import sys, fracdde.plot; assert 'scipy.optimize' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_version_names_the_instruction_set_and_the_kind_of_code():
    printed = run("--version").stdout
    assert _kernels.INSTRUCTION_SET in printed
    assert "use generated code" in printed


def test_solve_writes_each_format():
    flags = "solve seir --t-end 12.8 --t-eval 0:12.8:9"
    assert run(f"{flags} -o run.csv --plot run.svg").exit_code == 0
    assert run(f"{flags} -o run.h5").exit_code == 0
    assert run(flags).stdout == Path("run.csv").read_text()
    table = np.genfromtxt("run.csv", delimiter=",", names=True)
    assert table.dtype.names == ("t", "S", "E", "I", "R")
    assert table["S"][-1] == pytest.approx(7.055850223, rel=1e-6)
    with xarray.open_dataset("run.h5") as data:
        np.testing.assert_allclose(data["y"].sel(state="S"), table["S"], rtol=1e-15)


def test_a_failed_run_keeps_its_part_and_spares_the_old_file():
    Path("run.csv").write_text("old")
    result = run(
        "solve seir --set alpha=0.9 --set tau=2.6 --t-end 400 --dt 0.02 -o run.csv --overwrite"
    )
    assert result.exit_code == 1
    assert "grows without bound" in result.stderr
    assert Path("run.csv").read_text() == "old"
    assert len(np.loadtxt("run.partial.csv", delimiter=",", skiprows=1)) > 100


def test_analyze():
    report = json.loads(run("analyze seir --set alpha=0.9 --vary tau=0:3 --json").stdout)
    (crossing,) = report["crossings"]
    assert crossing["value"] == pytest.approx(1.512685372)
    assert crossing["normal_form"]["supercritical"] is True
    assert report["reproduction_number"] == pytest.approx(119.225, abs=1e-3)
    assert (report["stability"]["n_unstable"], len(report["equilibria"])) == (2, 2)
    printed = run("analyze sirs --vary tau=0:30").stdout
    assert all(
        part in printed for part in ("18.48162", "supercritical", "no nonnegative disease-free")
    )


def test_analyze_classifies_each_equilibrium_and_marks_the_chosen():
    Path("model.toml").write_text(model_text(counted_seir(alpha=0.9)))
    printed = run("analyze model.toml --vary tau=0:3 --json").stdout
    report = json.loads(printed, parse_constant=pytest.fail)
    assert [(e["n_unstable"], e["chosen"]) for e in report["equilibria"]] == [(2, True), (3, False)]
    assert (report["stability"]["equilibrium"]["D"], report["stability"]["left_out"]) == (
        None,
        ["D"],
    )
    assert report["reproduction_number_equilibrium"]["S"] == pytest.approx(800)
    (crossing,) = report["crossings"]
    assert crossing["speed"][0] > 0
    assert crossing["normal_form"]["period"] == pytest.approx(2 * np.pi / 1.168967)
    text = run("analyze model.toml --vary tau=0:3").stdout
    assert re.search(r"\* 1 +6\.71 .*unstable \(2\)", text) and text.count("Nothing reads D") == 1


@pytest.mark.filterwarnings("always::fracdde.EquilibriumWarning")
def test_analyze_warns_once_of_a_doubt():
    Path("model.toml").write_text(model_text(saturated_treatment(0.005)))
    result = run("analyze model.toml --vary b=0.004:0.006")
    assert result.stderr.count("warning: The equilibrium is a saddle") == 1
    assert "is a saddle" in result.stdout


def test_sweep_and_plot():
    result = run("sweep seir --vary alpha=0.7,1 --vary tau=1:1.6:2 -o map.h5 --plot map.pdf")
    assert "3 stable, 1 oscillating" in result.stdout
    assert run("plot map.h5 -o most.png --field maximum --state I").exit_code == 0
    assert "--state" in run("plot map.h5 -o most.png --field maximum").stderr
    assert sorted(path.name for path in Path().iterdir()) == ["map.h5", "map.pdf", "most.png"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve sier --t-end 1", "Did you mean"),
        ("solve absent.toml --t-end 1", "neither a file"),
        ("solve . --t-end 1", "cannot read"),
        ("solve kept.csv --t-end 1", "kept.csv, line 1"),
        ("solve seir --t-end -1", "positive"),
        ("solve seir --t-end nan", "finite"),
        ("solve seir --t-end 1 --set alpha=2", "(0, 1]"),
        ("solve seir --t-end 1 --set tau", "tau=1.5"),
        ("solve seir --t-end 1 --set tau=0,5", "point"),
        ("solve seir --t-end 1 --set '[bold]\x1b=1'", "'[bold]\\x1b'"),
        ("solve seir --t-end 1 -o kept.csv", "--overwrite"),
        ("solve seir --t-end 1 -o run.xlsx", ".csv"),
        ("solve seir --t-end 1 -o absent/run.csv", "create it"),
        ("sweep seir --vary tua=0:1:3", "Did you mean 'tau'"),
        ("sweep seir --vary tau=0:1:0", "count"),
        ("sweep seir --vary alpha=0.5:0.1:1", "MATLAB"),
        ("sweep seir --vary tau=0:inf:3", "finite"),
        ("sweep seir --vary tau=0:1:1e12", "at most"),
        ("sweep seir --vary tau=1,2 --vary tau=3,4", "twice"),
        ("sweep seir --vary tau=-1:1:3", "negative"),
        ("sweep seir --vary tau=1,2 -o kept.csv", "not a fracdde map"),
        ("sweep seir --vary tau=1,2 -o map.h5 --plot map.doc", ".png"),
        ("sweep seir --vary tau=1,2 --vary a=1,2 --vary mu=1,2 --plot map.png", "two axes"),
        ("analyze seir --vary tau=0:1:5", "two bounds"),
        ("analyze seir --equilibrium 1,2", "one per state"),
        ("analyze seir --disease-free 1,2", "one per state"),
        ("plot kept.csv -o map.png", "not a fracdde map"),
        ("plot absent.h5 -o map.png", "no map file"),
        ("models sier", "Did you mean"),
    ],
)
def test_bad_input_gets_one_line(line, message):
    Path("kept.csv").write_text("t,x")
    result = run(line)
    assert result.exit_code == 2
    assert message in result.stderr
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert [path.read_text() for path in Path().iterdir()] == ["t,x"]


@pytest.mark.parametrize(
    ("line", "missing"), [("solve --t-end 1", "MODEL"), ("solve seir", "--t-end"), ("plot", "MAP")]
)
def test_a_missing_argument_is_named(line, missing):
    result = run(line)
    assert result.exit_code == 2 and re.search(f"Missing .*'{missing}'", result.stderr)


def test_solve_writes_and_draws_definitions():
    text = 'order = 1\n[equations]\nx = "1"\n[history]\nx = 0\n[definitions]\nrise = "x - x(t - 1)"'
    Path("m.toml").write_text(text)
    header, *rows = run("solve m.toml --t-end 2 --t-eval 0.5,2").stdout.splitlines()
    assert header == "t,x,rise"
    np.testing.assert_allclose(np.loadtxt(rows, delimiter=","), [[0.5, 0.5, 0.5], [2, 2, 1]])
    assert run("solve m.toml --t-end 2 -o r.h5 --plot r.png --show rise").exit_code == 0
    with xarray.open_dataset("r.h5", engine="h5netcdf") as data:
        np.testing.assert_allclose(
            data.defined.sel(definition="rise"), np.minimum(data.t, 1), atol=1e-9
        )
    assert "Did you mean 'rise'" in run("solve m.toml --t-end 2 --show rose").stderr


def test_solve_warns_when_a_run_has_lost_its_digits():
    equation = '[equations]\nx = "0.2*x(t - 30)/(1 + x(t - 30)^10) - 0.1*x"'
    Path("chaos.toml").write_text(f"order = 1\nhistory = {{x = 1.2}}\n{equation}")
    assert not run("solve chaos.toml --t-end 300").stderr
    assert "warning: this run has lost its digits" in run("solve chaos.toml --t-end 5000").stderr
    assert not run("solve chaos.toml --t-end 5000 --no-estimate-error").stderr
    assert "largest errors: x " in run("solve chaos.toml --t-end 300 --estimate-error").stderr


def test_analyze_prints_the_exponent():
    Path("glass.toml").write_text(model_text(mackey_glass()))
    assert re.search(
        r"Chaos\n.*exponent 0.005.*: chaotic", run("analyze glass.toml --lyapunov").stdout
    )
    report = json.loads(run("analyze glass.toml --set tau=30 --lyapunov --json").stdout)
    assert report["lyapunov"]["value"] == pytest.approx(0.0071, abs=0.0008)
    assert report["stability"]["status"] == "unstable"
    assert "add --lyapunov" in run("analyze glass.toml --dt 0.1").stderr


def test_a_forced_model_has_an_exponent_and_a_diagram():
    Path("forced.toml").write_text(model_text(signed({"x": "cos(t) - k*x"}, [0], k=2)))
    report = json.loads(run("analyze forced.toml --lyapunov --json").stdout)
    assert report["lyapunov"]["value"] == pytest.approx(-2, rel=0.02)
    assert "depends on t" in report["equilibria_notes"][0]
    assert run("analyze forced.toml --lyapunov --vary k=1:2").exit_code == 2
    flags = "--start history --lyapunov --peaks 3 -o forced.h5 --plot forced.png"
    assert "no equilibrium" in run(f"sweep forced.toml --vary k=1,2 {flags}").stdout
    with xarray.open_dataset("forced.h5") as data:
        assert data["peaks"][:, 0, -1].values == pytest.approx([2**-0.5, 5**-0.5], rel=0.01)
    assert Path("forced.png").exists()


@pytest.mark.parametrize("number", ["2", "#2"])
def test_an_equilibrium_by_its_number(number):
    report = json.loads(run(f"analyze seir --equilibrium={number} --json").stdout)
    assert report["stability"]["equilibrium"] == pytest.approx({"S": 800, "E": 0, "I": 0, "R": 0})
    assert [(each["number"], each["chosen"]) for each in report["equilibria"]] == [
        (1, False),
        (2, True),
    ]


def test_analyze_with_two_ranges_gives_the_curves():
    command = "analyze double_sis --vary tau1=0:2 --vary tau2=0:2"
    report = json.loads(
        run(f"{command} --json --plot curves.png").stdout, parse_constant=pytest.fail
    )
    curves = [each["params"] for each in report["bifurcation_curves"]["curves"]]
    (upright,) = (each for each in curves if np.ptp(each["tau2"]) == 2)
    order = np.argsort(upright["tau2"])
    on_line = np.interp(1, np.take(upright["tau2"], order), np.take(upright["tau1"], order))
    assert on_line == pytest.approx(report["crossings"][0]["value"], rel=1e-3)
    assert Path("curves.png").exists()
    assert "double-hopf" in run(command).stdout
