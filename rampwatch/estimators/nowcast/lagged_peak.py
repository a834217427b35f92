"""The lagged correlations of sensor pairs, and the velocity of the peak that runs through them."""

import math

import numba
import numpy as np

from rampwatch.core.arrays import Floats, Ints

_MOST_STEPS = 10


def lagged_correlation(series: Floats, first: Ints, second: Ints, longest_lag: int) -> Floats:
    """For pairs of centred rows, the correlation of first(t) with second(t + lag); lag 0 in the middle."""
    unit = (series / np.linalg.norm(series, axis=1, keepdims=True)).astype(np.float32)
    least = series.shape[1] + longest_lag
    size = min(factor << (least // factor).bit_length() for factor in (4, 5, 6))
    spectra = np.fft.rfft(unit, size)
    circular = np.fft.irfft(spectra.conj()[first] * spectra[second], size)
    return np.concatenate([circular[:, -longest_lag:], circular[:, : longest_lag + 1]], axis=1, dtype=float)


@numba.njit(cache=True, nogil=True)
def search_velocity(
    lead: Floats, apart_m: Floats, headings: Floats, strides_m: Floats, width_m: float
) -> tuple[Floats, Floats]:
    """``lead`` at the lags each velocity implies, summed with unit noise gain, and averaged.

    A pair counts for less the farther it lies across the wind. A negative sum supports the opposite heading.
    A stride is the distance covered in one period.
    """
    middle = lead.shape[1] // 2
    support = np.zeros((len(headings), len(strides_m)))
    mean = np.zeros_like(support)
    slowness = 1 / strides_m
    for h in range(len(headings)):
        east, north = math.sin(headings[h]), math.cos(headings[h])
        total = squares = 1e-12
        for pair in range(len(apart_m)):
            along_m = apart_m[pair, 0] * east + apart_m[pair, 1] * north
            weight = math.exp(-abs(apart_m[pair, 0] * north - apart_m[pair, 1] * east) / width_m)
            if weight < 0.02:
                continue
            total += weight
            squares += weight * weight
            for s in range(len(strides_m)):
                at = middle + along_m * slowness[s]
                if 0 <= at < 2 * middle:
                    below = int(at)
                    low = lead[pair, below]
                    support[h, s] += weight * (low + (at - below) * (lead[pair, below + 1] - low))
        for s in range(len(strides_m)):
            mean[h, s] = support[h, s] / total
            support[h, s] /= math.sqrt(squares)
    return support, mean


def refine_velocity(
    r: Floats, apart_m: Floats, stride_m: float, heading: float, width_m: float
) -> tuple[float, float]:
    """The stride and heading of the peak that fits ``r`` near the lags the search found."""
    middle = r.shape[1] // 2
    east, north = math.sin(heading), math.cos(heading)
    along_m, across_m = apart_m @ np.array([east, north]), apart_m @ np.array([north, -east])
    around = np.arange(-5, 6) * max(1, round(width_m / 4 / stride_m))
    lags = np.round(along_m / stride_m).astype(int)[:, None] + around
    pair, column = np.nonzero(np.abs(lags) <= middle)
    lag = lags[pair, column]
    points = np.array([along_m[pair], across_m[pair], lag * stride_m]) / width_m
    measured = r[pair, lag + middle]

    # Levenberg-Marquardt by hand: a fixed, small number of steps bounds the time on the control thread.
    start = np.array([0.6, 1.0, 0.0, 1.5, 0.0, 1.0, 0.2])
    pull = np.array([0.0, 0.1, 0.1, 0.0, 0.0025, 0.0, 0.0])
    best, damping = start, 0.01
    loss, curvature, slope = _peak_misfit(best, points, measured)
    for _ in range(_MOST_STEPS):
        normal = curvature + np.diag(pull + damping * curvature.diagonal() + 1e-9)
        trial = best + np.linalg.solve(normal, slope - pull * (best - start))
        misfit = _peak_misfit(trial, points, measured)
        if (trial_loss := misfit[0] + pull @ (trial - start) ** 2) < loss:
            settled = trial_loss > 0.999 * loss
            best, loss, curvature, slope, damping = trial, trial_loss, misfit[1], misfit[2], damping / 4
            if settled:
                break
        else:
            damping *= 8
    if math.hypot(best[1] - 1, best[2]) > 0.7:  # The fit has diverged to another peak.
        return float(stride_m), heading
    return float(stride_m * math.hypot(best[1], best[2])), heading + math.atan2(best[2], best[1])


def _peak_misfit(parameters: Floats, points: Floats, measured: Floats) -> tuple[float, Floats, Floats]:
    """The squared error of a peak height / (1 + |B(d − v·t)|²) / (1 + (fade·t)²), with JᵀJ and Jᵀe."""
    height, v_along, v_across, b_along, b_shear, b_across, fade = parameters
    t = points[2]
    along, across = points[0] - v_along * t, points[1] - v_across * t
    u, w = b_along * along + b_shear * across, b_across * across
    shape, life = 1 / (1 + u * u + w * w), 1 / (1 + (fade * t) ** 2)
    model = height * shape * life
    by_u, by_w = -2 * model * shape * u, -2 * model * shape * w
    gradient = np.array([
        shape * life, -b_along * by_u * t, -(b_shear * by_u + b_across * by_w) * t,
        by_u * along, by_u * across, by_w * across, -2 * fade * model * life * t * t,
    ])  # fmt: skip
    error = measured - model
    return float(error @ error), gradient @ gradient.T, gradient @ error
