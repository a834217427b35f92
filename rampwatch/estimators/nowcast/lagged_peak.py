"""The lagged correlations of sensor pairs, and the velocity of the peak that runs through them."""

import math
from typing import NamedTuple

import numpy as np

from rampwatch.core.arrays import Floats, Ints
from rampwatch.estimators.nowcast.kernel import kernel, solve_symmetric, summing_kernel

_HEADINGS = np.radians(np.arange(0, 180, 6.0))
"""Each also stands for its opposite."""
_MOST_STEPS = 10
"""Of Levenberg-Marquardt. A fixed, small number bounds the time on the control thread."""
_AROUND = 5
"""The peak is fitted to this many lags on each side of it."""
_START = (0.6, 1.0, 0.0, 1.5, 0.0, 1.0, 0.2)
_PULL = (0.0, 0.1, 0.1, 0.0, 0.0025, 0.0, 0.0)
"""The peak's parameters at first, and how hard each is held to that."""


def lagged_correlation(series: Floats, first: Ints, second: Ints, longest_lag: int) -> Floats:
    """For pairs of centred rows, the correlation of first(t) with second(t + lag); lag 0 in the middle."""
    unit = (series / np.sqrt(np.vecdot(series, series))[:, None]).astype(np.float32)
    least = series.shape[1] + longest_lag
    size = min(factor << (least // factor).bit_length() for factor in (4, 5, 6))
    spectra = np.fft.rfft(unit, size)
    cross = spectra.conj().take(first, axis=0)
    cross *= spectra.take(second, axis=0)
    circular = np.fft.irfft(cross, size)
    return np.concatenate([circular[:, -longest_lag:], circular[:, : longest_lag + 1]], axis=1, dtype=float)


class Bearings(NamedTuple):
    """How pairs lie to each heading that is searched."""

    along_m: Floats
    weights: Floats
    """By pair and heading, like ``along_m``. A pair counts for less the farther it lies across the wind."""
    total: Floats
    noise_gain: Floats
    """By heading, like ``total``: the root of the sum of the weights' squares."""

    @classmethod
    def of(cls, apart_m: Floats, width_m: float) -> "Bearings":
        east, north = np.sin(_HEADINGS), np.cos(_HEADINGS)
        weights = np.exp(-np.abs(apart_m[:, :1] * north - apart_m[:, 1:] * east) / width_m)
        weights[weights < 0.02] = 0.0
        along_m = apart_m[:, :1] * east + apart_m[:, 1:] * north
        return cls(along_m, weights, weights.sum(axis=0) + 1e-12, np.sqrt((weights**2).sum(axis=0) + 1e-12))


def search_velocity(r: Floats, bearings: Bearings, strides_m: Floats) -> tuple[float, float, float, float]:
    """The stride and heading that the pairs support best, their agreement on it, and its significance.

    A stride is the distance covered in one period; ``strides_m`` rise.
    """
    support, lines = np.zeros((len(_HEADINGS), len(strides_m))), np.zeros((2, r.shape[1]))
    spread = _sum_support(r, bearings.along_m, bearings.weights, 1 / strides_m, lines, support)
    score = np.abs(support) / bearings.noise_gain[:, None]
    h, s = divmod(int(score.argmax()), len(strides_m))
    heading = _HEADINGS.item(h) + (math.pi if support[h, s] < 0 else 0.0)
    agreement = min(1.0, abs(support.item(h, s)) / bearings.total.item(h))
    return strides_m.item(s), heading, agreement, score.item(h, s) / spread if spread else 0.0


@summing_kernel
def _sum_support(
    r: Floats, along_m: Floats, weights: Floats, slowness: Floats, lines: Floats, support: Floats
) -> float:
    """Add up the pairs' lead at the lags each velocity implies, and return the lead's root mean square.

    The lead is what is odd in the lag, so what all sensors do at once, such as curtailment, drops out of it.
    """
    last, speeds, squares = r.shape[1] - 1, len(slowness), 0.0
    intercept, slope = lines[0], lines[1]
    for pair in range(len(r)):
        # A straight line from each lag to the next.
        for k in range(last + 1):
            lead = intercept[k] = r[pair, k] - r[pair, np.uint64(last - k)]
            squares += lead * lead
        for k in range(last):
            slope[k] = intercept[k + 1] - intercept[k]
        for k in range(last):
            intercept[k] -= k * slope[k]
        for h in range(len(support)):
            distance_m, weight, slowest = along_m[pair, h], weights[pair, h], 0
            if weight == 0:
                continue
            while slowest < speeds and not 0 <= last / 2 + distance_m * slowness[slowest] < last:
                slowest += 1
            for s in range(np.uint64(slowest), np.uint64(speeds)):
                at = last / 2 + distance_m * slowness[s]
                support[h, s] += weight * (intercept[np.uint32(at)] + at * slope[np.uint32(at)])
    return math.sqrt(squares / (len(r) * (last + 1)))


def refine_velocity(
    r: Floats, apart_m: Floats, stride_m: float, heading: float, width_m: float
) -> tuple[float, float]:
    """The stride and heading of the peak that fits ``r`` near the lags the search found."""
    most, size = len(r) * (2 * _AROUND + 1), len(_START)
    points, terms = np.empty((4, most)), np.empty((size + 1, most))
    count = _pick_points(
        r, apart_m, stride_m, heading, width_m, max(1, round(width_m / 4 / stride_m)), points
    )
    best, trial = np.array(_START), np.array([_START])
    _fit_peak(points, count, terms, np.empty((size + 1, size)), np.empty((1, size + 1, size)), trial, best)
    _, along, across, *_ = best.tolist()
    if math.hypot(along - 1, across) > 0.7:  # The fit has diverged to another peak.
        return stride_m, heading
    return stride_m * math.hypot(along, across), heading + math.atan2(across, along)


@kernel
def _pick_points(
    r: Floats, apart_m: Floats, stride_m: float, heading: float, width_m: float, every: int, points: Floats
) -> int:
    """Fill columns of distance along and across the wind, drift and correlation, and count them."""
    middle, count = r.shape[1] // 2, 0
    east, north = math.sin(heading), math.cos(heading)
    for pair in range(len(r)):
        along_m = apart_m[pair, 0] * east + apart_m[pair, 1] * north
        across_m = apart_m[pair, 0] * north - apart_m[pair, 1] * east
        for k in range(-_AROUND, _AROUND + 1):
            lag = round(along_m / stride_m) + k * every
            if abs(lag) <= middle:
                points[0, count], points[1, count] = along_m / width_m, across_m / width_m
                points[2, count], points[3, count] = lag * stride_m / width_m, r[pair, lag + middle]
                count += 1
    return count


@summing_kernel
def _fit_peak(
    points: Floats, count: int, terms: Floats, products: Floats, system: Floats, trials: Floats, best: Floats
) -> None:
    """Fit a peak height / (1 + |B(d − v·t)|²) / (1 + (fade·t)²) by Levenberg-Marquardt, from ``trials[0]``.

    The rows of ``terms`` take the model's derivatives at each point, and its error; ``products`` JᵀJ and Jᵀe.
    """
    trial, size = trials[0], len(best)
    loss, damping = np.inf, 0.04
    for _ in range(_MOST_STEPS + 1):
        height, v_along, v_across, fade = trial[0], trial[1], trial[2], trial[6]
        b_along, b_shear, b_across = trial[3], trial[4], trial[5]
        trial_loss = 0.0
        for n in range(count):
            t = points[2, n]
            along, across = points[0, n] - v_along * t, points[1, n] - v_across * t
            u, w = b_along * along + b_shear * across, b_across * across
            shape, life = 1 / (1 + u * u + w * w), 1 / (1 + fade * t * fade * t)
            model = height * shape * life
            by_u, by_w, error = -2 * model * shape * u, -2 * model * shape * w, points[3, n] - model
            terms[0, n] = shape * life
            terms[1, n], terms[2, n] = -b_along * by_u * t, -(b_shear * by_u + b_across * by_w) * t
            terms[3, n], terms[4, n], terms[5, n] = by_u * along, by_u * across, by_w * across
            terms[6, n], terms[7, n] = -2 * fade * model * life * t * t, error
            trial_loss += error * error
        for i in range(size):
            trial_loss += _PULL[i] * (trial[i] - _START[i]) * (trial[i] - _START[i])

        if trial_loss < loss:
            for i in range(size):
                best[i] = trial[i]
            if trial_loss > 0.999 * loss:
                return
            loss, damping = trial_loss, damping / 4
            for i in range(size + 1):
                for j in range(min(i + 1, size)):
                    total = 0.0
                    for n in range(count):
                        total += terms[i, n] * terms[j, n]
                    products[i, j] = total
        else:
            damping *= 8

        for i in range(size):
            for j in range(i):
                system[0, i, j] = products[i, j]
            system[0, i, i] = products[i, i] + (_PULL[i] + damping * products[i, i] + 1e-9)
            system[0, size, i] = products[size, i] - _PULL[i] * (best[i] - _START[i])
        solve_symmetric(system, trials)
        for i in range(size):
            trial[i] += best[i]
