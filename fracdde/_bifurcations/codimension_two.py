"""The points of bifurcation curves at which a second condition holds (Kuznetsov, chapter 8)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._analysis.linear import LinearSystems
from .._analysis.small_cycles import cubic_coefficients
from .._analysis.speed import nearby_roots
from .._common.arrays import Floats, Indices
from .._common.errors import ModelError
from .._continuation.curve import EXACT, SAME_POINT, SAME_WAY, Curve
from .._continuation.problem import corrected, direction, length
from .._continuation.stepping import End
from .._equilibria.following import singularity
from .._equilibria.zero_root import least_singular_pair, steady_rows
from .plane_problems import HopfProblem, PlaneProblem
from .points import Spot

_TAKES_PART = 1e-8  # a state's least share in the null vectors
_MEETING_STEPS = 4  # of Newton's method, from the crossing of two chords


class Mark(NamedTuple):
    """A special point, with its place on one curve."""

    position: float
    u: Floats
    spot: Spot


def first_lyapunov(problem: PlaneProblem, u: Floats) -> Floats:
    """At Hopf points; NaN where the model has no normal form."""
    system, omega = problem.rest.view.system, np.exp(u[:, -1])
    if not any(system.varying_delays):
        try:
            return (
                cubic_coefficients(
                    system, problem.cells(u), problem.states(u), problem.live, omega
                )[0].real
                / omega
            )
        except ModelError:  # a point lies on a kink
            pass
    return np.full(len(u), np.nan)


def marks_on(problem: PlaneProblem, curve: Curve, is_simple: bool) -> list[Mark]:
    """Those that one curve shows by itself. Those of a multiple root are of other kinds."""
    if isinstance(problem, HopfProblem):
        found = {"fold-hopf": _fold_hopfs(problem, curve)}
        if is_simple:
            zeros = curve.zeros(lambda u, *_: first_lyapunov(problem, u))
            # Beside a root at 0 the coefficient has a pole, or is rounding over rounding.
            gaps = curve.covered(zeros)[:, None] - curve.covered(found["fold-hopf"])
            found["bautin"] = zeros[np.all(abs(gaps) > SAME_POINT, axis=1)]
    else:
        found = {"bogdanov-takens": _double_zeros(problem, curve)} if is_simple else {}
        if problem.kind == "fold":
            found["cusp"] = _cusps(problem, curve)
    marks = []
    for kind, positions in found.items():
        for position, u in zip(
            positions, problem.rest.snapped(curve.at(positions)[0]), strict=True
        ):
            point, frequency = np.split(u, [problem.size + 2])
            marks.append(Mark(position, u, Spot(kind, point, tuple(np.exp(frequency).tolist()))))
    return marks


def _fold_hopfs(problem: HopfProblem, curve: Curve) -> Floats:
    """A real root passes through 0; or the curve ends on another branch, where a state is 0."""
    if not problem.moves:
        return np.empty(0)

    def determinant(u: Floats) -> tuple[Floats, Floats]:
        return singularity(problem.rest.conditions_at(u[:, :-1]), problem.states(u))

    usual = determinant(curve.u)[1]

    def test(u: Floats, tangent: Floats, segments: Indices) -> Floats:
        sign, size = determinant(u)
        return sign * np.exp(size - np.median(usual))

    ends = zip((0, curve.last), curve.ends, strict=True)
    meetings = [at for at, end in ends if end == End.MARGIN and curve.forks_at(at)]
    return np.unique([*curve.zeros(test), *curve.touches(test), *meetings])


def _cusps(problem: PlaneProblem, curve: Curve) -> Floats:
    """In the plane, the curve stops and turns right back."""
    heading = problem.on_plane(curve.tangent / curve.units)
    back = np.flatnonzero((heading[:-1] * heading[1:]).sum(axis=1) < 0)

    def onwards(u: Floats, tangent: Floats, segments: Indices) -> Floats:
        way = heading[segments] - heading[segments + 1]
        return (problem.on_plane(tangent / curve.units[segments]) * way).sum(axis=1)

    return curve.zeros(onwards, back)


def _double_zeros(problem: PlaneProblem, curve: Curve) -> Floats:
    """Beside s = 0, det D grows like B s^order, with the lowest order that takes part. With w and v
    the null vectors, B = w v over the states of that order; at order 1, the delays add to it."""
    rest, size = problem.rest, problem.size

    def shares(u: Floats) -> tuple[Floats, Floats]:
        """Each state's part of B, and that of the delays."""
        units, conditions = rest.units_at(u), rest.conditions_at(u)
        equations, weights, is_total = steady_rows(rest, np.zeros(len(u), np.intp), u, units)
        left, right, _ = least_singular_pair(equations.jacobian[:, :, :size], problem.among)
        # A total is a constraint, and has no s in its row.
        left = np.where(is_total, 0, left / weights)[:, problem.live]
        right = (right * units[:, :size])[:, problem.live]
        linear = LinearSystems.where_defined(
            rest.view.system, conditions.cells, problem.states(u), problem.live
        )
        lagging = (linear.delays[:, :, None, None] * linear.matrices[:, 1:]).sum(axis=1)
        of_delays = (left[:, None] @ lagging @ right[:, :, None])[:, 0, 0]
        return left * right, np.where(
            conditions.totals.in_transit.any(axis=1) & rest.with_totals, np.nan, of_delays
        )

    own = abs(shares(curve.u)[0])
    takes_part = np.any(own > _TAKES_PART * own.max(axis=1, keepdims=True), axis=0)

    def leading(u: Floats, tangent: Floats, segments: Indices) -> Floats:
        (of_states, of_delays), orders = shares(u), problem.cells(u).orders[:, problem.live]
        lowest = orders[:, takes_part].min(axis=1, initial=1, keepdims=True)
        return (of_states * (orders == lowest)).sum(axis=1) + np.where(
            lowest[:, 0] == 1, of_delays, 0
        )

    return curve.zeros(leading)


def double_hopfs(problem: PlaneProblem, curves: list[Curve]) -> Iterator[tuple[int, Mark]]:
    """Where two of these Hopf curves cross in the plane, at one equilibrium.
    Each comes twice, with the number of either curve."""
    from scipy.spatial import KDTree

    owner = np.arange(len(curves)).repeat([curve.last for curve in curves])
    segment = np.concatenate([np.arange(curve.last) for curve in curves])
    first, second, units = (
        np.concatenate(each)
        for each in zip(*((c.u[:-1], c.u[1:], c.units[:-1]) for c in curves), strict=True)
    )
    width = np.ptp(problem.rest.box, axis=1)
    starts, chords = problem.on_plane(first) / width, problem.on_plane(second - first) / width
    pairs = KDTree(starts + chords / 2).query_pairs(length(chords).max(), output_type="ndarray").T
    shares = _meeting(starts[pairs], chords[pairs])
    apart = (owner[pairs[0]] != owner[pairs[1]]) | (abs(pairs[0] - pairs[1]) > 1)
    met = np.all((shares >= 0) & (shares < 1), axis=0) & apart
    pairs, shares = pairs[:, met], shares[:, met]
    tangent, units = (second - first)[pairs], units[pairs].reshape(-1, first.shape[1])
    u, move = first[pairs], shares
    for _ in range(_MEETING_STEPS if pairs.size else 0):
        guesses = (u + np.nan_to_num(move)[:, :, None] * tangent).reshape(units.shape)
        normals = direction(tangent.reshape(units.shape) / units)
        found = corrected(problem, np.zeros(len(units), np.intp), guesses, normals, units, EXACT)
        # At equal frequencies, Newton's method cannot tell the two roots apart.
        kept = ((found.tangent / units * normals).sum(axis=1) > SAME_WAY).reshape(2, -1, 1)
        u = np.where(kept, found.u.reshape(u.shape), guesses.reshape(u.shape))
        tangent = np.where(kept, found.tangent.reshape(u.shape), tangent)
        move = _meeting(problem.on_plane(u) / width, problem.on_plane(tangent) / width)
    gaps = (u[0] - u[1]) / units[: pairs.shape[1]]
    for k in np.flatnonzero((length(gaps[:, :-1]) < SAME_POINT) & np.isfinite(move[0])):
        if abs(gaps[k, -1]) < SAME_POINT and not _is_double(problem, u[0, k]):
            continue  # one pair, on two branches that cross here
        spot = Spot("double-hopf", u[0, k, :-1], tuple(sorted(np.exp(u[:, k, -1]).tolist())))
        for pair, share, own in zip(pairs[:, k], shares[:, k], u[:, k], strict=True):
            yield owner[pair], Mark(segment[pair] + share, own, spot)


def _is_double(problem: PlaneProblem, u: Floats) -> bool:
    system, omega = problem.rest.view.system, np.exp(u[-1])
    linear = LinearSystems.at(system, problem.cells(u[None]), problem.states(u[None]), problem.live)
    return nearby_roots(linear, 1j * omega, omega)[0] > 1


@np.errstate(all="ignore")
def _meeting(points: Floats, vectors: Floats) -> Floats:
    """How far along each of two lines in the plane they cross. The arrays are (2, pairs, 2).
    NaN for parallel ones."""

    def cross(a: Floats, b: Floats) -> Floats:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]

    is_parallel = abs(cross(*direction(vectors))) < SAME_POINT
    return cross(points[1] - points[0], vectors[::-1]) / np.where(
        is_parallel, np.nan, cross(*vectors)
    )
