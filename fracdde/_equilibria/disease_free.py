"""The state that a population tends to without its disease, for many cells at once."""

import numpy as np

from .._common.arrays import Floats, Mask, distinct_rows
from .._compiler.expressions import ZERO, Expr, add, folded, multiply, rebuilt, symbols_in
from .._modeling.system import System
from .._modeling.view import ModelView
from .choice import Choice
from .conditions import RestConditions
from .singular import settled

_EQUAL = 1e-10  # relative, between what one state loses and another gains
_FLOW_CHANGE, _FLOW_ATTEMPTS = 0.05, 20_000  # short steps, so that the flow keeps to its basin
_RUNAWAY = 1e6  # times the start, the natural scale and the equilibrium


def disease_free_states(view: ModelView, conditions: RestConditions) -> Choice:
    """Cells that differ only in the disease's own parameters share the work. It is done at the
    model's values of those, so that no cell depends on the others, unless that changes a total."""
    system, params = view.system, conditions.cells.params
    starts = _without_infection(conditions)
    plain = np.where(system.derived(_matter_without_infection), params, view.cell.params)
    first, kind = distinct_rows(plain)
    shared = RestConditions(system, system.cells(plain[first]), np.ones(1))
    is_alike = np.all(conditions.live == shared.live[kind], axis=1)
    own, theirs = conditions.totals.coefficients, shared.totals.coefficients
    is_alike &= own.shape[1] == theirs.shape[1] and np.all(own == theirs[kind], axis=(1, 2))
    plain[~is_alike] = params[~is_alike]
    first, kind = distinct_rows(np.hstack([plain, starts]))
    return _tended_to(RestConditions(system, system.cells(plain[first])), starts[first]).take(kind)


def _vanishing(expr: Expr, args: list[Expr]) -> Expr:
    if expr.op in ("product", "sum"):
        return (multiply if expr.op == "product" else add)(*args)
    return ZERO if expr.op == "neg" and args[0] is ZERO else rebuilt(expr, args)


def _matter_without_infection(system: System) -> Mask:
    """By parameter."""
    absent = [system.state_symbols[state] for state in system.infected]
    absent += [term.symbol for term in system.terms if term.state in system.infected]
    rest = folded(system.rhs, _vanishing, dict.fromkeys(absent, ZERO))
    used = symbols_in(*rest, *system.initial)
    return np.array([each in used for each in system.parameter_symbols], bool)


def fed_without_infection(conditions: RestConditions) -> Mask:
    """By cell and state: the infected ones that do not rest when none is present."""
    infected = np.isin(np.arange(conditions.size), conditions.system.infected)
    cell = np.arange(conditions.count)
    resting = conditions.at_rest(cell, conditions.scales * ~infected, with_totals=False)
    return infected & ~resting & conditions.live


def _tended_to(conditions: RestConditions, starts: Floats) -> Choice:
    cell = np.flatnonzero(~fed_without_infection(conditions).any(axis=1))
    end = conditions.flow(cell, starts[cell], _FLOW_CHANGE, True, _FLOW_ATTEMPTS)
    y = conditions.polish(cell, end)
    # From a population that grows for ever, Newton's method would fall back to where it left.
    left = (end > _RUNAWAY * np.maximum(starts, conditions.scales)[cell]) & (end > _RUNAWAY * y)
    y[left.any(axis=1)] = np.nan
    return Choice.of(conditions, settled(conditions, cell, y, False))


@np.errstate(divide="ignore", invalid="ignore")
def _without_infection(conditions: RestConditions) -> Floats:
    """The starts, with those who are infected given back to the state that they came from.

    They came from wherever a term of theirs is subtracted. A state that gains more from a term
    than an infected state loses, as virions do from cells, is made by the hosts and is not one.
    """
    terms, infected = conditions.terms, conditions.system.infected
    flows, start = conditions.coefficients, conditions.cells.initial
    is_infected = np.isin(np.arange(conditions.size), infected)
    healthy = np.where(is_infected, 0, start)
    # By infected state and cell: what one unit of it is worth in each uninfected state.
    worth = {state: np.zeros_like(start) for state in infected}
    is_known = {state: np.zeros(len(start), bool) for state in infected}
    for state in infected * len(infected):
        best = np.where(is_known[state], np.inf, -np.inf)
        own = terms.entry_equation == state
        in_its_terms = np.isin(terms.entry_monomial, terms.entry_monomial[own]) & ~own
        for loss in np.flatnonzero(
            in_its_terms & np.any(flows < 0, axis=0) & ~is_known[state].all()
        ):
            source, same = (
                terms.entry_equation[loss],
                terms.entry_monomial == terms.entry_monomial[loss],
            )
            gain, lost = flows[:, same & own].sum(axis=1), -flows[:, loss]
            comes = (gain > 0) & (lost > 0)
            if is_infected[source]:
                units = worth[source]
                comes &= is_known[source] & (gain <= lost * (1 + _EQUAL))
            else:
                gains = np.maximum(flows[:, same & is_infected[terms.entry_equation]], 0)
                units = np.outer(lost / gains.sum(axis=1), np.eye(conditions.size)[source])
            size = np.sum(healthy * (units != 0), axis=1)
            comes &= size > best
            worth[state][comes], best[comes] = units[comes], size[comes]
        is_known[state] = best > -np.inf
    return healthy + sum(start[:, [state]] * worth[state] for state in infected)
