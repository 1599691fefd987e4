"""A cell's time scales. They choose the step and the length of its run, never its verdict.

For an unstable root s, s^order is an eigenvalue of A0 + sum of Ak z_k with every |z_k| <= 1. So
the eigenvalues at sampled phases z_k that lie in or near the sector |arg| < order pi / 2 show
which frequencies can matter.
"""

from typing import Any, NamedTuple

import numpy as np

from .._analysis.steady import irregular_sequence
from .._modeling.system import Cells
from .._modeling.tape import Floats

_SECTOR_MARGIN = 0.35  # radians; covers what lies between the sampled phases


class TimeScales(NamedTuple):
    stiffness: Floats  # the largest eigenvalue's size
    fast: Floats  # the highest frequency that can matter, or 0
    slow: Floats  # the lowest that matters without the delays, or inf
    delay: Floats  # the longest

    def take(self, rows: Any) -> "TimeScales":
        return TimeScales(*(array[rows] for array in self))

    def shortest_run(self) -> Floats:
        """A shorter run could end before an instability shows."""
        return np.maximum(8 * self.delay, 10 / self.slow)


def _phases(n_delays: int) -> Floats:
    """The first row is all zeros."""
    if n_delays <= 1:
        return np.linspace(0, np.pi, 1 + 6 * n_delays)[:, None][:, :n_delays]
    together = np.linspace(0, np.pi, 7)[:, None] * np.ones(n_delays)
    alone = np.kron(np.eye(n_delays)[:4], np.linspace(0.25, 1, 4)[:, None] * np.pi)
    return np.concatenate([together, alone, np.pi * (2 * irregular_sequence(8, n_delays) - 1)])


@np.errstate(over="ignore")
def time_scales(matrices: Floats, system_of: Any, cells: Cells) -> TimeScales:
    """Cell c has the linearisation matrices[system_of[c]]."""
    phases = _phases(matrices.shape[1] - 1)
    sampled = matrices[:, None, 0].astype(complex).repeat(len(phases), axis=1)
    for k, phase in enumerate(phases.T, 1):
        sampled += np.exp(-1j * phase)[:, None, None] * matrices[:, None, k]
    rates = np.linalg.eigvals(sampled)
    sizes, angles = abs(rates)[system_of], abs(np.angle(rates))[system_of]
    stiffness = sizes.max(axis=(1, 2))
    lowest, highest = (f(cells.orders, axis=1)[:, None, None] for f in (np.min, np.max))
    delay = cells.delays.max(axis=1, initial=0)
    near = angles < highest * np.pi / 2 + _SECTOR_MARGIN
    near &= sizes > 1e-7 * stiffness[:, None, None]  # not the zero of a conserved total
    faster = sizes ** (1 / np.where(sizes > 1, lowest, highest))
    # A short delay cannot turn the phase far at that frequency.
    reachable = 4 * delay[:, None, None] * np.minimum(faster, 1e100) >= abs(phases).max(axis=1, initial=0)[:, None]
    fast = np.where(near & reachable, faster, 0).max(axis=(1, 2))
    slow = np.where(near[:, 0], sizes[:, 0] ** (1 / highest[:, 0]), np.inf).min(axis=1)
    return TimeScales(stiffness, np.minimum(fast, 1e100), np.maximum(slow, 1e-100), delay)
