"""fracdde analyze"""

import json
from dataclasses import asdict
from typing import Annotated

from typer import Option

from . import options


def analyze(
    model: options.ModelName,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="Find the crossings in this parameter. Repeatable."),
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
) -> None:
    """Find equilibria, R0, stability, thresholds, the kind of bifurcation, and chaos.

    \b
    Example:
      fracdde analyze seir --set alpha=0.9 --vary tau=0:10
    """
    import fracdde as fd

    from .findings import Findings, NoFindings

    ranges = options.ranges(vary)
    if not lyapunov and (t_end, dt) != (None, None):
        raise ValueError("--t-end and --dt apply only to the Lyapunov exponent; add --lyapunov.")
    chosen, guess = options.model_from(model, changes), options.guess_from(equilibrium)
    free = None if disease_free is None else options.numbers(disease_free, ",", "--disease-free")
    exponent = fd.lyapunov(chosen, t_end, dt) if lyapunov else None
    try:
        findings: Findings | NoFindings = Findings(chosen, ranges, guess, free, sensitivity)
    except fd.ModelError as error:
        if exponent is None or ranges or guess or free:  # only the exponent needs no equilibrium
            raise
        findings = NoFindings(str(error))
    if as_json:
        chaos = {"lyapunov": asdict(exponent)} if exponent else {}
        print(json.dumps({"params": chosen.params, **findings.as_json(), **chaos}, indent=2))
        return
    sections = findings.as_sections() | ({"Chaos": exponent} if exponent else {})
    blocks = ("\n  ".join([title, *str(body).splitlines()]) for title, body in sections.items())
    print(*blocks, sep="\n\n")
