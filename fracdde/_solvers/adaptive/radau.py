"""The Radau IIA coefficients, and the piecewise polynomial that the steps leave."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import roots_jacobi

from ..._common.arrays import Complexes, Floats


class Tableau(NamedTuple):
    """The fields of `Tableau` in kernels/adaptive/adaptive_run.pxd."""

    nodes: Floats
    eigenvalues: Complexes
    to_eigen: Complexes
    from_eigen: Complexes
    ones: Complexes
    to_series: Floats
    to_start: Floats


@cache
def tableau(stages: int) -> Tableau:
    points = np.append(roots_jacobi(stages - 1, 1, 0)[0], 1)  # on [-1, 1]
    to_series = np.linalg.inv(chebyshev.chebvander(np.append(-1, points), stages))[:, 1:]
    # The inverse Runge-Kutta matrix takes increments to the polynomial's slopes at the nodes.
    at_nodes = chebyshev.chebvander(points, stages - 1)
    values, vectors = np.linalg.eig(2 * at_nodes @ chebyshev.chebder(to_series))
    kept = np.argsort(values.imag)[stages // 2 :]
    to_eigen = np.linalg.inv(vectors)[kept]
    return Tableau(
        (points + 1) / 2,
        values[kept],
        to_eigen,
        vectors[:, kept] * np.where(values[kept].imag > 0, 2, 1),
        to_eigen.sum(axis=1),
        to_series,
        np.linalg.solve(at_nodes.T, (-1.0) ** np.arange(stages)),
    )


@dataclass(frozen=True)
class StepPolynomials:
    """Each step's start, width and Chebyshev coefficients (steps, states, degree + 1)."""

    starts: Floats
    widths: Floats
    series: Floats

    def part(self, first: int, stop: int) -> "StepPolynomials":
        return StepPolynomials(
            self.starts[first:stop], self.widths[first:stop], self.series[first:stop]
        )

    def in_buffers(self, capacity: int) -> "StepPolynomials":
        def moved(array: Floats) -> Floats:
            buffer = np.empty((capacity, *array.shape[1:]))
            buffer[: len(array)] = array
            return buffer

        return StepPolynomials(moved(self.starts), moved(self.widths), moved(self.series))

    def ends(self) -> Floats:
        return self.series.sum(axis=2).T

    def may_be_negative(self) -> bool:
        return bool(np.any(self.series[:, :, 0] < abs(self.series[:, :, 1:]).sum(axis=2)))

    def __call__(self, times: Floats) -> Floats:
        values = np.empty((self.series.shape[1], len(times)))
        piece = 2**16 // len(values)
        for first in range(0, len(times), piece):
            at = times[first : first + piece]
            step = self.starts[1:].searchsorted(at)
            x = np.minimum(2 * (at - self.starts[step]) / self.widths[step] - 1, 1)
            basis = np.cos(np.arccos(x)[:, None] * np.arange(self.series.shape[2]))
            values[:, first : first + piece] = (self.series[step] @ basis[:, :, None])[:, :, 0].T
        return values
