"""The q-exponential model of increments (Anvari et al. 2016, section 3).

The density is ½(2 − q)β [1 − β(1 − q)|Δ|]^(1/(1−q)). Every function takes scalars or arrays.
"""

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats

MIN_FLATNESS = 2.4


def q_from_flatness(flatness: ArrayLike) -> Floats:
    """q for a flatness of 2.4 or more, else NaN. It is 1 at 6, the Laplace limit, and stays under 1.2."""
    f = np.asarray(flatness, dtype=float)
    f = np.where(f >= MIN_FLATNESS, f, np.nan)
    return (49 * f - 102 - np.sqrt(f * f + 84 * f + 36)) / (40 * f - 72)


def beta_from_moments(std: ArrayLike, q: ArrayLike) -> Floats:
    """β, in the inverse units of the increments, from their root mean square and q."""
    q = np.asarray(q, dtype=float)
    with np.errstate(divide="ignore"):
        return np.sqrt(2 / ((3 * q - 4) * (2 * q - 3))) / np.asarray(std, dtype=float)


def _log_kernel(size: ArrayLike, q: Floats, beta: ArrayLike) -> Floats:
    """ln [1 − β(1 − q)|Δ|]^(1/(1−q)), with its limit at q = 1 and −inf beyond the support."""
    scaled = np.asarray(beta, dtype=float) * np.abs(size)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(q == 1, -scaled, np.log1p(np.maximum((q - 1) * scaled, -1)) / (1 - q))


def density(increment: ArrayLike, q: ArrayLike, beta: ArrayLike) -> Floats:
    """The probability density. For q < 1 it is zero beyond |Δ| = 1 / (β(1 − q))."""
    q = np.asarray(q, dtype=float)
    return (2 - q) * np.asarray(beta, dtype=float) / 2 * np.exp(_log_kernel(increment, q, beta))


def exceedance(size: ArrayLike, q: ArrayLike, beta: ArrayLike) -> Floats:
    """The probability of an increment larger than ``size``, up or down."""
    q = np.asarray(q, dtype=float)
    return np.exp((2 - q) * _log_kernel(size, q, beta))


def return_time_s(size: ArrayLike, q: ArrayLike, beta: ArrayLike, lag_s: float) -> Floats:
    """The expected time between increments larger than ``size``, one being drawn every ``lag_s``.

    NaN beyond the density's support.
    """
    probability = exceedance(size, q, beta)
    return lag_s / np.where(probability > 1e-300, probability, np.nan)
