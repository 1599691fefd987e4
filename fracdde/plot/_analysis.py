"""Figures of thresholds, branches and roots."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._analysis.stability import Stability
from .._bifurcations.branches import EquilibriumBranch
from .._bifurcations.hopf_curve import HopfCurve
from ._finishing import finished
from ._style import (
    CHANGE_LABEL,
    CHANGE_STYLE,
    LINE_COLOURS,
    add_legend,
    axes_or_new,
    require_kind,
    state_rows,
    with_gaps,
)
from ._symbols import symbol_text


@finished
def hopf_curve(curve: HopfCurve, *, ax: Axes | None = None) -> Axes:
    """The threshold against the other parameter."""
    require_kind(curve, HopfCurve, "fd.hopf_curve")
    axes = axes_or_new(ax)
    ((name, values),) = curve.along.items()
    order = np.argsort(values)
    colour = LINE_COLOURS[len(axes.lines) % len(LINE_COLOURS)]
    broken = np.isin(values[order][:-1], [before for before, _ in curve.changes])
    axes.plot(
        *with_gaps(values[order], curve.value[order], broken),
        ".-" if len(values) < 20 else "-",
        color=colour,
    )
    if np.isnan(curve.value).all():
        axes.set_title("stability is not lost within the bounds", fontsize="small")
    marks = [axes.axvline(sum(pair) / 2, **CHANGE_STYLE) for pair in curve.changes]
    add_legend(axes, marks[:1], [CHANGE_LABEL])
    axes.set(xlabel=symbol_text(name), ylabel=f"critical {symbol_text(curve.parameter)}")
    return axes


@finished
def roots(stability: Stability, *, ax: Axes | None = None) -> Axes:
    """The rightmost characteristic roots in the complex plane, the unstable ones as crosses."""
    require_kind(stability, Stability, "fd.stability")
    axes = axes_or_new(ax)
    axes.axvline(0, color="0.6", lw=0.8)
    axes.axhline(0, color="0.85", lw=0.8)
    unstable, rest = np.split(stability.roots, [stability.n_unstable])
    axes.plot(unstable.real, unstable.imag, "x", color=LINE_COLOURS[1])
    axes.plot(rest.real, rest.imag, "o", color=LINE_COLOURS[0], ms=4)
    axes.set(xlabel="Re s", ylabel="Im s")
    return axes


@finished
def branches(
    found: Sequence[EquilibriumBranch] | EquilibriumBranch,
    state: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The result of `fd.branches` for one state, the first by default: solid where stable."""
    if not isinstance(found, Sequence):
        found = [found]
    for each in found:
        require_kind(each, EquilibriumBranch, "fd.branches")
    if not found:
        raise ValueError("there is no branch to draw; widen the bounds of fd.branches.")
    axes, row = axes_or_new(ax), state_rows(state, found[0].states)[0]
    handles = {}
    for label, style, colour, sign in (
        ("stable", "-", LINE_COLOURS[0], 0),
        ("unstable", "--", LINE_COLOURS[1], 1),
        ("not counted", ":", "0.5", -1),
    ):
        for branch in found:
            if (shown := np.sign(branch.n_unstable) == sign).any():
                level = np.where(shown, branch.y[row], np.nan)
                (handles[label],) = axes.plot(
                    branch.value, level, style, color=colour, lw=1.4, zorder=3 - abs(sign)
                )
    axes.set(xlabel=symbol_text(found[0].parameter), ylabel=symbol_text(found[0].states[row]))
    axes.margins(x=0)
    add_legend(axes, list(handles.values()), list(handles))
    return axes
