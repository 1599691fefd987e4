"""A cell's road: run, judge, and look up the next run in one table, until there is none."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._common.arrays import Indices, Integers
from .._modeling.system import System
from .._solvers.lyapunov.growth import REFINEMENT
from .._solvers.runs import RunSetup, grouped_runs
from .._solvers.solution import LARGEST_STATE
from .._solvers.steps import STRETCH_OF, Method
from .checks import observe
from .evidence import Evidence, Observation
from .judge import Doubt, Judgement, judge, upheld
from .outcomes import Failure, Outcomes
from .planning import DIVERGED_BEYOND, KICK, Situation, first_length, first_plans, step_limit
from .settings import SweepSettings


class NextRun(NamedTuple):
    """How a doubt is answered: afresh, with the last run's plan changed so."""

    doubts: Doubt
    times: int  # at most, for one cell
    step: float = 1
    method: Method = Method.NONE  # for the same
    kick: float = 1
    length: float = 0  # at least
    goes_further: bool = False  # before it counts as a blow-up
    after: Method = Method.NONE  # if it is only for runs of one method
    unless: str = ""  # a setting with which the user has ruled it out


_GO_ON = NextRun(Doubt.TOO_SHORT, 1)  # not afresh, so it is never used up
# The first row that applies is taken. Without one, the verdict stands.
NEXT_RUNS = (
    NextRun(Doubt.UNFOLLOWED, 3, step=1 / 2, after=Method.ADAMS4),
    NextRun(Doubt.UNFOLLOWED, 2, step=1 / 4, method=Method.IMPLICIT),
    NextRun(Doubt.BLOW_UP, 2, step=1 / 2, goes_further=True),
    NextRun(Doubt.UNFOLLOWED | Doubt.BLOW_UP, 1, method=Method.ADAPTIVE, goes_further=True),
    NextRun(Doubt.IMPRECISE, 4, step=1 / 2, unless="dt"),
    NextRun(Doubt.ROUGH_DISTURBANCE, 5, step=1 / REFINEMENT, unless="step_is_fixed"),
    _GO_ON,
    NextRun(Doubt.LARGE_KICK, 2, kick=KICK),
    NextRun(Doubt.CONTRADICTED, 1, step=1 / 2, length=2, unless="step_is_fixed"),
)
_STOP = len(NEXT_RUNS)


class Road:
    """Takes cells from their first run to their verdicts."""

    def __init__(
        self,
        system: System,
        settings: SweepSettings,
        known: Situation,
        check_stop: Callable[[], None],
    ) -> None:
        self._settings, count = settings, len(known.home)
        most_steps = 0 if settings.t_end else step_limit(settings)
        self._setup = RunSetup(
            system,
            settings.run_options,
            most_steps,
            settings.t_end or np.inf,
            settings.watch,
            check_stop,
        )
        self._plans, self._criteria, self._failure = first_plans(system, settings, known)
        self._sample_dt = self._plans.dt / STRETCH_OF[self._plans.method]
        self._taken = np.zeros((count, _STOP), np.int8)
        self._evidence = Evidence.none(count, len(system.states), settings.step_is_fixed)

    def fill(self, results: Outcomes) -> None:
        """`results` comes blank, with a row for each cell."""
        results.failure[:] = self._failure
        results.fail(self._failure != Failure.NONE)
        pending, n_steps = np.flatnonzero(self._failure == Failure.NONE), results.n_steps.copy()
        users = results.take(np.arange(len(n_steps))) if self._settings.step_is_fixed else None
        while pending.size:
            were_users = pending[self._evidence.is_users[pending]]
            pending = self._run(pending, results, n_steps)
            if users:
                users.put(were_users, results.take(were_users))
        if users and (rows := np.flatnonzero(~self._evidence.is_users)).size:
            results.put(rows, upheld(users.take(rows), results.take(rows)))
        results.n_steps[:] = n_steps

    def _run(self, cells: Indices, results: Outcomes, n_steps: Integers) -> Indices:
        """One run of each, as long as it needs. Gives the cells that need another."""
        again = [cells[:0]]
        for group, runs in grouped_runs(self._setup, self._plans.take(cells)):
            rows = cells[group]
            while rows.size:
                statistics, work = runs.advance()
                n_steps[rows] += work
                plans, criteria = self._plans.take(rows), self._criteria.take(rows)
                seen = observe(self._setup, plans, criteria, statistics)
                found = judge(seen, self._evidence.take(rows), self._settings)
                results.put(rows, found.outcomes)
                choice = self._chosen(rows, found)
                goes_on = choice == NEXT_RUNS.index(_GO_ON)
                for number in np.unique(choice[~goes_on & (choice != _STOP)]):
                    self._replan(number, rows, np.flatnonzero(choice == number), seen, found)
                    again.append(rows[choice == number])
                if (rows := rows[goes_on]).size:
                    self._evidence.arrival[rows] = found.evidence.arrival[goes_on]
                    runs.go_on(goes_on)
        return np.sort(np.concatenate(again))

    def _chosen(self, rows: Indices, found: Judgement) -> Integers:
        """By cell, the row of the table."""
        (last, doubts, _), settings = found, self._settings
        choice, is_fixed = np.full(len(rows), _STOP), last.method != Method.ADAPTIVE
        steps, raised = (settings.t_end or last.t_stop) / last.dt, np.bitwise_or.reduce(doubts)
        for number, run in reversed(list(enumerate(NEXT_RUNS))):
            if not raised & run.doubts.value or (run.unless and getattr(settings, run.unless)):
                continue
            applies = (doubts & run.doubts.value != 0) & (self._taken[rows, number] < run.times)
            if run.step < 1 or run.method:
                applies &= is_fixed & (steps / run.step <= step_limit(settings))
            choice[applies & (last.method == run.after if run.after else True)] = number
        return choice

    def _replan(
        self, number: int, looked_at: Indices, chosen: Indices, seen: Observation, found: Judgement
    ) -> None:
        """For the `chosen` among the cells that were `looked_at`."""
        run, rows, runs = NEXT_RUNS[number], looked_at[chosen], seen.states.runs
        plans, criteria = self._plans.take(rows), self._criteria.take(rows)
        evidence, is_adaptive = found.evidence.take(chosen), run.method == Method.ADAPTIVE
        plans.dt[:] = self._sample_dt[rows] if is_adaptive else run.step * plans.dt
        plans.n_steps[:] = first_length(plans.dt, self._settings)
        plans.method[:] = run.method or plans.method
        if run.goes_further:
            plans.bound[:] = np.minimum(DIVERGED_BEYOND * criteria.too_large, LARGEST_STATE)
        if run.kick < 1:
            # If the equations have only amplified it, a share of the kick goes that share as far.
            home, kick = criteria.home, run.kick * criteria.small
            excursion = np.maximum(runs.highest[chosen] - home, home - runs.lowest[chosen])
            # That is believed only once two runs have been in proportion.
            most = np.where(evidence.is_gentle[:, None], np.inf, criteria.small)
            criteria.small[:] = np.fmax(np.minimum(run.kick * excursion, most), kick)
            evidence.amplified[:] = run.kick * seen.states.motion.excursion[chosen]
            plans.initial[:], plans.tolerance[:] = home + kick, run.kick * plans.tolerance
            evidence.is_gentle[:], evidence.cycle[:] = True, np.nan
        evidence.is_users[:] &= run.kick < 1
        length, evidence.arrival[:] = run.length * found.outcomes.t_stop[chosen], np.nan
        evidence.least_length[:] = np.maximum(evidence.least_length, length)
        self._taken[rows, number] += 1
        self._plans.put(rows, plans)
        self._criteria.put(rows, criteria)
        self._evidence.put(rows, evidence)
