"""The crossings of the imaginary axis, as users get them."""

from dataclasses import dataclass

import numpy as np

from .._common.errors import quote
from .._common.tables import Listing
from .._common.validators import finite_vector, known_name
from .._equilibria.equilibria import Equilibrium, Guess, chosen_equilibrium, described
from .._equilibria.following import FollowedEquilibrium
from .._modeling.model import Model, view_of
from .crossing_search import axis_crossings, end_of_branch

_REACHED = 1e-6  # of the bounds: a branch that ends this near one has reached it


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
    """

    parameter: str
    value: float
    omega: float
    direction: int
    n_unstable: int
    equilibrium: Equilibrium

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
    }


def crossings(
    model: Model, parameter: str, bounds: tuple[float, float], *, equilibrium: Guess = None
) -> list[Crossing]:
    """Every crossing of the imaginary axis while `parameter` runs through `bounds`, in order.

    The equilibrium is chosen at the model's own parameter values, as in `stability`, and then
    followed. A warning says so if it ceases to exist within the bounds.

    Examples
    --------
    >>> import fracdde as fd
    >>> (hopf,) = fd.crossings(fd.models.seir(alpha=0.96), "tau", (0, 3))
    >>> print(f"{hopf.value:.4f} {hopf.omega:.4f}")
    1.4456 1.1603
    """
    name = known_name(parameter, view_of(model).params, "the search", "parameter")
    limits = finite_vector(bounds, "bounds")
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise ValueError(f"bounds is {quote(bounds)}; give (low, high) with low below high.")
    low, high = limits.tolist()
    for value in (low, high):
        model.with_params(**{name: value})
    point = chosen_equilibrium(model, equilibrium)
    branch = FollowedEquilibrium(view_of(model), name, low, high, point.y)
    listed = axis_crossings(branch)
    for side, bound in ((0, low), (-1, high)):
        if abs(branch.nodes[side] - bound) > _REACHED * (high - low):
            listed += end_of_branch(branch, side)
    result = [
        Crossing(name, *each, count, _equilibrium_at(model, branch, each.value, point))
        for each, count in sorted(listed)
    ]
    return Listing(
        result, _table_row, f"No crossing for {name} from {low:g} to {high:g}.", f"From {point}"
    )


def _equilibrium_at(
    model: Model, branch: FollowedEquilibrium, value: float, start: Equilibrium
) -> Equilibrium:
    y = branch.states(np.array([value]))[0]
    return (
        start if (y == start.y).all() else described(model.with_params(**{branch.name: value}), y)
    )
