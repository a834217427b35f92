"""The thread that sends rows to InfluxDB. After a restart it resumes where it stopped."""

import math
import time

from rampwatch.connectors.influx import InfluxError, InfluxWriter, Written
from rampwatch.connectors.store.batches import BatchWriter

_PATIENCE_S = 5.0
_RETRY_S = (1.0, 60.0)
_TRIAL_BYTES = 10_000
# A step that reports a fault is followed by a pause, so it must do more than one request's work.
_STEP_S = 2.5


class Outbox:
    """Sends what the local store has and InfluxDB lacks. A row sent twice overwrites itself.

    A row that is refused while others are accepted is itself faulty, and is dropped. If the server is at a
    limit or refuses every row, the rows stay marked as unsent, and are retried while newer rows go ahead.
    """

    def __init__(self, writer: InfluxWriter, store: BatchWriter) -> None:
        self.writer, self._store = writer, store
        self._offered = store.sent_id
        """The last batch that the server has seen."""
        self._held: Written | None = None
        """The last refusal, while rows are held."""
        self._is_at_limit = False
        self._nothing_since = math.inf
        """Since when the server has taken none of the newer rows."""
        self._retry_at, self._retry_s = 0.0, _RETRY_S[0]

    @property
    def waiting(self) -> int:
        return self._store.last_id - self._store.sent_id

    def step(self) -> None:
        """Raises InfluxError while the server can't be reached, or rows are held for a fault of its own."""
        end = time.monotonic() + _STEP_S
        is_busy = self._offer_new() | self._offer_held()
        while is_busy and self._held and time.monotonic() < end:
            is_busy = self._offer_new() | self._offer_held()
        if self._held and (self._is_at_limit or time.monotonic() - self._nothing_since > _PATIENCE_S):
            remedy = (
                "raise that limit" if self._is_at_limit else "check the bucket's retention and field types"
            )
            raise InfluxError(
                f"InfluxDB refuses {'rows' if self._is_at_limit else 'every row'}: {self._held.reason}; "
                f"{remedy}. The rows wait on the disk, and are sent once it takes them"
            )
        if not is_busy:
            time.sleep(0.25)

    def _offer_new(self) -> bool:
        if self._offered >= self._store.last_id:
            return False
        tables, through = self._store.unsent(after=self._offered)
        written = self.writer.write(tables)
        self._offered = through
        if written.stored:
            if self._nothing_since < math.inf:
                self._retry_at = 0.0
            self._nothing_since = math.inf
        elif written.refused:
            self._nothing_since = min(self._nothing_since, time.monotonic())
        if not self._holds(written) and not self._held:
            self._store.mark_sent(through)
        return True

    def _offer_held(self) -> bool:
        if not self._held or time.monotonic() < self._retry_at:
            return False
        is_trial = self._retry_s > _RETRY_S[0]
        tables, through = self._store.unsent(_TRIAL_BYTES) if is_trial else self._store.unsent()
        if self._holds(self.writer.write(tables, again=True)):
            self._retry_at = time.monotonic() + self._retry_s
            self._retry_s = min(2 * self._retry_s, _RETRY_S[1])
            return False
        self._store.mark_sent(through)
        self._retry_s = _RETRY_S[0]
        if through >= self._offered:
            self._offered, self._held = through, None
            self._is_at_limit, self._nothing_since = False, math.inf
        return True

    def _holds(self, written: Written) -> bool:
        """Whether these rows must be offered again."""
        is_all = written.refused and not written.stored and self._nothing_since < math.inf
        if not (written.is_at_limit or is_all):
            return False
        if written.is_at_limit or not self._is_at_limit:
            self._held, self._is_at_limit = written, written.is_at_limit
        return True
