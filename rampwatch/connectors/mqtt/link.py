"""A broker connection that reconnects by itself. One thread owns it and calls ``pump``."""

import select
import socket
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from paho.mqtt import client as paho

from rampwatch.config.services import MqttSection
from rampwatch.connectors.mqtt.bulk import BulkSocket, Received, publish_packet
from rampwatch.connectors.mqtt.connecting import CONNECT_TIMEOUT_S, Session, connect, tls_context
from rampwatch.connectors.mqtt.limits import BrokerLimits
from rampwatch.connectors.mqtt.outbound import Outbound, Outgoing
from rampwatch.connectors.mqtt.subscriptions import Subscriptions
from rampwatch.core.errors import RampwatchError

__all__ = ["Link", "Outgoing", "Receipt", "Session"]

_RETRY_S = (0.1, 2.0)
_SETTLED_S = 10.0
"""A connection that ends sooner was short-lived."""
_SHORT_LIVES = 3
_PROMPT_S = 1.0
_UNSUPPORTED_VERSION, _TAKEN_OVER, _NO_RETAIN = 132, 142, 154
_LOGIN_REFUSED = (134, 135)


class Receipt(NamedTuple):
    """Acknowledges messages on the connection they came by, and on no other."""

    socket: BulkSocket
    packets: bytes


class Link:
    """Each attempt uses a new paho client, so only messages given to ``publish`` are ever resent."""

    def __init__(self, settings: MqttSection, session: Session) -> None:
        self._settings, self._session = settings, session
        self._tls = tls_context(settings) if settings.tls else None
        self.address = f"{settings.host}:{settings.port}"
        self.version_5 = settings.protocol == "5" or (settings.protocol == "auto" and not settings.embedded)
        self._version_known = settings.protocol != "auto" or settings.embedded
        self._client: paho.Client | None = None
        self._socket: BulkSocket | None = None
        self._retry_at = self._since = self._tended_at = 0.0
        self._retry_s = _RETRY_S[0]
        self._short_lives = 0
        self._limits = BrokerLimits(settings.status_topic)
        self._subscriptions = Subscriptions(session.former_filters)
        self._outbound = Outbound(self._limits)
        self._gave_reason = False
        self._session_present: bool | None = None
        self._echoed: Sequence[str] = ()
        self._own_topics: frozenset[str] = frozenset()
        self._on_echo: Callable[[str, bytes | None], None] = lambda topic, payload: None
        self._failure = ""
        self.connected = self.subscribed = False
        self.taken_over = False
        """Whether another client seems to use our id. It holds until a connection has lasted 10 s."""
        self.losses = 0
        """How many connections have ended."""
        self.read_at = self.lost_read_at = 0.0
        """When, by the monotonic clock, all that had come was last read; and that as of the last loss."""

    @property
    def problem(self) -> str:
        """What is wrong, with its remedy; empty if nothing is known to be."""
        if refused := self._subscriptions.refused:
            return f"the MQTT broker refuses to let us read {', '.join(refused)}; check its access list"
        return self._failure or self.refusal

    @property
    def refusal(self) -> str:
        """Why the broker refused a message given to ``publish``, since connecting or ``forget_refusal``."""
        return self._outbound.refusal

    @property
    def warning(self) -> str:
        """What is wrong with the status topic. Readings and commands don't depend on that."""
        if not self._limits.takes_status:
            topic = self._settings.status_topic
            return f"the MQTT broker hangs up on a message on {topic}; check its access list, and restart"
        return self._outbound.status_refusal

    @property
    def too_large(self) -> str:
        """Why a message that is over the broker's limit can't be sent."""
        return self._limits.too_large

    @property
    def window(self) -> int:
        """How many QoS 1 messages the broker lets us have in flight."""
        return self._limits.window

    @property
    def can_probe(self) -> bool:
        """Whether the broker has a way to say that it refuses a message."""
        return self.version_5 and self._limits.qos > 0

    @property
    def unconfirmed(self) -> int:
        """Messages given to ``publish`` that the broker has not acknowledged, or at QoS 0 not been sent."""
        return len(self._outbound) or int(self.congested and not self._limits.qos)

    @property
    def congested(self) -> bool:
        """Whether the socket's send buffer was full at the last flush."""
        return bool(self._socket and self._socket.outgoing)

    def send(self, topic: str, payload: bytes, expiry_s: int = 0) -> bool:
        """Publish at QoS 0, unretained, with the next ``flush`` or not at all. False if it is dropped."""
        packet = publish_packet(topic, payload, False, self.version_5, expiry_s)
        if not (self._socket and self.connected) or len(packet) > self._limits.packet_bytes:
            return False
        self._socket.send(packet)
        return True

    def probe(self, topic: str, payload: bytes, expiry_s: int, on_answer: Callable[[str], None]) -> bool:
        """As ``send``, but at QoS 1. ``on_answer`` gets the cause of a refusal, or "".

        False, with nothing sent, if no such answer can be had just now.
        """
        if not (self._client and self.connected and self.can_probe):
            return False
        return self._outbound.probe(self._client, topic, payload, expiry_s, on_answer)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Publish at QoS 1, and again on each new connection until the broker confirms it.

        QoS and ``retain`` give way to the broker's limits. A retained message replaces one that still
        waits for the same topic.
        """
        self._outbound.add(Outgoing(topic, payload, retain))
        self._send_unsent()

    def forget_unconfirmed(self) -> None:
        """Don't send again what the last connection left unconfirmed."""
        self._outbound.unsent.clear()

    def forget_refusal(self) -> None:
        self._outbound.refusal = ""

    def resubscribe(self, subscriptions: Sequence[tuple[str, int]]) -> None:
        """Read these filters from now on, and no others. Those that stay lose no message."""
        self._session.subscriptions = subscriptions
        self._align()

    def subscribe_to_echoes(
        self, topics: Sequence[str], own: Iterable[str], on_echo: Callable[[str, bytes | None], None]
    ) -> None:
        """Subscribe to ``topics`` for ``on_echo``, if allowed. ``pump`` leaves out ``own`` topics."""
        self._echoed, self._own_topics, self._on_echo = topics, frozenset(own), on_echo
        self._align()

    def suspend(self, for_s: float) -> None:
        """Disconnect without the last will, and stay off for this long.

        It may be infinite; 0 ends a suspension.
        """
        was_connected = self.connected
        self.close()
        self._retry_at = time.monotonic() + for_s
        if was_connected:
            self._session.on_disconnect()

    def acknowledge(self, receipt: Receipt) -> None:
        if receipt.socket is self._socket:
            receipt.socket.send(receipt.packets)

    def flush(self) -> None:
        if self._client and self._socket:
            if self._client.want_write():
                self._client.loop_write()
            self._send_unsent()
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
            if read and not (sock in ready and sock.is_behind):
                self.read_at = time.monotonic()
            if not self._own_topics.isdisjoint(message[0] for message in messages):
                # A receipt never comes without a message.
                messages = self._without_echoes(messages) or (messages if packets else [])
        try:
            while sock.pending() and client.socket() and not client.loop_read():
                pass
        except (ValueError, IndexError, KeyError) as error:
            sock.broken = f"the other end does not speak MQTT ({error})"
        if self._session_present is not None:
            is_present, self._session_present = self._session_present, None
            self._align()
            self._session.on_connect(is_present)
        if self.connected and not self.subscribed and self._subscriptions.answered:
            # Subscribe to echoes only now, so that a disconnect shows which subscription the broker objects
            # to.
            self.subscribed = True
            self._align()
        now = time.monotonic()
        if now - self._tended_at > 0.25:
            self._tended_at = now
            client.loop_misc()
            if self.connected and now - self._since > _SETTLED_S:
                self.taken_over = False
            # The answer to a subscription may come behind a backlog.
            patience_s = CONNECT_TIMEOUT_S * (6 if self.connected else 1)
            if not self.subscribed and not messages and now - self._since > patience_s:
                sock.broken = "it does not answer"
        if sock.broken:
            self._drop(sock)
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
        deadline = time.monotonic() + 4 * CONNECT_TIMEOUT_S
        while not self.connected:
            if self.problem or time.monotonic() > deadline:
                raise RampwatchError(self.problem or f"the MQTT broker at {self.address} does not answer")
            self.pump(0.05)

    def close(self) -> None:
        """Disconnect cleanly, so that the broker sends no last will."""
        if self._client and self._socket:
            self.flush()
            self._socket.send(b"\xe0\x00")
            self._socket.flush()
            self._socket.close()
        self._forget_connection()

    def _forget_connection(self) -> bool:
        """Whether it ended with a subscription unanswered."""
        if self.connected:
            self.losses, self.lost_read_at = self.losses + 1, self.read_at
        self._client = self._socket = None
        self.connected = self.subscribed = False
        self._outbound.on_disconnect()
        return self._subscriptions.on_disconnect()

    def _align(self) -> None:
        if self._client and self.connected:
            needed = dict(self._session.subscriptions)
            echoed = self._echoed if self.subscribed else ()
            self._subscriptions.align(self._client, needed, echoed, self._limits.packet_bytes)

    def _without_echoes(self, messages: list[Received]) -> list[Received]:
        others = []
        for topic, payload, retained in messages:
            if topic not in self._own_topics:
                others.append((topic, payload, retained))
            elif topic in self._echoed:
                if not retained:
                    self._on_echo(topic, payload)
            else:
                # An earlier run may have left it in the session.
                self._subscriptions.may_hold(topic)
        return others

    def _send_unsent(self) -> None:
        if self._client and self._socket and self.subscribed:
            self._outbound.send(self._client, self._socket, self.version_5)

    def _connect(self) -> None:
        session, limits = self._session, self._limits
        session.before_connect()
        will = session.will if session.will and limits.allows(session.will.topic) else None
        will = will and will._replace(retain=will.retain and limits.retain)
        self._since, self._gave_reason = time.monotonic(), False
        try:
            client, self._socket = connect(self._settings, self._tls, session, will, self.version_5)
        except ConnectionError as error:
            return self._fail(str(error))
        self._client = client
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe = lambda _, __, mid, reasons, ___: self._subscriptions.on_suback(mid, reasons)
        client.on_unsubscribe = lambda _, __, mid, *___: self._subscriptions.on_unsuback(mid)
        client.on_publish = lambda _, __, mid, reason, ___: self._outbound.on_puback(mid, reason)

    def _fail(self, cause: str) -> None:
        # Short connections also come from a flapping broker; with a duplicate client id the broker stays up.
        self._short_lives = 0
        self._limits.forget()
        self._retry_later(f"can't connect to the MQTT broker at {self.address}: {cause}")

    def _retry_later(self, failure: str) -> None:
        self._failure = failure
        self._retry_at = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _RETRY_S[1])

    def _drop(self, sock: BulkSocket) -> None:
        cause, will = sock.broken, self._session.will
        is_prompt = time.monotonic() - self._since < _PROMPT_S
        sock.close()
        if self.connected:
            return self._lose(cause)
        self._forget_connection()
        if self.version_5 and not self._version_known:
            # A broker that knows only 3.1.1 may just hang up, or say nothing.
            self.version_5 = False
        elif will and will.retain and self._limits.retain and is_prompt and not self._gave_reason:
            # So may one that retains nothing.
            self._limits.retain = False
        else:
            self.version_5 = self.version_5 or not self._version_known
            self._fail(cause + "; check port, tls and cert_file under [mqtt]" * (";" not in cause))

    def _lose(self, cause: str) -> None:
        lived_s, first = time.monotonic() - self._since, self._outbound.on_trial
        granted_qos = self._subscriptions.granted_qos
        # At QoS 0 nothing is confirmed, and only a prompt end points to the message.
        is_soon = lived_s < (CONNECT_TIMEOUT_S if self._limits.qos else _PROMPT_S)
        was_subscribing = self._forget_connection()
        if lived_s > _SETTLED_S:
            self._short_lives, self._retry_s = 0, _RETRY_S[0]
        elif first and is_soon and not self.taken_over:
            self._limits.note_disconnect(first.topic, first.retain, self.version_5, granted_qos)
            cause += f" at a message on {first.topic}; check its access list and limits"
        elif was_subscribing:
            cause += " at a subscription; check its access list and limits"
        elif not self._gave_reason:
            self._short_lives += 1
            self.taken_over |= self._short_lives >= _SHORT_LIVES
        if self.taken_over:
            cause += f"; does another program use the client id {self._session.client_id!r}?"
        self._retry_later(f"lost the MQTT broker at {self.address}: {cause}")
        self._session.on_disconnect()

    def _on_connect(self, client: paho.Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        assert self._socket
        self._version_known |= reason.value != _UNSUPPORTED_VERSION
        if reason.is_failure:
            remedy = "username and password" if reason.value in _LOGIN_REFUSED else "client_id and protocol"
            self._socket.broken = f'it answered "{reason}"; check {remedy} under [mqtt]'
            self._gave_reason = reason.value != _NO_RETAIN
            return
        self.connected, self._failure = True, ""
        self.forget_refusal()
        self._limits.announce(properties, self.version_5)
        # Within a callback paho would queue the subscriptions, and what ``send`` writes would pass them.
        self._session_present = flags.session_present

    def _on_disconnect(self, client: paho.Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if self._socket and self.connected:
            self._gave_reason = reason.is_failure
            self.taken_over |= reason.value == _TAKEN_OVER
            self._socket.broken = (
                "another client took over the session" if reason.value == _TAKEN_OVER else str(reason)
            )
