"""Once a second: turn faults into alerts, say what was dropped, and do the chores that control must not."""

import logging
import math
import time

from rampwatch.config import SiteConfig
from rampwatch.connectors import payloads
from rampwatch.connectors.payloads.decoded import quote
from rampwatch.results import RowBuffer
from rampwatch.stream import grid
from rampwatch.stream.alerts.base import Finding
from rampwatch.stream.alerts.engine import Incidents
from rampwatch.stream.live.archive import Archive
from rampwatch.stream.live.pipeline import LivePipeline

log = logging.getLogger(__name__)

REASONS = (
    payloads.REASONS | grid.REASONS | {"rate_limit": "messages come faster than limits.max_messages_per_s"}
)
"""Why a message or a reading may be dropped."""
_HARMLESS = ("retained", "repeat", "unreachable", "historical", "backlog")
_LOG_EVERY_S = 600.0


def dropped(pipeline: LivePipeline) -> dict[str, int]:
    """By reason, leaving out those that never came up."""
    counts = dict(pipeline.rejected)
    for reason, count in pipeline.grid.counts.items():
        if count and reason != "accepted":
            counts[reason] = counts.get(reason, 0) + count
    return counts


class DropLog:
    """Logs each reason when it first comes up, and then at most every ten minutes."""

    def __init__(self, pipeline: LivePipeline) -> None:
        self._pipeline = pipeline
        self._counts = dropped(pipeline)
        self._logged_at: dict[str, float] = {}

    def step(self) -> None:
        for reason, count in dropped(self._pipeline).items():
            new = count - self._counts.get(reason, 0)
            if new > 0 and time.monotonic() - self._logged_at.get(reason, -math.inf) > _LOG_EVERY_S:
                self._counts[reason], self._logged_at[reason] = count, time.monotonic()
                topic, detail = self._pipeline.examples.get(reason, ("", ""))
                cause = (detail or REASONS[reason]) + f"; the last was on {quote(topic)}" * bool(topic)
                if reason in ("late", "clock") and self._pipeline.config.site.clock == "event":
                    cause += "; to play data again, start from an empty state folder"
                elif reason == "clock":
                    cause += '; recorded data needs clock = "event"'
                level = logging.INFO if reason in _HARMLESS else logging.WARNING
                log.log(level, "dropped %s (%s): %s", f"{new:,}", reason, cause)


class SinkAlerts:
    """Alerts of kind ``sink``. They are about the service, so they run on this machine's clock."""

    def __init__(self, config: SiteConfig, archive: Archive) -> None:
        self._archive = archive
        self._incidents = Incidents(config, ["sink"])
        self._incidents.open = {name: dict(each) for name, each in archive.alerts.note("sinks", {}).items()}
        self.incidents = self._incidents.snapshot()

    def check(self, faults: dict[str, str]) -> None:
        rows, now_s, incidents = RowBuffer(), round(time.time(), 3), self._incidents
        incidents.drop_orphans(now_s, rows)
        findings = {
            part: Finding(True, 1.0, f"{part} is failing: {message}") for part, message in faults.items()
        }
        for rule in incidents.rules:
            incidents.update(rule, now_s, findings, rows)
        self.incidents = incidents.snapshot()
        if tables := rows.drain():
            self._archive.add(tables)
            kept = {
                name: {part: dict(i) for part, i in each.items()} for name, each in incidents.open.items()
            }
            self._archive.alerts.set_note("sinks", kept)
