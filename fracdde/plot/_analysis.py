"""Figures of thresholds and roots."""

import numpy as np
from matplotlib.axes import Axes

from .._analysis.hopf_curve import HopfCurve
from .._analysis.stability import Stability
from .._common.names import symbol_text
from ._style import LINE_COLOURS, axes_or_new


def hopf_curve(curve: HopfCurve, *, ax: Axes | None = None) -> Axes:
    """The threshold against the other parameter."""
    axes = axes_or_new(ax)
    ((name, values),) = curve.along.items()
    order = np.argsort(values)
    colour = LINE_COLOURS[len(axes.lines) % len(LINE_COLOURS)]
    axes.plot(values[order], curve.value[order], ".-" if len(values) < 20 else "-", color=colour)
    axes.set(xlabel=symbol_text(name), ylabel=f"critical {symbol_text(curve.parameter)}")
    return axes


def roots(stability: Stability, *, ax: Axes | None = None) -> Axes:
    """The rightmost characteristic roots in the complex plane, the unstable ones as crosses."""
    axes = axes_or_new(ax)
    axes.axvline(0, color="0.6", lw=0.8)
    axes.axhline(0, color="0.85", lw=0.8)
    unstable, rest = np.split(stability.roots, [stability.n_unstable])
    axes.plot(unstable.real, unstable.imag, "x", color=LINE_COLOURS[1])
    axes.plot(rest.real, rest.imag, "o", color=LINE_COLOURS[0], ms=4)
    axes.set(xlabel="Re s", ylabel="Im s")
    return axes
