"""A sweep's grid: its check, and which of its cells are alike."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices
from .._common.errors import ModelError, quote
from .._common.validators import finite_vector, known_name
from .._compiler.expressions import Expr, symbol
from .._maps.fields import MapLayout
from .._modeling.model import Model
from .._modeling.view import ModelView

MAX_AXES = 16


class Groups(NamedTuple):
    first: Indices  # one cell of each group
    group_of: Indices  # by cell


@dataclass(frozen=True)
class Grid:
    """A `position` holds each cell's index along each axis, as (axes, cells)."""

    view: ModelView
    axes: dict[str, Floats]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def columns(self, position: Indices) -> dict[str, Floats]:
        return {
            name: values[at] for (name, values), at in zip(self.axes.items(), position, strict=True)
        }

    def axes_moving(self, symbols: set[Expr]) -> list[int]:
        return [axis for axis, name in enumerate(self.axes) if self.view.moved_by(name) & symbols]

    def groups(self, position: Indices, axes: Iterable[int]) -> Groups:
        """Cells that agree on `axes`."""
        key, shape = np.zeros(position.shape[1], np.intp), self.shape
        for axis in axes:
            key = key * shape[axis] + position[axis]
        return Groups(*np.unique(key, return_index=True, return_inverse=True)[1:])


def checked_grid(model: Model, grid: object) -> dict[str, Floats]:
    if not isinstance(grid, Mapping) or not 0 < len(grid) <= MAX_AXES:
        raise ValueError(
            f"grid is {quote(grid)}; give 1 to {MAX_AXES} axes, as in {{'tau': [0, 1, 2]}}."
        )
    sized = [
        values for values in grid.values() if isinstance(values, list | tuple | range | np.ndarray)
    ]
    layout = MapLayout(len(model.states))
    layout.require_room(
        math.prod(np.size(v) if isinstance(v, np.ndarray) else len(v) for v in sized)
    )
    axes = {}
    for key, values in grid.items():
        name = known_name(key, model.params, "the grid", "parameter")
        if name in axes:
            raise ValueError(f"the grid has {name!r} twice, in two spellings; remove one.")
        axes[name] = finite_vector(values, f"the axis {name!r}")
    layout.require_room(math.prod(map(len, axes.values())))
    return axes


def checked_range(name: str, given: object) -> Floats:
    ends = finite_vector(given, f"the range of {name!r}")
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(
            f"the bounds of {name!r} are {quote(given)}; give (low, high) with low below high."
        )
    return ends


def require_valid_axes(view: ModelView, axes: dict[str, Floats], noun: str = "axis") -> None:
    """An axis that is itself an order or a delay must be valid throughout.

    Where one follows from other parameters, only the cells at fault fail.
    """
    orders, delays = (
        set(map(view.origin, each)) for each in (view.system.orders, view.system.delays)
    )
    for name, values in axes.items():
        if symbol(name) in orders and not 0 < values.min() <= values.max() <= 1:
            bad = values.min() if values.min() <= 0 else values.max()
            raise ModelError(
                f"the {noun} {name!r} is an order and holds {bad:g}; keep it in (0, 1]."
            )
        if symbol(name) in delays and values.min() < 0:
            raise ModelError(
                f"the {noun} {name!r} is a delay and holds {values.min():g}; "
                "remove negative values."
            )
