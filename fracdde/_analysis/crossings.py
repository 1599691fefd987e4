"""The crossings of the imaginary axis, as users get them."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._common.errors import ModelError, quote
from .._common.progress import late_progress
from .._common.tables import Listing
from .._common.validators import finite_vector, known_name
from .._equilibria.doubts import warn_of
from .._equilibria.equilibria import Chosen, Equilibrium, Guess, chosen_equilibrium, described
from .._equilibria.following import FollowedEquilibrium, followed
from .._modeling.model import Model, view_of
from .crossing_search import AxisCrossing, axis_crossings
from .speed import root_speed
from .suspects import Ranges, affordable_part, cheap_walks, divided, is_negative

Report = Callable[[float], None]  # takes the share that is done
_FIRST_STRETCH = 0.145898  # of the bounds; no round number, on which crossings tend to lie
_MOST_RETREATS = 6
_MOST_SHORTENINGS = 20  # by that share again, while the roots at the stretch's end are many


@dataclass(frozen=True, eq=False, repr=False)
class Crossing:
    """A pair of roots, or one real root, on the imaginary axis.

    Attributes
    ----------
    parameter : str
    value : float
        The parameter's value there.
    omega : float
        The angular frequency; 0 for a real root through zero.
    direction : int
        +1 if the roots move right, and so destabilise, as the parameter grows; else -1.
    n_unstable : int
        The number of unstable roots just above `value`.
    equilibrium : Equilibrium
        The equilibrium at `value`.
    speed : complex
        ds / d(parameter). Its real part is the transversality condition. NaN where it does not
        exist: at a fold, and for a real root below order 1.
    """

    parameter: str
    value: float
    omega: float
    direction: int
    n_unstable: int
    equilibrium: Equilibrium
    speed: complex = complex(math.nan, math.nan)

    @property
    def borders_stability(self) -> bool:
        """Whether there is no unstable root on one side, so that stability is lost or regained."""
        return self.n_unstable == ((2 if self.omega else 1) if self.direction > 0 else 0)

    def __repr__(self) -> str:
        return (
            f"Crossing({self.parameter} = {self.value:.10g}, omega = {self.omega:.10g}, "
            f"direction {self.direction:+d})"
        )


def _table_row(crossing: Crossing) -> dict[str, object]:
    return {
        crossing.parameter + " ": crossing.value,
        "omega": crossing.omega,
        "direction": f"{crossing.direction:+d}",
        "unstable above": crossing.n_unstable,
        "speed": "-"
        if np.isnan(crossing.speed)
        else f"{crossing.speed if crossing.omega else crossing.speed.real:.5g}",
    }


def crossings(
    model: Model,
    parameter: str,
    bounds: tuple[float, float],
    *,
    equilibrium: Guess = None,
    first: bool = False,
    progress: bool = True,
) -> Listing[Crossing]:
    """Every crossing of the imaginary axis while `parameter` runs through `bounds`, in order.

    The equilibrium is chosen at the model's own parameter values, as in `stability`, and then
    followed. The list's ``notes`` say what the result rests on, and name any range that was not
    searched because the equilibrium ceases to exist.

    Parameters
    ----------
    model : Model
    parameter : str
    bounds : pair of float
    equilibrium : Equilibrium, array_like or dict, optional
        A guess, as in `stability`.
    first : bool
        Stop at the lowest crossing, so that the list has at most one. The upper bound may then lie
        far beyond what a whole search could cover.
    progress : bool
        Show a progress bar on standard error once a search has taken some seconds.

    Examples
    --------
    >>> import fracdde as fd
    >>> (hopf,) = fd.crossings(fd.models.seir(alpha=0.96), "tau", (0, 3))
    >>> print(f"{hopf.value:.4f} {hopf.omega:.4f}")
    1.4456 1.1603
    """
    name, limits = checked_range(model, parameter, bounds)
    chosen = chosen_equilibrium(model, equilibrium)
    with late_progress(progress) as report:
        search = CrossingSearch(model, name, limits, chosen)
        found = list(itertools.islice(search.upwards(report), 1) if first else search.all(report))
    warn_of([*chosen.doubts, *search.gaps])
    notes = [*chosen.equilibrium.notes, *search.gaps, *search.remarks]
    notes += ["The search stopped at this crossing."] * bool(first and found)
    if_empty = f"No crossing for {name} from {limits[0]:g} to {limits[1]:g}."
    return Listing(found, _table_row, if_empty, notes, f"From {chosen.equilibrium}")


def checked_range(
    model: Model, parameter: str, bounds: ArrayLike
) -> tuple[str, tuple[float, float]]:
    name = known_name(parameter, view_of(model).params, "the search", "parameter")
    limits = finite_vector(bounds, "bounds")
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise ValueError(f"bounds is {quote(bounds)}; give (low, high) with low below high.")
    low, high = limits.tolist()
    for value in (low, high):
        model.with_params(**{name: value})
    return name, (low, high)


class CrossingSearch:
    """Of one equilibrium. Its notes are about as much as has been searched."""

    def __init__(
        self, model: Model, name: str, bounds: tuple[float, float], chosen: Chosen
    ) -> None:
        self._view, self._name, self._bounds, self._chosen = view_of(model), name, bounds, chosen
        self._searched: list[Ranges] = []
        self._reached = -math.inf

    def _follow(self, top: float) -> None:
        name, chosen, own = self._name, self._chosen, self._view.params[self._name]
        whole = followed(
            self._view, name, (self._bounds[0], top), chosen.y, chosen.conditions.scales[0]
        )
        if whole is None:
            raise ModelError(
                f"the equilibrium at {name} = {own:g} ends before it reaches the bounds; "
                f"give the model a value of {name} within them."
            )
        self._whole, self.branch = whole, affordable_part(whole, own)

    def all(self, report: Report = lambda share: None) -> Iterator[Crossing]:
        self._follow(self._bounds[1])
        return self._in(self.branch, divided(self.branch, lambda share: report(share / 2)), report)

    def upwards(
        self, report: Report = lambda share: None, expected: float = math.nan
    ) -> Iterator[Crossing]:
        """The same, in stretches that double, so that little is done beyond what is asked for.
        The first reaches just past the `expected` value, if there is one."""
        (bottom, top), own = self._bounds, self._view.params[self._name]
        reach = max(abs(own), abs(own - bottom)) or _FIRST_STRETCH**2 * (top - bottom)
        self._follow(min(bottom + (reach := reach / _FIRST_STRETCH), top))
        low, high = self.branch.nodes[[0, -1]]
        widths = (high - low) * _FIRST_STRETCH ** np.arange(_MOST_SHORTENINGS, 0, -1)
        width = (1 + _FIRST_STRETCH) * (expected - low)
        if not width > widths[0]:
            width = widths[max(cheap_walks(self.branch, low + widths) - 1, 0)]
        retreats = 0
        while low < (high := self.branch.nodes[-1]):
            part = self.branch.within(low, low + width if low + 2 * width < high else high)
            try:
                ranges = divided(part)
            except ModelError:  # the obstacle may lie beyond the crossing that is wanted
                if (retreats := retreats + 1) > _MOST_RETREATS:
                    raise
                width = np.ptp(part.nodes) * _FIRST_STRETCH**0.5
                continue
            yield from self._in(part, ranges)
            low, width = part.nodes[-1], 2 * width
            report((low - bottom) / (top - bottom))
            whole = self._whole
            if low == whole.nodes[-1] and not whole.ends_early(-1) and whole.bounds[1] < top:
                self._follow(min(bottom + (reach := reach / _FIRST_STRETCH), top))

    def _in(
        self,
        part: FollowedEquilibrium,
        ranges: Ranges,
        report: Report = lambda share: None,
    ) -> Iterator[Crossing]:
        self._searched.append(ranges)
        for each, count in axis_crossings(part, ranges):
            point = _equilibrium_at(part, each, self._chosen)
            self._reached = each.value
            yield Crossing(part.name, *each, count, point, root_speed(part, each))
            report((1 + ranges.left.searchsorted(each.value) / len(ranges.left)) / 2)
        self._reached = part.nodes[-1]

    @property
    def starts_unstable(self) -> bool:
        """Just above the lowest value at which no population is negative."""
        ranges = Ranges.joined(*self._searched)
        ranges = ranges.take(~ranges.suspect)
        negative = is_negative(self.branch, (ranges.left + ranges.right) / 2)
        return bool(negative.size and ranges.n_unstable[negative.argmin()] > 0)

    def _is_cut_off(self, side: int) -> bool:
        nodes = self._whole.nodes
        return bool(
            self.branch.nodes[-1] <= nodes[-2] if side else self.branch.nodes[0] >= nodes[1]
        )

    @property
    def gaps(self) -> list[str]:
        """On what could not be searched."""
        whole, name, gaps = self._whole, self._whole.name, []
        low, high = self.branch.nodes[[0, -1]]
        for side in (0, -1) if self._reached >= high else (0,):
            if self._is_cut_off(side):
                reason = (
                    "is negative" if is_negative(whole, whole.nodes)[side] else "runs into a pole"
                )
                gaps.append(
                    f"Only {name} from {low:.6g} to {high:.6g} was searched; "
                    f"{'above' if side else 'below'}, the equilibrium {reason} and has too many "
                    "roots to count."
                )
            elif fate := whole.fate(side):
                gaps.append(
                    f"The equilibrium {fate} {name} = {whole.nodes[side]:.8g}; values "
                    f"{'above' if side else 'below'} that were not searched."
                )
        return gaps

    @property
    def remarks(self) -> list[str]:
        branch, ranges, remarks = self.branch, Ranges.joined(*self._searched), []
        negative = is_negative(branch, branch.nodes) & (branch.nodes <= self._reached)
        negative[[0, -1]] &= [not self._is_cut_off(side) for side in (0, -1)]
        edges = np.flatnonzero(np.diff(negative, prepend=False, append=False)).reshape(-1, 2)
        if spans := [f"{a:.4g} to {b:.4g}" for a, b in branch.nodes.take(edges - np.array([0, 1]))]:
            remarks.append(
                f"This equilibrium has negative states within {branch.name} = "
                f"{' and '.join(spans)}; a map takes another one there, and fd.branches shows "
                "them all."
            )
        if (sampled := ranges.take(~ranges.proven & ~ranges.suspect)).left.size:
            remarks.append(
                f"Between {branch.name} = {sampled.left[0]:.6g} and {sampled.right[-1]:.6g} the "
                f"count rests in part on {len(sampled.left):,} samples and not on a proof, so a "
                "narrower window could be missed."
            )
        return remarks


def _equilibrium_at(
    branch: FollowedEquilibrium, crossing: AxisCrossing, chosen: Chosen
) -> Equilibrium:
    values, start = np.array([crossing.value]), chosen.equilibrium
    y = branch.states(values)
    if branch.moves and not crossing.omega:
        y = branch.problem.snapped(branch.points(values))[:, :-1].copy()
    if chosen.live.all() and (y == chosen.y).all():
        return start
    (point,) = described(
        branch.conditions(values), np.zeros(1, np.intp), y, np.array([chosen.freedom])
    )
    return replace(point, notes=start.notes, doubtful=start.doubtful)
