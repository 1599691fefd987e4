"""The result of a sweep."""

import os
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats, Integers, Mask
from .._common.errors import quote, suggest
from .._common.extras import imported_xarray
from .._common.files import file_path
from .._common.labels import ReadByName
from .._equilibria.changes import equilibrium_changes
from .._equilibria.doubts import left_out_note, sentence
from .._equilibria.equilibria import CHOSEN_FROM_A_BOUNDED_SEARCH
from .._equilibria.tracking import EquilibriumTracker, tracker_for
from .._modeling.model import Model
from .._verdicts.outcomes import EXPLANATIONS, Verdict, contradicts
from .damage import DAMAGE_NOTE, DamagedMapWarning, warn_of_damage
from .fields import FIELDS, FieldArrays, how_to_ask
from .file_format import MapHeader, field_attributes
from .notes import FORCED, change_notes, chaos_notes, doubt_notes, r0_line, r0_notes, run_lines
from .reading import read_map

if TYPE_CHECKING:
    import xarray


class StabilityMap(ReadByName):
    """One value of each field for every cell of a grid.

    ``result["verdict"]`` is an array with the grid's axes, and then the states where that applies.
    ``result.fields`` names the fields, and ``print(result)`` gives a summary.
    """

    def __init__(self, header: MapHeader, arrays: FieldArrays) -> None:
        self._header, self._arrays = header, arrays

    @property
    def axes(self) -> dict[str, Floats]:
        """The grid: each parameter's values."""
        return dict(self._header.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self._header.shape

    @property
    def states(self) -> tuple[str, ...]:
        """The names along the last axis of the per-state fields."""
        return self._header.states

    @property
    def watched(self) -> tuple[str, ...]:
        """The states or definitions that alone were judged; empty without the setting ``watch``.

        They name the last axis of "watched_minimum" and "watched_maximum".
        """
        return self._header.layout.watch

    @property
    def fields(self) -> tuple[str, ...]:
        """The names that ``result[name]`` takes."""
        return tuple(self._header.layout.names)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `sweep`; None where each cell chose for itself."""
        return dict(self._header.settings)

    @property
    def is_forced(self) -> bool:
        """Whether the model depends on t, so that it has no equilibrium and no root count."""
        return self._header.is_forced

    @cached_property
    def model(self) -> Model:
        """The model, rebuilt from what the map holds."""
        return Model(**self._header.model)

    @property
    def counts(self) -> dict[Verdict, int]:
        """The number of cells with each verdict."""
        return {each: int(np.count_nonzero(self["verdict"] == each.value)) for each in Verdict}

    @property
    def complete(self) -> bool:
        """Whether every cell is finished."""
        return bool(self["done"].all())

    @property
    def disagreements(self) -> int:
        """The number of decided cells in which simulation and root count differ on stability."""
        return int(np.count_nonzero(disagreeing(self, self["verdict"], self["n_unstable"])))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the cells' equilibria rest on, where they change, and any doubt about a field."""
        if self._header.fails_checksum:  # nothing is worked out from such numbers
            return (DAMAGE_NOTE, *map(sentence, doubt_notes(self["doubt"])))
        if self.is_forced:
            return (FORCED, *chaos_notes(self._arrays))
        notes = r0_notes(self._arrays, lambda: self.model, self.axes) if "r0" in self.fields else []
        if self.settings["mode"] == "r0":
            return tuple(notes)
        notes += [sentence(note) for note in doubt_notes(self["doubt"])]
        if self._header.left_out:
            notes.append(left_out_note(self._header.left_out))
        if self["bounded_search"].any():
            notes.append(CHOSEN_FROM_A_BOUNDED_SEARCH)
        picks = [np.unique(values, return_index=True)[1] for values in self.axes.values()]
        axes = {name: np.unique(values) for name, values in self.axes.items()}
        y = self["equilibrium"][np.ix_(*picks)]
        changes = equilibrium_changes(lambda: self._tracker, axes, y)
        return (*notes, *change_notes(axes, self.states, y, changes), *chaos_notes(self._arrays))

    @cached_property
    def _tracker(self) -> EquilibriumTracker:
        return tracker_for(self.model, self.axes, self.settings["equilibrium"])

    def __getstate__(self) -> dict[str, object]:
        return {"_header": self._header, "_arrays": self._arrays}

    def _names(self) -> tuple[str, ...]:
        return self.fields

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.fields:
            hint = how_to_ask(name) or suggest(name, self.fields)
            raise KeyError(f"{quote(name)} is not a field of the map. {hint}")
        array = self._arrays[name]
        return array.view(bool) if FIELDS[name].is_flag else array

    def to_xarray(self) -> "xarray.Dataset":
        """The same dataset that ``xarray.open_dataset`` gives for the map's file."""
        if self._header.fails_checksum:  # the dataset has no notes
            warnings.warn(DAMAGE_NOTE, DamagedMapWarning, stacklevel=2)
        inner = self._header.inner_axes
        names = [*self._header.dimensions(), *inner]
        variables = {
            name: (self._header.dimensions_of(name), array, field_attributes(name))
            for name, array in self._arrays.items()
        }
        coordinates = dict(zip(names, [*self.axes.values(), *inner.values()], strict=True))
        return imported_xarray().Dataset(variables, coordinates, self._header.attributes())

    def __repr__(self) -> str:
        mode, done = self.settings["mode"], self["done"]
        grid = " x ".join(
            f"{name} ({len(v)} from {v.min():g} to {v.max():g})" for name, v in self.axes.items()
        )
        lines = [f"Stability map over {grid}: {done.size:,} cells"]
        if self._header.is_simulated:
            counts = [f"{n:,} {v.name.lower()}" for v, n in self.counts.items() if n and v]
            lines.append(f"simulated: {', '.join(counts) or 'none'}")
            lines += run_lines(self._header, self._arrays)
        if mode in ("both", "spectral"):
            count = self["n_unstable"]
            stable, unstable = np.count_nonzero(count == 0), np.count_nonzero(count > 0)
            lines.append(f"spectral: {stable:,} without unstable roots, {unstable:,} with")
        if mode == "both":
            lines.append(f"the two disagree in {self.disagreements:,} cells")
        if "r0" in self.fields:
            lines.append(r0_line(self["r0"]))
        if negative := np.count_nonzero(self["went_negative"]):
            lines.append(f"{negative:,} cells went negative")
        for failure, explanation in EXPLANATIONS.items():
            if failed := np.count_nonzero(self["failure"] == failure.value):
                lines.append(f"{failed:,} failed: {explanation}")
        if pending := np.count_nonzero(~done):
            lines.append(f"{pending:,} pending: run the same sweep again to finish them")
        return "\n  ".join([*lines, *self.notes])


def disagreeing(result: StabilityMap, verdict: Integers, n_unstable: Integers) -> Mask:
    """For any of the map's cells, given how it was swept."""
    is_kicked = result.settings["start"] == "equilibrium"
    return contradicts(verdict, n_unstable, is_kicked=is_kicked, has_watch=bool(result.watched))


def map_of(
    tracker: EquilibriumTracker | None, header: MapHeader, arrays: FieldArrays
) -> StabilityMap:
    """Spares a new map the cost of parsing its model again."""
    result = StabilityMap(header, arrays)
    if tracker:
        result._tracker = tracker  # noqa: SLF001
    return result


def tracker_of(result: StabilityMap) -> EquilibriumTracker:
    return result._tracker  # noqa: SLF001


def load_map(path: str | os.PathLike[str]) -> StabilityMap:
    """Read a map file, finished or not.

    A finished map that has changed since warns with `DamagedMapWarning`.

    Examples
    --------
    >>> import fracdde as fd, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     out = folder + "/map.h5"
    ...     _ = fd.sweep(fd.models.seir(), {"tau": [1, 2]}, out=out, progress=False)
    ...     fd.load_map(out)["n_unstable"].tolist()
    [0, 2]
    """
    file = file_path(path, "the map")
    if not file.is_file():
        raise ValueError(f"there is no map file {str(file)!r}; check its name.")
    header, arrays = read_map(file)
    if header.fails_checksum:
        warn_of_damage(file)
    return StabilityMap(header, arrays)
