"""The raw readings of the sensors, the meter and the battery, on disk, in blocks of ticks."""

import hashlib
import logging
import math
import time
import zlib
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from sqlite3 import Connection
from typing import NamedTuple

import msgspec
import numpy as np

from rampwatch.connectors.samples import CHANNELS, Samples
from rampwatch.connectors.store import packing
from rampwatch.connectors.store.batches import ADDITIONS, SCHEMA, Batch, BatchWriter
from rampwatch.connectors.store.database import Database
from rampwatch.core.arrays import Floats
from rampwatch.core.results import Measurement, Table

log = logging.getLogger(__name__)

FORMAT = 1
READINGS = Measurement("readings", ("sensor",), {"reading": "float"})
CHARGE_READINGS = Measurement("charge_readings", (), {"soc": "float"})
# A batch's measurement is the digest of its sensor list.
_SCHEMA = f"""{SCHEMA};
CREATE INDEX by_end ON batches (end_s, id, start_s);
CREATE TABLE lists (digest TEXT PRIMARY KEY, ids BLOB)
"""
_BLOCK_VALUES, _BLOCK_TICKS = 250_000, 600
# Single ticks compress badly. Waiting loses nothing: after a crash the journal is replayed.
_GATHER_S = 10.0


class Block(NamedTuple):
    """The readings of some ticks."""

    ids: tuple[str, ...]
    time_s: Floats
    values: Floats
    """(ticks, series), NaN for no reading: the sensors ``ids``, then ``CHANNELS``, then the charge."""

    def tables(self) -> list[Table]:
        """As rows. Where a sensor has the name of one of ``CHANNELS``, that gets "site " before its own."""
        tick, series = np.nonzero(~np.isnan(self.values[:, :-1]))
        names, values = _names(self.ids)[series], self.values[tick, series]
        readings = READINGS.table(self.time_s[tick], sensor=names, reading=values)
        return list(filter(len, [readings, CHARGE_READINGS.table(self.time_s, soc=self.values[:, -1])]))

    def samples(self, index: Mapping[str, int]) -> Samples:
        """The readings of the sensors that have a position in ``index``."""
        places = np.array([index.get(name, -1) for name in self.ids], np.int64)
        tick, series = np.nonzero(~np.isnan(self.values[:, : len(places)]) & (places >= 0))
        return Samples(places[series], self.time_s[tick], self.values[tick, series])


@lru_cache(maxsize=4)
def _names(ids: tuple[str, ...]) -> np.ndarray:
    taken = {name.casefold() for name in ids}
    return np.array([*ids, *(f"site {name}" if name in taken else name for name in CHANNELS)], dtype=object)


@lru_cache(maxsize=4)
def _pack_list(ids: tuple[str, ...]) -> tuple[str, bytes]:
    encoded = msgspec.msgpack.encode(ids)
    return hashlib.sha256(encoded).hexdigest()[:16], zlib.compress(encoded)


class ReadingReader:
    """Reads a site's stored readings, also while its service runs."""

    def __init__(self, folder: Path) -> None:
        loss = "the raw readings stay in that file"
        self._database = Database(folder / "readings.db", FORMAT, _SCHEMA, loss, ADDITIONS, shrinks=True)
        self.path = self._database.path
        self._lists: dict[str, tuple[str, ...]] = {}
        """The sensors' ids, by digest."""

    def first_s(self) -> float | None:
        """The earliest time of a stored reading."""
        sql = "SELECT start_s FROM batches ORDER BY end_s LIMIT 1"
        return next((start_s for (start_s,) in list(self._database.scan(sql))), None)

    def scan(self, start_s: float = -math.inf, end_s: float = math.inf) -> Iterator[Block]:
        """The readings from ``start_s`` to ``end_s``, both included, oldest first."""
        if not self.path.exists():
            return
        sql = "SELECT * FROM batches WHERE end_s >= ? AND start_s <= ? ORDER BY end_s, id"
        for row in self._database.scan(sql, start_s, end_s):
            if block := self._unpack(Batch(*row)):
                wanted = (block.time_s >= start_s) & (block.time_s <= end_s)
                if wanted.any():
                    yield Block(block.ids, block.time_s[wanted], block.values[wanted])

    def _unpack(self, batch: Batch) -> Block | None:
        digest = batch.measurement
        try:
            if digest not in self._lists:
                ((ids,),) = self._database.scan("SELECT ids FROM lists WHERE digest = ?", digest)
                self._lists[digest] = tuple(msgspec.msgpack.decode(zlib.decompress(ids)))
            times, values = (packing.unpack(part) for part in msgspec.msgpack.decode(batch.data))
            ids = self._lists[digest]
            return Block(ids, times[:, 0], values.reshape(len(times), len(ids) + len(CHANNELS) + 1))
        except (zlib.error, msgspec.DecodeError, TypeError, ValueError):
            log.error("a damaged block of readings in the local store is skipped")
            return None


class ReadingStore(ReadingReader, BatchWriter[tuple[float, Floats]]):
    """The one writer of a site's readings."""

    def __init__(self, folder: Path) -> None:
        ReadingReader.__init__(self, folder)
        BatchWriter.__init__(self, self._database, "readings")
        self._ids: tuple[str, ...] = ()
        self._digest = ""
        self._flushed_at = time.monotonic()

    @property
    def is_due(self) -> bool:
        """Whether enough has gathered, or for long enough, to be worth a ``flush``."""
        is_old = time.monotonic() - self._flushed_at > _GATHER_S
        return is_old or self._added.size > 8 * _BLOCK_VALUES or bool(self._unwritten)

    def add(self, ids: tuple[str, ...], time_s: float, values: Floats, **marks: int) -> None:
        """Take one tick, as a row of ``Block.values``, and numbers that say how far its source has got."""
        if ids is not self._ids:
            self._ids, self._digest = ids, _pack_list(ids)[0]
            self._lists[self._digest] = ids
        count = int(np.count_nonzero(values == values))
        self._hold([(self._digest, (time_s, values), values.nbytes, count)] if count else [], marks)

    def flush(self) -> None:
        self._flushed_at = time.monotonic()
        super().flush()

    def tidy(self, recorded_s: float, keep_s: float, max_bytes: float, is_outbox: bool) -> None:
        """Drop what is too old or too much. ``recorded_s`` have been recorded since the last call."""
        ages = [(self._written_id, self._last_age()[1] + recorded_s)] if recorded_s else []
        self._expire(ages, keep_s, self._settled_id(is_outbox))
        self.drop_oldest(max_bytes, is_outbox)
        self._database.query("DELETE FROM lists WHERE digest NOT IN (SELECT measurement FROM batches)")

    def _pack(self, name: str, items: list[tuple[float, Floats]]) -> Iterator[tuple[Batch, int]]:
        time_s = np.array([time_s for time_s, _ in items])
        length = min(_BLOCK_VALUES // len(items[0][1]) + 1, _BLOCK_TICKS)
        # Time rises within a block, also where the clock was set back.
        for run in np.split(np.arange(len(items)), np.flatnonzero(np.diff(time_s) <= 0) + 1):
            for ticks in np.array_split(run, math.ceil(len(run) / length)):
                values = np.array([items[k][1] for k in ticks])
                data = msgspec.msgpack.encode([packing.pack(time_s[ticks, None]), packing.pack(values)])
                batch = Batch(0, name, float(time_s[ticks[0]]), float(time_s[ticks[-1]]), data)
                yield batch, int(np.count_nonzero(values == values))

    def _write(self, connection: Connection, batches: list[Batch]) -> None:
        for digest in {batch.measurement for batch in batches}:
            connection.execute("INSERT OR IGNORE INTO lists VALUES (?, ?)", _pack_list(self._lists[digest]))
        super()._write(connection, batches)

    def _tables(self, batch: Batch) -> list[Table]:
        return block.tables() if (block := self._unpack(batch)) else []
