"""Moments of increments by lag over a rolling window (Anvari et al. 2016, section 3)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import ArrayLike

from rampwatch.arrays import Floats
from rampwatch.estimators.qexponential import beta_from_moments, q_from_flatness
from rampwatch.estimators.window import Window, as_rows, whole_ticks
from rampwatch.state import Stateful


@dataclass(frozen=True)
class Moments:
    """Statistics of increments, from uncentred means. All but ``n`` are NaN where undefined."""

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
            return cls(n, std, s3 / n / std**3, flatness, q, beta_from_moments(std, q))

    @classmethod
    def of(cls, increments: ArrayLike) -> "Moments":
        """Of increments already taken, along the first axis, ignoring NaN."""
        steps = np.asarray(increments, dtype=float)
        present = np.isfinite(steps)
        steps = np.where(present, steps, 0.0)
        squares = steps * steps
        return cls.from_sums(*(a.sum(axis=0) for a in (present * 1.0, squares, squares * steps, squares**2)))


# Sums may be reordered so that they vectorise, but NaN must keep its meaning.
@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _sweep(rows: Floats, stop: int, lag: int, weights: Floats, sums: Floats, fleet: Floats) -> None:
    """Add to ``sums`` the increments that end in the ``len(fleet)`` ring rows before ``stop``."""
    n, s2, s3, s4 = sums[0], sums[1], sums[2], sums[3]
    for k in range(len(fleet)):
        end = stop - len(fleet) + k
        now, then = rows[end % len(rows)], rows[(end - lag) % len(rows)]
        change = size = weight = 0.0
        for i in range(len(weights)):
            step = now[i] - then[i]
            present = 0.0 if math.isnan(step) else 1.0
            step = step if present else 0.0
            square = step * step
            n[i] += present
            s2[i] += square
            s3[i] += square * step
            s4[i] += square * square
            change += weights[i] * step
            size += weights[i] * abs(step)
            weight += weights[i] * present
        # Changes that cancel leave a rounding residue, whose flatness would mean nothing.
        fleet[k] = math.nan if weight == 0 else 0.0 if abs(change) < 1e-13 * size else change / weight


def fleet_increments(x: ArrayLike, lag: int, weights: ArrayLike | None = None) -> Floats:
    """The weighted mean increment over the sensors present at both ends, for each row from ``lag`` on.

    ``x`` is (ticks, sensors) and ``lag`` is in ticks. NaN where no sensor has both ends.
    """
    rows = as_rows(x, np.shape(x)[1])
    fleet = np.empty(max(len(rows) - lag, 0))
    _sweep(rows, len(rows), lag, _weights(weights, rows.shape[1]), np.zeros((4, rows.shape[1])), fleet)
    return fleet


def _weights(weights: ArrayLike | None, sensors: int) -> Floats:
    return np.full(sensors, 1.0 if weights is None else weights, dtype=float)


class IncrementStats(Stateful):
    """Increment statistics of every sensor and of the fleet.

    The window's values are kept and summed afresh when asked, so nothing that has left the window
    leaves a trace, however large it was and however long the estimator has run.

    >>> stats = IncrementStats(sensors=1, lags_s=[1], window_s=4)
    >>> stats.update([0, 1, 0, 1, 0])
    >>> float(stats.get().flatness[0, 0])
    1.0
    """

    STATE = ("window",)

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
        self.window = Window(self.window_ticks + max(self.lags), sensors)
        self.fleet_steps = np.full((len(self.lags), self.window_ticks), np.nan)
        """The fleet's increments by lag, oldest first, as of the last ``get``."""

    def update(self, x: ArrayLike) -> None:
        """Take in one tick (a value a sensor) or many (ticks, sensors). NaN is a missing value."""
        self.window.extend(as_rows(x, len(self.weights)))

    def skip(self, ticks: int) -> None:
        """Let ticks with no data pass."""
        self.window.skip(ticks)

    def get(self) -> Moments:
        """Statistics as (lags, sensors + 1) arrays; the last column is the fleet."""
        sums = np.zeros((len(self.lags), 4, len(self.weights)))
        self.fleet_steps = np.empty_like(self.fleet_steps)
        for k, lag in enumerate(self.lags):
            _sweep(self.window.rows, self.window.count, lag, self.weights, sums[k], self.fleet_steps[k])
        each, fleet = Moments.from_sums(*sums.swapaxes(0, 1)), Moments.of(self.fleet_steps.T)
        return Moments(**{k: np.column_stack([v, getattr(fleet, k)]) for k, v in vars(each).items()})
