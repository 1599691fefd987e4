"""Figures of fits, their forecasts and their profiles."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.special import chdtri

from .._common.errors import quote, suggest
from .._common.names import first_few
from ._finishing import finished
from ._panels import MOST_PANELS, stacked_panels
from ._style import FIGURE_SIZE, LINE_COLOURS, add_legend, axes_or_new, listed_names, require_kind
from ._symbols import symbol_text, user_text

if TYPE_CHECKING:
    from .._fitting.forecast import Forecast
    from .._fitting.observations import Observations
    from .._fitting.profile import Profile
    from .._fitting.result import Fit

_LONGEST_LABEL, _LEGEND_WIDTH = 30, 16  # characters
_STYLES = "-", "--", ":"
_PROFILE_POINTS = 400
_PROFILE_HEIGHT = 2  # in inches
_WIDE = 30  # a ratio of an interval's ends that needs a logarithmic axis
_SHOWN_DEVIANCE = 2.6  # times the threshold


def _shortened(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"


def _checked_names(given: object, known: Sequence[str], owner: str) -> list[str]:
    for name in (names := listed_names(given)):
        if name not in known:
            raise ValueError(f"the {owner} has no {quote(name)}. {suggest(name, known)}")
    return names


def _draw_data(
    panel: Axes, observed: "Observations", name: str, group: int, x: Any, colour: str = "black"
) -> Artist:
    """`x` is by point."""
    own = (observed.column_of == list(observed.sources).index(name)) & (observed.group_of == group)
    if not np.isnan(errors := observed.errors[own]).all():
        panel.errorbar(x[own], observed.values[own], errors, ls="", color=colour, lw=0.6)
    return panel.plot(x[own], observed.values[own], "o", color=colour, ms=3, zorder=3)[0]


@finished
def fit(
    found: "Fit",
    columns: Sequence[str] | str | None = None,
    *,
    groups: Sequence[object] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The data as dots and the fitted model as a line, in a panel for each column.

    Each of the `groups` has a colour; by default they are all drawn.
    """
    from .._fitting.groups import group_number
    from .._fitting.result import Fit, fitted_curves, observations_of

    require_kind(found, Fit, "fd.fit")
    names = _checked_names(columns or list(found.data), list(found.data), "fit")
    observed, handles = observations_of(found), dict[str, Artist]()
    chosen = [groups] if isinstance(groups, str) else groups or observed.labels
    numbers = [group_number(observed.labels, each, "groups") for each in chosen] or [0]
    panels = stacked_panels(ax, len(names))
    for k, group in enumerate(numbers):
        (t, curves), colour = fitted_curves(found, group), LINE_COLOURS[k % len(LINE_COLOURS)]
        for name, panel in zip(names, panels, strict=True):
            dots = _draw_data(
                panel, observed, name, group, observed.t, colour if chosen else "black"
            )
            (line,) = panel.plot(t, curves[name], color=colour, lw=1.2)
        if not chosen:
            handles = {"data": dots, "fit": line}
        elif len(numbers) <= len(LINE_COLOURS):
            label = user_text(_shortened(observed.labels[group]))
            handles[label] = Line2D([], [], color=colour, lw=1.2, marker="o", ms=3)
    for name, panel in zip(names, panels, strict=True):
        panel.set_ylabel(_shortened(name), parse_math=False)
        if found.loss_name == "log":
            panel.set_yscale("log")
            low, high = np.nanquantile(found.data[name], [0, 1]).tolist()
            panel.set_ylim(low / 2, high * 2)
    panels[-1].set_xlabel(_shortened(observed.series.time_label), parse_math=False)
    if not (found.finished and found.converged):
        doubt = "did not converge" if found.finished else "is unfinished"
        panels[0].set_title(f"this fit {doubt}", fontsize="small")
    add_legend(panels[0], list(handles.values()), list(handles))
    return panels[0]


@finished
def forecast(
    ahead: "Forecast | Sequence[Forecast] | Mapping[str, Forecast]",
    names: Sequence[str] | str | None = None,
    *,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The curve and its band, with the data, in a panel for each name; by default, each column.

    A list or dict of forecasts, as of scenarios or groups, is overlaid. If the data had dates, so
    has the axis.
    """
    from .._fitting.forecast import Forecast
    from .._fitting.result import observations_of

    given = list(ahead.values()) if isinstance(ahead, Mapping) else ahead
    several = list(given) if isinstance(given, list | tuple) else [given]
    if not 0 < len(several) <= len(LINE_COLOURS):
        raise ValueError(f"this figure shows 1 to {len(LINE_COLOURS)} forecasts; choose some.")
    for each in several:
        require_kind(each, Forecast, "fd.Fit.predict")
    forecasts: list[Any] = several
    first, labels = (
        forecasts[0],
        list(ahead) if isinstance(ahead, Mapping) else map(_label, forecasts),
    )
    known = [name for name in first.names if all(name in each.names for each in forecasts)]
    columns = [name for name in known if name in first.columns]
    shown = _checked_names(names or (columns or known)[:MOST_PANELS], known, "forecast")
    if len(shown) > MOST_PANELS:
        raise ValueError(f"this figure shows 1 to {MOST_PANELS} names; choose fewer.")
    panels, handles = stacked_panels(ax, len(shown)), dict[str, Artist]()
    has_dates, has_groups = (
        all(e.dates is not None for e in forecasts),
        len({e.group for e in forecasts}) > 1,
    )
    groups = [each.group for each in forecasts]
    for k, (each, label) in enumerate(zip(forecasts, labels, strict=True)):
        # A group's scenarios share its colour.
        colour = LINE_COLOURS[[*dict.fromkeys(groups)].index(each.group) if has_groups else k]
        style = _STYLES[groups[:k].count(each.group) % len(_STYLES) * has_groups]
        observed, x = observations_of(each), each.dates if has_dates else each.t
        series, group = observed.series, observed.labels.index(each.group) if observed.labels else 0
        at = series.dates_at(observed.t) if has_dates else observed.t
        for name, panel in zip(shown, panels, strict=True):
            low, high = each.low[name], each.high[name]
            if len(x) == 1:
                panel.vlines(x, low, high, color=colour, alpha=0.25, lw=6)
            panel.fill_between(x, low, high, color=colour, alpha=0.25, lw=0)
            (line,) = panel.plot(
                x, each[name], color=colour, lw=1.2, ls=style, marker="_" * (len(x) == 1)
            )
            if name in observed.sources:
                dots = _draw_data(
                    panel, observed, name, group, at, colour if has_groups else "black"
                )
                handles |= {} if has_groups else {"data": dots}
        handles[
            user_text(
                textwrap.fill(
                    str(label),
                    _LEGEND_WIDTH,
                    max_lines=4,
                    break_long_words=False,
                    break_on_hyphens=False,
                )
            )
        ] = line
    for each in forecasts:
        kind = "new data" if set(each.noisy) & set(shown) else "the curve"
        patch = Patch(fc=LINE_COLOURS[0] if len(forecasts) == 1 else "0.3", alpha=0.25)
        handles[f"{100 * each.band:g}% band\nfor {kind}"] = patch
    for name, panel in zip(shown, panels, strict=True):
        panel.set_ylabel(user_text(_shortened(name)) if name in columns else symbol_text(name))
        panel.set_yscale("log" if log else "linear")
        panel.margins(x=0.01)
    if has_dates:
        panels[-1].xaxis.set_major_locator(ticks := AutoDateLocator(minticks=3, maxticks=7))
        panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(ticks))
        for panel in panels[:-1]:
            panel.xaxis.offsetText.set_visible(False)
    else:
        panels[-1].set_xlabel(_shortened(series.time_label), parse_math=False)
    limiting = [_symbol(name) for name in dict.fromkeys(n for e in forecasts for n in e.limited_by)]
    doubts = _caveats(forecasts)
    doubts += [f"the bounds of {first_few(limiting, 4)} limit the band"] * bool(limiting)
    panels[0].set_title("\n".join(doubts), fontsize="small")
    add_legend(panels[0], list(handles.values()), list(handles))
    return panels[0]


def _caveats(results: "Sequence[Forecast | Profile]") -> list[str]:
    from .._fitting.doubts import LOCAL

    lines = ["not to be trusted: see its notes"] * (not all(each.trusted for each in results))
    return lines + ["from a local search"] * any(LOCAL in each.notes for each in results)


def _label(ahead: "Forecast") -> str:
    changes = [f"{name} = {value}" for name, value in ahead.params.items()]
    return ", ".join([*filter(None, [ahead.group]), *changes]) or "forecast"


def _symbol(parameter: str) -> str:
    name, _, group = parameter.partition("[")
    return symbol_text(name) + user_text(f" ({group[:-1]})") * bool(group)


@finished
def profile(
    found: "Profile | Sequence[Profile]", *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """The deviance against the parameter, with the interval at this level.

    A list gives a panel for each, on a new figure, and the top one is returned.
    """
    from .._fitting.profile import Profile

    several: list[Any] = list(found) if isinstance(found, list | tuple) else [found]
    for each in several:
        require_kind(each, Profile, "fd.Fit.profile")
    if not 0 < len(several) <= (1 if ax else MOST_PANELS):
        raise ValueError(f"this figure shows 1 to {MOST_PANELS} profiles, and one on a given ax.")
    top = axes_or_new(ax, max(FIGURE_SIZE[1], _PROFILE_HEIGHT * len(several)))
    if several[1:]:
        figure, _ = top.figure, top.remove()
        top = figure.subplots(len(several))[0]
    for each, axes in zip(several, top.figure.axes if several[1:] else [top], strict=True):
        _draw_profile(axes, each, level)
    return top


def _draw_profile(axes: Axes, found: "Profile", level: float) -> None:
    from .._fitting.profile import smooth_profile

    interval, threshold = found.interval(level), float(chdtri(1, 1 - level))
    x, deviance = smooth_profile(found, _PROFILE_POINTS)
    axes.plot(x, deviance, color=LINE_COLOURS[0], lw=1.2)
    is_inside = (interval[0] <= x) & (x <= interval[1]) & (deviance <= threshold * 1.01)
    shade = axes.fill_between(
        x, deviance, threshold, where=is_inside, color=LINE_COLOURS[0], alpha=0.25, lw=0
    )
    ends = " to ".join(f"{float(f'{end:.4g}'):g}" for end in interval).replace("-", "−")
    handles = {
        "best fit": axes.plot(found.best, 0, "o", color="black", ms=4, clip_on=False, zorder=3)[0],
        f"{100 * level:g}% interval:\n{ends}": shade,
        "its threshold": axes.axhline(threshold, color="0.3", lw=0.8, ls="--"),
    }
    for end in (end for end, is_bound in zip(interval, interval.on_bound, strict=True) if is_bound):
        handles["it reaches\nthis bound"] = axes.axvline(end, color=LINE_COLOURS[1], lw=1.6)
    shown = x[deviance <= _SHOWN_DEVIANCE * threshold]
    if interval[1] > _WIDE * interval[0] > 0:
        axes.set_xscale("log")
        axes.set_xlim(shown[0] / 1.1, shown[-1] * 1.1)
    else:
        axes.set_xlim(shown[0] - np.ptp(shown) / 30, shown[-1] + np.ptp(shown) / 30)
    axes.set(
        xlabel=_symbol(found.parameter), ylabel="deviance", ylim=(0, _SHOWN_DEVIANCE * threshold)
    )
    lines = _caveats([found])
    if limiting := [_symbol(name) for name in found.limited_by]:
        lines.append(f"the bounds of {first_few(limiting, 4)} may narrow it")
    if found.below_one is not None:
        answer = "is below 1" if found.below_one else "is not shown to be below 1"
        p_value = found.p_value(1)
        chance = f"p = {p_value:.2g}" if p_value >= 0.001 else "p < 0.001"
        lines.append(f"{_symbol(found.parameter)} {answer} ({chance})")
    axes.set_title("\n".join(lines), fontsize="small")
    add_legend(axes, list(handles.values()), list(handles))
