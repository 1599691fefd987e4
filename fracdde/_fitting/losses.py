"""The losses, each as residuals whose squares add up to it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import betaln, gammaln, ndtr, xlogy

from .._common.arrays import Floats, Indices, Mask
from .._common.validators import one_of
from .observations import Observations

LOSSES = ("squares", "log", "poisson", "negative-binomial")
_FLOOR = 1e-30  # of the largest value: stands in for a model value that has no logarithm
_LEAST_NOISE = 1e-7  # of a column's size; the solver's own error is not far below
_LEAST_FREEDOM = 3  # points beyond those that the fit uses up, to estimate a column's noise
_SAME_WEIGHTS = 1e-3
_FIRST_K, LEAST_K = 10.0, 1e-3
_LIKE_POISSON = 1e4  # a k of this many times the largest count


@dataclass(frozen=True)
class Loss:
    """Noise that is normal, in the values or their logarithms.

    Arrays are by point, except for `sizes`, `noise` and `is_known`, which are by column.
    `noise` may have a row for each row of the values.
    """

    kind: str
    data: Floats
    column_of: Indices
    sizes: Floats  # on the scale of `transformed`
    noise: Floats  # likewise; 1 if it is known, and if none is, only the ratios matter
    errors: Floats | float = 1.0  # the known ones, likewise; and 1 for the other points
    is_known: Mask | bool = False

    @classmethod
    def of(cls, kind: object, observed: Observations) -> "Loss":
        name, data, column_of = one_of(kind, LOSSES, "loss"), observed.values, observed.column_of
        ones, is_given = np.ones(len(observed.sources)), ~np.isnan(observed.errors)
        if name in LOSSES[2:]:
            if is_given.any():
                raise ValueError(f"loss={name!r} has its own errors; remove errors, or the loss.")
            if data.min() < 0:
                raise ValueError(
                    f"{observed.describe(int(data.argmin()))}, but loss={name!r} takes counts, "
                    "which are not negative; make it a gap, or use loss='squares'."
                )
            if name == "poisson":
                return Poisson(name, data, column_of, ones, ones, is_known=True)
            return NegativeBinomial(name, data, column_of, ones, _FIRST_K * ones)
        if name == "log" and data.min() <= 0:
            raise ValueError(
                f"{observed.describe(int(data.argmin()))}, but loss='log' needs positive values, "
                "without a zero; make it a gap, or use loss='poisson' or 'squares'."
            )
        sizes = np.sqrt(np.bincount(column_of, data**2) / np.bincount(column_of))
        sizes = np.where((sizes > 0) & (name == "squares"), sizes, 1.0)
        if not is_given.any():
            return cls(name, data, column_of, sizes, sizes)
        errors = np.where(is_given, observed.errors / (data if name == "log" else 1), 1)
        is_known = np.bincount(column_of, is_given) > 0
        return cls(name, data, column_of, sizes, np.where(is_known, 1, sizes), errors, is_known)

    @property
    def floor(self) -> float:
        return _FLOOR * float(abs(self.data).max() or 1)

    @property
    def is_estimated(self) -> Mask:
        """By column: whether its noise comes from the data."""
        return ~np.broadcast_to(self.is_known, self.noise.shape)

    @property
    def is_absolute(self) -> bool:
        """Whether a rise of 1 in the cost is a fall of 1/2 in the log-likelihood, as it stands."""
        return bool(np.any(self.is_known))

    @property
    def scales(self) -> Floats:
        """The noise at each point, on the scale of `transformed`."""
        return self.noise[..., self.column_of] * self.errors

    @property
    def span(self) -> float:
        """The length of the residuals, to first order, of values that are 100% off."""
        return float(np.linalg.norm((self.data if self.kind == "squares" else 1) / self.scales))

    def transformed(self, values: Floats, column_of: Indices) -> Floats:
        """On a scale on which the noise does not depend on the value."""
        return values if self.kind == "squares" else np.log(np.maximum(values, self.floor))

    def levelled(self, values: Floats) -> Floats:
        """On a scale on which the noise is 1 at every point."""
        return self.transformed(values, self.column_of) / _beside(self.scales, values)

    def residuals(self, values: Floats) -> Floats:
        change = self.transformed(values, self.column_of) - self.transformed(
            self.data, self.column_of
        )
        return change / _beside(self.scales, values)

    def take(self, rows: Indices) -> Self:
        return self if self.noise.ndim == 1 else replace(self, noise=self.noise[rows])

    def quantiles(
        self, means: Floats, shifts: Floats, column_of: Indices, variance: float
    ) -> Floats:
        """Those that lie about so far from the means, on the scale of `transformed`. `variance`
        is the factor by which the noise's has been raised for that."""
        return means * np.exp(shifts) if self.kind == "log" else means + shifts

    def cost(self, values: Floats) -> Floats:
        """The sum of the squared residuals; infinite for a run that has failed."""
        return np.fmin(np.sum(self.residuals(values) ** 2, axis=-1), np.inf)

    def relative_change(self, one: Floats, other: Floats) -> Floats:
        """The root mean square, as a share of the data's size."""
        change = self.transformed(one, self.column_of) - self.transformed(other, self.column_of)
        return np.sqrt(np.mean((change / self.sizes[self.column_of]) ** 2, axis=-1))

    def with_noise_of(self, values: Floats, leverages: Floats) -> Self:
        """Each column's noise, from its own residuals if it has enough of them."""
        if not (is_open := self.is_estimated).any():
            return self
        relative = self.residuals(values) * (self.noise / self.sizes)[self.column_of]
        squares, freedom = (np.bincount(self.column_of, w) for w in (relative**2, 1 - leverages))
        pooled = squares[is_open].sum() / freedom[is_open].sum()
        own = np.where(freedom >= _LEAST_FREEDOM, squares / np.maximum(freedom, 1), pooled)
        noise = self.sizes * np.fmax(np.sqrt(own), _LEAST_NOISE)
        return replace(self, noise=np.where(is_open, noise, 1))

    def freedoms(self, leverages: Floats) -> Floats:
        """By column, the degrees of freedom of its noise."""
        own, is_open = np.bincount(self.column_of, 1 - leverages), self.is_estimated
        return np.where(is_open, np.where(own >= _LEAST_FREEDOM, own, own[is_open].sum()), np.inf)

    def has_weights_of(self, other: Self) -> bool:
        return bool(np.ptp(np.log(self.noise / other.noise)) < _SAME_WEIGHTS)

    def total(self, values: Floats) -> float:
        """If no noise is known, the columns' weights have a geometric mean of 1 over the points."""
        squares = np.sum(self.residuals(values) ** 2)
        return float(squares * (self.is_absolute or np.exp(2 * np.log(self.scales).mean())))

    def log_likelihood(self, values: Floats) -> float:
        """With the common factor of the estimated noises at its best."""
        squares, is_open = self.residuals(values) ** 2, self.is_estimated[self.column_of]
        found = -np.sum(np.log(2 * np.pi * self.scales**2) + squares * ~is_open) / 2
        if is_open.any():
            floors = np.log(_LEAST_NOISE * self.sizes / self.noise)[self.column_of[is_open]]
            factor = max(squares[is_open].mean(), np.exp(2 * floors.mean()))
            found -= is_open.sum() / 2 * (np.log(factor) + 1)
        return float(found - (np.log(self.data).sum() if self.kind == "log" else 0))


def _beside(by_point: Floats, values: Floats) -> Floats:
    """If it has rows, with an axis for each further one of the values."""
    return np.expand_dims(by_point, [*range(1, values.ndim - 1)] * (by_point.ndim > 1))


def _log_ratio(excess: Floats, ratio: Floats) -> Floats:
    """Of 1 + excess, which is given in both forms to keep its digits."""
    return np.where(abs(excess) < 0.5, np.log1p(np.maximum(excess, -0.5)), np.log(ratio))


class Poisson(Loss):
    """Counts, whose residuals are the signed roots of the deviance."""

    @property
    def is_absolute(self) -> bool:
        return True

    @property
    def scales(self) -> Floats:
        return np.ones_like(self.data)

    @property
    def span(self) -> float:
        return float(np.sqrt(self.data.sum()))

    def transformed(self, values: Floats, column_of: Indices) -> Floats:
        return 2 * np.sqrt(np.maximum(values, self.floor))

    def residuals(self, values: Floats) -> Floats:
        mean = np.maximum(values, self.floor)
        return np.sign(mean - self.data) * np.sqrt(2 * np.maximum(self._half_deviance(mean), 0))

    def _half_deviance(self, mean: Floats) -> Floats:
        count = np.where(self.data > 0, self.data, 1)
        excess = mean / count - 1
        return np.where(self.data > 0, count * (excess - _log_ratio(excess, mean / count)), mean)

    def relative_change(self, one: Floats, other: Floats) -> Floats:
        change = 2 * (np.sqrt(np.maximum(one, 0)) - np.sqrt(np.maximum(other, 0)))
        return np.sqrt(np.mean(change**2, axis=-1) / max(self.data.mean(), self.floor))

    def quantiles(
        self, means: Floats, shifts: Floats, column_of: Indices, variance: float
    ) -> Floats:
        from scipy.stats import nbinom, poisson

        means = np.maximum(means, self.floor)
        law = nbinom(means / (variance - 1), 1 / variance) if variance > 1 else poisson(means)
        return law.ppf(ndtr(shifts / np.sqrt(variance)))

    def dispersion(self, values: Floats, n_fitted: int) -> float:
        """Pearson's: the variance of counts, over what Poisson's law gives them."""
        mean = np.maximum(values, self.floor)
        # One count where next to none is expected would outweigh all others.
        return float(np.sum((mean - self.data) ** 2 / np.maximum(mean, 1)) / (len(mean) - n_fitted))

    def log_likelihood(self, values: Floats) -> float:
        mean = np.maximum(values, self.floor)
        return float(np.sum(xlogy(self.data, mean) - mean - gammaln(self.data + 1)))


class NegativeBinomial(Poisson):
    """Counts whose variance is mean + mean^2 / k. `noise` holds each column's k."""

    @property
    def largest_k(self) -> float:
        return _LIKE_POISSON * max(float(self.data.max()), 1)

    @property
    def span(self) -> float:
        return float(np.sqrt(np.sum(self.data / (1 + self.data / self.noise[self.column_of]))))

    def transformed(self, values: Floats, column_of: Indices) -> Floats:
        k = self.noise[column_of]
        return 2 * np.sqrt(k) * np.arcsinh(np.sqrt(np.maximum(values, self.floor) / k))

    def _half_deviance(self, mean: Floats) -> Floats:
        y, k = self.data, _beside(self.noise[..., self.column_of], mean)
        rise, ratio = (mean - y) / (y + k), (mean + k) / (y + k)
        of_count = _log_ratio(-k * rise / mean, np.where(y > 0, y, mean) / mean * ratio)
        return np.where(y > 0, y * of_count, 0) + k * _log_ratio(rise, ratio)

    def with_noise_of(self, values: Floats, leverages: Floats) -> Self:
        from scipy.optimize import minimize_scalar

        mean, found = np.maximum(values, self.floor), []
        for own in (self.column_of == column for column in range(len(self.noise))):

            def misfit(log_k: float, own: Mask = own) -> float:
                return -log_probability(self.data[own], mean[own], np.exp(log_k))

            ends = np.log([LEAST_K, self.largest_k])
            best = minimize_scalar(misfit, bounds=ends, options={"xatol": 1e-6})
            found.append(np.exp(best.x) if best.fun < misfit(ends[1]) - 1e-6 else self.largest_k)
        return replace(self, noise=np.array(found))

    def quantiles(
        self, means: Floats, shifts: Floats, column_of: Indices, variance: float
    ) -> Floats:
        from scipy.stats import nbinom

        k = self.noise[column_of]
        return nbinom.ppf(ndtr(shifts), k, k / (k + np.maximum(means, self.floor)))

    def has_weights_of(self, other: Self) -> bool:
        one, two = (np.log1p(self.data / each.noise[self.column_of]) for each in (self, other))
        return bool(abs(one - two).max() < _SAME_WEIGHTS)

    def log_likelihood(self, values: Floats) -> float:
        return log_probability(
            self.data, np.maximum(values, self.floor), self.noise[self.column_of]
        )


def log_probability(y: Floats, mean: Floats, k: Floats | float) -> float:
    ways = -betaln(k, y + 1) - np.log(k + y)
    return float(np.sum(ways - k * np.log1p(mean / k) + xlogy(y, mean / (mean + k))))
