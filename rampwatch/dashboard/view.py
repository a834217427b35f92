"""A service as the page sees it. Each tick and report is encoded once, for all who ask."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

from rampwatch.config import SiteConfig
from rampwatch.connectors.store.database import StoreError
from rampwatch.core.results import Table
from rampwatch.dashboard import stored
from rampwatch.dashboard.alerts import alerts_view
from rampwatch.dashboard.broadcast import Source
from rampwatch.dashboard.live import describe, tick_view
from rampwatch.dashboard.report import TABLES, fleet_report
from rampwatch.dashboard.status import summary
from rampwatch.dashboard.wire import encode
from rampwatch.stream.analysis.stage import Results
from rampwatch.stream.live.service import Service

_STATUS_EVERY_S = 1.0
# Recorded data sent fast makes many reports a second.
_REPORT_EVERY_S = 2.0
_STORE_LAG_S = 1.5
_SMOOTHING_REPORTS = 60


class SiteView:
    """Until the first tick and report after a start, the store's last rows stand in. Methods may block."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self._described = service.config, describe(service.config, service.simulated)
        self._describing = threading.Lock()
        self._tick: tuple[object, bytes] = (self, b"")
        self._report: tuple[object, bytes] = (self, b"")
        self._reporting = threading.Lock()
        self._renew_at = math.inf

    @property
    def config(self) -> SiteConfig:
        return self._follow_reload()[0]

    @property
    def description(self) -> dict[str, Any]:
        return self._follow_reload()[1]

    @property
    def last_s(self) -> float | None:
        """The data's time of the last tick."""
        tick = self.service.tick
        return tick.result.frame.time_s if tick else self._stored_s

    @property
    def results(self) -> Results | None:
        self._follow_reload()
        return self.service.results or self._stored_results

    def status(self) -> dict[str, Any]:
        return summary(self.service) | {"digest": self.description["digest"]}

    def tick(self) -> bytes:
        config, tick = self.config, self.service.tick
        if self._tick[0] is not tick:
            self._tick = tick, encode(tick_view(config, tick) if tick else self._stored_tick())
        return self._tick[1]

    def report(self) -> bytes:
        with self._reporting:
            results, now = self.results, time.monotonic()
            if self._report[0] is not results:
                self._renew_at = now + _STORE_LAG_S if self.config.control.mode != "off" else math.inf
            elif now >= self._renew_at:
                self._renew_at = math.inf
            else:
                return self._report[1]
            found = fleet_report(self.config, results, self._smoothing(results.time_s)) if results else None
            self._report = results, encode(found)
            return self._report[1]

    def source(self) -> Source:
        """A source of events, for as long as any page stays connected."""
        sent: dict[str, bytes] = {}
        status_at = report_at = -math.inf

        def due() -> Iterator[tuple[str, bytes]]:
            nonlocal status_at, report_at
            now, found = time.monotonic(), {"tick": self.tick()}
            if found["tick"] is not sent.get("tick") or now - status_at >= _STATUS_EVERY_S:
                status_at, found["alerts"] = now, encode(alerts_view(self.service))
                # Sent even if unchanged, as a heartbeat.
                yield "status", encode(self.status())
            if now - report_at >= _REPORT_EVERY_S:
                report_at, found["report"] = now, self.report()
            for name, data in found.items():
                if data != sent.get(name):
                    yield name, data
                sent[name] = data

        return due

    def _follow_reload(self) -> tuple[SiteConfig, dict[str, Any]]:
        with self._describing:
            before, config = self._described[0], self.service.config
            if config is not before:
                self._described = config, describe(config, self.service.simulated)
                self._tick = self._report = self, b""
                for name in ("_stored_s", "_stored_results"):
                    vars(self).pop(name, None)
            return self._described

    def _smoothing(self, time_s: float) -> Table | None:
        """The controller's rows are in no report. The last reaches the store a moment after it."""
        since_s = time_s - _SMOOTHING_REPORTS * self.config.estimators.report_every_s
        with suppress(StoreError):
            return self.service.store.read("smoothing", since_s, time_s)
        return None

    def _stored_tick(self) -> dict[str, Any] | None:
        with suppress(StoreError):
            return None if self._stored_s is None else stored.stored_tick(self.service.store, self._stored_s)
        return None

    @cached_property
    def _stored_s(self) -> float | None:
        with suppress(StoreError):
            return self.service.store.last_tick_s()
        return None

    @cached_property
    def _stored_results(self) -> Results | None:
        if self._stored_s is None:
            return None
        site, store = self.config.site, self.service.store
        every = site.ticks(self.config.estimators.report_every_s)
        due = round(self._stored_s / site.period_s) // every * every
        with suppress(StoreError):
            for index in (due, due - every):
                around_s = (index - 0.25) * site.period_s, (index + 0.25) * site.period_s
                tables = {name: table for name in TABLES if (table := store.read(name, *around_s))}
                if "increments" in tables:
                    return Results(round(index * site.period_s, 6), tables, {}, [])
        return None
