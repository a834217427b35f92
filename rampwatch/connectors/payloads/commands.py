"""Reads a site's commands as its battery and plant would: the inverse of ``SetpointEncoder``."""

import re
from datetime import datetime
from typing import NamedTuple

from rampwatch.config.patterns import PLACEHOLDER
from rampwatch.config.site import SiteConfig
from rampwatch.connectors.payloads.setpoints import NULL, CommandFormat, CommandKind, command_formats

_NUMBER = r"-?\d{1,320}(?:\.\d{1,340})?"
_FIELDS = {
    "value": f"{_NUMBER}|{NULL}",
    "time": r"-?\d{1,12}(?:\.\d{1,6})?",
    "time_ms": r"-?\d{1,15}",
    "time_iso": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{6})?Z",
}


class ReceivedCommand(NamedTuple):
    kind: CommandKind
    value: float | None
    """In W: positive discharges or exports. None releases the battery from its grid target."""
    time_s: float | None
    """None where the payload has no time, and for a last will."""


class CommandReader:
    """Reads the messages on ``topic`` and ``curtail_topic``. Set-points by unit are not read."""

    def __init__(self, config: SiteConfig) -> None:
        self._formats: dict[str, tuple[CommandFormat, list[re.Pattern[bytes]]]] = {}
        for spelling in command_formats(config).values():
            templates = (spelling.release, spelling.template)
            self._formats[spelling.topic] = spelling, [_pattern(t) for t in templates if t is not None]
        self.subscriptions = [(topic, 0) for topic in self._formats]
        """Topics with their QoS."""

    def read(self, topic: str, payload: bytes) -> ReceivedCommand | None:
        """None for a message that is no command of this site."""
        if topic not in self._formats:
            return None
        spelling, patterns = self._formats[topic]
        found = next(filter(None, (pattern.fullmatch(payload) for pattern in patterns)), None)
        if found is None:
            return None
        fields = {name: text.decode() for name, text in found.groupdict().items()}
        try:
            time_s = _time_s(fields) or None
        except ValueError:
            return None
        if (number := fields.get("value", NULL)) == NULL:
            return ReceivedCommand("target", None, time_s) if spelling.kind == "target" else None
        return ReceivedCommand(spelling.kind, float(number) * spelling.unit_w / spelling.scale + 0.0, time_s)


def _pattern(template: str) -> re.Pattern[bytes]:
    parts = PLACEHOLDER.split(template)
    pattern, seen = re.escape(parts[0]), set()
    for name, text in zip(parts[1::2], parts[2::2], strict=True):
        pattern += (f"(?P={name})" if name in seen else f"(?P<{name}>{_FIELDS[name]})") + re.escape(text)
        seen.add(name)
    return re.compile(pattern.encode())


def _time_s(fields: dict[str, str]) -> float | None:
    if "time" in fields:
        return float(fields["time"])
    if "time_iso" in fields:
        return datetime.fromisoformat(fields["time_iso"]).timestamp()
    return int(fields["time_ms"]) / 1000 if "time_ms" in fields else None
