"""A wrong unit is reported with its factor, and weather is not."""

import numpy as np
import pytest

from rampwatch.stream.frame import Frames
from rampwatch.stream.recording import frames_from_array
from rampwatch.stream.scale_check import ScaleCheck
from tests.support.sites import START_S, make_sensors, synthetic_site

RATED_W = 100_000
PLACE = {"latitude": 48.0, "longitude": 11.0}
MIDNIGHT_S = START_S - 11 * 3600


def found(readings, kind="inverter", live=False, start_s=START_S, **site):
    """What is found at the end, of readings a minute apart; and whether anything was before."""
    config = synthetic_site(make_sensors(1, kind, RATED_W), site={"period_s": 60, **site})
    check, ever = ScaleCheck(config, live, patient=live), False
    for frame in frames_from_array(config, start_s, np.reshape(readings, (-1, 1))):
        check.update(Frames.of(frame))
        ever |= bool(check.findings())
    return check.findings().get("s0", ""), ever


def cloudy(count=90, mean=0.6, seed=0):
    return np.round(RATED_W * mean * np.random.default_rng(seed).uniform(0.6, 1.4, count))


def day(minutes=1440):
    """From midnight, with a slow twilight."""
    sun = np.sin(np.pi * (np.arange(minutes) % 1440 / 60 - 4) / 16)
    return np.round(0.85 * RATED_W * np.maximum(sun, 0) ** 2)


@pytest.mark.parametrize(
    "site", [{}, PLACE, {"timezone": "Europe/Berlin"}], ids=["nowhere", "placed", "zone"]
)
@pytest.mark.parametrize(
    ("wrong_by", "says", "key", "flag"),
    [
        (1e-3, "1,000 times too low", 'unit = "kW"', "--scale 1000 "),
        (1e-6, "1,000,000 times too low", 'unit = "MW"', "--scale 1000000 "),
        (1e3, "1,000 times too high", "scale by 0.001,", "--scale 0.001 "),
        (10, "10 times too high", "scale by 0.1,", "--scale 0.1 "),
        (-1, "production were negative", "sign = -1", "--scale -1 "),
    ],
)
def test_a_wrong_unit_is_reported_with_its_factor_and_remedy(wrong_by, says, key, flag, site):
    for live, remedy in ((True, key), (False, flag)):
        text, _ = found(cloudy() * wrong_by, live=live, **site)
        assert says in text and remedy in text


def test_other_kinds_of_sensor_are_checked_too():
    assert 'unit = "kW/m2"' in found(cloudy() / 1e5, "pyranometer", True, **PLACE)[0]
    assert 'unit = "kW"' in found(cloudy() / 1e3, "turbine", True)[0]


def test_a_hundredth_is_reported_only_after_a_whole_days_light():
    assert found(day(900) / 100, live=True, start_s=MIDNIGHT_S, **PLACE)[0] == ""
    assert "100 times too low" in found(day(2880) / 100, live=True, start_s=MIDNIGHT_S, **PLACE)[0]


@pytest.mark.parametrize(
    "site", [{}, PLACE, {"timezone": "Europe/Berlin"}], ids=["nowhere", "placed", "zone"]
)
def test_night_dawn_and_standby_raise_nothing(site):
    standby = np.maximum(day(), 10 + np.arange(1440) % 3)
    for readings in (day(), standby):
        assert found(readings, live=True, start_s=MIDNIGHT_S, **site) == ("", False)


@pytest.mark.parametrize("live", [False, True])
def test_heavy_cloud_a_trip_calm_and_stray_numbers_raise_nothing(live):
    noise = np.random.default_rng(0).normal(0, 1, 600)
    tripped = np.r_[cloudy(10), 30 + noise[:200]]
    stray = np.where(np.arange(90) % 20 == 19, 3e7, cloudy())
    for readings in (cloudy(300, 0.01), tripped, stray, np.zeros(100)):
        assert found(readings, live=live, **PLACE) == ("", False)
    for becalmed in (np.zeros(600), -400 + 50 * noise, 5 * noise, np.r_[cloudy(10), 100 + noise]):
        assert not found(becalmed, "turbine", live)[0]


@pytest.mark.parametrize("wrong_by", [1e-3, 1e3, -1])
def test_a_live_finding_ends_once_the_feed_is_mended(wrong_by):
    assert found(np.r_[cloudy() * wrong_by, cloudy(5)], live=True, **PLACE) == ("", True)


def test_a_unit_that_changes_in_service_is_found():
    assert "too high" in found(np.r_[cloudy(200), cloudy(5) * 1e3], live=True, **PLACE)[0]
    days = np.r_[day(), day(3 * 1440) / 1e3]
    assert "too low" in found(days, live=True, start_s=MIDNIGHT_S, **PLACE)[0]
