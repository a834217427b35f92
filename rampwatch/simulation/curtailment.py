"""A simulated plant's response to curtailment: each order takes effect after a dead time."""

import math

import numpy as np

from rampwatch.control.kernel import tick_kernel
from rampwatch.core.arrays import Floats


def new_orders(delay_s: float, period_s: float) -> Floats:
    """The queue of pending orders, oldest first, with NaN for none. Write each new order to the last slot."""
    return np.full(math.ceil(delay_s / period_s - 1e-9) + 1, np.nan)


@tick_kernel
def curtailed_w(orders: Floats, available_w: float, is_ceiling: bool) -> float:
    """The power that is curtailed at this tick."""
    if math.isnan(orders[0]):
        return 0.0
    return max(min(available_w - orders[0] if is_ceiling else orders[0], available_w), 0.0)


@tick_kernel
def advance_orders(orders: Floats) -> None:
    """Go to the next tick. The last order is held."""
    for k in range(len(orders) - 1):
        orders[k] = orders[k + 1]
