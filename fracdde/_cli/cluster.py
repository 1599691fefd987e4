"""The Dask cluster that a command runs on."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    import joblib

    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask; run pip install 'dask[distributed]'.") from None
    try:
        client = Client(address, timeout=10)
    except OSError:
        raise OSError(
            f"no Dask scheduler answers at {address!r}; start one, or correct it."
        ) from None
    with client, joblib.parallel_config(backend="dask"):
        yield
