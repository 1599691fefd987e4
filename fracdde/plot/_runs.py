"""The runs that a figure shows, each with its label and its curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._common.names import is_name
from .._common.validators import finite_number, known_name
from .._modeling.model import Model, view_of
from .._modeling.observing import observing
from .._solvers.solution import Solution, smooth_values
from .._sweeps.ensemble import Ensemble
from ._style import MOST_LABELS, listed_names, require_kind
from ._symbols import expression_text, symbol_texts, user_text

Drawable = Solution | Sequence[Solution] | Mapping[str, Solution] | Ensemble
_MOST_DIFFERENCES = 3  # in a run's label
_DIGITS = (4, 6, 16)  # the first that tells the runs apart


class Run(NamedTuple):
    label: str
    t: Floats
    y: Floats  # by name and time


class Runs:
    def __init__(self, given: Drawable) -> None:
        self._ensemble: Ensemble | None = None
        self._solutions: Sequence[Solution] = []
        if isinstance(given, Ensemble):
            require_few(len(given))
            self._ensemble, self.model = given, given.model
            columns = {name: values.tolist() for name, values in given.params.items()}
            self.labels = [
                f"{label} (failed)" if failed else label
                for label, failed in zip(_labels(columns, len(given)), given.failed, strict=True)
            ]
            return
        listed: Any = list(given.values()) if isinstance(given, Mapping) else given
        self._solutions = listed if isinstance(listed, list | tuple) and listed else [listed]
        for each in self._solutions:
            require_kind(each, Solution, "fd.solve")
        require_few(len(self._solutions))
        models = [each.model for each in self._solutions]
        self.model = models[0]
        if isinstance(given, Mapping):
            self.labels = [user_text(str(key)) for key in given]
        else:
            self.labels = _model_labels(models)

    @cached_property
    def _symbols(self) -> dict[str, str]:
        return symbol_texts([*view_of(self.model).system.readable, *self.model.params])

    def text(self, name: str) -> str:
        return expression_text(name, self._symbols)

    def curves(self, states: Sequence[str] | str, after: float) -> list[Run]:
        """`states` may hold definitions and expressions."""
        names, after = listed_names(states), finite_number(after, "after")
        if (members := self._ensemble) is not None:
            known = view_of(self.model).system.readable
            y = [members[known_name(n, known, "the figure", "state or definition")] for n in names]
            found = [(members.t, each) for each in np.stack(y, axis=1)]
        else:
            found = [_values(solution, names) for solution in self._solutions]
        if not any((t >= after).any() for t, _ in found):
            raise ValueError(f"the run has no times after {after:g}; give a smaller after.")
        return [
            Run(label, t[t >= after], y[:, t >= after])
            for label, (t, y) in zip(self.labels, found, strict=True)
        ]


def require_few(count: int) -> None:
    if count > MOST_LABELS:
        raise ValueError(
            f"a figure can tell {MOST_LABELS} runs apart, not {count:,}; give fewer, or draw their "
            "band with fd.plot.ensemble (--figure band)."
        )


def _values(solution: Solution, names: list[str]) -> tuple[Floats, Floats]:
    for name in filter(is_name, names):
        known_name(name, view_of(solution.model).system.readable, "the figure", "state")
    model, sources = observing(solution.model, {name: name for name in names}, "the curve")
    return smooth_values(replace(solution, model=model), [sources[name] for name in names])


def _model_labels(models: list[Model]) -> list[str]:
    """By the parameters that are given as numbers; those given by formulas only follow."""
    given = [model.to_dict().get("params", {}) for model in models]
    shared = [n for n in given[0] if all(isinstance(each.get(n), float) for each in given)]
    return _labels({name: [each[name] for each in given] for name in shared}, len(models))


def _labels(columns: dict[str, list[float]], count: int) -> list[str]:
    texts = symbol_texts([name for name, values in columns.items() if len(set(values)) > 1])
    for digits in _DIGITS if 0 < len(texts) <= _MOST_DIFFERENCES else ():
        labels = [
            ", ".join(f"{text} = {columns[name][run]:.{digits}g}" for name, text in texts.items())
            for run in range(count)
        ]
        if len(set(labels)) == count:
            return [label.replace("= -", "= −") for label in labels]
    return [f"run {run + 1}" for run in range(count)] if count > 1 else [""]
