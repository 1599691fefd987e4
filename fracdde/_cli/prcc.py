"""fracdde prcc"""

import json
from typing import Annotated

from typer import Argument, Option

from . import options
from .cluster import on_cluster
from .outputs import checked_figure, save_figure
from .reporting import finite_items


def prcc(
    model: options.ModelName,
    vary: Annotated[
        list[str],
        Option(metavar="NAME=LOW:HIGH", help="Add :log for even logarithms. Repeatable."),
    ],
    of: Annotated[
        str, Argument(metavar="[OUTCOME]", help="R0; or with --t, a state or any expression.")
    ] = "R0",
    t: Annotated[
        str | None, Option("--t", metavar="TIMES", help="A time, a list, or START:STOP:COUNT.")
    ] = None,
    samples: Annotated[int, Option(help="The size of the Latin hypercube.")] = 1000,
    seed: Annotated[int, Option(help="The same seed gives the same samples.")] = 0,
    plot: options.Figure = None,
    changes: options.Changes = None,
    dt: Annotated[float | None, Option(help="A fixed step, which is faster.")] = None,
    method: options.Method = None,
    rtol: Annotated[float | None, Option(help="The tolerance, without --dt.")] = None,
    n_jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    progress: options.Progress = True,
    as_json: options.Json = False,
) -> None:
    """Rank the parameters by their partial rank correlation with an outcome.

    \b
    Example:
      fracdde prcc seir R0 --vary beta=0.05:0.15 --vary gamma=0.3:0.7 --plot prcc.png
    """
    import fracdde as fd

    plot = checked_figure(plot)
    scales = options.assignments(vary, "--vary", "beta=0.1:5")
    ranges = {
        name: (*ends, "log") if scales[name].endswith(":log") else ends
        for name, ends in options.ranges([v.strip().removesuffix(":log") for v in vary]).items()
    }
    times = None if t is None else options.spaced_values(t, "--t")
    chosen = options.model_from(model, changes)
    with on_cluster(scheduler):
        found = fd.prcc(
            chosen,
            of,
            ranges,
            samples=samples,
            seed=seed,
            t=times[0] if times is not None and len(times) == 1 else times,
            dt=dt,
            method=method,
            rtol=rtol,
            n_jobs=n_jobs,
            progress=progress,
        )
    names = ("of", "t", "p_values", "not_monotonic", "notes")
    record = {"prcc": found} | {name: getattr(found, name) for name in names}
    print(json.dumps(finite_items(record), indent=2) if as_json else found)
    if plot:
        save_figure(plot, lambda: fd.plot.prcc(found))
