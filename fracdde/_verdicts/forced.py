"""The verdict rule for a model that depends on t, and so has no equilibrium to measure from."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._common.arrays import Indices, Mask
from .._solvers.fixed.statistics import HALF, QUARTER
from .motion import Motion
from .outcomes import Verdict
from .rule import CLEAR_TREND, KICK, Destinations, Reading, Rule, Yardsticks

_LONG_TRANSIENT = 8  # times the usual most peaks, since the forcing adds its own
_PATIENCE = 64  # shortest runs, after which a steady fall counts as dying out


class ForcedRule(Rule):
    """Each state is judged against its own size, since the response to a forcing may be tiny."""

    def __init__(self, motion: Motion, against: Yardsticks, at_limit: Mask) -> None:
        small = KICK * np.maximum(abs(motion.lowest), abs(motion.highest))
        super().__init__(
            motion, replace(against, small=np.where(small > 0, small, 1)), False, at_limit
        )
        self.is_out_of_time = at_limit | (self.peaks >= _LONG_TRANSIENT * against.most_peaks)

    def read(self, destinations: Callable[[Indices], Destinations]) -> Reading:
        motion = self.motion
        falls = np.all(np.diff(np.log(motion.bending[:, HALF:]), axis=1) < -CLEAR_TREND, axis=1)
        falls |= motion.bending[:, -1] == 0
        narrows = motion.swing[:, -QUARTER:].max(axis=1) <= motion.swing[:, HALF:-QUARTER].max(
            axis=1
        )
        has_waited = self.is_last | (self.length >= _PATIENCE * self.against.shortest_run)
        is_still = np.all(motion.late_swing == 0, axis=1)
        dies_out = self.is_long & np.all(falls & narrows, axis=1)
        dies_out &= is_still | (has_waited & self.fades())

        responds = np.any(~falls & (motion.peaks[:, HALF:].min(axis=1) >= 1), axis=1)
        oscillates = ((responds & self.is_past_echoes) | self.oscillates()[0]) & ~dies_out
        verdict = np.select(
            [dies_out, oscillates], [Verdict.STABLE, Verdict.OSCILLATING], Verdict.UNDECIDED
        ).astype(np.int8)
        self.mark_ended(verdict)
        is_open = np.where(oscillates, ~self.has_its_size(), verdict == Verdict.UNDECIDED)
        is_last = np.where(oscillates, self.is_last, self.is_out_of_time)
        return Reading(verdict, is_last | ~is_open, *np.zeros((2, len(verdict)), bool))
