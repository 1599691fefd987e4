"""Histories, inputs and right-hand sides that are samples or Python functions, not text."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Floats, typical_sizes
from .._common.errors import ModelError, quote
from .._common.labels import by_label
from .._common.validators import finite_vector, in_state_order
from .._compiler.samples import Samples
from .._compiler.tape import External

# Relative; the square root of the rounding error balances it against truncation.
_DIFFERENCE_STEP = 1.5e-8


def _checked(result: Any, states: tuple[str, ...], subject: str) -> Floats:
    if not isinstance(result, np.ndarray | list | float):
        labelled = by_label(result, subject, states) if len(states) > 1 else result
        if isinstance(labelled, Mapping):
            result = in_state_order(labelled, states, f"the result of {subject}", ModelError)
    values = np.asarray(result)
    if values.size != len(states) or values.dtype.kind not in "fiub":
        raise ModelError(
            f"{subject} returned {quote(result)}; it must return {len(states)} real number(s)."
        )
    return values.astype(float).ravel()


def history_function(
    function: Callable[[float], ArrayLike], states: tuple[str, ...], subject: str
) -> External:
    return lambda arguments: _checked(function(float(arguments[0])), states, subject)


def read_samples(given: object, subject: str) -> tuple[tuple[list[float], list[float]], Samples]:
    """The times and values as plain lists, and the curve through them."""
    if isinstance(given, Mapping) and set(given) == {"times", "values"}:
        given = given["times"], given["values"]
    if (
        not isinstance(given, list | tuple | np.ndarray)
        or not np.iterable(given)
        or len(given) != 2
    ):
        raise ModelError(f"{subject} is {quote(given)}; give samples as (times, values).")
    times = finite_vector(given[0], f"the list of times in {subject}", ModelError)
    values = finite_vector(given[1], f"the list of values in {subject}", ModelError)
    if len(times) != len(values) or len(times) < 2:
        raise ModelError(
            f"{subject} has {len(times)} times and {len(values)} values; "
            "give as many of each, and at least two."
        )
    for k in np.flatnonzero(np.diff(times) < 0):
        raise ModelError(
            f"{subject} has the time {times[k + 1]:g} after {times[k]:g}; give times that increase."
        )
    for time in times[2:][times[2:] == times[:-2]]:
        raise ModelError(
            f"{subject} has the time {time:g} more than twice; give it once, or twice for a step, "
            "with the value before and the value after."
        )
    if times[0] == times[-1]:
        raise ModelError(f"{subject} has only the time {times[0]:g}; give at least two.")
    return (times.tolist(), values.tolist()), Samples.through(times, values, subject)


def rhs_function(
    function: Callable[..., ArrayLike],
    names: tuple[str, ...],
    n_delays: int,
    parameters: Sequence[str],
) -> Callable[[Floats], Floats]:
    """Takes (t, states, delayed states by delay, parameters) as one flat vector."""
    end = 1 + len(names) * (1 + n_delays)

    def evaluate(arguments: Floats) -> Floats:
        states = arguments[1:end].reshape(1 + n_delays, len(names))
        values = dict(zip(parameters, arguments[end:].tolist(), strict=True))
        result = function(float(arguments[0]), states[0], states[1:], values)
        return _checked(result, names, "the right-hand side")

    return evaluate


def difference_jacobian(
    rhs: Callable[[Floats], Floats], n_states: int, n_variables: int
) -> External:
    """Forward differences of `rhs_function`, by row, in the states and the delayed states."""

    def evaluate(arguments: Floats) -> Floats:
        base = rhs(arguments.copy())
        sizes = typical_sizes(arguments[1 : 1 + n_variables])
        slopes = np.empty((n_states, n_variables))
        for column in range(n_variables):
            moved = arguments.copy()
            step = _DIFFERENCE_STEP * sizes[column]
            moved[1 + column] += step
            slopes[:, column] = (rhs(moved) - base) / step
        return slopes.ravel()

    return evaluate
