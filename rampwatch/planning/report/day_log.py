"""From blocks to the features of whole days."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.core.arrays import Floats
from rampwatch.stream.analysis.base import Block
from rampwatch.stream.analysis.day_type import DayTypes
from rampwatch.stream.analysis.wavelet import Wavelets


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


class DayLog:
    """Runs the service's own analysers of the day, and notes what they hold as each day ends."""

    def __init__(self, config: SiteConfig) -> None:
        self._period_s = config.site.period_s
        self._wavelets, self._types = Wavelets(config), DayTypes(config)
        self._ticks, self._total = 0, 0.0
        self._first_level = 1
        self._days: list[tuple[Any, ...]] = []

    def take(self, block: Block) -> None:
        if block.day != self._wavelets.day:
            self._close()
        self._wavelets.update(block)
        self._types.update(block)
        if ticks := int(np.count_nonzero(~np.isnan(block.value))):
            self._ticks, self._first_level = self._ticks + ticks, block.resolution.first_level[-1]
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
            variance, pair_r = wavelets.fleet.variance[:, 0], wavelets.each.correlation.r
            variance[: self._first_level - 1] = pair_r[: self._first_level - 1] = np.nan
            self._days.append(
                (
                    *(wavelets.day, ticks * self._period_s / 3600, self._total / ticks),
                    *(today.cd[-1], today.vd[-1], variance, pair_r),
                )
            )
        self._ticks, self._total = 0, 0.0
