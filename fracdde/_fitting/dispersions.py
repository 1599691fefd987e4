"""The likelihood of counts over their dispersion, which profiles and bands leave free."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Floats, Mask
from .losses import LEAST_K, NegativeBinomial, log_probability

_SPACING = 0.12  # near the fitted k, in about its standard errors


class Dispersions:
    """Each column has a grid of k, which is finest around the fitted one."""

    def __init__(self, loss: NegativeBinomial, fitted: Floats) -> None:
        self._loss, self._fitted = loss, np.maximum(fitted, loss.floor)
        self._columns = [loss.column_of == column for column in range(len(loss.noise))]
        self._grids = [self._grid(*pair) for pair in zip(self._columns, loss.noise, strict=True)]
        self._at_fit = [
            np.array([log_probability(loss.data[own], self._fitted[own], k) for k in grid])
            for own, grid in zip(self._columns, self._grids, strict=True)
        ]
        self._greatest = sum(map(_top, self._at_fit))

    def _grid(self, own: Mask, fitted_k: float) -> Floats:
        """Even in the logarithm of a variance, which stays finite at Poisson's law."""
        size, unit = max(self._loss.data[own].mean(), 1), 1 / np.sqrt(own.sum())
        least, centre, most = np.log1p(size / np.array([self._loss.largest_k, fitted_k, LEAST_K]))
        count = np.ceil(np.arcsinh(most / unit) / _SPACING)
        logs = centre + unit * np.sinh(_SPACING * np.arange(-count, count + 1))
        return size / np.expm1(np.unique(np.clip(logs, least, most)))

    def deviance(self, values: Floats) -> float:
        """Twice the fall of the log-likelihood, with each k at its best for these values."""
        found = 0.0
        for own, grid, at_fit in zip(self._columns, self._grids, self._at_fit, strict=True):
            y, fitted, k = self._loss.data[own], self._fitted[own], grid[:, None]
            mean = np.maximum(values[own], self._loss.floor)
            change = y @ np.log(mean / fitted) - np.sum(
                (k + y) * np.log((k + mean) / (k + fitted)), 1
            )
            found += _top(at_fit + change)
        return 2 * (self._greatest - found)

    def widest(self, deviance: float, leverages: Floats) -> tuple[NegativeBinomial, float]:
        """The loss whose k lets the parameters go furthest within this deviance, and how much of
        it is then left for them. They go as far as the root of that times their variance."""
        loss, weights = self._loss, leverages / (leverages.sum() or 1)
        chosen, falls = loss.noise.copy(), [2 * (_top(each) - each) for each in self._at_fit]
        for column, (own, grid) in enumerate(zip(self._columns, self._grids, strict=True)):
            variances = np.exp(np.log1p(self._fitted[own] / grid[:, None]) @ weights[own])
            best = np.argmax((deviance - falls[column]) * variances)
            chosen[column], deviance = grid[best], deviance - falls[column][best]
        return replace(loss, noise=chosen), deviance


def _top(heights: Floats) -> float:
    """Of a parabola through the highest three."""
    if not 0 < (k := int(heights.argmax())) < len(heights) - 1:
        return float(heights[k])
    before, here, after = heights[k - 1 : k + 2]
    return float(here + (after - before) ** 2 / (8 * (2 * here - before - after) or 1))
