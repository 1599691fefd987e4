import pickle

import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from tests.ordinary import (
    fixed_immunity,
    model,
)

KINKED = "3*S*I*(1 - 0.1*max(log(1 + I(t - 1)), 0))"
ALLEE = {"S": "0.1*S*(1 - S/100)*(S/10 - 1) - 0.01*S*I", "I": "0.01*S*I - 0.2*I"}


def infection(equations, start, new, **params):
    return model(equations, start, infected=["I"], new={"I": new}, **params)


@pytest.mark.parametrize(
    ("equations", "start", "new", "right"),
    [
        (
            {"S": "4e-5*(I + R) - 3*S*I", "I": "3*S*I - 0.21004*I", "R": "0.2*I - 4e-5*R"},
            [0.1, 0.001, 0.899],
            "3*S*I",
            3 / 0.21004,
        ),
        (
            {"S": "0.1*S*(1 - S/100) - 0.01*S*I", "I": "0.01*S*I - 0.2*I", "R": "0.1*I"},
            [30, 1, 0],
            "0.01*S*I",
            5,
        ),
        (ALLEE, [95, 1], "0.01*S*I", 5),
        (ALLEE, [10.5, 0.1], "0.01*S*I", 5),
        (ALLEE, [9, 0.5], "0.01*S*I", 0),
        ({"S": f"1 - S - {KINKED}", "I": f"{KINKED} - I"}, [1, 0.01], KINKED, 3),
        ({"S": "-3e-3*S*I", "I": "3e-3*S*I - I", "R": "I"}, [990, 10, 0], "3e-3*S*I", 3),
    ],
    ids=["births replace deaths", "logistic", "Allee", "just above", "dying out", "kink", "closed"],
)
def test_r0_is_taken_at_the_right_state(equations, start, new, right):
    assert fd.reproduction_number(infection(equations, start, new)) == approx(right)


def test_r0_counts_those_who_will_lose_a_fixed_immunity():
    assert fd.reproduction_number(fixed_immunity()) == approx(5)


def test_r0_adds_no_virions_to_the_cells():
    equations = {"T": "-1e-6*T*V", "I": "1e-6*T*V - I", "V": "100*I - 5*V"}
    host = model(equations, [1e5, 0, 1e6], infected=["I", "V"], new={"I": "1e-6*T*V"})
    assert fd.reproduction_number(host) == approx(2)


def test_r0_says_where_it_was_taken_and_takes_a_guess():
    r0 = fd.reproduction_number(infection(ALLEE, [95, 1], "0.01*S*I"), [11, 0])
    for each in (r0, pickle.loads(pickle.dumps(r0))):
        assert (each, each.equilibrium.y) == (approx(0.5), approx([10, 0]))
    assert repr(r0) == repr(float(r0))
    with pytest.raises(fd.ModelError, match="infected states are 0"):
        fd.reproduction_number(fd.models.seir(), equilibrium=[7, 72, 12, 590])


def test_a_latent_state_must_be_listed_even_with_a_guess():
    seir = fd.models.seir().replace(infected=["I"], new_infections={"I": "beta*S*I"})
    with pytest.raises(fd.ModelError, match="fed by 'E'"):
        fd.reproduction_number(seir, equilibrium=[800, 0, 0, 0])


def test_hosts_that_never_settle():
    cycling = {"S": "S*(1 - S(t - 2)) - S*I", "I": "S*I - I/2"}
    with pytest.warns(fd.EquilibriumWarning, match="unstable even without the disease"):
        assert fd.reproduction_number(infection(cycling, [0.5, 0.1], "S*I")).equilibrium.doubtful
    with pytest.raises(fd.ModelError, match="no nonnegative disease-free"):
        fd.reproduction_number(infection({"S": "S - S*I", "I": "S*I - I"}, [1, 1], "S*I"))


def test_r0_with_a_fixed_latency():
    late = "0.001*exp(-0.05)*S(t - 5)*I(t - 5)"
    equations = {
        "S": "1 - 0.01*S - 0.001*S*I",
        "E": f"0.001*S*I - {late} - 0.01*E",
        "I": f"{late} - 0.11*I",
    }
    with pytest.raises(fd.ModelError, match="new_infections.*fixed latency"):
        fd.reproduction_number(
            model(equations, [90, 1, 1], infected=["E", "I"], new={"E": "0.001*S*I"})
        )
    assert fd.reproduction_number(infection(equations, [90, 1, 1], late)) == approx(
        0.1 * np.exp(-0.05) / 0.11
    )


@pytest.mark.parametrize(
    ("infected", "new", "message"),
    [
        (["I"], {"I": "beta*S*I"}, "latent ones included"),
        (["E", "I"], {"E": "2*beta*S*I"}, "must stand in its equation"),
        (["E", "I"], {"E": "beta*S*I/2"}, "must die out"),
        (["E", "I"], {"E": "-beta*S*I"}, "must be positive"),
    ],
)
def test_a_splitting_that_is_not_valid_is_refused(infected, new, message):
    with pytest.raises(fd.ModelError, match=message):
        fd.reproduction_number(fd.models.seir().replace(infected=infected, new_infections=new))


@pytest.mark.parametrize("in_equations", [True, False])
def test_a_lockdown_has_no_r0_but_can_be_solved(in_equations):
    plain, new = "0.5*S*I/1e6", "(1 - 0.6*(40 < t < 130))*0.5*S*I/1e6"
    flow = new if in_equations else plain
    locked = model(
        {"S": f"-{flow}", "I": f"{flow} - 0.2*I"}, [1e6, 10], infected=["I"], new={"I": new}
    )
    assert fd.solve(locked, 10)["I"][-1] == pytest.approx(10 * np.exp(3), rel=1e-3)
    with pytest.raises(fd.ModelError, match="new_infections depends on t"):
        fd.reproduction_number(locked)
