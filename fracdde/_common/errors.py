"""The errors for a bad model and a broken cluster, and helpers that word them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class ModelError(ValueError):
    """A model, or a question about it, that cannot be accepted.

    Attributes
    ----------
    place : tuple of str
        The constructor argument at fault and the key within it, where known.
    """

    def __init__(self, message: str, place: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.place = place


class ClusterError(ConnectionError):
    """A Dask cluster cannot do the work: it is lost, has no workers, or has another fracdde.

    Attributes
    ----------
    result : StabilityMap or None
        Of a sweep, the map with the cells that were finished.
    """

    result: Any = None


def quote(value: object) -> str:
    """A short, escaped rendering of something that a user supplied."""
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge integer"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggest(name: object, known: Iterable[str], otherwise: str = "") -> str:
    """The closing words of an error about an unknown name."""
    names = list(known)
    wanted = str(name)[:100]
    close = [each for each in names if each.lower() == wanted.lower()]
    close = close or difflib.get_close_matches(wanted, names, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    if otherwise or not names:
        return otherwise or "There are none to choose from."
    return f"Choose from {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}."


@contextmanager
def located(*place: str) -> Iterator[None]:
    """Marks a ModelError with the argument that it is about, for model files to point at."""
    try:
        yield
    except ModelError as error:
        error.place = error.place or place
        raise
