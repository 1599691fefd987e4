"""Where a sweep's results go: memory, or a file that survives a kill at any moment.

The file is built whole under another name and then renamed. After that only the cells' bytes are
written, at their known offsets, so HDF5's own structures never change. Values reach the disk
before their cells are marked done.
"""

import errno
import fcntl
import math
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .fields import FIELDS, FieldArrays
from .file_format import MapHeader, opened, read_map, write_skeleton

_SKELETON_BYTES = 2**17  # ample for a file's attributes and HDF5's own structures
_BYTES_PER_WRITE = 2**22


def _parts(cells: Sequence[range], values: NDArray[Any]) -> Iterator[tuple[int, NDArray[Any]]]:
    """Each range's start, and its rows of `values`."""
    ends = np.cumsum([len(each) for each in cells])
    return zip((each.start for each in cells), np.split(values, ends[:-1]), strict=True)


class MemoryStore:
    def __init__(self, header: MapHeader) -> None:
        self._header = header
        self._arrays = header.layout.blank(math.prod(header.shape))
        self.done = self._arrays["done"].copy()

    def write(self, cells: Sequence[range], arrays: FieldArrays) -> None:
        for name, values in arrays.items():
            for start, part in _parts(cells, values):
                self._arrays[name][start : start + len(part)] = part

    def read(self) -> FieldArrays:
        cells, layout = self._header.shape, self._header.layout
        return {name: a.reshape(layout.shape(name, cells)) for name, a in self._arrays.items()}


class FileStore:
    def __init__(self, path: Path, descriptor: int) -> None:
        self.path, self._descriptor = path, descriptor
        with opened(path) as (file, self.header):
            self._offsets = {name: file[name].id.get_offset() for name in self.header.stored_fields}
            self.done = file["done"][()].ravel()
        if None in self._offsets.values() and not self.done.all():
            raise ValueError(f"{str(path)!r} was repacked, so it cannot be resumed")

    def _put(self, name: str, start: int, values: NDArray[np.number]) -> None:
        data = np.ascontiguousarray(values, FIELDS[name].dtype).data.cast("B")
        offset = self._offsets[name] + start * (len(data) // len(values))
        while data:
            written = os.pwrite(self._descriptor, data, offset)
            data, offset = data[written:], offset + written

    def write(self, cells: Sequence[range], arrays: FieldArrays) -> None:
        for name in sorted(arrays, key=lambda name: name == "done"):
            if name == "done":
                os.fsync(self._descriptor)
            for start, part in _parts(cells, arrays[name]):
                self._put(name, start, part)

    def fill_with_blanks(self) -> None:
        """Which also claims the disk space before any work is done."""
        size, layout = len(self.done), self.header.layout
        piece = max(_BYTES_PER_WRITE // layout.bytes_per_cell, 1)
        for start in range(0, size, piece):
            for name, values in layout.blank(min(piece, size - start)).items():
                self._put(name, start, values)
        self.done[:] = 0
        os.fsync(self._descriptor)

    def take_over(self, arrays: FieldArrays) -> None:
        self.done = arrays["done"].ravel()
        flat = {name: a.reshape(len(self.done), -1) for name, a in arrays.items()}
        self.write([range(len(self.done))], flat)
        os.fsync(self._descriptor)

    def read(self) -> FieldArrays:
        return read_map(self.path)[1]


@contextmanager
def _locked(path: Path, flags: int, shown: Path) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o666)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _in_use(shown) from None
        except OSError as error:  # some cluster file systems have no locks
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise
        if not path.exists() or not os.path.samestat(os.fstat(descriptor), path.stat()):
            raise _in_use(shown)
        yield descriptor
    finally:
        os.close(descriptor)


def _in_use(path: Path) -> ValueError:
    return ValueError(
        f"{str(path)!r} is in use by another sweep or an open reader; close that, or choose "
        "another file."
    )


def _resumed(path: Path, descriptor: int, header: MapHeader, stack: ExitStack) -> FileStore:
    advice = "choose another file, or replace it with overwrite=True (--overwrite)."
    try:
        store = FileStore(path, descriptor)
    except ValueError as error:
        raise ValueError(f"{error}; {advice}") from None
    if store.header.fingerprint != header.fingerprint:
        raise ValueError(
            f"{str(path)!r} holds a sweep of another model, grid or settings; {advice}"
        )
    if store.header.version < header.version and not store.done.all():
        return _created(path, header, True, stack, store.read())
    return store


def _created(
    path: Path,
    header: MapHeader,
    may_replace: bool,
    stack: ExitStack,
    kept: FieldArrays | None = None,
) -> FileStore:
    """`kept` holds the cells of an older version's file, which the new one takes over."""
    needed = math.prod(header.shape) * header.layout.bytes_per_cell + _SKELETON_BYTES
    if shutil.disk_usage(path.parent).free < needed:
        raise OSError(errno.ENOSPC, f"it needs {needed / 1e6:,.1f} MB")
    temporary = path.with_name(f".{path.name}.building")
    descriptor = stack.enter_context(
        _locked(temporary, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, path)
    )
    try:
        write_skeleton(temporary, header)
        store = FileStore(temporary, descriptor)
        store.fill_with_blanks()
        if kept:
            store.take_over(kept)
        if path.exists() and not may_replace:
            raise _in_use(path)
        store.path = temporary.replace(path)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    return store


@contextmanager
def open_store(
    path: Path | None, header: MapHeader, overwrite: bool
) -> Iterator[MemoryStore | FileStore]:
    if path is None:
        yield MemoryStore(header)
        return
    if not path.parent.is_dir():
        raise ValueError(f"the folder {str(path.parent)!r} does not exist; create it first.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{str(path)!r} is not a regular file; give a name such as map.h5.")
    path = path.resolve() if path.is_symlink() else path
    try:
        with ExitStack() as stack:
            exists = path.exists()
            if exists:
                descriptor = stack.enter_context(_locked(path, os.O_RDWR, path))
            if exists and not overwrite:
                yield _resumed(path, descriptor, header, stack)
            else:
                yield _created(path, header, exists, stack)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(
            error.errno,
            f"the disk has no room for {str(path)!r} ({error.strerror}); free some space and run "
            "the same sweep again, which keeps any finished cells.",
        ) from None
