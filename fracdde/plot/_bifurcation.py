"""A sweep along one axis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._common.arrays import Floats
from .._maps.notes import late_peak_count
from .._maps.result import StabilityMap, disagreeing
from .._maps.slices import MapSlice
from .._verdicts.outcomes import Verdict
from ._finishing import finished
from ._panels import split_axes
from ._slices import label_slice, quantity_name, slice_of, values_of, verdict_title
from ._style import (
    CHANGE_LABEL,
    CHANGE_STYLE,
    CHAOS_COLOUR,
    UNSETTLED_LABEL,
    add_legend,
    axes_or_new,
    with_gaps,
)
from ._symbols import symbol_text

_CYCLE_STYLE = {"color": "#D55E00"}
# Pale too, since the finest dots cannot be hollow.
_UNSETTLED_STYLE = {"marker": "o", "color": "#E9A673", "mfc": "none"}
_ERROR_COLOUR = "0.7"
_FEW_CELLS = 20  # that are drawn one by one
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

    `state` may be a watched name; by default it is the first of those, or the first state. An
    oscillation that is not known to be settled is drawn pale and hollow.

    If the map has peaks, an oscillation shows as those. If it has Lyapunov exponents, they get the
    lower part of the axes' space, with their standard errors; the upper axes are returned.
    """
    part = slice_of(result, at, 1)
    if result.settings["mode"] == "r0":
        raise ValueError("this map holds only R0; draw it with fd.plot.r0.")
    name = (result.watched or result.states)[0] if state is None else quantity_name(result, state)
    is_state = name in result.states  # a definition has only its extremes
    has_peaks = is_state and "peaks" in result.fields
    axes = axes_or_new(ax)
    handles = _draw_equilibria(axes, part, name) if is_state else {}
    handles |= _draw_motion(axes, part, name, has_peaks)
    label_slice(axes, part)
    axes.set_ylabel(f"peaks of {symbol_text(name)}" if has_peaks else symbol_text(name))
    add_legend(axes, list(handles.values()), list(handles), title=verdict_title(result))
    if "lyapunov" in result.fields:
        _draw_exponents(split_axes(axes, [1 - _LOWER_SHARE, _LOWER_SHARE])[1], part)
    return axes


def _draw_equilibria(axes: Axes, part: MapSlice, name: str) -> dict[str, Artist]:
    (x,), level = part.axes.values(), values_of(part, "equilibrium", name)
    verdict, counts = part["verdict"], part["n_unstable"]
    # With no count, a verdict shows the opposite of the count that it would contradict.
    stable = np.where(
        counts >= 0, counts == 0, disagreeing(part.result, verdict, np.ones_like(counts))
    )
    unstable = np.where(
        counts >= 0, counts > 0, disagreeing(part.result, verdict, np.zeros_like(counts))
    )
    handles: dict[str, Artist] = {}
    for label, style, shown in (("stable", "-", stable), ("unstable", "--", unstable)):
        if (shown & np.isfinite(level)).any():
            curve = with_gaps(x, np.where(shown, level, np.nan), part.changes[0])
            (handles[f"{label}\nequilibrium"],) = axes.plot(*curve, style, color="black", lw=1)
    for place in (x[:-1] + x[1:])[part.changes[0]] / 2:
        handles[CHANGE_LABEL] = axes.axvline(place, **CHANGE_STYLE)
    return handles


def _late_peaks(part: MapSlice, name: str) -> Floats:
    peaks = values_of(part, "peaks", name)
    age = np.isfinite(peaks).sum(axis=1, keepdims=True) - np.arange(peaks.shape[1])
    return np.where(age > late_peak_count(part["t_stop"], part["period"])[:, None], np.nan, peaks)


def _draw_motion(axes: Axes, part: MapSlice, name: str, has_peaks: bool) -> dict[str, Artist]:
    (x,), verdict, result = part.axes.values(), part["verdict"], part.result
    chaotic = part["chaotic"] if "chaotic" in result.fields else np.zeros(len(x), bool)
    extremes = np.column_stack([values_of(part, field, name) for field in ("minimum", "maximum")])
    swings, size = extremes, float(_DOT)
    if has_peaks:
        swings = _late_peaks(part, name)
        size = float(np.clip(_DOTS_ACROSS / len(x), _FINEST_DOT, _DOT))
    cycles = (verdict == Verdict.OSCILLATING) & ~chaotic
    # Otherwise the equilibrium's line shows where a stable cell rests.
    dies_out = (verdict == Verdict.STABLE) & (result.is_forced or bool(result.watched))
    kinds = [
        ("oscillating", cycles & part["settled"], swings, _CYCLE_STYLE),
        (f"oscillating,\n{UNSETTLED_LABEL}", cycles & ~part["settled"], swings, _UNSETTLED_STYLE),
        ("chaotic", chaotic, swings, {"color": CHAOS_COLOUR}),
        ("escaped", verdict == Verdict.ESCAPED, extremes, {"color": "#009E73"}),
        ("undecided", verdict == Verdict.UNDECIDED, extremes, {"color": "0.6"}),
        ("dies out", dies_out, extremes, {"color": "black"}),
    ]
    handles: dict[str, Artist] = {}
    for label, cells, heights, style in kinds:
        if cells.any():
            dots: dict[str, Any] = {"ls": "", "marker": ".", **style}
            points = np.tile(x[cells], heights.shape[1]), heights[cells].T.ravel()
            axes.plot(*points, ms=size, mew=size / _DOT, rasterized=has_peaks, **dots)
            handles[label] = Line2D([], [], ms=_DOT, **dots)
    if (cells := verdict == Verdict.DIVERGED).any():
        top = axes.get_xaxis_transform()
        (handles["diverged"],) = axes.plot(
            x[cells], np.full(cells.sum(), 0.98), "^", color="#B34700", ms=_DOT, transform=top
        )
    return handles


def _draw_exponents(axes: Axes, part: MapSlice) -> None:
    (x,), value, error = part.axes.values(), part["lyapunov"], part["lyapunov_stderr"]
    low, high, are_few = value - error, value + error, len(x) < _FEW_CELLS
    axes.axhline(0, color="0.7", lw=0.6)
    if are_few:
        axes.vlines(x, low, high, color=_ERROR_COLOUR, lw=_DOT, zorder=1)
    else:
        axes.fill_between(x, low, high, color=_ERROR_COLOUR, lw=0)
    axes.plot(x, value, ".-" if are_few else "-", color="black", lw=0.7)
    axes.set_ylabel("Lyapunov\nexponent")
    if np.isfinite(high).any():
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (1.02, 0)}
        add_legend(axes, [Patch(color=_ERROR_COLOUR)], ["± 1 standard\nerror"], **place)
    if part["chaotic"].any():
        largest, top = value[part["chaotic"]].max(), np.nanmax(np.fmax(value, high))
        axes.set_ylim(max(axes.get_ylim()[0], -_DEEPEST * largest), _HEADROOM * top)
