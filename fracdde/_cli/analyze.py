"""fracdde analyze"""

import json
from dataclasses import asdict
from typing import Annotated

from typer import Option

from . import options
from .outputs import checked_figure


def analyze(
    model: options.ModelName,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LOW:HIGH",
            help="Find the crossings in this parameter. With two, also the curves in their plane.",
        ),
    ] = None,
    changes: options.Changes = None,
    equilibrium: options.Guess = None,
    disease_free: Annotated[
        str | None, Option(metavar="Y1,Y2,...", help="A guess for the state at which to take R0.")
    ] = None,
    lyapunov: Annotated[
        bool, Option("--lyapunov", help="Also find the largest Lyapunov exponent.")
    ] = False,
    t_end: Annotated[
        float | None, Option(help="The length of the exponent's runs; automatic without it.")
    ] = None,
    dt: Annotated[float | None, Option(help="Their step; automatic without it.")] = None,
    sensitivity: Annotated[
        bool | None,
        Option(
            help="Give the elasticities of R0 and the thresholds; by default, if that is cheap."
        ),
    ] = None,
    as_json: options.Json = False,
    along: Annotated[
        str | None,
        Option(metavar="NAME=START:STOP:COUNT", help="Follow the threshold along this parameter."),
    ] = None,
    plot: options.Figure = None,
    figure: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="threshold (--along), branches (one --vary), curves (two), roots, sensitivity.",
        ),
    ] = None,
    state: Annotated[str | None, Option(metavar="NAME", help="The state of the branches.")] = None,
    against: Annotated[
        str | None, Option(metavar="R0", help="Draw the branches against R0, not the parameter.")
    ] = None,
    first: Annotated[
        bool, Option("--first", help="Stop at the lowest crossing in each range.")
    ] = False,
    progress: options.Progress = True,
) -> None:
    """Find equilibria, R0, stability, thresholds, the kind of bifurcation, and chaos.

    \b
    Example:
      fracdde analyze seir --set alpha=0.9 --vary tau=0:10
      fracdde analyze double_sis --vary tau1=0:4 --vary tau2=0:4 --plot curves.png
    """
    import fracdde as fd

    from .findings import Findings, NoFindings, curve_record

    ranges, plot = options.ranges(vary), checked_figure(plot)
    if along and len(ranges) != 1:
        raise ValueError(
            "--along needs the threshold's parameter; give one --vary, as in tau=0:10."
        )
    if not plot and (figure or state or against):
        raise ValueError("--figure, --state and --against only draw; add --plot figure.png.")
    if not lyapunov and (t_end, dt) != (None, None):
        raise ValueError("--t-end and --dt apply only to the Lyapunov exponent; add --lyapunov.")
    chosen = options.model_from(model, changes)
    guess = options.guess_from(equilibrium, chosen)
    free = None if disease_free is None else options.numbers(disease_free, ",", "--disease-free")
    curve, drawing = None, None
    if plot:
        from .analysis_figures import AnalysisFigure

        drawing = AnalysisFigure(chosen, figure, state, against, ranges, bool(along))
        sensitivity = True if drawing.kind == "sensitivity" else sensitivity
    if along:
        ((name, bounds),), values = ranges.items(), options.grid_from([along], "--along")
        curve = fd.hopf_curve(chosen, name, bounds, along=values, equilibrium=guess)
    exponent = fd.lyapunov(chosen, t_end, dt) if lyapunov else None
    try:
        findings: Findings | NoFindings = Findings(
            chosen, ranges, guess, free, sensitivity, first, progress
        )
    except fd.ModelError as error:
        if exponent is None or ranges or guess or free or plot:  # all else needs an equilibrium
            raise
        findings = NoFindings(str(error))
    if as_json:
        record = {"params": chosen.params, **findings.as_json()}
        record |= {"hopf_curve": curve_record(curve)} if curve else {}
        print(json.dumps(record | ({"lyapunov": asdict(exponent)} if exponent else {}), indent=2))
    else:
        sections = findings.as_sections() | ({"Threshold curve": curve} if curve else {})
        sections |= {"Chaos": exponent} if exponent else {}
        blocks = ("\n  ".join([title, *str(body).splitlines()]) for title, body in sections.items())
        print(*blocks, sep="\n\n")
    if plot and drawing and isinstance(findings, Findings):
        drawing.save(findings, curve, plot)
