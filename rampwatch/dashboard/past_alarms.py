"""The alarms and events of a stored period, each put together from its ``alert`` rows."""

import heapq
from collections.abc import Iterable
from typing import Any

from rampwatch.config.alerts import SEVERITIES
from rampwatch.connectors.store.alert_log import Alert, AlertLog
from rampwatch.connectors.store.results import ResultReader

MAX_ALARMS = 300
Alarm = dict[str, Any]
"""An incident: its first ``message``, its last ``update`` if it grew worse, and its ``outcome``."""


def _joined(rows: Iterable[Alert]) -> dict[str, Alarm]:
    alarms: dict[str, Alarm] = {}
    for row in sorted(rows, key=lambda row: (row["state"] == "resolved", row["time"])):
        alarm = alarms.setdefault(row["id"], {"start_s": row["time"], "end_s": None, "outcome": None})
        alarm |= {
            key: row[key] for key in ("id", "name", "sensor", "kind", "severity", "start_s") if key in row
        }
        alarm["peak_s"] = row.get("peak_s", row["time"])
        if row["state"] == "resolved":
            alarm |= {"end_s": row["time"], "outcome": row["message"]}
        elif "message" not in alarm:
            alarm |= {"message": row["message"], "raised_s": row["time"]}
        elif row["time"] > alarm["raised_s"]:
            alarm["update"] = {"time": row["time"], "message": row["message"]}
    return alarms


def since(log: AlertLog, store: ResultReader, start_s: float) -> dict[str, Alarm]:
    """By id, at least those that were open at ``start_s`` or later.

    The log outlasts the store on a quiet site, and the store the log on a busy one.
    """
    logged = log.after(0)
    oldest_s = logged[0]["time"] if logged else float("inf")
    stored = store.scan("alert", start_s, oldest_s)
    return _joined([*(row for table in stored for row in table.records()), *logged])


def overlapping(alarms: Iterable[Alarm], start_s: float, end_s: float) -> list[Alarm]:
    return [a for a in alarms if a["start_s"] <= end_s and (a["end_s"] is None or a["end_s"] >= start_s)]


def most_severe(alarms: Iterable[Alarm]) -> list[Alarm]:
    """At most ``MAX_ALARMS``, in time order."""
    kept = heapq.nlargest(MAX_ALARMS, alarms, lambda a: (SEVERITIES.index(a["severity"]), a["start_s"]))
    return sorted(kept, key=lambda alarm: alarm["start_s"])
