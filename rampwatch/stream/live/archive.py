"""Where every row of the service goes: the local store, and alerts also to their log."""

import time
from contextlib import suppress

from rampwatch.config import SiteConfig
from rampwatch.connectors.store.alert_log import AlertLog
from rampwatch.connectors.store.database import StoreError
from rampwatch.connectors.store.results import ResultStore
from rampwatch.results import Table
from rampwatch.stream.alerts.engine import ALERT

_TIDY_EVERY_S = 60.0
_TIDY_EVERY_TICKS = 3600


class Archive:
    def __init__(self, config: SiteConfig) -> None:
        self._config = config
        self.results = ResultStore(config.site.state_dir)
        self.alerts = AlertLog(config.site.state_dir)
        self.stored_ticks = self.results.marks.get("ticks", 0)
        self.stored_reports = self.results.marks.get("reported_ticks", 0)
        """The last tick whose rows, and the last whose report, the store had when the service started."""
        self._stored_entry = self.results.marks.get("entry")
        self.known_alerts = self.alerts.last_number
        self._tidied_at, self._tidied_ticks = time.monotonic(), self.stored_ticks

    def has_rows(self, entry: int, ticks: int) -> bool:
        """Whether the store had the rows of this journal entry, after which ``ticks`` had closed."""
        return ticks <= self.stored_ticks if self._stored_entry is None else entry <= self._stored_entry

    def add(self, tables: list[Table], **marks: int) -> None:
        """Alerts are written at once, the rest with the next ``flush``."""
        for table in (table for table in tables if table.measurement is ALERT):
            # The next flush tries again, and reports the fault.
            with suppress(StoreError):
                self.alerts.append(table.records())
        self.results.add(tables, **marks)

    def flush(self) -> None:
        """Raises StoreError."""
        self.alerts.save()
        self.results.flush()

    def step(self) -> None:
        """Flush, and now and then hold the store to its bounds. That frees room, so a full disk
        doesn't stop it.
        """
        settings, ticks = self._config.store, self.results.marks.get("ticks", 0)
        try:
            self.flush()
        finally:
            if (
                time.monotonic() - self._tidied_at > _TIDY_EVERY_S
                or ticks - self._tidied_ticks > _TIDY_EVERY_TICKS
            ):
                self._tidied_at, self._tidied_ticks = time.monotonic(), ticks
                self.results.tidy(
                    settings.keep_days * 86_400, settings.max_mb * 1e6, self._config.influxdb is not None
                )

    def close(self) -> None:
        self.results.close()
        self.alerts.close()
