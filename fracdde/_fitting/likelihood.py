"""The likelihood around a finished fit, from runs in the lanes whose step is checked."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from .._common.arrays import Floats
from .._common.names import first_few
from .._common.validators import finite_number
from .._compiler.expressions import symbol
from .._modeling.model import view_of
from .._parallel.workers import Workers
from .differences import Stencil
from .excess import excess_over
from .predictions import Predictor, Screen
from .problem import Problem
from .search import Finished

HIGHEST_LEVEL = 0.999
ROOT_ERROR = 0.02  # in the root of the excess, which counts standard errors
_CLEARLY_BETTER = 0.1  # an excess this far below 0


@dataclass(frozen=True)
class Optimum:
    """What a fit keeps for its profiles and forecasts."""

    problem: Problem
    best: Finished
    others: Floats  # the places of other minima, the best first
    n_steps: int | None
    doubts: tuple[str, ...]
    is_local: bool  # the search


def checked_level(level: object, name: str) -> float:
    if not 0 < (share := finite_number(level, name)) <= HIGHEST_LEVEL:
        raise ValueError(f"{name} is {share:g}; give a share up to {HIGHEST_LEVEL}, such as 0.95.")
    return share


class Anchored:
    """Rough runs, corrected so that they are `exact` at one place."""

    def __init__(self, screen: Screen, place: Floats, exact: Floats) -> None:
        while np.isnan(rough := screen(place[None])[0]).any() and not screen.is_finest:
            screen = screen.finer(8)
        self.screen, self.groups, self._place, self._exact = screen, screen.groups, place, exact
        # A factor keeps a count positive, and follows an error that grows with the value.
        self._factor = np.where(abs(exact - rough) < abs(rough) / 2, exact / rough, 1)
        self._shift = exact - self._factor * rough

    def __call__(self, places: Floats) -> Floats:
        return self._factor * self.screen(places) + self._shift

    def stencil(self, places: Floats) -> Stencil:
        found = self.screen.stencil(places)
        centre, beside = (
            self._factor * each + self._shift for each in (found.centre, found.beside)
        )
        return replace(found, centre=centre, beside=beside)

    def finer(self, excess_error: float = 0) -> "Anchored":
        """Fine enough to cut an error of second order by more than this factor."""
        factor = 2 ** math.ceil(math.log2(min(max(2 * excess_error, 4), 256)) / 2)
        return Anchored(self.screen.finer(factor), self._place, self._exact)


class Likelihood:
    """With `of_noise`, the degrees of freedom are those that new observations need."""

    def __init__(self, optimum: Optimum, workers: Workers, of_noise: bool = False) -> None:
        self.optimum, problem, local = optimum, optimum.problem, optimum.best.local
        self.box, self.freedom = problem.box, local.freedom(of_noise)
        self.excess = excess_over(local, self.freedom)
        predictor = Predictor(problem.observed, problem.box, workers, problem.groups)
        self.runs = Anchored(Screen(predictor, optimum.n_steps), optimum.best.place, local.values)

    def root_at(self, level: float) -> float:
        share = (1 + level) / 2
        return float(stdtrit(self.freedom, share) if self.freedom < np.inf else ndtri(share))

    def normal_root(self, root: Floats) -> Floats:
        """With the same chance under the normal law."""
        return abs(ndtri(stdtr(self.freedom, -abs(root))) if self.freedom < np.inf else root)

    def refine_if_needed(self, places: Floats, values: Floats) -> bool:
        """Returns whether half the step gave these places another excess."""
        if self.runs.screen.is_finest:
            return False
        own, finer = (
            np.sqrt(np.maximum(self.excess(v).excess, 1))
            for v in (values, self.runs.finer()(places))
        )
        # One that fails with the finer step lies at the edge of a blow-up, which no step fixes.
        error = abs(own - finer)[np.isfinite(finer)].max(initial=0) / ROOT_ERROR
        if error > 1:
            self.runs = self.runs.finer(error)
        return bool(error > 1)

    def doubts(self, places: Floats, values: Floats) -> list[str]:
        found, excess = list(self.optimum.doubts), self.excess(values).excess
        if excess.min() < -_CLEARLY_BETTER:
            better = self.box.named(self.box.values(places[excess.argmin()]))
            listed = first_few([f"{name} = {value:.5g}" for name, value in better.items()])
            found.insert(0, f"There is a better fit, at {listed}; fit again from there.")
        return found

    def is_order(self, parameter: int) -> bool:
        groups, names = self.runs.groups, self.box.base.names
        view = view_of(self.optimum.problem.model).freed(names)
        name = names[groups.direction_of[parameter] if groups else parameter]
        return symbol(name) in map(view.origin, view.system.orders)

    def is_natural(self, parameter: int, bound: float) -> bool:
        """Unlike a bound that is the user's choice."""
        return bound == 0 or (bound == 1 and self.is_order(parameter))

    def bounds_met(self, places: Floats) -> list[tuple[int, str]]:
        """Those that are not natural, each with its parameter."""
        return [
            (k, f"the {words} bound of {self.box.names[k]}")
            for side, words, ends in ((0, "lower", self.box.low), (1, "upper", self.box.high))
            for k in np.flatnonzero(np.any(places == side, axis=0)).tolist()
            if not self.is_natural(k, ends[k])
        ]
