"""Special points, and finding those of a branch in one parameter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._analysis.crossing_search import axis_crossings
from .._analysis.suspects import affordable_part, divided
from .._common.arrays import Floats
from .._common.errors import ModelError
from .._continuation.curve import SAME_POINT, Curve
from .._continuation.problem import length
from .._continuation.stepping import End
from .._equilibria.equilibria import Equilibrium, described
from .._equilibria.following import Fate, FollowedEquilibrium
from .._equilibria.rest_problem import RestProblem
from .._equilibria.singular import continuum_coordinates


@dataclass(frozen=True, eq=False, repr=False)
class SpecialPoint:
    """A bifurcation on a branch, or a point of a bifurcation curve at which more happens.

    Attributes
    ----------
    kind : str
        On a branch "fold", "hopf" or "branch". Among curves "double-hopf", "bautin",
        "bogdanov-takens", "cusp" or "fold-hopf".
    params : dict
        The values of the parameters that vary.
    omega : tuple of float
        The frequency of each pair of roots on the axis.
    equilibrium : Equilibrium
    """

    kind: str
    params: dict[str, float]
    omega: tuple[float, ...]
    equilibrium: Equilibrium

    @property
    def value(self) -> float:
        """That of the first parameter, which on a branch is the only one."""
        return next(iter(self.params.values()))

    def __repr__(self) -> str:
        where = ", ".join(f"{name} = {value:.10g}" for name, value in self.params.items())
        return f"SpecialPoint({self.kind} at {where})"


class Spot(NamedTuple):
    """A special point, as the states and then the parameters."""

    kind: str
    u: Floats
    omega: tuple[float, ...] = ()


def distinct(problem: RestProblem, spots: list[Spot]) -> list[Spot]:
    """Without those that repeat an earlier one."""
    if not spots:
        return []
    u, kept = np.array([spot.u for spot in spots]), list[int]()
    units = problem.units_at(u)
    for k, spot in enumerate(spots):
        near = np.array(kept, int)[length((u[kept] - u[k]) / units[k]) < SAME_POINT]
        if not any(
            spots[j].kind == spot.kind and np.allclose(spots[j].omega, spot.omega, SAME_POINT, 0)
            for j in near
        ):
            kept.append(k)
    return [spots[k] for k in kept]


def special_points(problem: RestProblem, spots: list[Spot]) -> tuple[SpecialPoint, ...]:
    if not (spots := distinct(problem, spots)):
        return ()
    u = np.array([spot.u for spot in spots])
    conditions, y = problem.conditions_at(u), np.ascontiguousarray(u[:, : problem.size])
    freedom = np.full(len(u), continuum_coordinates(conditions, y).sum())
    equilibria = described(conditions, np.arange(len(u)), y, freedom)
    return tuple(
        SpecialPoint(
            kind, dict(zip(problem.names, row[problem.size :].tolist(), strict=True)), omega, point
        )
        for (kind, row, omega), point in zip(spots, equilibria, strict=True)
    )


def spots_on(sheet: FollowedEquilibrium, gaps: list[str]) -> list[Spot]:
    """By rising value. `gaps` gains a note on whatever could not be searched."""
    problem, name, spots = sheet.problem, sheet.name, []
    part = affordable_part(sheet, float(np.median(sheet.nodes)))
    try:
        for (value, omega, _), _ in axis_crossings(part, divided(part)):
            (u,) = sheet.points(np.array([value]))
            if omega:
                spots.append(Spot("hopf", u, (omega,)))
            elif sheet.nodes[0] < value < sheet.nodes[-1]:
                spots.append(Spot("branch", problem.snapped(u)))
    except ModelError as error:
        gaps.append(f"Not all special points of a branch were located: {error}")
    if len(part.nodes) < len(sheet.nodes):
        gaps.append(
            f"Near a pole, special points were sought only for {name} from {part.nodes[0]:.6g} to "
            f"{part.nodes[-1]:.6g}."
        )
    for side in (side for side in (0, -1) if sheet.fate(side) == Fate.LOST):
        gaps.append(f"A branch {Fate.LOST} {name} = {sheet.nodes[side]:.8g}.")
    return distinct(problem, [*end_spots(sheet, 0), *spots, *end_spots(sheet, -1)])


def end_spots(sheet: FollowedEquilibrium, side: int) -> list[Spot]:
    if not isinstance(curve := sheet.path, Curve):
        return []
    end = side if sheet.ascends else -1 - side
    u = sheet.problem.snapped(curve.u[end])
    if turn := sheet.turns[side]:
        return [Spot("branch" if turn.is_fork else "fold", u)]
    # A branch of populations ends where a state reaches zero, most often on another branch.
    meets = curve.ends[end] == End.MARGIN and curve.forks_at(-end * curve.last)
    return [Spot("branch", u)] * meets
