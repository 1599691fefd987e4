import numpy as np
import pytest
from scipy.optimize import differential_evolution

import fracdde as fd
from tests.fitting import cases


def test_an_ensemble(meter):
    count, random = meter.size(10_000, 20), np.random.default_rng(0)
    ranges = {"alpha": (0.5, 1), "tau": (0, 1.3), "beta": (0.05, 0.1)}
    params = {name: random.uniform(*ends, count) for name, ends in ranges.items()}
    model, times, looped = fd.models.seir(), np.linspace(0, 20, 21), min(count, 1000)

    def loop():
        members = ({name: params[name][k] for name in params} for k in range(looped))
        return [fd.solve(model.with_params(**m), 20, dt=0.01, t_eval=times).y for m in members]

    theirs, expected = meter.other(loop)
    ours, runs = meter.main(
        lambda: fd.ensemble(model, params, times, dt=0.01, n_jobs=1, progress=False), 5
    )
    np.testing.assert_allclose(runs.y[:looped], expected, rtol=1e-7)
    work = "an ensemble of 10,000 `seir` members of 2,000 steps, over a loop of `solve`"
    meter.target(work, theirs * count / looped / ours, "×", least=30)


def test_a_fit(meter):
    """SciPy has its default settings, and so has `solve`."""
    model, data, bounds = cases.flies(), cases.FLIES, cases.FLIES_BOUNDS

    def squares(values):
        changed = model.with_params(**dict(zip(bounds, values, strict=True)))
        return np.sum((fd.solve(changed, 200, t_eval=data["t"])["N"] - data["N"]) ** 2)

    options = meter.size({}, {"maxiter": 1, "popsize": 2, "polish": False})
    theirs, peer = meter.other(
        lambda: differential_evolution(squares, list(bounds.values()), seed=0, **options), 1
    )
    ours, found = meter.main(lambda: cases.fit(model, data, bounds, n_jobs=1))
    assert list(found.params.values()) == pytest.approx(cases.FLIES_RIGHT, rel=1e-3)
    assert squares(found.params.values()) < 1.05 * peer.fun
    work = "a fit of four parameters, over SciPy's differential evolution around `solve`"
    meter.target(work, theirs / ours, "×", least=10)


def test_a_fit_of_many_parameters(meter):
    """The model is linear in them, so NumPy gives the optimum from its closed form."""
    count, random, t = meter.size(20, 3), np.random.default_rng(0), np.linspace(0.1, 6, 200)
    k, names = np.arange(count), [f"p{i}" for i in range(count)]
    shapes = (np.cos(k * t[:, None]) + k * np.sin(k * t[:, None]) - np.exp(-t)[:, None]) / (
        1 + k**2
    )
    x = shapes @ random.uniform(0.2, 0.8, count) + random.normal(0, 0.001, len(t))
    equation = "-x" + "".join(f" + p{i}*cos({i}*t)" for i in k)
    driven = fd.Model({"x": equation}, 1, dict.fromkeys(names, 0.5), {"x": 0})
    bounds = dict.fromkeys(names, (0, 1))
    ours, found = meter.main(lambda: cases.fit(driven, {"t": t, "x": x}, bounds, n_jobs=1))
    assert list(found.params.values()) == pytest.approx(np.linalg.lstsq(shapes, x)[0], abs=1e-5)
    runs = ours / (20_000 * meter.baseline_step())
    meter.row("measurements", "a fit of 20 parameters to 200 points", f"{runs:.3g} baseline runs")
