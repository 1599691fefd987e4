import json
import math
from pathlib import Path

import pytest
from pytest import approx

import fracdde as fd
from fracdde._modeling.files import model_text
from tests.cli.running import run
from tests.fitting.cases import SCHOOL, interrupt_after, school

FIT = "fit sir.toml bed.csv --vary beta=0.1:5 --vary gamma=0.05:2 --start-date 1978-01-21"
COLUMN = r"in bed $\frac{ <b>"


@pytest.fixture(autouse=True)
def files(in_scratch):
    rows = (
        f"{22 + k if k < 10 else k - 9}/{1 + k // 10}/1978;{n}"
        for k, n in enumerate(SCHOOL["in_bed"])
    )
    Path("bed.csv").write_text("\n".join(["The school", f"Date;{COLUMN}", *rows]), "utf-16")
    Path("sir.toml").write_text(model_text(school()))


def test_the_fitted_model_is_a_model_file_and_names_stay_plain_text():
    result = run(f"{FIT} --observe '{COLUMN}=I' -o fitted.toml --plot fit.svg")
    assert result.exit_code == 0 and "AIC" in result.stdout
    assert fd.load_model("fitted.toml").params == approx({"beta": 1.669226, "gamma": 0.44345}, 1e-4)
    assert r"in bed $\frac{ &lt;b&gt;" in Path("fit.svg").read_text()
    assert "--overwrite" in run(f"{FIT} --observe '{COLUMN}=I' -o fitted.toml").stderr


def test_json():
    found = json.loads(run(f"{FIT} --observe '{COLUMN}=I' --loss log --json").stdout)
    assert found["params"] == approx({"beta": 1.775854, "gamma": 0.601794}, rel=1e-4)
    assert (found["n_points"], found["on_bound"]) == (14, [])


def test_a_column_without_a_meaning_is_bad_input():
    result = run(FIT)
    assert result.exit_code == 2 and "--observe" in result.stderr


def test_analyze_gives_elasticities():
    found = json.loads(run("analyze seir --vary tau=0:2 --sensitivity --json").stdout)
    assert found["reproduction_number_elasticities"]["gamma"] == approx(-0.5 / 0.61)
    assert "lasticit" in run("analyze seir").stdout
    assert "lasticit" not in run("analyze seir --no-sensitivity").stdout


def test_rows_a_window_and_comparisons_in_names():
    rows = [f"2021,{w},{age},{b**-w}" for w in range(1, 9) for age, b in ((">=65", 2), ("<65", 3))]
    Path("long.csv").write_text("\n".join(["Y,W,age,Ct<=30", *rows]).replace("Y,W", "Year,Week"))
    Path("decay.toml").write_text(model_text(fd.Model({"x": "-k*x"}, 1, {"k": 1}, {"x": 0.25})))
    found = run(
        "fit decay.toml long.csv --vary k=0:2 --observe 'Ct<=30=x*(t>=0)' --where 'age=>=65' "
        "--time Year --time Week --weeks iso --start-date 2021-01-11 --end-date 2021-W06 "
        "--time-unit week --search local --json"
    )
    record = json.loads(found.stdout)
    assert (record["params"]["k"], record["n_points"]) == (approx(math.log(2)), 5)
    assert record["time_reading"].endswith("'2021 2' is t = 0, and '2021 6' is t = 4.")


def test_ctrl_c_keeps_the_best_so_far(monkeypatch):
    interrupt_after(monkeypatch, 20)
    result = run(f"{FIT} --observe '{COLUMN}=I' -o fitted.toml --plot fit.svg")
    assert result.exit_code == 130 and "unfinished" in result.stderr
    assert Path("fitted.toml").read_text().startswith("# Unfinished fit")
    assert "unfinished" in Path("fit.svg").read_text()
