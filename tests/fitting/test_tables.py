"""Fits to tables as they come. The counts are made up, but for the census."""

import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from tests.fitting.cases import fit
from tests.ordinary import model

DECAY, BOUNDS = model({"x": "-k*x"}, [1], k=0.5), {"k": (0, 5)}


def test_calendar_years(monkeypatch):
    """The United States census, in millions, against SciPy's fit of the logistic curve."""
    people = [3.93, 5.31, 7.24, 9.64, 12.9, 17.1, 23.2, 31.4, 39.8, 50.2, 62.9, 76, 92, 105.7]
    data = {"year": np.arange(1790, 1971, 10), "x": people + [122.8, 131.7, 151.3, 179.3, 203.2]}
    logistic = model({"x": "r*x*(1 - x/K)"}, ["x0"], r=0.03, K=300, x0=4)
    bounds = {"r": (0.001, 0.2), "K": (100, 1000), "x0": (1, 10)}
    found = fit(logistic, data, bounds, start_date=1790)
    assert found.params["K"] == approx(315.545, rel=1e-4)
    assert "in years from 1790: '1790' is t = 0, and '1970' is t = 180." in str(found)
    monkeypatch.setattr("fracdde._solvers.members.Members.run", None)  # so it comes before any run
    with pytest.raises(fd.DataWarning, match="start_date=1790"):
        fit(logistic, data, bounds)


def test_one_region_of_a_long_table(tmp_path):
    regions = {"North": 2.0, "South": 3.0}
    rows = [f"2021-05-0{1 + k},{n},{base**-k}\n" for k in range(5) for n, base in regions.items()]
    (path := tmp_path / "long.csv").write_text("date,region,x\n" + "".join(rows))
    assert fit(DECAY, path, BOUNDS, where={"region": "South"}).params["k"] == approx(np.log(3))
    with pytest.warns(fd.DataWarning, match="region"):
        assert "'region'" in str(fit(DECAY, path, BOUNDS))


def test_dates_along_the_header(tmp_path):
    rows = ["Country,Lat,3/13/20,3/14/20,3/15/20", "Northland,41.8,1,0.5,0.25", "South,40,1,1,1"]
    (path := tmp_path / "wide.csv").write_text("\n".join(rows))
    assert fit(DECAY, path, BOUNDS, observe={"Northland": "x"}).params["k"] == approx(np.log(2))


def test_a_window_of_the_data():
    data = {"date": [f"2021-05-0{k}" for k in range(1, 8)], "x": [7, 9, 1, 0.5, 0.25, 0.125, 8]}
    found = fit(DECAY, data, BOUNDS, start_date="2021-05-03", end_date="2021-05-06")
    assert found.params["k"] == approx(np.log(2))


@pytest.mark.parametrize("name", ["R(t)", "r", "R (%)"])
def test_a_column_that_only_looks_like_a_state_is_left_out(name):
    t, decaying = np.arange(1.0, 9), model({"I": "-k*I", "R": "k*I"}, [1, 0], k=0.5)
    data = {"t": t, "cases": np.exp(-0.3 * t), name: np.full(8, 2.5)}
    found = fit(decaying, data, BOUNDS, observe={"cases": "I"})
    assert list(found.data) == ["cases"] and "was not taken for R" in str(found)
    assert list(fit(decaying, data, BOUNDS).data) == ["R"]
