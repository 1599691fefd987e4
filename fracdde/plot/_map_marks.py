"""What is drawn over a map's colours. Each function returns its entries for the legend."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline

from .._common.arrays import Floats, Mask
from .._equilibria.doubts import Doubt
from .._maps.result import disagreeing
from .._maps.slices import MapSlice
from .._verdicts.outcomes import Verdict
from ._style import CHANGE_LABEL, CHANGE_STYLE, UNSETTLED_LABEL

_DISAGREEMENT: dict[str, Any] = {"ls": "", "marker": "x", "color": "black", "ms": 4, "mew": 0.8}
_DOUBT_HATCH = {"hatch": "////", "edgecolor": "0.25"}
# These two show on both ends of every colour bar.
_UNSETTLED_HATCH = {"hatch": "\\" * 3, "edgecolor": "#E8601C"}
_CUT_SHORT_HATCH = {"hatch": "...", "edgecolor": "#DC267F"}


def mark_disagreements(ax: Axes, part: MapSlice) -> dict[str, Artist]:
    x, y = part.axes.values()
    i, j = np.nonzero(disagreeing(part.result, part["verdict"], part["n_unstable"]))
    if not i.size:
        return {}
    return {"simulation and\nroots disagree": ax.plot(x[i], y[j], **_DISAGREEMENT)[0]}


def mark_runs(ax: Axes, part: MapSlice, needs_settling: Mask) -> dict[str, Artist]:
    """`needs_settling`, the cell's colour stands for its final motion."""
    # An older file has `settled` unset even at rest.
    at_rest = np.isin(part["verdict"], [Verdict.STABLE, Verdict.ESCAPED])
    unsettled = needs_settling & ~part["settled"] & ~at_rest
    handles = _hatch(ax, part, unsettled, UNSETTLED_LABEL, _UNSETTLED_HATCH)
    return handles | _hatch(ax, part, part["cut_short"], "run cut short", _CUT_SHORT_HATCH)


def mark_changes(ax: Axes, part: MapSlice, changes: list[Mask]) -> dict[str, Artist]:
    """Draws the edges at which the equilibrium changes, given as in `MapSlice.changes`."""
    handles: dict[str, Artist] = {}
    x, y = _cell_edges(part)
    upright, level = (np.argwhere(changed) for changed in changes)
    edges = [[(x[i + 1], y[j]), (x[i + 1], y[j + 1])] for i, j in upright]
    edges += [[(x[i], y[j + 1]), (x[i + 1], y[j + 1])] for i, j in level]
    if edges:
        ax.add_collection(LineCollection(edges, capstyle="projecting", **CHANGE_STYLE))
        handles[CHANGE_LABEL] = Line2D([], [], **CHANGE_STYLE)
    return handles


def mark_doubts(ax: Axes, part: MapSlice) -> dict[str, Artist]:
    doubtful = part["doubt"] & ~Doubt.UNCHECKED.value != 0
    return _hatch(ax, part, doubtful, "equilibrium\nin doubt", _DOUBT_HATCH)


def mark_r0_doubts(ax: Axes, part: MapSlice) -> dict[str, Artist]:
    return _hatch(ax, part, part["r0_doubtful"], "R₀ in doubt", _DOUBT_HATCH | {"hatch": "xx"})


def _cell_edges(part: MapSlice) -> list[Floats]:
    return [np.concatenate([v[:1], (v[:-1] + v[1:]) / 2, v[-1:]]) for v in part.axes.values()]


def _hatch(
    ax: Axes, part: MapSlice, cells: Mask, label: str, hatch: dict[str, str]
) -> dict[str, Artist]:
    """One patch for all runs of such cells, since a map may have a million."""
    if not cells.any():
        return {}
    x, y = _cell_edges(part)
    columns, ends = np.nonzero(np.diff(cells, prepend=False, append=False))
    left, right, low, high = x[columns[::2]], x[columns[::2] + 1], y[ends[::2]], y[ends[1::2]]
    corners = np.array([(left, low), (right, low), (right, high), (left, high)])
    outline = Outline.make_compound_path_from_polys(corners.transpose(2, 0, 1))
    style: dict[str, Any] = {"fill": False, "linewidth": 0, **hatch}
    ax.add_artist(PathPatch(outline, **style))  # add_patch would walk every corner in Python
    return {label: Patch(**style)}
