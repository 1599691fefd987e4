"""Figures of ensembles."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._common.validators import finite_number
from .._modeling.model import view_of
from .._sweeps.ensemble import Ensemble
from ._finishing import finished
from ._panels import MOST_PANELS, stacked_panels
from ._style import LINE_COLOURS, add_legend, require_kind, state_rows
from ._symbols import symbol_text


@finished
def ensemble(
    runs: Ensemble,
    states: Sequence[str] | str | None = None,
    *,
    band: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The median at each time, and the band that holds this share of the members.

    Each state or definition has its own panel, and the top one is returned.
    """
    require_kind(runs, Ensemble, "fd.ensemble")
    if not 0 < finite_number(band, "band") <= 1:
        raise ValueError(f"band is {band:g}; give a share in (0, 1], such as 0.9.")
    if runs.failed.all():
        raise ValueError(f"there is nothing to draw: {runs.notes[0]}")
    known = view_of(runs.model).system.readable
    names = [known[row] for row in state_rows(runs.states if states is None else states, known)]
    if len(names) > MOST_PANELS:
        raise ValueError(f"this figure shows 1 to {MOST_PANELS} states; choose them with states=.")
    panels, colour = stacked_panels(ax, len(names)), LINE_COLOURS[0]
    for name, panel in zip(names, panels, strict=True):
        shares = [0.5 - band / 2, 0.5, 0.5 + band / 2]
        low, median, high = np.quantile(runs[name][~runs.failed], shares, axis=0)
        area = panel.fill_between(runs.t, low, high, color=colour, alpha=0.25, lw=0)
        (line,) = panel.plot(runs.t, median, color=colour, lw=1.2)
        panel.set_ylabel(symbol_text(name))
        panel.margins(x=0)
    panels[-1].set_xlabel("t")
    add_legend(panels[0], [line, area], ["median", f"{100 * band:g}% of\nmembers"])
    if runs.failed.any():
        title = f"without the {runs.failed.sum():,} of {len(runs):,} members that failed"
        panels[0].set_title(title, fontsize="small")
    return panels[0]
