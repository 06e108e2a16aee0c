"""Refuse a dense array before it exhausts the memory."""

import os
import re
from contextlib import suppress
from pathlib import Path

from ocs_conic.errors import InputError


def free_bytes() -> int | None:
    """The memory that this process could still have, where the system tells."""
    known = []
    with suppress(OSError):
        known += [
            int(kb) * 1024 for kb in re.findall(r"MemAvailable:\s+(\d+)", Path("/proc/meminfo").read_text())
        ]
    with suppress(OSError, ValueError):  # A container's allowance, which reads "max" where there is none.
        known.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(AttributeError, OSError, ValueError):
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(known, default=None)


def require_memory(size: int, what: str, remedy: str) -> None:
    free = free_bytes()
    if free is not None and size > free:
        raise InputError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {remedy}"
        )
