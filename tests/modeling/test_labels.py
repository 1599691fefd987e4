"""Values with labels are read by them."""

from collections import namedtuple

import pandas as pd
import pytest
import xarray
from pytest import approx

import fracdde as fd
from tests.sweeping import sweep

LABELLED = {
    "Series": pd.Series,
    "DataArray": lambda table: xarray.DataArray(pd.Series(table)),
    "named tuple": lambda table: namedtuple("Row", table)(**table),
    "dict": dict,
}
labelled = pytest.mark.parametrize("kind", LABELLED.values(), ids=LABELLED)
BISTABLE = fd.Model({"x": "x - x^3", "y": "k*y - y^3"}, 1, {"k": 1}, {"x": 1, "y": 1})


@labelled
def test_a_guess(kind):
    guess = kind({"y": -0.9, "x": 1.1})
    assert fd.stability(BISTABLE, equilibrium=guess).equilibrium.y == approx([1, -1])
    found = sweep(BISTABLE, {"k": [4]}, equilibrium=guess, mode="spectral")
    assert found["equilibrium"][0] == approx([1, -2])


@labelled
def test_what_a_function_returns(kind):
    model = fd.Model({"x": "x(t - 1)", "y": "0"}, 1, history=lambda t: kind({"y": 5, "x": 1}))
    assert fd.solve(model, 1)(1) == approx([2, 5])
    model = fd.Model(lambda *_: kind({"y": 3, "x": 1}), 1, history={"x": 0, "y": 0})
    assert fd.solve(model, 1)(1) == approx([1, 3])


def test_a_series_serves_for_a_dict_and_one_without_names_for_a_list():
    model = fd.Model({"x": "k", "y": "0"}, 1, pd.Series({"k": 2}), pd.Series({"y": 5, "x": 1}))
    assert fd.solve(model, 1)(1) == approx([3, 5])
    assert fd.stability(BISTABLE, equilibrium=pd.Series([-1, 1])).equilibrium.y == approx([-1, 1])


@pytest.mark.parametrize(
    ("labels", "message"), [(["x", "Y"], "Did you mean 'y'"), (["x", "x"], "twice"), (["x"], "'y'")]
)
def test_wrong_labels_are_refused(labels, message):
    values = pd.Series(1.0, labels)
    with pytest.raises(ValueError, match=message):
        fd.stability(BISTABLE, equilibrium=values)
    with pytest.raises(ValueError, match=message):
        fd.solve(BISTABLE.replace(history=lambda t: values), 1)


def test_columns_with_different_indexes_are_not_paired_by_position():
    first, second = pd.Series([1.0, 2, 3]), pd.Series([3.0, 2, 1], index=[2, 1, 0])
    with pytest.raises(ValueError, match="different indexes"):
        fd.ensemble(fd.models.seir(), {"tau": first, "beta": second}, [0, 1])
    with pytest.raises(ValueError, match="different indexes"):
        fd.fit(BISTABLE, {"t": first, "x": second}, {"k": (0, 2)})


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: fd.solve(BISTABLE.replace(definitions={"z": "x*y"}), 1), "z"),
        (lambda: fd.stability(BISTABLE).equilibrium, "y"),
        (lambda: fd.branches(BISTABLE, "k", (1, 2))[0], "y"),
        (lambda: sweep(BISTABLE, {"k": [1]}, mode="spectral"), "verdict"),
        (lambda: fd.ensemble(BISTABLE, {"k": [1]}, [0, 1], progress=False), "x"),
    ],
)
def test_a_result_says_which_names_it_has(make, name):
    result = make()
    assert name in result and "absent" not in result and 0 not in result
    with pytest.raises(TypeError, match=f"index it with a name.*{name}"):
        list(result)
