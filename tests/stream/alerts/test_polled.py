"""Alerts on polled feeds, and with a meter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.feeds import TRUTH
from benchmarks.polling import POLLINGS
from rampwatch.connectors.samples import METER, Samples
from rampwatch.stream.pipeline import Pipeline
from tests.support.forecasts import sky
from tests.support.service import replayed
from tests.support.sites import START_S, synthetic_site

NAN = np.nan
FEEDS = POLLINGS["5.2 s, jitter"]
METERED = {"meter": {"topic": "plant/meter"}}


def site(sensors=10, sections=None, **rule):
    return synthetic_site(sensors, alerts=[{"name": "a", **rule}], **(sections or {}))


def polled(power_w, feeds=FEEDS, meter_w=None, seed=0):
    """NaN is a poll that gets no answer."""
    samples = feeds.samples(START_S, power_w, seed)
    if meter_w is not None:
        meter = np.full(len(meter_w), power_w.shape[1] + METER), START_S + np.arange(len(meter_w)), meter_w
        samples = Samples._make(map(np.append, samples, meter))
    order = np.argsort(samples.time_s, kind="stable")
    return Samples._make(column[order[~np.isnan(samples.value[order])]] for column in samples)


def alert_rows(tables):
    rows = [row for table in tables if table.measurement.name == "alert" for row in table.records()]
    return [row | {"time": row["time"] - START_S} for row in rows]


def alerts(config, samples):
    pipeline = Pipeline(config, recorded=True)
    for _ in pipeline.play([samples]):
        pass
    return alert_rows(pipeline.rows.drain())


def firing(config, samples):
    return [row for row in alerts(config, samples) if row["state"] == "firing"]


def alike(power_w, sensors=10):
    return np.outer(power_w, np.ones(sensors))


@pytest.mark.parametrize("feeds", POLLINGS)
def test_a_ramp_has_the_whole_plants_size_and_comes_within_an_interval(feeds):
    power_w = alike(np.interp(np.arange(500), [200, 230], [900, 600]))
    first, resolved = alerts(site(), polled(power_w, POLLINGS[feeds]))
    assert 210 < first["time"] <= 215
    assert resolved["size_w"] == pytest.approx(-3000)


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.sampled_from(list(POLLINGS)))
def test_what_a_sensor_missed_in_a_long_silence_is_no_ramp(seed, feeds):
    random = np.random.default_rng(seed)
    power_w = np.tile(random.uniform(100, 1000, 4), (300, 1))
    for column in power_w.T:
        start = random.integers(0, 150)
        column[start:] = random.uniform(100, 1000)
        column[start - 1 if start else 0 : start + random.integers(22, 90)] = NAN
    config = site(4, window_s=10, threshold=0.001)
    assert alerts(config, polled(power_w, POLLINGS[feeds], seed=seed)) == []


def test_a_warning_on_polled_feeds_is_of_the_whole_plants_ramp():
    config = site(20, kind="ramp_expected")
    power_w = 800 * sky(config.sensors.layout, 2400, speed_ms=12, from_deg=70)
    true, found = (firing(config, polled(power_w, feeds)) for feeds in (TRUTH, FEEDS))
    matched = [
        any(abs(row["time"] - other["time"]) < 20 and row["value"] * other["value"] > 0 for other in found)
        for row in true
    ]
    assert len(true) >= 5 and np.mean(matched) >= 0.75 and len(found) <= len(true) + 2


@pytest.mark.parametrize("feeds", POLLINGS)
def test_an_extreme_increment_is_judged_over_the_interval_of_slow_feeds(feeds):
    power_w = 600 + np.cumsum(np.random.default_rng(0).laplace(0, 1.5, (1100, 12)), axis=0)
    power_w[1000:] -= 200
    (row,) = firing(site(12, kind="extreme"), polled(power_w, POLLINGS[feeds]))
    assert 1000 <= row["time"] <= 1003
    assert " in 5 s, " in row["message"]


def test_the_last_sensor_to_fall_silent_is_not_the_fleet():
    power_w = 600 + np.random.default_rng(0).normal(0, 60, (930, 200))
    power_w[900:, 1:] = NAN
    assert alerts(site(200, kind="extreme"), polled(power_w)) == []


def test_drift_is_found_at_the_shortest_lag_that_the_feeds_support():
    noise = np.random.default_rng(0).normal(0, 10, (3600, 10))
    growth = np.where(np.arange(3600) < 2400, 1, 10)[:, None]
    assert "alert" not in replayed(site(kind="drift"), [polled(500 + noise)])
    rows = alert_rows(replayed(site(kind="drift"), [polled(500 + growth * noise)]).values())
    assert 2400 < rows[0]["time"] <= 2880 and rows[0]["value"] > 3


def two_fall_silent(tripped):
    """Of ten inverters at 900 W, two stop answering at 100 s."""
    power_w = alike(np.full(300, 900.0))
    power_w[100:, :2] = NAN
    return power_w, 9000 - 1800.0 * tripped * (np.arange(300) >= 100)


def test_with_a_meter_a_tripped_inverter_is_a_ramp_and_a_lost_link_is_not():
    def found(tripped, metered=True):
        power_w, meter_w = two_fall_silent(tripped)
        rows = firing(site(), polled(power_w, meter_w=meter_w if metered else None))
        return [(row["time"], row["size_w"]) for row in rows]

    assert found(tripped=True) == [(100, pytest.approx(-1800))]
    assert found(tripped=False) == found(tripped=True, metered=False) == []


def test_a_meter_that_fails_and_returns_makes_no_ramp_and_hides_none():
    power_w = alike(np.interp(np.arange(500), [200, 210], [900, 600]))
    meter_w = power_w.sum(axis=1) - 4000  # A load behind the meter.
    meter_w[100:350] = NAN
    (row,) = firing(site(), polled(power_w, meter_w=meter_w))
    assert 203 < row["time"] < 210


def meter_alerts(meter_w, sections=METERED, **rule):
    config = site(10, sections, kind="silent", **rule)
    return alerts(config, polled(alike(np.full(len(meter_w), 900.0)), meter_w=meter_w))


def test_a_silent_meter_is_an_incident_after_five_seconds():
    meter_w = np.full(200, 9000.0)
    meter_w[50:54] = meter_w[100:150] = NAN
    first, resolved = meter_alerts(meter_w, METERED | {"control": {"mode": "ramp_limit"}})
    assert (first["time"], first["sensor"], resolved["time"]) == (105, "meter", 159)
    assert first["message"] == "No readings from the meter. Control runs on an estimate from the sensors"
    assert meter_alerts(meter_w, sensor="s1") == meter_alerts(meter_w, {}) == []


def test_a_slow_meter_may_start_late_and_lose_a_reading():
    meter_w = np.where(np.arange(300) % 15 == 14, 9000.0, NAN)
    meter_w[104] = NAN
    assert meter_alerts(meter_w) == []
    meter_w[200:] = NAN
    (row,) = meter_alerts(meter_w)
    assert 194 + 30 < row["time"] < 194 + 45


def test_a_meter_that_is_never_heard_is_an_incident():
    (row,) = meter_alerts(np.full(100, NAN))
    assert row["time"] <= 31 and row["message"].endswith("The output is an estimate from the sensors")


def test_a_frozen_meter_is_called_so():
    sections = METERED | {
        "control": {"mode": "ramp_limit", "topic": "battery/set"},
        "site": {"clock": "event"},
    }
    pipeline, battery_w = Pipeline(site(1, sections, kind="silent")), [0.0]
    pipeline.send = lambda time_s, command: battery_w.append(command.setpoint_w) is None
    for t in range(120):
        power_w = 900.0 if t < 60 else 300.0
        meter_w = power_w + battery_w[-1] if t <= 60 else 300.0
        rows = [[s, START_S + t, value, 0, START_S + t] for s, value in enumerate((power_w, meter_w))]
        list(pipeline.feed_battery(None, battery_w[-1] + 20 * max(t - 60, 0)))
        list(pipeline.feed(np.array(rows)))
    row = alert_rows(pipeline.rows.drain())[0]
    assert row["sensor"] == "meter" and "frozen" in row["message"] and 65 < row["time"] < 85
