"""Encodes readings in a site's payload formats, to play a file or a simulated plant onto the broker."""

import math
import re
from datetime import datetime
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

from rampwatch.config.feeds import UNIT_FACTORS, Feed
from rampwatch.config.meter import METER_ID
from rampwatch.config.patterns import PLACEHOLDER, SENSOR, JsonPath, fill, parse_path
from rampwatch.config.site import SiteConfig
from rampwatch.connectors.payloads.decoded import Message
from rampwatch.connectors.payloads.naming import meter_feed, sensor_id, site_feeds
from rampwatch.connectors.payloads.numbers import scaled
from rampwatch.connectors.payloads.points import MEASUREMENT
from rampwatch.connectors.samples import BATTERY, METER
from rampwatch.core.errors import ConfigError

_FILLER = "rampwatch"
"""The name used wherever a feed accepts any name."""
_REMEDY = 'add a feed such as topic = "plant/{sensor}", format = "json", value = "v", time = "t"'


class Encoder:
    """The inverse of ``Decoder`` for bare numbers, JSON and line protocol.

    A sensor uses the feed that names it outright, or else the first that carries a time, or else the first.
    """

    def __init__(self, config: SiteConfig) -> None:
        self._ids, self._battery = config.sensors.ids, config.battery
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
        self.unwritable: dict[int, str] = {}
        """By position, why the meter or the battery's power can't be sent."""
        meter = meter_feed(config)
        if meter and not _obstacle(meter):
            self._targets.append(_Writer(meter, config.site.timezone).target(METER_ID))
        else:
            self.unwritable[len(self._ids) + METER] = (meter and _obstacle(meter)) or "[meter] has no topic"
        if not (config.battery and config.battery.power_topic):
            self.unwritable[len(self._ids) + BATTERY] = "[battery] has no power_topic"
        self.timed = all(target[0].timed for target in self._targets if target)
        """Whether the sensors' and the meter's payloads carry the time. The battery's never do."""

    def encode(self, sensor: int, time_s: float, value: float) -> Message:
        """The message for one reading, in W or W/m², at this position of the sensors and ``CHANNELS``."""
        if sensor in self.unwritable:
            raise ConfigError(f"a reading can't be sent: {self.unwritable[sensor]}; see docs/devices.md")
        if sensor == len(self._ids) + BATTERY:
            return self.battery(time_s, value, None)[0]
        target = self._targets[sensor]
        if target is None:
            raise self._no_feed(sensor)
        writer, topic, name = target
        return topic, writer.write(name, float(time_s), float(value))

    def battery(self, time_s: float, power_w: float | None, soc: float | None) -> list[Message]:
        """The battery's power (positive discharges) and state of charge (0 to 1), if given and with a topic.

        They share a message if they share a topic. ``time_s`` is not sent: both count as of their arrival.
        """
        battery = self._battery
        if battery is None:
            return []
        entries: list[tuple[str, str | None, float]] = []
        if battery.power_topic and power_w is not None:
            raw = _unscaled(float(power_w), battery.power_sign * UNIT_FACTORS[battery.power_unit])
            entries.append((battery.power_topic, battery.power_value, raw))
        if battery.soc_topic and soc is not None:
            place = battery.soc_value or ("soc" if battery.soc_topic == battery.power_topic else None)
            entries.append(
                (battery.soc_topic, place, float(soc) * (100 if battery.soc_unit == "percent" else 1))
            )
        documents: dict[str, Any] = {}
        for topic, place, number in entries:
            documents[topic] = _put(documents.get(topic), parse_path(place) if place else (), "", number)
        return [
            (re.sub("[+#]", _FILLER, PLACEHOLDER.sub(_FILLER, topic)), msgspec.json.encode(document))
            for topic, document in documents.items()
        ]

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
        feed, raw = self.feed, _unscaled(value, self._factor)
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


def _unscaled(value: float, factor: float) -> float:
    """The reading that decodes to ``value``."""
    if factor == 1 or not math.isfinite(value):
        return value
    raw = value / factor
    nearby = (float(f"{raw:.15g}"), raw, math.nextafter(raw, math.inf), math.nextafter(raw, -math.inf))
    return min(nearby, key=lambda candidate: abs(scaled(candidate, factor) - value))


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
