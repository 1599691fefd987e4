"""Searches for the rightmost characteristic roots, until the unstable ones match their count."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Complexes, Floats
from .._kernels.root_count import CONTOUR_TILT
from .._kernels.walks import AxisWalk
from .linear import LinearSystems
from .roots import (
    FEW_STATES,
    SAME_ROOT,
    PolishedRoots,
    close_approaches,
    distinct_roots,
    polish_roots,
    roots_around,
)

_STABLE_ROOTS_LISTED = 10
_NEAR_ZERO = 10  # times where the walk starts: a root within this is the one at 0
_GUESS_WORK = 4000  # guesses of each kind, times states squared
_DENSER = 8  # the second try, for a small system
_FIRST_SHIFTS, _LATER_SHIFTS, _ROUNDS = 12, 4, 12  # points at which all eigenvalues are taken
_SAME_SHIFT = 1e-6  # relative
_STEEPEST_SHIFT = 2.5  # radians: the first shifts keep away from the branch cut


class RightmostRoots(NamedTuple):
    roots: Complexes
    n_located: int  # of the unstable ones


def rightmost_roots(linear: LinearSystems, walk: AxisWalk) -> RightmostRoots:
    """A small system has every guess polished. In a large one, whose roots come in clusters, the
    eigenvalues at one point give estimates for a whole cluster."""
    guesses, shifts = _guesses(linear, walk.path, walk.n_unstable, 1), np.empty(0, complex)
    small, wanted = linear.orders.shape[1] <= FEW_STATES, walk.n_unstable + 2 * _STABLE_ROOTS_LISTED
    if not small:
        shifts = _spread_out(guesses[np.angle(guesses) < _STEEPEST_SHIFT], shifts, _FIRST_SHIFTS)
        guesses = np.concatenate([_rightmost(roots_around(linear, shifts), wanted), shifts])
    found = polish_roots(linear, guesses)
    for attempt in range(_ROUNDS):
        if small or attempt:  # a large system's clusters always get one closer look
            result = _listed(linear, walk, found)
            if result.n_located >= walk.n_unstable:
                break
        known = _spread_out(found.s[np.isfinite(found.s)], shifts[:0], len(found.s))
        known = _rightmost(known, max(wanted // 2, walk.n_unstable))
        new = _spread_out(known, shifts, _LATER_SHIFTS)
        shifts = np.append(shifts, new)
        guesses = (
            _rightmost(_unmatched(roots_around(linear, new), known), wanted // 2)
            if new.size
            else new
        )
        if attempt == 1 or (small and not attempt):
            guesses = np.append(
                guesses, _guesses(linear, walk.path, walk.n_unstable, _DENSER if small else 1)
            )
        more = polish_roots(linear, guesses)
        found = PolishedRoots(np.append(found.s, more.s), np.append(found.rough, more.rough))
    return result


def _listed(linear: LinearSystems, walk: AxisWalk, found: PolishedRoots) -> RightmostRoots:
    if walk.root_at_zero:
        found.s[abs(found.s) < _NEAR_ZERO * np.exp(walk.path[0])] = np.nan
    listed = [0j] * walk.root_at_zero + distinct_roots(
        linear, found, walk.n_unstable + _STABLE_ROOTS_LISTED
    )
    roots = np.array(sorted(listed, key=lambda s: (-s.real, -s.imag)), complex)
    located = int((roots.real > CONTOUR_TILT * abs(roots) * walk.root_on_axis).sum())
    kept = roots[: located + _STABLE_ROOTS_LISTED]
    while (kept.imag > 0).sum() > (kept.imag < 0).sum():  # no root without its conjugate
        kept = kept[:-1]
    return RightmostRoots(kept, located)


def _rightmost(points: Complexes, count: int) -> Complexes:
    return points[np.argsort(-points.real)[:count]]


def _spread_out(points: Complexes, taken: Complexes, count: int) -> Complexes:
    """Each in turn the farthest, relatively, from those before it and from those `taken`."""
    gaps = abs(np.log(points[:, None] / taken)).min(axis=1, initial=np.inf)
    picked: list[complex] = []
    while len(picked) < count and gaps.max(initial=0) > _SAME_SHIFT:
        picked.append(points[gaps.argmax()])
        gaps = np.minimum(gaps, abs(np.log(points / picked[-1])))
    return np.array(picked, complex) * (1 + SAME_ROOT)


def _unmatched(estimates: Complexes, known: Complexes) -> Complexes:
    """Without the one that is nearest to each known root."""
    if not estimates.size:
        return estimates
    return np.delete(estimates, abs(estimates[:, None] - known).argmin(axis=0))


@np.errstate(all="ignore")
def _guesses(linear: LinearSystems, path: Floats, count: int, density: int) -> Complexes:
    size, longest = linear.orders.shape[1], linear.delays.max(initial=0)
    effort = density * max(_GUESS_WORK // size**2, 4)
    guesses = [1j * close_approaches(path).omega[: effort + count]]
    for matrix in (linear.matrices[0].sum(axis=0), linear.matrices[0, 0]):
        rates = np.linalg.eigvals(matrix).astype(complex)
        for order in {linear.orders.min(), linear.orders.max()}:
            angles = np.minimum(abs(np.angle(rates)) / order, np.pi)
            points = abs(rates) ** (1 / order) * np.exp(1j * angles)
            guesses.append(points[np.argsort(-points.real)][: effort + count])
    radii = np.exp(np.append(path[1:], path[-1] + np.arange(1.0, 9)))
    radii = radii[:: max(len(radii) // min(effort, 40 * density), 1)]
    guesses += [radii * np.exp(1j * angle) for angle in (0, 0.8, 1.5, 2.2, np.pi)]
    if longest > 0:
        # A delay adds chains of roots, about 2 pi / delay apart.
        rungs = np.arange(0.5, min(effort, 32 * density) + 2 * density * count) * np.pi / 2
        guesses += [(shift + 1j * rungs) / longest for shift in (0.5, -2)]
    points = np.concatenate(guesses)
    return points[np.isfinite(points) & (points != 0)]
