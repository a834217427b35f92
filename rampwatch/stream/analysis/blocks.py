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
from rampwatch.stream.frame import Frame, Frames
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
        self._parts: list[Frames] = []
        self._held = self._next = 0
        self._day, self._day_ends_s = "", -np.inf
        self._interval_s = np.full(len(config.sensors), np.nan)
        self._resolution = resolution_of(config, self._interval_s)

    def resolution(self, interval_s: Floats) -> Resolution:
        """``resolution_of`` the site, worked out only if the intervals have changed."""
        if interval_s.tobytes() != self._resolution.interval_s[:-1].tobytes():
            self._resolution = resolution_of(self._config, interval_s)
        return self._resolution

    def __call__(self, frames: Frame | Frames) -> None:
        rest = frames if isinstance(frames, Frames) else Frames.of(frames)
        while (count := self._make_room(rest)) < len(rest):
            self._hold(rest.part(0, count))
            rest = rest.part(count, len(rest))
        self._hold(rest)

    def _make_room(self, frames: Frames) -> int:
        """Hand over the block if the first of these ticks can't join it, and say how many can."""
        index, time_s = frames.index.item(0), frames.time_s.item(0)
        if self._held == self._most or index != self._next:
            self.flush()
        if time_s >= self._day_ends_s:
            self.flush()
            today = datetime.fromtimestamp(time_s, self._zone).date()
            self._day = today.isoformat()
            self._day_ends_s = datetime.combine(today + timedelta(days=1), time(), self._zone).timestamp()
        if index % BLOCK_TICKS == 1 and frames.interval_s[0].tobytes() != self._interval_s.tobytes():
            self.flush()
            self._interval_s = frames.interval_s[0]
        today_ticks = int(frames.time_s.searchsorted(self._day_ends_s))
        return min(self._most - self._held, today_ticks, BLOCK_TICKS - (index - 1) % BLOCK_TICKS)

    def _hold(self, frames: Frames) -> None:
        self._parts.append(frames)
        self._held, self._next = self._held + len(frames), frames.index.item(-1) + 1

    def flush(self) -> None:
        parts, self._parts, self._held = self._parts, [], 0
        if not parts:
            return

        def stack(name: str) -> Any:
            return (
                None if getattr(parts[0], name) is None else np.concatenate([getattr(p, name) for p in parts])
            )

        raw = stack("raw")
        self._take(
            Block(
                parts[0].index.item(0),
                self._day,
                x=stack("current_x"),
                held=stack("current") & np.isnan(raw),
                raw=raw,
                standing_w=stack("standing_w"),
                clear_sky_wm2=stack("clear_sky_wm2"),
                value=stack("value"),
                power_w=stack("power_w"),
                resolution=self.resolution(self._interval_s),
            )
        )


def resolution_of(config: SiteConfig, interval_s: Floats) -> Resolution:
    """What a site's feeds can show at these intervals."""
    return Resolution(interval_s, config.sensors.weights, config.site.period_s)
