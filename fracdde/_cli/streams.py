"""Standard output and error, made so that no fault of theirs costs a result."""

import codecs
import io
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from .._common.files import PatientFile
from .._common.names import greek_name
from .reporting import tell

_SPELT_OUT = "fracdde.spelt_out"
_SIGNS = {"±": "+/-", "−": "-", "–": "-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "≈": "~"}


def _in_ascii(character: str) -> str:
    plain = unicodedata.normalize("NFKC", character)
    spelt = _SIGNS.get(character) or (greek_name(plain) if len(plain) == 1 else "") or plain
    if unicodedata.name(character, "").startswith("SUPERSCRIPT"):
        spelt = f"^{spelt}"
    return spelt.encode("ascii", "backslashreplace").decode()


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _reopened(descriptor: int, stream: TextIO | None) -> tuple[TextIO, PatientFile]:
    if stream is None:  # closed, so the next file to be opened would get its number and its text
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    file = PatientFile(descriptor, "w", closefd=False)
    encoding, by_line = stream.encoding if stream else None, descriptor == 2 or file.isatty()
    return io.TextIOWrapper(file, encoding, _SPELT_OUT, line_buffering=by_line), file


@contextmanager
def safe_streams() -> Iterator[None]:
    codecs.register_error(_SPELT_OUT, _spelt_out)
    sys.stdout, output = _reopened(1, sys.stdout)
    sys.stderr, _ = _reopened(2, sys.stderr)
    try:
        yield
    finally:
        sys.stdout.flush()
        if output.error and not isinstance(output.error, BrokenPipeError):  # as after `| head`
            tell("error", f"cannot write to standard output ({output.error.strerror}).")
            raise SystemExit(1)
