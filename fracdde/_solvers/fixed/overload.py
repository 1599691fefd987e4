"""Whether an explicit step is stable at a state."""

import numpy as np

from ..._common.arrays import Floats
from ..._compiler.expressions import TIME
from ..._compiler.tape import Evaluator
from ..._modeling.system import Cells, System
from .weights import step_load

_INFINITE_SLOPE = 1e300  # as of sqrt at 0
_SECTOR_ROUNDING = 1e-9  # a mode on the edge of the stable sector counts as decaying


def _slopes(system: System) -> Evaluator:
    inputs = [TIME, *system.variables, *system.parameter_symbols]
    return Evaluator(inputs, [entry.expr for entry in system.jacobian])


@np.errstate(over="ignore", invalid="ignore")
def overloads(
    system: System, cells: Cells, method: str, dt: float, t: Floats, y: Floats, delayed: Floats
) -> Floats:
    """By row: the fastest decay rate as a share of what the step can bear, or 0 if that is plainly
    under 1. A delay that is shorter than the step reads part of the new state."""
    shares = np.column_stack([np.ones(len(y)), np.maximum(1 - cells.delays / dt, 0)])
    is_short = shares[:, [1 + term.delay for term in system.terms]] > 0
    delayed = np.where(is_short, y[:, [term.state for term in system.terms]], delayed)
    slopes = system.derived(_slopes)(t, y, delayed, cells.params)
    matrices = system.by_delay(np.where(abs(slopes) < _INFINITE_SLOPE, slopes, 0))
    loads = np.einsum("rd,rdij->rij", shares, matrices)
    loads *= step_load(method, cells.orders, dt)[:, :, None]
    found, rows = np.zeros(len(y)), abs(loads).sum(axis=2).max(axis=1) > 1
    rates = np.linalg.eigvals(np.nan_to_num(loads[rows]))
    sector = cells.orders[rows].min(axis=1, keepdims=True) * np.pi / 2 * (1 - _SECTOR_ROUNDING)
    found[rows] = np.where(abs(np.angle(rates)) >= sector, abs(rates), 0).max(axis=1)
    return found
