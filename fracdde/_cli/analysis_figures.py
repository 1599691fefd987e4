"""The figures of `fracdde analyze`."""

from pathlib import Path

from matplotlib.axes import Axes

from .. import plot
from .._analysis.reproduction import reproduction_number
from .._bifurcations.branches import branches
from .._bifurcations.hopf_curve import HopfCurve
from .._common.validators import known_name, one_of
from .._modeling.model import Model
from .findings import Findings
from .outputs import save_figure
from .reporting import tell

_KINDS = ("threshold", "branches", "curves", "roots", "sensitivity")


class AnalysisFigure:
    """Checked before the analysis is made."""

    def __init__(
        self,
        model: Model,
        kind: str | None,
        state: str | None,
        against: str | None,
        ranges: dict[str, tuple[float, float]],
        has_curve: bool,
    ) -> None:
        by_ranges = {0: "roots", 2: "curves"}.get(len(ranges), "branches")
        default = "threshold" if has_curve else by_ranges
        self.kind = kind = one_of(kind or default, _KINDS, "--figure")
        if kind == "threshold" and not has_curve:
            raise ValueError(
                "--figure threshold needs a second parameter; add --along alpha=0.5:1:21."
            )
        if kind == "branches" and len(ranges) != 1:
            raise ValueError("--figure branches follows one parameter; give one --vary.")
        if kind == "curves" and len(ranges) != 2:
            raise ValueError("--figure curves needs two parameters; give --vary twice.")
        for flag, value in (("--state", state), ("--against", against)):
            if value and kind != "branches":
                raise ValueError(f"{flag} does not apply to --figure {kind}; remove it.")
        if against and one_of(against, ("R0", *ranges), "--against") == "R0":
            reproduction_number(model)
        self._against = against
        self._state = state and known_name(state, model.states, "--state", "state")
        self._model, self._ranges = model, ranges

    def save(self, findings: Findings, curve: HopfCurve | None, path: Path) -> None:
        save_figure(path, lambda: self._drawn(findings, curve))

    def _drawn(self, findings: Findings, curve: HopfCurve | None) -> Axes:
        if curve and self.kind == "threshold":
            return plot.hopf_curve(curve)
        if self.kind == "curves":
            if findings.curves is None:
                raise ValueError(findings.curves_note or "--first finds no curves; remove it.")
            return plot.bifurcation_curves(findings.curves)
        if self.kind == "roots":
            return plot.roots(findings.stability)
        if self.kind == "branches":
            ((name, bounds),) = self._ranges.items()
            found = branches(self._model, name, bounds)
            for note in found.notes:
                tell("note on the branches", note)
            return plot.branches(found, self._state, against=self._against)
        for subject, elasticities in findings.elasticities.items():
            if (subject != "R0") == bool(self._ranges):
                return plot.sensitivity(elasticities)
        lack = "no threshold in that range; widen it" if self._ranges else "no R0; add --vary"
        raise ValueError(f"there are no elasticities to draw, since the model has {lack}.")
