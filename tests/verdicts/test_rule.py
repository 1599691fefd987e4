"""What the verdicts mean, on ordinary models. The right ones follow from the root count, from an
exact solution, or from the global stability of the SIR model."""

import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from fracdde import Verdict
from fracdde._verdicts import planning
from tests.ordinary import childhood_disease, closed_outbreak, model, predator_prey, signed
from tests.sweeping import assert_same, sweep


def test_the_quiet_after_a_burst_is_not_stability():
    grid = {"alpha": np.linspace(0.5, 0.95, 10), "tau": np.linspace(0.25, 5, 20)}
    unstable = sweep(predator_prey(), grid, mode="spectral")["n_unstable"] > 0
    result = sweep(predator_prey(), grid, mode="simulate")
    assert not (unstable & (result["verdict"] == Verdict.STABLE)).any()
    assert (result["verdict"] >= Verdict.UNDECIDED).mean() <= 0.02
    assert not result["went_negative"].any()


@pytest.mark.filterwarnings("ignore:.*can be invaded")
def test_a_closed_outbreak_has_its_threshold_at_r0_one():
    result = sweep(closed_outbreak(), {"alpha": [0.7, 1], "beta": [0.2, 0.4, 0.49, 0.51, 0.7, 3]})
    assert result["verdict"][:, :3].tolist() == [[Verdict.STABLE] * 3] * 2
    assert result["verdict"][:, 4:].tolist() == [[Verdict.ESCAPED] * 2] * 2
    assert Verdict.STABLE not in result["verdict"][:, 3]
    assert not result["went_negative"].any()
    assert (result["minimum"] >= 0).all()


def test_a_deep_trough_is_no_escape():
    result = sweep(childhood_disease(0.3), {"beta": [0.25, 0.3, 0.4, 0.6]}, start="history")
    assert np.isin(result["verdict"], [Verdict.STABLE, Verdict.UNDECIDED]).all()
    assert (result["verdict"] == Verdict.STABLE).sum() >= 2


def test_a_slow_decay_is_no_oscillation():
    measles = childhood_disease(3, (1e5, 10, 899_990), "I(t - tau)", tau=2)
    for start in ("history", "equilibrium"):
        verdict = sweep(measles, {"tau": [1.5, 2, 2.5, 3]}, start=start)["verdict"]
        assert (verdict == Verdict.STABLE).all()


def test_a_kick_that_is_amplified_a_million_times_still_dies_out():
    chain = signed({"u": "1 - u", "v": "k*(u - 1) + 1 - v(t - 0.5)"}, [1, 1], 0.8, k=1)
    result = sweep(chain, {"k": [1, 100, 1e4, 1e6]}, mode="simulate")
    assert (result["verdict"] == Verdict.STABLE).all()


def test_prey_that_an_oscillation_drives_to_extinction_is_no_failure():
    """The Jacobian's trace is 0.4 (1 - x) - x > 0 at x = 0.1, and x^0.6 reaches zero in time."""
    herd = model({"x": "x*(1 - x) - x^0.6*y", "y": "x^0.6*y - d*y"}, [0.1, 0.36], d=0.1**0.6)
    assert sweep(herd, {"d": [0.1**0.6]})["verdict"][0] == Verdict.OSCILLATING


@pytest.mark.filterwarnings("ignore::fracdde.EquilibriumWarning")
def test_no_run_settles_at_an_equilibrium_that_repels_it():
    logistic = model({"x": "r*x*(1 - x)"}, [0], r=1)
    for guess in ([0], [1]):
        result = sweep(logistic, {"r": [1]}, start="history", equilibrium=guess)
        assert result["verdict"][0] == Verdict.UNDECIDED


@pytest.mark.filterwarnings("ignore::fracdde.EquilibriumWarning")
def test_an_escape_to_an_equilibrium_one_percent_away():
    pair = signed({"x": "(x - 1)*(1 + gap - x)"}, [1], gap=0.01)
    result = sweep(pair, {"gap": [0.01, 0.02]}, equilibrium=[1], mode="simulate")
    assert result["verdict"].tolist() == [Verdict.ESCAPED] * 2


@pytest.mark.parametrize(("alpha", "tau"), [(1, 0.9), (1, 1.35), (0.8, 1.2)])
def test_a_cycle_has_the_size_and_period_of_an_adaptive_run(alpha, tau):
    built = predator_prey(alpha=alpha, tau=tau)
    result = sweep(built, {"tau": [tau]})
    times = np.linspace(0.75, 1, 50_000) * result["t_stop"][0]
    start = dict(zip("xy", 1.001 * result["equilibrium"][0], strict=True))
    prey = fd.solve(built.replace(history=start), times[-1], t_eval=times)["x"]
    peaks = times[1:-1][(np.diff(np.sign(np.diff(prey))) < 0) & (prey[1:-1] > prey.mean())]
    assert result["maximum"][0, 0] == approx(prey.max(), rel=0.01)
    assert result["minimum"][0, 0] == approx(prey.min(), abs=0.001 * prey.max())
    assert result["period"][0] == approx(np.diff(peaks).mean(), rel=0.01)


def test_a_plain_cell_ends_early_unless_t_end_is_given():
    assert sweep(fd.models.seir(), {"tau": [0.5]})["n_steps"][0] == planning.FIRST_STEPS
    assert sweep(fd.models.seir(), {"tau": [0.5]}, t_end=5000)["t_stop"][0] == 5000


def test_a_run_that_goes_on_is_the_run_that_never_stopped():
    grid, seir = {"tau": np.linspace(0.1, 1.9, 40)}, fd.models.seir(alpha=0.8)
    options = {"dt": 1 / 16, "start": "history"}
    result = sweep(seir, grid, **options)
    assert len(set(result["n_steps"])) > 2
    within_reach = result["t_stop"] * 16 <= 64 * planning.FIRST_STEPS  # the others start afresh
    assert ((result["n_steps"] / 16 == result["t_stop"]) == within_reach).all()
    for cell in (0, 33, 39):
        steps, tau = round(16 * result["t_stop"][cell]), grid["tau"][cell]
        with np.errstate(all="ignore"):
            whole = fd.solve(
                seir.replace(nonnegative=False).with_params(tau=tau), steps / 16, dt=1 / 16
            )
        late = whole.y[:, -steps // 4 :]
        np.testing.assert_allclose(result["maximum"][cell], late.max(axis=1), rtol=2e-3)


def test_default_runs_do_not_depend_on_the_pieces(tmp_path):
    grid = {"alpha": np.linspace(0.5, 1, 30), "tau": np.linspace(0, 1.5, 40)}
    alone = sweep(predator_prey(), grid, n_jobs=1)
    assert_same(sweep(predator_prey(), grid, n_jobs=2, out=tmp_path / "map.h5"), alone)


def test_a_disagreement_runs_again_finer_and_longer():
    """The threshold is π/2, and a step of 1/4 moves it up by over 0.5%."""
    linear, grid = signed({"x": "-x(t - tau)"}, [1], tau=1), {"tau": [1.578]}
    first = sweep(linear, grid, dt=0.25, mode="simulate")
    followed = sweep(linear, grid, dt=0.25)
    assert (first["verdict"][0], followed["verdict"][0]) == (Verdict.STABLE, Verdict.OSCILLATING)
    assert followed["dt"][0] < first["dt"][0]
    assert followed["t_stop"][0] > first["t_stop"][0]
