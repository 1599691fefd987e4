"""The noise of new observations, for a band that includes it."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._common.arrays import Floats, Indices
from .._common.errors import quote
from .likelihood import Likelihood
from .observations import Points
from .uncertainty import is_beyond_chance

_NOISIER = 1.5  # a ratio of variances, at which a 95% band holds under 90%


class NewData:
    """Arrays are by the forecast's value. States and definitions have no noise."""

    def __init__(
        self, likelihood: Likelihood, limit: float, points: Points, noisy: Sequence[str], group: int
    ) -> None:
        self._local, observed = likelihood.optimum.best.local, likelihood.optimum.problem.observed
        self._loss, self._variance = likelihood.excess.for_new_data(limit)
        fitted, t = list(observed.sources), points.times[0, points.time_of]
        column_of = np.array([fitted.index(n) if n in noisy else -1 for n in points.sources])
        column_of = column_of[points.column_of]
        self._rows = np.flatnonzero(column_of >= 0)
        self._columns = column_of[self._rows]
        self.sizes, self.doubts = np.zeros(len(t)), list[str]()
        for name in noisy:
            like = np.flatnonzero(observed.column_of == fitted.index(name))
            like = (
                like[observed.group_of[like] == group] if group in observed.group_of[like] else like
            )
            like, own = like[observed.t[like].argsort()], column_of == fitted.index(name)
            scales = self._loss.scales[like]
            self.sizes[own] = np.interp(t[own], observed.t[like], scales) * np.sqrt(self._variance)
            if np.ptp(scales) > 1e-9 * scales[0] and np.any(t[own] > observed.t[like[-1]]):
                self.doubts.append(
                    f"The errors of {quote(name)} vary, and those of later observations are only "
                    "guessed to be the last one's."
                )
            self.doubts += self._noisier(name, like)

    def _noisier(self, name: str, like: Indices) -> Iterator[str]:
        """The noise is the whole column's, which need not suit this group or its large values."""
        local = self._local
        squares = local.loss.residuals(local.values) ** 2 / local.variance
        largest = like[abs(local.values[like]).argsort()[-len(like) // 3 :]]
        for points, which in ((like, "In this group"), (largest, "At its largest values")):
            total, freedom = float(squares[points].sum()), np.sum(1 - local.leverages[points])
            if freedom >= 1 and total > _NOISIER * freedom and is_beyond_chance(total, freedom):
                yield (
                    f"{which}, {quote(name)} has {np.sqrt(total / freedom):.2g} times the noise "
                    "that the band allows for; give errors, or another loss."
                )
                return

    def levelled(self, values: Floats) -> Floats:
        if not self._rows.size:
            return values
        values = values.copy()
        values[..., self._rows] = self._loss.transformed(values[..., self._rows], self._columns)
        return values

    def added(self, values: Floats, deviates: Floats) -> Floats:
        """The quantiles that lie so many normal deviations from these means."""
        found, rows = values.copy(), self._rows
        if rows.size:
            shifts = deviates[..., rows] * self.sizes[rows]
            found[..., rows] = self._loss.quantiles(
                values[..., rows], shifts, self._columns, self._variance
            )
        return found
