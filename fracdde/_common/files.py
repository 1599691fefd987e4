"""Naming files, and replacing one whole or not at all."""

import errno
import hashlib
import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .errors import quote

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps")
_LONGEST_KEPT_NAME = 200  # in bytes; a file system takes 255
_FIXES = {errno.ELOOP: "correct the links", errno.ENAMETOOLONG: "give a shorter name"}
_temporary_files: list[Path] = []


def file_path(path: object, subject: str) -> Path:
    """With ~ expanded as a shell does: "~map.h5" is a name like any other."""
    name = os.fsdecode(path) if isinstance(path, str | os.PathLike) else ""
    if not name or "\0" in name:
        raise ValueError(f"{subject} is {quote(path)}; give a file's name.")
    name = os.path.expanduser(name)
    try:
        os.stat(name)
    except OSError as error:
        if fix := _FIXES.get(error.errno or 0):
            raise ValueError(
                f"{quote(name)} cannot be reached ({error.strerror}); {fix}."
            ) from None
    return Path(name)


def require_writable(path: Path) -> None:
    """That `path` can be created or replaced."""
    folder = path.resolve().parent if path.is_symlink() else path.parent
    if not folder.is_dir():
        raise ValueError(f"the folder {str(folder)!r} does not exist; create it first.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{str(path)!r} is not a regular file; choose another name.")
    for place in (folder, path):
        if place.exists() and not os.access(place, os.W_OK):
            raise ValueError(
                f"{str(place)!r} is read-only; allow writing to it, or choose another place."
            )


def hidden_beside(path: Path, ending: str) -> Path:
    name = os.fsencode(path.name)
    kept = path.name if len(name) <= _LONGEST_KEPT_NAME else hashlib.sha256(name).hexdigest()
    return path.with_name(f".{kept}.{ending}")


def keep_access(old: Path, descriptor: int) -> None:
    """Gives a new file the mode and group of the one that it will replace, if there is one."""
    with suppress(OSError):  # some file systems have no modes
        status = old.stat()
        os.fchmod(descriptor, stat.S_IMODE(status.st_mode))
        os.fchown(descriptor, -1, status.st_gid)


@contextmanager
def removed_on_failure(temporary: Path) -> Iterator[None]:
    _temporary_files.append(temporary)
    try:
        yield
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    finally:
        _temporary_files.remove(temporary)


def remove_temporary_files() -> None:
    """For a process that is about to end without unwinding."""
    for temporary in tuple(_temporary_files):
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    target = path.resolve()
    temporary = hidden_beside(target, f"{os.getpid()}{path.suffix}")
    try:
        with removed_on_failure(temporary):
            with open(temporary, "wb") as stream:
                keep_access(target, stream.fileno())
            yield temporary
            temporary.replace(target)
    except OSError as error:
        fix = "free some space, or " * (error.errno in (errno.ENOSPC, errno.EDQUOT))
        message = (
            f"cannot write {str(path)!r} ({error.strerror or error}); {fix}choose another place."
        )
        raise OSError(error.errno, message) from None


class PatientFile(io.FileIO):
    """Keeps its first failure in `error`, and lets the writer go on as if all were well."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0
