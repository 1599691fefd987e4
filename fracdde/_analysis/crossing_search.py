"""Where characteristic roots cross the imaginary axis as a parameter changes.

Ranges of the parameter that the kernel proves free of crossings are discarded, and the rest are
halved until they are narrow. The roots found in what remains must explain the change in the count.
"""

import warnings
from typing import NamedTuple

import numpy as np

from .._common.arrays import Complexes, Floats, Mask
from .._common.errors import ModelError
from .._equilibria.following import FollowedEquilibrium
from .._kernels.root_count import RootCounter
from .linear import TOO_MANY_ROOTS, LinearSystems
from .roots import close_approaches, polish_roots

_MAX_RANGES = 20_000
_RANGES_AT_ONCE = 64
_NARROW = 1e-5  # relative to the value
_VALUE_FLOOR = 1e-2  # of the first range: what "relative" refers to near a value of 0
_CURVATURE_MARGIN = 1.25  # on the change across a range, which is measured only at its ends
_EDGES_PER_PROBE = 16
_CLOSE_APPROACH = 0.02  # a relative step of the walk under which a root may be about to cross
_SEEN_WITHIN, _SEEN_ROUNDING = 3, 1e-9  # in its distance from the axis, and in its frequency
_ROOT_DRIFT = 0.1  # of its frequency: a root that moves more between edges is another one
_SAME_VALUE, _SAME_OMEGA = 1e-3, 1e-8  # of a narrow range, and relative
_FIT_SPACING, _LEAST_FIT_SPACING = 1e-3, 1e-7  # of the value, and of the bounds
_SAME_REAL_CROSSING = 1e-8  # relative
_SAFE_GAP = 1e-4  # relative distance from a crossing at which a count is safe
_LOG_SINGULAR = 7  # at a fold the determinant is at least this many e-folds under its largest


class AxisCrossing(NamedTuple):
    value: float
    omega: float
    direction: int

    @property
    def change(self) -> int:
        """Of the number of unstable roots."""
        return self.direction * (2 if self.omega else 1)


def axis_crossings(branch: FollowedEquilibrium) -> list[tuple[AxisCrossing, int]]:
    """Those within the range that the branch covers, each with the count above it."""
    found = _merged([each for edges in _suspects(branch) for each in _examine(branch, edges)])
    counts = _count_before(branch, found) + np.cumsum([each.change for each in found])
    return list(zip(found, counts.tolist(), strict=True))


def _covered(branch: FollowedEquilibrium, left: Floats, right: Floats) -> tuple[Mask, Mask]:
    """Which ranges are free of crossings, and which have a root on the axis at their middle."""
    size = len(left)
    systems = LinearSystems.along(branch, np.concatenate([(left + right) / 2, left, right]))
    middle = systems.take(slice(size))
    changes, orders, delays = (
        _CURVATURE_MARGIN * (array[size:].reshape(2, *centre.shape) - centre)
        for array, centre in zip(vars(systems).values(), vars(middle).values(), strict=True)
    )
    counts, covered, on_axis = RootCounter(middle.matrices, middle.orders).ranges(
        middle.delays, abs(delays).max(axis=0), abs(orders).max(axis=0), changes.swapaxes(0, 1)
    )
    if (counts < 0).any():
        raise ModelError(TOO_MANY_ROOTS)
    return covered, on_axis


def _suspects(branch: FollowedEquilibrium) -> list[Floats]:
    """Runs of adjoining narrow ranges that may hold a crossing, each as its list of edges."""
    left, right = branch.nodes[:-1], branch.nodes[1:]
    narrow: list[tuple[float, float]] = []
    floor = _VALUE_FLOOR * (branch.nodes[1] - branch.nodes[0])
    while left.size:
        if left.size > _MAX_RANGES:
            raise ModelError(
                f"too many roots lie at or near the imaginary axis as {branch.name} varies; "
                "narrow the bounds."
            )
        pieces = [
            _covered(branch, left[i : i + _RANGES_AT_ONCE], right[i : i + _RANGES_AT_ONCE])
            for i in range(0, len(left), _RANGES_AT_ONCE)
        ]
        covered, on_axis = (np.concatenate(part) for part in zip(*pieces, strict=True))
        if on_axis.all() and len(left) >= _RANGES_AT_ONCE:
            raise ModelError(
                f"a root stays on the imaginary axis as {branch.name} varies, so there is no "
                "crossing to locate; add damping, or use stability."
            )
        left, right = left[~covered], right[~covered]
        done = right - left <= _NARROW * np.maximum(np.minimum(abs(left), abs(right)), floor)
        narrow += zip(left[done], right[done], strict=True)
        left, right = left[~done], right[~done]
        middle = (left + right) / 2
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
    runs: list[list[float]] = []
    for start, stop in sorted(narrow):
        if runs and runs[-1][-1] == start:
            runs[-1].append(stop)
        else:
            runs.append([start, stop])
    return [np.array(run) for run in runs]


def _examine(branch: FollowedEquilibrium, edges: Floats) -> list[AxisCrossing]:
    systems = LinearSystems.along(branch, edges)
    probes = np.unique(
        np.linspace(0, len(edges) - 1, 2 + len(edges) // _EDGES_PER_PROBE).astype(int)
    )
    walks = [systems.take([probe]).walk() for probe in probes]
    found: list[AxisCrossing] = []
    seen: list[complex] = []
    approaches = [close_approaches(walk.path) for walk in walks]
    for omega in np.concatenate([where[steps < _CLOSE_APPROACH] for where, steps in approaches]):
        if any(
            abs(omega - root.imag) < _SEEN_WITHIN * abs(root.real) + _SEEN_ROUNDING * omega
            for root in seen
        ):
            continue
        roots, multiplicity = polish_roots(systems, np.full(len(edges), 1j * omega))
        seen += [roots[0], roots[-1]]
        right = roots.real > 0
        same_root = abs(np.diff(roots)) < _ROOT_DRIFT * roots.imag[1:]
        for k in np.flatnonzero((right[1:] != right[:-1]) & same_root):
            hopf = _locate_pair(branch, edges[k : k + 2], roots[k : k + 2])
            slack = [_SAME_VALUE * (edges[k + 1] - edges[k]), _SAME_OMEGA * hopf.omega, 0]
            if not any((abs(np.subtract(hopf, other)) <= slack).all() for other in found):
                found += [hopf] * int(multiplicity[k])
    if any(walk.root_on_axis for walk in (walks[0], walks[-1])):
        return found  # a root sits on a bound, where the count is that of neither side
    unexplained = walks[-1].n_unstable - walks[0].n_unstable - sum(each.change for each in found)
    if unexplained:
        value = _locate_real(branch, edges)
        found += [AxisCrossing(value, 0.0, int(np.sign(unexplained)))] * abs(unexplained)
    return found


def _locate_pair(branch: FollowedEquilibrium, ends: Floats, roots: Complexes) -> AxisCrossing:
    """The secant method on Re s, which over so narrow a range is all but linear."""
    slope = (roots[1] - roots[0]) / (ends[1] - ends[0])
    value, root = ends[0], roots[0]
    for _ in range(2):
        shift = -root.real / slope.real
        value = min(max(value + shift, ends[0]), ends[1])
        root = polish_roots(
            LinearSystems.along(branch, np.array([value])), np.array([root + slope * shift])
        ).s[0]
    return AxisCrossing(
        float(value - root.real / slope.real), float(root.imag), int(np.sign(slope.real))
    )


def _locate_real(branch: FollowedEquilibrium, edges: Floats) -> float:
    """Interpolates the determinant from afar: where two equilibria meet, neither is accurate."""
    centre, nodes = (edges[0] + edges[-1]) / 2, branch.nodes
    room = min(centre - nodes[0], nodes[-1] - centre) / 3
    spacing = min(
        max(_FIT_SPACING * abs(centre), _LEAST_FIT_SPACING * (nodes[-1] - nodes[0])), room
    )
    offsets = np.array([-3.0, -2, -1, 1, 2, 3])
    sign, size = branch.singularity(centre + spacing * offsets)
    curve = np.polynomial.Polynomial.fit(offsets, sign * np.exp(size - size.max()), 5)
    if sign[2] == sign[3]:  # an even number of roots together: the determinant only touches zero
        curve = curve.deriv()
    zeros = np.asarray(curve.roots(), complex)
    offset = zeros[abs(zeros).argmin()] if zeros.size else np.inf
    if abs(offset) * spacing > max(spacing / 2, edges[-1] - edges[0]):
        raise ModelError(
            f"stability changes near {branch.name} = {centre:.6g} with no root crossing the axis, "
            "as where the equations jump; search on either side of that value."
        )
    return float(centre + spacing * offset.real)


def _merged(found: list[AxisCrossing]) -> list[AxisCrossing]:
    """Cancels opposite real crossings at one value, left where Newton strayed to another branch."""
    kept: list[AxisCrossing] = []
    for each in sorted(found):
        value, omega, direction = each
        opposite = [
            k
            for k in kept
            if (k.omega, k.direction) == (0, -direction)
            and abs(k.value - value) < _SAME_REAL_CROSSING * abs(value)
        ]
        if omega == 0 and opposite:
            kept.remove(opposite[0])
        else:
            kept.append(each)
    return kept


def _count_before(branch: FollowedEquilibrium, found: list[AxisCrossing]) -> int:
    """Taken in the widest gap between crossings, where it is safest."""
    edges = np.array([branch.nodes[0], *(each.value for each in found), branch.nodes[-1]])
    gap = (
        int(np.diff(edges).argmax())
        if not found or edges[1] - edges[0] < _SAFE_GAP * abs(edges[1])
        else 0
    )
    count = LinearSystems.along(branch, edges[gap : gap + 2].mean(keepdims=True)).walk().n_unstable
    return count - sum(each.change for each in found[:gap])


def end_of_branch(branch: FollowedEquilibrium, side: int) -> list[tuple[AxisCrossing, int]]:
    """Warns, and gives the crossing if the branch ends in a fold."""
    value = float(branch.nodes[side])
    warnings.warn(
        f"the equilibrium ceases to exist at {branch.name} = {value:.8g}; values "
        f"{'above' if side else 'below'} that were not searched.",
        stacklevel=3,
    )
    size = branch.singularity(branch.nodes)[1]
    if size[side] > size.max() - _LOG_SINGULAR:
        return []
    linear = LinearSystems.along(branch, branch.nodes[[side]])
    rates = np.linalg.eigvals(linear.matrices[0].sum(axis=0))
    unstable = rates[abs(rates).argmin()].real > 0
    direction = 1 if unstable == (side == 0) else -1
    count = linear.walk().n_unstable + (direction if side else 0)
    return [(AxisCrossing(value, 0.0, direction), count)]
