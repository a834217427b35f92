"""A broker's limits on publishing: announced under MQTT 5, or inferred from its disconnects."""

from typing import Any

_LARGEST_PACKET = 268_435_460


class BrokerLimits:
    """It outlives a connection, since a will is fixed before the broker has said anything."""

    def __init__(self, status_topic: str | None) -> None:
        self.status_topic = status_topic
        self.packet_bytes = _LARGEST_PACKET
        self.window = 1000
        """How many QoS 1 messages may be in flight."""
        self.forget()

    @property
    def too_large(self) -> str:
        """Why a message over ``packet_bytes`` can't be sent."""
        return f"it takes no packet over {self.packet_bytes:,} bytes; raise that limit"

    def allows(self, topic: str) -> bool:
        return self.takes_status or topic != self.status_topic

    def forget(self) -> None:
        """Reset the limits: the broker was down, and may have restarted with other settings."""
        self.qos, self.retain, self.takes_status = 1, True, True
        self._hang_ups = 0

    def announce(self, connack: Any, version_5: bool) -> None:
        """Take the properties of a CONNACK. MQTT 3.1.1 has none."""
        self.window = min(getattr(connack, "ReceiveMaximum", 100), 1000)
        self.packet_bytes = getattr(connack, "MaximumPacketSize", _LARGEST_PACKET)
        if version_5:
            self.qos = min(getattr(connack, "MaximumQoS", 1), 1)
            self.retain = bool(getattr(connack, "RetainAvailable", 1))

    def confirmed(self) -> None:
        self._hang_ups = 0

    def note_disconnect(self, topic: str, retained: bool, version_5: bool, granted_qos: int) -> None:
        """The broker disconnected at our first message.

        Infer a limit if that recurs, or if it gave a hint.
        """
        self._hang_ups += 1
        if not version_5 and granted_qos < self.qos:
            self.qos = granted_qos
        elif self._hang_ups < 2:
            return
        elif not version_5 and retained and self.retain:
            self.retain = False
        elif topic == self.status_topic:
            self.takes_status = False
        self._hang_ups = 0
