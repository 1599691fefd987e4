"""Parameters: numbers, and expressions of other parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._common.errors import ModelError, located
from .._common.validators import text_or_number
from .._compiler.expressions import TIME, Expr, substituted, symbol, symbols_in, walk
from .._compiler.tape import Evaluator
from .parser import Scope, parse
from .resolving import Resolver, order_of_use


class Dependence(NamedTuple):
    """Some parameters that are numbers, and the others that move with them, written out."""

    variables: tuple[Expr, ...]
    formulas: tuple[tuple[Expr, Expr], ...]


class Parameters:
    """Works out those that are expressions, for one set of values or for many."""

    def __init__(
        self,
        given: Mapping[str, object],
        scope: Scope,
        previous: "Parameters | None" = None,
    ) -> None:
        self._scope, self._resolver = scope, Resolver()
        self.given: dict[str, str | float] = {}
        self.formulas: dict[str, Expr] = {}
        for name, value in given.items():
            with located("params", name):
                subject = f"parameter {name!r}"
                self.given[name] = cleaned = text_or_number(value, subject)
                if isinstance(cleaned, str):
                    same = previous is not None and previous.given[name] == cleaned
                    self.formulas[name] = (
                        previous.formulas[name]
                        if previous and same
                        else self._formula(cleaned, subject)
                    )
        self.names = tuple(given)
        self._order = order_of_use(self.formulas, "params", "give one of them a number")
        self._free = [name for name in self.names if name not in self.formulas]
        self._column = {name: column for column, name in enumerate(self._free)}
        self._resolve = Evaluator(
            [symbol(name) for name in self._free],
            [symbol(name) for name in self.names],
            {symbol(name): self.formulas[name] for name in self._order},
        )
        self.values = dict(zip(self.names, self.table({})[0].tolist(), strict=True))
        for name in self._order:
            if not math.isfinite(self.values[name]):
                raise ModelError(
                    f"parameter {name!r} comes out as {self.values[name]}; change its expression "
                    "or the parameters in it so that it is finite.",
                    ("params", name),
                )

    def changed(self, changes: Mapping[str, object]) -> "Parameters":
        return Parameters({**self.given, **changes}, self._scope, self)

    def _formula(self, text: str, subject: str) -> Expr:
        syntax = parse(text, self._scope, subject)
        for each in walk([syntax]):
            if each is TIME or each.data in self._scope.timed:
                raise ModelError(
                    f"{subject} uses {each.data!r}, but a parameter is constant in time and uses "
                    "only other parameters; move it to definitions."
                )
        return self._resolver(syntax, subject)

    def table(self, columns: Mapping[str, Floats]) -> Floats:
        """Every parameter's value by row, with `columns` in place of the numbers they name."""
        count = max((len(values) for values in columns.values()), default=1)
        free = np.empty((count, len(self._free)))
        free[:] = [self.given[name] for name in self._free]
        for name, values in columns.items():
            free[:, self._column[name]] = values
        return self._resolve(free)

    def dependence(self, names: Sequence[str]) -> Dependence:
        variables, written = tuple(map(symbol, names)), dict[Expr, Expr]()
        moved = set(variables)
        for name in self._order:
            if moved & symbols_in(self.formulas[name]):
                (written[symbol(name)],) = substituted([self.formulas[name]], written)
                moved.add(symbol(name))
        return Dependence(variables, tuple(written.items()))
