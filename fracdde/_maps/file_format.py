"""The layout of a map file; docs/file-format.md specifies it."""

import json
from typing import Any, NamedTuple

import h5py
import numpy as np

from .. import __version__
from .._common.arrays import Floats
from .._common.hdf5 import new_hdf5
from .._verdicts.settings import SIMULATED_MODES
from .fields import FIELDS, MapLayout

FORMAT = "fracdde map"
VERSION = 3
# In a group, which xarray neither shows nor saves, so that a map that it has cut has no checksum.
CHECKSUM_GROUP = "map-checksum"  # no parameter's name has a hyphen
CRC32, CRC32_PENDING = f"{CHECKSUM_GROUP}/crc32", f"{CHECKSUM_GROUP}/pending"


class MapHeader(NamedTuple):
    axes: dict[str, Floats]
    states: tuple[str, ...]
    model: dict[str, Any]
    settings: dict[str, Any]
    fingerprint: str
    left_out: tuple[str, ...] = ()  # at the model's own parameter values
    is_forced: bool = False
    version: int = VERSION
    fails_checksum: bool = False  # found on reading, and never stored

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def layout(self) -> MapLayout:
        asked = self.settings.get
        watch = tuple(asked("watch", ()))
        return MapLayout(
            len(self.states), asked("lyapunov", False), asked("peaks", 0), watch, asked("r0", False)
        )

    @property
    def is_simulated(self) -> bool:
        return self.settings["mode"] in SIMULATED_MODES

    @property
    def stored_fields(self) -> list[str]:
        return [name for name in self.layout.names if FIELDS[name].since <= self.version]

    @property
    def inner_axes(self) -> dict[str, list[str] | list[int]]:
        """Those that follow the grid's in some fields."""
        layout = self.layout
        labels: dict[str, list[str] | list[int]] = {
            "state": list(self.states),
            "peak": list(range(layout.peaks)),
            "watched": list(layout.watch),
        }
        return {axis: values for axis, values in labels.items() if values}

    def dimensions(self) -> list[str]:
        """The axes' dataset names: a parameter named like a field gets a suffix."""
        return [
            f"{name} (axis)" if name in (*self.stored_fields, *self.inner_axes) else name
            for name in self.axes
        ]

    def dimensions_of(self, field: str) -> list[str]:
        return [*self.dimensions(), *FIELDS[field].inner_axes]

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


def write_skeleton(descriptor: int, header: MapHeader) -> None:
    """Everything but the cells' values, for which it reserves contiguous space."""
    with new_hdf5(descriptor) as file:
        file.attrs.update(header.attributes())
        scales = {
            name: file.create_dataset(name, data=values)
            for name, values in zip(header.dimensions(), header.axes.values(), strict=True)
        }
        for name, labels in header.inner_axes.items():
            dtype = h5py.string_dtype() if isinstance(labels[0], str) else "<i8"
            scales[name] = file.create_dataset(name, data=labels, dtype=dtype)
        for name, scale in scales.items():
            scale.make_scale(name)
        for name in header.stored_fields:
            properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            shape = header.layout.shape(name, header.shape)
            dataset = file.create_dataset(name, shape, FIELDS[name].dtype, dcpl=properties)
            dataset.attrs.update(field_attributes(name))
            for dimension, axis in zip(dataset.dims, header.dimensions_of(name), strict=True):
                dimension.attach_scale(scales[axis])
        # The flag is 1 until the sum is stored, so that a block of zeros fails the check.
        file[CRC32], file[CRC32_PENDING] = np.zeros((), "<u4"), np.ones((), "i1")
