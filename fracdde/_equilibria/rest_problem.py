"""The conditions for an equilibrium, as a problem for the continuation."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._common.arrays import Floats, Indices, Mask
from .._continuation.problem import Equations, Problem, inverses, length
from .._modeling.slopes import rhs_slopes
from .._modeling.view import ModelView
from .conditions import RestConditions

_STATE_FLOOR = 1e-3  # of its scale: a smaller state is no longer measured against itself
_RANGE_SHARE = 0.25  # the unit of a parameter, and the stretch of it over which a state's is taken
_FINEST_UNIT = 1e-6  # of a parameter's value
_BELOW_ZERO = 1e-9  # of its scale: what Newton's method may leave of a state that is zero
_STANDSTILL = 1e-9  # the parameters' share of the tangent
_NUDGE, _NEARBY = 1e-7, 1e-2  # of a parameter's unit, and of a state's
_REACHED = 10 * _NUDGE
_DIFFERENCE, _SMOOTH = (
    1e-5,
    1e-7,
)  # relative: a step in a total's parameter, and its second difference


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


def absent_states(equations: Equations, u: Floats) -> Mask:
    """Those that are zero, and that neither the other states nor the parameters can move."""
    residual, jacobian, _ = equations
    absent, size = np.zeros(u.shape, bool), residual.shape[1]
    absent[:, :size] = (u[:, :size] == 0) & (residual == 0)
    while absent.any():
        fed = absent[:, :size] & np.any((jacobian != 0) & ~absent[:, None], axis=2)
        if not fed.any():
            break
        absent[:, :size] &= ~fed
    return absent[:, :size]


def with_absent_held(equations: Equations, u: Floats) -> Equations:
    """So that they stay exactly zero, and the branches that leave them are no obstacle."""
    return _held(equations, absent_states(equations, u))


class RestProblem(Problem):
    """The unknowns are the states, and then the parameters `names`, each within its row of `box`.

    With `nonnegative`, a curve ends where a state turns negative.
    """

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
    def units(self, u: Floats, tangent: Floats) -> Floats:
        """A state counts against itself and its coming change, so that it can pass through 0."""
        y, of_parameters = u[:, : self.size], self.parameter_units(u[:, self.size :])
        headway = length(tangent[:, self.size :] / of_parameters)[:, None]
        coming = np.fmin(_RANGE_SHARE * abs(tangent[:, : self.size]) / headway, self.scales)
        return np.concatenate([abs(y) + coming + _STATE_FLOOR * self.scales, of_parameters], axis=1)

    @np.errstate(all="ignore")
    def rest_equations(self, paths: Indices, u: Floats, units: Floats) -> tuple[Equations, Floats]:
        """With only the states that are left out held, and NaN where a total has no slope. Also
        the sizes by which the rows were divided."""
        y, columns = np.ascontiguousarray(u[:, : self.size]), self.columns(paths, u[:, self.size :])
        conditions = self.conditions(columns)
        rows = conditions.linearise(np.arange(len(u)), y)
        slopes = self.view.system.derived(rhs_slopes)(self.dependence)(y, conditions.cells.params)
        if (cells := np.flatnonzero(conditions.live_totals.any(axis=1))).size:
            in_totals, is_total = self._total_slopes(
                {n: v[cells] for n, v in columns.items()}, y[cells]
            )
            slopes[cells] = np.where(is_total[:, :, None], in_totals, slopes[cells])
        slopes = self.chained(paths, columns, slopes)
        jacobian = np.concatenate([rows.slopes, slopes], axis=2) * units[:, None]
        weights = rows.sizes + (rows.parts * units[:, None, : self.size]).sum(axis=2)
        weights += np.nan_to_num(abs(jacobian[:, :, self.size :]), posinf=0).sum(axis=2)
        weights[(weights == 0) | ~conditions.live] = 1
        scaled = rows.values / weights, jacobian / weights[:, :, None]
        return _held(Equations(*scaled, np.zeros(u.shape, bool)), ~conditions.live), weights

    def _total_slopes(self, columns: Mapping[str, Floats], y: Floats) -> tuple[Floats, Mask]:
        """A total's weights and integrals are found numerically, so it alone is differenced.
        Also which rows are totals."""
        values, count = np.column_stack([*columns.values()]), len(columns)
        step = _DIFFERENCE * np.where(values != 0, abs(values), np.minimum(self._floors, 1))
        shifts = np.concatenate([np.zeros((1, count)), np.eye(count), -np.eye(count)])
        moved = (values + shifts[:, None] * step).reshape(-1, count)
        conditions = self.conditions(dict(zip(columns, moved.T, strict=True)))
        rows = conditions.linearise(np.arange(len(moved)), np.tile(y, (len(shifts), 1)))
        is_total = np.any(conditions.totals.replaced[:, :, None] == np.arange(self.size), axis=1)
        totals = np.where(is_total, rows.values, np.nan).reshape(len(shifts), *y.shape)
        own, above, below = np.split(totals, [1, 1 + count])
        smooth = abs(above + below - 2 * own) <= _SMOOTH * rows.sizes[: len(y)]
        slopes = np.where(smooth, above - below, np.nan).transpose(1, 2, 0) / (2 * step[:, None])
        return slopes, is_total[: len(y)]

    def equations(self, paths: Indices, u: Floats, units: Floats) -> Equations:
        equations, _ = self.rest_equations(paths, u, units)
        in_parameters = equations.jacobian[:, :, self.size :]
        in_parameters[~np.isfinite(in_parameters)] = 0  # as of sqrt(p) on the bound p = 0
        return with_absent_held(equations, u)

    def margins(self, u: Floats, tangent: Floats) -> Floats:
        if not self.nonnegative:
            return u[:, :0]
        # A state that stands still is unread or absent, and may be anything.
        levels = u[:, : self.size] / self.scales + _BELOW_ZERO
        return np.where(tangent[:, : self.size] != 0, levels, 1)

    def is_exhausted(self, u: Floats, heading: Floats) -> Mask:
        """At a pole, a state grows while the parameters stand still."""
        is_huge = np.any(abs(u[:, : self.size]) > self.scales / _STATE_FLOOR, axis=1)
        return is_huge & (length(heading[:, self.size :]) < _STANDSTILL)

    def moves(self, u: Floats) -> bool:
        """Whether the parameters can move the equilibrium of this one point."""
        system, (variables, formulas) = self.view.system, self.dependence
        moved = {*variables, *dict(formulas)}
        return not moved.isdisjoint(system.rhs_symbols) or (
            not moved.isdisjoint(system.start_symbols)
            and bool(self.conditions_at(u[None]).live_totals.any())
        )

    def snapped(self, u: Floats) -> Floats:
        """With 0 for each state that is no further from it than a curve's end may be."""
        u, y = u.copy(), u[..., : self.size]
        u[..., : self.size] = np.where(abs(y) <= 2 * _BELOW_ZERO * self.scales, 0, y)
        return u

    def motion(self, u: Floats) -> Floats:
        """The derivative of each equilibrium in each parameter, as (points, states, parameters)."""
        paths = np.arange(len(u))
        units = self.units_at(u)
        jacobian = with_absent_held(self.rest_equations(paths, u, units)[0], u).jacobian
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
        before, after = (self.conditions(self.columns(paths, at)) for at in (u[:, -1:], x))
        moved = np.column_stack([after.polish(np.arange(len(u)), u[:, :-1]), x])
        near = (abs(moved - u) < _NEARBY * units)[:, :-1] | ~before.live
        return np.where((near.all(axis=1) & np.isfinite(moved[:, 0]))[:, None], moved, u)

    def reaches(self, values: Floats, bound: float) -> Mask:
        """Whether a curve that ends at these values of its one parameter has come to the bound."""
        return abs(values - bound) <= _REACHED * self.parameter_units(np.array([[bound]]))[0, 0]
