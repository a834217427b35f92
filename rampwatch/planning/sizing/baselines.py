"""Two textbook rules that the controllers are measured against: a slew limiter and a moving average."""

import math

import numpy as np

from rampwatch.control.battery import feasible
from rampwatch.control.kernel import tick_kernel
from rampwatch.control.limiter import ROUNDING_ROOM
from rampwatch.core.arrays import Floats

BASELINE = np.dtype(
    [
        *((name, "f8") for name in ("return_s", "share")),
        *((name, "f8") for name in ("last_w", "total_w", "shifted_w")),
        ("count", "i8"),
    ]
)


@tick_kernel
def follow_baseline(
    rules: np.void, rule: np.void, averaged_w: Floats, given: np.void, battery_w: float, soc: float
) -> float:
    """The command of a moving average over ``averaged_w`` or, if that is empty, of a slew limiter.

    Either steers back to half charge, and knows the battery's true power and charge.
    """
    plant_w, average = given["meter_w"] - battery_w, len(averaged_w)
    if math.isnan(plant_w):
        # The average is kept less the shifts of sensors leaving or joining, which must not count in it.
        plant_w = given["sensors_w"]
        rule["shifted_w"] += given["shift_w"]
        rule["last_w"] += given["shift_w"]
    if math.isnan(plant_w):
        rule["count"], rule["last_w"] = 0, math.nan
        return math.nan
    middle = (rules["soc_min"] + rules["soc_max"]) / 2
    wanted_w = plant_w + (soc - middle) * rules["capacity_j"] / rule["return_s"]
    if average:
        level_w, place = plant_w - rule["shifted_w"], rule["count"] % average
        if rule["count"] == 0:
            averaged_w[:], rule["total_w"] = level_w, level_w * average
        rule["total_w"] += level_w - averaged_w[place]
        averaged_w[place], rule["count"] = level_w, rule["count"] + 1
        wanted_w += rule["total_w"] / average - level_w
    wanted_w = max(wanted_w, min(plant_w, 0.0))
    if average == 0 and not math.isnan(rule["last_w"]):
        share = rule["share"] * (1 - ROUNDING_ROOM)
        up_w = min(rules["up_w"] / rules["window"], rules["step_w"]) * share
        down_w = min(rules["down_w"] / rules["window"], rules["step_w"]) * share
        wanted_w = min(max(wanted_w, rule["last_w"] - down_w), rule["last_w"] + up_w)
    power_w = feasible(rules, soc, wanted_w - plant_w)[0]
    rule["last_w"] = plant_w + power_w
    return plant_w + power_w if rules["holds_target"] else power_w
