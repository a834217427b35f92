"""A socket for paho that moves readings and their acknowledgements in bulk.

paho makes three system calls and several objects for each message, and gives up the interpreter at
each call. This socket takes PUBLISH packets out of the stream itself, and leaves all else to paho.
"""

import contextlib
import socket
import ssl

from rampwatch.connectors.mqtt.tls import CLOSED, TlsSocket

Received = tuple[str, bytes | None, bool]
"""Topic, payload and retain flag. The payload is None if it was over the size limit."""

_CHUNK = 65_536
_MOST_OUTGOING = 32_000_000
_PUBLISH, _PUBACK, _PINGREQ, _PINGRESP = 0x30, b"\x40\x02", b"\xc0\x00", b"\xd0\x00"
# The most that can come before a payload, but for its properties.
_LONGEST_HEAD = 5 + 2 + 65_535 + 2
_BLOCKED = (BlockingIOError, InterruptedError, ssl.SSLWantReadError)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """An MQTT variable-length number and the place after it. Raises IndexError if it is cut off."""
    number = 0
    for shift in (0, 7, 14, 21):
        number |= (data[at] & 127) << shift
        at += 1
        if data[at - 1] < 128:
            return number, at
    raise ValueError("a length of over four bytes")


def publish_packet(topic: str, payload: bytes, retain: bool, version_5: bool, expiry_s: int = 0) -> bytes:
    """A PUBLISH at QoS 0. Only MQTT 5 can carry an expiry."""
    name = topic.encode()
    properties = b"" if not version_5 else b"\x05\x02" + expiry_s.to_bytes(4) if expiry_s else b"\x00"
    length, head = 2 + len(name) + len(properties) + len(payload), bytearray([_PUBLISH | retain])
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    head.append(length)
    return b"".join((head, len(name).to_bytes(2), name, properties, payload))


class PacketSplitter:
    """Cuts a stream of bytes, fed in any pieces, into messages and other packets."""

    def __init__(self, version_5: bool, max_payload_bytes: int) -> None:
        self._version_5, self._max_payload = version_5, max_payload_bytes
        self._pieces: list[bytes] = []
        self._missing = self._to_skip = 0
        self.other = bytearray()
        """Whole packets that are no PUBLISH at QoS 0 or 1."""

    def feed(self, data: bytes) -> tuple[list[Received], bytes]:
        """The messages now complete, and their PUBACK packets. Raises ValueError if this is no MQTT."""
        if self._to_skip:
            data, self._to_skip = data[self._to_skip :], max(self._to_skip - len(data), 0)
        if self._pieces:
            self._pieces.append(data)
            self._missing -= len(data)
            if self._missing > 0:
                return [], b""
            data, self._pieces = b"".join(self._pieces), []
        messages: list[Received] = []
        ids = [b""]
        at, size, version_5, max_payload = 0, len(data), self._version_5, self._max_payload
        while at < size:
            kind = data[at]
            try:
                length, start = data[at + 1], at + 2
                if length > 127:
                    length, start = _varint(data, at + 1)
            except IndexError:
                self._pieces, self._missing = [data[at:]], 1
                break
            end = start + length
            is_message = kind & 0xF4 == _PUBLISH
            if end > size:
                oversized = length > max_payload + 2 * _LONGEST_HEAD
                if oversized and not is_message:
                    raise ValueError("a packet of an impossible size")
                needed = at + _LONGEST_HEAD + 4 if oversized else end
                if needed > size:
                    self._pieces, self._missing = [data[at:]], needed - size
                    break
                self._to_skip = end - size
            if is_message:
                try:
                    body = start + 2 + (data[start] << 8 | data[start + 1])
                    topic = data[start + 2 : body].decode("utf-8", "replace")
                    if kind & 2:
                        ids.append(data[body : body + 2])
                        body += 2
                    if version_5:
                        body = sum(_varint(data, body)) if data[body] else body + 1
                except IndexError:
                    body = end + 1
                if body > end:
                    raise ValueError("a message shorter than its own header")
                whole = end <= size and end - body <= max_payload
                messages.append((topic, data[body:end] if whole else None, kind & 1 == 1))
            else:
                self.other += data[at:end]
            at = end
        return messages, _PUBACK.join(ids)


class BulkSocket:
    """What paho sees as its socket. Nothing moves until the owner calls ``fill`` or ``flush``."""

    def __init__(self, sock: socket.socket | TlsSocket, splitter: PacketSplitter) -> None:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._sock, self._splitter = sock, splitter
        self._pinged = False
        self.fileno, self.setblocking = sock.fileno, sock.setblocking
        self.outgoing = bytearray()
        self.is_behind = False
        """Whether the last read may have left more to be read."""
        self.broken = ""
        """Why the connection is of no more use."""

    def fill(self) -> tuple[list[Received], bytes]:
        """Read once: messages, and the bytes to ``send`` once they are safe."""
        try:
            sock = self._sock
            data = sock.recv(_CHUNK)
            received = sock.received if isinstance(sock, TlsSocket) else len(data)
            self.is_behind = received >= _CHUNK // 4
            if not received:
                self.broken = CLOSED
                return [], b""
            if isinstance(sock, TlsSocket) and sock.ended:
                self.broken = sock.ended
            if hasattr(socket, "TCP_QUICKACK"):
                # Brokers leave Nagle's algorithm on, and would wait 40 ms for our delayed acknowledgement.
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            if self._pinged:
                # A ping's response may be queued behind a long backlog, so any data counts as a keep-alive.
                self._splitter.other += _PINGRESP
                self._pinged = False
            return self._splitter.feed(data)
        except _BLOCKED:
            pass
        except OSError as error:
            self.broken = error.strerror or str(error)
        except ValueError as error:
            self.broken = f"the other end does not speak MQTT: it sent {error}"
        return [], b""

    def flush(self) -> None:
        """Write as much as the system takes."""
        try:
            while self.outgoing:
                del self.outgoing[: self._sock.send(self.outgoing)]
        except _BLOCKED:
            pass
        except OSError as error:
            self.broken = error.strerror or str(error)

    def pending(self) -> int:
        """Bytes that wait for paho."""
        return len(self._splitter.other)

    def recv(self, size: int) -> bytes:
        waiting = self._splitter.other
        if not waiting:
            raise BlockingIOError
        data = bytes(waiting[:size])
        del waiting[:size]
        return data

    def send(self, data: bytes) -> int:
        self._pinged |= data == _PINGREQ
        if len(self.outgoing) > _MOST_OUTGOING:
            self.broken = self.broken or "it has stopped reading what we send"
        if not self.broken:
            self.outgoing += data
        return len(data)

    def close(self) -> None:
        self.broken = self.broken or "the connection was closed"
        with contextlib.suppress(OSError):
            self._sock.close()
