"""Simulated polling: each sensor is read at its own phase, with jitter."""

from collections.abc import Sequence

import numpy as np
from numba import njit

from rampwatch.core.arrays import Bools, Floats

USUAL_INTERVAL_S = 5.2
"""A poller that waits 5 s between its rounds has a slightly longer polling interval."""
_JITTER = 0.06
"""The standard deviation of a poll's time, as a share of the interval."""


class Polling:
    """``intervals_s`` are assigned to the sensors in turn. One of a period or less means every tick."""

    def __init__(self, sensors: int, intervals_s: Sequence[float], period_s: float, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self._interval = np.resize(np.array(intervals_s, dtype=float), sensors) / period_s
        self._planned = self._random.uniform(0, 1, sensors) * self._interval
        self._next = self._planned.copy()
        self._tick = 0

    def next_tick(self) -> Bools:
        """The sensors that are read at the next tick."""
        return self.next_ticks(1)[0]

    def next_ticks(self, count: int) -> Bools:
        """The same with a row for each of the next ticks."""
        due = np.zeros((count, len(self._interval)), bool)
        _poll(self._tick, self._interval, self._planned, self._next, self._random, due)
        self._tick += count
        return due


@njit(cache=True, nogil=True)
def _poll(
    first: int, interval: Floats, planned: Floats, next_at: Floats, random: np.random.Generator, due: Bools
) -> None:
    for t in range(len(due)):
        for i in range(len(interval)):
            if interval[i] <= 1 or next_at[i] < first + t + 0.5:
                due[t, i] = True
                planned[i] += interval[i]
                next_at[i] = planned[i] + _JITTER * random.standard_normal() * interval[i]
