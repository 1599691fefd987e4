"""The four memory sums, as the tables and exponentials that the stepper takes."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Floats, raised
from ..._common.validators import one_of, positive_number
from ..._compiler.program import padded
from ..._kernels.fixed import BLOCK_STEPS, PADDING, SEGMENT_STEPS
from ..exponentials import lagged_modes
from .convolution import PAGE, Convolution
from .methods import METHODS
from .weights import RULES

MEMORIES = ("soe", "direct", "fft", "short")
# Relative error of the exponentials' weights.
TRAJECTORY_TOLERANCE = 1e-11
ENSEMBLE_TOLERANCE = 1e-9
VERDICT_TOLERANCE = 1e-4
_ORDERS_REMEMBERED = 256  # in one sum
_WINDOW_ROUNDING = 1e-9  # in steps


class MemoryChoice(NamedTuple):
    kind: str
    window: float | None
    tolerance: float

    def window_steps(self, dt: float, n_steps: int) -> int:
        """The last lag with its own weight."""
        if self.window is None or self.window >= dt * n_steps:
            return n_steps
        return max(math.ceil(self.window / dt - _WINDOW_ROUNDING), 1)

    def doubles_per_channel(self, dt: float, n_steps: int) -> int:
        """An estimate, with the tables and their temporaries."""
        copies = {"soe": 0, "direct": 4, "short": 5, "fft": 10}[self.kind]
        return copies * self.window_steps(dt, n_steps)


def choose_memory(
    memory: object, window: object, tolerance: float, method: object = None
) -> MemoryChoice:
    kind = one_of("soe" if memory is None else memory, MEMORIES, "memory")
    if kind == "short" and window is None:
        raise ValueError("memory='short' needs a window; give window= in units of time.")
    if kind == "short" and method == "adams4":
        raise ValueError(
            "memory='short' has a far larger error than method='adams4' could save; remove one."
        )
    if kind != "short" and window is not None:
        raise ValueError(f"window applies only to memory='short', not {kind!r}; remove one.")
    return MemoryChoice(
        kind, None if window is None else positive_number(window, "window"), tolerance
    )


@dataclass
class MemorySum:
    """By order, and for a step of 1: the fields of `Memory` in kernels/fixed/run.pxd."""

    near: Floats
    rates: Floats  # each mode's decay and weight in turn
    seed: Floats
    keeps: Floats
    start: Floats
    table: Floats
    source: Floats | None = None


def _round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def _resized(rows: Floats, width: int) -> Floats:
    result = np.zeros((len(rows), width))
    result[:, : rows.shape[1]] = rows[:, :width]
    return result


def _rates(decay: Floats, weight: Floats) -> Floats:
    return np.stack([decay, weight], axis=2).reshape(len(decay), -1)


def _exponential_sum(
    orders: tuple[float, ...], n_steps: int, tolerance: float, rule: str
) -> MemorySum:
    values = np.array(orders)
    lagged, start = RULES[rule](values, BLOCK_STEPS)
    modes = lagged_modes(values, BLOCK_STEPS, n_steps, tolerance, rule)
    keeps = np.ascontiguousarray((values[:, None] == 1) & (modes.weight != 0), float)
    rates, no_table = _rates(modes.decay, modes.weight), np.empty((len(orders), 0))
    near, start = lagged[:, :BLOCK_STEPS].copy(), start.reshape(len(orders), -1, BLOCK_STEPS)
    return MemorySum(near, rates, modes.seed.copy(), keeps, start, no_table)


_remembered_sum = lru_cache(maxsize=128)(_exponential_sum)


def _table_sum(orders: Floats, n_steps: int, reach: int, rule: str) -> MemorySum:
    """Beyond the lag `reach` the weight is held, so the increments of y are what is truncated.

    The held weight is a running sum, one mode that does not decay; the table holds the excess.
    """
    size = _round_up(reach, SEGMENT_STEPS)
    lagged, start = RULES[rule](orders, size)
    weight: Floats = np.empty((len(orders), 0))
    decay = seed = weight
    if reach < n_steps:
        weight, held_start = lagged[:, [reach]], start[:, [reach - 1]]
        decay, seed = np.ones_like(weight), held_start / weight
        lagged[:, reach:], start[:, reach:] = weight, held_start
        lagged[:, BLOCK_STEPS:] -= weight
        start[:, BLOCK_STEPS:] -= held_start
    table = _resized(lagged, size + PADDING)
    table[:, :BLOCK_STEPS] = 0
    near, start = lagged[:, :BLOCK_STEPS].copy(), start.reshape(len(orders), -1, size)
    return MemorySum(near, _rates(decay, weight), seed, 0 * seed, start, table)


class Memory:
    """The corrector's sum and, for "abm", the predictor's, for batches of cells.

    `orders` is (batches, lanes, states), and `dt` (batches, lanes). With a window, all lanes have
    the same step. Only the exponentials serve more than one batch.
    """

    def __init__(
        self, choice: MemoryChoice, method: str, orders: Floats, dt: Floats, n_steps: int
    ) -> None:
        batches, lanes, size = orders.shape
        used, by_channel = lanes * size, orders.swapaxes(1, 2)
        distinct = sorted(set(orders.ravel().tolist()))
        order_of = np.array(distinct).searchsorted(by_channel.reshape(batches, used))
        self.order_of = np.zeros((batches, padded(used)), np.intc)
        self.scale = np.zeros(self.order_of.shape)
        self.order_of[:, :used] = order_of
        self.scale[:, :used] = raised(dt[:, None], by_channel).reshape(batches, used)
        self.has_one_order = len(distinct) == 1 or bool((orders == orders[..., :1]).all())
        self.period = lanes if lanes > 1 and self.has_one_order else padded(used)

        if distinct == [1]:  # every kind of sum is then exactly one running sum
            choice = MemoryChoice("soe", None, choice.tolerance)
        reach = choice.window_steps(float(dt[0, 0]), n_steps)
        capacity = _round_up(reach, SEGMENT_STEPS) * (1 if reach == n_steps else 2) + SEGMENT_STEPS
        self.past = np.zeros((used, 0 if choice.kind == "soe" else capacity))
        self.sums: list[MemorySum] = []
        self.convolutions: list[Convolution] = []
        for rule in METHODS[method].rules:
            if choice.kind == "soe":
                build = _remembered_sum if len(distinct) <= _ORDERS_REMEMBERED else _exponential_sum
                unit = build(tuple(distinct), n_steps, choice.tolerance, rule)
            else:
                unit = _table_sum(np.array(distinct), n_steps, reach, rule)
            if choice.kind == "fft":
                convolution = Convolution(unit.table, order_of[0], self.past)
                self.convolutions.append(convolution)
                unit.source, unit.table = convolution.source, _resized(unit.table, PAGE + PADDING)
            self.sums.append(unit)
