"""Elasticities of R0 and of thresholds."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from .._common.errors import ModelError, quote
from .._common.names import first_few
from .._common.tables import table
from .._equilibria.conditions import RestConditions
from .._equilibria.doubts import EquilibriumWarning
from .._equilibria.equilibria import Guess, chosen_equilibrium
from .._equilibria.following import FollowedEquilibrium, Seed
from .._modeling.model import Model, view_of
from .crossing_search import AxisCrossing
from .crossings import Crossing, crossings_from
from .linear import LinearSystems
from .reproduction import reproduction_number
from .roots import sharp_roots
from .speed import root_speed

_STEP = 1e-4  # of a parameter's logarithm
_KINK = 1e-3  # between the slopes on the two sides
_ROUNDING = 1e-9  # a smaller elasticity is zero
_REACH = 0.002  # of a parameter, for the differences of a root
_WINDOW = 0.05  # of a threshold, in which it is sought again
_SAME = 1e-6  # relative, between a crossing and the model's own


class Sensitivity(dict[str, float]):
    """Each parameter's elasticity: the change in percent that a rise of 1% brings.

    Attributes
    ----------
    of : str
        "R0", or the parameter of the threshold.
    value : float
        R0 or the threshold itself.
    notes : tuple of str
    """

    def __init__(
        self, elasticities: Mapping[str, float], of: str, value: float, notes: Sequence[str]
    ) -> None:
        super().__init__(elasticities)
        self.of, self.value, self.notes = of, value, tuple(notes)

    def __repr__(self) -> str:
        rows = table(["parameter", "elasticity"], [list(each) for each in self.items()], 5)
        return "\n".join([f"Elasticities of {self.of} = {self.value:.7g}", rows, *self.notes])


def sensitivity(
    model: Model, of: str | Crossing = "R0", *, equilibrium: Guess = None
) -> Sensitivity:
    """The elasticities, d log(quantity) / d log(parameter), for every parameter.

    Parameters
    ----------
    model : Model
    of : "R0" or Crossing
        A crossing of this model stands for its value, the threshold.
    equilibrium : optional
        The guess that `reproduction_number` or `crossings` was given, if any.

    Examples
    --------
    >>> import fracdde as fd
    >>> print(f"{fd.sensitivity(fd.models.seir(), 'R0')['gamma']:.4f}")
    -0.8197
    """
    view_of(model)
    if isinstance(of, Crossing):
        if of.parameter not in model.params or of.equilibrium.states != model.states:
            raise _foreign(of)
        if not of.value:
            raise ValueError(f"the threshold is {of.parameter} = 0, which has no elasticity.")
        name, value, notes = of.parameter, of.value, of.equilibrium.notes
        slope = _hopf_slopes(model, of) if of.omega else _real_slopes(model, of, equilibrium)
    elif isinstance(of, str) and of.upper() in ("R0", "R₀", "R_0"):
        r0 = reproduction_number(model, equilibrium)
        if not r0:
            raise ModelError("R0 is 0, which has no elasticity; give the model some transmission.")
        name, value, notes = "R0", float(r0), r0.equilibrium.notes
        slope = partial(
            _log_slope, model, partial(reproduction_number, equilibrium=equilibrium), r0
        )
    else:
        raise ValueError(
            f"of is {quote(of)}; give 'R0', or one of the crossings from fd.crossings."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EquilibriumWarning)  # as at the model's own values
        slopes = {
            each: slope(each) if own else 0.0
            for each, own in model.params.items()
            if each != name or not isinstance(of, Crossing)
        }
    found = {each: 0.0 if abs(slope) < _ROUNDING else slope for each, slope in slopes.items()}
    return Sensitivity(found, name, value, [*_notes(model, found), *notes])


def _notes(model: Model, found: dict[str, float]) -> list[str]:
    given = model.to_dict()["params"]
    kinds = {
        "There is no elasticity to {}: the quantity has a kink there, or ceases to exist.": [
            name for name, slope in found.items() if math.isnan(slope)
        ],
        "The elasticity to {} is 0 because its value is 0.": [
            name for name in found if not model.params[name]
        ],
        "Given by an expression, and so also part of other elasticities: {}.": [
            name for name in found if isinstance(given[name], str)
        ],
    }
    return [text.format(first_few(names)) for text, names in kinds.items() if names]


def _foreign(crossing: Crossing) -> ValueError:
    return ValueError(
        f"{crossing} is not one of this model; pass the model, and any equilibrium=, that "
        "fd.crossings was given."
    )


def _log_slope(model: Model, quantity: Callable[[Model], float], own: float, name: str) -> float:
    """From differences of second order on each side where the model is valid."""

    def change(step: float) -> float:
        try:
            moved = quantity(model.with_params(**{name: model.params[name] * math.exp(step)}))
        except ModelError:
            return math.nan
        return math.log(moved / own) if moved / own > 0 else math.nan

    sides = [(4 * change(step) - change(2 * step)) / (2 * step) for step in (_STEP, -_STEP)]
    valid = [each for each in sides if not math.isnan(each)]
    if not valid or abs(valid[0] - valid[-1]) > _KINK * max(1, abs(valid[0])):
        return math.nan
    return sum(valid) / len(valid)


def _real_slopes(model: Model, crossing: Crossing, guess: Guess) -> Callable[[str], float]:
    """A real root may have no speed, so the threshold is found again for each change."""
    low, high = sorted(crossing.value * (1 + side * _WINDOW) for side in (-1, 1))

    def threshold(changed: Model) -> float:
        chosen = chosen_equilibrium(changed, guess)
        found = crossings_from(changed, crossing.parameter, (low, high), chosen).crossings
        values = [each.value for each in found if not each.omega]
        return min(values, key=lambda value: abs(value - crossing.value), default=math.nan)

    try:
        own = threshold(model)
    except ModelError:
        own = math.nan
    if not abs(own / crossing.value - 1) < _SAME:
        raise _foreign(crossing)
    return partial(_log_slope, model, threshold, own)


def _hopf_slopes(model: Model, crossing: Crossing) -> Callable[[str], float]:
    """The root stays on the axis, so dp / dq = -Re(ds/dq) / Re(ds/dp)."""
    there = model.with_params(**{crossing.parameter: crossing.value})
    view, point = view_of(there), crossing.equilibrium.y
    y = np.where(np.isnan(point), view.cell.initial[0], point)
    conditions = RestConditions(view.system, view.cell)
    at_rest = conditions.polish(np.zeros(1, np.intp), y[None])
    linear = LinearSystems.at(view.system, view.cell, at_rest, conditions.live[0])
    root = sharp_roots(linear, np.array([1j * crossing.omega]))[0]
    if not abs(root / (1j * crossing.omega) - 1) < _SAME:
        raise _foreign(crossing)

    def drift(name: str) -> float:
        """Of the root's real part, with the logarithm of this parameter."""
        own = there.params[name]
        ends = [own * (1 + side * _REACH) for side in (-1, 1)]
        low, high = sorted(end if _is_valid(there, name, end) else own for end in ends)
        if low == high:
            return math.nan if own else 0.0
        branch = FollowedEquilibrium(view, name, (low, high), Seed(own, y))
        if len(branch.nodes) < 2:
            return math.nan
        return own * root_speed(branch, AxisCrossing(own, crossing.omega, crossing.direction)).real

    across = drift(crossing.parameter)
    return lambda name: -drift(name) / across if across else math.nan


def _is_valid(model: Model, name: str, value: float) -> bool:
    try:
        model.with_params(**{name: value})
    except ModelError:
        return False
    return True
