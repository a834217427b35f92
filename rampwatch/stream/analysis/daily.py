"""The base of analysers whose results cover the local day so far."""

from typing import ClassVar

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.core.results import Table
from rampwatch.stream.analysis.base import Analyser, Block, Report
from rampwatch.stream.analysis.watched import FULL_EVERY_S


class DailyAnalyser(Analyser):
    """Tells its subclass where days begin and where ticks are missing.

    Rows stop a quarter hour after the last value, since they would only repeat all night. Views go on.
    """

    STATE: ClassVar[tuple[str, ...]] = ("day", "next_index", "seen_index")

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        self.day = ""
        self.next_index = self.seen_index = 0
        self._linger = config.site.ticks(FULL_EVERY_S + config.estimators.report_every_s)

    def update(self, block: Block) -> None:
        if block.day != self.day:
            self.end_day()
            self.day = block.day
        elif block.first_index > self.next_index:
            self.skip(block.first_index - self.next_index)
        self.next_index = block.first_index + len(block.x)
        if len(seen := np.flatnonzero(~np.isnan(block.value))):
            self.seen_index = block.first_index + int(seen[-1])
        self.take(block)

    def report(self, report: Report) -> list[Table]:
        tables = self.summarise(report)
        return [table for table in tables if len(table) and self.next_index - self.seen_index <= self._linger]

    def summarise(self, report: Report) -> list[Table]:
        """The rows of the day so far."""
        raise NotImplementedError

    def end_day(self) -> None:
        """Close ``self.day``, which is empty before the first."""
        raise NotImplementedError

    def skip(self, ticks: int) -> None:
        """Pass over a gap within the day."""

    def take(self, block: Block) -> None:
        """Take in ticks of the current day."""
        raise NotImplementedError
