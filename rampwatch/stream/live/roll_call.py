"""Detects another service of the same site on the broker, so that two never command one battery.

Each service has a separate connection for this, on which it announces itself and answers others. If two
conflict, the one that started first keeps running.
"""

import math
import os
import secrets
import socket
import time

import msgspec

from rampwatch.config import SiteConfig
from rampwatch.connectors.mqtt.link import Link, Session
from rampwatch.connectors.payloads.naming import roll_call_topic
from rampwatch.core.wording import quote

_ANSWER_S = 0.4
_LONGEST_WAIT_S = 3.0
_RECENT_S = 15.0


class _Call(msgspec.Struct):
    token: str
    client_id: str
    steers: bool
    since_s: float | None
    """When it started, or last changed ``steers``; None during start-up."""
    host: str
    pid: int
    asks: bool = False

    @property
    def rank(self) -> tuple[float, str]:
        return math.inf if self.since_s is None else self.since_s, self.token


class RollCall:
    """One thread calls ``step`` in a loop. Other threads may use the other methods."""

    def __init__(self, config: SiteConfig) -> None:
        client_id, self._topic = str(config.mqtt.client_id), roll_call_topic(config)
        self._own = _Call(secrets.token_hex(4), client_id, False, None, socket.gethostname(), os.getpid())
        self._link = Link(config.mqtt, Session(f"{client_id}-{self._own.token}", [(self._topic, 0)]))
        self._asked: tuple[int, float | None] | None = None
        self._asked_at = self._waiting_since = math.inf
        self._cut_at = self._wanted_at = -math.inf
        self._other: _Call | None = None
        """The last service heard that was there first."""

    def ask_to_join(self, steers: bool) -> None:
        self._own = msgspec.structs.replace(self._own, steers=steers)

    def take_place(self, steers: bool, now_s: float) -> None:
        """Announce that this service is running, and whether it sends commands."""
        if self._own.since_s is None or steers != self._own.steers:
            self._other, self._own = None, msgspec.structs.replace(self._own, steers=steers, since_s=now_s)

    @property
    def rival(self) -> str:
        """Why this service must stop, or ""."""
        own, other = self._own, self._other
        if not (other and (other.client_id == own.client_id or (other.steers and own.steers))):
            return ""
        return (
            f"another Rampwatch (process {other.pid} on {quote(other.host)}) already runs this site on the "
            "broker, so this one stops; stop the other, or give this site its own name"
        )

    @property
    def is_answered(self) -> bool:
        """Whether other services have had time to answer. Also true if the roll call fails or times out."""
        link, now = self._link, time.monotonic()
        if now - self._wanted_at > _LONGEST_WAIT_S + 1:
            self._waiting_since = now
        self._wanted_at = now
        if link.subscribed and now - self._asked_at > _ANSWER_S:
            return True
        return (bool(link.problem) and not link.losses) or now - self._waiting_since > _LONGEST_WAIT_S

    @property
    def was_cut_off(self) -> bool:
        """Whether the roll call's own connection was lost recently, which suggests a network fault."""
        return time.monotonic() - self._cut_at < _RECENT_S

    def step(self) -> None:
        link, losses = self._link, self._link.losses
        for _, payload, retained in link.pump(0.1 if self._own.since_s is None else 0.5)[0]:
            try:
                other = msgspec.json.decode(payload or b"", type=_Call)
            except msgspec.DecodeError:
                continue
            if not retained and other.token != self._own.token:
                self._hear(other)
        if link.losses != losses:
            self._cut_at, self._asked_at = time.monotonic(), math.inf
        if link.subscribed and self._asked != (link.losses, self._own.since_s):
            self._asked, self._asked_at = (
                (link.losses, self._own.since_s),
                min(self._asked_at, time.monotonic()),
            )
            self._say(asks=True)

    def close(self) -> None:
        self._link.close()

    def _hear(self, other: _Call) -> None:
        if other.rank < self._own.rank and not self.rival:
            self._other = other
        elif other.asks:
            self._say(asks=False)

    def _say(self, asks: bool) -> None:
        self._link.send(self._topic, msgspec.json.encode(msgspec.structs.replace(self._own, asks=asks)), 5)
        self._link.flush()
