"""Makes any expression readable from a trajectory."""

import itertools

from .._common.errors import ModelError, quote
from .._common.names import normal_name
from .model import Model, view_of


def observing(model: Model, expressions: dict[str, str], noun: str) -> tuple[Model, dict[str, str]]:
    """The model with the definitions that it needs, and by key the name that gives each expression.
    An error speaks of the `noun` and the key."""
    readable = view_of(model).system.readable
    taken = {*readable, *model.params}
    fresh = (name for k in itertools.count() if (name := f"observed{k}") not in taken)
    sources = {
        key: normal_name(text) if normal_name(text) in readable else next(fresh)
        for key, text in expressions.items()
    }
    added = {name: expressions[key] for key, name in sources.items() if name not in readable}
    if not added:
        return model, sources
    arguments = model.to_dict()
    history = arguments.get("history", {})
    if not callable(history):  # a state that only a measurement delays has always had its start
        history = history | {
            n: v for n, v in arguments.get("initial", {}).items() if n not in history
        }
    try:
        longer = model.replace(
            definitions=arguments.get("definitions", {}) | added, history=history
        )
    except ModelError as error:
        message = str(error)
        for key, name in sources.items():
            message = message.replace(f"definition of {name!r}", f"{noun} {quote(key)}")
        raise ModelError(message) from None
    return longer, sources
