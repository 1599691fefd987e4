"""What `solve` returns, and what it raises."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Floats
from .._common.labels import ReadByName
from .._common.names import first_few, normal_name
from .._common.validators import state_index
from .._compiler.samples import Samples
from .._modeling.earlier_runs import EarlierRuns
from .._modeling.model import Model, view_of
from .._modeling.shifting import shifted_arguments
from .pulses import missed_pulse
from .recorder import OutputRecorder

END_ROUNDING = 1e-13  # a time this close to the end of a run, relatively, is the end
_TIME_ROUNDING = 1e-14  # of the last time: times that differ by less are the same
POINTS_PER_STEP = 12  # an adaptive step can span a radian or two
_LOST_SHARE = 0.01  # of a state's largest value: with a greater error it has lost its digits,
_SLACK_SHARE = 0.1  # unless it is nothing but rounding, and so within this share of its slack
LARGEST_STATE = 1e150  # the product of two such still has a value
NO_VALUE = (
    "the equations or the history have no finite value; look for a division by zero, "
    "or a log or root of a negative number"
)
# Of a state's size: a fixed step's rounding can take a state this far below zero.
NEGATIVE_SLACK = 1e-9


class Settings(Protocol):
    """A solver with its step or its tolerances."""

    def solve(
        self, model: Model, t_end: float, t_eval: Floats | None
    ) -> tuple["Solution", OutputRecorder]: ...

    def for_comparison(self) -> tuple["Settings", float]:
        """Settings whose run differs from this one's by its error, over the factor."""


class RunRecord(NamedTuple):
    """What it takes to repeat a run."""

    settings: Settings
    t_end: float
    slack: Floats  # how far below zero the solver's error may have taken each state


@dataclass(frozen=True, repr=False, eq=False)
class Solution(ReadByName):
    """A trajectory. ``sol["x"]`` is a state or a definition, and ``sol(t)`` all states at any t.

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
    _record: RunRecord | None = field(default=None)

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the rows of `y`."""
        return self.model.states

    def _names(self) -> tuple[str, ...]:
        return view_of(self.model).system.readable

    def __getitem__(self, name: str) -> Floats:
        return self._values(name, self.t, self.y)

    def _values(self, name: str, t: Floats, y: Floats) -> Floats:
        view = view_of(self.model)
        index = state_index(view.system.readable, name)
        if index < len(y):
            return y[index]
        slack = self._record.slack if self._record else np.zeros(len(y))
        reader = view.system.definition_reader(normal_name(name))

        def past(times: Floats) -> Floats:
            distinct, position = np.unique(times[0], return_inverse=True)
            return self._past(distinct)[None, :, position]

        return reader(t, y[None], view.cell.params, slack[None], past)[0]

    def _past(self, times: Floats) -> Floats:
        """If the steps were not kept, the same run is made again for these times."""
        if self._dense is not None or self._record is None:
            return self(times)
        try:
            return self._record.settings.solve(self.model, self._record.t_end, times)[0].y
        except SolveError as error:  # as this run did, after these times
            return error.solution.y

    def estimate_error(self) -> Floats:
        """Each state's largest absolute error over the run, from a second, much finer run.

        A tolerance bounds the error of one step, and errors grow: in chaos, in the phase of a
        cycle, and after a disturbance that is near the tolerance. The estimate is infinite if the
        finer run fails. It costs two to four times as much as the run itself. If a fixed step
        misses a pulse, a finer one may too, so the second run is then adaptive.

        Examples
        --------
        >>> import fracdde as fd
        >>> decay = fd.Model({"x": "-x"}, order=1, history={"x": 1})
        >>> print(f"{fd.solve(decay, 5, dt=0.1, method='implicit').estimate_error()[0]:.0e}")
        4e-04
        """
        if self._record is None:
            raise ValueError("this solution was not made by solve, so it cannot be repeated.")
        t, y = smooth_curve(self)
        if not t.any():
            return np.zeros(len(y))
        settings, factor = self._record.settings.for_comparison()
        view = view_of(self.model)
        if missed_pulse(view.system, view.cell.params, self._record.t_end, self.dt):
            from .adaptive.driver import checked_tolerances

            settings, factor = checked_tolerances(self.model, None, None, None), 1.0
        try:
            other = settings.solve(self.model, float(t[-1]), t)[0].y
        except SolveError:
            return np.full(len(y), np.inf)
        return factor * abs(other - y).max(axis=1)

    def continued(self) -> Model:
        """The model that goes on from here: this run's last time is its t = 0.

        Its history is this run, and before that this run's own history. Inputs and every t in the
        equations move to the new clock. At order 1, solving it is the same as one longer run.

        Warns
        -----
        MemoryRestartWarning
            Below order 1, where the derivative's memory starts anew.

        Examples
        --------
        >>> import fracdde as fd
        >>> model = fd.Model({"x": "-b*x(t - 1)"}, order=1, params={"b": 1}, history={"x": 1})
        >>> later = fd.solve(model, 1).continued().with_params(b=4)
        >>> print(f"{fd.solve(later, 1)['x'][-1]:.4f}")
        -2.0000
        """
        if not self.t.size:
            raise ValueError("this solution holds no times; the run ended before the first.")
        end, order = float(self.t[-1]), view_of(self.model).cell.orders.min()
        if end and order < 1:
            warnings.warn(
                f"at order {order:g} the derivative's memory starts anew, so going on from "
                f"t = {end:g} is not the same as one longer run; for that, solve once to the later "
                f"end, and write any change into the equations, as in (t > {end:g})*...",
                MemoryRestartWarning,
                stacklevel=2,
            )
        if not end:
            return self.model
        stage, given, history = _Stage(self), self.model.to_dict().get("history"), {}
        for k, name in enumerate(self.states):
            before = given.get(name) if isinstance(given, dict) else None
            if not isinstance(before, EarlierRuns):
                before = EarlierRuns(self.model, k, (), 0)
            history[name] = replace(
                before, stages=(*before.stages, (stage, k)), end_value=float(self.y[k, -1])
            )
        return Model(**shifted_arguments(self.model, end), history=history)

    def _with_steps(self) -> "Solution":
        """If the steps were not kept, the same run is made again."""
        if self._dense is not None or self._record is None:
            return self
        try:
            return self._record.settings.solve(self.model, self._record.t_end, None)[0]
        except SolveError as error:  # as this run did
            return error.solution

    def __call__(self, t: ArrayLike) -> Floats:
        """The states at the times `t`, with shape (states,) + shape(t)."""
        times = np.asarray(t, dtype=float)
        flat = times.ravel()
        if not self.t.size:
            raise ValueError("this solution holds no times; the run ended before the first.")
        first, last = self.t[0], self.t[-1]
        outside = ~((flat >= first) & (flat <= last * (1 + _TIME_ROUNDING)))
        if (flat < 0).any():
            raise ValueError(
                f"a time before 0 is outside the run; stay in [{first:g}, {last:g}]. To go on from "
                "the run's end, solve solution.continued(), in place of history=solution."
            )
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
        names = first_few(self.states)
        step = "adaptive" if self.dt is None else f"dt = {self.dt:g}"
        return (
            f"<Solution of {names}: {span}, {self.t.size:,} points; {self.method}, "
            f"{self.memory}, {step}, {self.n_steps:,} steps>"
        )


class _Stage:
    """A run as the history of a later one. Without its steps, it is made again when it is read."""

    def __init__(self, solution: Solution) -> None:
        self.length = float(solution.t[-1])
        self._solution: Solution | None = solution
        if solution._dense is not None:  # noqa: SLF001
            self._take_steps()

    def _take_steps(self) -> None:
        """The solution goes, since its model holds all the earlier runs."""
        if self._solution is not None:
            run, self._solution = self._solution._with_steps(), None  # noqa: SLF001
            self._curve, self._t, self._is_fixed = run._dense or run, run.t, bool(run.dt)  # noqa: SLF001

    def __call__(self, times: Floats) -> Floats:
        self._take_steps()
        return self._curve(times)

    def marks(self, state: int) -> Floats:
        """Each narrow feature has set an adaptive step that is shorter than those around it."""
        self._take_steps()
        if self._is_fixed:
            corners = Samples.through(self._t, self._curve(self._t)[state], "").corner_count
            found = corners.times[1:-1] if corners else np.empty(0)
        else:
            before, own, after = (np.diff(self._t)[k : k - 2 or None] for k in range(3))
            shortest = np.flatnonzero((own < before) & (own <= after)) + 1
            found = self._t[np.union1d(shortest, shortest + 1)]
        return found[found < self.length]


def smooth_curve(solution: Solution) -> tuple[Floats, Floats]:
    """Times and values close enough to join by straight lines, as adaptive steps are not."""
    if solution.dt is not None or solution._dense is None:  # noqa: SLF001
        return solution.t, solution.y
    steps = len(solution.t) - 1
    positions = np.linspace(0, steps, POINTS_PER_STEP * steps + 1)
    times = np.unique(np.interp(positions, np.arange(steps + 1), solution.t))
    return times, solution(times)


def smooth_values(solution: Solution, names: Sequence[str]) -> tuple[Floats, Floats]:
    """`smooth_curve` for these states, definitions or inputs."""
    t, y = smooth_curve(solution)
    values = [solution._values(name, t, y) for name in names]  # noqa: SLF001
    return t, np.reshape(values, (len(names), len(t)))


def lost_digits(solution: Solution, errors: Floats) -> str:
    """A warning, if these estimated errors leave a state with under two digits."""
    if not np.isfinite(errors).all():
        return "a finer run fails, so this one may have stepped over a blow-up or a singularity."
    sizes = abs(smooth_curve(solution)[1]).max(axis=1)
    rounding = solution._record.slack * _SLACK_SHARE if solution._record else 0  # noqa: SLF001
    lost = np.flatnonzero(errors > _LOST_SHARE * sizes + rounding)
    if not lost.size:
        return ""
    worst = min(lost, key=lambda state: sizes[state] / errors[state])
    return (
        f"this run has lost its digits: a finer one moves {solution.states[worst]!r} by "
        f"{errors[worst]:.2g}, and its largest value is {sizes[worst]:.2g}. Chaos does that, "
        "and so does a disturbance near the tolerance; use a smaller "
        f"{'rtol' if solution.dt is None else 'dt'} or a shorter run."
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


class MemoryRestartWarning(UserWarning):
    """A run below order 1 was continued. The derivative does not remember the earlier run."""


class NegativeStateWarning(UserWarning):
    """A `nonnegative` model went below zero. The values are reported as computed."""
