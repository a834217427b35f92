"""The controller's ring of recent ticks, each a ``records.TRACE``. Its length is a power of two."""

import math

import numpy as np
from numba import njit

from rampwatch.control.kernel import tick_kernel


@njit(cache=True, nogil=True, inline="always")
def at(trace: np.ndarray, tick: int) -> np.void:
    return trace[tick & (len(trace) - 1)]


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
