"""A connection to the broker that mends itself. One thread owns it and calls ``pump``."""

import select
import socket
import ssl
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from rampwatch.config.services import MqttSection
from rampwatch.connectors.mqtt.bulk import BulkSocket, PacketSplitter, Received
from rampwatch.errors import ConfigError, RampwatchError

_RETRY_S = (0.1, 2.0)
_CONNECT_TIMEOUT_S = 5.0
_UNSUPPORTED_VERSION, _TAKEN_OVER = 132, 142
_LOGIN_REFUSED = (134, 135)


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class Receipt(NamedTuple):
    """Acknowledges messages on the connection they came by, and on no other."""

    socket: BulkSocket
    packets: bytes


@dataclass
class Session:
    """What to ask of the broker on connecting."""

    client_id: str
    subscriptions: Sequence[tuple[str, int]] = ()
    persistent: bool = False
    will: Outgoing | None = None
    max_payload_bytes: int = 4_000_000
    before_connect: Callable[[], None] = field(default=lambda: None)
    on_connect: Callable[[bool], None] = field(default=lambda session_present: None)


class _Client(paho.Client):
    splitter: PacketSplitter

    def _create_socket(self) -> Any:
        return BulkSocket(super()._create_socket(), self.splitter)  # type: ignore[arg-type]


def _tls_context(settings: MqttSection) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise ConfigError(
            f"[mqtt] ca_file, cert_file or key_file can't be loaded ({error.strerror}); "
            "give PEM files, and a key with no passphrase"
        ) from None
    return context


class Link:
    """Each attempt uses a new paho client, so nothing is sent later but what ``publish`` promised."""

    def __init__(self, settings: MqttSection, session: Session) -> None:
        self._settings, self._session = settings, session
        self._tls = _tls_context(settings) if settings.tls else None
        self.address = f"{settings.host}:{settings.port}"
        self.version_5 = settings.protocol == "5" or (settings.protocol == "auto" and not settings.embedded)
        self._version_known = settings.protocol != "auto" or settings.embedded
        self._client: _Client | None = None
        self._socket: BulkSocket | None = None
        self._retry_at = self._since = self._tended_at = 0.0
        self._retry_s = _RETRY_S[0]
        self._short_lives = 0
        self._unsent: list[Outgoing] = []
        self._in_flight: dict[int, Outgoing] = {}
        self.window = 1000
        """How many QoS 1 messages the broker lets us have in flight."""
        self.connected = self.subscribed = False
        self.problem = ""
        """What is wrong, with its remedy; empty if nothing is known to be."""

    @property
    def unconfirmed(self) -> int:
        """Messages given to ``publish`` that the broker has not acknowledged."""
        return len(self._unsent) + len(self._in_flight)

    @property
    def congested(self) -> bool:
        """Whether the system would not take all that was last flushed."""
        return bool(self._socket and self._socket.outgoing)

    def send(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0, unretained, with the next ``flush`` or never."""
        if self._client and self.connected:
            self._client.publish(topic, payload)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Publish at QoS 1, and again on each new connection until the broker confirms it."""
        message = Outgoing(topic, payload, retain)
        if self._client and self.connected:
            self._in_flight[self._client.publish(topic, payload, 1, retain).mid] = message
        else:
            self._unsent.append(message)

    def forget_unconfirmed(self) -> None:
        """Don't send again what the last connection left unconfirmed."""
        self._unsent = []

    def acknowledge(self, receipt: Receipt) -> None:
        if receipt.socket is self._socket:
            receipt.socket.send(receipt.packets)

    def flush(self) -> None:
        if self._client and self._socket:
            if self._client.want_write():
                self._client.loop_write()
            self._socket.flush()

    def pump(
        self, timeout_s: float, wake: socket.socket | None = None, read: bool = True
    ) -> tuple[list[Received], Receipt | None]:
        """Connect, write, and wait for messages or for ``wake`` to be readable."""
        if self._client is None and time.monotonic() >= self._retry_at:
            self._connect()
        client, sock = self._client, self._socket
        readers: list[Any] = [wake] if wake else []
        if client is None or sock is None:
            timeout_s = max(min(timeout_s, self._retry_at - time.monotonic()), 0)
            select.select(readers, [], [], timeout_s) if readers else time.sleep(timeout_s)
            return [], None
        self.flush()
        messages: list[Received] = []
        packets = b""
        if not sock.broken:
            ready = select.select(readers + [sock] * read, [sock] * bool(sock.outgoing), [], timeout_s)[0]
            if sock in ready:
                messages, packets = sock.fill()
        try:
            while sock.pending() and client.socket() and not client.loop_read():
                pass
        except (ValueError, IndexError, KeyError) as error:
            sock.broken = f"the other end does not speak MQTT ({error})"
        now = time.monotonic()
        if now - self._tended_at > 0.25:
            self._tended_at = now
            client.loop_misc()
            # The answer to a subscription may come behind a backlog.
            patience_s = _CONNECT_TIMEOUT_S * (6 if self.connected else 1)
            if not self.subscribed and not messages and now - self._since > patience_s:
                sock.broken = "it does not answer"
        if sock.broken:
            self._drop(sock.broken)
        return messages, Receipt(sock, packets) if packets else None

    def wait(self, done: Callable[[], bool], timeout_s: float) -> bool:
        """Pump until ``done``, throwing away what comes in. False if time ran out."""
        deadline = time.monotonic() + timeout_s
        while not done():
            if (left_s := deadline - time.monotonic()) <= 0:
                return False
            self.pump(min(left_s, 0.05))
        return True

    def open(self) -> None:
        """Connect now, or raise RampwatchError with the reason."""
        deadline = time.monotonic() + 4 * _CONNECT_TIMEOUT_S
        while not self.connected:
            if self.problem or time.monotonic() > deadline:
                raise RampwatchError(self.problem or f"the MQTT broker at {self.address} does not answer")
            self.pump(0.05)

    def close(self) -> None:
        """Say goodbye, so that the broker sends no will."""
        if self._client and self._socket:
            if self.connected:
                self._socket.send(b"\xe0\x00")
                self.flush()
            self._socket.close()
        self._client = self._socket = None
        self.connected = self.subscribed = False

    def _connect(self) -> None:
        settings, session = self._settings, self._session
        session.before_connect()
        client = _Client(
            CallbackAPIVersion.VERSION2,
            session.client_id,
            clean_session=None if self.version_5 else not session.persistent,
            protocol=paho.MQTTv5 if self.version_5 else paho.MQTTv311,
            reconnect_on_failure=False,
        )
        client.splitter = PacketSplitter(self.version_5, session.max_payload_bytes)
        client.connect_timeout, client.max_inflight_messages = _CONNECT_TIMEOUT_S, 0
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_publish, client.on_disconnect = self._on_publish, self._on_disconnect
        if settings.username:
            client.username_pw_set(
                settings.username, settings.password.get_secret_value() if settings.password else None
            )
        if self._tls:
            client.tls_set_context(self._tls)
        if session.will:
            client.will_set(session.will.topic, session.will.payload, 0, session.will.retain)
        options: dict[str, Any] = {}
        if self.version_5:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = settings.session_expiry_s * session.persistent
            # With the broker's default of 20 in flight, intake would be paced by our disk.
            properties.ReceiveMaximum = 60_000
            options = {"clean_start": not session.persistent, "properties": properties}
        self._since = time.monotonic()
        try:
            client.connect(settings.host, settings.port, settings.keepalive_s, **options)
        except ssl.SSLCertVerificationError as error:
            self._fail(f"its certificate is not trusted ({error.verify_message}); check ca_file and host")
        except ssl.SSLError as error:
            self._fail(f"TLS failed ({error.reason}); check that this port speaks TLS")
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or str(error)
            self._fail(f"{cause}; check that it runs, and host, port and tls under [mqtt]")
        else:
            self._client, self._socket = client, client.socket()  # type: ignore[assignment]

    def _fail(self, cause: str, verb: str = "can't connect to") -> None:
        self.problem = f"{verb} the MQTT broker at {self.address}: {cause}"
        self._retry_at = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _RETRY_S[1])

    def _drop(self, cause: str) -> None:
        was_connected, self.connected = self.connected, False
        self.close()
        self._unsent, self._in_flight = [*self._in_flight.values(), *self._unsent], {}
        if was_connected:
            lasted = time.monotonic() - self._since > 10
            self._short_lives = 0 if lasted else self._short_lives + 1
            self._retry_s = _RETRY_S[0] if lasted else self._retry_s
            if self._short_lives > 2:
                cause += f"; does another program use the client id {self._session.client_id!r}?"
            self._fail(cause, "lost")
        elif self._version_known or not self.version_5:
            self.version_5 = self.version_5 or not self._version_known
            self._fail(cause + "; check port, tls and cert_file under [mqtt]" * (";" not in cause))
        else:
            # A broker that knows only 3.1.1 may just hang up, or say nothing.
            self.version_5 = False

    def _on_connect(self, client: paho.Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        assert self._socket
        self._version_known |= reason.value != _UNSUPPORTED_VERSION
        if reason.is_failure:
            remedy = "username and password" if reason.value in _LOGIN_REFUSED else "client_id and protocol"
            self._socket.broken = f'it answered "{reason}"; check {remedy} under [mqtt]'
            return
        self.connected, self.subscribed, self.problem = True, not self._session.subscriptions, ""
        self.window = min(getattr(properties, "ReceiveMaximum", 100), 1000)
        if self._session.subscriptions:
            client.subscribe(list(self._session.subscriptions))
        unsent, self._unsent = self._unsent, []
        for message in unsent:
            self.publish(*message)
        self._session.on_connect(flags.session_present)

    def _on_subscribe(self, client: paho.Client, _: Any, mid: int, reasons: Any, properties: Any) -> None:
        self.subscribed = True
        pairs = zip(self._session.subscriptions, reasons, strict=False)
        if refused := [topic for (topic, _), reason in pairs if reason.is_failure]:
            self.problem = (
                f"the MQTT broker refuses to let us read {', '.join(refused)}; check its access list"
            )

    def _on_publish(self, client: paho.Client, _: Any, mid: int, reason: Any, properties: Any) -> None:
        if (message := self._in_flight.pop(mid, None)) and reason.is_failure:
            self.problem = (
                f'the MQTT broker answered "{reason}" to a message on {message.topic}; check its access list'
            )

    def _on_disconnect(self, client: paho.Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if self._socket and self.connected:
            self._socket.broken = (
                "another client took over the session" if reason.value == _TAKEN_OVER else str(reason)
            )
