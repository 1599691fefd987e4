"""Measured functions of time, as the piecewise cubics that the kernels evaluate."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats
from .expressions import Expr, folded, node, rebuilt, walk

_END_SLACK = 1e-9  # relative: how far the samples are stretched to meet a rounded time
# A cubic that misses the next sample by this share of the values there ends at a corner.
_NOTABLE_MISS = 1e-5


class Jumps(NamedTuple):
    """The times at which samples jump, which cut them into stretches numbered from 0."""

    times: Floats
    passed: "Samples"  # of a time; its floor is the stretch
    earliest: "Samples"  # of a stretch: the first time that belongs to it
    latest: "Samples"


@dataclass(frozen=True, eq=False)
class Samples:
    """`pieces` has a row for each interval: the coefficients of (t - its start)^3 down to 1, and
    then the least and the greatest value, which rounding must not pass. Beyond `limits`, NaN."""

    subject: str
    times: Floats
    pieces: Floats
    limits: tuple[float, float] = (-math.inf, math.inf)
    jumps: Jumps | None = None

    @classmethod
    def through(cls, times: Floats, values: Floats, subject: str) -> "Samples":
        """Shape-preserving cubics, which stay between neighbouring samples. At a repeated time
        the curve jumps, and has the later value."""
        is_new = np.append(True, (np.diff(times) > 0) | (values[1:] != values[:-1]))
        is_new[0] = times[0] < times[1] or not is_new[1]  # nothing comes before the first time
        times, values = times[is_new], values[is_new]
        cuts = np.flatnonzero(np.diff(times) == 0) + 1
        pieces = np.vstack(list(map(_cubics, np.split(times, cuts), np.split(values, cuts))))
        slack = _END_SLACK * min(abs(times).max(), np.ptp(times))
        limits = (times[0] - slack, times[-1] + slack)
        jumps = _jumps(times[cuts], times[0], subject) if cuts.size else None
        return cls(subject, np.delete(times, cuts[cuts < len(times) - 1]), pieces, limits, jumps)

    def __str__(self) -> str:
        return self.subject

    @cached_property
    def derivative(self) -> "Samples":
        pieces = np.zeros_like(self.pieces)
        pieces[:, 1:4], pieces[:, 4:] = self.pieces[:, :3] * [3, 2, 1], [-math.inf, math.inf]
        return replace(self, pieces=pieces)

    @cached_property
    def corner_count(self) -> "Samples | None":
        """Rises through a whole number at each corner that a step should end on, if any."""
        before, after, widths = self.pieces[:-1], self.pieces[1:], np.diff(self.times)
        bend = after[:, 1] - before[:, 1] - 3 * before[:, 0] * widths[:-1]
        miss = (abs(bend) + abs(after[:, 0] - before[:, 0]) * widths[1:]) * widths[1:] ** 2
        size = abs(np.hstack([before[:, 4:], after[:, 4:]])).max(axis=1)
        corners = self.times[1:-1][miss > _NOTABLE_MISS * size]
        if self.jumps:
            corners = np.setdiff1d(corners, self.jumps.times)
        return (
            _count(corners, self.times[0], self.times[-1], self.subject) if corners.size else None
        )


def _cubics(times: Floats, values: Floats) -> Floats:
    """A lone sample, which follows a jump at the last time, makes a constant piece."""
    from scipy.interpolate import PchipInterpolator

    if len(times) == 1:
        return _lines(0 * values, values, values)
    with np.errstate(over="ignore"):  # a slope near 0 has no reciprocal; SciPy then takes 0
        cubics = PchipInterpolator(times, values).c.T
    bounds = np.sort([values[:-1], values[1:]], axis=0).T
    return np.ascontiguousarray(np.hstack([cubics, bounds]))


def _lines(slopes: Floats, starts: Floats, highest: Floats) -> Floats:
    return np.column_stack([0 * slopes, 0 * slopes, slopes, starts, starts, highest])


def _count(marks: Floats, first: float, last: float, subject: str) -> Samples:
    """Straight lines that reach a whole number at each of the `marks`, and not before."""
    times = np.concatenate([[first], marks, [last]])
    counts = np.clip(np.arange(len(times), dtype=float), 0.5, len(times) - 1.5)
    slopes = np.diff(counts) / np.diff(times)
    return Samples(subject, times, _lines(slopes, counts[:-1], np.nextafter(counts[1:], 0)))


@dataclass(frozen=True, eq=False)
class _Marks(Samples):
    @cached_property
    def corner_count(self) -> Samples:
        return self


def marking(times: Floats, time: Expr) -> Expr:
    """Of no use as a value, but the adaptive solver ends a step where `time` is one of `times`."""
    count = _count(times, times[0] - 1, times[-1] + 1, "")
    return node("sampled", time, data=_Marks("", count.times, count.pieces))


def _jumps(times: Floats, first: float, subject: str) -> Jumps:
    def by_stretch(values: Floats) -> Samples:
        return Samples(subject, np.arange(len(values) + 1.0), _lines(0 * values, values, values))

    # The kernels take a subnormal number for 0.
    just_before = np.nextafter(times, -math.inf) - sys.float_info.min
    return Jumps(
        times,
        _count(times, first, 2 * times[-1] - first, subject),
        by_stretch(np.append(-sys.float_info.max, times)),
        by_stretch(np.append(just_before, sys.float_info.max)),
    )


def reads_jumps(exprs: Sequence[Expr]) -> bool:
    return any(each.op == "sampled" and each.data.jumps for each in walk(exprs))


def _within_stretch(expr: Expr, args: list[Expr]) -> Expr:
    if expr.op == "sampled" and (jumps := expr.data.jumps):
        stretch = node("floor", node("sampled", *args, data=jumps.passed))
        time = node("at_least", *args, node("sampled", stretch, data=jumps.earliest))
        args = [node("at_most", time, node("sampled", stretch, data=jumps.latest))]
    return rebuilt(expr, args)


def with_held_jumps(exprs: Sequence[Expr]) -> list[Expr]:
    """Samples that jump are read within the stretch that a floor picks. The adaptive solver holds
    a floor within a step, so a step that ends on the jump sees only its own side."""
    return folded(exprs, _within_stretch, {})
