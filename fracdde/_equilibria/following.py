"""One equilibrium, followed as one parameter changes."""

import copy
import enum
import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Mask
from .._common.errors import ModelError
from .._continuation.curve import Curve, traced
from .._continuation.problem import length
from .._continuation.stepping import FORK_STEP, End, StepRule
from .._modeling.system import Cells
from .._modeling.view import ModelView
from .conditions import RestConditions
from .rest_problem import RestProblem
from .singular import continuum_coordinates

_PIECES = 64
_DELAY_PIECES = 8  # where the matrices stay the same, a proof covers any range
_WIDE = 100  # bounds this many times apart are divided geometrically as well
_GOLDEN = 0.381966
_RULE = StepRule(first=0.03, longest=0.4, turn=0.25, tolerance=1e-6)
_LOCATED = 1e-12  # relative, for a turn
_SLIVER = 1e-9  # relative
_NEARLY_AT_REST = 1e-4  # of its terms, for an interpolated point
_TABLE_PARTS = 16  # of each step, for looking up a value of the parameter
_BESIDE = 10 * FORK_STEP  # in units, along the curve


def spread_over(low: float, high: float, pieces: int) -> Floats:
    values = np.linspace(low, high, pieces + 1)
    if low > 0 and high > _WIDE * low:
        return np.union1d(values, np.geomspace(low, high, pieces))
    return values


def off_grid(low: float, high: float, own: float, pieces: int, share: float = _GOLDEN) -> Floats:
    """A value in each piece, and no round one: bifurcations like those, and are poor seeds. Bounds
    from 0 span decades too, if the model's `own` value lies in their first piece."""
    edges = spread_over(low, high, pieces)
    if low == 0 and 0 < own < high / pieces:
        edges = np.union1d(edges, np.geomspace(own / _WIDE, high, pieces))
    return edges[:-1] + share * np.diff(edges)


def rest_problem(
    view: ModelView,
    window: Mapping[str, Sequence[float]],
    scales: Floats | None = None,
    nonnegative: bool = False,
) -> RestProblem:
    if scales is None:
        scales = RestConditions(view.system, view.cell).scales[0]
    box = np.array([*window.values()], float)
    return RestProblem(view.freed(window), list(window), box, scales, nonnegative)


class Turn(NamedTuple):
    """The solutions just before and after a curve turns back, each with its parameter last."""

    own: Floats
    beyond: Floats
    is_fork: bool  # another branch passes through, as at a pitchfork


class Fate(enum.StrEnum):
    ENDS = "ceases to exist at"
    POLE = "runs into a pole at"
    LOST = "could not be followed beyond"


class FollowedEquilibrium:
    """An equilibrium as a function of the parameter: a part of a curve on which that does not turn
    back, or one point that stays as it is.

    `nodes` divide what it covers of the bounds into pieces on which the linearisation varies
    gently. There are none if it lies outside them. `turns` are those at its lower and upper end.
    """

    def __init__(
        self,
        problem: RestProblem,
        bounds: tuple[float, float],
        path: Curve | Floats,
        turns: tuple[Turn | None, Turn | None] = (None, None),
    ) -> None:
        self.problem, self.bounds, self.path, self.turns = problem, bounds, path, turns
        (self.name,), self.system = problem.names, problem.view.system
        self.nodes = spread_over(*bounds, _PIECES)
        if isinstance(path, Curve):
            positions = path.spaced(_TABLE_PARTS)[:: 1 if self.ascends else -1]
            values = np.maximum.accumulate(path.interpolated(positions)[0][:, -1])
            self._table = values, positions
            first, last = max(bounds[0], values[0]), min(bounds[1], values[-1])
            # Between the steps, which crowd around forks and corners.
            inside = np.add.outer(np.flatnonzero(path.lengths > _BESIDE), [0.25, 0.75]).ravel()
            middles = path.interpolated(inside)[0][:, -1]
            nodes = np.union1d(self.nodes, middles)
            sliver = _SLIVER * abs(nodes)  # beside a fold, its count would be that of neither side
            inner = nodes[(nodes > first + sliver) & (nodes < last - sliver)]
            self.nodes = np.concatenate([[first], inner, [last]]) if first < last else nodes[:0]
        elif problem.view.moved_by(self.name).isdisjoint(
            self.system.linearisation_symbols
        ) and not any(self.system.varying_delays):
            self.nodes = np.linspace(*bounds, _DELAY_PIECES + 1)
        self.span = self.nodes[[0, -1]] if self.nodes.size else self.nodes  # a part keeps it

    @cached_property
    def live(self) -> Mask:
        return np.any(self.conditions(self.nodes[[0, len(self.nodes) // 2, -1]]).live, axis=0)

    @property
    def moves(self) -> bool:
        return isinstance(self.path, Curve)

    @property
    def ascends(self) -> bool:
        """Whether the parameter grows along the curve."""
        return not isinstance(self.path, Curve) or self.path.u[-1, -1] > self.path.u[0, -1]

    def within(self, low: float, high: float) -> "FollowedEquilibrium":
        """The part between two values that it covers. An end that stays keeps its bound."""
        part, nodes = copy.copy(self), self.nodes
        part.nodes = np.concatenate([[low], nodes[(nodes > low) & (nodes < high)], [high]])
        part.bounds = (
            self.bounds[0] if low == nodes[0] else low,
            self.bounds[1] if high == nodes[-1] else high,
        )
        part.live = self.live
        return part

    def cells(self, values: Floats) -> Cells:
        return self.problem.view.cells({self.name: values})

    def conditions(self, values: Floats) -> RestConditions:
        return self.problem.conditions({self.name: values})

    def states(self, values: Floats) -> Floats:
        if not isinstance(self.path, Curve):
            return np.tile(self.path, (len(values), 1))
        guesses = self.path.interpolated(np.interp(values, *self._table))[0][:, :-1]
        conditions, cells = self.conditions(values), np.arange(len(values))
        polished = conditions.polish(cells, guesses)
        # Beside a crossing of branches, Newton's method may take the one with more zeros.
        strayed = np.any(np.isnan(polished) | ((polished == 0) & (guesses != 0)), axis=1)
        if (lost := cells[np.isnan(polished[:, 0])]).size:
            u = np.column_stack([guesses, values])[lost]
            residual = self.problem.equations(lost, u, self.problem.units_at(u)).residual
            for cell in lost[abs(residual).max(axis=1) > _NEARLY_AT_REST]:
                raise ModelError(
                    f"the equilibrium was lost near {self.name} = {values[cell]:.6g}, where it "
                    "changes abruptly; narrow the bounds around that value."
                )
        return np.where(strayed[:, None], guesses, polished)

    def ends_early(self, side: int) -> bool:
        """`side` is 0 for the lower end and -1 for the upper."""
        end, bound = self.nodes[side], self.bounds[side]
        if self.turns[side]:
            return not math.isclose(end, bound, rel_tol=_LOCATED)
        return not self.problem.reaches(end, bound)

    def fate(self, side: int) -> Fate | None:
        """Why it ends early, if it does."""
        if not (isinstance(self.path, Curve) and self.ends_early(side)):
            return None
        end = self.path.ends[side if self.ascends else -1 - side]
        if self.turns[side] or end == End.MARGIN:
            return Fate.ENDS
        return Fate.POLE if end == End.EXHAUSTED else Fate.LOST

    def runs_into_pole(self, side: int) -> bool:
        """Also if that is on the bound."""
        if not isinstance(self.path, Curve) or self.turns[side]:
            return False
        end = side if self.ascends else -1 - side
        return self.path.ends[end] == End.EXHAUSTED and self.path.u[end, -1] == self.nodes[side]

    def points(self, values: Floats) -> Floats:
        """The states, with the parameter last."""
        return np.column_stack([self.states(values), values])


def singularity(conditions: RestConditions, y: Floats) -> tuple[Floats, Floats]:
    """Sign and logarithm of a determinant that vanishes where a real root passes through 0."""
    cell = np.arange(len(y))
    if not (freedom := continuum_coordinates(conditions, y).sum()):
        sign, size = np.linalg.slogdet(conditions.slopes(cell, y))
        return sign, size
    # On a continuum, that of the eigenvalues which are not always zero.
    rates = np.linalg.eigvals(conditions.slopes(cell, y, with_totals=False)).astype(complex)
    always_zero = freedom + conditions.live_totals[0].sum()
    rates = np.take_along_axis(rates, np.argsort(abs(rates))[:, always_zero:], axis=1)
    return np.sign((rates / abs(rates)).prod(axis=1).real), np.log(abs(rates)).sum(axis=1)


class Branch(NamedTuple):
    """A whole curve of equilibria, and its parts between the turns, in order."""

    curve: Curve | None  # None if the equilibrium does not move
    sheets: list[FollowedEquilibrium]


def branch_through(problem: RestProblem, bounds: tuple[float, float], seed: Floats) -> Branch:
    """`seed` is an equilibrium with its parameter last."""
    if not problem.moves(seed):
        return Branch(None, [FollowedEquilibrium(problem, bounds, seed[:-1])])
    (curve,) = traced(problem, seed[None], np.eye(len(seed))[-1:], _RULE)
    if not curve.last:
        return Branch(None, [])
    cuts = np.union1d([0, curve.last], turns := curve.turns(-1))
    sheets = []
    for first, last in itertools.pairwise(cuts):
        part = curve.between(first, last)
        ends = [
            _turn(curve, at, outwards) if at in turns else None
            for at, outwards in ((first, -1), (last, 1))
        ]
        lower, upper = ends if part.u[-1, -1] > part.u[0, -1] else ends[::-1]
        sheets.append(FollowedEquilibrium(problem, bounds, part, (lower, upper)))
    return Branch(curve, [each for each in sheets if each.nodes.size])


def _turn(curve: Curve, position: float, outwards: int) -> Turn:
    own, beyond = curve.at(curve.moved(position, _BESIDE * np.array([-outwards, outwards])))[0]
    return Turn(own, beyond, curve.forks_at(position))


def followed(
    view: ModelView, name: str, bounds: tuple[float, float], y: Floats, scales: Floats
) -> FollowedEquilibrium | None:
    """The equilibrium `y` of the model's own parameter values; None if it ends short of the bounds.
    From a fold, it is the sheet that is no saddle."""
    value = view.params[name]
    problem = rest_problem(view, {name: (min(bounds[0], value), max(bounds[1], value))}, scales)
    if not problem.moves(seed := np.append(y, value)):
        return FollowedEquilibrium(problem, bounds, y)
    (seed,) = problem.nudged(np.zeros(1, np.intp), seed[None])
    sheets = branch_through(problem, (problem.low[-1], problem.high[-1]), seed).sheets

    def distance(sheet: FollowedEquilibrium) -> float:
        u = sheet.points(np.clip([value], sheet.nodes[0], sheet.nodes[-1]))
        gap = length((u - seed) / problem.units_at(u))[0]
        middle = np.array([sheet.nodes[[0, -1]].mean()])
        is_saddle = singularity(sheet.conditions(middle), sheet.states(middle))[0] != (-1) ** len(y)
        return gap + _BESIDE * is_saddle[0]

    nearest = sheets if len(sheets) < 2 else [min(sheets, key=distance)]
    within = (FollowedEquilibrium(problem, bounds, each.path, each.turns) for each in nearest)
    return next((each for each in within if each.nodes.size), None)
