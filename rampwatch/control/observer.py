"""What the plant and the battery are doing now: from the meter while it works, else from the sensors.

The estimate is the sensors' sum plus its last offset from the meter, so it takes over with no step.
"""

import math

import numpy as np

from rampwatch.control.battery import feasible
from rampwatch.control.kernel import tick_kernel
from rampwatch.control.response import is_instant, match_battery, match_meter, power_at, set_response
from rampwatch.control.trace import at, shift_ticks
from rampwatch.core.arrays import Floats

FROZEN_READINGS, FROZEN_MOVE = 5, 0.02
"""A meter is frozen once it repeats itself this often while the battery moves by this share of rated."""
LOAD_S = 120.0
"""The time constant of the estimate of the load behind the meter."""
BIAS_TICKS, MOST_BIAS = 30.0, 0.2
"""The time constant of the correction for steady-state error, and its limit as a share of battery power."""
LATENESS_TICKS = 20.0
SOONEST = 0.01
"""The least dead time, in ticks: a reading cannot show the effect of the command computed from it."""


@tick_kernel
def _run_responses(
    rules: np.void, state: np.void, bank: np.ndarray, trace: np.ndarray, given: np.void
) -> None:
    # The site file's dead time counts from when a command leaves, which is after its tick's time.
    dead_time = rules["dead_time"]
    if dead_time + rules["lag"] > 0:
        state["lateness"] += (given["lateness"] - state["lateness"]) / LATENESS_TICKS
        dead_time += state["lateness"]
    is_watched = state["meter_tick"] + state["battery_tick"] > 0 or not (
        math.isnan(given["meter_w"]) and math.isnan(given["battery_w"])
    )
    learns = is_watched and rules["closed_loop"]
    dead_time = max(dead_time, SOONEST if learns else 0.0)
    if dead_time != bank[0]["dead_time"]:
        set_response(bank[0], dead_time, rules["lag"])
    for j in range(len(bank)):
        if not (learns or j == state["meter_model"]):
            bank[j]["power_w"] = bank[state["meter_model"]]["power_w"]
        elif not is_instant(bank[j]):
            bank[j]["power_w"] = power_at(rules, bank[j], trace, given["index"], bank[j]["power_w"])


@tick_kernel
def _trusts_meter(
    rules: np.void, state: np.void, bank: np.ndarray, trace: np.ndarray, given: np.void
) -> bool:
    """Whether the meter has a reading and is not frozen, which would drive the battery to its limit."""
    meter_w = given["meter_w"]
    if math.isnan(meter_w):
        return False
    moved_w, needed = bank[state["meter_model"]]["power_w"], FROZEN_READINGS
    if rules["holds_target"]:
        # A steady meter is the aim here, so only a new target has to move it.
        is_telling = given["index"] - state["saturated_tick"] > state["repeats"] + 1
    else:
        moved_w, is_telling = moved_w + state["residual_w"], True
    if rules["holds_target"] or not has_battery_power(rules, state, given["index"]):
        # The battery may have stopped, not the meter, so the plant's power must be changing too.
        is_telling, needed = is_telling and given["slope_w"] != 0, 3 * FROZEN_READINGS
    if meter_w != state["meter_w"]:
        state["meter_w"], state["moved_from_w"], state["repeats"], state["frozen"] = meter_w, moved_w, 0, 0
    elif given["meter_age"] == 0 and rules["closed_loop"]:
        state["repeats"] += 1
        if state["repeats"] <= 2:
            state["moved_from_w"] = moved_w
        moved = abs(moved_w - state["moved_from_w"]) > FROZEN_MOVE * rules["rated_w"]
        if moved and is_telling and state["repeats"] >= needed and not state["frozen"]:
            # Undo the effect of the frozen readings on the estimate.
            state["frozen"], state["offset_w"] = 1, state["offset_w"] - state["unmoved_w"]
            for back in range(1, min(state["repeats"], len(trace) // 2)):
                at(trace, given["index"] - back)["plant_w"] -= state["unmoved_w"] * (
                    1 - back / state["repeats"]
                )
    return not state["frozen"]


@tick_kernel
def has_battery_power(rules: np.void, state: np.void, tick: int) -> bool:
    """Whether the battery's last measured power is still valid."""
    return tick - state["battery_tick"] <= rules["stale"]


@tick_kernel
def _real_battery_w(
    rules: np.void, state: np.void, bank: np.ndarray, given: np.void, meter_w: float
) -> float:
    """Learn the battery's response, and return its power as the meter sees it; NaN where that is unknown.

    ``meter_w`` is NaN unless the meter was read in this tick.
    """
    tick, measured_w = given["index"], given["battery_w"]
    is_free = tick - state["saturated_tick"] > bank[state["meter_model"]]["ticks"] + 3
    counts = is_free and state["started"] > 0 and not (state["unsent"] or state["stands_still"])
    if rules["closed_loop"] and rules["holds_target"]:
        if not math.isnan(meter_w):
            match_battery(state, bank, meter_w, counts and tick - state["meter_tick"] <= rules["bridged"])
        state["battery_tick"] = state["battery_tick"] if math.isnan(measured_w) else tick
        return measured_w

    if not math.isnan(measured_w):
        state["residual_w"] = measured_w
        if rules["closed_loop"]:
            match_battery(state, bank, measured_w, counts and has_battery_power(rules, state, tick))
            state["residual_w"] -= bank[state["battery_model"]]["power_w"]
        state["battery_tick"] = tick
    elif not has_battery_power(rules, state, tick):
        state["residual_w"] *= 1 - 1 / BIAS_TICKS
    if not rules["closed_loop"]:
        return state["residual_w"]

    if not math.isnan(meter_w):
        counts = counts and tick - state["meter_tick"] == 1 and state["meter_run"] > 1
        match_meter(state, bank, meter_w, counts)
    power_w = bank[state["meter_model"]]["power_w"]
    bias_w = state["bias_w"] + (state["residual_w"] - state["bias_w"]) / BIAS_TICKS
    state["bias_w"] = min(max(bias_w, -MOST_BIAS * abs(power_w)), MOST_BIAS * abs(power_w))
    if not has_battery_power(rules, state, tick):
        power_w = feasible(rules, state["soc"], power_w)[0]
    return power_w + state["residual_w"]


@tick_kernel
def _shift_all(state: np.void, trace: np.ndarray, by_w: float) -> None:
    shift_ticks(trace, 0, len(trace), by_w)
    state["level_w"] += by_w
    state["mean_w"] += by_w
    state["darkest_w"] += by_w
    state["brightest_w"] += by_w
    state["available_w"] += by_w


@tick_kernel
def _follow_meter(
    rules: np.void, state: np.void, trace: np.ndarray, tick: int, error_w: float, longest_gap: int
) -> None:
    """Correct the estimate, and the ticks that rested on it, by what the meter shows it to have missed."""
    gap, is_first = tick - state["meter_tick"], state["meter_tick"] == 0
    if is_first:
        _shift_all(state, trace, error_w)
    elif gap <= longest_gap:
        for back in range(1, gap):
            at(trace, tick - back)["plant_w"] += error_w * (gap - back) / gap
    else:
        # The error built up at an unknown time and is not a new ramp, so the planned ticks shift too.
        shift_ticks(trace, tick + rules["planned"], gap + rules["planned"], error_w)
    state["offset_w"] += error_w
    state["unmoved_w"] = state["unmoved_w"] + error_w if state["repeats"] else 0.0
    state["meter_tick"], state["meter_run"] = tick, state["meter_run"] + 1 if gap == 1 else 1
    rate = 1.0 if is_first else min(min(gap, longest_gap + 1) * rules["period_s"] / LOAD_S, 1.0)
    state["load_w"] = max(state["load_w"] + (-state["offset_w"] - state["load_w"]) * rate, 0.0)


@tick_kernel
def observe(
    rules: np.void,
    state: np.void,
    bank: np.ndarray,
    trace: np.ndarray,
    given: np.void,
    revisions_w: Floats,
    out: np.void,
) -> None:
    """Fill in the decision's ``metered``, ``shift_w``, ``plant_w`` (NaN if unknown) and ``battery_w``, and
    revise the trace's earlier ticks by this one's readings.
    """
    tick = given["index"]
    _run_responses(rules, state, bank, trace, given)
    metered, has_offset = _trusts_meter(rules, state, bank, trace, given), state["meter_tick"] > 0
    is_read = metered and (
        given["meter_age"] == 0 or not has_offset or given["meter_age"] < tick - state["meter_tick"]
    )
    meter_w = given["meter_w"] if is_read else math.nan
    battery_w = _real_battery_w(rules, state, bank, given, meter_w)

    # Once there is a meter, sensors leaving or joining change only their offset from it.
    offset_w = state["offset_w"] - given["shift_w"]
    if not has_offset:
        # A grid target is an absolute power, so a lost sensor's last value counts until it is back.
        offset_w = max(offset_w, 0.0) if rules["holds_target"] else 0.0
    out["metered"], out["shift_w"] = (
        metered,
        0.0 if has_offset else given["shift_w"] + offset_w - state["offset_w"],
    )
    state["offset_w"] = offset_w
    if out["shift_w"] != 0:
        _shift_all(state, trace, out["shift_w"])
    plant_w = (0.0 if metered and math.isnan(given["sensors_w"]) else given["sensors_w"]) + state["offset_w"]
    is_idle = state["started"] == 0 or state["lapsed"] != 0
    if is_read:
        if math.isnan(battery_w) and (is_idle or math.isnan(given["sensors_w"])):
            battery_w = 0.0 if is_idle else at(trace, tick - 1)["added_w"]
        # Where the battery holds a target and its power is not known, only the sensors see the plant.
        error_w = 0.0 if math.isnan(battery_w) else meter_w - battery_w - plant_w
        out["shift_w"] += 0.0 if has_offset else error_w
        _follow_meter(rules, state, trace, tick, error_w, rules["stale"] // 3)
        plant_w += error_w
    elif not metered:
        for back in range(1, min(len(revisions_w), tick - state["meter_tick"])):
            at(trace, tick - back)["plant_w"] += revisions_w[back]
    if rules["holds_target"] and not (metered or has_offset or state["started"]) and given["incomplete"]:
        plant_w = math.nan
    if metered or not given["stale"]:
        state["news_tick"] = tick

    modelled_w = bank[state["meter_model"]]["power_w"]
    real_w = 0.0 if math.isnan(battery_w) else battery_w
    if rules["closed_loop"] and is_read:
        battery_w = meter_w - plant_w
    elif rules["holds_target"]:
        is_held = not (is_idle or math.isnan(plant_w))
        battery_w = feasible(rules, state["soc"], modelled_w - plant_w)[0] if is_held else 0.0
    elif not rules["closed_loop"]:
        battery_w = feasible(rules, state["soc"], modelled_w)[0]
    out["plant_w"], out["battery_w"] = plant_w, battery_w
    out["real_battery_w"] = battery_w if rules["closed_loop"] else real_w
