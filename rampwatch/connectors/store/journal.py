"""The input since the last checkpoint, in the order the pipeline took it."""

import enum
import logging
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from rampwatch.connectors.store.database import Database

log = logging.getLogger(__name__)

FORMAT = 1


class Event(enum.IntEnum):
    """The kinds of input to the pipeline. The numbers are part of the journal's format."""

    MESSAGES = 0
    CLOCK = 1
    """Time has passed, and no message is waiting."""
    RESUMED = 2
    """Messages may have piled up: the session is back, or the process was held up."""
    NEW_SESSION = 3
    """Connected, and whatever was sent before is lost."""
    SETTLE = 4
    FLUSH = 5
    RESTART = 6
    """The machine's clock was set back while the service was down."""
    STEP = 7
    """The machine's clock has been stepped, by ``facts["step_s"]``."""
    IDLED = 8
    """The idle command has left between ticks."""
    REFUSED = 9
    """The broker has refused the commands of the ticks at ``facts["times_s"]``."""
    OPERATE = 10
    """``facts`` has a new operating mode."""


class Entry(msgspec.Struct, array_like=True, gc=False):
    event: Event
    time_s: float
    """By the machine's clock."""
    messages: list[tuple[str, bytes | None, bool]] = []
    number: int = 0
    """Rises by one from entry to entry."""
    sent: list[tuple[float, float, float, float, float]] | None = None
    """The commands that left: the tick's time, set-point, target, curtailment and ceiling.

    None where the release that wrote the entry kept no record of them.
    """
    facts: dict[str, Any] = {}

    @property
    def size(self) -> int:
        """Roughly how many bytes of memory its messages take."""
        return sum([200 + len(payload or b"") for _, payload, _ in self.messages])


class Journal:
    """Groups of entries, each compressed and so checksummed."""

    def __init__(self, folder: Path) -> None:
        self._database = Database(
            folder / "journal.db",
            FORMAT,
            "CREATE TABLE entries (last INTEGER PRIMARY KEY, data BLOB NOT NULL)",
            "input since the last checkpoint is not replayed",
        )
        self.path = self._database.path
        self.close, self.used_bytes = self._database.close, self._database.used_bytes

    def last_number(self) -> int:
        return self._database.query("SELECT max(last) FROM entries")[0][0] or 0

    def append(self, entries: list[Entry]) -> None:
        data = zlib.compress(msgspec.msgpack.encode(entries), 1)
        with self._database.transaction() as connection:
            connection.execute("INSERT OR REPLACE INTO entries VALUES (?, ?)", (entries[-1].number, data))

    def read(self, after: int) -> Iterator[Entry]:
        """The entries numbered above ``after`` that can be read."""
        expected, seen = after + 1, after
        while groups := self._database.query(
            "SELECT * FROM entries WHERE last > ? ORDER BY last LIMIT 200", seen
        ):
            for seen, data in groups:  # noqa: B007
                try:
                    entries = msgspec.msgpack.decode(zlib.decompress(data), type=list[Entry])
                except (zlib.error, msgspec.DecodeError, TypeError):
                    log.error("%s: a damaged entry is skipped", self._database.path)
                    continue
                for entry in (entry for entry in entries if entry.number > after):
                    if entry.number != expected:
                        log.warning("the journal has a gap, so the windows have one too")
                    expected = entry.number + 1
                    yield entry

    def drop_oldest(self) -> None:
        """Drop the older half, if checkpoints don't keep the journal within its size limit."""
        first, last = self._database.query("SELECT min(last), max(last) FROM entries")[0]
        self.trim((first + last) // 2)
        log.error(
            "the journal is at [store] journal_mb and dropped its older half; a crash now would leave a gap"
        )

    def trim(self, through: int) -> None:
        """Forget the entries up to this number."""
        with self._database.transaction() as connection:
            connection.execute("DELETE FROM entries WHERE last <= ?", (through,))
