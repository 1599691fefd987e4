"""fracdde sweep"""

from pathlib import Path
from typing import Annotated

from typer import Option

from .._common.files import FIGURE_SUFFIXES, file_path
from . import options
from .cluster import on_cluster
from .outputs import checked_figure
from .plot import draw_map


def sweep(
    model: options.ModelName,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=START:STOP:COUNT",
            help="A grid axis, ends included; or a list, as in alpha=0.7,0.8. Repeatable.",
        ),
    ],
    out: Annotated[
        Path | None, Option("--out", "-o", help="The HDF5 map. An unfinished one is resumed.")
    ] = None,
    plot: options.Figure = None,
    changes: options.Changes = None,
    t_end: Annotated[
        float | None, Option(help="The length of each run; automatic without it.")
    ] = None,
    dt: Annotated[float | None, Option(help="The step; automatic without it.")] = None,
    mode: Annotated[str, Option(metavar="NAME", help="both, simulate, spectral or r0.")] = "both",
    start: Annotated[str, Option(metavar="NAME", help="equilibrium or history.")] = "equilibrium",
    method: options.Method = None,
    memory: options.Memory = None,
    window: options.Window = None,
    equilibrium: options.Guess = None,
    lyapunov: Annotated[
        bool, Option("--lyapunov", help="Measure the largest Lyapunov exponent, to tell chaos.")
    ] = False,
    peaks: Annotated[
        int | None, Option(metavar="N", help="Keep each state's last N local maxima.")
    ] = None,
    watch: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A state or definition that the verdict is about. Repeatable."),
    ] = None,
    r0: Annotated[bool, Option("--r0", help="Also work out R0 in each cell.")] = False,
    n_jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    progress: options.Progress = True,
    overwrite: options.Overwrite = False,
) -> None:
    """Map stability over a grid of parameters.

    \b
    Example:
      fracdde sweep seir --vary alpha=0.5:1:41 --vary tau=0:3:41 -o map.h5 --plot map.png
    """
    import fracdde as fd

    plot = checked_figure(plot)
    out = out and file_path(out, "--out")
    if plot and out and plot.resolve() == out.resolve():
        raise ValueError("--plot and --out name the same file; change one.")
    if out and out.suffix.lower() in FIGURE_SUFFIXES and (overwrite or not out.exists()):
        raise ValueError(
            f"--out takes the HDF5 map, such as map.h5; for a figure, use --plot {out.name}."
        )
    grid = options.grid_from(vary)
    if plot and sum(len(values) > 1 for values in grid.values()) > 2:
        raise ValueError(
            "--plot shows at most two axes; draw slices later with 'fracdde plot --at'."
        )
    chosen = options.model_from(model, changes)
    with on_cluster(scheduler):
        result = fd.sweep(
            chosen,
            grid,
            t_end=t_end,
            dt=dt,
            out=out,
            n_jobs=n_jobs,
            mode=mode,
            start=start,
            method=method,
            memory=memory,
            window=window,
            equilibrium=options.guess_from(equilibrium, chosen),
            lyapunov=lyapunov,
            peaks=peaks,
            watch=[name.strip() for each in watch for name in each.split(",")] if watch else None,
            r0=r0,
            progress=progress,
            overwrite=overwrite,
        )
    print(result)
    if plot:
        draw_map(result, plot)
