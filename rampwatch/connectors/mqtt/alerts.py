"""Alerts onto MQTT, each exactly once."""

import json
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

from rampwatch.config import SiteConfig
from rampwatch.connectors.mqtt.link import Link, Receipt, Session
from rampwatch.connectors.store.alert_log import Alert, identity
from rampwatch.connectors.webhooks import public_form
from rampwatch.core.errors import RampwatchError

_PATIENCE_S = 2.0
_MOST_ECHOES = 1000


class MqttAlertSender:
    """It has its own connection, so that a confirmation never queues behind readings.

    It also subscribes to its own topic, and acknowledges an echo only once the caller has noted that
    alert as sent. After a crash between sending and noting, the broker repeats the echo, and the alert
    is not sent again.
    """

    def __init__(self, config: SiteConfig) -> None:
        self._site, self._topic = config.site.name, str(config.delivery.topic)
        persistent = config.mqtt.session_expiry_s > 0
        self._session = Session(f"{config.mqtt.client_id}-alerts", [(self._topic, 1)], persistent)
        self._link = Link(config.mqtt, self._session)
        self._echoes: deque[tuple[str, str, int]] = deque(maxlen=_MOST_ECHOES)
        self._receipts: list[Receipt] = []
        # Pending acknowledgements are valid only on their own connection.
        self._session.on_disconnect = self._receipts.clear
        self._noted = False
        self._cut_off = 0
        self.close = self._link.close

    def send(self, alert: Alert) -> None:
        """Return once the broker has it, or raise RampwatchError."""
        link = self._link
        if self._noted:
            self._acknowledge()
        self._noted = False
        self._wait(lambda: link.subscribed)
        if identity(alert) not in self._echoes:
            if not link.unconfirmed:
                link.forget_refusal()
                link.publish(self._topic, json.dumps(public_form(alert, self._site)).encode())
            self._wait(lambda: not link.unconfirmed)
            # The broker may deny the echo subscription; that is no fault.
            if link.refusal:
                raise RampwatchError(link.refusal)
        self._noted = True

    def idle(self, firing: Sequence[Alert]) -> None:
        """Keep the connection alive. It is opened for the first alert."""
        if self._link.connected:
            self._pump(0)
            self._acknowledge()
            self._echoes.clear()

    def _acknowledge(self) -> None:
        while self._receipts:
            self._link.acknowledge(self._receipts.pop(0))

    def _wait(self, done: Callable[[], bool]) -> None:
        link, deadline = self._link, time.monotonic() + _PATIENCE_S
        while not done():
            was_connected, was_subscribed = link.connected, link.subscribed
            self._pump(0.05)
            if was_connected and not link.connected:
                link.forget_unconfirmed()
                # Some brokers hang up on a subscription that they don't allow.
                self._cut_off = 0 if was_subscribed else self._cut_off + 1
                if self._cut_off > 1:
                    self._session.subscriptions = ()
                raise RampwatchError(link.problem)
            if not done() and time.monotonic() > deadline:
                raise RampwatchError(link.problem or f"the MQTT broker at {link.address} does not answer")

    def _pump(self, timeout_s: float) -> None:
        messages, receipt = self._link.pump(timeout_s)
        self._receipts += [receipt] if receipt else []
        for _, payload, _ in messages:
            with suppress(ValueError, KeyError, TypeError, RecursionError):
                self._echoes.append(identity(json.loads(payload or b"")))
