"""Verdicts and settled cycles against references that share no numerics with the solvers."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from fracdde import Verdict
from tests.collocation import AGREEMENT, Cycle, System, collocated
from tests.final_motion import Motion, final_motion
from tests.hard_cycles import FAMILIES, case
from tests.sweeping import sweep

TOLERANCE = 0.01
VERDICTS = {
    "rest": Verdict.STABLE,
    "escape": Verdict.ESCAPED,
    "cycle": Verdict.OSCILLATING,
    "unresolved": Verdict.OSCILLATING,
    "irregular": Verdict.OSCILLATING,
    "blow-up": Verdict.DIVERGED,
}
# Family, seed, kind and the fields of the cycle, from `final_motion`. A soak test checks them.
STORED = json.loads(Path(__file__).with_name("cycles.json").read_text())


def stored():
    for family, seed, kind, values in STORED:
        cycle = values and Cycle(*map(np.array, values[:3]), tuple(values[3]))
        yield (family, seed), Motion(kind, cycle)


def swept(drawn):
    """The default sweep's fields in the one cell."""
    of = drawn.system
    result = sweep(drawn.model(), {"tau": [of.params["tau"]]}, equilibrium=of.equilibrium, n_jobs=1)
    return {name: result[name][0] for name in result.fields}


def error(motion, cell):
    return motion.cycle.error(cell["minimum"], cell["maximum"], cell["period"])


def fault(drawn, motion, cell):
    """What is wrong with a cell, if anything. To withhold a verdict or `settled` is not wrong."""
    verdict, rest = Verdict(cell["verdict"]), np.array(drawn.system.equilibrium)
    if drawn.bounded and motion.kind == "blow-up":
        return "the reference of a bounded model blows up"
    if verdict != Verdict.FAILED and cell["equilibrium"] != approx(rest, rel=1e-6):
        return "starts from another equilibrium"
    if drawn.bounded and verdict == Verdict.DIVERGED:
        return "bounded, but DIVERGED"
    # An oscillation may diverge after the end of either run.
    is_early = verdict == Verdict.OSCILLATING and cell["t_stop"] < motion.t_stop
    is_late = verdict == Verdict.DIVERGED and motion.kind == "irregular"
    differs = verdict < Verdict.UNDECIDED and verdict != VERDICTS.get(motion.kind, verdict)
    if differs and not (is_early or is_late):
        return f"{motion.kind}, but {verdict.name}"
    if not cell["settled"]:
        return None
    if motion.kind == "blow-up":
        return "blow-up, but settled"
    if motion.cycle and error(motion, cell) > TOLERANCE:
        return f"settled, but off by {error(motion, cell):.1%}"
    extremes = np.array([cell["minimum"], cell["maximum"]])
    if motion.kind == "rest" and not (abs(extremes / rest - 1) <= TOLERANCE).all():
        return "settled, but away from its rest"
    return None


def counted(motion, cell):
    is_cycle = motion.kind == "cycle"
    oscillates = is_cycle and cell["verdict"] == Verdict.OSCILLATING
    return {
        "cells": 1,
        "undecided or failed": int(cell["verdict"] >= Verdict.UNDECIDED),
        "unknown references": int(motion.kind == "unknown"),
        "reference cycles": int(is_cycle),
        "right to 1%": int(oscillates and error(motion, cell) <= TOLERANCE),
        "settled": int(is_cycle and cell["settled"]),
    }


def check(references):
    faults, counts = {}, Counter()
    for key, motion in references:
        drawn = case(*key)
        cell = swept(drawn)
        counts.update(counted(motion, cell))
        if found := fault(drawn, motion, cell):
            faults[key] = found
    print(dict(counts))
    assert faults == {}
    # Silence on either side must not pass.
    assert counts["reference cycles"] >= 0.6 * counts["cells"]
    assert counts["settled"] >= 0.8 * counts["reference cycles"]
    assert counts["undecided or failed"] <= 0.01 * counts["cells"]


def reference(family, seed):
    drawn = case(family, seed)
    return final_motion(drawn.system, drawn.period)


def test_a_few_hard_cells():
    check(stored())


@pytest.mark.soak
@pytest.mark.parametrize("first", [0, 12, 24])
def test_hard_cells(first):
    keys = [(family, seed) for family in FAMILIES for seed in range(first, first + 12)]
    check((key, reference(*key)) for key in keys)


@pytest.mark.soak
def test_the_stored_references_are_current():
    for key, kept in stored():
        found = reference(*key)
        assert found.kind == kept.kind, key
        assert not kept.cycle or kept.cycle.distance(found.cycle) < AGREEMENT, key


def circle(order):
    """A system whose cycle is (3, 3) + 1.5 (cos 2t, sin 2t), and that cycle."""
    rate = 2j**order - 0.3 * np.exp(-2j * 0.7) + 1.5**2
    grow = "(p - (x - 3)^2 - (y - 3)^2)"
    equations = {
        "x": f"{grow}*(x - 3) - q*(y - 3) + 0.3*(x(t - tau) - 3)",
        "y": f"{grow}*(y - 3) + q*(x - 3) + 0.3*(y(t - tau) - 3)",
    }
    system = System(equations, dict(p=rate.real, q=rate.imag, tau=0.7), (3, 3), order, False)
    return system, Cycle(np.full(2, 1.5), np.full(2, 4.5), np.full(2, 4.5), (np.pi,))


@pytest.mark.parametrize("order", [0.6, 1])
def test_collocation_finds_an_exact_cycle(order):
    system, exact = circle(order)
    angle = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    guess = 3 + np.array([1.3 * np.cos(angle), 1.6 * np.sin(angle)])
    assert exact.distance(collocated(system, guess, 3.3)) < 1e-6


@pytest.mark.soak
@pytest.mark.parametrize("order", [0.6, 1])
def test_a_kicked_reference_finds_an_exact_cycle(order):
    system, exact = circle(order)
    assert exact.distance(final_motion(system, 3).cycle) < AGREEMENT


def test_small_bumps_are_no_peaks():
    angle = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    for share, period in (0.5, 6), (3, 3):
        samples = np.array([np.cos(angle) + share * np.cos(2 * angle)])
        assert Cycle.of(samples, 6, [1]).periods == (period,)
