import numpy as np
from numpy.typing import NDArray

class Counter:
    def __init__(self, matrices: NDArray[np.float64], orders: NDArray[np.float64]) -> None: ...
    def cells(self, system: NDArray[np.intp], delays: NDArray[np.float64]) -> NDArray[np.intc]: ...
    def ranges(
        self,
        delays: NDArray[np.float64],
        delay_spread: NDArray[np.float64],
        order_spread: NDArray[np.float64],
        changes: NDArray[np.float64],
    ) -> tuple[NDArray[np.intc], NDArray[np.bool_], NDArray[np.bool_]]: ...
    def trace(self, delays: NDArray[np.float64]) -> tuple[int, bool, bool, NDArray[np.float64]]: ...
