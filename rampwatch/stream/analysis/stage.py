"""The slow half of the pipeline: frames in, and at each report the rows of every estimator."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.core.results import Table, concatenate
from rampwatch.core.state import State, Stateful
from rampwatch.estimators.fluctuation.increments import IncrementStats
from rampwatch.estimators.nowcast.motion import Motion
from rampwatch.stream.alerts.engine import Incident
from rampwatch.stream.alerts.weather import WeatherAlerts
from rampwatch.stream.analysis.base import Analyser, Block, Report
from rampwatch.stream.analysis.blocks import Blocks
from rampwatch.stream.analysis.correlation import CorrelationRows
from rampwatch.stream.analysis.feeds import Feeds
from rampwatch.stream.analysis.increments import IncrementRows
from rampwatch.stream.analysis.potential import PotentialRows
from rampwatch.stream.analysis.studies import STUDIES
from rampwatch.stream.frame import Frame, Frames

_BLOCK_VALUES = 200_000
"""A frame that waits holds a dozen numbers a sensor, so a large site's blocks are shorter."""
_ANALYSERS: dict[str, type[Analyser]] = {
    "feeds": Feeds,
    "increment rows": IncrementRows,
    "potential": PotentialRows,
    "correlation": CorrelationRows,
    **STUDIES,
    "weather": WeatherAlerts,
}
"""In the order they run, by the key that their state has in a checkpoint."""

MEASUREMENTS = {each.name: each for kind in _ANALYSERS.values() for each in kind.MEASUREMENTS}
"""Every measurement that a report can hold, by name."""


def needs_motion(only: Collection[str] | None) -> bool:
    """Whether the rows of these measurements depend on the cloud motion. None stands for all."""
    return any(kind.NEEDS_MOTION for kind in _needed(only).values())


def _needed(only: Collection[str] | None) -> dict[str, type[Analyser]]:
    """The analysers that make these measurements, and those that they build on."""
    if only is None:
        return _ANALYSERS
    needed: set[type[Analyser]] = set()
    for kind in reversed(_ANALYSERS.values()):
        if kind in needed or any(each.name in only for each in kind.MEASUREMENTS):
            needed.update((kind, *kind.NEEDS))
    return {key: kind for key, kind in _ANALYSERS.items() if kind in needed}


@dataclass(frozen=True)
class Results:
    """Everything one report found. Nothing changes it afterwards, so any thread may read it."""

    time_s: float
    tables: dict[str, Table]
    """By measurement; those with no row are left out."""
    views: dict[str, Any]
    incidents: list[Incident]


class Position(Stateful):
    """The number of the last tick taken in, and of the one that the next block should start with."""

    STATE = ("last", "next")

    def __init__(self) -> None:
        self.last: int | None = None
        self.next: int | None = None


class Analysis(Stateful):
    """Gathers frames into blocks for the analysers, and has them report when told.

    With ``only``, it does just the work that those of ``MEASUREMENTS`` need, and ignores other names.
    Without ``views``, it does not work out the page's curves.
    """

    def __init__(self, config: SiteConfig, only: Collection[str] | None = None, views: bool = True) -> None:
        settings = config.estimators
        self._with_views = views
        self._wanted = set(MEASUREMENTS if only is None else only)
        self._increments = IncrementStats(
            len(config.sensors),
            settings.lags_s,
            settings.window_s,
            config.site.period_s,
            config.sensors.weights,
        )
        self.weather = WeatherAlerts(config)
        self._analysers = {
            key: self.weather if kind is WeatherAlerts else kind(config)
            for key, kind in _needed(only).items()
        }
        self.analysers = list(self._analysers.values())
        self._blocks = Blocks(config, self._take, _BLOCK_VALUES // len(config.sensors) + 1)
        self.position = Position()
        self._interval_s = np.full(len(config.sensors), np.nan)

    def parts(self) -> dict[str, Stateful]:
        """What holds state, by its key in a checkpoint. Each is up to date with the last frame."""
        self._blocks.flush()
        return {
            "position": self.position,
            "blocks": self._blocks,
            "increments": self._increments,
            **self._analysers,
        }

    def get_state(self) -> State:
        return {key: part.get_state() for key, part in self.parts().items()}

    def set_state(self, state: State) -> None:
        for key, part in self.parts().items():
            part.set_state(state.get(key, {}))

    def update(self, frames: Frame | Frames) -> None:
        """Take in the next frame, or block of them."""
        frames = frames if isinstance(frames, Frames) else Frames.of(frames)
        self._blocks(frames)
        self._interval_s, self.position.last = frames.interval_s[-1], frames.index.item(-1)

    def report(self, time_s: float, motion: Motion) -> Results:
        """Report as of the last frame, whose time is ``time_s``."""
        self._blocks.flush()
        resolution = self._blocks.resolution(self._interval_s)
        report = Report(time_s, self._increments, motion.from_deg, resolution, self._with_views)
        by_name: dict[str, list[Table]] = {}
        for analyser in self.analysers:
            for table in analyser.report(report):
                if len(table) and table.measurement.name in self._wanted:
                    by_name.setdefault(table.measurement.name, []).append(table)
        tables = {name: concatenate(parts) for name, parts in by_name.items()}
        views = report.views if self._with_views else {}
        return Results(time_s, tables, views, self.weather.incidents.snapshot())

    def _take(self, block: Block) -> None:
        position = self.position
        self._increments.skip(0 if position.next is None else block.first_index - position.next)
        self._increments.update(block.x, block.held, block.resolution.shortest_lag_s[-1])
        position.next = block.first_index + len(block.x)
        for analyser in self.analysers:
            analyser.update(block)
