"""All the alerts that are checked at every tick."""

from rampwatch.config import SiteConfig
from rampwatch.core.results import RowBuffer
from rampwatch.core.state import Stateful
from rampwatch.stream.alerts.base import TickDetector, TickResult
from rampwatch.stream.alerts.detectors import DETECTORS
from rampwatch.stream.alerts.engine import Incidents
from rampwatch.stream.breaker import Breaker
from rampwatch.stream.history import History


class TickAlerts(Stateful):
    """A detector for each rule, and their incidents."""

    STATE = ("incidents", "detectors")

    def __init__(self, config: SiteConfig, history: History, breaker: Breaker | None = None) -> None:
        self._history, self._breaker = history, breaker or Breaker(isolates=False)
        self.incidents = Incidents(config, list(DETECTORS))
        self.detectors = [DETECTORS[rule.kind](rule, config, history) for rule in self.incidents.rules]

    def check(self, result: TickResult, rows: RowBuffer) -> None:
        """Add a row for each incident that starts or ends at this tick."""
        if result.command.basis == "meter":
            self._history.note_meter(result.command.plant_w)
        for detector in self.detectors:
            self._breaker.call(f"alert {detector.rule.name}", self._check, detector, result, rows)

    def _check(self, detector: TickDetector, result: TickResult, rows: RowBuffer) -> None:
        self.incidents.update(detector.rule, result.frame.time_s, detector.check(result), rows)
