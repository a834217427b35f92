"""The threads that deliver alerts to their receivers. After a restart each resumes where it stopped."""

import hashlib
import logging
import time
from collections.abc import Sequence
from datetime import datetime
from typing import Protocol
from zoneinfo import ZoneInfo

from rampwatch.config import SiteConfig
from rampwatch.config.delivery import SEVERITIES, QuietTime, Severity
from rampwatch.connectors.mqtt.alerts import MqttAlertSender
from rampwatch.connectors.store.alert_log import Alert, AlertLog
from rampwatch.connectors.webhooks import RefusedError, WebhookSender
from rampwatch.core.wording import duration

log = logging.getLogger(__name__)

_FEW = 5
"""More alerts than this, waiting for a receiver that people read, are sent several to a message."""


class Receiver(Protocol):
    def send(self, alert: Alert) -> None:
        """Return once the receiver has it, or raise RampwatchError."""

    def idle(self, firing: Sequence[Alert]) -> None:
        """Called while there is nothing to send."""


class AlertSender:
    """Carries alerts to one receiver. A new receiver gets only new alerts.

    Its backlog is the part of the alert log that it has not sent, so that is bounded and on the disk.
    """

    def __init__(
        self,
        name: str,
        key: str,
        receiver: Receiver,
        alerts: AlertLog,
        least: Severity = "info",
        remind_s: float | None = None,
        quiet: Sequence[QuietTime] = (),
        timezone: str = "UTC",
    ) -> None:
        self.name, self.receiver, self._alerts, self._key = name, receiver, alerts, _note_name(key)
        self._webhook = receiver if isinstance(receiver, WebhookSender) else None
        self._severities = SEVERITIES[SEVERITIES.index(least) :]
        self._remind_s, self._quiet, self._zone = remind_s, quiet, ZoneInfo(timezone)
        self._through: int = min(alerts.note(self._key, alerts.last_number), alerts.last_number)
        """No alert up to this number is still to be sent."""
        self._ahead = {n for n in alerts.note(_ahead(self._key), []) if n <= alerts.last_number}
        """The numbers above ``_through`` that were sent out of order."""
        self._seen, self._due = self._through, 0
        self._told: dict[str, tuple[float, int]] = {}
        """By open incident: when the receiver last heard of it, and how many reminders it has had."""
        self.refusal = ""
        """Why the last alert was skipped; empty if it was taken."""
        alerts.set_note(self._key, self._through)

    @property
    def waiting(self) -> int:
        """How many alerts wait to be sent, without those that a quiet time holds back."""
        return self._alerts.last_number - self._seen + self._due

    def step(self) -> None:
        if not self._due:
            self._alerts.after(self._seen, timeout_s=0.25)
        if self._webhook:
            # What is most urgent is chosen after the pause, not before it.
            self._webhook.check_pause()
        seen, now_s = self._alerts.last_number, time.time()
        unsent = self._unsent(seen)
        queues = self._by_urgency([alert for alert in unsent if not self._is_quiet(alert, now_s)])
        self._due, self._seen = sum(map(len, queues)), seen
        numbers = {alert["number"] for alert in unsent}
        self._note_progress(numbers)
        if not self._due:
            self._while_idle(numbers)
        for queue in queues:
            while queue and self._alerts.last_number == seen:
                for _ in range(self._send(queue)):
                    alert = queue.pop(0)
                    numbers.discard(alert["number"])
                    self._ahead.add(alert["number"])
                    self._told.pop(alert["id"], None)
                    self._due -= 1
                self._note_progress(numbers)

    def _unsent(self, through: int) -> list[Alert]:
        """The alerts still to be sent to this receiver, oldest first."""
        logged = [alert for alert in self._alerts.after(self._through) if alert["number"] <= through]
        if logged and logged[0]["number"] > self._through + 1:
            logged = [*self._overflow(logged[0]), *logged]
        wanted = [alert for alert in logged if self._is_wanted(alert) and alert["number"] not in self._ahead]
        if not self._quiet:
            return wanted
        # An incident that began and ended within a quiet time is not sent.
        held = [alert for alert in wanted if self._is_quiet(alert, alert["time"])]
        began = {alert["id"] for alert in held if alert["state"] == "firing" and "notice" not in alert}
        over = began & {alert["id"] for alert in held if alert["state"] == "resolved"}
        over -= {alert["id"] for alert in logged if alert["number"] in self._ahead}
        self._ahead.update(alert["number"] for alert in wanted if alert["id"] in over)
        return [alert for alert in wanted if alert["id"] not in over]

    def _overflow(self, oldest: Alert) -> list[Alert]:
        """For alerts that have left the log unsent: those still open, and a count of the others."""
        gone = set(range(self._through + 1, oldest["number"])) - self._ahead
        still_open = [alert for alert in self._alerts.firing() if alert["number"] in gone]
        if not (gone := gone - {alert["number"] for alert in still_open}):
            return still_open
        count = {
            "time": oldest["time"],
            "name": "backlog",
            "sensor": self.name,
            "state": "resolved",
            "value": len(gone),
            "message": f"The backlog was full, so {len(gone):,} alerts and events from before this time "
            "are not sent. They are in the results",
            "severity": max(self._severities[0], "warning", key=SEVERITIES.index),
            "kind": "sink",
            "id": f"backlog-{max(gone)}",
            "start_s": oldest["time"],
        }
        return [count | {"number": max(gone), "silenced": False}, *still_open]

    def _by_urgency(self, due: list[Alert]) -> list[list[Alert]]:
        """Open critical incidents, the newest first; critical ones that have ended; and the rest in order."""
        if self._webhook is None or self._webhook.needs_order:
            return [due]
        critical = {alert["id"]: alert["number"] for alert in due if alert["severity"] == "critical"}
        ended = {alert["id"] for alert in due if alert["state"] == "resolved"}
        queues: list[list[Alert]] = [[], [], []]
        for alert in due:
            queues[2 if alert["id"] not in critical else int(alert["id"] in ended)].append(alert)
        queues[0].sort(key=lambda alert: -critical[alert["id"]])
        return queues

    def _send(self, queue: Sequence[Alert]) -> int:
        """Send the head of a queue, and return how many alerts that was."""
        count = 1
        try:
            if self._webhook and len(queue) > _FEW:
                count = self._webhook.send_several(queue)
            else:
                self.receiver.send(queue[0])
            self.refusal = ""
        except RefusedError as error:
            self.refusal = str(error)
            log.error("%s: %s", self.name, error)
        return count

    def _note_progress(self, unsent: set[int]) -> None:
        self._through = min(unsent, default=self._seen + 1) - 1
        self._ahead = {number for number in self._ahead if number > self._through}
        if self._through != self._alerts.note(self._key, None):
            self._alerts.set_note(self._key, self._through)
        if sorted(self._ahead) != self._alerts.note(_ahead(self._key), []):
            self._alerts.set_note(_ahead(self._key), sorted(self._ahead))

    def _while_idle(self, held: set[int]) -> None:
        told = [a for a in self._alerts.firing() if a["number"] <= self._seen and self._is_wanted(a)]
        told = [alert for alert in told if alert["number"] not in held or "notice" in alert]
        self.receiver.idle(told)
        if self._remind_s:
            self._remind(told, self._remind_s)

    def _remind(self, told: list[Alert], every_s: float) -> None:
        """Repeat the alarms that nobody has acknowledged."""
        alerts, now_s = self._alerts, time.monotonic()
        self._told = {alert["id"]: self._told.get(alert["id"], (now_s, 0)) for alert in told}
        for alert in told:
            told_s, count = self._told[alert["id"]]
            is_wanted = alert["severity"] != "info" and alert["id"] not in alerts.acknowledgements()
            if now_s - told_s < every_s or not is_wanted or alerts.last_number > self._seen:
                continue
            if not (alerts.is_silenced(alert) or self._is_quiet(alert, time.time())):
                message = f"Still open, and unacknowledged for another {duration(now_s - told_s)}: "
                self._send([alert | {"reminder": count + 1, "message": message + alert["message"]}])
                self._told[alert["id"]] = now_s, count + 1

    def _is_wanted(self, alert: Alert) -> bool:
        return not alert["silenced"] and alert["severity"] in self._severities

    def _is_quiet(self, alert: Alert, time_s: float) -> bool:
        return any(
            q.holds(alert["severity"], datetime.fromtimestamp(time_s, self._zone)) for q in self._quiet
        )


def _note_name(key: str) -> str:
    """A receiver's key may hold a secret, which must not be stored."""
    return f"sent {hashlib.sha256(key.encode()).hexdigest()[:12]}"


def _ahead(note_name: str) -> str:
    return f"{note_name} ahead"


def alert_senders(config: SiteConfig, alerts: AlertLog) -> list[AlertSender]:
    """One for each receiver that the site file names."""
    delivery, site, found = config.delivery, config.site, []
    if delivery.mqtt:
        found.append(
            AlertSender("mqtt alerts", "mqtt", MqttAlertSender(config), alerts, delivery.mqtt_min_severity)
        )
    hooks = delivery.webhooks
    keys = [f"{hook.url.get_secret_value()} {hook.token and hook.token.get_secret_value()}" for hook in hooks]
    # Two tables may name one receiver, say with other severities by day and by night.
    keys = [key + f" {k}" * (key in keys[:k]) for k, key in enumerate(keys)]
    names, before = [_note_name(key) for key in keys], alerts.note("webhooks", [])
    for k, (hook, key, name) in enumerate(zip(hooks, keys, names, strict=True)):
        if name not in before:
            # A webhook that replaces another counts as a correction of it, and inherits its backlog.
            corrected = k < len(before) and before[k] not in names
            alerts.set_note(name, alerts.note(before[k], 0) if corrected else alerts.last_number)
            alerts.set_note(_ahead(name), alerts.note(_ahead(before[k]), []) if corrected else [])
        wishes = hook.min_severity, hook.remind_s, hook.quiet, site.timezone
        found.append(AlertSender(f"webhook {k + 1}", key, WebhookSender(hook, site.name), alerts, *wishes))
    alerts.set_note("webhooks", names)
    return found
