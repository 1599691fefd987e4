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
