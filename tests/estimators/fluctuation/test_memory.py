import numpy as np
import pytest
from scipy.signal import lfilter

from rampwatch.estimators.fluctuation.memory import autocorrelation, correlation_time, short_memory


def relaxing(ticks, time_ticks):
    return lfilter(
        [1], [1, -np.exp(-1 / time_ticks)], np.random.default_rng(0).normal(size=(ticks, 2)), axis=0
    )


def test_equals_direct_sums_with_and_without_gaps():
    x = relaxing(400, 5)
    x[::7, 1] = np.nan
    centred = x - np.nanmean(x, axis=0)
    direct = np.array([np.nanmean(centred[lag:] * centred[: 400 - lag], axis=0) for lag in range(31)])
    assert autocorrelation(x, 30) == pytest.approx(direct / direct[0])


@pytest.mark.parametrize("ticks", [15, 400, 6000])
def test_stopping_at_the_first_fall_changes_nothing(ticks):
    slope, steady, none = np.arange(ticks), np.full(ticks, 0.1), np.full(ticks, np.nan)
    x = np.column_stack([relaxing(ticks, 5), relaxing(ticks, 30), slope, steady, none])
    x[::7, 1] = x[1::2, 2] = np.nan
    correlation = autocorrelation(x, ticks // 2)
    expected = correlation_time(correlation, 2.0), correlation[1]
    np.testing.assert_allclose(short_memory(x, 2.0), expected, rtol=1e-9)


def test_finds_the_relaxation_time_in_seconds():
    assert correlation_time(autocorrelation(relaxing(200_000, 12.5), 100), 2.0) == pytest.approx(
        [25, 25], rel=0.05
    )


@pytest.mark.filterwarnings("error")
def test_undefined_for_a_constant_for_nothing_and_for_a_longer_memory():
    x = np.column_stack([np.full(300, 0.1), np.full(300, np.nan), np.arange(300.0)])
    assert np.isnan(correlation_time(autocorrelation(x, 20), 1.0)).all()
