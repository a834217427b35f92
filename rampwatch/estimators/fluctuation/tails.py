"""q and β from a fit to the histogram of increments, as in Anvari et al. 2016, figures 2 to 5.

The moments hold q under 1.2 and must describe the narrow peak of calm seconds as well. This fit takes
only increments beyond one standard deviation and leaves the curve's height free. It compares logarithms,
so that a rare bin far out counts about as much as a full one.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats

MIN_INCREMENTS = 100
_MIN_BINS = 5
_MIN_COUNT = 3
_BINS = 256
_BINS_PER_STD = 3
# A bin's weight is 1 / (1 / count + this): its counting error, and an allowance for the model's own.
_MODEL_VARIANCE = 0.25**2
_Q_RANGE = (-1.0, 1.9)
# The search stops here: the tail is a pure power law, where β and the height are one parameter.
_MAX_BETA = 100.0


@dataclass(frozen=True)
class TailFit:
    """One entry a series; scalars if one series was given.

    NaN with too few increments, no spread, or a shape that no q between −1 and 1.9 has, such as the
    shoulders that jumps between sun and shade make.
    """

    q: Floats
    beta_sigma: Floats
    """β for Δ/σ, as the paper's figures quote it."""
    height: Floats
    """The factor on the normalised density; 1 if the core is q-exponential too."""
    std: Floats
    r2: Floats
    """The r² of the fit to the logarithms of the bins' densities."""

    @property
    def beta(self) -> Floats:
        """β in units of 1/x."""
        return self.beta_sigma / self.std


def increment_histogram(increments: Floats, bins: int) -> tuple[Floats, Floats]:
    """Centres and densities of the bins of Δ/σ that aren't empty. NaN is ignored."""
    steps = increments[np.isfinite(increments)]
    if not np.abs(steps).max(initial=0) > 1e-12:
        return np.empty(0), np.empty(0)
    scaled = steps / np.sqrt(np.mean(steps**2))
    reach = np.abs(scaled).max()
    width = 2 * reach / bins
    counts = np.bincount(np.minimum((scaled + reach) / width, bins - 1).astype(np.int64))
    filled = np.flatnonzero(counts)
    return (filled + 0.5) * width - reach, counts[filled] / (width * len(scaled))


def fit_tails(increments: ArrayLike) -> TailFit:
    """Fit a q-exponential to the increments beyond one standard deviation.

    Parameters
    ----------
    increments
        One series of at least 100 increments, or (ticks, series), in any unit. NaN is ignored.

    Returns
    -------
    A ``TailFit``. Its ``q`` is 1 for exponential tails, and above 1 for heavier ones.

    References
    ----------
    Anvari et al. 2016, Short term fluctuations of wind and solar power systems, section 3 and figures 2 to
    5.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> round(float(fit_tails(rng.laplace(size=100_000)).q), 1)
    1.0
    """
    steps = np.asarray(increments, dtype=float)
    series = np.ascontiguousarray(steps[None] if steps.ndim == 1 else steps.T)
    result = np.full((len(series), 5), np.nan)
    _fit_each(series, result)
    return TailFit(*(result[0] if steps.ndim == 1 else result.T))


@njit(cache=True, nogil=True, error_model="numpy")
def _fit_each(series: Floats, result: Floats) -> None:
    edges, counts = np.empty(_BINS), np.empty(_BINS)
    for s in range(len(series)):
        n, squares = 0, 0.0
        for step in series[s]:
            if np.isfinite(step):
                n += 1
                squares += step * step
        if n < MIN_INCREMENTS or not 1e-24 * n < squares < np.inf:
            continue
        std = math.sqrt(squares / n)
        bins = _histogram(series[s], std, edges, counts)
        if bins >= _MIN_BINS:
            q, beta, height, r2 = _minimise(edges[:bins], counts[:bins])
            if _Q_RANGE[0] + 1e-3 < q < _Q_RANGE[1] - 1e-3:
                result[s] = q, beta, height / n, std, r2


@njit(cache=True, nogil=True, error_model="numpy")
def _histogram(steps: Floats, std: float, edges: Floats, counts: Floats) -> int:
    """Fill in the bins of |Δ|/σ from 1 on, sparse ones merged and the last open; return their number."""
    counts[:] = 0.0
    per_step = _BINS_PER_STD / std
    for step in steps:
        if np.isfinite(step):
            counts[int(min(abs(step) * per_step, _BINS - 1))] += 1
    bins, held, lower = 0, 0.0, 1.0
    for k in range(_BINS_PER_STD, _BINS):
        held += counts[k]
        if held >= _MIN_COUNT:
            edges[bins], counts[bins] = lower, held
            bins, held, lower = bins + 1, 0.0, (k + 1) / _BINS_PER_STD
    counts[bins - 1] += held
    return bins


@njit(cache=True, nogil=True, error_model="numpy")
def _survival(size: float, q: float, beta: float) -> tuple[float, float, float]:
    """P(|Δ| > size), and its derivatives in q and in ln β."""
    z = beta * size
    u = (q - 1) * z
    if u <= -1:
        return 0.0, 0.0, 0.0
    # ln(1 + u) / u and its derivative, by their series where q is next to 1.
    ratio = math.log1p(u) / u if abs(u) > 1e-5 else 1 - u / 2
    ratio_slope = (1 / (1 + u) - ratio) / u if abs(u) > 1e-5 else -0.5
    share = math.exp(-(2 - q) * z * ratio)
    return share, share * z * (ratio - (2 - q) * z * ratio_slope), -share * (2 - q) * z / (1 + u)


@njit(cache=True, nogil=True, error_model="numpy")
def _linearise(edges: Floats, counts: Floats, q: float, beta: float) -> tuple[float, float, float, float]:
    """The loss and ln height at their best, and the Gauss-Newton step in q and ln β."""
    total, e_sum, q_sum, b_sum = 0.0, 0.0, 0.0, 0.0
    ee, qq, qb, bb, qe, be = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    above, above_q, above_b = 0.0, 0.0, 0.0
    for k in range(len(edges) - 1, -1, -1):
        here, here_q, here_b = _survival(edges[k], q, beta)
        share = here - above
        error = math.log(counts[k] / share)
        by_q, by_b = (here_q - above_q) / share, (here_b - above_b) / share
        weight = 1 / (1 / counts[k] + _MODEL_VARIANCE)
        total += weight
        e_sum += weight * error
        q_sum += weight * by_q
        b_sum += weight * by_b
        ee += weight * error * error
        qq += weight * by_q * by_q
        qb += weight * by_q * by_b
        bb += weight * by_b * by_b
        qe += weight * by_q * error
        be += weight * by_b * error
        above, above_q, above_b = here, here_q, here_b
    # Centring every sum takes the height out of the problem.
    qq, qb, bb = qq - q_sum * q_sum / total, qb - q_sum * b_sum / total, bb - b_sum * b_sum / total
    qe, be = qe - q_sum * e_sum / total, be - b_sum * e_sum / total
    step_q = min(max((bb * qe - qb * be) / (qq * bb - qb * qb), _Q_RANGE[0] - q), _Q_RANGE[1] - q)
    return ee - e_sum * e_sum / total, e_sum / total, step_q, (be - qb * step_q) / bb


@njit(cache=True, nogil=True, error_model="numpy")
def _minimise(edges: Floats, counts: Floats) -> tuple[float, float, float, float]:
    """q, β, the height in counts and r², by Gauss-Newton steps that are halved until they help."""
    q, beta = 1.1, 1.0
    loss, log_height, step_q, step_b = _linearise(edges, counts, q, beta)
    reach = 1.0
    for _ in range(200):
        reach = min(reach, 1 / abs(step_b))
        if not reach * (abs(step_q) + abs(step_b)) > 1e-5 or beta >= _MAX_BETA:
            break
        trial_q, trial_beta = q + reach * step_q, beta * math.exp(reach * step_b)
        trial = _linearise(edges, counts, trial_q, trial_beta)
        if trial[0] < loss:
            q, beta, reach = trial_q, trial_beta, min(1.0, 2 * reach)
            loss, log_height, step_q, step_b = trial
        else:
            reach /= 2
    total, mean, squares = 0.0, 0.0, 0.0
    for k in range(len(edges)):
        # The open last bin has no width, and takes that of the bin before it.
        width = edges[k + 1] - edges[k] if k + 1 < len(edges) else edges[k] - edges[k - 1]
        weight, log_density = 1 / (1 / counts[k] + _MODEL_VARIANCE), math.log(counts[k] / width)
        total += weight
        mean += weight * log_density
        squares += weight * log_density**2
    return q, beta, math.exp(log_height), 1 - loss / (squares - mean * mean / total)
