"""What a map holds for each cell."""

import enum
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.limits import MemoryNeed, require_memory
from .._equilibria.doubts import Doubt
from .._solvers.steps import Method
from .._verdicts.outcomes import Failure, Verdict

MAX_CELLS = 20_000_000

# By field, as in the file. Each has the type that FIELDS gives it.
FieldArrays = dict[str, NDArray[Any]]


class MapField(NamedTuple):
    dtype: str
    blank: float
    meaning: str
    inner_axes: tuple[str, ...] = ()  # those that follow the grid's
    is_flag: bool = False
    codes: tuple[str, ...] = ()
    bits: tuple[str, ...] = ()  # in place of codes, where several can hold at once
    since: int = 1  # the version of the format
    before_that: float | None = None  # in the finished cells of an older file, if not blank
    asked_by: str = ""  # the setting without which a map lacks it


def _codes(members: type[enum.Enum]) -> tuple[str, ...]:
    return tuple(member.name.lower() for member in members)


def _flag(meaning: str, since: int = 1, asked_by: str = "") -> MapField:
    return MapField("i1", 0, meaning, is_flag=True, since=since, asked_by=asked_by)


_BY_STATE, _BY_WATCHED = ("state",), ("watched",)

FIELDS = {
    "verdict": MapField("i1", 0, "what the simulation showed", codes=_codes(Verdict)),
    "growth_rate": MapField("<f8", np.nan, "growth rate of the oscillation"),
    "period": MapField("<f8", np.nan, "period of the oscillation"),
    "minimum": MapField("<f8", np.nan, "minimum of the late motion", _BY_STATE),
    "maximum": MapField("<f8", np.nan, "maximum of the late motion", _BY_STATE),
    "settled": _flag("the extremes and period are known to be the final motion's", since=3),
    "cut_short": _flag("the run hit the limit on steps", since=3),
    "destination": MapField(
        "<f8", np.nan, "equilibrium at which the run came to rest", _BY_STATE, since=3
    ),
    "went_negative": _flag("a nonnegative model went below zero"),
    "t_stop": MapField("<f8", np.nan, "time that the run reached"),
    "equilibrium": MapField("<f8", np.nan, "equilibrium", _BY_STATE),
    "n_unstable": MapField("<i4", -1, "unstable characteristic roots"),
    "dt": MapField("<f8", np.nan, "step of the run"),
    "method": MapField("i1", 0, "method of the run", codes=_codes(Method)),
    "n_steps": MapField("<i8", 0, "steps taken, over all of the cell's runs"),
    "failure": MapField("i1", 0, "why the cell failed", codes=_codes(Failure)),
    "doubt": MapField(
        "i1",
        0,
        "doubts about the equilibrium",
        bits=_codes(Doubt),
        since=2,
        before_that=Doubt.UNCHECKED,
    ),
    "bounded_search": _flag("the equilibrium was chosen by a bounded search", since=2),
    "lyapunov": MapField("<f8", np.nan, "largest Lyapunov exponent", since=2, asked_by="lyapunov"),
    "lyapunov_stderr": MapField(
        "<f8", np.nan, "standard error of the exponent", since=2, asked_by="lyapunov"
    ),
    "chaotic": _flag("the motion is chaotic", since=2, asked_by="lyapunov"),
    "peaks": MapField(
        "<f8", np.nan, "last local maxima", ("state", "peak"), since=2, asked_by="peaks"
    ),
    "watched_minimum": MapField(
        "<f8", np.nan, "minimum of the late motion", _BY_WATCHED, since=3, asked_by="watch"
    ),
    "watched_maximum": MapField(
        "<f8", np.nan, "maximum of the late motion", _BY_WATCHED, since=3, asked_by="watch"
    ),
    "r0": MapField("<f8", np.nan, "basic reproduction number", since=3, asked_by="r0"),
    "r0_doubtful": _flag("the disease-free state is in doubt", since=3, asked_by="r0"),
    "done": _flag("the cell is finished"),
}


class MapLayout(NamedTuple):
    """Which fields a map has, and their shapes."""

    n_states: int
    lyapunov: bool = False
    peaks: int = 0
    watch: tuple[str, ...] = ()
    r0: bool = False

    @property
    def names(self) -> list[str]:
        return [
            n for n, field in FIELDS.items() if not field.asked_by or getattr(self, field.asked_by)
        ]

    def shape(self, name: str, cells: tuple[int, ...]) -> tuple[int, ...]:
        lengths = {"state": self.n_states, "peak": self.peaks, "watched": len(self.watch)}
        return (*cells, *(lengths[axis] for axis in FIELDS[name].inner_axes))

    def blank(self, count: int, names: Iterable[str] | None = None) -> FieldArrays:
        return {
            name: np.full(self.shape(name, (count,)), FIELDS[name].blank, FIELDS[name].dtype)
            for name in names or self.names
        }

    @property
    def bytes_per_cell(self) -> int:
        return sum(array.nbytes for array in self.blank(1).values())

    def require_room(self, cells: int) -> None:
        if cells > MAX_CELLS:
            raise ValueError(f"the grid has {cells:,} cells; use at most {MAX_CELLS:,}.")
        way_out = "use fewer cells" + (" or peaks" if self.peaks else "")
        require_memory(MemoryNeed("the map", cells * self.bytes_per_cell, way_out))


def how_to_ask(name: object) -> str:
    """For a field that only some maps have."""
    if not isinstance(name, str) or name not in FIELDS or not (setting := FIELDS[name].asked_by):
        return ""
    example = {"peaks": "32", "watch": "[NAME, ...]"}.get(setting, "True")
    return f"Sweep with {setting}={example} to fill it."
