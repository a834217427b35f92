"""The band of output that keeps a ramp limit, and how a late battery aims for it."""

import math

from numba import njit

from rampwatch.arrays import Floats
from rampwatch.control.compliance import RampRule, push

HAIR = 1e-4
"""The share of the limit that is left unused, so that rounding on the way to a meter breaks nothing."""
TREND_TICKS = 600.0
MISS_TICKS = 120.0
MARGIN_MISSES = 5.0
WIDEST_MARGIN = 0.55
"""As a share of the limit."""

_CROSS, _SQUARE, _MISS = range(3)


@njit(cache=True, nogil=True)
def band(rule: RampRule, earlier_w: Floats, margin_w: float) -> tuple[float, float, float]:
    """The lowest and highest output that may follow ``earlier_w`` (newest first), and their mean so far.

    The band holds the largest minus the smallest output within the limit, and so meets the other
    definitions too. After a violation no output may suit the whole window; the newest ticks then decide.
    """
    up_w, down_w = rule.up_w * (1 - HAIR), rule.down_w * (1 - HAIR)
    low_w, high_w, total_w, count = -math.inf, math.inf, 0.0, 0
    for i in range(rule.window):
        then_w = earlier_w[i]
        if then_w == then_w:
            if then_w - down_w > high_w or then_w + up_w < low_w:
                break
            low_w, high_w = max(low_w, then_w - down_w), min(high_w, then_w + up_w)
            total_w, count = total_w + then_w, count + 1
    if margin_w > 0:
        low_margin_w, high_margin_w = (
            min(margin_w, WIDEST_MARGIN * down_w),
            min(margin_w, WIDEST_MARGIN * up_w),
        )
        fits = min(1.0, (high_w - low_w) / (low_margin_w + high_margin_w))
        low_w, high_w = low_w + fits * low_margin_w, high_w - fits * high_margin_w
    if earlier_w[0] == earlier_w[0]:
        least_w, most_w = earlier_w[0] - rule.step_w * (1 - HAIR), earlier_w[0] + rule.step_w * (1 - HAIR)
        low_w, high_w = min(max(low_w, least_w), most_w), max(min(high_w, most_w), least_w)
    return low_w, high_w, total_w / count if count else math.nan


@njit(cache=True, nogil=True)
def look_ahead(levels_w: Floats, sums: Floats, power_w: float) -> tuple[float, float]:
    """The plant's change until a set-point sent now takes effect, and a margin for being wrong.

    The change is a learned multiple of the last tick's. ``levels_w`` keeps two ticks more than the
    battery is late, and ``sums`` three numbers that start as 0.
    """
    push(levels_w, power_w)
    late = len(levels_w) - 2
    change_w, step_then_w = power_w - levels_w[late], levels_w[late] - levels_w[late + 1]
    gain = min(max(sums[_CROSS] / sums[_SQUARE], 0.0), late) if sums[_SQUARE] > 0 else 0.0
    if not math.isnan(change_w + step_then_w):
        sums[_CROSS] += (change_w * step_then_w - sums[_CROSS]) / TREND_TICKS
        sums[_SQUARE] += (step_then_w**2 - sums[_SQUARE]) / TREND_TICKS
        sums[_MISS] += ((change_w - gain * step_then_w) ** 2 - sums[_MISS]) / MISS_TICKS
    step_w = power_w - levels_w[1]
    return 0.0 if math.isnan(step_w) else gain * step_w, MARGIN_MISSES * math.sqrt(sums[_MISS])
