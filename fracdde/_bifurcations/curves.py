"""One bifurcation curve in two parameters: as it was traced, and as users get it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._analysis.linear import unstable_counts
from .._common.arrays import Floats, Integers, Mask
from .._common.labels import ReadByName
from .._common.validators import known_name
from .._continuation.curve import SAME_POINT, Curve
from .._continuation.problem import inverses, length
from .._continuation.stepping import End
from .._equilibria.rest_problem import RestProblem
from .._equilibria.tracking import EquilibriumTracker
from .codimension_two import Mark, first_lyapunov
from .plane_problems import PlaneProblem
from .points import Spot

_OFF_AXIS = 3e-8  # relative: how far the root is moved to either side
_SAME_EQUILIBRIUM = 1e-4  # in units
_L1_AT = {"bautin": 0, "fold-hopf": np.nan}
_LAST_STRETCH = 1e-2  # in units, from where a Hopf curve stops to its Bogdanov-Takens point


@dataclass(frozen=True, eq=False, repr=False)
class BifurcationCurve(ReadByName):
    """A curve in the plane of two parameters. ``curve["tau"]`` is a parameter or a state along it.

    Attributes
    ----------
    kind : str
        "hopf": a pair of roots is on the axis. "fold": two equilibria meet and vanish. "branch":
        two branches of equilibria cross, as at R0 = 1 or at a pitchfork.
    params : dict of ndarray
    y : ndarray, shape (states, points)
        The equilibrium.
    states : tuple of str
    omega : ndarray
        The frequency; 0 unless it is a Hopf curve.
    l1 : ndarray
        The first Lyapunov coefficient, as in `NormalForm`: negative where the bifurcation is
        supercritical, 0 in a linear model, and NaN where there is no normal form.
    borders_stability : ndarray of bool
        Whether no other root is unstable, so that the equilibrium is stable on one side.
    chosen : ndarray of bool
        False where a Hopf curve belongs to another equilibrium than a map takes there.
    closed : bool
        Whether it is a loop, whose last point repeats the first.
    """

    kind: str
    params: dict[str, Floats]
    y: Floats
    states: tuple[str, ...]
    omega: Floats
    l1: Floats
    borders_stability: Mask
    chosen: Mask
    closed: bool

    def _names(self) -> tuple[str, ...]:
        return (*self.params, *self.states)

    def __getitem__(self, name: str) -> Floats:
        name = known_name(name, self._names(), "the curve", "parameter that varies or state")
        return self.params[name] if name in self.params else self.y[self.states.index(name)]

    def __repr__(self) -> str:
        spans = ", ".join(
            f"{n} from {v.min():.6g} to {v.max():.6g}" for n, v in self.params.items()
        )
        return f"BifurcationCurve({self.kind}, {spans})"


class Sides(NamedTuple):
    """Of points of a curve."""

    counts: Integers  # (2, points): of unstable roots, just beside it; -1 where there is none
    rightwards: Integers  # +1 if the critical root grows to the right of the curve, else -1


@np.errstate(all="ignore")
def sides_of(problem: PlaneProblem, u: Floats, tangent: Floats) -> Sides:
    """A Newton step moves the critical root off the axis, to either side. For a fold, those are its
    two sheets."""
    units = problem.units(u, tangent, np.zeros_like(u))
    residual, jacobian, fixed = problem.equations(np.zeros(len(u), np.intp), u, units)
    bordered = np.concatenate([jacobian, (tangent / units)[:, None]], axis=1)
    inverse = (
        inverses(np.where(np.isfinite(bordered), bordered, 0))[0] * (units * ~fixed)[:, :, None]
    )
    on_curve = u - (inverse[:, :, :-1] * np.nan_to_num(residual)[:, None]).sum(axis=2)
    aside = _OFF_AXIS * inverse[:, :, problem.size]
    (dx, dy), (ax, ay) = problem.on_plane(tangent).T, problem.on_plane(aside).T
    both = np.clip(np.concatenate([on_curve + aside, on_curve - aside]), problem.low, problem.high)
    counts = unstable_counts(
        problem.rest.view.system, problem.cells(both), problem.states(both), problem.live
    )
    return Sides(counts.reshape(2, -1), np.where(dx * ay > dy * ax, -1, 1))


def is_chosen(rest: RestProblem, tracker: EquilibriumTracker, u: Floats) -> Mask:
    """Whether a map takes the equilibrium of each of these points."""
    if not len(u) or not rest.moves((u := u[:, : rest.size + 2])[0]):
        return np.ones(len(u), bool)
    columns = rest.columns(np.arange(len(u)), u[:, rest.size :])
    conditions = tracker.conditions(columns)
    gaps = (tracker.at(columns, conditions).y - u[:, :-2]) / rest.units_at(u)[:, :-2]
    return length(gaps * conditions.live) < _SAME_EQUILIBRIUM


@dataclass(frozen=True)
class TracedCurve:
    problem: PlaneProblem
    curve: Curve

    @cached_property
    def sides(self) -> Sides:
        """By segment."""
        u, tangent = self.curve.interpolated(np.arange(self.curve.last) + 0.5)
        return sides_of(self.problem, u, tangent / self.curve.lengths[:, None])

    @property
    def multiplicity(self) -> int:
        """The number of real roots, or of pairs, that are on the axis."""
        roots = int(np.median(np.ptp(self.sides.counts, axis=0)))
        return max(roots // 2 if self.problem.kind == "hopf" else roots, 1)

    def finished(
        self, marks: list[Mark], others: list[Spot], tracker: EquilibriumTracker
    ) -> BifurcationCurve:
        """With its special points among its own. `others` are those of all curves."""
        problem, curve, rest = self.problem, self.curve, self.problem.rest
        is_own = np.ones(curve.last + 1, bool)
        for mark in marks:
            is_own &= length((curve.u - mark.u) / curve.units) > SAME_POINT
        positions = np.append(
            np.arange(curve.last + 1.0)[is_own], [mark.position for mark in marks]
        )
        order = np.argsort(positions, kind="stable")
        u = np.array([*curve.u[is_own], *(mark.u for mark in marks)])[order]
        borders = self._borders_stability(positions := positions[order])
        omega, l1 = np.zeros(len(u)), np.full(len(u), np.nan)
        chosen = np.ones(len(u), bool)
        if problem.kind == "hopf":
            chosen = is_chosen(rest, tracker, u)
            omega = np.exp(u[:, -1])
            l1 = first_lyapunov(problem, u) if self.multiplicity == 1 else l1
            for mark in marks:
                if mark.spot.kind in _L1_AT:
                    l1[positions == mark.position] = _L1_AT[mark.spot.kind]
            u = u[:, :-1]
            for side in (0, -1):
                if (end := self._takens_point(side, others)) is not None:
                    u[side], omega[side], l1[side] = end, 0, np.nan
        u[[0, -1]] = rest.snapped(u[[0, -1]])
        y = rest.conditions_at(u).reported(np.arange(len(u)), problem.states(u))
        params = dict(zip(rest.names, problem.on_plane(u).T, strict=True))
        closed = curve.ends[0] == End.CLOSED
        states = rest.view.system.states
        return BifurcationCurve(
            problem.kind, params, y.T, states, omega, l1, borders, chosen, closed
        )

    def _borders_stability(self, positions: Floats) -> Mask:
        """On the segment before or after each. Only those that were cut are counted again."""
        middles = (positions[:-1] + positions[1:]) / 2
        counts = self.sides.counts[:, np.minimum(middles.astype(int), self.curve.last - 1)]
        if (cut := middles % 1 != 0.5).any():
            counts[:, cut] = sides_of(self.problem, *self.curve.at(middles[cut])).counts
        # Counts that do not differ show only that the root was not moved off the axis.
        valid = np.flatnonzero(counts[0] != counts[1])
        if valid.size:
            counts = counts[:, valid[abs(middles[:, None] - middles[valid]).argmin(axis=1)]]
        borders = np.pad(np.any(counts == 0, axis=0), 1)
        return borders[:-1] | borders[1:]

    def _takens_point(self, side: int, spots: list[Spot]) -> Floats | None:
        """The one in which a Hopf curve ends. It is traced only until little else than its
        frequency still changes."""
        curve = self.curve
        ends = [spot.u for spot in spots if spot.kind == "bogdanov-takens"]
        if curve.ends[side] != End.EXHAUSTED or not ends:
            return None
        distances = length((np.array(ends) - curve.u[side, :-1]) / curve.units[side, :-1])
        return ends[distances.argmin()] if distances.min() < _LAST_STRETCH else None
