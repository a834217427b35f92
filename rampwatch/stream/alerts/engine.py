"""Incidents: from the first finding over a threshold until things have been quiet for a while."""

import hashlib
from collections.abc import Sequence
from typing import Any

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.results import Measurement, RowBuffer
from rampwatch.state import Stateful
from rampwatch.stream.alerts.base import Finding, Findings, duration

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
    },
)

Incident = dict[str, Any]
"""The columns of an ``alert`` row as of the peak so far, and ``seen_s``, the time of the last finding."""


class Incidents(Stateful):
    """The open incidents of some rules. They are kept by name, so they outlive edits to other rules."""

    STATE = ("open", "pending")

    def __init__(self, config: SiteConfig, kinds: Sequence[str]) -> None:
        self._site = config.site
        self.rules = [rule for rule in config.alerts if rule.kind in kinds]
        self.open: dict[str, dict[str, Incident]] = {}
        """By rule name and subject."""
        self.pending: dict[str, dict[str, float]] = {}
        """Since when a subject has been over its threshold, while it waits out ``hold_s``."""

    def update(self, rule: AlertRule, time_s: float, findings: Findings, rows: RowBuffer) -> None:
        """Take one rule's findings, and add a row for each incident that starts or ends."""
        incidents = self.open.setdefault(rule.name, {})
        if findings or (findings is not None and self.pending.get(rule.name)):
            before, waiting = self.pending.get(rule.name, {}), {}
            for subject, finding in findings.items():
                if incident := incidents.get(subject):
                    incident["seen_s"] = time_s
                    if abs(finding.value) > abs(incident["value"]):
                        incident.update(_peak(finding, time_s))
                elif finding.over:
                    since_s = before.get(subject, time_s)
                    if time_s - since_s >= rule.hold_s:
                        incidents[subject] = self._start(rule, subject, since_s) | _peak(finding, time_s)
                        _add_row(rows, time_s, incidents[subject], "firing", finding.message)
                    else:
                        waiting[subject] = since_s
            self.pending[rule.name] = waiting
        if incidents:
            # Missing data is not calm: it ends an incident only once the feed counts as gone.
            quiet_s = max(rule.clear_s, self._site.stale_s) if findings is None else rule.clear_s
            for subject in [s for s, i in incidents.items() if 0 < time_s - i["seen_s"] >= quiet_s]:
                _end(rows, time_s, incidents.pop(subject), "No more data" if findings is None else "Over")

    def drop_orphans(self, time_s: float, rows: RowBuffer) -> None:
        """End the incidents of rules that are no longer in the site file."""
        for name in sorted(self.open.keys() - {rule.name for rule in self.rules}):
            for incident in self.open.pop(name).values():
                _end(rows, time_s, incident, "Rule removed")

    def take_over(self, other: "Incidents", time_s: float) -> None:
        """Go on with another's incidents, though the clock has been set back to ``time_s``."""
        self.open = other.open
        for incident in (incident for incidents in self.open.values() for incident in incidents.values()):
            incident["seen_s"] = time_s
            incident["start_s"] = min(incident["start_s"], time_s)

    def snapshot(self) -> list[Incident]:
        """Copies of the open incidents, for another thread."""
        return [dict(incident) for incidents in self.open.values() for incident in incidents.values()]

    def _start(self, rule: AlertRule, subject: str, since_s: float) -> Incident:
        digest = hashlib.sha256(repr((self._site.name, rule.name, subject, since_s)).encode())
        return {
            "name": rule.name,
            "sensor": subject,
            "severity": rule.severity,
            "kind": rule.kind,
            "id": digest.hexdigest()[:16],
            "start_s": since_s,
        }


def _peak(finding: Finding, time_s: float) -> Incident:
    return {
        **finding.fields,
        "value": finding.value,
        "message": finding.message,
        "peak_s": time_s,
        "seen_s": time_s,
    }


def _end(rows: RowBuffer, time_s: float, incident: Incident, why: str) -> None:
    lasted = duration(max(incident["seen_s"] - incident["start_s"], 1))
    _add_row(rows, time_s, incident, "resolved", f"{why} after {lasted}. At its peak: {incident['message']}")


def _add_row(rows: RowBuffer, time_s: float, incident: Incident, state: str, message: str) -> None:
    columns = {key: value for key, value in incident.items() if key != "seen_s"}
    rows.add(ALERT, time_s, **columns | {"state": state, "message": message})
