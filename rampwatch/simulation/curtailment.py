"""A simulated plant's answer to curtailment: it obeys each order some ticks after it was given."""

import math

import numpy as np
from numba import njit

from rampwatch.core.arrays import Floats


def new_orders(delay_s: float, period_s: float) -> Floats:
    """The orders on their way, oldest first; NaN is none. Put each new one into the last place."""
    return np.full(math.ceil(delay_s / period_s - 1e-9) + 1, np.nan)


@njit(cache=True, nogil=True)
def curtailed_w(orders: Floats, available_w: float, is_ceiling: bool) -> float:
    """What the plant gives up at this tick."""
    if math.isnan(orders[0]):
        return 0.0
    return max(min(available_w - orders[0] if is_ceiling else orders[0], available_w), 0.0)


@njit(cache=True, nogil=True)
def advance_orders(orders: Floats) -> None:
    """Go to the next tick. The last order stands."""
    for k in range(len(orders) - 1):
        orders[k] = orders[k + 1]
