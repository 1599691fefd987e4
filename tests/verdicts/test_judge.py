"""The judge, on made-up statistics of one state whose equilibrium is 1 and whose kick is 0.001."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fracdde import Verdict
from fracdde._kernels.fixed import STATISTIC_ROWS
from fracdde._solvers.statistics import Ending, RunStatistics
from fracdde._solvers.steps import Method
from fracdde._verdicts.evidence import Checks, Evidence, Observation
from fracdde._verdicts.judge import Doubt, judge, upheld
from fracdde._verdicts.motion import Criteria, measured
from fracdde._verdicts.outcomes import Failure
from fracdde._verdicts.reading import Reading
from fracdde._verdicts.road import NEXT_RUNS
from fracdde._verdicts.settings import SweepSettings

STEPS, PERIOD, DT = 2048, 16, 0.4
EDGES = np.arange(9) / 8  # of the windows, as shares of the run
AUTOMATIC = SweepSettings("both", "equilibrium", None, None, None, "soe", None, None)


def wave(height, centre=lambda t: 1 + 0 * t, gap=1e-5, ending=Ending.NONE):
    """Of a sine with this height, and this centre, at each share of the run."""
    t, per_window = np.linspace(EDGES[:-1], EDGES[1:], 65), STEPS / 8 / PERIOD
    turn, middle = 2 * np.pi * 2 / PERIOD, (EDGES[:-1] + EDGES[1:]) / 2
    rows = dict(
        low=(centre(t) - height(t)).min(axis=0),
        high=(centre(t) + height(t)).max(axis=0),
        curvature=(height(middle) * turn**2) ** 2 / 2 * STEPS / 16,
        gap=gap * height(middle),
        relative_gap=gap * STEPS / 64 + 0 * middle,
        peaks=per_window + 0 * middle,
        peak_steps=per_window * middle * STEPS,
    )
    noted = np.empty((1, 8, len(rows), 1, 1))
    for name, values in rows.items():
        noted[0, :, STATISTIC_ROWS[name], 0, 0] = values
    by_cell = dict(dt=DT, stride=2, n_steps=STEPS, steps=STEPS, ending=ending, precision=1e-11)
    return RunStatistics(
        noted,
        np.array([[rows["low"].min()]]),
        np.array([[rows["high"].max()]]),
        np.empty((1, 1, 0)),
        **{name: np.array([value]) for name, value in by_cell.items()},
        disturbance_sizes=np.empty((1, 0)),
        disturbance_bends=np.empty((1, 0)),
    )


def judged(runs, *, found=(), earlier=(), settings=AUTOMATIC, method=Method.ADAMS4, **known):
    """`found` holds the checks that are not false, and `earlier` the evidence that there is."""
    given = dict(order=1.0, shortest_run=10.0, slowest=1.0, gentlest=1.0, delay=1.0, n_unstable=-1)
    by_state = dict(home=1.0, small=1e-3, too_large=1e8, live=True)
    criteria = Criteria(
        **{name: np.array([[value]]) for name, value in by_state.items()},
        **{name: np.array([value]) for name, value in (given | known).items()},
    )
    checks = Checks(np.full((1, 1), np.nan), *np.zeros((8, 1), bool))
    checks = replace(checks, **{name: np.array([value]) for name, value in dict(found).items()})
    evidence = replace(Evidence.none(1, 1), **{n: np.array([v]) for n, v in dict(earlier).items()})
    motion, at_limit = measured(runs, criteria, False), np.array([bool(settings.t_end)])
    with np.errstate(all="ignore"):
        reading = Reading(runs, motion, criteria, settings.is_kicked, at_limit)
    outcomes, doubts, _ = judge(
        Observation(reading, np.array([method]), checks), evidence, settings
    )
    return outcomes, Verdict(outcomes.verdict[0]), Doubt(int(doubts[0]))


def exponential(e_foldings):
    return wave(lambda t: 1e-3 * np.exp(e_foldings * t))


def cycle(t):
    return 0.5 / np.sqrt(1 + 2.5e5 * np.exp(-150 * t))


NONE = Doubt(0)
BLOW_UP = wave(lambda t: 1e-3 * np.exp(26 * t), ending=Ending.TOO_LARGE)


def test_a_kick_that_dies_out_is_stable():
    outcomes, *rest = judged(exponential(-10))
    assert rest == [Verdict.STABLE, NONE] and outcomes.settled
    assert (outcomes.growth_rate[0], outcomes.period[0]) == approx((-10 / STEPS / DT, PERIOD * DT))


@pytest.mark.parametrize(
    ("n_unstable", "right"),
    [
        (-1, (Verdict.UNDECIDED, Doubt.TOO_SHORT)),
        (2, (Verdict.UNDECIDED, Doubt.TOO_SHORT)),
        (0, (Verdict.STABLE, NONE)),
    ],
)
def test_a_steady_fall_is_enough_only_if_no_root_can_hide_behind_it(n_unstable, right):
    assert judged(exponential(-3), n_unstable=n_unstable)[1:] == right


def test_the_count_alone_decides_nothing():
    assert judged(exponential(-10), n_unstable=2)[1:] == (Verdict.STABLE, Doubt.CONTRADICTED)
    assert judged(wave(cycle), n_unstable=0)[1:] == (Verdict.OSCILLATING, Doubt.CONTRADICTED)


def test_a_run_that_is_too_short_for_the_slowest_mode_is_not_stable():
    assert judged(exponential(-10), shortest_run=1e4)[1:] == (Verdict.UNDECIDED, Doubt.TOO_SHORT)


def test_a_growing_wave_oscillates_but_has_not_settled():
    outcomes, *rest = judged(exponential(4))
    assert rest == [Verdict.OSCILLATING, Doubt.TOO_SHORT] and not outcomes.settled


@pytest.mark.parametrize("e_foldings", [-0.1, 0.1])
def test_a_rate_that_the_step_could_cause_is_a_close_call(e_foldings):
    assert Doubt.IMPRECISE in judged(exponential(e_foldings))[2]


def test_a_cycle_settles():
    outcomes, *rest = judged(wave(cycle))
    assert rest == [Verdict.OSCILLATING, NONE] and outcomes.settled
    assert (outcomes.minimum[0, 0], outcomes.maximum[0, 0]) == approx((0.5, 1.5))


def test_a_creep_is_extrapolated_unless_the_user_gave_the_length():
    creeping = wave(cycle, lambda t: 1.1 - 0.01 / np.sqrt(t + 1e-2))
    outcomes = judged(creeping, order=0.5, gentlest=100.0)[0]
    assert outcomes.settled and outcomes.maximum[0, 0] == approx(1.6, abs=1e-3)
    outcomes = judged(creeping, order=0.5, settings=replace(AUTOMATIC, t_end=STEPS * DT))[0]
    assert not outcomes.settled and outcomes.maximum[0, 0] == approx(1.59, abs=1e-3)


def test_a_small_creep_is_not_settled_while_a_slow_mode_is_under_way():
    creeping = wave(cycle, lambda t: 1 + 1e-3 * np.sqrt(t))
    assert not judged(creeping, order=0.5, gentlest=1e-8)[0].settled


def test_a_large_gap_needs_a_finer_step_that_agrees():
    coarse, measures = wave(cycle, gap=0.01), np.array([0.5, 1.5, PERIOD * DT])
    outcomes, *rest = judged(coarse)
    assert rest == [Verdict.OSCILLATING, Doubt.IMPRECISE] and not outcomes.settled
    assert judged(coarse, earlier={"cycle": 1.003 * measures})[0].settled
    assert not judged(coarse, earlier={"cycle": 1.05 * measures})[0].settled


def test_diverged_needs_two_runs_or_the_adaptive_one():
    assert judged(BLOW_UP)[1:] == (Verdict.UNDECIDED, Doubt.BLOW_UP)
    assert judged(BLOW_UP, earlier={"blew_up": True})[1:] == (Verdict.DIVERGED, NONE)
    assert judged(BLOW_UP, method=Method.ADAPTIVE)[1:] == (Verdict.DIVERGED, NONE)


@pytest.mark.parametrize("method", [Method.ADAMS4, Method.ADAPTIVE])
@pytest.mark.parametrize("fault", ["crossed", "overloaded"])
def test_no_blow_up_counts_after_the_step_has_gone_wrong(fault, method):
    _, verdict, doubts = judged(
        BLOW_UP, found={fault: True}, earlier={"blew_up": True}, method=method
    )
    assert verdict == Verdict.FAILED and Doubt.UNFOLLOWED in doubts


def test_an_oscillation_that_no_step_can_follow_has_no_measures():
    outcomes, verdict, _ = judged(BLOW_UP, found={"crossed": True}, earlier={"is_gentle": True})
    assert verdict == Verdict.OSCILLATING and np.isnan(outcomes.maximum).all()


def test_an_escape_needs_an_attracting_goal_and_a_gentle_kick():
    moved = wave(lambda t: 1e-3 * np.exp(-10 * t), lambda t: 2 - np.exp(-40 * t))
    goal = {"goal": [2.0], "attracts": True}
    assert judged(moved, found=goal)[1:] == (Verdict.ESCAPED, Doubt.LARGE_KICK)
    outcomes, *rest = judged(moved, found=goal, earlier={"is_gentle": True})
    assert rest == [Verdict.ESCAPED, NONE] and outcomes.destination.tolist() == [[2]]
    assert judged(moved, found={"goal": [2.0]})[1] == Verdict.UNDECIDED


def test_the_users_own_run_stands_only_if_a_finer_one_agrees():
    own, verdict, doubts = judged(BLOW_UP, earlier={"is_users": True})
    assert (verdict, doubts) == (Verdict.DIVERGED, Doubt.BLOW_UP)
    assert upheld(own, judged(BLOW_UP, earlier={"blew_up": True})[0]).verdict == Verdict.DIVERGED
    refuted = upheld(own, judged(wave(cycle))[0])
    assert (refuted.verdict, refuted.failure) == (Verdict.FAILED, Failure.STEP_UNSTABLE)


def test_every_doubt_has_a_next_run():
    assert all(any(doubt in run.doubts for run in NEXT_RUNS) for doubt in Doubt)
