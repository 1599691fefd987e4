"""The stability boundary within a slice of a map, found by computing further cells."""

from dataclasses import replace
from typing import cast

import numpy as np

from .._common.arrays import Floats, Integers
from .._maps.result import tracker_of
from .._maps.slices import MapSlice
from .._verdicts.settings import SweepSettings
from .job import SweepJob

_HALVINGS = 6  # a 64th of a cell is finer than a line is wide
_MOST_REFINED = 30_000  # vertices times states squared; about a second


def stability_boundary(part: MapSlice) -> list[Floats]:
    """Lines between the cells with and without unstable roots, finer than the grid.

    They have a gap, of NaN, where the two cells hold different equilibria.
    """
    from contourpy import contour_generator

    counts = part["n_unstable"]
    unstable = np.ma.masked_array((counts > 0).astype(float), counts < 0)
    lines = cast(list[Floats], contour_generator(z=unstable.T, corner_mask=False).lines(0.5))
    if not lines:
        return []
    vertices = np.concatenate(lines)  # each halfway between two cells
    ends = [rounded(vertices.round(6)).astype(np.intp) for rounded in (np.floor, np.ceil)]
    low, high = (
        np.column_stack([values[end[:, k]] for k, values in enumerate(part.axes.values())])
        for end in ends
    )
    low_is_unstable = counts[tuple(ends[0].T)] > 0
    affordable = len(vertices) * len(part.result.states) ** 2 <= _MOST_REFINED
    for _ in range(_HALVINGS if affordable else 0):
        middle = (low + high) / 2
        like_low = ((counts_at(part, middle) > 0) == low_is_unstable)[:, None]
        low, high = np.where(like_low, middle, low), np.where(like_low, high, middle)
    points = (low + high) / 2
    for axis, changed in enumerate(part.changes):
        across = np.flatnonzero(ends[0][:, axis] != ends[1][:, axis])
        points[across[changed[tuple(ends[0][across].T)]]] = np.nan
    lines = np.split(points, np.cumsum([len(line) for line in lines])[:-1])
    return [line for line in lines if np.isfinite(line).any()]


def counts_at(part: MapSlice, points: Floats) -> Integers:
    """Of unstable roots, at further points of the slice's plane."""
    columns = dict(zip(part.axes, points.T, strict=True))
    columns |= {name: np.full(len(points), value) for name, value in part.fixed.items()}
    axes = {name: np.unique(values) for name, values in columns.items()}
    position = np.array([axes[name].searchsorted(values) for name, values in columns.items()])
    settings = SweepSettings(**part.result.settings)
    settings = replace(settings, mode="spectral", lyapunov=False, peaks=0, watch=(), r0=False)
    job = SweepJob(part.result.model, axes, settings, tracker_of(part.result))
    return job.compute_at(position)["n_unstable"]
