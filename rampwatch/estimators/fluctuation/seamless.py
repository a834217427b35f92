"""A fleet series in which a sensor that leaves or joins makes no step."""

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats
from rampwatch.core.state import Stateful
from rampwatch.core.window import as_rows


class SeamlessMean(Stateful):
    """The weighted mean, integrated from its changes over the sensors present at both ends of each tick.

    With no sensor missing it is the plain mean. Otherwise its level may drift, so it suits what
    looks only at changes: wavelets and spectra.
    """

    STATE = ("last", "level")

    def __init__(self, weights: ArrayLike) -> None:
        self.weights = np.array(weights, dtype=float)
        self.last = np.full(len(self.weights), np.nan)
        self.level = float("nan")

    def update(self, values: ArrayLike) -> Floats:
        """The series at these ticks; NaN where no sensor spans the tick."""
        series = _carry(as_rows(values, len(self.weights)), self.weights, self.last, self.level)
        self.level = float(series[-1]) if len(series) else self.level
        return series

    def interrupt(self) -> None:
        """Note a gap in all sensors."""
        self.level = float("nan")


@njit(cache=True, nogil=True, error_model="numpy")
def _carry(rows: Floats, weights: Floats, last: Floats, level: float) -> Floats:
    series = np.empty(len(rows))
    for t in range(len(rows)):
        if np.isnan(level):
            level = 0.0
            last[:] = 0.0
        change, rating = 0.0, 0.0
        for i in range(len(weights)):
            step = rows[t, i] - last[i]
            if not np.isnan(step):
                change += weights[i] * step
                rating += weights[i]
            last[i] = rows[t, i]
        level = level + change / rating if rating > 0 else np.nan
        series[t] = level
    return series
