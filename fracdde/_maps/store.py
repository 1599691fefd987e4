"""Where a sweep's results go: memory, or a file that survives a kill at any moment.

The file is built whole under another name and then renamed. After that only the cells' bytes are
written, at their known offsets, so HDF5's own structures never change. Values reach the disk
before their cells are marked done, and those marks before the checksum.
"""

import errno
import fcntl
import math
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._common.files import (
    FIGURE_SUFFIXES,
    hidden_beside,
    keep_access,
    removed_on_failure,
    require_writable,
)
from .fields import FIELDS, FieldArrays
from .file_format import MapHeader, write_skeleton
from .reading import opened, read_map

_SKELETON_BYTES = 2**17  # ample for a file's attributes and HDF5's own structures
_BYTES_PER_WRITE = 2**22
_OTHER_KINDS = (
    *FIGURE_SUFFIXES,
    ".jpg",
    ".csv",
    ".tsv",
    ".txt",
    ".xlsx",
    ".json",
    ".toml",
    ".npz",
    ".mat",
)


def _joined(cells: Sequence[range]) -> list[range]:
    """The same cells in the same order, with adjacent ranges made one."""
    joined: list[range] = []
    for each in cells:
        if joined and joined[-1].stop == each.start:
            joined[-1] = range(joined[-1].start, each.stop)
        else:
            joined.append(each)
    return joined


class MemoryStore:
    def __init__(self, header: MapHeader) -> None:
        self._header = header
        self._arrays = header.layout.blank(math.prod(header.shape))
        self.done = self._arrays["done"].copy()

    def write(self, cells: Sequence[range], arrays: FieldArrays) -> None:
        rows = np.concatenate([np.arange(each.start, each.stop) for each in _joined(cells)])
        for name, values in arrays.items():
            self._arrays[name][rows] = values

    def read(self) -> FieldArrays:
        cells, layout = self._header.shape, self._header.layout
        return {name: a.reshape(layout.shape(name, cells)) for name, a in self._arrays.items()}

    def finish(self) -> tuple[FieldArrays, bool]:
        return self.read(), False


class FileStore:
    def __init__(self, path: Path, descriptor: int) -> None:
        self.path, self._descriptor = path, descriptor
        with opened(path, descriptor) as file:
            self.header, self.additions = file.header, file.additions()
            self._offsets, self.done = file.offsets() or {}, file.field("done").ravel()
            self.was_finished = file.stored_checksum() is not None

    @property
    def is_as_written(self) -> bool:
        """And not compressed or transposed since, so that cells can be written in place."""
        return bool(self._offsets)

    def _put_bytes(self, data: bytes | memoryview, offset: int) -> None:
        while data:
            written = os.pwrite(self._descriptor, data, offset)
            data, offset = data[written:], offset + written

    def _put(self, name: str, cells: Sequence[range], values: NDArray[np.number]) -> None:
        data = np.ascontiguousarray(values, FIELDS[name].dtype).data.cast("B")
        cell_bytes, first_byte, position = len(data) // len(values), self._offsets[name], 0
        for each in cells:
            offset, end = first_byte + each.start * cell_bytes, position + len(each) * cell_bytes
            self._put_bytes(data[position:end], offset)
            position = end

    def write(self, cells: Sequence[range], arrays: FieldArrays) -> None:
        joined = _joined(cells)
        for name in sorted(arrays, key=lambda name: name == "done"):
            if name == "done":
                os.fsync(self._descriptor)
            self._put(name, joined, arrays[name])

    def fill_with_blanks(self) -> None:
        """Which also claims the disk space before any work is done."""
        size, layout = len(self.done), self.header.layout
        piece = max(_BYTES_PER_WRITE // layout.bytes_per_cell, 1)
        for start in range(0, size, piece):
            cells = range(start, min(start + piece, size))
            for name, values in layout.blank(len(cells)).items():
                self._put(name, [cells], values)
        self.done[:] = 0
        os.fsync(self._descriptor)

    def take_over(self, arrays: FieldArrays) -> None:
        self.done = arrays["done"].ravel()
        flat = {name: a.reshape(len(self.done), -1) for name, a in arrays.items()}
        self.write([range(len(self.done))], flat)
        os.fsync(self._descriptor)

    def read(self) -> FieldArrays:
        return read_map(self.path, self._descriptor)[1]

    def finish(self) -> tuple[FieldArrays, bool]:
        """The cells, and whether they fail the checksum.

        A stored checksum is never replaced, since a new one would vouch for any damage.
        """
        header, arrays = read_map(self.path, self._descriptor)
        if arrays["done"].all() and os.access(self.path, os.W_OK):
            with opened(self.path, self._descriptor) as file:
                if offsets := file.checksum_offsets():
                    self._put_checksum(file.checksum_of(arrays), *offsets)
        return arrays, header.fails_checksum

    def _put_checksum(self, crc: int, offset: int, flag_offset: int) -> None:
        self._put_bytes(crc.to_bytes(4, "little"), offset)
        os.fsync(self._descriptor)
        self._put_bytes(b"\0", flag_offset)


@contextmanager
def _locked(path: Path, flags: int, shown: Path) -> Iterator[int]:
    """On an SMB share, the file then refuses I/O through any other descriptor; see flock(2)."""
    descriptor = os.open(path, flags, 0o666)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _in_use(shown) from None
        except OSError:  # some cluster file systems have no locks, and each has its own errno
            pass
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
    if not all(map(np.array_equal, store.header.axes.values(), header.axes.values())):
        raise ValueError(f"{str(path)!r} holds this sweep with its axes cut or changed; {advice}")
    if store.done.all():
        return store
    if not os.access(path, os.W_OK):
        raise ValueError(f"{str(path)!r} is unfinished and read-only; allow writing, or copy it.")
    kept = store.read()  # which refuses impossible codes before any work is done
    if store.is_as_written and store.header.version == header.version:
        return store
    if store.was_finished:
        raise ValueError(f"{str(path)!r} is damaged: it has lost finished cells; {advice}")
    if store.additions:
        raise ValueError(
            f"{str(path)!r} must be rewritten to be resumed, which would lose "
            f"{store.additions[0]!r}; resume a copy without that."
        )
    return _created(path, header, True, stack, kept)


def _created(
    path: Path,
    header: MapHeader,
    may_replace: bool,
    stack: ExitStack,
    kept: FieldArrays | None = None,
) -> FileStore:
    """`kept` holds the cells of a file in another layout, which the new one takes over."""
    require_writable(path)
    if path.suffix.lower() in _OTHER_KINDS:
        message = f"{str(path)!r} will be an HDF5 map, whatever its name says; .h5 suits it."
        warnings.warn(message, stacklevel=5)
    needed = math.prod(header.shape) * header.layout.bytes_per_cell + _SKELETON_BYTES
    if shutil.disk_usage(path.parent).free < needed:
        raise OSError(errno.ENOSPC, f"it needs {needed / 1e6:,.1f} MB")
    temporary = hidden_beside(path, "building")
    descriptor = stack.enter_context(
        _locked(temporary, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, path)
    )
    with removed_on_failure(temporary):
        keep_access(path, descriptor)
        write_skeleton(descriptor, header)
        store = FileStore(temporary, descriptor)
        store.fill_with_blanks()
        if kept:
            store.take_over(kept)
        if path.exists() and not may_replace:
            raise _in_use(path)
        store.path = temporary.replace(path)
    return store


@contextmanager
def open_store(
    path: Path | None, header: MapHeader, overwrite: bool
) -> Iterator[MemoryStore | FileStore]:
    if path is None:
        yield MemoryStore(header)
        return
    if path.exists() and not path.is_file():
        raise ValueError(f"{str(path)!r} is not a regular file; give a name such as map.h5.")
    path = path.resolve() if path.is_symlink() else path
    try:
        with ExitStack() as stack:
            exists = path.exists()
            if exists:
                flags = os.O_RDWR if os.access(path, os.W_OK) else os.O_RDONLY
                descriptor = stack.enter_context(_locked(path, flags, path))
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
