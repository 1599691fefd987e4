"""The continuation alone, on curves whose shapes are known."""

import numpy as np
import pytest
from pytest import approx

from fracdde._continuation.curve import across_fork, traced
from fracdde._continuation.problem import Equations, Problem, started
from fracdde._continuation.stepping import End, StepRule, steps

RULE = StepRule(first=0.1, longest=0.3, turn=0.2, tolerance=1e-6)


class Implicit(Problem):
    """The zeros of `rows`, which takes each unknown in units of `sizes`."""

    def __init__(self, rows, box, sizes=1.0, margin=None):
        self.rows, self.sizes, self.margin = rows, sizes * np.ones(len(box)), margin
        self.low, self.high = np.transpose(box) * self.sizes

    def equations(self, paths, u, units):
        def values(points):
            return np.column_stack(self.rows(*(points / self.sizes).T))

        columns = [values(u + 1e-30j * units * e).imag * 1e30 for e in np.eye(u.shape[1])]
        return Equations(values(u), np.stack(columns, axis=2), np.zeros(u.shape, bool))

    def units(self, u, tangent, extent):
        return np.ones_like(u) * self.sizes

    def margins(self, u, tangent):
        return self.margin(*(u / self.sizes).T)[:, None] if self.margin else u[:, :0]


def trace(problem, *start):
    u = np.array([start]) * problem.sizes
    return traced(problem, u, np.eye(len(start))[-1:], RULE)[0]


def circle(x, p):
    return [x**2 + p**2 - 1]


@pytest.mark.parametrize("sizes", [[1, 1], [1e-12, 1e9]])
@pytest.mark.parametrize("start", [(0.6, 0.8), (0, 1)], ids=["anywhere", "on a fold"])
def test_a_circle_closes_and_has_two_folds_in_any_units(sizes, start):
    curve = trace(Implicit(circle, [(-2, 2)] * 2, np.array(sizes)), *start)
    assert curve.ends == (End.CLOSED, End.CLOSED) and (curve.u[0] == curve.u[-1]).all()
    fine = curve.refined(0.01, 0.01)
    assert np.hypot(*(fine.u / sizes).T) == approx(1, abs=1e-13)
    assert fine.lengths.sum() == approx(2 * np.pi, rel=1e-5)
    assert sorted(curve.at(curve.turns(0))[0][:, 0] / sizes[0]) == approx([-1, 1], abs=1e-13)
    assert len(curve.u) == len(trace(Implicit(circle, [(-2, 2)] * 2), *start).u)


def test_an_s_ends_exactly_on_the_box():
    curve = trace(Implicit(lambda x, p: [x**3 - x - p], [(-9, 9), (-6, 6)]), 0, 0)
    assert curve.ends == (End.BOUND, End.BOUND) and sorted(curve.u[[0, -1], 1]) == [-6, 6]
    assert abs(curve.at(curve.turns(1))[0]) == approx(np.full((2, 2), [3**-0.5, 2 / 27**0.5]))


@pytest.mark.parametrize("power", [3, 9])
def test_a_vertical_tangent_is_no_turn(power):
    curve = trace(Implicit(lambda x, p: [x**power - p], [(-2, 2), (-1, 1)]), -1, -1)
    assert curve.u[-1] == approx([1, 1]) and not curve.turns(1).size


def test_a_helix_does_not_close():
    helix = Implicit(
        lambda x, y, z: [x - np.cos(200 * z), y - np.sin(200 * z)], [(-2, 2), (-2, 2), (0, 0.2)]
    )
    curve = trace(helix, 1, 0, 0)
    assert curve.u[-1] == approx([np.cos(40), np.sin(40), 0.2])
    points = np.array([[np.cos(200 * z), np.sin(200 * z), z] for z in (0.0123, 0.19, 0.21)])
    assert curve.holds(points).tolist() == [True, True, False]


def test_it_goes_straight_through_a_fork_and_can_switch_there():
    problem = Implicit(lambda x, p: [(x - np.sin(p)) * (x + p**2 - 2 * p)], [(-9, 9), (-0.5, 0.5)])
    curve = trace(problem, np.sin(0.3), 0.3)
    assert curve.u[:, 0] == approx(np.sin(curve.u[:, 1]), abs=1e-9)
    (fork,) = np.flatnonzero(curve.forked)
    assert curve.u[fork] == approx([0, 0], abs=2e-5)
    x, p = across_fork(problem, np.zeros(2), curve.tangent[fork]).T
    assert x == approx(2 * p - p**2, abs=1e-12) and p.min() < 0 < p.max()


@pytest.mark.parametrize("gap", [1e-2, 1e-4])
def test_it_does_not_jump_to_a_curve_that_comes_close(gap):
    curve = trace(Implicit(lambda x, p: [x * p - gap**2], [(-1, 1)] * 2), gap**2 / 0.7, 0.7)
    assert (curve.u > 0).all() and not curve.forked.any() and curve.u[:, 0].max() == 1


@pytest.mark.parametrize("slope", [0.3, 8])
def test_a_corner_is_turned_however_sharp(slope):
    vee = Implicit(lambda x, p: [p - slope * x * np.sign(x.real)], [(-1, 1), (-9, 9)])
    curve = trace(vee, 0.5, slope / 2)
    assert sorted(curve.u[[0, -1], 0]) == [-1, 1]
    assert curve.at(curve.turns(1))[0] == approx(np.zeros((1, 2)), abs=1e-6)


def test_a_jump_stalls_it():
    curve = trace(Implicit(lambda x, p: [x - (p.real > 0.4)], [(-2, 2), (0, 1)]), 0, 0.1)
    assert curve.ends == (End.BOUND, End.STALLED) and curve.u[-1] == approx([0, 0.4])


def test_a_margin_ends_it_at_its_zero():
    curve = trace(Implicit(circle, [(-2, 2)] * 2, margin=lambda x, p: x - 0.5), 1, 0)
    assert curve.u[[0, -1]] == approx(np.array([[0.5, -(0.75**0.5)], [0.5, 0.75**0.5]]), abs=1e-11)


def test_a_pole_of_a_test_function_is_no_zero():
    curve = trace(Implicit(lambda x, p: [x - p**2], [(-9, 9), (0, 3)]), 1, 1)
    zeros = curve.zeros(lambda u, *_: np.tan(2 * u[:, 1] + 0.1))
    assert curve.at(zeros)[0][:, 1] == approx([np.pi / 2 - 0.05], abs=1e-11)


def test_rows_may_repeat_each_other():
    twice = Implicit(lambda x, p: [*circle(x, p), (2 + x) * circle(x, p)[0]], [(-2, 2)] * 2)
    assert trace(twice, 0.6, 0.8).ends[0] == End.CLOSED


def test_no_path_depends_on_another():
    problem = Implicit(lambda x, p: [np.sin(x) - p], [(-40, 40), (-0.9, 0.9)])
    u = np.column_stack([x := np.pi * np.arange(5) + 0.2, np.sin(x)])

    def path(rows, wanted):
        start = started(problem, np.arange(len(rows)), rows, np.ones_like(rows))
        taken = steps(problem, start, RULE, np.empty(len(rows), int))
        return np.concatenate([step.reached.u[step.paths == wanted] for step in taken])

    assert path(u, 3).tobytes() == path(u[3:4], 0).tobytes()
