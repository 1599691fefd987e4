"""Equilibria, as users get them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Floats, Indices, Integers, Mask
from .._common.errors import ModelError
from .._common.labels import ReadByName, by_label
from .._common.tables import SHOWN_ROWS, Listing
from .._common.validators import per_state, state_index
from .._modeling.model import Model, view_of
from .choice import Choice, choose, count_positive, from_guess, is_nonnegative
from .conditions import RestConditions
from .doubts import Doubt, left_out_note, reasons, sentence
from .search import FOR_A_LIST, FOR_A_MODEL, find_equilibria

BOUNDED_SEARCH = "Found by a bounded search; there may be others."
CHOSEN_FROM_A_BOUNDED_SEARCH = "The equilibrium was chosen from those that a bounded search found."


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(ReadByName):
    """A constant solution. ``equilibrium["x"]`` is one state's value.

    Attributes
    ----------
    y : ndarray
        The states' values.
    states : tuple of str
    dimension : int
        0 for an isolated point. Otherwise it stands for a continuum of this dimension, and has
        the conserved totals of the initial state.
    left_out : tuple of str
        The states that nothing reads, such as a count of deaths. One that keeps changing is NaN.
    notes : tuple of str
        What its choice rests on, if it was chosen.
    doubtful : bool
        Whether a note is a reason to think that it is not the one you mean.
    """

    y: Floats
    states: tuple[str, ...]
    dimension: int = 0
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    doubtful: bool = False

    def _names(self) -> tuple[str, ...]:
        return self.states

    def __getitem__(self, name: str) -> float:
        return float(self.y[state_index(self.states, name)])

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name} keeps changing" if np.isnan(value) else f"{name} = {value:.7g}"
            for name, value in zip(self.states, self.y, strict=True)
        )
        return values + (f" (on a continuum of dimension {self.dimension})" * bool(self.dimension))


Guess = Equilibrium | Mapping[str, float] | ArrayLike | None


def equilibrium_row(point: Equilibrium) -> dict[str, object]:
    kind = f"continuum of dimension {point.dimension}" if point.dimension else "isolated"
    values = ["-" if math.isnan(value) else value for value in point.y.tolist()]
    return {**dict(zip(point.states, values, strict=True)), "(kind)": kind}


def equilibria(model: Model) -> Listing[Equilibrium]:
    """The model's real equilibria, negative ones included, those with most positive states first.

    For polynomial and rational equations of moderate size these are all. Otherwise they come from
    a bounded, repeatable search, and the list's ``notes`` say so.

    Examples
    --------
    >>> import fracdde as fd
    >>> endemic, disease_free = fd.equilibria(fd.models.seir())
    >>> disease_free
    S = 800, E = 0, I = 0, R = 0
    """
    view = view_of(model)
    conditions = RestConditions(view.system, view.cell)
    found = find_equilibria(conditions, FOR_A_LIST)
    cell, y = found.points.cell, found.points.y
    keys = [*y.T[::-1], -count_positive(conditions, cell, y), ~is_nonnegative(conditions, cell, y)]
    points = found.points.take(np.lexsort(keys))
    listed = described(conditions, points.cell, points.y, points.freedom)
    notes = [*_left_out_notes(conditions), *[BOUNDED_SEARCH] * (not found.complete[0])]
    return Listing(listed, equilibrium_row, "No equilibrium.", notes, summary=_summary)


def _summary(listed: Sequence[Equilibrium]) -> tuple[Sequence[Equilibrium], str]:
    y = np.nan_to_num([point.y for point in listed], nan=1)
    positive, nonnegative = (int(np.all(signs, axis=1).sum()) for signs in (y > 0, y >= 0))
    return listed[:SHOWN_ROWS], (
        f"The first {SHOWN_ROWS} of {len(listed):,}: {positive:,} have only positive states, "
        f"{nonnegative - positive:,} also zeros, and {len(listed) - nonnegative:,} a negative one."
    )


def _left_out(conditions: RestConditions, cell: int) -> tuple[str, ...]:
    return tuple(itertools.compress(conditions.system.states, ~conditions.live[cell]))


def _left_out_notes(conditions: RestConditions) -> list[str]:
    names = _left_out(conditions, 0)
    return [left_out_note(names)] if names else []


def described(
    conditions: RestConditions, cell: Indices, y: Floats, freedom: Integers
) -> list[Equilibrium]:
    values = conditions.reported(cell, y)
    resting = (~conditions.live[cell] & np.isfinite(values)).sum(axis=1)
    dimensions = freedom + conditions.live_totals[cell].sum(axis=1) + resting
    return [
        Equilibrium(row, conditions.system.states, int(dimension), _left_out(conditions, own))
        for own, row, dimension in zip(cell, values, dimensions, strict=True)
    ]


def read_guess(model: Model, guess: Guess) -> Floats | None:
    if guess is None:
        return None
    view, guess = view_of(model), by_label(guess, "equilibrium", model.states)
    if isinstance(guess, Equilibrium):
        guess = {n: v for n, v in zip(guess.states, guess.y, strict=True) if not np.isnan(v)}
    if isinstance(guess, Mapping) and len(guess) < len(model.states):
        starts = dict(zip(model.states, view.cell.initial[0], strict=True))
        unread = _left_out(RestConditions(view.system, view.cell), 0)
        guess = {**{name: starts[name] for name in unread}, **guess}
    if not isinstance(guess, Mapping) and np.isscalar(guess) and len(model.states) > 1:
        raise ValueError("equilibrium is one number; give a value for each state.")
    return per_state(guess, model.states, "equilibrium")


class Chosen(NamedTuple):
    """The equilibrium of one model."""

    conditions: RestConditions
    y: Floats  # with the states that are left out at their initial values
    freedom: int
    equilibrium: Equilibrium
    doubts: list[str]

    @property
    def live(self) -> Mask:
        return self.conditions.live[0]


def chosen_equilibrium(model: Model, guess: Guess) -> Chosen:
    view = view_of(model)
    conditions, given = RestConditions(view.system, view.cell), read_guess(model, guess)
    choice = choose(conditions, FOR_A_MODEL) if given is None else from_guess(conditions, given)
    if not choice.exists[0]:
        kind = "nonnegative equilibrium" if model.nonnegative and guess is None else "equilibrium"
        raise ModelError(
            f"no {kind} was found; check the equations and parameters, or give a guess "
            "as equilibrium=."
        )
    return annotated(conditions, choice, "the initial state" if given is None else "the guess")


def annotated(conditions: RestConditions, choice: Choice, origin: str) -> Chosen:
    """For conditions of one cell. `origin` is what a continuum's point was taken nearest to."""
    doubts = [sentence(reason) for reason in reasons(choice.doubts[0]).values()]
    notes = [*doubts, *_left_out_notes(conditions)]
    if choice.freedom[0]:
        notes.append(f"Of a continuum of equilibria, the one nearest {origin} is taken.")
    if not choice.exhaustive[0] and not choice.doubts[0] & Doubt.INCOMPLETE:
        notes.append(CHOSEN_FROM_A_BOUNDED_SEARCH)
    (point,) = described(conditions, np.zeros(1, np.intp), choice.y, choice.freedom)
    point = replace(point, notes=tuple(notes), doubtful=bool(doubts))
    return Chosen(conditions, choice.y[0], int(choice.freedom[0]), point, doubts)
