"""Publishes commands immediately or not at all, and detects whether the broker passed them on.

A broker says nothing about a message at QoS 0, and keeps one at QoS 1 for a battery that is away. So
commands go at QoS 0 and we subscribe to them ourselves: an echo proves that the broker passed one on.
No echo proves nothing, as we may be allowed to write only. Under MQTT 5 the next command then goes
at QoS 1, as a probe, and the broker's answer says which it is. Under 3.1.1 the doubt remains.
"""

import math
import time
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from rampwatch.connectors.mqtt.link import Link

_ECHO_S = 0.5
_PROBE_EVERY_S = _SILENCE_S = _TURN_S = 5.0
# The first topics are always watched. The others, a topic for each unit, take turns in groups.
_ALWAYS, _IN_TURN = 4, 16
_MOST_KEPT = 4096


class _Sent(NamedTuple):
    time_s: float | None
    """Given if ``send`` returned True for this message."""
    payload: bytes
    at: float
    """By the monotonic clock."""


class _Watch:
    """What is known about one topic."""

    def __init__(self) -> None:
        self.unproven: deque[_Sent] = deque(maxlen=_MOST_KEPT)
        self.accepted = self.echoes = self.probing = False
        self.probed_at = -math.inf
        self.refusal = ""

    def waited_s(self, now: float) -> float:
        return now - self.unproven[0].at if self.unproven else 0.0

    def accept_through(self, at: float) -> None:
        self.accepted, self.refusal = True, ""
        while self.unproven and self.unproven[0].at <= at:
            self.unproven.popleft()


class CommandOutlet:
    """Only the thread that pumps ``link`` may use it. A broker drops what it has held for ``expiry_s``."""

    def __init__(self, link: Link, expiry_s: float) -> None:
        self._link, self._expiry_s = link, max(math.ceil(expiry_s), 1)
        self._topics: list[str] = []
        self._watches: dict[str, _Watch] = {}
        self._turn, self._turned_at = 0, 0.0
        self._losses = link.losses
        self._refused: deque[float] = deque(maxlen=_MOST_KEPT)

    def send(self, time_s: float, messages: Sequence[tuple[str, bytes]]) -> bool:
        """Publish one tick's messages, the battery's first.

        False without a connection, and while the broker is known to refuse the first topic. The messages
        then go all the same, to learn when that ends.
        """
        self._notice_loss()
        if not self._link.connected or not messages:
            return False
        if messages[0][0] not in self._watches:
            self._choose_watches(messages)
        sent = not self._watches[messages[0][0]].refusal
        sent &= self._publish(*messages[0], time_s if sent else None)
        self._link.flush()
        for topic, payload in messages[1:]:
            self._publish(topic, payload, None)
        self._choose_watches(messages)
        self._link.flush()
        return sent

    def take_refused(self) -> list[float]:
        """The times of commands that counted as sent, but whose first message the broker did not pass on.

        It refused them, or its echoes had stopped before the connection was found to be dead.
        """
        self._notice_loss()
        refused = list(self._refused)
        self._refused.clear()
        return refused

    @property
    def awaits_proof(self) -> bool:
        """Whether a command that counts as sent may still turn out to have been refused."""
        watch = next(iter(self._watches.values()), None)
        can_tell = watch and (watch.echoes or (self._link.can_probe and not watch.accepted))
        return bool(watch and can_tell and watch.unproven and watch.unproven[0].time_s is not None)

    @property
    def problem(self) -> str:
        """Why commands don't get through, with the remedy; empty if nothing is known to be wrong."""
        self._notice_loss()
        link = self._link
        for topic, watch in self._watches.items():
            if watch.refusal:
                return f"the MQTT broker refuses commands on {topic}: {watch.refusal}"
            if watch.probing and link.read_at - watch.probed_at > _SILENCE_S:
                return f"the MQTT broker does not confirm commands on {topic}; check it and the network"
            if watch.echoes and not link.can_probe and watch.waited_s(link.read_at) > _SILENCE_S:
                return (
                    f"the MQTT broker has stopped passing commands on {topic} back to us, so they may not "
                    "arrive; check the network, and that its access list lets us read and write there"
                )
        return ""

    @property
    def doubt(self) -> str:
        """Why delivery of commands can't be verified. That is no fault, and they count as sent."""
        link = self._link
        for topic, watch in self._watches.items():
            if not (watch.accepted or link.can_probe) and watch.waited_s(link.read_at) > _SILENCE_S:
                return (
                    f"the MQTT broker neither confirms commands on {topic} nor passes them back to us, so it "
                    "may be refusing them; let us read and write there in its access list"
                )
        return ""

    def _publish(self, topic: str, payload: bytes, time_s: float | None) -> bool:
        link, watch = self._link, self._watches.get(topic)
        if watch is None:
            return link.send(topic, payload, self._expiry_s)
        sent = _Sent(time_s, payload, time.monotonic())
        is_due = watch.waited_s(link.read_at) > _ECHO_S and sent.at - watch.probed_at > _PROBE_EVERY_S
        wants_probe = (is_due or watch.refusal) and not watch.probing
        if wants_probe and link.probe(topic, payload, self._expiry_s, partial(self._on_answer, watch, sent)):
            watch.probing, watch.probed_at = True, sent.at
        elif not link.send(topic, payload, self._expiry_s):
            watch.refusal = link.too_large
            return False
        watch.unproven.append(sent)
        return True

    def _choose_watches(self, messages: Sequence[tuple[str, bytes]]) -> None:
        topics, now = [topic for topic, _ in messages], time.monotonic()
        if topics == self._topics:
            group = list(self._watches.values())[_ALWAYS:]
            is_done = all(watch.accepted and not watch.refusal for watch in group)
            if len(topics) <= _ALWAYS + _IN_TURN or not is_done or now - self._turned_at < _TURN_S:
                return
            self._turn += _IN_TURN
        self._topics, self._turned_at = topics, now
        if _ALWAYS + self._turn >= len(topics):
            self._turn = 0
        chosen = topics[:_ALWAYS] + topics[_ALWAYS + self._turn :][:_IN_TURN]
        self._watches = {topic: self._watches.get(topic) or _Watch() for topic in chosen}
        self._link.subscribe_to_echoes(chosen, topics, self._on_echo)

    def _on_echo(self, topic: str, payload: bytes | None) -> None:
        watch = self._watches[topic]
        # The newest, since commands without a time may all be alike.
        if sent := next((sent for sent in reversed(watch.unproven) if sent.payload == payload), None):
            watch.accept_through(sent.at)
            watch.echoes = True

    def _on_answer(self, watch: _Watch, sent: _Sent, refusal: str) -> None:
        watch.probing = False
        if refusal:
            watch.refusal, watch.probed_at = refusal, -math.inf
            self._give_up(watch)
        else:
            watch.echoes &= sent not in watch.unproven
            watch.accept_through(sent.at)

    def _notice_loss(self) -> None:
        link = self._link
        if self._losses == link.losses:
            return
        self._losses = link.losses
        for watch in self._watches.values():
            if watch.echoes and watch.waited_s(link.lost_read_at) > _ECHO_S:
                self._give_up(watch)
            watch.unproven.clear()
            watch.probing, watch.probed_at = False, -math.inf

    def _give_up(self, watch: _Watch) -> None:
        self._refused.extend(sent.time_s for sent in watch.unproven if sent.time_s is not None)
        watch.unproven.clear()
