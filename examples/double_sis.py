"""The double epidemic hypothesis: the thresholds of an SIS model with two diseases and two delays.

Run it as `python double_sis.py [folder for the figure]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fracdde as fd

model = fd.models.double_sis()
(first,) = fd.crossings(model.with_params(tau2=0), "tau1", (0, 3))
(second,) = fd.crossings(model.with_params(tau1=1), "tau2", (0, 3))
checks = fd.sweep(model.with_params(tau1=1), {"tau2": [1.2, 1.3, 1.7]}, progress=False)
print(f"{first.equilibrium}\nwith tau2 = 0: {first}\nwith tau1 = 1: {second}")
print("tau2 = 1.2, 1.3, 1.7:", *(fd.Verdict(code).name.lower() for code in checks["verdict"]))

figure, axes = plt.subplots(1, 3, figsize=(8, 2.5), layout="constrained")
for ax, (tau1, t_end) in zip(axes, ((0.5, 200), (1.5, 18)), strict=False):
    run = fd.solve(model.with_params(tau1=tau1, tau2=0).replace(nonnegative=False), t_end)
    fd.plot.time_series(run, "I1", ax=ax).set_title(f"τ₁ = {tau1}, τ₂ = 0")
delays = np.linspace(0, 2, 41)
result = fd.sweep(model, {"tau1": delays, "tau2": delays}, mode="spectral", progress=False)
fd.plot.stability_map(result, ax=axes[2])
figure.savefig(Path(*sys.argv[1:], "double_sis.png"), dpi=110)
