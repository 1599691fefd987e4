"""The model's values at the data's points: roughly and fast, or to a tolerance."""

import math
from collections.abc import Callable

import numpy as np

from .._common.arrays import Floats
from .._modeling.model import view_of
from .._parallel.workers import Workers
from .._solvers.adaptive.driver import Tolerances
from .._solvers.fixed.driver import FixedStep
from .._solvers.fixed.memory import MemoryChoice
from .._solvers.forcing import Forcing
from .._solvers.members import Members
from .._solvers.solution import Settings
from .._solvers.time_scales import RADIANS_PER_STEP
from .._sweeps.sharing import run_shared
from .box import Box
from .losses import Loss
from .observations import Observations

# From places in the unit cube to points, by row; NaN if failed.
Predict = Callable[[Floats], Floats]

TIGHT = Tolerances(1e-9, None, math.inf)
SCREEN_ERROR = 0.01  # relative; enough to tell the basins apart
_LOOSE = Tolerances(1e-5, None, math.inf)
_MOST_ADAPTIVE_STEPS = {_LOOSE.rtol: 5_000, TIGHT.rtol: 200_000}
_ROUGH_MEMORY = MemoryChoice("soe", None, 1e-5)
_LEAST_STEPS, _MOST_STEPS = 2**8, 2**15
_LAST_RESORT = 8  # times the steps
_PROBES, _PROBES_MET = 16, 0.75  # the best places, and the share of them that a step must suit
_VALUES_AT_ONCE = 2**22


class Predictor:
    def __init__(self, observed: Observations, box: Box, workers: Workers) -> None:
        self.observed, self.box, self._workers = observed, box, workers
        self.t_end, self.n_runs = float(observed.times[-1]), 0

    def members(self, places: Floats, settings: Settings, times: Floats) -> Members:
        columns = dict(zip(self.box.names, self.box.values(places).T, strict=True))
        most = _MOST_ADAPTIVE_STEPS[settings.rtol] if isinstance(settings, Tolerances) else math.inf
        return Members(self.observed.model, columns, settings, self.t_end, times[None], True, most)

    def __call__(self, places: Floats, settings: Settings) -> Floats:
        observed, parts = self.observed, []
        at_once = max(_VALUES_AT_ONCE // (len(observed.times) * len(observed.model.states)), 1)
        at_once = min(at_once, view_of(observed.model).system.rows_at_once)
        for some in np.split(places, range(at_once, len(places), at_once)):
            members = self.members(some, settings, observed.times)
            curves = observed.curves(members, lambda each: run_shared(each, self._workers))
            parts.append(curves[:, observed.column_of, observed.time_of])
        values = np.vstack(parts)
        values[~np.isfinite(values).all(axis=1)] = np.nan
        self.n_runs += len(places)
        return values

    def tightly(self, places: Floats) -> Floats:
        return self(places, TIGHT)


class Screen:
    """Rough predictions: in the lanes with so many steps, or adaptively if that is None."""

    def __init__(self, predictor: Predictor, n_steps: int | None) -> None:
        self.predictor = predictor
        self.n_steps = n_steps if n_steps and n_steps <= _MOST_STEPS else None

    @classmethod
    def coarsest(cls, predictor: Predictor) -> "Screen":
        view = view_of(predictor.observed.model)
        if view.system.has_function_rhs or any(view.system.varying_delays):
            return cls(predictor, None)
        frequency = view.system.derived(Forcing).scales(view.cell.params, predictor.t_end).frequency
        # Two steps that both miss a pulse would agree. The search is rough, so it takes half.
        wanted = max(frequency[0] * predictor.t_end / RADIANS_PER_STEP / 2, _LEAST_STEPS)
        return cls(predictor, 2 ** math.ceil(math.log2(wanted)))

    def finer(self, factor: int) -> "Screen":
        return Screen(self.predictor, self.n_steps and factor * self.n_steps)

    def __call__(self, places: Floats) -> Floats:
        if self.n_steps is None:
            return self.predictor(places, _LOOSE)
        values = np.full((len(places), len(self.predictor.observed.values)), np.nan)
        for method, factor in (("explicit", 1), ("implicit", 1), ("implicit", _LAST_RESORT)):
            if (rows := np.isnan(values[:, 0])).any():
                dt = self.predictor.t_end / (factor * self.n_steps)
                values[rows] = self.predictor(places[rows], FixedStep(dt, method, _ROUGH_MEMORY))
        return values

    def suited_to(self, places: Floats, loss: Loss) -> "Screen":
        """With the step halved until that hardly moves the first of these places."""
        screen, probes = self, places[:_PROBES]
        values = screen(probes) if screen.n_steps else probes
        while screen.n_steps and (screen := screen.finer(2)).n_steps:
            coarse, values = values, screen(probes)
            changes = loss.relative_change(coarse, values)[~np.isnan(values[:, 0])]
            if changes.size and np.mean(changes < SCREEN_ERROR) >= _PROBES_MET:
                break
        return screen
