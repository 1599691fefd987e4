"""Which zeros and poles a run has passed, and whether the equations can take it there."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices, Mask, distinct_rows
from .._compiler.derivatives import gradients
from .._compiler.expressions import TIME, Expr, add, dependents, substituted, symbols_in, walk
from .._compiler.intervals import Interval, enclosures
from .._modeling.system import System

_BESIDE_A_POLE = 1e-3  # of the divisor's value at the start
_NEWTON_STEPS = 12


def _parameter_box(system: System, params: Floats) -> dict[Expr, Interval]:
    return {p: Interval(v, v) for p, v in zip(system.parameter_symbols, params.T, strict=True)}


def _box(system: System, params: Floats, is_free: Mask) -> dict[Expr, Interval]:
    """By row. States are positive unless `is_free`."""
    by_state = np.where(is_free, -np.inf, 0.0).T
    floors = [*by_state, *(by_state[term.state] for term in system.terms)]
    box = _parameter_box(system, params)
    box |= {y: Interval(low, np.inf) for y, low in zip(system.variables, floors, strict=True)}
    return box | {TIME: Interval(0, np.inf)}


def _kinds(system: System, params: Floats, *masks: Mask) -> tuple[Indices, Indices]:
    """Most cells of a map differ only in orders and delays, which move no zero or pole."""
    read = [k for k, each in enumerate(system.parameter_symbols) if each in system.rhs_symbols]
    varying = [k for k in read if (params[:, k] != params[0, k]).any()]
    return distinct_rows(np.hstack([params[:, varying], np.packbits(np.hstack(masks), axis=1)]))


def negative_before(system: System, params: Floats) -> Mask:
    """By cell and state, whether the history may be."""
    box = _parameter_box(system, params) | {TIME: Interval(-np.inf, 0)}
    bounds = enclosures(system.history, box)
    return ~np.column_stack([np.broadcast_to(low, len(params)) >= 0 for low, _ in bounds])


def may_be_negative(system: System, params: Floats, are_negative: Mask, asked: Mask) -> Mask:
    """By cell and state: those that `are_negative` at the start, and those `asked` that can follow.
    At any order, a state stays positive if its right-hand side is not negative where it is zero."""
    if not asked.any():
        return are_negative
    first, kind_of = _kinds(system, params, are_negative, asked)
    params, is_free, asked, count = params[first], are_negative[first], asked[first], -1
    while count < (count := is_free.sum()):
        box = _box(system, params, is_free)
        for state in np.flatnonzero((asked & ~is_free).any(axis=0)):
            at_zero = box | {system.state_symbols[state]: Interval(0.0, 0.0)}
            (slope,) = enclosures([system.rhs[state]], at_zero)
            is_free[:, state] |= asked[:, state] & ~np.greater_equal(slope.low, 0)
    return is_free[kind_of]


class PolesMet(NamedTuple):
    reached: Mask  # one that attracts it, or that the equations pass straight through
    jumped: Mask  # one that repels it
    share: Floats  # of the way from the start to the extremes, at which the first lies; or inf

    @classmethod
    def none(cls, count: int) -> "PolesMet":
        return cls(np.zeros(count, bool), np.zeros(count, bool), np.full(count, np.inf))


def _divisors(system: System) -> list[Expr]:
    """Without those that move with t, whose zeros the extremes of a run cannot place."""
    nodes, found = walk(system.rhs), []
    for each in nodes:
        is_negative_power = each.op == "pow" and each.args[1].is_number and each.args[1].data < 0
        if each.op == "inverse" or is_negative_power:
            found.append(each.args[0].args[0] if each.args[0].op == "pow" else each.args[0])
    still = dependents(nodes, set(system.variables)) - dependents(nodes, {TIME})
    return [each for each in dict.fromkeys(found) if each in still]


class _Divisor:
    def __init__(self, system: System, expr: Expr) -> None:
        numbers = {symbol: k for k, symbol in enumerate(system.state_symbols)}
        (slopes,) = gradients(substituted([expr], system.current_values), numbers)
        self.expr, self.states = expr, list(slopes)
        self.has_one_state = len(symbols_in(expr).intersection(system.variables)) == 1
        self._value = system.at_rest([expr, *slopes.values()])
        drift = add(*(slope * system.rhs[state] for state, slope in slopes.items()))
        self._motion = system.at_rest([drift, *system.rhs])

    def met(self, start: Floats, lowest: Floats, highest: Floats, params: Floats) -> PolesMet:
        """It looks along the line to the corner of the extremes in which the divisor is least."""
        first, toward = self._value(start, params), np.zeros_like(start)
        falls_with = first[:, :1] * first[:, 1:] > 0
        ends = np.where(falls_with, lowest[:, self.states], highest[:, self.states])
        toward[:, self.states] = np.nan_to_num(ends - start[:, self.states])
        found = PolesMet.none(len(start))
        left = self._value(start + toward, params)[:, 0] / first[:, 0]
        if not (rows := np.flatnonzero(left < _BESIDE_A_POLE)).size:
            return found
        start, toward, params, first = start[rows], toward[rows], params[rows], first[rows, :1]
        share, motions = np.zeros((len(rows), 1)), []
        for target in first * _BESIDE_A_POLE**2, first * _BESIDE_A_POLE**4:
            for _ in range(_NEWTON_STEPS):
                value = self._value(start + share * toward, params)
                if not (is_off := abs(value[:, :1] / target - 1) > 1 / 2).any():
                    break
                slope = sum(value[:, [k]] * toward[:, [s]] for k, s in enumerate(self.states, 1))
                share = np.where(is_off, share - (value[:, :1] - target) / slope, share)
            motions.append(self._motion(start + share * toward, params) * np.sign(first))
        far, near = motions
        # Not where the numerator vanishes too, as in x / (1 - exp(-x)).
        is_infinite = abs(near) > 2 * abs(far)
        repels = is_infinite[:, 0] & (near[:, 0] > 0)
        found.jumped[rows] = repels & (left[rows] < 0)
        found.reached[rows] = is_infinite.any(axis=1) & ~repels
        found.share[rows] = np.where(left[rows] < 0, share[:, 0], np.inf)
        return found


class Poles:
    def __init__(self, system: System) -> None:
        self._system = system.frozen
        self._divisors = [_Divisor(system.frozen, each) for each in _divisors(system)]

    def __bool__(self) -> bool:
        return bool(self._divisors)

    def met(
        self,
        start: Floats,
        lowest: Floats,
        highest: Floats,
        params: Floats,
        is_free: Mask,
        is_singular: Mask,
    ) -> PolesMet:
        """A run that `is_singular` stopped just short of its pole. Any other has surely passed one
        only if a single state sets it, since several need not have their extremes together."""
        reached, jumped, share = PolesMet.none(len(start))
        for divisor in self._divisors:
            found = divisor.met(start, lowest, highest, params)
            jumped |= found.jumped
            if found.reached.any():
                first, kind_of = _kinds(self._system, params, is_free)
                box = _box(self._system, params[first], is_free[first])
                ((low, high),) = enclosures([divisor.expr], box)
                can_vanish = np.broadcast_to((low < 0) & (high > 0), first.shape)[kind_of]
                has_passed = (found.share < np.inf) & divisor.has_one_state
                is_sure = found.reached & can_vanish & (has_passed | is_singular)
                reached, share = (
                    reached | is_sure,
                    np.where(is_sure, np.fmin(share, found.share), share),
                )
        return PolesMet(reached, jumped, share)
