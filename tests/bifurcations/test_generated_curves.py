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
            on_line = built.with_params(**{across: level})
            met, width = list(met_by(found, along, across, level)), np.ptp(window[along])
            # Of the equilibrium that the model has on this line, and of any on which a curve lies.
            starts = [(on_line, None)] + [
                (on_line.with_params(**{along: row[0]}), row[2:]) for row in met if row[1]
            ]
            for start, guess in starts:
                try:
                    listed = fd.crossings(
                        start, along, window[along], equilibrium=guess, progress=False
                    )
                except fd.ModelError as error:
                    assert guess is None and "equilibrium was found" in str(error)
                    continue
                for each in listed:
                    y = np.nan_to_num(each.equilibrium.y)
                    same = [
                        row
                        for row in met
                        if abs(row[0] - each.value) < 2e-3 * width
                        and np.isclose(row[1], each.omega, 5e-3)
                    ]
                    met_here = [
                        row for row in same if np.allclose(row[2:], y, 0.02, 0) or not each.omega
                    ]
                    if (
                        guess is None
                        and not (
                            built.nonnegative and (y < -1e-9 * abs(y).max()).any() and each.omega
                        )
                        and is_mapped(built, found, each, {across: level})
                    ):
                        assert len(met_here) == 1, (along, across, level, each, found)
                        compared += 1
                if guess is not None:
                    assert any(
                        abs(c.value - start.params[along]) < 2e-3 * width and c.omega
                        for c in listed
                    )
            for value in (row[0] for row in met if not row[1]):
                assert any(
                    abs(point.value - value) < 2e-3 * width and point.kind != "hopf"
                    for branch in fd.branches(on_line, along, window[along])
                    for point in branch.points
                )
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
