"""The map of past ticks, from the stored readings through the same grid as live ones. It blocks."""

from collections.abc import Iterator
from typing import Any

from rampwatch.config import SiteConfig
from rampwatch.connectors.store.readings import ReadingReader
from rampwatch.connectors.store.results import ResultReader
from rampwatch.dashboard.live import map_codes
from rampwatch.stream.grid import Tick, TickGrid
from rampwatch.stream.normalise import Normaliser

_REEL_VALUES, _REEL_TICKS = 1_000_000, 300
_LONGEST_LEAD_IN_TICKS = 600


class Playback:
    """Serves the map in reels: runs of ticks that are quick to compute and send on any site."""

    def __init__(self, config: SiteConfig, results: ResultReader) -> None:
        self.config, self._results = config, results
        self.readings = ReadingReader(config.site.state_dir)
        self._normaliser = Normaliser(config)
        self.reel_ticks = min(_REEL_VALUES // len(config.sensors), _REEL_TICKS)

    def reel(self, time_s: float) -> dict[str, Any]:
        """The reel that holds this time. A tick with no reading still standing has no map."""
        site, length = self.config.site, self.reel_ticks
        first = round(time_s / site.period_s) // length * length
        maps: list[bytes | None] = [None] * length
        for tick in self._ticks(first, first + length - 1):
            if first <= tick.number < first + length and tick.live[: len(self.config.sensors)].any():
                maps[tick.number - first] = map_codes(self._normaliser.frame(tick))
        start_s, valid_s = round(first * site.period_s, 6), self.config.estimators.report_every_s
        motions = self._results.read("cloud_motion", start_s - valid_s, start_s + length * site.period_s)
        return {"start": start_s, "maps": maps, "motions": motions.records() if motions else []}

    def _ticks(self, first: int, last: int) -> Iterator[Tick]:
        site, grid = self.config.site, TickGrid(self.config, recorded=True)
        # The grid learns how often each sensor reports from the ticks before, and the ticks after close ours.
        margin = min(site.ticks(site.stale_s), _LONGEST_LEAD_IN_TICKS) + 0.25
        for block in self.readings.scan((first - margin) * site.period_s, (last + margin) * site.period_s):
            if grid.head_s > (last + 0.5) * site.period_s:
                return
            yield from grid.feed_samples(block.samples(self.config.sensors.index))
        yield from grid.flush()
