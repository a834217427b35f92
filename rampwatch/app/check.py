"""Listens on a site's broker and shows what its messages decode to. It sends no set-point."""

import secrets
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.mqtt.bulk import Received
from rampwatch.connectors.mqtt.link import Link, Session
from rampwatch.connectors.payloads import ON_CHANGE, UNTIMED, Decoded, Decoder
from rampwatch.connectors.payloads.decoded import Sample
from rampwatch.connectors.samples import CHANNELS
from rampwatch.core.arrays import Floats
from rampwatch.core.errors import RampwatchError
from rampwatch.core.iso_time import iso_times
from rampwatch.stream.frame import Frames
from rampwatch.stream.grid import Tick, TickGrid
from rampwatch.stream.grid.clocks import describe_clock, describe_offset
from rampwatch.stream.live.supervisor import REASONS
from rampwatch.stream.normalise import Normaliser
from rampwatch.stream.scale_check import ScaleCheck

_SHOWN_SAMPLES = 5
_READINGS = 4
"""How many readings of a feed are needed to estimate its interval."""


@dataclass
class Seen:
    topic: str
    payload: bytes
    meaning: list[str]
    """A phrase for each thing that follows from the message."""
    is_fine: bool


class Inspection:
    """Subscribes to all topics, to find those that no feed matches; if denied, to the feeds alone."""

    def __init__(self, config: SiteConfig) -> None:
        self._config, self._decoder, self._grid = config, Decoder(config), TickGrid(config)
        self._names = (*config.sensors.ids, *CHANNELS)
        self._normaliser, self._scales = Normaliser(config), ScaleCheck(config, live=True)
        # The clear-sky model takes seconds to load, which would make the first readings seem late.
        if self._normaliser.clear_sky and config.site.clock == "wall":
            self._normaliser.clear_sky.prepare(round(time.time() / config.site.period_s))
        self.heard = np.zeros(len(self._names), dtype=bool)
        self.dropped: Counter[str] = Counter()
        self.strays: dict[str, str] = {}
        """The cause, by topic that matches no sensor."""
        self._early: list[Received] = []
        self._link = self._subscribe([("#", 0)])
        if not self._link.subscribed or self._link.problem:
            self._link.close()
            self._link = self._subscribe([(topic, 0) for topic, _ in self._decoder.subscriptions])
        if self._link.problem:
            raise RampwatchError(self._link.problem)

    def feed_intervals(self) -> tuple[np.ndarray, Floats]:
        """What has been learned of each feed, and its interval; NaN where that is unknown or it has none."""
        self._follow(self._grid.flush())
        return self._grid.feeds, self._grid.feeds["interval_s"]

    def findings(self) -> list[str]:
        """A sentence for each wrong clock, wrapped register and doubtful scale."""
        feeds, names, found = self._grid.feeds, (*self._config.sensors.ids, "the meter"), []
        for name, feed in zip(names, feeds, strict=False):
            if feed["offset_s"]:
                found.append(f"{describe_clock(name, float(feed['offset_s']))}.")
            elif feed["confirmations"] and (feed["refused"] or feed["least_lag_s"] < 0):
                offset = describe_offset(float(feed["least_lag_s"]))
                found.append(f"The clock of {name} seems {offset}. If that stays steady, it is corrected.")
            if feed["unwrapped"]:
                found.append(
                    f"Negative readings of {name} come from an unsigned register, and are corrected."
                )
        return found + [f"Readings from {name} {text}." for name, text in self._scales.findings().items()]

    def listen(self, seconds: float, longest_s: float = 0.0) -> Iterator[Seen]:
        """Listen for ``seconds``, and up to ``longest_s`` while a polled feed's interval is still unknown."""
        link, deadline = self._link, time.monotonic() + seconds
        control = self._config.control
        own = (
            self._config.mqtt.status_topic,
            self._config.delivery.topic,
            control.topic,
            control.curtail_topic,
        )
        for message in self._decoder.keepalives(first=True):
            link.send(*message)
        try:
            while (
                left_s := deadline - time.monotonic() + self._is_learning() * max(longest_s - seconds, 0)
            ) > 0:
                messages, self._early = self._early + link.pump(min(left_s, 0.25))[0], []
                for topic, payload, retained in (message for message in messages if message[0] not in own):
                    if payload is None:
                        decoded = Decoded(rejected=["too_large"])
                    else:
                        decoded = self._decoder.decode(topic, payload, retained, time.time())
                    for reply in decoded.replies:
                        link.send(*reply)
                    if (
                        decoded.rejected
                        and not decoded.samples
                        and decoded.rejected[0] in ("unmatched", "unknown_sensor")
                    ):
                        self.strays[topic] = decoded.detail
                    yield Seen(topic, payload or b"", *self._explain(decoded))
        finally:
            link.close()

    def _is_learning(self) -> bool:
        feeds = self._grid.feeds
        is_new = (feeds["arrivals"] > 0) & (feeds["samples"] < _READINGS) & (feeds["flags"] & ON_CHANGE == 0)
        return bool((is_new | ((feeds["confirmations"] > 0) & (feeds["refused"] > 0))).any())

    def _follow(self, ticks: Iterable[Tick]) -> None:
        for tick in ticks:
            self._scales.update(Frames.of(self._normaliser.frame(tick)))

    def _subscribe(self, subscriptions: list[tuple[str, int]]) -> Link:
        config = self._config
        client_id = f"{config.mqtt.client_id}-check-{secrets.token_hex(3)}"
        link = Link(
            config.mqtt, Session(client_id, subscriptions, max_payload_bytes=config.limits.max_payload_bytes)
        )
        link.open()
        self._early = []
        while link.connected and not link.subscribed:
            self._early += link.pump(0.05)[0]
        return link

    def _explain(self, decoded: Decoded) -> tuple[list[str], bool]:
        ids = self._names
        judged = [self._judge(sample) for sample in decoded.samples]
        meaning = [text for text, _ in sorted(judged, key=lambda pair: pair[1])[:_SHOWN_SAMPLES]]
        if len(judged) > _SHOWN_SAMPLES:
            meaning.append(f"{len(judged) - _SHOWN_SAMPLES} more readings")
        for sensors, state in ((decoded.offline, "offline"), (decoded.alive, "alive")):
            if sensors:
                meaning.append(
                    f"{ids[sensors[0]]}{f' and {len(sensors) - 1} more' * (len(sensors) > 1)} {state}"
                )
        if decoded.soc is not None:
            meaning.append(f"battery charge {decoded.soc * 100:.1f} %")
        if decoded.battery_w is not None:
            way = "discharging" if decoded.battery_w > 0 else "charging" if decoded.battery_w else "idle"
            meaning.append(f"battery power {decoded.battery_w:.10g} W ({way})")
        if decoded.rejected:
            self.dropped.update(decoded.rejected)
            meaning.append(
                f"dropped ({decoded.rejected[0]}): {decoded.detail or REASONS[decoded.rejected[0]]}"
            )
        return meaning or ["no reading"], not decoded.rejected and all(fine for _, fine in judged)

    def _judge(self, sample: Sample) -> tuple[str, bool]:
        """A reading in words, and whether it passes the guards."""
        sensor, time_s, value, flags = sample
        sensors, before = self._config.sensors, self._grid.counts
        unwrapped = int(self._grid.feeds["unwrapped"][sensor])
        self._grid.set_holds(self._decoder.hold_s)
        self._follow(self._grid.feed(np.array([[*sample, time.time()]])))
        feed = self._grid.feeds[sensor]
        is_sensor = sensor < len(sensors)
        unit = "W/m²" if is_sensor and sensors.is_pyranometer[sensor] else "W"
        text = f"{self._names[sensor]} = {value:.10g} {unit}"
        if feed["unwrapped"] > unwrapped:
            text, value = f"{text}, read as {feed['value']:.10g} {unit}", feed["value"]
        text += "" if is_sensor else " (exporting)" if value >= 0 else " (importing)"
        if not flags & UNTIMED and abs(time_s) < 1e11:
            text += f" at {iso_times(np.array([time_s]))[0]}"
            text += f" by a clock {describe_offset(float(feed['offset_s']))}" if feed["offset_s"] else ""
        reason = next((key for key, count in self._grid.counts.items() if count > before[key]), "accepted")
        if reason != "accepted":
            self.dropped[reason] += 1
            return f"{text}, dropped ({reason}): {REASONS[reason]}", False
        self.heard[sensor] = True
        return text, True
