"""What `fit` returns."""

import itertools
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from .._common.arrays import Floats
from .._common.errors import quote
from .._common.tables import table
from .._modeling.model import Model
from .._solvers.members import Members
from . import doubts
from .observations import Observations
from .predictions import TIGHT, Predictor
from .search import Findings

_CURVE_POINTS = 2001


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
        With the fitted values.
    loss : float
        The least sum of squares, of the values or their logarithms; or the Poisson deviance.
    aic : float
        Akaike's criterion. Of two models for the same data, the lower is the better.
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
    _observed: Observations
    finished: bool = True
    time_unit: str | None = None
    time_reading: str = ""

    @property
    def n_points(self) -> int:
        """The values that are no gap."""
        return int(np.count_nonzero(~np.isnan(list(self.data.values()))))

    def __repr__(self) -> str:
        rows = [
            [name, f"{value:.7g}", f"{self.stderr[name]:.3g}", *(f"{c:.2f}" for c in correlations)]
            for (name, value), correlations in zip(
                self.params.items(), self.correlation, strict=True
            )
        ]
        measured = ", ".join(
            f"{quote(name)} as {' '.join(text.split())}" for name, text in self.observe.items()
        )
        return "\n".join(
            [
                f"{'Fit' if self.finished else 'Unfinished fit'} to {self.n_points:,} points: "
                f"{measured}.",
                self.time_reading,
                table(["", "value", "standard error", *(f"with {n}" for n in self.params)], rows),
                f"Loss ({self.loss_name}) {self.loss:.7g}, AIC {self.aic:.6g}",
                *self.notes,
            ]
        )


def fit_of(model: Model, predictor: Predictor, findings: Findings) -> Fit:
    best, box, observed = findings.minima[0], predictor.box, predictor.observed
    local, series = best.local, observed.series
    params = box.named(box.values(best.place))
    data = {name: series.columns[name] for name in observed.sources}
    fitted = np.array(list(data.values()))
    fitted[~np.isnan(fitted)] = local.values
    notes = (
        *doubts.parameter_notes(findings, box),
        *doubts.residual_notes(best, observed),
        *doubts.data_notes(observed),
        *doubts.search_notes(findings, predictor),
    )
    return Fit(
        params=params,
        stderr=box.named(local.stderr * box.slopes(best.place)),
        correlation=local.correlation,
        model=model.with_params(**params),
        loss=local.loss.total(local.values),
        aic=2 * (len(params) + local.loss.n_noises - best.log_likelihood),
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
        _observed=observed,
        finished=not findings.was_interrupted,
        time_unit=series.unit,
        time_reading=series.time_reading,
    )


def time_label(found: Fit) -> str:
    return found._observed.series.time_label  # noqa: SLF001


def fitted_curves(found: Fit) -> tuple[Floats, dict[str, Floats]]:
    """Times from 0 on, and the model's values for each column."""
    observed = found._observed  # noqa: SLF001
    t = np.union1d(np.linspace(0, observed.times[-1], _CURVE_POINTS), observed.times)
    columns: dict[str, Floats] = {name: np.array([value]) for name, value in found.params.items()}
    members = Members(observed.model, columns, TIGHT, float(t[-1]), t[None])
    return t, dict(zip(found.data, observed.curves(members, Members.run)[0], strict=True))
