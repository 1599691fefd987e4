"""fracdde solve"""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from .._common.files import file_path, require_writable
from . import options
from .outputs import checked_figure, checked_output
from .reporting import fail

if TYPE_CHECKING:
    from .._common.arrays import Floats
    from .._modeling.model import Model
    from .._solvers.solution import Solution
    from .._sweeps.ensemble import Ensemble
    from .run_figures import RunFigure

_BAND_TIMES = 501
# Evaluations times states that take a few tenths of a second, and an adaptive one's relative cost.
_CHEAP_WORK, _ADAPTIVE_COST = 1e7, 5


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
    show: Annotated[
        str | None,
        Option(metavar="NAME[,NAME...]", help="The states, definitions or expressions to draw."),
    ] = None,
    estimate_error: Annotated[
        bool | None,
        Option(help="Check the result with a finer run; by default, if that is cheap."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=A,B,...", help="Draw a run for each value; also START:STOP:COUNT."),
    ] = None,
    figure: Annotated[
        str | None, Option(metavar="NAME", help="series (the default), phase, or band with --vary.")
    ] = None,
    log: Annotated[bool, Option("--log", help="Use a logarithmic axis.")] = False,
    panels: Annotated[
        str | None, Option(metavar="NAME", help="auto (by size, the default), each or one.")
    ] = None,
    after: Annotated[float | None, Option(help="Draw only from this time on.")] = None,
    band: Annotated[float | None, Option(help="The band's share of the runs; 0.9.")] = None,
) -> None:
    """Compute a trajectory, or draw several over each other.

    \b
    Example:
      fracdde solve seir --set tau=1.5 --t-end 200 -o run.csv --plot run.png
    """
    out, plot = checked_output(out, (".csv", ".h5", ".hdf5"), overwrite), checked_figure(plot)
    chosen, drawing = options.model_from(model, changes), None
    flags = {"log": log or None, "panels": panels, "after": after, "band": band}
    if not plot and any(each is not None for each in (vary or None, figure, *flags.values())):
        raise ValueError("--vary, --figure and their options only draw; add --plot run.png.")
    if vary and out:
        raise ValueError("--out holds one run; remove it or --vary.")
    if plot or show:
        from .run_figures import RunFigure

        drawing = RunFigure(chosen, figure or "series", show, **flags)
    tolerances = None if atol is None else options.numbers(atol, ",", "--atol")
    times = None if t_eval is None else options.spaced_values(t_eval, "--t-eval")
    settings: dict[str, Any] = {
        "dt": dt,
        "method": method,
        "memory": memory,
        "window": window,
        "rtol": rtol,
        "atol": tolerances[0] if tolerances and len(tolerances) == 1 else tolerances,
        "max_step": max_step,
    }
    columns = _combinations(chosen, vary)
    if plot and drawing and figure == "band":
        drawing.save(_ensemble(chosen, columns, t_end, times, settings), plot)
        return
    solutions, problem = _solutions(chosen, columns, t_end, settings | {"t_eval": times})
    if problem:  # part of a run never replaces a whole one
        out, plot = (path and path.with_stem(f"{path.stem}.partial") for path in (out, plot))
        for path in filter(None, (out, plot)):
            require_writable(file_path(path, "the output"))
        problem += f" The part computed is in {str(out)!r}." if out else ""
    _save([solution for _, solution in solutions], out, plot, drawing, problem)
    for where, solution in solutions:
        if out or plot:
            print(f"{where}{repr(solution)[1:-1]}")
        if estimate_error or (estimate_error is None and _is_cheap(solution)):
            _report_error(solution, where, listed=bool(estimate_error))


def _combinations(model: "Model", vary: list[str] | None) -> dict[str, "Floats"]:
    import numpy as np

    from .._sweeps.grid import checked_grid

    if not vary:
        return {}
    axes = checked_grid(model, options.grid_from(vary))
    meshes = np.meshgrid(*axes.values(), indexing="ij")
    return {name: mesh.ravel() for name, mesh in zip(axes, meshes, strict=True)}


def _ensemble(
    model: "Model",
    columns: dict[str, "Floats"],
    t_end: float,
    times: "Floats | None",
    settings: dict[str, Any],
) -> "Ensemble":
    import numpy as np

    from .._common.validators import positive_number
    from .._sweeps.ensemble import ensemble

    if not columns:
        raise ValueError("--figure band needs many runs; add --vary, as in --vary tau=0:2:100.")
    if times is None:
        times = np.linspace(0, positive_number(t_end, "t_end"), _BAND_TIMES)
    print(runs := ensemble(model, columns, times, **settings))
    return runs


def _solutions(
    model: "Model", columns: dict[str, "Floats"], t_end: float, settings: dict[str, Any]
) -> tuple[list[tuple[str, "Solution"]], str]:
    """Each with the words that tell it from the others; and why the first that failed did."""
    import fracdde as fd

    rows = list(zip(*columns.values(), strict=True))
    if rows:
        from ..plot._runs import require_few

        require_few(len(rows))
    variants = []
    for row in rows:
        change = dict(zip(columns, row, strict=True))
        label = ", ".join(f"{name} = {value:g}" for name, value in change.items())
        variants.append((f"{label}: ", model.with_params(**change)))
    solutions, problem = [], ""
    for where, each in variants or [("", model)]:
        try:
            solutions.append((where, fd.solve(each, t_end, **settings)))
        except fd.SolveError as error:
            solutions.append((where, error.solution))
            problem = problem or f"{where}{error}"
    return solutions, problem


def _save(
    solutions: list["Solution"],
    out: Path | None,
    plot: Path | None,
    drawing: "RunFigure | None",
    problem: str,
) -> None:
    from .trajectory_files import print_trajectory, save_trajectory

    if out:
        save_trajectory(solutions[0], out)
    if plot and drawing:
        try:
            drawing.save(solutions, plot)
        except ValueError:  # a failed run may have nothing to draw, and its failure says more
            if not problem:
                raise
    if problem:
        fail(problem, 1)
    if not (out or plot):
        print_trajectory(solutions[0])


def _is_cheap(solution: "Solution") -> bool:
    work = solution.n_evaluations * len(solution.states)
    return work * (1 if solution.dt else _ADAPTIVE_COST) <= _CHEAP_WORK


def _report_error(solution: "Solution", where: str, listed: bool) -> None:
    from .._solvers.solution import lost_digits

    errors = solution.estimate_error()
    if listed:
        each = (f"{name} {error:.1e}" for name, error in zip(solution.states, errors, strict=True))
        print(f"{where}Estimated largest errors: {', '.join(each)}", file=sys.stderr)
    if lost := lost_digits(solution, errors):
        warnings.warn(f"{where}{lost}", stacklevel=1)
