"""How a pair statistic falls off with distance (Willemsen 2016, §6.3; Perpiñán et al. 2013, §4.2).

Each model is linear in all but its length, so only the length is searched for (variable
projection): on a grid first, which finds the best of several minima, and then to full precision.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats

Method = Literal["r", "sigma", "hoff_perez"]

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
    distance, y = np.ascontiguousarray(distance_m, dtype=float), np.ascontiguousarray(values, dtype=float)
    weight = np.ones(len(y)) if pairs is None else np.ascontiguousarray(pairs, dtype=float)
    if not (distance.ndim == 1 and distance.shape == y.shape == weight.shape):
        raise ValueError("distance_m, values and pairs need one entry a point each")
    length, asymptote, amplitude, r2, closest, bound = _fit(distance, y, weight, method == "hoff_perez")
    if math.isnan(closest):
        doubt = "too few pairs"
    elif math.isnan(length):
        doubt = "no change with distance"
    elif r2 < MIN_R2:
        doubt = "poor fit"
    elif length < SHORTEST * closest:
        doubt = "shorter than the closest pair"
    elif bound:
        doubt = "longer than the field can show"
    elif abs(asymptote) > 1:
        doubt = "asymptote beyond ±1"
    elif (amplitude > 0) == (method == "sigma"):
        doubt = "far pairs are more alike than near ones"
    else:
        doubt = ""
    return DecayFit(method, length, asymptote, amplitude, r2, doubt)


@njit(cache=True, nogil=True, error_model="numpy")
def _fit(
    distance: Floats, values: Floats, weight: Floats, pinned: bool
) -> tuple[float, float, float, float, float, bool]:
    """Length, asymptote, amplitude, r², the closest distance, and whether the length is at a bound."""
    d, y, w = np.empty(len(values)), np.empty(len(values)), np.empty(len(values))
    count, total, mean = 0, 0.0, 0.0
    nearest, closest, farthest = np.inf, np.inf, 0.0
    for i in range(len(values)):
        if np.isfinite(values[i] + distance[i] + weight[i]) and weight[i] > 0 and distance[i] >= 0:
            d[count], y[count], w[count] = distance[i], values[i], weight[i]
            count += 1
            total += weight[i]
            mean += weight[i] * values[i]
            nearest, farthest = min(nearest, distance[i]), max(farthest, distance[i])
            if distance[i] > 0:
                closest = min(closest, distance[i])
    d, y, w = d[:count], y[:count], w[:count]
    mean /= total
    spread, has_middle = 0.0, False
    for i in range(count):
        spread += w[i] * (y[i] - mean) ** 2
        has_middle |= nearest * 1.001 < d[i] < farthest * 0.999
    if total < MIN_PAIRS or not has_middle:
        return np.nan, np.nan, np.nan, np.nan, np.nan, False
    if spread <= 1e-24 * total:
        return np.nan, np.nan, np.nan, np.nan, closest, False
    if not pinned:
        for i in range(count):
            y[i] -= mean
    # Measured from the nearest pair, the exponential cannot underflow at every point.
    origin = 0.0 if pinned else nearest

    lowest = math.log(_LOWEST * closest)
    step = (math.log((_HIGHEST_PINNED if pinned else _HIGHEST) * farthest) - lowest) / (_GRID - 1)
    coarse_d, coarse_y, coarse_w = _coarsen(d, y, w, closest, farthest)
    node, best = 0, np.inf
    for k in range(_GRID):
        loss = _profile(coarse_d, coarse_y, coarse_w, origin, lowest + k * step, pinned)[0]
        if loss < best:
            node, best = k, loss

    # Walk downhill on the full data until the slope changes sign or the bound is met.
    log_length = lowest + node * step
    loss, slope, gain, level = _profile(d, y, w, origin, log_length, pinned)
    direction = -1 if slope > 0 else 1
    behind, slope_behind = log_length, slope
    while slope * direction < 0 and 0 <= node + direction < _GRID:
        behind, slope_behind = log_length, slope
        node += direction
        log_length = lowest + node * step
        loss, slope, gain, level = _profile(d, y, w, origin, log_length, pinned)
    at_bound = slope * direction < 0
    # Anderson and Björck's false position on the slope, which keeps the minimum bracketed.
    for _ in range(0 if at_bound or slope == 0 else 50):
        move = slope * (behind - log_length) / (slope - slope_behind)
        if not abs(move) > 1e-7:
            break
        last, slope_last = log_length, slope
        log_length += move
        loss, slope, gain, level = _profile(d, y, w, origin, log_length, pinned)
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
def _coarsen(
    d: Floats, y: Floats, w: Floats, closest: float, farthest: float
) -> tuple[Floats, Floats, Floats]:
    """Means over bins of log distance; pairs at no distance have a bin of their own."""
    sum_d, sum_y, sum_w = np.zeros(_COARSE_BINS + 1), np.zeros(_COARSE_BINS + 1), np.zeros(_COARSE_BINS + 1)
    per_log = _COARSE_BINS / math.log(farthest / closest)
    for i in range(len(d)):
        k = min(1 + int(per_log * math.log(d[i] / closest)), _COARSE_BINS) if d[i] > 0 else 0
        sum_d[k] += w[i] * d[i]
        sum_y[k] += w[i] * y[i]
        sum_w[k] += w[i]
    used = 0
    for k in range(_COARSE_BINS + 1):
        if sum_w[k] > 0:
            sum_d[used], sum_y[used], sum_w[used] = sum_d[k] / sum_w[k], sum_y[k] / sum_w[k], sum_w[k]
            used += 1
    return sum_d[:used], sum_y[:used], sum_w[:used]


@njit(cache=True, nogil=True, error_model="numpy")
def _profile(
    d: Floats, y: Floats, w: Floats, origin: float, log_length: float, pinned: bool
) -> tuple[float, float, float, float]:
    """At one length: the loss, its slope in log length, and the best amplitude and offset.

    For the exponential, ``y`` is centred and the loss leaves out the constant Σ w y².
    """
    rate = math.exp(-log_length)
    if pinned:
        loss, slope = 0.0, 0.0
        for i in range(len(d)):
            r = 1 / (1 + d[i] * rate)
            loss += w[i] * (r - y[i]) ** 2
            slope += 2 * w[i] * (r - y[i]) * r * (1 - r)
        return loss, slope, 1.0, 0.0
    total, e_sum, ee, ey, g_sum, ge, gy = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(d)):
        scaled = (d[i] - origin) * rate
        e = math.exp(-scaled) if scaled < 50 else 0.0
        g = w[i] * e * scaled
        total += w[i]
        e_sum += w[i] * e
        ee += w[i] * e * e
        ey += w[i] * e * y[i]
        g_sum += g
        ge += g * e
        gy += g * y[i]
    gain = ey / (ee - e_sum * e_sum / total)
    level = -gain * e_sum / total
    return -gain * ey, -2 * gain * (gy - gain * ge - level * g_sum), gain, level
