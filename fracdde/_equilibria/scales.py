"""Each state's natural size, from the equations and not from the start.

It is where the terms of every sum are as alike as they can be, and the argument of every
function is near 1: a least-squares problem in the logarithms. It changes with the units exactly
as the states do.
"""

from collections.abc import Iterable

import numpy as np
import sympy as sp

from .._common.arrays import Floats, typical_sizes
from .._compiler.functions import Expr, call, name_of
from .._compiler.tape import Evaluator
from .._modeling.system import Cells, System
from .terms import RestTerms

_RIDGE = 1e-6  # the weight of the start, which decides only what the equations leave open
_LARGEST_LOG = 300
_CONSTANT = -1


# The logarithm of an expression's size: its coefficient of each state's, and the constant.
LogSize = dict[int, Expr]


def _combined(terms: Iterable[tuple[Expr, LogSize]]) -> LogSize:
    total: LogSize = {}
    for factor, size in terms:
        for state, degree in size.items():
            total[state] = total.get(state, 0) + factor * degree
    return total


class NaturalScales:
    def __init__(self, system: System) -> None:
        self._states = {symbol: number for number, symbol in enumerate(system.state_symbols)}
        self._known: dict[Expr, LogSize] = {}
        self._balances: list[LogSize] = []  # each should be 0
        monomials = [self._log_size(each) for each in system.derived(RestTerms).monomials]
        forms = [*monomials, *self._balances]
        self._shape = (len(forms), len(self._states) + 1)
        places = [(row, state) for row, form in enumerate(forms) for state in form]
        self._rows, self._columns = np.array(places).T
        values = [sp.S.One * value for form in forms for value in form.values()]
        self._values = Evaluator(system.parameter_symbols, values)

    def _log_size(self, expr: Expr) -> LogSize:
        if expr not in self._known:
            self._known[expr] = self._new_log_size(expr)
        return self._known[expr]

    def _new_log_size(self, expr: Expr) -> LogSize:
        if expr in self._states:
            return {self._states[expr]: 1}
        if expr.free_symbols.isdisjoint(self._states):
            return {_CONSTANT: call("log", call("abs", expr))}
        if expr.is_Pow and expr.exp.free_symbols.isdisjoint(self._states):
            return _combined([(expr.exp, self._log_size(expr.base))])
        sizes, name = [self._log_size(each) for each in expr.args], name_of(expr)
        if expr.is_Mul or name in ("group", "abs", "sqrt"):
            return _combined((0.5 if name == "sqrt" else 1, size) for size in sizes)
        if expr.is_Add or name in ("min", "max"):
            sizes = [size for size, each in zip(sizes, expr.args, strict=True) if each != 0]
            mean = _combined((1 / len(sizes), size) for size in sizes)
            self._balances += [_combined([(1, size), (-1, mean)]) for size in sizes]
            # A constant stands for the sum, since a state's coefficient is more often zero.
            return next((size for size in sizes if set(size) == {_CONSTANT}), mean)
        if name != "heaviside":
            self._balances += sizes
        return {}

    @np.errstate(all="ignore")
    def __call__(self, matrix: Floats, cells: Cells) -> Floats:
        """`matrix` holds the coefficients, as (cells, conditions, monomials)."""
        (count, size), n_monomials = cells.initial.shape, matrix.shape[2]
        forms = np.zeros((count, *self._shape))
        forms[:, self._rows, self._columns] = self._values(cells.params)
        usable = np.all(np.isfinite(forms), axis=2)
        forms[~usable] = 0
        logs = np.log(abs(matrix))
        present = np.isfinite(logs) & usable[:, None, :n_monomials]
        logs[~present] = 0
        # Each condition's terms are compared with their mean, which removes the unit of time.
        weights = np.ones(usable.shape)
        weights[:, :n_monomials] = present.sum(axis=1)
        sums = present @ forms[:, :n_monomials]
        sums[:, :, _CONSTANT] += logs.sum(axis=2)
        weighted = forms * weights[:, :, None]
        weighted[:, :n_monomials, _CONSTANT] += logs.sum(axis=1)
        means = sums / np.maximum(present.sum(axis=2, keepdims=True), 1)
        normal = (forms.mT @ weighted - sums.mT @ means)[:, :size]
        right = _RIDGE * np.log(typical_sizes(cells.initial)) - normal[:, :, _CONSTANT]
        centre = np.linalg.solve(normal[:, :, :size] + _RIDGE * np.eye(size), right[:, :, None])
        return np.exp(np.clip(np.nan_to_num(centre[:, :, 0]), -_LARGEST_LOG, _LARGEST_LOG))
