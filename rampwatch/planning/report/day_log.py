"""Frames gathered into blocks, and blocks into the features of whole days."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.arrays import Floats
from rampwatch.config.site import SiteConfig
from rampwatch.stream.analysis.base import Block
from rampwatch.stream.analysis.day_type import DayTypes
from rampwatch.stream.analysis.wavelet import Wavelets
from rampwatch.stream.frame import Frame

_BLOCK_VALUES = 100_000


@dataclass(frozen=True, eq=False)
class Days:
    """One entry a local day that has data."""

    dates: list[str]
    hours: Floats
    mean: Floats
    """Of the fleet series."""
    cd: Floats
    vd: Floats
    variance: Floats
    """The fleet's wavelet variance, by day and level."""
    pair_r: Floats
    """Wavelet correlation, by day, level and pair."""
    pair_distance_m: Floats


class Blocks:
    """Call it with frames, and ``flush`` at the end. It hands blocks within one local day to ``take``."""

    def __init__(self, config: SiteConfig, take: Callable[[Block], None]) -> None:
        self._take, self._zone = take, ZoneInfo(config.site.timezone)
        self._most = max(1, _BLOCK_VALUES // len(config.sensors))
        self._frames: list[Frame] = []
        self._day, self._day_ends_s = "", -np.inf

    def __call__(self, frame: Frame) -> None:
        frames = self._frames
        if frame.time_s >= self._day_ends_s:
            self.flush()
            today = datetime.fromtimestamp(frame.time_s, self._zone).date()
            self._day = today.isoformat()
            self._day_ends_s = datetime.combine(today + timedelta(days=1), time(), self._zone).timestamp()
        elif frames and (len(frames) == self._most or frame.index != frames[-1].index + 1):
            self.flush()
        self._frames.append(frame)

    def flush(self) -> None:
        frames, self._frames = self._frames, []

        def stack(name: str) -> Any:
            return None if getattr(frames[0], name) is None else np.array([getattr(f, name) for f in frames])

        if frames:
            names = ("x", "raw", "clear_sky_wm2", "value", "power_w")
            self._take(Block(frames[0].index, self._day, *map(stack, names)))


class DayLog:
    """Runs the service's own analysers of the day, and notes what they hold as each day ends."""

    def __init__(self, config: SiteConfig) -> None:
        self._period_s = config.site.period_s
        self._wavelets, self._types = Wavelets(config), DayTypes(config)
        self._ticks, self._total = 0, 0.0
        self._days: list[tuple[Any, ...]] = []

    def take(self, block: Block) -> None:
        if block.day != self._wavelets.day:
            self._close()
        self._wavelets.update(block)
        self._types.update(block)
        self._ticks += int(np.count_nonzero(~np.isnan(block.value)))
        self._total += float(np.nansum(block.value))

    def finish(self) -> Days | None:
        """All days, the last one included; None if none has data."""
        self._close()
        if not self._days:
            return None
        dates, *columns = zip(*self._days, strict=True)
        return Days(list(dates), *map(np.array, columns), pair_distance_m=self._wavelets.distance_m)  # type: ignore[misc]

    def _close(self) -> None:
        wavelets, today, ticks = self._wavelets, self._types.today, self._ticks
        if ticks:
            self._days.append(
                (
                    *(wavelets.day, ticks * self._period_s / 3600, self._total / ticks),
                    *(today.cd[-1], today.vd[-1], wavelets.fleet.variance[:, 0], wavelets.each.correlation.r),
                )
            )
        self._ticks, self._total = 0, 0.0
