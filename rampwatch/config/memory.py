"""How long a window may be."""

import math
import os
from contextlib import suppress

MAX_WINDOW_TICKS = 10_000_000
MAX_WINDOW_VALUES = 500_000_000
_LIBRARY_BYTES = 1.5e9
"""The address space that the interpreter, its libraries and the reading of a file take."""


def window_excess(ticks: int, series: int, bytes_per_tick: float) -> str:
    """The limit that a window is past, in words; empty if it fits."""
    if ticks > MAX_WINDOW_TICKS:
        return f"it holds {ticks:,} ticks, and the limit is {MAX_WINDOW_TICKS:,}"
    if ticks * series > MAX_WINDOW_VALUES:
        return f"it holds {ticks * series:,} values, and the limit is {MAX_WINDOW_VALUES:,}"
    if (needed := ticks * bytes_per_tick) > (free := _memory_bytes()):
        return f"it needs about {needed / 1e9:.1f} GB, and this process has {free / 1e9:.1f} GB for it"
    return ""


def _memory_bytes() -> float:
    """The machine's memory, or less under ``ulimit -v``. Windows reports neither."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        return (
            installed
            if cap == resource.RLIM_INFINITY
            else min(installed, max(cap - _LIBRARY_BYTES, cap / 10))
        )
    return math.inf
