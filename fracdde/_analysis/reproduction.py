"""The basic reproduction number."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats, Mask, RowRecord, distinct_rows
from .._common.errors import ModelError
from .._compiler.derivatives import gradients
from .._compiler.expressions import TIME, ZERO, Expr, symbols_in
from .._compiler.tape import Evaluator
from .._equilibria.choice import Choice, from_guess
from .._equilibria.conditions import RestConditions, cells_at_once
from .._equilibria.disease_free import disease_free_states, fed_without_infection
from .._equilibria.doubts import warn_of
from .._equilibria.equilibria import Equilibrium, Guess, annotated, read_guess
from .._kernels.root_count import RootCounter
from .._modeling.model import Model, view_of
from .._modeling.system import Cells, System
from .._modeling.view import ModelView
from .linear import NOT_DIFFERENTIABLE, damped, negative_delay
from .lineariser import Lineariser

_CANCELLED = 1e-10  # of the new infections: what rounding leaves of them among the transitions
_UNSETTLED = (
    "The disease-free equilibrium is unstable even without the disease, so the population does "
    "not settle there, and R0 need not be the threshold for an outbreak."
)
R0_IN_DOUBT = (
    "the population need not settle at the disease-free equilibrium, which is unstable or not "
    "determined, so R0 need not be the threshold for an outbreak."
)
_ADVICE = "check infected and the terms in new_infections."
_NONE_TENDED_TO = (
    "the model has no nonnegative disease-free equilibrium that its uninfected states tend to, so "
    "there is no next-generation R0; check the parameters and the list of infected states, or "
    "name one with equilibrium=."
)
_NONE_GUESSED = (
    "equilibrium leads to no nonnegative disease-free equilibrium; give a guess in which the "
    "infected states are 0."
)


class ReproductionNumber(float):
    """R0, as a float that also says where it was taken.

    Attributes
    ----------
    equilibrium : Equilibrium
        The disease-free state. Its ``notes`` say what it rests on.
    """

    equilibrium: Equilibrium


def reproduction_number(model: Model, equilibrium: Guess = None) -> ReproductionNumber:
    """R0: the spectral radius of the next-generation matrix (van den Driessche and Watmough).

    The model must declare `infected` and `new_infections`. R0 is taken at the state that the
    population tends to without the disease, unless `equilibrium` gives a guess for another.

    Examples
    --------
    >>> import fracdde as fd
    >>> r0 = fd.reproduction_number(fd.models.seir())
    >>> round(r0, 3), r0.equilibrium
    (119.225, S = 800, E = 0, I = 0, R = 0)
    """
    generation = next_generation(model, equilibrium)
    result = ReproductionNumber(generation.spectral_radius)
    chosen = annotated(
        generation.conditions,
        generation.choice,
        "the start without its infection" if equilibrium is None else "the guess",
    )
    doubts = [*chosen.doubts, *[_UNSETTLED] * (equilibrium is None and generation.is_unsettled)]
    warn_of(doubts)
    notes = tuple(dict.fromkeys([*doubts, *chosen.equilibrium.notes]))
    result.equilibrium = replace(chosen.equilibrium, notes=notes, doubtful=bool(doubts))
    return result


class NextGeneration(NamedTuple):
    """At the disease-free state. The matrices F and V are those of the live infected states."""

    conditions: RestConditions
    choice: Choice
    infected: Mask
    new: Floats
    transitions: Floats
    spectral_radius: float
    is_unsettled: bool


def require_infection(system: System) -> None:
    if not system.infected:
        raise ModelError(
            "the model does not say what an infection is; give it infected=['E', 'I'] and "
            "new_infections={'E': 'beta*S*I'}, with your own names."
        )
    if TIME in symbols_in(*system.new_infections):
        raise ModelError(
            "new_infections depends on t, and R0 needs rates that do not; replace t by a parameter "
            "to get R0 at one moment."
        )
    system.require_autonomous()


def next_generation(model: Model, equilibrium: Guess) -> NextGeneration:
    view = view_of(model)
    require_infection(view.system)
    conditions, guess = RestConditions(view.system, view.cell), read_guess(model, equilibrium)
    choice = (
        disease_free_states(view, conditions) if guess is None else from_guess(conditions, guess)
    )
    split = _Splitting(conditions, choice.y, _NONE_TENDED_TO if guess is None else _NONE_GUESSED)
    if problem := split.problems[0]:
        raise ModelError(problem)
    live = np.ix_(*[conditions.live[0, split.infected]] * 2)
    matrices = split.new[0][live], split.transitions[0][live]
    r0, is_unsettled = float(split.r0[0]), bool(split.unsettled()[0])
    return NextGeneration(conditions, choice, split.infected, *matrices, r0, is_unsettled)


@dataclass(frozen=True)
class ReproductionNumbers(RowRecord):
    r0: Floats  # NaN where there is none
    is_doubtful: Mask  # as `reproduction_number` would warn
    problems: NDArray[np.object_]  # why there is none; or ""


def reproduction_numbers(view: ModelView, columns: Mapping[str, Floats]) -> ReproductionNumbers:
    """By row, what `reproduction_number` gives. No row depends on another."""
    count, system = len(next(iter(columns.values()))), view.system
    invalid = np.full(count, "an order, a delay or a start is invalid.", object)
    found = ReproductionNumbers(np.full(count, np.nan), np.zeros(count, bool), invalid)
    for first in range(0, count, length := cells_at_once(system)):
        cells = view.cells({n: values[first : first + length] for n, values in columns.items()})
        if (rows := np.flatnonzero(system.can_run(cells))).size:
            found.put(first + rows, _of_cells(view, cells.take(rows)))
    return found


def _of_cells(view: ModelView, cells: Cells) -> ReproductionNumbers:
    conditions = RestConditions(view.system, cells, np.ones(1))  # no search needs their scales
    choice = disease_free_states(view, conditions)
    split = _Splitting(conditions, choice.y, _NONE_TENDED_TO)
    is_doubtful = (split.unsettled() | (choice.doubts != 0)) & split.is_sound
    return ReproductionNumbers(split.r0, is_doubtful, split.problems)


def new_infection_slopes(system: System) -> list[Expr]:
    """The entries of F, row by row, in the order of `infected`."""
    numbers = {system.state_symbols[state]: k for k, state in enumerate(system.infected)}
    rows = gradients(system.new_infections, numbers)
    return [row.get(k, ZERO) for row in rows for k in range(len(rows))]


def _new_infection_matrix(system: System) -> Evaluator:
    return system.at_rest(system.derived(new_infection_slopes))


class _Splitting:
    """The Jacobian of the infected states as F - V, by cell. A cell is refused if these parts do
    not mean what their names say. A state that is left out has no part in either."""

    @np.errstate(invalid="ignore")
    def __init__(self, conditions: RestConditions, y: Floats, if_missing: str) -> None:
        system, cells, live = conditions.system, conditions.cells, conditions.live
        self._conditions, names = conditions, system.states
        self.infected = infected = np.isin(np.arange(conditions.size), system.infected)
        self.problems, self.is_sound = np.full(len(y), "", object), np.ones(len(y), bool)
        is_disease_free = np.all(np.where(infected, y == 0, y >= 0) | ~live, axis=1)
        if (rows := np.flatnonzero(~is_disease_free)).size:
            fed = np.zeros(y.shape, bool)
            fed[rows] = fed_without_infection(RestConditions(system, cells.take(rows)))
            for state in np.flatnonzero(fed.any(axis=0)):
                self._refuse(
                    fed[:, state],
                    f"{names[state]!r} is fed even when no infected state is present, so there is "
                    "no nonnegative disease-free equilibrium and no R0; list in infected every "
                    "state that leads to infection, latent ones included.",
                )
        self._refuse(~is_disease_free, if_missing)
        lineariser = system.derived(Lineariser)
        self._matrices = lineariser.matrices(y, cells.params, live)
        self._delays = lineariser.delays(y, cells)
        self._refuse(np.isnan(self._matrices[:, 0, 0, 0]), NOT_DIFFERENTIABLE)
        self._refuse(~np.all(self._delays >= 0, axis=1), negative_delay("negative"))
        slopes = self._matrices[:, :, infected].sum(axis=1) * live[:, None]
        own = np.flatnonzero(infected)
        is_fed = (slopes != 0) & ~infected & self.is_sound[:, None, None]
        for state, source in np.argwhere(is_fed.any(axis=0)):
            self._refuse(
                is_fed[:, state, source],
                f"the infected state {names[own[state]]!r} is fed by {names[source]!r}, which is "
                f"not listed as infected; {_ADVICE}",
            )
        order, unit, live = np.argsort(system.infected), np.eye(len(own)), live[:, infected]
        new = system.derived(_new_infection_matrix)(y, cells.params).reshape(len(y), *unit.shape)
        is_live = live[:, None] & live[:, :, None]
        self.new = np.where(is_live, new[:, order][:, :, order], 0)
        self.transitions = np.where(is_live, self.new - slopes[:, :, infected], unit)
        drains = (self.transitions > _CANCELLED * abs(self.new)) & (unit == 0)
        for state, source in np.argwhere(drains.any(axis=0)):
            self._refuse(
                drains[:, state, source],
                f"apart from new_infections, {names[own[source]]!r} drains {names[own[state]]!r}, "
                "so this is no next-generation splitting. Each term of new_infections must stand "
                "in its equation. Count infections that pass a fixed latency where they arrive, "
                "and leave the latent state out of infected.",
            )
        # With no drain, the infected die out just if each spends a positive time infected.
        is_regular = self.is_sound & (np.linalg.slogdet(self.transitions).sign > 0)
        stays = np.linalg.inv(np.where(is_regular[:, None, None], self.transitions, unit))
        die_out = is_regular & np.all(stays.sum(axis=1) > 0, axis=1)
        self._refuse(
            ~(die_out & np.all(self.new >= 0, axis=(1, 2)) & live.any(axis=1)),
            "new infections must be positive, and without them the infected states must die out; "
            + _ADVICE,
        )
        # The other rows of F are zero, and add only zero eigenvalues.
        born = np.array([system.new_infections[k] is not ZERO for k in order])
        offspring = (self.new @ stays)[self.is_sound][:, born][:, :, born]
        rates = offspring[:, 0] if born.sum() == 1 else np.linalg.eigvals(offspring)
        self.r0 = np.full(len(y), np.nan)
        self.r0[self.is_sound] = abs(rates).max(axis=1, initial=0)

    def _refuse(self, cells: Mask, problem: str) -> None:
        self.problems[cells & self.is_sound] = problem
        self.is_sound &= ~cells

    def unsettled(self) -> Mask:
        """Whether the uninfected states alone are unstable, or have too many roots to tell."""
        healthy, rows = ~self.infected, np.flatnonzero(self.is_sound)
        found = np.zeros(len(self.is_sound), bool)
        if rows.size and healthy.any():
            live, orders = self._conditions.live[rows], self._conditions.cells.orders[rows]
            matrices = damped(self._matrices[rows][:, :, healthy][..., healthy], live[:, healthy])
            parts = matrices.reshape(len(rows), -1), orders[:, healthy], self._delays[rows]
            first, kind = distinct_rows(np.hstack(parts))
            counter = RootCounter(*(np.ascontiguousarray(a[first]) for a in (matrices, parts[1])))
            found[rows] = counter.cells(np.arange(len(first)), parts[2][first])[kind] != 0
        return found
