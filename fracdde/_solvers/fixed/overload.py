"""Whether an explicit step is stable. Solvers, sweeps and exponents all ask here."""

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Floats, Indices, Rows
from ..._compiler.expressions import TIME
from ..._compiler.tape import Evaluator
from ..._modeling.system import Cells, System
from .methods import step_load

_INFINITE_SLOPE = 1e300  # as of sqrt at 0
_SECTOR_ROUNDING = 1e-9  # a mode on the edge of the stable sector counts as decaying


class Slopes(NamedTuple):
    """Cell c has the matrices[which[c]]: A0, and each delay's Ak."""

    matrices: Floats
    which: Indices

    def take(self, rows: Rows) -> "Slopes":
        return Slopes(self.matrices, self.which[rows])


def _jacobian(system: System) -> Evaluator:
    inputs = [TIME, *system.variables, *system.parameter_symbols]
    return Evaluator(inputs, [entry.expr for entry in system.jacobian])


def slopes_at(
    system: System, params: Floats, t: Floats, y: Floats, delayed: Floats | None = None
) -> Slopes:
    """Without `delayed`, the delayed values are the states."""
    delayed = y[:, [term.state for term in system.terms]] if delayed is None else delayed
    slopes = system.derived(_jacobian)(t, y, delayed, params)
    matrices = system.by_delay(np.where(abs(slopes) < _INFINITE_SLOPE, slopes, 0))
    return Slopes(matrices, np.arange(len(y)))


@np.errstate(over="ignore", invalid="ignore")
def overloads(
    slopes: Slopes, cells: Cells, method: str, dt: Floats | float, least: float = 1
) -> Floats:
    """By cell: the fastest decay rate as a share of what the step can bear, or 0 if that is plainly
    under `least`. A delay that is shorter than the step reads part of the new state."""
    (matrices, which), orders, dt = slopes, cells.orders, np.reshape(dt, (-1, 1))
    factors, found = step_load(method, orders, dt), np.zeros(len(which))
    shares = np.column_stack([np.ones(len(which)), np.maximum(1 - cells.delays / dt, 0)])
    bound = factors.max(axis=1) * (shares * abs(matrices).sum(axis=3).max(axis=2)[which]).sum(1)
    is_plain = (orders == orders[:, :1]).all(axis=1) & ~shares[:, 1:].any(axis=1)
    shared, own = (np.flatnonzero((bound > least) & each) for each in (is_plain, ~is_plain))
    distinct, place = np.unique(which[shared], return_inverse=True)
    loads = (shares[own, :, None, None] * matrices[which[own]]).sum(1) * factors[own, :, None]
    rates = np.linalg.eigvals(np.nan_to_num(np.concatenate([matrices[distinct, 0], loads])))
    rates = np.concatenate([rates[place] * factors[shared], rates[len(distinct) :]])
    rows = np.concatenate([shared, own])
    sector = orders[rows].min(axis=1, keepdims=True) * np.pi / 2 * (1 - _SECTOR_ROUNDING)
    found[rows] = np.where(abs(np.angle(rates)) >= sector, abs(rates), 0).max(axis=1)
    return found
