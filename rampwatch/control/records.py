"""The controller's settings, inputs and state, as records that the compiled steps share.

Battery power is positive for discharge, and output is positive for export. Times are in ticks unless
their name says otherwise.
"""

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
        *_ints("closed_loop"),  # else no command leaves, and the battery is imagined
        *_ints("curtails", "ceiling", "curtail_measured"),
        *_ints("curtail_delay"),  # -1 if it is to be learned
        *_ints("bridged"),  # how long control goes on as usual with no news
        *_floats("timeout"),  # how long the battery keeps a command that is not renewed
        *_ints("stale"),  # how long a reading stands
        *_ints("planned"),  # how far ahead the trace may reach
    ]
)

READINGS = np.dtype(
    [
        *_ints("index"),
        *_floats("sensors_w"),  # the sum of the standing readings; NaN if all are gone
        *_floats("full_w"),  # their clear-sky or rated power
        *_ints("stale"),  # 1 if no reading is current
        *_ints("incomplete"),  # 1 while the meter or a sensor has yet to be heard for the first time
        # SensorSum fills in these five.
        *_floats("shift_w"),  # the part of the sum's change that is sensors leaving or joining
        *_floats("age"),  # the mean age of the current readings
        *_ints("unsettled"),  # how far back readings that are still to come will revise the plant's course
        *_floats("slope_w", "drift_w"),  # of the sum by tick, and what that adds since each reading
        *_floats("soon_w", "ahead_w"),  # the nowcast's change over 5 s and over 30 s, or 0
        *_floats("meter_w", "meter_age"),  # NaN unless the meter is current
        *_floats("battery_w", "soc"),  # NaN unless a reading has come since the last tick
        *_floats("lateness"),  # from the tick's time to now
        *_floats("alpha", "old_alpha", "fade"),  # delayed feedback, fading from its old settings
        *_ints("delay", "old_delay"),
    ]
)

DECISION = np.dtype(
    [
        *_floats("setpoint_w", "target_w"),  # the target is NaN where there is none, or it is released
        *_floats("curtail_w", "ceiling_w", "margin_w"),
        *_ints("limit"),  # an index into battery.LIMITS
        *_ints("metered"),  # 1 if the meter was trusted
        *_floats("plant_w", "output_w"),  # before and after storage; NaN where unknown
        *_floats("estimate_w"),  # the output as a meter would have read it when the sensors were read
        *_floats("battery_w"),  # the battery's part of this tick's output
        *_floats("real_battery_w"),  # the same, but for an imagined battery
        *_floats("shift_w"),  # the part of their change that is no ramp
        *_floats("delay"),  # of the whole loop, from the plant to the battery
        *_floats("soc"),
    ]
)

TRACE = np.dtype(
    [
        *_floats("command_w"),  # that stood from this tick on
        *_floats("curtail_w"),  # or the ceiling
        *_floats("seen_w"),  # the plant's power as it was known at the time
        *_floats("plant_w"),  # and as later readings have shown it
        *_floats("added_w"),  # by the battery, less curtailment
        *_floats("planned_w"),  # the output that was aimed at
        *_floats("reference_w"),  # the output that the band rests on
        *_floats("lowest_w", "highest_w"),  # that the limit allowed
        *_floats("step_w"),  # the change of seen_w, with a sudden jump cut down
        *_floats("forecast_w", "unrest"),
        *_ints("source"),  # of the forecast; UNLEARNED where none was made
        ("predictors", "f8", (PREDICTORS,)),
    ]
)
"""One tick. The controller keeps a ring of them, from a few ahead to the oldest that it needs."""

FORECAST = np.dtype(
    [
        ("products", "f8", (PREDICTORS, PREDICTORS)),
        ("moments", "f8", (PREDICTORS,)),
        ("weights", "f8", (PREDICTORS,)),
        *_floats("miss_ratio", "misses"),  # of the mean squared miss to the unrest, and from how many
    ]
)

STATE = np.dtype(
    [
        *_ints("index"),  # of the last tick; 0 before the first
        *_ints("started"),  # the tick from which the trace is unbroken; 0 if it is empty
        *_ints("unsent"),  # commands in a row that did not leave
        *_ints("lapsed"),  # 1 once the battery has timed out, or been sent the idle command between ticks
        *_ints("resumes"),  # 1 if the next command is to go on from the output as it is
        *_floats("soc", "sign", "rested_s"),
        # The battery's response.
        *_ints("battery_model", "meter_model", "evidence"),  # places in the bank of responses
        *_floats("residual_w", "bias_w"),  # measured less modelled power: the last, and its mean
        *_ints("battery_tick", "saturated_tick"),
        *_ints("stands_still"),  # 1 while it ignores its commands, which says nothing of its response
        *_floats("lateness"),
        # The plant's power.
        *_floats(
            "offset_w", "load_w"
        ),  # the plant by the meter less the sensors: the last; its mean, negated
        *_floats("meter_w", "moved_from_w"),  # the last reading, and what should have moved it since
        *_floats("unmoved_w"),  # what the repeats of that reading have added to the offset
        *_ints("meter_tick", "meter_run", "repeats", "frozen"),
        *_ints("news_tick", "unsettled"),  # of the last current reading; as in READINGS
        *_floats("age"),
        # The forecast and its margin.
        *_floats("quick_unrest", "slow_unrest"),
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
"""Those of ``STATE`` that hold a tick's number, or 0 for none."""
