"""The conditions for an equilibrium, as a problem for the continuation."""

import copy
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from .._common.arrays import Floats, Indices, Mask
from .._continuation.problem import Equations, Problem, inverses, length
from .._modeling.slopes import rhs_slopes
from .._modeling.view import ModelView
from .conditions import RestConditions

STATE_FLOOR = 1e-3  # of its scale: a smaller state is no longer measured against itself
_RANGE_SHARE = 0.25  # the unit of a parameter, and the stretch of it over which a state's is taken
_MOST_MAGNIFIED = 1e-4  # a state's least unit, against its size
_SLOPE_RANGE = 4  # either way from the mean slope
_FINEST_UNIT = 1e-6  # of a parameter's value
_VANISHED = 1e-9  # of its scale: a state at a special point, beside which Newton's method is poor
_STANDSTILL = 1e-9  # the parameters' share of the tangent
_NUDGE, _NEARBY = 1e-7, 1e-2  # of a parameter's unit, and of a state's
_REACHED = 10 * _NUDGE
_DIFFERENCE = 1e-5  # in units, for the slope of a total
_SMOOTH = 1e-7  # of its terms: a larger second difference shows a jump


def _held(equations: Equations, states: Mask) -> Equations:
    """With the rows of these states replaced by ones that keep them as they are."""
    residual, jacobian, fixed = equations
    if not states.any():
        return equations
    size, fixed = states.shape[1], fixed.copy()
    fixed[:, :size] |= states
    crossed_out = states[:, :, None] | fixed[:, None]
    jacobian = np.where(crossed_out, np.eye(*jacobian.shape[1:]), jacobian)
    return Equations(np.where(states, 0, residual), jacobian, fixed)


class RestRows(NamedTuple):
    """The conditions, with only the states that are left out held. A slope that a total lacks is
    NaN."""

    equations: Equations
    weights: Floats  # the sizes by which the rows were divided
    is_total: Mask

    def with_absent_held(self, u: Floats) -> Equations:
        """States that are zero, and that neither the others nor the parameters can move, stay
        exactly zero. The branches that leave them are then no obstacle."""
        (residual, jacobian, fixed), size = self.equations, self.weights.shape[1]
        absent = u == 0
        absent[:, size:] = False
        if not absent.any():
            return self.equations

        def are_idle() -> Mask:
            return (residual == 0) & ~np.any((jacobian != 0) & ~absent[:, None], axis=2)

        # A total that stands in an absent state's row changes places with a row that says nothing.
        for state in np.flatnonzero(np.any(self.is_total & absent[:, :size], axis=0)):
            spare = are_idle() & ~absent[:, :size]
            point = np.flatnonzero(self.is_total[:, state] & absent[:, state] & spare.any(axis=1))
            rows = np.column_stack([np.full(len(point), state), spare[point].argmax(axis=1)])
            residual, jacobian = residual.copy(), jacobian.copy()
            for each in (residual, jacobian):
                each[point[:, None], rows] = each[point[:, None], rows[:, ::-1]]
        while (fed := absent[:, :size] & ~are_idle()).any():
            absent[:, :size] &= ~fed
        return _held(Equations(residual, jacobian, fixed), absent[:, :size])


class RestProblem(Problem):
    """The unknowns are the states, and then the parameters `names`, each within its row of `box`.

    With `nonnegative`, a curve ends where a state turns negative.
    """

    below_zero = 1e-13  # of its scale: what Newton's method may leave of a state that is zero
    with_totals = True

    def __init__(
        self,
        view: ModelView,
        names: Sequence[str],
        box: Floats,
        scales: Floats,
        nonnegative: bool = False,
    ) -> None:
        self.view, self.names, self.scales, self.nonnegative = view, names, scales, nonnegative
        self.size, self.box = len(scales), box
        self.low, self.high = np.concatenate([[[-np.inf, np.inf]] * self.size, box]).T
        self.dependence = view.dependence(names)
        own = abs(np.array([view.params[name] for name in names]))
        self._floors = np.where(own > 0, own, np.inf)

    def columns(self, paths: Indices, x: Floats) -> dict[str, Floats]:
        """The parameters' values, from the unknowns after the states."""
        return dict(zip(self.names, x.T, strict=True))

    def chained(self, paths: Indices, columns: Mapping[str, Floats], slopes: Floats) -> Floats:
        """Derivatives with respect to those unknowns, from those in the parameters."""
        return slopes

    def may_move_totals(self, paths: Indices) -> Mask:
        return np.ones(len(paths), bool)

    def parameter_units(self, x: Floats) -> Floats:
        """A rate may span decades, so below the width of its range it counts relatively."""
        low, high = self.box.T
        relative = abs(x) + np.where(low > 0, 0, self._floors)
        return np.maximum(np.minimum(_RANGE_SHARE * (high - low), relative), _FINEST_UNIT * abs(x))

    def conditions(self, columns: Mapping[str, Floats]) -> RestConditions:
        return RestConditions(self.view.system, self.view.cells(columns), self.scales)

    def conditions_at(self, u: Floats) -> RestConditions:
        return self.conditions(self.columns(np.arange(len(u)), u[:, self.size :]))

    @np.errstate(all="ignore")
    def units(self, u: Floats, tangent: Floats, extent: Floats) -> Floats:
        """A state counts against itself and its coming change, so that it can pass through 0. If
        the states change little beside their size, they are magnified until that shows."""
        y, of_parameters = u[:, : self.size], self.parameter_units(u[:, self.size :])
        headway, covered = (
            length(way[:, self.size :] / of_parameters) for way in (tangent, extent)
        )
        change = abs(tangent[:, : self.size]) / headway[:, None]
        so_far = extent[:, : self.size] / np.minimum(covered, 1 / _RANGE_SHARE)[:, None]
        # The slope is infinite at a fold and 0 at a peak, so it is kept near its mean so far.
        change = np.fmin(
            np.fmax(change, so_far / _SLOPE_RANGE),
            np.where(so_far > 0, so_far * _SLOPE_RANGE, change),
        )
        of_states = abs(y) + np.fmin(_RANGE_SHARE * change, self.scales) + STATE_FLOOR * self.scales
        share = length(change / of_states)
        of_states *= np.where(share > 0, np.clip(share, _MOST_MAGNIFIED, 1), 1)[:, None]
        return np.concatenate([of_states, of_parameters], axis=1)

    @np.errstate(all="ignore")
    def rows(self, paths: Indices, u: Floats, units: Floats) -> RestRows:
        y, columns = np.ascontiguousarray(u[:, : self.size]), self.columns(paths, u[:, self.size :])
        conditions = self.conditions(columns)
        rows = conditions.linearise(np.arange(len(u)), y, self.with_totals)
        is_total = conditions.is_total & self.with_totals
        slopes = self.view.system.derived(rhs_slopes)(self.dependence)(y, conditions.cells.params)
        slopes = self.chained(paths, columns, slopes)
        slopes[is_total] = 0
        cells = np.flatnonzero(np.any(is_total & conditions.live, axis=1))
        if cells.size and (cells := cells[self.may_move_totals(paths[cells])]).size:
            above, below = self._totals_beside(paths[cells], u[cells], units[cells])
            bend = abs(above + below - 2 * rows.values[cells, :, None])
            change = np.where(bend <= _SMOOTH * rows.sizes[cells, :, None], above - below, np.nan)
            change /= 2 * _DIFFERENCE * units[cells, None, self.size :]
            slopes[cells] = np.where(conditions.is_total[cells, :, None], change, slopes[cells])
        jacobian = np.concatenate([rows.slopes, slopes], axis=2) * units[:, None]
        weights = rows.sizes + (rows.parts * units[:, None, : self.size]).sum(axis=2)
        weights += np.nan_to_num(abs(jacobian[:, :, self.size :]), posinf=0).sum(axis=2)
        weights[(weights == 0) | ~conditions.live] = 1
        scaled = rows.values / weights, jacobian / weights[:, :, None]
        equations = _held(Equations(*scaled, np.zeros(u.shape, bool)), ~conditions.live)
        return RestRows(equations, weights, is_total)

    def _totals_beside(self, paths: Indices, u: Floats, units: Floats) -> Floats:
        """As (2, points, rows, parameters). A total's weights and integrals are found numerically,
        so it alone is differenced."""
        shifts = np.multiply.outer([_DIFFERENCE, -_DIFFERENCE], np.eye(u.shape[1])[self.size :])
        moved = u[:, None] + shifts[:, None] * units[:, None]
        point = np.broadcast_to(np.arange(len(u))[:, None], moved.shape[:3]).ravel()
        x = moved[..., self.size :].reshape(len(point), -1)
        conditions = self.conditions(self.columns(paths[point], x))
        values = conditions.linearise(np.arange(len(point)), u[point, : self.size]).values
        return np.where(conditions.is_total, values, np.nan).reshape(*moved.shape[:3], -1).mT

    def equations(self, paths: Indices, u: Floats, units: Floats) -> Equations:
        rows = self.rows(paths, u, units)
        in_parameters = rows.equations.jacobian[:, :, self.size :]
        in_parameters[~np.isfinite(in_parameters)] = 0  # as of sqrt(p) on the bound p = 0
        return rows.with_absent_held(u)

    def margins(self, u: Floats, tangent: Floats) -> Floats:
        if not self.nonnegative:
            return u[:, :0]
        # A state that stands still is unread or absent, and may be anything.
        levels = u[:, : self.size] / self.scales + self.below_zero
        return np.where(tangent[:, : self.size] != 0, levels, 1)

    def is_exhausted(self, u: Floats, heading: Floats) -> Mask:
        """At a pole, a state grows while the parameters stand still."""
        is_huge = np.any(abs(u[:, : self.size]) > self.scales / STATE_FLOOR, axis=1)
        return is_huge & (length(heading[:, self.size :]) < _STANDSTILL)

    def moves(self, u: Floats) -> bool:
        """Whether the parameters can move the equilibrium of this one point."""
        system, (variables, formulas) = self.view.system, self.dependence
        moved = {*variables, *dict(formulas)}
        return not moved.isdisjoint(system.rhs_symbols) or (
            not moved.isdisjoint(system.start_symbols)
            and bool(self.conditions_at(u[None]).live_totals.any())
        )

    def aslant(self, count: int) -> Floats:
        """A direction in the first so many parameters that no curve of round numbers takes."""
        shares = np.linspace(1, 2, count) ** 0.5
        return np.pad(shares, (self.size, len(self.box) - count))

    def beside(self, u: Floats, count: int) -> tuple[Self, RestConditions]:
        """The problem and conditions that hold all around this one point, in its first `count`
        parameters. Where a root is 0, terms may cancel to a total that is found nowhere else."""
        problem = copy.copy(self)
        conditions = self.conditions_at(u + _NUDGE * self.aslant(count) * self.units_at(u[None]))
        problem.with_totals = bool(conditions.live_totals.any())
        return problem, conditions

    def snapped(self, u: Floats) -> Floats:
        """Special points, with 0 for each state and parameter that cannot be told from it."""
        noise, parameters = np.zeros_like(u), slice(self.size, self.size + len(self.box))
        noise[..., : self.size] = _VANISHED * self.scales
        noise[..., parameters] = self.below_zero * self.parameter_units(u[..., parameters])
        return np.where(abs(u) <= noise, 0, u)

    def motion(self, u: Floats) -> Floats:
        """The derivative of each equilibrium in each parameter, as (points, states, parameters)."""
        paths = np.arange(len(u))
        units = self.units_at(u)
        jacobian = self.rows(paths, u, units).with_absent_held(u).jacobian
        in_states, in_parameters = np.split(jacobian, [self.size], axis=2)
        return (
            -(inverses(in_states)[0] @ in_parameters)
            * units[:, : self.size, None]
            / units[:, None, self.size :]
        )

    def nudged(self, paths: Indices, u: Floats) -> Floats:
        """A hair further along the one parameter, if an equilibrium is there. A model's own values
        often lie just where branches meet, or where a state is unread or a total conserved."""
        units = self.units_at(u)
        x = u[:, -1:] + _NUDGE * units[:, -1:] * np.where(u[:, -1:] < self.high[-1], 1, -1)
        y = self.conditions(self.columns(paths, x)).polish(np.arange(len(u)), u[:, :-1])
        moved = np.column_stack([y, x])
        if not (near := (abs(moved - u) < _NEARBY * units)[:, :-1]).all():
            near |= ~self.conditions(self.columns(paths, u[:, -1:])).live
        return np.where((near.all(axis=1) & np.isfinite(moved[:, 0]))[:, None], moved, u)

    def reaches(self, values: Floats, bound: float) -> Mask:
        """Whether a curve that ends at these values of its one parameter has come to the bound."""
        return abs(values - bound) <= _REACHED * self.parameter_units(np.array([[bound]]))[0, 0]
