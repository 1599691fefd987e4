"""Runs each entry of the manual's table of which model works with which call."""

import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import fracdde as fd

PAGE = (Path(__file__).parent.parent / "docs/api.md").read_text(encoding="utf-8")
HEADER, _, *ROWS = (
    [cell.strip() for cell in line.strip("|").split("|")]
    for line in re.search(r"^\| Call \| Text.*?\n\n", PAGE, re.M | re.S)[0].strip().splitlines()
)
QUIET, TIMES = {"progress": False}, np.arange(1.0, 9)


def sis(delay="1", rate="b", history=1):
    """In every spelling, I tends to 10 (1 - 1/R0) = 8."""
    new = f"{rate}*(10 - I)*I(t - {delay})/10"
    infection = {"infected": ["I"], "new_infections": {"I": "b*I"}}
    return fd.Model({"I": f"{new} - I"}, 1, {"b": 5}, {"I": history}, nonnegative=True, **infection)


def by_function(t, y, past, params):
    return params["b"] * (10 - y) * past[0] / 10 - y


KINDS = {
    "Text": sis(),
    "With t or inputs": sis(rate="b*(1 + exp(-t))"),
    "A delay that depends on the state": sis("1/(1 + I)"),
    "A delay that depends on t": sis("(1 + sin(t)/2)"),
    "A history that is a function": sis(history=lambda t: 1.0),
    "Equations that are a function": fd.Model(by_function, 1, {"b": 5}, {"I": 1}, delays=[1]),
}


def fitted(model):
    counts = fd.solve(model, 8, t_eval=TIMES)["I"] + 0.01 * (-1) ** TIMES
    found = fd.fit(model, {"t": TIMES, "I": counts}, {"b": (3, 7)}, search="local", **QUIET)
    low, high = found.profile("b").interval()
    ahead = found.predict([20])
    return low < 5 < high and ahead.low["I"] < 8 < ahead.high["I"]


def is_stable(model, **options):
    return fd.sweep(model, {"b": [5]}, **options, **QUIET)["verdict"][0] == fd.Verdict.STABLE


def r0(model):
    ranks = fd.prcc(model, "R0", {"b": (2, 6)}, samples=20)
    numbers = fd.sweep(model, {"b": [3]}, mode="r0", **QUIET)["r0"]
    return [fd.reproduction_number(model), *numbers, ranks["b"]] == approx([5, 3, 1])


def ensembles(model):
    ranks = fd.prcc(model, "I", {"b": (2, 6)}, samples=11, t=10, **QUIET)
    return [fd.ensemble(model, {"b": [5]}, [30], **QUIET).y.item(), ranks["b"]] == approx(
        [8, 1], 1e-3
    )


CALLS = {
    "`solve`": lambda m: fd.solve(m, 30)["I"][-1] == approx(8, 1e-3),
    "`solve` and `ensemble` with `dt`": lambda m: (
        [
            fd.solve(m, 30, dt=0.05)["I"][-1],
            fd.ensemble(m, {"b": 5}, [30], dt=0.05, **QUIET).y.item(),
        ]
        == approx([8, 8], 1e-3)
    ),
    "`ensemble`, and `prcc` with `t`": ensembles,
    "`fit`, `predict` and `profile`": fitted,
    "`equilibria`, `stability` and `crossings`": lambda m: (
        fd.equilibria(m)[0]["I"] == approx(8)
        and fd.stability(m).stable
        and not fd.crossings(m, "b", (2, 6))
    ),
    "R0, its maps and its `prcc`": r0,
    "`sweep`": is_stable,
    '`sweep` with `start="history"`': lambda m: is_stable(m, start="history", t_end=400),
    "`lyapunov`": lambda m: fd.lyapunov(m, 200, 0.05).value < 0,
}
ENTRIES = [(call, *entry) for call, *row in ROWS for entry in zip(HEADER[1:], row, strict=True)]


@pytest.mark.parametrize("call, kind, entry", ENTRIES)
def test_it_works_or_is_refused_with_the_reason(call, kind, entry):
    if entry == "yes":
        assert CALLS[call](KINDS[kind])
    else:
        with pytest.raises(fd.ModelError, match="depends on|function|what an infection is"):
            CALLS[call](KINDS[kind])


def test_the_table_is_whole():
    assert [row[0] for row in ROWS] == list(CALLS) and HEADER[1:] == list(KINDS)
