"""Forecasts from a fit, with their bands."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats, Rows
from .._common.errors import quote, suggest
from .._common.labels import ReadByName
from .._common.names import first_few, normal_name
from .._common.tables import shortened, table
from .._common.validators import finite_vector, whole_number_in
from .._data.series import Series
from .._data.stamps import date_text
from .._data.times import elapsed
from .._modeling.model import Model
from .._modeling.observing import observing
from .._modeling.scenarios import under_scenario
from .._parallel.workers import Workers
from .._solvers.members import Members
from .band import Edges, Objectives
from .box import Box
from .doubts import LOCAL, warn_of_doubts
from .groups import group_number
from .likelihood import Anchored, Likelihood, Optimum, checked_level
from .new_data import NewData
from .observations import Points
from .predictions import TIGHT, Predictor, Screen
from .problem import Problem

MAX_VALUES = 100_000  # names times times
_NEGLIGIBLE = 1e-7  # of a curve's largest value
_GUIDE_TIMES = 33
_MOST_STRETCH = 4  # of the data's number of steps, before a check asks for more
_MOST_PRINTED = 3  # names
_FAILED = "Some parameters that fit the data blow up or fail later, so the band is too narrow."
_NOT_CONVERGED = "The band has not converged, and may be too narrow."


class ByName(dict[str, Floats]):
    def __missing__(self, name: str) -> Floats:
        if isinstance(name, str) and normal_name(name) in self:
            return self[normal_name(name)]
        raise KeyError(f"{quote(name)} is not in the forecast. {suggest(name, self)}")


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(ReadByName):
    """``ahead["cases"]`` is the best fit's curve for a column, a state or a definition.

    Attributes
    ----------
    t : ndarray
    dates : ndarray of datetime64, or None
        The same times, if the data had dates.
    low, high : dict
        By name, the edges of the band. It holds at each time by itself.
    band : float
    noisy : tuple of str
        The columns whose band is for new observations.
    params : dict
        The scenario.
    group : str or None
    limited_by : tuple of str
        The parameters whose bounds limit the band, where the data do not.
    converged, trusted : bool
    notes : tuple of str
    """

    t: Floats
    dates: NDArray[np.datetime64] | None
    low: dict[str, Floats]
    high: dict[str, Floats]
    band: float
    noisy: tuple[str, ...]
    params: dict[str, Any]
    group: str | None
    limited_by: tuple[str, ...]
    converged: bool
    trusted: bool
    notes: tuple[str, ...]
    _curves: dict[str, Floats]
    _optimum: Optimum

    @property
    def columns(self) -> tuple[str, ...]:
        """The names that are columns of the data."""
        return tuple(n for n in self.names if n in self._optimum.problem.observed.sources)

    @property
    def names(self) -> tuple[str, ...]:
        """Those that ``ahead[name]`` takes."""
        return tuple(self._curves)

    def _names(self) -> tuple[str, ...]:
        return self.names

    def __getitem__(self, name: str) -> Floats:
        return self._curves[name]

    def __repr__(self) -> str:
        return summary(self, slice(None))


def summary(ahead: Forecast, rows: Rows) -> str:
    columns = ahead.columns
    header, cells = ["t"], list[Any]([ahead.t[rows].tolist()])
    if ahead.dates is not None:
        header.insert(0, "date")
        cells.insert(0, [date_text(each) for each in ahead.dates[rows].astype("M8[s]")])
    for name in [*columns, *(n for n in ahead.names if n not in columns)][:_MOST_PRINTED]:
        header += [name, "low", "high"]
        cells += [each[name][rows].tolist() for each in (ahead, ahead.low, ahead.high)]
    head = "Forecast" + f" for {quote(ahead.group)}" * (ahead.group is not None)
    head += "".join(f", with {name} = {value}" for name, value in ahead.params.items())
    kind = f"new observations of {first_few(ahead.noisy)}" if ahead.noisy else "the curves"
    head += f": {100 * ahead.band:g}% band for {kind}" + "; not to be trusted" * (not ahead.trusted)
    return "\n".join([head, table(header, shortened([*zip(*cells, strict=True)]), 5), *ahead.notes])


def times_from(t: object, series: Series, name: str = "t") -> Floats:
    """From numbers, or from dates if the data had them."""
    given = list(t) if np.iterable(t) and not isinstance(t, str) else [t]
    if given and all(isinstance(each, str | date | np.datetime64) for each in given):
        if not (series.origin and series.unit):
            raise ValueError(f"{name} holds dates, but the data had none; give numbers.")
        try:
            moments = [datetime.fromisoformat(date_text(each)) for each in given]
            given = elapsed(moments, series.origin, series.unit).tolist()
        except (ValueError, TypeError):
            raise ValueError(f"{name} is {quote(t)}; write dates as 2020-01-22.") from None
    times = finite_vector(given, name)
    if times[0] < 0 or (np.diff(times) <= 0).any():
        raise ValueError(
            f"{name} is {quote(t)}; give times that ascend, from the model's start on."
        )
    return times


def _group_of(problem: Problem, group: object) -> int:
    if not (groups := problem.groups):
        if group is not None:
            raise ValueError("this fit has no groups; leave out group, or fit with by=.")
        return 0
    if group is None:
        listed = first_few([quote(label) for label in groups.labels])
        raise ValueError(f"this fit has the groups {listed}; choose one with group=.")
    return group_number(groups.labels, group, "group")


def curves_of(
    problem: Problem, group: int, of: object, params: object
) -> tuple[Model, dict[str, str], Box]:
    """The model to run, the source of each name in it, and the box with its names for them."""
    observed, box = problem.observed, copy.copy(problem.box.base)
    fixed = problem.groups.fixed if problem.groups else {}
    model = observed.model.with_params(**{n: float(values[group]) for n, values in fixed.items()})
    names = [of] if isinstance(of, str) else of
    if of is None:
        own = (n for n in (*model.states, *model.definitions) if n not in observed.added)
        names = [*observed.sources, *own]
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise ValueError(f"of is {quote(of)}; list columns, states, definitions or expressions.")
    texts = {name: observed.sources.get(name, str(name)) for name in names}
    model, sources = observing(model, texts, "the forecast of")
    if params is not None:
        model, earlier = under_scenario(model, params, box.names)
        box.names, box.base = [earlier.get(name, name) for name in box.names], box
    return model, sources, box


def forecast(
    optimum: Optimum,
    t: object,
    band: object,
    noise: object,
    params: object,
    group: object,
    of: object,
    seed: object,
    workers: Workers,
) -> Forecast:
    problem, level = optimum.problem, checked_level(band, "band")
    observed = problem.observed
    times, number = times_from(t, observed.series), _group_of(problem, group)
    random = np.random.default_rng(whole_number_in(seed, "seed", 0))
    if noise not in (True, False):
        raise ValueError(f"noise is {quote(noise)}; give True or False.")
    model, sources, box = curves_of(problem, number, of, params)
    if len(sources) * len(times) > MAX_VALUES:
        raise ValueError(
            f"{len(sources):,} names at {len(times):,} times are too many; a forecast holds up to "
            f"{MAX_VALUES:,} values, so give fewer times, or choose names with of=."
        )
    noisy = tuple(name for name in sources if noise and name in observed.sources)
    if noise and not noisy:
        raise ValueError("only a column of the data has noise; add one to of, or leave out noise.")
    whole = Predictor(Points.all_of(model, sources, times), box, workers)
    with np.errstate(all="ignore"):
        found = _band(optimum, whole, number, level, noisy, random)
    notes = [LOCAL] * optimum.is_local
    if found.bounds:
        listed = first_few([text for _, text in found.bounds])
        notes.append(f"The band is limited by {listed}, not by the data.")
    if gaps := [
        quote(n) for n, row in zip(sources, found.curves, strict=True) if np.isnan(row).any()
    ]:
        notes.append(f"At some of these times there is no value for {first_few(gaps)}.")
    warn_of_doubts("this forecast", found.doubts, 3)
    return Forecast(
        t=times,
        dates=observed.series.dates_at(times),
        low=ByName(zip(sources, found.low, strict=True)),
        high=ByName(zip(sources, found.high, strict=True)),
        band=level,
        noisy=noisy,
        params=dict(params.items()) if hasattr(params, "items") else {},
        group=observed.labels[number] if observed.labels else None,
        limited_by=tuple(dict.fromkeys(problem.box.names[k] for k, _ in found.bounds)),
        converged=found.converged,
        trusted=not found.doubts,
        notes=(*found.doubts, *notes),
        _curves=ByName(zip(sources, found.curves, strict=True)),
        _optimum=optimum,
    )


class _Band(NamedTuple):
    curves: Floats  # by name and time, as are its edges
    low: Floats
    high: Floats
    converged: bool
    doubts: list[str]
    bounds: list[tuple[int, str]]  # that limit it


def _band(
    optimum: Optimum,
    whole: Predictor,
    group: int,
    level: float,
    noisy: Sequence[str],
    random: np.random.Generator,
) -> _Band:
    groups = optimum.problem.groups
    parameters = groups.index[group] if groups else np.arange(len(whole.box.names))
    curves = _best_curves(whole, place := optimum.best.place[parameters])
    likelihood = Likelihood(optimum, whole.workers, bool(noisy))
    limit, signs = likelihood.root_at(level) ** 2, np.array([[-1], [1]])
    points, best = _to_climb(whole, place, curves, likelihood.runs.screen)
    new_data = NewData(likelihood, limit, points, noisy, group)
    np.maximum.at(sizes := np.zeros(len(points.sources)), points.column_of, abs(best))
    floors = np.where(new_data.sizes > 0, 0, _NEGLIGIBLE * sizes[points.column_of] + 1e-300)
    runs = Anchored(_first_screen(whole.at(points), likelihood.runs.screen), place, best)
    objectives = Objectives(runs, parameters, new_data.levelled, new_data.sizes, floors)
    edges = Edges(likelihood, limit, objectives)
    converged = edges.climb(random)
    values, deviates = edges.result()
    found = new_data.added(values, signs * deviates)
    # The edges climb on a smooth scale, which whole counts need not follow.
    least = new_data.added(np.tile(best, (2, 1)), np.tile(signs * np.sqrt(limit), len(best)))
    is_known, (low, high) = np.isfinite(curves), np.full((2, *curves.shape), np.nan)
    asked = slice(is_known.sum())
    low[is_known], high[is_known] = np.fmin(found, least)[0, asked], np.fmax(found, least)[1, asked]
    doubts = likelihood.doubts(edges.sites.places, edges.sites.values) + new_data.doubts
    doubts += [_FAILED] * objectives.have_failed + [_NOT_CONVERGED] * (not converged)
    bounds = likelihood.bounds_met(edges.places_of(asked))
    return _Band(np.where(is_known, curves, np.nan), low, high, converged, doubts, bounds)


def _best_curves(predictor: Predictor, place: Floats) -> Floats:
    """By name and time."""
    curves = predictor.points.curves(predictor.members(place[None], TIGHT), Members.run)[0]
    if not np.isfinite(curves).any():
        raise ValueError(f"the fitted model gives no forecast: {predictor.failure_at(place)}")
    return curves


def _to_climb(
    whole: Predictor, place: Floats, curves: Floats, of_the_data: Screen
) -> tuple[Points, Floats]:
    """The points that have a value at the best fit, and those values.

    One that is flat there, such as max(I - beds, 0), has no slope to follow. All states and
    definitions then follow the points, at its time and before, since their edges lead it on.
    """
    model, sources, (times,) = whole.points.model, whole.points.sources, whole.points.times
    names, slots = np.nonzero(np.isfinite(curves))
    points = Points(model, sources, times[None], (0 * names, names, slots))
    stencil = _first_screen(whole.at(points), of_the_data).stencil(place[None])
    is_flat = np.all(stencil.beside == stencil.centre, axis=(0, 1, 2)) & (times[slots] > 0)
    if not is_flat.any():
        return points, curves[names, slots]
    flat = np.unique(times[slots[is_flat]])
    guided = np.union1d(
        flat[:: len(flat) // _GUIDE_TIMES + 1], np.linspace(0, flat[-1], _GUIDE_TIMES)
    )
    guides = {f"{name} (guide)": name for name in (*model.states, *model.definitions)}
    values = _best_curves(whole.at(Points.all_of(model, guides, guided)), place)
    (rows, columns), both = np.nonzero(np.isfinite(values)), np.union1d(times, guided)
    column_of = np.append(names, len(sources) + rows)
    time_of = both.searchsorted(np.append(times[slots], guided[columns]))
    points = Points(model, sources | guides, both[None], (0 * time_of, column_of, time_of))
    return points, np.append(curves[names, slots], values[rows, columns])


def _first_screen(predictor: Predictor, of_the_data: Screen) -> Screen:
    """With the data's step, unless the forecast needs a shorter one."""
    screen = Screen.coarsest(predictor)
    if not (screen.n_steps and of_the_data.n_steps):
        return Screen(predictor, None)
    wanted = of_the_data.n_steps * predictor.t_end / of_the_data.predictor.t_end
    wanted = min(2 ** math.floor(math.log2(wanted)), _MOST_STRETCH * of_the_data.n_steps)
    return Screen(predictor, max(screen.n_steps, int(wanted)))
