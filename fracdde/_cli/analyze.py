"""fracdde analyze"""

import json
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from . import options

if TYPE_CHECKING:
    from .._analysis.crossings import Crossing
    from .._equilibria.equilibria import Equilibrium
    from .._modeling.model import Model


def analyze(
    model: options.ModelName,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="Find the crossings in this parameter. Repeatable."),
    ] = None,
    changes: options.Changes = None,
    equilibrium: options.Guess = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, for scripts.")] = False,
) -> None:
    """Find equilibria, R0, stability, thresholds and the kind of bifurcation.

    \b
    Example:
      fracdde analyze seir --set alpha=0.9 --vary tau=0:10
    """
    import fracdde as fd

    ranges = {}
    for name, text in options.assignments(vary, "--vary", "tau=0:10").items():
        if text.count(":") != 1:
            raise ValueError(f"--vary {name} takes two bounds here; write it as {name}=0:10.")
        low, high = options.numbers(text, ":", f"--vary {name}")
        ranges[name] = (low, high)
    chosen, guess = options.model_from(model, changes), options.guess_from(equilibrium)
    found = {
        name: fd.crossings(chosen, name, ends, equilibrium=guess) for name, ends in ranges.items()
    }
    points, stability = fd.equilibria(chosen), fd.stability(chosen, equilibrium=guess)
    r0, r0_note = _if_defined(lambda: fd.reproduction_number(chosen))
    if as_json:
        report = {
            "params": chosen.params,
            "equilibria": [{"y": _by_name(p), "dimension": p.dimension} for p in points],
            "reproduction_number": r0,
            "reproduction_number_note": r0_note,
            "stability": {
                "equilibrium": _by_name(stability.equilibrium),
                "status": stability.status,
                "stable": stability.stable,
                "marginal": stability.marginal,
                "n_unstable": stability.n_unstable,
                "roots": [[s.real, s.imag] for s in stability.roots.tolist()],
            },
            "crossings": [_crossing_record(chosen, c) for each in found.values() for c in each],
        }
        print(json.dumps(report, indent=2))
        return
    sections: dict[str, object] = {"Equilibria": points}
    if "infected" in chosen.to_dict():
        sections["R0"] = r0_note or f"{r0:.7g}"
    sections["Stability at the model's own parameters"] = stability
    for name, listed in found.items():
        sections[f"Crossings in {name}"] = listed
        for crossing in (c for c in listed if c.omega and c.borders_stability):
            form, note = _normal_form(chosen, crossing)
            sections[f"Bifurcation at {name} = {crossing.value:.7g}"] = note or form
    print(
        "\n\n".join(
            f"{title}\n{textwrap.indent(str(body), '  ')}" for title, body in sections.items()
        )
    )


def _if_defined(compute: Callable[[], Any]) -> tuple[Any, str | None]:
    """The result, or why this model has none."""
    from .._common.errors import ModelError

    try:
        return compute(), None
    except ModelError as error:
        return None, str(error)


def _normal_form(model: "Model", crossing: "Crossing") -> tuple[Any, str | None]:
    from .._analysis.normal_form import normal_form

    return _if_defined(lambda: normal_form(model, crossing)) if crossing.omega else (None, None)


def _by_name(point: "Equilibrium") -> dict[str, float]:
    return dict(zip(point.states, point.y.tolist(), strict=True))


def _crossing_record(model: "Model", crossing: "Crossing") -> dict[str, Any]:
    form, note = _normal_form(model, crossing)
    names = ("parameter", "value", "omega", "direction", "n_unstable")
    coefficients = ("supercritical", "l1", "mu2", "beta2", "t2")
    return {name: getattr(crossing, name) for name in names} | {
        "equilibrium": _by_name(crossing.equilibrium),
        "normal_form": form and {name: getattr(form, name) for name in coefficients},
        "normal_form_note": note,
    }
