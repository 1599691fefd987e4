"""The global search: it finds the basins with rough runs, many at a time."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from .._common.arrays import Floats
from .descent import Minimum, descend
from .losses import Loss
from .predictions import Screen

_SAMPLE, _POPULATION, _GENERATIONS = 128, 16, 12  # for each parameter
_ADAPTIVE_THRIFT = 4  # an adaptive screen is so slow that it gets this many times fewer members
_LEAST_POPULATION = 16
_FAILED = 1e100  # the cost of a run without values
_STARTS, _ELIGIBLE = 10, 1500  # of local searches; among so many places
_LINE_POINTS, _LINE_STARTS, _LINE_ROUNDS = 48, 4, 3
_TOLERANCE, _MOST_RUNS = 1e-4, 30  # of a local search
SAME_PLACE = 0.02  # in the unit cube
STAGES = 100
_EVOLVED = 50  # of the stages


def first_places(start: Floats, random: np.random.Generator) -> Floats:
    """The model's own values, and an even sample of the box."""
    sampler = qmc.Sobol(len(start), seed=random)
    return np.vstack([start, sampler.random_base2(math.ceil(math.log2(_SAMPLE * len(start))))[1:]])


class Exploration:
    """Keeps every place that it has tried."""

    def __init__(self, screen: Screen, loss: Loss, advance: Callable[[int], None]) -> None:
        self.screen, self._loss, self._advance = screen, loss, advance
        self._thrift = 1 if screen.n_steps else _ADAPTIVE_THRIFT
        self._places: list[Floats] = []
        self._costs: list[Floats] = []

    @property
    def failed_share(self) -> float:
        """Of the even sample."""
        return float(np.mean(self._costs[0] >= _FAILED))

    def costs(self, places: Floats) -> Floats:
        costs = np.fmin(np.sum(self._loss.residuals(self.screen(places)) ** 2, axis=1), _FAILED)
        self._places.append(places.copy())
        self._costs.append(costs)
        return costs

    def ranked(self, sample: Floats) -> Floats:
        """Those that have values, the best first."""
        costs = self.costs(sample[: len(sample) // self._thrift])
        return sample[np.argsort(costs, kind="stable")[: np.count_nonzero(costs < _FAILED)]]

    def minima(self, ranked: Floats, known: Floats, random: np.random.Generator) -> list[Minimum]:
        """The best first. Local searches also start from the `known` places."""
        self._evolve(ranked, random)
        starts, found = [*self._hilltops(), *known], list[Minimum]()
        for done, start in enumerate(starts):
            found += self._descended(start)
            self._advance(_EVOLVED + done * (STAGES - _EVOLVED) // (2 * len(starts)))
        for _ in range(_LINE_ROUNDS if found else 0):
            best = min(found, key=lambda each: each.cost)
            further = [each for at in self._dips(best.place) for each in self._descended(at)]
            found += further
            if not any(e.cost < best.cost and not is_near(e.place, best.place) for e in further):
                break
        return sorted(found, key=lambda each: each.cost)

    def _evolve(self, ranked: Floats, random: np.random.Generator) -> None:
        size = ranked.shape[1]
        count = max(_POPULATION * size // self._thrift, _LEAST_POPULATION)
        generations, before = _GENERATIONS * size, len(self._costs)

        def costs(columns: Floats) -> Floats:
            self._advance(min((len(self._costs) - before) * _EVOLVED // generations, _EVOLVED))
            return self.costs(columns.T)

        differential_evolution(
            costs,
            [(0, 1)] * size,
            strategy="rand1bin",
            maxiter=generations,
            mutation=(0.4, 0.9),
            recombination=0.9,
            init=np.vstack([ranked, random.random((count, size))])[:count],
            seed=random,
            polish=False,
            vectorized=True,
            updating="deferred",
        )

    def _hilltops(self) -> Floats:
        """The good places that lie furthest from any better one (nearest-better clustering)."""
        places, costs = np.vstack(self._places), np.concatenate(self._costs)
        order = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < _FAILED) // 2 + 1]
        # The population crowds into one basin, so one place speaks for each small cube.
        first = np.unique(np.floor(places[order] / SAME_PLACE), axis=0, return_index=True)[1]
        places = places[order[np.sort(first)[:_ELIGIBLE]]]
        distances = cdist(places, places)
        distances[np.triu_indices(len(places))] = np.inf
        return places[
            np.argsort(-distances.min(axis=1), kind="stable")[: _STARTS // self._thrift + 1]
        ]

    def _dips(self, centre: Floats) -> Floats:
        """Other minima along each axis, as a delay has them a period apart."""
        size, line = len(centre), np.linspace(0, 1, _LINE_POINTS // self._thrift)
        places = np.where(np.eye(size, dtype=bool)[:, None], line[:, None], centre).reshape(
            -1, size
        )
        costs = self.costs(places).reshape(size, -1)
        walled = np.pad(costs, ((0, 0), (1, 1)), constant_values=np.inf)
        dips = (costs < np.minimum(walled[:, :-2], walled[:, 2:])) & (costs < _FAILED)
        dips &= abs(line - centre[:, None]) > line[1]
        return places[dips.ravel()][np.argsort(costs[dips], kind="stable")[:_LINE_STARTS]]

    def _descended(self, start: Floats) -> list[Minimum]:
        in_lanes = self.screen.n_steps is not None
        found = descend(self.screen, self._loss, start, _TOLERANCE, _MOST_RUNS, None, in_lanes)
        return [found] if found else []


def is_near(one: Floats, other: Floats) -> bool:
    return bool(abs(one - other).max() < SAME_PLACE)
