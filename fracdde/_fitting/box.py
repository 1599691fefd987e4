"""The bounds of a fit, and the unit cube in which it searches."""

import copy
from collections.abc import Mapping

import numpy as np

from .._common.arrays import Floats
from .._common.errors import quote
from .._common.validators import known_name
from .._modeling.model import Model, view_of
from .._sweeps.grid import checked_range, require_valid_axes
from .groups import Groups

MAX_FITTED = 50
_SCALE_AT_ZERO = 0.1  # of the range, for a parameter whose start says nothing


class Box:
    """A side is even in asinh(value / scale), which is like a logarithm above the scale. That is
    the bound nearest to zero, or the model's own value if the bounds hold zero."""

    def __init__(self, model: Model, bounds: object) -> None:
        if not isinstance(bounds, Mapping) or not 0 < len(bounds) <= MAX_FITTED:
            raise ValueError(
                f"bounds is {quote(bounds)}; give 1 to {MAX_FITTED} parameters, as in "
                "{'beta': (0.1, 5)}."
            )
        ranges = {}
        for key, given in bounds.items():
            name = known_name(key, model.params, "bounds", "parameter")
            if name in ranges:
                raise ValueError(f"bounds has {name!r} twice, in two spellings; remove one.")
            ranges[name] = checked_range(name, given)
        require_valid_axes(view_of(model).freed(ranges), ranges, "range of")
        self.names = list(ranges)
        self.base = self  # of the model's own parameters
        self.low, self.high = np.transpose(list(ranges.values()))
        own = np.array([model.params[name] for name in ranges])
        self.outside = [
            n for n, (low, high) in ranges.items() if not low <= model.params[n] <= high
        ]
        own = np.clip(own, self.low, self.high)
        nearest = abs(np.clip(0, self.low, self.high))
        self._scale = np.select(
            [nearest > 0, own != 0], [nearest, abs(own)], _SCALE_AT_ZERO * (self.high - self.low)
        )
        self._first = np.arcsinh(self.low / self._scale)
        self._length = np.arcsinh(self.high / self._scale) - self._first
        self.start = self.places(own)

    def for_groups(self, groups: Groups) -> "Box":
        """With a side for each group's own parameters."""
        box = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(box, name, value[groups.direction_of])
        box.names = groups.names
        return box

    def places(self, values: Floats) -> Floats:
        return np.clip((np.arcsinh(values / self._scale) - self._first) / self._length, 0, 1)

    def values(self, places: Floats) -> Floats:
        inside = self._scale * np.sinh(self._first + places * self._length)
        inside = np.clip(inside, self.low, self.high)
        return np.select([places <= 0, places >= 1], [self.low, self.high], inside)

    def slopes(self, place: Floats) -> Floats:
        return self._scale * self._length * np.cosh(self._first + place * self._length)

    def named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))
