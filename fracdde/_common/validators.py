"""Small validators for what users pass. Each returns the cleaned value."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .arrays import Floats
from .errors import ModelError, located, quote, suggest
from .labels import by_label
from .names import is_name, look_alikes, normal_name

MAX_NAME_LENGTH = 100


def finite_number(value: object, subject: str, error: type[ValueError] = ValueError) -> float:
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise error(f"{subject} is {quote(value)}; give a real number.")
    try:
        converted = float(value)
    except OverflowError:
        converted = math.inf
    if not math.isfinite(converted):
        raise error(f"{subject} is {converted}; give a finite number.")
    return converted


def positive_number(value: object, subject: str) -> float:
    converted = finite_number(value, subject)
    if converted <= 0:
        raise ValueError(f"{subject} is {converted:g}; give a positive number.")
    return converted


def whole_number_in(value: object, subject: str, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{subject} is {quote(value)}; give a whole number.")
    if not least <= int(value) <= most:
        limit = f"at least {least:,}" if int(value) < least else f"at most {most:,}"
        raise ValueError(f"{subject} is {int(value):,}; give {limit}.")
    return int(value)


def finite_vector(values: object, subject: str, error: type[ValueError] = ValueError) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.ndim != 1 or array.dtype.kind not in "fiu":
        raise error(f"{subject} is {quote(values)}; give a flat list of real numbers.")
    if array.size == 0:
        raise error(f"{subject} is empty; give at least one value.")
    if not np.isfinite(array).all():
        raise error(f"{subject} holds {array[~np.isfinite(array)][0]}; give finite numbers.")
    return array.astype(float)


def one_of(value: object, choices: Collection[str], subject: str) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{subject} is {quote(value)}; choose from {listed}.")
    return value


def known_name(name: object, known: Collection[str], subject: str, kind: str) -> str:
    cleaned = normal_name(name) if isinstance(name, str) else None
    if cleaned is None or cleaned not in known:
        hint = suggest(name, known)
        raise ModelError(f"{subject} names {quote(name)}, which is not a {kind}. {hint}")
    return cleaned


def named_values(
    mapping: object, argument: str, states: Collection[str] | None = None
) -> dict[str, Any]:
    """A dict with checked, normalised names; all of them states, if `states` is given."""
    if mapping is None:
        return {}
    mapping = by_label(mapping, argument)
    if not isinstance(mapping, Mapping):
        message = f"{argument} is {quote(mapping)}; give a value for each name, as in {{'x': ...}}."
        raise ModelError(message, (argument,))
    cleaned, spelt = {}, dict[str, str]()
    for key, value in mapping.items():
        with located(argument, str(key)):
            if states is not None:
                known_name(key, states, argument, "state")
            if not isinstance(key, str) or len(key) > MAX_NAME_LENGTH or not is_name(key):
                raise ModelError(
                    f"{argument} has the name {quote(key)}; use up to {MAX_NAME_LENGTH} letters, "
                    "digits and underscores, starting with a letter."
                )
            name = normal_name(key)
            if name == "t":
                raise ModelError(f"{argument} has the name 't', which is time; rename it.")
            if name in cleaned:
                fix = "rename one of them" if states is None else "remove one"
                raise ModelError(f"in {argument}, {look_alikes(spelt[name], key)}; {fix}.")
            cleaned[name], spelt[name] = value, key
    return cleaned


def text_or_number(value: object, subject: str) -> str | float:
    return str(value) if isinstance(value, str) else finite_number(value, subject, ModelError)


def in_state_order(
    mapping: object, states: tuple[str, ...], subject: str, error: type[ValueError] = ValueError
) -> list[Any]:
    table = named_values(mapping, subject, states)
    for name in states:
        if name not in table:
            raise error(f"{subject} has no value for {name!r}; give one for every state.")
    return [table[name] for name in states]


def per_state(values: object, states: tuple[str, ...], subject: str) -> Floats:
    """From one number for all, a list in the states' order, or a dict or Series by name."""
    values = by_label(values, subject, states)
    if isinstance(values, Mapping):
        values = in_state_order(values, states, subject)
    if np.isscalar(values):
        return np.full(len(states), finite_number(values, subject))
    vector = finite_vector(values, subject)
    if len(vector) != len(states):
        raise ValueError(f"{subject} has {len(vector)} values; give {len(states)}, one per state.")
    return vector


def state_index(states: tuple[str, ...], name: object) -> int:
    if not isinstance(name, str) or normal_name(name) not in states:
        raise KeyError(f"{quote(name)} is not a state. {suggest(name, states)}")
    return states.index(normal_name(name))
