"""Writes the service's rows and readings to the local store, and alerts also to the alert log."""

import math
import time
from contextlib import suppress

import numpy as np

from rampwatch.config import Sensors, SiteConfig
from rampwatch.connectors.store.alert_log import AlertLog
from rampwatch.connectors.store.database import StoreError
from rampwatch.connectors.store.readings import ReadingStore
from rampwatch.connectors.store.results import ResultStore
from rampwatch.core.results import Table
from rampwatch.stream.alerts.engine import ALERT
from rampwatch.stream.frame import Frame

_TIDY_EVERY_S = 60.0
_TIDY_EVERY_TICKS = 3600
# The share of max_mb reserved for readings: on a large site results would fill it, leaving none to replay.
_READINGS_SHARE = 0.1


class Archive:
    def __init__(self, config: SiteConfig) -> None:
        self.config = config
        self.results = ResultStore(config.site.state_dir)
        self.readings = ReadingStore(config.site.state_dir)
        self.alerts = AlertLog(config.site.state_dir)
        self.stored_ticks = self.results.marks.get("ticks", 0)
        self.stored_reports = self.results.marks.get("reported_ticks", 0)
        """The last ticks whose rows and whose report were already stored when the service started."""
        self._stored_entry = self.results.marks.get("entry", None if self.stored_ticks else 0)
        """None for a store of the first release, which counted only ticks."""
        self._stored_readings = self.readings.marks.get("ticks", 0)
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

    def add_readings(self, sensors: Sensors, frame: Frame, ticks: int, replayed: bool) -> None:
        """Keep the readings of a closed tick, the site's ``ticks``-th, in the order of ``sensors``.

        A tick that is ``replayed`` from the journal may be stored already.
        """
        if replayed and ticks <= self._stored_readings:
            return
        meter_w = frame.meter_w if frame.meter_age == 0 else math.nan
        values = np.append(frame.raw, (meter_w, frame.battery_w, frame.soc))
        self.readings.add(sensors.ids, frame.time_s, values, ticks=ticks)

    def flush(self) -> None:
        """Raises StoreError."""
        self._flush_rows()
        self.readings.flush()

    def step(self) -> None:
        """Flush, and periodically trim the store. Trimming frees space, so it runs even on a full disk."""
        ticks = self.results.marks.get("ticks", 0)
        try:
            self._flush_rows()
            if self.readings.is_due:
                self.readings.flush()
        finally:
            if (
                time.monotonic() - self._tidied_at > _TIDY_EVERY_S
                or ticks - self._tidied_ticks > _TIDY_EVERY_TICKS
            ):
                self._tidied_at, self._tidied_ticks = time.monotonic(), ticks
                self.tidy()

    def tidy(self) -> None:
        """Hold results and readings to ``[store]``. The readings get the room that the results leave."""
        config, results, readings = self.config, self.results, self.readings
        keep_s, max_bytes = config.store.keep_days * 86_400, config.store.max_mb * 1e6
        is_outbox = config.influxdb is not None
        # The grid fills a gap of up to two windows with ticks, and skips the rest of a longer one.
        bridged_s = 3 * max(config.estimators.window_s, config.site.stale_s, 60.0)
        recorded_s = results.tidy(keep_s, max_bytes, is_outbox, bridged_s)
        assured = min(readings.used_bytes(), _READINGS_SHARE * max_bytes)
        results.drop_oldest(max_bytes - assured, is_outbox, spare_unsent=True)
        sends_readings = bool(config.influxdb and config.influxdb.readings)
        readings.tidy(recorded_s, keep_s, max_bytes - results.used_bytes(), sends_readings)

    def close(self) -> None:
        self.results.close()
        self.readings.close()
        self.alerts.close()

    def _flush_rows(self) -> None:
        self.alerts.save()
        self.results.flush()
