"""A forked child has only the thread that forked, so a lock that another held stays held.

Where that thread's work can be begun again, the child gets the lock free. Where it cannot, the
fork waits for the lock.
"""

import os
import sys
import threading
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from typing import Any

# For an import that may happen in any thread: a child can neither finish nor repeat half of one.
NO_FORK = threading.RLock()
_awaited: list[AbstractContextManager[Any]] = [NO_FORK]
_held = ExitStack()
_freed: list[Any] = []


def lock_freed_in_child() -> threading.Lock:
    _freed.append(lock := threading.Lock())
    return lock


def make_forks_wait_for(lock: AbstractContextManager[Any]) -> None:
    with NO_FORK:
        _awaited.append(lock)


def _cached_property_locks() -> list[Any]:
    """Until Python 3.12, each has one lock for all the instances of its class."""
    if sys.version_info >= (3, 12):
        return []
    return [
        vars(attribute)["lock"]
        for name, module in list(sys.modules.items())
        if name.startswith("fracdde.")
        for owner in vars(module).values()
        if isinstance(owner, type) and owner.__module__ == name
        for attribute in vars(owner).values()
        if isinstance(attribute, cached_property)
    ]


def _before_fork() -> None:
    for lock in _awaited:
        _held.enter_context(lock)


def _after_fork() -> None:
    _held.pop_all().close()


def _in_child() -> None:
    _after_fork()
    for lock in (*_freed, *_cached_property_locks()):
        # As the logging module does. release() fails on a lock that was just changing hands.
        lock._at_fork_reinit()  # noqa: SLF001


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
