import numpy as np
from numpy.typing import NDArray

def measures(
    noted: NDArray[np.floating],
    lowest: NDArray[np.floating],
    highest: NDArray[np.floating],
    live: NDArray[np.uint8],
    home: NDArray[np.floating],
    small: NDArray[np.floating],
    floor: NDArray[np.floating],
    by_cell: NDArray[np.floating],
    with_falls: bool,
) -> dict[str, NDArray[np.floating]]: ...
def gaps_over_ranges(
    noted: NDArray[np.floating],
    floor: NDArray[np.floating],
    live: NDArray[np.uint8],
    first_window: int,
) -> NDArray[np.floating]: ...
