"""A fractional predator and prey: crowding is felt after tau1, and births follow meals by tau2."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import fracdde as fd

model = fd.Model(
    {
        "x": "x*(1 - x(t - tau1)/3) - meals",
        "y": "meals(t - tau2) - 0.7*y",
    },
    order=0.7,
    params={"tau1": 1, "tau2": 1},
    history={"x": 2, "y": 1},
    definitions={"meals": "x*y/(1 + 0.2*x)"},
    nonnegative=True,
)
found = fd.bifurcation_curves(model, {"tau1": (0, 16), "tau2": (0, 16)})
print(found)

figure, axes = plt.subplots(figsize=(6.2, 4), layout="constrained")
fd.plot.bifurcation_curves(found, ax=axes)
figure.savefig(Path(*sys.argv[1:], "two_delays.png"), dpi=110)
