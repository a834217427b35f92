"""The outcome of every scan, by the hour. It is small, and kept long after the rows it came from."""

import logging
import sqlite3
import zlib
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rampwatch.connectors.store.database import Database

log = logging.getLogger(__name__)

FORMAT = 1
_SCHEMA = """
CREATE TABLE scans (id INTEGER PRIMARY KEY, hour INTEGER, terms BLOB, data BLOB, UNIQUE (hour, terms));
CREATE TABLE progress (batch INTEGER, terms BLOB, carried BLOB)
"""


class Progress(NamedTuple):
    batch: int
    """The id of the last batch of the results store that is tallied."""
    terms: bytes
    """Those under which the service writes the batches after it."""
    carried: bytes
    """What the next scans need of the ticks before them."""


def _pack(records: np.ndarray) -> bytes:
    """By column, and the first as differences, since it holds evenly spaced times."""
    first, *others = (records[name] for name in records.dtype.names or ())
    return zlib.compress(b"".join(column.tobytes() for column in (np.diff(first, prepend=0), *others)))


def _unpack(data: bytes, dtype: np.dtype) -> np.ndarray:
    try:
        data = zlib.decompress(data)
    except (zlib.error, TypeError):
        log.error("a damaged hour of the compliance tallies is skipped; its scans count as missing")
        data = b""
    records, offset = np.zeros(len(data) // dtype.itemsize, dtype), 0
    for name in dtype.names or ():
        column = np.frombuffer(data, dtype[name], len(records), offset)
        records[name], offset = column if offset else np.cumsum(column), offset + column.nbytes
    return records


class TallyStore:
    """Only the service saves. Anyone may read meanwhile. ``dtype`` is that of a scan."""

    def __init__(self, folder: Path, dtype: np.dtype) -> None:
        self._database = Database(
            folder / "tallies.db", FORMAT, _SCHEMA, "statements reach back only as far as the stored rows"
        )
        self._dtype = dtype
        self.path, self.close = self._database.path, self._database.close

    def progress(self, for_writing: bool = False) -> Progress | None:
        """None before the first ``save``. ``for_writing`` makes the file, or replaces a damaged one."""
        sql = "SELECT * FROM progress"
        rows = self._database.query(sql) if for_writing else list(self._read(sql))
        return Progress(*rows[0]) if rows else None

    def hours(self) -> list[int]:
        """Those that have scans, counted from the epoch, in order."""
        return [hour for (hour,) in self._read("SELECT DISTINCT hour FROM scans ORDER BY hour")]

    def scans(self, first_hour: int, last_hour: int) -> Iterator[tuple[int, dict[bytes, np.ndarray]]]:
        """Each hour with its scans, by the terms that they were judged by."""
        sql = "SELECT hour, terms, data FROM scans WHERE hour BETWEEN ? AND ? ORDER BY hour"
        for hour, rows in groupby(self._read(sql, first_hour, last_hour), lambda row: row[0]):
            yield hour, {terms: _unpack(data, self._dtype) for _, terms, data in rows}

    def save(
        self,
        scans: Mapping[int, Mapping[bytes, np.ndarray]],
        join: Callable[[np.ndarray], np.ndarray],
        progress: Progress,
    ) -> None:
        """Add scans and note the progress, both or neither. ``join`` tidies an hour's old and new scans."""
        with self._database.transaction() as connection:
            for hour, by_terms in scans.items():
                for terms, new in by_terms.items():
                    whole = join(np.concatenate([*self._saved(connection, hour, terms), new]))
                    sql = "INSERT OR REPLACE INTO scans VALUES (NULL, ?, ?, ?)"
                    connection.execute(sql, (hour, terms, _pack(whole)))
            connection.execute("DELETE FROM progress")
            connection.execute("INSERT INTO progress VALUES (?, ?, ?)", progress)

    def keep(self, hours: int) -> None:
        """Keep only the hours that were written last, so that a wrong clock can't expire the others."""
        self._database.query(
            "DELETE FROM scans WHERE hour IN "
            "(SELECT hour FROM scans GROUP BY hour ORDER BY max(id) DESC LIMIT -1 OFFSET ?)",
            hours,
        )

    def _saved(self, connection: sqlite3.Connection, hour: int, terms: bytes) -> list[np.ndarray]:
        rows = connection.execute("SELECT data FROM scans WHERE hour = ? AND terms = ?", (hour, terms))
        return [_unpack(data, self._dtype) for (data,) in rows]

    def _read(self, sql: str, *values: object) -> Iterator[tuple]:
        # A service that is just starting may have made the file, and not yet its tables.
        if self.path.exists() and list(self._database.scan("PRAGMA user_version")) != [(0,)]:
            yield from self._database.scan(sql, *values)
