"""Parameters: numbers, and expressions of other parameters."""

import graphlib
import math
from collections.abc import Collection, Mapping

import numpy as np
import sympy as sp

from .._common.arrays import Floats
from .._common.errors import ModelError, located
from .._common.validators import text_or_number
from .._compiler.functions import Expr
from .._compiler.tape import Evaluator
from .parser import Scope, parse


class Parameters:
    """Resolves the definitions, for one set of values or for many."""

    def __init__(
        self,
        given: Mapping[str, object],
        states: Collection[str],
        previous: "Parameters | None" = None,
    ) -> None:
        self._states = states
        self.given: dict[str, str | float] = {}
        self.formulas: dict[str, Expr] = {}
        scope = Scope(given.keys(), states)
        for name, value in given.items():
            with located("params", name):
                subject = f"parameter {name!r}"
                self.given[name] = cleaned = text_or_number(value, subject)
                if isinstance(cleaned, str):
                    same = previous is not None and previous.given[name] == cleaned
                    self.formulas[name] = (
                        previous.formulas[name]
                        if previous and same
                        else parse(cleaned, scope, subject)
                    )
        self.names = tuple(given)
        self._order = self._definition_order()
        self._free = [name for name in self.names if name not in self.formulas]
        self._column = {name: column for column, name in enumerate(self._free)}
        self._resolve = Evaluator(
            [sp.Symbol(name) for name in self._free],
            [sp.Symbol(name) for name in self.names],
            {sp.Symbol(name): self.formulas[name] for name in self._order},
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
        return Parameters({**self.given, **changes}, self._states, self)

    def _uses(self, name: str) -> list[str]:
        return sorted(symbol.name for symbol in self.formulas[name].free_symbols)

    def _definition_order(self) -> list[str]:
        sorter = graphlib.TopologicalSorter({name: self._uses(name) for name in self.formulas})
        try:
            return [name for name in sorter.static_order() if name in self.formulas]
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            raise ModelError(
                f"parameters define each other in a circle, {' -> '.join(circle[:20])}; "
                "give one of them a number.",
                ("params", circle[0]),
            ) from None

    def table(self, columns: Mapping[str, Floats]) -> Floats:
        """Every parameter's value by row, with `columns` in place of the numbers they name."""
        count = max((len(values) for values in columns.values()), default=1)
        free = np.empty((count, len(self._free)))
        free[:] = [self.given[name] for name in self._free]
        for name, values in columns.items():
            free[:, self._column[name]] = values
        return self._resolve(free)

    def followers(self, name: str) -> set[Expr]:
        changed = {name}
        for other in self._order:
            if changed.intersection(self._uses(other)):
                changed.add(other)
        return {sp.Symbol(each) for each in changed}
