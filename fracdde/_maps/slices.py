"""Sorted slices of a map."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Mask
from .._common.validators import finite_number, known_name, named_values
from .._equilibria.changes import equilibrium_changes
from .result import StabilityMap, tracker_of


class MapSlice:
    """`at` fixes axes at their nearest grid values. An axis of one value is fixed already."""

    def __init__(self, result: StabilityMap, at: Mapping[str, float] | None) -> None:
        self.result, axes = result, result.axes
        self._picks = {
            name: np.unique(values, return_index=True)[1] for name, values in axes.items()
        }
        self.fixed = {
            name: float(values[0]) for name, values in axes.items() if len(self._picks[name]) == 1
        }
        for key, value in named_values(at, "at").items():
            name = known_name(key, axes, "at", "grid axis")
            nearest = abs(axes[name] - finite_number(value, f"at[{name!r}]")).argmin()
            self._picks[name], self.fixed[name] = np.array([nearest]), float(axes[name][nearest])
        if len(self.fixed) == len(axes):
            self.fixed.popitem()
        self.axes = {n: values[self._picks[n]] for n, values in axes.items() if n not in self.fixed}

    def __getitem__(self, field: str) -> NDArray[Any]:
        values = self.result[field][np.ix_(*self._picks.values())]
        return values.reshape(*map(len, self.axes.values()), *values.shape[len(self._picks) :])

    @cached_property
    def changes(self) -> list[Mask]:
        """For each free axis, whether a cell has another equilibrium than the next."""
        axes = {name: values[self._picks[name]] for name, values in self.result.axes.items()}
        y = self.result["equilibrium"][np.ix_(*self._picks.values())]
        found = equilibrium_changes(lambda: tracker_of(self.result), axes, y)
        fixed = tuple(axis for axis, name in enumerate(axes) if name in self.fixed)
        return [
            each.squeeze(fixed) != 0
            for name, each in zip(axes, found, strict=True)
            if name in self.axes
        ]
