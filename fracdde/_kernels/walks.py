"""What the root counter returns. A count of -1 means that it gave up."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class AxisWalk(NamedTuple):
    """One system's walk up the imaginary axis."""

    n_unstable: int
    root_on_axis: bool
    root_at_zero: bool
    path: NDArray[np.floating]  # log|s|, in steps that are short wherever a root is near


class RangeCounts(NamedTuple):
    """By range of a parameter."""

    n_unstable: NDArray[np.intc]  # at its middle
    covered: NDArray[np.bool_]  # the count provably holds throughout
    root_on_axis: NDArray[np.bool_]  # at its middle
    n_points: NDArray[np.intc]  # the length of the walk
