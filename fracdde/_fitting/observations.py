"""The data of a fit, and what the model gives for them."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from .._common.arrays import Floats, Indices
from .._common.errors import quote, suggest
from .._common.validators import positive_number
from .._data.options import DataOptions
from .._data.series import Wanted, read_series
from .._modeling.model import Model, view_of
from .._modeling.observing import observing
from .._solvers.members import MemberRuns, Members


class Points:
    """Some values of some curves, in one group or several.

    Attributes
    ----------
    model : Model
    sources : dict
        By column, the state or definition of `model` that gives it.
    times : ndarray
        Ascending, in one row for all groups or a row for each.
    group_of, column_of, time_of : ndarray
        By point, indices.
    """

    def __init__(
        self,
        model: Model,
        sources: dict[str, str],
        times: Floats,
        indices: tuple[Indices, Indices, Indices],
    ) -> None:
        self.model, self.sources, self.times = model, sources, times
        self.group_of, self.column_of, self.time_of = indices

    @staticmethod
    def all_of(model: Model, sources: dict[str, str], times: Floats) -> "Points":
        names, slots = np.indices((len(sources), len(times))).reshape(2, -1)
        return Points(model, sources, times[None], (0 * names, names, slots))

    def curves(self, members: Members, run: Callable[[Members], MemberRuns]) -> Floats:
        """By member, column and time. One run serves the delayed values too, if it can."""
        system, t, params = view_of(self.model).system, members.times, members.cells.params
        defined = [name for name in self.sources.values() if name not in system.states]
        readers = {name: system.definition_reader(name) for name in defined}
        y: Floats = np.zeros((len(members), len(system.states), t.shape[1]))
        slack = y[:, :, 0]
        if any(reader.reach_needs_states for reader in readers.values()):
            y, slack = (first := run(members)).y, first.slack
        reaches = [reader.reach(t, y, params, slack) for reader in readers.values()]
        earlier = [np.nan_to_num(r).clip(0, t.max()).reshape(len(y), r[0].size) for r in reaches]
        if any(each.size for each in earlier):
            own = np.broadcast_to(t, y[:, 0].shape)
            members = replace(members, times=np.hstack([own, *earlier]))
        runs = run(members)
        ends = np.cumsum([t.shape[1], *(each.shape[1] for each in earlier)])
        y, *pasts = np.split(runs.y, ends[:-1], axis=2)
        found = dict(zip(system.states, y.swapaxes(0, 1), strict=True))
        for (name, reader), reach, past in zip(readers.items(), reaches, pasts, strict=True):
            found[name] = reader.values(t, y, params, runs.slack, reach, past)
        curves = np.stack([found[name] for name in self.sources.values()], axis=1)
        curves[runs.failed] = np.nan
        return curves


class Observations(Points):
    """A point is a value of a column that is no gap. `model` is the user's, with a definition
    for each expression that is observed.

    Attributes
    ----------
    expressions : dict
        By column, what it measures.
    added : set of str
        The definitions that are not the user's.
    labels : list of str
        Of the groups, in the table's order; empty without any.
    values, errors, t, row_of : ndarray
        By point. An error that is not known is NaN.
    """

    def __init__(
        self,
        model: Model,
        data: object,
        observe: object,
        options: DataOptions,
        errors: object = None,
        by: str | None = None,
    ) -> None:
        given, known = _checked_observe(observe), _checked_errors(errors)
        required = [name for name, text in given.items() if text is not None]
        beside = [each for each in dict.fromkeys(known.values()) if isinstance(each, str)]
        own = [n for n in (*model.states, *model.definitions) if n not in (*given, *beside, by)]
        expressions = {name: given[name] or "" for name in required}
        before, (model, sources) = model.definitions, observing(model, expressions, "observe for")
        self.added = set(model.definitions) - set(before)
        series = read_series(data, Wanted(required, own, beside=beside, by=by), options)
        self.labels = list(series.labels)
        # Whatever the order of the rows.
        order = np.lexsort([*series.columns.values(), series.t, series.group_of])
        self.series = series = series._replace(
            t=series.t[order],
            group_of=series.group_of[order],
            columns={name: values[order] for name, values in series.columns.items()},
        )
        columns = {n: v for n, v in series.columns.items() if n in required or n not in beside}
        _check_columns(columns, required, series.t)
        columns = {n: v for n, v in columns.items() if not np.isnan(v).all()}
        self.expressions = {name: given.get(name) or name for name in columns}
        table = np.array(list(columns.values()))
        points = np.argwhere(~np.isnan(table))
        column_of, self.row_of = points[series.group_of[points[:, 1]].argsort(kind="stable")].T
        self.values: Floats = table[column_of, self.row_of]
        self.t, group_of = series.t[self.row_of], series.group_of[self.row_of]
        for group in np.setdiff1d(range(len(self.labels)), group_of):
            raise ValueError(
                f"the group {quote(self.labels[group])} has only gaps; choose the others with "
                "where= (--where)."
            )
        if not self.t.max():
            raise ValueError("the data end at t = 0; give later times too.")
        times, time_of = _times_by_group(self.t, group_of)
        sources = {name: sources.get(name, name) for name in columns}
        super().__init__(model, sources, times, (group_of, column_of, time_of))
        self.errors = self._errors_of_points(known)

    def _errors_of_points(self, known: Mapping[str, str | float]) -> Floats:
        errors, names = np.full(len(self.values), np.nan), list(self.sources)
        for name, given in known.items():
            if name not in names:
                raise ValueError(
                    f"errors names {quote(name)}, which is no fitted column. {suggest(name, names)}"
                )
            own = np.flatnonzero(self.column_of == names.index(name))
            rows = self.row_of[own]
            errors[own] = self.series.columns[given][rows] if isinstance(given, str) else given
            for point in own[~(errors[own] > 0)]:
                found = "missing" if np.isnan(errors[point]) else f"{errors[point]:g}"
                raise ValueError(
                    f"{self.describe(point)}, whose error is {found}; give a positive one, or "
                    "make that value a gap."
                )
        return errors

    def describe(self, point: int) -> str:
        name = list(self.sources)[self.column_of[point]]
        group = f" in {quote(self.labels[self.group_of[point]])}" if self.labels else ""
        value = self.values[point]
        return f"the column {quote(name)} holds {value:g} at t = {self.t[point]:g}{group}"


def _times_by_group(t: Floats, group_of: Indices) -> tuple[Floats, Indices]:
    """Each group is sampled at its own times alone, so that more groups cost no more each."""
    found = [
        np.unique(each, return_inverse=True)
        for each in np.split(t, np.flatnonzero(np.diff(group_of)) + 1)
    ]
    longest = max(len(times) for times, _ in found)
    table = np.array([np.pad(times, (0, longest - len(times)), "edge") for times, _ in found])
    return table[: 1 if (table == table[0]).all() else None], np.hstack([k for _, k in found])


def _checked_errors(errors: object) -> dict[str, str | float]:
    given = {} if errors is None else errors
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise ValueError(
            f"errors is {quote(errors)}; give each column's column of errors, or one number, as "
            "in {'cases': 'sd'}."
        )
    return {
        name: each if isinstance(each, str) else positive_number(each, f"the error of {name!r}")
        for name, each in given.items()
    }


def _checked_observe(observe: object) -> dict[str, str | None]:
    given = {} if observe is None else observe
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and isinstance(text, str | None) for name, text in given.items()
    ):
        raise ValueError(
            f"observe is {quote(observe)}; give each column's expression, as in {{'cases': 'I'}}."
        )
    return dict(given)


def _check_columns(columns: dict[str, Floats], required: list[str], t: Floats) -> None:
    empty = [name for name, values in columns.items() if np.isnan(values).all()]
    for name in empty:
        if name in required or len(empty) == len(columns):
            raise ValueError(
                f"the column {quote(name)} has only gaps; fill it, or observe another."
            )
    if t.min() < 0:
        raise ValueError(
            f"the data begin at t = {t.min():g}, before the model does at 0; give the time at "
            "which it starts as start_date (--start-date), which leaves out any earlier rows."
        )
