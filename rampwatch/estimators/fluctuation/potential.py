"""The effective potential U(x) = −ln p(x) and its wells (Anvari et al. 2016, section 4)."""

import math
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats
from rampwatch.core.state import Stateful
from rampwatch.core.ticks import whole_ticks
from rampwatch.core.window import Window, as_rows

BINS = 80
MIN_SAMPLES = 30
# A second well counts only if it passes all of these; docs/methods.md gives the false-well rates.
MIN_BARRIER = 0.3
MIN_SHARE = 0.03
COUNT_SIGMAS = 3.0
CROSSING_SIGMAS = 4.0
# The smoothed count at which the curve is cut off, so that an empty stretch has a finite height.
_FLOOR = 0.5


@dataclass(frozen=True)
class Potential:
    """One entry a series; scalars and flat curves if one series was given."""

    wells: Floats
    """Two or more mean jumpy, one diffusive; NaN with too few samples."""
    barrier: Floats
    """Height of the tipping point over the shallower well; NaN with one well."""
    tipping_point: Floats
    """With more than two wells, that of the highest barrier."""
    x: Floats
    u: Floats
    is_well: np.ndarray
    """Marks the points of the curve that are wells."""


@numba.njit(cache=True, nogil=True, fastmath={"reassoc"})
def _spread(values: Floats, mean: float) -> float:
    total = 0.0
    for i in range(len(values)):
        total += (values[i] - mean) * (values[i] - mean)
    return total


@numba.njit(cache=True, nogil=True)
def _without_outliers(series: Floats, kept: Floats) -> tuple[int, float, float, float]:
    """Copy the values within 8 standard deviations to ``kept``: their count, std, least and most."""
    low, high = -1e150, 1e150
    while True:
        n, total, least, most = 0, 0.0, math.inf, -math.inf
        for value in series:
            if low <= value <= high:
                kept[n] = value
                n += 1
                total += value
                least, most = min(least, value), max(most, value)
        if n < MIN_SAMPLES or least == most:
            return n, 0.0, least, most
        mean = total / n
        std = math.sqrt(_spread(kept[:n], mean) / n)
        low, high = max(least, mean - 8 * std), min(most, mean + 8 * std)
        if low == least and high == most:
            return n, std, least, most


@numba.njit(cache=True, nogil=True)
def _crossings(values: Floats, low: float, high: float) -> int:
    count = side = 0
    for value in values:
        here = 1 if value >= high else -1 if value <= low else side
        count += here * side < 0
        side = here
    return count


@numba.njit(cache=True, nogil=True)
def _saddle(counts: Floats, peak: int, step: int) -> tuple[int, int]:
    """Going one way from a peak: the lowest point before a higher peak, and that peak; or -1, -1."""
    first = last = peak
    i = peak + step
    # Of two equal peaks, the left one counts as the higher.
    while 0 <= i < BINS and (counts[i] < counts[peak] or (step > 0 and counts[i] == counts[peak])):
        if counts[i] < counts[first]:
            first = last = i
        elif counts[i] == counts[first]:
            last = i
        i += step
    if not 0 <= i < BINS:
        return -1, -1
    while 0 <= i + step < BINS and counts[i + step] > counts[i]:
        i += step
    return (first + last) // 2, i


@numba.njit(cache=True, nogil=True)
def _find_wells(values: Floats, x: Floats, counts: Floats, is_well: np.ndarray, summary: Floats) -> None:
    total = 0.0
    for count in counts:
        total += count
    summary[0] = 0
    for peak in range(1, BINS - 1):
        if not counts[peak - 1] < counts[peak] >= counts[peak + 1]:
            continue
        saddle, other = _saddle(counts, peak, -1)
        right_saddle, right_other = _saddle(counts, peak, 1)
        if saddle < 0 or (right_saddle >= 0 and counts[right_saddle] > counts[saddle]):
            saddle, other = right_saddle, right_other
        if saddle >= 0:
            level = max(counts[saddle], _FLOOR)
            if counts[peak] < level * math.exp(MIN_BARRIER):
                continue
            barrier = math.log(counts[peak] / level)
            mass = -counts[peak]
            for step in (-1, 1):
                i = peak
                while 0 <= i < BINS and counts[i] > level:
                    mass += counts[i]
                    i += step
            # Reject wells that counting noise explains, or a slow signal with few crossings: the ratio of its
            # times at two levels is known only to about 1 / sqrt(crossings).
            near, far = (x[peak] + x[saddle]) / 2, (x[other] + x[saddle]) / 2
            crossings = max(_crossings(values, min(near, far), max(near, far)), 1)
            if (
                mass < MIN_SHARE * total
                or counts[peak] - level < COUNT_SIGMAS * math.sqrt(counts[peak] + level)
                or barrier < CROSSING_SIGMAS / math.sqrt(crossings)
            ):
                continue
            if not summary[1] >= barrier:
                summary[1], summary[2] = barrier, x[saddle]
        is_well[peak] = True
        summary[0] += 1


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _potentials(
    series: Floats, min_bandwidth: float, x: Floats, u: Floats, is_well: np.ndarray, summary: Floats
) -> None:
    kept, histogram, counts, kernel = (
        np.empty(series.shape[1]),
        np.empty(BINS),
        np.empty(BINS),
        np.empty(2 * BINS),
    )
    for s in range(len(series)):
        n, std, least, most = _without_outliers(series[s], kept)
        if n < MIN_SAMPLES:
            continue
        bandwidth = max(0.9 * std * n**-0.2, min_bandwidth, (most - least) / BINS, 1e-12 * abs(most))
        start = least - 2.5 * bandwidth
        width = (most - least + 5 * bandwidth) / (BINS - 1)
        for i in range(BINS):
            x[s, i] = start + i * width
            histogram[i] = counts[i] = 0.0
        for i in range(n):
            position = (kept[i] - start) / width
            below = min(int(position), BINS - 2)
            # Unsigned, so that no check for a negative index is compiled in.
            histogram[np.uint64(below)] += below + 1 - position
            histogram[np.uint64(below + 1)] += position - below
        reach = min(int(5 * bandwidth / width), BINS - 1)
        for i in range(reach + 1):
            kernel[BINS + i] = kernel[BINS - i] = math.exp(-0.5 * (i * width / bandwidth) ** 2)
        for i in range(BINS):
            if histogram[i] > 0:
                count = histogram[i]
                for j in range(max(i - reach, 0), min(i + reach + 1, BINS)):
                    counts[np.uint64(j)] += count * kernel[np.uint64(BINS + j - i)]
        for i in range(BINS):
            u[s, i] = -math.log(max(counts[i], _FLOOR) / (n * bandwidth * math.sqrt(2 * math.pi)))
        _find_wells(kept[:n], x[s], counts, is_well[s], summary[s])


def effective_potential(
    values: ArrayLike, min_bandwidth: float = 0.02, held: ArrayLike | None = None
) -> Potential:
    """The effective potential U(x) = −ln p(x) and its wells. Two wells mean jumps between two states.

    Parameters
    ----------
    values
        One series, or (ticks, series), oldest first. NaN is ignored.
    min_bandwidth
        The histogram is smoothed by a Gaussian of Silverman's width, but of at least this, in the unit of
        the values, so that a sensor's resolution makes no wells. The default suits values normalised to 1.
    held
        Marks the values that only repeat an earlier reading. They are ignored.

    Returns
    -------
    A ``Potential``: the number of ``wells``, the ``barrier``, the ``tipping_point``, and the curve ``u``
    over ``x``.

    References
    ----------
    Anvari et al. 2016, Short term fluctuations of wind and solar power systems, section 4.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> x = rng.choice([0.3, 1.0], 900) + rng.normal(0, 0.03, 900)  # shade and sun
    >>> int(effective_potential(x).wells)
    2
    """
    if not min_bandwidth > 0:
        raise ValueError("min_bandwidth must be above zero")
    array = np.asarray(values, dtype=float)
    columns = array[:, None] if array.ndim == 1 else array
    count = columns.shape[1]
    x, u = np.full((2, count, BINS), np.nan)
    is_well, summary = np.zeros((count, BINS), dtype=bool), np.full((count, 3), np.nan)
    # A few columns at a time, so that turning them into rows stays in the cache.
    for part in (slice(i, i + 128) for i in range(0, count, 128)):
        series = np.ascontiguousarray(columns[:, part].T)
        if held is not None and (repeats := np.reshape(held, columns.shape)[:, part]).any():
            series = np.where(np.ascontiguousarray(repeats.T), np.nan, series)
        _potentials(series, float(min_bandwidth), x[part], u[part], is_well[part], summary[part])
    fields = (*summary.T, x, u, is_well)
    return Potential(*(field[0] for field in fields)) if array.ndim == 1 else Potential(*fields)


class RollingPotential(Stateful):
    """The ``effective_potential`` of every series over a rolling window.

    Parameters
    ----------
    series
        The number of series, each normalised to about 1.
    window_s
        The length of the window, in seconds.
    period_s
        The time between ticks, in seconds.

    References
    ----------
    Anvari et al. 2016, Short term fluctuations of wind and solar power systems, section 4.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> x = rng.choice([0.3, 1.0], 900) + rng.normal(0, 0.03, 900)  # shade and sun
    >>> potential = RollingPotential(series=1)
    >>> potential.update(x)
    >>> potential.get().wells.tolist()
    [2.0]
    """

    STATE = ("window",)

    def __init__(self, series: int, window_s: float = 900, period_s: float = 1) -> None:
        self.window = Window(whole_ticks(window_s, period_s), series)

    def update(self, x: ArrayLike) -> None:
        """Take in one tick or many (ticks, series)."""
        self.window.extend(as_rows(x, self.window.rows.shape[1]))

    def skip(self, ticks: int) -> None:
        """Let ticks with no data pass."""
        self.window.skip(ticks)

    def get(self) -> Potential:
        """One entry a series."""
        return effective_potential(self.window.last())
