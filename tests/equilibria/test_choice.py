import pytest

import fracdde as fd
from tests.ordinary import model


@pytest.mark.parametrize("start", [(1.1, 2.2), (2.9, 1.5), (2.1, 2.2)])
@pytest.mark.filterwarnings("ignore::fracdde.EquilibriumWarning")
def test_the_choice_does_not_depend_on_the_units(start):
    equations = {"x": "-(x - 1)*(x - 2)*(x - 3)", "y": "u*x - y"}
    chosen = [
        fd.stability(model(equations, [start[0], start[1] * u], u=u)).equilibrium["x"]
        for u in (1e-3, 1, 1e3)
    ]
    assert chosen == pytest.approx([round(start[0])] * 3)


def test_rounding_in_a_total_is_no_positive_population():
    """I is the sum of the last two days' infections, so I = 0 or 1/2."""
    flow = "S*I - S(t - 2)*I(t - 2)"
    sis = model({"S": f"-({flow})", "I": flow}, [0.9, 0.1]).replace(initial={"S": 0.82, "I": 0.18})
    assert fd.stability(sis).equilibrium["I"] == pytest.approx(0.5)


def test_rounding_in_a_rate_is_no_positive_population():
    shares = model({"S": "1 - p - q - S", "V": "p + q - V"}, [1, 1], p=0.7, q=0.3)
    assert fd.stability(shares).equilibrium["S"] == 0
    scaled = model({"S": "(1 - p - q)*L - S", "V": "L - V"}, [1, 1], p=0.7, q=0.3, L=1e6)
    assert fd.stability(scaled).equilibrium["S"] == 0


def test_a_long_list_is_summed_up():
    cubes = model({name: f"{name} - {name}^3" for name in "abc"}, [1, 1, 1])
    lines = str(fd.equilibria(cubes)).splitlines()
    assert len(lines) == 12 and "10 of 27: 1 have only positive states, 7 also zeros" in lines[-1]
