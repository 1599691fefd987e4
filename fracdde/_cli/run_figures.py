"""The figures of `fracdde solve`."""

import re
from pathlib import Path
from typing import Any

from .. import plot
from .._common.names import is_name
from .._common.validators import known_name, one_of
from .._modeling.model import Model, view_of
from .._modeling.observing import observing
from ..plot._trajectories import PANELS
from .outputs import save_figure

_FIGURES = {"series": plot.time_series, "phase": plot.phase_portrait, "band": plot.ensemble}
_FLAGS = {"series": {"log", "panels", "after"}, "phase": {"after"}, "band": {"band"}}
_FEW_CURVES = 6  # so that a model's definitions are drawn with its states


class RunFigure:
    """Checked before the runs are made. A flag that was not given is None."""

    def __init__(self, model: Model, kind: str, show: str | None, **flags: Any) -> None:
        self.kind = one_of(kind, _FIGURES, "--figure")
        self.flags = {name: value for name, value in flags.items() if value is not None}
        for name in sorted(self.flags.keys() - _FLAGS[kind]):
            raise ValueError(f"--{name} does not apply to --figure {kind}; remove one of them.")
        one_of(self.flags.get("panels", "auto"), PANELS, "--panels")
        every = [*model.states, *model.definitions]
        self._names = every if kind == "series" and len(every) <= _FEW_CURVES else None
        if show is not None:
            self._names = _split(show)
            for name in filter(is_name, self._names):
                known_name(name, view_of(model).system.readable, "--show", "state or definition")
            observing(model, {name: name for name in self._names}, "--show")

    def save(self, runs: Any, path: Path) -> None:
        draw: Any = _FIGURES[self.kind]
        save_figure(path, lambda: draw(runs, self._names, **self.flags))


def _split(text: str) -> list[str]:
    """At the commas that are not between a function's arguments."""
    parts, depth = [""], 0
    for token in re.split(r"([(),])", text):
        depth += (token == "(") - (token == ")")
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]
