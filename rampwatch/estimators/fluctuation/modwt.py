"""The maximal-overlap discrete wavelet transform of a whole series (Perpiñán et al. 2013, §3.2).

The filter is Daubechies' least asymmetric one of length 8. Level j holds the changes whose period
is between 2^j and 2^(j+1) ticks.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats

_LEAST_ASYMMETRIC_8 = (
    -0.07576571478927333, -0.02963552764599851, 0.49761866763201545, 0.8037387518059161,
    0.29785779560527736, -0.09921954357684722, -0.012603967262037833, 0.0322231006040427,
)  # fmt: skip
SCALING = np.array(_LEAST_ASYMMETRIC_8) / math.sqrt(2)
WAVELET = SCALING[::-1] * (-1.0) ** np.arange(len(SCALING))
_Z_95 = 1.959963984540054


def filter_width(level: int) -> int:
    """The number of ticks that one coefficient of this level depends on."""
    return (len(SCALING) - 1) * (2**level - 1) + 1


def deepest_level(ticks: float) -> int:
    """The highest level at which a series this long has a coefficient clear of its boundary."""
    return int(math.log2(max(ticks - 1, 0) / (len(SCALING) - 1) + 1))


def modwt(values: ArrayLike, levels: int) -> Floats:
    """Causal coefficients, shape (levels, *values.shape), with time along the first axis of ``values``.

    A coefficient whose filter reaches a missing value, or back past the start, is NaN.
    """
    smooth = np.asarray(values, dtype=float)
    details = np.full((levels, *smooth.shape), np.nan)
    for level in range(levels):
        stride = 2**level
        start = (len(SCALING) - 1) * stride
        if start >= len(smooth):
            break
        now = smooth[start:]
        detail, rest = np.zeros_like(now), np.zeros_like(now)
        for tap in range(1, len(SCALING)):
            # The wavelet filter sums to 0 and the scaling filter to 1, so a constant stays exact.
            change = smooth[start - tap * stride : -tap * stride] - now
            detail += WAVELET[tap] * change
            rest += SCALING[tap] * change
        details[level, start:] = detail
        smooth = np.concatenate([np.full_like(smooth[:start], np.nan), now + rest])
    return details


def multiresolution(values: ArrayLike, levels: int) -> Floats:
    """The details of each level and, last, the smooth: rows that add up to the series, in step with it.

    The series is mirrored at its ends and drawn straight across gaps, where the result is NaN.
    """
    series = np.asarray(values, dtype=float)
    known = np.isfinite(series)
    parts = np.full((levels + 1, len(series)), np.nan)
    if not known.any():
        return parts
    ticks = np.arange(len(series))
    filled = np.interp(ticks, ticks[known], series[known])
    spectrum = np.fft.rfft(np.concatenate([filled, filled[::-1]]))
    angle = np.pi * np.arange(len(spectrum)) / len(series)
    for level in range(levels):
        passed = np.abs(np.polyval(SCALING, np.exp(1j * angle * 2**level))) ** 2
        parts[level] = np.fft.irfft(spectrum * (1 - passed))[: len(series)]
        spectrum = spectrum * passed
    parts[levels] = np.fft.irfft(spectrum)[: len(series)]
    parts[:, ~known] = np.nan
    return parts


def largest_fluctuation(coefficients: Floats) -> Floats:
    """The largest absolute coefficient of each level of ``modwt``'s result; NaN where there is none."""
    return np.fmax.reduce(np.abs(coefficients), axis=1)


def cross_correlation(first: Floats, second: Floats, max_lag: int) -> Floats:
    """The correlation of one level's coefficients at lags −max_lag to max_lag, in ticks.

    A peak at a positive lag means that ``second`` follows ``first``.
    """
    result = np.full(2 * max_lag + 1, np.nan)
    has_a, has_b = np.isfinite(first), np.isfinite(second)
    a, b = np.where(has_a, first, 0.0), np.where(has_b, second, 0.0)
    size = len(a) + max_lag

    def lagged(u: Floats, v: Floats) -> Floats:
        sums = np.fft.irfft(np.fft.rfft(u, size).conj() * np.fft.rfft(v, size), size)
        return sums[np.arange(-max_lag, max_lag + 1)]

    scale = lagged(a * a, has_b * 1.0) * lagged(has_a * 1.0, b * b)
    # Where the series don't overlap, only the transforms' rounding is left.
    usable = scale > 1e-12 * (a @ a) * (b @ b)
    result[usable] = lagged(a, b)[usable] / np.sqrt(scale[usable])
    return np.clip(result, -1, 1)


def spare_freedom(count: Floats, level: ArrayLike) -> Floats:
    """The degrees of freedom of ``count`` coefficients, less the three that a correlation takes."""
    return count / 2.0 ** np.asarray(level) - 3


def fisher_interval(r: Floats | float, count: Floats, level: ArrayLike) -> tuple[Floats, Floats]:
    """The 95 % interval of a correlation of ``count`` coefficients, on count / 2^level degrees of freedom.

    It is NaN with three degrees or fewer.
    """
    spare = spare_freedom(count, level)
    half = np.tanh(_Z_95 / np.sqrt(np.where(spare > 0, spare, np.nan)))
    # The sum rule of tanh; unlike arctanh, it holds at r = ±1.
    half = np.minimum(half, 1 - 1e-12)
    return (r - half) / (1 - r * half), (r + half) / (1 + r * half)
