"""Histories and right-hand sides that are Python functions or samples, as tape externals."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Floats
from .._common.errors import ModelError, quote
from .._common.validators import finite_vector
from .._compiler.tape import External

# How far, relative to its time, the first sample is stretched to meet a rounded delay.
_REACH_SLACK = 1e-9
# Relative; the square root of the rounding error balances it against truncation.
_DIFFERENCE_STEP = 1.5e-8


def _checked(result: ArrayLike, size: int, subject: str) -> Floats:
    values = np.asarray(result)
    if values.size != size or values.dtype.kind not in "fiub":
        raise ModelError(
            f"{subject} returned {quote(result)}; it must return {size} real number(s)."
        )
    return values.astype(float).ravel()


def history_function(function: Callable[[float], ArrayLike], size: int, subject: str) -> External:
    return lambda arguments: _checked(function(float(arguments[0])), size, subject)


def checked_samples(samples: Sequence[object], subject: str) -> tuple[list[float], list[float]]:
    if len(samples) != 2:
        raise ModelError(f"{subject} has {len(samples)} items; give samples as (times, values).")
    times = finite_vector(samples[0], f"the list of times in {subject}", ModelError)
    values = finite_vector(samples[1], f"the list of values in {subject}", ModelError)
    if len(times) != len(values) or len(times) < 2:
        raise ModelError(
            f"{subject} has {len(times)} times and {len(values)} values; "
            "give as many of each, and at least two."
        )
    if (np.diff(times) <= 0).any() or not times[0] < 0 <= times[-1]:
        raise ModelError(f"{subject} needs times that increase from below 0 up to 0; reorder them.")
    return times.tolist(), values.tolist()


def sampled_history(times: list[float], values: list[float]) -> External:
    """Shape-preserving cubics through the samples, and NaN before the first."""
    from scipy.interpolate import PchipInterpolator

    curve = PchipInterpolator(times, values)
    earliest = times[0] * (1 + _REACH_SLACK)
    return lambda arguments: curve(arguments) if arguments[0] >= earliest else math.nan


def rhs_function(
    function: Callable[..., ArrayLike], n_states: int, n_delays: int, parameters: Sequence[str]
) -> Callable[[Floats], Floats]:
    """Takes (t, states, delayed states by delay, parameters) as one flat vector."""
    end = 1 + n_states * (1 + n_delays)

    def evaluate(arguments: Floats) -> Floats:
        states = arguments[1:end].reshape(1 + n_delays, n_states)
        values = dict(zip(parameters, arguments[end:].tolist(), strict=True))
        result = function(float(arguments[0]), states[0], states[1:], values)
        return _checked(result, n_states, "the right-hand side")

    return evaluate


def difference_jacobian(
    rhs: Callable[[Floats], Floats], n_states: int, n_variables: int
) -> External:
    """Forward differences of `rhs_function`, by row, in the states and the delayed states."""

    def evaluate(arguments: Floats) -> Floats:
        base = rhs(arguments.copy())
        slopes = np.empty((n_states, n_variables))
        for column in range(n_variables):
            moved = arguments.copy()
            step = _DIFFERENCE_STEP * (abs(moved[1 + column]) or 1.0)
            moved[1 + column] += step
            slopes[:, column] = (rhs(moved) - base) / step
        return slopes.ravel()

    return evaluate
