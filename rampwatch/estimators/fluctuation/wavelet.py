"""Wavelet variance, pair correlation and variance reduction, tick by tick."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.geometry import Layout
from rampwatch.core.state import Stateful
from rampwatch.core.window import as_rows
from rampwatch.estimators.fluctuation.modwt import (
    SCALING,
    WAVELET,
    filter_width,
    fisher_interval,
    spare_freedom,
)

_TAPS = len(SCALING)
# The filters remember 7 × 2^levels values a sensor. Single precision halves that on large
# sites, at the cost of about 1e-7 in a coefficient.
_DOUBLE_PRECISION_SENSORS = 500


@dataclass(frozen=True)
class WaveletCorrelation:
    """Arrays of shape (levels, pairs); NaN until a level has over three degrees of freedom."""

    r: Floats
    low: Floats
    high: Floats
    n: Floats


class WaveletStats(Stateful):
    """Wavelet variance and correlation of many sensors since the last ``reset``, by a causal MODWT.

    A coefficient counts only if its filter spans no missing value; ``n`` is the number that did count.

    Parameters
    ----------
    sensors
        The number of sensors.
    levels
        The number of levels. Level j holds periods of 2^j to 2^(j+1) ticks.
    pairs
        The first and the second sensor of each pair to correlate, as two lists of positions.
    weights
        The sensors' rated powers, in any one unit; equal by default.

    References
    ----------
    Perpiñán et al. 2013, Electrical power fluctuations in a network of DC/AC inverters in a large PV plant,
    section 3.2. For ``reduction``: Kim et al. 2017, section 5.

    Examples
    --------
    >>> import numpy as np
    >>> stats = WaveletStats(sensors=2, levels=3, pairs=([0], [1]))
    >>> stats.update(np.random.default_rng(0).normal(size=(5000, 2)))
    >>> (stats.variance[:, 0] * [2, 4, 8]).round()  # white noise halves with each level
    array([1., 1., 1.])
    """

    STATE = ("memory", "position", "run", "n", "squares", "pair_sums", "fleet_sums")

    def __init__(
        self,
        sensors: int,
        levels: int,
        pairs: tuple[ArrayLike, ArrayLike] = ((), ()),
        weights: ArrayLike | None = None,
    ) -> None:
        self.first, self.second = (np.ascontiguousarray(side, dtype=np.int64) for side in pairs)
        self.weights = np.ones(sensors) if weights is None else np.array(weights, dtype=float)
        if levels < 1:
            raise ValueError("a wavelet transform needs at least one level")
        ends = np.concatenate([self.first, self.second])
        if len(self.first) != len(self.second) or ((ends < 0) | (ends >= sensors)).any():
            raise ValueError(f"pairs must be two equally long lists of sensor positions under {sensors}")
        if self.weights.shape != (sensors,):
            raise ValueError(f"expected {sensors} weights, one a sensor")
        precision = np.float64 if sensors <= _DOUBLE_PRECISION_SENSORS else np.float32
        self.memory = np.zeros((filter_width(levels) - 1 + levels, sensors), dtype=precision)
        """The filters' inputs: one ring buffer per level, stored end to end."""
        self.position = 0
        self.run = np.zeros(sensors, dtype=np.int64)
        """Ticks in a row that each sensor has been present."""
        self.n = np.zeros((levels, sensors))
        self.squares = np.zeros((levels, sensors))
        self.pair_sums = np.zeros((levels, len(self.first), 4))
        self.fleet_sums = np.zeros((levels, 3))

    def update(self, values: ArrayLike, first_level: ArrayLike = 1) -> None:
        """Take in one tick or many. A sensor's coefficients count from its ``first_level`` on."""
        self.position = _advance(
            as_rows(values, len(self.run)),
            np.full(len(self.run), first_level, dtype=np.int64),
            self.memory,
            self.position,
            self.run,
            self.n,
            self.squares,
            self.first,
            self.second,
            self.pair_sums,
            self.weights,
            self.fleet_sums,
        )

    def interrupt(self) -> None:
        """Note a gap in all sensors."""
        self.run[:] = 0

    def reset(self) -> None:
        """Start a new series."""
        self.interrupt()
        for sums in (self.n, self.squares, self.pair_sums, self.fleet_sums):
            sums[:] = 0

    @property
    def variance(self) -> Floats:
        """The mean squared coefficient, shape (levels, sensors)."""
        return _ratio(self.squares, self.n)

    @property
    def r(self) -> Floats:
        """The ``r`` of ``correlation`` alone."""
        n, first, second, product = self.pair_sums.transpose(2, 0, 1)
        enough = spare_freedom(n, np.arange(1, len(n) + 1)[:, None]) > 0
        return np.minimum(np.maximum(_ratio(product, np.sqrt(first * second) * enough), -1), 1)

    @property
    def correlation(self) -> WaveletCorrelation:
        """Over the coefficients that both sensors of a pair have, with a 95 % interval."""
        r, n = self.r, self.pair_sums[:, :, 0].copy()
        return WaveletCorrelation(r, *fisher_interval(r, n, np.arange(1, len(n) + 1)[:, None]), n)

    @property
    def reduction(self) -> Floats:
        """Σ Var(dᵢ) / Var(Σ dᵢ) by level, dᵢ being coefficients times rating.

        It is 1 for independent sensors and 1 / N for N equal ones that move together.
        """
        return _ratio(self.fleet_sums[:, 0], self.fleet_sums[:, 2])

    @property
    def smoothing(self) -> Floats:
        """The sensors' mean variance over the fleet's, by level: N if independent, 1 if in step."""
        return _ratio(self.fleet_sums[:, 1], self.fleet_sums[:, 2])


def sample_pairs(layout: Layout, count: int) -> tuple[Ints, Ints]:
    """All pairs if there are no more than ``count``; else at most that many, near ones as likely as far ones.

    The sample depends on the layout alone.
    """
    sensors = len(layout)
    if sensors * (sensors - 1) // 2 <= count:
        return np.triu_indices(sensors, 1)
    placed = np.flatnonzero(np.isfinite(layout.east_m + layout.north_m))
    pool = placed if len(placed) > 1 else np.arange(sensors)
    east, north = np.nan_to_num(layout.east_m[pool]), np.nan_to_num(layout.north_m[pool])
    random = np.random.default_rng(0)
    # On a plane the k-th neighbour lies about √k spacings away, so these ranks spread evenly in distance.
    ranks = 1 + (random.random(count) ** 2 * (len(pool) - 1)).astype(np.int64)
    pairs = np.empty((count, 2), dtype=np.int64)
    for k, (i, rank) in enumerate(zip(random.integers(len(pool), size=count), ranks, strict=True)):
        squared = (east - east[i]) ** 2 + (north - north[i]) ** 2
        squared[i] = -1
        pairs[k] = pool[i], pool[np.argpartition(squared, rank)[rank]]
    first, second = np.unique(np.sort(pairs, axis=1), axis=0).T
    return first, second


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return numerator / np.where(denominator > 0, denominator, np.nan)


@njit(cache=True, nogil=True, error_model="numpy")
def _advance(
    rows: Floats,
    first_level: Ints,
    memory: np.ndarray,
    position: int,
    run: Ints,
    n: Floats,
    squares: Floats,
    first: Ints,
    second: Ints,
    pair_sums: Floats,
    weights: Floats,
    fleet_sums: Floats,
) -> int:
    sensors = len(run)
    smooth, detail, valid = np.empty(sensors), np.empty(sensors), np.empty(sensors)
    for row in rows:
        longest = 0
        for i in range(sensors):
            present = not np.isnan(row[i])
            run[i] = run[i] + 1 if present else 0
            smooth[i] = row[i] if present else 0.0
            longest = max(longest, run[i])
        if longest == 0:
            continue
        position += 1
        offset = 0
        for level in range(len(n)):
            stride = 1 << level
            size = (_TAPS - 1) * stride + 1
            _filter(memory[offset : offset + size], position % size, stride, smooth, detail)
            offset += size
            width = (_TAPS - 1) * (2 * stride - 1) + 1
            if longest < width:
                break
            level_n, level_squares = n[level], squares[level]
            for i in range(sensors):
                valid[i] = 1.0 if (run[i] >= width) & (first_level[i] <= level + 1) else 0.0
                detail[i] *= valid[i]
            for i in range(sensors):
                level_n[i] += valid[i]
                level_squares[i] += detail[i] * detail[i]
            _add_fleet(detail, valid, weights, fleet_sums[level])
            sums = pair_sums[level]
            for p in range(len(first)):
                # Unsigned, so that no check for a negative index is compiled in.
                one, other = np.uint64(first[p]), np.uint64(second[p])
                both = valid[one] * valid[other]
                a, b = detail[one] * both, detail[other] * both
                sums[p, 0] += both
                sums[p, 1] += a * a
                sums[p, 2] += b * b
                sums[p, 3] += a * b
    return position


@njit(cache=True, nogil=True, fastmath={"contract"})
def _filter(ring: np.ndarray, head: int, stride: int, smooth: Floats, detail: Floats) -> None:
    """Push ``smooth`` onto the ring and replace it by the next level's; fill ``detail``."""
    now = ring[head]
    for i in range(len(smooth)):
        now[i] = smooth[i]
    # Negative rows wrap round. With every tap named, one pass over the sensors does it all.
    t1, t2, t3 = ring[head - stride], ring[head - 2 * stride], ring[head - 3 * stride]
    t4, t5, t6 = ring[head - 4 * stride], ring[head - 5 * stride], ring[head - 6 * stride]
    t7 = ring[head - 7 * stride]
    h, g = WAVELET, SCALING
    for i in range(len(smooth)):
        v = np.float64(now[i])
        c1, c2, c3, c4 = t1[i] - v, t2[i] - v, t3[i] - v, t4[i] - v
        c5, c6, c7 = t5[i] - v, t6[i] - v, t7[i] - v
        detail[i] = h[1] * c1 + h[2] * c2 + h[3] * c3 + h[4] * c4 + h[5] * c5 + h[6] * c6 + h[7] * c7
        smooth[i] = v + (g[1] * c1 + g[2] * c2 + g[3] * c3 + g[4] * c4 + g[5] * c5 + g[6] * c6 + g[7] * c7)


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _add_fleet(detail: Floats, valid: Floats, weights: Floats, sums: Floats) -> None:
    rating, total, own, mean = 0.0, 0.0, 0.0, 0.0
    for i in range(len(detail)):
        power = weights[i] * detail[i]
        rating += weights[i] * valid[i]
        total += power
        own += power * power
        mean += power * detail[i]
    sums[0] += own
    sums[1] += mean * rating
    sums[2] += total * total
