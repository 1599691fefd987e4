"""The data of a fit, and what the model gives for them."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from .._common.arrays import Floats
from .._common.errors import quote
from .._data.options import DataOptions
from .._data.series import Series, Wanted, read_series
from .._modeling.model import Model, view_of
from .._modeling.observing import observing
from .._solvers.members import MemberRuns, Members


class Observations:
    """A *point* is a value of a column that is no gap.

    Attributes
    ----------
    model : Model
        The user's, with a definition for each expression that is observed.
    expressions, sources : dict
        By column: what it measures, and the state or definition of `model` that gives that.
    times : ndarray
        The distinct ones.
    values, column_of, time_of : ndarray
        By point; the last two are indices.
    """

    def __init__(self, model: Model, data: object, observe: object, options: DataOptions) -> None:
        given = _checked_observe(observe)
        required = [name for name, text in given.items() if text is not None]
        own = [name for name in (*model.states, *model.definitions) if name not in given]
        expressions = {name: given[name] or "" for name in required}
        self.model, sources = observing(model, expressions, "observe for")
        series = read_series(data, Wanted(required, own), options)
        order = np.lexsort([*series.columns.values(), series.t])  # whatever that of the rows
        columns = {name: values[order] for name, values in series.columns.items()}
        self.series = series = series._replace(columns=columns)
        _check_series(series, required)
        columns = {n: v for n, v in series.columns.items() if not np.isnan(v).all()}
        self.expressions = {name: given.get(name) or name for name in columns}
        self.sources = {name: sources.get(name, name) for name in columns}
        table = np.array(list(columns.values()))
        self.column_of, rows = np.nonzero(~np.isnan(table))
        self.values: Floats = table[self.column_of, rows]
        self.times, self.time_of = np.unique(series.t[rows], return_inverse=True)
        if not self.times[-1]:
            raise ValueError("the data end at t = 0; give later times too.")

    def describe(self, point: int) -> str:
        name = list(self.sources)[self.column_of[point]]
        t = self.times[self.time_of[point]]
        return f"the column {quote(name)} holds {self.values[point]:g} at t = {t:g}"

    def curves(self, members: Members, run: Callable[[Members], MemberRuns]) -> Floats:
        """By member, column and time. One run serves the delayed values too, if it can."""
        system, t, params = view_of(self.model).system, members.times[0], members.cells.params
        defined = [name for name in self.sources.values() if name not in system.states]
        readers = {name: system.definition_reader(name) for name in defined}
        y: Floats = np.zeros((len(members), len(system.states), len(t)))
        slack = y[:, :, 0]
        if any(reader.reach_needs_states for reader in readers.values()):
            y, slack = (first := run(members)).y, first.slack
        reaches = [reader.reach(t, y, params, slack) for reader in readers.values()]
        earlier = [np.clip(np.nan_to_num(r), 0, t[-1]).reshape(len(y), r[0].size) for r in reaches]
        if any(each.size for each in earlier):
            members = replace(members, times=np.hstack([np.tile(t, (len(y), 1)), *earlier]))
        runs = run(members)
        ends = np.cumsum([len(t), *(each.shape[1] for each in earlier)])
        y, *pasts = np.split(runs.y, ends[:-1], axis=2)
        found = dict(zip(system.states, y.swapaxes(0, 1), strict=True))
        for (name, reader), reach, past in zip(readers.items(), reaches, pasts, strict=True):
            found[name] = reader.values(t, y, params, runs.slack, reach, past)
        curves = np.stack([found[name] for name in self.sources.values()], axis=1)
        curves[runs.failed] = np.nan
        return curves


def _checked_observe(observe: object) -> dict[str, str | None]:
    given = {} if observe is None else observe
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and isinstance(text, str | None) for name, text in given.items()
    ):
        raise ValueError(
            f"observe is {quote(observe)}; give each column's expression, as in {{'cases': 'I'}}."
        )
    return dict(given)


def _check_series(series: Series, required: list[str]) -> None:
    empty = [name for name, values in series.columns.items() if np.isnan(values).all()]
    for name in empty:
        if name in required or len(empty) == len(series.columns):
            raise ValueError(
                f"the column {quote(name)} has only gaps; fill it, or observe another."
            )
    if series.t[0] < 0:
        raise ValueError(
            f"the data begin at t = {series.t[0]:g}, before the model does at 0; give the time at "
            "which it starts as start_date (--start-date), which leaves out any earlier rows."
        )
