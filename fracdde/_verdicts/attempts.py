"""One attempt at each cell: run, judge, and run on, until nothing more would change."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._analysis.linear import unstable_counts
from .._common.arrays import Floats, Indices, Integers, Mask
from .._equilibria.conditions import RestConditions
from .._kernels import fixed
from .._modeling.system import Cells, System
from .chaos import exponents, last_peaks
from .forced import ForcedRule
from .motion import Motion
from .outcomes import Failure, Outcomes, Verdict
from .planning import ADAPTIVE, IMPLICIT, RunPlan, step_limit
from .rule import LEAST_STEPS, Destinations, Reading, Rule, Yardsticks
from .runs import Bench, Starts, grouped_runs
from .step_checks import Poles, Roughness, Signs, is_marginal, roughness, stays_stable

REFINEMENTS = 2  # of the step, before the adaptive solver takes a cell


@dataclass(frozen=True)
class Subjects(Yardsticks, Starts, Cells):
    """All that is known of each cell before it runs; `initial` is where it starts."""

    least_length: Floats
    halvings_left: Integers  # of the step; while there are some, an imprecise run can stop


@dataclass(frozen=True)
class Attempt(Outcomes):
    unresolved: Mask  # the step may have shaped the result
    stalled: Mask  # the implicit step found no solution
    imprecise: Mask  # the step is sound, but a finer one is wanted
    rough_disturbance: Mask
    subsides: Mask
    has_swung: Mask
    has_left: Mask
    excursion: Floats  # by state, the farthest from the equilibrium


def attempt(bench: Bench, subjects: Subjects, plan: RunPlan, until_it_leaves: bool) -> Attempt:
    finished: list[tuple[Indices, Attempt]] = []
    for rows, runs in grouped_runs(bench, subjects, subjects, plan):
        while rows.size:
            statistics, these = runs.advance(), subjects.take(rows)
            with np.errstate(all="ignore"):
                found, is_final = _read(bench, these, Motion(statistics, runs.plan, these.live))
            is_final |= found.has_left & until_it_leaves
            found.n_steps[:] += runs.earlier_steps
            finished.append((rows[is_final], found.take(is_final)))
            if (rows := rows[~is_final]).size:
                runs.go_on(~is_final)
    places, (first, *others) = zip(*finished, strict=True)
    return first.joined(*others).take(np.argsort(np.concatenate(places)))


class _Ending(NamedTuple):
    stalled: Mask
    undefined: Mask
    went_negative: Mask
    overshot: Mask  # only the step took a state below zero


def _explain(
    system: System, subjects: Subjects, motion: Motion, rough: Roughness, verdict: Integers
) -> _Ending:
    """Also corrects the `verdict` of a run whose end has a cause other than the one it shows."""
    ending, params = motion.runs.ending, subjects.params
    stalled, undefined = ending == fixed.NEWTON_FAILED, ending == fixed.UNDEFINED
    if (stalled & (motion.plan.method == IMPLICIT)).any():
        on_pole = stalled & system.frozen.derived(Poles).were_met(motion, subjects.home, params)
        verdict[on_pole], stalled[on_pole] = Verdict.DIVERGED, False
    if not system.nonnegative:
        return _Ending(stalled, undefined, *np.zeros((2, len(verdict)), bool))
    signs, sizes = system.derived(Signs), np.maximum(subjects.sizes, abs(subjects.initial))
    went_negative, overshot = signs.dips(motion, sizes, params, rough.unresolved)
    # A root of a state that has died out has no value once a step takes it below zero.
    suspects = undefined & motion.plan.bears_stiffness & ~went_negative
    died_out = suspects[:, None] & (motion.lowest < subjects.kick)
    undershot = died_out.any(axis=1) & ~signs.can_cross(died_out, motion, sizes, params)
    verdict[undershot], undefined[undershot] = Verdict.UNDECIDED, False
    return _Ending(stalled, undefined, went_negative, overshot)


def _doubts(
    system: System,
    subjects: Subjects,
    motion: Motion,
    rough: Roughness,
    reading: Reading,
    ending: _Ending,
) -> tuple[Mask, Mask]:
    """Which runs are unresolved, and which imprecise."""
    verdict, stayed_small, plan = reading.verdict, reading.stayed_small, motion.plan
    coarse, unresolved, unstable = rough
    oscillates = verdict == Verdict.OSCILLATING
    goes_far = oscillates | (verdict == Verdict.DIVERGED)
    unresolved = unresolved | (ending.overshot & goes_far & (plan.method != ADAPTIVE))
    # While a kicked run is small, only an unstable explicit step can spoil it.
    unresolved &= (verdict != Verdict.STABLE) & (~stayed_small | unstable)
    unresolved &= (motion.runs.ending == 0) | ~plan.bears_stiffness
    if (rows := np.flatnonzero(unresolved & (verdict == Verdict.DIVERGED) & ~ending.overshot)).size:
        unresolved[rows] = ~stays_stable(system, subjects, motion, rows)
    imprecise = coarse & oscillates & ~stayed_small & (subjects.halvings_left > 0)
    imprecise |= is_marginal(motion, stayed_small) & (subjects.halvings_left == REFINEMENTS)
    return unresolved | ending.stalled | ending.undefined, imprecise


def _read(bench: Bench, subjects: Subjects, motion: Motion) -> tuple[Attempt, Mask]:
    """What the runs show so far, and which of them are to stop."""
    (system, settings, _), runs, plan = bench, motion.runs, motion.plan
    at_limit = (2 * plan.n_steps > step_limit(settings)) | bool(settings.t_end)
    rule = (
        ForcedRule(motion, subjects, at_limit)
        if system.is_forced
        else Rule(motion, subjects, settings.is_kicked, at_limit)
    )
    reading = rule.read(partial(_destinations, bench, subjects, motion))
    verdict, is_final, stayed_small, subsides = reading
    rough = roughness(motion)
    ending = stalled, undefined, went_negative, _ = _explain(
        system, subjects, motion, rough, verdict
    )
    unresolved, imprecise = _doubts(system, subjects, motion, rough, reading, ending)
    t_stop = runs.steps * plan.dt
    growth = exponents(bench, motion, subjects.params, subjects.has_memory, verdict)
    verdict[growth.chaotic] = Verdict.OSCILLATING
    peaks, has_its_peaks = last_peaks(motion, settings.peaks, verdict)
    is_enough = (t_stop >= subjects.least_length) & growth.is_enough & has_its_peaks
    is_final &= at_limit | (runs.ending != 0) | is_enough
    is_final |= imprecise | (unresolved & (not settings.step_is_fixed))

    floor = np.where(system.nonnegative & ~went_negative, 0, -np.inf)[:, None]
    unknown = ((runs.ending != 0) | (plan.n_steps < LEAST_STEPS // 4))[:, None]
    rate, period = np.where(plan.n_steps >= LEAST_STEPS, motion.oscillation, np.nan)
    return Attempt(
        verdict=verdict,
        growth_rate=rate,
        period=period,
        minimum=np.where(unknown, np.nan, np.maximum(motion.low, floor)),
        maximum=np.where(unknown, np.nan, np.maximum(motion.high, floor)),
        went_negative=went_negative,
        t_stop=t_stop,
        dt=plan.dt.copy(),
        method=plan.method + 1,
        n_steps=runs.steps.copy(),
        failure=np.select([undefined, stalled], [Failure.UNDEFINED, Failure.STEP_TOO_COARSE]),
        lyapunov=growth.value,
        lyapunov_stderr=growth.stderr,
        chaotic=growth.chaotic,
        peaks=peaks,
        unresolved=unresolved,
        stalled=stalled,
        imprecise=imprecise,
        rough_disturbance=growth.is_rough,
        subsides=subsides,
        has_swung=motion.peaks.sum(axis=1).max(axis=1) > 1,
        has_left=~stayed_small,
        excursion=np.maximum(motion.highest - subjects.home, subjects.home - motion.lowest),
    ), is_final


def _destinations(bench: Bench, subjects: Subjects, motion: Motion, rows: Indices) -> Destinations:
    """Newton's method tells where a drift is heading, and the roots whether it can stay there."""
    these, cell = subjects.take(rows), np.arange(len(rows))
    conditions = RestConditions(bench.system, these, these.sizes)
    goal = conditions.polish(cell, np.where(these.live, motion.centre[rows], these.home))
    # Polished again, because on a continuum the kick shifts the conserved total.
    is_home = np.all(abs(goal - conditions.polish(cell, these.home)) < these.small, axis=1)
    attracts = np.all(np.isfinite(goal), axis=1)
    counts = unstable_counts(
        bench.system, these.take(attracts), goal[attracts], these.live[attracts]
    )
    attracts[attracts] = counts <= 0
    return Destinations(goal, attracts, is_home)
