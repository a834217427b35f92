import numpy as np
import pandas as pd
import pytest
from scipy.signal import welch

from rampwatch.estimators.fluctuation.spectrum import WelchSpectrum, segment_for_band


def spectra_of(values, period_s=1, segment=2048):
    estimator = WelchSpectrum(1 if values.ndim == 1 else values.shape[1], period_s, segment)
    estimator.update(values)
    return estimator.spectra


def power_law(slope, ticks=2**16):
    frequency = np.maximum(np.fft.rfftfreq(ticks), 2e-4)
    return np.fft.irfft(np.fft.rfft(np.random.default_rng(0).normal(size=ticks)) * frequency ** (slope / 2))


def test_equals_scipys_welch_in_log_bins():
    series = power_law(-1, 4096)
    frequency_hz, density = (a[1:-1] for a in welch(series, fs=0.1, nperseg=256, noverlap=192))
    expected = pd.Series(density).groupby(np.floor(8 * np.log10(frequency_hz) + 1e-9)).mean()
    assert spectra_of(series, 10, 256).density[:, 0] == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize("slope", [0, -5 / 3, -2.5])
def test_recovers_a_power_law_through_short_gaps(slope):
    series = power_law(slope)
    series[np.random.default_rng(1).random(len(series)) < 0.005] = np.nan
    assert spectra_of(series).slope()[0][0] == pytest.approx(slope, abs=0.08)


@pytest.mark.filterwarnings("error")
def test_no_slope_for_a_constant_a_short_series_or_a_slow_site():
    assert np.isnan(spectra_of(np.full(5000, 0.1)).slope()).all()
    assert np.isnan(spectra_of(power_law(-1, 2000)).slope()).all()
    assert np.isnan(spectra_of(power_law(-1), 1800, segment_for_band(1800)).slope()).all()


def test_oahu(data_dir):
    day = pd.read_csv(data_dir / "oahu-20100324.csv.gz", index_col=0)
    slope, _ = spectra_of(np.column_stack([day.dh3, day.mean(axis=1)]), segment=4096).slope()
    assert slope == pytest.approx([-1.56, -2.39], abs=0.03)


def test_a_spectrum_ends_where_its_slowest_segment_does_and_the_slope_is_of_what_is_left():
    values, estimator = power_law(-5 / 3, 2**14), WelchSpectrum(1, 1, 2048)
    estimator.update(values[:4096], highest_hz=0.05)
    estimator.update(values[4096:])
    found, whole = estimator.spectra, spectra_of(values)
    assert (np.isnan(found.density[:, 0]) == (found.frequency_hz > 0.05)).all()
    np.testing.assert_allclose(found.slope(), whole.slope(high_hz=0.05))
