"""One tick of storage control, from the readings to the command. Live control and sizing both run it.

Call ``decide``, send the command, and then tell ``confirm`` whether it left.
"""

import math

import numpy as np

from rampwatch.control import curtailment
from rampwatch.control.battery import EMPTY, FREE, FULL, feasible, soc_after
from rampwatch.control.kernel import tick_kernel
from rampwatch.control.limiter import band, least_margin_w, margins, narrowed, plan, take_in
from rampwatch.control.observer import observe
from rampwatch.control.prediction import learn, look_ahead
from rampwatch.control.records import UNLEARNED
from rampwatch.control.reserve import advise, follow_envelope
from rampwatch.control.response import committed_soc, is_instant, mean_delay
from rampwatch.control.trace import at, go_on_from, mean_reference, start_trace
from rampwatch.core.arrays import Floats

REST_S = 5.0
"""Charge management reverses the battery only after it has stood still for this long."""
AGE_TICKS = 30


@tick_kernel
def _begin_tick(state: np.void, bank: np.ndarray, trace: np.ndarray, given: np.void, out: np.void) -> None:
    tick = given["index"]
    if tick != state["index"] + 1:
        # After a jump in time, no earlier command is still pending.
        state["started"] = state["meter_tick"] = state["learned"] = 0
        state["offset_w"] = state["residual_w"] = 0.0
        for then in trace:
            then["command_w"] = 0.0
        for response in bank:
            response["power_w"] = 0.0
    state["index"] = tick
    at(trace, tick)["command_w"], at(trace, tick)["source"] = at(trace, tick - 1)["command_w"], UNLEARNED
    if 0 <= given["soc"] <= 1:
        state["soc"] = given["soc"]
    out["setpoint_w"], out["target_w"], out["curtail_w"], out["ceiling_w"] = 0.0, math.nan, 0.0, math.inf
    out["limit"], out["margin_w"], out["delay"] = FREE, 0.0, math.nan


@tick_kernel
def _resume(rules: np.void, state: np.void, bank: np.ndarray, trace: np.ndarray, output_w: float) -> None:
    """Bumpless transfer: continue from the actual output, at start-up or after a gap in commands."""
    tick = state["index"]
    if state["started"] == 0:
        state["started"], plant_w = tick, at(trace, tick)["plant_w"]
        start_trace(trace, plant_w, output_w - plant_w)
    go_on_from(rules, trace, tick, output_w)
    if rules["holds_target"]:
        for then in trace:
            then["command_w"] = output_w
        for response in bank:
            response["power_w"] = output_w
    state["resumes"] = 0


@tick_kernel
def _feedback_w(rules: np.void, state: np.void, trace: np.ndarray, given: np.void) -> float:
    """ε P(t − T) − α P(t), faded from the old settings to the new; 0 until T is known."""
    tick, total_w = given["index"], 0.0
    now_w = at(trace, tick)["seen_w"] + state["load_w"]
    for share, delay in (
        (given["fade"] * given["alpha"], given["delay"]),
        ((1 - given["fade"]) * given["old_alpha"], given["old_delay"]),
    ):
        if share > 0 and tick - delay >= state["started"]:
            total_w += share * (
                rules["release"] * (at(trace, tick - delay)["seen_w"] + state["load_w"]) - now_w
            )
    return total_w


@tick_kernel
def _manage_charge(
    rules: np.void,
    state: np.void,
    given: np.void,
    soc: float,
    margin_w: float,
    coming_w: float,
    mean_w: float,
) -> float:
    """The battery power that charge management asks for."""
    usable = 1 - margin_w / min(rules["up_w"], rules["down_w"])
    gross_w = coming_w + state["load_w"]
    move_w = advise(rules, state, soc, max(usable, 0.1), given["full_w"], given["ahead_w"], mean_w)
    if move_w * state["sign"] < 0 and state["rested_s"] < REST_S:
        return 0.0
    # It neither draws from the grid nor lifts output over the plant's rating.
    return min(max(move_w, -max(gross_w, 0.0)), max(rules["rated_w"] - gross_w, 0.0))


@tick_kernel
def _battery_power(
    rules: np.void, state: np.void, soc: float, wanted_w: float, least_w: float, most_w: float
) -> tuple[float, int]:
    """The power nearest to ``wanted_w`` that the band and the battery allow, and what limited the battery."""
    wanted_w = min(max(wanted_w, least_w), most_w)
    if abs(wanted_w) < rules["dead_band_w"] and not rules["holds_target"]:
        # Power that the ramp limit requires is rounded up to the battery's dead band.
        needed_w = min(max(0.0, least_w), most_w)
        wanted_w = min(max(np.sign(needed_w) * rules["dead_band_w"], least_w), most_w)
    power_w, limit = feasible(rules, soc, wanted_w)
    if limit in (EMPTY, FULL):
        state["saturated_tick"] = state["index"]
    state["rested_s"] += rules["period_s"]
    if power_w != 0:
        state["sign"], state["rested_s"] = np.sign(power_w), 0.0
    return power_w + 0.0, limit


@tick_kernel
def decide(
    settings: np.ndarray,
    states: np.ndarray,
    bank: np.ndarray,
    forecasts: np.ndarray,
    delays: Floats,
    trace: np.ndarray,
    readings: np.ndarray,
    revisions_w: Floats,
    decisions: np.ndarray,
) -> None:
    """Work out the command. ``settings``, ``states``, ``readings`` and ``decisions`` hold one record each."""
    rules, state, given, out = settings[0], states[0], readings[0], decisions[0]
    tick = given["index"]
    _begin_tick(state, bank, trace, given, out)
    is_blurred = curtailment.is_blurred(rules, state, delays)
    observe(rules, state, bank, trace, given, revisions_w[: 0 if is_blurred else len(revisions_w)], out)
    response, now, measured_w = bank[state["meter_model"]], at(trace, tick), out["plant_w"]
    if math.isnan(measured_w):
        # A discharge is wound down within the limit. A charge stops: it may be drawing from the grid.
        if rules["limits_ramps"] and not rules["holds_target"] and state["started"] and now["command_w"] > 0:
            measured_w = at(trace, tick - 1)["seen_w"]
        else:
            state["started"] = 0
            return

    plant_w, curtailed_w, obeys_in = curtailment.undo(
        rules, state, delays, trace, given, measured_w, out["metered"]
    )
    now["seen_w"] = now["plant_w"] = plant_w
    now["added_w"] = out["battery_w"] - curtailed_w
    if state["started"] == 0 or state["resumes"]:
        _resume(rules, state, bank, trace, plant_w + now["added_w"])

    horizon, age = mean_delay(response), 0.0 if out["metered"] else given["age"]
    state["age"] += (age - state["age"]) / min(tick - state["started"] + 1, AGE_TICKS)
    out["delay"] = delay = horizon + state["age"] if horizon + state["age"] > 1e-3 else 0.0
    soc = committed_soc(rules, response, trace, tick, state["soc"], out["battery_w"], horizon)
    is_blind = tick - state["news_tick"] > rules["bridged"]
    wanted_w = _feedback_w(rules, state, trace, given) if rules["feeds_back"] and not is_blind else 0.0
    if not rules["limits_ramps"]:
        out["setpoint_w"], out["limit"] = _battery_power(rules, state, soc, wanted_w, -math.inf, math.inf)
        out["target_w"] = plant_w + out["setpoint_w"] if rules["holds_target"] else math.nan
        return

    # An instant battery's command is part of this tick's output, which is therefore not yet known.
    known, due = tick - is_instant(response), tick + math.ceil(horizon)
    revised = state["repeats"] if state["frozen"] and tick == state["meter_tick"] + 1 else state["unsettled"]
    take_in(trace, max(tick - min(revised, rules["window"]) - 1, state["started"]), known)
    state["unsettled"] = (
        min(tick - state["meter_tick"], len(revisions_w)) if out["metered"] else given["unsettled"]
    )
    change_w = miss_w = 0.0
    if delay > 0:
        learn(state, forecasts, trace, min(tick - state["unsettled"], known), horizon)
        change_w, miss_w = look_ahead(rules, state, forecasts, trace, given, out["metered"] != 0, delay)
        if is_blurred:
            change_w, now["source"] = 0.0, UNLEARNED
    # Curtailment that cannot be released in time lowers the plant power that the battery will see.
    coming_w = plant_w + change_w - curtailed_w * (obeys_in > 1)
    lowest_w, highest_w = band(rules, trace, tick, horizon)
    below_w, above_w = margins(rules, miss_w, delay, soc, at(trace, due - 1)["reference_w"] - coming_w)
    low_w, high_w = narrowed(rules, trace, due, lowest_w, highest_w, below_w, above_w)
    out["margin_w"] = max(below_w, above_w)

    follow_envelope(rules, state, plant_w)
    if not is_blind:
        mean_w = mean_reference(trace, due - 1, rules["window"])
        wanted_w += _manage_charge(rules, state, given, soc, out["margin_w"], coming_w, mean_w)
    power_w, limit = _battery_power(rules, state, soc, wanted_w, low_w - coming_w, high_w - coming_w)
    planned_w, out["setpoint_w"] = coming_w + power_w, power_w
    if rules["holds_target"]:
        out["target_w"] = planned_w
    elif power_w * (power_w - state["bias_w"]) > 0:
        out["setpoint_w"] = feasible(rules, soc, power_w - state["bias_w"])[0]
    if power_w < low_w - coming_w or (power_w > high_w - coming_w and not rules["curtails"]):
        out["limit"] = limit
    if rules["curtails"]:
        # Curtail on measured power and a fixed margin: a slow plant would follow a changing one out of phase.
        top_w = narrowed(rules, trace, due, lowest_w, highest_w, 0.0, least_margin_w(rules, delay))[1]
        curtailment.order(rules, state, out, soc, plant_w, top_w, obeys_in)
        planned_w = min(planned_w, max(top_w, power_w - state["load_w"]))
        if obeys_in == 0:
            now["added_w"] -= out["curtail_w"]
    plan(rules, trace, tick, due, planned_w, lowest_w, highest_w)


@tick_kernel
def confirm(
    settings: np.ndarray,
    states: np.ndarray,
    bank: np.ndarray,
    trace: np.ndarray,
    readings: np.ndarray,
    decisions: np.ndarray,
    sent: bool,
) -> None:
    """Note whether the command left, and fill in the decision's ``output_w``, ``estimate_w`` and ``soc``."""
    rules, state, given, out = settings[0], states[0], readings[0], decisions[0]
    tick, response = given["index"], bank[state["meter_model"]]
    now, before = at(trace, tick), at(trace, tick - 1)
    acts = sent or not rules["closed_loop"]
    state["unsent"] = 0 if acts else state["unsent"] + 1
    state["lapsed"] = not acts and (state["lapsed"] != 0 or state["unsent"] > rules["timeout"])
    curtailment.note_order(rules, state, now, out, acts)
    if acts and not rules["holds_target"]:
        now["command_w"] = out["setpoint_w"]
    elif acts and not math.isnan(out["target_w"]):
        now["command_w"] = out["target_w"]
    elif state["lapsed"] or state["unsent"] > rules["bridged"]:
        state["resumes"] = 1
        if state["lapsed"] and not rules["holds_target"]:
            now["command_w"] = 0.0
    state["evidence"] += abs(now["command_w"] - before["command_w"]) > 1e-3 * rules["rated_w"]

    if is_instant(response):
        response["power_w"] = now["command_w"]
        battery_w = out["setpoint_w"] if acts else 0.0
        if not (acts or rules["holds_target"]):
            battery_w = feasible(rules, state["soc"], now["command_w"])[0]
        now["added_w"] += battery_w - out["battery_w"]
        out["battery_w"] = battery_w
    state["soc"] = soc_after(rules, state["soc"], out["battery_w"])
    out["soc"] = state["soc"] if rules["capacity_j"] < math.inf else math.nan
    out["output_w"] = out["estimate_w"] = math.nan
    if state["started"] > 0 and state["news_tick"] == tick:
        # Align delayed readings with the battery's power at the time they were taken.
        age = 0.0 if out["metered"] or rules["holds_target"] else min(given["age"], tick - state["started"])
        newer_w, older_w = at(trace, tick - int(age))["added_w"], at(trace, tick - math.ceil(age))["added_w"]
        out["output_w"] = now["seen_w"] + now["added_w"]
        out["estimate_w"] = now["seen_w"] + newer_w + (age - int(age)) * (older_w - newer_w)
