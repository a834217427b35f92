"""Every alert raised, what operators said about it, and how far each receiver has got."""

import json
import logging
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rampwatch.connectors.store.audit import AuditTrail
from rampwatch.connectors.store.database import Database, StoreError

log = logging.getLogger(__name__)

FORMAT = 1
_SCHEMA = """
CREATE TABLE alerts (number INTEGER PRIMARY KEY, alert TEXT NOT NULL);
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL)
"""
KEPT = 10_000
_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "critical": logging.ERROR}

Alert = dict[str, Any]
"""An ``alert`` row, with ``time`` in epoch seconds, its ``number`` in the log, and ``silenced``."""


def identity(alert: Alert) -> tuple[str, str, int]:
    """The key by which notices are deduplicated. An incident's first notice has no number."""
    return alert["id"], alert["state"], alert.get("notice", 1)


class AlertLog:
    """The last ``KEPT`` alerts, in memory and mirrored on disk, so that a full disk stops no delivery."""

    def __init__(self, folder: Path) -> None:
        self._database = Database(
            folder / "alerts.db",
            FORMAT,
            _SCHEMA,
            "the audit trail, acknowledgements, silences and unsent alerts stay in that file",
        )
        self._changed, self._writing = threading.Condition(), threading.Lock()
        self._alerts: dict[tuple[str, str, int], Alert] = {}
        self._open: dict[str, Alert] = {}
        self._delivered: set[str] = set()
        """The open incidents of which a notice was not silenced."""
        self.last_number = 0
        for alert in _parsed(self._database.query("SELECT * FROM alerts ORDER BY number")).values():
            self._keep(alert)
        self._notes: dict[str, Any] = _parsed(self._database.query("SELECT * FROM notes"))
        self._saved_number, self._unsaved_notes = self.last_number, set[str]()
        self.trail = AuditTrail(self._database)
        self.close = self._database.close

    def append(self, alerts: Iterable[Alert]) -> None:
        """Add and log new alerts. Those that a restart raises a second time are deduplicated here."""
        with self._changed:
            for alert in alerts:
                if identity(alert) in self._alerts:
                    continue
                # Deliver the resolution only if the incident itself was delivered.
                is_end = alert["state"] == "resolved" and alert["id"] in self._open
                silenced = alert["id"] not in self._delivered if is_end else self.is_silenced(alert)
                if "notice" in alert:
                    # It has grown worse than what was acknowledged.
                    seen = self.acknowledgements()
                    self._note("acknowledged", {i: seen[i] for i in seen if i != alert["id"]})
                self._keep(alert | {"number": self.last_number + 1, "silenced": silenced})
                level = _LEVELS[alert["severity"]] if alert["state"] == "firing" else logging.INFO
                text = f"{alert['name']} {alert['state']}: {alert['message']}"
                log.log(level, "%s", text, extra={"fields": {"alert": alert}})
        try:
            self.save()
        finally:
            with self._changed:
                self._changed.notify_all()

    def after(self, number: int, timeout_s: float = 0) -> list[Alert]:
        """The alerts numbered above ``number``, oldest first. Waits up to ``timeout_s`` for one."""
        with self._changed:
            if self.last_number <= number and timeout_s:
                self._changed.wait(timeout_s)
            return (
                [a for a in self._alerts.values() if a["number"] > number]
                if self.last_number > number
                else []
            )

    def firing(self) -> list[Alert]:
        """The last notice of each incident that is not yet resolved."""
        with self._changed:
            return list(self._open.values())

    def audit(self, action: str, by: str, comment: str, detail: str = "") -> None:
        """Add to the audit trail and the log. If the disk fails, a later ``save`` makes up for it."""
        self.trail.add(time.time(), action, by, comment, detail)
        with suppress(StoreError):
            self.save()

    def acknowledge(self, incident_id: str, by: str = "", comment: str = "") -> None:
        """Note that someone has seen an incident. Raises KeyError if there is no such one."""
        with self._changed:
            if not (alert := self._notice(incident_id)):
                raise KeyError(incident_id)
            known, now_s = {i: a for i, a in self.acknowledgements().items() if self._notice(i)}, time.time()
            self._note("acknowledged", {incident_id: {"by": by, "comment": comment, "time": now_s}} | known)
            self.trail.add(now_s, "acknowledge", by, comment, f"{_scope(alert)}: {alert['message']}")
        self.save()

    def acknowledgements(self) -> dict[str, dict[str, Any]]:
        """``by``, ``comment`` and ``time``, by incident id."""
        return self.note("acknowledged", {})

    def silence(
        self, name: str | None, sensor: str | None, duration_s: float, by: str = "", comment: str = ""
    ) -> int:
        """Deliver no new incident of this rule and subject for a while; None matches any. Returns an id."""
        with self._changed:
            number, now_s = self.note("last_silence", 0) + 1, time.time()
            entry = {"id": number, "name": name, "sensor": sensor, "until": now_s + duration_s}
            self._note("last_silence", number)
            self._note("silences", [*self.note("silences", []), entry | {"by": by, "comment": comment}])
            until = datetime.fromtimestamp(now_s + duration_s, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
            self.trail.add(now_s, "silence", by, comment, f"{_scope(entry)}, until {until}")
        self.save()
        return int(number)

    def end_silence(self, number: int, by: str = "", comment: str = "") -> None:
        """Raises KeyError if no such silence is in force."""
        with self._changed:
            self._end_silence({s["id"]: s for s in self.silences()}[number], time.time(), by, comment)
        self.save()

    def silences(self) -> list[dict[str, Any]]:
        """Those in force, by the machine's clock."""
        return [silence for silence in self.note("silences", []) if silence["until"] > time.time()]

    def is_silenced(self, alert: Alert) -> bool:
        return any(all(s[key] in (None, alert[key]) for key in ("name", "sensor")) for s in self.silences())

    def note(self, name: str, default: Any) -> Any:
        """A value kept across restarts. Don't change it in place."""
        return self._notes.get(name, default)

    def set_note(self, name: str, value: Any) -> None:
        """Keep a value. If the disk fails, a later ``save`` makes up for it."""
        with self._changed:
            self._note(name, value)
        with suppress(StoreError):
            self.save()

    def save(self) -> None:
        """Write what the disk lacks. Raises StoreError."""
        with self._changed:
            for silence in self.note("silences", []):
                if silence["until"] <= time.time():
                    self._end_silence(silence, silence["until"], "", "Its time ran out")
        self._save_alerts()
        try:
            self.trail.save()
        except StoreError:
            self._mark_unsaved()
            raise

    def _end_silence(self, silence: dict[str, Any], time_s: float, by: str, comment: str) -> None:
        self._note("silences", [other for other in self.note("silences", []) if other is not silence])
        self.trail.add(time_s, "silence_end", by, comment, _scope(silence))

    def _mark_unsaved(self) -> None:
        """The file may have been recreated, so write everything next time."""
        with self._changed:
            self._saved_number, self._unsaved_notes = 0, set(self._notes)
            self.trail.mark_unsaved()

    def _save_alerts(self) -> None:
        with self._writing:
            with self._changed:
                alerts, names, self._unsaved_notes = (
                    self.after(self._saved_number),
                    self._unsaved_notes,
                    set(),
                )
                notes = [(name, json.dumps(self._notes[name])) for name in names]
            if not alerts and not notes:
                return
            try:
                with self._database.transaction() as connection:
                    connection.executemany("INSERT OR REPLACE INTO notes VALUES (?, ?)", notes)
                    for alert in alerts:
                        connection.execute(
                            "INSERT OR REPLACE INTO alerts VALUES (?, ?)",
                            (alert["number"], json.dumps(alert)),
                        )
                        connection.execute("DELETE FROM alerts WHERE number <= ?", (alert["number"] - KEPT,))
            except StoreError:
                self._mark_unsaved()
                raise
            self._saved_number = alerts[-1]["number"] if alerts else self._saved_number

    def _notice(self, incident_id: str) -> Alert | None:
        return self._open.get(incident_id) or self._alerts.get((incident_id, "firing", 1))

    def _note(self, name: str, value: Any) -> None:
        self._notes[name] = value
        self._unsaved_notes.add(name)

    def _keep(self, alert: Alert) -> None:
        self._alerts[identity(alert)], self.last_number = alert, alert["number"]
        if alert["state"] == "firing":
            self._open[alert["id"]] = alert
            if not alert["silenced"]:
                self._delivered.add(alert["id"])
        else:
            self._open.pop(alert["id"], None)
            self._delivered.discard(alert["id"])
        if len(self._alerts) > KEPT:
            del self._alerts[next(iter(self._alerts))]


def _scope(of: dict[str, Any]) -> str:
    """The rule and subject of an alert or a silence, in words."""
    return (of["name"] or "every rule") + f" on {of['sensor']}" * bool(of["sensor"])


def _parsed(rows: list[tuple]) -> dict[Any, Any]:
    values = {}
    for key, text in rows:
        try:
            values[key] = json.loads(text)
        except (ValueError, TypeError):
            log.error("a damaged entry in the alert log is skipped")
    return values
