"""Where generated code finds the values of a run; kernels/fixed/run.pxd lays them out."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._kernels.fixed import BLOCK_STEPS, RUN_OFFSETS, TILE
from .ir import DOUBLE, FLAG, POINTER, Type, Value, Writer, joined

_BY_LANE = "registers dt low high bound solved ending ring offset lag fraction newer"


class Shape(NamedTuple):
    """All that the code depends on, beside the model's tape."""

    lanes: int
    width: int  # of the processor's vectors
    method: str
    has_one_order: bool  # then all states share the first one's weights

    @property
    def is_cubic(self) -> bool:
        return self.method == "adams4"

    @property
    def has_fused_multiply_add(self) -> bool:
        """Both instruction sets with wider vectors do."""
        return self.width > 2


class Frame:
    """The `count` lanes from `first` on, which step together. A value spans all of them."""

    def __init__(
        self, writer: Writer, shape: Shape, n_states: int, count: int, first: Value
    ) -> None:
        self.writer, self.shape, self.states = writer, shape, range(n_states)
        self.lane, self.vector = Type("double", count), Type("double", min(count, shape.width))
        self._arrays = {name: self.field(name).at(first) for name in _BY_LANE.split()}
        self.tiles = self.field("tiles").at(first * TILE["rows"])
        self._near = self.field("near").at(first * BLOCK_STEPS)
        self.has_short, self.paired = (
            self.field(name, FLAG).compare("icmp ne", 0) for name in ("has_short", "paired")
        )

    def address(self, name: str) -> Value:
        return self.writer.arguments[0].at(RUN_OFFSETS[name], "i8")

    def field(self, name: str, type: Type = POINTER) -> Value:
        return self.address(name).load(type)

    def row(self, name: str, row: int = 0) -> Value:
        """Our lanes' place in an array with a row of lanes for each of something."""
        return self._arrays[name].at(row * self.shape.lanes)

    def read(self, name: str, row: int = 0) -> Value:
        return self.row(name, row).load(self.lane)

    def constant(self, number: float) -> Value:
        return self.writer.constant(self.lane, number)

    def as_lanes(self, integer: Value) -> Value:
        return integer.converted("sitofp", DOUBLE).repeated(self.lane.length)

    def _places(self, start: Value, channel: int, row: int, rows: int) -> Sequence[Value]:
        """Tiles hold each vector of channels in so many `rows`."""
        width = self.shape.width
        channels = range(channel, channel + self.lane.length, width)
        return [start.at((c - c % width) * rows + row * width + c % width) for c in channels]

    def from_tiles(self, tiles: Value, state: int, row: int) -> Value:
        places = self._places(tiles, state * self.shape.lanes, row, TILE["rows"])
        return joined([place.load(self.vector) for place in places])

    def to_tiles(self, tiles: Value, row: int, values: Sequence[Value]) -> None:
        count = self.vector.length
        for state, value in enumerate(values):
            places = self._places(tiles, state * self.shape.lanes, row, TILE["rows"])
            for k, place in enumerate(places):
                place.store(value.lanes(range(k * count, (k + 1) * count)) if places[1:] else value)

    def weights(self, lag: int) -> list[Value]:
        """By state."""
        channels = [0 if self.shape.has_one_order else k * self.shape.lanes for k in self.states]
        loaded = {
            c: joined(
                [at.load(self.vector) for at in self._places(self._near, c, lag, BLOCK_STEPS)]
            )
            for c in dict.fromkeys(channels)
        }
        return [loaded[channel] for channel in channels]
