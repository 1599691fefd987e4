"""What the judge is given: one run, what the equations say about it, and the runs before it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Integers, Mask, RowRecord
from .._solvers.lyapunov.growth import Estimate
from .motion import Motion
from .reading import Reading


@dataclass(frozen=True)
class Checks(RowRecord):
    """What the equations say about a run."""

    goal: Floats  # the equilibrium for which a dying motion is heading, or NaN
    attracts: Mask
    is_home: Mask  # as far as the watched quantities show, if there are any
    can_regrow: Mask  # some state that has all but vanished
    went_negative: Mask  # where the equations can
    crossed: Mask  # a zero or a pole, where they cannot
    on_pole: Mask  # at which the solution ends
    is_rough: Mask
    overloaded: Mask  # the explicit step is unstable at one of the extremes


class Observation(NamedTuple):
    """All that one run has shown."""

    states: Reading
    method: Integers
    checks: Checks
    watched: Motion | None = None
    exponent: Estimate | None = None
    is_forced: bool = False
    is_nonnegative: bool = False


@dataclass(frozen=True)
class Evidence(RowRecord):
    """What the cell's earlier runs have shown, and what is asked of this one."""

    blew_up: Mask  # with a sound step
    undefined_at: Floats
    cycle: Floats  # with a longer step: its minima, maxima and period; or NaN
    arrival: Floats  # the steps in which this run came to its swing, as an earlier look saw them
    least_length: Floats
    is_gentle: Mask  # its kick is a smaller one
    amplified: Floats  # its excursion, if that is in proportion to the kick
    is_users: Mask  # it has the user's own step and method, and is taken at its word

    @classmethod
    def none(cls, count: int, n_states: int, is_users: bool = False) -> "Evidence":
        undefined_at, arrival, amplified = np.full((3, count), np.nan)
        blew_up, is_gentle, users = np.full((count, 3), [False, False, is_users]).T.copy()
        cycle, length = np.full((count, 2 * n_states + 1), np.nan), np.zeros(count)
        return cls(blew_up, undefined_at, cycle, arrival, length, is_gentle, amplified, users)
