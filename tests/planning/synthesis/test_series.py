import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rampwatch.core.errors import DataError
from rampwatch.estimators.resource.markov_hours import hourly_means
from rampwatch.planning.records import load_plant, read_record
from rampwatch.planning.synthesis.inputs import Hours
from rampwatch.planning.synthesis.series import increment_moments, synthesise
from tests.support.planning import START, cloudy, write_sensors, write_series


@pytest.fixture
def hours(tmp_path):
    def make(values, step="1min", kind="turbine", start=START, stamped="start", **sensors):
        values = np.asarray(values, dtype=float).reshape(len(values), -1)
        plant = kind and load_plant(write_sensors(tmp_path / "sites.csv", values.shape[1], kind, **sensors))
        data = write_series(tmp_path / "data.csv", values, step, start)
        return Hours.of(read_record([data], plant, {}), stamped)

    return make


def clear_sky(start=START, minutes=1440):
    from pvlib.location import Location

    middles = pd.date_range(start, periods=minutes, freq="1min", tz="UTC") + pd.Timedelta("30s")
    return Location(20, 0, altitude=0).get_clearsky(middles).ghi.to_numpy()[:, None]


def smoothing(hours, minutes):
    each, total = increment_moments(hours.index(minutes), hours.weights)
    return each.std / total.std


def test_the_envelope_is_pvlibs_clear_sky(hours):
    sky = clear_sky()
    envelope = hours(sky, kind="pyranometer").envelope
    assert envelope[sky > 50] == pytest.approx(sky[sky > 50], abs=1)
    assert envelope[:240] == pytest.approx(0)


def test_sun_keeps_its_energy_its_night_and_a_physical_ceiling(hours):
    overcast = hours(clear_sky() * cloudy(1440, 2) ** 3 / 3, kind="pyranometer")
    sky = clear_sky("2024-12-01")
    bright = hours(hourly_means(sky * [1, 0.9]), "1h", "pyranometer", "2024-12-01")
    minutes = synthesise(overcast, bright, correlation_length_m=0).minutes
    assert hourly_means(minutes) == pytest.approx(bright.means, abs=1e-9)
    assert minutes[:300].max() == 0
    assert minutes.max() < 1.41 * sky.max()


def test_a_turbine_stays_under_its_rating(hours):
    minutes = synthesise(hours(500 * cloudy(600, 1)), hours([990, 1000, 800, -5], "1h")).minutes
    assert hourly_means(minutes).ravel() == pytest.approx([990, 1000, 800, 0])
    assert 0 <= minutes.min() <= minutes.max() <= 1000.001


@pytest.mark.parametrize(("stamped", "start"), [("start", "00:30"), ("middle", "01:00"), ("end", "01:30")])
def test_hourly_means_keep_their_own_hours(hours, stamped, start):
    found = hours([100, 200, np.nan, np.nan, 300], "1h", start=f"{START} {start}", stamped=stamped)
    assert found.start_s[0] == pd.Timestamp(f"{START} 00:30Z").timestamp()
    assert np.diff(found.start_s).tolist() == [3600, 3600, 7200]
    assert found.means.ravel() == pytest.approx([100, 200, np.nan, 300], nan_ok=True)


@pytest.mark.parametrize("kind", ["turbine", None])
def test_sites_smooth_each_other_as_they_were_measured_to(hours, kind):
    training = hours(1000 * cloudy(1200, 6, common=0.8), kind=kind)
    measured = smoothing(training, training.minutes)
    assert smoothing(training, synthesise(training, states=24).minutes) == pytest.approx(measured, rel=0.06)
    apart = synthesise(training, states=24, correlation_length_m=0)
    assert smoothing(training, apart.minutes) > 1.3 * measured


def test_a_lone_site_at_dawn_is_not_the_sum():
    index = np.random.default_rng(0).standard_normal((4000, 16))
    index[:400, 1:] = np.nan
    assert increment_moments(index, np.ones(16))[1].flatness == pytest.approx(3, abs=0.2)


def test_data_that_cannot_serve_is_refused_with_the_remedy(hours):
    with pytest.raises(DataError, match="give fine data first"):
        synthesise(hours([500] * 200, "10min"))
    with pytest.raises(DataError, match="24 hours apart"):
        hours([500] * 5, "1D")
    with pytest.raises(DataError, match=r"falls at night.*--file-timezone"):
        hours(np.roll(clear_sky(), 480), kind="pyranometer")
    with pytest.raises(DataError, match="over twice what a clear sky gives"):
        hours(clear_sky()[540:780], kind="pyranometer", start=f"{START} 06:00")
    with pytest.raises(DataError, match="never change"):
        synthesise(hours([500] * 200))
    with pytest.raises(DataError, match="of one kind"):
        synthesise(hours(clear_sky(), kind="pyranometer"), hours([500] * 5, "1h"))
    with pytest.raises(DataError, match="needs every site's position"):
        synthesise(hours(cloudy(200, 2), kind=None), correlation_length_m=100)


def test_oahu_minutes_move_like_the_measured_ones(data_dir):
    path = data_dir / "oahu-20100324.csv.gz"
    training = Hours.of(read_record([path], load_plant(data_dir / "oahu.sensors.csv"), {}))
    minutes = synthesise(training).minutes
    measured = pd.read_csv(path, index_col="time", parse_dates=True)[list(training.record.sensors.ids)]
    by_minute = measured.resample("1min").mean()
    assert hourly_means(minutes) == pytest.approx(by_minute.resample("1h").mean().to_numpy())
    made, real = np.diff(minutes[30:-30], axis=0), np.diff(by_minute, axis=0)
    assert made.std() == pytest.approx(real.std(), rel=0.1)
    assert stats.kurtosis(made, None, False) == pytest.approx(stats.kurtosis(real, None, False), rel=0.15)
    assert made.mean(axis=1).std() == pytest.approx(real.mean(axis=1).std(), rel=0.15)
