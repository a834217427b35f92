"""The health of a running service, and its counters."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from rampwatch.core import logs
from rampwatch.stream.live.analysis_worker import AnalysisWorker
from rampwatch.stream.live.archive import Archive
from rampwatch.stream.live.deliveries import Deliveries
from rampwatch.stream.live.faults import Faults, Worker, describe_crash
from rampwatch.stream.live.intake import Intake
from rampwatch.stream.live.recorder import Recorder
from rampwatch.stream.live.supervisor import dropped

_CONTROL_STALL_S = 10.0
# A fault in one of these parts makes the service unhealthy. Other faults only delay delivery.
_VITAL = (
    "control", "commands", "readings", "mqtt",
    "recorder", "analysis", "estimators", "pipeline", "journal", "store",
)  # fmt: skip


@dataclass(frozen=True)
class Health:
    ok: bool
    """False while the pipeline is starting, stalled, or cut off from its input, its battery or its disk."""
    problems: dict[str, str]
    """A message for each failing part, also where ``ok`` holds."""


def check_health(
    intake: Intake,
    recorder: Recorder,
    deliveries: Deliveries,
    workers: Iterable[Worker],
    faults: Faults,
    control_ended: bool,
    monotonic_s: float,
) -> Health:
    """Collect the problems of every part."""
    found = {
        "mqtt": intake.problem
        or f"connecting to the MQTT broker at {intake.link.address}" * (not intake.link.subscribed),
        "broker access": intake.link.warning or intake.doubt,
        "journal": recorder.problem,
        **{w.name: "its worker has stalled" for w in workers if w.name in _VITAL and w.has_stalled},
    }
    if control_ended or monotonic_s - intake.stepped_at > _CONTROL_STALL_S:
        found["control"] = "the control thread has stopped" if control_ended else "stalled"
    problems = {part: logs.redact(problem) for part, problem in found.items() if problem}
    problems = deliveries.refusals | problems | faults.current() | intake.watchdog.problems()
    return Health(problems.keys().isdisjoint(_VITAL), problems)


def note_control_faults(intake: Intake, faults: Faults) -> None:
    """Copy the control thread's problems into ``faults``, which logs them."""
    faults.set("mqtt", intake.problem)
    part, error = next(iter(dict(intake.pipeline.path.breaker.errors).items()), ("", None))
    faults.set(
        "pipeline", f"control goes on without the {part}: {describe_crash(error)}" if error else "", error
    )
    ahead_s = intake.pipeline.site_time.offset_s
    faults.set(
        "clock",
        f"this machine's clock has been stepped by {ahead_s:+.1f} s, and ticks keep the old time"
        * bool(ahead_s),
    )


def read_counters(
    intake: Intake,
    recorder: Recorder,
    analysis_worker: AnalysisWorker,
    archive: Archive,
    deliveries: Deliveries,
) -> dict[str, Any]:
    """See ``Service.counters``."""
    pipeline, setpoints, outboxes = intake.pipeline, intake.setpoints, deliveries.outboxes
    return {
        "messages": pipeline.messages,
        "journalled": recorder.journalled,
        "readings": pipeline.grid.counts["accepted"],
        "ticks": pipeline.ticks,
        "setpoints_sent": setpoints.sent,
        "setpoints_withheld": setpoints.withheld,
        "reports_skipped": analysis_worker.skipped_reports,
        "influxdb_rows": sum(outbox.writer.written for outbox in outboxes.values()),
        "influxdb_refused": sum(outbox.writer.refused for outbox in outboxes.values()),
        "rows_unstored": archive.results.dropped,
        "readings_unstored": archive.readings.dropped,
        "dropped": dropped(pipeline),
        "waiting": {"analysis": analysis_worker.waiting} | deliveries.waiting,
    }
