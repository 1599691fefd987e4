"""The layout of a map file; docs/file-format.md specifies it."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from .. import __version__
from .._common.arrays import Floats
from .fields import FIELDS, FieldArrays, MapLayout

FORMAT = "fracdde map"
VERSION = 2


class MapHeader(NamedTuple):
    axes: dict[str, Floats]
    states: tuple[str, ...]
    model: dict[str, Any]
    settings: dict[str, Any]
    fingerprint: str
    left_out: tuple[str, ...] = ()  # at the model's own parameter values
    is_forced: bool = False
    version: int = VERSION

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def layout(self) -> MapLayout:
        lyapunov, peaks = self.settings.get("lyapunov", False), self.settings.get("peaks", 0)
        return MapLayout(len(self.states), lyapunov, peaks)

    @property
    def stored_fields(self) -> list[str]:
        return [name for name in self.layout.names if FIELDS[name].since <= self.version]

    @property
    def inner_axes(self) -> dict[str, list[str] | list[int]]:
        """Those that follow the grid's in some fields."""
        peaks = {"peak": list(range(self.layout.peaks))} if self.layout.peaks else {}
        return {"state": list(self.states), **peaks}

    def dimensions(self) -> list[str]:
        """The axes' dataset names: a parameter named like a field gets a suffix."""
        return [
            f"{name} (axis)" if name in (*self.stored_fields, *self.inner_axes) else name
            for name in self.axes
        ]

    def attributes(self) -> dict[str, object]:
        return {
            "format": FORMAT,
            "format_version": VERSION,
            "written_by": f"fracdde {__version__}",
            "axes": json.dumps(list(self.axes)),
            "model": json.dumps(self.model, default=repr),
            "settings": json.dumps(self.settings),
            "fingerprint": self.fingerprint,
            "left_out": json.dumps(self.left_out),
        } | ({"forced": 1} if self.is_forced else {})


def field_attributes(name: str) -> dict[str, object]:
    field = FIELDS[name]
    attributes: dict[str, object] = {"long_name": field.meaning}
    if field.codes:
        attributes["flag_values"] = np.arange(len(field.codes), dtype="i1")
    if field.bits:
        attributes["flag_masks"] = 2 ** np.arange(len(field.bits), dtype="i1")
    if field.codes or field.bits:
        attributes["flag_meanings"] = " ".join(field.codes or field.bits)
    return attributes


def write_skeleton(path: Path, header: MapHeader) -> None:
    """Everything but the cells' values, for which it reserves contiguous space."""
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update(header.attributes())
        scales = [
            file.create_dataset(name, data=values)
            for name, values in zip(header.dimensions(), header.axes.values(), strict=True)
        ]
        for name, labels in header.inner_axes.items():
            dtype = h5py.string_dtype() if name == "state" else "<i8"
            scales.append(file.create_dataset(name, data=labels, dtype=dtype))
        for scale in scales:
            scale.make_scale(scale.name[1:])
        for name in header.stored_fields:
            properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            shape = header.layout.shape(name, header.shape)
            dataset = file.create_dataset(name, shape, FIELDS[name].dtype, dcpl=properties)
            dataset.attrs.update(field_attributes(name))
            for dimension, scale in zip(dataset.dims, scales, strict=False):
                dimension.attach_scale(scale)


@contextmanager
def opened(path: Path) -> Iterator[tuple[h5py.File, MapHeader]]:
    """A checked map file. It takes no lock, so a running sweep's file opens too."""
    with open(path, "rb") as stream:
        foreign = ValueError(f"{str(path)!r} is not a fracdde map, or is damaged")
        try:
            file = h5py.File(stream, "r")
        except OSError:
            raise foreign from None
        with file:
            if str(file.attrs.get("format")) != FORMAT:
                raise foreign
            version = file.attrs.get("format_version")
            if isinstance(version, np.integer) and version > VERSION:
                raise ValueError(
                    f"{str(path)!r} has format version {version}, newer than the version {VERSION} "
                    "that this fracdde reads (upgrade fracdde to read it)"
                )
            try:
                header = _read_header(file)
            except (KeyError, OSError, TypeError, ValueError, AttributeError):
                raise foreign from None
            yield file, header


def _read_header(file: h5py.File) -> MapHeader:
    texts = {key: json.loads(file.attrs[key]) for key in ("axes", "model", "settings")}
    axes: dict[str, Floats] = dict.fromkeys(texts["axes"], np.empty(0))
    states = tuple(file["state"].asstr()[()])
    header = MapHeader(
        axes,
        states,
        texts["model"],
        texts["settings"],
        file.attrs["fingerprint"],
        tuple(json.loads(file.attrs.get("left_out", "[]"))),
        bool(file.attrs.get("forced", 0)),
        int(file.attrs["format_version"]),
    )
    scales = [file[name] for name in header.dimensions()]
    shape = tuple(scale.size for scale in scales)
    for name in header.stored_fields:
        expected = header.layout.shape(name, shape), FIELDS[name].dtype
        if (file[name].shape, file[name].dtype) != expected:
            raise ValueError(name)
    MapLayout(0).require_room(math.prod(shape))
    axes.update(zip(list(axes), (scale[()] for scale in scales), strict=True))
    return header


def read_map(path: Path) -> tuple[MapHeader, FieldArrays]:
    """In the current version. Cells that are not marked done come back blank, whatever a killed
    sweep left in them.
    """
    with opened(path) as (file, header):
        header.layout.require_room(math.prod(header.shape))
        # `done` first: a running sweep marks a cell only after writing it.
        arrays = {
            name: file[name][()]
            for name in sorted(header.stored_fields, key=lambda name: name != "done")
        }
    pending = arrays["done"] == 0
    for name in header.layout.names:
        field = FIELDS[name]
        if name not in arrays:
            shape = header.layout.shape(name, header.shape)
            arrays[name] = np.full(shape, field.before_that, field.dtype)
        arrays[name][pending] = field.blank
    return header._replace(version=VERSION), arrays
