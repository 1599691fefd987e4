"""Three ways to draw runs: panels by size, several orders, and a state against its own past.

Run it as `python panels.py [folder for the figure]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import fracdde as fd

model = fd.models.seir(tau=1.2)
run = fd.solve(model, 60)
orders = [fd.solve(model.with_params(alpha=alpha), 30) for alpha in (0.7, 0.85, 1)]

figure = plt.figure(figsize=(8, 4), layout="constrained")
left, right = figure.subfigures(1, 2)
top = fd.plot.time_series(run, panels="auto", ax=left.subplots())
upper, lower = right.subplots(2)
fd.plot.time_series(orders, "I", ax=upper)
fd.plot.phase_portrait(run, "I", after=10, ax=lower)
figure.savefig(Path(*sys.argv[1:], "panels.png"), dpi=110)
