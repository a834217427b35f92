"""Result rows on disk, in compressed columns. They are the history, and InfluxDB's outbox."""

import logging
import math
import threading
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from rampwatch.connectors.store.database import Database
from rampwatch.results import Measurement, Table, concatenate

log = logging.getLogger(__name__)

FORMAT = 1
SENT = "influxdb"
"""The mark that holds the id of the last batch that InfluxDB has."""
_SCHEMA = """
CREATE TABLE batches (id INTEGER PRIMARY KEY, measurement TEXT, start_s REAL, end_s REAL, data BLOB);
CREATE INDEX by_time ON batches (measurement, end_s);
CREATE TABLE marks (name TEXT PRIMARY KEY, value INTEGER)
"""
_INSERT = "INSERT OR REPLACE INTO batches VALUES (?, ?, ?, ?, ?)"
_MAX_UNWRITTEN_BYTES = 100_000_000
_SMALL_BYTES = 2000


class Batch(NamedTuple):
    id: int
    measurement: str
    start_s: float
    end_s: float
    data: bytes


def _pack(number: int, table: Table) -> Batch:
    columns: dict[str, Any] = {}
    for name, column in table.columns.items():
        if column.dtype == object:
            words: dict[str, int] = {}
            codes = [words.setdefault(word, len(words)) for word in column.tolist()]
            columns[name] = [list(words), np.array(codes, "<u4").tobytes()]
        else:
            columns[name] = column.astype("<f8").tobytes()
    kind = table.measurement
    data = msgspec.msgpack.encode(
        [kind.tags, dict(kind.fields), table.time_s.astype("<f8").tobytes(), columns]
    )
    return Batch(
        number, kind.name, float(table.time_s.min()), float(table.time_s.max()), zlib.compress(data, 1)
    )


def _unpack(name: str, data: bytes) -> Table | None:
    try:
        tags, fields, times, packed = msgspec.msgpack.decode(zlib.decompress(data))
    except (zlib.error, msgspec.DecodeError, TypeError):
        log.error("a damaged batch of %s rows in the local store is skipped", name)
        return None
    columns = {
        key: np.frombuffer(column, "<f8")
        if isinstance(column, bytes)
        else np.array(column[0], dtype=object)[np.frombuffer(column[1], "<u4")]
        for key, column in packed.items()
    }
    return Table(Measurement(name, tuple(tags), fields), np.frombuffer(times, "<f8"), columns)


class ResultReader:
    """Reads a site's stored rows, also while its service runs."""

    def __init__(self, folder: Path) -> None:
        self._database = Database(
            folder / "results.db",
            FORMAT,
            _SCHEMA,
            "the history, and rows not yet in InfluxDB, stay in that file",
        )
        self.path = self._database.path

    def measurements(self) -> list[str]:
        return [
            name for (name,) in self._database.scan("SELECT DISTINCT measurement FROM batches ORDER BY 1")
        ]

    def scan(
        self,
        measurement: str,
        start_s: float = -math.inf,
        end_s: float = math.inf,
        tags: Mapping[str, str] | None = None,
    ) -> Iterator[Table]:
        """The rows from ``start_s`` to ``end_s``, both included, with these tags, oldest first, in pieces."""
        sql = (
            "SELECT data FROM batches WHERE measurement = ? AND end_s "
            ">= ? AND start_s <= ? ORDER BY end_s, id"
        )
        for (data,) in self._database.scan(sql, measurement, start_s, end_s):
            if (table := _unpack(measurement, data)) is None:
                continue
            wanted = (table.time_s >= start_s) & (table.time_s <= end_s)
            for tag, text in (tags or {}).items():
                wanted &= table[tag] == text if tag in table.measurement.tags else False
            if wanted.any():
                yield table if wanted.all() else table.select(wanted)

    def read(
        self,
        measurement: str,
        start_s: float = -math.inf,
        end_s: float = math.inf,
        tags: Mapping[str, str] | None = None,
    ) -> Table | None:
        """The same as one table; None if there is no such row."""
        tables = list(self.scan(measurement, start_s, end_s, tags))
        return concatenate(tables) if tables else None


class ResultStore(ResultReader):
    """Rows and marks reach the disk together. While they can't, they wait in memory."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.marks: dict[str, int] = dict(self._database.query("SELECT name, value FROM marks"))
        """As added, whether or not they are on the disk yet."""
        self._saved_marks = dict(self.marks)
        self.last_id: int = max(self._database.query("SELECT max(id) FROM batches")[0][0] or 0, self.sent_id)
        self._adding, self._writing = threading.Lock(), threading.Lock()
        self._tables: dict[str, list[Table]] = {}
        self._unwritten: list[Batch] = []
        self.close, self.used_bytes = self._database.close, self._database.used_bytes

    @property
    def sent_id(self) -> int:
        return self.marks.get(SENT, 0)

    def add(self, tables: Iterable[Table], **marks: int) -> None:
        """Take rows, and numbers that say how far their source has got, for the next ``flush``."""
        with self._adding:
            for table in filter(len, tables):
                self._tables.setdefault(table.measurement.name, []).append(table)
            self.marks.update(marks)

    def flush(self) -> None:
        """Write all that was added. Raises StoreError."""
        with self._writing:
            with self._adding:
                pending, self._tables, marks = self._tables, {}, dict(self.marks)
            packed = [
                _pack(self.last_id + 1 + k, concatenate(parts)) for k, parts in enumerate(pending.values())
            ]
            batches = self._unwritten = self._within_memory(self._unwritten + packed)
            self.last_id += len(packed)
            if batches or marks != self._saved_marks:
                with self._database.transaction() as connection:
                    connection.executemany(_INSERT, batches)
                    connection.executemany("INSERT OR REPLACE INTO marks VALUES (?, ?)", marks.items())
                self._unwritten, self._saved_marks = [], marks

    def unsent(self, max_bytes: int = 250_000) -> tuple[list[Table], int]:
        """The oldest rows that InfluxDB lacks, and the value for the mark ``SENT`` once it has them."""
        last_id = self.last_id
        unwritten = [batch for batch in self._unwritten if batch.id > self.sent_id]
        if self.sent_id >= last_id:
            return [], self.sent_id
        before = unwritten[0].id if unwritten else last_id + 1
        batches: list[Batch] = []
        if before > self.sent_id + 1:
            sql = "SELECT id, length(data) FROM batches WHERE id > ? AND id < ? ORDER BY id LIMIT 1000"
            if sizes := self._database.query(sql, self.sent_id, before):
                fitting = np.searchsorted(np.cumsum([size for _, size in sizes]), max_bytes)
                through = sizes[min(int(fitting), len(sizes) - 1)][0]
                sql = "SELECT * FROM batches WHERE id > ? AND id <= ? ORDER BY id"
                batches = [Batch(*row) for row in self._database.query(sql, self.sent_id, through)]
        batches = batches or unwritten[:100]
        tables = [_unpack(batch.measurement, batch.data) for batch in batches]
        return [table for table in tables if table is not None], batches[-1].id if batches else last_id

    def tidy(self, keep_s: float, max_bytes: float, is_outbox: bool) -> None:
        """Merge the small batches of single ticks, and drop what is too old or too much.

        Age is counted back from the last tick. Rows that InfluxDB lacks go only for want of room.
        """
        query = self._database.query
        settled = self.sent_id if is_outbox else self.last_id - len(self._unwritten)
        self._merge(settled)
        # The last written, not the latest: a clock that was once far ahead must not age all later rows.
        latest = query("SELECT end_s FROM batches WHERE +measurement = 'fleet' ORDER BY id DESC LIMIT 1")
        for name in self.measurements() if latest else []:
            sql = "DELETE FROM batches WHERE measurement = ? AND end_s < ? AND id <= ?"
            query(sql, name, latest[0][0] - keep_s, settled)
        lost = False
        while self.used_bytes() > max_bytes and (
            oldest := query("SELECT id FROM batches ORDER BY id LIMIT 20")
        ):
            query("DELETE FROM batches WHERE id <= ?", oldest[-1][0])
            lost |= is_outbox and oldest[-1][0] > self.sent_id
        if lost:
            log.error(
                "the local store is at [store] max_mb, and dropped its oldest rows before InfluxDB had them"
            )

    def _merge(self, through: int) -> None:
        while (merged := self.marks.get("merged", 0)) < through:
            last = min(through, merged + 5000)
            sql = "SELECT * FROM batches WHERE id > ? AND id <= ? AND length(data) < ? ORDER BY id"
            groups: dict[tuple[str, ...], list[tuple[int, Table]]] = {}
            for batch in map(Batch._make, self._database.query(sql, merged, last, _SMALL_BYTES)):
                if (table := _unpack(batch.measurement, batch.data)) is not None:
                    groups.setdefault((batch.measurement, *table.columns), []).append((batch.id, table))
            with self._database.transaction() as connection:
                for group in (group for group in groups.values() if len(group) > 1):
                    connection.executemany(
                        "DELETE FROM batches WHERE id = ?", [(number,) for number, _ in group]
                    )
                    connection.execute(
                        _INSERT, _pack(group[-1][0], concatenate([table for _, table in group]))
                    )
            self.add([], merged=last)

    def _within_memory(self, batches: list[Batch]) -> list[Batch]:
        if not self._unwritten or sum(len(batch.data) for batch in batches) <= _MAX_UNWRITTEN_BYTES:
            return batches
        log.error("the disk takes no rows and memory holds no more, so the oldest are dropped")
        return batches[len(batches) // 10 + 1 :]
