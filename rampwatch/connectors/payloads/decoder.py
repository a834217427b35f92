"""Routes each MQTT message to the handler for its topic."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from rampwatch.config.control import STATUS_KEYS
from rampwatch.config.feeds import MAX_TEXT_CHARS, SPARKPLUG_NAMESPACE, Availability, Feed
from rampwatch.config.patterns import TopicPattern, parse_path
from rampwatch.config.site import SiteConfig
from rampwatch.connectors.payloads.companions import (
    read_availability,
    read_battery_power,
    read_scale_factor,
    read_soc,
    read_status,
)
from rampwatch.connectors.payloads.decoded import Decoded, Message, Outcome, Refusal
from rampwatch.connectors.payloads.devices import Devices, remember
from rampwatch.connectors.payloads.documents import check_nesting, trim
from rampwatch.connectors.payloads.naming import meter_feed, roll_call_topic, sensor_id, site_feeds
from rampwatch.connectors.payloads.readings import Channel, Source, choose_channels
from rampwatch.connectors.payloads.scale_factors import ScaleFactors
from rampwatch.connectors.payloads.sparkplug import Sparkplug
from rampwatch.connectors.payloads.subscriptions import without_overlap
from rampwatch.connectors.payloads.times import RepeatedHour
from rampwatch.core.arrays import Floats
from rampwatch.core.errors import ConfigError
from rampwatch.core.state import Stateful
from rampwatch.core.wording import quote

log = logging.getLogger(__name__)

Handler = Callable[[bytes, bool, Outcome], None]
"""Takes a payload and its retain flag."""
Binder = Callable[[str, dict[str, str]], Channel | Handler | None]
"""Makes the handler of a topic, given the values of its placeholders."""

_PORTAL_TOPIC = re.compile(r"N/([^/]+)/")
_PORTAL_ID = re.compile(r"[0-9a-f]{12}")
_FOREIGN = frozenset({"no_value", "unknown_sensor", "malformed", "bad_time"})
"""The reasons that a feed gives for a message that was not meant for it."""


class Route(NamedTuple):
    channels: list[Channel]
    handlers: list[Handler]
    refusal: Refusal | None
    plain: Channel | None
    """Set where the topic is one sensor's and a message can be read in one step."""
    is_shared: bool = False
    """Whether the meter or the battery has the topic too."""


class Decoder(Stateful):
    """Decodes the messages of a site. The same messages, in the same order, give the same results."""

    STATE = ("devices", "repeated_hour", "scale_factors", "sparkplug", "last_soc")

    def __init__(self, config: SiteConfig) -> None:
        self._config = config
        self._max_bytes = config.limits.max_payload_bytes
        self._max_nesting = config.limits.max_nesting
        self._feeds = site_feeds(config)
        self.devices = Devices(config)
        self.repeated_hour = RepeatedHour(config.site.period_s)
        self.last_soc: float | None = None
        self.scale_factors = ScaleFactors(self.devices)
        memory = self.devices, self.repeated_hour, self.scale_factors
        sources = [Source(feed, config, *memory) for feed in self._feeds]
        if meter := meter_feed(config):
            self._feeds.append(meter)
            sources.append(Source(meter, config, *memory, is_meter=True))
        self.sparkplug = Sparkplug([s for s in sources if s.feed.format == "sparkplug"], self.devices)

        self._filters = self.sparkplug.filters()
        self._literal: defaultdict[str, list[tuple[TopicPattern, Binder]]] = defaultdict(list)
        self._patterns: list[tuple[TopicPattern, Binder]] = []
        self._routes: dict[str, Route] = {}
        control = config.control
        self._own = [TopicPattern(t) for t in (control.topic, control.unit_topic, control.curtail_topic) if t]
        for source in sources:
            for topic in (source.feed.topic, *source.feed.other_topics):
                self._check_not_own(topic, "the meter's topic" if source.is_meter else "a feed")
            self._listen_to_feed(source)
        if config.battery and config.battery.soc_topic:
            try:
                parse_path(config.battery.soc_value or "soc")
                self._listen(config.battery.soc_topic, 1, lambda topic, captured: self._on_soc)
            except ValueError as error:
                raise ConfigError(f"[battery] soc_topic or soc_value: {error}") from None
        if config.battery and config.battery.power_topic:
            self._check_not_own(config.battery.power_topic, "the battery's power_topic")
            self._listen(config.battery.power_topic, 1, lambda topic, captured: self._on_battery_power)
        for key in STATUS_KEYS if config.battery else ():
            self._listen_to_status(key)
        self.subscriptions = without_overlap(self._filters)
        """Topic filters with their QoS."""

    @property
    def hold_s(self) -> Floats:
        """By position, how long an ON_CHANGE value holds with no message. The array changes in place."""
        return self.devices.hold_s

    def decode(
        self, topic: str, payload: bytes, retained: bool, arrival_s: float, takes_table: bool = False
    ) -> Decoded:
        """Never raises: whatever is wrong with a message is in ``rejected`` and ``detail``.

        With ``takes_table``, a batch's samples may be in ``table``, which is quicker.
        """
        route = self._routes.get(topic) or self._route(topic)
        channel = route.plain
        if channel and not retained and len(payload) <= self._max_bytes and not self.devices.doubted:
            try:
                if len(payload) > 2 * self._max_nesting:
                    check_nesting(payload, self._max_nesting)
                found = channel.source.decode_plain(payload)  # type: ignore[misc]
                if sample := channel.take_plain(found, arrival_s):
                    return Decoded([sample])
            except (ValueError, Refusal, RecursionError):
                pass
        outcome = Outcome(arrival_s)
        outcome.takes_table = (
            takes_table and len(route.channels) == 1 and not (route.handlers or route.is_shared)
        )
        try:
            self._dispatch(route, payload, retained, outcome)
        except Exception as error:
            # A journalled message that raised would do so again after every restart.
            log.debug("decoding a message on %s failed", quote(topic), exc_info=True)
            outcome.reject(Refusal("malformed", f"the decoder failed on it ({type(error).__name__})"))
        return outcome.finish()

    def refuse_unread(self, topic: str) -> Decoded:
        """For a message that was too large to be read."""
        route, outcome = self._routes.get(topic) or self._route(topic), Outcome(0.0)
        outcome.reject(Refusal("too_large"), *(channel.concerns for channel in route.channels))
        return outcome.finish()

    def keepalives(self, first: bool) -> list[Message]:
        """What to publish on connecting (``first``), and every 30 s after that."""
        portals = [Feed.model_validate({"preset": "victron", "portal_id": p}) for p in self._portal_ids()]
        wanted = (feed.keepalive for feed in (*self._feeds, *portals) if feed.keepalive)
        messages = ((k.topic, k.first if first and k.first is not None else k.payload) for k in wanted)
        return [(topic, payload.encode()) for topic, payload in dict.fromkeys(messages)]

    def reset(self) -> None:
        """Messages may have been missed. The next result lists every held sensor as offline."""
        self.devices.forget_session()
        self.sparkplug.forget_session()

    def reconnect(self, time_s: float) -> Decoded:
        """Call on reconnecting: even a session that the broker kept lacks what was sent at QoS 0."""
        self.sparkplug.interrupt(outcome := Outcome(time_s))
        return outcome.finish()

    def _portal_ids(self) -> list[str]:
        """The ids of the Victron portals in the meter's or the battery's topics, even with no preset."""
        control, meter, battery = self._config.control, self._config.meter, self._config.battery
        topics = [meter.topic] if meter and not meter.keepalive else []
        topics += [battery.soc_topic, battery.power_topic] if battery else []
        ids = [found[1] for topic in topics if topic and (found := _PORTAL_TOPIC.match(topic))]
        return [name for name in ids if name == control.portal_id or _PORTAL_ID.fullmatch(name)]

    def _check_not_own(self, topic: str, role: str) -> None:
        if any(TopicPattern(topic).filter == pattern.filter for pattern in self._own):
            raise ConfigError(
                f"[control] sends set-points on {topic}, which is also {role}; change one of the topics"
            )

    def _listen(self, template: str, qos: int, binder: Binder) -> None:
        pattern = TopicPattern(template)
        self._filters.append((pattern.filter, qos))
        (self._literal[template] if pattern.is_literal else self._patterns).append((pattern, binder))

    def _listen_to_status(self, key: str) -> None:
        battery = self._config.battery
        assert battery

        def handle(payload: bytes, retained: bool, outcome: Outcome) -> None:
            outcome.battery_status |= read_status(battery, key, trim(payload), self._max_nesting)

        if template := getattr(battery, f"{key}_topic"):
            self._check_not_own(template, f"the battery's {key}_topic")
            self._listen(template, 1, lambda topic, captured: handle)

    def _listen_to_feed(self, source: Source) -> None:
        feed = source.feed

        def companion(template: str, handle: Callable[..., None]) -> None:
            def bind(topic: str, captured: dict[str, str]) -> Handler:
                named = sensor_id(feed, captured)
                if named is not None and named not in source.index:
                    return _ignore
                return partial(handle, topic, named)

            fixed = sensor_id(feed, {})
            if fixed and "sensor" not in source.pattern.names and not any(c in fixed for c in "+#{}"):
                template = template.replace("{sensor}", fixed)
            self._listen(template, feed.qos, bind)

        if feed.format != "sparkplug":
            for template in (feed.topic, *feed.other_topics):
                self._listen(template, feed.qos, lambda topic, captured: Channel(source, captured))
        for entry in feed.availability:
            companion(entry.topic, partial(self._on_availability, entry))
        if feed.heartbeat_topic:
            companion(feed.heartbeat_topic, self._on_heartbeat)
        if feed.scale_factor_topic:
            companion(feed.scale_factor_topic, self._on_scale_factor)

    def _is_own(self, topic: str) -> bool:
        """A wide filter returns our own messages, which must not be taken for readings."""
        config = self._config
        fits = (found for pattern in self._own if (found := pattern.match(topic)) is not None)
        return topic in (config.mqtt.status_topic, roll_call_topic(config), config.delivery.topic) or any(
            not found or found["sensor"] in config.sensors.index for found in fits
        )

    def _route(self, topic: str) -> Route:
        if len(topic) > MAX_TEXT_CHARS:
            return Route([], [], Refusal("too_large", f"the topic is over {MAX_TEXT_CHARS} characters"), None)
        if self._is_own(topic):
            return Route([], [], None, None)
        takers = [
            binder(topic, captured)
            for pattern, binder in (*self._literal.get(topic, ()), *self._patterns)
            if (captured := pattern.match(topic)) is not None
        ]
        if topic.startswith(SPARKPLUG_NAMESPACE + "/"):
            takers.append(self.sparkplug.bind(topic))
        found = [taker for taker in takers if isinstance(taker, Channel)]
        channels = choose_channels(found)
        handlers = [taker for taker in takers if taker and not isinstance(taker, Channel)]
        refusal = None
        if not channels and found and not set(handlers) - {_ignore}:
            refusal = Refusal("unknown_sensor", f"the sensor list has no {quote(found[0].sensor_id)}")
        elif not channels and not handlers:
            refusal = Refusal("unmatched")
        alone = len(channels) == 1 and not handlers and channels[0].source.decode_plain
        is_shared = self._on_battery_power in handlers or any(c.source.is_meter for c in channels)
        route = Route(channels, handlers, refusal, channels[0] if alone else None, is_shared)
        remember(self._routes, topic, route, self.devices.max_topics)
        return route

    def _dispatch(self, route: Route, payload: bytes, retained: bool, outcome: Outcome) -> None:
        if self.devices.doubted:
            self.devices.report_doubted(outcome)
        if route.refusal:
            outcome.reject(route.refusal)
            return
        if len(payload) > self._max_bytes:
            detail = f"{len(payload):,} bytes are over limits.max_payload_bytes = {self._max_bytes:,}"
            outcome.reject(Refusal("too_large", detail), *(channel.concerns for channel in route.channels))
            self.devices.release(filter(None, (channel.sensor_id for channel in route.channels)), outcome)
            return
        for handler in route.handlers:
            try:
                handler(payload, retained, outcome)
            except Refusal as refusal:
                outcome.reject(refusal)
        if route.channels and retained:
            outcome.reject(Refusal("retained"))
            return
        foreign: list[int] = []
        for channel in route.channels:
            taken, rejected = len(outcome.samples), len(outcome.rejected)
            try:
                if not (text := trim(payload)):
                    raise Refusal("empty")
                channel.take(channel.source.reader.read(text), outcome)
            except Refusal as refusal:
                channel.refuse(refusal, outcome)
            if route.is_shared and len(outcome.samples) == taken and not channel.source.pattern.is_literal:
                foreign += [
                    i for i in range(rejected, len(outcome.rejected)) if outcome.rejected[i] in _FOREIGN
                ]
        # It is no fault if a wildcard feed finds nothing in a message that another feed has read.
        if foreign and (outcome.samples or outcome.battery_w is not None):
            outcome.withdraw(foreign)

    def _on_availability(
        self,
        entry: Availability,
        topic: str,
        named: str | None,
        payload: bytes,
        retained: bool,
        outcome: Outcome,
    ) -> None:
        online = read_availability(entry, trim(payload), self._max_nesting)
        self.devices.set_online(topic, online, outcome, named, retained)

    def _on_heartbeat(
        self, topic: str, _: str | None, payload: bytes, retained: bool, outcome: Outcome
    ) -> None:
        if payload and not retained:
            self.devices.confirm_linked(topic, outcome)

    def _on_scale_factor(self, topic: str, _: str | None, payload: bytes, __: bool, outcome: Outcome) -> None:
        # Clear the old factor first, so that it is not used if the new one is unreadable.
        remember(self.devices.exponents, topic, None, self.devices.max_topics)
        self.scale_factors.hear(topic, read_scale_factor(trim(payload), self._max_nesting), outcome)

    def _on_soc(self, payload: bytes, retained: bool, outcome: Outcome) -> None:
        assert self._config.battery
        soc = read_soc(self._config.battery, trim(payload), self._max_nesting)
        # The broker resends a retained state of charge on each subscription, when it is long out of date.
        if retained and soc == self.last_soc:
            raise Refusal("retained")
        outcome.soc = self.last_soc = soc

    def _on_battery_power(self, payload: bytes, retained: bool, outcome: Outcome) -> None:
        assert self._config.battery
        if retained:
            raise Refusal("retained")
        outcome.battery_w = read_battery_power(self._config.battery, trim(payload), self._max_nesting)


def _ignore(payload: bytes, retained: bool, outcome: Outcome) -> None:
    """Ignore the status of a device that is not in the sensor list."""
