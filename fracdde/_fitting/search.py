"""From the bounds to the finished minima."""

from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np

from .._common.arrays import Floats
from .._common.errors import ModelError
from .._solvers.solution import SolveError
from .descent import Differences, Minimum, descend
from .exploration import Exploration, first_places, is_near
from .losses import Loss
from .predictions import SCREEN_ERROR, TIGHT, Predictor, Screen
from .uncertainty import Linearisation

ABOUT_AS_GOOD = 6  # in twice the log-likelihood: a twentieth as likely
_MOST_FINISHED = 4
_TOLERANCE, _MOST_RUNS = 1e-10, 100
_NEAR_A_BOUND, _SAME_LIKELIHOOD = 1e-3, 1e-4  # in the unit cube; in its logarithm
_REWEIGHTINGS, _SAME_WEIGHTS = 20, 1e-3
_MISLEADING = 3 * SCREEN_ERROR
_REFINEMENT = 8


class Finished(NamedTuple):
    place: Floats
    local: Linearisation
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return self.local.loss.log_likelihood(self.local.values)


class Findings(NamedTuple):
    minima: list[Finished]  # the best first
    failed_share: float  # of the box


@np.errstate(all="ignore")
def search(predictor: Predictor, loss: Loss, seed: int, advance: Callable[[int], None]) -> Findings:
    random, start = np.random.default_rng(seed), predictor.box.start
    sample, screen = first_places(start, random), Screen.coarsest(predictor)
    _require_a_positive_start(predictor, screen, loss, sample)
    if screen.n_steps:
        ranked = Exploration(screen, loss, advance).ranked(sample)
        screen = screen.suited_to(ranked, loss) if len(ranked) else Screen(predictor, None)
    finished = list[Finished]()
    while True:
        exploration = Exploration(screen, loss, advance)
        ranked, known = exploration.ranked(sample), np.array([start, *(f.place for f in finished)])
        rough = exploration.minima(ranked, known, random) if len(ranked) else []
        finished += filter(None, (_finished(predictor, loss, e) for e in _worth_it(rough, loss)))
        finished.sort(key=lambda each: -each.log_likelihood)
        # If the screen is wrong at its own best place or at the answer, it may have hidden another.
        places = np.array([each.place for each in rough[:1]] + [f.place for f in finished[:1]])
        if screen.n_steps is None or (
            finished
            and np.all(
                loss.relative_change(screen(places), predictor.tightly(places)) < _MISLEADING
            )
        ):
            break
        screen = screen.finer(_REFINEMENT)
    if not finished:
        _explain_failure(predictor)
    return Findings(finished, exploration.failed_share)


def _require_a_positive_start(
    predictor: Predictor, screen: Screen, loss: Loss, sample: Floats
) -> None:
    observed = predictor.observed
    first = np.flatnonzero((observed.times[observed.time_of] == 0) & (observed.values > 0))
    if loss.kind != "squares" and first.size:
        largest = np.fmax.reduce(screen(sample[: 2 * sample.shape[1] + 2])[:, first])
        for point in first[largest <= 0]:
            raise ValueError(
                f"{observed.describe(point)}, where the model gives none, which loss={loss.kind!r} "
                "cannot take; start the model earlier with start_date (--start-date), shift the "
                "times, or remove that row."
            )


def _worth_it(rough: list[Minimum], loss: Loss) -> list[Minimum]:
    """Those that could turn out about as good as the best, given the screen's error."""
    chosen, count = list[Minimum](), len(loss.data)
    error = SCREEN_ERROR * np.sqrt(loss.data.sum() if loss.kind == "poisson" else count)
    for each in rough:
        allowed = np.sqrt(
            rough[0].cost * np.exp(2 * ABOUT_AS_GOOD / count)
            + ABOUT_AS_GOOD * (loss.kind == "poisson")
        )
        if np.sqrt(each.cost) <= allowed + error and not any(
            is_near(each.place, c.place) for c in chosen
        ):
            chosen.append(each)
    return chosen[:_MOST_FINISHED]


def _finished(predictor: Predictor, loss: Loss, rough: Minimum) -> Finished | None:
    """The columns' weights follow their residuals, until both have settled."""
    place = rough.place
    for _ in range(_REWEIGHTINGS):
        if not (found := _within_bounds(predictor, loss, place)):
            return None
        place, converged, earlier = found.place, found.converged, loss
        differences = Differences(predictor.tightly, loss, len(place))
        stencil = differences.around(place, np.ones(len(place), bool))
        loss = loss.with_noise_of(stencil.centre, Linearisation(stencil, loss).leverages)
        if is_settled := np.ptp(np.log(loss.noise / earlier.noise)) < _SAME_WEIGHTS:
            break
    return Finished(place, Linearisation(stencil, loss), converged and bool(is_settled))


def _within_bounds(predictor: Predictor, loss: Loss, start: Floats) -> Minimum | None:
    """SciPy only nears a bound, so what ends beside one is tried on it."""
    found = descend(predictor.tightly, loss, start, _TOLERANCE, _MOST_RUNS)
    if found is None:
        return None
    free = np.ones(len(start), bool)
    for k in range(len(start)):
        if min(found.place[k], 1 - found.place[k]) < _NEAR_A_BOUND:
            place, others = found.place.copy(), free & (np.arange(len(start)) != k)
            place[k] = round(place[k])
            held = descend(predictor.tightly, loss, place, _TOLERANCE, _MOST_RUNS, others)
            least = loss.log_likelihood(found.values) - _SAME_LIKELIHOOD
            if held and loss.log_likelihood(held.values) >= least:
                found, free = held, others
    return found


def _explain_failure(predictor: Predictor) -> NoReturn:
    observed, reason = predictor.observed, "an observed expression has no finite value."
    try:
        solution = TIGHT.solve(observed.model, predictor.t_end, observed.times)[0]
        for name in observed.sources.values():
            solution[name]
    except (SolveError, ModelError) as error:
        reason = str(error)
    raise ValueError(
        "no run within the bounds could be compared with the data; change the bounds or the "
        f"model. With the model's own values: {reason}"
    )
