import json
import math
import re
from pathlib import Path

import numpy as np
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


@pytest.mark.filterwarnings("default::fracdde.FitWarning")
def test_ctrl_c_keeps_the_best_so_far(monkeypatch):
    interrupt_after(monkeypatch, 20)
    result = run(f"{FIT} --observe '{COLUMN}=I' -o fitted.toml --plot fit.svg")
    assert result.exit_code == 130 and "unfinished" in result.stderr
    assert Path("fitted.toml").read_text().startswith("# Unfinished fit")
    assert "unfinished" in Path("fit.svg").read_text()


@pytest.fixture
def lines():
    """Two towns' weekly counts on parallel lines, and their regression."""
    weeks, towns = np.tile(np.arange(8), 2), np.repeat([0, 1], 8)
    y = 10 + 14 * weeks + 30 * towns + np.random.default_rng(0).normal(0, 2, 16)
    dates = np.datetime64("2021-03-01") + 7 * weeks
    rows = (f"{d},{'AB'[k]},{v},2" for d, k, v in zip(dates, towns, y, strict=True))
    Path("towns.csv").write_text("\n".join(["date,town,x,sd", *rows]))
    line = fd.Model({"x": "b*c"}, 1, {"a": 1, "b": 1, "c": 7}, {"x": "a"})
    Path("line.toml").write_text(model_text(line))
    design = np.column_stack([1 - towns, towns, 7 * weeks])
    return np.linalg.lstsq(design, y)[0], 4 * np.linalg.inv(design.T @ design)


TOWNS = (
    "fit line.toml towns.csv --vary a=0:99 --vary b=0:9 --by town --separate a --errors x=sd "
    "--fixed c[A]=1 --fixed c[B]=1"
)


def test_groups_a_forecast_and_a_profile(lines):
    (right, covariance), at = lines, np.array([0, 1, 70])
    asked = "--forecast 2021-05-10 --scenario b=0 --profile b --group B -o B.toml --plot ahead.png"
    found = json.loads(run(f"{TOWNS} {asked} --json").stdout)
    assert list(found["params"].values()) == approx(right)
    assert fd.load_model("B.toml").params == approx({"a": right[1], "b": right[2], "c": 1})
    half = 1.96 * np.sqrt(covariance[2, 2])
    assert found["profiles"]["b"]["interval"] == approx(right[2] + [-half, half], abs=half / 100)
    plain, changed = found["forecasts"]
    assert plain["dates"][-1].startswith("2021-05-10") and plain["t"][-1] == 70
    assert plain["high"]["x"][-1] - at @ right == approx(1.96 * np.sqrt(at @ covariance @ at), 0.01)
    assert changed["curves"]["x"][-1] == approx(right[1]) and Path("ahead.png").exists()


def test_a_forecast_is_printed_in_the_data_s_rhythm(lines):
    said = run(
        f"{TOWNS} --forecast 70 --noise --profile a[A] --profile b --figure profile --plot p.png"
    )
    assert (
        re.findall(r"^2021-\S+", said.stdout, re.M)
        == ["2021-04-26", "2021-05-03", "2021-05-10"] * 2
    )
    assert "Profile of a[A]" in said.stdout and "new observations of x" in said.stdout


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--noise", "add --forecast"),
        ("--forecast soon", "finite number"),
        ("--forecast 9 --band 95", "such as 0.95"),
        ("--forecast 9 --scenario bb=1", "Did you mean 'b'"),
        ("--forecast 9 --show y", "the forecast of 'y'"),
        ("--profile a", "not a fitted parameter"),
        ("--profile a[C]", "not a fitted parameter"),
        ("--forecast 9 --group C", "'C', which is no group"),
        ("--forecast 2020-01-01", "from the model's start"),
        ("--figure profile", "needs --profile"),
        ("-o one.toml", "name it with --group"),
    ],
)
def test_what_is_to_follow_is_checked_before_the_fit(lines, flags, message, monkeypatch):
    monkeypatch.setattr("fracdde._solvers.members.Members.run", None)
    result = run(f"{TOWNS} {flags}")
    assert result.exit_code == 2 and message in result.stderr
