"""What `solve` returns, and what it raises."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Floats
from .._common.validators import state_index
from .._modeling.model import Model

END_ROUNDING = 1e-13  # a time this close to the end of a run, relatively, is the end
_TIME_ROUNDING = 1e-14  # of the last time: times that differ by less are the same
_POINTS_PER_STEP = 12  # an adaptive step can span a radian or two
LARGEST_STATE = 1e150  # the product of two such still has a value
NO_VALUE = (
    "the equations or the history have no finite value; look for a division by zero, "
    "a log or root of a negative number, or history samples that do not reach back far enough"
)
# Of a state's size: a fixed step's rounding can take a state this far below zero.
NEGATIVE_SLACK = 1e-9


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """A trajectory. ``sol["x"]`` is one state, and ``sol(t)`` all states at any times.

    Attributes
    ----------
    t : ndarray, shape (times,)
    y : ndarray, shape (states, times)
    model : Model
    method, memory : str
        How it was computed; the adaptive solver's method is "radau".
    dt : float or None
        The fixed step, if there was one.
    n_steps, n_rejected, n_evaluations : int
        The work done: steps taken, steps rejected, and evaluations of the right-hand side.
    """

    t: Floats
    y: Floats
    model: Model
    method: str
    memory: str
    dt: float | None
    n_steps: int
    n_rejected: int
    n_evaluations: int
    _dense: Callable[[Floats], Floats] | None = field(default=None)

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the rows of `y`."""
        return self.model.states

    def __getitem__(self, name: str) -> Floats:
        return self.y[state_index(self.states, name)]

    def __call__(self, t: ArrayLike) -> Floats:
        """The states at the times `t`, with shape (states,) + shape(t)."""
        times = np.asarray(t, dtype=float)
        flat = times.ravel()
        if not self.t.size:
            raise ValueError("this solution holds no times; the run ended before the first.")
        first, last = self.t[0], self.t[-1]
        outside = ~((flat >= first) & (flat <= last * (1 + _TIME_ROUNDING)))
        if outside.any():
            raise ValueError(
                f"t = {flat[outside][0]:g} is outside the run; stay in [{first:g}, {last:g}]."
            )
        values = self._stored(flat) if self._dense is None else self._dense(flat)
        return values.reshape(len(self.y), *times.shape)

    def _stored(self, times: Floats) -> Floats:
        nearest = np.searchsorted((self.t[1:] + self.t[:-1]) / 2, times)
        missing = abs(self.t[nearest] - times) > _TIME_ROUNDING * self.t[-1]
        if missing.any():
            raise ValueError(
                f"t = {times[missing][0]:g} is not among the times of t_eval, and the steps "
                "between them were not kept; add it to t_eval, or solve without t_eval."
            )
        return self.y[:, nearest]

    def __repr__(self) -> str:
        span = f"t = {self.t[0]:g} to {self.t[-1]:g}" if self.t.size else "no times"
        names = ", ".join(self.states[:8]) + (", ..." if len(self.states) > 8 else "")
        step = "adaptive" if self.dt is None else f"dt = {self.dt:g}"
        return (
            f"<Solution of {names}: {span}, {self.t.size:,} points; {self.method}, "
            f"{self.memory}, {step}, {self.n_steps:,} steps>"
        )


def smooth_curve(solution: Solution) -> tuple[Floats, Floats]:
    """Times and values close enough to join by straight lines, as adaptive steps are not."""
    if solution.dt is not None or solution._dense is None:  # noqa: SLF001
        return solution.t, solution.y
    steps = len(solution.t) - 1
    positions = np.linspace(0, steps, _POINTS_PER_STEP * steps + 1)
    times = np.unique(np.interp(positions, np.arange(steps + 1), solution.t))
    return times, solution(times)


class SolveError(RuntimeError):
    """A run that could not reach its end.

    Attributes
    ----------
    t : float
        The time at which it failed.
    solution : Solution
        What was computed up to then.
    """

    def __init__(self, message: str, t: float, solution: Solution) -> None:
        super().__init__(message)
        self.t = t
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        return SolveError, (str(self), self.t, self.solution)


class NegativeStateWarning(UserWarning):
    """A `nonnegative` model went below zero. The values are reported as computed."""
