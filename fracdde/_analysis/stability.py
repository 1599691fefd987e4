"""Whether an equilibrium is stable, and its rightmost characteristic roots."""

import warnings
from dataclasses import dataclass

from .._common.arrays import Complexes
from .._common.tables import table
from .._equilibria.doubts import warn_of
from .._equilibria.equilibria import Equilibrium, Guess, chosen_equilibrium
from .._modeling.model import Model, view_of
from .linear import LinearSystems
from .rightmost import rightmost_roots


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """The linear stability of an equilibrium.

    Attributes
    ----------
    n_unstable : int
        The number of characteristic roots right of the imaginary axis.
    marginal : bool
        Whether a root lies on the axis, 0 included.
    roots : ndarray of complex
        The unstable roots and up to ten more, rightmost first. Below order 1 there may be none.
    equilibrium : Equilibrium
        The one that was examined.
    """

    n_unstable: int
    marginal: bool
    roots: Complexes
    equilibrium: Equilibrium

    @property
    def stable(self) -> bool:
        """Every root is left of the axis. A marginal equilibrium is neither this nor unstable."""
        return self.n_unstable == 0 and not self.marginal

    @property
    def status(self) -> str:
        """One of "stable", "marginal" and "unstable"."""
        return status_of(self.n_unstable, self.marginal)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the choice of the equilibrium rests on, and any doubt about it."""
        return self.equilibrium.notes

    def __repr__(self) -> str:
        head = f"{self.status}, with {self.n_unstable} unstable roots, at {self.equilibrium}"
        upper = self.roots[self.roots.imag >= 0][:6]
        rows = [(s.real, f"±{s.imag:.7g}" if s.imag else "0") for s in upper.tolist()]
        return "\n".join([head, *[table(["Re s", "Im s"], rows)] * bool(rows), *self.notes])


def status_of(n_unstable: int, marginal: bool) -> str:
    return "unstable" if n_unstable else "marginal" if marginal else "stable"


def stability(model: Model, *, equilibrium: Guess = None) -> Stability:
    """Count the unstable roots of the characteristic equation, and find the rightmost ones.

    Parameters
    ----------
    model : Model
    equilibrium : Equilibrium, array_like or dict, optional
        A guess to polish. Without it: for a `nonnegative` model, the nonnegative equilibrium with
        the most positive states; otherwise, or on a tie, the one nearest the initial state.

    Examples
    --------
    >>> import fracdde as fd
    >>> fd.stability(fd.models.seir(tau=1.6)).n_unstable
    2
    """
    view, chosen = view_of(model), chosen_equilibrium(model, equilibrium)
    linear = LinearSystems.at(view.system, view.cell, chosen.y[None], chosen.live)
    warn_of(chosen.doubts)
    walk = linear.walk()
    roots, located = rightmost_roots(linear, walk)
    if located < walk.n_unstable:
        message = f"only {located} of the {walk.n_unstable} unstable roots were located"
        warnings.warn(f"{message}; the count holds.", stacklevel=2)
    marginal = walk.root_on_axis or walk.root_at_zero
    return Stability(walk.n_unstable, marginal, roots, chosen.equilibrium)
