"""Reads the arguments of `Model` into a System."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from .._common.errors import ModelError, located, quote
from .._common.validators import known_name, named_values, text_or_number
from .._compiler.dynamics import TIME, DelayedTerm, Slope
from .._compiler.functions import Expr, call
from .._compiler.tape import External, ExternalFunction
from . import external
from .parser import Scope, expression
from .system import TIME_ZERO, System

MAX_STATES = 1000
MAX_PARAMETERS = 50_000
MAX_DELAYS = 1000
MAX_TEXT = 1_000_000


class SystemReader:
    """`arguments` ends up holding the cleaned constructor arguments."""

    def __init__(self, arguments: dict[str, Any], states: Sequence[str], params: Sequence[str]):
        self.arguments = arguments
        self.states = tuple(states)
        self.parameter_names = tuple(params)
        self.state_symbols = [sp.Symbol(name) for name in states]
        self.parameter_symbols = [sp.Symbol(name) for name in params]
        self.delays: list[Expr] = []
        self.terms: list[DelayedTerm] = []
        self.externals: list[ExternalFunction] = []
        self.difference_slopes: list[Slope] | None = None
        self.has_function_history = False
        self._numbers = {name: number for number, name in enumerate(states)}
        self._delay_numbers: dict[Expr, int] = {}
        self._term_symbols: set[Expr] = set()
        self._text_length = 0

    def system(self) -> System:
        constant = Scope(frozenset(self.parameter_names), self._numbers)
        dynamic = constant._replace(time=True, delayed=cache(self._delayed))
        if callable(self.arguments["equations"]):
            rhs = self._function_rhs(dynamic)
        else:
            rhs = list(self._table("equations", "equation", dynamic).values())
        orders = self._read_orders(constant)
        given = self._table("initial", "initial value", constant)
        history = self._read_history(constant._replace(time=True), given)
        infected, new_infections = self._read_infections(dynamic)
        return System(
            state_symbols=self.state_symbols,
            parameter_symbols=self.parameter_symbols,
            rhs=rhs,
            delays=self.delays,
            terms=self.terms,
            history=history,
            externals=self.externals,
            difference_slopes=self.difference_slopes,
            states=self.states,
            orders=orders,
            initial=[
                given[name] if name in given else past.xreplace({TIME: TIME_ZERO})
                for name, past in zip(self.states, history, strict=True)
            ],
            nonnegative=self.arguments["nonnegative"],
            infected=infected,
            new_infections=new_infections,
            has_function_history=self.has_function_history,
        )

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
            self.terms.append(DelayedTerm(state, delay, symbol))
        return symbol

    def _external(self, function: External, size: int, *arguments: Expr) -> list[Expr]:
        self.externals.append(ExternalFunction(function, size))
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
        self.difference_slopes = [
            Slope(k // width, k % width, slope) for k, slope in enumerate(slopes)
        ]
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
        at_rest = scope._replace(delayed=lambda name, time: sp.Symbol(name))
        terms = self._table("new_infections", "new-infection term", at_rest)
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
