"""The first loss of stability in one parameter, along another."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Floats
from .._common.errors import quote
from .._common.tables import table
from .._common.validators import finite_vector, known_name
from .._equilibria.equilibria import Guess
from .._modeling.model import Model, view_of
from .crossings import crossings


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
        rows: list[list[object]] = np.column_stack([values, self.value, self.omega]).tolist()
        rows = rows if len(rows) <= 20 else [*rows[:8], ["..."] * 3, *rows[-8:]]
        return table([name, self.parameter, "omega"], rows)


def hopf_curve(
    model: Model,
    parameter: str,
    bounds: tuple[float, float],
    *,
    along: Mapping[str, ArrayLike],
    equilibrium: Guess = None,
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
    other = known_name(key, view_of(model).params, "along", "parameter")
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
