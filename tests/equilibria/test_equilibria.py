import numpy as np
import pytest

import fracdde as fd
from tests.reference import DATA, case_id, case_model, model, scalar


def points(model):
    return np.array(sorted(each.y.tolist() for each in fd.equilibria(model)))


@pytest.mark.parametrize("case", DATA["crossings"], ids=case_id)
def test_the_default_choice(case):
    found = fd.stability(case_model(case)).equilibrium
    np.testing.assert_allclose(found.y, case["equilibrium"], rtol=1e-11)


def test_boundary_equilibria_are_found_and_poles_are_not():
    assert points(fd.models.seir())[1].tolist() == pytest.approx([800, 0, 0, 0], abs=0, rel=1e-14)
    patterns = (points(fd.models.double_sis()) > 0).astype(int).tolist()
    assert sorted(patterns) == [[1, 0, 0], [1, 0, 1], [1, 1, 0], [1, 1, 1]]
    np.testing.assert_allclose(points(fd.models.sirs())[0], [-0.25, -1.25, 0, 0])
    assert [len(fd.equilibria(getattr(fd.models, name)())) for name in ("sirs", "sir", "siq")] == [
        2,
        2,
        2,
    ]


def test_all_roots_of_a_product_system():
    cubic = fd.Model(
        {"x": "(x - 1)*(x - 1.001)*(x + 500)", "y": "y*(y - x)*(y^2 + 1)"},
        1,
        history={"x": 0, "y": 0},
    )
    expected = sorted([x, y] for x in (1, 1.001, -500) for y in (0, x))
    np.testing.assert_allclose(sorted(points(cubic).round(9).tolist()), expected)


@pytest.mark.parametrize(
    ("rhs", "roots"),
    [
        ("y^2", [0]),
        ("(y - 2)^3", [2]),
        ("y^2 - 4*y + 4", [2]),
        ("1 + y^2", []),
        ("1", []),
        ("exp(-y)", []),
        ("2*tanh(y) - y", [-1.915008, 0, 1.915008]),
        ("y*(5*exp(-y) - 1)", [0, np.log(5)]),
        ("log(y) - 3", [np.exp(3)]),
    ],
)
def test_scalar_roots(rhs, roots):
    np.testing.assert_allclose(points(scalar(rhs)).ravel(), roots, atol=1e-4)


def test_a_continuum_is_reported_once():
    # kermack rests on the planes x = 1 and y = 0.
    found = fd.equilibria(model("kermack"))
    assert [(each["x"] == pytest.approx(1), each["y"] == 0) for each in found] == [
        (True, False),
        (False, True),
    ]
    assert all(each.dimension == 2 and each.y.sum() == pytest.approx(6.1) for each in found)
    (line,) = fd.equilibria(
        fd.Model({"x": "k*(y - x)", "y": "x - y"}, 1, {"k": 2}, {"x": 1, "y": 3})
    )
    assert line.dimension == 1
    np.testing.assert_allclose(line.y, 7 / 3)  # x / k + y is conserved


def test_a_guess_overrides_the_default():
    seir = fd.models.seir()
    for guess in ([790, 0, 0, 1], dict(S=790, E=0, I=0, R=1), fd.equilibria(seir)[1]):
        assert fd.stability(seir, equilibrium=guess).equilibrium["S"] == pytest.approx(800)
    assert fd.stability(fd.models.seir(beta=1e-4)).equilibrium["I"] == 0


@pytest.mark.parametrize(
    ("built", "expected"),
    [
        (fd.models.seir(), 8 * 0.1 * 0.1 / (0.01 * 0.11 * 0.61)),
        (fd.models.sir(), 20 / 9),
        (fd.models.siq(), 2 * 0.05 / (0.1 * 0.65)),
        (fd.models.sirs(b1=3), 1.2 * 2.5 / (0.5 * 2.5)),
        (fd.models.double_sis(), 0.8 * 16 / (10 * 0.75)),
    ],
)
def test_reproduction_numbers(built, expected):
    assert fd.reproduction_number(built) == pytest.approx(expected, rel=1e-12)


def test_reproduction_number_of_a_closed_population():
    closed = fd.Model(
        dict(S="-b*S*I/(S + I + R)", I="b*S*I/(S + I + R) - g*I", R="g*I"),
        order=1,
        params=dict(b=0.6, g=0.2),
        history=dict(S=990, I=10, R=0),
        infected=["I"],
        new_infections={"I": "b*S*I/(S + I + R)"},
    )
    assert fd.reproduction_number(closed) == pytest.approx(3)


def test_reproduction_number_says_why_there_is_none():
    with pytest.raises(fd.ModelError, match="no nonnegative disease-free"):
        fd.reproduction_number(fd.models.sirs())
    with pytest.raises(fd.ModelError, match="new_infections="):
        fd.reproduction_number(model("wright"))


def test_a_huge_power_is_searched_and_not_multiplied_out():
    found = points(scalar("(1 + y + a)^1000 - 2", history=0.01, params={"a": 0}))
    assert abs(found - (2**0.001 - 1)).min() < 1e-12
