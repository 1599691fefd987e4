"""The basic reproduction number."""

import numpy as np

from .._common.arrays import Floats
from .._common.errors import ModelError
from .._compiler.functions import gradient
from .._equilibria.equilibria import Guess, chosen_equilibrium, equilibria
from .._equilibria.search import EquilibriumSearch, at_rest
from .._modeling.model import Model, view_of
from .linear import LinearSystems


def reproduction_number(model: Model, *, equilibrium: Guess = None) -> float:
    """R0: the spectral radius of the next-generation matrix (van den Driessche and Watmough).

    The model must declare `infected` and `new_infections`. Of several disease-free equilibria,
    the one with the most positive states is taken, unless `equilibrium` gives a guess.

    Examples
    --------
    >>> import fracdde as fd
    >>> round(fd.reproduction_number(fd.models.seir()), 3)
    119.225
    """
    system = view_of(model).system
    infected = system.infected
    if not infected:
        raise ModelError(
            "the model does not say what an infection is; give it infected=['E', 'I'] and "
            "new_infections={'E': 'beta*S*I'}, with your own names."
        )
    y = _disease_free(model, equilibrium)
    numbers = {system.state_symbols[state]: k for k, state in enumerate(infected)}
    slopes = {
        row * len(infected) + column: slope
        for row, expr in enumerate(system.new_infections)
        for column, slope in gradient(expr, numbers).items()
    }
    new = np.zeros((len(infected), len(infected)))
    new.flat[list(slopes)] = at_rest(system, list(slopes.values()))(
        y[None], view_of(model).cell.params
    )[0]
    jacobian = LinearSystems.at(system, view_of(model).cell, y[None]).matrices[0].sum(axis=0)
    transitions = new - jacobian[np.ix_(infected, infected)]
    if not (new >= 0).all() or np.linalg.eigvals(transitions).real.min() <= 0:
        raise ModelError(
            "new infections must be positive, and without them the infected states must die out; "
            "check the terms in new_infections."
        )
    return float(abs(np.linalg.eigvals(np.linalg.solve(transitions, new))).max())


def _disease_free(model: Model, guess: Guess) -> Floats:
    infected = view_of(model).system.infected
    found = equilibria(model) if guess is None else [chosen_equilibrium(model, guess)]
    free = [each for each in found if (each.y >= 0).all() and not each.y[infected].any()]
    if guess is None and any(each.dimension for each in found):
        # On a continuum, everyone who starts infected is counted as susceptible instead.
        search = view_of(model).system.derived(EquilibriumSearch)
        start = view_of(model).cell.initial.copy()
        moved, start[0, infected] = start[0, infected].sum(), 0
        start[0, start[0].argmax()] += moved
        y = search.polish(start, search.context(view_of(model).cell))[0]
        if (y >= 0).all() and not y[infected].any():
            return y
    if not free:
        raise ModelError(
            "the model has no nonnegative disease-free equilibrium at these parameters, so there "
            "is no next-generation R0; check the parameters and the list of infected states."
        )
    return free[0].y
