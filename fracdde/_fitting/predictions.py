"""The model's values at the data's points: roughly and fast, or to a tolerance."""

import math
from collections.abc import Callable

import numpy as np

from .._common.arrays import Floats
from .._common.errors import ModelError
from .._modeling.model import view_of
from .._parallel.workers import Workers
from .._solvers.adaptive.driver import Tolerances
from .._solvers.fixed.driver import FixedStep
from .._solvers.fixed.memory import MemoryChoice
from .._solvers.forcing import Forcing
from .._solvers.members import Members
from .._solvers.solution import Settings, SolveError
from .._solvers.steps import has_jumps
from .._solvers.time_scales import RADIANS_PER_STEP
from .._sweeps.sharing import run_shared
from .box import Box
from .differences import SAME_SLOPES, Stencil, stencil
from .groups import Groups
from .losses import Loss
from .observations import Points

TIGHT = Tolerances(1e-9, None, math.inf)
SCREEN_ERROR = 0.01  # relative; enough to tell the basins apart
_LOOSE = Tolerances(1e-5, None, math.inf)
_MOST_ADAPTIVE_STEPS = {_LOOSE.rtol: 5_000, TIGHT.rtol: 200_000}
_ROUGH_MEMORY = MemoryChoice("soe", None, 1e-5)
_LEAST_STEPS, _MOST_STEPS = 2**8, 2**15
_PROBES, _PROBES_MET = 16, 0.75  # the best places, and the share of them that a step must suit
_VALUES_AT_ONCE = 2**22
# Differences, in the unit cube. Runs with one fixed step share their error, so that theirs is
# that scheme's derivative to six digits. Adaptive runs do not, and must lie further apart.
_IN_LANES, _ADAPTIVE = 1e-6, 1e-4
_ACROSS_JUMPS = 4  # steps
_MOST_CHANGE = 1e-3  # relative, of the predictions: a difference is then right to about 1e-7
_SHRINKINGS = 4


class Predictor:
    def __init__(
        self, points: Points, box: Box, workers: Workers, groups: Groups | None = None
    ) -> None:
        self.points, self.box, self.workers, self.groups = points, box, workers, groups
        self.t_end, self.n_runs = float(points.times.max()) or 1.0, 0
        self.watch: Callable[[Floats, Floats], None] | None = None

    def at(self, points: Points) -> "Predictor":
        return Predictor(points, self.box, self.workers, self.groups)

    def members(self, places: Floats, settings: Settings) -> Members:
        """By place, and then by group."""
        values, times, fixed = self.box.values(places), self.points.times, {}
        if groups := self.groups:
            values = values[:, groups.index].reshape(-1, groups.index.shape[1])
            fixed = {name: np.tile(each, len(places)) for name, each in groups.fixed.items()}
            times = np.tile(times, (len(places), 1)) if len(times) > 1 else times
        columns = dict(zip(self.box.base.names, values.T, strict=True)) | fixed
        most = _MOST_ADAPTIVE_STEPS[settings.rtol] if isinstance(settings, Tolerances) else math.inf
        return Members(self.points.model, columns, settings, self.t_end, times, True, most)

    def __call__(self, places: Floats, settings: Settings) -> Floats:
        points, rows, parts = self.points, places.reshape(-1, places.shape[-1]), []
        n_groups = len(self.groups.labels) if self.groups else 1
        width = points.times.shape[1] * (len(points.model.states) + len(points.sources))
        at_once = min(_VALUES_AT_ONCE // width, view_of(points.model).system.rows_at_once)
        at_once = max(at_once // n_groups, 1)
        for some in np.split(rows, range(at_once, len(rows), at_once)):
            members = self.members(some, settings)
            curves = points.curves(members, lambda each: run_shared(each, self.workers))
            curves = curves.reshape(len(some), n_groups, *curves.shape[1:])
            parts.append(curves[:, points.group_of, points.column_of, points.time_of])
        values = np.vstack(parts)
        values[~np.isfinite(values).all(axis=1)] = np.nan
        self.n_runs += len(rows) * n_groups
        if self.watch:
            self.watch(rows, values)
        return values.reshape(*places.shape[:-1], -1)

    def failure_at(self, place: Floats) -> str:
        """In the words of `solve`."""
        members = self.members(place[None], TIGHT)
        for values in zip(*members.columns.values(), strict=True):
            try:
                model = members.model.with_params(**dict(zip(members.columns, values, strict=True)))
                solution = TIGHT.solve(model, self.t_end, np.unique(members.times))[0]
                for name in self.points.sources.values():
                    solution[name]
            except (SolveError, ModelError) as error:
                return str(error)
        return "an observed expression has no finite value."


class Precise:
    """Adaptive runs to a tight tolerance, with differences of second order at one place."""

    def __init__(self, predictor: Predictor, loss: Loss) -> None:
        self._predictor, self._loss, self.groups = predictor, loss, predictor.groups
        self._steps = np.full(len(predictor.box.base.names), _ADAPTIVE)
        self._place, self._stencils = np.full((1, 1), np.inf), list[Stencil]()

    def __call__(self, places: Floats) -> Floats:
        return self._predictor(places, TIGHT)

    def stencil(self, places: Floats) -> Stencil:
        """A step shrinks until its effect is small."""
        if abs(self._place - places).max() > SAME_SLOPES:
            for _ in range(_SHRINKINGS):
                found = stencil(self, places, self._steps, 2, self.groups)
                change = self._loss.relative_change(found.beside[0, 0], found.centre)
                change[np.isnan(found.beside[0, ..., 0]).any(axis=0)] = 10 * _MOST_CHANGE
                if not (change > _MOST_CHANGE).any():
                    break
                self._steps *= np.where(change > _MOST_CHANGE, _MOST_CHANGE / 3 / change, 1)
            self._place, self._stencils = places.copy(), [found]
        return self._stencils[0]

    def wider_stencil(self) -> Stencil:
        """At the last place, with twice the steps. The two differ by about their error."""
        if len(self._stencils) == 1:
            self._stencils.append(stencil(self, self._place, 2 * self._steps, 2, self.groups))
        return self._stencils[1]


class Screen:
    """Rough predictions: in the lanes with so many steps, or adaptively if that is None."""

    def __init__(
        self, predictor: Predictor, n_steps: int | None, tolerances: Tolerances = _LOOSE
    ) -> None:
        self.predictor, self.groups, self._tolerances = predictor, predictor.groups, tolerances
        self.n_steps = n_steps if n_steps and n_steps <= _MOST_STEPS else None

    @classmethod
    def coarsest(cls, predictor: Predictor) -> "Screen":
        view = view_of(predictor.points.model)
        if view.system.has_function_rhs or any(view.system.varying_delays):
            return cls(predictor, None)
        frequency = view.system.derived(Forcing).scales(view.cell.params, predictor.t_end).frequency
        # Two steps that both miss a pulse would agree. The search is rough, so it takes half.
        wanted = max(frequency[0] * predictor.t_end / RADIANS_PER_STEP / 2, _LEAST_STEPS)
        return cls(predictor, 2 ** math.ceil(math.log2(wanted)))

    def finer(self, factor: int) -> "Screen":
        """The lanes give way to a loose tolerance, and that to the tight one."""
        if self.n_steps:
            return Screen(self.predictor, factor * self.n_steps)
        return Screen(self.predictor, None, TIGHT)

    @property
    def is_finest(self) -> bool:
        return self._tolerances is TIGHT

    def __call__(self, places: Floats) -> Floats:
        return self._alike(places[..., None, :])[..., 0, :]

    def _alike(self, places: Floats) -> Floats:
        """The places along the last axis but one are run by one method."""
        if self.n_steps is None:
            return self.predictor(places, self._tolerances)
        values = np.full((*places.shape[:-1], len(self.predictor.points.column_of)), np.nan)
        for method, factor in (("explicit", 1), ("implicit", 1), ("implicit", 8)):
            if (rows := np.isnan(values[..., 0]).any(axis=-1)).any():
                dt = self.predictor.t_end / (factor * self.n_steps)
                values[rows] = self.predictor(places[rows], FixedStep(dt, method, _ROUGH_MEMORY))
        return values

    def stencil(self, places: Floats) -> Stencil:
        if self.n_steps is None:
            return stencil(self._alike, places, _ADAPTIVE, 1, self.groups)
        found = stencil(self._alike, places, _IN_LANES, 1, self.groups)
        # The time of a switch has no effect until it passes a step.
        is_flat = np.all(found.beside[:, 0] == found.centre[:, None], axis=2)
        if is_flat.any() and view_of(self.predictor.points.model).system.derived(has_jumps):
            steps = np.where(is_flat, _ACROSS_JUMPS / self.n_steps, _IN_LANES)
            return stencil(self._alike, places, steps, 1, self.groups)
        return found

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
