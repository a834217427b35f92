"""All the alerts that are checked at every tick."""

import math

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.core.results import RowBuffer
from rampwatch.core.state import Stateful
from rampwatch.stream.alerts.base import ClosedTicks, TickDetector
from rampwatch.stream.alerts.detectors import DETECTORS
from rampwatch.stream.alerts.engine import ALERT, Incidents
from rampwatch.stream.breaker import Breaker
from rampwatch.stream.history import History


class TickAlerts(Stateful):
    """A detector for each rule, and their incidents."""

    STATE = ("incidents", "detectors")

    def __init__(self, config: SiteConfig, history: History, breaker: Breaker | None = None) -> None:
        self._history, self._breaker = history, breaker or Breaker(isolates=False)
        self.incidents = Incidents(config, list(DETECTORS))
        self.detectors = [DETECTORS[rule.kind](rule, config, history) for rule in self.incidents.rules]

    def check(self, ticks: ClosedTicks, rows: RowBuffer) -> None:
        """Add a row for each incident that starts or ends at these ticks."""
        metered_w = [command.plant_w if command.basis == "meter" else math.nan for command in ticks.commands]
        self._breaker.call("alerts' history", self._history.push, ticks.frames, np.array(metered_w))
        times_s = ticks.frames.time_s.tolist()
        for detector in self.detectors:
            self._breaker.call(f"alert {detector.rule.name}", self._check, detector, ticks, times_s, rows)
        if len(times_s) > 1:
            rows.sort(ALERT)

    def _check(
        self, detector: TickDetector, ticks: ClosedTicks, times_s: list[float], rows: RowBuffer
    ) -> None:
        found = detector.check(ticks)
        if self.incidents.has_any(detector.rule) or any(found):
            for time_s, findings in zip(times_s, found, strict=True):
                self.incidents.update(detector.rule, time_s, findings, rows)
