"""Every equilibrium of a model with its stability, as a paper lists them."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._common.errors import ModelError
from .._common.tables import Listing
from .._equilibria.conditions import RestConditions
from .._equilibria.equilibria import Equilibrium, equilibria, equilibrium_row
from .._modeling.model import Model, view_of
from .linear import LinearSystems
from .stability import Stability, status_of

_SAME_POINT = 1e-6  # relative


class Classified(NamedTuple):
    equilibrium: Equilibrium
    status: str | None  # None for a negative one of a nonnegative model, or one with no count
    n_unstable: int | None
    chosen: bool


def classified_equilibria(model: Model, examined: Stability) -> Listing[Classified]:
    """`examined` is the chosen one. It is listed too if it stands apart, as on a continuum."""
    view, listed = view_of(model), equilibria(model)
    conditions = RestConditions(view.system, view.cell)
    live, own = conditions.live[0], examined.equilibrium
    rows: list[Classified] = []
    for point in listed:
        if np.allclose(point.y[live], own.y[live], _SAME_POINT, 0) and not any(
            r.chosen for r in rows
        ):
            rows.append(Classified(point, examined.status, examined.n_unstable, True))
            continue
        status = count = None
        if not model.nonnegative or (point.y[live] >= 0).all():
            y = conditions.started(np.zeros(1, np.intp), point.y[None])
            with suppress(ModelError):
                walk = LinearSystems.at(view.system, view.cell, y, live).walk()
                count = walk.n_unstable
                status = status_of(count, walk.root_on_axis or walk.root_at_zero)
        rows.append(Classified(point, status, count, False))
    if not any(row.chosen for row in rows):
        rows.append(Classified(own, examined.status, examined.n_unstable, True))
    return Listing(
        rows, _table_row, "No equilibrium.", listed.notes, "* is the one examined below."
    )


def _table_row(row: Classified) -> dict[str, object]:
    roots = f" ({row.n_unstable})" if row.n_unstable else ""
    stability = f"{row.status}{roots}" if row.status else "-"
    return {" ": "*" * row.chosen, **equilibrium_row(row.equilibrium), "(stability)": stability}
