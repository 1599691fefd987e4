"""The entry point for fits."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from .._common.progress import progress_bar
from .._common.validators import one_of, whole_number_in
from .._data.options import DataOptions, DataWarning
from .._modeling.model import Model
from .._parallel.workers import Workers
from .doubts import UNFINISHED, FitWarning
from .exploration import MOST_ROUNDS
from .predictions import Predictor
from .problem import Problem
from .result import Fit, fit_of
from .search import SEARCHES, best_minima


def fit(
    model: Model,
    data: object,
    bounds: Mapping[str, tuple[float, float]],
    *,
    observe: Mapping[str, str | None] | None = None,
    loss: str = "squares",
    errors: Mapping[str, str | float] | None = None,
    by: str | None = None,
    separate: Sequence[str] | str | None = None,
    fixed: Mapping[str, Mapping[Any, float]] | None = None,
    search: str = "global",
    seed: int = 0,
    where: Mapping[str, object] | None = None,
    time: str | Sequence[str] | None = None,
    start_date: object = None,
    end_date: object = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    weeks: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    n_jobs: int = -1,
    progress: bool = True,
) -> Fit:
    """Fit parameters to data, by a global search and then a local one.

    Ctrl-C returns the best fit so far, with ``finished`` false.

    Parameters
    ----------
    model : Model
        Its own values, or the nearest within the bounds, are one of the starts.
    data : dict, DataFrame or path
        Columns, or a CSV, TSV or Excel file. Gaps are skipped.
    bounds : dict
        ``(low, high)`` for each fitted parameter: a rate, an order, a delay, or one of the history.
    observe : dict, optional
        What each column measures, as any expression, such as ``"C - C(t - 1)"``. A column that is
        named like a state or a definition needs none; None leaves it out.
    loss : {"squares", "log", "poisson", "negative-binomial"}
        For noise of one size, noise in proportion to the value, counts, or counts that scatter
        more, by a dispersion that is fitted too.
    errors : dict, optional
        By column, its known standard deviations: the column that holds them, or one number.
    by : str, optional
        A column of groups, such as towns or subjects, which are fitted together.
    separate : list of str, optional
        The parameters of which each group has its own, such as "x0[east]". They share the rest.
    fixed : dict, optional
        Known values that differ between the groups, as in ``{"N": {"east": 900, "west": 400}}``.
    search : {"global", "local"}
        A local one only descends from the model's own values.
    seed : int
        The same seed gives the same fit.
    where : dict, optional
        Takes only the rows with this value, or one of these, in each column that it names.
    time : str or list of str, optional
        The column of times, or those of a year and its week, month or the like. By default they
        are told by their names, or else it is the first.
    start_date, end_date : str, date or float, optional
        Rows outside these are left out, and `start_date` is t = 0. By default that is the earliest
        date. They are numbers if the times are.
    time_unit : str, optional
        The model's, from "millisecond" to "year".
        By default dates count in days, and numbers are taken as they are.
    day_first : bool, optional
        Whether 01/02/2020 is in February, where the file does not show it.
    weeks : {"iso", "mmwr"}, optional
        The calendar of week numbers, likewise.
    date_format : str, optional
        Any other order that the file does not show, such as ``"%y-%m-%d"``.
    decimal : {".", ","}, optional
        The decimal mark, where the file does not show it.
    sheet : str, optional
        The worksheet, if several hold the columns.
    n_jobs : int
        The number of workers, as in `sweep`.
    progress : bool
        Show a progress bar on standard error.

    Warns
    -----
    DataWarning
        If rows of several groups are pooled, or the data begin long after t = 0.
    FitWarning
        After Ctrl-C.

    Examples
    --------
    >>> import fracdde as fd
    >>> decay = fd.Model({"x": "-k*x"}, 1, {"k": 1}, {"x": 1})
    >>> data = {"t": [1, 2, 3], "x": [0.5, 0.25, 0.125]}
    >>> print(f"{fd.fit(decay, data, {'k': (0, 5)}, progress=False).params['k']:.5f}")
    0.69315
    """
    options = DataOptions(
        time=time,
        start_date=start_date,
        end_date=end_date,
        time_unit=time_unit,
        where=where,
        day_first=day_first,
        weeks=weeks,
        date_format=date_format,
        decimal=decimal,
        sheet=sheet,
    )
    problem = Problem(
        model,
        data,
        bounds,
        options,
        observe=observe,
        loss=loss,
        errors=errors,
        by=by,
        separate=separate,
        fixed=fixed,
    )
    return solved(problem, search, seed, n_jobs, progress)


def solved(problem: Problem, search: str, seed: int, n_jobs: int, progress: bool) -> Fit:
    one_of(search, SEARCHES, "search")
    seed, observed = whole_number_in(seed, "seed", 0), problem.observed
    predictor = Predictor(observed, problem.box, Workers(n_jobs), problem.groups)
    for warning in observed.series.warnings:
        warnings.warn(warning, DataWarning, stacklevel=3)
    with progress_bar(MOST_ROUNDS, "rounds at most", progress and search == "global") as advance:
        findings = best_minima(predictor, observed, problem.loss, search, seed, advance)
    if findings.was_interrupted:
        warnings.warn(f"{UNFINISHED}, and is only the best so far.", FitWarning, stacklevel=3)
    return fit_of(problem, predictor, findings)
