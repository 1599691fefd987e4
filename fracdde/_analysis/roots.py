"""Locates characteristic roots from guesses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common.arrays import Complexes, Floats, Indices, Integers, Mask
from .linear import LinearSystems
from .lineariser import LARGEST_ENTRY

_MAX_ITERATIONS = 40
_WANDERING, _LONG_STEP = (
    6,
    0.03,
)  # in a large system, a guess that still takes such steps is dropped
_NUDGE = 1e-12  # relative: a little off the iterate, so that an exact root does not make D singular
_LONGEST_STEP = 0.9  # of |s|, so that no step lands on the branch point at 0
_CONVERGED = 1e-9  # relative step; the error left is about its square
_ROUGH = 3e-5  # the same at a multiple root, where rounding can stop the steps from shrinking
# Roots closer than this, relatively, are one multiple root:
SAME_ROOT, _SAME_ROUGH_ROOT = 1e-7, 1e-3
_CIRCLE = np.exp(2j * np.pi * (np.arange(8) + 0.5) / 8)
_TRUSTED_RADIANS = 1.5  # of a delay's phase, over which its linearisation is of some use
FEW_STATES = 12  # beyond them, all eigenvalues cost far more than the largest
_POWER_STEPS, _INVERSE_ITERATIONS = 6, 3
_SHIFT = 1e-13  # relative, off a root, so that inverse iteration has a regular matrix
_ENTRIES_AT_ONCE = 2**19


class PolishedRoots(NamedTuple):
    s: Complexes  # in the upper half-plane, or NaN
    rough: Mask


class Approaches(NamedTuple):
    """Where a walk up the axis slowed down, slowest first."""

    omega: Floats
    step: Floats  # relative; about the distance to the root


def close_approaches(path: Floats) -> Approaches:
    steps = np.diff(path)
    padded = np.concatenate([[np.inf], steps, [np.inf]])
    slowest = np.flatnonzero((steps <= padded[:-2]) & (steps < padded[2:]))
    slowest = slowest[np.argsort(steps[slowest], kind="stable")]
    return Approaches(np.exp(path[slowest]), steps[slowest])


def _pencils(linear: LinearSystems, rows: Indices, s: Complexes) -> Iterator[Complexes]:
    """D'(s) solved by D(s), in pieces; NaN where that has no value."""
    piece = max(_ENTRIES_AT_ONCE // linear.matrices[0].size, 1)
    for first in range(0, len(s), piece):
        part = slice(first, first + piece)
        systems = linear if len(linear.orders) == 1 else linear.take(rows[part])
        matrix, slope = systems.characteristic(s[part])
        usable = np.all(abs(matrix) + abs(slope) < LARGEST_ENTRY, axis=(1, 2))
        pencil = np.full_like(matrix, np.nan)
        try:
            pencil[usable] = np.linalg.solve(matrix[usable], slope[usable])
        except np.linalg.LinAlgError:
            usable[usable] = np.linalg.slogdet(matrix[usable])[0] != 0
            pencil[usable] = np.linalg.solve(matrix[usable], slope[usable])
        yield pencil


def _eigenvalues(pencils: Complexes) -> Complexes:
    """Beside a root their entries are huge, and NumPy 2.1's OpenBLAS then fails to converge."""
    exponents = np.frexp(abs(pencils).max(axis=(1, 2), initial=1))[1]
    scales = np.ldexp(1.0, (exponents - 1) // 2 * 2)[:, None]  # a power of 4 changes no digit
    return np.linalg.eigvals(pencils / scales[:, :, None]).astype(complex) * scales


def _all_eigenvalues(linear: LinearSystems, rows: Indices, s: Complexes) -> Complexes:
    pencils = (np.nan_to_num(each, posinf=0, neginf=0) for each in _pencils(linear, rows, s))
    return np.concatenate([_eigenvalues(each) for each in pencils])


def _largest_eigenvalues(linear: LinearSystems, rows: Indices, s: Complexes) -> Complexes:
    size = linear.orders.shape[1]
    if size <= FEW_STATES:
        values = _all_eigenvalues(linear, rows, s)
        return np.take_along_axis(values, abs(values).argmax(axis=1)[:, None], axis=1)[:, 0]
    from scipy.linalg.lapack import zgetrf, zgetrs

    largest = np.empty(len(s), complex)
    for k, row in enumerate(rows):
        system = linear if len(linear.orders) == 1 else linear.take([row])
        (matrix,), (slope,) = system.characteristic(s[[k]])
        factors, pivots, _ = zgetrf(matrix)
        vector = np.exp(1j * np.arange(1.0, size + 1) ** 2)
        for _ in range(_POWER_STEPS):
            last = vector / np.linalg.norm(vector)
            vector = zgetrs(factors, pivots, slope @ last)[0]
        largest[k] = last.conj() @ vector
    return largest


@np.errstate(all="ignore")
def distances_to_roots(linear: LinearSystems, s: complex) -> Floats:
    """Estimates for the nearest ones, in order. `s` itself must be no root."""
    return np.sort(1 / abs(_all_eigenvalues(linear, np.zeros(1, np.intp), np.array([s]))[0]))


@np.errstate(all="ignore")
def null_vectors(matrix: Complexes, slope: Complexes, size: Floats) -> tuple[Complexes, Complexes]:
    """By row, p and q with p D = 0 = D q, |q| = 1 and p D' q = 1, at or near a root of this size.

    It is inverse iteration, which unlike an SVD is indifferent to the states' units.
    """
    shifted = matrix + _SHIFT * size[:, None, None] * slope
    regular = np.all(np.isfinite(shifted), axis=(1, 2))
    regular[regular] = np.linalg.slogdet(shifted[regular])[0] != 0
    inverse = np.full_like(shifted, np.nan)
    inverse[regular] = np.linalg.inv(shifted[regular])
    q = np.exp(1j * np.arange(1.0, matrix.shape[1] + 1) ** 2)[:, None]
    p = q.T
    for _ in range(_INVERSE_ITERATIONS):
        q, p = inverse @ (slope @ q), (p @ slope) @ inverse
        q, p = (each / np.linalg.norm(each, axis=(1, 2), keepdims=True) for each in (q, p))
    return (p / (p @ slope @ q))[:, 0], q[:, :, 0]


@np.errstate(all="ignore")
def roots_around(linear: LinearSystems, s: Complexes) -> Complexes:
    """Estimates of the roots near each point, from all eigenvalues of the pencil there."""
    steps = 1 / _all_eigenvalues(linear, np.arange(len(s)), s)
    reach = np.minimum(abs(s), _TRUSTED_RADIANS / linear.delays.max(initial=0))[:, None]
    estimates = (s[:, None] - steps)[abs(steps) < reach]
    return estimates.real + 1j * abs(estimates.imag)


@np.errstate(all="ignore")
def polish_roots(linear: LinearSystems, guesses: Complexes) -> PolishedRoots:
    """Newton's method on the nearest eigenvalue of the pencil (D, D'), which unlike Newton on
    det D stays fast for repeated roots and many states. `linear` has one row, or one per guess."""
    s, errors = guesses.astype(complex), np.full(len(guesses), np.inf)
    active = np.arange(len(s))
    for iteration in range(_MAX_ITERATIONS):
        if not active.size:
            break
        at = s[active] * (1 + _NUDGE)
        step = 1 / _largest_eigenvalues(linear, active, at)
        moved = at - step * np.minimum(1, _LONGEST_STEP * np.abs(at / step))
        error = np.abs(step / at)
        stalled = (errors[active] < _ROUGH) & ~(error < errors[active])
        # A step across the branch cut leads off the sheet on which the roots count.
        lost = (
            (at.real < 0)
            & (moved.imag * at.imag < 0)
            & (error > _ROUGH)
            & (linear.orders.max() < 1)
        )
        if iteration >= _WANDERING and linear.orders.shape[1] > FEW_STATES:
            lost |= error > _LONG_STEP
        going = active[~stalled]
        s[going], errors[going] = (moved.real + 1j * abs(moved.imag))[~stalled], error[~stalled]
        active = active[~stalled & ~lost & (error >= _CONVERGED) & (error < np.inf)]
    return PolishedRoots(np.where(errors < _ROUGH, s, np.nan), errors >= _CONVERGED)


@np.errstate(all="ignore")
def multiplicities(linear: LinearSystems, roots: PolishedRoots) -> tuple[Complexes, Integers]:
    """By the argument principle on a small circle: the mean of the roots in it, and their number.

    That mean is accurate where each of a multiple root's copies is not.
    """
    radii = np.where(roots.rough, _SAME_ROUGH_ROOT, SAME_ROOT) * abs(roots.s)
    circle = _CIRCLE if roots.rough.any() else _CIRCLE[::4]
    offsets, rows = radii[:, None] * circle, np.arange(len(radii)).repeat(len(circle))
    pencils = _pencils(linear, rows, (roots.s[:, None] + offsets).ravel())
    traces = np.concatenate([np.trace(each, axis1=1, axis2=2) for each in pencils] or [radii])
    weights = traces.reshape(offsets.shape) * offsets
    counts = np.rint(np.nan_to_num(weights.mean(axis=1).real)).astype(np.intp)
    centres = roots.s + (weights * offsets).mean(axis=1) / counts
    return np.where(roots.rough & (counts > 0), centres, roots.s), np.maximum(counts, ~roots.rough)


def distinct_roots(linear: LinearSystems, found: PolishedRoots, most: int) -> list[complex]:
    """The rightmost of them and their conjugates, each as often as its multiplicity."""
    s, rough = found.s, found.rough
    remaining = np.isfinite(s)
    if linear.orders.min() < 1:  # the negative axis is then the branch cut
        remaining &= (s.real > 0) | (s.imag > np.where(rough, _SAME_ROUGH_ROOT, SAME_ROOT) * abs(s))
    picked: list[int] = []
    for k in np.argsort(-s.real):
        if remaining[k] and len(picked) < most:
            near = remaining & (abs(s - s[k]) < _SAME_ROUGH_ROOT / 2 * abs(s[k]))
            if not rough[near].any():
                near &= abs(s - s[k]) < SAME_ROOT * abs(s[k])
            picked.append(int(np.flatnonzero(near)[rough[near].argmax()]))
            remaining &= ~near
    roots: list[complex] = []
    centres, counts = multiplicities(linear, PolishedRoots(s[picked], rough[picked]))
    for root, count in zip(centres.tolist(), counts.tolist(), strict=True):
        real = abs(root.imag) < SAME_ROOT / 2 * abs(root)
        roots += ([complex(root.real)] if real else [root, root.conjugate()]) * count
    return roots


def sharp_roots(linear: LinearSystems, guesses: Complexes) -> Complexes:
    """One for each guess, or NaN; accurate even where it is multiple."""
    polished = polish_roots(linear, guesses)
    is_rough = polished.rough & np.isfinite(polished.s)
    return multiplicities(linear, polished)[0] if is_rough.any() else polished.s
