"""A model with some parameters changed in terms of what they were."""

import itertools
from collections.abc import Mapping

from .._common.errors import ModelError, quote
from .._common.names import normal_name
from .._common.validators import known_name, text_or_number
from .model import Model, view_of
from .parser import tokens_of


def under_scenario(model: Model, changes: object) -> tuple[Model, dict[str, str]]:
    """The changed model, and by parameter the new one that holds what it was.

    A change is a number or an expression, such as "0.5*beta". One that uses t makes the parameter
    a definition.
    """
    if not hasattr(changes, "items"):
        raise ValueError(f"params is {quote(changes)}; give changes, as in {{'beta': '0.5*beta'}}.")
    given = {
        known_name(key, model.params, "params", "parameter"): text_or_number(
            value, f"params[{key!r}]"
        )
        for key, value in changes.items()
    }
    arguments, system = model.to_dict(), view_of(model).system
    taken = {*model.params, *system.readable}
    fresh = (name for k in itertools.count() if (name := f"unchanged{k}") not in taken)
    earlier = dict(zip(given, fresh, strict=False))
    params, definitions = arguments["params"], arguments.get("definitions", {})
    for name, change in given.items():
        params[earlier[name]] = _renamed(params.pop(name), earlier)
        words = {normal_name(each.text) for each in tokens_of(str(change))}
        is_timed = not words.isdisjoint(["t", *system.readable])
        if is_timed and system.has_function_rhs:
            raise ModelError(f"{name!r} goes to a Python function, so it cannot change with time.")
        (definitions if is_timed else params)[name] = _renamed(change, earlier)
    try:
        return Model(**arguments | {"params": params, "definitions": definitions}), earlier
    except ModelError as error:
        raise ModelError(f"with these params, {error}") from None


def _renamed(text: str | float, names: Mapping[str, str]) -> str | float:
    if not isinstance(text, str):
        return text
    for token in tokens_of(text)[::-1]:
        if new := names.get(normal_name(token.text)):
            text = text[: token.column - 1] + new + text[token.column - 1 + len(token.text) :]
    return text
