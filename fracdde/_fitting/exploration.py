"""The global search: rounds of rough descents, until further starts find nothing new."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._common.arrays import Floats, Indices, latin_hypercube
from .descent import Effort, Minimum, descend
from .groups import Groups
from .losses import Loss
from .predictions import Screen

ABOUT_AS_GOOD = 6  # in twice the log-likelihood: a twentieth as likely
_AS_LOW = 0.1  # likewise
SAME_PLACE = 0.02  # in the unit cube
MOST_ROUNDS = 12
ROUGH = Effort(tolerance=0.01, iterations=60, first_step=0.1)
_SAMPLE, _STARTS = 512, 12  # in a round
_ADAPTIVE_THRIFT = 4  # an adaptive screen is so slow that it gets this many times fewer of each
_LINE_POINTS, _LINE_STARTS = 48, 4
_GROUP_TRIALS = 32  # from which each group picks its own values for a start
_ELIGIBLE = 1000  # the best places, among which the starts are chosen
# It stops after a round without a new minimum, once so many starts have ended as low as the best;
# or else after so many rounds without a lower one.
_CONFIRMED, _PATIENCE = 4, 4
_VALUES_AT_ONCE = 2**23  # in the Jacobians

Costs = TypeVar("Costs", float, Floats)


def about_as_good(cost: Costs, loss: Loss, margin: float = ABOUT_AS_GOOD) -> Costs:
    """The cost whose likelihood is lower by this margin, if the noise is that of `cost`."""
    return cost * np.exp(margin / len(loss.data)) + margin * loss.is_absolute


class Exploration:
    """Keeps every place that it has tried, by direction."""

    def __init__(self, screen: Screen, loss: Loss, random: np.random.Generator) -> None:
        self.screen, self._loss, self._random = screen, loss, random
        self._thrift = 1 if screen.n_steps else _ADAPTIVE_THRIFT
        self._size = len(screen.predictor.box.base.names)
        self._places, self._costs = np.empty((0, self._size)), np.empty(0)
        self._is_used = np.empty(0, bool)
        self.minima: list[Minimum] = []  # one for each start, the best first

    @property
    def failed_share(self) -> float:
        """Of the even sample."""
        return float(np.mean(np.isinf(self._costs))) if self._costs.size else 0.0

    @property
    def n_reaching_best(self) -> int:
        as_low = about_as_good(self._least_cost, self._loss, _AS_LOW)
        return sum(each.cost <= as_low for each in self.minima)

    @property
    def _least_cost(self) -> float:
        return self.minima[0].cost if self.minima else np.inf

    @property
    def _depths(self) -> Floats:
        """A minimum is known by its cost, since a flat one has no one place."""
        return np.array([each.cost for each in self.minima if each.converged])

    def _are_all_among(self, depths: Floats) -> bool:
        low, high = np.minimum.outer(self._depths, depths), np.maximum.outer(self._depths, depths)
        return bool(np.any(high <= about_as_good(low, self._loss, _AS_LOW), axis=1).all())

    def sample(self) -> Floats:
        """Adds to the even sample. Returns the places that have values, the best first."""
        places = latin_hypercube(_SAMPLE // self._thrift, self._size, self._random)
        self._places = np.vstack([self._places, places])
        self._costs = np.append(self._costs, self._tried(places))
        self._is_used = np.append(self._is_used, np.zeros(len(places), bool))
        return self._in_full(self._places[self._ranking(self._costs)])

    def _in_full(self, places: Floats) -> Floats:
        return places

    def _tried(self, places: Floats) -> Floats:
        return self._loss.cost(self.screen(places))

    def search(self, known: Floats, advance: Callable[[int], None]) -> bool:
        """The first round also starts from the `known` places. Returns whether it has settled."""
        quiet_rounds = 0
        for number in range(MOST_ROUNDS):
            if number or not self._costs.size:
                self.sample()
            before, starts = (
                self._least_cost,
                [self._starts(number), known[: 0 if number else None]],
            )
            if self.minima and not quiet_rounds:
                starts.append(self._starts_beside(self.minima[0]))
            earlier = self._depths
            self.descend(np.vstack(starts))
            is_lower = about_as_good(self._least_cost, self._loss, _AS_LOW) < before
            quiet_rounds = 0 if is_lower else quiet_rounds + 1
            advance(number + 1)
            is_exhausted = self.n_reaching_best >= _CONFIRMED and self._are_all_among(earlier)
            if quiet_rounds >= (1 if is_exhausted else _PATIENCE):
                return True
        return False

    def descend(self, starts: Floats) -> None:
        def worth_reaching(least: float) -> float:
            return about_as_good(min(least, self._least_cost), self._loss)

        at_once = max(_VALUES_AT_ONCE // (len(self._loss.data) * (self._size + 1)), 1)
        for first in range(0, len(starts), at_once):
            some = starts[first : first + at_once]
            found = descend(self.screen, self._loss, some, ROUGH, worth_reaching=worth_reaching)
            self.minima += (each for each in found if np.isfinite(each.cost))
            self.minima.sort(key=lambda each: each.cost)

    def _starts(self, round_number: int) -> Floats:
        return self._hilltops(self._costs)

    def _starts_beside(self, best: Minimum) -> Floats:
        return self._along_axes(best, np.arange(self._size))

    @staticmethod
    def _ranking(costs: Floats) -> Indices:
        return np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]

    def _hilltops(self, costs: Floats) -> Floats:
        """The good places that lie furthest from any better one (nearest-better clustering)."""
        order = self._ranking(costs)
        order = order[: min(len(order) // 8 + _STARTS, _ELIGIBLE)]
        places = self._places[order]
        squares = np.sum(places**2, axis=1)
        distances = squares + squares[:, None] - 2 * places @ places.T
        distances[np.triu_indices(len(places))] = np.inf
        order = order[np.argsort(-distances.min(axis=1, initial=np.inf), kind="stable")]
        chosen = order[~self._is_used[order]][: _STARTS // self._thrift]
        self._is_used[chosen] = True
        return self._places[chosen]

    def _along_axes(self, best: Minimum, axes: Indices) -> Floats:
        """Other dips, as a delay has them a period apart; and the edges of plateaus, on which a
        rate has become too small to show whether it should grow."""
        line, is_moved = (
            np.linspace(0, 1, _LINE_POINTS // self._thrift),
            np.eye(len(best.place))[axes],
        )
        places = np.where(is_moved[:, None], line[:, None], best.place)
        costs = self._loss.cost(self.screen(places))
        is_away = abs(line - best.place[axes, None]) > line[1]
        walled = np.pad(costs, ((0, 0), (1, 1)), constant_values=np.inf)
        dips = is_away & (costs < np.minimum(walled[:, :-2], walled[:, 2:]))
        flat = np.pad(costs < about_as_good(best.cost, self._loss), ((0, 0), (1, 1)), "edge")
        edges = is_away & flat[:, 1:-1] & ~(flat[:, :-2] & flat[:, 2:])
        lowest = np.argsort(costs[dips], kind="stable")[:_LINE_STARTS]
        return np.vstack([places[dips][lowest], places[edges]])


class _GroupExploration(Exploration):
    """The even sample gives all groups the same values. Once the shared ones are set, the groups
    are independent, so each picks its own from the same few trials."""

    def __init__(
        self, screen: Screen, loss: Loss, random: np.random.Generator, groups: Groups
    ) -> None:
        super().__init__(screen, loss, random)
        self._groups, self._group_costs = groups, np.empty((0, len(groups.labels)))
        self._is_own = groups.is_separate[groups.direction_of]

    def _in_full(self, places: Floats) -> Floats:
        return places[..., self._groups.direction_of]

    def _by_group(self, values: Floats) -> Floats:
        return np.fmin(self._groups.sums(self._loss.residuals(values) ** 2), np.inf)

    def _tried(self, places: Floats) -> Floats:
        costs = self._costs_at(self._in_full(places))
        self._group_costs = np.vstack([self._group_costs, costs])
        return costs.sum(axis=1)

    def _costs_at(self, places: Floats) -> Floats:
        return self._by_group(self.screen(places))

    def _starts(self, round_number: int) -> Floats:
        """Every other round ranks by one group, since unlike groups can hide each other's dips."""
        one = self._group_costs[:, self._random.integers(len(self._groups.labels))]
        starts = self._in_full(self._hilltops(one if round_number % 2 else self._costs))
        return self._regrouped(starts, _GROUP_TRIALS)

    def _starts_beside(self, best: Minimum) -> Floats:
        starts = self._regrouped(np.tile(best.place, (_LINE_STARTS, 1)), 2 * _GROUP_TRIALS, False)
        ends = [best, *descend(self.screen, self._loss, starts, ROUGH, self._is_own)]
        costs = self._by_group(np.array([each.values for each in ends]))
        picked = self._picked(np.array([each.place for each in ends]), costs)
        shared = np.flatnonzero(~self._is_own)
        return np.vstack([picked, *([self._along_axes(best, shared)] if shared.size else [])])

    def _regrouped(self, starts: Floats, count: int, may_stay: bool = True) -> Floats:
        count, found = count // self._thrift, starts.copy()
        for k, start in enumerate(starts):
            own = self._in_full(latin_hypercube(count, self._size, self._random))
            trials = np.vstack([start, np.where(self._is_own, own, start)])[not may_stay :]
            found[k] = self._picked(trials, self._costs_at(trials))
        return found

    def _picked(self, trials: Floats, costs: Floats) -> Floats:
        """Each group's own values from the trial that suits it best."""
        place, index = trials[0].copy(), self._groups.index
        place[index] = trials[costs.argmin(axis=0)[:, None], index]
        return place


def exploration_of(screen: Screen, loss: Loss, random: np.random.Generator) -> Exploration:
    if screen.groups and screen.groups.is_separate.any():
        return _GroupExploration(screen, loss, random, screen.groups)
    return Exploration(screen, loss, random)


def is_near(one: Floats, other: Floats) -> bool:
    return bool(abs(one - other).max() < SAME_PLACE)
