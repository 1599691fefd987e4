"""What a map holds for each cell."""

import enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._solvers.weights import METHODS

Arrays = dict[str, NDArray[Any]]


class Verdict(enum.IntEnum):
    """What a cell's simulation showed."""

    PENDING = 0
    STABLE = 1
    OSCILLATING = 2
    DIVERGED = 3
    ESCAPED = 4
    UNDECIDED = 5
    FAILED = 6


class Failure(enum.IntEnum):
    NONE = 0
    INVALID_PARAMETERS = 1
    NO_EQUILIBRIUM = 2
    STEP_UNSTABLE = 3
    STEP_TOO_COARSE = 4
    UNDEFINED = 5
    NOT_COUNTED = 6


EXPLANATIONS = {
    Failure.INVALID_PARAMETERS: "an order is outside (0, 1], a delay is negative, "
    "or a value is not finite",
    Failure.NO_EQUILIBRIUM: "no equilibrium was found",
    Failure.STEP_UNSTABLE: "the step is too large for an explicit method to be stable; "
    "leave out method, or use a smaller dt",
    Failure.STEP_TOO_COARSE: "the step is too large to follow the solution; "
    "leave out dt, or use a smaller one or a shorter t_end",
    Failure.UNDEFINED: "the equations lost their value during the run, as in a log of a negative",
    Failure.NOT_COUNTED: "the roots were not counted: the model is not differentiable at the "
    "equilibrium, or has too many roots near the axis",
}


class Field(NamedTuple):
    dtype: str
    blank: float
    meaning: str
    per_state: bool = False
    codes: tuple[str, ...] = ()


def _codes(members: type[enum.IntEnum]) -> tuple[str, ...]:
    return tuple(member.name.lower() for member in members)


FIELDS = {
    "verdict": Field("i1", 0, "what the simulation showed", codes=_codes(Verdict)),
    "growth_rate": Field("<f8", np.nan, "growth rate of the oscillation"),
    "period": Field("<f8", np.nan, "period of the oscillation"),
    "minimum": Field("<f8", np.nan, "minimum over the last quarter of the run", per_state=True),
    "maximum": Field("<f8", np.nan, "maximum over the last quarter of the run", per_state=True),
    "went_negative": Field("i1", 0, "a nonnegative model went below zero"),
    "t_stop": Field("<f8", np.nan, "time that the run reached"),
    "equilibrium": Field("<f8", np.nan, "equilibrium", per_state=True),
    "n_unstable": Field("<i4", -1, "unstable characteristic roots"),
    "dt": Field("<f8", np.nan, "step of the run"),
    "method": Field("i1", 0, "method of the run", codes=("none", *METHODS)),
    "n_steps": Field("<i8", 0, "steps taken, over all of the cell's runs"),
    "failure": Field("i1", 0, "why the cell failed", codes=_codes(Failure)),
    "done": Field("i1", 0, "the cell is finished"),
}


def field_shape(name: str, cells: tuple[int, ...], n_states: int) -> tuple[int, ...]:
    return (*cells, n_states) if FIELDS[name].per_state else cells


def blank_arrays(count: int, n_states: int) -> Arrays:
    return {
        name: np.full(field_shape(name, (count,), n_states), field.blank, field.dtype)
        for name, field in FIELDS.items()
    }


def bytes_per_cell(n_states: int) -> int:
    return sum(array.nbytes for array in blank_arrays(1, n_states).values())
