"""Turns ``preset = "..."`` into the keys of a feed. The presets themselves are in presets.toml."""

import re
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from rampwatch.config.patterns import SENSOR, fill

# The parts of a preset's topics that a site file may set.
_PARTS = ("prefix", "device", "portal_id")
_TOPIC_KEYS = ("topic", "other_topics", "availability", "heartbeat_topic", "keepalive", "scale_factor_topic")
_HOLD_KEYS = ("max_silence_s", "heartbeat_topic")
_SIGN_REMEDY = "add sign = 1 if the meter counts export as positive, or sign = -1 if import"


@cache
def presets() -> dict[str, dict[str, Any]]:
    """The keys of every preset, by name."""
    tables = tomllib.loads(files("rampwatch.config").joinpath("presets.toml").read_text("utf-8"))
    for name, table in tables.items():
        tables[name] = tables.get(table.pop("like", None), {}) | table
    return tables


def apply_preset(given: dict[str, Any], for_meter: bool = False) -> dict[str, Any]:
    """The keys of a feed: those ``given``, over those of its preset, with the parts of topics filled in."""
    preset = _preset(given["preset"], for_meter) if given.get("preset") is not None else {}
    needs = preset.pop("needs", {})
    if given.get("on_change") is False:
        preset = {key: item for key, item in preset.items() if key not in _HOLD_KEYS}
    if "topic" in given:
        preset.pop("other_topics", None)
    keys = preset | _parts_in_topic(preset.get("topic", ""), given.get("topic")) | given
    for key in sorted(needs.keys() - keys.keys()):
        remedy = _SIGN_REMEDY if key == "sign" else f'add a line like {key} = "{needs[key]}"'
        raise ValueError(f"the preset {given['preset']} needs {key}; {remedy}")
    parts = {key: str(keys[key]).rstrip("/") for key in _PARTS if keys.get(key) is not None}
    for key in sorted(parts.keys() & given.keys()):
        if f"{{{key}}}" not in str([keys.get(topic_key) for topic_key in _TOPIC_KEYS]):
            raise ValueError(f"no topic of this feed has a place for {key}; leave it out and set topic")

    # Unless told otherwise, a device's name in the topics is its sensor's id, and the other way round.
    topic = str(keys.get("topic"))
    named_elsewhere = keys.get("sensor_key") or SENSOR in str(keys.get("value")) or SENSOR in topic
    if "device" in parts:
        if not named_elsewhere and not re.search("[+#]", parts["device"]):
            keys.setdefault("sensor", parts["device"])
    elif preset and "{device}" not in topic:
        parts["device"] = SENSOR
    elif preset and not named_elsewhere and "{device}" not in str(keys.get("sensor")):
        parts["device"] = SENSOR if SENSOR in str(keys.get("sensor", SENSOR)) else str(keys["sensor"])
    return keys | {key: _fill_all(keys[key], parts) for key in _TOPIC_KEYS if key in keys}


def _preset(spelt: Any, for_meter: bool) -> dict[str, Any]:
    name = re.sub("[ _]", "-", str(spelt).lower())
    known = [name for name, keys in presets().items() if "meter" in keys or not for_meter]
    if name not in known:
        raise ValueError(
            f"there is no preset {spelt!r}{' for a meter' * for_meter}; use one of {', '.join(known)}"
        )
    keys = dict(presets()[name])
    meter_keys: dict[str, Any] = keys.pop("meter", {})
    return keys | meter_keys if for_meter else keys


def _parts_in_topic(template: str, topic: Any) -> dict[str, str]:
    """The prefix and device in an explicit topic, which the preset's other topics need too."""
    # Whichever part comes first may span levels.
    shapes = {part: ".+?" if template.startswith(f"{{{part}}}") else "[^/]+" for part in _PARTS}
    levels = [
        re.sub(r"\\\{(\w+)\\\}", lambda part: f"(?P<{part[1]}>{shapes[part[1]]})", re.escape(level))
        for level in template.split("/")
    ]
    # The last levels say which reading is meant, and may differ from the preset's.
    attempts = [
        "/".join(levels),
        *("/".join(levels[:count]) + "/.*" for count in range(len(levels) - 1, 1, -1)),
    ]
    for attempt in attempts:
        if isinstance(topic, str) and (found := re.fullmatch(attempt, topic)):
            parts = {part: text for part, text in found.groupdict().items() if text != f"{{{part}}}"}
            misread = "prefix" in parts and SENSOR in topic and SENSOR not in parts.get("device", SENSOR)
            return {} if misread else parts
    return {}


def _fill_all(item: Any, parts: dict[str, str]) -> Any:
    if isinstance(item, list):
        return [_fill_all(entry, parts) for entry in item]
    if isinstance(item, dict):
        return item | {"topic": _fill_all(item["topic"], parts)} if "topic" in item else item
    return fill(item, parts) if isinstance(item, str) else item
