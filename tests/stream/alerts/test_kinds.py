"""Each kind of alert, through the pipeline."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.config import make_site
from rampwatch.estimators.fluctuation.increments import Moments
from rampwatch.estimators.fluctuation.qexponential import return_time_s
from rampwatch.stream.recording import array_samples
from tests.support.alerts import levels, tick_alerts
from tests.support.service import replayed
from tests.support.sites import START_S, make_sensors, synthetic_site

NAN = np.nan


def alerts(raw, sensors=None, site=None, **rule):
    raw = np.array(raw, dtype=float).reshape(len(raw), -1)
    return tick_alerts(
        synthetic_site(sensors or raw.shape[1], site=site or {}, alerts=[{"name": "a", **rule}]), raw
    )


def test_one_cloud_is_one_incident_with_its_start_peak_and_size():
    firing, resolved = alerts(levels((900, 100), (700, 10), (300, 20), (850, 300)))
    assert (firing["time"], firing["value"], firing["message"]) == (
        100,
        -0.2,
        "Power fell by 200 W (20.0 % of rated) in 60 s",
    )
    assert (resolved["id"], resolved["start_s"], resolved["peak_s"]) == (
        firing["id"],
        START_S + 100,
        START_S + 110,
    )
    assert (resolved["state"], resolved["time"], resolved["size_w"]) == ("resolved", 249, -600)


@pytest.mark.parametrize(
    ("rule", "fires"),
    [
        ({"direction": "up"}, False),
        ({"direction": "down"}, True),
        ({"threshold": 0.2}, False),
        ({"threshold_w": 199}, True),
        ({"threshold_w": 200}, False),
        ({"hold_s": 59}, True),
        ({"hold_s": 60}, False),
    ],
)
def test_direction_threshold_and_hold(rule, fires):
    assert bool(alerts(levels((900, 100), (700, 100)), **rule)) == fires


def test_hysteresis_keeps_a_ramp_at_the_threshold_from_flapping():
    power = np.cumsum(np.tile([10.5, 9.5], 40))
    assert len(alerts(power, window_s=1, threshold=0.01, clear_s=0)) == 1
    assert len(alerts(power, window_s=1, threshold=0.01, clear_s=0, hysteresis=0)) > 50


def test_a_rule_may_watch_a_group_a_sensor_or_each_sensor():
    sensors = make_sensors(3, groups=["roof", "roof", "field"])
    raw = np.column_stack(
        [levels((900, 70), (600, 5)), levels((900, 70), (700, 5)), levels((400, 70), (900, 5))]
    )

    def found(**rule):
        return [(row["sensor"], row["size_w"]) for row in alerts(raw, sensors, **rule)]

    assert found() == []
    assert found(group="roof") == [("roof", -500)]
    assert found(sensor="s1") == [("s1", -200)]
    assert found(sensor="*") == [("*", 500)]
    assert found(sensor="*", merge=False) == [("s0", -300), ("s1", -200), ("s2", 500)]


def test_a_ramp_has_one_size_at_1_s_and_at_5_s():
    power = np.clip(900 - 3 * (np.arange(400) - 100), 300, 900)
    sizes = [alerts(np.r_[power, [300] * 200][::p], site={"period_s": p})[-1]["value"] for p in (1, 5)]
    assert sizes == [pytest.approx(-0.18)] * 2


@pytest.mark.parametrize("every_s", [5, 5.2, 16])
def test_a_ramp_is_seen_on_slow_feeds_that_are_out_of_step(every_s):
    raw = np.full((500, 5), NAN)
    for sensor in range(5):
        ticks = np.round(np.arange(sensor, 499, every_s)).astype(int)
        raw[ticks, sensor] = np.where(ticks < 200, 900, 700)
    firing, resolved = alerts(raw)
    assert 200 <= firing["time"] <= 200 + every_s
    assert resolved["size_w"] == -1000


@given(st.integers(0, 10_000))
def test_sensors_leaving_and_joining_make_no_ramp(seed):
    rng = np.random.default_rng(seed)
    raw = np.tile(rng.uniform(100, 1000, 4), (150, 1))
    raw[np.cumsum(rng.random(raw.shape) < rng.choice([0.02, 0.3]), axis=0) % 2 == 1] = NAN
    assert alerts(raw, window_s=10, threshold=0.001) == []


def test_an_extreme_increment_comes_with_its_return_time():
    power = 500 + np.cumsum(np.random.default_rng(0).laplace(0, 2, 1000))
    power[910:] -= 40
    (row,) = alerts(power[:930], kind="extreme", lag_s=1)
    fit, step = Moments.of(np.diff(power[:901]) / 1000), (power[910] - power[909]) / 1000
    assert (row["time"], row["value"]) == (910, pytest.approx(step / fit.std))
    assert row["return_time_s"] == pytest.approx(return_time_s(step, fit.q, fit.beta, 1))


def test_sensors_that_fall_silent_together_are_one_incident_and_a_later_one_is_another():
    raw = np.random.default_rng(0).uniform(400, 600, (300, 8))
    raw[50:200, :6], raw[120:, 6] = NAN, NAN
    rows = alerts(raw, kind="silent")
    assert [(row["state"], row["sensor"]) for row in rows] == [
        ("firing", "s0 and 5 more"),
        ("firing", "s6"),
        ("resolved", "s0 and 5 more"),
    ]


def test_a_sensor_is_stuck_after_ten_minutes_but_clipping_is_not():
    raw = np.random.default_rng(0).uniform(400, 600, (800, 3))
    raw[10:700, 0], raw[:, 1] = 432.1, 999.9
    rows = alerts(raw, kind="stuck")
    assert [row["sensor"] for row in rows] == ["s0", "s0"]
    assert 610 <= rows[0]["time"] <= 620 and rows[1]["time"] == 700


def test_a_night_of_zeros_or_of_silence_raises_nothing():
    config = make_site(make_sensors(2), site={"latitude": 0, "longitude": 0, "period_s": 5})
    raw = np.zeros((8 * 720, 2))
    raw[100:, 1] = NAN
    assert tick_alerts(config, raw, START_S + 10 * 3600) == []


def test_a_battery_at_its_limit_is_an_incident():
    rule, battery = {"name": "a", "kind": "battery", "hold_s": 2}, {"capacity_wh": 100, "soc_initial": 0}
    config = synthetic_site(1, control={"mode": "ramp_limit"}, battery=battery, alerts=[rule])
    (row,) = tick_alerts(config, levels((900, 20), (100, 10))[:, None])
    assert (row["time"], "empty" in row["message"]) == (24, True)


def weather(kind, power):
    config = synthetic_site(1, alerts=[{"name": "a", "kind": kind}])
    table = replayed(config, array_samples(config, START_S, power[:, None])).get("alert")
    return [row | {"time": row["time"] - START_S} for row in table.records()] if table else []


def test_the_change_to_jumpy_and_back_is_one_incident():
    power = 900 + np.random.default_rng(0).normal(0, 10, 4500)
    power[1200:2400] -= 600 * (np.arange(1200) // 40 % 2)
    firing, resolved = weather("regime", power)
    assert 1200 < firing["time"] < 1900 and 2400 < resolved["time"] < 3700


def test_drift_in_variability_is_found_and_steady_weather_raises_none():
    noise = np.random.default_rng(0).normal(0, 3, 3600)
    assert weather("drift", 500 + noise) == []
    row = weather("drift", 500 + noise * np.where(np.arange(3600) < 2400, 1, 15))[0]
    assert 2400 < row["time"] <= 2760 and row["value"] > 3


@pytest.mark.parametrize("sensor", ["fleet", "s0", "*"])
@pytest.mark.parametrize("before", [[], [(500, 100), (NAN, 200)]], ids=["at the start", "after an outage"])
def test_a_ramp_is_seen_before_a_whole_window_has_passed(sensor, before):
    (row,) = alerts(levels(*before, (900, 20), (600, 5)), sensor=sensor)
    assert row["time"] == 20 + 300 * bool(before)
    assert row["message"].endswith("fell by 300 W (30.0 % of rated) in 20 s")


def test_an_incident_that_grows_much_worse_is_announced_again_with_its_size():
    rows = alerts(levels((900, 100), (790, 5), (500, 5), (350, 300)))
    assert [(row["time"], row["state"], row.get("notice"), row["size_w"]) for row in rows] == [
        (100, "firing", None, -110),
        (130, "firing", 2, -550),
        (229, "resolved", None, -550),
    ]
    assert rows[1]["message"] == "Much worse: Power fell by 550 W (55.0 % of rated) in 60 s"
    assert len({row["id"] for row in rows}) == 1
    assert len(alerts(levels((900, 100), (790, 5), (600, 300)))) == 2


def test_soon_after_an_alarm_another_ramp_is_an_event_unless_it_is_much_worse():
    power = levels((900, 100), (750, 200), (900, 200), (750, 10), (300, 1000), (450, 10))
    firing = [(r["time"], r["severity"]) for r in alerts(power, rearm_s=900) if r["state"] == "firing"]
    assert firing == [(100, "warning"), (300, "info"), (500, "info"), (510, "warning"), (1510, "warning")]
