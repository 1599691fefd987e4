"""Computes a piece of a grid's cells. A cell's result depends on its own parameters alone."""

import hashlib
import json
import math
import uuid
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .._analysis.linear import damped
from .._analysis.lineariser import Lineariser
from .._analysis.reproduction import reproduction_numbers
from .._common.arrays import Floats, Indices, Integers
from .._equilibria.tracking import EquilibriumTracker, tracker_for
from .._kernels.root_count import RootCounter
from .._maps.fields import FIELDS, FieldArrays, MapLayout
from .._maps.file_format import MapHeader
from .._modeling.model import Model, view_of
from .._modeling.system import Cells
from .._modeling.unread import live_as_written
from .._parallel.workers import Stop
from .._solvers.fixed.overload import Slopes
from .._verdicts.outcomes import Failure, Outcomes, Verdict
from .._verdicts.planning import Situation
from .._verdicts.road import Road
from .._verdicts.settings import SweepSettings
from .equilibria import CellEquilibria, GridEquilibria
from .grid import Grid, Groups
from .pieces import Piece, even_waves, sampled_waves

_last_received: dict[str, "SweepJob"] = {}

# The work in a piece of about half a second, which is short enough to balance and to lose:
_DELAY_RUN_WORK, _SPECTRAL_WORK = 2**20, 2**16  # cells times states cubed
_STEPPING_WORK = 1.4e8  # cells times states times steps
_RUN_WORK = 2**17  # cells times states
_COUNTING_WORK = 2**17  # cells times states cubed, between looks at whether to stop
_FEW_PEAKS = 64  # more would take most of a piece's memory
_FEW_STATES = 4  # fewer cost no less


class SweepJob:
    def __init__(
        self,
        model: Model,
        axes: dict[str, Floats],
        settings: SweepSettings,
        tracker: EquilibriumTracker | None = None,
    ) -> None:
        self.model, self.axes, self.settings = model, axes, settings
        self.view, self.stop = view_of(model).freed(axes), Stop()
        self._grid, system = Grid(self.view, axes), self.view.system
        self.shape, self.size = self._grid.shape, math.prod(self._grid.shape)
        self.layout = MapLayout(
            len(model.states), settings.lyapunov, settings.peaks, settings.watch, settings.r0
        )
        self.tracker = None
        if not system.is_forced and settings.mode != "r0":
            self.tracker = tracker or tracker_for(model, axes, settings.equilibrium)
            self._equilibria = GridEquilibria(self._grid, self.tracker, self.stop.check)
            self._lineariser = system.derived(Lineariser)
            self._moves_system = {
                *self._equilibria.always_moving,
                *self._grid.axes_moving(system.linearisation_symbols),
            }
        self.fingerprint = uuid.uuid4().hex
        if not system.has_function_history:
            digest = hashlib.sha256(json.dumps([model.to_dict(), settings.to_dict()]).encode())
            for name, values in axes.items():
                digest.update(f"{name}:{len(values)}:".encode() + values.astype("<f8").tobytes())
            self.fingerprint = digest.hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.fingerprint, self.model.to_dict(), self.axes, self.settings)

    def header(self) -> MapHeader:
        model = self.model
        return MapHeader(
            self.axes,
            model.states,
            model.to_dict(),
            self.settings.to_dict(),
            self.fingerprint,
            self.tracker.left_out if self.tracker else (),
            self.view.system.is_forced,
        )

    def waves(
        self, done: Integers, workers: Callable[[], int], is_watched: bool
    ) -> Iterator[list[Piece]]:
        """The pending cells. `is_watched`, a progress bar or a file waits for early results."""
        settings, states = self.settings, len(self.model.states)
        if settings.mode == "r0":
            return even_waves(done, workers, _DELAY_RUN_WORK / max(states, _FEW_STATES) ** 3)
        if settings.mode == "spectral":
            along_delays = len(self.shape) - 1 not in self._moves_system
            work = _DELAY_RUN_WORK if along_delays else _SPECTRAL_WORK
            return even_waves(done, workers, work / max(states, _FEW_STATES) ** 3)
        run_work = _RUN_WORK / max(settings.peaks / _FEW_PEAKS, 1)
        if settings.t_end and settings.dt and not any(self.view.system.varying_delays):
            channels = min(_STEPPING_WORK * settings.dt / settings.t_end, run_work / 4)
            return even_waves(done, workers, channels / states)
        return sampled_waves(done, workers, run_work / states, start_small=is_watched)

    def compute(self, piece: Piece) -> tuple[Piece, FieldArrays]:
        cells = np.concatenate([np.arange(each.start, each.stop) for each in piece])
        return piece, self.compute_at(np.array(np.unravel_index(cells, self.shape)))

    def compute_at(self, position: Indices) -> FieldArrays:
        """`position` holds each cell's index along each axis, as (axes, cells)."""
        count, length = position.shape[1], self.view.system.rows_at_once
        results = self.layout.blank(count, FIELDS)
        for rows in (slice(first, first + length) for first in range(0, count, length)):
            self._compute_into({name: a[rows] for name, a in results.items()}, position[:, rows])
        return {name: results[name] for name in self.layout.names}

    def _compute_into(self, results: FieldArrays, position: Indices) -> None:
        results["done"][:] = 1
        if self.settings.r0:
            numbers = reproduction_numbers(self.view, self._grid.columns(position))
            results["r0"][:], results["r0_doubtful"][:] = numbers.r0, numbers.is_doubtful
        if self.settings.mode == "r0":
            return
        cells = self.view.cells(self._grid.columns(position))
        valid = self.view.system.can_run(cells)
        results["failure"][:] = np.where(valid, Failure.NO_EQUILIBRIUM, Failure.INVALID_PARAMETERS)
        if (rows := np.flatnonzero(valid)).size and self.view.system.is_forced:
            cells = cells.take(rows)
            live = live_as_written(self.view.system, cells.params)
            self._simulate(
                results, rows, Situation(cells, cells.initial, live, results["n_unstable"][rows])
            )
        elif rows.size:
            found, moving = self._equilibria.at(position[:, rows])
            results["equilibrium"][rows], results["doubt"][rows] = found.reported, found.doubts
            results["bounded_search"][rows] = ~found.exhaustive
            exists = np.isfinite(found.y[:, 0])
            if (rows := rows[exists]).size:
                results["failure"][rows] = Failure.NONE
                self._examine(
                    results, rows, cells.take(rows), position[:, rows], found.take(exists), moving
                )
        if self.settings.mode == "spectral":
            uncounted = (results["failure"] == 0) & (results["n_unstable"] < 0)
            results["failure"][uncounted] = Failure.NOT_COUNTED
        results["verdict"][results["failure"] != 0] = Verdict.FAILED

    def _examine(
        self,
        results: FieldArrays,
        rows: Indices,
        cells: Cells,
        position: Indices,
        found: CellEquilibria,
        moving: list[int],
    ) -> None:
        """Counts and simulates the cells `rows`, whose equilibria move with the axes `moving`."""
        first, group = self._grid.groups(position, moving)
        matrices = self._lineariser.matrices(found.y[first], cells.params[first], found.live[first])
        if self.settings.mode != "simulate":
            frozen = replace(cells, delays=self._lineariser.delays(found.y, cells))
            systems = self._grid.groups(position, sorted({*moving, *self._moves_system}))
            results["n_unstable"][rows] = self._counts(
                frozen, damped(matrices, found.live[first])[group[systems.first]], systems
            )
        if self.settings.is_simulated:
            counts, slopes = results["n_unstable"][rows], Slopes(matrices, group)
            self._simulate(results, rows, Situation(cells, found.y, found.live, counts, slopes))

    def _simulate(self, results: FieldArrays, rows: Indices, known: Situation) -> None:
        simulated = Outcomes(**{each.name: results[each.name] for each in fields(Outcomes)})
        outcomes = simulated.take(rows)
        Road(self.view.system, self.settings, known, self.stop.check).fill(outcomes)
        simulated.put(rows, outcomes)

    def _counts(self, cells: Cells, matrices: Floats, systems: Groups) -> Integers:
        counts, group = np.full(len(cells.params), -1), systems.group_of
        counter = RootCounter(np.nan_to_num(matrices), cells.orders[systems.first])
        rows = np.flatnonzero(
            np.isfinite(matrices[:, 0, 0, 0])[group] & np.all(cells.delays >= 0, axis=1)
        )
        rows = rows[np.lexsort([*cells.delays[rows].T[::-1], group[rows]])]
        piece = max(_COUNTING_WORK // max(cells.orders.shape[1], _FEW_STATES) ** 3, 1)
        for begin in range(0, len(rows), piece):
            self.stop.check()
            part = rows[begin : begin + piece]
            counts[part] = counter.cells(group[part], cells.delays[part])
        return counts


def _received(
    fingerprint: str, model: dict[str, Any], axes: dict[str, Floats], settings: SweepSettings
) -> SweepJob:
    """A worker process gets the job with every piece, and parses the model once."""
    job = _last_received.get(fingerprint)
    if job is None:
        job = SweepJob(Model(**model), axes, settings)
        _last_received.clear()
        _last_received[fingerprint] = job
    return job
