"""Bifurcation curves in the plane of two parameters, alone or over a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from .._bifurcations.curves import BifurcationCurve
from .._common.arrays import Floats, Mask
from .._maps.slices import MapSlice
from .._sweeps import diagram
from .._sweeps.boundary import counts_at
from .._sweeps.diagram import BifurcationCurves
from ._finishing import finished
from ._map_marks import mark_changes, mark_doubts
from ._style import LINE_COLOURS, add_legend, axes_or_new, require_kind
from ._symbols import symbol_text

_STABLE_COLOUR, _BLANK_COLOUR = "#CFE8F7", "0.88"
_FINER = 4  # the shading's cells, along one of the grid of counts
_THICK, _THIN = 1.7, 0.7
_CURVES: dict[str, dict[str, Any]] = {
    "Hopf, supercritical": {"color": LINE_COLOURS[0]},
    "Hopf, subcritical": {"color": LINE_COLOURS[1], "ls": (0, (3, 1.2))},
    "Hopf": {"color": LINE_COLOURS[0]},
    "Hopf of another\nequilibrium": {"color": "0.55", "ls": ":"},
    "fold": {"color": "black"},
    "branches cross": {"color": LINE_COLOURS[2], "ls": "-."},
}
_POINTS = {
    "fold": ("fold", "s"),
    "hopf": ("Hopf", "o"),
    "branch": ("branches cross", "D"),
    "double-hopf": ("double Hopf", "o"),
    "bautin": ("Bautin", "s"),
    "bogdanov-takens": ("Bogdanov-Takens", "^"),
    "cusp": ("cusp", "v"),
    "fold-hopf": ("fold-Hopf", "D"),
}
_MANY_POINTS = 25  # of one kind: they then shrink, so that the curves still show


@finished
def bifurcation_curves(found: BifurcationCurves, *, ax: Axes | None = None) -> Axes:
    """The result of `fd.bifurcation_curves`, with the first parameter horizontal.

    The stable region is shaded. A curve is thick where it borders stability, and a Hopf curve is
    dashed where it is subcritical.
    """
    require_kind(found, BifurcationCurves, "fd.bifurcation_curves")
    axes, part = axes_or_new(ax), MapSlice(found.map, None)
    handles = _shade(axes, found, part) | draw_curves(axes, found, [*found.window])
    handles |= mark_changes(axes, part, found.jumps) | mark_doubts(axes, part)
    (x, across), (y, upright) = found.window.items()
    axes.set(xlabel=symbol_text(x), ylabel=symbol_text(y), xlim=across, ylim=upright)
    add_legend(axes, list(handles.values()), list(handles))
    return axes


def curves_for(part: MapSlice, curves: BifurcationCurves | bool) -> BifurcationCurves:
    """Those given, if they fit the slice; or for True, its own."""
    model = part.result.model.with_params(**part.fixed)
    if curves is True:
        window = {name: (values[0], values[-1]) for name, values in part.axes.items()}
        return diagram.bifurcation_curves(
            model, window, equilibrium=part.result.settings["equilibrium"]
        )
    if not isinstance(curves, BifurcationCurves):
        raise ValueError("curves is neither True nor what fd.bifurcation_curves returns; give one.")
    if set(curves.window) != set(part.axes):
        raise ValueError(
            f"these curves are in {' and '.join(curves.window)}, and the map in "
            f"{' and '.join(part.axes)}; give curves=True for the map's own."
        )
    common = {name: values[0] for name, values in part.axes.items()}
    ours, theirs = (each.with_params(**common) for each in (model, curves.map.model))
    if ours.params != theirs.params or ours.to_dict()["equations"] != theirs.to_dict()["equations"]:
        raise ValueError(
            "these curves are of other equations or parameter values than the map; give "
            "curves=True for its own."
        )
    return curves


def stretches(x: Floats, y: Floats, shown: Mask) -> tuple[Floats, Floats]:
    """A curve with only the `shown` segments, each from one point to the next."""
    at_point = np.pad(shown, (1, 0)) | np.pad(shown, (0, 1))
    breaks = np.flatnonzero(~shown[at_point[:-1]]) + 1
    return np.insert(x[at_point], breaks, np.nan), np.insert(y[at_point], breaks, np.nan)


def _segment_labels(curve: BifurcationCurve) -> np.ndarray:
    if curve.kind != "hopf":
        return np.full(len(curve.omega) - 1, "fold" if curve.kind == "fold" else "branches cross")
    signs = np.sign(np.nan_to_num(curve.l1))
    sign, chosen = np.sign(signs[:-1] + signs[1:]), curve.chosen[:-1] | curve.chosen[1:]
    supercritical, subcritical, undecided, other = [*_CURVES][:4]
    # A single segment between two signs holds a pole of l1, and takes the sign of its first end.
    sign = np.where(sign == 0, signs[:-1], sign)
    return np.select([~chosen, sign < 0, sign > 0], [other, supercritical, subcritical], undecided)


def draw_curves(
    axes: Axes, found: BifurcationCurves, names: Sequence[str], halo: bool = False
) -> dict[str, Artist]:
    """With their points, and what is unexplained. It returns the entries for the legend."""
    handles: dict[str, Artist] = {}
    labels = [_segment_labels(curve) for curve in found]
    for label, style in _CURVES.items():
        for is_border, width in ((False, _THIN), (True, _THICK)):
            edge = [
                withStroke(linewidth=width + 1.4, foreground="white")
            ] * halo  # on a map's colours
            for curve, own in zip(found, labels, strict=True):
                borders = curve.borders_stability[:-1] & curve.borders_stability[1:]
                if (shown := (own == label) & (borders == is_border)).any():
                    line = stretches(curve[names[0]], curve[names[1]], shown)
                    (handles[label],) = axes.plot(*line, lw=width, path_effects=edge, **style)
    handles |= mark_points(axes, [(p.kind, *(p.params[n] for n in names)) for p in found.points])  # type: ignore[misc]
    if len(found.unexplained):
        places = dict(zip(found.window, found.unexplained.T, strict=True))
        (handles["unexplained"],) = axes.plot(
            *(places[n] for n in names), "x", color="#DC267F", ms=4
        )
    return handles


def mark_points(axes: Axes, points: Sequence[tuple[str, float, float]]) -> dict[str, Artist]:
    """Each is its kind and its place."""
    handles: dict[str, Artist] = {}
    for kind, (label, marker) in _POINTS.items():
        if places := [place for own, *place in points if own == kind]:
            size = 4.5 if len(places) < _MANY_POINTS else 2.5
            (handles[label],) = axes.plot(
                *np.transpose(places),
                marker,
                ms=size,
                mfc="white",
                mec="black",
                mew=size / 5,
                zorder=4,
            )
    return handles


def _shade(axes: Axes, found: BifurcationCurves, part: MapSlice) -> dict[str, Artist]:
    """From counts on a finer grid, which are worked out only where a border passes. Its nodes hold
    their signed distance from the nearest border, so that the shading ends on the curves."""
    from scipy.ndimage import binary_dilation
    from scipy.spatial import KDTree

    coarse, window = [*part.axes.values()], np.array([*found.window.values()])
    steps = [np.arange(len(values), dtype=float) for values in coarse]
    fine_steps = [np.arange(_FINER * (len(values) - 1) + 1) / _FINER for values in coarse]
    fine = [np.interp(*each) for each in zip(fine_steps, steps, coarse, strict=True)]
    signs = np.sign(part["n_unstable"])
    border = _border_points(found, coarse)
    mixed = np.ptp([signs[1:, 1:], signs[1:, :-1], signs[:-1, 1:], signs[:-1, :-1]], axis=0) > 0
    mixed[tuple(np.minimum(border.astype(int), np.array(mixed.shape) - 1).T)] = True
    cell = np.ix_(
        *(np.minimum(at.astype(int), n - 1) for at, n in zip(fine_steps, mixed.shape, strict=True))
    )
    signs, (i, j) = signs[cell], np.nonzero(binary_dilation(mixed[cell]))
    distance = np.full(signs.shape, 1 / _FINER)
    if i.size:
        signs[i, j] = np.sign(counts_at(part, np.column_stack([fine[0][i], fine[1][j]])))
        if len(border):
            nearest = KDTree(border).query(np.column_stack([i, j]) / _FINER)[0]
            distance[i, j] = np.minimum(nearest, 1 / _FINER)
    for values, ends in zip(fine, window, strict=True):
        values[[0, -1]] = ends
    handles: dict[str, Artist] = {}
    for sign, colour, label in (
        (0, _STABLE_COLOUR, "stable"),
        (-1, _BLANK_COLOUR, "no equilibrium,\nor no count"),
    ):
        if (inside := signs == sign).any():
            depth = np.where(inside, distance, -distance).T
            axes.contourf(*fine, depth, levels=[0, 1], colors=[colour], zorder=0)
            handles[label] = Patch(fc=colour)
    return handles


def _border_points(found: BifurcationCurves, grid: list[Floats]) -> Floats:
    """Closely spaced, in the coordinates in which the nodes of the grid are whole numbers."""
    points = [np.empty((0, 2))]
    for curve in found:
        places = np.column_stack(
            [
                np.interp(curve[n], v, np.arange(len(v)))
                for n, v in zip(found.window, grid, strict=True)
            ]
        )
        k = np.flatnonzero(curve.borders_stability[:-1] & curve.borders_stability[1:])
        points.append(np.linspace(places[k], places[k + 1], 8 * _FINER).reshape(-1, 2))
    return np.concatenate(points)
