"""Each paper's script, against the printed values that hold and independent ones."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import fracdde as fd


@pytest.fixture
def run(tmp_path, monkeypatch):
    def example(name):
        monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
        names = runpy.run_path(str(Path(__file__).parent.parent / "examples" / f"{name}.py"))
        plt.close("all")
        assert (tmp_path / f"{name}.png").exists()
        return SimpleNamespace(**names)

    return example


def test_seir(run):
    with pytest.warns(fd.NegativeStateWarning):
        seir = run("seir")
    assert seir.table.value.round(4).tolist() == [1.8273, 1.7821, 1.7088, 1.6170, 1.5127, 1.4456]
    assert seir.table.omega.round(4).tolist() == [1.3010, 1.2484, 1.2128, 1.1875, 1.1690, 1.1603]
    assert seir.endemic.y.round(4).tolist() == [6.71, 72.1173, 11.8225, 591.1252]
    assert seir.r0 == approx(119.225, abs=5e-4)
    late = np.linspace(90, 100, 100)
    assert np.ptp(seir.runs[0.3](late)[2]) < 0.01 < 1 < np.ptp(seir.runs[1.6](late)[2])


def test_sirs(run):
    sirs = run("sirs")
    assert (sirs.hopf.value, sirs.hopf.omega) == approx((18.48162, 0.113703), abs=5e-6)
    assert sirs.form.mu2 > 0 > sirs.form.beta2 and sirs.form.t2 > 0
    assert (sirs.predicted, sirs.simulated) == approx((1.79, 1.84), abs=5e-3)


def test_double_sis(run):
    both = run("double_sis")
    assert both.first.equilibrium.y == approx([11.08545, 0.34642, 1.82448], abs=5e-6)
    assert (both.first.value, both.second.value) == approx((1.32757, 1.25429), abs=5e-6)
    assert both.checks["verdict"].tolist() == [1, 3, 3]


def test_sir(run):
    sir = run("sir")
    assert (sir.r0, sir.scaled_threshold) == approx((2.22222, 1.11328), abs=5e-6)
    assert len({round(each.omega, 6) for each in sir.found}) == 2
    assert not sir.form.supercritical
    assert sir.bistable[abs(sir.delays["tau"] - 3.7).argmin()]


def test_siq(run):
    siq = run("siq")
    assert siq.r0 == approx(1.53846, abs=5e-6)
    assert siq.found == [[], []]
    assert siq.at_long_delay.stable


def test_treatment(run):
    treatment = run("treatment")
    assert treatment.found[0].value.min() == approx(1 / 455)
    assert any("jumps" in note for note in treatment.result.notes)


def test_mackey_glass(run):
    found = run("mackey_glass")
    assert found.exponent.value == approx(0.0063, abs=0.0008)
    chaotic = dict(zip(found.cascade.axes["tau"].round(2), found.cascade["chaotic"], strict=True))
    assert chaotic[30] and not chaotic[17]
    assert found.region.disagreements == 0
    assert (found.region["verdict"] < fd.Verdict.DIVERGED).all()


def test_school(run):
    school = run("school")
    assert list(school.plain.params.values()) == approx([1.669226, 0.443450], rel=1e-4)
    assert school.richer.on_bound == ("alpha",) and school.richer.loss < school.plain.loss
    assert school.winner == "plain"


def test_panels(run):
    assert [line.get_label() for line in run("panels").upper.lines] == [
        "α = 0.7",
        "α = 0.85",
        "α = 1",
    ]


def test_two_delays(run):
    """At rest, x = 0.7/0.86 and y = (1 - x/3)(1 + 0.2 x)."""
    found, x = run("two_delays").found, 0.7 / 0.86
    in_x, in_y = (1 - x / 3) / (1 + 0.2 * x), 0.7
    assert not len(found.unexplained) and found[0].borders_stability.any()
    for curve in found:
        s = 1j * curve.omega
        crowding, births = (np.exp(-s * curve[name]) for name in ("tau1", "tau2"))
        prey = s**0.7 - (1 - x / 3) + x / 3 * crowding + in_x
        assert prey * (s**0.7 + in_y * (1 - births)) == approx(-in_y * in_x * births, abs=1e-9)


def test_outbreak(run):
    """The counts were drawn around a run with alpha = 0.85, whose weekly cases these are."""
    with pytest.warns(fd.CorrelationWarning, match="not monotonic in"):
        found = run("outbreak")
    truth = found.model.with_params(beta=0.4, alpha=0.85, I0=10)
    cases = fd.solve(truth, 200, t_eval=found.ahead.t)["cases"][7:]
    assert (
        np.mean((found.ahead.low["cases"][7:] <= cases) & (cases <= found.ahead.high["cases"][7:]))
        == 1
    )
    low, high = found.order.interval()
    assert low < 0.85 < high
    assert found.r0["r0"] == approx(np.outer(found.r0.axes["beta"], 1 / found.r0.axes["gamma"]))
    assert found.ranks["beta"][30] > 0.9 and found.ranks["gamma"][30] < -0.9
