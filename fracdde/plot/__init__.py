"""Figures. Each function draws on `ax`, or on a new figure, and returns the axes.

Colours are Okabe and Ito's, which stay distinct with every common kind of colour blindness.

Examples
--------
>>> import fracdde as fd
>>> from matplotlib.figure import Figure
>>> ax = fd.plot.time_series(fd.solve(fd.models.seir(), 30), ["S", "I"], ax=Figure().subplots())
>>> ax.get_xlabel()
't'
"""

from ._analysis import branches, hopf_curve, roots
from ._bifurcation import bifurcation_diagram
from ._curves import bifurcation_curves
from ._ensembles import ensemble
from ._fits import fit, forecast, profile
from ._maps import stability_map
from ._reproduction import r0
from ._sensitivities import prcc, sensitivity
from ._style import FIGURE_SIZE as FIGURE_SIZE
from ._trajectories import phase_portrait, time_series

__all__ = [
    "bifurcation_curves",
    "bifurcation_diagram",
    "branches",
    "ensemble",
    "fit",
    "forecast",
    "hopf_curve",
    "phase_portrait",
    "prcc",
    "profile",
    "r0",
    "roots",
    "sensitivity",
    "stability_map",
    "time_series",
]
