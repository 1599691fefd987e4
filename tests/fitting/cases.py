"""Data and models that the tests and benchmarks of fits share."""

import itertools

import numpy as np

import fracdde as fd
from fracdde._solvers.members import Members
from tests.ordinary import model

# Boys in bed, of 763: "Influenza in a boarding school", British Medical Journal, 4 March 1978.
SCHOOL = {
    "t": np.arange(1, 15),
    "in_bed": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4],
}
SCHOOL_BOUNDS = {"beta": (0.1, 5), "gamma": (0.05, 2)}

# By a plain trapezoid loop, with FLIES_RIGHT.
_FLY_COUNTS = """
    2346.0 3060.0 3394.2 2947.8 1527.3 842.0 507.4 528.8 1477.2 2767.9 3514.4 3676.4 2321.3 1211.7
    681.2 450.0 773.0 1997.3 3145.6 3689.4 3297.9 1818.7 970.3 569.3 469.4 1162.1 2489.7 3404.8
    3769.7 2719.8 1428.2 789.0 490.3 603.6 1645.6 2909.5 3592.2 3594.8 2154.7 1134.6 650.6 456.0
    886.7 2153.5 3235.2 3735.4 3126.2 1690.3 914.0 546.6
"""
FLIES = {"t": 4 * np.arange(1, 51), "N": np.array(_FLY_COUNTS.split(), float)}
FLIES_BOUNDS = {"p": (1, 20), "d": (0.05, 1), "tau": (1, 40), "alpha": (0.5, 1)}
FLIES_RIGHT = [6, 0.25, 13.7, 0.87]


def school():
    return model({"S": "-beta*S*I/763", "I": "beta*S*I/763 - gamma*I"}, [762, 1], beta=1, gamma=1)


def flies():
    """From this start, a local search fails."""
    equation = "p*N(t - tau)*exp(-N(t - tau)/500) - d*N"
    return model({"N": equation}, [300], "alpha", p=6.92, d=0.45, tau=33.28, alpha=0.7)


def fit(of, data, bounds, **options):
    return fd.fit(of, data, bounds, progress=False, **options)


def interrupt_after(monkeypatch, count):
    """Ctrl-C comes once, in this call for runs."""
    calls, run = itertools.count(1), Members.run

    def interrupted(*arguments):
        if next(calls) == count:
            raise KeyboardInterrupt
        return run(*arguments)

    monkeypatch.setattr(Members, "run", interrupted)


OUTBREAK_TRUE = {"beta": 0.45, "alpha": 0.9, "I0": 20, "N": 50_000}
OUTBREAK_BOUNDS = {"beta": (0.2, 3), "alpha": (0.5, 1), "I0": (1, 500), "N": (5_000, 1e6)}


def outbreak():
    """Its new cases peak on day 33."""
    new = "beta*S*I/N"
    return fd.Model(
        {"S": f"-{new}", "I": f"{new} - 0.2*I"},
        "alpha",
        OUTBREAK_TRUE,
        {"S": "N - I0", "I": "I0"},
        definitions={"cases": new},
    )


def early_counts(seed, loss, days=27):
    t, random = np.arange(1.0, days + 1), np.random.default_rng(seed)
    mean = fd.solve(outbreak(), days, t_eval=t, rtol=1e-10)["cases"]
    counts = {
        "poisson": random.poisson(mean),
        "negative-binomial": random.negative_binomial(20, 20 / (20 + mean)),
        "log": mean * random.lognormal(0, 0.2, days),
    }
    return {"t": t, "cases": counts[loss]}
