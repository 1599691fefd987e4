from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .caller import Caller

BLOCK_STEPS: int
SEGMENT_STEPS: int
PADDING: int
WINDOW_COUNT: int
TOO_LARGE: int
UNDEFINED: int
NEWTON_FAILED: int
METHODS: dict[str, int]
STATISTIC_ROWS: dict[str, int]

class Stepper:
    caller: Caller
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    ending: NDArray[np.float64]
    ended_at: NDArray[np.float64]
    statistics: NDArray[np.float64]
    step: int
    rough: bool
    evaluations: int
    def __init__(
        self,
        variant: ModuleType,
        program: Any,
        registers: NDArray[np.float64],
        method: str,
        n_steps: int,
        dt: NDArray[np.float64],
        initial: NDArray[np.float64],
        lags: NDArray[np.float64],
        bound: NDArray[np.float64],
        memory: Any,
        constant_history: bool,
    ) -> None: ...
    def advance(
        self,
        stop: int,
        out: NDArray[np.float64] | None = ...,
        origin: int = ...,
        watch_from: int = ...,
    ) -> None: ...
