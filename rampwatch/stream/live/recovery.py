"""Recovery after a restart: load the checkpoint, then replay the journal."""

import logging
import math
import time
from collections.abc import Callable, Iterable

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.connectors.store.checkpoint import load_checkpoint
from rampwatch.connectors.store.database import set_aside
from rampwatch.connectors.store.journal import Journal
from rampwatch.core.errors import RampwatchError
from rampwatch.stream.alerts.engine import Incident
from rampwatch.stream.live.analysis_worker import AnalysisWorker, Recovered
from rampwatch.stream.live.archive import Archive
from rampwatch.stream.live.faults import describe_crash
from rampwatch.stream.live.intake import Intake
from rampwatch.stream.live.parts import UNFIT, describe
from rampwatch.stream.live.pipeline import LivePipeline
from rampwatch.stream.live.recorder import Recorder, Step

log = logging.getLogger(__name__)

_PREFILL_VALUES = 400_000
"""How far past samples may run ahead of the estimators. The queue's memory stays with the process."""


def wait_until(done: Callable[[], bool], timeout_s: float = math.inf) -> None:
    deadline = time.monotonic() + timeout_s
    while not done() and time.monotonic() < deadline:
        time.sleep(0.01)


def restore(
    config: SiteConfig, analysis_worker: AnalysisWorker, archive: Archive
) -> tuple[LivePipeline, int]:
    """The pipeline as of the checkpoint, and the number of the last journal entry in that."""
    pipeline, state = LivePipeline(config), load_checkpoint(config.site.state_dir)
    unfit: dict[str, str] = {}
    has_control = False
    for key, owner in (("control", pipeline), ("analysis", analysis_worker)) if state else ():
        try:
            unfit |= owner.set_state(state[key])
            has_control |= owner is pipeline
        except UNFIT as error:
            unfit[key] = f"what was saved does not fit ({error!r})"
    if unfit:
        log.warning("these start afresh: %s", describe(unfit))
    if not has_control:
        pipeline.path.steering.real_soc = _last_stored_charge(archive)
    return pipeline, int(state.get("number", 0))


def _last_stored_charge(archive: Archive) -> float:
    last_s = archive.results.last_tick_s()
    rows = None if last_s is None else archive.results.read("control", last_s, last_s)
    row = rows.records()[-1] if rows else {}
    return math.nan if row.get("operating_mode") == "shadow" else float(row.get("soc", math.nan))


def replay_journal(
    intake: Intake,
    journal: Journal,
    after: int,
    archive: Archive,
    recorder: Recorder,
    analysis_worker: AnalysisWorker,
) -> list[Incident]:
    """Returns the incidents that are then open.

    The estimators may still be catching up when control resumes.
    """
    pipeline, before = intake.pipeline, intake.pipeline.ticks
    try:
        for entry in journal.read(after):
            wait_until(lambda: not (recorder.is_full or analysis_worker.is_full))
            intake.replay(entry)
    except RampwatchError:
        raise
    except Exception as error:
        # Otherwise the input that crashed the last run would crash every later one.
        journal.close()
        set_aside(journal.path, describe_crash(error), "start again to go on from the checkpoint")
        raise RampwatchError("the journal could not be replayed, and was set aside; start again") from error
    if pipeline.ticks:
        log.info("the state is back, with %s ticks replayed from the journal", f"{pipeline.ticks - before:,}")
    intake.number = max(intake.number, after, journal.last_number())
    pipeline.ticks = max(pipeline.ticks, archive.stored_ticks, archive.stored_reports)
    incidents, head_s = pipeline.path.alerts.incidents.snapshot(), pipeline.grid.head_s
    recorder.put(Step(work=[Recovered({i["id"] for i in incidents}, 0.0 if math.isnan(head_s) else head_s)]))
    return incidents


def prefill(
    intake: Intake, past: Iterable[Samples], recorder: Recorder, analysis_worker: AnalysisWorker
) -> None:
    most = _PREFILL_VALUES // len(intake.pipeline.config.sensors)
    for samples in past:
        wait_until(
            lambda: recorder.is_idle and not analysis_worker.is_full and analysis_worker.waiting <= most
        )
        intake.prefill(samples)
