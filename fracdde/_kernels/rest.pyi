from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating]
_Indices = NDArray[np.signedinteger]
_Mask = NDArray[np.bool_]

TOLERANCE: float

class RestSolver:
    def __init__(
        self,
        program: Any,
        params: _Floats,
        coefficients: _Floats,
        totals: _Floats,
        replaced: _Indices,
        live: _Mask,
        scales: _Floats,
    ) -> None: ...
    def polish(
        self, cells: _Indices, points: _Floats, logarithmic: bool, held: _Mask | None
    ) -> _Floats: ...
    def flow(
        self, cells: _Indices, points: _Floats, most_change: float, positive: bool, attempts: int
    ) -> _Floats: ...
    def scan(
        self, cells: _Indices, points: _Floats, states: _Indices, positive: bool, room: int
    ) -> _Floats: ...
    def linearise(
        self, cells: _Indices, points: _Floats, with_totals: bool
    ) -> tuple[_Floats, _Floats, _Floats, _Floats, _Floats]: ...

def first_alike(cells: _Indices, points: _Floats, tolerance: float) -> _Indices: ...
