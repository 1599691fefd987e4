"""Several groups in one fit, with parameters that they share and parameters of their own."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._common.arrays import Floats, Indices
from .._common.errors import ModelError, quote, suggest
from .._common.labels import by_label
from .._common.limits import MemoryNeed, require_memory
from .._common.validators import finite_number, known_name
from .._data.cells import text_of
from .._modeling.model import Model

MAX_IN_ALL = 1000  # parameters; their correlations take the cube of this in work
_DENSE_COPIES = 12  # of the Jacobian, while the standard errors are worked out


def checked_separate(
    separate: object, fitted: Sequence[str], by: object, fixed: object
) -> list[str]:
    names = [separate] if isinstance(separate, str) else separate or []
    if not isinstance(names, list | tuple):
        raise ValueError(f"separate is {quote(separate)}; list parameters, as in ['x0'].")
    if by is None and (names or fixed):
        raise ValueError(
            f"{'separate' if names else 'fixed'} needs groups; name their column with by= (--by)."
        )
    if not isinstance(by, str | None):
        raise ValueError(f"by is {quote(by)}; give the name of the column of groups.")
    return [known_name(name, fitted, "separate", "parameter that has bounds") for name in names]


def group_number(labels: Sequence[str], label: object, subject: str) -> int:
    if (text := text_of(label)) not in labels:
        raise ValueError(
            f"{subject} names {quote(label)}, which is no group. {suggest(text, labels)}"
        )
    return labels.index(text)


class Groups:
    """A *direction* is one of the model's fitted parameters, moved in all groups at once. Each
    point depends on one parameter of each direction, so their number sets the cost of a Jacobian.

    Attributes
    ----------
    names : list of str
        Of all the fitted parameters, such as "r" and "x0[east]".
    direction_of : ndarray
        By parameter.
    index : ndarray
        By group and direction, the parameter.
    group_of : ndarray
        By point, ascending.
    fixed : dict
        Known values, by group.
    """

    def __init__(
        self,
        labels: Sequence[str],
        group_of: Indices,
        directions: Sequence[str],
        separate: Sequence[str],
        fixed: dict[str, Floats],
    ) -> None:
        self.labels, self.group_of, self.fixed = tuple(labels), group_of, fixed
        self.is_separate = np.isin(directions, separate)
        counts = np.where(self.is_separate, len(labels), 1)
        if counts.sum() > MAX_IN_ALL:
            raise ValueError(
                f"{len(labels):,} groups make {counts.sum():,} parameters; a fit takes up to "
                f"{MAX_IN_ALL:,}, so choose some groups with where= (--where)."
            )
        need = 8 * _DENSE_COPIES * int(counts.sum()) * len(group_of)
        require_memory(MemoryNeed("the standard errors", need, "use fewer groups or points"))
        self.direction_of = np.arange(len(directions)).repeat(counts)
        self.index = counts.cumsum() - counts + np.outer(range(len(labels)), self.is_separate)
        self.names = [
            f"{name}[{label}]" if name in separate else name
            for name, count in zip(directions, counts, strict=True)
            for label in labels[:count]
        ]
        self.parameter_of = self.index[group_of].T  # by direction and point, the parameter
        self._first_points = group_of.searchsorted(range(len(labels)))

    def sums(self, by_point: Floats) -> Floats:
        """By group, along the last axis."""
        return np.add.reduceat(by_point, self._first_points, axis=-1)

    def gathered(self, parts: Floats) -> Floats:
        """By parameter, from the last two axes: group and direction. Shared ones are added."""
        whole = np.empty((*parts.shape[:-2], len(self.names)))
        whole[..., self.index] = np.where(self.is_separate, parts, parts.sum(-2, keepdims=True))
        return whole


def checked_fixed(
    fixed: object, model: Model, fitted: Sequence[str], labels: Sequence[str]
) -> dict[str, Floats]:
    if not isinstance(given := fixed or {}, Mapping):
        raise ValueError(f"fixed is {quote(fixed)}; write it as {{'N': {{'east': 900, ...}}}}.")
    found = {}
    for key, table in given.items():
        if (name := known_name(key, model.params, "fixed", "parameter")) in fitted:
            raise ValueError(f"{name!r} has both bounds and fixed values; remove one of them.")
        if not hasattr(table := by_label(table, f"fixed for {name!r}"), "items"):
            raise ValueError(f"fixed for {name!r} is {quote(table)}; give a value by group.")
        found[name] = values = np.full(len(labels), np.nan)
        for label, value in table.items():
            group = group_number(labels, label, f"fixed for {name!r}")
            values[group] = finite_number(value, f"{name}[{label}]")
        for group in np.flatnonzero(np.isnan(values)).tolist():
            raise ValueError(
                f"fixed has no {name!r} for {quote(labels[group])}; give each group's."
            )
    for group, label in enumerate(labels if found else ()):
        try:
            model.with_params(**{name: float(values[group]) for name, values in found.items()})
        except ModelError as error:
            raise ModelError(f"in the group {quote(label)}, {error}") from None
    return found
