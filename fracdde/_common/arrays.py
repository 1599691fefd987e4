"""Array types that say what they hold, records of such arrays, and a few small formulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Complexes = NDArray[np.complexfloating]
Integers = NDArray[np.signedinteger]  # counts and codes
Indices = NDArray[np.signedinteger]  # positions in another array
Mask = NDArray[np.bool_]
Rows = Indices | Mask | slice | Sequence[int]

# `**` takes shortcuts if all exponents are equal, which would let a cell's neighbours round it.
raised = np.float_power


def _taken(array: NDArray[Any], rows: Rows) -> NDArray[Any]:
    """`take` is several times as fast as indexing, and keeps the layout, but only a dense one."""
    if isinstance(rows, np.ndarray) and rows.ndim == 1:
        if array.flags.c_contiguous:
            return array.take(rows, axis=0)
        if array.flags.f_contiguous:
            return array.T.take(rows, axis=-1).T
    return array[rows]


@dataclass(frozen=True)
class RowRecord:
    """A record whose fields are arrays with the same first axis."""

    def take(self, rows: Rows) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return type(self)(*(_taken(array, rows) for array in vars(self).values()))

    def joined(self, *others: Self) -> Self:
        arrays = zip(*(vars(each).values() for each in (self, *others)), strict=True)
        return type(self)(*map(np.concatenate, arrays))

    def put(self, rows: Rows, other: Self) -> None:
        """Overwrites `rows` with those of `other`, which may have further fields."""
        for name, array in vars(self).items():
            array[rows] = getattr(other, name)


def distinct_rows(rows: NDArray[np.generic]) -> tuple[Indices, Indices]:
    """One row number of each kind, in ascending order of the rows, and each row's kind."""
    rows = rows[:, np.any(rows != rows[:1], axis=0)]
    order = np.lexsort([np.arange(len(rows)), *rows.T[::-1]])
    is_new = np.ones(len(rows), bool)
    is_new[1:] = np.any(
        [column[1:] != column[:-1] for column in rows.T.take(order, axis=1)], axis=0
    )
    kind_of = np.empty_like(order)
    kind_of[order] = np.cumsum(is_new) - 1
    return order[is_new], kind_of


def alike_rows(rows: NDArray[np.generic]) -> list[Indices]:
    """The row numbers, in groups of equal rows."""
    if (rows == rows[:1]).all():
        return [np.arange(len(rows))] if len(rows) else []
    group = distinct_rows(rows)[1]
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def typical_sizes(states: Floats) -> Floats:
    """Each state's magnitude; for a zero, the smallest of the others in its row, or 1."""
    sizes = abs(states)
    if np.count_nonzero(sizes > 0) == sizes.size:
        return sizes
    smallest = np.where(sizes > 0, sizes, np.inf).min(axis=-1, keepdims=True)
    return np.where(sizes > 0, sizes, np.where(np.isfinite(smallest), smallest, 1.0))


def irregular_sequence(rows: int, columns: int) -> Floats:
    """Evenly spread, repeatable points in the unit cube (Roberts' additive recurrence)."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (columns + 1))
    return (0.5 + np.outer(np.arange(1, rows + 1) * 7, root ** -np.arange(1.0, columns + 1))) % 1


def latin_hypercube(count: int, size: int, random: np.random.Generator) -> Floats:
    """SciPy's takes longer to import than many a fit takes."""
    strata = random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return (strata + random.random((count, size))) / count
