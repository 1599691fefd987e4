"""All equilibria against one parameter, with their stability: a bifurcation diagram."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Integers
from .._common.labels import ReadByName
from .._common.tables import Listing
from .._common.validators import state_index
from .._equilibria.choice import count_positive, is_nonnegative
from .._equilibria.conditions import RestConditions
from .._equilibria.doubts import left_out_note
from .._equilibria.equilibria import BOUNDED_SEARCH
from .._equilibria.following import FollowedEquilibrium, Seed, spread_over
from .._equilibria.search import FOR_A_CELL, find_equilibria
from .._modeling.model import Model, view_of
from .._modeling.view import ModelView
from .crossings import checked_range
from .linear import unstable_counts

_SEARCHES = 32  # a branch that lies wholly between two of them is missed
_OFF_GRID = 0.381966  # of their spacing: bifurcations like round numbers, and are poor seeds
_SAME_POINT = 1e-5  # relative
_MOST_PIECES = 200
_POINTS = 100  # at least, on each piece
_NEGATIVE = -2  # in place of a count
_BISECTIONS = 16  # of each step across which the count, or a state's sign, changes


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
    """

    parameter: str
    value: Floats
    y: Floats
    states: tuple[str, ...]
    n_unstable: Integers

    def _names(self) -> tuple[str, ...]:
        return self.states

    def __getitem__(self, name: str) -> Floats:
        return self.y[state_index(self.states, name)]

    def __repr__(self) -> str:
        row = _table_row(self)
        span = f"{self.parameter} from {row['from']:.6g} to {row['to']:.6g}"
        return f"EquilibriumBranch({span}, {row['stable']} stable)"


def _table_row(branch: EquilibriumBranch) -> dict[str, object]:
    turns = np.flatnonzero(np.diff(np.sign(np.diff(branch.value)))) + 1
    stable = branch.n_unstable == 0
    absent = itertools.compress(branch.states, ~np.any(branch.y, axis=1))
    return {
        "from": float(branch.value[0]),
        "to": float(branch.value[-1]),
        "folds": ", ".join(f"{value:.7g}" for value in branch.value[turns]) or "-",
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
    grid = spread_over(*limits, _SEARCHES)
    values = grid[:-1] + _OFF_GRID * np.diff(grid)
    conditions = RestConditions(view.system, view.cells({name: values}))
    found = find_equilibria(conditions, FOR_A_CELL)
    points = found.points
    if model.nonnegative:
        points = points.take(is_nonnegative(conditions, points.cell, points.y))
    tracer = _Tracer(view, name, limits)
    curves = []
    for k in np.argsort(-count_positive(conditions, points.cell, points.y), kind="stable"):
        if pieces := tracer.curve(Seed(values[points.cell[k]], points.y[k])):
            curves.append(_joined(pieces))
    notes = [f"Searched at {len(values)} values of {name}; a branch between two of them is missed."]
    if not found.complete.all() or len(tracer.pieces) >= _MOST_PIECES:
        notes.append(BOUNDED_SEARCH)
    if unread := list(itertools.compress(model.states, ~np.any(conditions.live, axis=0))):
        notes.append(left_out_note(unread))
    return Listing(
        curves, _table_row, f"No equilibrium for {name} from {limits[0]:g} to {limits[1]:g}.", notes
    )


class _Piece(NamedTuple):
    """The part of a curve between two folds."""

    followed: FollowedEquilibrium
    backwards: bool


class _Tracer:
    def __init__(self, view: ModelView, name: str, bounds: tuple[float, float]) -> None:
        self._view, self._name, self._bounds = view, name, bounds
        self.pieces: list[FollowedEquilibrium] = []

    def _new_piece(self, seed: Seed) -> FollowedEquilibrium | None:
        nonnegative = self._view.system.nonnegative
        for piece in self.pieces:
            if piece.nodes[0] <= seed.value <= piece.nodes[-1]:
                y = piece.states(np.array([seed.value]))[0]
                if np.allclose(y[piece.live], seed.y[piece.live], _SAME_POINT, 0):
                    return None
        if len(self.pieces) >= _MOST_PIECES:
            return None
        piece = FollowedEquilibrium(self._view, self._name, self._bounds, seed, nonnegative)
        if not piece.nodes.size or (nonnegative and (seed.y[piece.live] < 0).any()):
            return None
        self.pieces.append(piece)
        return piece

    def _beyond(self, piece: FollowedEquilibrium, side: int) -> Iterator[_Piece]:
        """The pieces that follow through folds, from this end on."""
        while piece.ends_early(side) and (seeds := piece.other_sheets(side)):
            if (following := self._new_piece(seeds[0])) is None:
                return
            yield _Piece(following, backwards=side == -1)
            piece, side = following, -1 - side

    def curve(self, seed: Seed) -> list[_Piece]:
        """In order; none if the seed lies on a curve that is known."""
        if (piece := self._new_piece(seed)) is None:
            return []
        after = list(self._beyond(piece, -1))
        before = [_Piece(each, not backwards) for each, backwards in self._beyond(piece, 0)]
        return [*before[::-1], _Piece(piece, False), *after]


def _sampled(piece: FollowedEquilibrium) -> tuple[Floats, Floats, Integers]:
    """Values, states and counts, closely spaced where the count changes or the piece is cut off."""

    def at(values: Floats) -> tuple[Floats, Integers]:
        y = piece.states(values)
        counts = unstable_counts(piece.system, piece.cells(values), y, piece.live)
        negative = np.any(y[:, piece.live] < 0, axis=1) & piece.system.nonnegative
        return y, np.where(negative, _NEGATIVE, counts)

    values = np.union1d(piece.nodes, np.linspace(piece.nodes[0], piece.nodes[-1], _POINTS))
    y, counts = at(values)
    for _ in range(_BISECTIONS):
        places = np.flatnonzero(np.diff(counts)) + 1
        if not 0 < len(places) <= _POINTS:
            break
        middles = (values[places - 1] + values[places]) / 2
        values, y, counts = (
            np.insert(whole, places, new, axis=0)
            for whole, new in zip((values, y, counts), (middles, *at(middles)), strict=True)
        )
    values, y, counts = (each[counts != _NEGATIVE] for each in (values, y, counts))
    return values, piece.conditions(values).reported(np.arange(len(values)), y), counts


def _joined(pieces: list[_Piece]) -> EquilibriumBranch:
    parts = [
        [each[:: -1 if backwards else 1] for each in _sampled(piece)] for piece, backwards in pieces
    ]
    values, y, counts = map(np.concatenate, zip(*parts, strict=True))
    moves = np.diff(values, prepend=np.nan) != 0
    first = pieces[0].followed
    return EquilibriumBranch(
        first.name, values[moves], y[moves].T, first.system.states, counts[moves]
    )
