"""Reads the arguments of `Model` into a System."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._common.errors import ModelError, located, quote
from .._common.validators import known_name, named_values, text_or_number
from .._compiler.expressions import TIME, ZERO, Expr, node, number, substituted, symbol, symbols_in
from .._compiler.samples import Samples
from .._compiler.tape import python_call, results_of
from . import external
from .definitions import Definitions
from .earlier_runs import EarlierRuns
from .parser import Scope, parse
from .resolving import MAX_DELAYS, Resolver, order_of_use
from .system import System


class SystemReader:
    """`arguments` ends up holding the cleaned constructor arguments."""

    def __init__(self, arguments: dict[str, Any], states: Sequence[str], scope: Scope) -> None:
        self.arguments, self.states, self._scope = arguments, tuple(states), scope
        self.state_symbols = [symbol(name) for name in states]
        self.parameter_symbols = [symbol(name) for name in scope.parameters]
        self.differences: Expr | None = None
        self.has_function_history = False
        self._numbers = {name: k for k, name in enumerate(states)}
        self._inputs = self._read_inputs()
        self._named = self._parsed_table("definitions", "definition of")
        self._resolve = Resolver(states, self._named, self._inputs)

    def system(self) -> System:
        definitions = self._read_definitions()
        if callable(self.arguments["equations"]):
            rhs = self._function_rhs()
        else:
            rhs = list(self._table("equations", "equation for", self._resolve).values())
        orders = self._read_orders()
        given = self._constant_table("initial", "initial value for")
        delayed = {self.states[term.state] for term in [*self._resolve.terms, *definitions.terms]}
        history = self._read_history(given, delayed)
        infected, new_infections = self._read_infections()
        at_zero = zip(self.states, substituted(history, {TIME: ZERO}), strict=True)
        return System(
            state_symbols=self.state_symbols,
            parameter_symbols=self.parameter_symbols,
            rhs=rhs,
            delays=self._resolve.delays,
            terms=self._resolve.terms,
            history=history,
            differences=self.differences,
            states=self.states,
            orders=orders,
            initial=[given.get(name, value) for name, value in at_zero],
            definitions=definitions,
            nonnegative=self.arguments["nonnegative"],
            infected=infected,
            new_infections=new_infections,
            has_function_history=self.has_function_history,
        )

    def _parsed_table(self, argument: str, noun: str) -> dict[str, Expr]:
        by_state = argument != "definitions"
        table = named_values(
            self.arguments[argument], argument, self._numbers if by_state else None
        )
        parsed = {}
        for name, value in table.items():
            with located(argument, name):
                table[name] = text_or_number(value, f"{noun} {name!r}")
                parsed[name] = parse(table[name], self._scope, f"{noun} {name!r}")
        self.arguments[argument] = table or None
        return parsed

    def _table(self, argument: str, noun: str, resolve: Resolver) -> dict[str, Expr]:
        table = self._parsed_table(argument, noun)
        for name, syntax in table.items():
            with located(argument, name):
                table[name] = resolve(syntax, f"{noun} {name!r}")
        return table

    def _constant_table(self, argument: str, noun: str) -> dict[str, Expr]:
        table = self._parsed_table(argument, noun)
        for name, syntax in table.items():
            with located(argument, name):
                table[name] = self._without_states(syntax, f"{noun} {name!r}", may_use_t=False)
        return table

    def _without_states(self, syntax: Expr, subject: str, may_use_t: bool) -> Expr:
        if syntax.is_number:
            return syntax
        expr = self._resolve(syntax, subject)
        for name in self._resolve.states_in(expr):
            raise ModelError(
                f"{subject} uses the state {name!r}; only equations and definitions may, "
                "so use parameters here."
            )
        if not may_use_t and TIME in symbols_in(expr):
            raise ModelError(
                f"{subject} uses t, but must be constant in time; use numbers and parameters."
            )
        return expr

    def _read_inputs(self) -> dict[str, Samples]:
        table, inputs = named_values(self.arguments["inputs"], "inputs"), {}
        for name, given in table.items():
            with located("inputs", name):
                table[name], inputs[name] = external.read_samples(given, f"the input {name!r}")
        self.arguments["inputs"] = table or None
        return inputs

    def _read_definitions(self) -> Definitions:
        resolve, exprs = Resolver(self.states, self._named, self._inputs), {}
        ordered = order_of_use(self._named, "definitions", "write one of them without the others")
        for name in [*ordered, *self._inputs]:
            with located("definitions", name):
                exprs[name] = resolve(symbol(name), f"definition of {name!r}")
        return Definitions(tuple(self._named), exprs, resolve.delays, resolve.terms)

    def _function_rhs(self) -> list[Expr]:
        delays = self.arguments["delays"]
        delays = [] if delays is None else delays
        if not isinstance(delays, list | tuple | np.ndarray) or len(delays) > MAX_DELAYS:
            raise ModelError(f"delays is {quote(delays)}; give a short list such as ['tau', 2.0].")
        self.arguments["delays"] = delays = [text_or_number(each, "a delay") for each in delays]
        size, past = len(self.states), []
        for value in delays:
            subject = f"the delay {quote(value)}"
            delay = self._resolve(parse(value, self._scope, subject), subject)
            if self._resolve.states_in(delay, delayed_only=True):
                raise ModelError(f"{subject} holds a delayed value; use current ones.")
            index = self._resolve.new_delay(delay)
            past += [self._resolve.term(state, index) for state in range(size)]
        function = external.rhs_function(
            self.arguments["equations"], self.states, len(delays), list(self._scope.parameters)
        )
        inputs = [TIME, *self.state_symbols, *past, *self.parameter_symbols]
        width = size + len(past)
        differences = external.difference_jacobian(function, size, width)
        self.differences = python_call(differences, size * width, *inputs)
        return results_of(python_call(function, size, *inputs))

    def _read_orders(self) -> list[Expr]:
        order = self.arguments["order"]
        with located("order"):
            if order is None:
                raise ModelError("order is missing; give a number in (0, 1] or a parameter's name.")
            if not hasattr(order, "keys"):
                self.arguments["order"] = order = text_or_number(order, "order")
                syntax = parse(order, self._scope, "order")
                return [self._without_states(syntax, "order", may_use_t=False)] * len(self.states)
            table = self._constant_table("order", "order for")
            for name in self.states:
                if name not in table:
                    raise ModelError(f"order has no entry for {name!r}; give one for every state.")
            return [table[name] for name in self.states]

    def _read_history(self, initial: Mapping[str, Expr], delayed: set[str]) -> list[Expr]:
        given = self.arguments["history"]
        if callable(given):
            return self._function_history(given, self.states, "history")
        self.arguments["history"] = table = named_values(given, "history", self._numbers)
        history = []
        for name in self.states:
            subject, value = f"history for {name!r}", table.get(name)
            with located("history", name):
                if value is None and name in initial and name not in delayed:
                    history.append(initial[name])
                elif value is None:
                    raise ModelError(f"{subject} is missing; give its value for t <= 0.")
                elif isinstance(value, EarlierRuns):
                    self.has_function_history = True
                    history.append(value.expression if name in delayed else number(value.end_value))
                elif callable(value):
                    history += self._function_history(value, (name,), subject)
                elif isinstance(value, list | tuple | Mapping):
                    table[name], samples = external.read_samples(value, f"the {subject}")
                    if not samples.times[0] < 0 <= samples.times[-1]:
                        raise ModelError(f"{subject} needs times from below 0 up to 0; shift them.")
                    history.append(node("sampled", TIME, data=samples))
                else:
                    table[name] = text_or_number(value, subject)
                    syntax = parse(table[name], self._scope, subject)
                    history.append(self._without_states(syntax, subject, may_use_t=True))
        return history

    def _function_history(self, function: Any, states: tuple[str, ...], subject: str) -> list[Expr]:
        self.has_function_history = True
        checked = external.history_function(function, states, subject)
        return results_of(python_call(checked, len(states), TIME))

    def _read_infections(self) -> tuple[list[int], list[Expr]]:
        # R0 is a property of equilibria, where a delayed state equals the current one.
        at_rest = Resolver(self.states, self._named, self._inputs, at_rest=True)
        terms = self._table("new_infections", "new-infection term for", at_rest)
        infected = self.arguments["infected"]
        with located("infected"):
            if infected is None and not terms:
                return [], []
            if not isinstance(infected, list | tuple) or not infected or not terms:
                raise ModelError(
                    "infected and new_infections go together; list the infected states, and give "
                    "the rate of new infections for at least one of them."
                )
            names = [known_name(name, self._numbers, "infected", "state") for name in infected]
            self.arguments["infected"] = names = list(dict.fromkeys(names))
            for name in terms:
                if name not in names:
                    raise ModelError(f"new_infections names {name!r}; add it to infected.")
        return [self._numbers[name] for name in names], [terms.get(n, ZERO) for n in names]
