"""Topics that carry no readings: availability, heartbeats, scale factors and the battery's state."""

from typing import Any

from rampwatch.config.control import BatterySection
from rampwatch.config.feeds import UNIT_FACTORS, Availability, word
from rampwatch.config.patterns import parse_path
from rampwatch.connectors.payloads.decoded import Refusal
from rampwatch.connectors.payloads.documents import MISSING, find_first, parse_scalar
from rampwatch.connectors.payloads.numbers import scaled, to_number, to_reading
from rampwatch.connectors.samples import SENTINELS
from rampwatch.core.wording import quote

_SOC_OVERSHOOT = 0.05
"""A state of charge up to this far out of range is taken as a full or an empty battery."""
_NO_FAULT = frozenset({"", "0", "false", "none", "null", "ok", "no", "off", "normal", "no fault"})


def _pick(payload: bytes, place: str | None, usual: tuple[str, ...], max_nesting: int) -> Any:
    """The payload itself or, if it is a JSON object, what it has at ``place`` or a usual key."""
    found = parse_scalar(payload, max_nesting)
    if place or type(found) is dict:
        found = find_first(found, [parse_path(path) for path in ([place] if place else usual)])
    if found is MISSING:
        raise Refusal("no_value", f"the payload has nothing at {place or ' or '.join(usual)}")
    return found


def read_availability(entry: Availability, payload: bytes, max_nesting: int) -> bool | None:
    """Whether the device is online. An empty payload, which deletes a retained status, gives None."""
    if not payload:
        return None
    status = _pick(payload, entry.value, ("state", "status", "value"), max_nesting)
    if word(status) in (*entry.online, *entry.offline):
        return word(status) in entry.online
    raise Refusal("malformed", f"the status {quote(status)} is in neither online nor offline of availability")


def read_scale_factor(payload: bytes, max_nesting: int) -> Any:
    return _pick(payload, None, ("v", "value"), max_nesting)


def read_soc(battery: BatterySection, payload: bytes, max_nesting: int) -> float:
    """The state of charge, from 0 to 1."""
    if not payload:
        raise Refusal("empty")
    raw = to_number(_pick(payload, battery.soc_value, ("soc", "value"), max_nesting))
    full = 100 if battery.soc_unit == "percent" else 1
    if not -_SOC_OVERSHOOT <= raw / full <= 1 + _SOC_OVERSHOOT:
        hint = '; set soc_unit = "percent"' if 1 < raw <= 100 else ""
        raise Refusal("bad_soc", f"the charge {raw:g} is outside 0 to {full}{hint}")
    return min(max(raw / full, 0.0), 1.0)


def read_battery_power(battery: BatterySection, payload: bytes, max_nesting: int) -> float:
    """The battery's power in W; positive discharges."""
    if not payload:
        raise Refusal("empty")
    raw = to_reading(_pick(payload, battery.power_value, ("power", "value"), max_nesting), SENTINELS)
    return scaled(raw, battery.power_sign * UNIT_FACTORS[battery.power_unit]) + 0.0


def read_status(battery: BatterySection, key: str, payload: bytes, max_nesting: int) -> dict[str, Any]:
    """One of ``STATUS_KEYS``, as an entry of a ``BatteryStatus``."""
    if not payload and key != "fault":
        raise Refusal("empty")
    place = getattr(battery, f"{key}_value")
    found = _pick(payload, place, (key, "value"), max_nesting) if payload else ""
    if key != "fault":
        power_w = scaled(to_reading(found, SENTINELS), UNIT_FACTORS[battery.power_unit])
        return {f"{key.removeprefix('allowed_')}_w": abs(power_w)}
    codes = found if isinstance(found, list) else [found]
    return {"fault": ", ".join([quote(code) for code in codes if word(code) not in _NO_FAULT][:5])}
