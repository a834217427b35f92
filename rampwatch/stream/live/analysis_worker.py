"""The estimators' thread. As the last stage, it also writes the checkpoints."""

import logging
import queue
import time
from dataclasses import dataclass

from rampwatch.config import SiteConfig
from rampwatch.connectors.store.checkpoint import save_checkpoint
from rampwatch.connectors.store.journal import Journal
from rampwatch.core.results import RowBuffer
from rampwatch.core.state import State
from rampwatch.stream.alerts.engine import ALERT
from rampwatch.stream.analysis.stage import Analysis, Results
from rampwatch.stream.live.archive import Archive
from rampwatch.stream.live.faults import Faults, describe_crash
from rampwatch.stream.live.parts import describe, restore, save, sensor_change, sensor_marks
from rampwatch.stream.live.pipeline import Closed
from rampwatch.stream.live.saved_state import analysis_parts
from rampwatch.stream.live.upgrade import upgrade_analysis

log = logging.getLogger(__name__)

_QUEUED_VALUES = 2_000_000
_BOUND = 4
"""Ticks are dropped at this many times the queue's nominal size. Reports are skipped from twice nominal."""
_SMALL_STEP_S = 60.0
# Larger checkpoints are written less often, up to ten times less, to spare the disk.
_SMALL_CHECKPOINT_BYTES = 20e6


@dataclass
class Checkpoint:
    """The control thread's state, as of the journal entry ``number``."""

    number: int
    state: State


@dataclass
class Reconfigure:
    """The ticks that follow were made under these settings."""

    config: SiteConfig


@dataclass
class Recovered:
    """The journal has been replayed, and left the incidents with these ids open."""

    open_ids: set[str]
    time_s: float


Work = Closed | Checkpoint | Reconfigure | Recovered


def _room(config: SiteConfig) -> int:
    """How many ticks may wait before the queue counts as full."""
    report_ticks = config.site.ticks(config.estimators.report_every_s)
    return max(min(_QUEUED_VALUES // len(config.sensors), 20_000), 2 * report_ticks)


class AnalysisWorker:
    def __init__(self, config: SiteConfig, journal: Journal, archive: Archive, faults: Faults) -> None:
        self._config, self._journal, self._archive, self._faults = config, journal, archive, faults
        self._analysis = Analysis(config)
        self._work: queue.Queue[Work] = queue.Queue()
        self._room = _room(config)
        self._recovering, self._checkpointing, self._wanted = True, False, False
        self._checkpoint_at, self._every_s = time.monotonic(), config.store.checkpoint_every_s
        self.results: Results | None = None
        self.may_skip = False
        """Whether reports are left out when too many ticks wait."""
        self.skipped_reports = self.dropped_ticks = 0

    @property
    def is_full(self) -> bool:
        return self._work.qsize() > self._room

    @property
    def waiting(self) -> int:
        return self._work.unfinished_tasks

    def put(self, work: list[Work]) -> None:
        for item in work:
            if isinstance(item, Closed) and self._work.qsize() > _BOUND * self._room:
                self.dropped_ticks += 1
                self._faults.set(
                    "estimators", "they are so far behind that ticks are left out of the statistics"
                )
            else:
                self._work.put(item)

    @property
    def config(self) -> SiteConfig:
        """The settings that ``results`` were made under."""
        return self._config

    def get_state(self) -> State:
        return {
            "sensors": sensor_marks(self._config),
            "parts": save(analysis_parts(self._config, self._analysis)),
        }

    def set_state(self, state: State) -> dict[str, str]:
        """Restore what fits into new estimators, and return why each other part starts afresh."""
        parts = analysis_parts(self._config, self._analysis)
        if "sensors" not in state:
            state = upgrade_analysis(state, self._config, parts)
        return restore(parts, state["parts"], sensor_change(state["sensors"], sensor_marks(self._config)))

    def request_checkpoint(self) -> None:
        self._wanted = True

    def claim_checkpoint(self, after_tick: bool) -> bool:
        """Whether the control thread is to send a checkpoint now."""
        if self._checkpointing:
            return False
        age_s = time.monotonic() - self._checkpoint_at
        self._checkpointing = (self._wanted and age_s > 1) or age_s > self._every_s * (1 if after_tick else 2)
        return self._checkpointing

    def step(self) -> None:
        try:
            item = self._work.get(timeout=0.25)
        except queue.Empty:
            return
        try:
            if isinstance(item, Closed):
                self._take(item)
            elif isinstance(item, Checkpoint):
                self._save(item)
            elif isinstance(item, Reconfigure):
                self._reconfigure(item.config)
            else:
                self._recovering = False
                self._end_lost_incidents(item)
        finally:
            self._work.task_done()

    def _reconfigure(self, config: SiteConfig) -> None:
        state, analysis = self.get_state(), Analysis(config)
        if config.sensors.ids != self._config.sensors.ids:
            self.results = None
        self._config, self._analysis, self._room = config, analysis, _room(config)
        if unfit := self.set_state(state):
            log.warning("these start afresh: %s", describe(unfit))

    def _start_afresh(self, time_s: float) -> None:
        before, self._analysis = self._analysis, Analysis(self._config)
        self._analysis.weather.incidents.take_over(before.weather.incidents, time_s)

    def _take(self, closed: Closed) -> None:
        self._archive.add_readings(self._config.sensors, closed.frame, closed.ticks, self._recovering)
        last = self._analysis.position.last
        if last is not None and closed.frame.index <= last:
            # The clock was set back. After a small step the windows wait for it to catch up.
            if (last - closed.frame.index) * self._config.site.period_s <= _SMALL_STEP_S:
                return
            self._start_afresh(closed.frame.time_s)
        try:
            self._analysis.update(closed.frame)
        except Exception as error:
            # A partial update leaves the windows inconsistent.
            self._start_afresh(closed.frame.time_s)
            self._faults.set("estimators", describe_crash(error), error)
            return
        if closed.motion is None:
            return
        if self.may_skip and self._work.qsize() > 2 * self._room:
            self.skipped_reports += 1
            message = "they can't keep up, and skip reports; lower pair_budget or raise report_every_s"
            self._faults.set("estimators", message)
            return
        with self._faults.watching("estimators"):
            self.results = self._analysis.report(closed.frame.time_s, closed.motion)
            if not (self._recovering and closed.ticks <= self._archive.stored_reports):
                self._archive.add(list(self.results.tables.values()), reported_ticks=closed.ticks)

    def _save(self, checkpoint: Checkpoint) -> None:
        with self._faults.watching("checkpoint"):
            # Rows from before a checkpoint can't be made again, so they go to the disk first.
            self._archive.flush()
            state = {
                "number": checkpoint.number,
                "control": checkpoint.state,
                "analysis": self.get_state(),
            }
            size = save_checkpoint(self._config.site.state_dir, state)
            self._journal.trim(checkpoint.number)
            self._every_s = self._config.store.checkpoint_every_s * min(
                max(size / _SMALL_CHECKPOINT_BYTES, 1), 10
            )
            self._wanted = False
        self._checkpoint_at, self._checkpointing = time.monotonic(), False

    def _end_lost_incidents(self, recovered: Recovered) -> None:
        """Resolve announced incidents whose state was lost, or they would fire for ever."""
        known = recovered.open_ids | {
            incident["id"] for incident in self._analysis.weather.incidents.snapshot()
        }
        rows = RowBuffer()
        for alert in self._archive.alerts.firing():
            if (
                alert["id"] not in known
                and alert["kind"] != "sink"
                and alert["number"] <= self._archive.known_alerts
            ):
                columns = {key: alert[key] for key in (*ALERT.tags, *ALERT.fields) if key in alert}
                columns |= {
                    "state": "resolved",
                    "message": f"Its state was lost in a restart. It began as: {alert['message']}",
                }
                rows.add(ALERT, max(recovered.time_s, alert["time"] + self._config.site.period_s), **columns)
        self._archive.add(rows.drain())
