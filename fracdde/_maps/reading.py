"""Reads a map file by the names of its dimensions, since xarray may have cut or transposed it."""

import json
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from .._common.hdf5 import HeapCheckingFile
from .._verdicts.outcomes import Verdict
from .damage import impossible_code
from .fields import FIELDS, FieldArrays, MapLayout
from .file_format import CHECKSUM_GROUP, CRC32, CRC32_PENDING, FORMAT, VERSION, MapHeader

# What h5py raises depends on which of HDF5's structures is broken.
_SIGNS_OF_DAMAGE = (
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    OverflowError,
)


class _Unreadable(Exception):
    """Continues a sentence that begins with the file's name."""


def _altered(how: str) -> _Unreadable:
    return _Unreadable(
        f"is not a whole map, since {how} (open it with xarray, or use the original)"
    )


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except _Unreadable as error:
        raise ValueError(f"{str(path)!r} {error}") from None
    except PermissionError as error:
        raise ValueError(
            f"{str(path)!r} cannot be read ({error.strerror}), as on an SMB share while another "
            "program has locked it (wait for that to end)"
        ) from None
    except _SIGNS_OF_DAMAGE:
        raise ValueError(f"{str(path)!r} is not a fracdde map, or is damaged") from None


class MapFile:
    """A checked map file. It takes no lock, so a running sweep's file opens too."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self._path, self._file = path, file
        with _reading(path):
            self.header = header = self._read_header()
            self._inner_order = {
                name: self._places_of(name, labels) for name, labels in header.inner_axes.items()
            }
            self._dimensions = {name: self._dimensions_of(name) for name in header.stored_fields}

    def _attribute(self, name: str, default: object = None) -> Any:
        """The netCDF library saves texts as bytes, and numbers as arrays."""
        value = self._file.attrs.get(name, default)
        value = value.item() if isinstance(value, np.ndarray | np.generic) else value
        return value.decode() if isinstance(value, bytes) else value

    def _dataset(self, name: str) -> h5py.Dataset:
        if name not in self._file:
            raise _altered(f"it lacks {name!r}")
        return self._file[name]

    def _read_header(self) -> MapHeader:
        version = self._attribute("format_version")
        if self._attribute("format") != FORMAT or version < 1:
            raise ValueError
        if version > VERSION:
            raise _Unreadable(
                f"has format version {version}, newer than the version {VERSION} that this "
                "fracdde reads (upgrade fracdde to read it)"
            )
        names, model, settings = (
            json.loads(self._attribute(key)) for key in ("axes", "model", "settings")
        )
        header = MapHeader(
            dict.fromkeys(names, np.empty(0)),
            tuple(model["equations"]),
            model,
            settings,
            self._attribute("fingerprint"),
            tuple(json.loads(self._attribute("left_out", "[]"))),
            bool(self._attribute("forced", 0)),
            version,
        )
        scales = [self._dataset(name) for name in header.dimensions()]
        if not (cells := math.prod(scale.size for scale in scales)):
            raise _altered("an axis is empty")
        MapLayout(0).require_room(cells)
        values = [np.asarray(scale, float).reshape(scale.size) for scale in scales]
        return header._replace(axes=dict(zip(names, values, strict=True)))

    def _places_of(self, axis: str, labels: list[Any]) -> list[int]:
        scale = self._dataset(axis)
        if scale.size == len(labels):
            stored = np.ravel((scale.asstr() if isinstance(labels[0], str) else scale)[()]).tolist()
            places = {label: place for place, label in enumerate(stored)}
            if places.keys() == set(labels):
                return [places[label] for label in labels]
        raise _altered(f"its axis {axis!r} was cut or changed")

    def _lengths(self, name: str) -> dict[str, int]:
        """Of a field's dimensions, in the order that we write."""
        header = self.header
        shape = header.layout.shape(name, header.shape)
        return dict(zip(header.dimensions_of(name), shape, strict=True))

    def _dimensions_of(self, name: str) -> list[str]:
        """As stored. Selecting one value of an axis removes its dimension."""
        dataset, lengths = self._dataset(name), self._lengths(name)
        stored = [each[0].name.removeprefix("/") for each in dataset.dims]
        found = dict(zip(stored, dataset.shape, strict=True))
        if dict.fromkeys(lengths, 1) | found != lengths or len(found) < len(stored):
            raise _altered(f"the dimensions of {name!r} are not its axes")
        if dataset.dtype != FIELDS[name].dtype:
            raise _altered(f"the type of {name!r} has changed")
        return stored

    def field(self, name: str) -> NDArray[Any]:
        stored, wanted = self._dimensions[name], list(self._lengths(name))
        missing = [each for each in wanted if each not in stored]
        with _reading(self._path):
            values = np.asarray(self._file[name][()])
        values = values.reshape(values.shape + (1,) * len(missing))
        values = values.transpose([[*stored, *missing].index(each) for each in wanted])
        for axis, order in self._inner_order.items():
            if axis in wanted and order != sorted(order):
                values = values.take(order, wanted.index(axis))
        return np.ascontiguousarray(values)

    def offsets(self) -> dict[str, int] | None:
        """Where each field's bytes begin, if they all lie as we write them."""
        with _reading(self._path):
            offsets = {name: self._file[name].id.get_offset() for name in self._dimensions}
        is_as_written = (
            None not in offsets.values()
            and all(stored == list(self._lengths(n)) for n, stored in self._dimensions.items())
            and all(order == sorted(order) for order in self._inner_order.values())
        )
        return offsets if is_as_written else None

    def stored_checksum(self) -> int | None:
        with _reading(self._path):
            if CRC32 not in self._file or self._file[CRC32_PENDING][()] == 1:
                return None
            return int(self._file[CRC32][()])

    def checksum_offsets(self) -> tuple[int, int] | None:
        """Of the sum and its flag, if the file awaits them."""
        with _reading(self._path):
            if CRC32 not in self._file or self.stored_checksum() is not None:
                return None
            offsets = self._file[CRC32].id.get_offset(), self._file[CRC32_PENDING].id.get_offset()
        return None if None in offsets else offsets

    def checksum_of(self, arrays: FieldArrays) -> int:
        with _reading(self._path):
            texts = [self._attribute(name) for name in ("model", "settings", "left_out")]
        crc = zlib.crc32(("".join(texts) + "forced" * self.header.is_forced).encode())
        axes = [values.astype("<f8") for values in self.header.axes.values()]
        for values in (*axes, *(arrays[name] for name in sorted(self._dimensions))):
            crc = zlib.crc32(values.data, crc)
        return crc

    def additions(self) -> list[str]:
        """The datasets that are not ours."""
        ours = {
            *self._dimensions,
            *self.header.dimensions(),
            *self.header.inner_axes,
            CHECKSUM_GROUP,
        }
        with _reading(self._path):
            return [name for name in self._file if name not in ours]


@contextmanager
def opened(path: Path, descriptor: int | None = None) -> Iterator[MapFile]:
    """Through the `descriptor`, if there is one, which stays open."""
    source = path if descriptor is None else descriptor
    with HeapCheckingFile(source, closefd=descriptor is None) as stream:
        with _reading(path):
            file = h5py.File(stream, "r")
        with file:
            yield MapFile(path, file)


def read_map(path: Path, descriptor: int | None = None) -> tuple[MapHeader, FieldArrays]:
    """In the current version. Cells that are not marked done come back blank, whatever a killed
    sweep left in them.
    """
    with opened(path, descriptor) as file:
        header = file.header
        header.layout.require_room(math.prod(header.shape))
        # Against the order in which a running sweep writes: the checksum, `done`, then the rest.
        stored = file.stored_checksum()
        arrays = {
            name: file.field(name)
            for name in sorted(header.stored_fields, key=lambda name: name != "done")
        }
        fails_checksum = stored is not None and stored != file.checksum_of(arrays)
    pending = arrays["done"] == 0
    is_partial = pending.any()
    for name in header.layout.names:
        field = FIELDS[name]
        if name not in arrays:
            shape = header.layout.shape(name, header.shape)
            value = field.blank if field.before_that is None else field.before_that
            arrays[name] = np.full(shape, value, field.dtype)
        if is_partial:
            arrays[name][pending] = field.blank
    fault = impossible_code(arrays)
    lacks_verdict = (arrays["verdict"] == Verdict.PENDING.value) & ~pending
    if header.is_simulated and lacks_verdict.any():
        fault = "a finished cell has no verdict"
    if fault:
        raise ValueError(
            f"{str(path)!r} is damaged: {fault} (restore a copy, or sweep again with overwrite)"
        )
    return header._replace(version=VERSION, fails_checksum=fails_checksum), arrays
