"""Adapts a forecast for the whole fleet to the mean of the sensors that have a value at a tick."""

import math

import numpy as np

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.state import Stateful
from rampwatch.estimators.nowcast.kernel import kernel

MEMORY_S = 300.0
_Z90 = 1.645


class Absence(Stateful):
    """Learns how the reporting sensors' mean deviates from the fleet's, for lags given in steps.

    Where readings are lost at random, the present deviation is gone by the horizon; where a sensor
    stays offline, it lasts. With every sensor present, the forecast is left unchanged. ``columns`` says
    which of an outlook's horizons the lags are.
    """

    STATE = ("_past", "_sums")

    def __init__(self, lags: Ints, columns: Ints, period_s: float) -> None:
        self._lags, self._columns = lags, columns
        self._rate = 1 / max(30.0, MEMORY_S / period_s)
        self._past = np.full((max(lags) + 1, 3), math.nan)
        self._sums = [[0.0, 0.0, 0.0] for _ in lags]

    def adapt(self, first: int, mean: Floats, fleet: Floats, outlooks: Floats, known: Bools) -> Floats:
        """The forecast of ``mean`` and its 90 % interval, by tick and lag, for ticks from step ``first`` on.

        ``mean`` is of the sensors that reported. The rest is as in ``Nowcasts``: the fleet's level counts the
        last readings of the others too, and its course has no step when a sensor leaves or joins.
        """
        sums, result = (
            np.array(self._sums, dtype=float).reshape(len(self._lags), 3),
            np.empty((3, len(mean), len(self._lags))),
        )
        _adapt(
            first,
            mean,
            fleet,
            outlooks,
            known,
            self._lags,
            self._columns,
            self._rate,
            self._past,
            sums,
            result,
        )
        self._sums = sums.tolist()
        return result


@kernel
def _adapt(
    first: int, mean: Floats, fleet: Floats, outlooks: Floats, known: Bools, lags: Ints, columns: Ints,
    rate: float, past: Floats, sums: Floats, result: Floats,
) -> None:  # fmt: skip
    for t in range(len(mean)):
        if not known[t]:
            for k in range(len(sums)):
                result[0, t, k] = result[1, t, k] = result[2, t, k] = np.nan
            continue
        step, deviation, offset = first + t, mean[t] - fleet[t, 0], mean[t] - fleet[t, 1]
        now = step % len(past)
        past[now, 0], past[now, 1], past[now, 2] = step, deviation, offset
        for k in range(len(lags)):
            then = now - lags[k]
            if past[then, 0] == step - lags[k]:
                deviation_then, jump = past[then, 1], offset - past[then, 2]
                sums[k, 0] += rate * (deviation_then * deviation_then - sums[k, 0])
                sums[k, 1] += rate * (deviation_then * jump - sums[k, 1])
                sums[k, 2] += rate * (jump * jump - sums[k, 2])
            slope = blur = 0.0
            if sums[k, 2] >= 1e-18:  # Else only rounding error is left.
                slope = min(max(sums[k, 1] / (sums[k, 0] + 1e-18), -1.0), 0.0)
                variance = sums[k, 2] - 2 * slope * sums[k, 1] + slope * slope * sums[k, 0]
                blur = _Z90 * _Z90 * max(variance, 0.0)
            change = outlooks[0, t, columns[k]]
            down, up = change - outlooks[1, t, columns[k]], outlooks[2, t, columns[k]] - change
            value = result[0, t, k] = mean[t] + change + slope * deviation
            result[1, t, k] = value - math.sqrt(down * down + blur)
            result[2, t, k] = value + math.sqrt(up * up + blur)
