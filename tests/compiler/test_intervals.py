import numpy as np
import pytest

import fracdde as fd
from fracdde._analysis.barriers import may_be_negative
from fracdde._compiler.intervals import Interval, enclosures
from fracdde._modeling.model import view_of

FORMS = [
    *("x*y - 2/(x + y)", "x^2 - y^3", "x^-2 + y^-1", "abs(x)^0.7*exp(-y)", "log(x)*sqrt(y)"),
    *(
        "tanh(x)*cosh(y)",
        "min(x, y) - max(x, 1)",
        "sin(x*y) + atan(y)",
        "(x > y)*floor(x)",
        "2^x/y",
    ),
]


@pytest.mark.parametrize("text", FORMS)
def test_every_value_lies_within_the_bounds(text):
    system = view_of(fd.Model({"x": text, "y": "0"}, 1, history={"x": 1, "y": 1})).system
    random = np.random.default_rng(0)
    low, high = np.sort(random.choice([-2.5, -1, -0.3, 0, 0.4, 1, 3], (2, 4000, 2)), axis=0)
    box = {y: Interval(low[:, k], high[:, k]) for k, y in enumerate(system.state_symbols)}
    (bounds,) = enclosures(system.rhs[:1], box)
    values = system.at_rest(system.rhs)(random.uniform(low, high), np.empty((4000, 0)))[:, 0]
    has_value, slack = np.isfinite(values), 1e-12 * (1 + abs(np.nan_to_num(values)))
    assert not ((values < bounds.low - slack) | (values > bounds.high + slack))[has_value].any()
    assert np.isfinite(np.broadcast_to(bounds.low, 4000)[has_value]).any()


@pytest.mark.parametrize(
    ("first", "right"),
    [
        ("1 - y*x/(x + 1e-4)", [False, False]),
        ("x*(1 - x(t - 1))", [False, False]),
        ("(1 + k*cos(t))*y - x", [False, False]),
        ("(1 + 3*k*cos(t))*y - x", [True, True]),
        ("1 - x(t - 1)*y", [True, True]),
    ],
)
def test_which_states_can_turn_negative(first, right):
    view = view_of(fd.Model({"x": first, "y": "k*x - y"}, 1, {"k": 0.5}, {"x": 1, "y": 1}))
    nowhere = np.zeros((1, 2), bool)
    assert may_be_negative(view.system, view.cell.params, nowhere, ~nowhere).tolist() == [right]
