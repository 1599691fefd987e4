"""A whole curve: tracing it, reading it between its points, and finding special points on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._common.arrays import Floats, Indices, Mask
from .problem import SINGULAR, Problem, Solutions, corrected, direction, length, started
from .stepping import FORK_STEP, End, StepRule, steps

EXACT = 1e-9  # the last Newton step to a point that is reported
SAME_POINT = 1e-5  # in units
SAME_WAY = 0.99  # the least cosine between a tangent and its interpolation
_LOCATED, _MOST_SECANTS = 1e-11, 40  # in units
_VANISHED = 1e-3  # of a test function's values on either side
_MOST_PARABOLAS, _DEEP_DIP = 12, 0.1  # the share by which a parabola must lower the least value
_AWAY = 0.02  # in units
_STANDSTILL, _ROUNDING = 1e-10, 1e-11  # of the tangent, and of a unit
_SWITCH_STEPS = (100 * FORK_STEP, 3 * FORK_STEP)  # the second is for a curve that soon bends away

# From points, their tangents, and the segments on which they lie.
Test = Callable[[Floats, Floats, Indices], Floats]


@dataclass(frozen=True)
class Curve:
    """The position k + share lies on the segment from point k to the next."""

    problem: Problem
    path: int
    u: Floats
    tangent: Floats
    units: Floats
    forked: Mask  # by point: another curve crosses the segment that begins there
    ends: tuple[End, End]

    @property
    def last(self) -> int:
        return len(self.u) - 1

    @cached_property
    def lengths(self) -> Floats:
        return length(np.diff(self.u, axis=0) / self.units[:-1])

    @cached_property
    def _cubics(self) -> Floats:
        """Hermite's, as (4, segments, unknowns)."""
        units, chord = self.units[:-1], np.diff(self.u, axis=0)
        first, second = (
            direction(each / units) * units * self.lengths[:, None]
            for each in (self.tangent[:-1], self.tangent[1:])
        )
        return np.array(
            [self.u[:-1], first, 3 * chord - 2 * first - second, first + second - 2 * chord]
        )

    def _segments(self, positions: Floats) -> Indices:
        return np.minimum(positions.astype(np.intp), self.last - 1)

    def interpolated(self, positions: Floats) -> tuple[Floats, Floats]:
        """Points, and their derivatives with respect to the position."""
        segments = self._segments(positions)
        (a, b, c, d), share = self._cubics[:, segments], (positions - segments)[:, None]
        points = np.where(
            share == 1, self.u[segments + 1], a + share * (b + share * (c + share * d))
        )
        return points, b + share * (2 * c + 3 * share * d)

    def at(self, positions: Floats) -> tuple[Floats, Floats]:
        """Solutions and their tangents. Beside a fork, interpolation is the more accurate."""
        return self._corrected(positions)[:2]

    def _corrected(self, positions: Floats) -> tuple[Floats, Floats, Indices]:
        """Also the rows for which Newton's method failed, which are only interpolated."""
        u, tangent = self.interpolated(positions)
        segments = self._segments(positions)
        units = self.units[segments]
        normals = direction(tangent / units)
        tangent = normals * units
        rows = np.flatnonzero((positions % 1 != 0) & (self.lengths[segments] > 2 * FORK_STEP))
        paths = np.full(len(rows), self.path)
        found = corrected(self.problem, paths, u[rows], normals[rows], units[rows], EXACT)
        # Beside a fork, Newton's method may land on the other curve, which points another way.
        same = (found.tangent / units[rows] * normals[rows]).sum(axis=1) > SAME_WAY
        rows, failed, found = rows[same], rows[~same], found.take(same)
        u[rows], tangent[rows] = found.u, found.tangent
        return np.clip(u, self.problem.low, self.problem.high), tangent, failed

    def covered(self, positions: Floats | float) -> Floats:
        """The length of the curve up to each position."""
        return np.interp(positions, np.arange(self.last + 1), np.append(0, np.cumsum(self.lengths)))

    def moved(self, position: float, distances: Floats) -> Floats:
        """The positions so far along the curve from this one."""
        points = np.arange(self.last + 1.0)
        return np.interp(self.covered(position) + distances, self.covered(points), points)

    def spaced(self, parts: Indices | int) -> Floats:
        """The positions that cut each segment into so many parts."""
        counts = np.broadcast_to(parts, self.last)
        within = np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts)
        return np.append(
            np.arange(self.last).repeat(counts) + within / counts.repeat(counts), self.last
        )

    def _through(self, positions: Floats) -> "Curve":
        """With points at these ascending positions, but for an inner one that is no solution."""
        u, tangent, failed = self._corrected(positions)
        failed = failed[(failed > 0) & (failed < len(u) - 1)]
        positions, u, tangent = (
            np.delete(each, failed, axis=0) for each in (positions, u, tangent)
        )
        segments = self._segments(positions)
        forks = np.append(0, np.cumsum(self.forked))
        passed = forks[np.ceil(positions[1:]).astype(np.intp)] > forks[segments[:-1]]
        return replace(
            self, u=u, tangent=tangent, units=self.units[segments], forked=np.append(passed, False)
        )

    def refined(self, longest: float, turn: float) -> "Curve":
        """With further points, so that no segment is longer or turns more."""
        before, after = (
            direction(t / self.units[:-1]) for t in (self.tangent[:-1], self.tangent[1:])
        )
        parts = np.maximum(self.lengths / longest, length(after - before) / turn)
        return self._through(self.spaced(np.where(self.forked[:-1], 1, parts.astype(np.intp) + 1)))

    def forks_at(self, position: float) -> bool:
        """Whether another curve crosses within a fork's step of this position."""
        first, last = self._segments(self.moved(position, FORK_STEP * np.array([-1, 1])))
        return bool(self.forked[first : last + 1].any()) or self._is_singular_at(position)

    def _is_singular_at(self, position: float) -> bool:
        """Whether the Jacobian loses rank there. Unlike the orientation, that also shows a fork of
        an even number of curves."""
        positions = self.moved(position, _AWAY * np.array([0, -1, 1]))
        u, units = self.at(positions)[0], self.units[self._segments(positions[[0, 0, 0]])]
        jacobian = np.nan_to_num(self.problem.equations(np.full(3, self.path), u, units).jacobian)
        here, *away = np.linalg.svd(jacobian, compute_uv=False)[:, : u.shape[1] - 1]
        return bool(np.any((here < np.max(away, axis=0) / 20) & (np.max(away, axis=0) > SINGULAR)))

    def between(self, first: float, last: float) -> "Curve":
        inner = np.arange(np.floor(first) + 1, last)
        return self._through(np.concatenate([[first], inner, [last]]))

    def _tested(self, test: Test, positions: Floats) -> Floats:
        return test(*self.at(positions), self._segments(positions))

    @np.errstate(all="ignore")
    def _sampled(self, test: Test) -> tuple[Floats, Floats]:
        """Positions and values: at the points, and at the bottom of each dip that may hide a pair
        of zeros. That is sought by parabolas, for as long as they point far further down."""
        positions = np.arange(self.last + 1.0)
        values = test(self.u, self.tangent, self._segments(positions))
        for _ in range(_MOST_PARABOLAS):
            s, own = self.covered(positions), values[1:-1]
            slopes = np.diff(values) / np.diff(s)
            bend = np.diff(slopes) / (s[2:] - s[:-2])
            offset = -(slopes[:-1] + bend * np.diff(s)[:-1]) / (2 * bend)
            is_lowest = (slopes[:-1] * own <= 0) & (slopes[1:] * own > 0)
            if not (dips := is_lowest & (bend * offset**2 / own > _DEEP_DIP)).any():
                break
            added = np.interp((s[1:-1] + offset)[dips], s, positions)
            positions, order = np.unique(np.append(positions, added), return_index=True)
            values = np.append(values, self._tested(test, added))[order]
        return positions, values

    @np.errstate(all="ignore")
    def _located(self, test: Test, brackets: Floats, values: Floats) -> Floats:
        """By the Illinois method, from pairs of positions and values as (2, pairs). NaN where the
        change of sign is a pole or a jump."""
        (behind, latest), (low, high), largest = brackets.copy(), values.copy(), abs(values).max(0)
        segments, active = self._segments(behind), np.arange(len(behind))
        for _ in range(_MOST_SECANTS):
            if not active.size:
                break
            move = (high * (behind - latest) / (high - low))[active]
            value = test(*self.at(latest[active] + move), segments[active])
            crossed = (value < 0) != (high[active] < 0)
            behind[active] = np.where(crossed, latest[active], behind[active])
            low[active] = np.where(crossed, high[active], low[active] / 2)
            latest[active], high[active] = latest[active] + move, value
            going = abs(move) * self.lengths[segments[active]] > _LOCATED
            active = active[going & (value != 0) & (abs(value) < largest[active] / _VANISHED)]
        return np.where(abs(high) < _VANISHED * largest, latest, np.nan)

    def zeros(self, test: Test, segments: Indices | None = None) -> Floats:
        """The positions at which `test` passes through 0. If `segments` are given, it is only
        sought between their ends, and may differ from one segment to the next."""
        if segments is None:
            brackets, values = (np.array([each[:-1], each[1:]]) for each in self._sampled(test))
        else:
            brackets = np.array([segments, segments + 1])
            values = np.array([test(self.u[k], self.tangent[k], segments) for k in brackets])
        changes = ((values[0] < 0) != (values[1] < 0)) & np.all(np.isfinite(values), axis=0)
        found = self._located(test, brackets[:, changes].astype(float), values[:, changes])
        return found[np.isfinite(found)]

    def touches(self, test: Test) -> Floats:
        """The positions at which `test` falls to 0 and keeps its sign."""
        positions, values = self._sampled(test)
        at_points, sizes = abs(values[positions % 1 == 0]), abs(values)
        lowest = np.flatnonzero((sizes[1:-1] <= sizes[:-2]) & (sizes[1:-1] < sizes[2:])) + 1
        nearest = np.rint(positions[lowest]).astype(np.intp)
        around = at_points[np.clip([nearest - 1, nearest + 1], 0, self.last)].min(axis=0)
        return positions[lowest[sizes[lowest] < _VANISHED**3 * around]]

    def turns(self, unknown: int) -> Floats:
        """The positions at which this unknown turns back. Where it stands still but for rounding,
        only the directions before and after count."""

        def headway(u: Floats, tangent: Floats, segments: Indices) -> Floats:
            return direction(tangent / self.units[segments])[:, unknown]

        positions, values = self._sampled(headway)
        moving = np.flatnonzero(abs(values) > _STANDSTILL)
        turning = np.flatnonzero(np.diff(values[moving] < 0))
        pairs = np.array([moving[turning], moving[turning + 1]])
        exact = self._located(headway, positions[pairs], values[pairs])
        # At a corner, or along a stretch that stands still, there is no one zero to locate.
        found = np.where(np.isnan(exact), positions[pairs].mean(axis=0), exact)
        cuts = np.array([0, *found, self.last])
        legs = abs(np.diff(self.interpolated(cuts)[0][:, unknown])) / self.units[:, unknown].min()
        # A turn needs a way back on both sides, unless the curve's start lies on it.
        is_leg = (legs > _ROUNDING) | (self.ends[0] == End.CLOSED)
        return found[is_leg[:-1] & is_leg[1:]]

    def trimmed(self) -> "Curve":
        """Each end that lies past a margin is moved back to its zero."""
        span = [0.0, float(self.last)]
        for side, segment, innermost in ((0, 0, max), (-1, self.last - 1, min)):
            if self.ends[side] == End.MARGIN:
                for test in np.flatnonzero(
                    self.problem.margins(self.u[[side]], self.tangent[[side]]) < 0
                ):
                    zeros = self.zeros(
                        lambda u, tangent, _, test=test: self.problem.margins(u, tangent)[:, test],  # type: ignore[misc]
                        np.array([segment]),
                    )
                    span[side] = innermost([span[side], *zeros])
        return self.between(*span) if 0 < span[1] - span[0] < self.last else self

    def holds(self, points: Floats) -> Mask:
        """Whether each of these solutions lies on the curve."""
        gaps = (points[:, None] - self.u[:-1]) / self.units[:-1]
        chords = np.diff(self.u, axis=0) / self.units[:-1]
        shares, misses, _ = nearest_on_chords(gaps, chords)
        point, segment = np.nonzero(misses < self.lengths / 4 + SAME_POINT)
        near, tangent = self.interpolated(segment + shares[point, segment])
        units, paths = self.units[segment], np.full(len(point), self.path)
        normals = direction(tangent / units)
        along = ((points[point] - near) / units * normals).sum(axis=1)
        guesses = near + along[:, None] * normals * units
        found = corrected(self.problem, paths, guesses, normals, units, EXACT)
        same = length((np.where(found.exists[:, None], found.u, guesses) - points[point]) / units)
        within = abs(along) < self.lengths[segment] / 8 + SAME_POINT
        return np.isin(np.arange(len(points)), point[(same < SAME_POINT) & within])


@np.errstate(invalid="ignore")
def nearest_on_chords(gaps: Floats, chords: Floats) -> tuple[Floats, Floats, Floats]:
    """For points so far from the chords' starts: the share of each chord at which it comes nearest,
    how near, and its length."""
    lengths = length(chords)
    shares = np.clip((gaps * chords).sum(axis=-1) / lengths**2, 0, 1)
    return shares, length(gaps - shares[..., None] * chords), lengths


def half_curves(problem: Problem, start: Solutions, rule: StepRule) -> list[Curve]:
    """From each row of `start`, along its tangent. One that cannot move has a single point."""
    count = len(start.u)
    ends = np.empty(count, np.intp)
    taken = [(np.arange(count), start, np.zeros(count, bool)), *steps(problem, start, rule, ends)]
    paths, forked = (np.concatenate([each[k] for each in taken]) for k in (0, 2))
    points = Solutions.joined(*(each[1] for each in taken))
    curves = []
    for path, end in enumerate(map(End, ends.tolist())):
        own = points.take(paths == path)
        if end == End.CLOSED:
            own.put([-1], own.take([0]))
        forks = np.roll(forked[paths == path], -1)
        curves.append(Curve(problem, path, own.u, own.tangent, own.units, forks, (End.NONE, end)))
    return curves


def joined(behind: Curve, ahead: Curve) -> Curve:
    """Two halves that leave the same point, or nearly, in opposite directions."""
    if ahead.ends[1] == End.CLOSED:
        return replace(ahead, ends=(End.CLOSED, End.CLOSED))
    back = slice(None, 0 if (behind.u[0] == ahead.u[0]).all() else None, -1)
    return replace(
        ahead,
        u=np.concatenate([behind.u[back], ahead.u]),
        tangent=np.concatenate([-behind.tangent[back], ahead.tangent]),
        units=np.concatenate([behind.units[back], ahead.units]),
        forked=np.concatenate([np.roll(behind.forked, 1)[back], ahead.forked]),
        ends=(behind.ends[1], ahead.ends[1]),
    )


def traced(problem: Problem, u: Floats, hints: Floats, rule: StepRule) -> list[Curve]:
    """The whole curve through each of the solutions `u`, running the way of its hint. The problem
    must be the same for all paths."""
    start = started(problem, np.arange(len(u)), u, hints)
    backwards = replace(start, tangent=-start.tangent, orientation=-start.orientation)
    halves = half_curves(problem, backwards.joined(start), rule)
    return [
        joined(*pair).trimmed() for pair in zip(halves[: len(u)], halves[len(u) :], strict=True)
    ]


def across_fork(problem: Problem, u: Floats, tangent: Floats) -> Floats:
    """Solutions on the other curves through the fork `u`, just beside it, as rows."""
    path = np.zeros(1, np.intp)
    units = problem.units_at(u[None])
    jacobian = problem.equations(path, u[None], units).jacobian[0]
    _, values, vectors = np.linalg.svd(np.nan_to_num([*jacobian, direction(tangent / units[0])]))
    sideways = vectors[values <= max(values[-1], FORK_STEP)]
    offsets = np.concatenate([way * step * sideways for step in _SWITCH_STEPS for way in (1, -1)])
    normals = direction(offsets)
    units = units.repeat(len(normals), axis=0)
    guesses = u + offsets * units
    found = corrected(problem, path.repeat(len(normals)), guesses, normals, units, EXACT)
    return found.u[found.orientation != 0]  # a singular one may be rounding beside a flat fork
