"""Tells when the step, and not the model, may have shaped a run."""

from typing import NamedTuple

import numpy as np

from .._analysis.lineariser import Lineariser
from .._common.arrays import Floats, Indices, Mask, irregular_sequence
from .._compiler.derivatives import size_of_terms
from .._compiler.expressions import TIME, node, substituted
from .._compiler.tape import Evaluator
from .._equilibria.terms import sums_that_divide
from .._modeling.system import Cells, System
from .._solvers.fixed.statistics import HALF, ROUGH_GAP, SHARP_BEND
from .._solvers.fixed.weights import step_load
from .._solvers.solution import NEGATIVE_SLACK
from .motion import Motion

# Of a window's swing:
_COARSE_GAP, _UNSTABLE_GAP = 0.001, 0.2  # between predictor and corrector
_GAP_ROUNDINGS = 1000
_STEP_DAMPING = 0.1  # times (ω dt)², the growth per radian that a step can add or take
_CYCLE_MARGIN = 20  # over that, for a cycle whose size is right to 1%
_PEAKS_FOR_A_RATE, _STEADY_TREND = 10, 0.01  # in the second half; from window to window
_BESIDE_A_POLE, _CLEAR_OF_A_POLE = 0.25, 0.5  # a divisor, over the sizes of its terms
_LARGEST_EXTREME = 1e30  # stands for an overflow
_SHALLOW = 0.05  # of a state's range: a dip below zero that a step could cause
_SAMPLED_POINTS, _SAMPLED_DECADES = 48, 3
_SAMPLED_TIMES = irregular_sequence(_SAMPLED_POINTS, 1)[:, 0]  # as shares of the run


class Roughness(NamedTuple):
    coarse: Mask  # a finer step could move a cycle by 1%
    unresolved: Mask  # a finer step could give other results
    unstable: Mask  # the explicit method may have failed


def roughness(motion: Motion) -> Roughness:
    runs, rounding = motion.runs, _GAP_ROUNDINGS * motion.noise
    ended = runs.ending != 0

    def exceeds(measure: Floats, share: float) -> Mask:
        """By window."""
        return np.any((measure > share * motion.swing + rounding) & motion.moves, axis=2)

    def counted(by_window: Mask) -> Mask:
        """The start of a run is rough in any case."""
        return np.where(ended, by_window.any(axis=1), by_window[:, 1:].any(axis=1))

    overflowed = ended & ~(np.isfinite(motion.highest - motion.lowest) | ~motion.live).all(axis=1)
    is_sharp = ~ended & exceeds(runs.bend, SHARP_BEND)[:, HALF:].any(axis=1)
    unresolved = counted(exceeds(runs.gap, ROUGH_GAP)) | is_sharp | overflowed
    coarse = ~ended & exceeds(runs.gap, _COARSE_GAP)[:, HALF:].all(axis=1)
    return Roughness(coarse, unresolved, ended | counted(exceeds(runs.gap, _UNSTABLE_GAP)))


def is_marginal(motion: Motion, stayed_small: Mask) -> Mask:
    """Whether the step could decide if an oscillation grows, or move the size of its cycle."""
    rate, period = motion.oscillation
    frequency = 2 * np.pi / period
    is_steady = (motion.late_peaks >= _PEAKS_FOR_A_RATE) & (
        np.ptp(motion.trend, axis=1) < _STEADY_TREND
    )
    share = rate / frequency / (_STEP_DAMPING * (frequency * motion.plan.dt) ** 2)
    grows = (motion.trend > 2 * _STEADY_TREND).all(axis=1)
    return is_steady & ((stayed_small & (abs(share) < 1)) | (grows & (share < _CYCLE_MARGIN)))


def stays_stable(system: System, cells: Cells, motion: Motion, rows: Indices) -> Mask:
    """Whether an explicit step bears the stiffness at both extremes of these runs."""
    dt, bears = motion.plan.dt[rows, None], np.ones(len(rows), bool)
    factors = np.max([step_load(each, cells.orders[rows], dt) for each in ("explicit", "abm")], 0)
    is_instant = np.column_stack([np.ones(len(rows)), cells.delays[rows] < dt])[:, :, None, None]
    for extreme in (motion.lowest, motion.highest):
        y = np.clip(extreme[rows], -_LARGEST_EXTREME, _LARGEST_EXTREME)
        matrices = system.frozen.derived(Lineariser).matrices(
            y, cells.params[rows], motion.live[rows]
        )
        loads = factors[:, :, None] * (matrices * is_instant).sum(axis=1)
        bears &= np.isfinite(loads).all(axis=(1, 2))
        bears[bears] = abs(np.linalg.eigvals(loads[bears])).max(axis=1, initial=0) < 1
    return bears


class Poles:
    def __init__(self, system: System) -> None:
        divisors = sums_that_divide(substituted(system.rhs, system.current_values))
        self._clearances = system.at_rest([node("abs", d) / size_of_terms(d) for d in divisors])

    def were_met(self, motion: Motion, home: Floats, params: Floats) -> Mask:
        """Whether the extremes of a run have all but cancelled a divisor."""
        was_clear = self._clearances(home, params) > _CLEAR_OF_A_POLE
        nearest = np.fmin(*(self._clearances(y, params) for y in (motion.lowest, motion.highest)))
        return np.any(was_clear & (nearest < _BESIDE_A_POLE), axis=1)


class Signs:
    """A state can turn negative only if its slope is negative where it is zero."""

    def __init__(self, system: System) -> None:
        self._states = [*range(len(system.states)), *(term.state for term in system.terms)]
        inputs = [TIME, *system.variables, *system.parameter_symbols]
        self._slopes = Evaluator(inputs, system.rhs)

    def dips(
        self, motion: Motion, sizes: Floats, params: Floats, is_rough: Mask
    ) -> tuple[Mask, Mask]:
        """Where the model went negative, and where only the step did. Unless it is deep and well
        followed, a dip is the model's only if the equations allow it at some sampled point."""
        dips = motion.lowest < -NEGATIVE_SLACK * sizes
        deep = dips & (motion.lowest < -_SHALLOW * (motion.highest - motion.lowest))
        is_deep = deep.any(axis=1) & (motion.runs.ending == 0) & ~is_rough
        is_real = is_deep | self.can_cross(dips & ~is_deep[:, None], motion, sizes, params)
        return is_real, dips.any(axis=1) & ~is_real

    def can_cross(self, asked: Mask, motion: Motion, sizes: Floats, params: Floats) -> Mask:
        """By cell: whether a sampled slope of one of the `asked` states is negative at zero."""
        (cell, state), found = np.nonzero(asked), np.zeros(len(asked), bool)
        if cell.size:
            spread = 2 * irregular_sequence(_SAMPLED_POINTS, len(self._states)) - 1
            points = np.maximum(sizes, motion.highest)[cell][:, None, self._states]
            points = points * 10 ** (_SAMPLED_DECADES * spread)
            points[np.arange(len(cell)), :, state] = 0
            times = (motion.runs.steps * motion.plan.dt)[cell, None] * _SAMPLED_TIMES
            rows = (
                times.reshape(-1, 1),
                points.reshape(-1, len(self._states)),
                params[cell].repeat(_SAMPLED_POINTS, axis=0),
            )
            slopes = self._slopes(*rows).reshape(len(cell), _SAMPLED_POINTS, -1)
            found[cell[(slopes[np.arange(len(cell)), :, state] < 0).any(axis=1)]] = True
        return found
