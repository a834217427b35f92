"""Autocorrelation and correlation time (Anvari et al. 2016, §4)."""

import math

import numpy as np
from numba import njit

from rampwatch.core.arrays import Bools, Floats

_MIN_PAIRS = 10
_LEAST_VARIANCE = 1e-20
# Beyond this many lags, a transform is quicker than taking them one by one.
_DIRECT_LAGS = 512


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
    return np.clip(covariance / np.where(variance > _LEAST_VARIANCE, variance, np.nan), -1, 1).T


def correlation_time(correlation: Floats, period_s: float) -> Floats:
    """The seconds after which each column of ``autocorrelation`` first falls to 1/e; NaN if it never does."""
    below = correlation <= 1 / math.e
    lag, column = below.argmax(axis=0), np.arange(correlation.shape[1])
    before, after = correlation[lag - 1, column], correlation[lag, column]
    drop = np.where(below.any(axis=0), before - after, np.nan)
    return period_s * (lag - 1 + (before - 1 / math.e) / drop)


def short_memory(values: Floats, period_s: float) -> tuple[Floats, Floats]:
    """Each column's ``correlation_time`` within half its length, and its correlation with the next tick.

    Most series fall to 1/e early, and the lags after that are not computed.
    """
    max_lag = len(values) // 2
    lags, r_next = np.full((2, values.shape[1]), np.nan)
    unfinished = np.zeros(len(lags), dtype=bool)
    _first_fall(np.ascontiguousarray(values.T), min(max_lag, _DIRECT_LAGS), lags, r_next, unfinished)
    if max_lag > _DIRECT_LAGS and unfinished.any():
        lags[unfinished] = correlation_time(autocorrelation(values[:, unfinished], max_lag), 1.0)
    return period_s * lags, r_next


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _first_fall(series: Floats, max_lag: int, lags: Floats, r_next: Floats, unfinished: Bools) -> None:
    ticks = series.shape[1]
    centred, known = np.empty(ticks), np.empty(ticks)
    for s in range(len(series)):
        count = total = 0.0
        for t in range(ticks):
            known[t] = 0.0 if math.isnan(series[s, t]) else 1.0
            count += known[t]
            total += 0.0 if math.isnan(series[s, t]) else series[s, t]
        for t in range(ticks):
            centred[t] = 0.0 if math.isnan(series[s, t]) else series[s, t] - total / count
        variance = _lagged_sum(centred, 0) / count
        if count < _MIN_PAIRS or not variance > _LEAST_VARIANCE:
            continue
        before, unfinished[s] = 1.0, True
        for lag in range(1, max_lag + 1):
            pairs = ticks - lag if count == ticks else _lagged_sum(known, lag)
            r = _lagged_sum(centred, lag) / pairs / variance
            r = min(max(r, -1.0), 1.0) if pairs >= _MIN_PAIRS else math.nan
            if lag == 1:
                r_next[s] = r
            if r <= 1 / math.e:
                lags[s], unfinished[s] = lag - 1 + (before - 1 / math.e) / (before - r), False
                break
            before = r


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _lagged_sum(series: Floats, lag: int) -> float:
    total, later = 0.0, series[lag:]
    for t in range(len(later)):
        total += series[t] * later[t]
    return total


def _lagged_sums(series: Floats, max_lag: int) -> Floats:
    # Rounded up to a length that transforms quickly.
    length = series.shape[1] + max_lag
    step = 2 ** max(0, length.bit_length() - 3)
    size = step * math.ceil(length / step)
    return np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2, size)[:, : max_lag + 1]
