"""What `fit` returns."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats
from .._common.errors import quote
from .._common.tables import table
from .._modeling.model import Model
from .._parallel.workers import Workers
from .._solvers.members import Members
from . import doubts
from .exploration import ABOUT_AS_GOOD, is_near
from .forecast import Forecast, forecast
from .likelihood import Likelihood, Optimum
from .losses import NegativeBinomial
from .observations import Observations
from .predictions import TIGHT, Predictor
from .problem import Problem
from .profile import Profile
from .search import Findings

_CURVE_POINTS = 2001
_MOST_CORRELATED = 10  # parameters, whose correlations are printed
_MOST_OTHERS = 32  # minima, from which profiles and bands start too


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A model fitted to data.

    Attributes
    ----------
    params, stderr : dict
        By name, in the order of the bounds. A parameter that the data leave open has an infinite
        standard error.
    correlation : ndarray
        Between the parameters, in that order.
    model : Model
        With the fitted values; of several groups, with the first one's.
    models : dict
        The same by group, if there are any.
    loss : float
        The least sum of squares, of the values or their logarithms, and over the errors if those
        are known; or the deviance of counts.
    log_likelihood, aic : float
        Of two models for the same data, the one with the lower AIC is the better.
    noise, dispersion : dict
        By column, if it was fitted: the standard deviation, of the logarithm for ``loss="log"``;
        or the k of the negative binomial, which is infinite for Poisson's law.
    on_bound, undetermined : tuple of str
        The parameters that sit on a bound, and those that the data cannot tell apart or narrow.
    alternatives : tuple of dict
        The parameters at other minima that are about as good.
    converged : bool
    finished : bool
        False if Ctrl-C ended the search, and this is only the best so far.
    notes : tuple of str
        All of those in words, and what else the result rests on.
    t, data, fitted : ndarray, dict, dict
        The data's times; and by column its values as they were read, and the model's.
    group : ndarray of str, or None
        The group of each of those rows.
    observe : dict
        By column, what it was compared with.
    loss_name, time_name : str
    start_date : datetime or None
        If the data have dates, the one that is t = 0.
    time_unit : str or None
        That of t, if the table or the call names one.
    time_reading : str
        How time was read, with the first and the last cell and their t.
    """

    params: dict[str, float]
    stderr: dict[str, float]
    correlation: Floats
    model: Model
    loss: float
    aic: float
    on_bound: tuple[str, ...]
    undetermined: tuple[str, ...]
    alternatives: tuple[dict[str, float], ...]
    converged: bool
    notes: tuple[str, ...]
    t: Floats
    data: dict[str, Floats]
    fitted: dict[str, Floats]
    observe: dict[str, str]
    time_name: str
    start_date: datetime | None
    loss_name: str
    _optimum: Optimum
    finished: bool = True
    time_unit: str | None = None
    time_reading: str = ""
    log_likelihood: float = math.nan
    noise: dict[str, float] = field(default_factory=dict)
    dispersion: dict[str, float] = field(default_factory=dict)
    models: dict[str, Model] = field(default_factory=dict)
    group: NDArray[np.str_] | None = None

    @property
    def n_points(self) -> int:
        """The values that are no gap."""
        return int(np.count_nonzero(~np.isnan(list(self.data.values()))))

    def predict(
        self,
        t: object,
        band: float = 0.95,
        noise: bool = False,
        *,
        params: Mapping[str, float | str] | None = None,
        group: object = None,
        of: Sequence[str] | str | None = None,
        seed: int = 0,
        n_jobs: int = -1,
    ) -> Forecast:
        """The curves at the times `t`, each with the range that the data allow for it.

        Parameters
        ----------
        t : array_like
            Ascending times; or dates, if the data had them.
        band : float
            The level of confidence.
        noise : bool
            Whether the columns' bands are for new observations, and not for the curve.
        params : dict, optional
            A scenario: numbers, or expressions in which a parameter has its fitted value, as in
            ``{"beta": "beta*(1 - 0.4*(t > 30))"}``.
        group : str, optional
            Which one, if the fit has groups.
        of : list of str, optional
            Any columns or expressions. By default, all columns, states and definitions.
        seed : int
            The same seed gives the same band, and another the same to about 1% of its width.
        n_jobs : int
            The number of workers, as in `sweep`.

        Warns
        -----
        FitWarning
            If the forecast is not to be trusted.

        Examples
        --------
        >>> import fracdde as fd
        >>> decay = fd.Model({"x": "-k*x"}, 1, {"k": 1}, {"x": 8})
        >>> data = {"t": [1, 2, 3, 4], "x": [4.1, 1.9, 1.1, 0.4]}
        >>> ahead = fd.fit(decay, data, {"k": (0, 5)}, progress=False).predict([5])
        >>> print(f"{ahead.low['x'][0]:.1f} to {ahead.high['x'][0]:.1f}")
        0.2 to 0.3
        """
        return forecast(self._optimum, t, band, noise, params, group, of, seed, Workers(n_jobs))

    def profile(self, parameter: str, *, n_jobs: int = -1) -> Profile:
        """The profile likelihood of a parameter: at each value, the others are fitted again.

        Warns
        -----
        FitWarning
            If the profile is not to be trusted.

        Examples
        --------
        >>> import fracdde as fd
        >>> decay = fd.Model({"x": "-k*x"}, 1, {"k": 1}, {"x": 8})
        >>> data = {"t": [1, 2, 3, 4], "x": [4.1, 1.9, 1.1, 0.4]}
        >>> found = fd.fit(decay, data, {"k": (0, 5)}, progress=False)
        >>> [round(end, 2) for end in found.profile("k").interval(0.95)]
        [0.64, 0.75]
        """
        number = self._optimum.problem.parameter_number(parameter, "profile")
        with np.errstate(all="ignore"):
            return Profile(Likelihood(self._optimum, Workers(n_jobs)), number)

    def __repr__(self) -> str:
        shown = list(self.params) if len(self.params) <= _MOST_CORRELATED else []
        rows = [
            [
                name,
                f"{value:.7g}",
                f"{self.stderr[name]:.3g}",
                *(f"{c:.2f}" for c in row[: len(shown)]),
            ]
            for (name, value), row in zip(self.params.items(), self.correlation, strict=True)
        ]
        groups = f" in {len(self.models):,} groups" * bool(self.models)
        measured = ", ".join(
            f"{quote(name)} as {' '.join(text.split())}" for name, text in self.observe.items()
        )
        return "\n".join(
            [
                f"{'Fit' if self.finished else 'Unfinished fit'} to {self.n_points:,} points"
                f"{groups}: {measured}.",
                self.time_reading,
                table(["", "value", "standard error", *(f"with {n}" for n in shown)], rows),
                f"Loss ({self.loss_name}) {self.loss:.7g}, "
                f"log-likelihood {self.log_likelihood:.6g}, AIC {self.aic:.6g}",
                *self.notes,
            ]
        )


def fit_of(problem: Problem, predictor: Predictor, findings: Findings) -> Fit:
    best, box, observed = findings.minima[0], problem.box, problem.observed
    local, series = best.local, observed.series
    params = box.named(box.values(best.place))
    data = {name: series.columns[name] for name in observed.sources}
    fitted = np.array(list(data.values()))
    fitted[observed.column_of, observed.row_of] = local.values
    members, loss = predictor.members(best.place[None], TIGHT), local.loss
    models = [
        problem.model.with_params(
            **{name: float(values[k]) for name, values in members.columns.items()}
        )
        for k in range(len(members))
    ]
    noises = dict(
        itertools.compress(zip(data, loss.noise.tolist(), strict=True), loss.is_estimated)
    )
    dispersion = {}
    if isinstance(loss, NegativeBinomial):
        dispersion = {name: k if k < loss.largest_k else math.inf for name, k in noises.items()}
    inherited = tuple(doubts.inherited_doubts(findings, observed))
    others, is_local = (
        _other_minima(findings),
        not (findings.exploration or findings.was_interrupted),
    )
    notes = (
        *doubts.parameter_notes(findings, box),
        *doubts.noise_notes(best, observed),
        *doubts.misfit_notes(best, observed),
        *doubts.data_notes(observed),
        *doubts.search_notes(findings, predictor),
    )
    return Fit(
        params=params,
        stderr=box.named(local.stderr * box.slopes(best.place)),
        correlation=local.correlation,
        model=models[0],
        loss=local.loss.total(local.values),
        aic=2 * (len(params) + len(noises) - best.log_likelihood),
        on_bound=tuple(itertools.compress(box.names, best.place % 1 == 0)),
        undetermined=tuple(doubts.undetermined(best, box)),
        alternatives=tuple(box.named(box.values(each.place)) for each in doubts.rivals(findings)),
        converged=best.converged and not findings.was_interrupted,
        notes=notes,
        t=series.t,
        data=data,
        fitted=dict(zip(data, fitted, strict=True)),
        observe=observed.expressions,
        time_name=series.time_name,
        start_date=series.origin,
        loss_name=local.loss.kind,
        finished=not findings.was_interrupted,
        time_unit=series.unit,
        time_reading=series.time_reading,
        log_likelihood=best.log_likelihood,
        noise={} if dispersion else noises,
        dispersion=dispersion,
        models=dict(zip(observed.labels, models, strict=False)),
        group=np.array(observed.labels)[series.group_of] if problem.groups else None,
        _optimum=Optimum(problem, best, others, findings.n_steps, inherited, is_local),
    )


def _other_minima(findings: Findings) -> Floats:
    """Those that a high level of confidence could take in, each apart from the others."""
    best, rough = findings.minima[0], findings.exploration.minima if findings.exploration else []
    kept, loss = [best.place], best.local.loss
    highest = best.cost_within(3 * ABOUT_AS_GOOD)
    likely = (each.place for each in rough if loss.cost(each.values) < highest)
    for place in (*(each.place for each in findings.minima), *likely):
        kept += [place] * (not any(is_near(place, other) for other in kept))
    return np.reshape(kept[1 : 1 + _MOST_OTHERS], (-1, len(best.place)))


def observations_of(result: Fit | Forecast) -> Observations:
    return result._optimum.problem.observed  # noqa: SLF001


def fitted_curves(found: Fit, group: int) -> tuple[Floats, dict[str, Floats]]:
    """Times from 0 on, and the model's values for each column."""
    observed, model = observations_of(found), [*found.models.values(), found.model][group]
    times = observed.t[observed.group_of == group]
    t = np.union1d(np.linspace(0, times.max() or observed.t.max(), _CURVE_POINTS), times)
    columns: dict[str, Floats] = {name: np.array([value]) for name, value in model.params.items()}
    members = Members(observed.model, columns, TIGHT, float(t[-1]), t[None])
    return t, dict(zip(found.data, observed.curves(members, Members.run)[0], strict=True))
