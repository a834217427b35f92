"""Durations as whole numbers of ticks."""

import math


def nearest_ticks(duration_s: float, period_s: float) -> int:
    """The whole number of ticks nearest to a duration; at least one."""
    return max(1, math.floor(duration_s / period_s + 0.5))


def snap_to_period(duration_s: float, period_s: float) -> float:
    """The multiple of the period that is nearest to a duration, in seconds; at least one period."""
    return round(period_s * nearest_ticks(duration_s, period_s), 9)


def whole_ticks(duration_s: float, period_s: float) -> int:
    """A duration in ticks; it must be a positive multiple of the period."""
    ticks = round(duration_s / period_s)
    if ticks < 1 or abs(ticks * period_s - duration_s) > 1e-6 * period_s:
        raise ValueError(f"{duration_s:g} s is no positive multiple of the period, {period_s:g} s")
    return ticks
