"""The ramp limiter against a simulated plant, judged by what its meter saw."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest

from rampwatch.config.sensor_list import load_sensors
from rampwatch.simulation.clouds import CloudField
from rampwatch.stream.pipeline import Pipeline
from rampwatch.stream.recording import array_samples
from tests.support.loop import LIMIT_W, RATED_W, close_loop, failing, loop_site, shares, travel
from tests.support.sites import START_S

FALL = np.concatenate([np.full(100, 0.8), np.linspace(0.8, 0.4, 40), np.full(500, 0.4)])
TARGET = {"command": "grid_target", "ramp_definition": "range", "battery": {"response_s": 1.0, "lag_s": 0.2}}


def clouds(config, ticks=1500, seed=1):
    index = CloudField(config.sensors.layout, seed=seed).clear_sky_index(np.arange(ticks))
    return 0.8 * index * config.sensors.rated_w


def noisy(plant, seed=0):
    return plant + np.random.default_rng(seed).normal(0, 2e-4, len(plant))


@pytest.fixture(scope="module")
def oahu(data_dir):
    """The two worst hours of a day of broken cloud, each pyranometer standing for an inverter."""
    sensors = load_sensors(data_dir / "oahu-metres.sensors.csv")
    data = pd.read_csv(data_dir / "oahu-20100324.csv.gz", index_col="time")[list(sensors.ids)]
    return dataclasses.replace(sensors, kinds=("inverter",) * len(sensors)), data.to_numpy()[
        14_400:21_600
    ] * 100


@pytest.mark.parametrize(
    ("settings", "quirks", "most"),
    [
        ({"meter": False}, {}, 0.04),
        ({}, {}, 0.01),
        ({}, {"response_s": 1.6, "lag_s": 1.5}, 0.03),
        (TARGET, {}, 0.0),
    ],
    ids=["polled", "metered", "slower than it says", "grid target"],
)
def test_the_limit_is_held_on_measured_cloud_and_reported_truly(oahu, settings, quirks, most):
    battery = {"seconds": 200, "efficiency": 0.92, **settings.get("battery", {})}
    config = loop_site(oahu[0], alerts=[], **settings | {"battery": battery})
    run = close_loop(config, oahu[1], 5.2, **quirks)
    definition = config.control.ramp_definition
    failed, reported = failing(run.truth.output_w, 170_000, definition), run.control.violation.eq(True)
    assert failing(run.truth.plant_w, 170_000, definition).mean() > 0.4
    assert failed.mean() <= most
    assert travel(run.control.setpoint_w) < 1.5 * travel(run.truth.plant_w)
    if config.meter:
        assert set(run.control.basis) == {"meter"}
        assert reported.tolist() == failed.tolist()
    else:
        assert set(run.control.basis.dropna()) == {"model"}
        assert 1 / 1.5 < reported.sum() / failed.sum() < 1.5


@pytest.mark.parametrize("reports_power", [True, False])
@pytest.mark.parametrize(("response_s", "lag_s"), [(1.6, 1.5), (4.0, 0.45), (0.2, 3.2)])
def test_the_battery_s_real_response_is_measured(response_s, lag_s, reports_power):
    silent = {} if reports_power else {"power_topic": None, "power_value": None}
    config = loop_site(16, battery={"response_s": 0, "lag_s": 0, **silent})
    run = close_loop(config, clouds(config), response_s=response_s, lag_s=lag_s)
    found = run.smoothing.iloc[-1]
    assert found.battery_response_s + found.battery_lag_s == pytest.approx(
        response_s + lag_s, rel=0.15 if reports_power else 0.5
    )
    assert travel(run.control.setpoint_w[300:]) < 2 * travel(run.truth.plant_w[300:])


@pytest.mark.parametrize("reports_power", [True, False])
@pytest.mark.parametrize(
    "quirks",
    [{}, {"response_s": 3, "lag_s": 0}, {"response_s": 7, "lag_s": 4}, {"slew_w_per_s": 300}, {"scale": 0.8}],
    ids=str,
)
def test_it_never_hunts_whatever_the_battery_is_like(quirks, reports_power):
    config = loop_site(battery={} if reports_power else {"power_topic": None, "power_value": None})
    run = close_loop(config, shares(config, noisy(FALL)), **quirks)
    assert not failing(run.truth.output_w)[360:].any()
    assert travel(run.truth.battery_w.rolling(3).mean()[200:]) < 2 * run.truth.battery_w.max()


def test_a_meter_that_is_read_later_than_the_battery_causes_no_hunting():
    config, readings = loop_site(16), [math.nan] * 2

    def late(_, site, report):
        readings.append(report.meter_w)
        return report._replace(meter_w=readings[-3])

    run = close_loop(config, clouds(config), at_tick=late)
    assert run.smoothing.battery_response_s.iloc[-1] == pytest.approx(2.6, abs=0.5)
    assert travel(run.control.setpoint_w[300:]) < 2 * travel(run.truth.plant_w[300:])


def test_a_slew_limit_in_the_site_file_is_part_of_the_estimate():
    config = loop_site(meter=False, battery={"slew_w_per_s": 400})
    run = close_loop(config, shares(config, FALL))
    assert np.abs(np.diff(run.truth.battery_w)).max() == pytest.approx(400)
    assert run.control.output_w.to_numpy() == pytest.approx(run.truth.output_w, abs=0.002 * RATED_W)


def test_the_margin_follows_the_misses():
    config = loop_site(16)
    readings = np.vstack([shares(config, np.full(400, 0.8)), clouds(config, 900)])
    margin_w = close_loop(config, readings).control.margin_w
    assert margin_w[300:400].max() < 0.12 * LIMIT_W < 0.2 * LIMIT_W < margin_w[700:].mean()
    assert margin_w.max() <= 0.7 * LIMIT_W


def test_the_ripple_of_a_cloud_is_not_repeated_once_the_plant_is_calm():
    config, ticks = loop_site(meter=False), np.arange(120)
    plant = np.concatenate(
        [np.full(60, 0.9), 0.9 - ticks / 200 + 0.08 * np.sin(ticks / 2), np.full(400, 0.3)]
    )
    output_w = close_loop(config, shares(config, plant), 5.2).truth.output_w
    ripple_w = (output_w - output_w.rolling(25, center=True).mean()).abs()
    assert ripple_w[100:180].max() > 4000
    assert ripple_w[330:].max() < 1000


@pytest.mark.parametrize("meter", [True, False])
def test_block_means_are_held_to_the_limit(meter):
    config = loop_site(16, meter, ramp_definition="block_mean")
    truth = close_loop(config, clouds(config, 1801), 5.2).truth
    plant_w, output_w = (
        truth[name][1:].to_numpy().reshape(-1, 60).mean(axis=1) for name in ("plant_w", "output_w")
    )
    assert np.abs(np.diff(output_w)).max() < LIMIT_W < np.abs(np.diff(plant_w)).max() / 2


def at(tick, act):
    return lambda k, site, report: act(site) if k == tick else None


def test_with_a_meter_a_tripped_inverter_is_a_ramp():
    config = loop_site()
    run = close_loop(
        config, shares(config, noisy(np.full(500, 0.8))), 5.2, at(200, lambda s: s.tripped.put(0, True))
    )
    assert run.control.plant_w[210:].to_numpy() == pytest.approx(60_000, abs=200)
    assert run.truth.battery_w[206] > 20_000 - LIMIT_W
    assert run.truth.battery_w.max() < 20_000
    assert failing(run.truth.output_w).sum() == run.control.violation.sum() <= 4
    assert run.fired[run.fired.kind == "ramp"].index.tolist() == [201]


@pytest.mark.parametrize("meter", [True, False])
def test_a_lost_link_is_no_ramp(meter):
    config = loop_site(meter=meter)

    def links(k, site, _):
        site.cut_off[:2] = 200 <= k < 350

    run = close_loop(config, shares(config, np.full(500, 0.8)), 5.2, links)
    assert not run.control.setpoint_w.any()
    assert not run.control.violation.any()
    assert set(run.fired.kind) == {"silent"}


def test_with_every_link_lost_the_meter_alone_holds_the_limit():
    config = loop_site()
    run = close_loop(config, shares(config, FALL), 5.2, at(30, lambda site: site.cut_off.fill(True)))
    assert not failing(run.truth.output_w).any()


@pytest.mark.parametrize("settings", [{}, TARGET], ids=["power", "target"])
def test_a_load_behind_the_meter_is_allowed(settings):
    config = loop_site(**settings)
    run = close_loop(config, shares(config, noisy(FALL)), 5.2, load_w=120_000)
    assert run.control.plant_w[0] == pytest.approx(-40_000, abs=100)
    assert not failing(run.truth.output_w, definition=config.control.ramp_definition).any()
    assert run.truth.battery_w[:100].abs().max() < 0.2 * LIMIT_W


@pytest.mark.parametrize("fault", ["silent", "frozen"])
@pytest.mark.parametrize("settings", [{}, TARGET], ids=["power", "target"])
def test_when_the_meter_fails_control_goes_on_with_no_step_and_says_so(fault, settings):
    config, seen = loop_site(20, **settings), []

    def fail(k, _, report):
        seen.append(report.meter_w)
        return (
            report._replace(meter_w=math.nan if fault == "silent" else seen[160]) if 160 < k < 400 else None
        )

    run, unbroken = (
        close_loop(config, shares(config, noisy(FALL)), 5.2, f, load_w=25_000) for f in (fail, None)
    )
    assert run.control.basis[[150, 300, 399, 401]].tolist() == ["meter", "model", "model", "meter"]
    assert not failing(run.truth.output_w, definition=config.control.ramp_definition).any()
    assert (run.truth.output_w - unbroken.truth.output_w).rolling(5).median().abs().max() < 0.5 * LIMIT_W
    assert not run.control.violation.any()
    assert "meter" in set(run.fired[run.fired.kind == "silent"].sensor)


def test_a_meter_slower_than_the_grid_is_still_the_basis():
    config = loop_site()
    run = close_loop(
        config, shares(config, noisy(FALL)), 1, lambda k, _, r: r._replace(meter_w=math.nan) if k % 3 else r
    )
    assert set(run.control.basis[10:]) == {"meter"}
    assert run.control.meter_w.notna().mean() == pytest.approx(1 / 3, abs=0.01)
    assert not failing(run.truth.output_w).any()


def test_with_no_topic_the_rows_say_what_would_have_happened():
    config = loop_site(meter=False, topic=None, battery={"soc_topic": None})
    run = close_loop(config, shares(config, FALL))
    assert failing(run.truth.output_w).any()
    assert not run.control.violation.any()
    assert (set(run.control.sent), set(run.control.basis)) == ({False}, {"model"})


def test_with_a_meter_and_no_topic_the_output_is_the_meter_s():
    config = loop_site(topic=None)
    run = close_loop(config, shares(config, FALL))
    assert run.control.violation.tolist() == failing(run.truth.plant_w).tolist()
    assert 20_000 < run.control.setpoint_w.max() < 40_000


def test_a_grid_target_is_released_when_nothing_is_known():
    config = loop_site(meter=False, **TARGET)
    readings, pipeline = shares(config, np.full(200, 0.8)), Pipeline(config, recorded=True)
    readings[100:180] = np.nan
    targets_w = [
        moment.command.target_w for moment in pipeline.play(array_samples(config, START_S, readings))
    ]
    np.testing.assert_allclose(targets_w, [80_000] * 130 + [np.nan] * 50 + [80_000] * 20)


RISE = np.concatenate([np.full(100, 0.3), np.full(500, 0.6)])
FULL = {"seconds": 1e-3, "soc_initial": 1.0, "response_s": 0, "lag_s": 0}
CURTAIL = {"curtail": True, "curtail_measured": True, "curtail_topic": "shed", "ramp_definition": "range"}


@pytest.mark.parametrize("obeys_s", [1, 3, 8, 20, 60])
@pytest.mark.parametrize(("meter", "poll_s"), [(False, 1), (False, 5.2), (True, 5.2)])
def test_a_plant_that_obeys_late_is_curtailed_once_and_by_what_is_needed(obeys_s, meter, poll_s):
    config = loop_site(meter=meter, battery=FULL, **CURTAIL)
    run = close_loop(config, shares(config, noisy(RISE)), poll_s, obeys_s=obeys_s)
    asked_w = run.control.curtail_w
    assert 17_000 < asked_w.max() < 28_000
    assert run.truth.output_w.min() > 29_000
    assert travel(asked_w.rolling(10).median().dropna()) < 3.2 * asked_w.max()
    assert not asked_w[480:].any()


@pytest.mark.parametrize("obeys_s", [1, 10])
def test_a_rise_that_goes_on_is_followed_once_the_plant_s_delay_is_known(obeys_s):
    config = loop_site(battery=FULL, **CURTAIL)
    plant = np.concatenate([np.full(100, 0.2), np.linspace(0.2, 0.9, 200), np.full(400, 0.9)])
    truth = close_loop(config, shares(config, noisy(plant)), obeys_s=obeys_s).truth
    assert (truth.output_w.diff(60).max()) < LIMIT_W + 1.5 * obeys_s * 350 + 500
    assert truth.curtailed_w.iloc[-1] == 0


@pytest.mark.parametrize("obeys_s", [1, 20, 60])
def test_a_ceiling_stands_ready_so_even_a_late_plant_keeps_the_limit(obeys_s):
    config = loop_site(battery=FULL, curtail_command="ceiling", **CURTAIL)
    truth = close_loop(config, shares(config, noisy(RISE)), obeys_s=obeys_s).truth
    assert not failing(truth.output_w, definition="range").any()
    assert truth.curtailed_w.iloc[-1] == 0


@pytest.mark.parametrize(
    ("settings", "poll_s", "helps"),
    [({"meter": False}, 5.2, False), (TARGET, 5.2, True)],
    ids=["polled", "target"],
)
def test_feedback_is_judged_by_the_spread_that_the_grid_gets(oahu, settings, poll_s, helps):
    config = loop_site(oahu[0], alerts=[], **settings | {"mode": "delayed_feedback"})
    run = close_loop(config, oahu[1][:3601], poll_s)
    before, after = np.sqrt((run.truth[["plant_w", "output_w"]].diff(2)[-900:] ** 2).mean()) / 1.7e6
    row = run.smoothing.iloc[-1]
    assert (row.std_before, row.std_after) == pytest.approx((before, after), rel=0.2)
    assert (after < before) == (row.std_after < row.std_before) == helps


@pytest.mark.parametrize("meter", [True, False])
def test_self_tuning_never_raises_the_spread(oahu, meter):
    config = loop_site(oahu[0], meter, alerts=[], mode="delayed_feedback", self_tune=True)
    run = close_loop(config, oahu[1][:3601], 5.2)
    before, after = (run.truth[["plant_w", "output_w"]].diff(2)[200:] ** 2).mean()
    assert after <= before * (1 + 1e-9)
    assert (run.smoothing.alpha.iloc[-1] > 0) == meter
