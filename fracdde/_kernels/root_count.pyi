import numpy as np
from numpy.typing import NDArray

from .walks import AxisWalk, RangeCounts

CONTOUR_TILT: float

class RootCounter:
    def __init__(self, matrices: NDArray[np.floating], orders: NDArray[np.floating]) -> None: ...
    def cells(self, system: NDArray[np.intp], delays: NDArray[np.floating]) -> NDArray[np.intc]: ...
    def ranges(
        self,
        delays: NDArray[np.floating],
        delay_spread: NDArray[np.floating],
        order_spread: NDArray[np.floating],
        changes: NDArray[np.floating],
    ) -> RangeCounts: ...
    def trace(self, delays: NDArray[np.floating]) -> AxisWalk: ...
