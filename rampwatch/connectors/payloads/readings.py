"""Turns a feed's raw readings into samples, or into reasons for dropping them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np

from rampwatch.config.feeds import Feed, label, word
from rampwatch.config.patterns import SENSOR, TopicPattern, fill
from rampwatch.config.site import SiteConfig
from rampwatch.connectors.payloads.decoded import (
    ANY_SENSOR,
    CODE,
    ON_CHANGE,
    UNTIMED,
    Outcome,
    Refusal,
    check_count,
)
from rampwatch.connectors.payloads.devices import Devices
from rampwatch.connectors.payloads.documents import MISSING
from rampwatch.connectors.payloads.naming import channel_names, meter_index, sensor_id, silence_s
from rampwatch.connectors.payloads.numbers import (
    MAX_READING,
    scaled,
    scaled_all,
    to_exponent,
    to_numbers,
    to_reading,
)
from rampwatch.connectors.payloads.readers import VALUE_KEYS, Reader, Rows
from rampwatch.connectors.payloads.scale_factors import ScaleFactors, Unscaled
from rampwatch.connectors.payloads.times import MAX_EPOCH_S, RepeatedHour, TimeReader
from rampwatch.connectors.samples import SENTINELS
from rampwatch.core.arrays import Ints
from rampwatch.core.wording import quote

_BATCH_ROWS = 32
"""From this many rows on, arrays are quicker than a loop."""


class Source:
    """A feed, with everything that can be computed before a message arrives."""

    def __init__(
        self,
        feed: Feed,
        config: SiteConfig,
        devices: Devices,
        repeated_hour: RepeatedHour,
        scale_factors: ScaleFactors,
        is_meter: bool = False,
    ) -> None:
        self.feed = feed
        self.is_meter = is_meter
        self.pattern = TopicPattern(feed.topic)
        self.reader = Reader(feed, config.limits.max_nesting)
        self.times = TimeReader(feed.timezone or config.site.timezone, feed.time_format)
        self.index = meter_index(config) if is_meter else config.sensors.index
        self.other_names = channel_names(config)
        """The names of the meter and the battery in a batch, which must not count as unknown sensors."""
        self.devices = devices
        self.repeated_hour = repeated_hour
        self.scale_factors = scale_factors
        self.full_scale = [*config.sensors.full_scale.tolist(), config.sensors.plant_rated_w]
        """Each sensor's full scale, and then the meter's."""
        self.factor = feed.factor
        self.sentinels = frozenset((*SENTINELS, *feed.sentinels))
        self.silence_s = silence_s(feed, config.site.period_s)
        self.named_in_payload = feed.named_in_payload
        self.status_topics = [entry.topic for entry in feed.availability]
        self.status_topics += [feed.heartbeat_topic] if feed.heartbeat_topic else []
        self.has_exponent = bool(feed.scale_factor or feed.scale_factor_topic)
        self.memoryless = not (
            feed.on_change
            or feed.availability
            or feed.confirm_zero
            or feed.sign == "magnitude"
            or feed.format == "sparkplug"
            or self.has_exponent
        )
        """Whether a reading is just a number times a factor, whatever came before it."""
        self.decode_plain = self._plain_decoder() if self.memoryless and not self.named_in_payload else None
        """Reads the commonest payloads in one step, or raises ValueError."""

    def number(self, raw: Any) -> tuple[float, int]:
        """The unscaled number, and the flag ``CODE`` if it applies. The feed's own sentinels are refused."""
        if self.feed.sum and type(raw) is list and raw:
            check_count(len(raw))
            # Once the parts are summed, the grid can't tell whether a "no value" code among them was a
            # reading.
            return math.fsum(to_reading(part, self.sentinels) for part in raw), 0
        number = to_reading(raw, self.feed.sentinels)
        return number, CODE * (number in self.sentinels)

    def _plain_decoder(self) -> Callable[[bytes], Any] | None:
        feed = self.feed
        if feed.format == "number":
            return msgspec.json.Decoder(float).decode
        keys = {"value": feed.value[0] if feed.value else "v"}
        if feed.time or (feed.time is None and not feed.value):
            keys["time"] = feed.time or "t"
        flat = len(set(keys.values())) == len(keys) and all(key.isidentifier() for key in keys.values())
        if feed.format not in ("json", None) or feed.records or feed.where or not flat:
            return None
        fields: list[Any] = [("value", float), ("time", int | float | str)]
        record = msgspec.defstruct("Plain", fields[: len(keys)], rename=keys, gc=False)
        bare_too = not feed.time and not (feed.format and feed.value)
        return msgspec.json.Decoder(record | float if bare_too else record).decode


class Channel:
    """A feed on one topic."""

    __slots__ = ("_captured", "_links", "position", "sensor_id", "source")

    def __init__(self, source: Source, captured: Mapping[str, str], links: Sequence[str] = ()) -> None:
        self.source = source
        self.sensor_id = None if source.named_in_payload else sensor_id(source.feed, captured)
        self.position = source.index.get(self.sensor_id or "")
        # Where one sensor is named outright, its id stands for {sensor} in the status topics.
        self._captured = {"sensor": self.sensor_id, **captured} if self.sensor_id else captured
        self._links = [*(fill(topic, self._captured) for topic in source.status_topics), *links]

    @property
    def is_unlisted(self) -> bool:
        """Whether the topic names a sensor that the site lacks."""
        return self.sensor_id is not None and self.position is None

    @property
    def concerns(self) -> int:
        """The position of the sensor that loses a reading if a message is refused."""
        return ANY_SENSOR if self.position is None else self.position

    def take_plain(self, found: Any, arrival_s: float) -> tuple[int, float, float, int] | None:
        """The sample for a result of ``Source.decode_plain``, or None if it needs the full decoder."""
        source = self.source
        value = found if type(found) is float else found.value
        if value in source.sentinels or not -MAX_READING < value < MAX_READING or self.position is None:
            return None
        if source.factor != 1:
            value = scaled(value, source.factor)
        stamp = getattr(found, "time", None)
        if stamp is None:
            return self.position, arrival_s, value, UNTIMED
        if type(stamp) is not str and 0 <= stamp < MAX_EPOCH_S:
            return self.position, float(stamp), value, 0
        first_s, second_s = source.times.read(stamp)
        return (self.position, first_s, value, 0) if first_s == second_s else None

    def refuse(self, refusal: Refusal, outcome: Outcome) -> None:
        """Drop a whole message. It may have reported a change, so a held value ends."""
        outcome.reject(refusal, self.concerns)
        if self.sensor_id:
            self.source.devices.release([self.sensor_id], outcome)

    def take(self, rows: Rows, outcome: Outcome) -> None:
        """Add the samples, or the reasons for their absence, to ``outcome``."""
        for refusal in rows.broken:
            self.refuse(refusal, outcome)
        if not rows.values and self.sensor_id:
            self.source.devices.confirm([self.sensor_id], outcome)
        columns = (rows.names, rows.stamps, rows.values, rows.exponents)
        if self.source.memoryless and len(rows.values) >= _BATCH_ROWS:
            left = self._take_clean(rows, outcome)
            self._take_rows([tuple(column[i] for column in columns) for i in left], rows, outcome)
        else:
            self._take_rows(zip(*columns, strict=True), rows, outcome)

    def _take_clean(self, rows: Rows, outcome: Outcome) -> list[int]:
        """Convert a batch's valid rows as arrays, for speed. Returns the indices of the other rows."""
        source = self.source
        positions, values = self._positions(rows.names), to_numbers(rows.values)
        untimed = (
            rows.time_optional and rows.stamps[0] is MISSING and rows.stamps.count(MISSING) == len(values)
        )
        times_s = np.full(len(values), outcome.arrival_s) if untimed else source.times.read_all(rows.stamps)
        clean = (positions >= 0) & (np.abs(values) < MAX_READING) & ~np.isnan(times_s)
        for sentinel in source.sentinels:
            clean &= values != sentinel
        values = scaled_all(values[clean], source.factor)
        flags = UNTIMED if untimed else 0
        if outcome.takes_table and len(values) == len(clean):
            table = np.column_stack([positions, times_s, values, np.full(len(values), flags)])
            outcome.table = table.take(times_s.argsort(kind="stable"), axis=0)
            return []
        outcome.samples += zip(
            positions[clean].tolist(), times_s[clean].tolist(), values.tolist(), repeat(flags)
        )
        return np.flatnonzero(~clean).tolist()

    def _positions(self, names: list[Any]) -> Ints:
        """Places in the sensor list; -1 for a name that isn't there."""
        feed, index = self.source.feed, self.source.index
        if self.sensor_id:
            return np.full(len(names), self.position)
        ids: Iterable[Any] = names
        if feed.sensor != SENSOR or feed.rename or type(names[0]) is not str:
            ids = map(self._identify, names)
        try:
            return np.fromiter(map(index.get, ids, repeat(-1)), np.int64, len(names))
        except TypeError:  # a list or an object among the names
            return np.full(len(names), -1)

    def _take_rows(self, chosen: Iterable[tuple[Any, ...]], rows: Rows, outcome: Outcome) -> None:
        feed = self.source.feed
        timed = []
        strangers = []
        for name, stamp, raw, exponent in chosen:
            identity = self.sensor_id or self._identify(name)
            if identity is None or identity not in self.source.index:
                if word(name) not in self.source.other_names:
                    strangers.append(identity)
                continue
            try:
                if raw is not MISSING:
                    time_s, flags = self._time(identity, stamp, rows.time_optional, outcome.arrival_s)
                    timed.append((time_s, flags, identity, label(name), raw, exponent))
                    continue
                if exponent is not MISSING:
                    self.source.scale_factors.hear(identity, exponent, outcome)
                    continue
                detail = f"the payload has nothing at {' or '.join(feed.value or VALUE_KEYS)}"
                if not feed.on_change:
                    raise Refusal("no_value", detail)
                # For a device that sends only changes, a message without the value is a sign of life.
                self.source.devices.confirm([identity], outcome)
                outcome.detail = outcome.detail or detail
            except Refusal as refusal:
                outcome.reject(refusal, self.source.index[identity])
                self.source.devices.release([identity], outcome)
        # Whether a zero is confirmed, and whether a value is left holding, depend on the order.
        timed.sort(key=itemgetter(0))
        for row in timed:
            self._take_one(*row, outcome)
        if strangers and not rows.other_fields:
            self._reject_unlisted(strangers, outcome)
        elif strangers and len(strangers) == len(rows.names) and not feed.on_change:
            self._reject_unlisted(strangers[:1], outcome)

    def _reject_unlisted(self, ids: list[str | None], outcome: Outcome) -> None:
        if ids[0] is None:
            detail = f"the payload has no sensor id at {self.source.feed.sensor_key}"
        else:
            detail = f"the sensor list has no {quote(ids[0])}"
        outcome.reject(Refusal("unknown_sensor", detail))
        outcome.rejected += ["unknown_sensor"] * (len(ids) - 1)

    def _identify(self, name: Any) -> str | None:
        if type(name) not in (str, int) or not (name := label(name)):
            return None
        feed = self.source.feed
        if feed.sensor == SENSOR:
            return feed.rename.get(name, name)
        return sensor_id(feed, {**self._captured, "sensor": name})

    def _time(self, identity: str, stamp: Any, optional: bool, arrival_s: float) -> tuple[float, int]:
        if optional and stamp is MISSING:
            return arrival_s, UNTIMED
        first_s, second_s = self.source.times.read(stamp)
        if first_s == second_s:
            return first_s, 0
        return self.source.repeated_hour.settle(identity, first_s, second_s, arrival_s), 0

    def _take_one(
        self, time_s: float, flags: int, identity: str, name: Any, raw: Any, exponent: Any, outcome: Outcome
    ) -> None:
        source, feed, devices = self.source, self.source.feed, self.source.devices
        position, key = source.index[identity], None
        try:
            try:
                number, code = source.number(raw)
            except Refusal:
                self._admit(identity, name, 0.0)
                raise
            self._admit(identity, name, 0.0 if code else number)
            factor = source.factor
            if feed.sign == "magnitude":
                number, factor = abs(number), abs(factor)
            power = 0
            if source.has_exponent:
                key = self._exponent_key(identity, name, exponent)
                if (known := devices.exponents.get(key)) is None:
                    raise Refusal("no_scale_factor")
                power = known
            value = scaled(number, factor * 10.0**power) if power or factor != 1 else number
            if feed.confirm_zero and not code:
                devices.check_zero(identity, value, None if flags & UNTIMED else time_s, feed.confirm_zero)
        except Refusal as refusal:
            outcome.reject(refusal, position)
            if refusal.reason != "historical":
                devices.release([identity], outcome)
            return
        if feed.on_change:
            devices.hold(identity, source.silence_s, feed.max_silence_s is None, outcome.arrival_s)
            flags |= ON_CHANGE
        if key is not None and not code:
            reading = Unscaled(key, number, factor, time_s, flags)
            if source.scale_factors.holds_back(
                identity, reading, value, source.full_scale[position], outcome
            ):
                return
        outcome.offline.discard(position)
        outcome.samples.append((position, time_s, value, flags | code))

    def _admit(self, identity: str, name: Any, number: float) -> None:
        if self._links:
            links = self._links if self.sensor_id else [topic.replace(SENSOR, name) for topic in self._links]
            self.source.devices.admit(identity, links, number)

    def _exponent_key(self, identity: str, name: Any, raw: Any) -> str:
        """Where ``Devices.exponents`` has the reading's scale factor, which ``raw`` may have brought."""
        if raw is not MISSING:
            self.source.devices.exponents[identity] = to_exponent(raw)
        elif topic := self.source.feed.scale_factor_topic:
            return fill(topic, {"sensor": name, **self._captured})
        return identity


def choose_channels(found: Iterable[Channel]) -> list[Channel]:
    """Of the channels that fit a topic, those that are to read it, the meter's last.

    A feed and the meter may share a message, but not a value: that goes to the more specific topic.
    """
    channels = sorted((c for c in found if not c.is_unlisted), key=lambda channel: channel.source.is_meter)
    if not channels or not channels[-1].source.is_meter:
        return channels
    meter = channels[-1].source
    rivals = [c for c in channels[:-1] if c.sensor_id and _place(c.source.feed) == _place(meter.feed)]
    if any(_breadth(rival.source) < _breadth(meter) for rival in rivals):
        return channels[:-1]
    return [c for c in channels if c not in rivals or _breadth(c.source) == _breadth(meter)]


def _place(feed: Feed) -> tuple[Any, ...]:
    """Where in a payload a feed finds its number."""
    return feed.value, feed.records, feed.where


def _breadth(source: Source) -> tuple[int, int, int]:
    """Greater for a pattern that fits more topics. ``{sensor}`` fits only the ids in the list."""
    topic = source.feed.topic
    return topic.count("#"), source.pattern.filter.count("+") - (SENSOR in topic), SENSOR in topic
