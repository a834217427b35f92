"""How a pair statistic falls off with distance (Willemsen 2016, §6.3; Perpiñán et al. 2013, §4.2).

Each model is linear in all but its length, so only the length is searched for (variable
projection): on a grid first, which finds the best of several minima, and then to full precision.
"""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats, Ints

Method = Literal["r", "sigma", "hoff_perez"]
METHODS: tuple[Method, ...] = get_args(Method)
_SIGMA, _HOFF_PEREZ = METHODS.index("sigma"), METHODS.index("hoff_perez")

MIN_PAIRS = 5
MIN_R2 = 0.2
SHORTEST = 0.9
"""A length under this share of the closest pair's distance is an artefact."""
# Lengths are searched from a share of the closest pair's distance to a multiple of the farthest's.
# An exponential three times as long as the field can't be told from a straight line, whereas
# Hoff and Perez's curve is pinned at r = 1 and can be measured from much further away.
_LOWEST = 0.1
_HIGHEST = 3.0
_HIGHEST_PINNED = 100.0
_GRID = 24
_COARSE_BINS = 32
_LANES = 4
_DOUBTS = np.array(
    [
        "too few pairs",
        "no change with distance",
        "poor fit",
        "shorter than the closest pair",
        "longer than the field can show",
        "asymptote beyond ±1",
        "far pairs are more alike than near ones",
        "",
    ],
    dtype=object,
)
_TAYLOR = tuple(1 / math.factorial(k) for k in range(14))


@dataclass(frozen=True, slots=True)
class DecayFit:
    """``asymptote + amplitude * exp(-d / length_m)``, or ``1 / (1 + d / length_m)`` for Hoff and Perez."""

    method: Method
    length_m: float
    asymptote: float
    amplitude: float
    r2: float
    doubt: str
    """Why the fit is unresolved; empty if it is resolved."""

    @property
    def resolved(self) -> bool:
        return not self.doubt

    def at(self, distance_m: ArrayLike) -> Floats:
        """The fitted curve."""
        scaled = np.asarray(distance_m, dtype=float) / self.length_m
        if self.method == "hoff_perez":
            return 1 / (1 + scaled)
        return self.asymptote + self.amplitude * np.exp(-scaled)


@dataclass(frozen=True)
class DecayFits:
    """Many fits: the fields of ``DecayFit`` as arrays, and the weight of the pairs that each rests on."""

    length_m: Floats
    asymptote: Floats
    amplitude: Floats
    r2: Floats
    pairs: Floats
    doubt: np.ndarray

    @property
    def resolved(self) -> np.ndarray:
        return self.doubt == ""

    def one(self, k: int, method: Method) -> DecayFit:
        """The fit at position ``k``, which was by ``method``."""
        length_m, asymptote, amplitude, r2 = (
            each.item(k) for each in (self.length_m, self.asymptote, self.amplitude, self.r2)
        )
        return DecayFit(method, length_m, asymptote, amplitude, r2, self.doubt[k])


def fit_decays(distance_m: Floats, values: Floats, weights: Floats, plan: Ints) -> DecayFits:
    """``fit_decay`` many times over the same distances.

    ``values`` and ``weights`` have rows as long as ``distance_m``. ``plan`` has a row for each fit: its row
    of ``values``, its row of ``weights``, and its method's place in ``METHODS``.
    """
    if not distance_m.shape == values.shape[1:] == weights.shape[1:] or distance_m.ndim != 1:
        raise ValueError("distance_m, values and pairs need one entry a point each")
    numbers, doubts = np.empty((5, len(plan))), np.empty(len(plan), dtype=np.int64)
    distance_m, values, weights = (
        np.ascontiguousarray(each, dtype=float) for each in (distance_m, values, weights)
    )
    _fit_each(distance_m, values, weights, np.ascontiguousarray(plan), numbers, doubts)
    length_m, asymptote, amplitude, r2, pairs = numbers
    return DecayFits(length_m, asymptote, amplitude, r2, pairs, _DOUBTS[doubts])


def fit_decay(
    distance_m: ArrayLike, values: ArrayLike, pairs: ArrayLike | None = None, method: Method = "r"
) -> DecayFit:
    """Fit the decorrelation length: how a pair statistic changes with distance, by least squares.

    Parameters
    ----------
    distance_m
        The distance of each pair or group of pairs, in metres.
    values
        The statistic at each distance. Points with a NaN are ignored.
    pairs
        The number of pairs that each value is the mean of, which is its weight; 1 by default.
    method
        ``"r"`` for a correlation that falls exponentially, ``"sigma"`` for a spread that rises so, and
        ``"hoff_perez"`` for a correlation that falls as 1 / (1 + d / length).

    Returns
    -------
    A ``DecayFit``. Use its ``length_m`` only if it is ``resolved``; otherwise ``doubt`` says why not.

    References
    ----------
    Willemsen 2016, Spatial and temporal variability of solar energy, section 6.3; Perpiñán et al. 2013,
    section 4.2.

    Examples
    --------
    >>> import numpy as np
    >>> distance_m = np.arange(50, 1000, 50)
    >>> fit = fit_decay(distance_m, np.exp(-distance_m / 300))
    >>> round(fit.length_m), fit.resolved
    (300, True)
    """
    y = np.asarray(values, dtype=float)
    weight = np.ones(y.shape) if pairs is None else np.asarray(pairs, dtype=float)
    plan = np.array([[0, 0, METHODS.index(method)]])
    return fit_decays(np.asarray(distance_m, dtype=float), y[None], weight[None], plan).one(0, method)


@njit(cache=True, nogil=True, error_model="numpy")
def _fit_each(
    distance: Floats, values: Floats, weights: Floats, plan: Ints, numbers: Floats, doubts: Ints
) -> None:
    """Fill in the numbers of ``DecayFits``, and each fit's place in ``_DOUBTS``."""
    points, coarse = np.zeros((4, len(distance) + _LANES)), np.zeros((3, _COARSE_BINS + 1 + _LANES))
    log_distance = np.zeros(len(distance))
    for i in range(len(distance)):
        log_distance[i] = math.log(distance[i])
    for k in range(len(plan)):
        series, group, method = plan[k, 0], plan[k, 1], plan[k, 2]
        count, total = 0, 0.0
        for i in range(len(distance)):
            d, y, w = distance[i], values[series, i], weights[group, i]
            points[0, count], points[1, count], points[2, count], points[3, count] = d, y, w, log_distance[i]
            usable = (w > 0) & (d >= 0) & math.isfinite(y + d + w)
            count += usable
            total += w if usable else 0.0
        length, asymptote, amplitude, r2, closest, bound = _fit(
            points, count, total, coarse, method == _HOFF_PEREZ
        )
        numbers[0, k], numbers[1, k], numbers[2, k], numbers[3, k] = length, asymptote, amplitude, r2
        numbers[4, k] = total
        faults = (
            math.isnan(closest),
            math.isnan(length),
            r2 < MIN_R2,
            length < SHORTEST * closest,
            bound,
            abs(asymptote) > 1,
            (amplitude > 0) == (method == _SIGMA),
        )
        doubts[k] = 0
        while doubts[k] < len(faults) and not faults[doubts[k]]:
            doubts[k] += 1


@njit(cache=True, nogil=True, error_model="numpy")
def _fit(
    points: Floats, count: int, total: float, coarse: Floats, pinned: bool
) -> tuple[float, float, float, float, float, bool]:
    """Length, asymptote, amplitude, r², the closest distance, and whether the length is at a bound.

    The rows of ``points`` are the distance, value, weight and log distance. ``total`` is all the weight.
    """
    mean, nearest, closest, farthest = 0.0, np.inf, np.inf, 0.0
    for i in range(count):
        d = points[0, i]
        mean += points[2, i] * points[1, i]
        nearest, farthest = min(nearest, d), max(farthest, d)
        closest = min(closest, d if d > 0 else np.inf)
    mean /= total
    spread, has_middle = 0.0, False
    for i in range(count):
        spread += points[2, i] * (points[1, i] - mean) ** 2
        has_middle |= (nearest * 1.001 < points[0, i]) & (points[0, i] < farthest * 0.999)
        points[1, i] -= 0.0 if pinned else mean
    if total < MIN_PAIRS or not has_middle:
        return np.nan, np.nan, np.nan, np.nan, np.nan, False
    if spread <= 1e-24 * total:
        return np.nan, np.nan, np.nan, np.nan, closest, False
    # Measured from the nearest pair, the exponential cannot underflow at every point.
    origin = 0.0 if pinned else nearest

    lowest = math.log(_LOWEST * closest)
    step = (math.log((_HIGHEST_PINNED if pinned else _HIGHEST) * farthest) - lowest) / (_GRID - 1)
    bins = _pad(coarse, _coarsen(points, count, closest, farthest, coarse))
    count = _pad(points, count)
    node, best = 0, np.inf
    for k in range(_GRID):
        loss = _profile(coarse, bins, origin, lowest + k * step, pinned)[0]
        if loss < best:
            node, best = k, loss

    # Walk downhill on the full data until the slope changes sign or the bound is met.
    log_length = lowest + node * step
    loss, slope, gain, level = _profile(points, count, origin, log_length, pinned)
    direction = -1 if slope > 0 else 1
    behind, slope_behind = log_length, slope
    while slope * direction < 0 and 0 <= node + direction < _GRID:
        behind, slope_behind = log_length, slope
        node += direction
        log_length = lowest + node * step
        loss, slope, gain, level = _profile(points, count, origin, log_length, pinned)
    at_bound = slope * direction < 0
    # Anderson and Björck's false position on the slope, which keeps the minimum bracketed.
    for _ in range(0 if at_bound or slope == 0 else 50):
        move = slope * (behind - log_length) / (slope - slope_behind)
        if not abs(move) > 1e-7:
            break
        last, slope_last = log_length, slope
        log_length += move
        loss, slope, gain, level = _profile(points, count, origin, log_length, pinned)
        if slope * slope_last < 0:
            behind, slope_behind = last, slope_last
        else:
            shrink = 1 - slope / slope_last
            slope_behind *= shrink if shrink > 0 else 0.5

    length = math.exp(log_length)
    if pinned:
        return length, 0.0, 1.0, 1 - loss / spread, closest, at_bound
    return length, mean + level, gain * math.exp(origin / length), -loss / spread, closest, at_bound


@njit(cache=True, nogil=True, error_model="numpy")
def _coarsen(points: Floats, count: int, closest: float, farthest: float, coarse: Floats) -> int:
    """Fill in means over bins of log distance, and return their number. Zero distance is a bin of its own."""
    for k in range(_COARSE_BINS + 1):
        coarse[0, k] = coarse[1, k] = coarse[2, k] = 0.0
    per_log, start = _COARSE_BINS / math.log(farthest / closest), math.log(closest)
    for i in range(count):
        d, w = points[0, i], points[2, i]
        k = min(1 + int(per_log * (points[3, i] - start)), _COARSE_BINS) if d > 0 else 0
        coarse[0, k] += w * d
        coarse[1, k] += w * points[1, i]
        coarse[2, k] += w
    used = 0
    for k in range(_COARSE_BINS + 1):
        weight = coarse[2, k]
        if weight > 0:
            coarse[0, used], coarse[1, used] = coarse[0, k] / weight, coarse[1, k] / weight
            coarse[2, used] = weight
            used += 1
    return used


@njit(cache=True, nogil=True, inline="always")
def _pad(points: Floats, count: int) -> int:
    """Add points of no weight, so that the vector loop leaves none over."""
    while count % _LANES:
        points[0, count], points[1, count], points[2, count] = points[0, 0], 0.0, 0.0
        count += 1
    return count


@njit(cache=True, nogil=True, fastmath={"contract"})
def _decay(scaled: float) -> float:
    """exp(−scaled) to 13 digits, and 0 from 50 on. Unlike ``math.exp``, it vectorises."""
    x, c = -min(scaled, 50.0) / 128, _TAYLOR
    x2 = x * x
    x4 = x2 * x2
    low = c[0] + c[1] * x + (c[2] + c[3] * x) * x2 + (c[4] + c[5] * x + (c[6] + c[7] * x) * x2) * x4
    e = low + (c[8] + c[9] * x + (c[10] + c[11] * x) * x2 + (c[12] + c[13] * x) * x4) * (x4 * x4)
    for _ in range(7):
        e *= e
    return e if scaled < 50 else 0.0


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _profile(
    points: Floats, count: int, origin: float, log_length: float, pinned: bool
) -> tuple[float, float, float, float]:
    """At one length: the loss, its slope in log length, and the best amplitude and offset.

    For the exponential, the values y are centred, and the loss leaves out the constant Σ w y².
    """
    rate = math.exp(-log_length)
    if pinned:
        loss, slope = 0.0, 0.0
        for i in range(count):
            y, w = points[1, i], points[2, i]
            r = 1 / (1 + points[0, i] * rate)
            loss += w * (r - y) ** 2
            slope += 2 * w * (r - y) * r * (1 - r)
        return loss, slope, 1.0, 0.0
    total, e_sum, ee, ey, g_sum, ge, gy = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(count):
        scaled, y, w = (points[0, i] - origin) * rate, points[1, i], points[2, i]
        e = _decay(scaled)
        g = w * e * scaled
        total += w
        e_sum += w * e
        ee += w * e * e
        ey += w * e * y
        g_sum += g
        ge += g * e
        gy += g * y
    gain = ey / (ee - e_sum * e_sum / total)
    level = -gain * e_sum / total
    return -gain * ey, -2 * gain * (gy - gain * ge - level * g_sum), gain, level
