"""Models that the library has never seen. `make soak` runs many more."""

import warnings

import numpy as np
import pytest

import fracdde as fd
from tests.generated import FAMILIES, planted, written

DELAYS = (0, 8)


def thresholds(model):
    return [(c.value, c.omega, c.n_unstable) for c in fd.crossings(model, "tau", DELAYS)]


def check(seed):
    """Fails on a wrong answer. Returns the warnings that came with the right one."""
    plan = planted(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        expected = thresholds(written(plan)[0])
        for variant in (2 * seed, 2 * seed + 1):
            model, rest = written(plan, variant, counter=variant % 2)
            found = fd.stability(model).equilibrium
            np.testing.assert_allclose([found[n] for n in rest], list(rest.values()), rtol=1e-7)
            assert ("count" in found.left_out) == variant % 2
            np.testing.assert_allclose(thresholds(model), expected, rtol=1e-6)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("seed", range(5 * len(FAMILIES)))
def test_the_planted_equilibrium_and_its_thresholds(seed):
    assert check(seed) == []


@pytest.mark.soak
@pytest.mark.parametrize("first", [0, 1000])
def test_a_thousand_models(first):
    warned = {seed: said for seed in range(first, first + 1000) if (said := check(seed))}
    print(f"{len(warned)} of 1,000 were warned about: {warned}")
    assert len(warned) <= 10
