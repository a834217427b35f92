from contextlib import closing

import numpy as np
import pytest

from rampwatch.connectors.store.results import ResultStore
from rampwatch.dashboard.history import series
from rampwatch.stream.pipeline import FLEET_ROWS
from rampwatch.stream.verdicts import CONTROL
from tests.support.sites import START_S, synthetic_site


@pytest.fixture
def store(tmp_path):
    with closing(ResultStore(tmp_path)) as opened:
        opened.used_bytes()
        yield opened


def drawn(store, power_w, sensors=10, points=4000, period_s=1, **control):
    """The series of a site with no control that has stored this power."""
    time_s = START_S + period_s * np.arange(len(power_w))
    table = FLEET_ROWS.table(time_s, power_w=power_w, sensors=sensors)
    for start in range(0, len(table), 500):
        store.add([table.select(slice(start, start + 500))])
        store.flush()
    assert store.last_tick_s() == time_s[-1]
    config = synthetic_site(10, site={"period_s": period_s}, **({"control": control} if control else {}))
    found = series(config, store, time_s[-1], time_s[-1] - START_S, points)
    return found | found["series"]


def walk(ticks):
    return (5000 + np.random.default_rng(0).normal(0, 150, ticks).cumsum()).round(1)


@pytest.mark.parametrize("period_s", [0.1, 1, 1800])
def test_a_short_span_is_exact(store, period_s):
    found = drawn(store, walk(700), period_s=period_s)
    assert (found["start"], found["step_s"]) == (START_S, period_s)
    np.testing.assert_array_equal(found["power_w"], walk(700))


def test_thinning_keeps_each_peak_where_it_was(store):
    power_w = np.full(20_000, 5000.0)
    power_w[[7001, 15_003]] = 9999, 1
    found = drawn(store, power_w, points=200)
    time_s = found["start"] + found["step_s"] * np.arange(len(found["power_w"]))
    assert len(time_s) <= 204
    assert (np.nanmax(found["power_w"]), np.nanmin(found["power_w"])) == (9999, 1)
    assert abs(time_s[np.nanargmax(found["power_w"])] - START_S - 7001) < 2 * found["step_s"]
    assert abs(time_s[np.nanargmin(found["power_w"])] - START_S - 15_003) < 2 * found["step_s"]


def test_the_ramp_without_control_is_the_range_of_a_minute(store):
    power_w = walk(400)
    found = drawn(store, power_w)
    wanted = np.array([np.ptp(power_w[max(k - 60, 0) : k + 1]) for k in range(400)])
    np.testing.assert_allclose(found["ramp_w"], wanted, atol=0.06)
    np.testing.assert_array_equal(found["violation"] == 1, wanted > 1000)


@pytest.mark.parametrize(
    ("control", "violated"),
    [
        ({"limit_up_per_min": 0.5}, range(121, 181)),
        ({"limit_down_per_min": 0.5}, []),
        ({"ramp_definition": "block_mean"}, [180]),
        ({"limit_per_min": 0.5, "limit_w_per_s": 500}, [121]),
    ],
)
def test_a_fall_without_control_is_judged_by_the_site_s_whole_rule(store, control, violated):
    found = drawn(store, np.repeat([5000.0, 3800.0], [121, 200]), mode="off", **control)
    assert np.nanmax(found["ramp_w"]) == 1200
    assert np.flatnonzero(found["violation"] == 1).tolist() == list(violated)


def test_slow_feeds_draw_no_saw(store):
    sensors = np.where(np.arange(301) % 5 == 0, 10, 4)
    found = drawn(store, 500.0 * sensors, sensors)
    assert set(found["power_w"]) == {5000}
    assert set(found["ramp_w"]) == {0}


def test_a_sensor_that_leaves_is_a_step_but_no_ramp(store):
    sensors = np.repeat([10, 6], 150)
    found = drawn(store, 500.0 * sensors, sensors)
    np.testing.assert_array_equal(found["power_w"], 500.0 * sensors)
    assert np.nanmax(found["ramp_w"]) == 0


def test_an_outage_stays_a_gap(store):
    power_w = walk(300)
    power_w[100:140] = np.nan
    np.testing.assert_array_equal(
        drawn(store, power_w, np.where(np.isnan(power_w), 0, 10))["power_w"], power_w
    )


def test_an_empty_store_has_no_last_tick(store):
    assert store.last_tick_s() is None


def test_an_output_that_is_not_the_meters_is_given_as_an_estimate_too(store):
    time_s, basis = START_S + np.arange(4), ["meter", "model", "model", "meter"]
    store.add([CONTROL.table(time_s, output_w=[1, 2, 3, 4], plant_w=5, basis=basis)])
    found = drawn(store, np.full(4, 5.0), mode="ramp_limit")
    np.testing.assert_array_equal(found["estimate_w"], [np.nan, 2, 3, np.nan])
