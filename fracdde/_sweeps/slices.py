"""Sorted slices of a map, and the stability boundary within one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._modeling.inputs import finite_number, known_name
from .._modeling.tape import Floats
from .job import Job
from .result import StabilityMap
from .settings import Settings

_HALVINGS = 6
_MOST_REFINED = 30_000  # vertices times states squared


class Slice:
    """`at` fixes axes at their nearest grid values. An axis of one value is fixed already."""

    def __init__(self, result: StabilityMap, at: Mapping[str, float] | None) -> None:
        self.result, axes = result, result.axes
        self._picks = {
            name: np.unique(values, return_index=True)[1] for name, values in axes.items()
        }
        self.fixed = {
            name: float(values[0]) for name, values in axes.items() if len(self._picks[name]) == 1
        }
        for key, value in (at or {}).items():
            name = known_name(key, axes, "at", "grid axis")
            nearest = abs(axes[name] - finite_number(value, f"at[{name!r}]")).argmin()
            self._picks[name], self.fixed[name] = np.array([nearest]), float(axes[name][nearest])
        if len(self.fixed) == len(axes):
            self.fixed.popitem()
        self.axes = {n: values[self._picks[n]] for n, values in axes.items() if n not in self.fixed}

    def __getitem__(self, field: str) -> Any:
        values = self.result[field][np.ix_(*self._picks.values())]
        return values.reshape(*map(len, self.axes.values()), *values.shape[len(self._picks) :])

    def boundary(self) -> list[Floats]:
        """Lines between the cells with and without unstable roots, finer than the grid."""
        from contourpy import contour_generator

        counts = self["n_unstable"]
        unstable = np.ma.masked_array((counts > 0).astype(float), counts < 0)
        lines: Any = contour_generator(z=unstable.T, corner_mask=False).lines(0.5)
        if not lines:
            return []
        vertices = np.concatenate(lines)  # each halfway between two cells
        ends = [rounded(vertices.round(6)).astype(np.intp) for rounded in (np.floor, np.ceil)]
        low, high = (
            np.column_stack([values[end[:, k]] for k, values in enumerate(self.axes.values())])
            for end in ends
        )
        low_is_unstable = counts[tuple(ends[0].T)] > 0
        affordable = len(vertices) * len(self.result.states) ** 2 <= _MOST_REFINED
        for _ in range(_HALVINGS if affordable else 0):
            middle = (low + high) / 2
            like_low = ((self._count_at(middle) > 0) == low_is_unstable)[:, None]
            low, high = np.where(like_low, middle, low), np.where(like_low, high, middle)
        return np.split((low + high) / 2, np.cumsum([len(line) for line in lines])[:-1])

    def _count_at(self, points: Floats) -> Any:
        columns = dict(zip(self.axes, points.T, strict=True))
        columns |= {name: np.full(len(points), value) for name, value in self.fixed.items()}
        distinct = {
            name: np.unique(values, return_inverse=True) for name, values in columns.items()
        }
        settings = replace(Settings(**self.result.settings), mode="spectral")
        job = Job(self.result.model, {name: each[0] for name, each in distinct.items()}, settings)
        return job.compute_at(np.array([each[1] for each in distinct.values()]))["n_unstable"]
