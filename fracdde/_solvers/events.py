"""The times at which a function of t jumps, has a corner, or may be at the centre of a pulse."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices
from .._compiler.derivatives import gradients
from .._compiler.expressions import TIME, Expr, dependents, symbols_in, walk
from .._compiler.samples import Samples
from .._compiler.switches import SwitchKind, switches_in
from .._compiler.tape import Evaluator

LINEAR = ("sum", "product", "neg")
RESOLUTION = 2.0**-40  # of a run's length: times that are closer differ only by rounding
_RADIANS_PER_UNIT = {"sin": 1, "cos": 1, "tan": 2, "floor": 2 * np.pi}
_PARTS = 16  # into which a period is cut, and then each part that holds an event
_NEARBY_PERIODS = np.arange(-1, 3)
_MOST_EXAMINED = 64  # periods of a clock, or corners of an input


def clock_rates(exprs: list[Expr]) -> list[Expr]:
    """Of each sine, floor or the like of a multiple of t, in radians per unit of time."""
    clocks = [each for each in walk(exprs) if each.op in _RADIANS_PER_UNIT]
    slopes = gradients([each.args[0] for each in clocks], {TIME: 0})
    return [
        _RADIANS_PER_UNIT[clock.op] * slope[0]
        for clock, slope in zip(clocks, slopes, strict=True)
        if slope and TIME not in symbols_in(slope[0])
    ]


class _Trigger(NamedTuple):
    """An event is where `value` passes zero, a whole number, or the time of a sample."""

    value: Expr
    at_whole_numbers: bool = False
    samples: Samples | None = None


def _triggers(expr: Expr) -> list[_Trigger]:
    """The adaptive solver's switches, and the turning points of what a function is applied to."""
    nodes = walk([expr])
    timed = dependents(nodes, {TIME})
    inputs = [each for each in nodes if each.op == "sampled" and each in timed]
    found = [_Trigger(each.args[0], samples=each.data) for each in inputs]
    for switch in switches_in([expr], (), ()):
        if switch.kind != SwitchKind.CORNER:
            found.append(_Trigger(switch.value, switch.kind == SwitchKind.FLOOR))
    turning = timed - dependents(nodes, set(inputs))  # an input turns only at its samples
    arguments = [a for each in nodes if each.op not in LINEAR for a in each.args if a in turning]
    slopes = [slope[0] for slope in gradients(arguments, {TIME: 0}) if slope]
    found += [_Trigger(slope) for slope in slopes if TIME in symbols_in(slope)]
    return list(dict.fromkeys(found))


def _sharpest_corners(samples: Samples, read_at: Floats) -> Floats:
    widths, (cubic, square, linear) = np.diff(samples.times), samples.pieces[:, :3].T
    bends = abs(np.diff((cubic * widths + square) * widths + linear))
    times = samples.times[1:-1]
    if samples.jumps:  # each counts as a rise over the shorter interval beside it
        ends = ((cubic * widths + square) * widths + linear) * widths + samples.pieces[:, 3]
        with np.errstate(divide="ignore", invalid="ignore"):
            rises = abs(samples.pieces[1:, 3] - ends[:-1]) / np.minimum(widths[1:], widths[:-1])
        bends += np.where(np.isin(times, samples.jumps.times), rises, 0)
    reached = (bends > 0) & (times >= read_at.min()) & (times <= read_at.max())
    return np.sort(times[reached][np.argsort(-bends[reached], kind="stable")[:_MOST_EXAMINED]])


class _Triggers:
    """Those that have the same clocks."""

    def __init__(self, triggers: list[_Trigger], rates: list[Expr], symbols: list[Expr]) -> None:
        self._triggers = triggers
        self._values = Evaluator([TIME, *symbols], [each.value for each in triggers])
        self._rates = Evaluator(symbols, rates)

    def periods(self, params: Floats) -> Floats:
        """Of the fastest clock, by row; infinite for none."""
        return 2 * np.pi / abs(np.nan_to_num(self._rates(params))).max(axis=1, initial=0)

    def events(
        self, params: Floats, ends: Floats, rows: Indices, starts: Floats, widths: Floats
    ) -> tuple[Indices, Floats]:
        """In these intervals, each of which is for one of the `rows` of `params` and `ends`."""
        corners: dict[Samples, dict[Expr, Floats]] = {}
        most = len(params) * _PARTS * (_MOST_EXAMINED + len(self._triggers))  # a chirp has no end
        while rows.size and (widths > RESOLUTION / _PARTS * ends[rows]).any():
            widths = widths / _PARTS
            times = starts[:, None] + widths[:, None] * np.arange(_PARTS + 1)
            times = np.minimum(times, ends[rows, None])
            values = self._values(times.reshape(-1, 1), params[rows.repeat(_PARTS + 1)])
            for column, (value, at_whole_numbers, samples) in zip(
                values.T, self._triggers, strict=True
            ):
                if samples:
                    known = corners.setdefault(samples, {})
                    if value not in known:
                        known[value] = _sharpest_corners(samples, column)
                    column[:] = np.searchsorted(known[value], column)
                else:
                    column[:] = np.floor(column) if at_whole_numbers else column > 0
            changes = (abs(np.diff(values.reshape(*times.shape, -1), axis=1)) > 0).any(axis=2)
            interval, part = (each[:most] for each in np.nonzero(changes))
            rows, starts, widths = rows[interval], times[interval, part], widths[interval]
        return rows, starts


def _starts_near(anchors: list[float], period: float, end: float) -> Floats:
    """Of the intervals to search: the periods around the first `anchors`, or else the whole run."""
    if not period < end:
        return np.arange(_PARTS) * end / _PARTS
    counts = (np.floor(np.divide(anchors, period))[:, None] + _NEARBY_PERIODS).ravel()
    inside = counts[(counts >= 0) & (counts * period < end)]
    return period * np.array(list(dict.fromkeys(inside.tolist()))[:_MOST_EXAMINED])


class Events:
    """Of `expr`, which holds only t and `symbols`."""

    def __init__(self, expr: Expr, symbols: list[Expr]) -> None:
        by_clocks: dict[frozenset[Expr], list[_Trigger]] = {}
        for trigger in _triggers(expr):
            by_clocks.setdefault(frozenset(clock_rates([trigger.value])), []).append(trigger)
        self._groups = [_Triggers(each, list(rates), symbols) for rates, each in by_clocks.items()]

    def first_periods(self, params: Floats) -> Floats:
        """By row, a time within which the slowest clock shows all that it does; 0 for none."""
        periods = [np.zeros(len(params)), *(group.periods(params) for group in self._groups)]
        return len(_NEARBY_PERIODS) * np.nan_to_num(periods, posinf=0).max(axis=0)

    def __call__(self, params: Floats, ends: Floats) -> tuple[Indices, Floats]:
        """Each event's row of `params`, and its time. The start and the end count as events.

        What repeats is followed only around the events of what is slower, which can switch it on.
        """
        found = [[0.0, end] for end in ends.tolist()]
        clocked = [(group.periods(params), group) for group in self._groups]
        for periods, group in sorted(clocked, key=lambda pair: -pair[0].min()):
            starts = [_starts_near(*each) for each in zip(found, periods, ends, strict=True)]
            rows = np.arange(len(params)).repeat([len(each) for each in starts])
            widths = np.where(periods < ends, periods, ends / _PARTS)[rows]
            rows, times = group.events(params, ends, rows, np.concatenate(starts), widths)
            for row, time in zip(rows.tolist(), times.tolist(), strict=True):
                found[row].append(time)
        return np.arange(len(params)).repeat([len(each) for each in found]), np.concatenate(found)
