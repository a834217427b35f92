import dataclasses

import numpy as np
import pandas as pd
import pytest
from pvlib import irradiance, location

from rampwatch.config import make_site
from rampwatch.stream.clear_sky import ClearSky
from rampwatch.stream.recording import array_samples, frames_from_array, read_frames
from tests.support.service import replayed
from tests.support.sites import START_S, make_sensors, measured_site, synthetic_site

PLACE = {"latitude": 48.0, "longitude": 11.0, "altitude_m": 500}
MIDNIGHT_S = START_S - 10 * 3600


def clear_sky(time_s, tilt=0, azimuth=180):
    times, place = pd.to_datetime([time_s], unit="s", utc=True), location.Location(48, 11, altitude=500)
    sun, sky = place.get_solarposition(times), place.get_clearsky(times)
    plane = irradiance.get_total_irradiance(
        tilt, azimuth, sun.apparent_zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
    )
    return float((plane.poa_global if tilt else sky.ghi).iloc[0])


def test_each_kind_is_divided_by_its_own_clear_sky_and_only_real_power_counts():
    sensors = make_sensors(3, ["pyranometer", "inverter", "turbine"], [1000, 2000, 5000])
    sensors = dataclasses.replace(
        sensors, tilt_deg=np.array([0, 30, 0.0]), azimuth_deg=np.array([0, 120, 0.0])
    )
    (frame,) = frames_from_array(make_site(sensors, site=PLACE), START_S, [[700, 1500, 2500]])
    expected = [700 / clear_sky(START_S), 1500 / (2 * clear_sky(START_S, 30, 120)), 0.5]
    assert frame.x == pytest.approx(expected)
    assert frame.value == pytest.approx(np.average(expected, weights=[1, 2, 5]))
    assert frame.power_w == 4000


def test_pyranometers_stand_in_for_power_on_a_site_with_nothing_else():
    (frame,) = frames_from_array(
        make_site(make_sensors(2, "pyranometer", 5000), site=PLACE), START_S, [[800, 400]]
    )
    assert frame.power_w == 6000


def test_one_instant_in_two_zones_gives_one_result(tmp_path):
    config, frames = make_site(make_sensors(1, "pyranometer"), site=PLACE), []
    for stamp in ("2026-06-09T10:00:00Z", "2026-06-09T23:00:00+13:00"):
        (tmp_path / "data.csv").write_text(f"time,s0\n{stamp},700\n")
        frames += [(frame.time_s, frame.value) for frame in read_frames(config, [tmp_path / "data.csv"])]
    assert frames[0] == frames[1] == (START_S, pytest.approx(700 / clear_sky(START_S)))


def test_dim_light_gives_no_index_and_no_alert():
    dawn_s = next(t for t in range(MIDNIGHT_S + 3 * 3600, START_S, 120) if clear_sky(t) > 0.3)
    config = make_site(make_sensors(2, "pyranometer"), site=PLACE)
    rows = replayed(config, array_samples(config, dawn_s, np.tile([[3, 3], [0.5, 1]], (100, 1))))
    assert np.isnan(rows["fleet"]["value"]).all()
    assert not len(rows.get("alert", ())) and "increments" not in rows


def test_the_margin_after_sunrise_is_an_option():
    def has_index(hour, **site):
        config = make_site(make_sensors(1, "pyranometer"), site=PLACE | site)
        return not np.isnan(next(frames_from_array(config, MIDNIGHT_S + hour * 3600, [[100]])).value)

    assert [has_index(5), has_index(5, sun_margin_s=7200), has_index(6, sun_margin_s=7200)] == [
        True,
        False,
        True,
    ]


def test_real_cloud_enhancement_is_kept(data_dir):
    frames = read_frames(measured_site(data_dir, "hope"), [data_dir / "hope-20130908.csv.gz"])
    assert max(np.nanmax(frame.x) for frame in frames) == pytest.approx(1.83, abs=0.02)


@pytest.mark.parametrize(("latitude", "period_s"), [(21.3, 1), (69.6, 60), (-45.0, 900)])
def test_clear_sky_equals_pvlibs_through_dusk_night_and_dawn(latitude, period_s):
    place = {"latitude": latitude, "longitude": 19.0, "period_s": period_s, "stale_s": 3 * period_s}
    config, first = synthetic_site(1, site=place), 1_768_910_400 // period_s  # 20 January, noon UTC
    count = 86_400 // period_s
    found, _ = ClearSky.of(config, 7200).over(first, count)
    times = pd.to_datetime((first + np.arange(0, count, 7)) * period_s, unit="s", utc=True)
    expected = location.Location(latitude, 19.0, altitude=0).get_clearsky(times).ghi
    assert expected.max() > 0 == expected.min()
    np.testing.assert_allclose(found[::7, 0], expected, rtol=1e-12)
