"""The battery's limits of power and charge, and its losses. ``rules`` is a ``records.SETTINGS``."""

import math

import numpy as np

from rampwatch.control.kernel import tick_kernel

LIMITS = ("", "power", "empty", "full")
FREE, POWER, EMPTY, FULL = range(4)


@tick_kernel
def soc_after(rules: np.void, soc: float, power_w: float) -> float:
    """The state of charge after one tick at ``power_w``."""
    drawn_w = power_w / rules["one_way"] if power_w > 0 else power_w * rules["one_way"]
    after = soc - drawn_w * rules["period_s"] / rules["capacity_j"]
    # Rounding must not cross a bound, but a measured state of charge may lie beyond one.
    return min(max(after, min(soc, rules["soc_min"])), max(soc, rules["soc_max"]))


@tick_kernel
def reserves_j(rules: np.void, soc: float) -> tuple[float, float]:
    """The energy that the battery can still deliver and absorb, at its terminals."""
    if rules["capacity_j"] == math.inf:
        return math.inf, math.inf
    return (
        max(soc - rules["soc_min"], 0.0) * rules["capacity_j"] * rules["one_way"],
        max(rules["soc_max"] - soc, 0.0) * rules["capacity_j"] / rules["one_way"],
    )


@tick_kernel
def feasible(rules: np.void, soc: float, wanted_w: float) -> tuple[float, int]:
    """The power nearest to ``wanted_w`` that can be held for a tick, and what limited it."""
    stored_j, room_j = reserves_j(rules, soc)
    stored_w, room_w = stored_j / rules["period_s"], room_j / rules["period_s"]
    if wanted_w > min(stored_w, rules["discharge_w"]):
        return (stored_w, EMPTY) if stored_w < rules["discharge_w"] else (rules["discharge_w"], POWER)
    if -wanted_w > min(room_w, rules["charge_w"]):
        return (0.0 - room_w, FULL) if room_w < rules["charge_w"] else (-rules["charge_w"], POWER)
    return wanted_w, FREE
