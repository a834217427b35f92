"""Incidents, each from the first finding over a threshold until none has come for ``clear_s``."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule, rules_in_force
from rampwatch.core.arrays import Bools
from rampwatch.core.results import Measurement, RowBuffer, Table
from rampwatch.core.state import Stateful
from rampwatch.core.wording import duration
from rampwatch.stream.alerts.base import Finding, Findings

ALERT = Measurement(
    "alert",
    ("name", "sensor"),
    {
        "state": "text",
        "value": "float",
        "message": "text",
        "severity": "text",
        "kind": "text",
        "id": "text",
        "start_s": "float",
        "peak_s": "float",
        "size_w": "float",
        "lead_s": "float",
        "return_time_s": "float",
        "sensors": "int",
        "notice": "int",
    },
)
_NOTICE_GAP_S = 30.0
"""The least time before a "much worse" notice, since a ramp is still growing when it is first announced."""

Incident = dict[str, Any]
"""The columns of an ``alert`` row as of the peak so far; ``seen_s``, the time of the last finding; and
``told_s`` and ``told_value``, the time and value of the last notice.
"""


def is_start(alerts: Table) -> Bools:
    """Which ``alert`` rows are the first notice of an incident."""
    return (alerts["state"] == "firing") & np.isnan(alerts.columns.get("notice", np.nan))


class Incidents(Stateful):
    """The open incidents of some rules. They are kept by name, so they outlive edits to other rules."""

    STATE = ("open", "pending", "alarmed")

    def __init__(self, config: SiteConfig, kinds: Sequence[str]) -> None:
        self._site = config.site
        self.rules = [rule for rule in rules_in_force(config.alerts) if rule.kind in kinds]
        self.open: dict[str, dict[str, Incident]] = {}
        """By rule name and subject."""
        self.pending: dict[str, dict[str, float]] = {}
        """Since when a subject has been over its threshold, while it waits out ``hold_s``."""
        self.alarmed: dict[str, dict[str, list[float]]] = {}
        """The time and value of a subject's last alarm, under a rule with ``rearm_s``."""

    def has_any(self, rule: AlertRule) -> bool:
        """Whether a rule has an incident that is open or pending."""
        return bool(self.open.setdefault(rule.name, {}) or self.pending.get(rule.name))

    def update(self, rule: AlertRule, time_s: float, findings: Findings, rows: RowBuffer) -> None:
        """Take one rule's findings, and add a row for each incident that starts, grows much worse or ends."""
        incidents = self.open.setdefault(rule.name, {})
        if findings or (findings is not None and self.pending.get(rule.name)):
            before, waiting = self.pending.get(rule.name, {}), {}
            for subject, finding in findings.items():
                if incident := incidents.get(subject):
                    self._follow(rule, incident, finding, time_s, rows)
                elif finding.over:
                    since_s = before.get(subject, time_s)
                    if time_s - since_s >= rule.hold_s:
                        incident = self._start(rule, subject, since_s) | _peak(finding, time_s)
                        incidents[subject] = incident
                        is_alarm = self._is_alarm(rule, subject, finding, time_s)
                        incident["severity"] = rule.severity if is_alarm else "info"
                        self._announce(rule, incident, finding.text(), time_s, rows)
                    else:
                        waiting[subject] = since_s
            self.pending[rule.name] = waiting
        if incidents:
            for incident in incidents.values() if rule.can_worsen else ():
                self._announce_if_worse(rule, incident, time_s, rows)
            # Missing data does not clear an incident until the feed counts as gone.
            quiet_s = max(rule.clear_s, self._site.stale_s) if findings is None else rule.clear_s
            for subject, incident in tuple(incidents.items()):
                if 0 < time_s - incident["seen_s"] >= quiet_s:
                    _end(rows, time_s, incidents.pop(subject), "No more data" if findings is None else "Over")

    def drop_orphans(self, time_s: float, rows: RowBuffer) -> None:
        """End the incidents of rules that are no longer in the site file."""
        for name in sorted(self.open.keys() - {rule.name for rule in self.rules}):
            for incident in self.open.pop(name).values():
                _end(rows, time_s, incident, "Rule removed")

    def take_over(self, other: "Incidents", time_s: float) -> None:
        """Continue another object's incidents after the clock has been set back to ``time_s``."""
        self.open = other.open
        for incident in (incident for incidents in self.open.values() for incident in incidents.values()):
            incident["seen_s"] = time_s
            incident["start_s"] = min(incident["start_s"], time_s)

    def snapshot(self) -> list[Incident]:
        """Copies of the open incidents, for another thread."""
        return [dict(incident) for incidents in self.open.values() for incident in incidents.values()]

    def _is_alarm(self, rule: AlertRule, subject: str, finding: Finding, time_s: float) -> bool:
        """Whether a finding is an alarm. Within ``rearm_s`` of one, it is only an event unless much worse."""
        last_s, last_value = self.alarmed.get(rule.name, {}).get(subject, (-math.inf, 0.0))
        is_worse = abs(finding.value) >= rule.worse_factor * abs(last_value)
        return not finding.is_event and (is_worse or not 0 <= time_s - last_s < rule.rearm_s)

    def _follow(
        self, rule: AlertRule, incident: Incident, finding: Finding, time_s: float, rows: RowBuffer
    ) -> None:
        """Track an incident's peak, and escalate an event to an alarm once it needs action."""
        incident["seen_s"] = time_s
        # State saved by the first release has no ``told_value``.
        incident.setdefault("told_value", incident["value"])
        if abs(finding.value) > abs(incident["value"]):
            incident.update(_peak(finding, time_s))
        may_rise = incident["severity"] == "info" != rule.severity and finding.over
        if may_rise and self._is_alarm(rule, incident["sensor"], finding, time_s):
            incident.update(severity=rule.severity, notice=incident.get("notice", 1) + 1)
            self._announce(rule, incident, incident["message"], time_s, rows)

    def _announce_if_worse(self, rule: AlertRule, incident: Incident, time_s: float, rows: RowBuffer) -> None:
        is_worse = abs(incident["value"]) >= rule.worse_factor * abs(incident.get("told_value", math.inf))
        if is_worse and abs(time_s - incident.get("told_s", -math.inf)) >= _NOTICE_GAP_S:
            incident["notice"] = incident.get("notice", 1) + 1
            self._announce(rule, incident, f"Much worse: {incident['message']}", time_s, rows)

    def _announce(
        self, rule: AlertRule, incident: Incident, message: str, time_s: float, rows: RowBuffer
    ) -> None:
        incident.update(told_s=time_s, told_value=incident["value"])
        if rule.rearm_s and incident["severity"] != "info":
            self.alarmed.setdefault(rule.name, {})[incident["sensor"]] = [time_s, incident["value"]]
        _add_row(rows, time_s, incident, "firing", message)

    def _start(self, rule: AlertRule, subject: str, since_s: float) -> Incident:
        digest = hashlib.sha256(repr((self._site.name, rule.name, subject, since_s)).encode())
        return {
            "name": rule.name,
            "sensor": subject,
            "kind": rule.kind,
            "id": digest.hexdigest()[:16],
            "start_s": since_s,
        }


def _peak(finding: Finding, time_s: float) -> Incident:
    return {
        **finding.fields,
        "value": finding.value,
        "message": (finding.lasting_message or finding.text)(),
        "peak_s": time_s,
        "seen_s": time_s,
    }


def _end(rows: RowBuffer, time_s: float, incident: Incident, why: str) -> None:
    lasted = duration(max(incident["seen_s"] - incident["start_s"], 1))
    _add_row(rows, time_s, incident, "resolved", f"{why} after {lasted}. At its peak: {incident['message']}")


def _add_row(rows: RowBuffer, time_s: float, incident: Incident, state: str, message: str) -> None:
    columns = {key: value for key, value in incident.items() if key in ALERT.tags or key in ALERT.fields}
    if state == "resolved":
        columns.pop("notice", None)
    rows.add(ALERT, time_s, **columns | {"state": state, "message": message})
