"""The curves of generated models, against `crossings` along random lines. `make soak` runs more."""

import re
import warnings

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import fracdde as fd
from tests.generated import planted, written

LINES = 3  # along each parameter


def plane(seed):
    """The model in odd units, and a window: the delay, with the order or a rate; or two rates."""
    plan, rng = planted(seed), np.random.default_rng([seed, 2])
    built = written(plan, seed if seed % 2 else None, counter=seed % 3 == 0)[0]
    text = " ".join(built.to_dict()["equations"].values())
    rates = [
        n
        for n in rng.permutation(list(plan.params)).tolist()
        if built.params[n] and n in re.findall(r"\w+", text)
    ]
    windows = [
        {name: sorted(built.params[name] * rng.uniform([0.2, 1.2], [0.8, 4]))} for name in rates
    ]
    kind = rng.choice(["order", "rate", "rates"], p=[0.2, 0.6, 0.2]) if len(rates) > 1 else "order"
    if kind == "rates":
        return built.with_params(tau=rng.uniform(0.5, 6)), windows[0] | windows[1]
    if kind == "order":
        built = built.replace(order="alpha", params=built.params | {"alpha": 0.9})
    other = {"alpha": (0.6, 1 - 0.01 * (plan.start is not None))} if kind == "order" else windows[0]
    return built, other | {"tau": (0, rng.uniform(4, 12))}


def met_by(found, along, across, level):
    """The value, frequency and equilibrium wherever a curve crosses the line."""
    for curve in found:
        data = np.column_stack([curve[along], curve.omega, np.nan_to_num(curve.y.T)])
        for k in np.flatnonzero(np.diff(curve[across] > level)):
            near = slice(max(k - 1, 0), k + 3)
            steps = np.diff([(curve[n][near] - a) / (b - a) for n, (a, b) in found.window.items()])
            arc = np.append(0, np.cumsum(np.hypot(*steps)))
            fine = np.linspace(*arc[[k - near.start, k - near.start + 1]], 200)
            at = fine[abs(CubicSpline(arc, curve[across][near])(fine) - level).argmin()]
            yield CubicSpline(arc, data[near])(at)


def check(seed):
    """Fails on a missing or an extra curve. Returns how many crossings were compared."""
    (built, window), rng, compared = plane(seed), np.random.default_rng([seed, 3]), 0
    found = fd.bifurcation_curves(built, window, progress=False)
    assert not len(found.unexplained), found
    for along, across in (list(window), list(window)[::-1]):
        for level in rng.uniform(*window[across], LINES):
            compared += check_line(built, found, along, {across: level})
    return compared


def check_line(built, found, along, fixed):
    on_line, bounds, compared = built.with_params(**fixed), found.window[along], 0
    met, slack = list(met_by(found, along, *fixed, *fixed.values())), 2e-3 * np.ptp(bounds)

    def matches(row, crossing):
        y = np.nan_to_num(crossing.equilibrium.y)
        return (
            abs(row[0] - crossing.value) < slack
            and np.isclose(row[1], crossing.omega, 5e-3)
            and (np.allclose(row[2:], y, 0.02, 0) or not crossing.omega)
        )

    try:
        listed = fd.crossings(on_line, along, bounds, progress=False)
    except fd.ModelError as error:
        assert "equilibrium was found" in str(error)
        listed = []
    for each in listed:
        count = sum(matches(row, each) for row in met)
        assert count == 1 or not is_mapped(built, found, each, fixed), (fixed, each, found)
        compared += count
    # The other curves must be those of another equilibrium.
    for row in (row for row in met if not any(matches(row, each) for each in listed)):
        if row[1]:
            there = on_line.with_params(**{along: row[0]})
            others = fd.crossings(there, along, bounds, equilibrium=row[2:], progress=False)
            assert any(matches(row, each) for each in others), (fixed, row, found)
        else:
            points = [p for each in fd.branches(on_line, along, bounds) for p in each.points]
            assert any(abs(p.value - row[0]) < slack and p.kind != "hopf" for p in points)
    return compared


def is_mapped(built, found, crossing, fixed):
    """Whether a map takes the crossing's equilibrium there, or at least just beside it."""
    beside = crossing.value + 1e-6 * np.ptp(found.window[crossing.parameter]) * np.array([-1, 1])
    grid = {crossing.parameter: beside} | {name: [value] for name, value in fixed.items()}
    taken = fd.sweep(built, grid, mode="spectral", n_jobs=1, progress=False)["equilibrium"][:, 0]
    y, sizes = crossing.equilibrium.y, np.nanmax(abs(found.map["equilibrium"]), axis=(0, 1))
    return any(np.allclose(*np.nan_to_num([each / sizes, y / sizes]), 0, 1e-2) for each in taken)


def quietly(seeds):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [check(seed) for seed in seeds]


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 7, 8, 165])
def test_a_few_models(seed):
    quietly([seed])


@pytest.mark.soak
@pytest.mark.parametrize("first", range(0, 432, 27))
def test_many_models(first):
    compared = quietly(range(first, first + 27))
    print(f"{sum(compared)} crossings, of {np.count_nonzero(compared)} models")
    assert sum(compared) > 27
