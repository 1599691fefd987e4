"""The basic reproduction number."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Mask
from .._common.errors import ModelError
from .._compiler.derivatives import gradients
from .._compiler.expressions import TIME, ZERO, Expr, symbols_in
from .._compiler.tape import Evaluator
from .._equilibria.choice import Choice, from_guess
from .._equilibria.conditions import RestConditions
from .._equilibria.doubts import warn_of
from .._equilibria.equilibria import Equilibrium, Guess, annotated, read_guess
from .._equilibria.singular import settled
from .._modeling.model import Model, view_of
from .._modeling.system import System
from .linear import LinearSystems

_CANCELLED = 1e-10  # of the new infections: what rounding leaves of them among the transitions
_FLOW_CHANGE, _FLOW_ATTEMPTS = 0.05, 20_000  # short steps, so that the flow keeps to its basin
_RUNAWAY = 1e6  # times the start, the natural scale and the equilibrium
_UNSETTLED = (
    "The disease-free equilibrium is unstable even without the disease, so the population does "
    "not settle there, and R0 need not be the threshold for an outbreak."
)
_ADVICE = "check infected and the terms in new_infections."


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
    doubts, uninfected = chosen.doubts, ~generation.infected[chosen.live]
    linear = generation.linear.of_states(uninfected)
    if equilibrium is None and uninfected.any() and linear.walk().n_unstable:
        doubts = [*doubts, _UNSETTLED]
    warn_of(doubts)
    notes = tuple(dict.fromkeys([*doubts, *chosen.equilibrium.notes]))
    result.equilibrium = replace(chosen.equilibrium, notes=notes, doubtful=bool(doubts))
    return result


class NextGeneration(NamedTuple):
    """At the disease-free state. The matrices F and V are those of the live infected states."""

    conditions: RestConditions
    choice: Choice
    linear: LinearSystems
    infected: Mask
    new: Floats
    transitions: Floats

    @property
    def spectral_radius(self) -> float:
        return float(abs(np.linalg.eigvals(np.linalg.solve(self.transitions, self.new))).max())


def next_generation(model: Model, equilibrium: Guess) -> NextGeneration:
    view = view_of(model)
    system = view.system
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
    conditions, guess = RestConditions(system, view.cell), read_guess(model, equilibrium)
    choice = _tended_to(conditions) if guess is None else from_guess(conditions, guess)
    live, y = conditions.live[0], choice.y[0]
    infected = np.isin(np.arange(len(y)), system.infected)
    if not (y[live] >= 0).all() or y[live & infected].any():
        raise ModelError(
            "the model has no nonnegative disease-free equilibrium that its uninfected states tend "
            "to, so there is no next-generation R0; check the parameters and the list of infected "
            "states, or name one with equilibrium=."
            if guess is None
            else "equilibrium leads to no nonnegative disease-free equilibrium; give a guess in "
            "which the infected states are 0."
        )
    linear = LinearSystems.at(system, view.cell, choice.y, live)
    new = system.derived(_new_infection_matrix)(choice.y, view.cell.params).reshape(
        len(system.infected), -1
    )
    by_state = np.zeros((len(y), len(y)))
    by_state[np.ix_(system.infected, system.infected)] = new
    names = list(itertools.compress(model.states, live))
    jacobian = linear.matrices[0].sum(axis=0)
    matrices = _splitting(by_state[np.ix_(live, live)], jacobian, infected[live], names)
    return NextGeneration(conditions, choice, linear, infected, *matrices)


def new_infection_slopes(system: System) -> list[Expr]:
    """The entries of F, row by row, in the order of `infected`."""
    numbers = {system.state_symbols[state]: k for k, state in enumerate(system.infected)}
    rows = gradients(system.new_infections, numbers)
    return [row.get(k, ZERO) for row in rows for k in range(len(rows))]


def _new_infection_matrix(system: System) -> Evaluator:
    return system.at_rest(system.derived(new_infection_slopes))


def _splitting(
    new: Floats, jacobian: Floats, infected: Mask, names: list[str]
) -> tuple[Floats, Floats]:
    """Refuses a splitting of the Jacobian whose parts do not mean what their names say."""
    for state, source in np.argwhere(jacobian * np.outer(infected, ~infected)):
        raise ModelError(
            f"the infected state {names[state]!r} is fed by {names[source]!r}, which is not listed "
            f"as infected; {_ADVICE}"
        )
    transitions = new - jacobian
    between = np.outer(infected, infected) & ~np.eye(len(new), dtype=bool)
    for state, source in np.argwhere(between & (transitions > _CANCELLED * abs(new))):
        raise ModelError(
            f"apart from new_infections, {names[source]!r} drains {names[state]!r}, so this is no "
            "next-generation splitting. Each term of new_infections must stand in its equation. "
            "Count infections that pass a fixed latency where they arrive, and leave the latent "
            "state out of infected."
        )
    new, transitions = new[np.ix_(infected, infected)], transitions[np.ix_(infected, infected)]
    if not new.size or not (new >= 0).all() or np.linalg.eigvals(transitions).real.min() <= 0:
        raise ModelError(
            "new infections must be positive, and without them the infected states must die out; "
            + _ADVICE
        )
    return new, transitions


def _tended_to(conditions: RestConditions) -> Choice:
    cell = np.zeros(1, np.intp)
    start = _without_infection(conditions)[None]
    infected = np.isin(np.arange(conditions.size), conditions.system.infected)
    resting = conditions.at_rest(cell, conditions.scales * ~infected, with_totals=False)[0]
    for state in np.flatnonzero(infected & ~resting & conditions.live[0]):
        raise ModelError(
            f"{conditions.system.states[state]!r} is fed even when no infected state is present, "
            "so there is no nonnegative disease-free equilibrium and no R0; list in infected "
            "every state that leads to infection, latent ones included."
        )
    end = conditions.flow(cell, start, _FLOW_CHANGE, True, _FLOW_ATTEMPTS)
    y = conditions.polish(cell, end)
    # From a population that grows for ever, Newton's method would fall back to where it left.
    left = (end > _RUNAWAY * np.maximum(start, conditions.scales)) & (end > _RUNAWAY * y)
    return Choice.of(conditions, settled(conditions, cell, np.where(left.any(), np.nan, y), False))


def _without_infection(conditions: RestConditions) -> Floats:
    """The start, with those who are infected given back to the state that they came from.

    They came from wherever a term of theirs is subtracted. A state that gains more from a term
    than an infected state loses, as virions do from cells, is made by the hosts and is not one.
    """
    terms, infected = conditions.terms, conditions.system.infected
    flows = np.zeros((conditions.size, len(terms.monomials)))
    flows[terms.entry_equation, terms.entry_monomial] = conditions.coefficients[0]
    gains, start = np.maximum(flows[infected], 0).sum(axis=0), conditions.cells.initial[0]
    healthy = np.where(np.isin(np.arange(len(start)), infected), 0, start)
    # By state: what one unit of it is worth in each uninfected state.
    worth: dict[int, Floats] = {
        i: unit for i, unit in enumerate(np.eye(len(start))) if i not in infected
    }
    for _ in infected:
        for state in (each for each in infected if each not in worth):
            sources = [
                worth[source] * (1 if source in infected else -flows[source, term] / gains[term])
                for source, term in np.argwhere((flows < 0) & (flows[state] > 0))
                if source in worth
                and (
                    source not in infected
                    or flows[state, term] <= -flows[source, term] * (1 + _CANCELLED)
                )
            ]
            if sources:
                worth[state] = max(sources, key=lambda units: healthy @ (units != 0))
    return healthy + sum(start[state] * worth[state] for state in infected if state in worth)
