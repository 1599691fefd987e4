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
    largest_atol: list[float]
    caller: Any
    def __init__(
        self,
        program: Any,
        registers: NDArray[np.floating],
        tableau: Any,
        initial: NDArray[np.floating],
        orders: NDArray[np.floating],
        delays: NDArray[np.floating],
        varies: NDArray[np.intc],
        atol: NDArray[np.floating] | None,
        rtol: float,
        t_end: float,
        max_step: float,
        bound: NDArray[np.floating],
        generations: int,
        constant_history: bool,
    ) -> None: ...
    def time_scale(self) -> float: ...
    def start(
        self,
        rates: NDArray[np.floating],
        weights: NDArray[np.floating],
        order_of: NDArray[np.intc],
        time_scale: float,
        min_step: float,
    ) -> None: ...
    def advance(
        self,
        starts: NDArray[np.floating],
        widths: NDArray[np.floating],
        series: NDArray[np.floating],
        passed_noise: NDArray[np.floating],
        count: int,
        attempts: int,
    ) -> int: ...
