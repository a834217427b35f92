"""The band of output that keeps a ramp limit, by each definition of a ramp, and the margin inside it."""

import math

import numpy as np

from rampwatch.control.battery import reserves_j
from rampwatch.control.compliance import BLOCK_MEAN, ENDPOINT
from rampwatch.control.kernel import tick_kernel
from rampwatch.control.trace import at, mean_reference, reference_range

ROUNDING_ROOM = 1e-4
"""The share of the limit left unused, so that rounding in a device or a meter causes no violation."""
MARGIN_MISSES = 4.0
LEAST_MARGIN, WIDEST_MARGIN = 0.1, 0.7
"""The smallest and the largest margin, as shares of the ramp limit."""
LAST_MARGIN = 0.2
"""The share of the margin that is kept even when the battery is about to run out."""
RIPPLE_MARGIN = 0.75
"""The share of the margin that is kept while ripple is damped (end-point definition only)."""


@tick_kernel
def take_in(trace: np.ndarray, oldest: int, newest: int) -> None:
    """Base the band on the actual output at these ticks.

    An excursion from the band is clipped, so that output returns to the band and does not follow it.
    """
    for tick in range(oldest, newest + 1):
        then = at(trace, tick)
        then["reference_w"] = min(max(then["plant_w"] + then["added_w"], then["lowest_w"]), then["highest_w"])


@tick_kernel
def plan(
    rules: np.void, trace: np.ndarray, tick: int, due: int, output_w: float, lowest_w: float, highest_w: float
) -> None:
    """Note the output that is aimed at for the tick ``due``, and the band that it was chosen in."""
    if rules["definition"] == BLOCK_MEAN:
        lowest_w, highest_w = -math.inf, math.inf  # Every tracking error counts in a block mean.
    # The ticks either side are covered too, in case the battery's delay is revised.
    for ahead in range(min(tick + 1, due), due + 2):
        then = at(trace, ahead)
        if ahead >= due or math.isnan(then["planned_w"]):
            then["planned_w"] = then["reference_w"] = output_w
            then["lowest_w"], then["highest_w"] = min(lowest_w, output_w), max(highest_w, output_w)


@tick_kernel
def _common(trace: np.ndarray, newest: int, oldest: int, up_w: float, down_w: float) -> tuple[float, float]:
    """The band within the ramp limit of all these ticks. If there is none, the oldest are ignored."""
    least_w, most_w = reference_range(trace, newest, newest - oldest + 1)
    if most_w - down_w <= least_w + up_w:
        return most_w - down_w, least_w + up_w
    low_w, high_w = -math.inf, math.inf
    for tick in range(newest, oldest - 1, -1):
        then_w = at(trace, tick)["reference_w"]
        if then_w - down_w > high_w or then_w + up_w < low_w:
            break
        low_w, high_w = max(low_w, then_w - down_w), min(high_w, then_w + up_w)
    return low_w, high_w


@tick_kernel
def band(rules: np.void, trace: np.ndarray, tick: int, horizon: float) -> tuple[float, float]:
    """The lowest and highest output that the limit allows when a command of this tick takes effect."""
    window, due = rules["window"], tick + math.ceil(horizon)
    up_w, down_w = rules["up_w"] * (1 - ROUNDING_ROOM), rules["down_w"] * (1 - ROUNDING_ROOM)
    # The battery's delay is uncertain by one tick either way.
    doubt = int(horizon > 0)
    oldest = tick + int(horizon) - doubt - window
    if rules["definition"] == ENDPOINT:
        return _common(trace, min(due + doubt - window, due - 1), oldest, up_w, down_w)
    if rules["definition"] != BLOCK_MEAN:
        return _common(trace, due - 1, oldest, up_w, down_w)
    # What the block has left of its allowance is spread over the rest of it.
    done = (due - 1) % window
    before_w = mean_reference(trace, due - 1 - done, window)
    used_w = done * (mean_reference(trace, due - 1, done) - before_w) if done else 0.0
    low_w, high_w = (-down_w * window - used_w) / (window - done), (up_w * window - used_w) / (window - done)
    return before_w + min(max(low_w, -2 * down_w), up_w), before_w + max(min(high_w, 2 * up_w), -down_w)


@tick_kernel
def least_margin_w(rules: np.void, delay: float) -> float:
    """The margin that any loop with a delay keeps, even in calm weather."""
    return LEAST_MARGIN * min(10 * delay, 1.0) * min(rules["up_w"], rules["down_w"])


@tick_kernel
def margins(rules: np.void, miss_w: float, delay: float, soc: float, battery_w: float) -> tuple[float, float]:
    """How far to stay inside the band's lower and upper edge, for a loop with this delay and rms error.

    ``battery_w`` is the power that would keep the output where it is.
    """
    up_w, down_w = rules["up_w"], rules["down_w"]
    if delay == 0:
        return 0.0, 0.0
    wanted_w = MARGIN_MISSES * miss_w + least_margin_w(rules, delay)
    if rules["definition"] == BLOCK_MEAN:
        wanted_w /= 2  # Tracking errors mostly cancel in a block mean.
    below_w, above_w = min(wanted_w, WIDEST_MARGIN * down_w), min(wanted_w, WIDEST_MARGIN * up_w)
    # A margin slows the ramp, which takes energy. It is given up before the battery would run out.
    left_j = reserves_j(rules, soc)[0] if battery_w > 0 else reserves_j(rules, soc)[1]
    needed_w = battery_w**2 / 2 * rules["window"] * rules["period_s"] / (left_j + 1e-9)
    if battery_w > 0:
        return min(below_w, max(down_w - needed_w, LAST_MARGIN * below_w)), above_w
    return below_w, min(above_w, max(up_w - needed_w, LAST_MARGIN * above_w))


@tick_kernel
def narrowed(
    rules: np.void, trace: np.ndarray, due: int, low_w: float, high_w: float, below_w: float, above_w: float
) -> tuple[float, float]:
    """The band less its margins, or as much of them as fits, and held to the limit from tick to tick."""
    window, damps_ripple = rules["window"], rules["definition"] == ENDPOINT and below_w + above_w > 0
    share = RIPPLE_MARGIN if damps_ripple else 1.0
    if share * (below_w + above_w) > high_w - low_w:
        share = (high_w - low_w) / (below_w + above_w)
    low_w, high_w = low_w + share * below_w, high_w - share * above_w
    if damps_ripple:
        # Judged by its end points, output could repeat the ripple of a window ago for ever. Aiming
        # from the mean around that time lets the ripple die away.
        half = window // 4
        smooth_w = mean_reference(trace, due - window + half, 2 * half + 1)
        low_w, high_w = (
            min(max(smooth_w - rules["down_w"] + below_w, low_w), high_w),
            max(min(smooth_w + rules["up_w"] - above_w, high_w), low_w),
        )
    before_w, step_w = at(trace, due - 1)["reference_w"], rules["step_w"] * (1 - ROUNDING_ROOM)
    least_w, most_w = before_w - step_w, before_w + step_w
    return min(max(low_w, least_w), most_w), max(min(high_w, most_w), least_w)
