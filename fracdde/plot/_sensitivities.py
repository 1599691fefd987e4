"""Figures of elasticities and of partial rank correlations."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.special import betaincinv

from .._analysis.reproduction import R0_IN_DOUBT
from .._analysis.sensitivity import Sensitivity
from .._common.arrays import Mask
from .._sweeps.prcc import RankCorrelations
from ._finishing import finished
from ._style import FIGURE_SIZE, LINE_COLOURS, add_legend, axes_or_new, require_kind
from ._symbols import symbol_text, symbol_texts, user_text

_MOST_BARS = 30
_BAR_HEIGHT = 0.22  # in inches
_SIGNIFICANT = 0.05
_BY_CHANCE, _TURNING = "p > 0.05", "not monotonic"


def _bars(
    values: Mapping[str, float], label: Callable[[float], str], ax: Axes | None
) -> tuple[Axes, list[str], BarContainer]:
    """The largest on top."""
    shown = sorted(values, key=lambda name: -abs(values[name]))[:_MOST_BARS][::-1]
    sizes = np.array([values[name] for name in shown])
    axes = axes_or_new(ax, max(FIGURE_SIZE[1], _BAR_HEIGHT * len(shown)))
    bars = axes.barh(range(len(shown)), sizes, color=np.where(sizes > 0, *LINE_COLOURS[1::-1]))
    axes.bar_label(bars, [label(v).replace("-", "−") for v in sizes], padding=2, fontsize="small")
    axes.set_yticks(range(len(shown)), list(symbol_texts(shown).values()))
    axes.axvline(0, color="black", lw=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.2, y=0.03)
    if len(values) > len(shown):
        axes.set_title(f"the largest {len(shown)} of {len(values)}", fontsize="small")
    return axes, shown, bars


@finished
def sensitivity(found: Sensitivity, *, ax: Axes | None = None) -> Axes:
    """A bar for each elasticity that is not 0, the largest on top; of many, the 30 largest."""
    require_kind(found, Sensitivity, "fd.sensitivity")
    axes = _bars({n: v for n, v in found.items() if abs(v) > 0}, "{:.3g}".format, ax)[0]
    quantity = "R₀" if found.of == "R0" else f"the critical {symbol_text(found.of)}"
    axes.set_xlabel(f"elasticity of {quantity}")
    return axes


@finished
def prcc(found: RankCorrelations, *, ax: Axes | None = None) -> Axes:
    """A bar for each parameter; or with several times, a curve for each.

    What could be chance is grey. Bars are hatched and curves dotted where the outcome is not
    monotonic in the parameter.
    """
    require_kind(found, RankCorrelations, "fd.prcc")
    if np.isnan([*found.values()]).all():
        raise ValueError(f"there is nothing to draw: {found.notes[-1]}")
    axes, handles = (_correlation_curves if np.size(found.t) > 1 else _correlation_bars)(found, ax)
    outcome = "R₀" if found.t is None else user_text(symbol_text(found.of))
    if np.size(found.t) > 1:
        axes.set_ylabel(f"PRCC of {outcome}")
    else:
        when = "" if found.t is None else f" at t = {np.ravel(found.t)[0]:g}"
        axes.set_xlabel(f"PRCC of {outcome}{when}")
    lines, failed = [axes.get_title()], np.sum(~_sound(found))
    lines += [f"without the {failed:,} of {len(found.outcomes):,} samples that failed"] * bool(
        failed
    )
    lines += ["R₀ is in doubt in some samples"] * any(R0_IN_DOUBT in note for note in found.notes)
    axes.set_title("\n".join(filter(None, lines)), fontsize="small")
    add_legend(axes, list(handles.values()), list(handles))
    return axes


def _sound(found: RankCorrelations) -> Mask:
    return np.all(np.isfinite(found.outcomes.reshape(len(found.outcomes), -1)), axis=1)


def _correlation_bars(found: RankCorrelations, ax: Axes | None) -> tuple[Axes, dict[str, Artist]]:
    values = {name: float(np.ravel(value)[0]) for name, value in found.items()}
    (axes, shown, bars), handles = _bars(values, "{:.2f}".format, ax), dict[str, Artist]()
    for name, bar in zip(shown, bars, strict=True):
        if found.p_values[name] > _SIGNIFICANT:
            bar.set_facecolor("0.75")
            handles[_BY_CHANCE] = Patch(fc="0.75")
        if name in found.not_monotonic:
            bar.set_hatch("////")
            handles[_TURNING] = Patch(fc="white", hatch="////")
    ticks = [label.get_text() for label in axes.get_yticklabels()]
    marked = [text + "*" * (n in found.not_monotonic) for n, text in zip(shown, ticks, strict=True)]
    axes.set_yticks(range(len(shown)), marked)  # such a bar is often too short to show its hatch
    axes.set(xlim=(-1.3, 1.3), xticks=[-1, -0.5, 0, 0.5, 1])
    return axes, {"* " * (name == _TURNING) + name: each for name, each in handles.items()}


def _correlation_curves(found: RankCorrelations, ax: Axes | None) -> tuple[Axes, dict[str, Artist]]:
    axes, handles = axes_or_new(ax), dict[str, Artist]()
    strongest = sorted(found, key=lambda name: -np.nanmax(abs(found[name])))[: len(LINE_COLOURS)]
    texts = symbol_texts([name for name in found if name in strongest])
    for (name, text), colour in zip(texts.items(), LINE_COLOURS, strict=False):
        turns = found.not_monotonic.get(name, np.zeros(len(found.t), bool))
        (handles[text],) = axes.plot(
            found.t, np.where(turns, np.nan, found[name]), color=colour, lw=1.2
        )
        if turns.any():
            axes.plot(found.t, found[name], color=colour, lw=1.2, ls=":")
    if found.not_monotonic:
        handles[_TURNING] = Line2D([], [], color="0.3", lw=1.2, ls=":")
    for name in (name for name in found if name not in texts):
        (handles["others"],) = axes.plot(found.t, found[name], color="0.6", lw=0.6, zorder=1)
    freedom = _sound(found).sum() - len(found) - 1
    least = np.sqrt(1 - betaincinv(freedom / 2, 0.5, _SIGNIFICANT))
    handles[_BY_CHANCE] = axes.axhspan(-least, least, color="0.88", lw=0, zorder=0)
    axes.set(xlabel="t", ylim=(-1.05, 1.05))
    axes.margins(x=0)
    return axes, handles
