"""Cuts a grid's pending cells into pieces for the workers."""

import itertools
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from .._common.arrays import Integers
from .._kernels import batch_size

Piece = list[range]  # of the grid's cells in C order

_PIECES_PER_WORKER = 64  # handed out at a time, since joblib has no back-pressure
_LEAST_PIECES_PER_WORKER = 4
_MOST_STRIPES = 4096
_FIRST_SHARE = 1 / 8  # of the largest piece
_SECONDS_PER_PIECE = 2  # long enough to fill the lanes, and short enough to lose
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def _stripes(done: Integers, cells: float) -> Iterator[range]:
    """Each of about so many cells."""
    length = max(math.ceil(cells / batch_size()), 1) * batch_size()
    edges = np.flatnonzero(np.diff(done == 0, prepend=False, append=False)).tolist()
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        for start in range(first, last, length):
            yield range(start, min(start + length, last))


def even_waves(
    done: Integers, count_workers: Callable[[], int], largest: float
) -> Iterator[list[Piece]]:
    """For cells that all cost about the same."""
    share = np.count_nonzero(done == 0) / (_LEAST_PIECES_PER_WORKER * count_workers())
    stripes = _stripes(done, min(largest, share))
    while wave := list(itertools.islice(stripes, _PIECES_PER_WORKER * count_workers())):
        yield [[stripe] for stripe in wave]


def sampled_waves(
    done: Integers, count_workers: Callable[[], int], largest: float, start_small: bool
) -> Iterator[list[Piece]]:
    """For cells whose costs differ. Each piece is a sample of the whole grid, so the workers have
    equal shares, and the time taken so far tells the time that is left."""
    stripes = list(_stripes(done, min(np.count_nonzero(done == 0) / _MOST_STRIPES, largest)))
    length = max(map(len, stripes), default=1)
    order = np.argsort(np.arange(len(stripes)) * _GOLDEN_RATIO % 1, kind="stable").tolist()
    cells = largest * (_FIRST_SHARE if start_small else 1)
    while order:
        workers = count_workers()
        count = min(max(int(cells / length), 1), math.ceil(len(order) / workers))
        taken, order = order[: count * workers], order[count * workers :]
        began = time.perf_counter()
        yield [
            [stripes[k] for k in sorted(taken[w::workers])] for w in range(min(workers, len(taken)))
        ]
        cells = min(count * length * _SECONDS_PER_PIECE / (time.perf_counter() - began), largest)
