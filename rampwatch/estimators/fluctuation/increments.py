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
_LANES = 256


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


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _add_exact(rows: Floats, held: Bools, stop: int, count: int, lag: int, sums: Floats) -> None:
    """Add the increments between readings exactly ``lag`` apart that end in ``count`` rows up to ``stop``.

    Values are taken ``_LANES`` at a time, from several narrow rows or part of a wide one, so as to vectorise.
    """
    length, sensors = rows.shape
    together, values, flags = max(_LANES // sensors, 1), rows.ravel(), held.ravel().view(np.uint8)
    lanes = np.zeros((-(-sensors // _LANES), 4 * _LANES))
    end = stop - count
    while end < stop:
        last, first = end % length, (end - lag) % length
        taken = min(together, stop - end, length - last, length - first)
        for part in range(len(lanes)):
            lane, start = lanes[part], part * _LANES
            now, then = values[last * sensors + start :], values[first * sensors + start :]
            held_now, held_then = flags[last * sensors + start :], flags[first * sensors + start :]
            for i in range(min(taken * sensors - start, _LANES)):
                step = now[i] - then[i]
                unknown = (held_now[i] | held_then[i]) + math.isnan(step)
                step = 0.0 if unknown else step
                square = step * step
                lane[i] += 0.0 if unknown else 1.0
                lane[_LANES + i] += square
                lane[2 * _LANES + i] += square * step
                lane[3 * _LANES + i] += square * square
        end += taken
    for power in range(4):
        for k in range(together):
            for i in range(sensors):
                place = k * sensors + i
                sums[power, i] += lanes[place // _LANES, power * _LANES + place % _LANES]


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _add_fleet(steps: Floats, sums: Floats) -> None:
    """Put the sums of each lag's row of ``steps`` into the last column of ``sums``."""
    for k in range(len(steps)):
        n = s2 = s3 = s4 = 0.0
        for t in range(steps.shape[1]):
            known = math.isfinite(steps[k, t])
            step = steps[k, t] if known else 0.0
            square = step * step
            n += 1.0 if known else 0.0
            s2 += square
            s3 += square * step
            s4 += square * square
        sums[k, 0, -1], sums[k, 1, -1], sums[k, 2, -1], sums[k, 3, -1] = n, s2, s3, s4


@numba.njit(cache=True, nogil=True, inline="always")
def _nearest_reading(rows: Floats, held: Bools, row: int, i: int, reach: int, is_ring: bool) -> float:
    """Sensor ``i``'s reading nearest to a row, the earlier of two; NaN with none in reach."""
    for k in range(2 * reach + 1):
        near = row - (k + 1) // 2 if k % 2 else row + k // 2
        if is_ring:
            near += len(rows) * (int(near < 0) - int(near >= len(rows)))
        if near >= 0 and not held[near, i] and not math.isnan(rows[near, i]):
            return rows[near, i]
    return math.nan


@numba.njit(cache=True, nogil=True)
def _add_inexact(
    rows: Floats, held: Bools, stop: int, count: int, lag: int, reach: Ints, sums: Floats
) -> None:
    """Add the increments that ``_add_exact`` lacks because no reading lies exactly ``lag`` back."""
    slow = [i for i in range(len(reach)) if reach[i]]
    for end in range(stop - count, stop):
        now, then = end % len(rows), (end - lag) % len(rows)
        for i in slow:
            if held[now, i] or not (held[then, i] or math.isnan(rows[then, i])):
                continue
            step = rows[now, i] - _nearest_reading(rows, held, then, i, reach[i], True)
            if not math.isnan(step):
                sums[0, i] += 1
                sums[1, i] += step**2
                sums[2, i] += step**3
                sums[3, i] += step**4


@numba.njit(cache=True, nogil=True)
def _own_steps(rows: Floats, held: Bools, lag: int, reach: Ints) -> Floats:
    steps = np.full((max(len(rows) - lag, 0), len(reach)), np.nan)
    for end in range(lag, len(rows)):
        for i in range(len(reach)):
            if not held[end, i]:
                steps[end - lag, i] = rows[end, i] - _nearest_reading(
                    rows, held, end - lag, i, reach[i], False
                )
    return steps


def _reach(lag: int, stride: ArrayLike, sensors: int) -> Ints:
    """How many ticks from t − lag each sensor's increment may start."""
    return np.minimum(np.full(sensors, stride, dtype=np.int64) // 2, lag // _LAG_PER_REACH)


def sensor_increments(x: ArrayLike, lag: int, held: ArrayLike | None = None, stride: ArrayLike = 1) -> Floats:
    """Each sensor's increments between its own readings, for each row from ``lag`` on; NaN elsewhere.

    One starts at the reading nearest to ``lag`` ticks back, within a fifth of the lag and half of
    ``stride``, the ticks between the sensor's readings. ``held`` marks values that are no readings.
    """
    rows = as_rows(x, np.shape(x)[1])
    return _own_steps(rows, as_mask(held, rows), lag, _reach(lag, stride, rows.shape[1]))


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
        sums = np.zeros((len(self.lags), 4, len(self.weights) + 1))
        # The fleet's increments don't change once they are taken, so only the new ones are.
        kept = max(count - (stop - self._steps_stop), 0)
        self._steps[:, :kept], self._steps_stop = self._steps[:, count - kept :], stop
        any_slow = np.count_nonzero(np.greater(stride, 1))
        for k, lag in enumerate(self.lags):
            _fleet_steps(rows, stop, lag, self.weights, self._steps[k, kept:])
            _add_exact(rows, self.held, stop, count, lag, sums[k])
            if any_slow:
                reach = _reach(lag, stride, len(self.weights))
                _add_inexact(rows, self.held, stop, count, lag, reach, sums[k])
        self.fleet_steps = self._steps.copy()
        if shortest_lag_s or np.count_nonzero(self._shortest_lag_s):
            shortest_s = np.maximum(read_ring(self._shortest_lag_s, stop, count), shortest_lag_s)
            self.fleet_steps[np.less.outer(self.lags_s, shortest_s)] = np.nan
        _add_fleet(self.fleet_steps, sums)
        return Moments.from_sums(*sums.swapaxes(0, 1).copy())
