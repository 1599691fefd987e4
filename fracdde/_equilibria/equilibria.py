"""Equilibria, and the choice among them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Floats, typical_sizes
from .._common.errors import ModelError
from .._common.tables import Listing
from .._common.validators import per_state, state_index
from .._modeling.model import Model, view_of
from .search import EquilibriumSearch


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """A constant solution. ``equilibrium["x"]`` is one state's value.

    Attributes
    ----------
    y : ndarray
        The states' values.
    states : tuple of str
    dimension : int
        0 for an isolated point. Otherwise it stands for a continuum of this dimension, and has
        the conserved totals of the initial state.
    """

    y: Floats
    states: tuple[str, ...]
    dimension: int = 0

    def __getitem__(self, name: str) -> float:
        return float(self.y[state_index(self.states, name)])

    def __repr__(self) -> str:
        values = ", ".join(f"{n} = {v:.7g}" for n, v in zip(self.states, self.y, strict=True))
        return values + (f" (on a continuum of dimension {self.dimension})" * bool(self.dimension))


Guess = Equilibrium | Mapping[str, float] | ArrayLike | None


def _table_row(point: Equilibrium) -> dict[str, object]:
    kind = f"continuum of dimension {point.dimension}" if point.dimension else "isolated"
    return {**dict(zip(point.states, point.y.tolist(), strict=True)), "(kind)": kind}


def equilibria(model: Model) -> list[Equilibrium]:
    """The model's real equilibria, negative ones included, those with most positive states first.

    For polynomial and rational equations of moderate size these are all. Otherwise they come from
    a bounded, repeatable search around the size of the initial state, which can miss some.

    Examples
    --------
    >>> import fracdde as fd
    >>> endemic, disease_free = fd.equilibria(fd.models.seir())
    >>> disease_free
    S = 800, E = 0, I = 0, R = 0
    """
    search = view_of(model).system.derived(EquilibriumSearch)
    context = search.context(view_of(model).cell)
    found = search.candidates(context)[0]
    floor = 1e-9 * typical_sizes(view_of(model).cell.initial[0])
    distinct: list[Floats] = []
    for y in found[np.isfinite(found[:, 0])]:
        for other in distinct:
            gap = (abs(y - other) / (np.maximum(abs(y), abs(other)) + floor)).max()
            # A multiple root is only known roughly, but then so is the point halfway.
            if gap < 1e-7 or (gap < 1e-2 and search.holds((y + other)[None] / 2, context)[0]):
                break
        else:
            distinct.append(y)
    distinct.sort(key=lambda y: (bool((y < 0).any()), -int((y > 0).sum()), y.tolist()))
    remark = "" if search.is_complete else "Found by a bounded search; there may be others."
    return Listing([described(model, y) for y in distinct], _table_row, "No equilibrium.", remark)


def described(model: Model, y: Floats) -> Equilibrium:
    search = view_of(model).system.derived(EquilibriumSearch)
    freedom = int(search.freedom(y[None], search.context(view_of(model).cell))[0])
    return Equilibrium(y, model.states, search.n_totals + freedom)


def read_guess(model: Model, guess: Guess) -> Floats | None:
    if guess is None:
        return None
    if isinstance(guess, Equilibrium):
        guess = dict(zip(guess.states, guess.y, strict=True))
    if not isinstance(guess, Mapping) and np.isscalar(guess) and len(model.states) > 1:
        raise ValueError("equilibrium is one number; give a value for each state.")
    return per_state(guess, model.states, "equilibrium")


def chosen_equilibrium(model: Model, guess: Guess) -> Equilibrium:
    search = view_of(model).system.derived(EquilibriumSearch)
    y = search.choose(view_of(model).cell, model.nonnegative, read_guess(model, guess))[0]
    if np.isnan(y).any():
        kind = "nonnegative equilibrium" if model.nonnegative and guess is None else "equilibrium"
        raise ModelError(
            f"no {kind} was found; check the equations and parameters, or give a guess "
            "as equilibrium=."
        )
    return described(model, y)
