"""The entry point for fits."""

import numbers
from collections.abc import Mapping

from .._common.errors import quote
from .._common.progress import progress_bar
from .._data.table import DataOptions
from .._modeling.model import Model, view_of
from .._parallel.workers import Workers
from .box import Box
from .exploration import STAGES
from .losses import Loss
from .observations import Observations
from .predictions import Predictor
from .result import Fit, fit_of
from .search import search


def fit(
    model: Model,
    data: object,
    bounds: Mapping[str, tuple[float, float]],
    *,
    observe: Mapping[str, str | None] | None = None,
    loss: str = "squares",
    seed: int = 0,
    time: str | None = None,
    start_date: object = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    n_jobs: int = -1,
    progress: bool = True,
) -> Fit:
    """Fit parameters to data, by a global search and then a local one.

    Parameters
    ----------
    model : Model
        Its own values are one of the starts, and must lie within the bounds.
    data : dict, DataFrame or path
        Columns, or a CSV, TSV or Excel file. Gaps are skipped.
    bounds : dict
        ``(low, high)`` for each fitted parameter: a rate, an order, a delay, or one of the history.
    observe : dict, optional
        What each column measures, as any expression, such as ``"C - C(t - 1)"``. A column that is
        named like a state or a definition needs none; None leaves it out.
    loss : {"squares", "log", "poisson"}
        For noise of one size, noise in proportion to the value, or counts.
    seed : int
        The same seed gives the same fit.
    time : str, optional
        The column of times. By default the one named like a time or date, or else the first.
    start_date : str or date, optional
        The date that is t = 0; by default the earliest. Dates count in days.
    day_first : bool, optional
        Whether 01/02/2020 is in February, where the file does not show it.
    decimal : {".", ","}, optional
        The decimal mark, where the file does not show it.
    sheet : str, optional
        The worksheet, if several hold the columns.
    n_jobs : int
        The number of workers, as in `sweep`.
    progress : bool
        Show a progress bar on standard error.

    Examples
    --------
    >>> import fracdde as fd
    >>> decay = fd.Model({"x": "-k*x"}, 1, {"k": 1}, {"x": 1})
    >>> data = {"t": [1, 2, 3], "x": [0.5, 0.25, 0.125]}
    >>> print(f"{fd.fit(decay, data, {'k': (0, 5)}, progress=False).params['k']:.5f}")
    0.69315
    """
    view_of(model)
    box, workers = Box(model, bounds), Workers(n_jobs)
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise ValueError(f"seed is {quote(seed)}; give a whole number that is not negative.")
    options = DataOptions(time, start_date, day_first, decimal, sheet)
    observed = Observations(model, data, observe, options)
    measure = Loss.of(loss, observed)
    if len(observed.values) <= len(box.names):
        raise ValueError(
            f"the data have {len(observed.values)} points, too few for {len(box.names)} "
            "parameters; give more points than parameters."
        )
    predictor = Predictor(observed, box, workers)
    with progress_bar(STAGES, "stages", progress) as advance:
        findings = search(predictor, measure, int(seed), advance)
        advance(STAGES)
    return fit_of(model, predictor, findings)
