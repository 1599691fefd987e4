"""Where characteristic roots cross the imaginary axis as a parameter changes.

Ranges of the parameter that the kernel proves free of crossings are discarded, and the rest are
halved until they are narrow. The roots found in what remains must explain the change in the count.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels.root_count import Counter
from .._modeling.display import Listing, table
from .._modeling.errors import ModelError, quote
from .._modeling.inputs import finite_vector, known_name
from .._modeling.model import Model, require_model
from .._modeling.tape import Floats
from .branch import Branch
from .equilibria import Equilibrium, chosen_equilibrium, described
from .linear import TOO_MANY_ROOTS, close_approaches, polish_roots

_MAX_RANGES = 20_000
_NARROW = 1e-5  # relative to the value
_CURVATURE_MARGIN = 1.25

Found = tuple[float, float, int]  # value, omega, direction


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

    def _row(self) -> dict[str, Any]:
        return {
            self.parameter + " ": self.value,
            "omega": self.omega,
            "direction": f"{self.direction:+d}",
            "unstable above": self.n_unstable,
        }

    def __repr__(self) -> str:
        return (
            f"Crossing({self.parameter} = {self.value:.10g}, omega = {self.omega:.10g}, "
            f"direction {self.direction:+d})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class HopfCurve:
    """The first loss of stability in `parameter`, for each value of another parameter.

    Attributes
    ----------
    parameter : str
    along : dict
        The other parameter's name and values.
    value, omega : ndarray
        The threshold and its frequency; NaN where stability is not lost within the bounds.
    equilibrium : ndarray, shape (values, states)
        The equilibrium at each threshold.
    """

    parameter: str
    along: dict[str, Floats]
    value: Floats
    omega: Floats
    equilibrium: Floats

    def __repr__(self) -> str:
        ((name, values),) = self.along.items()
        rows: list[Any] = np.column_stack([values, self.value, self.omega]).tolist()
        rows = rows if len(rows) <= 20 else [*rows[:8], ["..."] * 3, *rows[-8:]]
        return table([name, self.parameter, "omega"], rows)


def crossings(
    model: Model, parameter: str, bounds: tuple[float, float], *, equilibrium: Any = None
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
    name = known_name(parameter, require_model(model).params, "the search", "parameter")
    limits = finite_vector(bounds, "bounds")
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise ValueError(f"bounds is {quote(bounds)}; give (low, high) with low below high.")
    low, high = limits.tolist()
    for value in (low, high):
        model.with_params(**{name: value})
    point = chosen_equilibrium(model, equilibrium)
    branch = Branch(model, name, low, high, point.y)
    found = _merged([each for edges in _suspects(branch) for each in _examine(branch, edges)])
    first_count = _count_before(branch, found)
    counts = first_count + np.cumsum([step * (2 if omega else 1) for _, omega, step in found])
    listed = list(zip(found, counts.tolist(), strict=True))
    for side, bound in ((0, low), (-1, high)):
        if abs(branch.nodes[side] - bound) > 1e-6 * (high - low):
            listed += _end_of_branch(branch, side)
    result = [
        Crossing(name, *each, count, _equilibrium_at(model, branch, each[0], point))
        for each, count in sorted(listed)
    ]
    return Listing(result, f"No crossing for {name} from {low:g} to {high:g}.", f"From {point}")


def hopf_curve(
    model: Model,
    parameter: str,
    bounds: tuple[float, float],
    *,
    along: Mapping[str, Any],
    equilibrium: Any = None,
) -> HopfCurve:
    """The first loss of stability as `parameter` grows through `bounds`, along another parameter.

    Examples
    --------
    >>> import fracdde as fd
    >>> curve = fd.hopf_curve(fd.models.seir(), "tau", (0, 3), along={"alpha": [0.5, 0.9]})
    >>> curve.value.round(4).tolist()
    [1.8273, 1.5127]
    """
    if not isinstance(along, Mapping) or len(along) != 1:
        raise ValueError(f"along is {quote(along)}; give one parameter, as in {{'alpha': values}}.")
    ((key, given),) = along.items()
    other = known_name(key, require_model(model).params, "along", "parameter")
    name = known_name(parameter, model.params, "the search", "parameter")
    if other == name:
        raise ValueError(f"along names {name!r}, which is being searched; name another parameter.")
    values = finite_vector(given, f"along[{other!r}]")
    models = [model.with_params(**{other: value}) for value in values]
    rows = np.full((len(values), 2 + len(model.states)), np.nan)
    for row, each in zip(rows, models, strict=True):
        for crossing in crossings(each, name, bounds, equilibrium=equilibrium):
            if crossing.borders_stability and crossing.direction > 0:
                row[:] = [crossing.value, crossing.omega, *crossing.equilibrium.y]
                break
    return HopfCurve(name, {other: values}, rows[:, 0], rows[:, 1], rows[:, 2:])


def _equilibrium_at(model: Model, branch: Branch, value: float, start: Equilibrium) -> Equilibrium:
    y = branch.states(np.array([value]))[0]
    return (
        start if (y == start.y).all() else described(model.with_params(**{branch.name: value}), y)
    )


def _covered(branch: Branch, left: Floats, right: Floats) -> tuple[Any, Any]:
    """Which ranges are free of crossings, and which have a root on the axis at their middle."""
    size = len(left)
    systems = branch.linear(np.concatenate([(left + right) / 2, left, right]))
    middle = systems.take(slice(size))
    changes, orders, delays = (
        _CURVATURE_MARGIN * (array[size:].reshape(2, *centre.shape) - centre)
        for array, centre in zip(systems, middle, strict=True)
    )
    counts, covered, on_axis = Counter(middle.matrices, middle.orders).ranges(
        middle.delays, abs(delays).max(axis=0), abs(orders).max(axis=0), changes.swapaxes(0, 1)
    )
    if (counts < 0).any():
        raise ModelError(TOO_MANY_ROOTS)
    return covered, on_axis


def _suspects(branch: Branch) -> list[Floats]:
    """Runs of adjoining narrow ranges that may hold a crossing, each as its list of edges."""
    left, right = branch.nodes[:-1], branch.nodes[1:]
    narrow: list[tuple[float, float]] = []
    floor = 1e-2 * (branch.nodes[1] - branch.nodes[0])
    while left.size:
        if left.size > _MAX_RANGES:
            raise ModelError(
                f"too many roots lie at or near the imaginary axis as {branch.name} varies; "
                "narrow the bounds."
            )
        pieces = [
            _covered(branch, left[i : i + 64], right[i : i + 64]) for i in range(0, len(left), 64)
        ]
        covered, on_axis = (np.concatenate(part) for part in zip(*pieces, strict=True))
        if on_axis.all() and len(left) >= 64:
            raise ModelError(
                f"a root stays on the imaginary axis as {branch.name} varies, so there is no "
                "crossing to locate; add damping, or use stability."
            )
        left, right = left[~covered], right[~covered]
        done = right - left <= _NARROW * np.maximum(np.minimum(abs(left), abs(right)), floor)
        narrow += zip(left[done], right[done], strict=True)
        left, right = left[~done], right[~done]
        middle = (left + right) / 2
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
    runs: list[list[float]] = []
    for start, stop in sorted(narrow):
        if runs and runs[-1][-1] == start:
            runs[-1].append(stop)
        else:
            runs.append([start, stop])
    return [np.array(run) for run in runs]


def _examine(branch: Branch, edges: Floats) -> list[Found]:
    systems = branch.linear(edges)
    probes = np.unique(np.linspace(0, len(edges) - 1, 2 + len(edges) // 16).astype(int))
    traces = [systems.take([probe]).trace() for probe in probes]
    found: list[Found] = []
    seen: list[complex] = []
    approaches = [close_approaches(trace[3]) for trace in traces]
    for omega in np.concatenate([where[steps < 0.02] for where, steps in approaches]):
        if any(abs(omega - root.imag) < 3 * abs(root.real) + 1e-9 * omega for root in seen):
            continue
        roots, multiplicity = polish_roots(systems, np.full(len(edges), 1j * omega))
        seen += [roots[0], roots[-1]]
        right = roots.real > 0
        same_root = abs(np.diff(roots)) < 0.1 * roots.imag[1:]
        for k in np.flatnonzero((right[1:] != right[:-1]) & same_root):
            hopf = _locate_pair(branch, edges[k : k + 2], roots[k : k + 2])
            slack = [1e-3 * (edges[k + 1] - edges[k]), 1e-8 * hopf[1], 0]
            if not any((abs(np.subtract(hopf, other)) <= slack).all() for other in found):
                found += [hopf] * int(multiplicity[k])
    if any(trace[1] for trace in (traces[0], traces[-1])):
        return found  # a root sits on a bound, where the count is that of neither side
    unexplained = traces[-1][0] - traces[0][0] - 2 * sum(each[2] for each in found)
    if unexplained:
        value = _locate_real(branch, edges)
        found += [(value, 0.0, int(np.sign(unexplained)))] * abs(unexplained)
    return found


def _locate_pair(branch: Branch, ends: Floats, roots: Any) -> Found:
    """The secant method on Re s, which over so narrow a range is all but linear."""
    slope = (roots[1] - roots[0]) / (ends[1] - ends[0])
    value, root = ends[0], roots[0]
    for _ in range(2):
        shift = -root.real / slope.real
        value = min(max(value + shift, ends[0]), ends[1])
        root = polish_roots(branch.linear(np.array([value])), np.array([root + slope * shift]))[0][
            0
        ]
    return float(value - root.real / slope.real), float(root.imag), int(np.sign(slope.real))


def _locate_real(branch: Branch, edges: Floats) -> float:
    """Interpolates the determinant from afar: where two equilibria meet, neither is accurate."""
    centre, nodes = (edges[0] + edges[-1]) / 2, branch.nodes
    room = min(centre - nodes[0], nodes[-1] - centre) / 3
    spacing = min(max(1e-3 * abs(centre), 1e-7 * (nodes[-1] - nodes[0])), room)
    offsets = np.array([-3.0, -2, -1, 1, 2, 3])
    sign, size = branch.singularity(centre + spacing * offsets)
    curve = np.polynomial.Polynomial.fit(offsets, sign * np.exp(size - size.max()), 5)
    if sign[2] == sign[3]:  # an even number of roots together: the determinant only touches zero
        curve = curve.deriv()
    zeros: Any = curve.roots()
    offset = zeros[abs(zeros).argmin()] if zeros.size else np.inf
    if abs(offset) * spacing > max(spacing / 2, edges[-1] - edges[0]):
        raise ModelError(
            f"stability changes near {branch.name} = {centre:.6g} with no root crossing the axis, "
            "as where the equations jump; search on either side of that value."
        )
    return float(centre + spacing * offset.real)


def _merged(found: list[Found]) -> list[Found]:
    """Cancels opposite real crossings at one value, left where Newton strayed to another branch."""
    kept: list[Found] = []
    for each in sorted(found):
        value, omega, direction = each
        opposite = [
            k for k in kept if k[1:] == (0, -direction) and abs(k[0] - value) < 1e-8 * abs(value)
        ]
        if omega == 0 and opposite:
            kept.remove(opposite[0])
        else:
            kept.append(each)
    return kept


def _count_before(branch: Branch, found: list[Found]) -> int:
    """Taken in the widest gap between crossings, where it is safest."""
    edges = np.array([branch.nodes[0], *(each[0] for each in found), branch.nodes[-1]])
    gap = (
        int(np.diff(edges).argmax())
        if not found or edges[1] - edges[0] < 1e-4 * abs(edges[1])
        else 0
    )
    count = branch.linear(edges[gap : gap + 2].mean(keepdims=True)).trace()[0]
    return count - sum(step * (2 if omega else 1) for _, omega, step in found[:gap])


def _end_of_branch(branch: Branch, side: int) -> list[tuple[Found, int]]:
    """Warns, and gives the crossing if the branch ends in a fold."""
    value = float(branch.nodes[side])
    warnings.warn(
        f"the equilibrium ceases to exist at {branch.name} = {value:.8g}; values "
        f"{'above' if side else 'below'} that were not searched.",
        stacklevel=3,
    )
    size = branch.singularity(branch.nodes)[1]
    if size[side] > size.max() - 7:
        return []
    linear = branch.linear(branch.nodes[[side]])
    rates = np.linalg.eigvals(linear.matrices[0].sum(axis=0))
    unstable = rates[abs(rates).argmin()].real > 0
    direction = 1 if unstable == (side == 0) else -1
    count = linear.trace()[0] + (direction if side else 0)
    return [((value, 0.0, direction), count)]
