"""Influenza in a boarding school: a fractional, delayed SIR model against the plain one.

The data are the boys in bed, of 763, from 22 January 1978: "Influenza in a boarding school",
British Medical Journal, 4 March 1978.

Run it as `python school.py [folder for the figure]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fracdde as fd

data = {
    "day": np.arange(1, 15),
    "in bed": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4],
}
model = fd.Model(
    {"S": "-new", "I": "new - gamma*I"},
    order="alpha",
    params={"beta": 1, "gamma": 0.5, "alpha": 1, "tau": 0},
    definitions={"new": "beta*S*I(t - tau)/763"},
    history={"S": 763, "I": 0},
    initial={"S": 762, "I": 1},
)
rates = {"beta": (0.1, 100), "gamma": (0.05, 2)}
plain = fd.fit(model, data, rates, observe={"in bed": "I"})
richer = fd.fit(model, data, rates | {"alpha": (0.5, 1), "tau": (0, 3)}, observe={"in bed": "I"})
winner = "plain" if plain.aic <= richer.aic else "fractional, delayed"
print(
    plain,
    richer,
    f"The {winner} model wins, by {abs(plain.aic - richer.aic):.1f} in AIC.",
    sep="\n\n",
)

figure, axes = plt.subplots(2, figsize=(5.2, 4.4), sharex=True, sharey=True, layout="constrained")
for found, title, ax in zip((plain, richer), ("plain", "with α and τ"), axes, strict=True):
    fd.plot.fit(found, ax=ax).set_title(f"{title}: AIC {found.aic:.1f}", fontsize="medium")
    ax.label_outer()
figure.savefig(Path(*sys.argv[1:], "school.png"), dpi=130)
