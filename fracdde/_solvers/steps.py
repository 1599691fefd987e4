"""Chooses a method and a step for runs that were given none."""

import enum
from collections.abc import Sequence

import numpy as np

from .._common.arrays import Floats, Integers, raised
from .._compiler.expressions import TIME, dependents, walk
from .._compiler.functions import CONSTANT_BETWEEN_JUMPS
from .._modeling.system import Cells, System
from .fixed.methods import METHODS
from .fixed.overload import Slopes, overloads
from .time_scales import EXTREME

_TARGET_LOAD = 0.7  # of what an explicit step can bear, since stiffness varies along a run
_IMPLICIT_COST = 2  # in explicit steps
_CUBIC_STRETCH = 4  # a cubic step that is so much longer is as accurate


class Method(enum.IntEnum):
    """How a cell is run. Map files hold these numbers."""

    NONE = 0
    EXPLICIT = 1
    IMPLICIT = 2
    ABM = 3
    ADAPTIVE = 4
    ADAMS4 = 5

    @property
    def label(self) -> str:
        return self.name.lower()


# By method. The adaptive solver's samples are as close as explicit steps.
ORDER_OF = np.array([METHODS.get(each.label, METHODS["explicit"]).order for each in Method])
STRETCH_OF = np.where(ORDER_OF > 2, _CUBIC_STRETCH, 1)


def has_jumps(system: System) -> bool:
    nodes = walk(system.rhs)
    changing = dependents(nodes, {TIME, *system.variables})
    return any(each.op in (*CONSTANT_BETWEEN_JUMPS, "sampled") for each in changing)


def usual_method(system: System, has_given_step: bool) -> Method:
    """Across a jump, or the corners of samples, no step is of high order."""
    return Method.EXPLICIT if has_given_step or system.derived(has_jumps) else Method.ADAMS4


def stable_step(slopes: Sequence[Slopes], cells: Cells, method: Method, dt: Floats) -> Floats:
    """`dt`, or as much less as keeps the method well within its limit at each set of slopes."""
    dt, rows = dt.copy(), np.arange(len(dt) * (method != Method.IMPLICIT))
    while rows.size:  # again, since a shorter step reads less of the new state through a delay
        these = cells.take(rows)
        loads = [
            overloads(s.take(rows), these, method.label, dt[rows], _TARGET_LOAD) for s in slopes
        ]
        excess = np.maximum(np.max(loads, axis=0) / _TARGET_LOAD, 1)
        was_short = np.any((these.delays > 0) & (these.delays < dt[rows, None]), axis=1)
        dt[rows] = np.maximum(dt[rows] / raised(excess, 1 / these.orders.min(axis=1)), EXTREME**-2)
        rows = rows[was_short & (excess > 1 / _TARGET_LOAD) & (dt[rows] > EXTREME**-2)]
    return dt


def cheaper(method: Method, dt: Floats, implicit_dt: Floats) -> tuple[Integers, Floats]:
    """By cell: an explicit method with its stable step, or the implicit one with its own."""
    pays = _IMPLICIT_COST * dt >= implicit_dt
    return np.where(pays, method, Method.IMPLICIT), np.where(pays, dt, implicit_dt)
