"""A model with some parameters changed in terms of what they were."""

import itertools
from collections.abc import Collection, Mapping

from .._common.errors import ModelError, quote
from .._common.names import normal_name
from .._common.validators import known_name, text_or_number
from .model import Model, view_of
from .parser import tokens_of, words_in


def under_scenario(
    model: Model, changes: object, fitted: Collection[str]
) -> tuple[Model, dict[str, str]]:
    """The changed model, and by parameter the new one that holds what it was.

    A change is a number or an expression, such as "0.5*beta". One that uses t makes the parameter
    a definition, and so too those that follow from it.
    """
    if not hasattr(changes, "items"):
        raise ValueError(f"params is {quote(changes)}; give changes, as in {{'beta': '0.5*beta'}}.")
    given = {
        known_name(key, model.params, "params", "parameter"): text_or_number(
            value, f"params[{key!r}]"
        )
        for key, value in changes.items()
    }
    if not given:
        return model, {}
    arguments, system = model.to_dict(), view_of(model).system
    taken, own = {*model.params, *system.readable}, arguments["params"]
    fresh = (name for k in itertools.count() if (name := f"unchanged{k}") not in taken)
    earlier = dict(zip(own, fresh, strict=False))
    params = {earlier[name]: _renamed(value, earlier) for name, value in own.items()}
    params |= own | {name: earlier[name] for name in fitted}
    params |= {name: _renamed(change, earlier) for name, change in given.items()}
    definitions, timed = arguments.get("definitions", {}), {"t", *system.readable}
    while moved := [name for name, text in params.items() if not timed.isdisjoint(words_in(text))]:
        if system.has_function_rhs:
            raise ModelError(
                f"{moved[0]!r} goes to a Python function, so it cannot change in time."
            )
        definitions |= {name: params.pop(name) for name in moved}
        timed.update(moved)
    arguments.update(params=params, definitions=definitions)
    try:
        return Model(**arguments), earlier
    except ModelError as error:
        raise ModelError(f"with these params, {error}") from None


def _renamed(text: str | float, names: Mapping[str, str]) -> str | float:
    if not isinstance(text, str):
        return text
    for token in tokens_of(text)[::-1]:
        if new := names.get(normal_name(token.text)):
            text = text[: token.column - 1] + new + text[token.column - 1 + len(token.text) :]
    return text
