import math

import pytest
from pytest import approx

import fracdde as fd

MODEL = fd.Model(
    {"x": "gain - loss", "y": "b*v"},
    order=1,
    params={"a": 1, "b": 2},
    history={"x": 0, "y": 0},
    definitions={"gain": "a*u", "loss": "x", "total": "x + y"},
    inputs={"u": ([0, 1], [1, 1]), "v": ([0, 1], [3, 3])},
)
RISE = 1 - math.exp(-1)


@pytest.mark.parametrize(
    ("changes", "ends"),
    [
        ({"definitions": {"loss": "0"}}, [1, 6]),
        ({"definitions": {"more": "2*x"}}, [RISE, 6]),
        ({"inputs": {"v": ([0, 1], [0, 1])}}, [RISE, 1]),
        ({"params": {"a": 5}}, [5 * RISE, 6]),
        ({"history": {"y": 1}}, [RISE, 7]),
        ({"order": {"y": 0.5}}, [RISE, 6 / math.gamma(1.5)]),
        ({"equations": {"y": "b"}}, [RISE, 2]),
        ({"equations": {"z": "y"}, "history": {"z": 1}}, [RISE, 6, 4]),
        ({"params": {"c": 4}, "definitions": {"b": "c*t"}}, [RISE, 6]),
    ],
)
def test_a_table_that_cannot_stand_alone_changes_its_entries(changes, ends):
    run = fd.solve(MODEL.replace(**changes), 1)
    assert run.y[:, -1] == approx(ends, rel=1e-5)
    assert run["total"][-1] == approx(sum(ends[:2]), rel=1e-5)


def test_a_table_that_can_stand_alone_replaces_the_whole():
    assert MODEL.replace(definitions={"gain": "1", "loss": "x"}).definitions == ("gain", "loss")
    kicked = MODEL.replace(initial={"x": 5}).replace(initial={"y": 1})
    assert list(fd.solve(kicked, 1).y[:, 0]) == [0, 1]
    circle = fd.Model({"x": "pi*r"}, 1, {"pi": 3, "r": 1}, {"x": 0})
    assert fd.solve(circle.replace(params={"r": 2}), 1)["x"][-1] == approx(2 * math.pi)


def test_states_that_nothing_needs_do_not_come_back():
    other = MODEL.replace(
        equations={"z": "a*c"}, history={"z": 0}, params={"c": 7}, definitions=None
    )
    assert list(fd.solve(other, 1).y[:, -1]) == approx([7])


def test_initial_values_that_stand_for_the_history_stay():
    plain = fd.Model({"x": "y", "y": "0"}, 1, initial={"x": 0, "y": 2})
    assert fd.solve(plain.replace(initial={"x": 1}), 1)["x"][-1] == approx(3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"definitions": {"loss": "gian"}}, "uses 'gian'.*Did you mean 'gain'"),
        ({"definitions": {}}, "uses 'gain', but replace was told to remove all definitions"),
        ({"inputs": None}, "uses 'u', but replace was told to remove all inputs"),
        ({"params": {}}, "uses 'a', but replace was told to remove all params"),
        ({"params": {"aa": 5}}, "adds 'aa' to params, but nothing uses it"),
        ({"history": {"z": 0}}, "names 'z', which is not a state"),
    ],
)
def test_an_error_names_the_true_cause(changes, message):
    with pytest.raises(fd.ModelError, match=message):
        MODEL.replace(**changes)
