"""The edges of a band: the least and greatest that each value takes among the parameters whose
excess is within a limit (the prediction profile of Kreutz, Raue and Timmer).

Each edge climbs by steps that the linearised residuals allow, bent as in a descent. Every run is
offered to all the edges, so a few climbers serve many.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Floats, Indices, Mask, RowRecord
from .descent import DAMPINGS, RELIEF
from .likelihood import Anchored, Likelihood
from .linear_steps import Aim, Jacobians, bounded_steps

ACCURACY = 0.01  # of an edge's distance from the best fit's value
_OVERSHOOT = 1.01  # of the limit: half the accuracy
_CLIMBERS, _PROBES = 48, 192  # in a round
_FIRST_DAMPING = 10.0
_BENDS = 3
_MOST_ROUNDS, _FIRST_CHECK = 60, 2
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class _Visited(RowRecord):
    places: Floats
    values: Floats  # at the data's points
    excess: Floats
    slopes: Floats  # of the residuals, by direction and point


class Edges:
    """The first half are the lower edges, and the rest the upper. Each half ends with those of
    the parameters themselves, which lead the others to the ends of the valleys.

    Parameters
    ----------
    ahead : Anchored
        The values, from the places of the parameters that are `felt`.
    levelled, noise
        A scale for the values, and on it the noise of each that the band includes.
    floors : ndarray
        On that scale, the differences that do not count.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        limit: float,
        ahead: Anchored,
        felt: Indices,
        levelled: Callable[[Floats], Floats],
        noise: Floats,
        floors: Floats,
    ) -> None:
        self._likelihood, self._limit, self.ahead = likelihood, limit, ahead
        self._felt, self._levelled, self._n_values = felt, levelled, len(noise)
        self._noise, self._floors = (
            np.tile(np.append(each, np.full(len(felt), own)), 2)
            for each, own in ((noise, 0), (floors, 1e-12))
        )
        count = len(self._noise)
        self._signs = np.repeat([-1, 1], count // 2)
        self.have_failed = False  # some parameters that fit the data give no values
        self.values, self._gains = np.empty(count), np.empty((count, len(felt)))
        self._begin(np.empty((0, len(likelihood.optimum.best.place))))

    def _begin(self, places: Floats) -> None:
        count, centre = len(self._signs), self._likelihood.optimum.best.place[None]
        self._heights, self._point = np.full(count, -np.inf), np.zeros(count, int)
        self._dampings, self._is_open = np.full(count, _FIRST_DAMPING), np.ones(count, bool)
        self._visited: _Visited = _Visited(*np.empty((4, 0)))
        self._offer(centre, self._likelihood.runs(centre))
        self._base = self._heights - self._noise * np.sqrt(self._limit)
        if len(places):
            self._offer(places, self._likelihood.runs(places))

    @property
    def _of_values(self) -> Mask:
        return np.arange(len(self._signs)) % (len(self._signs) // 2) < self._n_values

    def result(self) -> tuple[Floats, Floats]:
        """By side and value: the edge without noise, and the excess that it has used."""
        excess = self._visited.excess[self._point]
        return self.values[self._of_values].reshape(2, -1), excess[self._of_values].reshape(2, -1)

    @property
    def places(self) -> Floats:
        """Those of the values' edges that have left the best fit's."""
        has_moved = self._of_values & (self._heights - self._base > self._floors)
        return self._visited.places[np.unique(self._point[has_moved])]

    @property
    def visited(self) -> tuple[Floats, Floats]:
        """Those of all edges, and their values at the data's points."""
        return self._visited.places, self._visited.values

    @property
    def _tolerances(self) -> Floats:
        return ACCURACY * abs(self._heights - self._base) + self._floors

    def climb(self, random: np.random.Generator) -> bool:
        """Returns whether they have converged: no step promises more, random places between
        the edges give no more, and half the step gives the same."""
        if len(others := self._likelihood.optimum.others):
            self._offer(others, self._likelihood.runs(others))
        for number in range(_MOST_ROUNDS):
            if number == _FIRST_CHECK:
                self._are_fine_enough()
            if (climbers := self._promising()).size:
                picks = np.linspace(0, len(climbers), _CLIMBERS, endpoint=False)
                picks += random.random() * picks[1]
                self._step(climbers[np.unique(picks.astype(int))])
            elif not self._probe(random) and self._are_fine_enough():
                return True
        return False

    def _scores(self, places: Floats, values: Floats, excess: Floats) -> Floats:
        """By place and edge."""
        heights = np.tile(np.hstack([self._levelled(values), places[:, self._felt]]), 2)
        left = np.sqrt(np.clip(self._limit - excess, 0, self._limit))
        return np.fmax(self._signs * heights + left[:, None] * self._noise, -np.inf)

    def _offer(self, places: Floats, values: Floats, dampings: Floats | None = None) -> None:
        """Each edge moves to the best of these places, if that is higher."""
        likelihood, excess = self._likelihood, self._likelihood.excess(values)
        if not (rows := np.flatnonzero(excess <= _OVERSHOOT * self._limit)).size:
            return
        ahead = self.ahead(places[rows][:, self._felt])
        self.have_failed |= bool(np.isnan(ahead).any())
        scores = self._scores(places[rows], ahead, excess[rows])
        scores[np.isnan(ahead).any(axis=1)] = -np.inf
        edges = np.flatnonzero(scores.max(axis=0) > self._heights)
        if not edges.size:
            return
        best = scores.argmax(axis=0)[edges]
        half = edges % (len(self._signs) // 2)
        self._heights[edges], self._is_open[edges] = scores[best, edges], True
        self.values[edges] = ahead[best, np.minimum(half, self._n_values - 1)]
        if dampings is not None:
            self._dampings[edges] = dampings[rows[best]] / RELIEF
        used, which = np.unique(rows[best], return_inverse=True)
        self._note_gains(places[used], edges, which)
        slopes = likelihood.runs.stencil(places[used]).slopes(likelihood.loss.residuals)
        new = _Visited(places[used], values[used], excess[used], slopes)
        self._point[edges] = len(self._visited.excess) + which
        visited = self._visited.joined(new) if len(self._visited.excess) else new
        kept, self._point = np.unique(self._point, return_inverse=True)
        self._visited = visited.take(kept)

    def _note_gains(self, places: Floats, edges: Indices, which: Indices) -> None:
        """How each of these edges rises with the parameters, at its place."""
        size, half = len(self._felt), edges % (len(self._signs) // 2)
        at_once = max(_VALUES_AT_ONCE // (self._n_values * (size + 1)), 1)
        for first in range(0, len(places), at_once):
            slopes = self.ahead.stencil(places[first : first + at_once, self._felt]).slopes(
                self._levelled
            )
            slopes = np.concatenate([slopes, np.tile(np.eye(size), (len(slopes), 1, 1))], axis=2)
            own = (first <= which) & (which < first + at_once)
            self._gains[edges[own]] = (
                self._signs[edges[own], None] * slopes[which[own] - first, :, half[own]]
            )

    def _steps(
        self, edges: Indices, dampings: Floats, gradient: Floats, excess: Floats
    ) -> tuple[Floats, Aim]:
        """From the edges' places, where the residuals have this gradient and excess."""
        likelihood, visited, point = self._likelihood, self._visited, self._point[edges]
        places, slopes = visited.places[point], np.zeros_like(gradient)
        slopes[:, self._felt] = self._gains[edges]
        variance = likelihood.variance
        aim = Aim(slopes, (self._limit - excess) * variance, self._noise[edges] / np.sqrt(variance))
        normal = Jacobians(visited.slopes, likelihood.runs.groups).normal().take(point)
        return bounded_steps(normal, gradient, dampings, -places, 1 - places, aim), aim

    def _promising(self) -> Indices:
        """The edges that even the boldest trial could not raise enough are closed."""
        likelihood, visited, tolerances = self._likelihood, self._visited, self._tolerances
        jacobians = Jacobians(visited.slopes, likelihood.runs.groups)
        gradients = jacobians.gradient(likelihood.loss.residuals(visited.values)[:, None])[:, 0]
        normal, waiting = jacobians.normal(), np.flatnonzero(self._is_open)
        at_once = max(_VALUES_AT_ONCE // normal.blocks[0].size, 1)
        for edges in (
            np.split(waiting, range(at_once, len(waiting), at_once)) if waiting.size else ()
        ):
            point = self._point[edges]
            gradient, excess = gradients[point], visited.excess[point]
            steps, aim = self._steps(edges, DAMPINGS[0] * self._dampings[edges], gradient, excess)
            rise = np.sum((2 * gradient + normal.take(point).times(steps)) * steps, axis=1)
            after, before = (
                np.sqrt(np.clip(self._limit - each, 0, self._limit))
                for each in (excess + rise / likelihood.variance, excess)
            )
            promise = np.sum(aim.slopes * steps, axis=1) + self._noise[edges] * (after - before)
            self._is_open[edges] = promise > tolerances[edges] / 2
        return np.flatnonzero(self._is_open)

    def _step(self, climbers: Indices) -> None:
        likelihood, loss, edges = (
            self._likelihood,
            self._likelihood.loss,
            climbers.repeat(len(DAMPINGS)),
        )
        dampings = (self._dampings[climbers, None] * DAMPINGS).ravel()
        start = self._visited.take(self._point[edges])
        residuals, rows, found = loss.residuals(start.values), np.arange(len(edges)), []
        for _ in range(1 + _BENDS):
            jacobians = Jacobians(start.slopes[rows], likelihood.runs.groups)
            gradient = jacobians.gradient(residuals[:, None])[:, 0]
            excess = (np.sum(residuals**2, axis=1) - likelihood.least_cost) / likelihood.variance
            steps = self._steps(edges[rows], dampings[rows], gradient, excess)[0]
            places = np.clip(start.places[rows] + steps, 0, 1)
            places = np.where(steps >= 1 - start.places[rows], 1, places)
            values = likelihood.runs(places)
            found.append((places, values, dampings[rows]))
            # What the linear model has missed joins the residuals, for those that went too far.
            residuals = loss.residuals(values) - jacobians.along(steps[:, None])[:, 0]
            reached = likelihood.excess(values)
            again = np.isfinite(reached) & (reached > _OVERSHOOT * self._limit)
            if not again.any():
                break
            rows, residuals = rows[again], residuals[again]
        before, tolerances, tried = (
            self._heights[climbers],
            self._tolerances[climbers],
            self._dampings[climbers],
        )
        self._offer(*map(np.concatenate, zip(*found, strict=True)))
        is_stuck = self._heights[climbers] - before < tolerances / 10
        self._dampings[climbers[is_stuck]] = tried[is_stuck] * DAMPINGS[-1] ** 2

    def _probe(self, random: np.random.Generator) -> bool:
        """Whether places on the lines between the edges' own, and a little beyond, raise any."""
        known = np.vstack([self._visited.places, self._likelihood.optimum.best.place])
        one, other = known[random.integers(len(known), size=(2, _PROBES))]
        places = np.clip(one + random.uniform(-0.1, 1.1, (_PROBES, 1)) * (other - one), 0, 1)
        before, tolerances, is_open = self._heights.copy(), self._tolerances, self._is_open
        self._offer(places, self._likelihood.runs(places))
        is_open &= self._heights - before > tolerances / 2
        return bool(is_open.any())

    def _are_fine_enough(self) -> bool:
        """If not, they begin again with a finer step, from near where they were."""
        visited, likelihood = self._visited, self._likelihood
        is_fine = likelihood.is_fine_enough(visited.places, visited.values)
        if not self.ahead.screen.is_finest:
            finer = self.ahead.finer()(visited.places[:, self._felt])
            self.have_failed |= bool(np.isnan(finer).any())
            scores = self._scores(visited.places, finer, visited.excess)
            errors = abs(scores[self._point, np.arange(len(self._point))] - self._heights)
            if (
                error := np.max(errors / self._tolerances, where=np.isfinite(errors), initial=0)
            ) > 1:
                self.ahead, is_fine = self.ahead.finer(error), False
        if not is_fine:
            centre = likelihood.optimum.best.place
            self._begin(np.vstack([visited.places, centre + 0.97 * (visited.places - centre)]))
        return is_fine
