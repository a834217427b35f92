"""Simulated polling: each sensor is read at its own phase, with jitter."""

from collections.abc import Sequence

import numpy as np

from rampwatch.core.arrays import Bools

USUAL_INTERVAL_S = 5.2
"""A poller that waits 5 s between its rounds has a slightly longer polling interval."""
_JITTER = 0.06
"""The standard deviation of a poll's time, as a share of the interval."""


class Polling:
    """``intervals_s`` are assigned to the sensors in turn. One of a period or less means every tick."""

    def __init__(self, sensors: int, intervals_s: Sequence[float], period_s: float, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self._interval = np.resize(np.array(intervals_s, dtype=float), sensors) / period_s
        self._always = self._interval <= 1
        self._planned = self._random.uniform(0, 1, sensors) * self._interval
        self._next = self._planned.copy()
        self._tick = 0

    def next_tick(self) -> Bools:
        """The sensors that are read at the next tick."""
        due = self._always | (self._next < self._tick + 0.5)
        self._planned[due] += self._interval[due]
        late = self._random.normal(0, _JITTER, np.count_nonzero(due)) * self._interval[due]
        self._next[due] = self._planned[due] + late
        self._tick += 1
        return due
