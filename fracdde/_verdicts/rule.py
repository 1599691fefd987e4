"""The verdict rule: what a run's motion shows. docs/verdicts.md gives it in words."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Integers, Mask, RowRecord
from .._kernels import fixed
from .motion import Motion
from .outcomes import Verdict

KICK = 1e-3
LEAST_STEPS = 256
_ROUNDING = 1e-9
# In units of a small disturbance:
_SMALL = 30  # a run that goes further has left
_NEARBY = 3  # and one that comes to rest within this is back, or beside it on a continuum
_SPENT = 0.01  # of the disturbance; every unstable mode would have more of it than this
# Changes of the bending from one window to the next:
CLEAR_TREND = 0.02
_CLEAR_TREND_OF_MANY = 0.002  # where many periods average out the window's ripple
_TREND_FAR_AWAY = 0.15  # a slower fall may be the approach to a cycle
_WAVERING = 0.5  # over the second half
_LEAST_KEPT_PACE = 0.75  # of the window before; a fall that slows more may hide a lasting mode
_NARROWING = 0.1  # of the swing in a quarter of the run, as a drift has it
_LOST = 1e-280  # below it a state is flushed to zero
_GROWN = 1.5  # the last quarter's swing over the first window's
# Peaks in the second half of the run:
_BURSTS, _SEVERAL_PEAKS, _MANY_PEAKS, _PEAKS_OF_A_TAIL, _PEAKS_OF_CHAOS = 2, 16, 32, 48, 100
_SETTLED = 0.002  # the change of a cycle's extremes, or of its bending, in a quarter of the run
_POWER_LAW_SLOWING = 0.4  # over two windows; an exponential approach slows more, and soon ends
_GROWTH_TO_A_CYCLE = 5  # e-foldings


@dataclass(frozen=True)
class Yardsticks(RowRecord):
    """What each run is measured against."""

    home: Floats  # the equilibrium
    small: Floats  # by state: the size of a small disturbance
    shortest_run: Floats  # in a shorter one, an instability could not yet show
    slowest: Floats  # the lowest frequency that an unstable mode could have
    delay_span: Floats  # in a shorter run, peaks may be echoes of the start
    most_peaks: Integers  # in the second half of a run, after which it stops
    has_memory: Mask  # some order is below 1


class Destinations(NamedTuple):
    """Where runs are heading."""

    goal: Floats  # an equilibrium, or NaN
    attracts: Mask
    is_home: Mask


class Reading(NamedTuple):
    verdict: Integers
    is_final: Mask  # running on would change nothing that is reported
    stayed_small: Mask
    subsides: Mask  # it has left, and comes to rest or swings less and less


class Rule:
    """`at_limit`, a run cannot go on. Use it with NumPy's warnings off: a state at rest has no
    trend, and its NaN passes no test."""

    def __init__(
        self, motion: Motion, against: Yardsticks, is_kicked: bool, at_limit: Mask
    ) -> None:
        self.motion, self.against, self.is_kicked = motion, against, is_kicked
        self.trend, self.peaks = motion.trend, motion.late_peaks
        self.length = motion.plan.dt * motion.plan.n_steps
        self.is_readable = (motion.runs.ending == 0) & (motion.plan.n_steps >= LEAST_STEPS)
        self.is_long = self.is_readable & (self.length >= against.shortest_run * (1 - _ROUNDING))
        self.is_past_echoes = self.is_readable & (self.length >= against.delay_span)
        self.is_last = at_limit | (self.is_long & (self.peaks >= against.most_peaks))
        self.is_narrow = self.in_disturbances(motion.late_swing) < _SMALL
        clear = np.where(self.peaks >= _MANY_PEAKS, _CLEAR_TREND_OF_MANY, CLEAR_TREND)[:, None]
        self.rises, self.falls = np.all(self.trend > clear, 1), np.all(self.trend < -clear, 1)

    def in_disturbances(self, distance: Floats) -> Floats:
        return np.where(self.motion.live, distance / self.against.small, 0).max(axis=1)

    def read(self, destinations: Callable[[Indices], Destinations]) -> Reading:
        motion, home = self.motion, self.against.home
        verdict = np.full(len(home), Verdict.UNDECIDED, np.int8)
        dies_out = self.is_long & (self.is_spent() | (self.is_last & self.fades()))

        # Stable: a small disturbance stays small throughout, and dies out nearby.
        farthest = np.maximum(motion.highest - home, home - motion.lowest)
        stayed_small = (self.in_disturbances(farthest) < _SMALL) & self.is_kicked
        is_back = stayed_small & (self.in_disturbances(abs(motion.centre - home)) < _NEARBY)
        verdict[dies_out & is_back] = Verdict.STABLE

        # Any other run comes to rest only at an equilibrium that attracts it.
        came_to_rest, is_stuck = np.zeros((2, len(home)), bool)
        if (rows := np.flatnonzero(dies_out & ~is_back)).size:
            goal = np.full_like(home, np.nan)
            goal[rows], attracts, is_home = destinations(rows)
            came_to_rest[rows] = attracts & self.arrives(goal)[rows]
            is_stuck[rows] = ~attracts & self.cannot_return()[rows]
            at_home = (
                Verdict.UNDECIDED if self.is_kicked else Verdict.STABLE
            )  # a kicked one has left
            reached = np.where(is_home, at_home, Verdict.ESCAPED)
            verdict[rows] = np.where(came_to_rest[rows], reached, Verdict.UNDECIDED)

        oscillates, shrinks = self.oscillates()
        oscillates &= (verdict == Verdict.UNDECIDED) & ~came_to_rest
        verdict[oscillates] = Verdict.OSCILLATING
        self.mark_ended(verdict)

        is_open = np.where(oscillates, ~self.has_its_size(), verdict == Verdict.UNDECIDED)
        is_final = self.is_last | came_to_rest | is_stuck | ~is_open
        return Reading(verdict, is_final, stayed_small, came_to_rest | (oscillates & shrinks))

    def mark_ended(self, verdict: Integers) -> None:
        verdict[self.motion.runs.ending != 0] = Verdict.FAILED
        verdict[self.motion.runs.ending == fixed.TOO_LARGE] = Verdict.DIVERGED

    def is_spent(self) -> Mask:
        """Next to nothing is left at any frequency that could grow, and that is not growing."""
        motion, small = self.motion, self.against.small
        disturbance = np.clip(motion.highest - motion.lowest, small, _SMALL * small)
        is_tiny = np.all(motion.largest_wave(self.against.slowest) < _SPENT * disturbance, axis=1)
        return is_tiny & ~(self.trend.sum(axis=1) > 0) & ~(motion.widening > 0)

    def fades(self) -> Mask:
        """One mode falls steadily. It could hide a smaller one, so this counts only at the last."""
        trend = self.trend
        keeps_pace = np.all(trend[:, 1:] < _LEAST_KEPT_PACE * trend[:, :-1], axis=1)
        in_step = np.maximum(_LEAST_KEPT_PACE * trend[:, 1:].sum(axis=1), -_NARROWING)
        is_no_cycle = self.is_narrow | np.all(trend < -_TREND_FAR_AWAY, axis=1)
        return self.falls & keeps_pace & (self.motion.widening < in_step) & is_no_cycle

    def arrives(self, goal: Floats) -> Mask:
        """With memory the approach takes for ever, so it is enough that every state closes in."""
        motion = self.motion
        distance = abs(motion.centre - goal)
        before = abs((motion.earlier_low + motion.earlier_high) / 2 - goal)
        closes_in = self.in_disturbances(distance - before) < _SPENT
        cannot_wait = self.against.has_memory | self.is_last
        return (self.in_disturbances(distance) < _SMALL) | (closes_in & cannot_wait)

    def cannot_return(self) -> Mask:
        """Nothing moves, or a state has fallen out of floating point."""
        motion = self.motion
        is_lost = (abs(motion.high) < _LOST) & (motion.highest > _LOST) & motion.live
        return np.any(is_lost, axis=1) | np.all(motion.late_swing == 0, axis=1)

    def oscillates(self) -> tuple[Mask, Mask]:
        """It keeps peaking, and grows, or holds its size, or has grown large from a kick. Also
        whether it shrinks."""
        motion, wave = self.motion, self.in_disturbances(self.motion.own_wave)
        has_grown = np.any(motion.own_wave > _GROWN * motion.swing[:, 0], axis=1) & self.is_kicked
        is_large = (wave > _SMALL) | ((wave > _NEARBY) & has_grown)
        is_level = np.all(abs(self.trend) < _CLEAR_TREND_OF_MANY, axis=1)
        # Chaos falls three times running in one run of twenty, but not far, nor from the start.
        wavers = (
            motion.rose_early & (self.trend.sum(axis=1) > -_WAVERING) & (self.peaks >= _MANY_PEAKS)
        )
        shrinks = np.all(self.trend < 0, axis=1) & ~((is_level | wavers) & is_large)
        holds = is_level & (wave > _NEARBY) & (self.peaks >= _MANY_PEAKS) & ~shrinks
        lasts = holds | (is_large & (~shrinks | self.is_kicked))
        bursts = self.is_last & (wave > _SMALL) & (self.peaks >= _BURSTS)
        return self.is_past_echoes & (motion.keeps_peaking | bursts) & (self.rises | lasts), shrinks

    def has_its_size(self) -> Mask:
        """Whether an oscillation's extremes are those of its cycle, or never will be."""
        motion, trend, peaks = self.motion, self.trend, self.peaks
        moved = np.maximum(
            abs(motion.low - motion.earlier_low), abs(motion.high - motion.earlier_high)
        )
        scale = np.maximum(np.maximum(motion.late_swing, abs(motion.centre)), self.against.small)
        is_level = abs(trend.mean(axis=1)) < np.where(self.is_narrow, _SETTLED, CLEAR_TREND)
        repeats = np.all((moved <= _SETTLED * scale) | ~motion.live, axis=1)
        repeats &= is_level & (peaks >= _SEVERAL_PEAKS)

        wavers = np.any(trend > 0, axis=1) & np.any(trend < 0, axis=1)
        is_irregular = wavers & ~self.is_narrow & (peaks >= _PEAKS_OF_CHAOS)

        growth_left = trend.min(axis=1) * fixed.WINDOW_COUNT * self.against.most_peaks / peaks
        is_steady = self.rises & (trend.min(axis=1) > _LEAST_KEPT_PACE * trend.max(axis=1))
        grows_too_slowly = is_steady & (peaks >= _MANY_PEAKS) & (growth_left < _GROWTH_TO_A_CYCLE)

        slowing = trend[:, -1] / trend[:, 0]
        creeps = self.against.has_memory & (slowing > _POWER_LAW_SLOWING) & (slowing < 1)
        creeps &= ~self.is_narrow & (abs(trend[:, 0]) < CLEAR_TREND) & (peaks >= _PEAKS_OF_A_TAIL)
        return repeats | is_irregular | grows_too_slowly | creeps
