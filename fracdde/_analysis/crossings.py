"""The crossings of the imaginary axis, as users get them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Mask
from .._common.errors import ModelError, quote
from .._common.tables import Listing
from .._common.validators import finite_vector, known_name
from .._equilibria.doubts import warn_of
from .._equilibria.equilibria import Chosen, Equilibrium, Guess, chosen_equilibrium, described
from .._equilibria.following import FollowedEquilibrium, Seed
from .._modeling.model import Model, view_of
from .crossing_search import AxisCrossing, axis_crossings
from .speed import root_speed
from .suspects import Ranges, TooMuchWork, divided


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
    model: Model, parameter: str, bounds: tuple[float, float], *, equilibrium: Guess = None
) -> Listing[Crossing]:
    """Every crossing of the imaginary axis while `parameter` runs through `bounds`, in order.

    The equilibrium is chosen at the model's own parameter values, as in `stability`, and then
    followed. The list's ``notes`` say what the result rests on, and name any range that was not
    searched because the equilibrium ceases to exist.

    Examples
    --------
    >>> import fracdde as fd
    >>> (hopf,) = fd.crossings(fd.models.seir(alpha=0.96), "tau", (0, 3))
    >>> print(f"{hopf.value:.4f} {hopf.omega:.4f}")
    1.4456 1.1603
    """
    name, limits = checked_range(model, parameter, bounds)
    chosen = chosen_equilibrium(model, equilibrium)
    found = crossings_from(model, name, limits, chosen)
    warn_of([*chosen.doubts, *found.gaps])
    notes = [*chosen.equilibrium.notes, *found.gaps, *found.remarks]
    if_empty = f"No crossing for {name} from {limits[0]:g} to {limits[1]:g}."
    return Listing(found.crossings, _table_row, if_empty, notes, f"From {chosen.equilibrium}")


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


class FoundCrossings(NamedTuple):
    crossings: list[Crossing]
    gaps: list[str]  # on what was not searched
    remarks: list[str]


def crossings_from(
    model: Model, name: str, bounds: tuple[float, float], chosen: Chosen
) -> FoundCrossings:
    view = view_of(model)
    seed = Seed(view.params[name], chosen.y)
    branch = FollowedEquilibrium(view, name, bounds, seed)
    if not branch.nodes.size:
        raise ModelError(
            f"the equilibrium at {name} = {seed.value:g} ends before it reaches the bounds; "
            f"give the model a value of {name} within them."
        )
    negative, gaps = _negative(branch), []
    try:
        ranges = divided(branch)
    except TooMuchWork:
        # Populations below zero mean nothing, and may run into a pole of the equations.
        kept = branch.nodes[np.convolve(~negative, np.ones(3), "same") > 0]
        if len(kept) in (0, len(branch.nodes)):
            raise
        branch = FollowedEquilibrium(view, name, (kept[0], kept[-1]), seed)
        negative, ranges = _negative(branch), divided(branch)
        gaps.append(
            f"Only {name} from {kept[0]:.6g} to {kept[-1]:.6g} was searched; beyond, the "
            "equilibrium is negative and has too many roots to count."
        )
    gaps += [
        f"The equilibrium ceases to exist at {name} = {branch.nodes[side]:.8g}; values "
        f"{'above' if side else 'below'} that were not searched."
        for side in (0, -1)
        if branch.ends_early(side)
    ]
    found = [
        Crossing(
            name, *each, count, _equilibrium_at(branch, each, chosen), root_speed(branch, each)
        )
        for each, count in axis_crossings(branch, ranges)
    ]
    return FoundCrossings(found, gaps, _remarks(branch, negative, ranges))


def _negative(branch: FollowedEquilibrium) -> Mask:
    """By node, if the states are populations."""
    if not branch.system.nonnegative:
        return np.zeros(len(branch.nodes), bool)
    return np.any(branch.states(branch.nodes)[:, branch.live] < 0, axis=1)


def _remarks(branch: FollowedEquilibrium, negative: Mask, ranges: Ranges) -> list[str]:
    remarks = []
    if (values := branch.nodes[negative]).size:
        remarks.append(
            f"This equilibrium has negative states within {branch.name} = {values[0]:.4g} to "
            f"{values[-1]:.4g}; a map takes another one there, and fd.branches shows them all."
        )
    if (sampled := ranges.take(~ranges.proven & ~ranges.suspect)).left.size:
        remarks.append(
            f"Between {branch.name} = {sampled.left[0]:.6g} and {sampled.right[-1]:.6g} the count "
            f"rests in part on {len(sampled.left):,} samples and not on a proof, so a narrower "
            "window could be missed."
        )
    return remarks


def _equilibrium_at(
    branch: FollowedEquilibrium, crossing: AxisCrossing, chosen: Chosen
) -> Equilibrium:
    values, start = np.array([crossing.value]), chosen.equilibrium
    y = branch.states(values)
    if chosen.live.all() and (y == chosen.y).all():
        return start
    (point,) = described(
        branch.conditions(values), np.zeros(1, np.intp), y, np.array([chosen.freedom])
    )
    return replace(point, notes=start.notes, doubtful=start.doubtful)
