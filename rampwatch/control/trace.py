"""The controller's ring of recent ticks, each a ``records.TRACE``. Its length is a power of two."""

import math

import numpy as np
from numba import njit

from rampwatch.control.kernel import tick_kernel


@njit(cache=True, nogil=True, inline="always")
def at(trace: np.ndarray, tick: int) -> np.void:
    # An unsigned index spares numba's test for a negative one.
    return trace[np.uint64(tick & (len(trace) - 1))]


@tick_kernel
def shift_ticks(trace: np.ndarray, newest: int, count: int, by_w: float) -> None:
    """Offset past ticks by a step in measured power that is not a real ramp, as when a sensor is lost."""
    for tick in range(newest - min(count, len(trace)) + 1, newest + 1):
        then = at(trace, tick)
        then["seen_w"] += by_w
        then["plant_w"] += by_w
        then["planned_w"] += by_w
        then["reference_w"] += by_w
        then["lowest_w"] += by_w
        then["highest_w"] += by_w


@tick_kernel
def mean_reference(trace: np.ndarray, newest: int, count: int) -> float:
    total_w = 0.0
    for tick in range(newest - count + 1, newest + 1):
        total_w += at(trace, tick)["reference_w"]
    return total_w / count


@tick_kernel
def reference_range(trace: np.ndarray, newest: int, count: int) -> tuple[float, float]:
    """The lowest and the highest reference of these ticks."""
    least_w, most_w = math.inf, -math.inf
    # Each comparison must wait for the one before, so four ticks are compared among themselves first.
    for k in range(count // 4):
        tick = newest - 4 * k
        a, b = at(trace, tick)["reference_w"], at(trace, tick - 1)["reference_w"]
        c, d = at(trace, tick - 2)["reference_w"], at(trace, tick - 3)["reference_w"]
        least_w, most_w = min(least_w, min(min(a, b), min(c, d))), max(most_w, max(max(a, b), max(c, d)))
    for back in range(count - count % 4, count):
        then_w = at(trace, newest - back)["reference_w"]
        least_w, most_w = min(least_w, then_w), max(most_w, then_w)
    return least_w, most_w


@tick_kernel
def start_trace(trace: np.ndarray, plant_w: float, added_w: float) -> None:
    """Fill the trace as if the plant and the battery had been steady."""
    for then in trace:
        then["seen_w"] = then["plant_w"] = plant_w
        then["added_w"], then["step_w"] = added_w, 0.0


@tick_kernel
def go_on_from(rules: np.void, trace: np.ndarray, tick: int, output_w: float) -> None:
    """Base the band on the actual output, after a time without control.

    A ramp that violated the limit meanwhile is not undone, since that would be a second violation.
    """
    is_broken = False
    for back in range(1, rules["window"] + 1):
        then = at(trace, tick - back)
        is_broken |= not -rules["down_w"] <= output_w - then["plant_w"] - then["added_w"] <= rules["up_w"]
    for back in range(len(trace)):
        then = at(trace, tick - back)
        stands = 0 < back <= rules["window"] and not is_broken
        then["reference_w"] = then["plant_w"] + then["added_w"] if stands else output_w
        then["lowest_w"] = then["highest_w"] = then["reference_w"]
        then["planned_w"] = math.nan
