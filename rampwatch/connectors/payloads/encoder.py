"""Spells readings as a site's feeds expect them, for playing a file onto the broker."""

import math
import re
from datetime import datetime
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

from rampwatch.config.feeds import Feed
from rampwatch.config.patterns import PLACEHOLDER, SENSOR, JsonPath, fill, parse_path
from rampwatch.config.site import SiteConfig
from rampwatch.connectors.payloads.decoded import Message
from rampwatch.connectors.payloads.naming import sensor_id, site_feeds
from rampwatch.connectors.payloads.numbers import scaled
from rampwatch.connectors.payloads.points import MEASUREMENT
from rampwatch.errors import ConfigError

_FILLER = "rampwatch"
"""Stands wherever a feed would take any name."""
_REMEDY = 'add a feed such as topic = "plant/{sensor}", format = "json", value = "v", time = "t"'


class Encoder:
    """The inverse of ``Decoder`` for bare numbers, JSON and line protocol.

    A sensor uses the feed that names it outright, or else the first that carries a time, or else the first.
    """

    def __init__(self, config: SiteConfig) -> None:
        self._ids = config.sensors.ids
        feeds = site_feeds(config)
        writers = [_Writer(feed, config.site.timezone) for feed in feeds if not _obstacle(feed)]
        if not writers:
            raise ConfigError(f"no feed of the site can be written: {_obstacle(feeds[0])}; {_REMEDY}")
        writers.sort(key=lambda writer: not writer.timed)
        own = {sensor_id(writer.feed, {}): writer for writer in reversed(writers)}
        shared = [writer for writer in writers if sensor_id(writer.feed, {}) is None]
        self._targets: list[tuple[_Writer, str, str] | None] = []
        for identity in self._ids:
            candidates = [own[identity], *shared] if identity in own else shared
            self._targets.append(next(filter(None, (writer.target(identity) for writer in candidates)), None))
        if not any(self._targets):
            raise self._no_feed(0)
        self.timed = all(target[0].timed for target in self._targets if target)
        """Whether the payloads carry the time."""

    def encode(self, sensor: int, time_s: float, value: float) -> Message:
        """The message for one reading, in W or W/m², of the sensor at this position of the list."""
        target = self._targets[sensor]
        if target is None:
            raise self._no_feed(sensor)
        writer, topic, name = target
        return topic, writer.write(name, float(time_s), float(value))

    def _no_feed(self, sensor: int) -> ConfigError:
        return ConfigError(
            f"no feed can be written for the sensor {self._ids[sensor]!r}; {_REMEDY}, "
            "and if the id holds /, + or #, give it another name in the feed's rename"
        )


def _obstacle(feed: Feed) -> str | None:
    if feed.format in ("campbell", "sparkplug"):
        return f"{feed.topic} has the format {feed.format}, which is only read"
    if feed.scale_factor_topic:
        return f"{feed.topic} takes its scale factor from another topic"
    return None


class _Writer:
    def __init__(self, feed: Feed, timezone: str) -> None:
        self.feed = feed
        self._zone = ZoneInfo(feed.timezone or timezone)
        self._factor = feed.factor
        self._line = feed.format in ("line", "telegraf")
        detected = feed.time is None and (self._line or not (feed.value or feed.format == "number"))
        self.timed = bool(feed.time) or detected
        self._names = {identity: name for name, identity in feed.rename.items()}
        self._value = feed.value[0] if feed.value else "v"
        places = [
            self._value,
            feed.time or "t",
            feed.sensor_key,
            feed.scale_factor,
            feed.records,
            *feed.where,
        ]
        self._paths = {place: parse_path(place) for place in places if place and not self._line}

    def target(self, identity: str) -> tuple["_Writer", str, str] | None:
        """The topic and name under which the feed would read this sensor, if there are any."""
        feed = self.feed
        name = self._names.get(identity, identity)
        parts = PLACEHOLDER.split(feed.sensor)
        found = re.fullmatch("(.+)".join(map(re.escape, parts[::2])), name)
        captured = dict(zip(parts[1::2], found.groups(), strict=True)) if found else {}
        if sensor_id(feed, captured) != identity:
            return None
        in_topic = {key: captured.get(key, _FILLER) for key in PLACEHOLDER.findall(feed.topic)}
        if any(re.search("[/+#]", text) for text in in_topic.values()):
            return None
        name = captured.get("sensor", name)
        if self._line and feed.named_in_payload and "\\" in name:
            return None
        return self, fill(re.sub("[+#]", _FILLER, feed.topic), in_topic), name

    def write(self, name: str, time_s: float, value: float) -> bytes:
        feed, raw = self.feed, self._raw(value)
        if feed.format == "number":
            return repr(raw).encode()
        if self._line:
            return self._write_line(name, time_s, raw)
        entries: list[tuple[str, Any]] = [(place, words[0]) for place, words in feed.where.items()]
        if feed.sensor_key:
            entries.append((feed.sensor_key, name))
        if feed.time_format and self.timed:
            entries.append(
                (feed.time or "t", datetime.fromtimestamp(time_s, self._zone).strftime(feed.time_format))
            )
        elif self.timed:
            entries.append((feed.time or "t", int(time_s) if time_s.is_integer() else time_s))
        if feed.scale_factor:
            entries.append((feed.scale_factor, 0))
        document = None
        for place, item in (*entries, (self._value, raw)):
            document = _put(document, self._paths[place], name, item)
        if feed.records:
            document = _put(None, self._paths[feed.records], name, [document])
        return msgspec.json.encode(document)

    def _raw(self, value: float) -> float:
        """The reading that decodes to ``value``."""
        if self._factor == 1 or not math.isfinite(value):
            return value
        raw = value / self._factor
        nearby = (float(f"{raw:.15g}"), raw, math.nextafter(raw, math.inf), math.nextafter(raw, -math.inf))
        return min(nearby, key=lambda candidate: abs(scaled(candidate, self._factor) - value))

    def _write_line(self, name: str, time_s: float, raw: float) -> bytes:
        feed = self.feed
        tags = {MEASUREMENT: _FILLER} | {tag: words[0] for tag, words in feed.where.items()}
        if feed.sensor_key:
            tags[feed.sensor_key.removeprefix("tags.")] = name
        fields = {self._value.replace(SENSOR, name): raw} | (
            {feed.scale_factor: 0} if feed.scale_factor else {}
        )
        line = ",".join(
            [_escape(tags.pop(MEASUREMENT)), *(f"{_escape(k)}={_escape(v)}" for k, v in tags.items())]
        )
        line += " " + ",".join(
            f"{_escape(key.removeprefix('fields.'))}={item!r}" for key, item in fields.items()
        )
        return (f"{line} {round(Decimal(repr(time_s)).scaleb(9))}" if self.timed else line).encode()


def _escape(text: str) -> str:
    return re.sub("[ ,=]", r"\\\g<0>", text)


def _put(holder: Any, path: JsonPath, name: str, item: Any) -> Any:
    """``holder``, made if need be, with ``item`` at ``path``."""
    if not path:
        return item
    step = path[0]
    if isinstance(step, int):
        holder = holder if type(holder) is list else []
        holder += [None] * (step + 1 - len(holder))
        holder[step] = _put(holder[step], path[1:], name, item)
    else:
        holder = holder if type(holder) is dict else {}
        key = step.replace(SENSOR, name)
        holder[key] = _put(holder.get(key), path[1:], name, item)
    return holder
