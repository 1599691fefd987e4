"""Runs pieces of work on cores or a cluster."""

import numbers
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TypeVar

import joblib

from .._common.errors import quote

Task = TypeVar("Task")
Result = TypeVar("Result")


class Stopped(Exception):
    """Ends a worker's piece once its result is no longer wanted."""


class Stop:
    """Reaches the workers of this process. Another gets one that is never set."""

    def __init__(self) -> None:
        self._event = threading.Event()

    def __reduce__(self) -> tuple[type["Stop"], tuple[()]]:
        return Stop, ()

    def set(self) -> None:
        self._event.set()

    def check(self) -> None:
        if self._event.is_set():
            raise Stopped


class Workers:
    """Threads, since the kernels release the GIL, unless joblib is configured otherwise."""

    def __init__(self, n_jobs: object) -> None:
        if not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
            raise ValueError(
                f"n_jobs is {quote(n_jobs)}; give a number of workers, or -1 for all cores."
            )
        options = {"n_jobs": int(n_jobs), "prefer": "threads", "batch_size": 1}
        try:
            self._parallel = joblib.Parallel(return_as="generator_unordered", **options)
        except ValueError:  # this back end returns only whole lists
            self._parallel = joblib.Parallel(**options)
        self.count: int = joblib.effective_n_jobs(int(n_jobs))

    @property
    def count_here(self) -> int:
        """At most so many share this machine's memory."""
        return min(self.count, joblib.cpu_count())

    @contextmanager
    def results(
        self, compute: Callable[[Task], Result], tasks: Sequence[Task], stop: Stop
    ) -> Iterator[Iterable[Result]]:
        """In any order."""

        def outputs() -> Generator[Result, None, None]:
            yield from self._parallel(joblib.delayed(compute)(task) for task in tasks)

        with warnings.catch_warnings(), closing(outputs()) as results:
            warnings.filterwarnings("ignore", module="joblib", message=".*tasks.*cancelled")
            try:
                yield results
            except BaseException:
                stop.set()
                raise
