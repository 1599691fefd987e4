"""From made-up weekly counts to a forecast, a profile of alpha, a map of R0, and PRCC.

Run it as `python outbreak.py [folder for the figure]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fracdde as fd

model = fd.Model(
    {"S": "-new", "I": "new - gamma*I"},
    order="alpha",
    params={"beta": 0.5, "gamma": 0.25, "alpha": 1, "I0": 5, "N": 200_000},
    definitions={"new": "beta*S*I/N", "cases": "7*new"},
    history={"S": "N - I0", "I": "I0"},
    infected=["I"],
    new_infections={"I": "new"},
)
bounds = {"beta": (0.26, 3), "alpha": (0.4, 1), "I0": (0.1, 1000)}
counts = Path(__file__).with_name("outbreak.csv")
found = fd.fit(model, counts, bounds, loss="negative-binomial", start_date="2024-09-29")
ahead, order = found.predict(np.arange(0, 183), noise=True), found.profile("alpha")
grid = {"beta": np.linspace(0.1, 0.8, 200), "gamma": np.linspace(0.1, 0.5, 200)}
r0 = fd.sweep(found.model, grid, mode="r0")
ranges = {"beta": (0.35, 0.5), "gamma": (0.2, 0.3), "alpha": (0.7, 1), "I0": (5, 50)}
ranks = fd.prcc(found.model, "I", ranges, t=np.arange(1, 183))
print(found, ahead, order, r0, ranks, sep="\n\n")

figure = plt.figure(figsize=(10.4, 6.4), layout="constrained")
axes = [part.subplots() for part in figure.subfigures(2, 2).flat]
fd.plot.forecast(ahead, ax=axes[0])
fd.plot.profile(order, ax=axes[1])
fd.plot.r0(r0, ax=axes[2])
fd.plot.prcc(ranks, ax=axes[3])
figure.savefig(Path(*sys.argv[1:], "outbreak.png"), dpi=100)
