"""The public Model."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from .._common.errors import ModelError, quote
from .._common.labels import by_label
from .._common.names import look_alikes, normal_name
from .._common.validators import known_name, named_values
from .parameters import Parameters
from .parser import Scope
from .reading import SystemReader
from .replacing import blaming_removal, meanings
from .size_limits import check_size
from .system import System
from .typesetting import latex
from .view import ModelView

ARGUMENTS = (
    "equations",
    "order",
    "params",
    "history",
    "initial",
    "nonnegative",
    "infected",
    "new_infections",
    "delays",
    "definitions",
    "inputs",
)
_KINDS = {"params": "a parameter", "definitions": "a definition", "inputs": "an input"}
_HIGHER_ORDER = (
    " For an order between 1 and 2, write two equations: x of order 1 with the right-hand side v, "
    "and v of the order less 1. See 'An order between 1 and 2' in docs/recipes.md."
)


class Model:
    """A system of Caputo fractional delay differential equations. It never changes once built.

    Parameters
    ----------
    equations : dict or callable
        Each state's right-hand side as text, where ``x(t - tau)`` is a delayed value. Or, for
        `solve` only, a function ``f(t, y, past, params)`` in which ``past[k]`` is the state
        vector at ``delays[k]``; the keys of `history` then name the states.
    order : float, str or dict
        The Caputo order in (0, 1]: a number or an expression of parameters, or one per state.
    params : dict, optional
        Numbers, or expressions of other parameters.
    history : dict or callable
        Each state for t <= 0: a number, an expression in t and parameters, a function of t, or
        samples ``(times, values)``. Or one function of t that returns all states.
    initial : dict, optional
        Values at t = 0 that differ from the history.
    nonnegative : bool
        The states are populations. This guides the choice of equilibrium, and runs report a
        negative value. Nothing is clipped.
    infected : list of str, optional
        The infected states, for `reproduction_number`.
    new_infections : dict, optional
        The rate at which new infections enter each infected state; 0 where left out.
    delays : list, optional
        The delays of a right-hand side that is a function.
    definitions : dict, optional
        Named expressions of anything that an equation may use, and of each other. Like a state,
        one can be delayed, as ``new(t - tau)``, and read from a solution.
    inputs : dict, optional
        Measured functions of t, each as samples ``(times, values)``.

    Examples
    --------
    >>> import fracdde as fd
    >>> model = fd.Model({"x": "-b*x(t - tau)"}, order=0.8,
    ...                  params={"tau": 1, "b": "2*tau"}, history={"x": 1})
    >>> model.with_params(tau=2).params
    {'tau': 2.0, 'b': 4.0}
    """

    def __init__(
        self,
        equations: Mapping[str, str | float] | Callable[..., Any],
        order: str | float | Mapping[str, str | float] | None = None,
        params: Mapping[str, str | float] | None = None,
        history: Mapping[str, Any] | Callable[[float], Any] | None = None,
        initial: Mapping[str, str | float] | None = None,
        nonnegative: bool = False,
        *,
        infected: Sequence[str] | None = None,
        new_infections: Mapping[str, str | float] | None = None,
        delays: Sequence[str | float] | None = None,
        definitions: Mapping[str, str | float] | None = None,
        inputs: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(nonnegative, bool | np.bool_):
            message = f"nonnegative is {quote(nonnegative)}; give true or false."
            raise ModelError(message, ("nonnegative",))
        if delays is not None and not callable(equations):
            message = "delays is for equations given as a function; in text write x(t - tau)."
            raise ModelError(message, ("delays",))
        source = "history" if callable(equations) else "equations"
        by_state = history if callable(equations) else equations
        states = list(named_values(by_state, source))
        given = named_values(params, "params")
        named = {
            "definitions": named_values(definitions, "definitions"),
            "inputs": named_values(inputs, "inputs"),
        }
        self._arguments: dict[str, Any] = {
            "equations": equations,
            "order": order,
            "history": history,
            "initial": initial,
            "nonnegative": bool(nonnegative),
            "infected": infected,
            "new_infections": new_infections,
            "delays": delays,
        } | named
        if not states:
            raise ModelError(f"{source} is empty; give an entry for each state.", (source,))
        check_size(self._arguments, given, len(states))
        _check_names(
            {source: by_state, "params": params, "definitions": definitions, "inputs": inputs}
        )
        scope = Scope(given.keys(), dict.fromkeys([*states, *chain(*named.values())]))
        parameters = Parameters(given, scope)
        self._adopt(SystemReader(self._arguments, states, scope).system(), parameters)

    def _adopt(self, system: System, parameters: Parameters) -> None:
        self._parameters, self._view = parameters, ModelView(system, parameters)
        cell = self._view.cell
        for name, order, start in zip(self.states, cell.orders[0], cell.initial[0], strict=True):
            if not 0 < order <= 1:
                message = f"the order of {name!r} is {order:g}; give one in (0, 1]."
                message += _HIGHER_ORDER if order > 1 else ""
                raise ModelError(message, ("order",))
            if not math.isfinite(start):
                message = f"{name!r} starts at {start}; give a finite history or initial value."
                raise ModelError(message, ("history", name))
        for expr, varying, delay in zip(
            system.delays, system.varying_delays, cell.delays[0], strict=True
        ):
            if not varying and not 0 <= delay < math.inf:
                label = "a delay" if expr.is_number else f"the delay {quote(expr)}"
                raise ModelError(f"{label} is {delay:g}; give a finite delay that is not negative.")

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in the order of every result."""
        return self._view.system.states

    @property
    def definitions(self) -> tuple[str, ...]:
        """The names of the definitions."""
        return self._view.system.definitions.names

    @property
    def params(self) -> dict[str, float]:
        """Every parameter's value, with expressions worked out."""
        return dict(self._parameters.values)

    @property
    def nonnegative(self) -> bool:
        """Whether the states are populations."""
        return self._view.system.nonnegative

    def to_dict(self) -> dict[str, Any]:
        """The constructor arguments: ``Model(**model.to_dict())`` is the same model."""
        arguments = self._arguments | {"params": self._parameters.given}
        return {name: _copied(arguments[name]) for name in ARGUMENTS if arguments[name] is not None}

    def with_params(self, /, **changes: str | float) -> "Model":
        """A model with other parameter values. The equations are not parsed again."""
        known = self._parameters.given
        given = {known_name(k, known, "the change", "parameter"): v for k, v in changes.items()}
        if len(given) < len(changes):
            named_values(changes, "the change", known)  # names the two spellings
        model = copy.copy(self)
        model._adopt(self._view.system, self._parameters.changed(given))  # noqa: SLF001
        return model

    def replace(self, /, **changes: Any) -> "Model":
        """A model with other constructor arguments.

        A table takes the place of the whole current one, if that gives a valid model. Otherwise
        the tables change or add only the entries that they name, and the others stay.

        Examples
        --------
        >>> import fracdde as fd
        >>> model = fd.Model({"x": "gain - loss"}, order=1, history={"x": 0},
        ...                  definitions={"gain": "1", "loss": "x"})
        >>> model.replace(definitions={"loss": "x^2"}).to_dict()["definitions"]
        {'gain': '1', 'loss': 'x^2'}
        """
        for name in changes:
            known_name(name, ARGUMENTS, "replace", "Model argument")
        current = self.to_dict()
        for arguments in meanings(current, changes, self.states):
            try:
                return Model(**arguments)
            except ModelError as error:
                last = error
        raise blaming_removal(last, current, changes)

    def __copy__(self) -> "Model":
        model = object.__new__(type(self))
        model.__dict__.update(self.__dict__)
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.to_dict(),)

    def __repr__(self) -> str:
        arguments = self.to_dict()
        return "Model(\n" + "".join(f"    {k}={v!r},\n" for k, v in arguments.items()) + ")"

    def _repr_latex_(self) -> str | None:
        return None if self._view.system.has_function_rhs else latex(self.to_dict(), self.states)


def _rebuilt(arguments: dict[str, Any]) -> Model:
    return Model(**arguments)


def _copied(value: Any) -> Any:
    """Copies containers, but not the functions in them."""
    if isinstance(value, list) and value and isinstance(value[0], float):
        return value.copy()
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    return type(value)(map(_copied, value)) if isinstance(value, list | tuple) else value


def _check_names(tables: Mapping[str, Any]) -> None:
    """`tables` are the arguments that give names, as they were spelt."""
    seen: dict[str, tuple[str, str]] = {}
    for argument, table in tables.items():
        kind = _KINDS.get(argument, "a state")
        for key in by_label(table, argument) if table is not None else ():
            if (name := normal_name(key)) in seen:
                first, first_kind = seen[name]
                clash = f"{key!r} is both {first_kind} and {kind}"
                if first != key:
                    clash = f"{look_alikes(first, key)}, but are {first_kind} and {kind}"
                raise ModelError(f"{clash}; rename one of them.", (argument, key))
            seen[name] = key, kind


def view_of(model: Model) -> ModelView:
    if not isinstance(model, Model):
        raise ModelError(
            f"model is {quote(model)}; give a Model, such as fd.models.seir() "
            "or fd.load_model('model.toml')."
        )
    return model._view  # noqa: SLF001
