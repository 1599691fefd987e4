"""Forecasts from a fit, with their bands."""

import copy
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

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
from .band import Edges
from .box import Box
from .doubts import FitWarning
from .groups import group_number
from .likelihood import Anchored, Likelihood, Optimum, checked_level
from .losses import NegativeBinomial, Poisson
from .observations import Observations, Points
from .predictions import TIGHT, Predictor, Screen
from .problem import Problem

MAX_VALUES = 100_000  # names times times
_NEGLIGIBLE = 1e-7  # of a curve's largest value
_MOST_PRINTED = 3  # names
_FAILED = "Some parameters that fit the data blow up or fail later, so the band is too narrow."
_NOT_CONVERGED = "The band has not converged, and may be too narrow."
_GUESSED = "New observations are given the errors of the data that lie nearest in time."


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
    _observed: Observations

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
    columns = [name for name in ahead.names if name in observations_of(ahead).sources]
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


def observations_of(ahead: Forecast) -> Observations:
    return ahead._observed  # noqa: SLF001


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
        model, earlier = under_scenario(model, params)
        box.names, box.base = [earlier.get(name, name) for name in box.names], box
    return model, sources, box


class _Noise:
    """That of new observations, by value. States and definitions have none."""

    def __init__(
        self, likelihood: Likelihood, points: Points, noisy: Sequence[str], group: int
    ) -> None:
        observed, self._loss = likelihood.optimum.problem.observed, likelihood.loss
        self._variance, fitted = likelihood.variance, list(observed.sources)
        columns = np.array([fitted.index(n) if n in noisy else -1 for n in points.sources])
        self._rows = np.flatnonzero(columns[points.column_of] >= 0)
        self._columns, t = (
            columns[points.column_of[self._rows]],
            points.times[0, points.time_of[self._rows]],
        )
        self.sizes, self.is_guessed = np.zeros(len(points.column_of)), False
        for column in np.unique(self._columns):
            own = np.flatnonzero(observed.column_of == column)
            own = own[observed.group_of[own] == group] if group in observed.group_of[own] else own
            own = own[observed.t[own].argsort()]
            scales, here = self._loss.scales[own], self._columns == column
            self.sizes[self._rows[here]] = np.interp(t[here], observed.t[own], scales)
            self.is_guessed |= bool(np.ptp(scales) > 1e-9 * scales[0])
        self.sizes *= np.sqrt(self._variance)

    def levelled(self, values: Floats) -> Floats:
        if not self._rows.size:
            return values
        values = values.copy()
        values[..., self._rows] = self._loss.transformed(values[..., self._rows], self._columns)
        return values

    def added(self, values: Floats, deviates: Floats) -> Floats:
        """The quantiles that lie so many normal deviations from the mean."""
        found, loss = values.copy(), self._loss
        mean, deviates = values[..., self._rows], deviates[..., self._rows]
        if not isinstance(loss, Poisson):
            shift = deviates * self.sizes[self._rows]
            found[..., self._rows] = mean * np.exp(shift) if loss.kind == "log" else mean + shift
        elif self._rows.size:
            from scipy.stats import nbinom, poisson

            mean = np.maximum(mean, loss.floor)
            law = poisson(mean)
            if isinstance(loss, NegativeBinomial):
                k, deviates = loss.noise[self._columns], deviates * np.sqrt(self._variance)
                law = nbinom(k, k / (k + mean))
            elif self._variance > 1:
                law = nbinom(mean / (self._variance - 1), 1 / self._variance)
            found[..., self._rows] = law.ppf(ndtr(deviates))
        return found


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
    felt = problem.groups.index[number] if problem.groups else np.arange(len(box.names))
    place = optimum.best.place[felt]
    points, curves = _best_curves(
        Predictor(Points.all_of(model, sources, times), box, workers), place
    )
    is_known, best = np.isfinite(curves), curves[np.isfinite(curves)]
    with np.errstate(all="ignore"):
        likelihood = Likelihood(optimum, workers, level, bool(noisy))
        limit, scatter = likelihood.root_at(level) ** 2, _Noise(likelihood, points, noisy, number)
        screen = _first_screen(Predictor(points, box, workers), likelihood.runs.screen)
        sizes = np.max(abs(curves), axis=1, where=is_known, initial=0)[points.column_of]
        floors = np.where(scatter.sizes > 0, 0, _NEGLIGIBLE * sizes + 1e-300)
        ahead = Anchored(screen, place, best)
        edges = Edges(likelihood, limit, ahead, felt, scatter.levelled, scatter.sizes, floors)
        converged = edges.climb(random)
        values, excess = edges.result()
        doubts = likelihood.doubts(*edges.visited)
        bounds = likelihood.bounds_met(edges.places)
        signs = np.array([[-1], [1]])
        found = scatter.added(values, signs * np.sqrt(np.clip(limit - excess, 0, limit)))
        least = scatter.added(np.tile(best, (2, 1)), np.tile(signs * np.sqrt(limit), len(best)))
    low, high = np.full((2, *curves.shape), np.nan)
    low[is_known], high[is_known] = np.fmin(found[0], least[0]), np.fmax(found[1], least[1])
    doubts += [_FAILED] * edges.have_failed + [_NOT_CONVERGED] * (not converged)
    notes = [
        f"The band is limited by {first_few([text for _, text in bounds])}, not by the data."
    ] * bool(bounds)
    notes += [_GUESSED] * scatter.is_guessed
    if undefined := [quote(n) for n, row in zip(sources, is_known, strict=True) if not row.all()]:
        notes.append(f"At some of these times there is no value for {first_few(undefined)}.")
    if doubts:
        warnings.warn(f"this forecast is not to be trusted. {doubts[0]}", FitWarning, stacklevel=3)
    return Forecast(
        t=times,
        dates=observed.series.dates_at(times),
        low=ByName(zip(sources, low, strict=True)),
        high=ByName(zip(sources, high, strict=True)),
        band=level,
        noisy=noisy,
        params=dict(params.items()) if hasattr(params, "items") else {},
        group=observed.labels[number] if observed.labels else None,
        limited_by=tuple(dict.fromkeys(problem.box.names[k] for k, _ in bounds)),
        converged=converged,
        trusted=not doubts,
        notes=(*doubts, *notes),
        _curves=ByName(zip(sources, curves, strict=True)),
        _observed=observed,
    )


def _best_curves(predictor: Predictor, place: Floats) -> tuple[Points, Floats]:
    """The points that have a value, and all the curves by name and time."""
    points = predictor.points
    curves = points.curves(predictor.members(place[None], TIGHT), Members.run)[0]
    if not (is_known := np.isfinite(curves)).any():
        raise ValueError(f"the fitted model gives no forecast: {predictor.failure_at(place)}")
    names, times = np.nonzero(is_known)
    return Points(points.model, points.sources, points.times, (0 * names, names, times)), curves


def _first_screen(predictor: Predictor, of_the_data: Screen) -> Screen:
    """With the data's step, unless the forecast needs a shorter one."""
    screen = Screen.coarsest(predictor)
    if not (screen.n_steps and of_the_data.n_steps):
        return Screen(predictor, None)
    wanted = of_the_data.n_steps * predictor.t_end / of_the_data.predictor.t_end
    return Screen(
        predictor,
        max(screen.n_steps, min(2 ** math.floor(math.log2(wanted)), 4 * of_the_data.n_steps)),
    )
