"""Trajectories, Hopf thresholds and stability maps of Caputo fractional delay equations."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import models, plot
    from ._analysis.crossings import Crossing, HopfCurve, crossings, hopf_curve
    from ._analysis.equilibria import Equilibrium, equilibria
    from ._analysis.normal_form import NormalForm, normal_form
    from ._analysis.reproduction import reproduction_number
    from ._analysis.stability import Stability, stability
    from ._modeling.errors import ModelError
    from ._modeling.files import load_model
    from ._modeling.model import Model
    from ._solvers.solution import NegativeStateWarning, Solution, SolveError
    from ._solvers.solve import solve
    from ._sweeps.fields import Verdict
    from ._sweeps.result import StabilityMap, load_map
    from ._sweeps.sweep import sweep

# Loaded on first use, so that `fracdde --help` needs neither SymPy nor Matplotlib.
_HOMES = {
    "_analysis.crossings": ("Crossing", "HopfCurve", "crossings", "hopf_curve"),
    "_analysis.equilibria": ("Equilibrium", "equilibria"),
    "_analysis.normal_form": ("NormalForm", "normal_form"),
    "_analysis.reproduction": ("reproduction_number",),
    "_analysis.stability": ("Stability", "stability"),
    "_modeling.errors": ("ModelError",),
    "_modeling.files": ("load_model",),
    "_modeling.model": ("Model",),
    "_solvers.solution": ("NegativeStateWarning", "Solution", "SolveError"),
    "_solvers.solve": ("solve",),
    "_sweeps.fields": ("Verdict",),
    "_sweeps.result": ("StabilityMap", "load_map"),
    "_sweeps.sweep": ("sweep",),
}

__all__ = [
    "Crossing",
    "Equilibrium",
    "HopfCurve",
    "Model",
    "ModelError",
    "NegativeStateWarning",
    "NormalForm",
    "Solution",
    "SolveError",
    "Stability",
    "StabilityMap",
    "Verdict",
    "crossings",
    "equilibria",
    "hopf_curve",
    "load_map",
    "load_model",
    "models",
    "normal_form",
    "plot",
    "reproduction_number",
    "solve",
    "stability",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name in ("models", "plot"):
        return importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(importlib.import_module(f"{__name__}.{home}"), name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
