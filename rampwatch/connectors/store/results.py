"""Result rows on disk, in compressed columns. They are the history, and InfluxDB's outbox."""

import logging
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rampwatch.connectors.store.batches import ADDITIONS, INSERT, SCHEMA, SENT, Batch, BatchWriter
from rampwatch.connectors.store.database import Database
from rampwatch.connectors.store.recorded_time import RecordedTime
from rampwatch.core.results import FLEET, Measurement, Table, concatenate

__all__ = ["SENT", "TALLIED", "ResultReader", "ResultStore"]

log = logging.getLogger(__name__)

FORMAT = 1
TALLIED = "tallied"
"""The mark for the last batch in the compliance tallies. Later batches are neither merged nor aged."""
_SMALL_BYTES = 2000
_COLUMN_BYTES = 200
"""What an array costs beyond its values."""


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
            SCHEMA,
            "the history, and rows not yet in InfluxDB, stay in that file",
            ADDITIONS,
            shrinks=True,
        )
        self.path = self._database.path

    def measurements(self) -> list[str]:
        return [
            name for (name,) in self._database.scan("SELECT DISTINCT measurement FROM batches ORDER BY 1")
        ]

    def extent_s(self) -> tuple[float | None, float | None]:
        """The earliest and the latest time of a stored tick."""
        sql = "SELECT min(start_s), max(end_s) FROM batches WHERE measurement = ?"
        ((first_s, last_s),) = self._database.scan(sql, FLEET)
        return first_s, last_s

    def last_tick_s(self) -> float | None:
        """The time of the tick that was stored last. After a clock was set back, that is not the latest."""
        sql = "SELECT data FROM batches WHERE +measurement = ? ORDER BY id DESC LIMIT 3"
        tables = (_unpack(FLEET, data) for (data,) in list(self._database.scan(sql, FLEET)))
        return next((float(table.time_s[-1]) for table in tables if table), None)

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

    def newest_id(self, at_most: float = math.inf) -> int:
        """Of the batches on the disk; 0 if there is none."""
        ((number,),) = self._database.scan("SELECT max(id) FROM batches WHERE id <= ?", at_most)
        return number or 0

    def written(self, measurement: str, after_id: int, through_id: int) -> Iterator[Table]:
        """The rows of these batches, in the order of writing."""
        return (table for _, table in self._numbered(measurement, after_id, through_id))

    def _numbered(self, measurement: str, after_id: int, through_id: int) -> Iterator[tuple[int, Table]]:
        sql = "SELECT id, data FROM batches WHERE id > ? AND id <= ? AND +measurement = ? ORDER BY id"
        for number, data in self._database.scan(sql, after_id, through_id, measurement):
            if (table := _unpack(measurement, data)) is not None:
                yield number, table


class ResultStore(ResultReader, BatchWriter[Table]):
    """The one writer of a site's rows."""

    def __init__(self, folder: Path) -> None:
        ResultReader.__init__(self, folder)
        BatchWriter.__init__(self, self._database, "rows")
        self._recorded = RecordedTime()

    def add(self, tables: Iterable[Table], **marks: int) -> None:
        """Take rows, and numbers that say how far their source has got, for the next ``flush``."""
        self._hold(
            (
                (table.measurement.name, table, (len(table.columns) + 1) * (8 * rows + _COLUMN_BYTES), rows)
                for table in tables
                if (rows := len(table))
            ),
            marks,
        )

    def tidy(self, keep_s: float, max_bytes: float, is_outbox: bool, bridged_s: float = 3600.0) -> float:
        """Drop what is too old or too much, and merge the small batches of single ticks.

        Age is ``RecordedTime``, and the seconds of it since the last call are returned. Rows that InfluxDB
        lacks go only for want of room.
        """
        written_id, before_s = self._written_id, self._last_age()[1]
        settled = min(self._settled_id(is_outbox), self.marks.get(TALLIED, written_id), written_id)
        self._expire(list(self._new_ages(written_id, min(keep_s / 100, 60), bridged_s)), keep_s, settled)
        self.drop_oldest(max_bytes, is_outbox)
        self._merge(settled)
        return max(self._last_age()[1] - before_s, 0.0)

    def _pack(self, name: str, items: list[Table]) -> Iterator[tuple[Batch, int]]:
        table = concatenate(items)
        yield _pack(0, table), len(table)

    def _tables(self, batch: Batch) -> list[Table]:
        return [table] if (table := _unpack(batch.measurement, batch.data)) else []

    def _new_ages(self, through: int, every_s: float, bridged_s: float) -> Iterator[tuple[int, float]]:
        after, recorded_s = self._last_age()
        noted_s = recorded_s
        for number, fleet in self._numbered(FLEET, after, through):
            recorded_s += self._recorded.count(fleet, bridged_s)
            if recorded_s - noted_s >= every_s:
                noted_s = recorded_s
                yield number, recorded_s
        if through > after:
            yield through, recorded_s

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
                        INSERT, _pack(group[-1][0], concatenate([table for _, table in group]))
                    )
            self.add([], merged=last)
