"""Computes a range of a grid's cells. A cell's result depends on its own parameters alone."""

import hashlib
import json
import math
import threading
import uuid
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from .._analysis.linear import Lineariser
from .._analysis.steady import Steady
from .._kernels import batch_size
from .._kernels.root_count import Counter
from .._modeling.model import Model
from .._modeling.system import Cells
from .._modeling.tape import Floats
from .fields import Arrays, Failure, Verdict, blank_arrays
from .settings import Settings
from .simulation import SIMULATED, Simulation

_last_received: dict[str, "Job"] = {}


class Stopped(Exception):
    """The sweep no longer wants this result."""


class Job:
    def __init__(self, model: Model, axes: dict[str, Floats], settings: Settings) -> None:
        self.given_model, self.axes, self.settings = model, axes, settings
        self.shape = tuple(map(len, axes.values()))
        self.size = math.prod(self.shape)
        self.stop = threading.Event()
        derived = {name: model.params[name] for name in axes if name in model._parameters.formulas}
        self.model = model.with_params(**derived) if derived else model
        system = model._system
        self._steady, self._lineariser = system.derived(Steady), system.derived(Lineariser)
        self._moves_equilibrium = self._axes_moving(self._steady.uses)
        in_rhs = set().union(*(expr.free_symbols for expr in system.rhs))
        self._moves_matrices = self._axes_moving(self._steady.uses | in_rhs)
        self._moves_system = self._axes_moving(self._steady.uses | self._lineariser.uses)
        self.fingerprint = uuid.uuid4().hex
        if not system.has_function_history:
            digest = hashlib.sha256(json.dumps([model.to_dict(), asdict(settings)]).encode())
            for name, values in axes.items():
                digest.update(f"{name}:{len(values)}:".encode() + values.astype("<f8").tobytes())
            self.fingerprint = digest.hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.fingerprint, self.given_model.to_dict(), self.axes, self.settings)

    def _axes_moving(self, symbols: set[Any]) -> list[int]:
        followers = self.model._parameters.followers
        return [axis for axis, name in enumerate(self.axes) if followers(name) & symbols]

    def check_stop(self) -> None:
        if self.stop.is_set():
            raise Stopped

    def ranges(self, done: Any, workers: int) -> Iterator[tuple[int, int]]:
        """The pending cells, in pieces of about half a second."""
        settings, states = self.settings, len(self.model.states)
        if settings.mode == "spectral":
            along_delays = len(self.shape) - 1 not in self._moves_system
            wanted = (2**20 if along_delays else 2**16) / max(states, 4) ** 3
        elif settings.t_end and settings.dt:
            wanted = min(1.4e8 / (states * settings.t_end / settings.dt), 2**14 / states)
        else:
            wanted = 1024 / states
        wanted = min(wanted, np.count_nonzero(done == 0) / (4 * workers))
        length = max(int(wanted / batch_size()), 1) * batch_size()
        edges = np.flatnonzero(np.diff(done == 0, prepend=False, append=False)).tolist()
        for first, last in zip(edges[::2], edges[1::2], strict=True):
            for start in range(first, last, length):
                yield start, min(start + length, last)

    def _groups(self, position: Any, axes: list[int]) -> tuple[Any, Any]:
        """Cells that agree on `axes`: one of each group, and each cell's group."""
        key = np.zeros(position.shape[1], np.intp)
        for axis in axes:
            key = key * self.shape[axis] + position[axis]
        return np.unique(key, return_index=True, return_inverse=True)[1:]

    def compute(self, start: int, stop: int) -> tuple[int, Arrays]:
        return start, self.compute_at(
            np.array(np.unravel_index(np.arange(start, stop), self.shape))
        )

    def compute_at(self, position: Any) -> Arrays:
        """`position` holds each cell's index along each axis, as (axes, cells)."""
        model, settings = self.model, self.settings
        results = blank_arrays(position.shape[1], len(model.states))
        results["done"][:] = 1
        columns = {
            name: values[at] for (name, values), at in zip(self.axes.items(), position, strict=True)
        }
        cells = model._system.cells(model._parameters.table(columns))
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
                found = Simulation(
                    model, cells, y, matrices, group, settings, self.check_stop
                ).results()
                for name in SIMULATED:
                    results[name][rows] = found[name]
        if settings.mode == "spectral":
            uncounted = (results["failure"] == 0) & (results["n_unstable"] < 0)
            results["failure"][uncounted] = Failure.NOT_COUNTED
        results["verdict"][results["failure"] != 0] = Verdict.FAILED
        return results

    def _equilibria(self, cells: Cells) -> Floats:
        guess = None if self.settings.equilibrium is None else np.array(self.settings.equilibrium)
        found = np.empty_like(cells.initial)
        piece = max(2**14 // (self._steady.n_candidates * found.shape[1] ** 2), 1)
        for first in range(0, len(found), piece):
            self.check_stop()
            rows = slice(first, first + piece)
            found[rows] = self._steady.choose(cells.take(rows), self.model.nonnegative, guess)
        return found

    def _counts(self, cells: Cells, position: Any, matrices: Floats, matrix_of: Any) -> Any:
        counts = np.full(len(matrix_of), -1)
        rows = np.flatnonzero(np.isfinite(matrices[:, 0, 0, 0])[matrix_of])
        first, group = self._groups(position[:, rows], self._moves_system)
        counter = Counter(matrices[matrix_of[rows[first]]], cells.orders[rows[first]])
        order = np.lexsort([*cells.delays[rows].T[::-1], group])
        piece = max(2**17 // max(cells.orders.shape[1], 4) ** 3, 1)
        for begin in range(0, len(order), piece):
            self.check_stop()
            part = order[begin : begin + piece]
            counts[rows[part]] = counter.cells(group[part], cells.delays[rows[part]])
        return counts


def _received(
    fingerprint: str, model: dict[str, Any], axes: dict[str, Floats], settings: Settings
) -> Job:
    """A worker process gets the job with every piece, and parses the model once."""
    job = _last_received.get(fingerprint)
    if job is None:
        job = Job(Model(**model), axes, settings)
        _last_received.clear()
        _last_received[fingerprint] = job
    return job
