"""All equilibria against one parameter, with their stability: a bifurcation diagram."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._analysis.crossings import checked_range
from .._analysis.linear import unstable_counts
from .._analysis.reproduction import next_generation
from .._common.arrays import Floats, Indices, Integers, Mask
from .._common.labels import ReadByName
from .._common.names import first_few
from .._common.tables import Listing
from .._common.validators import state_index
from .._continuation.curve import SAME_POINT, Curve, across_fork
from .._continuation.problem import Equations, Problem, length
from .._equilibria.choice import count_positive, is_nonnegative
from .._equilibria.conditions import RestConditions
from .._equilibria.doubts import left_out_note
from .._equilibria.equilibria import BOUNDED_SEARCH
from .._equilibria.following import (
    Branch,
    FollowedEquilibrium,
    branch_through,
    off_grid,
    rest_problem,
)
from .._equilibria.rest_problem import RestProblem
from .._equilibria.search import FOR_A_CELL, find_equilibria
from .._modeling.model import Model, view_of
from .points import SpecialPoint, Spot, special_points, spots_on

_SEARCHES = 32  # a branch that lies wholly between two of them, and meets no other, is missed
_MOST_BRANCHES = 200
_LONGEST, _TURN = 0.04, 0.05  # between the points of a branch; the first gives the bounds 100
_POINTS = 101  # of an equilibrium that does not move


@dataclass(frozen=True, eq=False, repr=False)
class EquilibriumBranch(ReadByName):
    """A curve of equilibria. ``branch["x"]`` is one state along it.

    Attributes
    ----------
    parameter : str
    value : ndarray, shape (points,)
        The parameter along the curve. It turns back at a fold.
    y : ndarray, shape (states, points)
    states : tuple of str
    n_unstable : ndarray of int, shape (points,)
        The number of unstable roots; -1 where they could not be counted.
    points : tuple of SpecialPoint
        Its folds ("fold"), Hopf points ("hopf") and meetings with other branches ("branch"), in
        order. Each is also one of the curve's own points.
    model : Model
    """

    parameter: str
    value: Floats
    y: Floats
    states: tuple[str, ...]
    n_unstable: Integers
    points: tuple[SpecialPoint, ...] = ()
    model: Model | None = None

    @cached_property
    def r0(self) -> Floats:
        """The model's R0 at each value."""
        return np.array([_r0(self.model, self.parameter, value) for value in self.value])

    def _names(self) -> tuple[str, ...]:
        return self.states

    def __getitem__(self, name: str) -> Floats:
        return self.y[state_index(self.states, name)]

    def __repr__(self) -> str:
        row = _table_row(self)
        span = f"{self.parameter} from {row['from']:.6g} to {row['to']:.6g}"
        return f"EquilibriumBranch({span}, {row['stable']} stable)"


def _r0(model: Model | None, name: str, value: float) -> float:
    if model is None:
        raise ValueError("this branch has no model, and so no R0; get it from fd.branches.")
    return next_generation(model.with_params(**{name: value}), None).spectral_radius


def _table_row(branch: EquilibriumBranch) -> dict[str, object]:
    def listed(kind: str) -> str:
        return (
            first_few([f"{each.value:.7g}" for each in branch.points if each.kind == kind]) or "-"
        )

    stable = branch.n_unstable == 0
    absent = itertools.compress(branch.states, ~np.any(branch.y, axis=1))
    return {
        "from": float(branch.value[0]),
        "to": float(branch.value[-1]),
        "folds": listed("fold"),
        "Hopf points": listed("hopf"),
        "stable": "everywhere" if stable.all() else "partly" if stable.any() else "nowhere",
        "zero states": ", ".join(absent) or "-",
    }


def branches(
    model: Model, parameter: str, bounds: tuple[float, float]
) -> Listing[EquilibriumBranch]:
    """Every branch of equilibria while `parameter` runs through `bounds`, followed through folds.

    Of a `nonnegative` model, only the nonnegative parts. `fd.plot.branches` draws them.

    Examples
    --------
    >>> import fracdde as fd
    >>> endemic, disease_free = fd.branches(fd.models.seir(), "beta", (0.0001, 0.002))
    >>> print(f"{endemic.value[0]:.6f}")
    0.000839
    """
    name, limits = checked_range(model, parameter, bounds)
    view = view_of(model).freed([name])
    values = off_grid(*limits, view.params[name], _SEARCHES)
    conditions = RestConditions(view.system, view.cells({name: values}))
    found = find_equilibria(conditions, FOR_A_CELL)
    points = found.points
    if model.nonnegative:
        points = points.take(is_nonnegative(conditions, points.cell, points.y))
    points = points.take(
        np.argsort(-count_positive(conditions, points.cell, points.y), kind="stable")
    )
    scales = np.median(conditions.scales, axis=0)
    problem = rest_problem(view, {name: limits}, scales, model.nonnegative)
    seeds, curves, gaps = np.column_stack([points.y, values[points.cell]]), [], list[str]()
    known: list[Branch] = []
    while len(seeds) and len(known) < _MOST_BRANCHES:
        known.append(branch := branch_through(problem, limits, seeds[0]))
        seeds = seeds[1:][~_holds(branch, seeds[1:])]
        if branch.sheets:
            spots = [spots_on(sheet, gaps) for sheet in branch.sheets]
            curves.append(_joined(model, branch, spots))
            met = _beside_forks(problem, branch, list(itertools.chain(*spots)))
            seeds = np.concatenate([seeds, met[~np.any([_holds(each, met) for each in known], 0)]])
    notes = [
        f"Searched at {len(values)} values of {name}; a branch between two of them is missed "
        "unless it meets another.",
        *dict.fromkeys(gaps),
    ]
    if not found.complete.all() or len(seeds):
        notes.append(BOUNDED_SEARCH)
    if unread := list(itertools.compress(model.states, ~np.any(conditions.live, axis=0))):
        notes.append(left_out_note(unread))
    return Listing(
        curves, _table_row, f"No equilibrium for {name} from {limits[0]:g} to {limits[1]:g}.", notes
    )


def _holds(branch: Branch, seeds: Floats) -> Mask:
    """Whether each lies on the branch, whatever its states that are left out."""
    if not (branch.sheets and len(seeds)):
        return np.zeros(len(seeds), bool)
    sheet = branch.sheets[0]
    own = sheet.points(sheet.nodes[:1])
    seeds = np.where(np.append(sheet.live, True), seeds, own)
    if branch.curve:
        return branch.curve.holds(seeds)
    return length(((seeds - own) / sheet.problem.units_at(own))[:, :-1]) < SAME_POINT


class _Unrestricted(Problem):
    """The same conditions, with the absent states free to leave zero."""

    def __init__(self, rest: RestProblem) -> None:
        self._rest, self.low, self.high = rest, rest.low, rest.high

    def equations(self, paths: Indices, u: Floats, units: Floats) -> Equations:
        return self._rest.rows(paths, u, units).equations

    def units(self, u: Floats, tangent: Floats, extent: Floats) -> Floats:
        units = self._rest.units_at(u)
        units[:, :-1] += self._rest.scales
        return units


def _beside_forks(problem: RestProblem, branch: Branch, spots: list[Spot]) -> Floats:
    """Equilibria on the branches that meet this one."""
    seeds: list[Floats] = [np.empty((0, problem.size + 1))]
    if curve := branch.curve:
        for fork in (spot.u for spot in spots if spot.kind == "branch"):
            tangent = curve.tangent[length((curve.u - fork) / curve.units).argmin()]
            seeds.append(across_fork(_Unrestricted(problem), fork, tangent))
    u = np.concatenate(seeds)
    if len(u := u[(u[:, -1] > problem.low[-1]) & (u[:, -1] < problem.high[-1])]):
        conditions, cells = problem.conditions_at(u), np.arange(len(u))
        u[:, :-1] = conditions.polish(cells, problem.snapped(u)[:, :-1])
        u = u[
            np.isfinite(u[:, 0])
            & (is_nonnegative(conditions, cells, u[:, :-1]) | (not problem.nonnegative))
        ]
    return u


def _sampled(sheet: FollowedEquilibrium, spots: list[Spot]) -> tuple[Floats, Mask]:
    """Its points by rising value, and which of them are special."""
    if isinstance(sheet.path, Curve):
        u = sheet.path.refined(_LONGEST, _TURN).u[:: 1 if sheet.ascends else -1]
    else:
        u = sheet.points(np.union1d(sheet.nodes, np.linspace(*sheet.bounds, _POINTS)))
    for before, after in itertools.pairwise(spot.u[-1] for spot in spots):
        if not np.any(
            (u[:, -1] > before) & (u[:, -1] < after)
        ):  # their counts are their neighbours'
            place = np.maximum.accumulate(u[:, -1]).searchsorted(after)
            u = np.insert(u, place, sheet.points(np.array([(before + after) / 2])), axis=0)
    for spot in spots:
        u = u[length((u - spot.u) / sheet.problem.units_at(u)) > SAME_POINT]
    special = np.reshape([spot.u for spot in spots], (-1, u.shape[1]))
    places = np.maximum.accumulate(u[:, -1]).searchsorted(special[:, -1])
    return np.insert(u, places, special, axis=0), np.insert(np.zeros(len(u), bool), places, True)


def _joined(model: Model, branch: Branch, spots: list[list[Spot]]) -> EquilibriumBranch:
    first = branch.sheets[0]
    parts, listed = [], list[Spot]()
    for sheet, own in zip(branch.sheets, spots, strict=True):
        onwards = slice(None, None, 1 if sheet.ascends else -1)
        parts.append([each[onwards] for each in _sampled(sheet, own)])
        listed += own[onwards]
    u, is_special = map(np.concatenate, zip(*parts, strict=True))
    moves = np.any(np.diff(u, axis=0, prepend=np.nan) != 0, axis=1)
    u, is_special = u[moves], is_special[moves]
    if model.nonnegative:
        u[:, :-1] = np.where(first.live, np.maximum(u[:, :-1], 0), u[:, :-1])
    conditions, y = first.conditions(u[:, -1]), np.ascontiguousarray(u[:, :-1])
    counts = unstable_counts(first.system, conditions.cells, y, first.live)
    # A root on the axis is not unstable.
    beside = np.pad(counts, 1, "reflect")
    counts = np.where(is_special, np.minimum(beside[:-2], beside[2:]), counts)
    y = conditions.reported(np.arange(len(u)), y)
    points = special_points(first.problem, listed)
    return EquilibriumBranch(first.name, u[:, -1], y.T, model.states, counts, points, model)
