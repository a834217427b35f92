"""Periodic work off the control thread: alerts for faults, and the log of dropped readings."""

import logging
import math
import time

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.connectors import payloads
from rampwatch.core.results import RowBuffer
from rampwatch.core.wording import quote
from rampwatch.stream import grid
from rampwatch.stream.alerts.base import Finding
from rampwatch.stream.alerts.engine import Incidents
from rampwatch.stream.live.archive import Archive
from rampwatch.stream.live.clock import Clock, SteadyClock
from rampwatch.stream.live.pipeline import LivePipeline
from rampwatch.stream.live.watchdog import PARTS

log = logging.getLogger(__name__)

REASONS = (
    payloads.REASONS
    | grid.REASONS
    | {
        "rate_limit": "messages come faster than limits.max_messages_per_s",
        "soc_jump": "the battery's charge moved further than its power could take it",
    }
)
"""Why a message or a reading may be dropped."""
_HARMLESS = ("retained", "repeat", "unreachable", "historical", "backlog")
_LOG_EVERY_S = 600.0
CONTROL_LOST = AlertRule(name="control-lost", kind="sink", hold_s=0)
"""The rule for the watchdog's alarms. Every site has it, whatever its own rules."""


def dropped(pipeline: LivePipeline) -> dict[str, int]:
    """The counts of dropped messages and readings by reason, without zeros."""
    counts = dict(pipeline.rejected)
    for reason, count in (
        pipeline.grid.counts | {"soc_jump": pipeline.path.steering.supervisor.charge.jumps}
    ).items():
        if count and reason != "accepted":
            counts[reason] = counts.get(reason, 0) + count
    return counts


class DropLog:
    """Logs each reason when it first comes up, and then at most every ten minutes."""

    def __init__(self, pipeline: LivePipeline) -> None:
        self._counts = dropped(pipeline)
        self._logged_at: dict[str, float] = {}

    def step(self, pipeline: LivePipeline) -> None:
        for reason, count in dropped(pipeline).items():
            new = count - self._counts.get(reason, 0)
            if new > 0 and time.monotonic() - self._logged_at.get(reason, -math.inf) > _LOG_EVERY_S:
                self._counts[reason], self._logged_at[reason] = count, time.monotonic()
                topic, detail = pipeline.examples.get(reason, ("", ""))
                cause = (detail or REASONS[reason]) + f"; the last was on {quote(topic)}" * bool(topic)
                if reason in ("late", "clock") and pipeline.config.site.clock == "event":
                    cause += "; to play data again, start from an empty state folder"
                elif reason == "clock":
                    cause += '; recorded data needs clock = "event"'
                level = logging.INFO if reason in _HARMLESS else logging.WARNING
                log.log(level, "dropped %s (%s): %s", f"{new:,}", reason, cause)


class SinkAlerts:
    """Alerts of kind ``sink``. They are about the service, so they run on this machine's clock."""

    def __init__(self, config: SiteConfig, archive: Archive, clock: Clock) -> None:
        self._archive, self._clock = archive, SteadyClock(clock)
        self._incidents = Incidents(config, [])
        self.use(config)
        self._incidents.open = {name: dict(each) for name, each in archive.alerts.note("sinks", {}).items()}
        self.incidents = self._incidents.snapshot()

    def use(self, config: SiteConfig) -> None:
        """Apply these rules."""
        rules = [rule for rule in config.alerts if rule.kind == "sink" and rule.name != CONTROL_LOST.name]
        self._incidents.rules = [CONTROL_LOST, *rules]

    def check(self, faults: dict[str, str]) -> None:
        stepped = self._clock.poll()
        rows, now_s, incidents = RowBuffer(), round(self._clock.time(), 3), self._incidents
        if stepped or any(incident["seen_s"] > now_s for incident in self.incidents):
            incidents.take_over(incidents, now_s)
            incidents.pending.clear()
        incidents.drop_orphans(now_s, rows)
        findings = {
            part: Finding(True, 1.0, f"{part} is failing: {message}") for part, message in faults.items()
        }
        for rule in incidents.rules:
            own = {
                part: found for part, found in findings.items() if (part in PARTS) == (rule is CONTROL_LOST)
            }
            incidents.update(rule, now_s, own, rows)
        self.incidents = incidents.snapshot()
        if tables := rows.drain():
            self._archive.add(tables)
            kept = {
                name: {part: dict(i) for part, i in each.items()} for name, each in incidents.open.items()
            }
            self._archive.alerts.set_note("sinks", kept)
