"""The entry point for sweeps: it hands out ranges of cells and stores what comes back."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.reproduction import reproduction_numbers
from .._common.arrays import irregular_sequence
from .._common.errors import ClusterError, ModelError
from .._common.files import file_path
from .._common.limits import require_memory
from .._common.progress import progress_bar
from .._equilibria.doubts import sentence, warn_of
from .._equilibria.equilibria import Guess
from .._kernels import batch_size
from .._maps.damage import warn_of_damage
from .._maps.notes import doubt_notes, r0_notes
from .._maps.result import StabilityMap, map_of
from .._maps.store import open_store
from .._modeling.model import Model, view_of
from .._modeling.system import Cells
from .._parallel.workers import Workers
from .._solvers.fixed.stepping import count_steps, memory_needs
from .._solvers.forcing import require_length
from .._verdicts.settings import checked_settings
from .grid import checked_grid, require_valid_axes
from .job import SweepJob

_FEW_CELLS = 16


def sweep(
    model: Model,
    grid: Mapping[str, ArrayLike],
    *,
    t_end: float | None = None,
    dt: float | None = None,
    out: str | os.PathLike[str] | None = None,
    n_jobs: int = -1,
    mode: str = "both",
    start: str = "equilibrium",
    method: str | None = None,
    memory: str | None = None,
    window: float | None = None,
    equilibrium: Guess = None,
    lyapunov: bool = False,
    peaks: int | None = None,
    watch: Sequence[str] | str | None = None,
    r0: bool = False,
    progress: bool = True,
    overwrite: bool = False,
) -> StabilityMap:
    """Map the stability of a model over a grid of parameter values.

    Parameters
    ----------
    model : Model
    grid : dict
        Each varied parameter's values, in any order and spacing.
    t_end, dt : float, optional
        The length and step of every run. Without them each cell follows its own time scales, and
        runs until its motion has settled. A cell for which `dt` is too large gets a smaller step or
        the implicit method, unless `method` is given too: then it fails.
    out : path, optional
        The HDF5 file to fill. If it holds part of the same sweep, only the rest is computed.
    n_jobs : int
        The number of workers, as in joblib; -1 uses every core.
    mode : {"both", "simulate", "spectral", "r0"}
        Whether to simulate, to count unstable roots, or both; or to work out R0 alone.
    start : {"equilibrium", "history"}
        Whether runs start 0.1% off the equilibrium, or from the model's own history. A model
        that depends on t needs the second, and is only simulated.
    method, memory, window : optional
        As in `solve`. Without `dt` and `method`, a cell takes "adams4" where that pays.
    equilibrium : Equilibrium, array_like or dict, optional
        A guess, as in `stability`. Either way the equilibrium is chosen at the model's own
        parameter values, and followed from there to each cell. It changes only where it ends or
        turns negative, or, without a guess, where one with more positive states appears.
    lyapunov : bool
        Also fill the fields "lyapunov", "lyapunov_stderr" and "chaotic"; see `lyapunov`.
    peaks : int, optional
        Also fill the field "peaks" with each state's last so many local maxima, padded with NaN.
    watch : list of str, optional
        States or definitions that the verdict is about: a cell is stable if their motion dies out,
        whatever the rest does. Their extremes fill "watched_minimum" and "watched_maximum".
    r0 : bool
        Also fill the field "r0", as `reproduction_number` would.
    progress : bool
        Show a progress bar on standard error.
    overwrite : bool
        Replace an existing file and start afresh.

    Examples
    --------
    >>> import fracdde as fd
    >>> result = fd.sweep(fd.models.seir(), {"tau": [1.0, 1.5]}, progress=False)
    >>> [fd.Verdict(code).name for code in result["verdict"]]
    ['STABLE', 'OSCILLATING']
    """
    system = view_of(model).system
    axes = checked_grid(model, grid)
    settings = checked_settings(
        model,
        mode,
        start,
        equilibrium,
        r0,
        t_end=t_end,
        dt=dt,
        method=method,
        memory=memory,
        window=window,
        lyapunov=lyapunov,
        peaks=peaks,
        watch=watch,
    )
    workers = Workers(n_jobs)
    path = None if out is None else file_path(out, "out")
    if path is not None and system.has_function_history:
        raise ValueError("a map file cannot hold a history that is a function; give it as samples.")
    job = SweepJob(model, axes, settings)
    require_valid_axes(job.view, axes)
    job.layout.require_room(job.size)
    if system.is_forced:
        require_length(system, _axis_ends(job).params, settings.t_end)
    _require_runs_fit(job, workers.count_here)
    if settings.r0:
        _require_some_r0(job)
    header = job.header()
    with open_store(path, header, bool(overwrite)) as store:
        finished = int(np.count_nonzero(store.done))
        waves = job.waves(store.done, workers.count, is_watched=bool(progress or path))
        try:
            with progress_bar(job.size, "cells", progress, finished) as advance:
                for wave in waves:
                    with workers.results(job.compute, wave, job.stop) as results:
                        for piece, arrays in results:
                            store.write(piece, arrays)
                            finished += len(arrays["done"])
                            advance(finished)
        except (KeyboardInterrupt, ClusterError) as error:
            saved = (
                f"with {finished:,} of {job.size:,} cells saved in {str(path)!r}; run the same "
                f"sweep again{', without overwrite,' if overwrite else ''} to finish the rest."
            )
            if path and isinstance(error, KeyboardInterrupt):
                raise KeyboardInterrupt(f"stopped {saved}") from None
            if isinstance(error, ClusterError):
                error.args = (f"{error} The sweep stopped {saved}",) if path else error.args
                error.result = map_of(job.tracker, header, store.read())
            raise
        arrays, fails_checksum = store.finish()
    result = map_of(job.tracker, header._replace(fails_checksum=fails_checksum), arrays)
    if fails_checksum:
        warn_of_damage(path)
    warn_of(sentence(note) for note in doubt_notes(result["doubt"]))
    if settings.r0:
        warn_of(r0_notes(arrays, lambda: model, axes))
    return result


def _require_some_r0(job: SweepJob) -> None:
    """A splitting that is wrong is so everywhere, which a few cells show."""
    shares = irregular_sequence(_FEW_CELLS, len(job.axes)).T
    columns = {
        name: np.append(job.view.params[name], values[(share * len(values)).astype(int)])
        for (name, values), share in zip(job.axes.items(), shares, strict=True)
    }
    if np.isnan((found := reproduction_numbers(job.view, columns)).r0).all():
        raise ModelError(found.problems[0])


def _axis_ends(job: SweepJob) -> Cells:
    """Each axis at its ends, with the others at the model's own values."""
    first, *others = (
        job.view.cells({n: np.array([v.min(), v.max()])}) for n, v in job.axes.items()
    )
    return first.joined(*others)


def _require_runs_fit(job: SweepJob, workers: int) -> None:
    settings = job.settings
    if settings.t_end and settings.dt:
        needs = memory_needs(
            job.view.system,
            settings.run_options,
            settings.method or "explicit",
            batch_size() * workers,
            settings.dt,
            count_steps(settings.t_end, settings.dt),
            min(np.nan_to_num(_axis_ends(job).delays).max(initial=0), settings.t_end),
        )
        require_memory(*needs)
