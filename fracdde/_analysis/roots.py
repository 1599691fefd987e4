"""Locates characteristic roots from guesses."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Complexes, Floats, Integers
from .linear import LARGEST_ENTRY, LinearSystems

_MAX_ITERATIONS = 25
_NUDGE = 1e-12  # relative: a little off the iterate, so that an exact root does not make D singular
_LONGEST_STEP = 0.9  # of |s|, so that no step lands on the branch point at 0
_CONVERGED = 1e-9  # relative step; the error left is about its square
SAME_ROOT = 1e-7  # roots closer than this, relatively, are one multiple root


class Approaches(NamedTuple):
    """Where a walk up the axis slowed down, slowest first."""

    omega: Floats
    step: Floats  # relative; about the distance to the root


class PolishedRoots(NamedTuple):
    s: Complexes  # in the upper half-plane, or NaN
    multiplicity: Integers


def close_approaches(path: Floats) -> Approaches:
    steps = np.diff(path)
    padded = np.concatenate([[np.inf], steps, [np.inf]])
    slowest = np.flatnonzero((steps <= padded[:-2]) & (steps < padded[2:]))
    slowest = slowest[np.argsort(steps[slowest], kind="stable")]
    return Approaches(np.exp(path[slowest]), steps[slowest])


@np.errstate(all="ignore")
def polish_roots(linear: LinearSystems, guesses: Complexes) -> PolishedRoots:
    """Newton's method on the nearest eigenvalue of the pencil (D, D'), which unlike Newton on det D
    stays fast for repeated roots and many states.
    """
    s = guesses.astype(complex)
    multiplicity = np.zeros(len(s), int)
    active = np.arange(len(s))
    for _ in range(_MAX_ITERATIONS):
        if not active.size:
            break
        systems = linear if len(linear.orders) == 1 else linear.take(active)
        at = s[active] * (1 + _NUDGE)
        matrix, slope = systems.characteristic(at)
        usable = np.all(abs(matrix) < LARGEST_ENTRY, axis=(1, 2)) & (
            abs(slope) < LARGEST_ENTRY
        ).all(axis=(1, 2))
        usable[usable] = np.linalg.slogdet(matrix[usable])[0] != 0
        pencil = np.linalg.solve(matrix[usable], slope[usable])
        values = np.linalg.eigvals(np.nan_to_num(pencil))
        active, at = active[usable], at[usable]
        largest = np.take_along_axis(values, abs(values).argmax(axis=1)[:, None], axis=1)
        step = 1 / largest[:, 0]
        moved = at - step * np.minimum(1, _LONGEST_STEP * np.abs(at / step))
        s[active] = moved.real + 1j * abs(moved.imag)
        done = abs(step) < _CONVERGED * abs(at)
        multiplicity[active[done]] = (abs(values[done] * at[done, None]) > 1 / SAME_ROOT).sum(
            axis=1
        )
        active = active[~done & np.isfinite(step)]
    return PolishedRoots(np.where(multiplicity > 0, s, np.nan), multiplicity)
