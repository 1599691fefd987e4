"""Wang Na: an SIQ model with one order per state, which no delay destabilises.

Run it as `python siq.py [folder for the figure]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import fracdde as fd

model = fd.models.siq()
unequal = model.with_params(alpha2=0.7, alpha3=1)
r0 = fd.reproduction_number(model)
found = [fd.crossings(each, "tau", (0, 100)) for each in (model, unequal)]
at_long_delay = fd.stability(unequal.with_params(tau=20))
print(f"R0 = {r0:.5f}\n{found[0]}\nwith tau = 20 and unequal orders: {at_long_delay}")

figure, axes = plt.subplots(1, 2, figsize=(8, 2.5), layout="constrained")
run = fd.solve(unequal.with_params(tau=20), 600)
fd.plot.time_series(run, ax=axes[0]).set_title("τ = 20, orders 0.9, 0.7, 1")
fd.plot.roots(at_long_delay, ax=axes[1]).set_title("its rightmost roots")
figure.savefig(Path(*sys.argv[1:], "siq.png"), dpi=110)
