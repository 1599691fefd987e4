import warnings

import numpy as np
import pytest

import fracdde as fd
from benchmarks.timing import README_RUN, sweep
from tests.ordinary import mackey_glass

CELLS = {
    "Mackey-Glass, given steps": (mackey_glass, 2, 40, {"t_end": 4000, "dt": 0.2}),
    "`seir`, given steps": (fd.models.seir, 0, 1.5, README_RUN),
    "`seir`, implicit": (fd.models.seir, 0, 1.3, README_RUN | {"method": "implicit"}),
}


@pytest.mark.parametrize("name", CELLS)
def test_the_cost_of_an_exponent(meter, name):
    build, shortest, longest, options = CELLS[name]
    side = meter.size(40, 3)
    grid = {"alpha": np.linspace(0.7, 1, side), "tau": np.linspace(shortest, longest, side)}
    options = options | {"mode": "simulate"}
    model = build()
    without, plain = meter.other(lambda: sweep(model, grid, **options))
    seconds, result = meter.main(lambda: sweep(model, grid, lyapunov=True, **options))
    assert (result["verdict"] == plain["verdict"]).mean() > 0.98
    assert np.isfinite(result["lyapunov"][plain["verdict"] != fd.Verdict.DIVERGED]).all()
    meter.target(
        f"a cell with the exponent, over one without: {name}", seconds / without, "×", most=3
    )


def test_a_bifurcation_diagram(meter):
    delays = np.linspace(10, 30, meter.size(1000, 3))
    options = {"start": "history", "t_end": 10_000, "dt": 0.1, "lyapunov": True, "peaks": 32}
    seconds, result = meter.main(lambda: sweep(mackey_glass(), {"tau": delays}, **options), 2)
    assert result["peaks"][0, 0] == pytest.approx([1.2114] * 32, abs=5e-4)
    assert result["lyapunov"][-1] == pytest.approx(0.0071, abs=0.0015)
    meter.target(
        "a diagram of 1,000 delays and 100,000 steps, with peaks and exponents",
        seconds / (20_000 * meter.baseline_step()),
        "baseline runs",
        most=10,
    )


@pytest.mark.parametrize("delay", [17, 30])
def test_jitcdde_exponent(meter, delay):
    """Its time is scaled to our standard error, which falls with the root of a run's length."""
    from jitcdde import jitcdde_lyap, t, y

    if meter.tiny and delay == 17:
        pytest.skip("one delay shows that it runs")
    past, interval, count = y(0, t - delay), 100, meter.size(2000, 200)
    peer = jitcdde_lyap([0.2 * past / (1 + past**10) - 0.1 * y(0)], n_lyap=1, verbose=False)
    peer.compile_C(simplify=False)

    def theirs():
        peer.purge_past()
        peer.constant_past([1.2])
        peer.set_integration_parameters(rtol=1e-4, atol=1e-6)
        peer.step_on_discontinuities()
        rates = [
            peer.integrate(time)[1][0] for time in peer.t + interval * np.arange(1, count + 21)
        ]
        batches = np.reshape(rates[20:], (100, -1)).mean(axis=1)
        return batches.mean(), batches.std(ddof=1) / np.sqrt(len(batches))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seconds, (value, stderr) = meter.other(theirs, 2)
    equation = f"0.2*x(t - {delay})/(1 + x(t - {delay})^10) - 0.1*x"
    model = fd.Model({"x": equation}, 1, history={"x": 1.2})
    ours, found = meter.main(lambda: fd.lyapunov(model))
    assert found.value == pytest.approx(value, abs=4 * np.hypot(stderr, found.stderr) + 2e-4)
    meter.target(
        f"`fd.lyapunov` over jitcdde's, for the same standard error: Mackey-Glass, τ = {delay}",
        seconds * (stderr / found.stderr) ** 2 / ours,
        "×",
        least=5,
    )
