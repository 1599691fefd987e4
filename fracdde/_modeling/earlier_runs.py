"""The history of a model that goes on from the end of a run."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from .._common.arrays import Floats
from .._compiler.expressions import TIME, Expr, folded, node, number, rebuilt, substituted
from .._compiler.functions import step
from .._compiler.samples import marking
from .._compiler.tape import Evaluator, python_call, results_of

if TYPE_CHECKING:
    from .model import Model


class Stage(Protocol):
    """One run."""

    length: float

    def __call__(self, times: Floats) -> Floats: ...

    def marks(self, state: int) -> Floats:
        """The times of its narrow features."""


@dataclass(frozen=True, eq=False)
class EarlierRuns:
    """One state of some runs in a row, as a function of the time from the end of the last."""

    first: "Model"  # whose history comes before them all
    state: int  # of that model
    stages: tuple[tuple[Stage, int], ...]  # each with the number that the state has there
    end_value: float

    @cached_property
    def _starts(self) -> Floats:
        return -np.cumsum([each.length for each, _ in self.stages[::-1]])[::-1]

    def _within_runs(self, arguments: Floats) -> Floats:
        if (t := arguments[0]) >= 0:
            return np.array([self.end_value])
        k = max(int(self._starts.searchsorted(t, "right")) - 1, 0)
        stage, state = self.stages[k]
        return stage(np.clip([t - self._starts[k]], 0, stage.length))[state]

    @cached_property
    def expression(self) -> Expr:
        from .model import view_of

        view, start = view_of(self.first), float(self._starts[0])
        values = map(number, view.cell.params[0].tolist())
        given = dict(zip(view.system.parameter_symbols, values, strict=True))
        given[TIME] = node("at_most", TIME - start, number(0))
        (before,) = folded(substituted([view.system.history[self.state]], given), _renamed, {})
        marks = [
            each.marks(k) + at for (each, k), at in zip(self.stages, self._starts, strict=True)
        ]
        stops = np.unique(np.hstack([*marks, self._starts[1:], 1]))  # the last is never read
        call = python_call(self._within_runs, 1, TIME, marking(stops, TIME))
        (during,), has_begun = results_of(call), step(TIME - start)
        return has_begun * during + (1 - has_begun) * before

    @cached_property
    def _evaluate(self) -> Evaluator:
        return Evaluator([TIME], [self.expression])

    def __call__(self, t: float) -> float:
        return float(self._evaluate(np.array([[t]], float))[0, 0])

    def __reduce__(self) -> tuple[object, ...]:
        return EarlierRuns, (self.first, self.state, self.stages, self.end_value)

    def __repr__(self) -> str:
        return f"<{self.first.states[self.state]} of earlier runs of length {-self._starts[0]:g}>"


def _renamed(expr: Expr, args: list[Expr]) -> Expr:
    if expr.op != "sampled":
        return rebuilt(expr, args)
    subject = f"{expr.data.subject}, which a delay reads beyond the earlier run and on its clock,"
    return node("sampled", *args, data=replace(expr.data, subject=subject))
