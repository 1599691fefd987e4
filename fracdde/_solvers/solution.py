"""What `solve` returns, and what it raises."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._modeling.inputs import state_index
from .._modeling.model import Model
from .._modeling.tape import Floats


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

    def __call__(self, t: Any) -> Floats:
        """The states at the times `t`, with shape (states,) + shape(t)."""
        times = np.asarray(t, dtype=float)
        flat = times.ravel()
        if not self.t.size:
            raise ValueError("this solution holds no times; the run ended before the first.")
        first, last = self.t[0], self.t[-1]
        outside = ~((flat >= first) & (flat <= last * (1 + 1e-14)))
        if outside.any():
            raise ValueError(
                f"t = {flat[outside][0]:g} is outside the run; stay in [{first:g}, {last:g}]."
            )
        values = self._stored(flat) if self._dense is None else self._dense(flat)
        return values.reshape(len(self.y), *times.shape)

    def _curve(self) -> tuple[Floats, Floats]:
        """Times and values close enough to join by straight lines, as adaptive steps are not."""
        if self.dt is not None or self._dense is None:
            return self.t, self.y
        steps = len(self.t) - 1
        times = np.interp(np.linspace(0, steps, 12 * steps + 1), np.arange(steps + 1), self.t)
        times = np.unique(times)
        return times, self(times)

    def _stored(self, times: Floats) -> Floats:
        nearest = np.searchsorted((self.t[1:] + self.t[:-1]) / 2, times)
        missing = abs(self.t[nearest] - times) > 1e-14 * self.t[-1]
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


class Recorder:
    """Collects the values at `t_eval`, and notes the first negative value, piece by piece."""

    def __init__(self, model: Model, t_eval: Floats | None) -> None:
        self.model = model
        self.times = np.empty(0) if t_eval is None else t_eval
        self.values = np.empty((len(model.states), len(self.times)))
        self.count = 0
        self.negative: str | None = None

    def sample(self, until: float, dense: Callable[[Floats], Floats]) -> None:
        stop = int(self.times.searchsorted(until, "right"))
        if stop > self.count:
            self.values[:, self.count : stop] = dense(self.times[self.count : stop])
            self.count = stop

    def check_sign(self, t: Floats, y: Floats, slack: Floats) -> None:
        if self.negative is None:
            below = y < -slack[:, None]
            if below.any():
                column = int(below.any(axis=0).argmax())
                name = self.model.states[int(below[:, column].argmax())]
                self.negative = (
                    f"{name!r} goes negative at t = {t[column]:g}, though the model is "
                    "nonnegative; the values are not clipped."
                )

    def result(self) -> tuple[Floats, Floats]:
        return self.times[: self.count], self.values[:, : self.count]
