"""fracdde analyze"""

import json
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, TypeVar

from typer import Option

from . import options

if TYPE_CHECKING:
    from .._analysis.crossings import Crossing
    from .._analysis.normal_form import NormalForm
    from .._common.arrays import Floats
    from .._equilibria.equilibria import Equilibrium
    from .._modeling.model import Model

Result = TypeVar("Result")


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
    as_json: Annotated[bool, Option("--json", help="Print JSON, for scripts.")] = False,
) -> None:
    """Find equilibria, R0, stability, thresholds and the kind of bifurcation.

    \b
    Example:
      fracdde analyze seir --set alpha=0.9 --vary tau=0:10
    """
    import fracdde as fd

    from .._analysis.overview import classified_equilibria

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
    stability = fd.stability(chosen, equilibrium=guess)
    points = classified_equilibria(chosen, stability)
    free = None if disease_free is None else options.numbers(disease_free, ",", "--disease-free")
    r0, r0_note = _if_defined(lambda: fd.reproduction_number(chosen, free))
    if as_json:
        report = {
            "params": chosen.params,
            "equilibria": [
                {
                    "y": _by_name(each.equilibrium),
                    "dimension": each.equilibrium.dimension,
                    "status": each.status,
                    "n_unstable": each.n_unstable,
                    "chosen": each.chosen,
                }
                for each in points
            ],
            "equilibria_notes": points.notes,
            "reproduction_number": r0,
            "reproduction_number_note": r0_note
            or (r0 is not None and " ".join(r0.equilibrium.notes))
            or None,
            "reproduction_number_equilibrium": None if r0 is None else _by_name(r0.equilibrium),
            "stability": {
                "equilibrium": _by_name(stability.equilibrium),
                "status": stability.status,
                "stable": stability.stable,
                "marginal": stability.marginal,
                "n_unstable": stability.n_unstable,
                "roots": [[s.real, s.imag] for s in stability.roots.tolist()],
                "doubtful": stability.equilibrium.doubtful,
                "left_out": stability.equilibrium.left_out,
                "notes": stability.notes,
            },
            "crossings": [_crossing_record(chosen, c) for each in found.values() for c in each],
            "crossings_notes": {name: each.notes for name, each in found.items()},
        }
        print(json.dumps(report, indent=2))
        return
    sections: dict[str, object] = {"Equilibria": points}
    if r0 is not None:
        sections["R0"] = "\n".join([f"{r0:.7g}, at {r0.equilibrium}", *r0.equilibrium.notes])
    elif "infected" in chosen.to_dict():
        sections["R0"] = r0_note
    sections["Stability at the model's own parameters"] = stability
    for name, listed in found.items():
        sections[f"Crossings in {name}"] = listed
        for crossing in (c for c in listed if c.omega and c.borders_stability):
            form, note = _normal_form(chosen, crossing)
            sections[f"Bifurcation at {name} = {crossing.value:.7g}"] = note or form
    said: set[str] = set()
    notes = {*points.notes, *stability.notes}
    blocks = []
    for title, body in sections.items():
        lines = [line for line in str(body).splitlines() if line not in said]
        said |= notes.intersection(lines)
        blocks.append("\n  ".join([title, *lines]))
    print("\n\n".join(blocks))


def _if_defined(compute: Callable[[], Result]) -> tuple[Result | None, str | None]:
    """The result, or why this model has none."""
    from .._common.errors import ModelError

    try:
        return compute(), None
    except ModelError as error:
        return None, str(error)


def _normal_form(model: "Model", crossing: "Crossing") -> tuple["NormalForm | None", str | None]:
    from .._analysis.normal_form import normal_form

    return _if_defined(lambda: normal_form(model, crossing)) if crossing.omega else (None, None)


def _by_name(point: "Equilibrium", values: "Floats | None" = None) -> dict[str, float | None]:
    """JSON has no NaN."""
    numbers = (point.y if values is None else values).tolist()
    return {n: None if math.isnan(v) else v for n, v in zip(point.states, numbers, strict=True)}


def _form_record(form: "NormalForm") -> dict[str, object]:
    from .._analysis.normal_form import value_on_the_cycle

    point, value = form.crossing.equilibrium, value_on_the_cycle(form)
    names = ("supercritical", "l1", "mu2", "beta2", "t2", "period")
    return {name: getattr(form, name) for name in names} | {
        "amplitude_at": value,
        "amplitude": _by_name(point, form.amplitude(value)),
        "relative_amplitude": _by_name(point, form.relative_amplitude(value)),
    }


def _crossing_record(model: "Model", crossing: "Crossing") -> dict[str, object]:
    form, note = _normal_form(model, crossing)
    names, speed = ("parameter", "value", "omega", "direction", "n_unstable"), crossing.speed
    return {name: getattr(crossing, name) for name in names} | {
        "speed": [speed.real, speed.imag] if math.isfinite(abs(speed)) else None,
        "equilibrium": _by_name(crossing.equilibrium),
        "normal_form": form and _form_record(form),
        "normal_form_note": note,
    }
