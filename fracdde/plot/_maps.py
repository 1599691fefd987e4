"""A sweep over two axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox, BboxTransformTo

from .._common.validators import known_name
from .._equilibria.doubts import Doubt
from .._maps.fields import FIELDS, how_to_ask
from .._maps.result import StabilityMap
from .._maps.slices import MapSlice
from .._sweeps.boundary import stability_boundary
from .._verdicts.outcomes import contradicts
from ._finishing import finished
from ._slices import label_slice, slice_of
from ._style import (
    CHANGE_LABEL,
    CHANGE_STYLE,
    CHAOS_COLOUR,
    add_legend,
    axes_or_new,
    state_rows,
)
from ._symbols import symbol_text

_VERDICT_COLOURS = ("#FFFFFF", "#56B4E9", "#F0C050", "#B34700", "#009E73", "#DDDDDD", "#333333")
_CODE_COLOURS = (*_VERDICT_COLOURS, CHAOS_COLOUR)
_WIDE = 10  # a larger ratio of periods would leave most of the map in one colour
_DISAGREEMENT: dict[str, Any] = {"ls": "", "marker": "x", "color": "black", "ms": 4, "mew": 0.8}


def _mark_equilibria(ax: Axes, part: MapSlice) -> dict[str, Artist]:
    """Draws the edges at which the equilibrium changes, and hatches the cells in doubt."""
    handles: dict[str, Artist] = {}
    x, y = (np.concatenate([v[:1], (v[:-1] + v[1:]) / 2, v[-1:]]) for v in part.axes.values())
    upright, level = (np.argwhere(changed) for changed in part.changes)
    edges = [[(x[i + 1], y[j]), (x[i + 1], y[j + 1])] for i, j in upright]
    edges += [[(x[i], y[j + 1]), (x[i + 1], y[j + 1])] for i, j in level]
    if edges:
        ax.add_collection(LineCollection(edges, capstyle="projecting", **CHANGE_STYLE))
        handles[CHANGE_LABEL] = Line2D([], [], **CHANGE_STYLE)
    if (doubtful := part["doubt"] & ~Doubt.UNCHECKED.value != 0).any():
        hatch: dict[str, Any] = {
            "fill": False,
            "hatch": "////",
            "edgecolor": "0.25",
            "linewidth": 0,
        }
        # One patch for all runs of such cells, since a map may have a million.
        outlines = [
            Outline.unit_rectangle().transformed(
                BboxTransformTo(Bbox([(x[i], y[a]), (x[i + 1], y[b])]))
            )
            for i, column in enumerate(doubtful)
            for a, b in np.flatnonzero(np.diff(column, prepend=False, append=False)).reshape(-1, 2)
        ]
        ax.add_patch(PathPatch(Outline.make_compound_path(*outlines), **hatch))
        handles["equilibrium\nin doubt"] = Patch(**hatch)
    return handles


def _field_of(result: StabilityMap, name: str) -> str:
    if name == "peaks":
        raise ValueError(
            "peaks cannot be drawn as colours; fix an axis, and use bifurcation_diagram."
        )
    if name not in result.fields and (hint := how_to_ask(name)):
        raise ValueError(f"this map has no field {name!r}. {hint}")
    return known_name(name, result.fields, "field", "field of the map")


@finished
def stability_map(
    result: StabilityMap,
    field: str | None = None,
    *,
    state: str | None = None,
    at: Mapping[str, float] | None = None,
    boundary: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """One field of a map over two axes, the first horizontal.

    Parameters
    ----------
    result : StabilityMap
    field : str, optional
        By default "verdict", or for a spectral map whether there is an unstable root. With
        Lyapunov exponents, the verdicts set chaos apart.
    state : str, optional
        For a field that has a value per state.
    at : dict, optional
        Values for the other axes of a larger grid; the nearest grid values are taken.
    boundary : bool
        Draw the analytic stability boundary, if the map has root counts.
    """
    part = slice_of(result, at, 2)
    if field is None and result.settings["mode"] == "spectral":
        values = np.select(
            [part["n_unstable"] >= 0], [1 + (part["n_unstable"] > 0)], part["verdict"]
        )
        names: Sequence[str] = ("pending", "stable", "unstable", *FIELDS["verdict"].codes[3:])
    else:
        field = _field_of(result, field or "verdict")
        values, names = part[field], FIELDS[field].codes
    if field == "verdict" and "chaotic" in result.fields:
        values, names = np.where(part["chaotic"], len(names), values), (*names, "chaotic")
    per_state = values.ndim == 3
    if per_state and (state is not None or len(result.states) == 1):
        values = values[:, :, state_rows(state, result.states)[0]]
    elif per_state or state is not None:
        fix = "name one with state= (--state)" if per_state else "remove state"
        raise ValueError(f"this field has {'a' if per_state else 'no'} value per state; {fix}.")

    axes = axes_or_new(ax)
    x, y = part.axes.values()
    mesh = {"shading": "nearest", "rasterized": True}
    handles: dict[str, Artist] = {}
    if names:
        colours = ListedColormap(_CODE_COLOURS)
        axes.pcolormesh(x, y, values.T, cmap=colours, vmin=-0.5, vmax=colours.N - 0.5, **mesh)
        for code in np.unique(values):
            handles[names[code].replace("_", " ")] = Patch(fc=_CODE_COLOURS[code], ec="0.3", lw=0.4)
    else:
        shown = np.ma.masked_invalid(values.astype(float))
        shown[(values < 0) & (field == "n_unstable")] = np.ma.masked
        scale: dict[str, Any] = {"cmap": "cividis"}
        if field == "growth_rate":
            reach = abs(shown.filled(0)).max() or 1
            scale = {"cmap": "PuOr_r", "vmin": -reach, "vmax": reach}
        elif field == "lyapunov":  # chaos is often far slower than decay
            high = shown.filled(0).max() or -shown.filled(0).min() or 1
            scale = {"cmap": "PuOr", "vmin": -abs(high), "vmax": abs(high)}
        elif field == "period" and shown.filled(0).max() > _WIDE * shown.filled(np.inf).min() > 0:
            scale["norm"] = "log"
        axes.set_facecolor("0.85")
        label = str(field).replace("lyapunov", "Lyapunov exponent").replace("_", " ")
        label += f" of {symbol_text(state)}" if state else ""
        beyond = "min" if shown.filled(np.inf).min() < scale.get("vmin", -np.inf) else "neither"
        image = axes.pcolormesh(x, y, shown.T, **mesh, **scale)
        axes.figure.colorbar(image, ax=axes, label=label, extend=beyond)
    for line in stability_boundary(part) if boundary else ():
        halo = [] if names else [withStroke(linewidth=2.6, foreground="white")]  # on dark colours
        axes.plot(*line.T, color="black", lw=1.2, path_effects=halo)
        if names:
            handles["analytic\nboundary"] = Line2D([], [], color="black", lw=1.2)
    if (differing := np.argwhere(contradicts(part["verdict"], part["n_unstable"]))).size:
        marks = x[differing[:, 0]], y[differing[:, 1]]
        (handles["simulation and\nroots disagree"],) = axes.plot(*marks, **_DISAGREEMENT)
    handles |= _mark_equilibria(axes, part)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    label_slice(axes, part)
    add_legend(axes, list(handles.values()), list(handles), below=not names)
    return axes
