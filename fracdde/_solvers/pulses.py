"""The pulses in a model's dependence on t, and whether a fixed step follows them.

From each event, a signal is read at distances that double. It has a *pulse* there if at some
distance h it has come back on both sides, by a good share of its whole range within 4h. A jump, a
corner and a smooth top never do that. The test has no scale, so it needs no step and no units.

The factors and terms that say how large a signal is, and not when, are its *amplitudes*. The search
gives them generic values, so that one search serves all runs that have the same timing.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from .._common.arrays import Floats, Indices, Mask, RowRecord, irregular_sequence
from .._compiler.derivatives import gradients
from .._compiler.expressions import (
    TIME,
    ZERO,
    Expr,
    add,
    dependents,
    rebuilt,
    symbol,
    symbols_in,
    terms_of,
    walk,
)
from .._compiler.tape import Evaluator
from .._modeling.system import System
from .events import LINEAR, RESOLUTION, Events, clock_rates

_DISTANCES = 2.0 ** np.arange(np.log2(RESOLUTION), 3)  # of the run's length
_POLE_DISTANCES = 5  # what comes back within the first of them is a pole, and has no width
# Of the range. A corner comes back by 1/4; straight lines miss the cubic between two samples by
# 0.385 at most, and a jump by 1/2 at least.
_SHARE = 0.4
_NEARLY_ALL = 0.9
_ROUNDING = 1e-10  # of a signal's largest value
_WIDE_ENOUGH = 2.5  # steps: a pulse of two can lose half of its dose
_TOO_NARROW = 1 / 8  # steps, however they lie: an input takes over 1/5 of its spacing to halve
# For a dose and a peak that are each right to 0.5%: across a pulse that jumps, or up a smooth side.
_STEPS_PER_PULSE, _STEPS_PER_RISE = 200, 8
_ROUGH_POINTS, _FINE_POINTS = 2**6 + 1, 2**11 + 1  # across a pulse: to judge it, and to name it
_ROWS_CHECKED = 32
_MOST_REMEMBERED = 256


class PulseWarning(UserWarning):
    """A fixed step is too long for a pulse in the equations, so its dose is lost or multiplied."""


@dataclass(frozen=True)
class Pulses(RowRecord):
    row: Indices  # of the parameter values
    time: Floats
    width: Floats  # at half of its height
    step: Floats  # that resolves it
    is_missed: Mask


def is_plain_sine(expr: Expr) -> bool:
    if expr.op not in ("sin", "cos"):
        return False
    timed = dependents(walk(expr.args), {TIME})
    slope = gradients(expr.args, {TIME: 0})[0].get(0, ZERO)
    return all(each.op in (*LINEAR, "symbol") for each in timed) and TIME not in symbols_in(slope)


def _excursions(values: Floats, is_before_start: Mask) -> tuple[Indices, Indices, Floats]:
    """Where there is a peak, its nearest distance, and the range around it.

    `values` are by event, side and distance, and `is_before_start` by event and distance.
    """
    outer = np.maximum(values[:, 0], values[:, 1])
    top = np.maximum.accumulate(outer, axis=1)
    left, right = np.minimum.accumulate(values, axis=2).swapaxes(0, 1)
    fall, ranges = (top - outer)[:, :-2], (top - np.minimum(left, right))[:, 2:]
    next_fall = (top - np.maximum(left, right))[:, 1:-1]  # more, if it is still on its way down
    # An early jump is no pulse, unless it leaves nothing.
    share = np.where(is_before_start[:, :-2], _NEARLY_ALL, _SHARE)
    noise = _ROUNDING * np.fmax.reduce(abs(outer), axis=1)[:, None]
    is_peak = (fall > share * ranges) & (fall > _NEARLY_ALL * next_fall) & (fall > noise)
    nearest = is_peak.argmax(axis=1)
    events = np.flatnonzero(nearest >= _POLE_DISTANCES)
    return events, nearest[events], ranges[events, nearest[events]]


def _half_height(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The middle and the width of each row's highest peak."""
    places, peak = np.arange(values.shape[1]), values.argmax(axis=1)[:, None]
    feet = [np.where(side, values, np.inf).min(axis=1) for side in (places <= peak, places >= peak)]
    is_low = values <= ((values.max(axis=1) + np.maximum(*feet)) / 2)[:, None]
    before = np.where(is_low & (places < peak), places, 0).max(axis=1)
    after = np.where(is_low & (places > peak), places, places[-1]).min(axis=1)
    spacing = times[:, 1] - times[:, 0]
    return times[:, 0] + spacing * (before + after) / 2, spacing * np.maximum(after - before - 1, 1)


def _telling_rows(params: Floats) -> Indices:
    """All that differ, if they are few. Otherwise those in which a parameter or the gap between
    two is at an extreme, as it is for the narrowest pulse, and an even spread of the others."""
    if (params == params[0]).all():
        return np.zeros(1, np.intp)
    varied = params[:, np.ptp(params, axis=0) > 0].T
    distinct = np.lexsort(varied)
    distinct = distinct[np.append(True, np.diff(varied[:, distinct]).any(axis=0))]
    if len(distinct) <= _ROWS_CHECKED:
        return np.sort(distinct)
    extremes = [*varied.argmin(axis=1), *varied.argmax(axis=1)]
    gaps = [np.where(a > b, a - b, np.inf).argmin() for a, b in permutations([*varied, 0], 2)]
    return np.unique([*extremes, *gaps, *distinct[:: len(distinct) // _ROWS_CHECKED]])


class _Signal:
    """A part of an equation, as a function of t, the timing parameters and the amplitudes.

    `shapes` are the system's functions of t alone, and `is_whole` says that no term is left out
    that could take over from this one.
    """

    def __init__(self, system: System, expr: Expr, shapes: set[Expr], is_whole: bool) -> None:
        parameters, parts = system.parameter_symbols, walk([expr], through=LINEAR)
        timing = symbols_in(*shapes.intersection(parts))
        nodes = walk([expr])
        timed = dependents(nodes, {TIME})
        sized = dependents(nodes, symbols_in(expr) - timing)
        shaped = dependents(parts, {TIME, *shapes})
        amplitudes: dict[Expr, Expr] = {}
        generic: dict[Expr, Expr] = {}
        for each in parts:
            if each.op in LINEAR and (each in shaped or each.op != "sum"):
                generic[each] = rebuilt(each, [generic[argument] for argument in each.args])
            elif each in shapes or each is TIME or not (each in sized or each in timed):
                generic[each] = each
            else:
                generic[each] = symbol(f"amplitude {len(amplitudes)}")
                amplitudes[generic[each]] = each
        used = symbols_in(generic[expr])
        amplitudes = {name: each for name, each in amplitudes.items() if name in used}

        self._repeats = bool(clock_rates([generic[expr]]))
        self._starts_from_zero = is_whole and not self._repeats
        self._timing = [k for k, each in enumerate(parameters) if each in timing]
        symbols = [parameters[k] for k in self._timing]
        self._events = Events(generic[expr], symbols)
        self._values = Evaluator([TIME, *symbols, *amplitudes], [generic[expr]])
        moving = dependents(nodes, symbols_in(expr) - set(parameters))
        self._is_constant = np.array([each not in moving for each in amplitudes.values()], bool)
        constants = [each for each in amplitudes.values() if each not in moving]
        self._constants = Evaluator(parameters, constants)
        # Near 1, so that none hides another, and unequal, so that none cancel. Any two have
        # opposite signs in some row, which makes a pulse of a*(t > 5) + b*(t > 5.01).
        count = len(amplitudes)
        bits = np.arange(max(count - 1, 0).bit_length() + 1)[:, None]
        sizes = 1 + (1 - _NEARLY_ALL) * irregular_sequence(count, 1).T
        self._generic = sizes * (-1) ** (np.arange(count) >> bits & 1)
        self._remembered: dict[Hashable, Pulses] = {}

    def _read(self, times: Floats, inputs: Floats, ends: Floats) -> Floats:
        """Each argument has a row for each row of `times`. A dose at the start is a pulse, since
        nothing acts before it; but the end of a longer one, which the start cuts off, is not."""
        within = np.clip(times, -np.inf if self._repeats else 0, ends[:, None]).reshape(-1, 1)
        values = self._values(within, inputs.repeat(times.shape[1], axis=0)).reshape(times.shape)
        return np.where((times < 0) & (self._starts_from_zero | np.isnan(values)), 0, values)

    def _escapes_steps(
        self, dt: float, times: Floats, values: Floats, ranges: Floats, inputs: Floats, ends: Floats
    ) -> Mask:
        """By row, whether the `values` get far from straight lines between the steps."""
        before = np.floor(times / dt) * dt
        after = np.minimum(before + dt, ends[:, None])
        first, last = (self._read(each, inputs, ends) for each in (before, after))
        lines = first + (last - first) * (times - before) / (after - before)
        # A steep step beside a small peak answers for its own error.
        allowed = _SHARE * np.maximum(ranges[:, None], abs(last - first))
        return ((abs(lines - values) > allowed) & (times >= 0)).any(axis=1)

    @np.errstate(all="ignore")
    def _search(
        self, timing: Floats, amplitudes: Floats, t_end: float | None, dt: float, points: int
    ) -> Pulses:
        """`amplitudes` are by row of `timing`, and then by the sets of them to try."""
        ends = np.full(len(timing), t_end) if t_end else self._events.first_periods(timing)
        rows, events = self._events(timing, ends)
        inputs = amplitudes[rows].reshape(len(rows) * amplitudes.shape[1], amplitudes.shape[2])
        rows, events = rows.repeat(amplitudes.shape[1]), events.repeat(amplitudes.shape[1])
        inputs, ends = np.hstack([timing[rows], inputs]), ends[rows]

        times = events[:, None] + ends[:, None] * np.append(-_DISTANCES, _DISTANCES)
        values = self._read(times, inputs, ends).reshape(len(rows), 2, -1)
        jumps = abs(values[:, 0, 0] - values[:, 1, 0]) * (events > 0)
        is_before_start = np.tile(times[:, : len(_DISTANCES)] < 0, (2, 1)) & self._starts_from_zero
        found, nearest, ranges = _excursions(np.vstack([values, -values]), is_before_start)
        is_dip, found = np.divmod(found, len(rows))
        rows, inputs, ends = rows[found], inputs[found], ends[found]

        reach = ends * _DISTANCES[nearest]
        times = events[found, None] + reach[:, None] * np.linspace(-1, 1, points)
        values = self._read(times, inputs, ends)
        middle, width = _half_height(times, np.where(is_dip[:, None], -values, values))
        ranges = np.maximum(ranges, np.ptp(values, axis=1))
        steepest = (abs(np.diff(values)) * (times[:, :-1] >= 0)).max(axis=1) / ranges
        rise = np.where(jumps[found] > _SHARE * ranges, 0, 2 * reach / (points - 1) / steepest)
        step = np.maximum(width / _STEPS_PER_PULSE, rise / _STEPS_PER_RISE)
        is_missed = width < _WIDE_ENOUGH * dt
        if (unsure := np.flatnonzero(is_missed & (width > _TOO_NARROW * dt))).size:
            own = (each[unsure] for each in (times, values, ranges, inputs, ends))
            is_missed[unsure] = self._escapes_steps(dt, *own)
        return Pulses(rows, middle, width, step, is_missed).take(
            np.isfinite(step) & (middle + width / 2 > 0)
        )

    def _pulses(
        self,
        params: Floats,
        t_end: float | None,
        dt: float = 0,
        amplitudes: Floats | None = None,
        points: int = _ROUGH_POINTS,
    ) -> Pulses:
        timing = params[:, self._timing]
        own = None if amplitudes is None else amplitudes.tobytes()
        key = (len(timing), timing.tobytes(), own, t_end, dt, points)
        if (found := self._remembered.get(key)) is None:
            if len(self._remembered) >= _MOST_REMEMBERED:
                self._remembered.clear()
            generic = np.broadcast_to(self._generic, (len(timing), *self._generic.shape))
            tried = generic if amplitudes is None else amplitudes[:, None]
            found = self._remembered[key] = self._search(timing, tried, t_end, dt, points)
        return found

    def resolving_steps(self, params: Floats, t_end: float | None) -> Floats:
        _, rows, which = np.unique(
            params[:, self._timing], axis=0, return_index=True, return_inverse=True
        )
        # One at a time, since rows that are searched together share their events' order and limit.
        steps = [self._pulses(params[[row]], t_end).step.min(initial=np.inf) for row in rows]
        return np.array(steps)[which.ravel()]

    def missed(self, params: Floats, t_end: float, dt: float) -> Pulses | None:
        """Those of the row that has the narrowest."""
        rows = _telling_rows(params[:, self._timing])
        if not self._pulses(params[rows], t_end, dt).is_missed.any():
            return None
        # The true amplitudes have the last word: a dose may be zero.
        amplitudes = np.tile(self._generic[-1], (len(params), 1))
        amplitudes[:, self._is_constant] = self._constants(params)
        rows = np.union1d(rows, _telling_rows(amplitudes))
        pulses = self._pulses(params[rows], t_end, dt, amplitudes[rows])
        if not (pulses := pulses.take(pulses.is_missed)).row.size:
            return None
        worst = rows[pulses.row[[pulses.width.argmin()]]]
        closer = self._pulses(params[worst], t_end, dt, amplitudes[worst], _FINE_POINTS)
        return closer.take(closer.is_missed) if closer.is_missed.any() else pulses


def _signals(system: System) -> list[_Signal]:
    """Each equation, since its terms can make a pulse together; and each term, which a larger one
    could hide. A function of both t and a state counts as an amplitude, and its arguments are
    examined like equations."""
    if system.has_function_rhs:
        return []
    nodes = walk(system.rhs)
    timed, varying = dependents(nodes, {TIME}), dependents(nodes, set(system.variables))
    functions = [each for each in nodes if each in timed and each.args and each.op not in LINEAR]
    shapes = {each for each in functions if each not in varying and not is_plain_sine(each)}
    repeating = {each for each in shapes if clock_rates([each])}

    def holds(expr: Expr, parts: set[Expr]) -> bool:
        return not parts.isdisjoint(walk([expr], through=LINEAR))

    is_whole: dict[Expr, bool] = {}
    for expr in [*system.rhs, *(a for each in functions if each in varying for a in each.args)]:
        if holds(expr, shapes):
            terms = [term for term in terms_of(expr) if holds(term, {TIME, *shapes})]
            once = [term for term in terms if not holds(term, repeating)]
            for whole in (add(*terms), add(*once)):
                if holds(whole, shapes):
                    is_whole[whole.args[0] if whole.op == "neg" else whole] = True
            for term in walk([expr], through=("sum", "neg")):
                if term.op not in ("sum", "neg") and holds(term, shapes):
                    is_whole.setdefault(term, False)
    return [_Signal(system, expr, shapes, whole) for expr, whole in is_whole.items()]


def may_have_pulses(system: System) -> bool:
    return system.is_forced and bool(system.derived(_signals))


def resolving_steps(system: System, params: Floats, t_end: float | None) -> Floats:
    """By row, the step that the pulses need. Without `t_end`, only those that repeat count."""
    steps = [signal.resolving_steps(params, t_end) for signal in system.derived(_signals)]
    return np.min([np.full(len(params), np.inf), *steps], axis=0)


def missed_pulse(system: System, params: Floats, t_end: float, dt: float | None) -> str:
    """A warning, if this step does not follow a pulse for one of the rows of `params`."""
    if dt is None or not may_have_pulses(system) or not len(params):
        return ""
    missed = [
        each for signal in system.derived(_signals) if (each := signal.missed(params, t_end, dt))
    ]
    if not missed:
        return ""
    pulses = missed[0].joined(*missed[1:])
    narrowest = pulses.take(_NEARLY_ALL * pulses.width <= pulses.width.min())
    first = narrowest.time.argmin()
    width = narrowest.width[first]
    time = round(float(narrowest.time[first]), 1 - int(np.floor(np.log10(width))))
    return (
        f"dt = {dt:g} is too long for the pulse at t = {time:.12g}, which is about {width:.2g} "
        f"wide, so its effect is lost or miscounted; use dt = {pulses.step.min():.1g}, or leave "
        "out dt."
    )
