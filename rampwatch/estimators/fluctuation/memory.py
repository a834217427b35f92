"""Autocorrelation and correlation time (Anvari et al. 2016, §4)."""

import math

import numpy as np

from rampwatch.core.arrays import Floats

_MIN_PAIRS = 10


def autocorrelation(values: Floats, max_lag: int) -> Floats:
    """Each column's correlation with itself at lags 0 to ``max_lag``, over the ticks present.

    The result has a row a lag. It is NaN for a constant column.
    """
    series = values.T
    known = ~np.isnan(series)
    count = known.sum(axis=1, keepdims=True)
    filled = np.where(known, series, 0.0)
    centred = np.where(known, filled - filled.sum(axis=1, keepdims=True) / np.maximum(count, 1), 0.0)
    pairs = np.tile(len(values) - np.arange(max_lag + 1.0), (len(series), 1))
    gappy = count[:, 0] < len(values)
    pairs[gappy] = np.rint(_lagged_sums(known[gappy] * 1.0, max_lag))
    covariance = _lagged_sums(centred, max_lag) / np.where(pairs >= _MIN_PAIRS, pairs, np.nan)
    variance = covariance[:, :1]
    return np.clip(covariance / np.where(variance > 1e-20, variance, np.nan), -1, 1).T


def correlation_time(correlation: Floats, period_s: float) -> Floats:
    """The seconds after which each column of ``autocorrelation`` first falls to 1/e; NaN if it never does."""
    below = correlation <= 1 / math.e
    lag, column = below.argmax(axis=0), np.arange(correlation.shape[1])
    before, after = correlation[lag - 1, column], correlation[lag, column]
    drop = np.where(below.any(axis=0), before - after, np.nan)
    return period_s * (lag - 1 + (before - 1 / math.e) / drop)


def _lagged_sums(series: Floats, max_lag: int) -> Floats:
    # Rounded up to a length that transforms quickly.
    length = series.shape[1] + max_lag
    step = 2 ** max(0, length.bit_length() - 3)
    size = step * math.ceil(length / step)
    return np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2, size)[:, : max_lag + 1]
