"""The three losses, each as residuals whose squares add up to it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammaln, xlogy

from .._common.arrays import Floats, Indices
from .._common.validators import one_of
from .observations import Observations

LOSSES = ("squares", "log", "poisson")
_FLOOR = 1e-30  # of the largest value: stands in for a model value that has no logarithm
_LEAST_NOISE = 1e-7  # of a column's size; the solver's own error is not far below
_LEAST_FREEDOM = 3  # points beyond those that the fit uses up, to estimate a column's noise


@dataclass(frozen=True)
class Loss:
    """Arrays are by point, except for `sizes` and `noise`, which are by column."""

    kind: str
    data: Floats
    column_of: Indices
    sizes: Floats  # on the scale of `levelled`
    noise: Floats  # likewise; only the ratios matter to the optimum

    @classmethod
    def of(cls, kind: object, observed: Observations) -> "Loss":
        name, data, column_of = one_of(kind, LOSSES, "loss"), observed.values, observed.column_of
        if name == "poisson" and data.min() < 0:
            raise ValueError(
                f"{observed.describe(int(data.argmin()))}, but loss='poisson' takes counts, which "
                "are not negative; make it a gap, or use loss='squares'."
            )
        if name == "log" and data.min() <= 0:
            raise ValueError(
                f"{observed.describe(int(data.argmin()))}, but loss='log' needs positive values, "
                "without a zero; make it a gap, or use loss='poisson' or 'squares'."
            )
        sizes = np.sqrt(np.bincount(column_of, data**2) / np.bincount(column_of))
        sizes = np.where((sizes > 0) & (name == "squares"), sizes, 1.0)
        return cls(name, data, column_of, sizes, sizes)

    @property
    def floor(self) -> float:
        return _FLOOR * float(abs(self.data).max() or 1)

    @property
    def n_noises(self) -> int:
        """How many are estimated from the data."""
        return 0 if self.kind == "poisson" else len(self.noise)

    def levelled(self, values: Floats) -> Floats:
        """On a scale on which the noise is the same at every point."""
        if self.kind != "squares":
            positive = np.maximum(values, self.floor)
            values = np.log(positive) if self.kind == "log" else 2 * np.sqrt(positive)
        return values / self.noise[self.column_of]

    def residuals(self, values: Floats) -> Floats:
        if self.kind != "poisson":
            return self.levelled(values) - self.levelled(self.data)
        mean, count = np.maximum(values, self.floor), np.where(self.data > 0, self.data, 1)
        excess = mean / count - 1
        logarithm = np.where(abs(excess) < 0.5, np.log1p(excess), np.log(mean / count))
        half_deviance = np.where(self.data > 0, count * (excess - logarithm), mean)
        return np.sign(mean - self.data) * np.sqrt(2 * half_deviance)

    def cost(self, values: Floats) -> Floats:
        """The sum of the squared residuals; infinite for a run that has failed."""
        return np.fmin(np.sum(self.residuals(values) ** 2, axis=-1), np.inf)

    def relative_change(self, one: Floats, other: Floats) -> Floats:
        """The root mean square, as a share of the data's size."""
        plain = replace(self, noise=self.sizes)
        change = np.mean((plain.levelled(one) - plain.levelled(other)) ** 2, axis=-1)
        return np.sqrt(
            change / (max(self.data.mean(), self.floor) if self.kind == "poisson" else 1)
        )

    def with_noise_of(self, values: Floats, leverages: Floats) -> Self:
        """Each column's noise, from its own residuals if it has enough of them."""
        if self.kind == "poisson":
            return self
        relative = self.residuals(values) * (self.noise / self.sizes)[self.column_of]
        squares, freedom = (np.bincount(self.column_of, w) for w in (relative**2, 1 - leverages))
        pooled = squares.sum() / freedom.sum()
        own = np.where(freedom >= _LEAST_FREEDOM, squares / np.maximum(freedom, 1), pooled)
        return replace(self, noise=self.sizes * np.maximum(np.sqrt(own), _LEAST_NOISE))

    def dispersion(self, values: Floats, n_fitted: int) -> float:
        """Pearson's: the variance of counts, over what Poisson's law gives them."""
        mean = np.maximum(values, self.floor)
        # One count where next to none is expected would outweigh all others.
        return float(np.sum((mean - self.data) ** 2 / np.maximum(mean, 1)) / (len(mean) - n_fitted))

    def total(self, values: Floats) -> float:
        """With the columns' weights scaled to a geometric mean of 1 over the points."""
        squares = np.sum(self.residuals(values) ** 2)
        return float(squares * np.exp(2 * np.log(self.noise)[self.column_of].mean()))

    def log_likelihood(self, values: Floats) -> float:
        if self.kind == "poisson":
            mean = np.maximum(values, self.floor)
            return float(np.sum(xlogy(self.data, mean) - mean - gammaln(self.data + 1)))
        count = len(values)
        least = count * _LEAST_NOISE**2 * np.exp(2 * np.log(self.sizes)[self.column_of].mean())
        variance = max(self.total(values), least) / count
        of_the_logarithm = np.log(self.data).sum() if self.kind == "log" else 0
        return float(-count / 2 * (np.log(2 * np.pi * variance) + 1) - of_the_logarithm)
