"""What both solvers note as a run goes."""

from collections.abc import Callable

import numpy as np

from .._common.arrays import Floats


class OutputRecorder:
    """Collects the values at `t_eval`, and notes the first negative value, piece by piece."""

    def __init__(self, states: tuple[str, ...], t_eval: Floats | None) -> None:
        self._states = states
        self.times = np.empty(0) if t_eval is None else t_eval
        self.values = np.empty((len(states), len(self.times)))
        self.count = 0
        self.negative: str | None = None

    def sample(self, until: float, dense: Callable[[Floats], Floats]) -> None:
        stop = int(self.times.searchsorted(until, "right"))
        if stop > self.count:
            self.values[:, self.count : stop] = dense(self.times[self.count : stop])
            self.count = stop

    def check_sign(self, t: Floats, y: Floats, slack: Floats) -> None:
        if self.negative is None:
            below = y < -slack[:, None]
            if below.any():
                column = int(below.any(axis=0).argmax())
                name = self._states[int(below[:, column].argmax())]
                self.negative = (
                    f"{name!r} goes negative at t = {t[column]:g}, though the model is "
                    "nonnegative; the values are not clipped."
                )

    def result(self) -> tuple[Floats, Floats]:
        return self.times[: self.count], self.values[:, : self.count]
