"""What the page is told about the site once, and about each tick."""

import hashlib
import math
from typing import Any

import msgspec
import numpy as np

from rampwatch import __version__
from rampwatch.config import SiteConfig
from rampwatch.control.compliance import ramp_rule
from rampwatch.dashboard.alerts import rule_names
from rampwatch.dashboard.refusals import refusal_codes
from rampwatch.dashboard.status import is_night, plant_now
from rampwatch.dashboard.wire import encode
from rampwatch.stream.clear_sky import ClearSky
from rampwatch.stream.frame import Frame
from rampwatch.stream.grid.reasons import explain
from rampwatch.stream.live.tick_view import TickView

STEPS_PER_X = 160
"""The map gets a byte a sensor: the normalised value in these steps, or one of the codes below."""
HIGHEST, UNDEFINED, SKIPPED, SILENT = 252, 253, 254, 255


def describe(config: SiteConfig, simulated: bool) -> dict[str, Any]:
    """The site, with a ``digest`` by which an open page notices that it has changed."""
    site, sensors, control, settings = config.site, config.sensors, config.control, config.estimators
    rule = ramp_rule(control, sensors.plant_rated_w, site.period_s)
    columns = {
        "id": sensors.ids,
        "east_m": sensors.layout.east_m.round(1),
        "north_m": sensors.layout.north_m.round(1),
    }
    found = {
        "site": site.name,
        "version": __version__,
        "simulated": simulated,
        "needs_token": config.dashboard.token is not None,
        "allow_control": config.dashboard.allow_control,
        "placed": ClearSky.of(config) is not None,
        "rated_w": sensors.plant_rated_w,
        "kinds": sorted(set(sensors.kinds)),
        **site.model_dump(include={"period_s", "timezone", "normalise", "clock", "stale_s"}),
        "estimators": settings.model_dump(
            include={"window_s", "report_every_s", "lags_s", "scales_s", "azimuth_bin_deg", "correlate"}
        ),
        "rules": rule_names(config),
        "control": {
            "mode": control.mode,
            "feedback": control.uses_feedback,
            "self_tune": control.self_tune,
            "sends": bool(control.topic or control.unit_topic),
            "command": control.command,
            "ramp_window_s": rule.window * site.period_s,
            "ramp_definition": control.ramp_definition,
            "limit_up_w": rule.up_w,
            "limit_down_w": rule.down_w,
        },
        "meter": bool(config.meter and config.meter.topic),
        "battery": config.battery
        and config.battery.model_dump(
            include={"capacity_wh", "power_w", "power_topic", "soc_min", "soc_max"}
        ),
        # One call a column releases the GIL to the control thread in between.
        "sensors": {name: msgspec.Raw(encode(column)) for name, column in columns.items()},
    }
    return found | {"digest": hashlib.sha256(encode(found)).hexdigest()[:16]}


def map_codes(frame: Frame) -> bytes:
    codes = np.clip(np.rint(frame.current_x * STEPS_PER_X), 0, HIGHEST)
    codes[np.isnan(frame.current_x)] = UNDEFINED
    codes[~frame.current] = np.where(frame.missing[~frame.current], SILENT, SKIPPED)
    return codes.astype(np.uint8).tobytes()


def _nowcast(config: SiteConfig, tick: TickView) -> list[dict[str, Any]]:
    frame, outlook, score = tick.result.frame, tick.result.outlook, tick.score
    if outlook is None:
        return []
    changes = {"power_w": outlook.change, "low_w": outlook.low, "high_w": outlook.high}
    power_w = frame.power_w + np.nan_to_num(tick.result.command.plant_w - frame.power_w)
    columns = {
        "horizon_s": outlook.horizons_s,
        **{name: (power_w + change * frame.watts_per_x).round(1) for name, change in changes.items()},
        "skill": score.skill.round(3),
        "coverage": score.coverage.round(3),
        "fallback": score.fallback > 0,
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def tick_view(config: SiteConfig, tick: TickView) -> dict[str, Any]:
    """One tick, for the page and the API."""
    frame, command = tick.result.frame, tick.result.command
    as_ceiling = config.control.curtail_command == "ceiling"
    return {
        **plant_now(config, tick),
        "stored": False,
        "value": frame.value,
        "curtail_w": command.curtail_w,
        "range_w": command.output_ramp_w,
        "meter_w": frame.meter_w,
        **{name: getattr(command, name) for name in ("battery_w", "target_w", "margin_w")},
        "ceiling_w": min(command.ceiling_w, config.sensors.plant_rated_w) if as_ceiling else math.nan,
        "limited": command.limited or None,
        "night": is_night(config, frame),
        "motion": tick.motion._asdict() if tick.motion.known else None,
        "nowcast": _nowcast(config, tick),
        "map": map_codes(frame),
    }


def sensor_view(config: SiteConfig, index: int, tick: TickView | None) -> dict[str, Any]:
    """One sensor's entry in the list, and its current reading."""
    sensors, frame = config.sensors, tick.result.frame if tick else None
    return {
        "id": sensors.ids[index],
        "kind": sensors.kinds[index],
        "group": sensors.groups[index] or None,
        "rated_w": sensors.rated_w[index],
        "unit": "W/m²" if sensors.is_pyranometer[index] else "W",
        "time": frame.time_s if frame else None,
        "live": frame is not None and frame.live[index],
        "overdue": frame is not None and frame.live[index] and frame.missing[index],
        "refusal": explain(code) if frame and (code := refusal_codes(frame, 0).item(index)) else None,
        "clock_slow_s": frame.offset_s[index] if frame else math.nan,
        "interval_s": frame.interval_s[index] if frame else math.nan,
        "age_s": frame.age[index] * config.site.period_s if frame else math.nan,
        "reading": frame.standing[index] if frame and frame.current[index] else math.nan,
        "value": frame.current_x[index] if frame else math.nan,
    }
