"""Figures. Each function draws on `ax`, or on a new figure, and returns the axes.

Colours are Okabe and Ito's, which stay distinct with every common kind of colour blindness.

Examples
--------
>>> import fracdde as fd
>>> from matplotlib.figure import Figure
>>> ax = fd.plot.time_series(fd.solve(fd.models.seir(), 30), ["S", "I"], ax=Figure().subplots())
>>> ax.get_xlabel()
't'
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ._analysis.crossings import HopfCurve
from ._analysis.stability import Stability
from ._modeling.display import symbol_text
from ._modeling.inputs import known_name
from ._solvers.solution import Solution
from ._sweeps.fields import FIELDS, Verdict
from ._sweeps.result import StabilityMap
from ._sweeps.slices import Slice

__all__ = [
    "bifurcation_diagram",
    "hopf_curve",
    "phase_portrait",
    "roots",
    "stability_map",
    "time_series",
]

FIGURE_SIZE = (5.2, 3.4)
_LINE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_VERDICT_COLOURS = ("#FFFFFF", "#56B4E9", "#F0C050", "#B34700", "#009E73", "#DDDDDD", "#333333")
_MOST_LABELS = 14


def _axes(ax: Axes | None, **options: Any) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot(**options)


def _legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Beside the axes, where it hides no data."""
    if 0 < len(handles) <= _MOST_LABELS:
        ax.legend(
            handles,
            labels,
            loc="upper left",
            bbox_to_anchor=(1.02, 1),
            borderaxespad=0,
            frameon=False,
            handlelength=1.4,
            fontsize="small",
        )


def _chosen(states: Sequence[str] | str | None, known: tuple[str, ...]) -> list[int]:
    names = known if states is None else [states] if isinstance(states, str) else states
    return [known.index(known_name(name, known, "the figure", "state")) for name in names]


def time_series(
    solution: Solution, states: Sequence[str] | str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The given states, or all, against time."""
    rows, (t, y) = _chosen(states, solution.states), solution._curve()
    axes = _axes(ax)
    lines = []
    for k, row in enumerate(rows, len(axes.lines)):
        style = ("-", "--", ":")[k // len(_LINE_COLOURS) % 3]
        lines += axes.plot(t, y[row], style, color=_LINE_COLOURS[k % len(_LINE_COLOURS)], lw=1)
    names = [symbol_text(solution.states[row]) for row in rows]
    axes.set(xlabel="t", ylabel=names[0] if len(rows) == 1 else "value")
    axes.margins(x=0)
    if len(rows) > 1:
        _legend(axes, lines, names)
    return axes


def phase_portrait(
    solution: Solution, states: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The trajectory in the plane or space of two or three states, with a dot at its start."""
    rows = _chosen(solution.states[:2] if states is None else states, solution.states)
    if len(rows) not in (2, 3):
        raise ValueError(f"a phase portrait got {len(rows)} state(s); give two or three.")
    axes = _axes(ax, **({"projection": "3d"} if len(rows) == 3 else {}))
    if (axes.name == "3d") != (len(rows) == 3):
        raise ValueError(
            "three states need ax with projection='3d', and two a flat one; change ax."
        )
    y = solution._curve()[1][rows]
    colour = _LINE_COLOURS[len(axes.lines) // 2 % len(_LINE_COLOURS)]
    axes.plot(*y, color=colour, lw=0.6)
    axes.plot(*y[:, :1], "o", color=colour, ms=4)
    for axis, row in zip("xyz", rows, strict=False):
        axes.set(**{f"{axis}label": symbol_text(solution.states[row])})
    if len(rows) == 3:
        axes.set_box_aspect(None, zoom=0.8)
        axes.locator_params(nbins=4)
        axes.tick_params(pad=0)
        axes.xaxis.labelpad = axes.yaxis.labelpad = axes.zaxis.labelpad = 1
    return axes


def _slice(result: StabilityMap, at: Mapping[str, float] | None, dimensions: int) -> Slice:
    part = Slice(result, at)
    if len(part.axes) != dimensions:
        fix = (
            "fix the others with at= (--at)"
            if len(part.axes) > dimensions
            else "use bifurcation_diagram"
        )
        raise ValueError(
            f"this figure needs {dimensions} free axes, not {', '.join(part.axes)}; {fix}."
        )
    return part


def _label_slice(ax: Axes, part: Slice) -> None:
    for axis, name in zip("xy", part.axes, strict=False):
        ax.set(**{f"{axis}label": symbol_text(name)})
    if part.fixed:
        title = ", ".join(f"{symbol_text(name)} = {value:g}" for name, value in part.fixed.items())
        ax.set_title(title, fontsize="medium")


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
        By default "verdict", or for a spectral map whether there is an unstable root.
    state : str, optional
        For a field that has a value per state.
    at : dict, optional
        Values for the other axes of a larger grid; the nearest grid values are taken.
    boundary : bool
        Draw the analytic stability boundary, if the map has root counts.
    """
    part = _slice(result, at, 2)
    if field is None and result.settings["mode"] == "spectral":
        values = np.select(
            [part["n_unstable"] >= 0], [1 + (part["n_unstable"] > 0)], part["verdict"]
        )
        names: Sequence[str] = ("pending", "stable", "unstable", *FIELDS["verdict"].codes[3:])
    else:
        field = known_name(field or "verdict", FIELDS, "field", "field of the map")
        values, names = part[field], FIELDS[field].codes
    per_state = values.ndim == 3
    if per_state and (state is not None or len(result.states) == 1):
        values = values[:, :, _chosen(state, result.states)[0]]
    elif per_state or state is not None:
        fix = "name one with state= (--state)" if per_state else "remove state"
        raise ValueError(f"this field has {'a' if per_state else 'no'} value per state; {fix}.")

    axes = _axes(ax)
    x, y = part.axes.values()
    mesh = {"shading": "nearest", "rasterized": True}
    handles: dict[str, Any] = {}
    if names:
        colours = ListedColormap(_VERDICT_COLOURS)
        axes.pcolormesh(x, y, values.T, cmap=colours, vmin=-0.5, vmax=colours.N - 0.5, **mesh)
        for code in np.unique(values):
            handles[names[code].replace("_", " ")] = Patch(
                fc=_VERDICT_COLOURS[code], ec="0.3", lw=0.4
            )
    else:
        shown = np.ma.masked_invalid(values.astype(float))
        shown[(values < 0) & (field == "n_unstable")] = np.ma.masked
        scale: dict[str, Any] = {"cmap": "cividis"}
        if field == "growth_rate":
            reach = abs(shown.filled(0)).max() or 1
            scale = {"cmap": "PuOr_r", "vmin": -reach, "vmax": reach}
        axes.set_facecolor("0.85")
        label = str(field).replace("_", " ") + (f" of {symbol_text(state)}" if state else "")
        axes.figure.colorbar(axes.pcolormesh(x, y, shown.T, **mesh, **scale), ax=axes, label=label)
    for line in part.boundary() if boundary else ():
        axes.plot(*line.T, color="black", lw=1.2)
        if names:
            handles["analytic\nboundary"] = Line2D([], [], color="black", lw=1.2)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    _label_slice(axes, part)
    _legend(axes, list(handles.values()), list(handles))
    return axes


def bifurcation_diagram(
    result: StabilityMap,
    state: str | None = None,
    *,
    at: Mapping[str, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One state's late minimum and maximum along one axis, with its equilibrium."""
    part, row = _slice(result, at, 1), _chosen(state, result.states)[0]
    axes = _axes(ax)
    (x,) = part.axes.values()
    verdict, counts = part["verdict"], part["n_unstable"]
    stable = np.where(counts >= 0, counts == 0, verdict == Verdict.STABLE)
    known = (counts >= 0) | ((verdict > 0) & (verdict < Verdict.UNDECIDED))
    handles = {}
    for label, style, shown in (("stable", "-", stable), ("unstable", "--", known & ~stable)):
        if shown.any():
            level = np.where(shown, part["equilibrium"][:, row], np.nan)
            (handles[f"{label}\nequilibrium"],) = axes.plot(x, level, style, color="black", lw=1)
    for kind, colour in (
        (Verdict.OSCILLATING, "#D55E00"),
        (Verdict.ESCAPED, "#009E73"),
        (Verdict.UNDECIDED, "0.6"),
    ):
        if (cells := verdict == kind).any():
            extremes = np.concatenate([part[name][cells, row] for name in ("minimum", "maximum")])
            (handles[kind.name.lower()],) = axes.plot(
                np.tile(x[cells], 2), extremes, ".", color=colour, ms=3
            )
    if (cells := verdict == Verdict.DIVERGED).any():
        top = axes.get_xaxis_transform()
        (handles["diverged"],) = axes.plot(
            x[cells], np.full(cells.sum(), 0.98), "^", color="#B34700", ms=3, transform=top
        )
    _label_slice(axes, part)
    axes.set_ylabel(symbol_text(result.states[row]))
    _legend(axes, list(handles.values()), list(handles))
    return axes


def hopf_curve(curve: HopfCurve, *, ax: Axes | None = None) -> Axes:
    """The threshold against the other parameter."""
    axes = _axes(ax)
    ((name, values),) = curve.along.items()
    order = np.argsort(values)
    colour = _LINE_COLOURS[len(axes.lines) % len(_LINE_COLOURS)]
    axes.plot(values[order], curve.value[order], ".-" if len(values) < 20 else "-", color=colour)
    axes.set(xlabel=symbol_text(name), ylabel=f"critical {symbol_text(curve.parameter)}")
    return axes


def roots(stability: Stability, *, ax: Axes | None = None) -> Axes:
    """The rightmost characteristic roots in the complex plane, the unstable ones as crosses."""
    axes = _axes(ax)
    axes.axvline(0, color="0.6", lw=0.8)
    axes.axhline(0, color="0.85", lw=0.8)
    unstable, rest = np.split(stability.roots, [stability.n_unstable])
    axes.plot(unstable.real, unstable.imag, "x", color=_LINE_COLOURS[1])
    axes.plot(rest.real, rest.imag, "o", color=_LINE_COLOURS[0], ms=4)
    axes.set(xlabel="Re s", ylabel="Im s")
    return axes
