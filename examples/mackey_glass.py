"""The fractional Mackey-Glass equation: its road to chaos, and where over (α, τ) it is chaotic.

Run it as `python mackey_glass.py [folder for the figure]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fracdde as fd

model = fd.Model(
    {"x": "0.2*x(t - tau)/(1 + x(t - tau)^10) - 0.1*x"},
    order="alpha",
    params={"alpha": 0.9, "tau": 30},
    history={"x": 1.2},
    nonnegative=True,
)
exponent = fd.lyapunov(model)
cascade = fd.sweep(model, {"tau": np.linspace(5, 32, 541)}, lyapunov=True, peaks=64)
grid = {"alpha": np.linspace(0.6, 1, 61), "tau": np.linspace(2, 50, 61)}
region = fd.sweep(model, grid, lyapunov=True)
print(exponent, cascade, region, sep="\n")

figure, axes = plt.subplots(2, figsize=(6, 7), height_ratios=[4, 3], layout="constrained")
fd.plot.bifurcation_diagram(cascade, ax=axes[0]).set_title("α = 0.9", fontsize="medium")
fd.plot.stability_map(region, ax=axes[1])
figure.savefig(Path(*sys.argv[1:], "mackey_glass.png"), dpi=130)
