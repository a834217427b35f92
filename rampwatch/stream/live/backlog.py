"""Messages that have been read but not yet processed, and their rate limit."""

from collections import deque

from rampwatch.connectors.mqtt.link import Receipt
from rampwatch.connectors.store.journal import Entry

_MAX_BYTES = 64_000_000
_SLICE = 500


class Backlog:
    """Reading runs ahead of the pipeline, since a broker drops what a slow reader leaves with it."""

    def __init__(self, per_s: int) -> None:
        self._waiting: deque[tuple[Entry, Receipt | None, int]] = deque()
        self._bytes = 0
        self._per_s, self._allowance, self._at = per_s, float(per_s), 0.0

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def has_room(self) -> bool:
        return self._bytes < _MAX_BYTES

    def add(self, entry: Entry, receipt: Receipt | None = None) -> None:
        size = entry.size
        self._waiting.append((entry, receipt, size))
        self._bytes += size

    def lift_limit(self) -> None:
        self._per_s = 10**12

    def next(self, monotonic_s: float, may_drop: bool) -> tuple[Entry, Receipt | None, list[str]] | None:
        """The next entry within the limit, its receipt, and the topics of the messages dropped from it."""
        self._allowance = min(self._allowance + (monotonic_s - self._at) * self._per_s, self._per_s)
        self._at = monotonic_s
        if not self._waiting:
            return None
        entry, receipt, size = self._waiting[0]
        allowed = int(self._allowance) if may_drop else min(int(self._allowance), _SLICE)
        taken, rest = entry.messages[:allowed], entry.messages[allowed:]
        self._allowance -= len(taken)
        if rest and not may_drop:
            entry.messages = rest
            return (Entry(entry.event, entry.time_s, taken), None, []) if taken else None
        self._waiting.popleft()
        self._bytes -= size
        entry.messages = taken
        return entry, receipt, [topic for topic, _, _ in rest]
