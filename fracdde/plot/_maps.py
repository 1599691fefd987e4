"""A sweep over two axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from .._common.arrays import Integers
from .._maps.fields import FIELDS
from .._maps.result import StabilityMap
from .._maps.slices import MapSlice
from .._sweeps.boundary import stability_boundary
from .._sweeps.diagram import BifurcationCurves
from .._verdicts.outcomes import Verdict
from ._curves import curves_for, draw_curves
from ._destinations import shown_destinations
from ._finishing import finished
from ._map_marks import mark_changes, mark_disagreements, mark_doubts, mark_runs
from ._reproduction import draw_r0_contours
from ._reproduction import r0 as draw_r0
from ._slices import (
    field_of,
    label_slice,
    names_along,
    quantity_name,
    slice_of,
    values_of,
    verdict_title,
)
from ._style import BLANK_COLOUR, CHAOS_COLOUR, MOST_LABELS, add_legend, axes_or_new
from ._symbols import symbol_text

_VERDICT_COLOURS = ("#FFFFFF", "#56B4E9", "#F0C050", "#B34700", "#009E73", "#DDDDDD", "#333333")
_CODE_COLOURS = (*_VERDICT_COLOURS, CHAOS_COLOUR)
_WIDE = 10  # a larger ratio of periods would leave most of the map in one colour
_MESH: dict[str, Any] = {"shading": "nearest", "rasterized": True}
_NEED_SETTLING = ("minimum", "maximum", "period", "watched_minimum", "watched_maximum")


@finished
def stability_map(
    result: StabilityMap,
    field: str | None = None,
    *,
    state: str | None = None,
    at: Mapping[str, float] | None = None,
    boundary: bool = True,
    curves: BifurcationCurves | bool = False,
    r0: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """One field of a map over two axes, the first horizontal.

    Parameters
    ----------
    result : StabilityMap
    field : str, optional
        By default "verdict", or for a spectral map whether there is an unstable root. With
        Lyapunov exponents, the verdicts set chaos apart. Escaped cells are coloured by the
        equilibrium at which they came to rest.
    state : str, optional
        For a field that has a value per state. With "minimum" and "maximum", also a watched name.
    at : dict, optional
        Values for the other axes of a larger grid; the nearest grid values are taken.
    boundary : bool
        Draw the analytic stability boundary, if the map has root counts and no `watch`.
    curves : BifurcationCurves or bool
        Draw these bifurcation curves in its place; with True, those of the map's own window.
    r0 : bool
        Draw the contours of R0, if the map has it.
    """
    part = slice_of(result, at, 2)
    if field == "r0" or (field is None and result.settings["mode"] == "r0"):
        return draw_r0(result, at=at, ax=ax)
    is_spectral = field is None and result.settings["mode"] == "spectral"
    field = field_of(result, field or "verdict")
    name = _chosen_quantity(result, field, state)
    values: NDArray[Any] = part[field] if name is None else values_of(part, field, name)
    codes = FIELDS[field].codes

    axes, title = axes_or_new(ax), None
    handles: dict[str, Artist] = {}
    if is_spectral:
        values = np.where(part["n_unstable"] >= 0, 1 + (part["n_unstable"] > 0), values)
        handles = _draw_codes(axes, part, values, ("pending", "stable", "unstable", *codes[3:]))
    elif field == "verdict":
        handles, title = _draw_verdicts(axes, part), verdict_title(result)
    elif codes:
        handles = _draw_codes(axes, part, values, [code.replace("_", " ") for code in codes])
    else:
        label = field.removeprefix("watched_").replace("lyapunov", "Lyapunov exponent")
        label = label.replace("_", " ")
        if name is not None and (state is not None or result.watched):
            label += f" of {symbol_text(name)}"
        axes.set_facecolor(BLANK_COLOUR)
        if field == "n_unstable" or FIELDS[field].is_flag:
            _draw_counts(axes, part, values.astype(int), label)
        else:
            _draw_numbers(axes, part, values, field, label)
    if curves is not False:
        handles |= draw_curves(axes, curves_for(part, curves), [*part.axes], halo=True)
    has_boundary = boundary and curves is False and not result.watched
    for line in stability_boundary(part) if has_boundary else ():
        halo = [] if codes else [withStroke(linewidth=2.6, foreground="white")]  # on dark colours
        axes.plot(*line.T, color="black", lw=1.2, path_effects=halo)
        if codes:
            handles["analytic\nboundary"] = Line2D([], [], color="black", lw=1.2)
    if r0 and "r0" in result.fields:
        handles |= draw_r0_contours(axes, part, is_overlay=True)
    handles |= mark_disagreements(axes, part)
    handles |= mark_runs(axes, part, np.isfinite(values) & (field in _NEED_SETTLING))
    handles |= mark_changes(axes, part, part.changes) | mark_doubts(axes, part)
    x, y = part.axes.values()
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    label_slice(axes, part)
    add_legend(axes, list(handles.values()), list(handles), below=not codes, title=title)
    return axes


def _chosen_quantity(result: StabilityMap, field: str, state: str | None) -> str | None:
    names = names_along(result, field)
    if state is not None and not names:
        raise ValueError("this field has no value per state; remove state.")
    if state is not None:
        return quantity_name(result, state)
    if len(names) > 1:
        raise ValueError("this field has a value per state; name one with state= (--state).")
    return names[0] if names else None


def _draw_verdicts(axes: Axes, part: MapSlice) -> dict[str, Artist]:
    values = part["verdict"].copy()
    names, colours = [*FIELDS["verdict"].codes, "chaotic"], [*_CODE_COLOURS]
    if "chaotic" in part.result.fields:
        values[part["chaotic"]] = names.index("chaotic")
    for destination in shown_destinations(part):
        values[destination.cells] = len(names)
        names.append(destination.label)
        colours.append(destination.colour)
    if len(names) > len(_CODE_COLOURS):
        names[Verdict.ESCAPED] = "other escaped"
    return _draw_codes(axes, part, values, names, colours)


def _draw_codes(
    axes: Axes,
    part: MapSlice,
    values: Integers,
    names: Sequence[str],
    colours: Sequence[str] = _CODE_COLOURS,
) -> dict[str, Artist]:
    norm = Normalize(-0.5, len(colours) - 0.5)
    axes.pcolormesh(*part.axes.values(), values.T, cmap=ListedColormap(colours), norm=norm, **_MESH)
    return {names[code]: Patch(fc=colours[code], ec="0.3", lw=0.4) for code in np.unique(values)}


def _draw_counts(axes: Axes, part: MapSlice, values: Integers, label: str) -> None:
    """One colour for each count that occurs. A negative one is blank."""
    shown = np.ma.masked_less(values, 0)
    counts = np.unique(shown.compressed() if shown.count() else [0])
    edges = np.append(counts, counts[-1] + 1) - 0.5
    colours = ListedColormap(colormaps["cividis"](np.linspace(0, 1, len(counts))))
    norm = BoundaryNorm(edges, len(counts))
    image = axes.pcolormesh(*part.axes.values(), shown.T, cmap=colours, norm=norm, **_MESH)
    bar = axes.figure.colorbar(image, ax=axes, label=label)
    ticked = slice(None, None, len(counts) // MOST_LABELS + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    bar.set_ticks(middles[ticked].tolist(), labels=[str(count) for count in counts[ticked]])
    bar.minorticks_off()


def _draw_numbers(axes: Axes, part: MapSlice, values: NDArray[Any], field: str, label: str) -> None:
    shown = np.ma.masked_invalid(values.astype(float))
    scale: dict[str, Any] = {"cmap": "cividis"}
    if field == "growth_rate":
        reach = abs(shown.filled(0)).max() or 1
        scale = {"cmap": "PuOr_r", "vmin": -reach, "vmax": reach}
    elif field == "lyapunov":  # chaos is often far slower than decay
        high = shown.filled(0).max() or -shown.filled(0).min() or 1
        scale = {"cmap": "PuOr", "vmin": -abs(high), "vmax": abs(high)}
    elif field == "period" and shown.filled(0).max() > _WIDE * shown.filled(np.inf).min() > 0:
        scale["norm"] = "log"
    beyond = "min" if shown.filled(np.inf).min() < scale.get("vmin", -np.inf) else "neither"
    image = axes.pcolormesh(*part.axes.values(), shown.T, **_MESH, **scale)
    axes.figure.colorbar(image, ax=axes, label=label, extend=beyond)
