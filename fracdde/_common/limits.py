"""Refusing work that cannot fit in memory."""

import os
from functools import cache
from pathlib import Path
from typing import NamedTuple


class MemoryNeed(NamedTuple):
    purpose: str
    size: float  # in bytes
    way_out: str  # the advice if this is the largest need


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


def require_memory(*needs: MemoryNeed) -> None:
    total = sum(need.size for need in needs)
    if total > memory_limit():
        largest = max(needs, key=lambda need: need.size)
        raise ValueError(
            f"this needs {total / 1e9:,.1f} GB, most of it for {largest.purpose}, and "
            f"{memory_limit() / 1e9:,.1f} GB can be used; {largest.way_out}."
        )
