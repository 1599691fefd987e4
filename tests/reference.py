"""Expected values from outside the library."""

import json
from functools import cache
from pathlib import Path

import mpmath
import numpy as np

import fracdde as fd

DATA = json.loads(Path(__file__).with_name("reference.json").read_text())


@cache
def _parsed(name):
    return fd.Model(**DATA["models"][name])


def model(name, **params):
    return _parsed(name).with_params(**params)


def case_model(case):
    return model(case["model"], **case["params"])


def case_id(case):
    return "-".join([case["model"], *(f"{k}={v}" for k, v in case["params"].items())])


def scalar(rhs, order=1.0, history=1.0, **arguments):
    return fd.Model({"y": rhs}, order=order, history={"y": history}, **arguments)


def error(values, expected):
    """Relative to each state's largest value."""
    expected = np.atleast_2d(expected)
    return (abs(values - expected).max(axis=1) / abs(expected).max(axis=1)).max()


def relaxation(order, times, rate=1.0):
    """E_order(-rate t^order), by Talbot's inversion of its Laplace transform."""
    with mpmath.workdps(20):
        a = mpmath.mpf(order)
        return np.array(
            [
                float(mpmath.invertlaplace(lambda s: s ** (a - 1) / (s**a + rate), t)) if t else 1.0
                for t in map(float, times)
            ]
        )
