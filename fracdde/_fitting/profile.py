"""The profile likelihood of one parameter."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from .._common.arrays import Floats, Mask
from .._common.names import first_few
from .._common.tables import table
from .._common.validators import finite_number
from .descent import Effort, descend
from .doubts import LOCAL, warn_of_doubts
from .likelihood import HIGHEST_LEVEL, ROOT_ERROR, Likelihood, checked_level

_EFFORT = Effort(tolerance=1e-3, iterations=40, first_step=1)
_FIRST_NODES = 5  # on each side
_WIDEST = 1 / 8  # between two nodes, in the unit cube
_NARROWEST = 1e-3  # of their distance from the best fit; only a jump or a kink asks for less
_MOST_ROUNDS, _MOST_NODES = 40, 400
_FAILED = 1e3  # stands for the root of a node that has no run
_LEVELS = 0.9, 0.95, 0.99  # that are printed
_SIGNIFICANT = 0.05


class Interval(tuple[float, float]):
    """(low, high). ``on_bound`` says of each whether it is only the bound of the fit."""

    on_bound: tuple[bool, bool]

    def __new__(
        cls, ends: tuple[float, float], on_bound: tuple[bool, bool] = (False, False)
    ) -> Self:
        interval = super().__new__(cls, ends)
        interval.on_bound = on_bound
        return interval

    def _texts(self) -> list[str]:
        pairs = zip(self, self.on_bound, strict=True)
        return [f"{end:.6g}" + " (its bound)" * is_bound for end, is_bound in pairs]

    def __repr__(self) -> str:
        return f"({', '.join(self._texts())})"


class _Nodes:
    """The best fits with one parameter held, in the order of its place. A node is final once a
    descent from each of its neighbours has failed to lower it."""

    def __init__(self, likelihood: Likelihood, parameter: int) -> None:
        self.likelihood, self._held, best = likelihood, parameter, likelihood.optimum.best
        self.centre, self._reach = best.place[parameter], likelihood.root_at(HIGHEST_LEVEL)
        self.places, self.values = best.place[None].copy(), best.local.values[None].copy()
        self.excess: Floats = np.zeros(1)
        self.is_converged: Mask = np.ones(1, bool)
        self._tried: set[tuple[float, float]] = set()  # from which node to which

    def copy(self) -> "_Nodes":
        nodes = copy.copy(self)
        nodes.likelihood, nodes._tried = copy.copy(self.likelihood), set(self._tried)  # noqa: SLF001
        return nodes

    @property
    def at(self) -> Floats:
        return self.places[:, self._held]

    @property
    def roots(self) -> Floats:
        """Signed, which makes them nearly a straight line."""
        roots = np.minimum(np.sqrt(np.maximum(self.excess, 0)), _FAILED)
        return np.where(self.at < self.centre, -roots, roots)

    @property
    def are_needed(self) -> Mask:
        """Those within the reach, and their neighbours."""
        within = np.pad(abs(self.roots) <= self._reach, 1)
        return within[:-2] | within[1:-1] | within[2:]

    def trace(self, also: list[float]) -> bool:
        """Up to the reach, and to the places `also`. Returns whether it has converged."""
        starts = np.vstack([self._along_the_line(), self.likelihood.optimum.others])
        for _ in range(_MOST_ROUNDS):
            self._descend(starts)
            starts = self._next_starts(also)
            if not (len(starts) or self.likelihood.excess.has_fixed_weights):
                self._descend(self.places[self.are_needed])  # with the noises that they now have
                starts = self._next_starts(also)
            if not len(starts):
                checked = abs(self.roots) <= 2 * self._reach
                if not self.likelihood.refine_if_needed(self.places[checked], self.values[checked]):
                    return bool(self.is_converged[checked].all())
                starts, self.excess = self.places, np.where(self.at == self.centre, 0, np.inf)
            if len(self.at) > _MOST_NODES:
                break
        return False

    def _along_the_line(self) -> Floats:
        local = self.likelihood.optimum.best.local
        spread = min(1.1 * self._reach * local.stderr[self._held], 1)
        way = np.nan_to_num(
            local.correlation[self._held] * local.stderr / local.stderr[self._held],
            posinf=0,
            neginf=0,
        )
        way[self._held] = 1
        shares = np.arange(1, _FIRST_NODES + 1) / _FIRST_NODES
        ends = np.clip(self.centre + spread * np.array([-1, 1]), 0, 1)
        at = np.unique(ends + np.outer(1 - shares, self.centre - ends))
        return self._moved(self.places[0] + np.outer(at - self.centre, way), at)

    def _moved(self, places: Floats, at: Floats) -> Floats:
        places = np.clip(places, 0, 1)
        places[:, self._held] = at
        return places

    def _descend(self, starts: Floats) -> None:
        likelihood, free = self.likelihood, np.arange(starts.shape[1]) != self._held
        loss = likelihood.excess.loss
        if not likelihood.excess.has_fixed_weights:
            loss = likelihood.excess.loss_with(likelihood.excess(likelihood.runs(starts)).noise)
        ends = descend(likelihood.runs, loss, starts, _EFFORT, free)
        places = np.vstack([self.places, *(each.place for each in ends)])
        values = np.vstack([self.values, *(each.values for each in ends)])
        excess = np.append(self.excess, likelihood.excess(values[len(self.places) :]).excess)
        converged = np.append(self.is_converged, [e.converged or np.isinf(e.cost) for e in ends])
        roots, at = np.sqrt(np.maximum(excess, 0)), places[:, self._held]
        order = np.lexsort([excess, at])
        kept = order[np.unique(at[order], return_index=True)[1]]
        before = dict(zip(self.at.tolist(), roots.tolist(), strict=False))
        lowered = {at[k] for k in kept if roots[k] < before.get(at[k], 0) - ROOT_ERROR / 2}
        self._tried = {pair for pair in self._tried if pair[0] not in lowered}
        self.places, self.values = places[kept], values[kept]
        self.excess, self.is_converged = excess[kept], converged[kept]

    def _next_starts(self, also: list[float]) -> Floats:
        at, roots, tasks = self.at, self.roots, list[tuple[int, float]]()
        within = abs(roots) <= self._reach
        for k, way in ((0, -1), (len(at) - 1, 1)):
            wanted = [each for each in also if way * (each - at[k]) > 0]
            if (within[k] or wanted) and at[k] != (way > 0):
                stride = min(max(abs(at[k] - self.centre) / 2, 1e-9), _WIDEST)
                ahead = np.clip(
                    at[k] + way * stride * np.array([1, 2] if within[k] else [1, 2, 4, 8]), 0, 1
                )
                tasks += [(k, each) for each in np.unique(ahead)]
        tasks += [
            (int(abs(at - each).argmin()), each)
            for each in also
            if at[0] < each < at[-1] and each not in at
        ]
        for k in np.flatnonzero(self._too_wide() & (within[:-1] | within[1:])).tolist():
            tasks.append((k + (abs(roots[k]) > abs(roots[k + 1])), (at[k] + at[k + 1]) / 2))
        starts = [self._start_from(k, to) for k, to in tasks]
        for k in np.flatnonzero(np.isfinite(self.excess)).tolist():
            for other in (each for each in (k - 1, k + 1) if 0 <= each < len(at)):
                if (at[k], at[other]) not in self._tried and (self.are_needed[other] or also):
                    self._tried.add((at[k], at[other]))
                    starts.append(self._start_from(k, at[other]))
        return np.reshape(starts, (-1, self.places.shape[1]))

    def _start_from(self, k: int, to: float) -> Floats:
        """Along the line through the node behind this one, if that is not far."""
        at, behind = self.at, k - int(np.sign(to - self.at[k]))
        place = self.places[k]
        if 0 <= behind < len(at) and behind != k and np.isfinite(self.excess[behind]):
            share = (to - at[k]) / (at[k] - at[behind])
            place = place + min(share, 2) * (place - self.places[behind])
        return self._moved(place[None], np.array([to]))[0]

    def _too_wide(self) -> Mask:
        """By gap: whether a straight line across it may be off, by the bends at its ends."""
        widths, rises = np.diff(self.at), np.diff(self.roots)
        bends = np.pad(abs(np.diff(rises / widths)) / (widths[:-1] + widths[1:]), 1)
        error = np.maximum(bends[:-1], bends[1:]) * widths**2 / 4
        distance = np.maximum(abs(self.at[:-1] - self.centre), abs(self.at[1:] - self.centre))
        is_coarse = (
            (error > 2 * ROOT_ERROR) | (abs(rises) > self._reach / 2) | (widths > 1.01 * _WIDEST)
        )
        return is_coarse & (widths > _NARROWEST * distance + 1e-12)


class Profile:
    """The best fit at each value of one parameter.

    Attributes
    ----------
    parameter : str
    best : float
        Its fitted value.
    value, deviance : ndarray
        The profile: twice the fall of the log-likelihood. If the noise was estimated, it is
        corrected for that, so that 3.84 marks the 95% interval in any case.
    params : dict
        The values of all the fitted parameters along it.
    below_one : bool or None
        For an order whose bounds reach 1: whether it is below 1, at the 5% level.
    limited_by : tuple of str
        The other parameters whose bounds the fit meets within the 95% interval.
    converged, trusted : bool
    notes : tuple of str
    """

    def __init__(self, likelihood: Likelihood, parameter: int) -> None:
        self._box, self._number = likelihood.box, parameter
        self._nodes = nodes = _Nodes(likelihood, parameter)
        self.parameter: str = self._box.names[parameter]
        self.best = self._value_at(nodes.centre)
        is_order, reaches_one = likelihood.is_order(parameter), self._box.high[parameter] == 1
        with np.errstate(all="ignore"):
            self.converged = nodes.trace([1.0] * bool(is_order and reaches_one))
        shown = np.flatnonzero(nodes.are_needed)
        shown = np.arange(shown[0], shown[-1] + 1)
        self._at, self._roots = nodes.at[shown], nodes.roots[shown]
        values = self._box.values(nodes.places[shown]).T
        self.params: dict[str, Floats] = dict(zip(self._box.names, values, strict=True))
        self.value: Floats = values[parameter]
        fails = np.isinf(nodes.excess[shown])
        self.deviance: Floats = np.where(fails, np.inf, likelihood.normal_root(self._roots) ** 2)
        doubts = self._doubts(nodes, self.converged)
        self.trusted = not doubts
        self.below_one = self.p_value(1) < _SIGNIFICANT if is_order and reaches_one else None
        inside = nodes.places[abs(nodes.roots) <= likelihood.root_at(0.95)]
        met = [(k, text) for k, text in likelihood.bounds_met(inside) if k != parameter]
        self.limited_by = tuple(dict.fromkeys(self._box.names[k] for k, _ in met))
        limits = f"Along it, the fit rests on {first_few([text for _, text in met])}"
        narrowing = [f"{limits}, which may narrow the interval."] * bool(met)
        self.notes = (
            *self._findings(is_order, fails),
            *narrowing,
            *[LOCAL] * likelihood.optimum.is_local,
            *doubts,
        )
        warn_of_doubts(f"the profile of {self.parameter}", doubts, 3)

    @staticmethod
    def _doubts(nodes: _Nodes, has_converged: bool) -> list[str]:
        unfinished = ["The profile has not converged, so it may be too high."] * (not has_converged)
        return nodes.likelihood.doubts(nodes.places, nodes.values) + unfinished

    def _value_at(self, place: float) -> float:
        return float(self._box.values(np.array(place))[self._number])

    @cached_property
    def _curve(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(self._at, self._roots, extrapolate=False)

    def _crossings(self, level: float) -> Floats:
        """The ends of the pieces of the interval, in the unit cube."""
        limit = self._nodes.likelihood.root_at(checked_level(level, "level"))
        at, curve = self._at, self._curve
        ends = at[[0, -1]][abs(self._roots[[0, -1]]) <= limit]
        return np.sort(np.hstack([curve.solve(-limit), curve.solve(limit), ends]))

    def interval(self, level: float = 0.95) -> Interval:
        """From the least to the greatest value that the data allow at this level."""
        low, high = self._crossings(level)[[0, -1]].tolist()
        return Interval((self._value_at(low), self._value_at(high)), (low == 0, high == 1))

    def p_value(self, value: float) -> float:
        """Of the hypothesis that the parameter has this value.

        On a bound, as for an order of 1, the fit can stray only one way, which halves it (Self
        and Liang).
        """
        low, high = self._box.low[self._number], self._box.high[self._number]
        if not low <= finite_number(value, "value") <= high:
            raise ValueError(f"{value:g} is outside the bounds of the fit, {low:g} and {high:g}.")
        nodes, is_bound = self._nodes, value in (low, high)
        place = float(
            value == high if is_bound else self._box.places(np.array(value))[self._number]
        )
        if place not in nodes.at:
            nodes = nodes.copy()  # so that the profile stays as it is
            with np.errstate(all="ignore"):
                doubts = self._doubts(nodes, nodes.trace([place]))
            warn_of_doubts(f"this p-value of {self.parameter}", doubts, 2)
        root = nodes.likelihood.normal_root(nodes.roots[abs(nodes.at - place).argmin()])
        return 1.0 if place == nodes.centre else float((2 - is_bound) * ndtr(-root))

    def _findings(self, is_order: bool, fails: Mask) -> Iterator[str]:
        name, interval = self.parameter, self.interval()
        if self.below_one is not None:
            p_value = self.p_value(1)
            chance = f"p = {p_value:.2g}" if p_value > 1e-12 else "p < 1e-12"
            answer = f"{name} is" if self.below_one else f"The data do not show that {name} is"
            yield f"{answer} below 1: {chance}, allowing for that bound."
        elif is_order:
            yield f"To ask whether {name} is below 1, fit it with an upper bound of 1."
        for side, end, is_bound in zip(
            ("lower", "upper"), interval, interval.on_bound, strict=True
        ):
            if is_bound:
                goes_on = ", and might go on" * (
                    not self._nodes.likelihood.is_natural(self._number, end)
                )
                yield f"The 95% interval reaches the {side} bound {end:g}{goes_on}."
        if gaps := [self._value_at(each) for each in self._crossings(0.95)[1:-1]]:
            spans = [
                f"from {a:.5g} to {b:.5g}" for a, b in zip(gaps[::2], gaps[1::2], strict=False)
            ]
            yield f"The 95% interval has {'gaps' if spans[1:] else 'a gap'}, {first_few(spans, 3)}."
        if fails.any():
            yield f"The model fails at {name} = {self.value[fails][0]:.5g}, where the profile ends."

    def _smooth(self, count: int) -> tuple[Floats, Floats]:
        at = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(self._at)), self._at)
        deviance = self._nodes.likelihood.normal_root(self._curve(at)) ** 2
        return self._box.values(at[:, None])[:, self._number], deviance

    def __repr__(self) -> str:
        rows = [[f"{level:.0%}", *self.interval(level)._texts()] for level in _LEVELS]  # noqa: SLF001
        head = f"Profile of {self.parameter}, fitted as {self.best:.7g}"
        head += "; not to be trusted" * (not self.trusted)
        return "\n".join([head, table(["interval", "from", "to"], rows), *self.notes])


def smooth_profile(found: Profile, count: int) -> tuple[Floats, Floats]:
    """Values and deviances that are close enough to join by straight lines."""
    return found._smooth(count)  # noqa: SLF001
