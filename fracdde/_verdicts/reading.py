"""What a run's motion shows if its step is sound. docs/verdicts.md gives it in words."""

from functools import cached_property

import numpy as np

from .._common.arrays import Floats, Indices, Mask
from .._kernels.fixed import WINDOW_COUNT
from .._solvers.statistics import RunStatistics
from .._solvers.time_scales import DELAYS_PER_RUN
from .motion import FAR, Criteria, Motion

LEAST_SAMPLES = 64
_NEARBY = 3  # small disturbances: a run that comes to rest within this is back
_SPENT = 0.01  # of the disturbance; every unstable mode would have more of it than this
# Changes of the bending from one window to the next:
CLEAR_CHANGE, _CLEAR_OVER_MANY = 0.02, 0.002  # many periods average out a window's ripple
_STEEP_FALL = 0.15  # a slower one may be the approach to a cycle
_KEPT_PACE = 0.75  # of the window before; a fall that slows more may hide a lasting mode
# Peaks in the second half of the run:
_FEW_PEAKS, _SEVERAL_PEAKS, _MANY_PEAKS, MOST_PEAKS = 4, 8, 48, 250
VANISHED = 1e-6  # of a motion's range; a transient can hide a lasting response that is larger
_LONG_WAIT = 48  # shortest runs
ALIKE = 0.02  # two periods, times or sizes that differ by a smaller share are alike
_LOST = 1e-280  # below it a state is flushed to zero


class Reading:
    """`at_limit`, a run cannot go on. Use it with NumPy's warnings off."""

    def __init__(
        self,
        runs: RunStatistics,
        motion: Motion,
        against: Criteria,
        is_kicked: bool,
        at_limit: Mask,
    ) -> None:
        self.runs, self.motion, self.against = runs, motion, against
        self.is_kicked, self.at_limit, self.has_memory = is_kicked, at_limit, against.order < 1
        self.length, self.peaks = runs.dt * runs.n_steps, motion.late_peaks
        self.is_readable = ~runs.has_ended & (runs.n_steps >= LEAST_SAMPLES * runs.stride)
        self.is_long = self.is_readable & (np.float32(self.length / against.shortest_run) >= 1)
        self.is_past_echoes = self.is_readable & (self.length >= DELAYS_PER_RUN * against.delay)
        self.is_last = at_limit | (self.is_long & (self.peaks >= MOST_PEAKS))
        self.stayed_small = (motion.excursion < FAR) & is_kicked
        trends = np.array([motion.first_trend, motion.second_trend, motion.last_trend])
        self.least_trend, self.most_trend = trends.min(axis=0), trends.max(axis=0)
        self.trend = trends.mean(axis=0)
        clear = np.where(self.peaks >= _MANY_PEAKS, _CLEAR_OVER_MANY, CLEAR_CHANGE)
        self.rises, self._falls = self.least_trend > clear, self.most_trend < -clear

    @cached_property
    def is_exponential(self) -> Mask:
        """It rises or falls at a steady rate."""
        slower, faster = np.sort(abs(np.array([self.least_trend, self.most_trend])), axis=0)
        return (self.rises | self._falls) & (slower > _KEPT_PACE * faster)

    @cached_property
    def keeps_drifting(self) -> Mask:
        motion = self.motion
        return (self.peaks == 0) & (motion.late_swing > FAR) & (motion.widening > -_STEEP_FALL)

    @cached_property
    def dies_out(self) -> Mask:
        """Next to nothing is left at any frequency that could grow, and that is not growing. A
        steady fall could hide a growing mode, so it counts only if the roots have none, or when
        the run can go no further."""
        motion = self.motion
        is_spent = (motion.slowest_wave < _SPENT) & ~(self.trend > 0) & ~(motion.widening > 0)
        keeps_pace = motion.second_trend < _KEPT_PACE * motion.first_trend
        keeps_pace &= motion.last_trend < _KEPT_PACE * motion.second_trend
        in_step = np.maximum(motion.second_trend + motion.last_trend, -_STEEP_FALL)
        hides_nothing = (
            (self.against.n_unstable == 0) & self.stayed_small & (self.peaks >= _FEW_PEAKS)
        )
        fades = (
            (self.is_last | hides_nothing)
            & self._falls
            & keeps_pace
            & (motion.widening < _KEPT_PACE * in_step)
        )
        fades &= (motion.late_swing < FAR) | (self.most_trend < -_STEEP_FALL)
        return self.is_long & (is_spent | fades)

    @cached_property
    def is_back(self) -> Mask:
        """A small disturbance has stayed small throughout, and died out nearby."""
        return self.dies_out & self.stayed_small & (self.motion.off_centre < _NEARBY)

    def arrives(self, rows: Indices, goal: Floats) -> Mask:
        """With memory the approach takes for ever, so it is enough that every state closes in."""
        motion, scale = self.motion, self.against.live[rows] / self.against.small[rows]
        distance = abs((motion.low[rows] + motion.high[rows]) / 2 - goal)
        gained = abs(motion.earlier_centre[rows] - goal) - distance
        closes_in = (
            ~np.any(gained * scale < -_SPENT, axis=1) & (self.has_memory | self.is_last)[rows]
        )
        return closes_in | ~np.any(distance * scale > FAR, axis=1)

    def has_lost_a_state(self, rows: Indices) -> Mask:
        """One has fallen out of floating point, and cannot come back."""
        lowest, highest = self.runs.lowest[rows], self.runs.highest[rows]
        has_fallen = (abs(lowest) < _LOST) & (lowest < self.against.home[rows]) & (highest > _LOST)
        return np.any(has_fallen & ~(self.motion.high[rows] > _LOST) & self.against.live[rows], 1)

    @cached_property
    def _has_grown(self) -> Mask:
        """From a kick, to a wave that no stable equilibrium keeps up."""
        least = np.clip(self.motion.first_swing, _NEARBY, FAR)
        return self.is_kicked & (self.motion.own_wave > least)

    @cached_property
    def holds(self) -> Mask:
        """Some state's swing tends to a limit. Unless it has grown to that from a kick, only many
        periods tell it from a slow decay."""
        is_steady = (self.motion.swing_error < CLEAR_CHANGE) & (self.motion.own_wave > _NEARBY)
        return is_steady & (self.peaks >= np.where(self._has_grown, _FEW_PEAKS, _MANY_PEAKS))

    @cached_property
    def shrinks(self) -> Mask:
        """Chaos falls three times running in one run of twenty, but not far, nor from the start."""
        is_no_chaos = (self.trend < -_STEEP_FALL) | (self.motion.largest_change < 0)
        return (self.most_trend < 0) & (is_no_chaos | (self.peaks < _MANY_PEAKS)) & ~self.holds

    @cached_property
    def oscillates(self) -> Mask:
        """It keeps peaking, and grows, or holds its size, or is large and does not shrink."""
        is_large = self.motion.own_wave > FAR
        lasts = self.rises | self.holds | self._has_grown | (is_large & ~self.shrinks)
        bursts = self.is_last & is_large & (self.peaks > 1)
        return self.is_past_echoes & ((self.motion.keeps_peaking > 0) | bursts) & lasts

    @cached_property
    def could_settle(self) -> Mask:
        """Whether more periods are worth while. Chaos never settles, and creeping takes ages."""
        motion = self.motion
        is_under_way = (self.least_trend > 0) | (self.most_trend < 0)
        is_under_way &= ~self.has_memory | (abs(motion.first_trend) > CLEAR_CHANGE)
        is_regular = motion.period_error < ALIKE
        is_under_way |= ~is_regular & (motion.outgrowth > CLEAR_CHANGE)  # and may blow up
        growth_left = self.least_trend * WINDOW_COUNT * MOST_PEAKS / self.peaks
        is_too_slow = (
            self.rises & self.is_exponential & (growth_left < np.log(FAR * FAR / motion.late_swing))
        )
        patience = np.where(is_regular, _MANY_PEAKS, _SEVERAL_PEAKS)
        is_hopeful = (self.peaks < patience) | ((is_under_way | self.stayed_small) & ~is_too_slow)
        return ~self.is_long | (is_hopeful & ~self.is_last)

    @cached_property
    def has_waited(self) -> Mask:
        """A fall may lead through a trough, or hide a small lasting response."""
        return self.is_last | (self.length >= _LONG_WAIT * self.against.shortest_run)

    def response(self, motion: Motion) -> tuple[Mask, Mask]:
        """Whether a motion dies out, or lasts, that has no equilibrium to be measured from: a
        forced model's, or that of watched quantities. However tiny it is, it may last."""
        # With memory nothing falls faster than t^-order; half of that pace will do.
        least = np.where(self.has_memory, self.against.order / 2 * np.log(4 / 3), CLEAR_CHANGE)
        fades = (motion.least_fall > least) & (self.has_memory | (motion.least_pace > _KEPT_PACE))
        fades &= motion.remnant < np.where(self.has_memory, 1 / FAR, VANISHED)
        dies_out = (motion.late_swing == 0) | (fades & (motion.spreads == 0) & self.has_waited)
        return self.is_long & dies_out, self.is_past_echoes & (motion.least_peaking_fall <= least)
