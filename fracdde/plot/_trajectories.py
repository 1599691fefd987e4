"""Figures of one run, or of a few over each other."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._common.validators import one_of
from .._modeling.model import Model, view_of
from ._finishing import finished
from ._panels import MOST_PANELS, grouped_by_size, stacked_panels
from ._runs import Drawable, Run, Runs
from ._style import LINE_COLOURS, add_legend, axes_or_new, listed_names

PANELS = ("auto", "each", "one")
_OUR_PANEL = "time series"  # the label of axes that we split
_LEGEND_ROWS = 5  # beside a panel
_LEGEND_WIDTH = 64  # in letters, above the panels; a line's sample takes 6
_NAMES_ON_AN_AXIS = 3
_RISE = 0.005  # of the run
_NOISE = 1e-6  # of a curve's size: a dip below 0 that is no larger is the solver's error


def _style(number: int) -> dict[str, Any]:
    turn, colour = divmod(number, len(LINE_COLOURS))
    return {"color": LINE_COLOURS[colour], "ls": ("-", "--", ":")[turn % 3]}


@finished
def time_series(
    solution: Drawable,
    states: Sequence[str] | str | None = None,
    *,
    log: bool = False,
    panels: str | None = None,
    after: float = 0,
    ax: Axes | None = None,
) -> Axes:
    """Curves against time. With several panels, the top one is returned.

    Parameters
    ----------
    solution : Solution, list or dict of Solution, or Ensemble
        Several runs are overlaid, and labelled by their keys or by the parameters that differ.
    states : str or list of str, optional
        States, definitions or expressions such as "I/N". By default, all states.
    log : bool
        Use a logarithmic axis.
    panels : {"auto", "each", "one"}, optional
        "auto" gives curves of different sizes their own panels. It is the default unless `ax` is
        given, which then takes all the curves.
    after : float
        Leave out the times before this.
    """
    shown = Runs(solution)
    names = listed_names(shown.model.states if states is None else states)
    runs = shown.curves(names, after)
    choice = ("auto" if ax is None else "one") if panels is None else panels
    if log:
        _check_signs(names, runs)
    texts = [shown.text(name) for name in names]
    if ax and panels is None and ax.get_label() == _OUR_PANEL and _add_to_panels(ax, texts, runs):
        return ax
    groups = _groups(runs, one_of(choice, PANELS, "panels"), log)
    stack = stacked_panels(ax, len(groups))
    is_split, is_overlay = len(stack) > 1, len(runs) > 1
    for panel, group in zip(stack, groups, strict=True):
        lines = _draw_curves(panel, group, texts, runs)
        is_named = len(group) <= (_NAMES_ON_AN_AXIS if is_split else 1)
        panel.set_ylabel(", ".join(texts[row] for row in group) if is_named else "value")
        panel.margins(x=0)
        if log:
            _make_logarithmic(panel)
        if is_split:
            panel.set_label(_OUR_PANEL)
        if len(group) > 1 or (is_overlay and not is_split):
            _legend(panel, lines, ncols=math.ceil(len(lines) / _LEGEND_ROWS) if is_split else 1)
        elif is_overlay and panel is stack[0]:
            columns = max(_LEGEND_WIDTH // (6 + max(len(run.label) for run in runs)), 1)
            above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.15), "ncols": columns}
            _legend(panel, lines, columnspacing=1, **above)
    stack[-1].set_xlabel("t")
    return stack[0]


def _draw_curves(panel: Axes, rows: list[int], texts: list[str], runs: list[Run]) -> list[Line2D]:
    lines, drawn = [], len(panel.lines)
    for number, run in enumerate(runs):
        for place, row in enumerate(rows):
            if len(runs) == 1:  # the colours run on from panel to panel
                style, label = row, texts[row]
            else:
                style = place * len(runs) + number
                label = f"{texts[row]}, {run.label}" if len(rows) > 1 else run.label
            lines += panel.plot(run.t, run.y[row], lw=1, label=label, **_style(drawn + style))
    return lines


def _legend(axes: Axes, lines: list[Line2D], **place: Any) -> None:
    add_legend(axes, lines, [str(line.get_label()) for line in lines], **place)


def _make_logarithmic(panel: Axes) -> None:
    """A state that starts at 0 passes through every decade in the solver's first steps."""
    panel.set_yscale("log", nonpositive="mask")
    t, y = np.vstack([line.get_xydata() for line in panel.lines]).T
    is_shown = (y > 0) & np.isfinite(y)
    later = y[is_shown & (t >= _RISE * t.max())]
    if later.size and (low := later.min()) < (high := y[is_shown].max()):
        margin = np.exp(panel.get_ymargin() * (np.log(high) - np.log(low)))
        panel.set_ylim(low / margin, high * margin)


def _check_signs(names: list[str], runs: list[Run]) -> None:
    values = np.nan_to_num(np.hstack([run.y for run in runs]))
    if not (values > 0).any():
        raise ValueError("no value is positive, so a logarithmic axis shows nothing; remove log.")
    for name, curve in zip(names, values, strict=True):
        if curve.min() < -_NOISE * curve.max():
            message = f"{name!r} goes negative, and a logarithmic axis leaves that part out."
            warnings.warn(message, stacklevel=4)


def _groups(runs: list[Run], choice: str, log: bool) -> list[list[int]]:
    rows = list(range(len(runs[0].y)))
    if choice == "each" or (choice == "auto" and runs[1:]):
        if len(rows) > MOST_PANELS:
            raise ValueError(
                f"a figure has up to {MOST_PANELS} panels, not {len(rows)}; choose what to draw "
                "with states= (--show)."
            )
        return [[row] for row in rows]
    return [rows] if choice == "one" or log else grouped_by_size(list(runs[0].y))


def _add_to_panels(top: Axes, texts: list[str], runs: list[Run]) -> bool:
    """Puts each curve beside its like, if the axes are what an earlier call returned."""
    stack = [each for each in top.figure.axes if top.get_shared_x_axes().joined(top, each)]
    homes = {panel.get_ylabel(): panel for panel in stack}
    homes |= {str(line.get_label()): panel for panel in stack for line in panel.lines}
    if not all(text in homes for text in texts):
        return False
    for run in runs:
        for text, y in zip(texts, run.y, strict=True):
            alike = [line for line in homes[text].lines if line.get_label() == text]
            alike = alike or list(homes[text].lines)
            dashes = ("-", "--", ":", "-.")[len(alike) % 4]
            homes[text].plot(run.t, y, lw=1, ls=dashes, color=alike[0].get_color(), label=text)
    return True


@finished
def phase_portrait(
    solution: Drawable,
    states: Sequence[str] | str | None = None,
    *,
    after: float = 0,
    ax: Axes | None = None,
) -> Axes:
    """Trajectories in the plane or space of two or three curves, with a dot at the start.

    It takes what `time_series` does, so ``["x(t - tau)", "x"]`` is x against its own past. One
    state alone gives that too, with its first delay.
    """
    shown = Runs(solution)
    names = listed_names(shown.model.states[:2] if states is None else states)
    if len(names) == 1:
        names.insert(0, _delayed(shown.model, names[0]))
    if len(names) > 3:
        raise ValueError(f"a phase portrait got {len(names)} states; give two or three.")
    runs = shown.curves(names, after)
    axes = axes_or_new(ax, projection="3d" if len(names) == 3 else None)
    if (axes.name == "3d") != (len(names) == 3):
        raise ValueError(
            "three states need ax with projection='3d', and two a flat one; change ax."
        )
    lines = []
    for run in runs:
        style = _style(len(axes.lines) // 2)
        lines += axes.plot(*run.y, lw=0.6, label=run.label, **style)
        axes.plot(*run.y[:, : int(after <= 0)], "o", color=style["color"], ms=4)
    for axis, name in zip("xyz", names, strict=False):
        is_beside_its_past = any(other.startswith(f"{name}(") for other in names)
        axes.set(**{f"{axis}label": shown.text(name) + "(t)" * is_beside_its_past})
    if runs[1:]:
        _legend(axes, lines)
    if len(names) == 3:
        _space_out(axes)
    return axes


def _delayed(model: Model, name: str) -> str:
    system = view_of(model).system
    own = [term for term in system.terms if system.states[term.state] == name]
    if not system.terms:
        raise ValueError(
            f"a phase portrait needs two curves; give two states, or a lag such as '{name}(t - 1)'."
        )
    delay = system.delays[(own or system.terms)[0].delay]
    return f"{name}(t - ({delay!r}))" if delay.args else f"{name}(t - {delay!r})"


def _space_out(axes: Any) -> None:
    axes.set_box_aspect(None, zoom=0.8)
    axes.locator_params(nbins=3)
    axes.ticklabel_format(scilimits=(-2, 4))
    axes.tick_params(pad=0, labelsize="small")
    axes.xaxis.labelpad = axes.yaxis.labelpad = axes.zaxis.labelpad = 1
