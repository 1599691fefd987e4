"""Refusing work that cannot fit, and pacing kernel calls so that Ctrl-C is seen."""

import os
import time
from functools import cache
from pathlib import Path

MAX_STEPS = 10**10


@cache
def memory_limit() -> int:
    """Three quarters of the machine's memory, or of its container's."""
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            total = min(total, int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return total * 3 // 4


def require_memory(needs: dict[str, tuple[float, str]]) -> None:
    """`needs` maps each purpose to its bytes, and to the way out if it is the largest."""
    total = sum(size for size, _ in needs.values())
    if total > memory_limit():
        purpose = max(needs, key=lambda name: needs[name][0])
        raise ValueError(
            f"this needs {total / 1e9:,.1f} GB, most of it for {purpose}, and "
            f"{memory_limit() / 1e9:,.1f} GB can be used; {needs[purpose][1]}."
        )


class Pace:
    """The number of steps for the next kernel call, aiming at a tenth of a second."""

    def __init__(self, first: float) -> None:
        self.steps = max(int(first), 1)
        self._started = time.perf_counter()

    def update(self, taken: int) -> None:
        now = time.perf_counter()
        affordable = int(taken * 0.1 / max(now - self._started, 1e-6))
        self.steps = max(min(affordable, 8 * self.steps), 1)
        self._started = now
