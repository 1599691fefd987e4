"""Fang and Ma: a subcritical Hopf bifurcation in an SIR model with saturated incidence.

Run it as `python sir.py [folder for the figure]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fracdde as fd

model = fd.models.sir()
r0 = fd.reproduction_number(model)
found = fd.crossings(model, "tau", (0, 30))
form = fd.normal_form(model, found[0])
scaled_threshold = model.params["mu"] * found[0].value
print(f"R0 = {r0:.4f}\n{found}\nscaled threshold: {scaled_threshold:.5f}\n{form}")

# Just below the threshold, a small disturbance dies out and a large one stays on a cycle.
delays = {"tau": np.linspace(3.6, 3.8, 41)}
small = fd.sweep(model, delays, progress=False)
disturbed = model.replace(history={"S": 0.17, "I": 0.16, "R": 0.0633})
large = fd.sweep(disturbed, delays, start="history", progress=False)
bistable = (small["verdict"] == fd.Verdict.STABLE) & (large["verdict"] == fd.Verdict.OSCILLATING)
print("bistable at tau =", delays["tau"][bistable])

figure, axes = plt.subplots(1, 3, figsize=(8, 2.5), layout="constrained")
for ax, tau in zip(axes, (2.5, 4), strict=False):
    run = fd.solve(model.with_params(tau=tau), 150)
    fd.plot.phase_portrait(run, ["S", "I"], ax=ax).set_title(f"τ = {tau}")
fd.plot.bifurcation_diagram(large, "I", ax=axes[2]).set_title("large disturbance")
figure.savefig(Path(*sys.argv[1:], "sir.png"), dpi=110)
