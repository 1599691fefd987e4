"""What `fracdde fit` works out from its fit: forecasts and profiles."""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from . import options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._common.arrays import Floats, Mask
    from .._data.series import Series
    from .._fitting.forecast import Forecast
    from .._fitting.problem import Problem
    from .._fitting.profile import Profile
    from .._fitting.result import Fit
    from .._modeling.model import Model

USUAL_BAND = 0.95
_DRAWN_TIMES, _PRINTED_TIMES = 200, 12
_MOST_DRAWN = 7  # as many as there are colours
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")


@dataclass
class Inference:
    until: str | None
    band: float
    noise: bool
    scenario: dict[str, str]
    show: list[str] | None
    profiled: list[str]
    groups: list[str]
    seed: int
    n_jobs: int
    forecasts: "list[Forecast]" = field(default_factory=list)
    profiles: "list[Profile]" = field(default_factory=list)
    _times: Any = None  # of the forecasts
    _printed: Any = None  # which of those

    def check(self, problem: "Problem", figure: str | None, is_drawn: bool) -> None:
        """Before the fit."""
        from .._common.validators import one_of
        from .._fitting.forecast import curves_of
        from .._fitting.groups import group_number
        from .._fitting.likelihood import checked_level

        checked_level(self.band, "--band")
        asked = {"--noise": self.noise, "--scenario": self.scenario, "--show": self.show}
        for flag in (flag for flag, value in asked.items() if value and not self.until):
            raise ValueError(f"{flag} is for a forecast; add --forecast T.")
        if self.band != USUAL_BAND and not (self.until or self.profiled):
            raise ValueError("--band is for a forecast or a profile; add --forecast or --profile.")
        needs = {"fit": True, "forecast": self.until, "profile": self.profiled}
        if figure and not needs[one_of(figure, needs, "--figure")]:
            raise ValueError(f"--figure {figure} needs --{figure}; add it.")
        if self.groups and not problem.groups:
            raise ValueError("--group needs groups; name their column with --by.")
        for label in self.groups:
            group_number(problem.observed.labels, label, "--group")
        for name in self.profiled:
            problem.parameter_number(name, "--profile")
        if self.until:
            self._times, self._printed = _times_until(self.until, problem.observed.series)
            curves_of(problem, 0, self.show, self.scenario)
            count = len(self.groups or problem.observed.labels) * (1 + bool(self.scenario))
            if is_drawn and figure in (None, "forecast") and count > _MOST_DRAWN:
                raise ValueError(
                    f"--plot draws up to {_MOST_DRAWN} forecasts; choose with --group."
                )

    def model_of(self, found: "Fit") -> "Model":
        return found.models[self.groups[0]] if self.groups else found.model

    def work_out(self, found: "Fit") -> None:
        for name in self.profiled:
            self.profiles.append(found.profile(name, n_jobs=self.n_jobs))
        if not self.until:
            return
        shared: dict[str, Any] = {
            "of": self.show or [*found.data],
            "seed": self.seed,
            "n_jobs": self.n_jobs,
        }
        groups: list[Any] = self.groups or [*found.models]
        for group in groups or [None]:
            for params in (None, *[self.scenario] * bool(self.scenario)):
                ahead = found.predict(
                    self._times, self.band, self.noise, params=params, group=group, **shared
                )
                self.forecasts.append(ahead)

    def text(self, found: "Fit") -> str:
        from .._fitting.forecast import summary

        tables = [summary(each, self._printed) for each in self.forecasts]
        return "\n\n".join(map(str, [found, *self.profiles, *tables]))

    def record(self) -> dict[str, object]:
        def attributes(result: object, names: str) -> dict[str, object]:
            return {
                n: getattr(result, n) for n in f"{names} limited_by converged trusted notes".split()
            }

        profiles = {
            each.parameter: attributes(each, "value deviance below_one")
            | {"interval": (ends := each.interval(self.band)), "on_bound": ends.on_bound}
            | {"p_value_of_one": None if each.below_one is None else each.p_value(1)}
            for each in self.profiles
        }
        forecasts = [
            attributes(each, "group params t low high band noisy")
            | {"curves": {name: each[name] for name in each.names}}
            | {"dates": None if each.dates is None else each.dates.astype("M8[s]").astype(str)}
            for each in self.forecasts
        ]
        return {"profiles": profiles, "forecasts": forecasts}

    def draw(self, found: "Fit", figure: str | None) -> "Axes":
        from .. import plot

        kind = figure or ("forecast" if self.forecasts else "profile" if self.profiles else "fit")
        if kind == "forecast" and self.forecasts:
            return plot.forecast(self.forecasts, self.show)
        if kind == "profile" and self.profiles:
            return plot.profile(self.profiles, level=self.band)
        return plot.fit(found, groups=self.groups)


def _times_until(text: str, series: "Series") -> "tuple[Floats, Mask]":
    """Enough for a figure; and those to print, which keep the rhythm of the data."""
    import numpy as np

    from .._fitting.forecast import times_from

    end = text if _DATE.fullmatch(text) else options.number(text, "--forecast")
    (last,), known = times_from(end, series, "--forecast"), np.unique(series.t)
    if not last:
        raise ValueError("--forecast is the model's start; give a later time.")
    start = known[-1] if last > known[-1] else 0
    step = np.median(np.diff(known)) if len(known) > 1 else last
    step *= max(np.ceil((last - start) / step / _PRINTED_TIMES), 1)
    printed = np.append(np.arange(start + step, last - step / 1000, step), last)
    t = np.union1d(np.linspace(0, last, _DRAWN_TIMES + 1), printed)
    return t, np.isin(t, printed)
