"""Numbers as they stand in a sentence."""

import math
from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.wording import number


def percent(share: float) -> str:
    """A share that is neither none nor all never reads as 0 % or 100 %."""
    if 0.995 <= share < 1:
        return f"{math.floor(1000 * share) / 10:g}%"
    return f"{number(100 * share, 2 if abs(share) < 1 else 3)}%"


def length(metres: float) -> str:
    return f"{number(metres / 1000)} km" if metres >= 1000 else f"{number(metres)} m"


def counted(count: float | np.integer, noun: str) -> str:
    """Such as "1 day" and "1,200 days"."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def spread(values: Floats, digits: int = 2) -> str:
    """The least and the most of the values that are defined, or the one that they round to."""
    low, high = number(np.nanmin(values), digits), number(np.nanmax(values), digits)
    return low if low == high else f"{low} to {high}"


def some(names: Sequence[str], most: int = 6) -> str:
    """The first few names."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def clock(time_s: float, timezone: str) -> str:
    return f"{datetime.fromtimestamp(time_s, ZoneInfo(timezone)):%Y-%m-%d %H:%M:%S}"


def distance_unit(largest_m: float) -> tuple[str, float]:
    """The unit for an axis of distances, and its size in metres."""
    return ("km", 1000.0) if largest_m >= 5000 else ("m", 1.0)
