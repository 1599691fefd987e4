"""The entry point for ensembles, and what it returns."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Floats, Mask
from .._common.errors import quote
from .._common.extras import imported_xarray
from .._common.labels import ReadByName, require_aligned
from .._common.names import first_few, normal_name
from .._common.progress import progress_bar
from .._common.validators import finite_vector, known_name, state_index
from .._modeling.model import Model, view_of
from .._parallel.workers import Workers
from .._solvers.adaptive.driver import SMALLEST_RTOL, Tolerances
from .._solvers.fixed.driver import FixedStep
from .._solvers.fixed.memory import ENSEMBLE_TOLERANCE
from .._solvers.members import MemberRuns, Members
from .._solvers.pulses import PulseWarning, may_have_pulses, missed_pulse
from .._solvers.solution import NegativeStateWarning
from .._solvers.solve import checked_solver, output_times
from .sharing import require_room, run_shared

if TYPE_CHECKING:
    import xarray

_ROWS_AT_ONCE = 2**18  # members times times, of a definition


class FailedMemberWarning(UserWarning):
    """Some members of an ensemble failed, and their values are NaN."""


class Ensemble(ReadByName):
    """Trajectories for many sets of parameters. ``runs["I"]`` is a state or a definition, by
    member and time.

    Attributes
    ----------
    t : ndarray, shape (times,)
    y : ndarray, shape (members, states, times)
        All NaN for a member that failed.
    failed, went_negative : ndarray of bool, shape (members,)
    reasons : dict
        Why each failed member did, by its number.
    params : dict
        Each varied parameter's values, by member.
    model : Model
    """

    def __init__(self, members: Members, runs: MemberRuns, n_jobs: int) -> None:
        self._members, self._slack, self._n_jobs = members, runs.slack, n_jobs
        self.t: Floats = members.times[0]
        self.y: Floats = runs.y
        self.failed: Mask = runs.failed
        self.went_negative: Mask = runs.went_negative
        self.reasons: dict[int, str] = {
            k: runs.reasons[k] for k in np.flatnonzero(self.failed).tolist()
        }
        self.params: dict[str, Floats] = members.columns
        self.model: Model = members.model

    @property
    def states(self) -> tuple[str, ...]:
        """The names along the second axis of `y`."""
        return self.model.states

    @property
    def notes(self) -> tuple[str, ...]:
        """On the members that failed."""
        return tuple(
            f"{len(self.reasons):,} of {len(self):,} members failed, and are NaN. "
            f"Member {member}: {reason}"
            for member, reason in list(self.reasons.items())[:1]
        )

    def __len__(self) -> int:
        return len(self.y)

    def _names(self) -> tuple[str, ...]:
        return view_of(self.model).system.readable

    def __getitem__(self, name: str) -> Floats:
        system = view_of(self.model).system
        if (index := state_index(system.readable, name)) < len(self.states):
            return self.y[:, index]
        reader, values = system.definition_reader(normal_name(name)), np.nan * self.y[:, 0]
        sound = np.flatnonzero(~self.failed)
        at_once = min(max(_ROWS_AT_ONCE // len(self.t), 1), system.rows_at_once)
        for rows in (sound[start : start + at_once] for start in range(0, len(sound), at_once)):
            part = self._members.take(rows)

            def past(times: Floats, part: Members = part) -> Floats:
                """The steps were not kept, so the same runs are made again for these times."""
                return run_shared(replace(part, times=times), Workers(self._n_jobs)).y

            values[rows] = reader(self.t, self.y[rows], part.cells.params, self._slack[rows], past)
        return values

    def to_xarray(self) -> "xarray.Dataset":
        """A variable for each state and definition, over "member" and "t". The varied parameters
        and "failed" are coordinates of the members."""
        names = [*self.states, *self.model.definitions]
        member, failed = (
            f"{name} (ensemble)" if name in (*names, *self.params) else name
            for name in ("member", "failed")
        )
        by_member = {member: np.arange(len(self)), failed: self.failed, **self.params}
        return imported_xarray().Dataset(
            {name: ((member, "t"), self[name]) for name in names},
            {"t": self.t} | {name: (member, values) for name, values in by_member.items()},
        )

    def __repr__(self) -> str:
        head = (
            f"Ensemble of {len(self):,} members over {first_few(list(self.params))}: "
            f"{first_few(self.states)} at {len(self.t):,} times up to t = {self.t[-1]:g}"
        )
        return "\n  ".join([head, *self.notes])


def ensemble(
    model: Model,
    params: Mapping[str, ArrayLike],
    t_eval: ArrayLike,
    *,
    dt: float | None = None,
    method: str | None = None,
    memory: str | None = None,
    window: float | None = None,
    rtol: float | None = None,
    atol: ArrayLike | Mapping[str, float] | None = None,
    max_step: float | None = None,
    n_jobs: int = -1,
    progress: bool = True,
) -> Ensemble:
    """Solve a model for many sets of parameter values. Each member is what `solve` would give.

    Parameters
    ----------
    model : Model
    params : dict or DataFrame
        Member k takes item k of each array. A single number serves all members.
    t_eval : array_like
        Ascending times to report. The runs go from 0 to the last.
    dt : float, optional
        A fixed step, with which the members run side by side, many times faster. Without it each
        is solved to a tolerance.
    method, memory, window, rtol, atol, max_step : optional
        As in `solve`.
    n_jobs : int
        The number of workers, as in `sweep`.
    progress : bool
        Show a progress bar on standard error.

    Warns
    -----
    FailedMemberWarning
        If a member is invalid or cannot reach the end. The others are not affected.
    PulseWarning
        If `dt` is too long for a pulse in the equations.

    Examples
    --------
    >>> import fracdde as fd
    >>> decay = fd.Model({"x": "-k*x"}, 1, {"k": 1}, {"x": 1})
    >>> runs = fd.ensemble(decay, {"k": [1, 2]}, [0, 1], dt=0.001, progress=False)
    >>> runs["x"][:, -1].round(3)
    array([0.368, 0.135])
    """
    system = view_of(model).system
    columns, times = _checked_columns(model, params), output_times(t_eval)
    if not times[-1]:
        raise ValueError("t_eval ends at 0; give later times too.")
    settings = checked_solver(
        model, dt, method, memory, window, rtol, atol, max_step, ENSEMBLE_TOLERANCE
    )
    if isinstance(settings, Tolerances) and settings.rtol < SMALLEST_RTOL:
        raise ValueError(f"rtol is beyond double precision; use {SMALLEST_RTOL:g} or more.")
    members = Members(model, columns, settings, float(times[-1]), times[None])
    workers = Workers(n_jobs)
    require_room(members, workers)
    with progress_bar(len(members), "members", progress) as advance:
        runs = run_shared(members, workers, advance, may_run_here=not workers.are_remote)
    result = Ensemble(members, runs, n_jobs)
    for note in result.notes:
        warnings.warn(note, FailedMemberWarning, stacklevel=2)
    if isinstance(settings, FixedStep) and may_have_pulses(system):
        sound = members.cells.params[~result.failed]
        if missed := missed_pulse(system, sound, members.t_end, settings.dt):
            warnings.warn(missed, PulseWarning, stacklevel=2)
    if count := np.count_nonzero(result.went_negative):
        message = (
            f"{count:,} of {len(result):,} members go negative, though the model is nonnegative; "
            "the values are not clipped, and went_negative says which."
        )
        warnings.warn(message, NegativeStateWarning, stacklevel=2)
    return result


def _checked_columns(model: Model, params: Any) -> dict[str, Floats]:
    if not hasattr(params, "items") or not (given := list(params.items())):
        raise ValueError(
            f"params is {quote(params)}; give each varied parameter's values, as in "
            "{'tau': [0, 1, 2]}."
        )
    require_aligned(given)
    columns, lengths = {}, {}
    for key, values in given:
        name = known_name(key, model.params, "params", "parameter")
        if name in columns:
            raise ValueError(f"params has {name!r} twice; remove one.")
        columns[name] = finite_vector([values] if np.isscalar(values) else values, repr(name))
        if not np.isscalar(values):
            lengths[len(columns[name])] = name
    if len(lengths) > 1:
        listed = ", ".join(f"{name!r} has {length:,}" for length, name in lengths.items())
        raise ValueError(
            f"the parameters have unequal numbers of values ({listed}); give each one value per "
            "member. For all combinations, use np.meshgrid and ravel."
        )
    return {name: np.resize(values, max(lengths, default=1)) for name, values in columns.items()}
