"""Colours and names for the equilibria at which a map's escaped cells came to rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Mask
from .._maps.destinations import destination_groups
from .._maps.slices import MapSlice
from .._verdicts.outcomes import Verdict
from ._slices import MOST_NAMES
from ._symbols import symbol_texts

_COLOURS = ("#A6DBA0", "#00552E", "#1F4E9E", "#8F8F2E", "#F6C6DC")
_ROUNDING = 1e-12  # of a cell's largest state


class Destination(NamedTuple):
    cells: Mask
    label: str
    colour: str


def shown_destinations(part: MapSlice) -> list[Destination]:
    """The most common ones, as far as the colours reach."""
    y = part["destination"]
    known = (part["verdict"] == Verdict.ESCAPED) & np.isfinite(y).any(axis=-1)
    is_read = np.isfinite(y[known]).all(axis=0)
    if not known.any() or not is_read.any():
        return []
    size = np.fmax(abs(y), abs(part["equilibrium"]))[..., is_read].max(axis=-1, keepdims=True)
    y = np.where(abs(y[..., is_read]) <= _ROUNDING * size, 0, y[..., is_read])
    y[~known] = np.nan
    groups = destination_groups([*part.axes.values()], y, len(_COLOURS))[: len(_COLOURS)]
    masks = [np.isin(np.arange(known.size), group).reshape(known.shape) for group in groups]
    names = np.array([*symbol_texts(part.result.states).values()])[is_read].tolist()
    low, high = (np.array([end(y[cells], axis=0) for cells in masks]) for end in (np.min, np.max))
    return list(map(Destination, masks, _labels(names, low, high), _COLOURS))


def _labels(names: Sequence[str], low: Floats, high: Floats) -> list[str]:
    """By the states that vanish, and by values where that is not enough.

    `low` and `high` are (groups, states).
    """
    vanishes = (low == 0) & (high == 0)
    telling_first = np.argsort(vanishes.all(axis=0), kind="stable")
    zeros = [_zeros_text([names[k] for k in telling_first if row[k]]) for row in vanishes]
    labels: list[str] = []
    for group, text in enumerate(zeros):
        rivals = [k for k, other in enumerate(zeros) if k != group and text in ("", other)]
        states = {_most_different(low[[group, k]], high[[group, k]]) for k in rivals}
        lines = ["escaped to", *([text] if text else [])]
        for k in sorted(states or ([] if text else [0])):
            ends = dict.fromkeys(f"{end[group, k]:.3g}".replace("-", "−") for end in (low, high))
            lines.append(f"{names[k]} = {' to '.join(ends)}")
        label = "\n".join(lines)
        labels.append(f"{label} ({group + 1})" if label in labels else label)
    return labels


def _zeros_text(names: Sequence[str]) -> str:
    if len(names) > MOST_NAMES:
        names = [*names[:MOST_NAMES], "…"]
    return " = ".join([*names, "0"]) if names else ""


def _most_different(low: Floats, high: Floats) -> int:
    """The state in which two groups' ranges differ most, for its size."""
    size = np.maximum(abs(low), abs(high)).max(axis=0)
    distance = abs(low[0] - low[1]) + abs(high[0] - high[1])
    return int(np.argmax(distance / np.where(size > 0, size, 1)))
