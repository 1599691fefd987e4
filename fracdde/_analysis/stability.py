"""Whether an equilibrium is stable, and its rightmost characteristic roots."""

import warnings
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Complexes, Floats
from .._common.tables import table
from .._equilibria.equilibria import Equilibrium, Guess, chosen_equilibrium
from .._kernels.root_count import CONTOUR_TILT
from .._modeling.model import Model, view_of
from .linear import LinearSystems
from .roots import SAME_ROOT, close_approaches, polish_roots

_REAL = 1e-9  # |Im s| / |s| of a real root
_NEAR_ZERO = 10  # times where the walk starts: a root within this is the one at 0
_GUESS_WORK = 4000  # guesses of each kind, times states squared
_ENTRIES_AT_ONCE = 2**20
_STABLE_ROOTS_LISTED = 10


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
        return "unstable" if self.n_unstable else "marginal" if self.marginal else "stable"

    def __repr__(self) -> str:
        head = f"{self.status}, with {self.n_unstable} unstable roots, at {self.equilibrium}"
        upper = self.roots[self.roots.imag >= 0][:6]
        rows = [(s.real, f"±{s.imag:.7g}" if s.imag else "0") for s in upper.tolist()]
        return head + ("\n" + table(["Re s", "Im s"], rows) if rows else "")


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
    point = chosen_equilibrium(model, equilibrium)
    linear = LinearSystems.at(view_of(model).system, view_of(model).cell, point.y[None])
    count, on_axis, at_zero, path = linear.walk()
    for density in (1, 8):
        roots = _distinct_roots(linear, _guesses(linear, path, count, density), path, at_zero)
        found = int((roots.real > (CONTOUR_TILT * abs(roots) if on_axis else 0)).sum())
        if found >= count:
            break
    else:
        message = f"only {found} of the {count} unstable roots were located; the count holds."
        warnings.warn(message, stacklevel=2)
    kept = roots[: found + _STABLE_ROOTS_LISTED]
    kept = kept[:-1] if kept.size and kept[-1].imag > 0 else kept
    return Stability(count, on_axis or at_zero, kept, point)


@np.errstate(all="ignore")
def _guesses(linear: LinearSystems, path: Floats, count: int, density: int) -> Complexes:
    size, longest = linear.orders.shape[1], linear.delays.max(initial=0)
    effort = density * max(_GUESS_WORK // size**2, 4)
    guesses = [1j * close_approaches(path).omega[: effort + count]]
    for matrix in (linear.matrices[0].sum(axis=0), linear.matrices[0, 0]):
        rates = np.linalg.eigvals(matrix).astype(complex)
        for order in {linear.orders.min(), linear.orders.max()}:
            angles = np.minimum(abs(np.angle(rates)) / order, np.pi)
            points = abs(rates) ** (1 / order) * np.exp(1j * angles)
            guesses.append(points[np.argsort(-points.real)][: effort + count])
    radii = np.exp(np.append(path[1:], path[-1] + np.arange(1.0, 9)))
    radii = radii[:: max(len(radii) // min(effort, 40 * density), 1)]
    guesses += [radii * np.exp(1j * angle) for angle in (0, 0.8, 1.5, 2.2, np.pi)]
    if longest > 0:
        # A delay adds chains of roots, about 2 pi / delay apart.
        rungs = np.arange(0.5, min(effort, 32 * density) + 2 * density * count) * np.pi / 2
        guesses += [(shift + 1j * rungs) / longest for shift in (0.5, -2)]
    points = np.concatenate(guesses)
    return points[np.isfinite(points) & (points != 0)]


def _distinct_roots(
    linear: LinearSystems, guesses: Complexes, path: Floats, at_zero: bool
) -> Complexes:
    piece = max(_ENTRIES_AT_ONCE // linear.matrices.size, 1)
    parts = [polish_roots(linear, guesses[i : i + piece]) for i in range(0, len(guesses), piece)]
    found, multiplicity = (np.concatenate(part) for part in zip(*parts, strict=True))
    roots: list[complex] = [0j] * at_zero
    remaining = abs(found) > (_NEAR_ZERO * np.exp(path[0]) if at_zero else 0)
    while remaining.any():
        first = int(remaining.argmax())
        s = complex(found[first])
        remaining &= abs(found - s) > SAME_ROOT * abs(s)
        real = s.imag < _REAL * abs(s)
        roots += ([complex(s.real)] if real else [s, s.conjugate()]) * multiplicity[first]
    return np.array(sorted(roots, key=lambda s: (-s.real, -s.imag)), complex)
