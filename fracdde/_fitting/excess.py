"""How much worse than the best a fit is, once each column's noise has been fitted again.

The *excess* is scaled so that its root follows Student's t. That is exact for a linear model with
one normal noise, and otherwise far closer than a standard error is (Bates and Watts).
"""

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Floats, Mask, RowRecord
from .losses import LEAST_K, Loss, NegativeBinomial, Poisson, log_probability
from .uncertainty import Linearisation

_SPACING = 0.2  # near the fitted k, in about its standard errors
_UNLIKELY = 60  # the deviance of a k that no interval needs


@dataclass(frozen=True)
class Excesses(RowRecord):
    """Nearby, an excess rises as the cost with this `noise` does, over the `variance`."""

    excess: Floats
    noise: Floats  # by row and column
    variance: Floats


class Excess:
    """Of one column, or of noises that are known: the weights then do not matter."""

    has_fixed_weights = True

    def __init__(self, local: Linearisation, freedom: float) -> None:
        self.loss, self.freedom, self._local = local.loss, freedom, local

    def __call__(self, values: Floats) -> Excesses:
        """By row."""
        variance, count = self._local.variance, len(values)
        excess = (self.loss.cost(values) - self.loss.cost(self._local.values)) / variance
        return Excesses(excess, np.tile(self.loss.noise, (count, 1)), np.full(count, variance))

    def loss_with(self, noise: Floats) -> Loss:
        return self.loss if self.has_fixed_weights else replace(self.loss, noise=noise)

    def for_new_data(self, limit: float) -> tuple[Loss, float]:
        """The loss whose noise they have at this limit, and a factor on its variance."""
        return self.loss, self._local.variance

    def _of_deviance(self, deviance: Floats, noise: Floats, count: float) -> Excesses:
        """For one normal noise, the deviance is count log(1 + excess / freedom)."""
        excess = np.fmin(self.freedom * np.expm1(deviance / count), np.inf)
        noise = np.where(np.isfinite(excess[:, None] + noise) & (noise > 0), noise, self.loss.noise)
        return Excesses(excess, noise, count / (self.freedom + excess))


class _OfColumns(Excess):
    """Normal noises. Each adds its degrees of freedom times the logarithm of its variance."""

    has_fixed_weights = False

    def __call__(self, values: Floats) -> Excesses:
        loss, freedoms = self.loss, self.loss.freedoms(self._local.leverages)
        rises = loss.residuals(values) ** 2 - loss.residuals(self._local.values) ** 2
        rises = rises @ (loss.column_of[:, None] == np.arange(len(freedoms)))
        ratios = np.maximum(1 + rises / freedoms, np.finfo(float).eps)
        parts = np.where(loss.is_estimated, freedoms * np.log(ratios), rises)
        return self._of_deviance(parts.sum(axis=1), loss.noise * np.sqrt(ratios), self.freedom)


class _OfCounts(Excess):
    """A negative binomial. Each column has a grid of k, which is finest around the fitted one."""

    has_fixed_weights = False

    def __init__(self, local: Linearisation, freedom: float, largest_k: float) -> None:
        super().__init__(local, freedom)
        self._fitted = np.maximum(local.values, self.loss.floor)
        self._columns = [self.loss.column_of == k for k in range(len(self.loss.noise))]
        self._grids = [
            self._grid(own, np.array([largest_k, k, LEAST_K]))
            for own, k in zip(self._columns, self.loss.noise, strict=True)
        ]

    def _grid(self, own: Mask, ks: Floats) -> tuple[Floats, Floats]:
        """Values of k, with their deviances at the best fit. They are spaced by the logarithm of
        a variance, which stays finite at Poisson's law."""
        y, unit = self.loss.data[own], 1 / np.sqrt(own.sum())
        least, centre, most = np.log1p((size := max(y.mean(), 1)) / ks)
        count = np.ceil(np.arcsinh(most / unit) / _SPACING)
        logs = centre + unit * np.sinh(_SPACING * np.arange(-count, count + 1))
        grid = size / np.expm1(np.unique(np.clip(logs, least, most)))
        deviances = np.array([-2 * log_probability(y, self._fitted[own], k) for k in grid])
        deviances -= _lowest(deviances[None])[1]
        return grid[deviances < _UNLIKELY], deviances[deviances < _UNLIKELY]

    def __call__(self, values: Floats) -> Excesses:
        total, noises = np.zeros(len(values)), []
        for own, (grid, at_fit) in zip(self._columns, self._grids, strict=True):
            y, fitted = self.loss.data[own], self._fitted[own]
            mean = np.maximum(values[:, own], self.loss.floor)
            by_k = np.transpose([np.log((k + mean) / (k + fitted)) @ (k + y) for k in grid])
            at, deviance = _lowest(at_fit + 2 * (by_k - (np.log(mean / fitted) @ y)[:, None]))
            total += deviance
            noises.append(np.exp(np.interp(at, range(len(grid)), np.log(grid))))
        return self._of_deviance(total, np.transpose(noises), len(self._fitted))

    def for_new_data(self, limit: float) -> tuple[Loss, float]:
        """With the k at which the variance, times the deviance that is left, is greatest. For
        normal noise, that choice gives Student's interval."""
        left, chosen = len(self._fitted) * np.log1p(limit / self.freedom), []
        for own, (grid, at_fit) in zip(self._columns, self._grids, strict=True):
            logs = np.log1p(self._fitted[own] / grid[:, None]).sum(axis=1) / len(self._fitted)
            best = np.argmax((left - at_fit) * np.exp(logs))
            left -= at_fit[best]
            chosen.append(grid[best])
        return self.loss_with(np.array(chosen)), left / limit


def _lowest(table: Floats) -> tuple[Floats, Floats]:
    """By row, where and how low a parabola through its three lowest values gets."""
    rows, k = np.arange(len(table)), table.argmin(axis=1)
    before, here, after = (table[rows, np.clip(k + j, 0, table.shape[1] - 1)] for j in (-1, 0, 1))
    is_inside = (k > 0) & (k < table.shape[1] - 1) & (before + after > 2 * here)
    shift = np.where(is_inside, (before - after) / (before + after - 2 * here) / 2, 0)
    return k + shift, here - shift * (before - after) / 4


def excess_over(local: Linearisation, freedom: float) -> Excess:
    if isinstance(loss := local.loss, NegativeBinomial):
        return _OfCounts(local, freedom, loss.largest_k)
    is_plain = isinstance(loss, Poisson) or len(loss.noise) == 1 or not loss.is_estimated.any()
    return (Excess if is_plain else _OfColumns)(local, freedom)
