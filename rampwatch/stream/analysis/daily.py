"""The base of analysers whose results cover the local day so far."""

from typing import ClassVar

from rampwatch.config.site import SiteConfig
from rampwatch.stream.analysis.base import Analyser, Block


class DailyAnalyser(Analyser):
    """Tells its subclass where days begin and where ticks are missing."""

    STATE: ClassVar[tuple[str, ...]] = ("day", "next_index")

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        self.day = ""
        self.next_index = 0

    def update(self, block: Block) -> None:
        if block.day != self.day:
            self.end_day()
            self.day = block.day
        elif block.first_index > self.next_index:
            self.skip(block.first_index - self.next_index)
        self.next_index = block.first_index + len(block.x)
        self.take(block)

    def end_day(self) -> None:
        """Close ``self.day``, which is empty before the first."""
        raise NotImplementedError

    def skip(self, ticks: int) -> None:
        """Pass over a gap within the day."""

    def take(self, block: Block) -> None:
        """Take in ticks of the current day."""
        raise NotImplementedError
