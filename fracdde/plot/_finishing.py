"""What every figure gets once it is drawn: room between its ticks, and fonts for its names."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec

import numpy as np
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.textpath import text_to_path
from matplotlib.ticker import AutoLocator, LogFormatterSciNotation, MaxNLocator

from ._fonts import complete_font

Arguments = ParamSpec("Arguments")
_GAP = 0.7  # between two labels, in their font's size
_MOST_INTERVALS = 9  # as in Matplotlib
_POINTS_PER_INCH = 72


class SpacedLocator(AutoLocator):
    """For an x axis. Matplotlib takes each label to be three letters wide; this measures them."""

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        ticks, (low, high) = super().__call__(), sorted(axis.get_view_interval())
        for intervals in range(_MOST_INTERVALS, 0, -1):
            shown = [tick for tick in ticks if low <= tick <= high]
            if self._have_room(shown, high - low):
                return ticks
            ticks = MaxNLocator(intervals, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
        return shown[:: max(len(shown) - 1, 1)]

    def _have_room(self, ticks: list[float], span: float) -> bool:
        axis: Any = self.axis
        if len(ticks) < 2:
            return True
        font = axis.get_major_ticks(1)[0].label1.get_fontproperties()
        widest = max(
            text_to_path.get_text_width_height_descent(label, font, cbook.is_math_text(label))[0]
            for label in axis.get_major_formatter().format_ticks(ticks)
        )
        length = axis.axes.bbox.width * _POINTS_PER_INCH / axis.axes.figure.dpi
        return np.diff(ticks).min() / span * length >= widest + _GAP * font.get_size_in_points()


class SpacedMinorLabels(LogFormatterSciNotation):
    """For a logarithmic y axis of about a decade, on which Matplotlib labels the minor ticks."""

    def format_ticks(self, values: list[float]) -> list[str]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        # Matplotlib 3.10 labels none beyond one decade, even if that leaves a single label.
        n_major = sum(low <= value <= high for value in axis.get_majorticklocs())
        self.minor_thresholds = (2 if n_major < 2 else 1, self.minor_thresholds[1])
        labels, size = super().format_ticks(values), axis.get_major_ticks(1)[0].label1.get_size()
        least = (1 + _GAP) * size * axis.axes.figure.dpi / _POINTS_PER_INCH

        def height(value: float) -> float:
            return axis.axes.transData.transform((0, value))[1]

        taken = [height(value) for value in axis.get_majorticklocs()]
        for k, value in enumerate(values):
            if labels[k] and all(abs(height(value) - other) >= least for other in taken):
                taken.append(height(value))
            else:
                labels[k] = ""
        return labels


def _finish(axes: Axes) -> None:
    if axes.name == "rectilinear" and type(axes.xaxis.get_major_locator()) is AutoLocator:
        axes.xaxis.set_major_locator(SpacedLocator())
    if type(axes.yaxis.get_minor_formatter()) is LogFormatterSciNotation:
        axes.yaxis.set_minor_formatter(SpacedMinorLabels())
    labels = [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.get_yticklabels()]
    if depth := getattr(axes, "zaxis", None):
        labels.append(depth.label)
    if legend := axes.get_legend():
        labels += [*legend.get_texts(), legend.get_title()]
    for label in labels:
        complete_font(label)


def finished(draw: Callable[Arguments, Axes]) -> Callable[Arguments, Axes]:
    """Touches only the axes that `draw` was given or made."""

    @functools.wraps(draw)
    def drawn(*arguments: Arguments.args, **options: Arguments.kwargs) -> Axes:
        given = options.get("ax")
        if given is not None and not isinstance(given, Axes):
            raise ValueError(
                f"ax is a {type(given).__name__}; give one Axes, as from figure.subplots()."
            )
        others = {*given.figure.axes} - {given} if given else set()
        top = draw(*arguments, **options)
        for axes in {top, *top.figure.axes} - others:
            _finish(axes)
        return top

    return drawn
