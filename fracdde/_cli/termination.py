"""The signals that end a command without unwinding it."""

import os
import signal
from types import FrameType

from .._common.files import remove_temporary_files

# From kill or a job scheduler, a closed terminal, and a limit on processor time.
_ENDING = ("SIGTERM", "SIGHUP", "SIGXCPU")


def _end(number: int, _: FrameType | None) -> None:
    """It raises nothing, since a finaliser or HDF5 could swallow an exception."""
    remove_temporary_files()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # a container's first process survives its own signal


def clean_up_on_termination() -> None:
    for name in _ENDING:
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores SIGHUP
            signal.signal(number, _end)
