"""Adapts a forecast for the whole fleet to the mean of the sensors that have a value at a tick."""

import math

import numpy as np

from rampwatch.core.state import Stateful

MEMORY_S = 300.0
_Z90 = 1.645


class Absence(Stateful):
    """Learns how the reporting sensors' mean deviates from the fleet's, for lags given in steps.

    Where readings are lost at random, the present deviation is gone by the horizon; where a sensor
    stays offline, it lasts. With every sensor present, the forecast is left unchanged.
    """

    STATE = ("_past", "_sums")

    def __init__(self, lags: list[int], period_s: float) -> None:
        self._lags = lags
        self._rate = 1 / max(30.0, MEMORY_S / period_s)
        self._past = np.full((max(lags) + 1, 3), math.nan)
        self._sums = [[0.0, 0.0, 0.0] for _ in lags]

    def update(self, step: int, mean: float, level: float, course: float) -> list[tuple[float, float]]:
        """For each lag, what to add to the forecast, and in quadrature to each side of its 90 % interval.

        ``mean`` is of the sensors that reported, ``level`` counts the last readings of the others too,
        and ``course`` is the running sum of increments, which has no step when a sensor leaves or joins.
        """
        deviation, offset = mean - level, mean - course
        self._past[step % len(self._past)] = step, deviation, offset
        result = []
        for lag, sums in zip(self._lags, self._sums, strict=True):
            then, deviation_then, offset_then = self._past[(step - lag) % len(self._past)].tolist()
            if then == step - lag:
                jump = offset - offset_then
                sums[0] += self._rate * (deviation_then * deviation_then - sums[0])
                sums[1] += self._rate * (deviation_then * jump - sums[1])
                sums[2] += self._rate * (jump * jump - sums[2])
            if sums[2] < 1e-18:  # Only rounding error is left.
                result.append((0.0, 0.0))
                continue
            slope = min(max(sums[1] / (sums[0] + 1e-18), -1.0), 0.0)
            variance = sums[2] - 2 * slope * sums[1] + slope * slope * sums[0]
            result.append((slope * deviation, _Z90 * math.sqrt(max(variance, 0.0))))
        return result
