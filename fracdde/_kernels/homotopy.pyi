import numpy as np
from numpy.typing import NDArray

class PathTracker:
    def __init__(
        self, rows: NDArray[np.intc], factors: NDArray[np.intc], degrees: NDArray[np.intc]
    ) -> None: ...
    def roots(self, coefficients: NDArray[np.floating]) -> NDArray[np.complex128]: ...
