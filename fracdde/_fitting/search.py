"""From the bounds to the finished minima."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, NoReturn

import numpy as np

from .._common.arrays import Floats, latin_hypercube
from .descent import Effort, Minimum, descend
from .differences import Runs, Stencil, n_directions
from .exploration import ABOUT_AS_GOOD, Exploration, about_as_good, exploration_of, is_near
from .losses import Loss
from .observations import Observations
from .predictions import SCREEN_ERROR, Precise, Predictor, Screen
from .uncertainty import Linearisation

SEARCHES = ("global", "local")
_MOST_FINISHED = 4
_POLISH = Effort(tolerance=1e-4, iterations=200, first_step=1)
_GUIDED = Effort(tolerance=1e-8, iterations=30, first_step=1)
_FINE = Effort(tolerance=1e-10, iterations=60, first_step=1)
_APART = 2  # standard errors, between two minima
_RETREATS = 1e-4, 1e-3, 1e-2  # in the unit cube
_MISLEADING = 3 * SCREEN_ERROR
_REFINEMENT, _MOST_REFINEMENTS = 8, 2  # of the step


class Finished(NamedTuple):
    place: Floats
    local: Linearisation
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return self.local.loss.log_likelihood(self.local.values)

    def cost_within(self, margin: float) -> float:
        """The highest cost whose likelihood is lower than this one's by at most the margin."""
        loss = self.local.loss
        return about_as_good(
            float(loss.cost(self.local.values)), loss, margin * self.local.variance
        )

    def covers(self, place: Floats) -> bool:
        apart = np.any(abs(place - self.place) > _APART * self.local.stderr)
        return not apart or is_near(place, self.place)


@dataclass
class Findings:
    minima: list[Finished] = field(default_factory=list)  # the best first
    exploration: Exploration | None = None  # the last; a local search has none
    n_steps: int | None = None  # of the last rough runs
    has_settled: bool = False
    is_misled: bool = False  # the rough runs are wrong at their own best place
    was_interrupted: bool = False

    def add(self, found: Finished | None) -> None:
        self.minima += [found] if found else []
        self.minima.sort(key=lambda each: -each.log_likelihood)


class _BestSoFar:
    def __init__(self, loss: Loss) -> None:
        self._loss = loss
        self.cost, self.place = np.inf, np.empty(0)

    def __call__(self, places: Floats, values: Floats) -> None:
        if (costs := self._loss.cost(values)).min() < self.cost:
            self.cost, self.place = costs.min(), places[costs.argmin()].copy()


@np.errstate(all="ignore")
def best_minima(
    predictor: Predictor,
    observed: Observations,
    loss: Loss,
    kind: str,
    seed: int,
    advance: Callable[[int], None],
) -> Findings:
    findings, random = Findings(), np.random.default_rng(seed)
    predictor.watch = best = _BestSoFar(loss)
    try:
        screen = Screen.coarsest(predictor)
        findings.n_steps = screen.n_steps
        _require_a_positive_start(screen, observed, loss, random)
        if kind == "local":
            _search_locally(screen, loss, findings)
        else:
            _search_globally(screen, loss, random, advance, findings)
    except KeyboardInterrupt:
        findings.was_interrupted = True
        if best.place.size:
            findings.add(_linearised(Precise(predictor, loss), loss, best.place, False))
        if not findings.minima:
            raise
    predictor.watch = None
    if not findings.minima:
        _explain_failure(predictor, kind)
    return findings


def _search_locally(screen: Screen, loss: Loss, findings: Findings) -> None:
    start = screen.predictor.box.start
    screen = screen.suited_to(start[None], loss)
    findings.n_steps, (rough, loss) = screen.n_steps, _polished(screen, loss, start)
    findings.add(_finished(screen.predictor, loss, _approached(screen, loss, rough.place).place))


def _search_globally(
    screen: Screen,
    loss: Loss,
    random: np.random.Generator,
    advance: Callable[[int], None],
    findings: Findings,
) -> None:
    """A screen that is wrong at its own best place may have hidden another, and is refined."""
    predictor = screen.predictor
    if screen.n_steps:
        ranked = exploration_of(screen, loss, random).sample()
        screen = screen.suited_to(ranked, loss) if len(ranked) else Screen(predictor, None)
    known = [predictor.box.start]
    for refinements_left in range(_MOST_REFINEMENTS, -1, -1):
        findings.exploration = exploration = exploration_of(screen, loss, random)
        findings.n_steps = screen.n_steps
        starts = [_running_near(place, screen, loss) for place in known]
        findings.has_settled = exploration.search(np.array(starts), advance)
        polished = [_polished(screen, loss, e.place) for e in _worth_it(exploration.minima, loss)]
        polished.sort(key=lambda pair: -pair[1].log_likelihood(pair[0].values))
        known += [rough.place for rough, _ in polished]
        for rough, weighted in polished[:1]:
            known.append((best := _approached(screen, weighted, rough.place)).place)
            findings.is_misled = not loss.relative_change(rough.values, best.values) < _MISLEADING
        if (polished and not findings.is_misled) or not (screen.n_steps and refinements_left):
            break
        screen = screen.finer(_REFINEMENT) if polished else Screen(predictor, None)
    for number, (rough, weighted) in enumerate(polished):
        # One within the errors of a better one would only find that again.
        if not any(each.covers(rough.place) for each in findings.minima):
            start = _approached(screen, weighted, rough.place) if number else best
            findings.add(_finished(predictor, weighted, start.place))
    if not findings.minima:
        findings.add(_finished(predictor, loss, predictor.box.start))


def _running_near(place: Floats, runs: Runs, loss: Loss) -> Floats:
    """A minimum of rough runs may lie just beyond the edge at which finer ones blow up."""
    direction_of = runs.groups.direction_of if runs.groups else np.arange(len(place))
    moves = np.vstack([way * np.eye(direction_of[-1] + 1)[:, direction_of] for way in (1, -1)])
    for places in (place[None], *(np.clip(place + far * moves, 0, 1) for far in _RETREATS)):
        if np.isfinite(costs := loss.cost(runs(places))).any():
            return places[costs.argmin()]
    return place


def _require_a_positive_start(
    screen: Screen, observed: Observations, loss: Loss, random: np.random.Generator
) -> None:
    start = screen.predictor.box.start
    first = np.flatnonzero((observed.t == 0) & (observed.values > 0))
    if loss.kind != "squares" and first.size:
        places = np.vstack(
            [start, latin_hypercube(2 * n_directions(screen, start), len(start), random)]
        )
        for point in first[np.fmax.reduce(screen(places)[:, first]) <= 0]:
            raise ValueError(
                f"{observed.describe(point)}, where the model gives none, which loss={loss.kind!r} "
                "cannot take; start the model earlier with start_date (--start-date), shift the "
                "times, or remove that row."
            )


def _worth_it(rough: list[Minimum], loss: Loss) -> list[Minimum]:
    """Those that could turn out about as good as the best, given the screen's error."""
    chosen = list[Minimum]()
    error = SCREEN_ERROR * loss.span
    for each in rough:
        allowed = np.sqrt(about_as_good(rough[0].cost, loss, 2 * ABOUT_AS_GOOD)) + error
        if np.sqrt(each.cost) <= allowed and not any(is_near(each.place, c.place) for c in chosen):
            chosen.append(each)
    return chosen[:_MOST_FINISHED]


def _polished(screen: Screen, loss: Loss, place: Floats) -> tuple[Minimum, Loss]:
    """The long way down a valley is taken with rough runs, and the columns' weights follow."""
    left, evenly = _POLISH.iterations, np.full(len(loss.data), len(place) / len(loss.data))
    while True:
        (found,) = descend(screen, loss, place[None], replace(_POLISH, iterations=left))
        if np.isinf(found.cost):
            return found, loss
        place, earlier, loss = found.place, loss, loss.with_noise_of(found.values, evenly)
        if (left := left - found.iterations) <= 0 or loss.has_weights_of(earlier):
            return found, loss


class _Guided:
    """Precise values with the screen's slopes, which cost next to nothing."""

    def __init__(self, precise: Precise, screen: Screen) -> None:
        self._precise, self._screen, self.groups = precise, screen, screen.groups

    def __call__(self, places: Floats) -> Floats:
        return self._precise(places)

    def stencil(self, places: Floats) -> Stencil:
        return self._screen.stencil(places)


def _approached(screen: Screen, loss: Loss, place: Floats) -> Minimum:
    """From a minimum of the screen to that of the model itself, or nearly."""
    precise = Precise(screen.predictor, loss)
    effort = _GUIDED if screen.n_steps else replace(_GUIDED, iterations=0)
    start = _running_near(place, precise, loss)
    return descend(_Guided(precise, screen), loss, start[None], effort)[0]


def _finished(predictor: Predictor, loss: Loss, place: Floats) -> Finished | None:
    """The columns' weights follow their residuals, until both have settled."""
    precise, left = Precise(predictor, loss), _FINE.iterations
    while True:
        (found,) = descend(precise, loss, place[None], replace(_FINE, iterations=left))
        finished = _linearised(precise, loss, found.place, found.converged)
        if not finished or finished.local.loss.has_weights_of(loss):
            return finished
        if (left := left - found.iterations) <= 0:
            return finished._replace(converged=False)
        place, loss = found.place, finished.local.loss


def _linearised(precise: Precise, loss: Loss, place: Floats, converged: bool) -> Finished | None:
    if np.isnan(values := precise(place)).any():
        return None
    local = Linearisation(precise, place, values, loss)
    loss = loss.with_noise_of(values, local.leverages)
    return Finished(place, Linearisation(precise, place, values, loss), converged)


def _explain_failure(predictor: Predictor, kind: str) -> NoReturn:
    reason = predictor.failure_at(predictor.box.start)
    if kind == "local":
        raise ValueError(
            "search='local' cannot start from the model's own values; change them, or leave out "
            f"search. With them: {reason}"
        )
    raise ValueError(
        "no run within the bounds could be compared with the data; change the bounds or the "
        f"model. With the model's own values: {reason}"
    )
