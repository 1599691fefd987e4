"""Several panels in the place of one."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._common.arrays import Floats
from ._style import FIGURE_SIZE, axes_or_new

MOST_PANELS = 8
_PANEL_HEIGHT, _MARGINS = 1.05, 0.7  # in inches
_LEAST_SHARE = 0.2  # of its panel's height, that a curve's own swing fills
_CONSTANT = 1e-9  # a swing within this share of a curve's size is rounding


def split_axes(axes: Axes, shares: Sequence[float]) -> list[Axes]:
    """From the top down, with one x axis. The first is `axes` itself."""
    if len(shares) == 1:
        return [axes]
    if place := axes.get_subplotspec():
        grid = place.subgridspec(len(shares), 1, height_ratios=shares, hspace=0.05)
        axes.set_subplotspec(grid[0])
        lower = [axes.figure.add_subplot(grid[k], sharex=axes) for k in range(1, len(shares))]
    else:
        *below, top = axes.get_position().splity(*np.cumsum(shares[::-1])[:-1] / sum(shares))
        axes.set_position(top)
        lower = [axes.figure.add_axes(box.bounds, sharex=axes) for box in below[::-1]]
    panels = [axes, *lower]
    lower[-1].set_xlabel(axes.get_xlabel())
    axes.set_xlabel("")
    for panel in panels[:-1]:
        panel.tick_params(labelbottom=False)
    axes.figure.align_ylabels(panels if place else [])
    return panels


def stacked_panels(ax: Axes | None, count: int) -> list[Axes]:
    return split_axes(
        axes_or_new(ax, max(FIGURE_SIZE[1], _PANEL_HEIGHT * count + _MARGINS)), [1] * count
    )


def grouped_by_size(curves: Sequence[Floats]) -> list[list[int]]:
    """The numbers of the curves that can share each panel, with none of them flattened."""
    finite = [np.append(y[np.isfinite(y)], [] if np.isfinite(y).any() else [0]) for y in curves]
    low, high = np.array([[y.min(), y.max()] for y in finite]).T
    swing = np.where(high - low > _CONSTANT * abs(high), high - low, np.inf)
    share = _LEAST_SHARE
    while True:
        groups: list[list[int]] = []
        for curve in np.argsort(low - high, kind="stable").tolist():
            for group in groups:
                joined = [*group, curve]
                if swing[joined].min() >= share * (high[joined].max() - low[joined].min()):
                    group.append(curve)
                    break
            else:
                groups.append([curve])
        if len(groups) <= MOST_PANELS:
            return sorted(map(sorted, groups))
        share /= 2
