"""Messages that the broker is to confirm, and its answers to them."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from rampwatch.connectors.mqtt.bulk import BulkSocket, publish_packet
from rampwatch.connectors.mqtt.limits import BrokerLimits
from rampwatch.core.errors import RampwatchError

_MOST_UNSENT, _MOST_BUFFERED_BYTES = 10_000, 1_000_000
_TOO_LARGE = 149
# QoS 1 adds an id to a packet, and with that perhaps a byte to its length.
_QOS_BYTES = 3


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class Outbound:
    """Messages are resent after a reconnect. Probes are not."""

    def __init__(self, limits: BrokerLimits) -> None:
        self._limits = limits
        self.unsent: deque[Outgoing] = deque()
        self._in_flight: dict[int, Outgoing] = {}
        self._probes: dict[int, Callable[[str], None]] = {}
        self._is_first = True
        self.on_trial: Outgoing | None = None
        """This connection's first message, until the broker confirms one."""
        self.refusal = self.status_refusal = ""

    def __len__(self) -> int:
        return len(self.unsent) + len(self._in_flight)

    @property
    def _has_room(self) -> bool:
        return len(self._in_flight) + len(self._probes) < self._limits.window

    def add(self, message: Outgoing) -> None:
        if message.retain:
            self.unsent = deque(old for old in self.unsent if not (old.retain and old.topic == message.topic))
        if len(self.unsent) >= _MOST_UNSENT:
            raise RampwatchError(f"{_MOST_UNSENT:,} messages wait for the MQTT broker, and no more can")
        self.unsent.append(message)

    def send(self, client: Client, sock: BulkSocket, version_5: bool) -> None:
        """As many as the broker and the socket have room for."""
        limits = self._limits
        while self.unsent and self._has_room and len(sock.outgoing) < _MOST_BUFFERED_BYTES:
            topic, payload, retain = message = self.unsent.popleft()
            if not limits.allows(topic):
                continue
            packet = publish_packet(topic, payload, retain and limits.retain, version_5)
            if len(packet) + _QOS_BYTES * limits.qos > limits.packet_bytes:
                self._note_answer(topic, limits.too_large)
                continue
            if self._is_first:
                self.on_trial, self._is_first = message, False
            if limits.qos:
                self._in_flight[client.publish(topic, payload, 1, retain and limits.retain).mid] = message
            else:
                sock.send(packet)

    def probe(
        self, client: Client, topic: str, payload: bytes, expiry_s: int, on_answer: Callable[[str], None]
    ) -> bool:
        size = len(publish_packet(topic, payload, False, True, expiry_s)) + _QOS_BYTES
        if not self._has_room or size > self._limits.packet_bytes:
            return False
        properties = Properties(PacketTypes.PUBLISH)
        properties.MessageExpiryInterval = expiry_s
        self._probes[client.publish(topic, payload, 1, properties=properties).mid] = on_answer
        return True

    def on_puback(self, mid: int, reason: Any) -> None:
        self.on_trial = None
        self._limits.confirmed()
        remedy = "raise its limit on size" if reason.value == _TOO_LARGE else "check its access list"
        cause = f'it answered "{reason}"; {remedy}' if reason.is_failure else ""
        if on_answer := self._probes.pop(mid, None):
            on_answer(cause)
        elif message := self._in_flight.pop(mid, None):
            self._note_answer(message.topic, cause)

    def on_disconnect(self) -> None:
        self.unsent.extendleft(reversed(self._in_flight.values()))
        self._in_flight, self._probes = {}, {}
        self.on_trial, self._is_first = None, True

    def _note_answer(self, topic: str, cause: str) -> None:
        refusal = cause and f"the MQTT broker refuses a message on {topic}: {cause}"
        if topic == self._limits.status_topic:
            self.status_refusal = refusal
        elif refusal:
            self.refusal = refusal
