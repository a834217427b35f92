"""Numbers as they stand in a sentence."""

import math
from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.core.arrays import Floats


def number(value: float, digits: int = 3) -> str:
    """To so many digits, with no exponent between a millionth and a trillion."""
    rounded = float(f"{value:.{digits}g}")
    if not 1e-6 <= abs(rounded) < 1e12:
        return f"{rounded:z.{digits}g}".replace("-", "−")
    return f"{rounded:,.9f}".rstrip("0").rstrip(".").replace("-", "−")


def percent(share: float) -> str:
    """A share that is neither none nor all never reads as 0 % or 100 %."""
    if 0.995 <= share < 1:
        return f"{math.floor(1000 * share) / 10:g}%"
    return f"{number(100 * share, 2 if abs(share) < 1 else 3)}%"


def with_prefix(value: float, unit: str) -> str:
    """Such as "1.7 MW"."""
    prefix, size = si_prefix(value)
    return f"{number(value / size)} {prefix}{unit}"


def si_prefix(value: float) -> tuple[str, float]:
    return next(
        ((p, size) for p, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)) if abs(value) >= size), ("", 1)
    )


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
