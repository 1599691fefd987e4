"""Trajectories, Hopf thresholds and stability maps of Caputo fractional delay equations."""

import lazy_loader

__version__ = "0.3.0.dev0"

# The public names stand in __init__.pyi. Each loads on first use, so that `fracdde --help`
# needs neither NumPy nor Matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
