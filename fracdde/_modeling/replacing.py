"""What the tables given to `Model.replace` can mean."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .._common.errors import ModelError, suggest
from .._common.validators import named_values
from .parser import words_in

_NAMING = ("equations", "params", "definitions", "inputs")
_BY_STATE = ("order", "history", "initial")


def meanings(
    current: dict[str, Any], changes: dict[str, Any], states: Sequence[str]
) -> Iterator[dict[str, Any]]:
    """Constructor arguments to try in turn: each table stands alone; it changes some entries of
    the current one; and the equations do so too, which keeps all the states."""
    yield current | changes
    given = [each for each in (*_NAMING, *_BY_STATE) if hasattr(changes.get(each), "keys")]
    try:
        tables = {each: table for each in given if (table := named_values(changes[each], each))}
    except ModelError:  # a bad name has no other meaning
        return
    _refuse_misspelt_names(current, changes, tables)
    if tables.keys() - {"equations"}:
        yield _merged(current, changes, tables, states, keeps_states=False)
    if "equations" in tables and not callable(current["equations"]):
        yield _merged(current, changes, tables, states, keeps_states=True)


def _refuse_misspelt_names(
    current: dict[str, Any], changes: dict[str, Any], tables: dict[str, dict[str, Any]]
) -> None:
    """Among the entries that stay, a new one that nothing uses would hide the slip. A definition
    needs no use, since it may be an output."""
    used = {*_words(current), *_words(changes)}
    for argument in (each for each in ("params", "inputs") if each in tables):
        old = list(current.get(argument, ()))
        for name in (name for name in tables[argument] if name not in (*old, *used)):
            raise ModelError(
                f"replace adds {name!r} to {argument}, but nothing uses it. "
                f"{suggest(name, old)} To add it anyway, give all of {argument}.",
                (argument, name),
            )


def _words(value: Any) -> Iterator[str]:
    yield from words_in(value)
    for _, each in value.items() if hasattr(value, "items") else ():
        yield from _words(each)


def _merged(
    current: dict[str, Any],
    changes: dict[str, Any],
    tables: dict[str, dict[str, Any]],
    states: Sequence[str],
    keeps_states: bool,
) -> dict[str, Any]:
    arguments = current | changes | tables
    for argument in (each for each in _NAMING if each in tables):
        if argument != "equations" or keeps_states:
            moved = {n for other in _NAMING if other != argument for n in tables.get(other, ())}
            kept = {n: value for n, value in current.get(argument, {}).items() if n not in moved}
            arguments[argument] = kept | tables[argument]
    if "equations" in changes:
        states = list(arguments["equations"]) if "equations" in tables else []
    for argument in (each for each in _BY_STATE if each in tables):
        old = current.get(argument, {})
        if not callable(old):
            old = old if isinstance(old, Mapping) else dict.fromkeys(states, old)
            arguments[argument] = {n: old[n] for n in old if n in states} | tables[argument]
    return arguments


def blaming_removal(
    error: ModelError, current: dict[str, Any], changes: dict[str, Any]
) -> ModelError:
    """If the name that `error` does not know went with an emptied table, an error that says so."""
    use = str(error).partition(", which is neither")[0]
    for argument in (each for each in _NAMING[1:] if each in changes):
        table = changes[argument]
        is_empty = table is None or (isinstance(table, Mapping) and not table)
        if is_empty and any(use.endswith(repr(name)) for name in current.get(argument, ())):
            message = f"{use}, but replace was told to remove all {argument}; keep that one, "
            return ModelError(message + "or replace what uses it too.", error.place)
    return error
