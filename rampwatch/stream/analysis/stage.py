"""The slow half of the pipeline: frames in, and at each report the rows of every estimator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.estimators.increments import IncrementStats
from rampwatch.estimators.motion import Motion
from rampwatch.results import Table, concatenate
from rampwatch.state import State, Stateful
from rampwatch.stream.alerts.engine import Incident
from rampwatch.stream.alerts.weather import WeatherAlerts
from rampwatch.stream.analysis.base import Analyser, Block, Report
from rampwatch.stream.analysis.blocks import Blocks, resolution_of
from rampwatch.stream.analysis.correlation import CorrelationRows
from rampwatch.stream.analysis.feeds import Feeds
from rampwatch.stream.analysis.increments import IncrementRows
from rampwatch.stream.analysis.potential import PotentialRows
from rampwatch.stream.analysis.studies import STUDIES
from rampwatch.stream.frame import Frame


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
        self._config = config
        self._increments = IncrementStats(
            len(config.sensors),
            settings.lags_s,
            settings.window_s,
            config.site.period_s,
            config.sensors.weights,
        )
        self.weather = WeatherAlerts(config)
        kinds: list[type[Analyser]] = [Feeds, IncrementRows, PotentialRows, CorrelationRows, *STUDIES]
        self.analysers = [*(kind(config) for kind in kinds), self.weather]
        self._blocks = Blocks(config, self._take)
        self._next: int | None = None
        self._interval_s = np.full(len(config.sensors), np.nan)

    def get_state(self) -> State:
        self._blocks.flush()
        return {"next": self._next, **{name: part.get_state() for name, part in self._parts().items()}}

    def set_state(self, state: State) -> None:
        self._next = state.get("next")
        for name, part in self._parts().items():
            part.set_state(state.get(name, {}))

    def update(self, frame: Frame) -> None:
        """Take in the next frame."""
        self._blocks(frame)
        self._interval_s = frame.interval_s

    def report(self, time_s: float, motion: Motion) -> Results:
        """Report as of the last frame, whose time is ``time_s``."""
        self._blocks.flush()
        resolution = resolution_of(self._config, self._interval_s)
        report = Report(time_s, self._increments, motion.from_deg, motion.speed_ms, resolution)
        by_name: dict[str, list[Table]] = {}
        for analyser in self.analysers:
            for table in filter(len, analyser.report(report)):
                by_name.setdefault(table.measurement.name, []).append(table)
        tables = {name: concatenate(parts) for name, parts in by_name.items()}
        return Results(time_s, tables, report.views, self.weather.incidents.snapshot())

    def _parts(self) -> dict[str, Stateful]:
        by_name = {type(analyser).__name__: analyser for analyser in self.analysers}
        return {"blocks": self._blocks, "increments": self._increments, **by_name}

    def _take(self, block: Block) -> None:
        self._increments.skip(0 if self._next is None else block.first_index - self._next)
        self._increments.update(block.x, block.held, block.resolution.shortest_lag_s[-1])
        self._next = block.first_index + len(block.x)
        for analyser in self.analysers:
            analyser.update(block)
