"""Pacing kernel calls so that Ctrl-C is seen."""

import time

_SECONDS_PER_CALL = 0.1
_MOST_GROWTH = 8  # from one call to the next, since a very short call is timed poorly
_CLOCK_RESOLUTION = 1e-6


class Pace:
    """The number of steps for the next kernel call."""

    def __init__(self, first: float) -> None:
        self.steps = max(int(first), 1)
        self._started = time.perf_counter()

    def update(self, taken: int) -> None:
        now = time.perf_counter()
        affordable = int(taken * _SECONDS_PER_CALL / max(now - self._started, _CLOCK_RESOLUTION))
        self.steps = max(min(affordable, _MOST_GROWTH * self.steps), 1)
        self._started = now
