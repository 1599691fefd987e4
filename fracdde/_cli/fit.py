"""fracdde fit"""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from .._common.errors import quote
from .._common.files import whole_file
from . import options
from .cluster import on_cluster
from .outputs import checked_figure, checked_output, save_figure
from .reporting import finite

if TYPE_CHECKING:
    from .._fitting.result import Fit


def fit(
    model: options.ModelName,
    data: Annotated[Path, Argument(metavar="DATA", help="A CSV, TSV or Excel file.")],
    vary: Annotated[
        list[str], Option(metavar="NAME=LOW:HIGH", help="A parameter to fit. Repeatable.")
    ],
    observe: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=EXPRESSION", help="What a column measures; - for nothing. Repeatable."
        ),
    ] = None,
    out: Annotated[
        Path | None, Option("--out", "-o", help="The fitted model, as a .toml file.")
    ] = None,
    plot: options.Figure = None,
    changes: options.Changes = None,
    loss: Annotated[str, Option(metavar="NAME", help="squares, log or poisson.")] = "squares",
    search: Annotated[
        str, Option(metavar="KIND", help="global, or local from the model's own values.")
    ] = "global",
    seed: Annotated[int, Option(help="The same seed gives the same fit.")] = 0,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Take only these rows. Repeatable.")
    ] = None,
    time: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="The column of times. Repeat it for a year and a week."),
    ] = None,
    start_date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="The date or number that is t = 0.")
    ] = None,
    end_date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="The last date or number to fit.")
    ] = None,
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="The model's, such as day, week or year.")
    ] = None,
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 01/02/2020.")
    ] = None,
    weeks: Annotated[str | None, Option(metavar="CALENDAR", help="iso or mmwr.")] = None,
    date_format: Annotated[str | None, Option(metavar="FORMAT", help="Such as %y-%m-%d.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The worksheet.")] = None,
    n_jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    progress: options.Progress = True,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Fit parameters to data.

    \b
    Example:
      fracdde fit model.toml cases.csv --vary beta=0.1:5 --observe cases=I -o fitted.toml
    """
    import fracdde as fd

    from .._modeling.files import model_text

    out = checked_output(out, (".toml",), overwrite)
    plot = checked_figure(plot)
    given, chosen_rows = (
        _by_column(observe, "--observe", "cases=I"),
        _by_column(where, "--where", "region=North"),
    )
    for name in (name for name, texts in given.items() if texts[1:]):
        raise ValueError(f"--observe names {quote(name)} twice; remove one.")
    chosen, bounds = options.model_from(model, changes), options.ranges(vary)
    with on_cluster(scheduler):
        found = fd.fit(
            chosen,
            data,
            bounds,
            observe={name: None if text == "-" else text for name, (text,) in given.items()},
            loss=loss,
            search=search,
            seed=seed,
            where=chosen_rows,
            time=time,
            start_date=start_date,
            end_date=end_date,
            time_unit=time_unit,
            day_first=day_first,
            weeks=weeks,
            date_format=date_format,
            decimal=decimal,
            sheet=sheet,
            n_jobs=n_jobs,
            progress=progress,
        )
    if out:
        remarks = "".join(f"# {line}\n" for line in str(found).splitlines())
        with whole_file(out) as temporary:
            temporary.write_text(f"{remarks}\n{model_text(found.model)}", encoding="utf-8")
    print(json.dumps(_record(found), indent=2) if as_json else found)
    if plot:
        save_figure(plot, lambda: fd.plot.fit(found))
    if not found.finished:
        raise KeyboardInterrupt("the fit is unfinished, and only the best so far.")


def _by_column(texts: list[str] | None, flag: str, example: str) -> dict[str, list[str]]:
    """Either side may hold a comparison, as in Ct<=30=I. An expression holds no other =."""
    found: dict[str, list[str]] = {}
    for text in texts or ():
        signs = [each.start() for each in re.finditer("(?<![<>=!])=(?!=)", text)]
        at = (signs or [text.find("=")])[-1 if flag == "--observe" else 0]
        if at < 0 or not text[:at].strip():
            raise ValueError(f"{flag} got {quote(text)}; write it as {flag} {example}.")
        found.setdefault(text[:at].strip(), []).append(text[at + 1 :].strip())
    return found


def _record(found: "Fit") -> dict[str, object]:
    names: tuple[str, ...] = (
        "loss",
        "aic",
        "n_points",
        "on_bound",
        "undetermined",
        "alternatives",
        "converged",
    )
    names += ("finished", "time_unit", "time_reading")
    return {
        "params": found.params,
        "stderr": {name: finite(value) for name, value in found.stderr.items()},
        "correlation": [[finite(each) for each in row] for row in found.correlation.tolist()],
        **{name: getattr(found, name) for name in names},
        "observe": found.observe,
        "start_date": found.start_date and found.start_date.isoformat(),
        "notes": found.notes,
    }
