"""Moments of increments by lag over a rolling window (Anvari et al. 2016, section 3)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numba
import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.state import State, Stateful
from rampwatch.core.ticks import whole_ticks
from rampwatch.core.window import Window, as_mask, as_rows, read_ring, write_ring
from rampwatch.estimators.fluctuation.qexponential import beta_from_moments, q_from_flatness

_LAG_PER_REACH = 5
"""An increment may start up to a fifth of its lag early or late."""
_TILE = 32


@dataclass(frozen=True)
class Moments:
    """Statistics of increments, from uncentred means. All but ``n`` are NaN where undefined.

    Attributes
    ----------
    n
        The number of increments.
    std
        Their root mean square, in the unit of the values.
    skewness, flatness
        The third and fourth moments over that power of ``std``. A Gaussian has 0 and 3.
    q, beta
        The q-exponential with these moments; ``beta`` is in the inverse unit of the values.

    References
    ----------
    Anvari et al. 2016, Short term fluctuations of wind and solar power systems, section 3.

    Examples
    --------
    >>> moments = Moments.of([2, -2, 2, -2])
    >>> float(moments.std), float(moments.flatness)
    (2.0, 1.0)
    """

    n: Floats
    std: Floats
    skewness: Floats
    flatness: Floats
    q: Floats
    beta: Floats

    @classmethod
    def from_sums(cls, n: Floats, s2: Floats, s3: Floats, s4: Floats) -> "Moments":
        """From the count and the sums of the second, third and fourth powers."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            mean_square = s2 / n
            std = np.sqrt(mean_square)
            flatness = s4 / n / mean_square**2
            q = q_from_flatness(flatness)
            return cls(n, std, s3 / s2 / std, flatness, q, beta_from_moments(std, q))

    @classmethod
    def of(cls, increments: ArrayLike) -> "Moments":
        """The moments of given increments, along the first axis, ignoring NaN."""
        steps = np.asarray(increments, dtype=float)
        present = np.isfinite(steps)
        steps = np.where(present, steps, 0.0)
        squares = steps * steps
        return cls.from_sums(*(a.sum(axis=0) for a in (present * 1.0, squares, squares * steps, squares**2)))


# Sums may be reordered so that they vectorise; full fastmath would drop the NaN checks.
@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def _fleet_steps(rows: Floats, stop: int, lag: int, weights: Floats, fleet: Floats) -> None:
    """Fill ``fleet`` with the weighted mean increments that end in the ring rows before ``stop``."""
    for k in range(len(fleet)):
        end = stop - len(fleet) + k
        now, then = rows[end % len(rows)], rows[(end - lag) % len(rows)]
        change = size = weight = 0.0
        for i in range(len(weights)):
            step = now[i] - then[i]
            present = 0.0 if math.isnan(step) else 1.0
            step = step if present else 0.0
            change += weights[i] * step
            size += weights[i] * abs(step)
            weight += weights[i] * present
        # Changes that cancel leave a rounding residue, whose flatness would mean nothing.
        fleet[k] = math.nan if weight == 0 else 0.0 if abs(change) < 1e-13 * size else change / weight


@numba.njit(cache=True, nogil=True)
def _own_steps(readings: Floats, lag: int, reach: int, steps: Floats) -> None:
    """Fill ``steps`` with the increments that end in the last of one sensor's readings.

    Each starts at the reading nearest to ``lag`` back, the earlier of two, and no more than ``reach`` off.
    """
    first = len(readings) - len(steps)
    now, then = readings[first:], readings[first - lag :]
    for t in range(len(steps)):
        steps[t] = now[t] - then[t]
    for t in range(len(steps) if reach else 0):
        k = 1
        while k <= 2 * reach and math.isnan(steps[t]) and not math.isnan(now[t]):
            near = first + t - lag + (-(k + 1) // 2 if k % 2 else k // 2)
            if near >= 0:
                steps[t] = now[t] - readings[near]
            k += 1


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _power_sums(steps: Floats, sums: Floats, k: int, column: int) -> None:
    """Put the count and the sums of the second, third and fourth powers into ``sums[:, k, column]``."""
    n = s2 = s3 = s4 = 0.0
    for t in range(len(steps)):
        known = not math.isnan(steps[t])
        step = steps[t] if known else 0.0
        square = step * step
        n += 1.0 if known else 0.0
        s2 += square
        s3 += square * step
        s4 += square * square
    sums[0, k, column], sums[1, k, column], sums[2, k, column], sums[3, k, column] = n, s2, s3, s4


@numba.njit(cache=True, nogil=True)
def _window_sums(
    ring: Floats, held: Bools, stop: int, lags: Ints, stride: Ints, fleet_steps: Floats, sums: Floats
) -> None:
    """Fill ``sums``, by power, lag and sensor; the fleet comes last. The ring's rows end before ``stop``."""
    length, sensors = ring.shape
    readings, steps = np.empty((_TILE, length)), np.empty(fleet_steps.shape[1])
    # A few columns at a time, so that turning them into rows stays in the cache.
    for first in range(0, sensors, _TILE):
        width, row = min(_TILE, sensors - first), stop % length
        for t in range(length):
            for i in range(width):
                at = np.uint64(row), np.uint64(first + i)
                readings[i, t] = math.nan if held[at] else ring[at]
            row = row + 1 if row + 1 < length else 0
        for i in range(width):
            for k in range(len(lags)):
                _own_steps(readings[i], lags[k], _reach(lags[k], stride[first + i]), steps)
                _power_sums(steps, sums, k, first + i)
    for k in range(len(lags)):
        _power_sums(fleet_steps[k], sums, k, sensors)


@numba.njit(cache=True, nogil=True, inline="always")
def _reach(lag: int, stride: int) -> int:
    """How many ticks from t − lag a sensor's increment may start."""
    return min(stride // 2, lag // _LAG_PER_REACH)


@numba.njit(cache=True, nogil=True)
def _each_own_steps(readings: Floats, lag: int, stride: Ints, steps: Floats) -> None:
    for i in range(len(steps)):
        _own_steps(readings[i], lag, _reach(lag, stride[i]), steps[i])


def sensor_increments(x: ArrayLike, lag: int, held: ArrayLike | None = None, stride: ArrayLike = 1) -> Floats:
    """Each sensor's increments between its own readings, for each row from ``lag`` on; NaN elsewhere.

    One starts at the reading nearest to ``lag`` ticks back, within a fifth of the lag and half of
    ``stride``, the ticks between the sensor's readings. ``held`` marks values that are no readings.
    """
    rows = as_rows(x, np.shape(x)[1])
    rows[as_mask(held, rows)] = np.nan
    steps = np.empty((rows.shape[1], max(len(rows) - lag, 0)))
    _each_own_steps(np.ascontiguousarray(rows.T), lag, np.full(len(steps), stride, dtype=np.int64), steps)
    return steps.T


def fleet_increments(x: ArrayLike, lag: int, weights: ArrayLike | None = None) -> Floats:
    """The weighted mean increment over the sensors present at both ends, for each row from ``lag`` on.

    ``x`` is (ticks, sensors) and ``lag`` is in ticks. NaN where no sensor has both ends.
    """
    rows = as_rows(x, np.shape(x)[1])
    fleet = np.empty(max(len(rows) - lag, 0))
    _fleet_steps(rows, len(rows), lag, _weights(weights, rows.shape[1]), fleet)
    return fleet


def _weights(weights: ArrayLike | None, sensors: int) -> Floats:
    return np.full(sensors, 1.0 if weights is None else weights, dtype=float)


class IncrementStats(Stateful):
    """Moments of the increments x(t) − x(t − lag) of every sensor and of the fleet, over a rolling window.

    ``get`` sums the window afresh, so rounding errors do not build up over a long run.

    Parameters
    ----------
    sensors
        The number of sensors.
    lags_s
        The lags, in seconds; multiples of the period.
    window_s
        The length of the window, in seconds.
    period_s
        The time between ticks, in seconds.
    weights
        Each sensor's weight in the fleet's mean, such as its rated power; equal by default.

    References
    ----------
    Anvari et al. 2016, Short term fluctuations of wind and solar power systems, section 3.

    Examples
    --------
    >>> stats = IncrementStats(sensors=1, lags_s=[1], window_s=4)
    >>> stats.update([0, 1, 0, 1, 0])
    >>> float(stats.get().flatness[0, 0])
    1.0
    """

    STATE = ("window", "held", "_shortest_lag_s")
    ANY_LENGTH = ("held", "_shortest_lag_s")
    BY_SENSOR: ClassVar = {"window": 1, "held": 1}

    def __init__(
        self,
        sensors: int,
        lags_s: Sequence[float] = (1, 2, 5, 10, 60),
        window_s: float = 900,
        period_s: float = 1,
        weights: ArrayLike | None = None,
    ) -> None:
        self.lags_s = tuple(lags_s)
        self.lags = [whole_ticks(lag_s, period_s) for lag_s in lags_s]
        self.window_ticks = whole_ticks(window_s, period_s)
        self.weights = _weights(weights, sensors)
        self.window = Window(self.window_ticks + max(self.lags) + max(self.lags) // _LAG_PER_REACH, sensors)
        self.held = np.zeros(self.window.rows.shape, dtype=bool)
        """For each value in the window's ring, whether it only holds an earlier reading."""
        self._shortest_lag_s = np.zeros(len(self.window))
        self.fleet_steps = np.full((len(self.lags), self.window_ticks), np.nan)
        """The fleet's increments by lag, oldest first, as of the last ``get``."""
        self._steps, self._steps_stop = self.fleet_steps.copy(), 0
        """The same with no lag ruled out, and the window's count at that time."""

    def set_state(self, state: State) -> None:
        """Restore ``state``, which may have been saved with other lags or another window."""
        super().set_state(state)
        length, count = len(self.window), self.window.count
        self._steps_stop = -self.window_ticks
        for name in self.ANY_LENGTH:
            saved = getattr(self, name)
            ring, ticks = (
                np.zeros_like(saved, shape=(length, *saved.shape[1:])),
                count - 1 - np.arange(min(length, len(saved))),
            )
            ring[ticks % length] = saved[ticks % len(saved)]
            setattr(self, name, ring)

    def update(self, x: ArrayLike, held: ArrayLike | None = None, shortest_lag_s: float = 0.0) -> None:
        """Take in one tick (a value a sensor) or many (ticks, sensors). NaN is a missing value.

        Values marked as ``held`` repeat a reading until the next is due. They count for the fleet, which
        gets no increment under ``shortest_lag_s`` at these ticks, and not for their own sensor.
        """
        rows = as_rows(x, len(self.weights))
        self.window.extend(rows)
        write_ring(self.held, self.window.count, as_mask(held, rows))
        write_ring(self._shortest_lag_s, self.window.count, np.full(len(rows), shortest_lag_s))

    def skip(self, ticks: int) -> None:
        """Let ticks with no data pass."""
        if ticks:
            self.window.skip(ticks)
            self._steps_stop = -self.window_ticks

    def recent(self, count: int, sensors: Ints | slice | None = None) -> tuple[Floats, Bools]:
        """The newest ``count`` values of some sensors or all, oldest first, and which of them are held."""
        rows, held, stop = self.window.rows, self.held, self.window.count
        if isinstance(sensors, slice):
            rows, held = rows[:, sensors], held[:, sensors]
        elif sensors is not None:
            rows, held = rows.take(sensors, axis=1), held.take(sensors, axis=1)
        return read_ring(rows, stop, count), read_ring(held, stop, count)

    def get(self, stride: ArrayLike = 1, shortest_lag_s: float = 0.0) -> Moments:
        """Statistics as (lags, sensors + 1) arrays; the last column is the fleet.

        ``stride`` is as in ``sensor_increments``. The fleet has nothing under ``shortest_lag_s``.
        """
        rows, stop, count = self.window.rows, self.window.count, self.window_ticks
        # The fleet's increments don't change once they are taken, so only the new ones are.
        kept = max(count - (stop - self._steps_stop), 0)
        self._steps[:, :kept], self._steps_stop = self._steps[:, count - kept :], stop
        for k, lag in enumerate(self.lags):
            _fleet_steps(rows, stop, lag, self.weights, self._steps[k, kept:])
        self.fleet_steps = self._steps.copy()
        if shortest_lag_s or np.count_nonzero(self._shortest_lag_s):
            shortest_s = np.maximum(read_ring(self._shortest_lag_s, stop, count), shortest_lag_s)
            self.fleet_steps[np.less.outer(self.lags_s, shortest_s)] = np.nan
        sums = np.empty((4, len(self.lags), len(self.weights) + 1))
        strides = np.full(len(self.weights), stride, dtype=np.int64)
        _window_sums(rows, self.held, stop, np.array(self.lags), strides, self.fleet_steps, sums)
        return Moments.from_sums(sums[0], sums[1], sums[2], sums[3])
