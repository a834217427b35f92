"""A site at a glance: whether its data is fresh, and whether it is calm."""

import math
import time
from typing import Any

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import SEVERITIES
from rampwatch.control.compliance import ramp_rule
from rampwatch.dashboard.refusals import commonest_refusal, first_refusal, refusal_codes
from rampwatch.dashboard.server import is_every_address
from rampwatch.stream.command import expects_meter
from rampwatch.stream.frame import Frame
from rampwatch.stream.live.service import Service
from rampwatch.stream.live.tick_view import TickView

_DAYLIGHT_WM2 = 50.0
_SLACK_S = 3.0
_BLIND_SHARE = 0.25
"""With this share of the rating overdue or gone, and no meter, the plant can't be called calm."""


def is_night(config: SiteConfig, frame: Frame) -> bool:
    """Whether the sun is down on a site that has nothing but the sun."""
    if frame.clear_sky_wm2 is None or config.sensors.is_turbine.any():
        return False
    return not (frame.clear_sky_wm2 >= _DAYLIGHT_WM2).any()


def operation_view(service: Service) -> dict[str, Any]:
    """The operating mode, and who chose it."""
    operation, names = service.operation, ("setpoint_w", "until_s", "by", "comment", "since_s")
    return {"operating_mode": operation.mode, "operation": {name: getattr(operation, name) for name in names}}


def plant_now(config: SiteConfig, tick: TickView) -> dict[str, Any]:
    """The plant's figures at a tick; NaN where undefined."""
    frame, command = tick.result.frame, tick.result.command
    controlled, metered = config.control.mode != "off", command.basis == "meter"
    # A meter that has a reading and is not the basis is frozen. One lost reading is no failure.
    is_lost = frame.meter_w == frame.meter_w or not frame.meter_age <= config.site.ticks(_SLACK_S)
    is_lost = is_lost and expects_meter(config, command)
    return {
        "time": frame.time_s,
        "power_w": command.plant_w,
        "output_w": command.output_w,
        "ramp_w": command.ramp_w,
        "violation": bool(command.violation),
        "basis": command.basis,
        "sent": command.sent,
        "hypothetical": controlled and command.imagined and not metered,
        "meter_failed": not metered and is_lost,
        "setpoint_w": command.setpoint_w if controlled else math.nan,
        "soc": command.soc if controlled else math.nan,
        "live_sensors": int(frame.live.sum()),
        "missing_sensors": int(frame.missing.sum()),
    }


def ramp_limit_w(config: SiteConfig) -> float:
    """The tighter of the limits up and down, over the rule's window."""
    rule = ramp_rule(config.control, config.sensors.plant_rated_w, config.site.period_s)
    return min(rule.up_w, rule.down_w)


def _freshness(config: SiteConfig, tick: TickView | None) -> tuple[str, float | None]:
    """Ticks without readings are "stale"; once no tick closes any more, it has "stopped"."""
    if tick is None:
        return "waiting", None
    site, frame = config.site, tick.result.frame
    # Under the wall clock, working off a backlog closes ticks whose data is old.
    since_s = min(tick.closed_at_s, frame.time_s) if site.clock == "wall" else tick.closed_at_s
    age_s = round(max(time.time() - since_s, 0.0), 1)
    if age_s > 2 * site.period_s + site.grace_s + _SLACK_S:
        return "stopped", age_s
    if frame.stale and tick.result.command.basis != "meter":
        return "asleep" if is_night(config, frame) else "stale", age_s
    return "live", age_s


def _condition(config: SiteConfig, tick: TickView, kinds: set[str]) -> str:
    command = tick.result.command
    if command.violation:
        return "violation"
    if "ramp" in kinds:
        return "ramping"
    if "ramp_expected" in kinds:
        return "expected"
    if is_night(config, tick.result.frame):
        return "night"
    sensors = config.sensors
    missing_w = sensors.weights[tick.result.frame.missing & sensors.gives_power].sum()
    if command.basis != "meter" and missing_w > _BLIND_SHARE * sensors.plant_rated_w:
        return "partial"
    unsettled = kinds & {"extreme", "regime"} or command.ramp_w > ramp_limit_w(config) / 2
    return "unsettled" if unsettled else "calm"


def _refusals(service: Service, tick: TickView | None) -> dict[str, Any]:
    if tick is None:
        return {"refused_sensors": 0, "refusal": first_refusal(service.counters()["dropped"])}
    codes = refusal_codes(tick.result.frame, service.config.site.ticks(_SLACK_S))
    return {"refused_sensors": int((codes > 0).sum()), "refusal": commonest_refusal(tick.result.frame, codes)}


def summary(service: Service) -> dict[str, Any]:
    """Plain data, with None where undefined, so that it can cross to another process."""
    config, tick, health, incidents = service.config, service.tick, service.health(), service.incidents
    freshness, age_s = _freshness(config, tick)
    condition = "unknown"
    if tick and freshness in ("live", "asleep"):
        condition = _condition(config, tick, {incident["kind"] for incident in incidents})
    seen = service.alerts.acknowledgements()
    found = {
        "site": config.site.name,
        "ok": health.ok,
        "problems": health.problems,
        "compiling": service.compiling.progress,
        "simulated": service.simulated,
        "every_address": is_every_address(config.dashboard.host),
        "freshness": freshness,
        "age_s": age_s,
        "condition": condition,
        "sensors": len(config.sensors),
        "rated_w": config.sensors.plant_rated_w,
        **operation_view(service),
        "troubles": dict(tick.result.command.troubles) if tick else {},
        "limit_w": ramp_limit_w(config),
        "alerts": {level: sum(i["severity"] == level for i in incidents) for level in SEVERITIES},
        "unacknowledged": sum(i["severity"] != "info" and i["id"] not in seen for i in incidents),
        **_refusals(service, tick),
        **(plant_now(config, tick) if tick else {}),
    }
    return {
        key: (float(value) if math.isfinite(value) else None) if isinstance(value, float) else value
        for key, value in found.items()
    }
