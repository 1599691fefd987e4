"""Partial rank correlations over a Latin hypercube (Marino, Hogue, Ray and Kirschner)."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

from .._analysis.reproduction import R0_IN_DOUBT, reproduction_numbers, require_infection
from .._common.arrays import Floats, Mask, latin_hypercube
from .._common.errors import ModelError, quote
from .._common.names import first_few, normal_name
from .._common.tables import shortened, table
from .._common.validators import finite_vector, known_name, whole_number_in
from .._modeling.model import Model, view_of
from .._modeling.observing import observing
from .._solvers.adaptive.driver import DEFAULT_RTOL, SMALLEST_RTOL
from .ensemble import FailedMemberWarning, ensemble
from .grid import checked_range, require_valid_axes

MAX_SAMPLES = 1_000_000
_SPARE_SAMPLES = 10  # beyond the parameters, which the regression uses up
_LINES, _LINE_POINTS = 16, 9  # along each parameter
_RERUN = 16  # samples, more finely
_CLEAR_CHANGE = 0.05  # of the outcome's ranks, in the mean over those lines or samples
_ROUNDING = 1e-13  # relative

Quantiles = Callable[[Floats], Floats]


class CorrelationWarning(UserWarning):
    """Some partial rank correlations do not mean what they seem to. The `notes` say why."""


class RankCorrelations(dict[str, Any]):
    """Each parameter's partial rank correlation with the outcome: a number, or an array by time.

    Attributes
    ----------
    p_values : dict
        Likewise: two-sided, for the hypothesis of no correlation.
    of : str
    t : float, ndarray or None
    samples : dict
        Each parameter's sampled values.
    outcomes : ndarray
        By sample, and time if there are several. NaN where it failed.
    not_monotonic : dict
        The parameters with which the outcome clearly both rises and falls; and when, as flags.
    notes : tuple of str
    """

    p_values: dict[str, Any]
    of: str
    t: Any
    samples: dict[str, Floats]
    outcomes: Floats
    not_monotonic: dict[str, Mask]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        head = f"Partial rank correlations of {self.of}"
        if np.ndim(self.t):
            rows = np.column_stack([self.t, *np.round([*self.values()], 3)]).tolist()
            body = table(["t", *self], shortened(rows), 5)
        else:
            head += "" if self.t is None else f" at t = {self.t:g}"
            rows = [[n, f"{value:.3f}", f"{self.p_values[n]:.2g}"] for n, value in self.items()]
            body = table(["parameter", "PRCC", "p-value"], rows)
        return "\n".join([f"{head}, from {len(self.outcomes):,} samples", body, *self.notes])


def prcc(
    model: Model,
    of: str,
    ranges: Mapping[str, Any],
    *,
    samples: int = 1000,
    seed: int = 0,
    t: ArrayLike | None = None,
    dt: float | None = None,
    method: str | None = None,
    rtol: float | None = None,
    n_jobs: int = -1,
    progress: bool = True,
) -> RankCorrelations:
    """How an outcome goes with each parameter, once the others' effects are taken out.

    Parameters
    ----------
    model : Model
    of : str
        "R0"; or with `t`, a state, a definition or any expression.
    ranges : dict
        For each parameter, ``(low, high)`` for even samples, ``(low, high, "log")`` for even
        logarithms, or a distribution of ``scipy.stats``.
    samples : int
        The size of the Latin hypercube.
    seed : int
        The same seed gives the same samples.
    t : float or array_like, optional
        One time, or several that ascend.
    dt, method, rtol, n_jobs, progress : optional
        As in `ensemble`.

    Warns
    -----
    CorrelationWarning
        If the outcome is clearly not monotonic in a parameter, or some samples have none.

    Examples
    --------
    >>> import fracdde as fd
    >>> found = fd.prcc(fd.models.seir(), "R0", {"beta": (0.05, 0.15), "gamma": (0.3, 0.7)})
    >>> found["beta"] > 0.9 and found["gamma"] < -0.9
    True
    """
    quantiles = _checked_ranges(model, ranges)
    least = len(quantiles) + _SPARE_SAMPLES
    count = whole_number_in(samples, "samples", least, MAX_SAMPLES)
    random = np.random.default_rng(whole_number_in(seed, "seed", 0))
    places = latin_hypercube(count, len(quantiles), random)
    columns = _with_lines(quantiles, places)
    require_valid_axes(view_of(model).freed(columns), columns, "range of")
    options = {"dt": dt, "method": method, "rtol": rtol}
    if not isinstance(of, str):
        raise ValueError(f"of is {quote(of)}; give 'R0', or the name of a state or a definition.")
    if t is None:
        times, (values, reasons, notes) = None, _r0_values(model, of, columns, count, options)
        again = values[:_RERUN]
    else:
        times = finite_vector(np.atleast_1d(t) if np.isscalar(t) else t, "t")
        values, reasons = _run_values(model, of, columns, times, options, n_jobs, progress)
        few, finer = {n: each[:_RERUN] for n, each in columns.items()}, _finer(dt, rtol)
        again, notes = _run_values(model, of, few, times, options | finer, n_jobs, False)[0], []
    outcomes = values[:count]
    on_lines = values[count:].reshape(len(columns), -1, _LINE_POINTS, values.shape[1])
    is_sound = np.isfinite(outcomes).all(axis=1)
    reason = reasons.get(int(is_sound.argmin()), "it has no finite value.")
    if is_sound.sum() < least:
        raise ModelError(f"only {is_sound.sum()} samples give {of}; change the ranges: {reason}")
    if not is_sound.all():
        notes.append(
            f"{np.sum(~is_sound):,} of {count:,} samples are left out, which may bias the result. "
            f"In the first, {reason}"
        )
    kept = outcomes[is_sound]
    is_constant = np.ptp(kept, axis=0) <= _ROUNDING * abs(kept).max(axis=0)
    moves = abs(np.diff(_ranks(np.array([values[:_RERUN], again]), kept), axis=0))[0]
    is_noise = (np.nan_to_num(moves).mean(axis=0) > _CLEAR_CHANGE) & ~is_constant
    varies = ~(is_constant | is_noise)
    if is_noise.any():
        notes.append(
            f"The solver's error changes the order of the samples{_when(times, is_noise)}, so {of} "
            f"has no correlation there; use a smaller {'dt' if dt else 'rtol'}."
        )
    sampled = np.column_stack([*columns.values()])[:count]
    found = np.where(varies, _partial_correlations(sampled[is_sound], kept), np.nan)
    # Student's t with n - 2 - (the other parameters) degrees of freedom.
    p_values = betainc((len(kept) - len(columns) - 1) / 2, 0.5, 1 - found**2)
    turns = _turns(on_lines, kept) & varies
    notes += _turn_notes(of, list(columns), turns, times)
    for note in notes:
        warnings.warn(note, CorrelationWarning, stacklevel=2)
    if is_constant.any():
        when = _when(times, is_constant)
        notes.append(f"{of} is the same in all samples{when}, so it has no correlation.")

    are_several = np.iterable(t)

    def by_name(table: Floats) -> dict[str, Any]:
        return dict(zip(columns, table if are_several else table[:, 0].tolist(), strict=True))

    result = RankCorrelations(by_name(found))
    result.p_values, result.of, result.notes = by_name(p_values), of, tuple(notes)
    result.t = times if times is None or are_several else float(times[0])
    result.samples = dict(zip(columns, sampled.T, strict=True))
    result.outcomes = outcomes if are_several else outcomes[:, 0]
    result.not_monotonic = {n: row for n, row in zip(columns, turns, strict=True) if row.any()}
    return result


def _checked_ranges(model: Model, ranges: object) -> dict[str, Quantiles]:
    view = view_of(model)
    if not isinstance(ranges, Mapping) or not ranges:
        raise ValueError(f"ranges is {quote(ranges)}; give some, as in {{'beta': (0.1, 5)}}.")
    found: dict[str, Quantiles] = {}
    for key, given in ranges.items():
        if (name := known_name(key, model.params, "ranges", "parameter")) in found:
            raise ValueError(f"ranges has {name!r} twice, in two spellings; remove one.")
        if hasattr(given, "ppf"):
            found[name] = given.ppf
            continue
        is_log = isinstance(given, tuple | list) and list(given[2:]) == ["log"]
        ends = checked_range(name, given[:2] if is_log else given)
        require_valid_axes(view.freed([name]), {name: ends}, "range of")
        if is_log and ends[0] <= 0:
            raise ValueError(
                f"the range of {name!r} begins at {ends[0]:g}, which has no logarithm."
            )
        found[name] = partial(_spread, ends, is_log)
    return found


def _spread(ends: Floats, is_log: bool, shares: Floats) -> Floats:
    low, high = ends
    return low * (high / low) ** shares if is_log else low + shares * (high - low)


def _with_lines(quantiles: Mapping[str, Quantiles], places: Floats) -> dict[str, Floats]:
    """The samples' values, and then those by parameter, line and point."""
    steps = (np.arange(_LINE_POINTS) + 0.5) / _LINE_POINTS
    along = np.eye(len(quantiles), dtype=bool)[:, None, None]
    lines = np.where(along, steps[:, None], places[:_LINES, None])
    everywhere = np.vstack([places, lines.reshape(-1, len(quantiles))]).T
    return {
        name: finite_vector(each(shares), f"the distribution of {name!r}")
        for (name, each), shares in zip(quantiles.items(), everywhere, strict=True)
    }


def _r0_values(
    model: Model, of: str, columns: dict[str, Floats], count: int, options: Mapping[str, object]
) -> tuple[Floats, dict[int, str], list[str]]:
    if normal_name(of).upper() not in ("R0", "R_0"):
        raise ValueError(f"of is {quote(of)}; give its time as t= (--t), or ask for 'R0'.")
    for name in (name for name, value in options.items() if value is not None):
        raise ValueError(f"{name} does not apply to R0, which needs no run; remove it.")
    require_infection(view_of(model).system)
    found = reproduction_numbers(view_of(model).freed(columns), columns)
    doubtful = np.sum(found.is_doubtful[:count])
    notes = [f"In {doubtful:,} of {count:,} samples, {R0_IN_DOUBT}"] * bool(doubtful)
    return found.r0[:, None], dict(enumerate(found.problems)), notes


def _run_values(
    model: Model,
    of: str,
    columns: dict[str, Floats],
    times: Floats,
    options: dict[str, Any],
    n_jobs: int,
    progress: bool,
) -> tuple[Floats, dict[int, str]]:
    if normal_name(of) == "R0" and "R0" not in view_of(model).system.readable:
        raise ValueError("R0 does not depend on time; leave out t.")
    if times[0] < 0 or not times[-1] > 0 or (np.diff(times) <= 0).any():
        raise ValueError(f"t is {quote(times.tolist())}; give times that ascend from 0 or later.")
    model, sources = observing(model, {of: of}, "the outcome")
    with warnings.catch_warnings(action="ignore", category=FailedMemberWarning):
        runs = ensemble(model, columns, times, n_jobs=n_jobs, progress=progress, **options)
    return runs[sources[of]], runs.reasons


def _partial_correlations(params: Floats, outcomes: Floats) -> Floats:
    """By parameter and time, from one regression of the ranks."""
    from scipy.stats import rankdata

    x, y = (rankdata(each, axis=0) - (len(each) + 1) / 2 for each in (params, outcomes))
    inverse = np.linalg.pinv(x.T @ x)
    slopes = inverse @ x.T @ y
    # An outcome may follow one parameter exactly; the others then have 0, and not 0/0.
    left = np.maximum(np.sum((y - x @ slopes) ** 2, axis=0), 1e-9)
    with np.errstate(invalid="ignore"):
        return slopes / np.sqrt(slopes**2 + np.outer(inverse.diagonal(), left))


def _finer(dt: float | None, rtol: float | None) -> dict[str, float]:
    return {"dt": dt / 2} if dt else {"rtol": max((rtol or DEFAULT_RTOL) / 100, SMALLEST_RTOL)}


def _ranks(values: Floats, outcomes: Floats) -> Floats:
    """From 0 to 1, among the outcomes at the same time, which is the last axis."""
    by_time = zip(np.sort(outcomes.T), np.moveaxis(values, -1, 0), strict=True)
    ranks = np.stack([known.searchsorted(each) for known, each in by_time], -1) / len(outcomes)
    return np.where(np.isfinite(values), ranks, np.nan)


def _turns(on_lines: Floats, outcomes: Floats) -> Mask:
    """By parameter and time, from the outcomes by parameter, line, point and time."""
    steps = np.nan_to_num(np.diff(_ranks(on_lines, outcomes), axis=2))
    rises, falls = (np.maximum(way * steps, 0).sum(axis=2).mean(axis=1) for way in (1, -1))
    return np.minimum(rises, falls) > _CLEAR_CHANGE


def _turn_notes(of: str, names: Sequence[str], turns: Mask, times: Floats | None) -> Iterator[str]:
    for name, row in zip(names, turns, strict=True):
        if row.any():
            yield (
                f"{of} is not monotonic in {name}{_when(times, row)}: it both rises and falls with "
                "it, so this correlation understates the effect."
            )


def _when(times: Floats | None, chosen: Mask) -> str:
    if times is None or len(times) == 1:
        return ""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    spans = [" to ".join(dict.fromkeys(f"{times[k]:g}" for k in (a, b - 1))) for a, b in edges]
    return f" at t = {first_few(spans, 3)}"
