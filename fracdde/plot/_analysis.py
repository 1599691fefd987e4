"""Figures of thresholds, branches and roots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from .._analysis.stability import Stability
from .._bifurcations.branches import EquilibriumBranch
from .._bifurcations.hopf_curve import HopfCurve
from .._common.validators import one_of
from ._curves import mark_points, stretches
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
    """The threshold against the other parameter. It is dashed where a real root crosses.
    A cross at its foot shows that the equilibrium is unstable from the start."""
    require_kind(curve, HopfCurve, "fd.hopf_curve")
    axes = axes_or_new(ax)
    ((name, values),) = curve.along.items()
    order = np.argsort(values)
    x, y, is_real = values[order], curve.value[order], curve.omega[order] == 0
    earlier = sum(line.get_gid() == "threshold" for line in axes.lines)
    colour = LINE_COLOURS[earlier % len(LINE_COLOURS)]
    broken, handles = np.isin(x[:-1], [before for before, _ in curve.changes]), dict[str, Artist]()
    style: dict[str, Any] = {"color": colour, "marker": "." if len(x) < 20 or is_real.any() else ""}
    (hopf,) = axes.plot(
        *with_gaps(x, np.where(is_real, np.nan, y), broken), gid="threshold", **style
    )
    if is_real.any():
        handles |= {"Hopf point": hopf} if (curve.omega > 0).any() else {}
        (handles["real root\n(no oscillation)"],) = axes.plot(
            *with_gaps(x, np.where(is_real, y, np.nan), broken),
            ls="--",
            **style | {"marker": "s", "ms": 3},
        )
    unstable = np.isin(x, values[np.flatnonzero(curve.starts_unstable)])
    if curve.bounds and unstable.any():
        foot = np.full(unstable.sum(), curve.bounds[0])
        (handles["unstable at the\nlower bound"],) = axes.plot(
            x[unstable], foot, "x", color=colour, ms=4
        )
    if np.isnan(y).all():
        fate = "no stability to lose" if unstable.all() else "stability is not lost"
        axes.set_title(f"{fate} within the bounds", fontsize="small")
    for pair in curve.changes:
        handles[CHANGE_LABEL] = axes.axvline(sum(pair) / 2, **CHANGE_STYLE)
    add_legend(axes, list(handles.values()), list(handles))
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
    against: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The result of `fd.branches` for one state: solid where stable, with its special points.

    Parameters
    ----------
    found : list of EquilibriumBranch
    state : str, optional
        By default an infected state, with a name such as "I" if there is one; or else the first.
    against : "R0", optional
        Take R0 for the horizontal axis, in place of the parameter.
    """
    if not isinstance(found, Sequence):
        found = [found]
    for each in found:
        require_kind(each, EquilibriumBranch, "fd.branches")
    if not found:
        raise ValueError("there is no branch to draw; widen the bounds of fd.branches.")
    first = found[0]
    against = one_of(against or first.parameter, (first.parameter, "R0"), "against")
    across = [each.value if against == first.parameter else each.r0 for each in found]
    if against != first.parameter and np.allclose(np.concatenate(across), across[0][0], 1e-9, 0):
        raise ValueError(f"R0 does not change with {first.parameter}; draw against that instead.")
    row = state_rows(state or _default_state(first), first.states)[0]
    axes, handles = axes_or_new(ax), dict[str, Artist]()
    for label, style, colour, sign in (
        ("stable", "-", LINE_COLOURS[0], 0),
        ("unstable", "--", LINE_COLOURS[1], 1),
        ("not counted", ":", "0.5", -1),
    ):
        for branch, x in zip(found, across, strict=True):
            signs = np.sign(branch.n_unstable)
            by_segment = np.where(signs[:-1] == 0, signs[1:], signs[:-1]) == sign
            if by_segment.any():
                (handles[label],) = axes.plot(
                    *stretches(x, branch.y[row], by_segment),
                    style,
                    color=colour,
                    lw=1.4,
                    zorder=3 - abs(sign),
                )
    marked = [
        (point.kind, x[abs(branch.value - point.value).argmin()], point.equilibrium.y[row])
        for branch, x in zip(found, across, strict=True)
        for point in branch.points
    ]
    handles |= mark_points(axes, marked)
    axes.set(xlabel=symbol_text(against), ylabel=symbol_text(first.states[row]))
    axes.margins(x=0)
    add_legend(axes, list(handles.values()), list(handles))
    return axes


def _default_state(branch: EquilibriumBranch) -> str:
    infected = branch.model.to_dict().get("infected") if branch.model else None
    return min(infected, key=lambda name: name[0] not in "Ii") if infected else branch.states[0]
