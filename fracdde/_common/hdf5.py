"""HDF5 files, opened through Python's own so that HDF5 neither locks, crashes nor hangs.

Given a file's name, HDF5 takes a lock whenever HDF5_USE_FILE_LOCKING says so, whatever we ask.
"""

import io
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from .files import PatientFile

# The HDF5 File Format Specification, "Global Heap". Texts are kept in such heaps.
_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_HEAP_HEADER = struct.Struct("<H6xQ")  # of an object: its index and size; the heap's ends alike


@contextmanager
def new_hdf5(target: Path | int) -> Iterator[h5py.File]:
    """After a failed write HDF5 cannot close its file, and crashes, so it hears of none.

    A descriptor stays open.
    """
    with PatientFile(target, "w+", closefd=isinstance(target, Path)) as stream:
        stream.truncate(0)
        try:
            with h5py.File(stream, "w") as file:
                yield file
        finally:
            if stream.error:
                raise stream.error


class HeapCheckingFile(io.FileIO):
    """For reading. HDF5 loops for ever on a heap whose objects do not lead to its end."""

    def readinto(self, buffer: Any) -> int | None:
        start, count = self.tell(), super().readinto(buffer)
        if bytes(memoryview(buffer)[: len(_HEAP_SIGNATURE)]) == _HEAP_SIGNATURE:
            self._check_heap(start)
        return count

    def _header_at(self, place: int) -> tuple[int, int]:
        data = os.pread(self.fileno(), _HEAP_HEADER.size, place)
        return _HEAP_HEADER.unpack(data.ljust(_HEAP_HEADER.size, b"\0"))

    def _check_heap(self, start: int) -> None:
        header = _HEAP_HEADER.size
        place, end = start + header, start + self._header_at(start)[1]
        while place + header <= end:
            index, size = self._header_at(place)
            length = header + size + -size % 8 if index else size  # 0 is the free space
            if not header <= length <= end - place:
                raise OSError("a heap is damaged")
            place += length
