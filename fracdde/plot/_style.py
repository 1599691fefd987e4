"""What all figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from .._common.arrays import Floats, Mask
from .._common.errors import quote
from .._common.validators import known_name

FIGURE_SIZE = (5.2, 3.4)
LINE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MOST_LABELS = 14
_MOST_COLUMNS = 3
BLANK_COLOUR = "0.85"
CHAOS_COLOUR = "#5B2A86"
# "Not known" is true also of the cells from a file that has no field `settled`.
UNSETTLED_LABEL = "not known\nto be settled"
CHANGE_LABEL = "equilibrium\nchanges"
CHANGE_STYLE: dict[str, Any] = {"color": "#CC79A7", "linewidth": 1.6}


def axes_or_new(ax: Axes | None, height: float = FIGURE_SIZE[1], **options: Any) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=(FIGURE_SIZE[0], height), layout="constrained").add_subplot(
        **options
    )


def require_kind(result: object, kind: type, source: str) -> None:
    if not isinstance(result, kind):
        raise ValueError(
            f"this figure cannot draw {type(result).__name__}; give what {source} returns."
        )


def add_legend(
    ax: Axes, handles: Sequence[Artist], labels: Sequence[str], below: bool = False, **place: Any
) -> None:
    """Outside the axes, where it hides no data; `below` if a colour bar is beside them."""
    place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)} | place
    if below:
        columns = min(len(handles), _MOST_COLUMNS)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": columns}
    if 0 < len(handles) <= MOST_LABELS:
        ax.legend(
            handles,
            labels,
            borderaxespad=0,
            frameon=False,
            handlelength=1.4,
            fontsize="small",
            title_fontsize="small",
            alignment="left",
            **place,
        )


def with_gaps(x: Floats, y: Floats, broken: Mask) -> tuple[Floats, Floats]:
    """A curve with no line from point k to the next wherever broken[k]."""
    places = np.flatnonzero(broken) + 1
    return np.insert(x, places, np.nan), np.insert(y, places, np.nan)


def state_rows(states: Sequence[str] | str | None, known: tuple[str, ...]) -> list[int]:
    names = known if states is None else listed_names(states)
    return [known.index(known_name(name, known, "the figure", "state")) for name in names]


def listed_names(states: Any) -> list[str]:
    names = list(states) if np.iterable(states) and not isinstance(states, str) else [states]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"the figure is to show {quote(states)}; give a name or a list of names.")
    return names
