import numpy as np
from pytest import approx

import fracdde as fd
from tests.ordinary import (
    counted_seir,
    saturated_treatment,
    signed,
    treated_endemic,
)


def test_branches_show_a_backward_bifurcation():
    endemic, free = fd.branches(saturated_treatment(), "b", (0.001, 0.02))
    for b, infected in zip(endemic.value, endemic["I"], strict=True):
        assert np.isclose(treated_endemic(b), infected, rtol=1e-4, atol=1e-9).any()
    assert set(endemic.n_unstable[(endemic["I"] > 1e-3) & (endemic["I"] < 1)]) == {1}
    assert set(endemic.n_unstable[endemic["I"] > 20]) == {0}
    assert endemic.value.min() == approx(1 / 455)  # where the discriminant vanishes
    assert sorted(endemic.value[[0, -1]]) == approx([2.2 / 160, 0.02])
    assert (free["S"] == approx(160)) and not free["I"].any()
    assert free.value[free.n_unstable == 0].max() == approx(2.2 / 160, rel=1e-5)


def test_a_closed_curve_is_traced_once():
    (circle,) = fd.branches(signed({"x": "1 - x^2 - p^2"}, [1], p=0), "p", (-2, 2))
    turns = np.diff(np.unwrap(np.arctan2(circle["x"], circle.value)))
    assert abs(turns).sum() == approx(2 * np.pi, rel=1e-4) and abs(turns).max() < 0.3
    assert (circle.n_unstable == (circle["x"] < 0)).all()


def test_a_pitchfork_and_a_hopf_point():
    arms, middle = fd.branches(signed({"x": "p*x(t - 1) - x(t - 1)^3"}, [1], p=1), "p", (-1, 1))
    assert arms["x"] ** 2 == approx(arms.value, abs=1e-9) and np.ptp(arms["x"]) == approx(2)
    assert arms.value[arms.n_unstable == 0].max() == approx(np.pi / 4, rel=1e-5)
    assert not middle["x"].any()


def test_a_parameter_that_moves_no_equilibrium():
    endemic, _ = fd.branches(counted_seir(), "tau", (0, 3))
    assert endemic.value[endemic.n_unstable == 0].max() == approx(1.4455752, rel=1e-5)
    assert np.isnan(endemic["D"]).all()
