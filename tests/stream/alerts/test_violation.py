"""The ``violation`` alarm, and how many alarms the default rules raise."""

import numpy as np
import pytest

from benchmarks.alarms import DAYS, alarm_times_s, busiest_hour, small_battery
from tests.support.alerts import levels, tick_alerts
from tests.support.loop import close_loop, failing, loop_site, shares
from tests.support.sites import synthetic_site

FALL = np.interp(np.arange(400), [100, 140], [0.8, 0.3])
RULE = [{"name": "v", "kind": "violation"}]


def fired(quirks=None, **settings):
    config = loop_site(**settings)
    return close_loop(config, shares(config, FALL), **(quirks or {})).fired


def test_a_battery_that_holds_the_limit_leaves_only_events():
    found = fired()
    assert "fleet-ramp" in set(found.name)
    assert set(found.severity) == {"info"}


@pytest.mark.parametrize(
    ("settings", "begins", "cause"),
    [
        ({"battery": {"seconds": 10}}, "The output at the meter changed", "The battery was empty"),
        ({"battery": {"power_w": 5000}}, "The output at the meter changed", "was at its power limit"),
        ({"battery": {"seconds": 10}, "meter": False}, "By estimate, the output", "The battery was empty"),
        ({"topic": None}, "The output at the meter changed", "No command is being sent"),
        ({"mode": "off", "topic": None}, "The output at the meter changed", "Control is off"),
    ],
)
def test_a_violation_is_an_alarm_that_says_what_it_rests_on_and_why(settings, begins, cause):
    found = fired(**settings).query("kind == 'violation'")
    assert (set(found.severity), set(found.sensor), found.id.nunique()) == ({"warning"}, {"output"}, 1)
    assert found.message.iloc[0].startswith(begins)
    assert found.message.iloc[-1].endswith(cause)
    assert "where the limit is 10 kW" in found.message.iloc[0]
    np.testing.assert_allclose(found.value, found.size_w / 10_000)


def test_on_an_imagined_battery_it_is_an_event_and_the_plants_ramp_is_the_alarm():
    found = fired(battery={"power_w": 5000}, meter=False, topic=None)
    violation = found.query("kind == 'violation'").iloc[0]
    assert (violation.severity, violation.sensor) == ("info", "would-be output")
    assert "would have changed" in violation.message
    assert set(found.query("severity != 'info'").name) == {"fleet-ramp"}


@pytest.mark.parametrize(
    ("limits", "said"),
    [
        ({"limit_w_per_s": 20}, "by 50 W in 1 s, where the limit is 20 W"),
        ({"limit_w_per_min": 49.99}, "by just over 50 W in 60 s"),
        ({"limit_down_w_per_min": 30}, "by 50 W in 60 s, where the limit is 30 W"),
    ],
)
def test_it_names_the_limit_that_was_broken(limits, said):
    config = synthetic_site(1, control={"mode": "off", **limits}, alerts=RULE)
    (row,) = tick_alerts(config, levels((900, 100), (850, 10))[:, None])
    assert (row["time"], said in row["message"]) == (100, True)


def test_broken_cloud_on_too_small_a_battery_raises_few_alarms_and_hides_no_violation(data_dir):
    config, readings = small_battery(data_dir, DAYS["Oahu 03-24"])
    run = close_loop(config, readings[14_400:21_600], 5.2)
    assert 0 < busiest_hour(alarm_times_s(run)) <= 6
    failed = np.flatnonzero(failing(run.truth.output_w, 170_000))
    rows = run.alerts.query("kind == 'violation' and severity == 'warning'")
    is_open = (rows.state == "firing").reindex(range(7200), method="ffill", fill_value=False)
    assert len(failed) > 500 and is_open[failed].all()
