"""Finds equilibria for many rows of parameters at once. No row's result depends on another's."""

import numpy as np
import sympy as sp

from .._common.arrays import Floats, Integers, Mask, irregular_sequence, typical_sizes
from .._common.errors import ModelError
from .._compiler.dynamics import TIME
from .._compiler.functions import Expr, call, gradient
from .._compiler.tape import Evaluator
from .._modeling.system import Cells, System
from .polynomials import Polynomials, conserved_totals


def require_autonomous(system: System) -> None:
    if system.has_function_rhs:
        raise ModelError(
            "a right-hand side given as a function works only with solve; "
            "write the equations as text to analyse or sweep them."
        )
    for name, expr in zip(system.states, system.rhs, strict=True):
        if TIME in expr.free_symbols:
            raise ModelError(
                f"the equation for {name!r} depends on t, so the model has no equilibrium; "
                "replace t by a parameter, or use solve."
            )


def _current_values(system: System) -> dict[Expr, Expr]:
    return {term.symbol: system.state_symbols[term.state] for term in system.terms}


def at_rest(system: System, exprs: list[Expr]) -> Evaluator:
    """Takes states and parameters, with every delayed value equal to the current one."""
    inputs = [*system.state_symbols, *system.parameter_symbols]
    return Evaluator(inputs, exprs, _current_values(system))


def size_of_terms(expr: Expr) -> Expr:
    """The scale against which `expr` counts as zero."""
    return sp.Add(*(call("abs", term) for term in sp.Add.make_args(expr)))


def _least_squares(matrices: Floats, values: Floats) -> Floats:
    result = np.empty_like(values)
    regular = abs(np.linalg.det(matrices)) > 1e-9
    result[regular] = np.linalg.solve(matrices[regular], values[regular, :, None])[:, :, 0]
    if not regular.all():
        inverse = np.linalg.pinv(matrices[~regular], 1e-12)
        result[~regular] = (inverse @ values[~regular, :, None])[:, :, 0]
    return result


class EquilibriumSearch:
    """The conditions for an equilibrium.

    Where the equations conserve a total, its initial value takes the place of the equation that
    it makes redundant. A `context` row is the initial state followed by the parameters.
    """

    def __init__(self, system: System) -> None:
        require_autonomous(system)
        states = system.state_symbols
        self.size = len(states)
        starts = [sp.Symbol(f"@start{i}") for i in range(self.size)]
        current = _current_values(system)
        conditions = [expr.xreplace(current) for expr in system.rhs]
        totals = conserved_totals(conditions)
        self.n_totals = len(totals)
        for row, weights in totals.items():
            conditions[row] = sp.Add(
                *(
                    float(w) * (y - y0)
                    for w, y, y0 in zip(weights, states, starts, strict=True)
                    if w
                )
            )
        numbers = {symbol: number for number, symbol in enumerate(states)}
        entries = {
            row * self.size + column: slope
            for row, expr in enumerate(conditions)
            for column, slope in gradient(expr, numbers).items()
        }
        self._entries = np.array(list(entries), np.intp)
        inputs = [*starts, *system.parameter_symbols]
        outputs = [*conditions, *map(size_of_terms, conditions), *entries.values()]
        self._values = Evaluator([*states, *inputs], outputs)
        powers = set().union(*(expr.atoms(sp.Pow) for expr in conditions))
        divisors = [power.base for power in powers if power.exp.is_negative and power.base.is_Add]
        clearances = [call("abs", base) - 1e-8 * size_of_terms(base) for base in divisors]
        self._clearances = Evaluator([*states, *inputs], clearances)
        self._polynomials = Polynomials.of(conditions, states, inputs)
        self._infected = system.infected
        self.is_complete = self._polynomials is not None
        searched = 48 if self.size == 1 else 160 if self.size <= 10 else 12
        self.n_candidates = self._polynomials.n_paths if self._polynomials else searched
        self.uses = set().union(*(e.free_symbols for e in [*conditions, *system.initial]))

    @staticmethod
    def context(cells: Cells) -> Floats:
        return np.concatenate([cells.initial, cells.params], axis=1)

    def evaluate(self, y: Floats, context: Floats) -> tuple[Floats, Floats, Floats]:
        """The residuals, their scale, and the Jacobian with infinite slopes left out."""
        n = self.size
        values = self._values(y, context)
        jacobian = np.zeros((len(y), n * n))
        slopes = values[:, 2 * n :]
        jacobian[:, self._entries] = np.where(abs(slopes) < 1e150, slopes, 0)
        return values[:, :n], values[:, n : 2 * n], jacobian.reshape(-1, n, n)

    @np.errstate(all="ignore")
    def holds(self, y: Floats, context: Floats) -> Mask:
        residual, scale, jacobian = self.evaluate(y, context)
        scale = scale + (abs(jacobian) * abs(y)[:, None]).sum(axis=2)
        # Far out, a decaying exponential underflows to an exact but false zero.
        underflow = (scale == 0).any(axis=1) & (abs(y) > 700).all(axis=1)
        on_pole = (self._clearances(y, context) < 0).any(axis=1)
        small = ((abs(residual) <= 1e-12 * scale) & (scale < np.inf)).all(axis=1)
        return small & ~underflow & ~on_pole

    def _scaled(self, y: Floats, context: Floats) -> tuple[Floats, Floats, Floats]:
        """The Newton system in units of each state's size, with rows of length 1."""
        residual, _, jacobian = self.evaluate(y, context)
        scale = np.maximum(abs(y), typical_sizes(context[:, : self.size]))
        jacobian *= scale[:, None]
        rows = abs(jacobian).max(axis=2)
        rows[rows == 0] = 1
        return jacobian / rows[:, :, None], residual / rows, scale

    @np.errstate(all="ignore")
    def polish(self, guesses: Floats, context: Floats, iterations: int = 40) -> Floats:
        """Newton's method on each row; NaN where it reaches no equilibrium."""
        y, last = guesses.copy(), guesses.copy()
        active = np.flatnonzero(np.isfinite(y).all(axis=1))
        for _ in range(iterations):
            if not active.size:
                break
            matrix, residual, scale = self._scaled(y[active], context[active])
            defined = np.isfinite(residual).all(axis=1) & (scale < 1e100).all(axis=1)
            lost, active = active[~defined], active[defined]
            y[lost] = (y[lost] + last[lost]) / 2
            step = _least_squares(matrix[defined], residual[defined])
            length = abs(step).max(axis=1, keepdims=True)
            last[active] = y[active]
            y[active] -= step * scale[defined] * np.minimum(1, 10 / length)
            moved = (y[lost] != last[lost]).any(axis=1)
            active = np.concatenate([active[length[:, 0] > 1e-12], lost[moved]])
        for smallness in (1e-7, 1e-14):
            tiny = (abs(y) < smallness * typical_sizes(context[:, : self.size])) & (y != 0)
            if (rows := np.flatnonzero(tiny.any(axis=1))).size:
                rounded = np.where(tiny[rows], 0.0, y[rows])
                exact = self.holds(rounded, context[rows])
                y[rows[exact]] = rounded[exact]
        y[~self.holds(y, context)] = np.nan
        return y + 0.0  # no negative zeros

    def _search_starts(self, initial: Floats) -> Floats:
        n = self.size
        points = irregular_sequence(self.n_candidates, 2 * n)
        factors = 10 ** (6 * points[:, :n] - 3)
        factors[::2] = 10 ** (2 * points[::2, :n] - 1)
        factors[1::4] *= np.where(points[1::4, n:] < 0.6, -1, 1)
        factors[2::4] *= (points[2::4, n:] < 0.6) | (n == 1)
        factors[0], factors[1], factors[2], factors[3] = 0, 1, 1, 100
        factors[2, self._infected] = 0
        return typical_sizes(initial)[:, None] * factors

    def _free_directions(self, y: Floats, context: Floats) -> tuple[Floats, Floats]:
        """Rows that span the Jacobian's null space, padded with zeros, and the states' sizes."""
        matrix, _, scale = self._scaled(y, context)
        directions = np.zeros_like(matrix)
        suspect = abs(np.linalg.det(matrix)) < 1e-9
        if suspect.any():
            _, values, vectors = np.linalg.svd(matrix[suspect])
            directions[suspect] = vectors * (values < 1e-11)[:, :, None]
        return directions, scale

    def freedom(self, y: Floats, context: Floats) -> Integers:
        """In how many directions further equilibria adjoin, with the conserved totals fixed."""
        directions, scale = self._free_directions(y, context)
        row, which = np.nonzero(directions.any(axis=2))
        if not row.size:
            return np.zeros(len(y), np.intp)
        nudged = y[row] + 1e-2 * directions[row, which] * scale[row]
        distance = np.linalg.norm((self.polish(nudged, context[row]) - y[row]) / scale[row], axis=1)
        return np.bincount(row[abs(distance - 1e-2) < 2e-3], minlength=len(y))

    def _slide(self, y: Floats, context: Floats) -> None:
        """Moves each point of a continuum to where it is nearest the initial state."""
        active = np.flatnonzero(np.isfinite(y).all(axis=1))
        active = active[self.freedom(y[active], context[active]) > 0]
        for _ in range(60):
            if not active.size:
                break
            directions, scale = self._free_directions(y[active], context[active])
            tangents = (directions * scale[:, None]).transpose(0, 2, 1)
            towards = (context[active, : self.size] - y[active])[:, :, None]
            step = (tangents @ (np.linalg.pinv(tangents, 1e-13) @ towards))[:, :, 0]
            moved = self.polish(y[active] + step, context[active])
            landed = np.isfinite(moved).all(axis=1)
            progress = landed & (abs(moved - y[active]) > 1e-9 * scale).any(axis=1)
            y[active[landed]] = moved[landed]
            active = active[progress]

    def candidates(self, context: Floats) -> Floats:
        """(rows, candidates, states): the equilibria, with repeats, padded with NaN."""
        if self._polynomials is None:
            guesses = self._search_starts(context[:, : self.size])
        else:
            guesses = self._polynomials.roots(context)
        repeated = np.repeat(context, guesses.shape[1], axis=0)
        y = self.polish(guesses.reshape(-1, self.size), repeated, 60)
        self._slide(y, repeated)
        return y.reshape(guesses.shape)

    def choose(self, cells: Cells, nonnegative: bool, guess: Floats | None = None) -> Floats:
        """Each cell's default equilibrium, or the one that `guess` leads to; or NaN."""
        context = self.context(cells)
        chosen = np.full(cells.initial.shape, np.nan)
        if guess is not None:
            chosen = self.polish(np.broadcast_to(guess, chosen.shape), context, 80)
        if (rows := np.flatnonzero(np.isnan(chosen[:, 0]))).size:
            found = self.candidates(context[rows])
            target = cells.initial[rows, None] if guess is None else guess
            chosen[rows] = _preferred(found, target, nonnegative and guess is None)
        return chosen


def _preferred(found: Floats, target: Floats, nonnegative: bool) -> Floats:
    positives = (found > 0).sum(axis=2)
    allowed = (found >= 0 if nonnegative else np.isfinite(found)).all(axis=2)
    if nonnegative:
        allowed &= positives == np.where(allowed, positives, 0).max(axis=1, keepdims=True)
    distance = np.where(allowed, np.linalg.norm(found - target, axis=2), np.inf)
    allowed &= distance <= distance.min(axis=1, keepdims=True) * (1 + 1e-9)
    best = np.where(allowed, positives, -1).argmax(axis=1)
    return np.where(allowed.any(axis=1)[:, None], found[np.arange(len(found)), best], np.nan)
