"""fracdde solve"""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

from typer import Option

from .._common.files import whole_file
from . import options
from .outputs import FIGURE_SUFFIXES, check_output, saved_figure
from .reporting import fail

if TYPE_CHECKING:
    from .._solvers.solution import Solution

_MOST_PANELS = 6


def solve(
    model: options.ModelName,
    t_end: Annotated[float, Option(help="The end of the run.")],
    out: Annotated[
        Path | None, Option("--out", "-o", help="A .csv or .h5 file; else CSV on standard output.")
    ] = None,
    plot: options.Figure = None,
    changes: options.Changes = None,
    rtol: Annotated[float | None, Option(help="The relative tolerance; 1e-6 by default.")] = None,
    atol: Annotated[
        str | None, Option(metavar="A[,A...]", help="The absolute tolerance, or one per state.")
    ] = None,
    max_step: Annotated[float | None, Option(help="The largest adaptive step.")] = None,
    dt: Annotated[float | None, Option(help="A fixed step, in place of a tolerance.")] = None,
    method: options.Method = None,
    memory: options.Memory = None,
    window: options.Window = None,
    t_eval: Annotated[
        str | None, Option(metavar="START:STOP:COUNT", help="The times to report, or a list.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Compute one trajectory.

    \b
    Example:
      fracdde solve seir --set tau=1.5 --t-end 200 -o run.csv --plot run.png
    """
    import fracdde as fd

    check_output(out, (".csv", ".h5", ".hdf5"), overwrite)
    check_output(plot, FIGURE_SUFFIXES, may_replace=True)
    tolerances = None if atol is None else options.numbers(atol, ",", "--atol")
    problem = None
    try:
        solution = fd.solve(
            options.model_from(model, changes),
            t_end,
            dt=dt,
            method=method,
            memory=memory,
            window=window,
            t_eval=None if t_eval is None else options.spaced_values(t_eval, "--t-eval"),
            rtol=rtol,
            atol=tolerances[0] if tolerances and len(tolerances) == 1 else tolerances,
            max_step=max_step,
        )
    except fd.SolveError as error:
        solution, problem = error.solution, str(error)
        # Part of a run never replaces a whole one.
        out, plot = (path and path.with_stem(f"{path.stem}.partial") for path in (out, plot))
        if out:
            check_output(out, (out.suffix.lower(),), may_replace=True)
            problem += f" The part computed is in {str(out)!r}."
    if out:
        with whole_file(out) as temporary:
            (_write_csv if out.suffix.lower() == ".csv" else _write_hdf5)(solution, temporary)
    if plot:
        _draw(solution, plot)
    if problem:
        fail(problem, 1)
    if out or plot:
        print(repr(solution)[1:-1])
    else:
        _write_csv(solution, sys.stdout)


def _write_csv(solution: "Solution", target: Path | TextIO) -> None:
    import numpy as np

    from .._solvers.solution import smooth_curve

    rows, header = np.vstack(smooth_curve(solution)).T, ",".join(["t", *solution.states])
    np.savetxt(target, rows, "%.16g", ",", header=header, comments="", encoding="utf-8")


def _write_hdf5(solution: "Solution", path: Path) -> None:
    import h5py

    from .._solvers.solution import smooth_curve

    t, y = smooth_curve(solution)
    with h5py.File(path, "w") as file:
        file.attrs.update(format="fracdde trajectory", format_version=1, method=solution.method)
        file.attrs["model"] = json.dumps(solution.model.to_dict())
        file["y"], file["t"] = y, t
        file.create_dataset("state", data=list(solution.states), dtype=h5py.string_dtype())
        for dimension, name in zip(file["y"].dims, ("state", "t"), strict=True):
            file[name].make_scale(name)
            dimension.attach_scale(file[name])


def _draw(solution: "Solution", path: Path) -> None:
    """A panel per state, since their sizes often differ a hundredfold."""
    from ..plot import time_series

    with saved_figure(path) as figure:
        if len(solution.states) > _MOST_PANELS:
            time_series(solution, ax=figure.subplots())
            return
        figure.set_figheight(max(2.4, 1.1 * len(solution.states)))
        panels = figure.subplots(len(solution.states), sharex=True, squeeze=False)[:, 0]
        for name, panel in zip(solution.states, panels, strict=True):
            time_series(solution, name, ax=panel).label_outer()
        figure.align_ylabels()
