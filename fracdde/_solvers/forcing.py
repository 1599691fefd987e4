"""The time scales of a model's dependence on t, and of its start. They need no equilibrium.

A *clock* is a sine, a floor or the like of a multiple of t. A *signal* is a part of the equations
that depends on t and on no state, and is not just a sum or product of such parts.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Mask, alike_rows
from .._compiler.expressions import TIME, Expr, dependents, substituted, symbols_in, walk
from .._compiler.tape import Evaluator
from .._modeling.system import Cells, System
from .events import LINEAR, clock_rates
from .fixed.overload import Slopes
from .pulses import is_plain_sine, resolving_steps
from .time_scales import EXTREME, RADIANS_PER_STEP, TimeScales, time_scales

_SAMPLES = 2**14
# Of a signal's mean distance from its mean, for straight lines between steps. A pulse then takes
# 200 steps, so that its dose and its peak are each right to 0.5%.
_TOLERANCE = 1.5e-3
_MOST_EXTRAPOLATION = 64  # below the samples' spacing
_FAR_PERIODS, _FAR_SPREAD = 1e4, 100  # a signal that lasts has its range there too
_SAME_RANGE = 0.1
_SOME_PHASE = 0.2  # of the period: at 0, a sine would hide what it multiplies


class ForcingScales(NamedTuple):
    frequency: Floats  # that of a sine which needs the same step; 0 for none
    period: Floats  # the longest; 0 for none
    repeats: Mask  # so a longer run only sees more of the same


def _clock_rates(system: System, exprs: list[Expr]) -> list[Expr]:
    """In radians per unit of time. Any state in one is taken at its start."""
    starts = [*system.initial, *(system.initial[term.state] for term in system.terms)]
    return substituted(clock_rates(exprs), dict(zip(system.variables, starts, strict=True)))


def _signals(system: System) -> list[Expr]:
    """Without the plain sines, of which their clocks tell all."""
    nodes = walk([*system.rhs, *system.delays])
    timed, varying = dependents(nodes, {TIME}), dependents(nodes, set(system.variables))
    wanted, signals = {*system.rhs, *system.delays}, []
    for each in (each for each in reversed(nodes) if each in wanted and each in timed):
        is_sawtooth = each.op == "sum" and any(
            part.op == "floor" for part in walk([each], through=LINEAR)
        )
        if each in varying or (each.op in LINEAR and not is_sawtooth):
            wanted.update(each.args)
        elif not is_plain_sine(each):
            signals.append(each)
    return signals


def _resolving_step(values: Floats) -> float:
    """In samples: how far apart the corners of straight lines may be that still follow them."""
    places, allowed = np.arange(len(values)), _TOLERANCE * abs(values - values.mean()).mean()
    stride = 1
    while stride < _SAMPLES:
        lines = np.interp(places, places[:: 2 * stride], values[:: 2 * stride])
        if (error := abs(lines - values).mean()) > allowed:
            return stride if stride > 1 else max(2 * allowed / error, 1 / _MOST_EXTRAPOLATION)
        stride *= 2
    return np.inf


class _Signal:
    def __init__(self, system: System, expr: Expr) -> None:
        used = symbols_in(expr)
        self.columns = [k for k, each in enumerate(system.parameter_symbols) if each in used]
        parameters = [system.parameter_symbols[k] for k in self.columns]
        self._values = Evaluator([TIME, *parameters], [expr])
        self._rates = Evaluator(parameters, _clock_rates(system, [expr]))

    def _sampled(self, start: float, length: float, params: Floats) -> Floats:
        times = np.linspace(start, start + length, _SAMPLES + 1)[:, None]
        values = self._values(times, np.broadcast_to(params, (len(times), len(params))))[:, 0]
        return np.nan_to_num(values, posinf=0, neginf=0)

    def examine(self, params: Floats, t_end: float | None) -> tuple[float, bool]:
        """The step that it needs, and whether it repeats. `params` are those of its `columns`."""
        period = float(_longest_period(self._rates(params[None]))[0])
        near, far = (
            self._sampled(start * period, _FAR_SPREAD * period, params)
            for start in (0, _FAR_PERIODS)
        )
        moved = abs(near.min() - far.min()) + abs(near.max() - far.max())
        repeats = bool(period and moved <= _SAME_RANGE * np.ptp(near))
        span = period if repeats else t_end
        if not span:
            return np.inf, repeats
        return span / _SAMPLES * _resolving_step(self._sampled(0, span, params)), repeats


def _longest_period(rates: Floats) -> Floats:
    sizes = abs(rates)
    return 2 * np.pi / np.where(sizes > 0, sizes, np.inf).min(axis=1, initial=np.inf)


class Forcing:
    def __init__(self, system: System) -> None:
        self._system = system
        rates = _clock_rates(system, [*system.rhs, *system.delays])
        self._rates = Evaluator(system.parameter_symbols, rates)
        self._signals = [_Signal(system, each) for each in _signals(system)]

    @np.errstate(all="ignore")
    def scales(self, params: Floats, t_end: float | None) -> ForcingScales:
        rates = np.nan_to_num(self._rates(params))
        frequency, repeats = abs(rates).max(axis=1, initial=0), np.ones(len(params), bool)
        for signal in self._signals:
            for rows in alike_rows(own := params[:, signal.columns]):
                step, lasts = signal.examine(own[rows[0]], t_end)
                frequency[rows] = np.maximum(frequency[rows], RADIANS_PER_STEP / step)
                repeats[rows] &= lasts
        # A pulse can lie between a signal's samples, or be made of several signals.
        for_pulses = RADIANS_PER_STEP / resolving_steps(self._system, params, t_end)
        return ForcingScales(np.maximum(frequency, for_pulses), _longest_period(rates), repeats)


def require_length(system: System, params: Floats, t_end: float | None) -> None:
    if t_end is None and not system.derived(Forcing).scales(params, None).repeats.all():
        raise ValueError(
            "the equations depend on t in a way that does not repeat, so no run can tell when it "
            "has seen enough; give t_end."
        )


def _start_values(system: System) -> Evaluator:
    inputs = [TIME, *system.state_symbols, *system.parameter_symbols]
    exprs = [*system.delays, *(entry.expr for entry in system.jacobian)]
    return Evaluator(inputs, exprs, system.current_values)


class StartScales(NamedTuple):
    scales: TimeScales
    slopes: Slopes


def start_scales(system: System, cells: Cells, live: Mask, t_end: float | None) -> StartScales:
    """From the linearisation at the initial values, and from the forcing."""
    frequency, period, _ = system.derived(Forcing).scales(cells.params, t_end)
    values = system.derived(_start_values)(
        _SOME_PHASE * period[:, None], cells.initial, cells.params
    )
    delays, slopes = np.split(np.where(abs(values) < EXTREME, values, 0), [len(system.delays)], 1)
    matrices = system.by_delay(slopes) * live[:, None, :, None]
    distinct, which = np.unique(matrices, axis=0, return_inverse=True)
    scales = time_scales(distinct, which.ravel(), replace(cells, delays=abs(delays)))
    return StartScales(scales.with_forcing(frequency, period), Slopes(distinct, which.ravel()))
