"""Figures of one run."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from .._common.names import symbol_text
from .._modeling.model import view_of
from .._solvers.solution import Solution, smooth_values
from ._style import LINE_COLOURS, add_legend, axes_or_new, state_rows


def _names(solution: Solution, states: Sequence[str] | str) -> list[str]:
    known = view_of(solution.model).system.readable
    return [known[row] for row in state_rows(states, known)]


def time_series(
    solution: Solution, states: Sequence[str] | str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The given states or definitions, or all states, against time."""
    shown = _names(solution, solution.states if states is None else states)
    t, y = smooth_values(solution, shown)
    axes = axes_or_new(ax)
    lines = []
    for k, values in enumerate(y, len(axes.lines)):
        style = ("-", "--", ":")[k // len(LINE_COLOURS) % 3]
        lines += axes.plot(t, values, style, color=LINE_COLOURS[k % len(LINE_COLOURS)], lw=1)
    names = [symbol_text(name) for name in shown]
    axes.set(xlabel="t", ylabel=names[0] if len(shown) == 1 else "value")
    axes.margins(x=0)
    if len(shown) > 1:
        add_legend(axes, lines, names)
    return axes


def phase_portrait(
    solution: Solution, states: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The trajectory in the plane or space of two or three states, with a dot at its start."""
    shown = _names(solution, solution.states[:2] if states is None else states)
    if len(shown) not in (2, 3):
        raise ValueError(f"a phase portrait got {len(shown)} state(s); give two or three.")
    axes = axes_or_new(ax, projection="3d" if len(shown) == 3 else None)
    if (axes.name == "3d") != (len(shown) == 3):
        raise ValueError(
            "three states need ax with projection='3d', and two a flat one; change ax."
        )
    y = smooth_values(solution, shown)[1]
    colour = LINE_COLOURS[len(axes.lines) // 2 % len(LINE_COLOURS)]
    axes.plot(*y, color=colour, lw=0.6)
    axes.plot(*y[:, :1], "o", color=colour, ms=4)
    for axis, name in zip("xyz", shown, strict=False):
        axes.set(**{f"{axis}label": symbol_text(name)})
    if len(shown) == 3:
        axes.set_box_aspect(None, zoom=0.8)
        axes.locator_params(nbins=4)
        axes.tick_params(pad=0)
        axes.xaxis.labelpad = axes.yaxis.labelpad = axes.zaxis.labelpad = 1
    return axes
