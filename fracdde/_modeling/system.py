"""A model's parsed structure: everything but the values of its parameters."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import sympy as sp

from . import external
from .errors import ModelError, quote
from .functions import Expr, call, gradient
from .inputs import expression, known_name, located, named_values, text_or_number
from .parser import TIME, Scope
from .tape import Evaluator, External, Floats

MAX_STATES = 1000
MAX_PARAMETERS = 50_000
MAX_DELAYS = 1000
MAX_TEXT = 1_000_000

T = TypeVar("T")


class Term(NamedTuple):
    """One delayed value: a state at one of the delays."""

    state: int
    delay: int
    symbol: Expr


class Cells(NamedTuple):
    """What the solvers need to know about each row of parameter values."""

    params: Floats
    orders: Floats
    delays: Floats  # NaN for one that depends on time or state
    initial: Floats

    def take(self, rows: Any) -> "Cells":
        return Cells(*(array[rows] for array in self))

    def valid(self) -> Any:
        return (
            np.isfinite(self.params).all(axis=1)
            & ((self.orders > 0) & (self.orders <= 1)).all(axis=1)
            & (np.isfinite(self.delays) & (self.delays >= 0)).all(axis=1)
            & np.isfinite(self.initial).all(axis=1)
        )


class System:
    """Shared by all models that differ only in parameter values, with what is derived from it.

    `arguments` ends up holding the cleaned constructor arguments.
    """

    def __init__(self, arguments: dict[str, Any], states: Sequence[str], params: Sequence[str]):
        self.arguments = arguments
        self.states = tuple(states)
        self.parameter_names = tuple(params)
        self.state_symbols = [sp.Symbol(name) for name in states]
        self.parameter_symbols = [sp.Symbol(name) for name in params]
        self.delays: list[Expr] = []
        self.terms: list[Term] = []
        self.externals: list[tuple[External, int]] = []
        self.has_function_rhs = callable(arguments["equations"])
        self.has_function_history = False
        self._numbers = {name: number for number, name in enumerate(states)}
        self._delay_numbers: dict[Expr, int] = {}
        self._term_symbols: set[Expr] = set()
        self._derived: dict[Any, Any] = {}
        self._text_length = 0

        constant = Scope(frozenset(params), self._numbers)
        dynamic = constant._replace(time=True, delayed=cache(self._delayed))
        if self.has_function_rhs:
            self.rhs = self._function_rhs(dynamic)
        else:
            self.rhs = list(self._table("equations", "equation", dynamic).values())
        self.orders = self._read_orders(constant)
        given = self._table("initial", "initial value", constant)
        self.history = self._read_history(constant._replace(time=True), given)
        at_zero = {TIME: sp.Symbol("@zero")}
        self.initial = [
            given[name] if name in given else past.xreplace(at_zero)
            for name, past in zip(states, self.history, strict=True)
        ]
        self.infected, self.new_infections = self._read_infections(dynamic)

    def derived(self, build: Callable[["System"], T]) -> T:
        """`build(self)`, computed once."""
        if build not in self._derived:
            self._derived[build] = build(self)
        return self._derived[build]

    def _expression(self, value: str | float, scope: Scope, subject: str) -> Expr:
        self._text_length += len(value) if isinstance(value, str) else 0
        if self._text_length > MAX_TEXT:
            raise ModelError(f"the model has over {MAX_TEXT:,} characters; use a smaller one.")
        return expression(value, scope, subject)

    def _table(self, argument: str, noun: str, scope: Scope) -> dict[str, Expr]:
        table = named_values(self.arguments[argument], argument, self._numbers)
        parsed = {}
        for name, value in table.items():
            with located(argument, name):
                subject = f"{noun} for {name!r}"
                table[name] = text_or_number(value, subject)
                parsed[name] = self._expression(table[name], scope, subject)
        self.arguments[argument] = table or None
        return parsed

    def _delayed(self, name: str, time: Expr) -> Expr:
        delay = TIME - time
        if delay is sp.S.Zero:
            return sp.Symbol(name)
        if time.free_symbols & self._term_symbols:
            raise ModelError(
                f"has a delayed value inside the delay of {name!r}; use current states."
            )
        if not any(symbol == TIME or symbol.name in self._numbers for symbol in time.free_symbols):
            raise ModelError(
                f"takes {name!r} at a fixed time; write {name}(t - delay) for a delay, "
                f"or {name}*(...) for a product."
            )
        if not time.has(TIME) and time.is_polynomial(*self.state_symbols):
            raise ModelError(
                f"calls {name!r} without t; write {name}*(...) for a product, "
                f"or {name}(t - delay) for a delay."
            )
        return self._term(self._numbers[name], self._delay_number(delay))

    def _delay_number(self, delay: Expr) -> int:
        if delay not in self._delay_numbers:
            if len(self.delays) == MAX_DELAYS:
                raise ModelError(f"has more than {MAX_DELAYS} different delays; use fewer.")
            self._delay_numbers[delay] = len(self.delays)
            self.delays.append(delay)
        return self._delay_numbers[delay]

    def _term(self, state: int, delay: int) -> Expr:
        symbol = sp.Symbol(f"{self.states[state]}@{delay}")
        if symbol not in self._term_symbols:
            self._term_symbols.add(symbol)
            self.terms.append(Term(state, delay, symbol))
        return symbol

    def _external(self, function: External, size: int, *arguments: Expr) -> list[Expr]:
        self.externals.append((function, size))
        which = sp.Integer(len(self.externals) - 1)
        return [call("external", which, sp.Integer(i), *arguments) for i in range(size)]

    def _function_rhs(self, scope: Scope) -> list[Expr]:
        delays = self.arguments["delays"]
        delays = [] if delays is None else delays
        if not isinstance(delays, list | tuple | np.ndarray) or len(delays) > MAX_DELAYS:
            raise ModelError(f"delays is {quote(delays)}; give a short list such as ['tau', 2.0].")
        self.arguments["delays"] = delays = [text_or_number(each, "a delay") for each in delays]
        size = len(self.states)
        past = []
        for value in delays:
            delay = self._expression(value, scope, f"the delay {quote(value)}")
            if delay.free_symbols & self._term_symbols:
                raise ModelError(
                    f"the delay {quote(value)} holds a delayed value; use current ones."
                )
            self.delays.append(delay)
            past += [self._term(state, len(self.delays) - 1) for state in range(size)]
        function = external.rhs_function(
            self.arguments["equations"], size, len(delays), self.parameter_names
        )
        inputs = [TIME, *self.state_symbols, *past, *self.parameter_symbols]
        width = size + len(past)
        differences = external.difference_jacobian(function, size, width)
        slopes = self._external(differences, size * width, *inputs)
        self.jacobian = [(k // width, k % width, slope) for k, slope in enumerate(slopes)]
        return self._external(function, size, *inputs)

    def _read_orders(self, scope: Scope) -> list[Expr]:
        order = self.arguments["order"]
        with located("order"):
            if order is None:
                raise ModelError("order is missing; give a number in (0, 1] or a parameter's name.")
            if not hasattr(order, "keys"):
                self.arguments["order"] = order = text_or_number(order, "order")
                return [self._expression(order, scope, "order")] * len(self.states)
            table = self._table("order", "order", scope)
            for name in self.states:
                if name not in table:
                    raise ModelError(f"order has no entry for {name!r}; give one for every state.")
            return [table[name] for name in self.states]

    def _read_history(self, scope: Scope, initial: dict[str, Expr]) -> list[Expr]:
        given = self.arguments["history"]
        if callable(given):
            self.has_function_history = True
            size = len(self.states)
            return self._external(external.history_function(given, size, "history"), size, TIME)
        self.arguments["history"] = table = named_values(given, "history", self._numbers)
        delayed = {self.states[term.state] for term in self.terms}
        history = []
        for name in self.states:
            subject, value = f"history for {name!r}", table.get(name)
            with located("history", name):
                if value is None and name in initial and name not in delayed:
                    history.append(initial[name])
                elif value is None:
                    raise ModelError(f"{subject} is missing; give its value for t <= 0.")
                elif callable(value):
                    self.has_function_history = True
                    history += self._external(external.history_function(value, 1, subject), 1, TIME)
                elif isinstance(value, list | tuple):
                    table[name] = samples = external.checked_samples(value, subject)
                    history += self._external(external.sampled_history(*samples), 1, TIME)
                else:
                    table[name] = text_or_number(value, subject)
                    history.append(self._expression(table[name], scope, subject))
        return history

    def _read_infections(self, scope: Scope) -> tuple[list[int], list[Expr]]:
        # R0 is a property of equilibria, where a delayed state equals the current one.
        steady = scope._replace(delayed=lambda name, time: sp.Symbol(name))
        terms = self._table("new_infections", "new-infection term", steady)
        infected = self.arguments["infected"]
        with located("infected"):
            if infected is None and not terms:
                return [], []
            if not isinstance(infected, list | tuple) or not infected or not terms:
                raise ModelError(
                    "infected and new_infections go together; list the infected states, and give "
                    "the rate of new infections for at least one of them."
                )
            if any(TIME in term.free_symbols for term in terms.values()):
                raise ModelError("new_infections depends on t; R0 needs rates that do not.")
            names = [known_name(name, self._numbers, "infected", "state") for name in infected]
            self.arguments["infected"] = names = list(dict.fromkeys(names))
            for name in terms:
                if name not in names:
                    raise ModelError(f"new_infections names {name!r}; add it to infected.")
        return [self._numbers[name] for name in names], [terms.get(n, sp.S.Zero) for n in names]

    @cached_property
    def variables(self) -> list[Expr]:
        """What the right-hand side varies with: the states, then the delayed terms."""
        return [*self.state_symbols, *(term.symbol for term in self.terms)]

    @cached_property
    def jacobian(self) -> list[tuple[int, int, Expr]]:
        """The nonzero derivatives, as (equation, variable, expression)."""
        numbers = {symbol: number for number, symbol in enumerate(self.variables)}
        return [
            (row, column, slope)
            for row, expr in enumerate(self.rhs)
            for column, slope in gradient(expr, numbers).items()
        ]

    @cached_property
    def varying_delays(self) -> list[bool]:
        changing = {TIME, *self.state_symbols}
        return [bool(delay.free_symbols & changing) for delay in self.delays]

    def require_constant_delays(self, who: str) -> None:
        if any(self.varying_delays):
            delay = self.delays[self.varying_delays.index(True)]
            raise ModelError(
                f"the delay {quote(delay)} depends on time or state, which {who} cannot take; "
                "the adaptive solver can: call solve without dt."
            )

    @cached_property
    def _cell_values(self) -> Evaluator:
        delays = [sp.nan if v else d for d, v in zip(self.delays, self.varying_delays, strict=True)]
        outputs = [*self.orders, *delays, *self.initial]
        aliases = {sp.Symbol("@zero"): sp.S.Zero}
        return Evaluator(self.parameter_symbols, outputs, aliases, self.externals)

    def cells(self, params: Floats) -> Cells:
        size = len(self.states)
        values = self._cell_values(params)
        return Cells(params, values[:, :size], values[:, size:-size], values[:, -size:])
