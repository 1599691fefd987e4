"""The first loss of stability in one parameter, along another."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.crossings import CrossingSearch, checked_range
from .._common.arrays import Floats, Mask
from .._common.errors import ModelError, quote
from .._common.tables import shortened, table
from .._common.validators import finite_vector, known_name
from .._equilibria.changes import equilibrium_changes
from .._equilibria.doubts import warn_of
from .._equilibria.equilibria import Guess, annotated, read_guess
from .._equilibria.tracking import tracker_for
from .._modeling.model import Model, view_of

_MOST_NOTES = 6


@dataclass(frozen=True, eq=False, repr=False)
class HopfCurve:
    """The first loss of stability in `parameter`, for each value of another parameter.

    Attributes
    ----------
    parameter : str
    along : dict
        The other parameter's name and values.
    value, omega : ndarray
        The threshold and its frequency; NaN where stability is not lost within the bounds. Where
        `omega` is 0, a real root passes through zero, as at an extinction, and nothing oscillates.
    equilibrium : ndarray, shape (values, states)
        The equilibrium at each threshold.
    notes : tuple of str
        What the curve rests on, and any doubt about it.
    changes : tuple of pairs
        Neighbouring values of the other parameter between which the equilibrium changes.
    starts_unstable : ndarray of bool
        Whether the equilibrium is unstable at the lower bound already, or else where its
        populations first are positive. A threshold there ends a window of stability further up.
    bounds : pair of float
    """

    parameter: str
    along: dict[str, Floats]
    value: Floats
    omega: Floats
    equilibrium: Floats
    notes: tuple[str, ...] = ()
    changes: tuple[tuple[float, float], ...] = ()
    starts_unstable: Mask = field(default_factory=lambda: np.zeros(0, bool))
    bounds: tuple[float, float] | None = None

    @property
    def kind(self) -> list[str]:
        """By value: "hopf", "real root", or "none" if stability is not lost."""
        return ["hopf" if w > 0 else "real root" if w == 0 else "none" for w in self.omega]

    def __repr__(self) -> str:
        ((name, values),) = self.along.items()
        numbers = np.column_stack([values, self.value, self.omega]).tolist()
        rows = [[*row, kind] for row, kind in zip(numbers, self.kind, strict=True)]
        return "\n".join(
            [table([name, self.parameter, "omega", "kind"], shortened(rows)), *self.notes]
        )


def hopf_curve(
    model: Model,
    parameter: str,
    bounds: tuple[float, float],
    *,
    along: Mapping[str, ArrayLike],
    equilibrium: Guess = None,
) -> HopfCurve:
    """The first loss of stability as `parameter` grows through `bounds`, along another parameter.

    The equilibrium is the one that a map would take; see `sweep`.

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
    other = known_name(key, view_of(model).params, "along", "parameter")
    name, limits = checked_range(model, parameter, bounds)
    if other == name:
        raise ValueError(f"along names {name!r}, which is being searched; name another parameter.")
    values = finite_vector(given, f"along[{other!r}]")
    models = [model.with_params(**{other: value}) for value in values]
    guess = read_guess(model, equilibrium)
    tracker = tracker_for(model, [other], guess)
    choice = tracker.at({other: values}, tracker.conditions({other: values}))
    if not choice.exists.any():
        raise ModelError(
            f"no equilibrium was found at any value of {other}; check the equations and "
            "parameters, or give a guess as equilibrium=."
        )
    rows = np.full((len(values), 2 + len(model.states)), np.nan)
    starts_unstable = np.zeros(len(values), bool)
    warned: dict[str, list[float]] = {}
    noted: dict[str, list[float]] = {}
    for k, (value, each) in enumerate(zip(values, models, strict=True)):
        if not choice.exists[k]:
            warned.setdefault("No equilibrium was found.", []).append(value)
            continue
        conditions = tracker.conditions({other: values[[k]]})
        chosen = annotated(
            conditions, choice.take([k]), "the initial state" if guess is None else "the guess"
        )
        search = CrossingSearch(each, name, limits, chosen)
        found = search.upwards(expected=rows[k - 1, 0])
        losses = (c for c in found if c.borders_stability and c.direction > 0)
        # On the lower bound itself, there was no stability to lose.
        if first := next((c for c in losses if c.value > limits[0]), None):
            rows[k] = [first.value, first.omega, *first.equilibrium.y]
        starts_unstable[k] = search.starts_unstable
        for note in [*chosen.equilibrium.notes, *search.gaps, *search.remarks]:
            is_doubt = note in chosen.doubts + search.gaps
            (warned if is_doubt else noted).setdefault(note, []).append(value)
    axis, order = np.unique(values, return_index=True)
    changed = equilibrium_changes(lambda: tracker, {other: axis}, choice.y[order])[0] != 0
    changes = tuple(zip(axis[:-1][changed].tolist(), axis[1:][changed].tolist(), strict=True))
    doubts, notes = (_placed(each, other, len(values)) for each in (warned, noted))
    notes += [f"The equilibrium changes between {other} = {a:g} and {b:g}." for a, b in changes]
    if (unstable := values[starts_unstable]).size:
        notes.append(
            f"For {_span(other, unstable.tolist())}, the equilibrium is unstable already at the "
            f"lowest {name} that was searched."
        )
    if (real := values[rows[:, 1] == 0]).size:
        notes.append(
            f"For {_span(other, real.tolist())}, stability is lost by a real root, as at an "
            "extinction or a fold, and not at a Hopf point."
        )
    warn_of(doubts)
    return HopfCurve(
        name,
        {other: values},
        rows[:, 0],
        rows[:, 1],
        rows[:, 2:],
        (*doubts, *notes),
        changes,
        starts_unstable,
        limits,
    )


def _span(name: str, values: list[float]) -> str:
    return f"{name} = {min(values):g}" + f" to {max(values):g}" * (len(values) > 1)


def _placed(notes: dict[str, list[float]], name: str, total: int) -> list[str]:
    """Each note once, with the values at which it holds."""
    placed = []
    for note, values in itertools.islice(notes.items(), _MOST_NOTES):
        placed.append(note if len(values) == total else f"At {_span(name, values)}: {note}")
    return placed + [f"And {len(notes) - _MOST_NOTES} more such notes."] * (
        len(notes) > _MOST_NOTES
    )
