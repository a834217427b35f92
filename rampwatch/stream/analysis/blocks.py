"""Frames gathered into blocks for the analysers."""

from collections.abc import Callable
from datetime import datetime, time, timedelta
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.core.arrays import Floats
from rampwatch.core.state import Stateful
from rampwatch.stream.analysis.base import Block
from rampwatch.stream.frame import Frame
from rampwatch.stream.grid.freshness import Resolution

BLOCK_TICKS = 60


class Blocks(Stateful):
    """Call it with frames. It hands blocks of up to ``most`` ticks to ``take``, and the rest on ``flush``.

    The feeds' intervals are read at fixed ticks, so that no result depends on where blocks are cut.
    """

    STATE = ("_interval_s",)
    BY_SENSOR: ClassVar = {"_interval_s": 0}

    def __init__(self, config: SiteConfig, take: Callable[[Block], None], most: int = BLOCK_TICKS) -> None:
        self._config, self._take, self._most = config, take, most
        self._zone = ZoneInfo(config.site.timezone)
        self._frames: list[Frame] = []
        self._day, self._day_ends_s = "", -np.inf
        self._interval_s = np.full(len(config.sensors), np.nan)

    def __call__(self, frame: Frame) -> None:
        frames = self._frames
        if frames and (len(frames) == self._most or frame.index != frames[-1].index + 1):
            self.flush()
        if frame.time_s >= self._day_ends_s:
            self.flush()
            today = datetime.fromtimestamp(frame.time_s, self._zone).date()
            self._day = today.isoformat()
            self._day_ends_s = datetime.combine(today + timedelta(days=1), time(), self._zone).timestamp()
        if frame.index % BLOCK_TICKS == 1 and not np.array_equal(frame.interval_s, self._interval_s, True):
            self.flush()
            self._interval_s = frame.interval_s
        self._frames.append(frame)

    def flush(self) -> None:
        frames, self._frames = self._frames, []
        if not frames:
            return

        def stack(name: str) -> Any:
            return None if getattr(frames[0], name) is None else np.array([getattr(f, name) for f in frames])

        raw = stack("raw")
        self._take(
            Block(
                frames[0].index,
                self._day,
                x=stack("current_x"),
                held=stack("current") & np.isnan(raw),
                raw=raw,
                standing_w=stack("standing_w"),
                clear_sky_wm2=stack("clear_sky_wm2"),
                value=stack("value"),
                power_w=stack("power_w"),
                resolution=resolution_of(self._config, self._interval_s),
            )
        )


def resolution_of(config: SiteConfig, interval_s: Floats) -> Resolution:
    """What a site's feeds can show at these intervals."""
    return Resolution(interval_s, config.sensors.weights, config.site.period_s)
