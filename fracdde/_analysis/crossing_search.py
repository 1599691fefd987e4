"""Locates the crossings of the imaginary axis in the narrow ranges that may hold one.

The counts on either side of such a place are known, and the roots found there must explain the
difference.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common.arrays import Complexes, Floats
from .._common.errors import ModelError
from .._equilibria.following import FollowedEquilibrium, singularity
from .linear import LinearSystems, unstable_counts
from .roots import SAME_ROOT, close_approaches, multiplicities, polish_roots, sharp_roots
from .suspects import Ranges, adjoining

_EDGES_PER_PROBE = 16
_CLOSE_APPROACH = 0.02  # a relative step of the walk under which a root may be about to cross
_MOST_APPROACHES = 256
_ROOT_DRIFT = 0.1  # of its frequency: a root that moves more between edges is another one
_SAME_VALUE = 1e-2  # of a narrow range
_ON_BOUND = 1e-10  # |Re s| / |s| of a root that sits on the axis at a bound
_MOST_PROBES, _MOST_FITS = 8, 5
_MOST_CHORD_STEPS, _LOCATED = 8, 1e-11  # |Re s| / |s|, before a last step that costs nothing
_TOUCHES = 1e-2  # of the determinant beside a zero
_FIT_SPACING, _LEAST_FIT_SPACING = 1e-3, 1e-7  # of the value, and of the bounds


class AxisCrossing(NamedTuple):
    value: float
    omega: float
    direction: int

    @property
    def change(self) -> int:
        """Of the number of unstable roots."""
        return self.direction * (2 if self.omega else 1)


class CountedCrossing(NamedTuple):
    crossing: AxisCrossing
    n_above: int  # unstable roots


def axis_crossings(branch: FollowedEquilibrium, ranges: Ranges) -> Iterator[CountedCrossing]:
    """In order, with the folds at which the branch ends."""
    yield from _at_turn(branch, 0)
    for run in adjoining(ranges, np.ones(len(ranges.left), bool)):
        edges = np.append(ranges.left[run], ranges.right[run[-1]])
        below, above = (
            int(ranges.n_unstable[k]) if 0 <= k < len(ranges.left) else _count_at_end(branch, side)
            for k, side in ((run[0] - 1, 0), (run[-1] + 1, -1))
        )
        found = _pairs(branch, edges)
        if below is not None and above is not None:
            found += _unexplained(branch, edges, found, above - below)
        changes = np.cumsum([0, *(each.change for each in sorted(found))]).tolist()
        if below is None:
            below = (int(ranges.n_unstable[run[-1]]) if above is None else above) - changes[-1]
        for each, change in zip(sorted(found), changes[1:], strict=True):
            yield CountedCrossing(each, below + change)
    yield from _at_turn(branch, -1)


def _count_at_end(branch: FollowedEquilibrium, side: int) -> int | None:
    """None where a root is about to leave the axis, so that the count is that of neither side."""
    if branch.ends_early(side):
        return None
    end, middle = (
        LinearSystems.along(branch, np.array([value])).walk()
        for value in (branch.nodes[side], (branch.nodes[0] + branch.nodes[-1]) / 2)
    )
    marginal = end.root_on_axis or (end.root_at_zero and not middle.root_at_zero)
    return None if marginal else end.n_unstable


def _roots_near_the_axis(systems: LinearSystems) -> Complexes:
    """Of a few of the rows, each root once."""
    rows = len(systems.orders)
    seen = np.empty(0, complex)
    for probe in np.linspace(0, rows - 1, min(2 + rows // _EDGES_PER_PROBE, _MOST_PROBES)):
        linear = systems.take([round(probe)])
        approaches = close_approaches(linear.walk(must_count=False).path)
        omega = approaches.omega[approaches.step < _CLOSE_APPROACH][:_MOST_APPROACHES]
        roots = polish_roots(linear, 1j * omega).s
        for root in roots[abs(roots.real) < _ROOT_DRIFT * roots.imag]:
            if not (abs(seen - root) < SAME_ROOT * abs(root)).any():
                seen = np.append(seen, root)
    return seen


def _pairs(branch: FollowedEquilibrium, edges: Floats) -> list[AxisCrossing]:
    systems = LinearSystems.along(branch, edges)
    found: list[AxisCrossing] = []
    tracked = np.empty(0, complex)
    for guess in _roots_near_the_axis(systems):
        if (abs(tracked - guess) < SAME_ROOT * abs(guess)).any():
            continue
        roots = sharp_roots(systems, np.full(len(edges), guess))
        tracked = np.append(tracked, roots)
        right = roots.real > 0
        for end, inner in ((0, 1), (-1, -2)):  # a crossing on a bound belongs to the range
            on_axis = abs(roots[end].real) < _ON_BOUND * abs(roots[end])
            if on_axis and edges[end] == branch.bounds[end]:
                right[end], roots[end] = not right[inner], 1j * roots[end].imag
        same_root = abs(np.diff(roots)) < _ROOT_DRIFT * roots.imag[1:]
        for k in np.flatnonzero((right[1:] != right[:-1]) & same_root):
            hopf, multiplicity = _locate_pair(branch, edges[k : k + 2], roots[k : k + 2])
            slack = [_SAME_VALUE * (edges[k + 1] - edges[k]), SAME_ROOT * hopf.omega, 0]
            if not any((abs(np.subtract(hopf, other)) <= slack).all() for other in found):
                found += [hopf] * multiplicity
    return found


def _unexplained(
    branch: FollowedEquilibrium, edges: Floats, pairs: list[AxisCrossing], change: int
) -> list[AxisCrossing]:
    """Real roots through 0, or else further copies of a pair that was found."""
    rest = change - sum(each.change for each in pairs)
    if not rest:
        return []
    direction = int(np.sign(rest))
    if (value := _locate_real(branch, edges)) is not None:
        return [AxisCrossing(value, 0.0, direction)] * abs(rest)
    alike = [each for each in pairs if each.direction == direction]
    if alike and rest % 2 == 0:
        return alike[:1] * (abs(rest) // 2)
    raise ModelError(
        f"stability changes near {branch.name} = {edges.mean():.6g} with no root crossing the "
        "axis, as where the equations jump or have a pole; "
        "search on either side of that value."
    )


def _at_turn(branch: FollowedEquilibrium, side: int) -> list[CountedCrossing]:
    """A root reaches 0 where the curve turns back, and the count beyond tells which way. At a
    pitchfork the curve beyond is a mirror image, and the branch between the two tells."""
    if not (turn := branch.turns[side]) or not branch.ends_early(side):
        return []
    u = np.array([turn.own, turn.beyond, (turn.own + turn.beyond) / 2])
    own, *others = unstable_counts(branch.system, branch.cells(u[:, -1]), u[:, :-1], branch.live)
    for other in others:
        if (own - other) % 2 and min(own, other) >= 0:
            outwards = 1 if other > own else -1
            fold = AxisCrossing(float(branch.nodes[side]), 0.0, outwards if side else -outwards)
            return [CountedCrossing(fold, int(own + outwards if side else own))]
    return []


def _locate_pair(
    branch: FollowedEquilibrium, ends: Floats, roots: Complexes
) -> tuple[AxisCrossing, int]:
    """With its multiplicity. The secant method on Re s, which is all but linear here."""
    slope = (roots[1] - roots[0]) / (ends[1] - ends[0])
    nearer = abs(roots.real).argmin()
    value, root = ends[nearer], roots[nearer]
    for _ in range(_MOST_CHORD_STEPS):
        shift = -root.real / slope.real
        value = min(max(value + shift, ends[0]), ends[1])
        linear = LinearSystems.along(branch, np.array([value]))
        (root,), (count,) = multiplicities(
            linear, polish_roots(linear, np.array([root + slope * shift]))
        )
        if not abs(root.real) > _LOCATED * abs(root):
            break
    value = min(max(value - root.real / slope.real, ends[0]), ends[1])
    value = value if roots[nearer].real else ends[nearer]
    return AxisCrossing(float(value), float(root.imag), int(np.sign(slope.real))), int(count)


def _locate_real(branch: FollowedEquilibrium, edges: Floats) -> float | None:
    """Interpolates the determinant from afar: where two equilibria meet, neither is accurate."""
    value, (low, high) = (edges[0] + edges[-1]) / 2, branch.span
    spacing = max(_FIT_SPACING * abs(value), _LEAST_FIT_SPACING * (high - low))
    located = None
    for _ in range(_MOST_FITS):
        spacing = min(spacing, (value - low) / 3, (high - value) / 3)
        shift = _zero_of_determinant(branch, value, spacing) if spacing > 0 else math.inf
        if abs(shift) > max(spacing / 2, edges[-1] - edges[0]):
            if located is not None or spacing < edges[-1] - edges[0]:
                break
            spacing *= _FIT_SPACING**0.5  # another zero or a pole may have spoilt the fit
            continue
        located = value = float(value + shift.real)
        # A value far smaller than the bounds, as a rate in real units, needs a closer look.
        if not _LEAST_FIT_SPACING * spacing < abs(value) < spacing / (2 * _FIT_SPACING):
            break
        spacing = max(_FIT_SPACING * abs(value), _FIT_SPACING * spacing)
    return located


def _zero_of_determinant(branch: FollowedEquilibrium, centre: float, spacing: float) -> complex:
    """The nearest, less the centre."""
    offsets = np.array([-3.0, -2, -1, 1, 2, 3])
    values = centre + spacing * offsets
    sign, size = singularity(branch.conditions(values), branch.states(values))
    if (size[2:4] - size[[0, -1]]).min() > math.log(2):  # it grows towards the centre: a pole
        return math.inf
    curve = np.polynomial.Polynomial.fit(offsets, sign * np.exp(size - size.max()), 5)
    # Where an even number of roots cross together, the determinant only touches zero.
    candidates = np.asarray((curve if np.ptp(sign) else curve.deriv()).roots(), complex)
    zeros = candidates[abs(curve(candidates)) < _TOUCHES]
    return spacing * min(zeros.tolist(), key=abs, default=math.inf)
