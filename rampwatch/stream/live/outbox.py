"""The thread that carries rows to InfluxDB. It goes on where it left off."""

import time

from rampwatch.connectors.influx import InfluxWriter
from rampwatch.connectors.store.batches import BatchWriter


class Outbox:
    """Sends what the local store has and InfluxDB lacks. A row sent twice overwrites itself."""

    def __init__(self, writer: InfluxWriter, store: BatchWriter) -> None:
        self.writer, self._store = writer, store

    @property
    def waiting(self) -> int:
        return self._store.last_id - self._store.sent_id

    def step(self) -> None:
        if not self.waiting:
            time.sleep(0.05)
            return
        tables, through = self._store.unsent()
        self.writer.write(tables)
        self._store.mark_sent(through)
