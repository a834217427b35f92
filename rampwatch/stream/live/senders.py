"""The threads that carry alerts to their receivers. Each goes on where it left off."""

import hashlib
import logging
from collections.abc import Sequence
from typing import Protocol

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import SEVERITIES, Severity
from rampwatch.connectors.mqtt.alerts import MqttAlertSender
from rampwatch.connectors.store.alert_log import Alert, AlertLog
from rampwatch.connectors.webhooks import RefusedError, WebhookSender

log = logging.getLogger(__name__)


class Receiver(Protocol):
    def send(self, alert: Alert) -> None:
        """Return once the receiver has it, or raise RampwatchError."""

    def idle(self, firing: Sequence[Alert]) -> None:
        """Called while there is nothing to send."""


class Courier:
    """Carries alerts to one receiver, in order. A new receiver gets only new alerts."""

    def __init__(
        self, name: str, key: str, receiver: Receiver, alerts: AlertLog, least: Severity = "info"
    ) -> None:
        self.name, self.receiver, self._alerts, self._key = name, receiver, alerts, _note_name(key)
        self._severities = SEVERITIES[SEVERITIES.index(least) :]
        self._sent = min(alerts.note(self._key, alerts.last_number), alerts.last_number)
        self.refusal = ""
        """Why the last alert was skipped; empty if it was taken."""
        alerts.set_note(self._key, self._sent)

    @property
    def waiting(self) -> int:
        return self._alerts.last_number - self._sent

    def step(self) -> None:
        alerts = self._alerts.after(self._sent, timeout_s=0.25)
        for alert in alerts:
            if self._is_wanted(alert):
                try:
                    self.receiver.send(alert)
                    self.refusal = ""
                except RefusedError as error:
                    self.refusal = str(error)
                    log.error("%s: %s", self.name, error)
            self._sent = alert["number"]
            self._alerts.set_note(self._key, self._sent)
        if not alerts:
            self.receiver.idle(
                [a for a in self._alerts.firing() if self._is_wanted(a) and a["number"] <= self._sent]
            )

    def _is_wanted(self, alert: Alert) -> bool:
        return not alert["silenced"] and alert["severity"] in self._severities


def _note_name(key: str) -> str:
    """A receiver's key may hold a secret, which must not be stored."""
    return f"sent {hashlib.sha256(key.encode()).hexdigest()[:12]}"


def couriers(config: SiteConfig, alerts: AlertLog) -> list[Courier]:
    """One for each receiver that the site file names."""
    found = [Courier("mqtt alerts", "mqtt", MqttAlertSender(config), alerts)] if config.delivery.mqtt else []
    hooks = config.delivery.webhooks
    keys = [f"{hook.url.get_secret_value()} {hook.token and hook.token.get_secret_value()}" for hook in hooks]
    names, before = [_note_name(key) for key in keys], alerts.note("webhooks", [])
    for k, (hook, key, name) in enumerate(zip(hooks, keys, names, strict=True)):
        if name not in before:
            # A webhook that takes the place of another is that one corrected, and gets what waited for it.
            corrected = k < len(before) and before[k] not in names
            alerts.set_note(name, alerts.note(before[k], 0) if corrected else alerts.last_number)
        sender = WebhookSender(hook, config.site.name)
        found.append(Courier(f"webhook {k + 1}", key, sender, alerts, hook.min_severity))
    alerts.set_note("webhooks", names)
    return found
