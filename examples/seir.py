"""Chen Gong et al.: the Hopf threshold of a fractional SEIR model against its order.

Run it as `python seir.py [folder for the figure]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fracdde as fd

model = fd.models.seir()
endemic = fd.equilibria(model)[0]
r0 = fd.reproduction_number(model)
table = fd.hopf_curve(model, "tau", (0, 3), along={"alpha": [0.5, 0.6, 0.7, 0.8, 0.9, 0.96]})
runs = {tau: fd.solve(model.with_params(tau=tau), 100) for tau in (0.3, 1.6)}
print(f"endemic equilibrium: {endemic}\nR0 = {r0:.3f}\n{table}")

figure, axes = plt.subplots(1, 3, figsize=(8, 2.5), layout="constrained")
for ax, (tau, run) in zip(axes, runs.items(), strict=False):
    fd.plot.time_series(run, "I", ax=ax).set_title(f"α = 0.96, τ = {tau}")
curve = fd.hopf_curve(model, "tau", (0, 3), along={"alpha": np.linspace(0.5, 1, 21)})
fd.plot.hopf_curve(curve, ax=axes[2])
figure.savefig(Path(*sys.argv[1:], "seir.png"), dpi=110)
