"""Named expressions and inputs, as values to read from a trajectory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Floats
from .._common.errors import ModelError
from .._compiler.dynamics import DelayedTerm, Dynamics
from .._compiler.expressions import TIME, Expr, symbol, symbols_in
from .._compiler.tape import Evaluator
from .._compiler.undershoot import Slacks


@dataclass(frozen=True)
class Definitions:
    """Their delays are their own: one that no equation uses is no part of the dynamics."""

    names: tuple[str, ...]
    exprs: Mapping[str, Expr]  # of the inputs too
    delays: list[Expr]
    terms: list[DelayedTerm]


class DefinitionReader:
    def __init__(self, dynamics: Dynamics, definitions: Definitions, name: str) -> None:
        self._name, expr = name, definitions.exprs[name]
        used = symbols_in(expr)
        self._terms = terms = [term for term in definitions.terms if term.symbol in used]
        delays = [definitions.delays[term.delay] for term in terms]
        read = symbols_in(expr, *delays, *(dynamics.history[term.state] for term in terms))
        self._read = [k for k, each in enumerate(dynamics.parameter_symbols) if each in read]
        states = dynamics.state_symbols
        parameters = [dynamics.parameter_symbols[k] for k in self._read]
        slack = [symbol(f"@slack{k}") for k in range(len(states))]
        slacks = Slacks(
            dict(zip(states, slack, strict=True)) | {t.symbol: slack[t.state] for t in terms}
        )
        self.reach_needs_states = not symbols_in(*delays).isdisjoint(states)
        inputs = [TIME, *states, *parameters, *slack]
        self._delays = Evaluator(inputs, slacks.with_clipped_roots(delays))
        self._history = [Evaluator([TIME, *parameters], [dynamics.history[t.state]]) for t in terms]
        self._value = Evaluator(
            [*inputs, *(term.symbol for term in terms)], slacks.with_clipped_roots([expr])
        )

    def _rows(self, t: Floats, y: Floats, params: Floats, slack: Floats) -> Floats:
        states = y.swapaxes(1, 2).reshape(-1, y.shape[1])
        constants = np.hstack([params[:, self._read], slack]).repeat(t.shape[-1], axis=0)
        return np.column_stack([np.broadcast_to(t, y[:, 0].shape).ravel(), states, constants])

    def reach(self, t: Floats, y: Floats, params: Floats, slack: Floats) -> Floats:
        """The times that it reads, by run, time and delayed term. At the times `t`, which may have
        a row for each run, their states are `y`. `slack` is how far the solver's error may have
        taken each."""
        delays = self._delays(self._rows(t, y, params, slack))
        return t[..., None] - delays.reshape(*y[:, 0].shape, len(self._terms))

    def values(
        self,
        t: Floats,
        y: Floats,
        params: Floats,
        slack: Floats,
        reach: Floats,
        past: Floats,
        explains: bool = False,
    ) -> Floats:
        """By run and time. `past` has each run's states at its flattened `reach`, or at t = 0
        where that is earlier. If it `explains`, a time outside some samples is an error."""
        past = past.reshape(*y.shape[:2], *reach.shape[1:])
        delayed = np.empty(reach.shape)
        for column, (term, history) in enumerate(zip(self._terms, self._history, strict=True)):
            delayed[:, :, column] = past[:, term.state, :, column]
            run, time = np.nonzero(reach[:, :, column] < 0)
            earlier = np.column_stack([reach[run, time, column], params[:, self._read][run]])
            delayed[run, time, column] = self._evaluated(history, earlier, explains)
        delayed[~(reach <= t[..., None])] = np.nan
        rows = np.hstack(
            [self._rows(t, y, params, slack), delayed.reshape(y[:, 0].size, len(self._terms))]
        )
        return self._evaluated(self._value, rows, explains).reshape(y[:, 0].shape)

    def __call__(
        self, t: Floats, y: Floats, params: Floats, slack: Floats, past: Callable[[Floats], Floats]
    ) -> Floats:
        """`past` takes a row of times for each run, and gives its states at them."""
        reach = self.reach(t, y, params, slack)
        if not ((delays := t[:, None] - reach) >= 0).all():
            raise ModelError(
                f"definition {self._name!r} has a delay of {delays.min():g}; keep it positive."
            )
        earlier = past(np.maximum(reach, 0).reshape(len(y), -1)) if reach.size else reach
        return self.values(t, y, params, slack, reach, earlier, explains=True)

    def _evaluated(self, evaluator: Evaluator, rows: Floats, explains: bool) -> Floats:
        values = evaluator(rows)[:, 0]
        for row in rows[np.isnan(values)][[0, -1] if explains and np.isnan(values).any() else []]:
            if problem := evaluator.outside_samples(row):
                raise ModelError(f"for {self._name!r}, {problem}.")
        return values
