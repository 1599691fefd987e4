"""A sweep along one axis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._common.arrays import Floats
from .._maps.notes import late_peak_count
from .._maps.result import StabilityMap
from .._maps.slices import MapSlice
from .._verdicts.outcomes import Verdict
from ._finishing import finished
from ._panels import split_axes
from ._slices import label_slice, slice_of
from ._style import (
    CHANGE_LABEL,
    CHANGE_STYLE,
    CHAOS_COLOUR,
    add_legend,
    axes_or_new,
    state_rows,
    with_gaps,
)
from ._symbols import symbol_text

_COLOURS = {Verdict.OSCILLATING: "#D55E00", Verdict.ESCAPED: "#009E73", Verdict.UNDECIDED: "0.6"}
_DOT, _FINEST_DOT, _DOTS_ACROSS = 3, 0.7, 400  # in points; the width that a row of dots may fill
_LOWER_SHARE = 0.3  # of the height, for the exponent
_HEADROOM = 1.15
_DEEPEST = 1.5  # times the largest exponent: a faster decay would flatten the chaos


@finished
def bifurcation_diagram(
    result: StabilityMap,
    state: str | None = None,
    *,
    at: Mapping[str, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One state's late minimum and maximum along one axis, with its equilibrium.

    If the map has peaks, an oscillation shows as those. If it has Lyapunov exponents, they get the
    lower part of the axes' space; the upper axes are returned.
    """
    part, row = slice_of(result, at, 1), state_rows(state, result.states)[0]
    axes = axes_or_new(ax)
    handles = _draw_equilibria(axes, part, row) | _draw_motion(axes, part, row)
    label_slice(axes, part)
    name = symbol_text(result.states[row])
    axes.set_ylabel(f"peaks of {name}" if "peaks" in result.fields else name)
    add_legend(axes, list(handles.values()), list(handles))
    if "lyapunov" in result.fields:
        _draw_exponents(split_axes(axes, [1 - _LOWER_SHARE, _LOWER_SHARE])[1], part)
    return axes


def _draw_equilibria(axes: Axes, part: MapSlice, row: int) -> dict[str, Artist]:
    (x,) = part.axes.values()
    verdict, counts, level = part["verdict"], part["n_unstable"], part["equilibrium"][:, row]
    stable = np.where(counts >= 0, counts == 0, verdict == Verdict.STABLE)
    known = (counts >= 0) | ((verdict > 0) & (verdict < Verdict.UNDECIDED))
    handles: dict[str, Artist] = {}
    for label, style, shown in (("stable", "-", stable), ("unstable", "--", known & ~stable)):
        if (shown & np.isfinite(level)).any():
            curve = with_gaps(x, np.where(shown, level, np.nan), part.changes[0])
            (handles[f"{label}\nequilibrium"],) = axes.plot(*curve, style, color="black", lw=1)
    for place in (x[:-1] + x[1:])[part.changes[0]] / 2:
        handles[CHANGE_LABEL] = axes.axvline(place, **CHANGE_STYLE)
    return handles


def _late_peaks(part: MapSlice, row: int) -> Floats:
    peaks = part["peaks"][:, row]
    age = np.isfinite(peaks).sum(axis=1, keepdims=True) - np.arange(peaks.shape[1])
    return np.where(age > late_peak_count(part["t_stop"], part["period"])[:, None], np.nan, peaks)


def _draw_motion(axes: Axes, part: MapSlice, row: int) -> dict[str, Artist]:
    (x,), verdict, fields = part.axes.values(), part["verdict"], part.result.fields
    chaotic = part["chaotic"] if "chaotic" in fields else np.zeros(len(x), bool)
    extremes = np.column_stack([part[name][:, row] for name in ("minimum", "maximum")])
    swings, size = extremes, float(_DOT)
    if "peaks" in fields:
        swings = _late_peaks(part, row)
        size = float(np.clip(_DOTS_ACROSS / len(x), _FINEST_DOT, _DOT))
    kinds = [(kind.name.lower(), (verdict == kind) & ~chaotic, c) for kind, c in _COLOURS.items()]
    kinds.insert(1, ("chaotic", chaotic, CHAOS_COLOUR))
    kinds.append(("dies out", (verdict == Verdict.STABLE) & part.result.is_forced, "black"))
    handles: dict[str, Artist] = {}
    for label, cells, colour in kinds:
        if cells.any():
            y = (swings if label in ("oscillating", "chaotic") else extremes)[cells]
            dots: dict[str, Any] = {"color": colour, "ms": size, "rasterized": "peaks" in fields}
            axes.plot(np.tile(x[cells], y.shape[1]), y.T.ravel(), ".", mew=size / _DOT, **dots)
            handles[label] = Line2D([], [], ls="", marker=".", color=colour, ms=_DOT)
    if (cells := verdict == Verdict.DIVERGED).any():
        top = axes.get_xaxis_transform()
        (handles["diverged"],) = axes.plot(
            x[cells], np.full(cells.sum(), 0.98), "^", color="#B34700", ms=_DOT, transform=top
        )
    return handles


def _draw_exponents(axes: Axes, part: MapSlice) -> None:
    (x,), value = part.axes.values(), part["lyapunov"]
    axes.axhline(0, color="0.7", lw=0.6)
    axes.plot(x, value, ".-" if len(x) < 20 else "-", color="black", lw=0.7)
    axes.set_ylabel("Lyapunov\nexponent")
    if part["chaotic"].any():
        largest = value[part["chaotic"]].max()
        axes.set_ylim(max(axes.get_ylim()[0], -_DEEPEST * largest), _HEADROOM * np.nanmax(value))
