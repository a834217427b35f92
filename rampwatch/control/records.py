"""The controller's settings, inputs and state, as records that the compiled steps share.

Battery power is positive for discharge, and output is positive for export. Times are in ticks unless
their name says otherwise.
"""

import math
from typing import NamedTuple

import numpy as np

PREDICTORS = 9
METERED, ESTIMATED, UNLEARNED = 0, 1, -1
"""Where the plant's power comes from. Each source has a forecast of its own."""


def _floats(*names: str) -> list[tuple[str, str]]:
    return [(name, "f8") for name in names]


def _ints(*names: str) -> list[tuple[str, str]]:
    return [(name, "i8") for name in names]


SETTINGS = np.dtype(
    [
        *_floats("period_s", "rated_w", "dead_band_w"),
        *_floats("up_w", "down_w", "step_w"),  # as in RampRule
        *_ints("window", "definition"),
        *_floats("capacity_j", "discharge_w", "charge_w", "soc_min", "soc_max"),
        *_floats("one_way"),  # the efficiency of charging, and that of discharging
        *_floats("dead_time", "lag", "slew_w"),  # as the site file has them; the slew is per tick
        *_floats("release"),  # delayed feedback's ε / α
        *_ints("limits_ramps", "feeds_back", "holds_target"),
        *_ints("closed_loop"),  # else no command is sent, and the battery is only modelled
        *_ints("curtails", "ceiling", "curtail_measured"),
        *_ints("curtail_delay"),  # -1 if it is to be learned
        *_ints("bridged"),  # how long control rides through with no new reading
        *_floats("timeout"),  # how long the battery keeps a command that is not renewed
        *_ints("stale"),  # how long a reading is valid
        *_ints("planned"),  # how far ahead the trace may reach
        *_floats("level_gain", "mean_gain", "envelope_gain"),  # per tick, of reserve's time constants
    ]
)


class Readings(NamedTuple):
    """The controller's inputs at one tick."""

    index: int  # type: ignore[assignment]
    sensors_w: float  # the sum of the sensors' valid readings; NaN if there are none
    full_w: float  # their clear-sky or rated power
    stale: int = 0  # 1 if no reading is current
    incomplete: int = 0  # 1 while the meter or a sensor has yet to send its first reading
    # SensorSum fills in these five.
    shift_w: float = 0.0  # the step in the sum caused by sensors leaving or joining
    age: float = 0.0  # the mean age of the current readings
    unsettled: int = 0  # how many past ticks may still be revised by readings to come
    slope_w: float = 0.0  # the sum's change per tick
    drift_w: float = 0.0  # what that slope adds since each sensor's reading
    soon_w: float = 0.0  # the nowcast's change over 5 s
    ahead_w: float = 0.0  # the nowcast's change over 30 s
    meter_w: float = math.nan  # NaN unless the meter is current
    meter_age: float = math.nan
    battery_w: float = math.nan  # NaN unless a reading has come since the last tick
    soc: float = math.nan  # NaN unless a reading has come since the last tick
    lateness: float = 0.0  # the delay from the tick's time to now
    # Delayed feedback, which fades from its old settings to the new.
    alpha: float = 0.0
    old_alpha: float = 0.0
    fade: float = 1.0
    delay: int = 0
    old_delay: int = 0


class Decision(NamedTuple):
    """The controller's outputs at one tick."""

    setpoint_w: float
    target_w: float  # NaN where there is no grid target, or it is released
    curtail_w: float
    ceiling_w: float
    margin_w: float
    limit: int  # an index into battery.LIMITS
    metered: int  # 1 if the meter was trusted
    plant_w: float  # before storage; NaN where unknown
    output_w: float  # after storage; NaN where unknown
    estimate_w: float  # the output as a meter would have read it when the sensors were read
    battery_w: float  # the battery's part of this tick's output
    real_battery_w: float  # as battery_w, but without a battery that is only modelled
    shift_w: float  # the step in plant_w and output_w that is not a real ramp
    delay: float  # the loop delay, from the plant to the battery
    soc: float


def _dtype(fields: type) -> np.dtype:
    return np.dtype([(name, "i8" if kind is int else "f8") for name, kind in fields.__annotations__.items()])


READINGS, DECISION = _dtype(Readings), _dtype(Decision)

TRACE = np.dtype(
    [
        *_floats("command_w"),  # in force from this tick on
        *_floats("curtail_w"),  # the curtailment ordered, as a reduction or a ceiling
        *_floats("seen_w"),  # the plant's power as it was known at the time
        *_floats("plant_w"),  # the plant's power as revised by later readings
        *_floats("added_w"),  # the battery's power less curtailment
        *_floats("planned_w"),  # the output that was aimed at
        *_floats("reference_w"),  # the output that the ramp band is measured from
        *_floats("lowest_w", "highest_w"),  # the band that the ramp limit allowed
        *_floats("step_w"),  # the change of seen_w, with sudden jumps clipped
        *_floats("forecast_w", "variance"),  # variance: the recent mean square of step_w
        *_ints("source"),  # METERED or ESTIMATED; UNLEARNED where no forecast was made
        ("predictors", "f8", (PREDICTORS,)),
    ]
)
"""One tick. The controller keeps a ring of them, from a few ahead to the oldest that it needs."""

FORECAST = np.dtype(
    [
        ("products", "f8", (PREDICTORS, PREDICTORS)),
        ("moments", "f8", (PREDICTORS,)),
        ("weights", "f8", (PREDICTORS,)),
        *_floats("miss_ratio", "misses"),  # mean squared error over variance, and its sample count
    ]
)

STATE = np.dtype(
    [
        *_ints("index"),  # the last tick's number; 0 before the first
        *_ints("started"),  # the tick from which the trace is unbroken; 0 if it is empty
        *_ints("unsent"),  # commands in a row that did not leave
        *_ints("lapsed"),  # 1 once the battery has timed out, or been sent the idle command between ticks
        *_ints("resumes"),  # 1 if the next command is to make a bumpless transfer
        *_floats("soc", "sign", "rested_s"),
        # The battery's response.
        # The models index the bank of responses; evidence counts the ticks with a changing command.
        *_ints("battery_model", "meter_model", "evidence"),
        *_floats("residual_w", "bias_w"),  # measured less modelled power: the last, and its mean
        *_ints("battery_tick", "saturated_tick"),
        *_ints("stands_still"),  # 1 while it ignores its commands; its response is not learned then
        *_floats("lateness"),
        # The plant's power.
        *_floats("offset_w"),  # the plant's power by the meter, less the sensors' sum
        *_floats("load_w"),  # the load behind the meter: the mean of that offset, negated
        *_floats("meter_w", "moved_from_w"),  # the last reading, and the response when it last changed
        *_floats("unmoved_w"),  # what the repeats of that reading have added to the offset
        *_ints("meter_tick", "meter_run", "repeats", "frozen"),
        # news_tick is the tick of the last current reading; unsettled is as in Readings.
        *_ints("news_tick", "unsettled"),
        *_floats("age"),
        # The forecast and its margin.
        *_floats("quick_variance", "slow_variance"),
        *_ints("learned"),
        # Charge management.
        *_floats("level_w", "mean_w", "darkest_w", "brightest_w"),
        # Curtailment.
        *_floats("available_w", "curtail_evidence"),
        *_ints("curtailed_tick"),
    ]
)
TICK_FIELDS = (
    "index", "started", "learned",
    "battery_tick", "saturated_tick", "meter_tick", "news_tick", "curtailed_tick",
)  # fmt: skip
"""The fields of ``STATE`` that hold a tick's number, or 0 for none."""
