import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from tests.sweeping import sweep

MODEL = """order = 1
[equations]
x = "k*rain(t)"
[params]
k = 1
[history]
x = 0
[inputs]
"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "rain.csv").write_text("Date;mm\n2021-03-11;2,5\n2021-03-01;0,5\n2021-03-04;NA\n")
    (tmp_path / "both.csv").write_text("date,sun,wet\n2021-03-02,0,3\n2021-03-22,9,3\n")

    def with_inputs(text):
        (tmp_path / "model.toml").write_text(MODEL + text)
        return fd.load_model(tmp_path / "model.toml")

    return with_inputs


def test_a_file_beside_the_model_gives_the_samples(load):
    assert fd.solve(load('rain = "rain.csv"'), 10)["x"][-1] == approx(15)
    chosen = load('rain = {file = "both.csv", column = "wet", start_date = 2021-03-05}')
    assert np.array(chosen.to_dict()["inputs"]["rain"]).tolist() == [[-3, 17], [3, 3]]


def test_a_map_holds_the_samples_and_not_the_path(load, tmp_path):
    out = tmp_path / "map.h5"
    sweep(load('rain = "rain.csv"'), {"k": [1, 2]}, start="history", t_end=10, out=out)
    (tmp_path / "rain.csv").unlink()
    assert b"rain.csv" not in out.read_bytes()
    assert fd.solve(fd.load_map(out).model, 10)["x"][-1] == approx(15)


@pytest.mark.parametrize(
    "text, message",
    [
        ('rain = "lost.csv"', "lost.csv: it cannot be read"),
        ('rain = "both.csv"', "no column 'rain'"),
        ('rain = {file = "both.csv", colum = "wet"}', "Did you mean 'column'"),
        ('rain = "rain.csv"\nsun = "both.csv"', "different dates"),
    ],
)
def test_errors_name_the_line(load, text, message):
    with pytest.raises(fd.ModelError, match=f"line (9|10).*{message}"):
        load(text)


@pytest.mark.parametrize("way", [1, -1])
def test_a_repeated_time_is_a_step(load, tmp_path, way):
    rows = ["2021,9,5", "2021,10,5", "2021,10,1", "2021,11,1"][::way]
    (tmp_path / "steps.csv").write_text("\n".join(["ISO year,ISO week,rain", *rows]))
    model = load('rain = {file = "steps.csv", time_unit = "week"}')
    assert fd.solve(model, 2, t_eval=[1, 2])["x"] == approx([5, 6])


def test_an_input_warns_as_a_fit_does(load, tmp_path):
    (tmp_path / "long.csv").write_text("year,town,mm\n1990,A,2\n1990,B,2\n1991,A,1\n1991,B,2\n")
    with pytest.warns(fd.DataWarning) as caught:
        load('rain = {file = "long.csv", column = "mm"}')
    assert ["'town'" in str(caught[0].message), "1990" in str(caught[1].message)] == [True, True]
    model = load('rain = {file = "long.csv", where = {town = "B"}, start_date = 1990}')
    assert fd.solve(model, 1)["x"][-1] == approx(2)


@pytest.mark.parametrize("rows", ["0,1 9,1 0,5 9,5", "0,1 0,5 9,1 9,5", "5,3 9,3 0,1 5,1"])
def test_replicates_and_stacked_series_are_no_steps(load, tmp_path, rows):
    (tmp_path / "two.csv").write_text("\n".join(["t,rain", *rows.split()]))
    with pytest.raises(fd.ModelError, match="several values at t = [05]"):
        load('rain = "two.csv"')
