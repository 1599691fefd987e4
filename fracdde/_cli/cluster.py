"""The Dask cluster that a command runs on."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_CONNECTING, _CLOSING = 10, 2  # seconds; Dask's own 30 is a long wait at a mistyped address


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
        client = Client(
            address,
            timeout=os.environ.get("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", _CONNECTING),
        )
    except OSError:
        raise OSError(
            f"no Dask scheduler answers at {address!r}; start one, or correct it."
        ) from None
    try:
        with joblib.parallel_config(backend="dask", client=client):
            logging.disable()  # Dask logs tracebacks of a lost scheduler until the process ends
            yield
        logging.disable(logging.NOTSET)
    finally:
        with suppress(OSError):
            client.close(timeout=_CLOSING)
