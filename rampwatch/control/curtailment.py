"""Curtailment of a plant that responds after a dead time.

Sensors and meters read what is left after curtailment, so the power that is available is the reading
plus the orders that have taken effect. Which those are depends on the plant's delay. Delays are ruled
out as the readings contradict them, and the estimate moves only as far as every delay left agrees.
So an order that has not yet taken effect is never given twice.
"""

import math

import numpy as np

from rampwatch.control.battery import reserves_j
from rampwatch.control.kernel import tick_kernel
from rampwatch.control.trace import at
from rampwatch.core.arrays import Floats

LONGEST_DELAY_S = 60.0
MEMORY = 600.0
SMOOTHING_TICKS, TREND_TICKS = 4.0, 10.0
RULED_OUT = 12.0
"""A delay is ruled out once its errors exceed the best one's by this many mean squares."""
AT_CEILING = 0.01
"""A plant within this share of its rating of the ceiling is taken to be held by it."""
SPREAD = 0.25
"""Inverters do not all respond at once, so each candidate delay covers this share either side of it."""


def new_delays(period_s: float, curtails: bool) -> Floats:
    """A row for each candidate delay from one tick up, and a last row for a plant that never responds.

    The columns are the error score, the smoothed available power that the delay implies, and its trend.
    """
    return np.zeros(((math.ceil(LONGEST_DELAY_S / period_s) + 1) * curtails + 1, 3))


@tick_kernel
def _plausible(rules: np.void, state: np.void, delays: Floats) -> tuple[int, int]:
    """The shortest and the longest delay that are not ruled out."""
    if rules["curtail_delay"] >= 0:
        return max(rules["curtail_delay"], 1), max(rules["curtail_delay"], 1)
    best = math.inf
    for k in range(len(delays)):
        best = min(best, delays[k, 0])
    worst = best + RULED_OUT * best / max(state["curtail_evidence"], 1.0) + (1e-6 * rules["rated_w"]) ** 2
    shortest, longest = len(delays), 1
    for k in range(len(delays)):
        if delays[k, 0] <= worst:
            shortest, longest = min(shortest, k + 1), k + 1
    return shortest, longest


@tick_kernel
def _available_power(
    rules: np.void,
    state: np.void,
    delays: Floats,
    trace: np.ndarray,
    tick: int,
    measured_w: float,
    age: float,
) -> float:
    """Estimate the plant's power without curtailment from its measured power."""
    never = len(delays)
    counts = tick - state["curtailed_tick"] <= never + 1 and tick > state["started"] + 1
    kept = 1 - counts / MEMORY
    state["curtail_evidence"] = kept * state["curtail_evidence"] + counts
    for k in range(len(delays)):
        implied_w = measured_w + (at(trace, tick - k - 1)["curtail_w"] if k + 1 < never else 0.0)
        # Smoothing lets an order that takes effect over some seconds match one that does so at once.
        step_w = (
            (implied_w - delays[k, 1]) / (SMOOTHING_TICKS + 2 * age) if tick > state["started"] > 0 else 0.0
        )
        delays[k, 0] = kept * delays[k, 0] + counts * (step_w - delays[k, 2]) ** 2
        delays[k, 1] = delays[k, 1] + step_w if state["started"] else implied_w
        delays[k, 2] += (step_w - delays[k, 2]) / TREND_TICKS

    shortest, longest = _plausible(rules, state, delays)
    least_w, most_w = (0.0 if longest >= never else math.inf), 0.0
    if shortest < never:
        first = max(int(shortest * (1 - SPREAD) - age), 1)
        for back in range(first, min(int(longest * (1 + SPREAD) + 2 * age + 0.5), 2 * never) + 1):
            then_w = at(trace, tick - back)["curtail_w"]
            least_w, most_w = min(least_w, then_w), max(most_w, then_w)
    state["available_w"] = min(max(state["available_w"], measured_w + least_w), measured_w + most_w)
    return state["available_w"]


@tick_kernel
def undo(
    rules: np.void,
    state: np.void,
    delays: Floats,
    trace: np.ndarray,
    given: np.void,
    measured_w: float,
    metered: int,
) -> tuple[float, float, int]:
    """The plant's power with no curtailment, the curtailment that it is under, and its delay in ticks.

    Under a ceiling the available power is neither visible nor needed, so the measured power is used.
    """
    if not rules["curtails"]:
        return measured_w, 0.0, 0
    tick, delay = given["index"], max(rules["curtail_delay"], 0)
    if state["started"] == 0:
        state["available_w"] = measured_w
        for then in trace:
            then["curtail_w"] = math.inf if rules["ceiling"] else 0.0
    if not (rules["curtail_measured"] or (rules["closed_loop"] and state["meter_tick"] > 0)):
        ordered_w = at(trace, tick - delay)["curtail_w"]
        curtailed_w = measured_w - ordered_w if rules["ceiling"] else ordered_w
        return measured_w, max(min(curtailed_w, measured_w), 0.0) if delay else 0.0, delay
    plant_w = measured_w
    if rules["ceiling"] and measured_w > at(trace, tick - 1)["curtail_w"] - AT_CEILING * rules["rated_w"]:
        state["curtailed_tick"] = tick
    if not rules["ceiling"]:
        plant_w = _available_power(
            rules, state, delays, trace, tick, measured_w, 0.0 if metered else given["age"]
        )
    return plant_w, plant_w - measured_w, min(_plausible(rules, state, delays)[1], len(delays) - 1)


@tick_kernel
def is_blurred(rules: np.void, state: np.void, delays: Floats) -> bool:
    """Whether the readings may include the plant's response to curtailment, besides its own changes."""
    is_measured = rules["curtail_measured"] or (rules["closed_loop"] and state["meter_tick"] > 0)
    return is_measured and state["index"] - state["curtailed_tick"] <= len(delays) and rules["curtails"] != 0


@tick_kernel
def order(
    rules: np.void, state: np.void, out: np.void, soc: float, plant_w: float, high_w: float, delay: int
) -> None:
    """Fill in the curtailment that keeps the output under ``high_w``, as a reduction and as a ceiling.

    It allows for the power that the battery can absorb until the plant responds.
    """
    room_w = reserves_j(rules, soc)[1] / (rules["period_s"] * max(delay, 1))
    most_w = high_w + min(room_w, rules["charge_w"])
    if plant_w > most_w + 1e-12 * rules["rated_w"]:
        out["curtail_w"] = max(min(plant_w - most_w, plant_w + state["load_w"], 2 * rules["rated_w"]), 0.0)
    out["ceiling_w"] = max(most_w + state["load_w"], 0.0)


@tick_kernel
def note_order(rules: np.void, state: np.void, now: np.void, out: np.void, acts: bool) -> None:
    """Put the curtailment that the plant was sent into the trace."""
    if rules["ceiling"]:
        now["curtail_w"] = out["ceiling_w"] - state["load_w"] if acts else math.inf
    else:
        now["curtail_w"] = out["curtail_w"] if acts else 0.0
    if acts and out["curtail_w"] > 0:
        state["curtailed_tick"] = state["index"]
