"""A result carries its evidence. The cycles' values come from a plain trapezoid rule with a far
smaller step, in logarithms where a state falls deep."""

import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from fracdde import Verdict
from tests.ordinary import model, signed
from tests.sweeping import sweep


def cell(built, **options):
    name, value = next(iter(built.params.items()))
    result = sweep(built, {name: [value]}, **options)
    return {field: result[field][0] for field in result.fields}


def p53(k, tau):
    equations = {"x": "0.9 - 1.7*y*x/(x + k)", "y": "1.1*x(t - tau) - 0.8*y"}
    return model(equations, [0.02, 0.2], k=k, tau=tau)


@pytest.mark.parametrize("nonnegative", [True, False])
def test_saturated_removal_does_not_diverge(nonnegative):
    found = cell(p53(1e-4, 0.9).replace(nonnegative=nonnegative), equilibrium=[0.4, 0.5])
    assert (found["verdict"], found["settled"]) == (Verdict.OSCILLATING, True)
    assert (found["maximum"][0], found["period"]) == approx((1.096437, 6.023), rel=0.01)


def test_ripples_are_no_peaks():
    assert cell(p53(10**-2.5, 9 / 7))["period"] == approx(7.049, rel=0.01)


@pytest.mark.parametrize(
    ("equations", "start", "tau"),
    [
        ({"B": "1.52*B*(1 - B(t - tau)/7.8e6) - 7e5*B^2/(2.4e5^2 + B^2)"}, [2e6], 5),
        (
            {
                "x": "1.8*x*(1 - x/100) - 8*x*y/(20 + x)",
                "y": "0.5*y*(1 - 5*y(t - tau)/x(t - tau))",
            },
            [50, 5],
            12 / 7,
        ),
        ({"x": "x*(1 - x(t - tau))"}, [1], 25),
    ],
    ids=["budworm", "Holling and Tanner", "Hutchinson, past 1e10"],
)
def test_a_crash_into_a_trough_is_no_divergence(equations, start, tau):
    """By comparison, each state stays under its capacity times exp(its rate times tau)."""
    assert cell(model(equations, start, tau=tau))["verdict"] == Verdict.OSCILLATING


def test_a_step_does_not_jump_a_pole_that_repels():
    """Beyond the wall at x = 1 the solution would blow up, but it cannot get there."""
    walled = signed({"x": "x^2 - 3*x(t - tau) - 1e-4*x/(1 - x) - x^3*(x < 0)"}, [0], tau=1)
    found = cell(walled, equilibrium=[0])
    assert found["verdict"] == Verdict.OSCILLATING
    assert found["maximum"][0] == approx(1, abs=0.01)


def test_a_divisor_whose_zero_is_removable_is_no_pole():
    rate = "4 - 3*x(t - tau)/(1 - exp(-x(t - tau))) - 0.1*x^3"
    found = cell(signed({"x": rate}, [0.6], tau=2))
    assert found["verdict"] == Verdict.OSCILLATING and found["minimum"][0] < 0


def test_the_largest_tumour():
    equations = {
        "V": "-0.192*V*log(V(t - tau)/K(t - tau))",
        "K": "5.85*V - (1.02 + 0.00873*V^(2/3))*K",
    }
    found = cell(model(equations, [200, 625], tau=240 / 7))
    assert found["maximum"][0] == approx(1.54915e7, rel=0.01)


def test_a_cycle_that_is_still_growing_is_marked():
    """The cycle has the radius sqrt(p)."""
    grow, p = "(p - x^2 - y^2)", np.array([1e-5, 1e-4, 1e-3, 1e-2, 0.1])
    circle = signed({"x": f"{grow}*x - y", "y": f"{grow}*y + x"}, [0.01, 0.01], p=0.1)
    result = sweep(circle, {"p": p})
    settled = result["settled"]
    assert settled[-2:].all() and not settled[0]
    assert result["maximum"][settled, 0] == approx(np.sqrt(p[settled]), rel=0.01)


@pytest.mark.parametrize("order", [0.6, 0.8])
def test_a_creeping_cycle_has_the_extremes_of_its_limit(order):
    """The lasting response is 1 + cos(t + phase) / |1 + i^order|; the start fades like t^-order."""
    found = cell(signed({"x": "c - x + cos(t)"}, [0], order, c=1), start="history")
    height = 1 / abs(1 + 1j**order)
    assert found["settled"]
    assert (found["minimum"][0], found["maximum"][0]) == approx((1 - height, 1 + height), abs=0.008)
    short = cell(signed({"x": "c - x + cos(t)"}, [-5], order, c=1), start="history", t_end=150)
    assert not short["settled"] and short["maximum"][0] < 0.99 * (1 + height)


def test_an_input_that_ends_with_the_run():
    samples = {"u": ([0, 50, 100], [1, 2, 1])}
    driven = fd.Model({"x": "u(t) - k*x"}, 0.9, {"k": 1}, {"x": 1}, inputs=samples)
    assert cell(driven, start="history", t_end=100, dt=0.09)["verdict"] != Verdict.FAILED


def test_a_counter_changes_no_verdict_with_a_varying_delay():
    growing = signed({"x": "a*x - 0.001*x(t - 1 - 0.1*tanh(x)^2)", "D": "x"}, [1, 0], a=0.3)
    assert cell(growing, t_end=200)["verdict"] == Verdict.DIVERGED


def test_a_long_run_with_a_varying_delay_reaches_its_end():
    found = cell(model({"x": "x*(1 - x(t - tau - 0.01*x))"}, [0.6], tau=1.8), t_end=30_000)
    assert found["t_stop"] == approx(30_000, rel=1e-3) and np.isfinite(found["maximum"]).all()


def test_a_run_that_stops_before_its_promised_length_says_so():
    dosed = model({"c": "100*(mod(t, 30) < w) - 0.2*c"}, [0], w=1)
    result = sweep(dosed, {"w": [0.01, 1]}, start="history")
    assert result["cut_short"].tolist() == (result["t_stop"] < 16 * 30).tolist() == [True, False]
    assert "limit on steps" in str(result)


def test_another_basin_is_no_disagreement():
    allee = model({"x": "x*(x - 0.3)*(1 - x(t - 0.5))"}, ["x0"], 0.9, x0=0.9)
    result = sweep(allee, {"x0": [0.1, 0.2, 0.5, 0.9]}, start="history")
    assert result["verdict"].tolist() == [Verdict.ESCAPED] * 2 + [Verdict.STABLE] * 2
    assert result["destination"][:, 0].tolist() == [0, 0, approx(1), approx(1)]
    assert result.disagreements == 0


def test_watching_only_the_infection():
    """S follows the seasons for ever. Its mean is 1, so the infection lasts if beta > 1."""
    equations = {"S": "0.5*(1 + 0.3*cos(t) - S) - beta*S*I", "I": "beta*S*I - I"}
    seasonal, grid = model(equations, [1, 0.01], beta=2), {"beta": [0.7, 1.5]}
    result = sweep(seasonal, grid, start="history", watch=["I"])
    assert result["verdict"].tolist() == [Verdict.STABLE, Verdict.OSCILLATING]
    assert result["watched_maximum"][:, 0] == approx(result["maximum"][:, 1], abs=1e-12)
    assert (sweep(seasonal, grid, start="history")["verdict"] == Verdict.OSCILLATING).all()


@pytest.mark.parametrize("order", [1, 0.9])
@pytest.mark.parametrize("start", ["history", "equilibrium"])
def test_watching_synchronisation(order, start):
    """The difference obeys D^a e = -(1 + 2k) e + g(t) e(t - tau), with |g| < 4.1 on the attractor.
    So it dies out for k = 3, and for k = 0 the two are chaotic and independent."""
    hill = "2*{0}(t - 3)/(1 + {0}(t - 3)^9.65) - {0} + k*({1} - {0})"
    pair = model({"x": hill.format("x", "y"), "y": hill.format("y", "x")}, [0.5, 0.9], order, k=0)
    pair = pair.replace(definitions={"e": "x - y"})
    result = sweep(pair, {"k": [0, 3]}, start=start, watch="e")
    assert result["verdict"].tolist() == [Verdict.OSCILLATING, Verdict.STABLE]
    assert result["watched_maximum"][0, 0] > 0.5 and abs(result["watched_maximum"][1, 0]) < 1e-3
    assert result.disagreements == 0


@pytest.mark.parametrize("delay", ["1", "1 + 0*tanh(x)"], ids=["lanes", "adaptive"])
def test_a_watched_definition_may_have_its_own_delay(delay):
    """The lasting response is sin(t), so the change over a time 2 has the height 2 sin(1)."""
    text = f"cos(t) + sin(t) - k*x + 0.1*(x(t - ({delay})) - sin(t - 1))"
    driven = signed({"x": text}, [0], k=1).replace(definitions={"change": "x - x(t - 2)"})
    found = cell(driven, start="history", watch=["change", "x"])
    assert found["watched_maximum"] == approx([2 * np.sin(1), 1], rel=0.005)


@pytest.mark.parametrize(
    ("watch", "message"),
    [(["y"], "state or definition"), ([], "as in"), (3, "as in"), ("late", "depends on t")],
)
def test_what_cannot_be_watched(watch, message):
    decay = signed({"x": "-k*x"}, [1], k=1).replace(definitions={"late": "t*x"})
    with pytest.raises(ValueError, match=message):
        sweep(decay, {"k": [1]}, watch=watch)


def test_a_damped_wave_has_its_period_at_any_damping():
    spiral = signed({"x": "(y - 1) - d*(x - 1)", "y": "-(x - 1) - d*(y - 1)"}, [1, 1], d=0.1)
    period = sweep(spiral, {"d": np.linspace(0.01, 0.4, 200)})["period"]
    assert period == approx(np.full(200, 2 * np.pi), rel=0.03)


def test_a_stable_cell_that_still_swings_widely_is_not_settled():
    spiral = signed({"x": "24*(y - 1) - d*(x - 1)", "y": "(1 - x)/24 - d*(y - 1)"}, [1, 1], d=0.002)
    found = cell(spiral)
    assert found["verdict"] == Verdict.STABLE
    assert found["settled"] == (found["maximum"][0] < 1.01)


@pytest.mark.parametrize("rate", ["x*(1 - x/K)", "x*(1 - x(t - 2.5)/K)"])
def test_a_large_bounded_run_has_not_diverged_at_t_end(rate):
    found = cell(model({"x": rate}, [1], K=1e10), start="history", t_end=600)
    assert found["verdict"] != Verdict.DIVERGED


@pytest.mark.parametrize("order", [0.5, 0.9, 1])
@pytest.mark.parametrize("rate", ["k*heaviside(t - 1)", "2*k*heaviside(t - 1) - x/(1 + x)"])
def test_a_drift_without_a_limit_is_not_stable(rate, order):
    found = cell(model({"x": rate}, [1], order, k=1), start="history", t_end=200)
    assert found["verdict"] == Verdict.UNDECIDED


def test_a_watched_count_that_grows_for_ever_is_not_stable():
    counted = model({"x": "k - x", "D": "x"}, [1, 0], k=1)
    assert cell(counted, watch="D", t_end=100)["verdict"] == Verdict.UNDECIDED


def test_phases_lock_while_they_drift():
    """Their difference obeys d' = 0.5 - 2 k sin(d)."""
    equations = {"p": "1 + 0.3*sin(t) + k*sin(q - p)", "q": "1.5 + 0.3*sin(t) + k*sin(p - q)"}
    phases = signed(equations, [0, 0], k=1).replace(definitions={"apart": "q - p"})
    found = cell(phases, start="history", watch="apart")
    assert (found["verdict"], found["settled"]) == (Verdict.STABLE, False)
    assert found["watched_maximum"] == approx([np.arcsin(0.25)])


def test_the_step_for_a_pulse_does_not_depend_on_the_neighbours():
    text = "10*exp(-200*sin(pi*t/T)^2)*(1 + heaviside(sin(2*pi*t/7.3) + 0.3)) - x"
    pulsed, options = model({"x": text}, [0], T=11), {"start": "history", "t_end": 50}
    assert sweep(pulsed, {"T": [3.1, 11]}, **options)["dt"][1] == cell(pulsed, **options)["dt"]


def vaccinated(susceptible, infected, season=0.1):
    """R0 is 10 (1 - p), so the disease lasts for every p under 0.9."""
    new = f"500*(1 + {season}*cos(2*pi*t))*S*I/1e6"
    equations = {"S": f"0.02*(1e6*(1 - p) - S) - {new}", "I": f"{new} - 50.02*I"}
    return model(equations, [susceptible, infected], p=0)


@pytest.mark.parametrize("t_end", [None, 50, 1000])
@pytest.mark.parametrize("start", [(1e6, 1), (1e5, 100), (1e4, 100, 0.2)], ids=str)
def test_neither_a_transient_nor_a_trough_is_eradication(start, t_end):
    p = np.array([0.34, 0.5, 0.64, 0.76, 0.82, 0.87, 0.95])[: 4 if t_end == 50 else None]
    verdict = sweep(vaccinated(*start), {"p": p}, start="history", watch="I", t_end=t_end)[
        "verdict"
    ]
    assert ((verdict == Verdict.STABLE) == (p > 0.9)).all()


def test_a_slow_transient_does_not_hide_a_small_response():
    spring = signed({"x": "y", "y": "0.01*sin(3*t) - x - c*y"}, [1, 0], c=0.003)
    assert cell(spring, start="history")["verdict"] != Verdict.STABLE


def test_the_step_does_not_set_the_size_of_a_weakly_attracting_cycle():
    """For a small mu, van der Pol's amplitude is 2; at resonance the response is 1 / c."""
    van_der_pol = signed({"x": "y", "y": "mu*(1 - x^2)*y - x"}, [3, 0], mu=1)
    result = sweep(van_der_pol, {"mu": [0.001, 0.003, 0.01, 0.02]}, start="history")
    assert result["settled"][-2:].all()
    assert result["maximum"][result["settled"], 0] == approx(2, rel=0.01)
    found = cell(signed({"x": "y", "y": "sin(t) - c*y - x"}, [0, 0], c=0.05), start="history")
    assert found["settled"] and found["maximum"][0] == approx(20, rel=0.01)


def test_the_step_does_not_undo_a_slight_damping():
    spring = signed({"x": "y", "y": "-c*y - x"}, [1, 0], c=0.001)
    assert cell(spring, start="history")["verdict"] != Verdict.OSCILLATING


def test_the_ringing_of_a_stiff_state_is_not_reported():
    follower = signed({"x": "y - x", "y": "e*y*(y - 0.6)*(1 - y)"}, [5, 0.55], e=1e-4)
    found = cell(follower, start="history")
    assert found["verdict"] == Verdict.ESCAPED and abs(found["maximum"][0]) < 0.03


def test_growth_like_t_is_no_oscillation():
    """Beyond a = 1.24, Selkov's model loses its cycle: y dies out, and x grows like t."""
    selkov = signed({"x": "1 - x*y^2", "y": "a*(x*y^2 - y)"}, [1.1, 1], a=2)
    assert cell(selkov, t_end=100)["verdict"] == Verdict.UNDECIDED


@pytest.mark.filterwarnings("ignore::fracdde.EquilibriumWarning")
def test_the_destination_of_a_closed_outbreak_is_its_final_size():
    """It solves S = N exp(-R0 (1 - S / N)), with R0 = 10.5."""
    equations = {"S": "-b*S*I/1e7", "I": "b*S*I/1e7 - I/7", "R": "I/7"}
    found = cell(signed(equations, [1e7 - 10, 10, 0], b=1.5), start="history")
    assert found["destination"][:2] == approx([275.44, 0], rel=0.01)
