"""Chen Fangfang and Hong Ling: a supercritical Hopf bifurcation in a stage-structured SIRS model.

Run it as `python sirs.py [folder for the figure]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fracdde as fd

model = fd.models.sirs()
(hopf,) = fd.crossings(model, "tau", (0, 30))
form = fd.normal_form(model, hopf)
predicted = form.amplitude(18.7)[model.states.index("i")]
cycle = fd.solve(model.with_params(tau=18.7), 40_000, t_eval=np.linspace(39_900, 40_000, 1000))
simulated = np.ptp(cycle["i"]) / 2
print(f"{hopf.equilibrium}\n{hopf}\n{form}")
print(f"half swing of i at tau = 18.7: {predicted:.2f} predicted, {simulated:.2f} simulated")

figure, axes = plt.subplot_mosaic(
    "ABC", figsize=(8, 2.5), layout="constrained", per_subplot_kw={"C": {"projection": "3d"}}
)
fd.plot.time_series(fd.solve(model, 2000), "i", ax=axes["A"]).set_title("τ = 17.5")
fd.plot.time_series(fd.solve(model.with_params(tau=20), 2000), "i", ax=axes["B"]).set_title(
    "τ = 20"
)
fd.plot.phase_portrait(cycle, ["s", "i", "r"], ax=axes["C"]).set_title("τ = 18.7")
figure.savefig(Path(*sys.argv[1:], "sirs.png"), dpi=110)
