"""A model with further states, whose right-hand sides are quantities to be watched."""

from dataclasses import replace

from .._common.errors import ModelError, quote
from .._compiler.dynamics import DelayedTerm
from .._compiler.expressions import ZERO, Expr, substituted, symbol, symbols_in
from .._modeling.system import System


def _of_one_model(_: System) -> dict[tuple[str, ...], System]:
    return {}


def with_outputs(system: System, names: tuple[str, ...]) -> System:
    """`names` are states, definitions or inputs."""
    known = system.derived(_of_one_model)
    if names and names not in known:
        known.setdefault(names, _extended(system, names))
    return known.get(names, system)


def _extended(system: System, names: tuple[str, ...]) -> System:
    named = dict(zip(system.states, system.state_symbols, strict=True)) | {
        **system.definitions.exprs
    }
    exprs, delays, terms = [named[name] for name in names], [*system.delays], [*system.terms]
    used, renamed = symbols_in(*exprs), dict[Expr, Expr]()
    for term in (each for each in system.definitions.terms if each.symbol in used):
        if (delay := system.definitions.delays[term.delay]) not in delays:
            delays.append(delay)
        place = term.state, delays.index(delay)
        if place not in (each[:2] for each in terms):
            terms.append(DelayedTerm(*place, symbol(f"@read{len(terms)}")))
        renamed[term.symbol] = next(each.symbol for each in terms if each[:2] == place)
    outputs, zeros = [symbol(f"@output{k}") for k in range(len(names))], [ZERO] * len(names)
    extended = replace(
        system,
        states=(*system.states, *(each.data for each in outputs)),
        state_symbols=[*system.state_symbols, *outputs],
        rhs=[*system.rhs, *substituted(exprs, renamed)],
        delays=delays,
        terms=terms,
        history=[*system.history, *zeros],
        initial=[*system.initial, *zeros],
        orders=[*system.orders, *[system.orders[0]] * len(names)],
        n_outputs=len(names),
    )
    if extended.is_forced > system.is_forced:
        raise ModelError(
            "a watched definition depends on t, though the equations do not; watch one of the "
            "states alone."
        )
    for delay, varies in zip(delays, extended.varying_delays, strict=True):
        if varies and not any(system.varying_delays):
            raise ModelError(
                f"the delay {quote(delay)} of a watched definition varies, though those of the "
                "equations do not; give it a constant delay."
            )
    return extended
