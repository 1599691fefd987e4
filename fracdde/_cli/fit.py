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
from .inference import USUAL_BAND, Inference
from .outputs import checked_figure, checked_output, save_figure
from .reporting import finite_items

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
    loss: Annotated[
        str, Option(metavar="NAME", help="squares, log, poisson or negative-binomial.")
    ] = "squares",
    errors: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=COLUMN", help="A column's known errors, or one number. Repeatable."),
    ] = None,
    by: Annotated[str | None, Option(metavar="COLUMN", help="The column of groups.")] = None,
    separate: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A parameter of each group's own. Repeatable."),
    ] = None,
    fixed: Annotated[
        list[str] | None,
        Option(metavar="NAME[GROUP]=VALUE", help="A group's known value. Repeatable."),
    ] = None,
    group: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="The group to forecast, draw or write. Repeatable."),
    ] = None,
    forecast: Annotated[
        str | None, Option(metavar="T", help="Forecast up to this time or date, with a band.")
    ] = None,
    band: Annotated[float, Option(help="The level of bands and of drawn intervals.")] = USUAL_BAND,
    noise: Annotated[bool, Option("--noise", help="A band for new observations.")] = False,
    scenario: Annotated[
        list[str] | None,
        Option(metavar="NAME=EXPRESSION", help="Forecast with this change too. Repeatable."),
    ] = None,
    show: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A column or expression to forecast. Repeatable."),
    ] = None,
    profile: Annotated[
        list[str] | None, Option(metavar="NAME", help="A parameter to profile. Repeatable.")
    ] = None,
    figure: Annotated[
        str | None, Option(metavar="KIND", help="fit, forecast or profile, for --plot.")
    ] = None,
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
      fracdde fit model.toml cases.csv --vary beta=0.1:5 --forecast 120 --plot ahead.png
    """
    from .._data.options import DataOptions
    from .._fitting.fit import solved
    from .._fitting.problem import Problem
    from .._modeling.files import model_text

    out = checked_output(out, (".toml",), overwrite)
    plot = checked_figure(plot)
    given, chosen_rows = (
        _by_column(observe, "--observe", "cases=I"),
        _by_column(where, "--where", "region=North"),
    )
    for name in (name for name, texts in given.items() if texts[1:]):
        raise ValueError(f"--observe names {quote(name)} twice; remove one.")
    if out and (separate or fixed) and len(group or ()) != 1:
        raise ValueError("--out writes the model of one group; name it with --group.")
    reading = DataOptions(
        time=time,
        start_date=start_date,
        end_date=end_date,
        time_unit=time_unit,
        where=chosen_rows,
        day_first=day_first,
        weeks=weeks,
        date_format=date_format,
        decimal=decimal,
        sheet=sheet,
    )
    known = _by_column(errors, "--errors", "cases=sd")
    problem = Problem(
        options.model_from(model, changes),
        data,
        options.ranges(vary),
        reading,
        observe={name: None if text == "-" else text for name, (text,) in given.items()},
        loss=loss,
        errors={name: _number_or_name(texts[-1]) for name, texts in known.items()},
        by=by,
        separate=separate,
        fixed=_by_group(fixed),
    )
    changed = options.assignments(scenario, "--scenario", "beta=beta/2")
    inference = Inference(
        forecast, band, noise, changed, show, profile or [], group or [], seed, n_jobs
    )
    inference.check(problem, figure, is_drawn=bool(plot))
    with on_cluster(scheduler):
        found = solved(problem, search, seed, n_jobs, progress)
        try:
            if out:
                remarks = "".join(f"# {line}\n" for line in str(found).splitlines())
                text = f"{remarks}\n{model_text(inference.model_of(found))}"
                with whole_file(out) as temporary:
                    temporary.write_text(text, encoding="utf-8")
            if found.finished:
                inference.work_out(found)
        finally:  # the fit is not lost with what follows from it
            record = finite_items(_record(found) | inference.record())
            print(json.dumps(record, indent=2) if as_json else inference.text(found))
    if plot:
        save_figure(plot, lambda: inference.draw(found, figure))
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


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _by_group(texts: list[str] | None) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {}
    for key, text in options.assignments(texts, "--fixed", "N[east]=900").items():
        if not (parts := re.fullmatch(r"([^[]+)\[(.+)]", key)):
            raise ValueError(f"--fixed got {quote(key)}; write it as --fixed N[east]=900.")
        found.setdefault(parts[1], {})[parts[2]] = options.number(text, f"--fixed {key}")
    return found


def _record(found: "Fit") -> dict[str, object]:
    names = (
        "params stderr correlation loss log_likelihood aic noise dispersion n_points on_bound "
        "undetermined alternatives converged finished time_unit time_reading observe notes"
    )
    start = found.start_date and found.start_date.isoformat()
    return {name: getattr(found, name) for name in names.split()} | {"start_date": start}
