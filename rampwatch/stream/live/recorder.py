"""The journal's thread. Nothing is acknowledged, stored or announced before its input is on the disk."""

import queue
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from rampwatch.config import SiteConfig
from rampwatch.connectors.mqtt.link import Receipt
from rampwatch.connectors.store.journal import Entry, Journal
from rampwatch.results import RowBuffer
from rampwatch.stream.live.analyst import Analyst, Work
from rampwatch.stream.live.archive import Archive
from rampwatch.stream.live.faults import Faults

# A commit waits this long for company, unless a broker with few messages in flight would wait with it.
_GATHER_S = 0.02
_FEW_IN_FLIGHT = 10
_FULL_STEPS = 2000


@dataclass
class Step:
    """One entry, and all that came of it."""

    entry: Entry | None = None
    receipt: Receipt | None = None
    rows: RowBuffer | None = None
    work: list[Work] = field(default_factory=list)
    ticks: int = 0
    number: int = 0
    """Of the entry."""
    repeated: bool = False
    """From the journal, so its rows may be stored already."""


class Recorder:
    def __init__(
        self, config: SiteConfig, journal: Journal, archive: Archive, analyst: Analyst, faults: Faults
    ) -> None:
        self._journal, self._archive, self._analyst, self._faults = journal, archive, analyst, faults
        self._max_bytes = config.store.journal_mb * 1e6
        self._steps: queue.Queue[Step] = queue.Queue()
        self._measured_at = 0.0
        self.journalled = 0
        """Messages so far."""
        self.acknowledge: Callable[[list[Receipt]], None] = lambda receipts: None
        self.put = self._steps.put

    @property
    def is_full(self) -> bool:
        return self._steps.qsize() > _FULL_STEPS

    @property
    def is_idle(self) -> bool:
        return not self._steps.unfinished_tasks

    def step(self) -> None:
        """Commit what has come, and pass it on."""
        steps = self._gather()
        try:
            if entries := [step.entry for step in steps if step.entry]:
                self._write(entries)
            # With the disk full we acknowledge all the same: else the broker would stop sending, and
            # control with it.
            if receipts := [step.receipt for step in steps if step.receipt]:
                self.acknowledge(receipts)
            self._pass_on(steps)
        finally:
            for _ in steps:
                self._steps.task_done()

    def _gather(self) -> list[Step]:
        steps: list[Step] = []
        deadline, waiting = time.monotonic() + 0.25, 0
        try:
            while len(steps) < 500:
                step = self._steps.get(
                    timeout=0 if waiting >= _FEW_IN_FLIGHT else max(deadline - time.monotonic(), 0)
                )
                deadline = min(deadline, time.monotonic() + _GATHER_S)
                waiting += len(step.receipt.packets) // 4 if step.receipt else 0
                steps.append(step)
        except queue.Empty:
            pass
        return steps

    def _write(self, entries: list[Entry]) -> None:
        written = False
        with self._faults.watching("journal"):
            self._journal.append(entries)
            written = True
            self.journalled += sum(len(entry.messages) for entry in entries)
            if time.monotonic() - self._measured_at > 0.5:
                self._measured_at, used = time.monotonic(), self._journal.used_bytes()
                if used > self._max_bytes / 4:
                    self._analyst.request_checkpoint()
                if used > self._max_bytes:
                    self._journal.drop_oldest()
        if not written:
            self._analyst.request_checkpoint()

    def _pass_on(self, steps: list[Step]) -> None:
        rows, marks = RowBuffer(), {}
        for step in steps:
            if step.rows and not (step.repeated and self._archive.has_rows(step.number, step.ticks)):
                rows.extend(step.rows)
                marks = {"ticks": step.ticks, "entry": step.number}
        if marks:
            self._archive.add(rows.drain(), **marks)
        if work := [item for step in steps for item in step.work]:
            self._analyst.put(work)
