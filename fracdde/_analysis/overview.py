"""Every equilibrium of a model with its stability, as a paper lists them."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._common.errors import ModelError
from .._common.tables import SHOWN_ROWS, Listing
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
    number: int | None  # in the list of fd.equilibria, from 1


def classified_equilibria(model: Model, examined: Stability) -> Listing[Classified]:
    """`examined` is the chosen one. It is listed too if it stands apart, as on a continuum."""
    view, listed = view_of(model), equilibria(model)
    conditions = RestConditions(view.system, view.cell)
    live, own = conditions.live[0], examined.equilibrium
    rows: list[Classified] = []
    for number, point in enumerate(listed, 1):
        if np.allclose(point.y[live], own.y[live], _SAME_POINT, 0) and not any(
            r.chosen for r in rows
        ):
            rows.append(Classified(point, examined.status, examined.n_unstable, True, number))
            continue
        status = count = None
        if not model.nonnegative or (point.y[live] >= 0).all():
            y = conditions.started(np.zeros(1, np.intp), point.y[None])
            with suppress(ModelError):
                walk = LinearSystems.at(view.system, view.cell, y, live).walk()
                count = walk.n_unstable
                status = status_of(count, walk.root_on_axis or walk.root_at_zero)
        rows.append(Classified(point, status, count, False, number))
    if not any(row.chosen for row in rows):
        rows.append(Classified(own, examined.status, examined.n_unstable, True, None))
    caption = "* is the one examined below." + " For another, add --equilibrium=#NUMBER." * (
        len(rows) > 1
    )
    return Listing(rows, _table_row, "No equilibrium.", listed.notes, caption, _summary)


def _summary(rows: Sequence[Classified]) -> tuple[Sequence[Classified], str]:
    """The chosen one and the stable ones come first."""
    shown = sorted(rows, key=lambda row: (not row.chosen, row.status != "stable"))[:SHOWN_ROWS]
    kinds = Counter(row.status or "negative or not counted" for row in rows)
    counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
    return shown, f"{len(shown)} of {len(rows):,} are shown: {counts}. --json lists them all."


def _table_row(row: Classified) -> dict[str, object]:
    roots = f" ({row.n_unstable})" if row.n_unstable else ""
    stability = f"{row.status}{roots}" if row.status else "-"
    return {
        "#": f"{'*' * row.chosen} {row.number or ''}",
        **equilibrium_row(row.equilibrium),
        "(stability)": stability,
    }
