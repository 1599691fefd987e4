"""The edges of a band: the least and greatest that each value takes among the parameters whose
excess is within a limit (the prediction profile of Kreutz, Raue and Timmer).

Each edge climbs by steps that the linearised residuals allow, bent as in a descent. Every run is
offered to all the edges, so a few climbers serve many.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Floats, Indices, Mask, RowRecord
from .descent import DAMPINGS, RELIEF, SETBACK
from .likelihood import Anchored, Likelihood
from .linear_steps import Jacobians, Normal, Objective, bounded_steps

_ACCURACY = 0.01  # of an edge's distance from the best fit's value
_OVERSHOOT = 1 + _ACCURACY  # of the limit, which takes half of that accuracy
_WORTH_A_STEP, _PROGRESS = 0.5, 0.1  # a promised and an actual rise, in that accuracy
_INWARDS = 1 - 3 * _ACCURACY  # brings a place back within the limit, after a finer step
_CLIMBERS, _PROBES = 48, 128  # in a round
_FIRST_DAMPING = 10.0
_BENDS = 3
_MOST_ROUNDS, _FIRST_CHECK = 60, 2
_VALUES_AT_ONCE = 2**22


class Objectives:
    """What the edges raise: minus each value, and then each value. Each half ends with the
    parameters themselves, whose edges lead the others to the ends of the valleys.

    Parameters
    ----------
    runs : Anchored
        The values, from the places of these `parameters`.
    levelled, noise
        A scale for the values, and on it the noise of each that the band includes.
    floors : ndarray
        On that scale, the differences that do not count.
    """

    def __init__(
        self,
        runs: Anchored,
        parameters: Indices,
        levelled: Callable[[Floats], Floats],
        noise: Floats,
        floors: Floats,
    ) -> None:
        self.runs, self.parameters, self._levelled = runs, parameters, levelled
        self.have_failed = False  # at some place that fits the data
        self.noise = np.tile(np.append(noise, np.zeros(len(parameters))), 2)
        self.floors = np.tile(np.append(floors, np.full(len(parameters), 1e-12)), 2)
        self.is_value: Mask = np.tile(np.arange(len(noise) + len(parameters)) < len(noise), 2)

    def __call__(self, places: Floats, runs: Anchored | None = None) -> tuple[Floats, Floats]:
        """By place and edge: the height, which is -inf after a failure, and the value."""
        own = places[:, self.parameters]
        values = (runs or self.runs)(own)
        heights = np.hstack([self._levelled(values), own])
        failed = np.any(np.isnan(values), axis=1)
        self.have_failed |= bool(failed.any())
        heights = np.where(failed[:, None], -np.inf, np.hstack([-heights, heights]))
        return heights, np.tile(np.hstack([values, own]), 2)

    def gradients(self, places: Floats, edges: Indices, place_of: Indices) -> Floats:
        """Of these edges, each at one of the places."""
        size, half = len(self.parameters), len(self.noise) // 2
        found, at_once = np.empty((len(edges), size)), max(_VALUES_AT_ONCE // half // size, 1)
        for first in range(0, len(places), at_once):
            stencil = self.runs.stencil(places[first : first + at_once, self.parameters])
            of_parameters = np.tile(np.eye(size), (len(stencil.centre), 1, 1))
            slopes = np.concatenate([stencil.slopes(self._levelled), of_parameters], axis=2)
            own = (first <= place_of) & (place_of < first + at_once)
            found[own] = slopes[place_of[own] - first, :, edges[own] % half]
        return found * np.where(edges < half, -1, 1)[:, None]


@dataclass(frozen=True)
class _Sites(RowRecord):
    """The places on which edges stand, with the data's values and residuals there."""

    places: Floats
    values: Floats
    excess: Floats
    noise: Floats
    variance: Floats
    residuals: Floats
    slopes: Floats


class Edges:
    """Arrays are by edge. A score is a height, plus the noise that the excess leaves room for."""

    def __init__(self, likelihood: Likelihood, limit: float, objectives: Objectives) -> None:
        self._likelihood, self._limit, self._objectives = likelihood, limit, objectives
        self._centre, count = likelihood.optimum.best.place[None], len(objectives.noise)
        self._values = np.empty(count)
        self._gradients = np.empty((count, len(objectives.parameters)))
        self._begin(likelihood.optimum.others)

    def _begin(self, places: Floats) -> None:
        count = len(self._values)
        self._scores, self._site_of = np.full(count, -np.inf), np.zeros(count, int)
        self._dampings, self._is_open = np.full(count, _FIRST_DAMPING), np.ones(count, bool)
        self.sites: _Sites = _Sites(*np.empty((7, 0)))
        self._offer(self._centre, self._likelihood.runs(self._centre))
        self._base = self._scores - self._objectives.noise * np.sqrt(self._limit)
        if len(places):
            self._offer(places, self._likelihood.runs(places))

    def result(self) -> tuple[Floats, Floats]:
        """By side and value: the edge without noise, and the deviations that are left for that."""
        left, rows = self._left(self.sites.excess)[self._site_of], self._objectives.is_value
        return self._values[rows].reshape(2, -1), left[rows].reshape(2, -1)

    def places_of(self, values: slice) -> Floats:
        """Those of these values' edges that have left the best fit's."""
        edges = np.flatnonzero(self._objectives.is_value).reshape(2, -1)[:, values].ravel()
        has_moved = (self._scores - self._base > self._objectives.floors)[edges]
        return self.sites.places[np.unique(self._site_of[edges[has_moved]])]

    @property
    def _tolerances(self) -> Floats:
        return _ACCURACY * abs(self._scores - self._base) + self._objectives.floors

    def _left(self, excess: Floats) -> Floats:
        return np.sqrt(np.clip(self._limit - excess, 0, self._limit))

    def climb(self, random: np.random.Generator) -> bool:
        """Returns whether they have converged: no step promises more, random places between
        the edges give no more, and half the step gives the same."""
        for number in range(_MOST_ROUNDS):
            if number == _FIRST_CHECK:
                self._refine_if_needed()
            self._close_the_unpromising()
            if (waiting := np.flatnonzero(self._is_open)).size:
                picks = (np.arange(_CLIMBERS) + random.random()) * len(waiting) / _CLIMBERS
                self._step(waiting[np.unique(picks.astype(int))])
                continue
            self._probe(random)
            if not (self._is_open.any() or self._refine_if_needed()):
                return True
        return False

    def _offer(self, places: Floats, values: Floats, dampings: Floats | None = None) -> None:
        """Each edge moves to the best of these places if that is higher, and then opens."""
        likelihood, found = self._likelihood, self._likelihood.excess(values)
        if not (rows := np.flatnonzero(found.excess <= _OVERSHOOT * self._limit)).size:
            return
        heights, ahead = self._objectives(places[rows])
        scores = heights + np.outer(self._left(found.excess[rows]), self._objectives.noise)
        if not (edges := np.flatnonzero(scores.max(axis=0) > self._scores)).size:
            return
        best = scores.argmax(axis=0)[edges]
        self._scores[edges], self._values[edges] = scores[best, edges], ahead[best, edges]
        self._is_open[edges] = True
        if dampings is not None:
            self._dampings[edges] = dampings[rows[best]] / RELIEF
        used, place_of = np.unique(rows[best], return_inverse=True)
        places, values, found = places[used], values[used], found.take(used)
        self._gradients[edges] = self._objectives.gradients(places, edges, place_of)
        residuals = likelihood.excess.loss_with(found.noise).residuals
        slopes = likelihood.runs.stencil(places).slopes(residuals)
        new = _Sites(
            places, values, found.excess, found.noise, found.variance, residuals(values), slopes
        )
        self._site_of[edges] = len(self.sites.excess) + place_of
        kept, self._site_of = np.unique(self._site_of, return_inverse=True)
        self.sites = (self.sites.joined(new) if len(self.sites.excess) else new).take(kept)

    def _best_steps(
        self, edges: Indices, dampings: Floats, normal: Normal, gradient: Floats, excess: Floats
    ) -> Floats:
        """From these edges' sites, where the residuals have this gradient and excess."""
        places, variance = (
            each[self._site_of[edges]] for each in (self.sites.places, self.sites.variance)
        )
        slopes = np.zeros_like(gradient)
        slopes[:, self._objectives.parameters] = self._gradients[edges]
        noise = self._objectives.noise[edges] / np.sqrt(variance)
        objective = Objective(slopes, (self._limit - excess) * variance, noise)
        return bounded_steps(normal, gradient, dampings, -places, 1 - places, objective)

    def _close_the_unpromising(self) -> None:
        """Those that even the boldest trial could not raise enough."""
        sites, tolerances, waiting = self.sites, self._tolerances, np.flatnonzero(self._is_open)
        jacobians = Jacobians(sites.slopes, self._likelihood.runs.groups)
        gradients, normals = jacobians.gradient(sites.residuals[:, None])[:, 0], jacobians.normal()
        at_once = max(_VALUES_AT_ONCE // normals.blocks[0].size, 1)
        for edges in (waiting[k : k + at_once] for k in range(0, len(waiting), at_once)):
            site = self._site_of[edges]
            normal, gradient, excess = normals.take(site), gradients[site], sites.excess[site]
            boldest = DAMPINGS[0] * self._dampings[edges]
            steps = self._best_steps(edges, boldest, normal, gradient, excess)
            rise = np.sum((2 * gradient + normal.times(steps)) * steps, 1) / sites.variance[site]
            promise = np.sum(self._gradients[edges] * steps[:, self._objectives.parameters], 1)
            promise += self._objectives.noise[edges] * (
                self._left(excess + rise) - self._left(excess)
            )
            self._is_open[edges] = promise > _WORTH_A_STEP * tolerances[edges]

    def _step(self, climbers: Indices) -> None:
        likelihood, edges = self._likelihood, climbers.repeat(len(DAMPINGS))
        before, tolerances = self._scores[climbers], self._tolerances[climbers]
        tried = self._dampings[climbers]
        dampings, start = np.outer(tried, DAMPINGS).ravel(), self.sites.take(self._site_of[edges])
        residuals, excess, trials = start.residuals, start.excess, []
        for _ in range(1 + _BENDS):
            jacobians = Jacobians(start.slopes, likelihood.runs.groups)
            gradient = jacobians.gradient(residuals[:, None])[:, 0]
            steps = self._best_steps(edges, dampings, jacobians.normal(), gradient, excess)
            places = np.where(steps >= 1 - start.places, 1, np.clip(start.places + steps, 0, 1))
            trials.append((places, values := likelihood.runs(places), dampings))
            reached = likelihood.excess(values).excess
            if not (again := np.isfinite(reached) & (reached > _OVERSHOOT * self._limit)).any():
                break
            # Those that went too far start over, from what would have led to where they got.
            after = likelihood.excess.loss_with(start.noise).residuals(values)
            residuals = after - jacobians.along(steps[:, None])[:, 0]
            excess = reached - np.sum(after**2 - residuals**2, axis=1) / start.variance
            start, edges = start.take(again), edges[again]
            residuals, excess, dampings = residuals[again], excess[again], dampings[again]
        self._offer(*map(np.concatenate, zip(*trials, strict=True)))
        is_stuck = self._scores[climbers] - before < _PROGRESS * tolerances
        self._dampings[climbers[is_stuck]] = SETBACK * tried[is_stuck]

    def _probe(self, random: np.random.Generator) -> None:
        """On the lines between the sites, and from there out to the limit. An edge that gains
        little by it stays closed."""
        known = np.vstack([self.sites.places, self._centre])
        one, other = known[random.integers(len(known), size=(2, _PROBES))]
        places = one + random.random((_PROBES, 1)) * (other - one)
        enough = self._scores + _WORTH_A_STEP * self._tolerances
        values = self._likelihood.runs(places)
        stretch = np.sqrt(self._limit / np.maximum(self._likelihood.excess(values).excess, 1e-9))
        further = np.clip(self._centre + stretch[:, None] * (places - self._centre), 0, 1)
        self._offer(
            np.vstack([places, further]), np.vstack([values, self._likelihood.runs(further)])
        )
        self._is_open = self._scores > enough

    def _refine_if_needed(self) -> bool:
        """Returns whether a step was too long. The edges then begin again near their sites."""
        sites, objectives = self.sites, self._objectives
        was_needed = self._likelihood.refine_if_needed(sites.places, sites.values)
        if not objectives.runs.screen.is_finest:
            heights = objectives(sites.places, objectives.runs.finer())[0]
            finer = heights[self._site_of, np.arange(len(self._scores))]
            finer += objectives.noise * self._left(sites.excess)[self._site_of]
            errors = abs(finer - self._scores) / self._tolerances
            if (error := errors[np.isfinite(errors)].max(initial=0)) > 1:
                objectives.runs, was_needed = objectives.runs.finer(error), True
        if was_needed:
            inside = self._centre + _INWARDS * (sites.places - self._centre)
            self._begin(np.vstack([sites.places, inside]))
        return was_needed
