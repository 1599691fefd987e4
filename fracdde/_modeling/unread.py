"""Which states have a say: not those that no equation reads, or only the equations of such ones."""

import numpy as np

from .._common.arrays import Floats, Mask, alike_rows
from .._compiler.expressions import ZERO, Expr, add, folded, multiply, rebuilt, symbols_in
from .system import System


def having_a_say(reads: Mask) -> Mask:
    """Equation i reads state j where reads[i, j]. If nothing is read, all states count."""
    live = np.ones(len(reads), bool)
    while (read := np.any(reads[live], axis=0)).any():
        if (read == live).all():
            return live
        live = read
    return np.ones(len(reads), bool)


def states_behind(system: System) -> dict[Expr, set[int]]:
    """The states that each variable reads, in its value or in its delay."""
    numbers = {symbol: number for number, symbol in enumerate(system.state_symbols)}
    read = {symbol: {number} for symbol, number in numbers.items()}
    for term in system.terms:
        in_delay = symbols_in(system.delays[term.delay]) & numbers.keys()
        read[term.symbol] = {term.state, *(numbers[symbol] for symbol in in_delay)}
    return read


def _without_zeros(expr: Expr, args: list[Expr]) -> Expr:
    if expr.op in ("sum", "product"):
        return (add if expr.op == "sum" else multiply)(*args)
    return -args[0] if expr.op == "neg" else rebuilt(expr, args)


def live_as_written(system: System, params: Floats) -> Mask:
    """By row of `params`, which matter only where they are zero. It needs no equilibrium."""
    size, behind = len(system.states), states_behind(system)
    live = np.empty((len(params), size), bool)
    for rows in alike_rows(params == 0):
        zeros = {system.parameter_symbols[k]: ZERO for k in np.flatnonzero(params[rows[0]] == 0)}
        reads = np.zeros((size, size), bool)
        for row, expr in zip(reads, folded(system.rhs, _without_zeros, zeros), strict=True):
            row[[state for each in symbols_in(expr) for state in behind.get(each, ())]] = True
        live[rows] = having_a_say(reads)
    return live
