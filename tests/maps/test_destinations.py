import numpy as np
import pytest

from fracdde._maps.destinations import destination_groups

AXES = [np.linspace(1, 4, 30), np.geomspace(1, 4, 24)]
A, B = np.meshgrid(*AXES, indexing="ij")
RANDOM = np.random.default_rng(1).random(A.shape)

# Each gives every cell's basin (-1 for none), and each basin's equilibrium.
CASES = {
    "a continuum": (0 * A, [(np.exp(-A * B), 0)]),
    "a rough continuum": (0 * A, [(A + RANDOM, 0)]),
    "a ridge": (0 * A, [(0.1 + (A - 2.47) ** 2, 1)]),
    "a fold at the edge": (0 * A, [(0.01 + np.sqrt(A - 1), 1)]),
    "either species wins": (A > B, [(A, 0), (0, B)]),
    "mirror images": (A > B, [(A, 1), (-A, 1)]),
    "overlapping ranges": (A + B > 5, [(A, 1), (2 * A, 1)]),
    "one range within the other": (B > 3, [(A**2, 1), (A + 0.9, 1)]),
    "a band between": (np.where(abs(A - B) < 0.5, -1, A > B), [(A, 1), (3 * A, 1)]),
    "a thin basin between": (np.digitize(A, [2.5, 2.6]), [(1, 1), (2, 1), (3, 1)]),
    "stripes of one": (np.where(np.sin(9 * A) > 0, 0, -1), [(B, 1)]),
    "stripes along the trend": (np.where(np.sin(15 * A) > 0, 0, -1), [(A, 1)]),
    "riddled": (RANDOM > 0.5, [(A, 1), (A + 6, 1)]),
}


@pytest.mark.parametrize(("basin", "equilibria"), CASES.values(), ids=CASES)
def test_the_groups_are_the_basins(basin, equilibria):
    y = np.full((*A.shape, 2), np.nan)
    for k, equilibrium in enumerate(equilibria):
        y[basin == k] = np.stack(np.broadcast_arrays(*equilibrium, A)[:2], axis=-1)[basin == k]
    found = sorted(sorted(group.tolist()) for group in destination_groups(AXES, y, 5))
    assert found == sorted(np.flatnonzero(basin == k).tolist() for k in range(len(equilibria)))
