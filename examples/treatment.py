"""A backward bifurcation: treatment that saturates lets a disease persist below R0 = 1."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fracdde as fd

model = fd.Model(
    {
        "S": "16 - 0.1*S - beta*S*I(t - tau)",
        "I": "beta*S*I(t - tau) - 0.2*I - h*I/(1 + 2*I)",
    },
    order=0.9,
    params={"beta": 0.015, "h": 2, "tau": 1},
    history={"S": 40, "I": 60},
    nonnegative=True,
)
found = fd.branches(model, "beta", (0.001, 0.02))
grid = {"beta": np.linspace(0.001, 0.006, 41), "h": np.linspace(0, 4, 41)}
result = fd.sweep(model, grid, mode="spectral", progress=False)
print(f"{found}\n{result}")

figure, (left, right) = plt.subplots(1, 2, figsize=(8.6, 3), layout="constrained")
fd.plot.branches(found, "I", ax=left)
fd.plot.stability_map(result, "equilibrium", state="I", ax=right)
figure.savefig(Path(*sys.argv[1:], "treatment.png"), dpi=110)
