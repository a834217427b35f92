"""A publisher that costs next to nothing, so that the machine's time goes to what is measured."""

import json
import socket
from collections.abc import Sequence

from rampwatch.core.arrays import Floats

_CHUNK = 200


def _length(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 | 128]) + _length(number // 128)


def packet(topic: str, document: object, mid: int) -> bytes:
    body = (
        len(topic).to_bytes(2)
        + topic.encode()
        + (mid % 65_535 + 1).to_bytes(2)
        + json.dumps(document).encode()
    )
    return b"\x32" + _length(len(body)) + body


def single(ids: Sequence[str], time_s: int, readings: Floats) -> list[bytes]:
    """A QoS 1 packet for each sensor."""
    pairs = enumerate(zip(ids, readings.tolist(), strict=True))
    return [packet(f"plant/{name}/ghi", {"t": time_s, "v": value}, k) for k, (name, value) in pairs]


def batched(ids: Sequence[str], time_s: int, readings: Floats) -> list[bytes]:
    """A QoS 1 packet for each thousand sensors."""
    parts = (
        dict(zip(ids[k : k + 1000], readings[k : k + 1000].tolist(), strict=True))
        for k in range(0, len(ids), 1000)
    )
    return [packet(f"batch/{k}", {"t": time_s, "values": part}, k) for k, part in enumerate(parts)]


class Load:
    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.sendall(b"\x10\x10\x00\x04MQTT\x04\x02\x00\x00\x00\x04load")
        self._socket.recv(4, socket.MSG_WAITALL)
        self.close = self._socket.close

    def send(self, packets: list[bytes]) -> None:
        """As fast as the broker confirms them."""
        for first in range(0, len(packets), _CHUNK):
            chunk = packets[first : first + _CHUNK]
            self._socket.sendall(b"".join(chunk))
            self._socket.recv(4 * len(chunk), socket.MSG_WAITALL)
