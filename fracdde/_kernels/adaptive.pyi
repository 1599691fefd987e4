import enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

class Status(enum.IntEnum):
    RUNNING = 0
    FINISHED = 1
    TOO_LARGE = 2
    UNDEFINED = 3
    STEP_TOO_SMALL = 4
    NEGATIVE_DELAY = 5
    SLIDING = 6

class Integrator:
    status: Status
    accepted: int
    rejected: int
    evaluations: int
    t: float
    def __init__(
        self,
        program: Any,
        registers: NDArray[np.float64],
        tableau: Any,
        initial: NDArray[np.float64],
        delays: NDArray[np.float64],
        varies: NDArray[np.intc],
        rates: NDArray[np.float64],
        weights: NDArray[np.float64],
        order_of: NDArray[np.intc],
        atol: NDArray[np.float64],
        rtol: float,
        t_end: float,
        max_step: float,
        min_step: float,
        bound: float,
        generations: int,
        constant_history: bool,
    ) -> None: ...
    def advance(
        self,
        starts: NDArray[np.float64],
        widths: NDArray[np.float64],
        series: NDArray[np.float64],
        count: int,
        attempts: int,
    ) -> int: ...
