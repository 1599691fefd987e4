"""What `fracdde analyze` finds at a model's equilibria, as JSON and as text."""

import math
from collections.abc import Callable
from typing import TypeVar

from .._analysis.crossings import Crossing, crossings
from .._analysis.normal_form import NormalForm, normal_form
from .._analysis.overview import classified_equilibria
from .._analysis.reproduction import reproduction_number
from .._analysis.sensitivity import Sensitivity, sensitivity
from .._analysis.stability import stability
from .._bifurcations.hopf_curve import HopfCurve
from .._common.arrays import Floats
from .._common.errors import ModelError
from .._equilibria.equilibria import Equilibrium, Guess
from .._modeling.model import Model
from .._sweeps.diagram import BifurcationCurves, bifurcation_curves
from .reporting import finite

Result = TypeVar("Result")
_CHEAP = 4000  # parameters times states that take about a second


class NoFindings:
    def __init__(self, reason: str) -> None:
        self._reason = reason

    def as_json(self) -> dict[str, object]:
        return {"equilibria": [], "equilibria_notes": [self._reason]}

    def as_sections(self) -> dict[str, object]:
        return {"Equilibria": self._reason}


class Findings:
    def __init__(
        self,
        model: Model,
        ranges: dict[str, tuple[float, float]],
        guess: Guess,
        free: Guess,
        elasticities: bool | None,
        first: bool,
        progress: bool,
    ) -> None:
        self._model = model
        self._crossings = {
            name: crossings(model, name, ends, equilibrium=guess, first=first, progress=progress)
            for name, ends in ranges.items()
        }
        self.curves, self.curves_note = None, None
        if len(ranges) == 2 and not first:
            self.curves, self.curves_note = _if_defined(
                lambda: bifurcation_curves(model, ranges, equilibrium=guess, progress=progress)
            )
        self.stability = stability(model, equilibrium=guess)
        self._points = classified_equilibria(model, self.stability)
        self._r0 = _if_defined(lambda: reproduction_number(model, free))
        self.elasticities: dict[Crossing | str, Sensitivity] = {}
        thresholds = [c for each in self._crossings.values() for c in each if c.borders_stability]
        subjects: list[Crossing | str] = [*(["R0"] if self._r0[0] else []), *thresholds]
        is_cheap = len(model.params) * len(model.states) <= _CHEAP
        for each in subjects if (is_cheap if elasticities is None else elasticities) else ():
            if isinstance(each, str) or each.value:
                point = free if each == "R0" else guess
                self.elasticities[each] = sensitivity(model, each, equilibrium=point)

    def _elasticities_of(self, subject: Crossing | str) -> dict[str, float | None] | None:
        found = self.elasticities.get(subject)
        return None if found is None else {name: finite(value) for name, value in found.items()}

    def as_json(self) -> dict[str, object]:
        points, stability, found = self._points, self.stability, self._crossings
        r0, r0_note = self._r0
        return {
            "equilibria": [
                {
                    "y": _by_name(each.equilibrium),
                    "dimension": each.equilibrium.dimension,
                    "status": each.status,
                    "n_unstable": each.n_unstable,
                    "chosen": each.chosen,
                    "number": each.number,
                }
                for each in points
            ],
            "equilibria_notes": points.notes,
            "reproduction_number": r0,
            "reproduction_number_note": r0_note
            or (r0 is not None and " ".join(r0.equilibrium.notes))
            or None,
            "reproduction_number_equilibrium": None if r0 is None else _by_name(r0.equilibrium),
            "reproduction_number_elasticities": self._elasticities_of("R0"),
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
            "crossings": [
                _crossing_record(self._model, c) | {"elasticities": self._elasticities_of(c)}
                for each in found.values()
                for c in each
            ],
            "crossings_notes": {name: each.notes for name, each in found.items()},
            "bifurcation_curves": None if self.curves is None else _curves_record(self.curves),
            "bifurcation_curves_note": self.curves_note,
        }

    def as_sections(self) -> dict[str, object]:
        (r0, r0_note), sections = self._r0, dict[str, object](Equilibria=self._points)
        if r0 is not None:
            sections["R0"] = "\n".join([f"{r0:.7g}, at {r0.equilibrium}", *r0.equilibrium.notes])
        elif "infected" in self._model.to_dict():
            sections["R0"] = r0_note
        sections["Stability at the model's own parameters"] = self.stability
        for name, listed in self._crossings.items():
            sections[f"Crossings in {name}"] = listed
            for crossing in (c for c in listed if c.omega and c.borders_stability):
                form, note = _normal_form(self._model, crossing)
                sections[f"Bifurcation at {name} = {crossing.value:.7g}"] = note or form
        if self.curves is not None or self.curves_note:
            sections[f"Curves in {' and '.join(self._crossings)}"] = self.curves_note or self.curves
        for subject, found in self.elasticities.items():
            title = "R0" if subject == "R0" else f"the threshold {found.of} = {found.value:.7g}"
            sections[f"Sensitivity of {title}"] = str(found).partition("\n")[2]
        said: set[str] = set()
        notes = {*self._points.notes, *self.stability.notes}
        for title, body in sections.items():
            lines = [line for line in str(body).splitlines() if line not in said]
            said |= notes.intersection(lines)
            sections[title] = "\n".join(lines)
        return sections


def _if_defined(compute: Callable[[], Result]) -> tuple[Result | None, str | None]:
    """The result, or why this model has none."""
    try:
        return compute(), None
    except ModelError as error:
        return None, str(error)


def _normal_form(model: Model, crossing: Crossing) -> tuple[NormalForm | None, str | None]:
    return _if_defined(lambda: normal_form(model, crossing)) if crossing.omega else (None, None)


def _by_name(point: Equilibrium, values: Floats | None = None) -> dict[str, float | None]:
    numbers = (point.y if values is None else values).tolist()
    return {n: finite(v) for n, v in zip(point.states, numbers, strict=True)}


def _form_record(form: NormalForm) -> dict[str, object]:
    point, value = form.crossing.equilibrium, form.amplitude_at
    holds = math.isfinite(value)
    names = ("supercritical", "stable", "l1", "mu2", "beta2", "t2", "period")
    return {name: getattr(form, name) for name in names} | {
        "amplitude_at": finite(value),
        "amplitude": _by_name(point, form.amplitude(value) if holds else point.y * math.nan),
        "relative_amplitude": _by_name(
            point, form.relative_amplitude(value) if holds else point.y * math.nan
        ),
    }


def _crossing_record(model: Model, crossing: Crossing) -> dict[str, object]:
    form, note = _normal_form(model, crossing)
    names, speed = ("parameter", "value", "omega", "direction", "n_unstable"), crossing.speed
    return {name: getattr(crossing, name) for name in names} | {
        "speed": [speed.real, speed.imag] if math.isfinite(abs(speed)) else None,
        "equilibrium": _by_name(crossing.equilibrium),
        "normal_form": form and _form_record(form),
        "normal_form_note": note,
    }


def _listed(values: Floats) -> list[float | None]:
    return [finite(each) for each in values.tolist()]


def _curves_record(found: BifurcationCurves) -> dict[str, object]:
    return {
        "window": found.window,
        "curves": [
            {
                "kind": curve.kind,
                "closed": curve.closed,
                "params": {name: _listed(values) for name, values in curve.params.items()},
                "equilibrium": {name: _listed(curve[name]) for name in curve.states},
                "omega": _listed(curve.omega),
                "l1": _listed(curve.l1),
                "borders_stability": curve.borders_stability.tolist(),
                "chosen": curve.chosen.tolist(),
            }
            for curve in found
        ],
        "points": [
            {
                "kind": p.kind,
                "params": p.params,
                "omega": p.omega,
                "equilibrium": _by_name(p.equilibrium),
            }
            for p in found.points
        ],
        "unexplained": found.unexplained.tolist(),
        "notes": found.notes,
    }


def curve_record(curve: HopfCurve) -> dict[str, object]:
    return {
        "parameter": curve.parameter,
        "along": {name: values.tolist() for name, values in curve.along.items()},
        "value": _listed(curve.value),
        "omega": _listed(curve.omega),
        "kind": curve.kind,
        "starts_unstable": curve.starts_unstable.tolist(),
        "notes": curve.notes,
    }
