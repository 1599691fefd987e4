"""Several panels in the place of one."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ._style import FIGURE_SIZE, axes_or_new

_PANEL_HEIGHT = 1.1  # in inches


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


def figure_size(panels: int) -> tuple[float, float]:
    return FIGURE_SIZE[0], max(FIGURE_SIZE[1], _PANEL_HEIGHT * panels)


def stacked_panels(ax: Axes | None, count: int) -> list[Axes]:
    return split_axes(axes_or_new(ax, figure_size(count)[1]), [1] * count)
