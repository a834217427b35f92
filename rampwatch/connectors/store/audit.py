"""The audit trail: who changed what, when and why."""

import json
import logging
import threading
from collections import deque
from contextlib import suppress
from typing import Any

from rampwatch.connectors.store.database import Database, StoreError

log = logging.getLogger(__name__)

KEPT = 10_000
# Made on first use, so that a file without it needs no upgrade and stays readable to earlier releases.
_TABLE = "CREATE TABLE IF NOT EXISTS audit (number INTEGER PRIMARY KEY, entry TEXT NOT NULL)"

AuditEntry = dict[str, Any]
"""``number``, ``time`` in epoch seconds, ``action``, ``by``, ``comment`` and ``detail``."""


class AuditTrail:
    """The last ``KEPT`` entries, in memory and mirrored in a table of ``database``. Any thread may use it."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._adding, self._writing = threading.Lock(), threading.Lock()
        self._entries: deque[AuditEntry] = deque(maxlen=KEPT)
        self.last_number = 0
        if database.query("SELECT name FROM sqlite_master WHERE name = 'audit'"):
            for self.last_number, text in database.query("SELECT * FROM audit ORDER BY number"):
                with suppress(ValueError, TypeError):
                    self._entries.append(json.loads(text) | {"number": self.last_number})
                    continue
                log.error("a damaged entry in the audit trail is skipped")
        self._saved_number = self.last_number

    def add(self, time_s: float, action: str, by: str, comment: str, detail: str) -> None:
        """Keep and log an entry. ``save`` writes it."""
        entry: AuditEntry = {"time": time_s, "action": action, "by": by, "comment": comment, "detail": detail}
        with self._adding:
            entry["number"] = self.last_number + 1
            self._entries.append(entry)
            self.last_number += 1
        # Quoted, so that a line break in what someone typed makes no log line of its own.
        text = f" by {by!r}" * bool(by) + f": {detail!r}" * bool(detail) + f", {comment!r}" * bool(comment)
        log.info("audit: %s%s", action, text, extra={"fields": {"audit": entry}})

    def after(self, number: int) -> list[AuditEntry]:
        """The entries numbered above ``number``, oldest first."""
        with self._adding:
            return [e for e in self._entries if e["number"] > number] if self.last_number > number else []

    def save(self) -> None:
        """Write what the disk lacks. Raises StoreError."""
        with self._writing:
            if not (entries := self.after(self._saved_number)):
                return
            last = entries[-1]["number"]
            try:
                with self._database.transaction() as connection:
                    connection.execute(_TABLE)
                    rows = [(entry["number"], json.dumps(entry)) for entry in entries]
                    connection.executemany("INSERT OR REPLACE INTO audit VALUES (?, ?)", rows)
                    connection.execute("DELETE FROM audit WHERE number <= ?", (last - KEPT,))
            except StoreError:
                self.mark_unsaved()
                raise
            self._saved_number = last

    def mark_unsaved(self) -> None:
        """Have the next ``save`` write everything, since the file may have been begun anew."""
        self._saved_number = 0
