"""The slow half of the pipeline: frames in, and at each report the rows of every estimator."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.estimators.increments import IncrementStats
from rampwatch.estimators.motion import Motion
from rampwatch.results import Table, concatenate
from rampwatch.state import State, Stateful
from rampwatch.stream.alerts.engine import Incident
from rampwatch.stream.alerts.weather import WeatherAlerts
from rampwatch.stream.analysis.base import Analyser, Block, Report
from rampwatch.stream.analysis.correlation import CorrelationRows
from rampwatch.stream.analysis.increments import IncrementRows
from rampwatch.stream.analysis.potential import PotentialRows
from rampwatch.stream.analysis.studies import STUDIES
from rampwatch.stream.frame import Frame

_BLOCK_TICKS = 60


@dataclass(frozen=True)
class Results:
    """Everything one report found. Nothing changes it afterwards, so any thread may read it."""

    time_s: float
    tables: dict[str, Table]
    """By measurement; those with no row are left out."""
    views: dict[str, Any]
    incidents: list[Incident]


class Analysis(Stateful):
    """Gathers frames into blocks for the analysers, and has them report when told."""

    def __init__(self, config: SiteConfig) -> None:
        settings = config.estimators
        self._zone = ZoneInfo(config.site.timezone)
        self._increments = IncrementStats(
            len(config.sensors),
            settings.lags_s,
            settings.window_s,
            config.site.period_s,
            config.sensors.weights,
        )
        self.weather = WeatherAlerts(config)
        kinds: list[type[Analyser]] = [IncrementRows, PotentialRows, CorrelationRows, *STUDIES]
        self.analysers = [*(kind(config) for kind in kinds), self.weather]
        self._frames: list[Frame] = []
        self._next: int | None = None
        self._day, self._day_ends_s = "", -np.inf

    def get_state(self) -> State:
        self._hand_over()
        by_name = {type(analyser).__name__: analyser.get_state() for analyser in self.analysers}
        return {"next": self._next, "increments": self._increments.get_state(), **by_name}

    def set_state(self, state: State) -> None:
        self._next = state.get("next")
        self._increments.set_state(state.get("increments", {}))
        for analyser in self.analysers:
            analyser.set_state(state.get(type(analyser).__name__, {}))

    def update(self, frame: Frame) -> None:
        """Take in the next frame."""
        frames = self._frames
        if frames and (len(frames) == _BLOCK_TICKS or frame.index != frames[-1].index + 1):
            self._hand_over()
        if frame.time_s >= self._day_ends_s:
            self._hand_over()
            today = datetime.fromtimestamp(frame.time_s, UTC).astimezone(self._zone).date()
            self._day = today.isoformat()
            self._day_ends_s = datetime.combine(today + timedelta(days=1), time(), self._zone).timestamp()
        self._frames.append(frame)

    def report(self, time_s: float, motion: Motion) -> Results:
        """Report as of the last frame, whose time is ``time_s``."""
        self._hand_over()
        report = Report(time_s, self._increments, motion.from_deg, motion.speed_ms)
        by_name: dict[str, list[Table]] = {}
        for analyser in self.analysers:
            for table in filter(len, analyser.report(report)):
                by_name.setdefault(table.measurement.name, []).append(table)
        tables = {name: concatenate(parts) for name, parts in by_name.items()}
        return Results(time_s, tables, report.views, self.weather.incidents.snapshot())

    def _hand_over(self) -> None:
        frames, self._frames = self._frames, []
        if not frames:
            return

        def stack(name: str) -> Any:
            return None if getattr(frames[0], name) is None else np.array([getattr(f, name) for f in frames])

        first = frames[0].index
        block = Block(first, self._day, *map(stack, ("x", "raw", "clear_sky_wm2", "value", "power_w")))
        self._increments.skip(0 if self._next is None else first - self._next)
        self._increments.update(block.x)
        self._next = first + len(frames)
        for analyser in self.analysers:
            analyser.update(block)
