"""Computes a range of a grid's cells. A cell's result depends on its own parameters alone."""

import hashlib
import json
import math
import threading
import uuid
from collections.abc import Iterator
from dataclasses import asdict, fields
from typing import Any, NamedTuple

import numpy as np

from .._analysis.linear import Lineariser
from .._common.arrays import Floats, Indices, Integers
from .._compiler.functions import Expr
from .._equilibria.search import EquilibriumSearch
from .._kernels import batch_size
from .._kernels.root_count import RootCounter
from .._maps.fields import FieldArrays, blank_arrays
from .._maps.file_format import MapHeader
from .._modeling.model import Model, view_of
from .._modeling.system import Cells
from .._verdicts.outcomes import Failure, Outcomes, Verdict
from .._verdicts.settings import SweepSettings
from .._verdicts.simulation import CellSimulation

_last_received: dict[str, "SweepJob"] = {}

# The work in a piece of about half a second, which is short enough to balance and to lose:
_DELAY_RUN_WORK, _SPECTRAL_WORK = 2**20, 2**16  # cells times states cubed
_STEPPING_WORK = 1.4e8  # cells times states times steps
_GIVEN_RUN_WORK, _OWN_RUN_WORK = 2**14, 1024  # cells times states
_LEAST_PIECES_PER_WORKER = 4
# The work between two looks at whether the sweep has been stopped:
_SEARCH_WORK = 2**14  # cells times candidates times states squared
_COUNTING_WORK = 2**17  # cells times states cubed
_FEW_STATES = 4  # fewer cost no less


class CellRange(NamedTuple):
    """Of the grid's cells in C order."""

    start: int
    stop: int


class Groups(NamedTuple):
    first: Indices  # one cell of each group
    group_of: Indices  # by cell


class SweepStopped(Exception):
    """The sweep no longer wants this result."""


class SweepJob:
    def __init__(self, model: Model, axes: dict[str, Floats], settings: SweepSettings) -> None:
        self.model, self.axes, self.settings = model, axes, settings
        self.shape = tuple(map(len, axes.values()))
        self.size = math.prod(self.shape)
        self.stop = threading.Event()
        self.view = view_of(model).freed(axes)
        system = self.view.system
        self._search, self._lineariser = (
            system.derived(EquilibriumSearch),
            system.derived(Lineariser),
        )
        self._moves_equilibrium = self._axes_moving(self._search.uses)
        in_rhs = set().union(*(expr.free_symbols for expr in system.rhs))
        self._moves_matrices = self._axes_moving(self._search.uses | in_rhs)
        self._moves_system = self._axes_moving(self._search.uses | system.linearisation_symbols)
        self.fingerprint = uuid.uuid4().hex
        if not system.has_function_history:
            digest = hashlib.sha256(json.dumps([model.to_dict(), asdict(settings)]).encode())
            for name, values in axes.items():
                digest.update(f"{name}:{len(values)}:".encode() + values.astype("<f8").tobytes())
            self.fingerprint = digest.hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.fingerprint, self.model.to_dict(), self.axes, self.settings)

    def header(self) -> MapHeader:
        model = self.model
        return MapHeader(
            self.axes, model.states, model.to_dict(), asdict(self.settings), self.fingerprint
        )

    def _axes_moving(self, symbols: set[Expr]) -> list[int]:
        return [axis for axis, name in enumerate(self.axes) if self.view.moved_by(name) & symbols]

    def check_stop(self) -> None:
        if self.stop.is_set():
            raise SweepStopped

    def ranges(self, done: Integers, workers: int) -> Iterator[CellRange]:
        """The pending cells, in pieces of about half a second."""
        settings, states = self.settings, len(self.model.states)
        if settings.mode == "spectral":
            along_delays = len(self.shape) - 1 not in self._moves_system
            wanted = (_DELAY_RUN_WORK if along_delays else _SPECTRAL_WORK) / max(
                states, _FEW_STATES
            ) ** 3
        elif settings.t_end and settings.dt:
            wanted = min(
                _STEPPING_WORK / (states * settings.t_end / settings.dt), _GIVEN_RUN_WORK / states
            )
        else:
            wanted = _OWN_RUN_WORK / states
        wanted = min(wanted, np.count_nonzero(done == 0) / (_LEAST_PIECES_PER_WORKER * workers))
        length = max(int(wanted / batch_size()), 1) * batch_size()
        edges = np.flatnonzero(np.diff(done == 0, prepend=False, append=False)).tolist()
        for first, last in zip(edges[::2], edges[1::2], strict=True):
            for start in range(first, last, length):
                yield CellRange(start, min(start + length, last))

    def _groups(self, position: Indices, axes: list[int]) -> Groups:
        """Cells that agree on `axes`."""
        key = np.zeros(position.shape[1], np.intp)
        for axis in axes:
            key = key * self.shape[axis] + position[axis]
        return Groups(*np.unique(key, return_index=True, return_inverse=True)[1:])

    def compute(self, start: int, stop: int) -> tuple[int, FieldArrays]:
        return start, self.compute_at(
            np.array(np.unravel_index(np.arange(start, stop), self.shape))
        )

    def compute_at(self, position: Indices) -> FieldArrays:
        """`position` holds each cell's index along each axis, as (axes, cells)."""
        model, settings = self.model, self.settings
        results = blank_arrays(position.shape[1], len(model.states))
        results["done"][:] = 1
        columns = {
            name: values[at] for (name, values), at in zip(self.axes.items(), position, strict=True)
        }
        cells = self.view.cells(columns)
        valid = cells.valid()
        results["failure"][:] = np.where(valid, Failure.NO_EQUILIBRIUM, Failure.INVALID_PARAMETERS)
        rows = np.flatnonzero(valid)
        first, group = self._groups(position[:, rows], self._moves_equilibrium)
        results["equilibrium"][rows] = self._equilibria(cells.take(rows[first]))[group]
        rows = np.flatnonzero(~np.isnan(results["equilibrium"][:, 0]))
        results["failure"][rows] = Failure.NONE
        if rows.size:
            cells, position, y = cells.take(rows), position[:, rows], results["equilibrium"][rows]
            first, group = self._groups(position, self._moves_matrices)
            matrices = self._lineariser.matrices(y[first], cells.params[first])
            if settings.mode != "simulate":
                results["n_unstable"][rows] = self._counts(cells, position, matrices, group)
            if settings.mode != "spectral":
                simulated = Outcomes(**{each.name: results[each.name] for each in fields(Outcomes)})
                found = simulated.take(rows)
                CellSimulation(
                    self.view.system, cells, y, matrices, group, settings, self.check_stop
                ).fill(found)
                simulated.put(rows, found)
        if settings.mode == "spectral":
            uncounted = (results["failure"] == 0) & (results["n_unstable"] < 0)
            results["failure"][uncounted] = Failure.NOT_COUNTED
        results["verdict"][results["failure"] != 0] = Verdict.FAILED
        return results

    def _equilibria(self, cells: Cells) -> Floats:
        guess = None if self.settings.equilibrium is None else np.array(self.settings.equilibrium)
        found = np.empty_like(cells.initial)
        piece = max(_SEARCH_WORK // (self._search.n_candidates * found.shape[1] ** 2), 1)
        for first in range(0, len(found), piece):
            self.check_stop()
            rows = slice(first, first + piece)
            found[rows] = self._search.choose(cells.take(rows), self.model.nonnegative, guess)
        return found

    def _counts(
        self, cells: Cells, position: Indices, matrices: Floats, matrix_of: Indices
    ) -> Integers:
        counts = np.full(len(matrix_of), -1)
        rows = np.flatnonzero(np.isfinite(matrices[:, 0, 0, 0])[matrix_of])
        first, group = self._groups(position[:, rows], self._moves_system)
        counter = RootCounter(matrices[matrix_of[rows[first]]], cells.orders[rows[first]])
        order = np.lexsort([*cells.delays[rows].T[::-1], group])
        piece = max(_COUNTING_WORK // max(cells.orders.shape[1], _FEW_STATES) ** 3, 1)
        for begin in range(0, len(order), piece):
            self.check_stop()
            part = order[begin : begin + piece]
            counts[rows[part]] = counter.cells(group[part], cells.delays[rows[part]])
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
