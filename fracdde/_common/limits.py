"""Refusing work that cannot fit in memory."""

import os
import re
import resource
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple


class MemoryNeed(NamedTuple):
    purpose: str
    size: float  # in bytes
    way_out: str  # the advice if this is the largest need


_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_STATUS = Path("/proc/self/status")
_USABLE_SHARE = 0.75


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="ascii", errors="replace")
    except OSError:
        return ""


def _group_limits() -> Iterator[int]:
    """Of this process's control group and of all above it, such as a batch job or a container."""
    for controllers, group in re.findall(r"^\d+:(.*?):/(.*)", _text(_OWN_GROUPS), re.M):
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for level in (Path(group), *Path(group).parents):
            if (limit := _text(_GROUPS / controllers / level / name).strip()).isdigit():
                yield int(limit)


@cache
def _installed() -> int:
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_group_limits()])


def _left_under_ulimits() -> Iterator[int]:
    """The libraries alone take some hundred megabytes of address space."""
    for kind, line in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = re.search(rf"^{line}:\s*(\d+) kB", _text(_STATUS), re.M)
            yield max(limit - (1024 * int(used[1]) if used else 0), 0)


def memory_limit() -> int:
    """In bytes: a share of what the machine, the job and the process's own limits allow."""
    return int(_USABLE_SHARE * min([_installed(), *_left_under_ulimits()]))


def _amount(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


def require_memory(*needs: MemoryNeed) -> None:
    total = sum(need.size for need in needs)
    if total > memory_limit():
        largest = max(needs, key=lambda need: need.size)
        raise ValueError(
            f"this needs {_amount(total)}, most of it for {largest.purpose}, and "
            f"{_amount(memory_limit())} can be used; {largest.way_out}."
        )
