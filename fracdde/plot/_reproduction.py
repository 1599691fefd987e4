"""R0 over the axes of a sweep."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from .._common.arrays import Floats
from .._maps.result import StabilityMap
from .._maps.slices import MapSlice
from ._finishing import finished
from ._map_marks import mark_r0_doubts
from ._slices import field_of, label_slice, slice_of
from ._style import BLANK_COLOUR, LINE_COLOURS, add_legend, axes_or_new, require_kind

_THRESHOLD: dict[str, Any] = {"color": "#B2182B", "linewidth": 1.8, "linestyle": "--"}
_MOST_LEVELS = 9
_WIDE = 8  # a larger ratio would leave most of the map between two even levels
_LEAST = 0.1  # no level lies below this, unless all must


@finished
def r0(
    result: StabilityMap, *, at: Mapping[str, float] | None = None, ax: Axes | None = None
) -> Axes:
    """R0 as contours over two axes, or as a curve along one, with R0 = 1 marked.

    `at` fixes the other axes of a larger grid.
    """
    require_kind(result, StabilityMap, "fd.sweep or fd.load_map")
    field_of(result, "r0")
    part, axes = slice_of(result, at, min(len(MapSlice(result, at).axes), 2)), axes_or_new(ax)
    handles = _draw_areas(axes, part) if len(part.axes) == 2 else _draw_curve(axes, part)
    for axis, values in zip("xy", part.axes.values(), strict=False):
        if values[-1] > _WIDE * values[0] > 0 and np.allclose(np.diff(np.log(values), 2), 0):
            axes.set(**{f"{axis}scale": "log"})  # as it was spaced
    label_slice(axes, part)
    add_legend(axes, list(handles.values()), list(handles), below=len(part.axes) == 2)
    return axes


def _levels(values: Floats) -> Floats:
    """Round numbers from below the least to above the greatest, with 1 if it lies between."""
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    if high <= _WIDE * max(low, _LEAST):
        even = MaxNLocator(_MOST_LEVELS - 1, steps=[1, 2, 5, 10]).tick_values(low, high)
        return np.union1d(np.round(even, 12), [1] * bool(low < 1 < high))
    for steps in ([1, 2, 5], [1, 3], [1]):
        levels = np.append(0, np.outer(10.0 ** np.arange(-1, np.log10(high) + 1), steps))
        levels = levels[levels.searchsorted(low, "right") - 1 : levels.searchsorted(high) + 1]
        if len(levels) <= _MOST_LEVELS + 2:
            break
    return levels


def _draw_areas(axes: Axes, part: MapSlice) -> dict[str, Artist]:
    values, levels = np.ma.masked_invalid(part["r0"].T), _levels(part["r0"])
    below = int(np.sum(levels[1:] <= 1))
    colours = np.vstack(
        [
            colormaps["Blues"](np.linspace(0.15, 0.6, below)[::-1]),
            colormaps["Oranges"](np.linspace(0.1, 0.65, len(levels) - 1 - below)),
        ]
    )
    scale: dict[str, Any] = {
        "cmap": ListedColormap(colours),
        "norm": BoundaryNorm(levels, len(colours)),
    }
    areas = axes.contourf(*part.axes.values(), values, levels, **scale)
    axes.figure.colorbar(areas, ax=axes, label="R₀", ticks=levels, format="%g")
    axes.set_facecolor(BLANK_COLOUR)
    handles = draw_r0_contours(axes, part)
    if np.ma.is_masked(values):
        handles["no R₀"] = Patch(fc=BLANK_COLOUR)
    return handles


def draw_r0_contours(axes: Axes, part: MapSlice, is_overlay: bool = False) -> dict[str, Artist]:
    """Returns the entries for the legend. An overlay has no colour bar, and so has labels."""
    values, handles = np.ma.masked_invalid(part["r0"].T), mark_r0_doubts(axes, part)
    levels = [each for each in _levels(part["r0"]) if values.min() < each < values.max()]
    if others := [each for each in levels if each != 1]:
        lines = axes.contour(*part.axes.values(), values, others, colors="0.2", linewidths=0.5)
        if is_overlay:
            middles = [
                line[len(line) // 2] for level in lines.allsegs for line in level if len(line)
            ]
            for label in axes.clabel(lines, fmt="%g", fontsize="x-small", manual=middles):
                label.set_path_effects([withStroke(linewidth=2, foreground="white", alpha=0.7)])
            handles["R₀"] = Line2D([], [], color="0.2", lw=0.5)
    if 1 in levels:
        style = {f"{key}s": value for key, value in _THRESHOLD.items()}
        axes.contour(*part.axes.values(), values, [1], zorder=3, **style)
        handles["R₀ = 1"] = Line2D([], [], **_THRESHOLD)
    return handles


def _draw_curve(axes: Axes, part: MapSlice) -> dict[str, Artist]:
    (x,), values, doubtful = part.axes.values(), part["r0"], part["r0_doubtful"]
    axes.plot(x, values, color=LINE_COLOURS[0], lw=1.2, marker="." * (len(x) == 1))
    axes.set_ylabel("R₀")
    axes.update_datalim([(x[0], 1), (x[-1], 1)])
    axes.margins(x=0)
    handles: dict[str, Artist] = {"R₀ = 1": axes.axhline(1, **_THRESHOLD)}
    if doubtful.any():
        (handles["R₀ in doubt"],) = axes.plot(
            x[doubtful], values[doubtful], "x", color="0.25", ms=4
        )
    return handles
