from functools import partial

import numpy as np
import pytest
from scipy.optimize import differential_evolution

import fracdde as fd
from benchmarks.timing import sweep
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


@pytest.mark.parametrize("loss", ["poisson", "negative-binomial"])
def test_a_band_and_a_profile(meter, loss):
    """An outbreak of four parameters, before its peak. The band is of 3 curves at 101 times."""
    arguments = cases.outbreak(), cases.early_counts(0, loss), cases.OUTBREAK_BOUNDS
    fitting, found = meter.other(lambda: cases.fit(*arguments, loss=loss, n_jobs=1))
    t = np.linspace(0, 100, meter.size(101, 3))
    of_band, ahead = meter.main(lambda: found.predict(t, n_jobs=1))
    truth = fd.solve(cases.outbreak(), 100)["cases"][-1]
    assert ahead.trusted and ahead.low["cases"][-1] < truth < ahead.high["cases"][-1]
    names = list(found.params)[: meter.size(4, 1)]
    of_profile = max(meter.other(lambda n=n: found.profile(n, n_jobs=1))[0] for n in names)
    closed = {"beta": "beta*(1 - 0.3*(t > 27))"}
    costs = {
        "a band": of_band,
        "a band for new data": meter.other(lambda: found.predict(t, noise=True, n_jobs=1))[0],
        "a band with a lockdown": meter.other(lambda: found.predict(t, params=closed, n_jobs=1))[0],
        "the slowest profile": of_profile,
    }
    for work, seconds in costs.items():
        meter.target(
            f"{work}, over the fit of an early outbreak: {loss}", seconds / fitting, "×", most=2
        )


def test_many_groups(meter):
    t, model, seconds = np.arange(1.0, 41, 2), cases.outbreak(), []
    for count in meter.size((8, 64), (2, 3)):
        random = np.random.default_rng(0)
        own = {"I0": random.uniform(5, 100, count), "beta": random.uniform(0.35, 0.55, count)}
        counts = random.poisson(fd.ensemble(model, own, t, progress=False)["cases"]).ravel()
        data = {"t": np.tile(t, count), "town": np.arange(count).repeat(len(t)), "cases": counts}
        options = {"by": "town", "separate": list(own), "loss": "poisson", "n_jobs": 1}
        work = partial(cases.fit, model, data, cases.OUTBREAK_BOUNDS, **options)
        taken, found = (meter.main if seconds else meter.other)(work, 1)
        assert abs(found.params["alpha"] - 0.9) < 4 * found.stderr["alpha"]
        seconds.append(taken / count)
    meter.target(
        "a fit's cost per group at 64 groups, over that at 8",
        seconds[1] / seconds[0],
        "×",
        most=1.25,
    )


@pytest.mark.parametrize(
    "axes", [("beta", "gamma"), ("beta", "mu"), ("Lambda", "mu")], ids="-".join
)
def test_a_map_of_r0(meter, axes):
    model = fd.models.seir()
    grid = {n: model.params[n] * np.linspace(0.1, 3, meter.size(200, 5)) for n in axes}
    ours, found = meter.main(lambda: sweep(model, grid, mode="r0"))
    p = model.params | dict(zip(grid, np.meshgrid(*grid.values(), indexing="ij"), strict=True))
    stays = (p["epsilon"] + p["mu"]) * (p["a"] + p["mu"] + p["gamma"])
    np.testing.assert_allclose(
        found["r0"], p["beta"] * p["Lambda"] / p["mu"] * p["epsilon"] / stays
    )
    work = f"a 200 × 200 map of `seir`'s R0 over {' and '.join(axes)}"
    meter.target(work, ours / (20_000 * meter.baseline_step()), "baseline runs", most=2)


def test_r0_beside_a_root_count(meter):
    """Each cell then needs its own endemic equilibrium too."""
    model = fd.models.seir()
    grid = {n: model.params[n] * np.linspace(0.1, 3, meter.size(200, 5)) for n in ("beta", "gamma")}
    ours, found = meter.main(lambda: sweep(model, grid, mode="spectral", r0=True), 1)
    np.testing.assert_allclose(
        found["r0"], np.outer(grid["beta"], 80 / 0.11 / (0.11 + grid["gamma"]))
    )
    runs = ours / (20_000 * meter.baseline_step())
    work = 'the same over beta and gamma with `mode="spectral"`, which also counts roots'
    meter.row("measurements", work, f"{runs:.3g} baseline runs")
