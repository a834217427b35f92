"""The battery's response to a command: a dead time, then a first-order lag with a slew limit.

A bank of such models runs in parallel with the battery, the site file's first. The one that best explains
the measured battery power is selected. A model is selected separately for the meter, which may be read later
than the battery, or be the only measurement.
"""

import math

import numpy as np
from numba import njit

from rampwatch.control.battery import soc_after
from rampwatch.control.kernel import tick_kernel
from rampwatch.control.trace import at
from rampwatch.core.arrays import Floats

DEAD_TIMES_S = (0.2, 0.4, 0.6, 0.8, 1.0, 1.3, 1.6, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 8.0, 11.0, 15.0, 20.0)
LAGS_S = (0.0, 0.2, 0.45, 0.7, 1.0, 1.5, 2.2, 3.2, 5.0, 8.0)
"""With a period longer than 1 s, the dead times and lags are taken as ticks."""

MEMORY = 300.0
"""The time constant of the models' error scores, in ticks."""
LEAST_EVIDENCE = 8
"""How many ticks with a changing command are needed before the site file's model may be replaced."""
BETTER, CLEARLY_BETTER = 0.8, 0.6
"""Another model is selected once its error is below this share of the present model's."""
PLANT_MOMENTUM = 0.9
"""The share of one tick's change of the plant's power that is expected again at the next."""

RESPONSE = np.dtype(
    [
        *((name, "f8") for name in ("dead_time", "lag")),
        ("ticks", "i8"),  # until the first reading that a command can move
        # A tick has two parts: under the command before, and under the one that arrives in it.
        *((name, "f8") for name in ("late_part", "early_gain", "late_gain")),
        ("power_w", "f8"),
        *((name, "f8") for name in ("battery_error_w", "battery_score")),
        *((name, "f8") for name in ("plant_w", "plant_step_w", "meter_score")),
    ]
)


def new_bank(dead_time: float, lag: float, period_s: float, learns: bool) -> np.ndarray:
    """Responses at rest. The first has this dead time and lag, in ticks; the others are for learning."""
    unit = 1 / min(period_s, 1.0)
    others = [(dead_s * unit, lag_s * unit) for dead_s in DEAD_TIMES_S for lag_s in LAGS_S]
    pairs = [(dead_time, lag), *others * learns]
    bank = np.zeros(len(pairs), RESPONSE)
    for response, pair in zip(bank, pairs, strict=True):
        set_response.py_func(response, *pair)
    return bank


@tick_kernel
def set_response(response: np.void, dead_time: float, lag: float) -> None:
    ticks = math.ceil(dead_time - 1e-9)
    late_part = max(ticks - dead_time, 0.0)
    response["dead_time"], response["lag"] = dead_time, lag
    response["ticks"], response["late_part"] = ticks, late_part
    response["early_gain"] = -math.expm1((late_part - 1) / lag) if lag > 0 else 1.0
    response["late_gain"] = -math.expm1(-late_part / lag) if lag > 0 else 1.0


@tick_kernel
def _approach(power_w: float, command_w: float, gain: float, most_w: float) -> float:
    """The power after part of a tick. ``most_w`` is the slew limit over that part."""
    step_w = gain * (command_w - power_w)
    return power_w + math.copysign(most_w, step_w) if abs(step_w) > most_w else power_w + step_w


@njit(cache=True, nogil=True, inline="always")
def power_at(rules: np.void, response: np.void, trace: np.ndarray, tick: int, before_w: float) -> float:
    """The power at a tick, from that at the one before and the commands in the trace."""
    sent, late_part = tick - response["ticks"], response["late_part"]
    slew_w, command_w = rules["slew_w"], at(trace, sent)["command_w"]
    if response["lag"] == 0 and slew_w == math.inf:
        return command_w
    power_w = _approach(
        before_w, at(trace, sent - 1)["command_w"], response["early_gain"], slew_w * (1 - late_part)
    )
    return _approach(power_w, command_w, response["late_gain"], slew_w * max(late_part, 1e-12))


@tick_kernel
def is_instant(response: np.void) -> bool:
    return response["ticks"] == 0 and response["lag"] == 0


@tick_kernel
def mean_delay(response: np.void) -> float:
    """By how many ticks the battery's measured power lags a steady ramp of commands."""
    per_tick = -math.expm1(-1 / response["lag"]) if response["lag"] > 0 else 1.0
    return response["ticks"] + (1 - response["late_gain"]) / per_tick


@tick_kernel
def committed_soc(
    rules: np.void,
    response: np.void,
    trace: np.ndarray,
    tick: int,
    soc: float,
    battery_w: float,
    delay: float,
) -> float:
    """The state of charge once this tick's power and the pending commands have taken effect.

    ``delay`` is the response's ``mean_delay``.
    """
    if is_instant(response):
        return soc
    if rules["holds_target"]:
        return soc_after(rules, soc, battery_w * delay)
    soc, power_w = soc_after(rules, soc, battery_w), response["power_w"]
    for ahead in range(1, response["ticks"]):
        power_w = power_at(rules, response, trace, tick + ahead, power_w)
        soc = soc_after(rules, soc, power_w)
    return soc_after(rules, soc, at(trace, tick - 1)["command_w"] * (delay - response["ticks"]))


@njit(cache=True, nogil=True)
def follow_series(responses: np.ndarray, commands_w: Floats) -> Floats:
    """The power that a series of commands brings about in the first response, with no slew limit."""
    response, power_w, found_w = responses[0], 0.0, np.full(len(commands_w), np.nan)
    for sent in range(len(commands_w) - response["ticks"]):
        if not math.isnan(commands_w[sent]):
            if sent > 0 and not math.isnan(commands_w[sent - 1]):
                power_w += response["early_gain"] * (commands_w[sent - 1] - power_w)
            power_w = (1 - response["late_gain"]) * power_w + response["late_gain"] * commands_w[sent]
            found_w[sent + response["ticks"]] = power_w
    return found_w


@tick_kernel
def _best(bank: np.ndarray, by_meter: bool) -> int:
    best, least = 0, math.inf
    for j in range(len(bank)):
        score = bank[j]["meter_score"] if by_meter else bank[j]["battery_score"]
        if score < least:
            best, least = j, score
    return best


@tick_kernel
def match_battery(state: np.void, bank: np.ndarray, measured_w: float, counts: bool) -> None:
    """Score the responses by how they follow the changes of the measured power, and take the best."""
    for response in bank:
        error_w = measured_w - response["power_w"]
        if counts:
            square = (error_w - response["battery_error_w"]) ** 2
            response["battery_score"] += (square - response["battery_score"]) / MEMORY
        response["battery_error_w"] = error_w
    if counts and state["evidence"] >= LEAST_EVIDENCE:
        best = _best(bank, False)
        if bank[best]["battery_score"] < BETTER * bank[state["battery_model"]]["battery_score"]:
            if state["meter_model"] == state["battery_model"]:
                state["meter_model"] = best
            state["battery_model"] = best


@tick_kernel
def match_meter(state: np.void, bank: np.ndarray, meter_w: float, counts: bool) -> None:
    """Score the models by the meter: subtracting the right one leaves the smoothest plant power."""
    for response in bank:
        step_w = meter_w - response["power_w"] - response["plant_w"]
        if counts:
            square = (step_w - PLANT_MOMENTUM * response["plant_step_w"]) ** 2
            response["meter_score"] += (square - response["meter_score"]) / MEMORY
        response["plant_w"], response["plant_step_w"] = meter_w - response["power_w"], step_w
    if counts and state["evidence"] >= LEAST_EVIDENCE:
        best = _best(bank, True)
        least = bank[best]["meter_score"]
        # The plant's own changes make this test noisy, so it overrules ``match_battery`` only when clear.
        if least >= BETTER * bank[state["battery_model"]]["meter_score"]:
            state["meter_model"] = state["battery_model"]
        elif least < CLEARLY_BETTER * bank[state["meter_model"]]["meter_score"]:
            state["meter_model"] = best
