from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .caller import Caller

BLOCK_STEPS: int
SEGMENT_STEPS: int
PADDING: int
WINDOW_COUNT: int
STRETCH_COUNT: int
CUBIC_STEPS: int
TOO_LARGE: int
UNDEFINED: int
NEWTON_FAILED: int
METHODS: dict[str, int]
STATISTIC_ROWS: dict[str, int]
RUN_OFFSETS: dict[str, int]
TABLE_BYTES: int
TILE: dict[str, int]
SUSPECT_GAP: float
GAP_ROUNDING: float
NEWTON: dict[str, float]

class Stepper:
    caller: Caller
    low: NDArray[np.floating]
    high: NDArray[np.floating]
    ending: NDArray[np.floating]
    ended_at: NDArray[np.floating]
    statistics: NDArray[np.floating]
    maxima: NDArray[np.floating]
    maxima_count: NDArray[np.floating]
    disturbance_sizes: NDArray[np.floating]
    disturbance_bends: NDArray[np.floating]
    batch: int
    step: int
    finished: bool
    is_suspect: bool
    evaluations: int
    sample_stride: int
    def __init__(
        self,
        variant: ModuleType,
        program: Any,
        registers: NDArray[np.floating],
        method: str,
        n_steps: int,
        horizon: int,
        n_cells: int,
        dt: NDArray[np.floating],
        initial: NDArray[np.floating],
        lags: NDArray[np.floating],
        bound: NDArray[np.floating],
        memory: Any,
        options: Any,
        fused: Any,
        weights: NDArray[np.floating] | None,
    ) -> None: ...
    def sample_at(self, places: NDArray[np.floating]) -> NDArray[np.floating]: ...
    def next_batch(self) -> bool: ...
    def advance_batches(self, steps: int) -> bool: ...
    def note(self, values: NDArray[np.floating]) -> None: ...
    def go_on(self, cells: NDArray[np.intp]) -> None: ...
    def advance(
        self,
        stop: int,
        out: NDArray[np.floating] | None = ...,
        origin: int = ...,
        watch_from: int = ...,
    ) -> None: ...
