"""Turns ``preset = "..."`` into the keys of a feed. The presets themselves are in presets.toml."""

import re
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from rampwatch.config.patterns import SENSOR, fill

# The parts of a preset's topics that a site file may set, and what each can look like.
_PARTS = {"prefix": ".+", "device": "[^/]+", "portal_id": "[^/]+"}
_TOPIC_KEYS = ("topic", "availability", "heartbeat_topic", "keepalive", "scale_factor_topic")


@cache
def presets() -> dict[str, dict[str, Any]]:
    """The keys of every preset, by name."""
    tables = tomllib.loads(files("rampwatch.config").joinpath("presets.toml").read_text("utf-8"))
    for name, table in tables.items():
        tables[name] = tables.get(table.pop("like", None), {}) | table
    return tables


def apply_preset(given: dict[str, Any]) -> dict[str, Any]:
    """The keys of a feed: those ``given``, over those of its preset, with the parts of topics filled in."""
    preset: dict[str, Any] = {}
    if given.get("preset") is not None:
        name = re.sub("[ _]", "-", str(given["preset"]).lower())
        if name not in presets():
            raise ValueError(f"there is no preset {given['preset']!r}; use one of {', '.join(presets())}")
        preset = presets()[name]
    keys = preset | _parts_in_topic(preset.get("topic", ""), given.get("topic")) | given
    for key, example in keys.pop("needs").items() if "needs" in preset and "needs" not in given else ():
        if key not in keys:
            raise ValueError(f'the preset {given["preset"]} needs {key}; add a line like {key} = "{example}"')
    parts = {key: str(keys[key]).rstrip("/") for key in _PARTS if keys.get(key) is not None}
    for key in parts.keys() & given.keys():
        if f"{{{key}}}" not in str([keys.get(topic_key) for topic_key in _TOPIC_KEYS]):
            raise ValueError(f"no topic of this feed has a place for {key}; leave it out and set topic")
    if "{device}" in preset.get("topic", "") and "{device}" not in str(given.get("topic")):
        parts.setdefault("device", SENSOR)
    names_sensor = keys.keys() & {"sensor", "sensor_key"} or SENSOR in str(keys.get("value"))
    if not names_sensor and not re.search("[{+#]", parts.get("device", SENSOR)):
        keys["sensor"] = parts["device"]
    return keys | {key: _fill_all(keys[key], parts) for key in _TOPIC_KEYS if key in keys}


def _parts_in_topic(template: str, topic: Any) -> dict[str, str]:
    """A topic that is spelt out tells the prefix and device that the preset's other topics need."""
    pattern = re.escape(template)
    for part, shape in _PARTS.items():
        pattern = pattern.replace(re.escape(f"{{{part}}}"), f"(?P<{part}>{shape})")
    # What follows the last part says which reading is meant, and may differ from the preset's.
    head = pattern[: pattern.rfind(")") + 1]
    portal = pattern[: pattern.find(")") + 1] if "portal_id" in pattern else head
    for attempt in (pattern, head.replace(".+", ".+?") + "/.*", portal + "/.*"):
        if isinstance(topic, str) and (found := re.fullmatch(attempt, topic)):
            return {part: text for part, text in found.groupdict().items() if text != f"{{{part}}}"}
    return {}


def _fill_all(item: Any, parts: dict[str, str]) -> Any:
    if isinstance(item, list):
        return [_fill_all(entry, parts) for entry in item]
    if isinstance(item, dict):
        return item | {"topic": _fill_all(item["topic"], parts)} if "topic" in item else item
    return fill(item, parts) if isinstance(item, str) else item
