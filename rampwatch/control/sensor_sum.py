"""Reduces any number of sensors to the few inputs that the controller needs."""

import math
from typing import ClassVar

import numpy as np
from numba import njit

from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.state import SensorChange, State, Stateful

LONGEST_SILENCE_S = 10.0
"""A sensor that was overdue for longer than this rejoins the sum: its change does not count as a ramp."""
MOST_REVISED = 64


class SensorSum(Stateful):
    """Follows each sensor from reading to reading. ``weights`` is 0 for one that gives no power.

    Between two readings a sensor's power is taken to have moved along a straight line. So each reading
    revises the ticks since the one before, by ``revisions_w[k]`` at k ticks ago.
    """

    STATE = ("last_w", "_read_at", "_current_at", "_slope_w", "_removed_w")
    BY_SENSOR: ClassVar = dict.fromkeys(STATE[:4], 0)

    def __init__(self, weights: Floats, period_s: float, stale_s: float) -> None:
        self._weights, self._longest = weights, LONGEST_SILENCE_S / period_s
        self.revisions_w = np.zeros(min(math.ceil(stale_s / period_s), MOST_REVISED))
        self.last_w = np.full(len(weights), np.nan)
        self._read_at, self._current_at = np.full((2, len(weights)), np.nan)
        self._slope_w = np.zeros(len(weights))
        self._removed_w = 0.0

    def rearranged(self, state: State, change: SensorChange) -> State:
        """A sensor that is removed from the list leaves the sum as a lost sensor does."""
        found = super().rearranged(state, change)
        removed_w = np.nansum(state["last_w"]) - np.nansum(found["last_w"])
        return found | {"_removed_w": state.get("_removed_w", 0.0) + float(removed_w)}

    def shift(self, ticks: int) -> None:
        """Renumber the ticks, since the clock has been stepped."""
        self._read_at += ticks
        self._current_at += ticks

    def update(
        self, index: int, standing_w: Floats, age: Floats, current: Bools, readings: np.ndarray
    ) -> None:
        """Fill in the sensors' part of ``readings``, which holds one ``records.READINGS``."""
        _follow(
            index, standing_w, age, current, self._weights, self._longest,
            self.last_w, self._read_at, self._current_at, self._slope_w, self.revisions_w, readings,
        )  # fmt: skip
        if self._removed_w:
            readings["shift_w"] -= self._removed_w
            self._removed_w = 0.0

    def update_block(self, standing_w: Floats, age: Floats, current: Bools, readings: np.ndarray) -> Floats:
        """The same for a tick of a recording in each of ``readings``. Returns the revisions by tick."""
        revisions_w = np.empty((len(readings), len(self.revisions_w)))
        _follow_block(
            np.ascontiguousarray(standing_w), np.ascontiguousarray(age), np.ascontiguousarray(current),
            self._weights, self._longest,
            self.last_w, self._read_at, self._current_at, self._slope_w, revisions_w, readings,
        )  # fmt: skip
        return revisions_w


@njit(cache=True, nogil=True)
def _follow(
    index: int, standing_w: Floats, age: Floats, current: Bools, weights: Floats, longest: float,
    last_w: Floats, read_at: Floats, current_at: Floats, slope_w: Floats, revisions_w: Floats,
    readings: np.ndarray,
) -> None:  # fmt: skip
    revisions_w[:] = 0.0
    shift_w = total_slope_w = drift_w = mean_age = weight = oldest = 0.0
    for i in range(len(weights)):
        now_w, before_w = standing_w[i], last_w[i]
        if math.isnan(now_w):
            shift_w -= 0.0 if math.isnan(before_w) else before_w
            last_w[i] = math.nan
            continue
        gap = index - age[i] - read_at[i]
        if math.isnan(before_w) or (current[i] and index - current_at[i] > longest + 1):
            shift_w += now_w - (0.0 if math.isnan(before_w) else before_w)
            slope_w[i] = 0.0
        elif gap > 0:
            slope_w[i] = (now_w - before_w) / gap
            for back in range(1, min(int(age[i] + gap), len(revisions_w))):
                revisions_w[back] += slope_w[i] * min(age[i] + gap - back, gap)
        last_w[i], read_at[i] = now_w, index - age[i]
        if current[i]:
            current_at[i], oldest = index, max(oldest, age[i])
            total_slope_w, drift_w = total_slope_w + slope_w[i], drift_w + slope_w[i] * age[i]
            mean_age, weight = mean_age + weights[i] * age[i], weight + weights[i]
    out = readings[0]
    out["shift_w"], out["slope_w"], out["drift_w"] = shift_w, total_slope_w, drift_w
    out["age"] = mean_age / weight if weight else 0.0
    out["unsettled"] = min(int(oldest), len(revisions_w) - 1)


@njit(cache=True, nogil=True)
def _follow_block(
    standing_w: Floats, age: Floats, current: Bools, weights: Floats, longest: float,
    last_w: Floats, read_at: Floats, current_at: Floats, slope_w: Floats, revisions_w: Floats,
    readings: np.ndarray,
) -> None:  # fmt: skip
    for t in range(len(readings)):
        _follow(
            readings[t]["index"], standing_w[t], age[t], current[t], weights, longest,
            last_w, read_at, current_at, slope_w, revisions_w[t], readings[t : t + 1],
        )  # fmt: skip
