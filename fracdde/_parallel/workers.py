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

    def __init__(self, n_jobs: object, may_use_cluster: bool = True) -> None:
        if not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
            raise ValueError(
                f"n_jobs is {quote(n_jobs)}; give a number of workers, or -1 for all cores."
            )
        backend = joblib.parallel.get_active_backend(prefer="threads")[0]
        self._cluster, self._count = None, 1
        if not hasattr(backend, "wait_for_workers_timeout"):
            self._count = backend.effective_n_jobs(int(n_jobs))
        elif may_use_cluster:
            from .cluster import Cluster

            self._cluster = Cluster(backend)

    @property
    def are_remote(self) -> bool:
        return self._cluster is not None

    def count(self) -> int:
        """At this moment, since a cluster's workers come and go."""
        return self._cluster.count if self._cluster else self._count

    @property
    def count_here(self) -> int:
        """At most so many share this machine's memory."""
        return min(self._count, joblib.cpu_count())

    @contextmanager
    def results(
        self, compute: Callable[[Task], Result], tasks: Sequence[Task], stop: Stop
    ) -> Iterator[Iterable[Result]]:
        """In any order."""
        with warnings.catch_warnings(), closing(self._outputs(compute, tasks)) as results:
            warnings.filterwarnings("ignore", module="joblib", message=".*tasks.*cancelled")
            try:
                yield results
            except BaseException:
                stop.set()
                raise

    def _outputs(
        self, compute: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Generator[Result, None, None]:
        if self._cluster:
            yield from self._cluster.results(compute, tasks)
        elif self._count == 1:
            yield from map(compute, tasks)
        else:
            options = {"n_jobs": self._count, "prefer": "threads", "batch_size": 1}
            try:
                parallel = joblib.Parallel(return_as="generator_unordered", **options)
            except ValueError:  # this back end returns only whole lists
                parallel = joblib.Parallel(**options)
            yield from parallel(joblib.delayed(compute)(task) for task in tasks)
