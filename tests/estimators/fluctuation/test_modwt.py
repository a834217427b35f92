import numpy as np
import pytest
import pywt

from rampwatch.estimators.fluctuation.modwt import (
    SCALING,
    cross_correlation,
    deepest_level,
    filter_width,
    fisher_interval,
    largest_fluctuation,
    modwt,
    multiresolution,
)

SERIES = np.random.default_rng(0).normal(size=1024).cumsum()


def test_the_filter_equals_pywavelets_sym4():
    np.testing.assert_array_equal(SCALING, np.array(pywt.Wavelet("sym4").dec_lo) / np.sqrt(2))


def test_equals_one_convolution_a_level():
    wavelet = pywt.Wavelet("sym4")
    smooth = np.ones(1)
    for level, coefficients in enumerate(modwt(SERIES, 5)):
        low, high = np.zeros((2, 7 * 2**level + 1))
        low[:: 2**level], high[:: 2**level] = np.array([wavelet.dec_lo, wavelet.dec_hi]) / np.sqrt(2)
        expected = -np.convolve(SERIES, np.convolve(smooth, high), "valid")
        smooth = np.convolve(smooth, low)
        assert np.isnan(coefficients).sum() == filter_width(level + 1) - 1
        assert coefficients[-len(expected) :] == pytest.approx(expected, abs=1e-8)


def test_deepest_level():
    assert [deepest_level(ticks) for ticks in (0, 7, 8, 21, 22, 7161, 7162)] == [0, 0, 1, 1, 2, 9, 10]


def test_multiresolution_equals_pywavelets_on_the_mirrored_series():
    expected = pywt.mra(np.concatenate([SERIES, SERIES[::-1]]), "sym4", 4, transform="swt")[::-1]
    parts = multiresolution(SERIES, 4)
    assert parts == pytest.approx(np.array(expected)[:, : len(SERIES)], abs=1e-8)
    assert parts.sum(axis=0) == pytest.approx(SERIES)


def test_multiresolution_leaves_gaps_empty():
    series = np.where(np.arange(1024) % 100 == 0, np.nan, SERIES)
    np.testing.assert_allclose(multiresolution(series, 4).sum(axis=0), series)
    assert np.isnan(multiresolution(np.full(9, np.nan), 2)).all()


def test_largest_fluctuation():
    np.testing.assert_equal(largest_fluctuation(np.array([[np.nan, -3, 2], [np.nan] * 3])), [3, np.nan])


def test_cross_correlation_peaks_at_the_delay_and_equals_direct_sums():
    first, second = modwt(SERIES[7:], 3)[2], modwt(SERIES[:-7], 3)[2]
    second[300:320] = np.nan
    result = cross_correlation(first, second, 20)
    assert result.argmax() - 20 == 7 and result.max() == pytest.approx(1)
    a, b = first[:-3], second[3:]
    a, b = a[~np.isnan(a + b)], b[~np.isnan(a + b)]
    assert result[23] == pytest.approx(a @ b / np.sqrt((a @ a) * (b @ b)))
    assert np.isnan(cross_correlation(np.zeros(50), np.zeros(50), 3)).all()


def test_fisher_interval():
    low, high = fisher_interval(np.array([0.6, 1.0, 0.6]), np.array([448.0, 448, 48]), 4)
    assert (low[0], high[0]) == pytest.approx(np.tanh(np.arctanh(0.6) + np.array([-1, 1]) * 1.959964 / 5))
    np.testing.assert_equal([low[1:], high[1:]], [[1, np.nan]] * 2)
