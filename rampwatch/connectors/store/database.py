"""A versioned SQLite file. If it is damaged, it is renamed and a new one is created."""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rampwatch.core.errors import RampwatchError

log = logging.getLogger(__name__)

_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class StoreError(RampwatchError):
    """The state folder can't be read or written just now."""


class NewerFormatError(RampwatchError):
    """A file was written by a later release."""

    def __init__(self, path: Path, found: int, known: int) -> None:
        super().__init__(
            f"{path} has format {found}, and this release reads up to {known}; "
            "upgrade Rampwatch, or choose another state_dir"
        )


def set_aside(path: Path, cause: str, loss: str) -> None:
    """Rename a damaged file, with SQLite's companions, and say so."""
    target = path.with_name(f"{path.name}.damaged-{time.time_ns() // 1_000_000}")
    for suffix in ("", "-wal", "-shm"):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{target}{suffix}")
    log.error("%s is damaged (%s). It is kept as %s, and a new one begun; %s", path, cause, target.name, loss)


class Database:
    """Any thread may use it; a lock serialises access.

    ``additions`` is run at every opening, for tables that older files of the same version lack. A new file
    that ``shrinks`` gives the room of deleted rows back to the disk.
    """

    def __init__(
        self, path: Path, version: int, schema: str, loss: str, additions: str = "", shrinks: bool = False
    ) -> None:
        self.path, self._version, self._schema, self._loss = path, version, schema, loss
        self._additions, self._shrinks = additions, shrinks
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing, and on the disk when it ends. Raises StoreError."""
        with self._lock:
            try:
                with self._connect() as connection:
                    yield connection
            except sqlite3.DatabaseError as error:
                self.close()
                if _is_damage(error):
                    set_aside(self.path, str(error), self._loss)
                raise self._explain(error) from None

    def query(self, sql: str, *values: object) -> list[tuple]:
        """All rows of a query; those of a new file if this one turns out damaged."""
        try:
            with self.transaction() as connection:
                return connection.execute(sql, values).fetchall()
        except StoreError:
            with self.transaction() as connection:
                return connection.execute(sql, values).fetchall()

    def scan(self, sql: str, *values: object) -> Iterator[tuple]:
        """Rows from one snapshot, read on a separate connection so that writers never wait."""
        try:
            with closing(sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=ro", uri=True)) as connection:
                self._check_version(connection)
                yield from connection.execute(sql, values)
        except sqlite3.DatabaseError as error:
            raise self._explain(error) from None

    def used_bytes(self) -> int:
        sizes = [self.query(f"PRAGMA {name}")[0][0] for name in ("page_count", "freelist_count", "page_size")]
        return int((sizes[0] - sizes[1]) * sizes[2])

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
            self._connection = None

    def _connect(self) -> sqlite3.Connection:
        if self._connection is None:
            try:
                self._connection = self._open()
            except sqlite3.DatabaseError as error:
                if not _is_damage(error):
                    raise
                set_aside(self.path, str(error), self._loss)
                self._connection = self._open()
        return self._connection

    def _open(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self.path, check_same_thread=False)
        try:
            is_new = self._check_version(connection) == 0
            if is_new and self._shrinks:
                connection.execute("PRAGMA auto_vacuum = FULL")
            connection.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4194304;"
            )
            if is_new:
                connection.executescript(
                    f"BEGIN; {self._schema}; PRAGMA user_version = {self._version}; COMMIT"
                )
            connection.executescript(self._additions)
        except BaseException:
            connection.close()
            raise
        return connection

    def _check_version(self, connection: sqlite3.Connection) -> int:
        found = int(connection.execute("PRAGMA user_version").fetchone()[0])
        if found > self._version:
            raise NewerFormatError(self.path, found, self._version)
        return found

    def _explain(self, error: sqlite3.DatabaseError) -> StoreError:
        if _is_damage(error):
            return StoreError(f"{self.path} is damaged: {error}")
        return StoreError(
            f"can't use {self.path}: {error}; check that its disk has free space and is writable"
        )


def _is_damage(error: sqlite3.DatabaseError) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 255 in _DAMAGED
