"""A cell's time scales. They choose the step and the length of its run, never its verdict.

For an unstable root s, s^order is an eigenvalue of A0 + sum of Ak z_k with every |z_k| <= 1. So
the eigenvalues at sampled phases z_k that lie in or near the sector |arg| < order pi / 2 show
which frequencies can matter.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import (
    Complexes,
    Floats,
    Indices,
    RowRecord,
    distinct_rows,
    irregular_sequence,
    raised,
)
from .._modeling.system import Cells

RADIANS_PER_STEP = 0.1  # moves a threshold by about 0.1%
_SECTOR_MARGIN = 0.35  # radians; covers what lies between the sampled phases
DELAYS_PER_RUN, _RADIANS_OF_SLOWEST = 8, 10  # a shorter run could end before an instability shows
_PERIODS_PER_RUN = 16  # of a forcing, so that each eighth of a run holds two
_ZERO_RATE = 1e-7  # of the largest: a conserved total's zero, up to rounding
_PHASE_MARGIN = 4  # on the phase that a delay can reach, since frequencies are estimates
EXTREME = 1e100  # times and frequencies stay within this and its inverse, so products are finite
_EXTREME_UNIT = 1e50
_LEAST_SHARE = 1e-30  # a defective matrix can give a mode no share in any state


@dataclass(frozen=True)
class TimeScales(RowRecord):
    stiffness: Floats  # the highest frequency of any mode, damped or not
    fast: Floats  # the highest frequency that can matter, or 0
    slow: Floats  # the lowest that matters without the delays, or inf
    delay: Floats  # the longest
    gentlest: Floats  # the lowest frequency of any mode without the delays, or inf

    def with_forcing(self, frequency: Floats, period: Floats) -> "TimeScales":
        """A period of 0 stands for none."""
        with np.errstate(divide="ignore"):
            slow = _RADIANS_OF_SLOWEST / (_PERIODS_PER_RUN * period)
        return replace(
            self, fast=np.maximum(self.fast, frequency), slow=np.minimum(self.slow, slow)
        )

    def shortest_run(self) -> Floats:
        return np.maximum(DELAYS_PER_RUN * self.delay, _RADIANS_OF_SLOWEST / self.slow)

    def slowest(self) -> Floats:
        """The lowest frequency that an unstable mode could have."""
        return np.minimum(_RADIANS_OF_SLOWEST / self.shortest_run(), self.stiffness)


def _phases(n_delays: int) -> Floats:
    """The first row is all zeros."""
    if n_delays <= 1:
        return np.linspace(0, np.pi, 1 + 6 * n_delays)[:, None][:, :n_delays]
    together = np.linspace(0, np.pi, 7)[:, None] * np.ones(n_delays)
    alone = np.kron(np.eye(n_delays)[:4], np.linspace(0.25, 1, 4)[:, None] * np.pi)
    return np.concatenate([together, alone, np.pi * (2 * irregular_sequence(8, n_delays) - 1)])


def _sampled(matrices: Floats, phases: Floats) -> Complexes:
    sampled = matrices[:, None, 0].astype(complex).repeat(len(phases), axis=1)
    for k, phase in enumerate(phases.T, 1):
        sampled += np.exp(-1j * phase)[:, None, None] * matrices[:, None, k]
    return sampled


def _mixed_modes(matrices: Floats, orders: Floats, phases: Floats) -> tuple[Complexes, Floats]:
    """Eigenvalues and their frequencies where the orders differ.

    The eigenvalues then depend on the unit of time, so it is first chosen to make the largest
    about 1. Each takes the order of the states that participate in it.
    """
    total, unit = abs(matrices).sum(axis=1), np.ones((len(orders), 1))
    for _ in range(8):
        radius = abs(np.linalg.eigvals(total / raised(unit, orders)[:, :, None])).max(axis=1)
        factor = raised(np.where(radius > 0, radius, 1), 1 / orders.max(axis=1))
        unit = np.clip(unit * factor[:, None], 1 / _EXTREME_UNIT, _EXTREME_UNIT)
    rates, right = np.linalg.eig(
        _sampled(matrices / raised(unit, orders)[:, None, :, None], phases)
    )
    shares = abs(right * np.linalg.pinv(right).swapaxes(2, 3)) + _LEAST_SHARE
    order = (shares * orders[:, None, :, None]).sum(axis=2) / shares.sum(axis=2)
    return rates, unit[:, :, None] * raised(abs(rates), 1 / order)


@np.errstate(over="ignore")
def time_scales(matrices: Floats, system_of: Indices, cells: Cells) -> TimeScales:
    """Cell c has the linearisation matrices[system_of[c]]."""
    phases, delay = _phases(matrices.shape[1] - 1), cells.delays.max(axis=1, initial=0)
    first, kind_of = distinct_rows(np.column_stack([system_of, cells.orders]))
    system_of, orders = system_of[first], cells.orders[first]
    highest, mixed = orders.max(axis=1)[:, None, None], (orders != orders[:, :1]).any(axis=1)
    rates = np.linalg.eigvals(_sampled(matrices, phases))[system_of]
    frequencies = raised(abs(rates), 1 / highest)
    if mixed.any():
        found = _mixed_modes(matrices[system_of[mixed]], orders[mixed], phases)
        rates[mixed], frequencies[mixed] = found
    frequencies, sizes = np.clip(frequencies, 1 / EXTREME, EXTREME), abs(rates)
    is_nonzero = sizes > _ZERO_RATE * sizes.max(axis=(1, 2), keepdims=True)
    near = (abs(np.angle(rates)) < highest * np.pi / 2 + _SECTOR_MARGIN) & is_nonzero
    # A short delay cannot turn the phase far at that frequency.
    fast = np.where(near, frequencies, 0).max(axis=2).T.take(kind_of, axis=1)
    fast *= _PHASE_MARGIN * delay * fast >= abs(phases).max(axis=1, initial=0)[:, None]
    return TimeScales(
        frequencies.max(axis=(1, 2))[kind_of],
        fast.max(axis=0),
        np.where(near[:, 0], frequencies[:, 0], np.inf).min(axis=1)[kind_of],
        delay,
        np.where(is_nonzero[:, 0], frequencies[:, 0], np.inf).min(axis=1)[kind_of],
    )
