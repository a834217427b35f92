"""What is remembered about devices from one message to the next."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from rampwatch.config.site import SiteConfig
from rampwatch.connectors.payloads.decoded import Outcome, Refusal
from rampwatch.connectors.payloads.naming import meter_index, on_change_hold_s
from rampwatch.core.state import State, Stateful
from rampwatch.core.wording import quote


def remember(table: dict[str, Any], key: str, item: Any, limit: int) -> None:
    """Store under a key that a publisher chose. At the limit, the older half of the table is dropped."""
    if key not in table and len(table) >= limit:
        for old in list(table)[: limit // 2]:
            del table[old]
    table[key] = item


class Devices(Stateful):
    """The devices' online status, held values, unconfirmed zeros and scale factors.

    A sensor is linked to the topics that report its device's status: availability and heartbeat topics, or
    those of its Sparkplug births. Keys are sensor ids or topics, so the state survives an edited sensor list.
    """

    STATE = ("online", "links", "held", "doubted", "zeros", "exponents", "retained")

    def __init__(self, config: SiteConfig) -> None:
        self.index = config.sensors.index | meter_index(config)
        self.max_topics = 8 * len(config.sensors) + 10_000
        """The size of any table whose keys publishers choose."""
        self._declared_s = on_change_hold_s(config)
        self.hold_s = self._declared_s.copy()
        self.online: dict[str, bool] = {}
        self.links: dict[str, list[str]] = {}
        self.held: dict[str, list[Any]] = {}
        """By id: the silence allowed, whether being online lifts that limit, and the last sign of life."""
        self.doubted: list[str] = []
        """Sensors that were held when the session was lost.

        They are reported offline with the next message.
        """
        self.zeros: dict[str, list[Any]] = {}
        """By id: the zeros dropped since it last produced or left, and the time of the last."""
        self.exponents: dict[str, int | None] = {}
        """SunSpec scale factors, by sensor id or by the topic that carries them."""
        self.retained: dict[str, dict[str, float]] = {}
        """For each topic with a retained "offline": the reading that was refused, by sensor id."""
        self._linked: defaultdict[str, set[str]] = defaultdict(set)

    def set_state(self, state: State) -> None:
        super().set_state(state)
        self.links = {name: topics for name, topics in self.links.items() if name in self.index}
        self.held = {name: hold for name, hold in self.held.items() if name in self.index}
        self._linked.clear()
        for name, topics in self.links.items():
            for topic in topics:
                self._linked[topic].add(name)
        self.hold_s[:] = self._declared_s
        for name in self.held:
            self._update_hold(name)

    def admit(self, sensor_id: str, topics: list[str], number: float) -> None:
        """Link a sensor to its topics, and refuse its reading if one of them says offline.

        A retained status is of unknown age, so readings that change override it. Constant readings do not,
        since a gateway may repeat the last reading of a lost device, or send zeros.
        """
        if self.links.get(sensor_id, []) != topics:
            for topic in self.links.get(sensor_id, ()):
                self._linked[topic].discard(sensor_id)
                if not self._linked[topic]:
                    del self._linked[topic]
            self.links[sensor_id] = topics
            for topic in topics:
                self._linked[topic].add(sensor_id)
        for topic in topics:
            if self.online.get(topic) is not False:
                continue
            refused = self.retained.get(topic)
            if refused is None or not number or refused.setdefault(sensor_id, number) == number:
                raise Refusal("unreachable", f"{quote(topic)} last said that the device is offline")
            del self.online[topic], self.retained[topic]

    def check_zero(self, sensor_id: str, value: float, time_s: float | None, doubted: int) -> None:
        """Refuse the first ``doubted`` exact zeros after production."""
        if value != 0:
            self.zeros[sensor_id] = [0, None]
            return
        zeros = self.zeros.setdefault(sensor_id, [doubted, None])
        # A duplicate delivery does not count as confirmation.
        repeated = time_s is not None and time_s == zeros[1]
        if repeated or zeros[0] < doubted:
            zeros[:] = zeros[0] + (not repeated), time_s
            raise Refusal("unconfirmed_zero")

    def hold(self, sensor_id: str, silence_s: float, open_ended: bool, arrival_s: float) -> None:
        self.held[sensor_id] = [silence_s, open_ended, arrival_s]
        self._update_hold(sensor_id)

    def release(self, sensor_ids: Iterable[str], outcome: Outcome) -> None:
        """End the held values of these sensors."""
        for name in sensor_ids:
            if self.held.pop(name, None):
                position = self.index[name]
                self.hold_s[position] = self._declared_s[position]
                outcome.offline.add(position)

    def release_linked(self, topic: str, outcome: Outcome) -> None:
        self.release(self._linked.get(topic, ()), outcome)

    def confirm(self, sensor_ids: Iterable[str], outcome: Outcome) -> None:
        """Report that the held values of these sensors are still good, unless they have lapsed."""
        for name in self.held.keys() & sensor_ids:
            hold, position = self.held[name], self.index[name]
            if outcome.arrival_s - hold[2] > self.hold_s[position]:
                self.release([name], outcome)
                continue
            hold[2] = outcome.arrival_s
            outcome.alive.add(position)

    def confirm_linked(self, topic: str, outcome: Outcome) -> None:
        self.confirm(self._linked.get(topic, ()), outcome)

    def set_online(
        self,
        topic: str,
        online: bool | None,
        outcome: Outcome,
        also: str | None = None,
        retained: bool = False,
    ) -> None:
        """Take note of a status; None withdraws it. ``also`` is a sensor that may not be linked yet."""
        self.retained.pop(topic, None)
        if retained and online is False:
            remember(self.retained, topic, {}, self.max_topics)
        if self.online.get(topic) is online:
            return
        if online is None:
            del self.online[topic]
        else:
            remember(self.online, topic, online, self.max_topics)
        names = sorted({*self._linked.get(topic, ()), *([also] if also else [])})
        if online is False:
            self.release(names, outcome)
            outcome.offline.update(self.index[name] for name in names)
            # The first zeros after a device comes back need confirming too.
            self.zeros.update((name, [0, None]) for name in names if name in self.zeros)
        for name in self.held.keys() & names:
            self._update_hold(name)

    def forget_session(self) -> None:
        """Clear statuses and held values, since messages may have been missed. Retained ones come again."""
        self.doubted = sorted({*self.doubted, *self.held})
        self.held.clear()
        self.online.clear()
        self.retained.clear()
        self.hold_s[:] = self._declared_s

    def report_doubted(self, outcome: Outcome) -> None:
        outcome.offline.update(self.index[name] for name in self.doubted if name in self.index)
        self.doubted = []

    def _update_hold(self, sensor_id: str) -> None:
        silence_s, open_ended, _ = self.held[sensor_id]
        vouched = open_ended and any(self.online.get(topic) for topic in self.links.get(sensor_id, ()))
        self.hold_s[self.index[sensor_id]] = math.inf if vouched else silence_s
