"""The journal's thread. Nothing is stored or announced before its input is on the disk."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from rampwatch.config import SiteConfig
from rampwatch.connectors.store.journal import Entry, Journal
from rampwatch.core.results import RowBuffer
from rampwatch.stream.live.analysis_worker import AnalysisWorker, Work
from rampwatch.stream.live.archive import Archive
from rampwatch.stream.live.faults import Faults
from rampwatch.stream.live.group_commit import GroupCommit
from rampwatch.stream.live.pipeline import Closed

_FULL_STEPS = 2000
_MOST_BYTES = 256e6
_SLOW_S = 2.0


@dataclass
class Step:
    """One journal entry, with the rows and the estimator work that it produced."""

    entry: Entry | None = None
    rows: RowBuffer | None = None
    work: list[Work] = field(default_factory=list)
    ticks: int = 0
    number: int = 0
    replayed: bool = False
    """True if replayed from the journal, so that its rows may be stored already."""
    unacknowledged: int = 0
    """How many messages await acknowledgement."""
    put_at: float = 0.0
    size: int = 0


def _size(step: Step) -> int:
    """Roughly, in bytes."""
    values = sum(len(item.frame.raw) for item in step.work if isinstance(item, Closed))
    return 2000 + (step.entry.size if step.entry else 0) + 100 * values


class Recorder:
    def __init__(
        self,
        config: SiteConfig,
        journal: Journal,
        archive: Archive,
        analysis_worker: AnalysisWorker,
        faults: Faults,
    ) -> None:
        self._journal, self._archive, self._analysis_worker, self._faults = (
            journal,
            archive,
            analysis_worker,
            faults,
        )
        self._max_bytes = config.store.journal_mb * 1e6
        self._steps = GroupCommit[Step]()
        self._measured_at = 0.0
        self.journalled = 0
        """How many messages have been written to the journal."""
        self.number = 0
        """The number of the last entry that may be acknowledged."""
        self.on_commit: Callable[[], None] = lambda: None
        self.dropped = 0
        """How many entries were dropped, with their rows, because the queue was full."""
        self._put_bytes = self._done_bytes = 0
        self._oldest_at = math.inf

    def put(self, step: Step) -> None:
        """Queue a step. It never blocks the control thread."""
        if self._put_bytes - self._done_bytes > _MOST_BYTES:
            self.dropped += 1
            self._analysis_worker.request_checkpoint()
            step = Step(work=[item for item in step.work if not isinstance(item, Closed)])
            if not step.work:
                return
        step.put_at, step.size = time.monotonic(), _size(step)
        self._put_bytes += step.size
        self._steps.put(step, step.unacknowledged)

    @property
    def lag_s(self) -> float:
        """How long the oldest entry that is being committed has waited."""
        return max(time.monotonic() - self._oldest_at, 0.0)

    @property
    def problem(self) -> str:
        if self.lag_s < _SLOW_S or not self._analysis_worker.may_skip:
            return ""
        loss = f", and {self.dropped:,} entries are lost" * bool(self.dropped)
        return (
            f"the disk is too slow{loss}; input is acknowledged before it is written, so a crash leaves a gap"
        )

    @property
    def is_full(self) -> bool:
        return len(self._steps) > _FULL_STEPS

    @property
    def is_idle(self) -> bool:
        return self._done_bytes == self._put_bytes

    def step(self) -> None:
        """Commit the queued entries to the journal, and pass on their rows and work."""
        steps = self._steps.take()
        self._oldest_at = steps[0].put_at if steps else math.inf
        try:
            if entries := [step.entry for step in steps if step.entry]:
                self._write(entries)
                # Acknowledge even if the disk is full, or the broker would stop sending readings.
                self._steps.release()
                self.number = entries[-1].number
                self.on_commit()
            self._pass_on(steps)
        finally:
            if not self._steps:
                self._oldest_at = math.inf
            self._done_bytes += sum(step.size for step in steps)

    def _write(self, entries: list[Entry]) -> None:
        written = False
        with self._faults.watching("journal"):
            self._journal.append(entries)
            written = True
            self.journalled += sum(len(entry.messages) for entry in entries)
            if time.monotonic() - self._measured_at > 0.5:
                self._measured_at, used = time.monotonic(), self._journal.used_bytes()
                if used > self._max_bytes / 4:
                    self._analysis_worker.request_checkpoint()
                if used > self._max_bytes:
                    self._journal.drop_oldest()
        if not written:
            self._analysis_worker.request_checkpoint()

    def _pass_on(self, steps: list[Step]) -> None:
        rows, marks = RowBuffer(), {}
        for step in steps:
            if step.rows and not (step.replayed and self._archive.has_rows(step.number, step.ticks)):
                rows.extend(step.rows)
                marks = {"ticks": step.ticks, "entry": step.number}
        if marks:
            self._archive.add(rows.drain(), **marks)
        if work := [item for step in steps for item in step.work]:
            self._analysis_worker.put(work)
