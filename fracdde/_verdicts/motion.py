"""A run's motion in a few measures, which kernels/fixed/motion.pyx takes. They decide nothing."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Floats, Integers, Mask, RowRecord
from .._kernels.motion import measures
from .._solvers.statistics import RunStatistics

FAR = 30  # small disturbances: a run that goes further has left


@dataclass(frozen=True)
class Criteria(RowRecord):
    """What each cell's run is measured against."""

    home: Floats  # the equilibrium; for a forced model, the initial values
    small: Floats  # by state: the size of a small disturbance
    too_large: Floats  # by state
    live: Mask  # the states that have a say
    order: Floats  # their lowest
    shortest_run: Floats  # in a shorter one, an instability could not yet show
    slowest: Floats  # the lowest frequency that an unstable mode could have
    gentlest: Floats  # that of the slowest decay
    delay: Floats  # the longest
    n_unstable: Integers  # or -1. It can ask for another run, or spare one that would agree.


@dataclass(frozen=True)
class Motion:
    """By cell, of the live states. A run has eight windows, and "late" means its last quarter.

    The *swing* is a state's maximum less its minimum. The *bending* is the root mean square of its
    second differences, which sees an oscillation but hardly a drift. What stands still has no
    trend, and its NaN passes no test.
    """

    # Logarithms of the bending's ratios, over the last four windows, and of the swing's by quarter.
    first_trend: Floats
    second_trend: Floats
    last_trend: Floats
    widening: Floats
    outgrowth: Floats  # likewise of the widest swing, from the first half to the second
    largest_change: Floats  # of the bending after the first window, as a share
    late_peaks: Floats  # in the second half, of the state with the most
    all_peaks: Floats
    keeps_peaking: Floats  # 1 if some state does in each of the last three quarters
    windows_to_arrive: Floats  # before the swing stays near its last
    relative_gap: Floats  # between a step and its prediction: the mean of the second half
    # From the last two windows in which a state still oscillates.
    growth_rate: Floats
    last_period: Floats
    # In small disturbances, of the state with the most.
    excursion: Floats  # from home
    off_centre: Floats  # the middle of the late swing, from home
    first_swing: Floats
    late_swing: Floats
    own_wave: Floats  # the height that its peaks and bending account for
    slowest_wave: Floats  # a bound on any that could grow; over the disturbance that there was
    # The final motion, as kernels/fixed/approach.pxd estimates it. Errors are shares.
    period: Floats
    period_error: Floats
    error: Floats  # of `final_low` and `final_high`, over the state's largest value
    error_as_run: Floats  # of `low` and `high`
    swing_error: Floats  # over the swing, for the peaking state with the least
    # Of each state by itself, if asked for: how its bending falls from quarter to quarter.
    least_fall: Floats
    least_peaking_fall: Floats
    least_pace: Floats  # the last fall over the one before
    spreads: Floats  # 1 if some swing widens, or some drift has no limit
    remnant: Floats  # the late swing over the whole range, or over a level that is not falling
    # By state.
    low: Floats  # late
    high: Floats
    final_low: Floats
    final_high: Floats
    earlier_centre: Floats  # of the third quarter
    lowest_after_start: Floats


def measured(
    runs: RunStatistics, against: Criteria, with_falls: bool, noise: Floats | None = None
) -> Motion:
    """A swing within the `noise`, by cell and state, is no motion."""
    steps = runs.dt, runs.n_steps, runs.stride, runs.precision
    scales = against.order, against.gentlest, against.slowest, np.full(len(runs.dt), FAR)
    by_state = runs.lowest, runs.highest, against.live.view(np.uint8), against.home, against.small
    floor = np.broadcast_to(0.0, runs.lowest.shape) if noise is None else noise
    by_cell = np.column_stack([*steps, *scales])
    return Motion(**measures(runs.noted, *by_state, floor, by_cell, with_falls))
