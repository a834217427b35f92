"""Distinguishes a backlog from current data, under the wall clock.

While a backlog comes in, ticks follow the data's own time, so that an outage leaves no gap.
"""

import math
from typing import ClassVar

import numpy as np

from rampwatch.config.site import SiteSection
from rampwatch.core.arrays import Floats
from rampwatch.core.state import Stateful
from rampwatch.stream.grid.freshness import NO_READING, REFUSED, UNTIMED

_QUIET_S = 0.3
_SPAN_S = 1.0
# More untimed readings than this from one sensor in a span count as a backlog.
_DENSE = 5
_LONGEST_S = 60.0


class CatchUp(Stateful):
    STATE = ("active", "_since_s", "_idle_since_s", "_span_s", "_span_counts", "_drained")
    BY_SENSOR: ClassVar = {"_span_counts": 0}

    def __init__(self, site: SiteSection, sensors: int) -> None:
        self._site = site
        self.active = self._drained = False
        self._since_s = 0.0
        self._idle_since_s = self._span_s = math.inf
        self._span_counts = np.zeros(sensors, dtype=np.int64)

    def begin(self, time_s: float, broker_kept_some: bool) -> None:
        """Start catching up. Even if the broker queued no messages, publishers may have their own queues."""
        self.active, self._drained, self._since_s = True, not broker_kept_some, time_s
        self._idle_since_s = self._span_s = math.inf

    def shift(self, step_s: float) -> None:
        """Move the stored times, since the clock has been stepped."""
        self._since_s, self._idle_since_s = self._since_s + step_s, self._idle_since_s + step_s
        self._span_s += step_s

    def idle(self, time_s: float) -> None:
        """No message is waiting at this time."""
        if self.active:
            self._idle_since_s = min(self._idle_since_s, time_s)
            self._drained |= time_s - self._idle_since_s >= _QUIET_S
            self.active = time_s - self._idle_since_s < self._site.stale_s

    def backlog(self, rows: Floats, clocks_s: Floats, arrival_s: float) -> int:
        """How many of these grid rows, from the first on, belong to the backlog.

        ``clocks_s`` is by how much each feed's clock is known to be slow.
        """
        if not self.active or ((flags := rows[:, 3].astype(int)) & REFUSED).all():
            return 0
        site, self._idle_since_s = self._site, math.inf
        is_reading, untimed = flags & NO_READING == 0, flags & UNTIMED > 0
        age_s = arrival_s - rows[:, 1] - clocks_s[rows[:, 0].astype(int)]
        current = is_reading & np.where(untimed, self._drained, np.abs(age_s) <= site.grace_s / 2)
        if current.any():
            self.active = False
            return int(np.argmax(current))
        self._span_counts += np.bincount(
            rows[is_reading & untimed, 0].astype(int), minlength=len(self._span_counts)
        )
        old = (is_reading & ~untimed & (age_s > site.grace_s + site.period_s)).any()
        if old or self._span_s == math.inf or self._span_counts.max() > _DENSE * max(1, 1 / site.period_s):
            self._span_s, self._span_counts[:] = arrival_s, 0
        self.active = arrival_s - self._span_s < _SPAN_S and arrival_s - self._since_s < _LONGEST_S
        return len(rows)
