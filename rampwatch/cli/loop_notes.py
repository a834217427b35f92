"""What ``check`` says about a site's feeds and its control loop."""

import math

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import METER
from rampwatch.control.feedback import FLATNESS_LAG_S, is_too_slow
from rampwatch.control.response import mean_delay, new_bank
from rampwatch.core.arrays import Floats
from rampwatch.stream.grid.freshness import ON_CHANGE, UNTIMED, Resolution

_SINGLY_UP_TO = 20
_NAMED = 3


def describe_output(config: SiteConfig) -> str:
    """Whether output and violations will be measured or modelled."""
    control = config.control
    if config.meter and config.meter.topic:
        return f"Output: measured by the meter on {config.meter.topic}."
    if control.mode != "off" and not (control.topic or control.unit_topic):
        return "Output: what would have happened, since no command is sent."
    return "Output: an estimate from the sensors, since there is no [meter]."


def describe_feeds(config: SiteConfig, feeds: np.ndarray, interval_s: Floats) -> list[str]:
    """A line for each feed that was heard; on a large site, one for those that are alike."""
    names = [*config.sensors.ids, "the meter"]
    heard = np.flatnonzero(feeds["samples"][: len(config.sensors) + METER + 1] > 0).tolist()
    groups: dict[object, list[int]] = {}
    for k in heard:
        alike = np.nan_to_num([interval_s[k], feeds["delay_s"][k]], nan=-1).round().tolist()
        is_single = len(heard) <= _SINGLY_UP_TO or k >= len(config.sensors)
        groups.setdefault(k if is_single else (*alike, feeds["flags"][k]), []).append(k)
    lines = []
    for members in groups.values():
        every_s, late_s = (float(np.median(values[members])) for values in (interval_s, feeds["delay_s"]))
        if feeds["flags"][members[0]] & UNTIMED:
            delay = "delay unknown, since it carries no time"
        elif config.site.clock == "event":
            delay = "no delay under the event clock"
        else:
            delay = f"{late_s:.2f} s late" if late_s >= 0 else f"{-late_s:.2f} s early"
            delay += "; raise grace_s" * (late_s > config.site.grace_s)
        interval = "interval not yet known" if math.isnan(every_s) else f"every {every_s:.3g} s"
        interval = "on change" if feeds["flags"][members[0]] & ON_CHANGE else interval
        more = f" and {len(members) - _NAMED} more" * (len(members) > _NAMED)
        lines.append(f"  {', '.join(names[k] for k in members[:_NAMED])}{more}: {interval}, {delay}")
    return ["Interval and delay:", *lines] if lines else []


def describe_limits(config: SiteConfig, interval_s: Floats | None = None, delay_s: float = 0.0) -> list[str]:
    """What the feeds and the loop are too slow for. ``interval_s`` is by sensor, where it is known."""
    site, control, battery = config.site, config.control, config.battery
    lines, age_s = [], 0.0
    if interval_s is not None:
        resolution = Resolution(interval_s, config.sensors.weights, site.period_s)
        every_s = resolution.interval_s.item(-1)
        if lags_s := [lag_s for lag_s in config.estimators.lags_s if not resolution.shows_lag(lag_s)]:
            lines.append(
                f"At a reading every {every_s:.2g} s, the feeds are too slow for the fleet's lags of "
                f"{', '.join(f'{lag_s:g}' for lag_s in lags_s)} s and for wavelet levels under "
                f"{resolution.first_level[-1]}. These are left out."
            )
        age_s = max(every_s - site.period_s, 0.0) / 2 + delay_s if every_s == every_s else 0.0
    dead_s, lag_s = (battery.response_s, battery.lag_s) if battery else (0.0, 0.0)
    response = new_bank(dead_s / site.period_s, lag_s / site.period_s, site.period_s, learns=False)[0]
    loop_s = mean_delay.py_func(response) * site.period_s + (0.0 if config.meter else age_s)
    if is_too_slow(control, loop_s, site.period_s):
        lines.append(
            f"The loop is too slow for delayed feedback: the battery answers {loop_s:.1f} s after the plant "
            f"changes, and from about {FLATNESS_LAG_S:g} s on that can add to the ramps. "
            f"{'A meter, a' if not config.meter else 'A'} faster battery or a grid target would help; "
            "self_tune rests feedback while it does harm."
        )
    by_range = control.mode == "ramp_limit" and control.ramp_definition == "range"
    if by_range and control.command == "battery_power" and loop_s > 0:
        lines.append(
            f"Under broken cloud, what changes within the loop's {loop_s:.1f} s can fill a limit on the "
            'range by itself. If the battery can hold a meter value, use command = "grid_target".'
        )
    return lines
