"""What the stores of results and of readings share: numbered batches, on their way to the disk and to
InfluxDB, and dropped from the oldest on.
"""

import logging
import math
import threading
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from sqlite3 import Connection
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rampwatch.connectors.store.database import Database
from rampwatch.core.results import Table

log = logging.getLogger(__name__)

SENT = "influxdb"
"""The mark that holds the id of the last batch that InfluxDB has."""
SCHEMA = """
CREATE TABLE batches (id INTEGER PRIMARY KEY, measurement TEXT, start_s REAL, end_s REAL, data BLOB);
CREATE INDEX by_time ON batches (measurement, end_s);
CREATE TABLE marks (name TEXT PRIMARY KEY, value INTEGER)
"""
ADDITIONS = "CREATE TABLE IF NOT EXISTS ages (id INTEGER, recorded_s REAL)"
"""For some batches, how much time the store had recorded once it had them."""
INSERT = "INSERT OR REPLACE INTO batches VALUES (?, ?, ?, ?, ?)"
MAX_WAITING_BYTES = 100_000_000
"""Of what is not yet packed, and as much again of packed batches that the disk has not taken."""
_OVERHEAD_BYTES = 300
_LOG_EVERY_S = 60.0

_Item = TypeVar("_Item")


class Batch(NamedTuple):
    id: int
    measurement: str
    start_s: float
    end_s: float
    data: bytes


class Waiting(Generic[_Item]):
    """Items in memory, in queues by name, each with its size in bytes and its number of rows."""

    def __init__(self) -> None:
        self._queues: dict[str, deque[tuple[_Item, int, int]]] = {}
        self._bytes: Counter[str] = Counter()

    @property
    def size(self) -> int:
        return self._bytes.total()

    def by_name(self) -> dict[str, list[_Item]]:
        return {name: [item for item, _, _ in queue] for name, queue in self._queues.items() if queue}

    def put(self, name: str, item: _Item, size: int, rows: int) -> None:
        self._queues.setdefault(name, deque()).append((item, size + _OVERHEAD_BYTES, rows))
        self._bytes[name] += size + _OVERHEAD_BYTES

    def trim(self) -> int:
        """Drop what is over the bound, and count its rows. The oldest of the largest queue go first, so a
        study of every sensor gives way to the few rows of control.
        """
        dropped = 0
        while self.size > MAX_WAITING_BYTES:
            ((name, _),) = self._bytes.most_common(1)
            _, size, rows = self._queues[name].popleft()
            self._bytes[name] -= size
            dropped += rows
        return dropped


class BatchWriter(ABC, Generic[_Item]):
    """Items and marks reach the disk together. While they can't, they wait in memory, within a bound."""

    def __init__(self, database: Database, noun: str) -> None:
        self._database, self._noun = database, noun
        self.marks: dict[str, int] = dict(database.query("SELECT name, value FROM marks"))
        """As added, whether or not they are on the disk yet."""
        self._saved_marks = dict(self.marks)
        self.last_id: int = max(
            self.sent_id,
            *(database.query(f"SELECT max(id) FROM {table}")[0][0] or 0 for table in ("batches", "ages")),
        )
        self._written_id = self.last_id
        self.dropped = 0
        """Rows that the disk did not take before memory was full, since the start."""
        self._logged_at = -math.inf
        self._adding, self._writing = threading.Lock(), threading.Lock()
        self._added: Waiting[_Item] = Waiting()
        self._packed: Waiting[Batch] = Waiting()
        self._unwritten: list[Batch] = []
        """The same batches by id, for other threads."""
        self.close, self.used_bytes = database.close, database.used_bytes

    @abstractmethod
    def _pack(self, name: str, items: list[_Item]) -> Iterable[tuple[Batch, int]]:
        """Batches, with any id, and how many rows each has."""

    @abstractmethod
    def _tables(self, batch: Batch) -> list[Table]:
        """The rows of a batch; none if it is damaged."""

    def _write(self, connection: Connection, batches: list[Batch]) -> None:
        connection.executemany(INSERT, batches)

    @property
    def sent_id(self) -> int:
        return self.marks.get(SENT, 0)

    def mark_sent(self, through: int) -> None:
        """Note that InfluxDB has what ``unsent`` gave."""
        self._hold([], {SENT: through})

    def flush(self) -> None:
        """Write all that was added. Raises StoreError."""
        with self._writing:
            with self._adding:
                added, self._added, marks = self._added, Waiting(), dict(self.marks)
            if self._unwritten:
                self._count_dropped(self._packed.trim())
            number = self.last_id
            for name, items in added.by_name().items():
                for batch, rows in self._pack(name, items):
                    number += 1
                    self._packed.put(name, batch._replace(id=number), len(batch.data), rows)
            del added
            self._unwritten = sorted(batch for queue in self._packed.by_name().values() for batch in queue)
            self.last_id = number
            if self._unwritten or marks != self._saved_marks:
                with self._database.transaction() as connection:
                    self._write(connection, self._unwritten)
                    connection.executemany("INSERT OR REPLACE INTO marks VALUES (?, ?)", marks.items())
                self._packed, self._unwritten, self._saved_marks = Waiting(), [], marks
            self._written_id = number

    def unsent(self, max_bytes: int = 250_000, after: int = 0) -> tuple[list[Table], int]:
        """The oldest rows that InfluxDB lacks past the batch ``after``, and the last batch among them."""
        last_id, sent_id = self.last_id, max(self.sent_id, after)
        unwritten = [batch for batch in self._unwritten if batch.id > sent_id]
        if sent_id >= last_id:
            return [], sent_id

        def fitting(sizes: list[int]) -> int:
            return min(int(np.searchsorted(np.cumsum(sizes), max_bytes)) + 1, len(sizes))

        before = unwritten[0].id if unwritten else last_id + 1
        batches = unwritten[: fitting([len(batch.data) for batch in unwritten[:1000]])]
        if before > sent_id + 1:
            sql = "SELECT id, length(data) FROM batches WHERE id > ? AND id < ? ORDER BY id LIMIT 1000"
            if sizes := self._database.query(sql, sent_id, before):
                through = sizes[fitting([size for _, size in sizes]) - 1][0]
                sql = "SELECT * FROM batches WHERE id > ? AND id <= ? ORDER BY id"
                batches = [Batch(*row) for row in self._database.query(sql, sent_id, through)]
        tables = [table for batch in batches for table in self._tables(batch)]
        return tables, batches[-1].id if batches else last_id

    def drop_oldest(self, max_bytes: float, is_outbox: bool, spare_unsent: bool = False) -> None:
        """Drop the batches that were written first, until the store is no larger than this."""
        query, lost = self._database.query, False
        last_id = self._settled_id(is_outbox and spare_unsent)
        sql = "SELECT id, length(data) FROM batches WHERE id <= ? ORDER BY id LIMIT 200"
        while (excess := self.used_bytes() - max_bytes) > 0 and (oldest := query(sql, last_id)):
            enough = int(np.searchsorted(np.cumsum([size + 100 for _, size in oldest]), excess))
            through = oldest[min(enough, len(oldest) - 1)][0]
            query("DELETE FROM batches WHERE id <= ?", through)
            lost |= is_outbox and through > self.sent_id
        if lost:
            log.error(
                "the local store is at [store] max_mb, and dropped its oldest %s before InfluxDB had them",
                self._noun,
            )

    def _hold(self, items: Iterable[tuple[str, _Item, int, int]], marks: Mapping[str, int]) -> None:
        """Take items as ``Waiting`` does, and numbers that say how far their source has got."""
        dropped = 0
        with self._adding:
            for k, item in enumerate(items):
                # Make room first, so that a report of any size is stored whole while the disk works.
                dropped += 0 if k else self._added.trim()
                self._added.put(*item)
            self.marks.update(marks)
        self._count_dropped(dropped)

    def _count_dropped(self, rows: int) -> None:
        if not rows:
            return
        with self._adding:
            self.dropped += rows
        if time.monotonic() - self._logged_at > _LOG_EVERY_S:
            self._logged_at = time.monotonic()
            log.error(
                "the disk is too slow or full and memory holds no more, so %s %s have been dropped so far",
                f"{self.dropped:,}",
                self._noun,
            )

    def _settled_id(self, is_outbox: bool) -> int:
        """The last batch that waits neither for the disk nor for InfluxDB."""
        return min(self.sent_id, self._written_id) if is_outbox else self._written_id

    def _last_age(self) -> tuple[int, float]:
        """The last batch whose age is known, and the time recorded up to it."""
        (last,) = self._database.query("SELECT * FROM ages ORDER BY rowid DESC LIMIT 1") or [(0, 0.0)]
        return last[0], last[1]

    def _expire(self, ages: list[tuple[int, float]], keep_s: float, settled_id: int) -> None:
        """Drop the settled batches after which over ``keep_s`` have been recorded, and note further ages."""
        query, cutoff_s = self._database.query, (ages[-1] if ages else self._last_age())[1] - keep_s
        known = query("SELECT * FROM ages WHERE recorded_s < ?", cutoff_s) + ages
        # Deleting comes first, since on a full disk it makes the room for the rest.
        if expired := max((number for number, recorded_s in known if recorded_s < cutoff_s), default=0):
            query("DELETE FROM batches WHERE id <= ?", min(expired, settled_id))
        with self._database.transaction() as connection:
            connection.executemany("INSERT INTO ages VALUES (?, ?)", ages)
            connection.execute(
                "DELETE FROM ages WHERE rowid < (SELECT max(rowid) FROM ages WHERE recorded_s < ?)",
                [cutoff_s],
            )
