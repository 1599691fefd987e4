"""Integrals of an f that is cubic between steps, as Adams and Moulton take it.

The piece that ends at a step passes through that step, node 0, and the three before it.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._common.arrays import Floats

# Each node's cardinal function, by power of the time s back from the piece's end.
CARDINALS = np.array([[6, -11, 6, -1], [0, 18, -15, 3], [0, -9, 12, -3], [0, 2, -3, 1]]) / 6
_NODES, _WEIGHTS = leggauss(12)  # exact to rounding for a singularity a step away


def integrals_against(kernel: Callable[[float], Floats]) -> Floats:
    """Of each cardinal function times kernel(s), over 0 < s < 1; the nodes are the first axis."""
    terms = (
        np.multiply.outer(weight / 2 * (CARDINALS @ s ** np.arange(4)), kernel(s))
        for s, weight in zip((_NODES + 1) / 2, _WEIGHTS, strict=True)
    )
    return sum(terms, start=np.zeros(()))


def cubic_sums(share: Callable[[int, int], Floats]) -> tuple[Floats, Floats]:
    """A step's whole weight, and along a middle axis those of f[0], f[-1] and f[-2].

    `share(node, later)` is that node's weight in the piece that ends so many steps after the step,
    or after t = 0. No piece ends at or before t = 0.
    """
    whole = np.add.reduce([share(node, node) for node in range(4)])
    start = [
        np.add.reduce([share(node, node - back) for node in range(back + 1, 4)])
        for back in range(3)
    ]
    return whole, np.stack(start, axis=1)
