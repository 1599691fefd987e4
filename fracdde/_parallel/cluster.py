"""Runs pieces of work on a Dask cluster.

It takes only the client from joblib's back end, which never reports a task that fails to unpickle,
and runs in the caller if the cluster has one thread. Work travels as bytes, so the scheduler needs
no fracdde.
"""

import hashlib
import math
import pickle
import pkgutil
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import cloudpickle
from distributed import Future, KilledWorker

from .._common.errors import ClusterError
from .._common.names import first_few

_TASKS_PER_THREAD = 2  # one runs and one travels; the rest are kept for workers that join later
# In seconds:
_BETWEEN_COUNTS = 0.5
_LONGEST_SILENCE = 60  # of a scheduler that is only busy
_WORKERS_STARTING = 5  # a longer wait gets a warning
_WORKERS_QUEUEING, _JOBLIBS_DEFAULT_WAIT = 600, 10  # a batch system takes longer than joblib allows


@cache
def _source_digest() -> str:
    """Two checkouts can have one version number and give different results."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        if all(part.isidentifier() for part in (path.parent.name, path.stem)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _version() -> str:
    return pkgutil.resolve_name("fracdde:__version__")


class _Parcel(NamedTuple):
    """Unpickling it does the work."""

    contents: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _computed, (_version(), _source_digest(), self.contents)


def _computed(version: str, digest: str, contents: bytes) -> bytes:
    """The result, or the error of the work itself. What it raises is the worker's fault."""
    if (version, digest) != (_version(), _source_digest()):
        raise ImportError("its source differs from the caller's")
    compute, task = pickle.loads(contents)
    try:
        return cloudpickle.dumps(compute(task))
    except Exception as error:
        return cloudpickle.dumps(error)


class Cluster:
    def __init__(self, backend: Any) -> None:
        self._client, self._options = backend.client, backend.submit_kwargs
        wait = backend.wait_for_workers_timeout
        self._longest_wait = wait if wait and wait != _JOBLIBS_DEFAULT_WAIT else _WORKERS_QUEUEING
        self._threads, self._counted_at, self._staffed_at = 0, -math.inf, time.monotonic()
        self._has_warned = False

    @property
    def count(self) -> int:
        """The threads that it has now; at least 1, since an adaptive cluster grows on demand."""
        if time.monotonic() - self._counted_at > _BETWEEN_COUNTS:
            with self._contact():
                threads = self._client.nthreads(callback_timeout=_LONGEST_SILENCE)
            self._threads, self._counted_at = sum(threads.values()), time.monotonic()
        return max(self._threads, 1)

    def results(self, compute: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
        waiting, running, finished = deque(tasks), set[Future](), SimpleQueue[Future]()
        self._staffed_at = time.monotonic()
        try:
            while waiting or running:
                while len(running) < _TASKS_PER_THREAD * self.count and waiting:
                    future = self._submitted(compute, waiting.popleft())
                    running.add(future)
                    future.add_done_callback(finished.put)
                self._require_workers()
                try:
                    future = finished.get(timeout=_BETWEEN_COUNTS)
                except Empty:
                    continue
                if (reply := self._reply(future)) is None:
                    future.add_done_callback(finished.put)
                    continue
                running.remove(future)
                future.release()
                if isinstance(result := pickle.loads(reply), Exception):
                    raise result
                yield result
        finally:
            for future in running:
                future.release()

    @contextmanager
    def _contact(self) -> Iterator[None]:
        lost = ClusterError("the Dask scheduler has gone, or does not answer; start it again.")
        if self._client.status != "running":
            raise lost
        try:
            yield
        except Exception as error:
            if self._client.status != "running" or isinstance(error, OSError | CancelledError):
                raise lost from None
            raise

    def _submitted(self, compute: Callable[[Any], Any], task: Any) -> Future:
        parcel = pickle.dumps(_Parcel(cloudpickle.dumps((compute, task))))
        options = self._options | {"key": f"fracdde-{uuid.uuid4().hex}", "pure": False}
        with self._contact():
            return self._client.submit(pickle.loads, parcel, **options)

    def _reply(self, future: Future) -> bytes | None:
        """None if its worker died with the reply, so that Dask computes it again."""
        with self._contact():
            try:
                if future.status != "error":
                    return future.result(timeout=_LONGEST_SILENCE)
            except TimeoutError:
                return None
            problem = self._explained(future.exception())
        raise ClusterError(problem)

    def _explained(self, error: BaseException) -> str:
        if isinstance(error, KilledWorker):
            return (
                "several Dask workers died on the same piece of work; see their logs, and give "
                "them more memory if that was the cause."
            )
        found = self._client.run(pkgutil.resolve_name, "fracdde:__version__", on_error="return")
        fix = f"install this fracdde ({_version()}) on every worker, and restart them."
        for worker, version in found.items():
            if isinstance(version, Exception) and not isinstance(version, OSError):
                return f"the Dask worker {worker} cannot import fracdde ({version}); {fix}"
        if others := [
            f"{w} has {v}" for w, v in found.items() if isinstance(v, str) if v != _version()
        ]:
            return f"Dask workers have another version of fracdde ({first_few(others, 3)}); {fix}"
        if isinstance(error, ImportError) and (error.name or "fracdde").startswith("fracdde"):
            return f"a Dask worker has another build of fracdde ({error}); {fix}"
        return (
            f"a Dask worker cannot load the work ({type(error).__name__}: {error}); give the "
            "workers the Python and the packages that this process has."
        )

    def _require_workers(self) -> None:
        if self._threads:
            self._staffed_at = time.monotonic()
        waited = time.monotonic() - self._staffed_at
        if waited > self._longest_wait:
            raise ClusterError(
                f"the Dask cluster had no worker for {self._longest_wait:g} seconds; start some."
            )
        if waited > _WORKERS_STARTING and not self._has_warned:
            self._has_warned = True
            message = (
                f"the Dask cluster has no worker; waiting up to {self._longest_wait:g} seconds."
            )
            warnings.warn(message, stacklevel=2)
