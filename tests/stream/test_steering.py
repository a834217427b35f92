"""Delayed feedback in the pipeline, and what holds for every controller."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rampwatch.control.feedback import flatness_before_after, setpoints, unit_setpoints
from rampwatch.stream.recording import frames_from_array, read_frames
from tests.support.sites import START_S, make_sensors, measured_site
from tests.support.steering import cloudy, controller, ramps, site, steer, steer_frames


def flatness(power):
    steps = power[2:] - power[:-2]
    return np.mean(steps**4) / np.mean(steps**2) ** 2


def test_live_feedback_equals_the_batch_formula_on_the_standing_readings():
    rated = [1000.0, 2000.0, 1500.0, 1000.0]
    power = cloudy(0, 400, 4)
    power[1:, 1:][np.random.default_rng(0).random((399, 3)) < 0.05] = np.nan
    run = steer(site(make_sensors(4, rated_w=rated), alpha=0.4, delay_s=7, unit_topic="u"), power)
    power = pd.DataFrame(power).ffill().to_numpy()
    assert not run.setpoint_w[:7].any()
    assert run.setpoint_w == pytest.approx(setpoints(power, 0.4, 7), abs=1e-9)
    assert run.unit_setpoints_w == pytest.approx(unit_setpoints(power, 0.4, 7, rated=rated), abs=1e-9)
    assert np.isnan(run.soc).all()


def test_epsilon_below_alpha_keeps_the_difference():
    power = cloudy(0, 100, 2)
    assert steer(site(2, epsilon=0.3), power).setpoint_w == pytest.approx(setpoints(power, epsilon=0.3))


@pytest.mark.parametrize("mode", ["delayed_feedback", "ramp_limit"])
def test_slow_feeds_and_sensors_leaving_or_joining_leave_the_battery_alone(mode):
    power = np.tile([900.0, 400.0, 700.0, 800.0], (600, 1))
    power[np.arange(600) % 5 != 0, 1] = power[100:300, 2] = power[:200, 3] = np.nan
    run = steer(site(4, {"seconds": 500}, mode=mode), power)
    assert not run.setpoint_w.any()
    assert not run.violation.any()


def test_a_slow_feed_does_not_make_the_kept_share_pulse():
    power = np.full((100, 2), 500.0)
    power[np.arange(100) % 5 != 0, 1] = np.nan
    assert steer(site(2, epsilon=0.3), power).setpoint_w[20:] == pytest.approx(-200)


@pytest.mark.parametrize("keys", [{}, {"hold_slow_feeds": True}])
def test_a_slow_feed_counts_between_its_readings(keys):
    power = np.tile(np.arange(100.0)[:, None], 2)
    power[np.arange(100) % 5 != 0, 1] = np.nan
    assert set(steer(site(2, **keys), power).setpoint_w[20:]) == {-5}


def test_feedback_is_bridged_for_three_seconds_and_then_stops():
    power = np.linspace(1000, 0, 100)
    power[50:60] = np.nan
    run = steer(site(delay_s=8, unit_topic="u"), power)
    assert run.setpoint_w[49:53].all()
    assert not run.setpoint_w[53:60].any()
    assert not run.unit_setpoints_w[53:60].any()
    assert np.isnan(run.output_w[50:60]).all()


def test_with_no_readings_a_discharge_is_wound_down_within_the_limit():
    power = np.array([900.0] * 100 + [400.0] * 10 + [np.nan] * 400 + [400.0])
    run = steer(site(battery={"seconds": 400}, mode="ramp_limit"), power)
    assert run.setpoint_w[109] > 390
    assert ramps(run.setpoint_w[100:]).max() < 100
    assert not run.setpoint_w[400:510].any()


def test_a_charge_stops_once_the_readings_are_gone_since_it_may_be_drawing_from_the_grid():
    power = np.array([400.0] * 100 + [900.0] * 10 + [np.nan] * 100 + [900.0])
    run = steer(site(battery={"seconds": 400}, mode="ramp_limit"), power)
    assert run.setpoint_w[100:140].max() < -390
    assert not run.setpoint_w[140:210].any()


def test_a_start_goes_on_from_the_plant_s_power_however_full_the_battery():
    run = steer(site(battery={"seconds": 60, "soc_initial": 1.0}, mode="ramp_limit"), [300.0] * 300)
    assert ramps(np.append(300.0, run.output_w)).max() < 100


def test_a_dip_to_zero_gets_a_bounded_answer():
    power = [600.0] * 20 + [0.0] + [600.0] * 200
    feedback = steer(site(), power).setpoint_w
    assert {t: w for t, w in enumerate(feedback) if w} == {20: 300, 25: -300}
    limiter = steer(site(battery={"seconds": 130}, mode="ramp_limit"), power)
    assert limiter.setpoint_w[20] == pytest.approx(500, abs=0.1)
    assert np.abs(limiter.setpoint_w[21:]).max() < 100
    assert not limiter.violation.any()


def test_dead_band():
    power = cloudy(3)
    free = steer(site(), power).setpoint_w
    assert (steer(site(dead_band_w=20), power).setpoint_w == np.where(abs(free) < 20, 0, free)).all()


def test_a_late_battery_gives_the_set_point_later():
    power = cloudy(3)[:, 0]
    run = steer(site(battery={"seconds": 500, "response_s": 2}), power)
    assert (run.output_w - power)[2:] == pytest.approx(run.setpoint_w[:-2], abs=1e-9)


def test_measured_charge_replaces_the_model():
    config = site(battery={"seconds": 500, "soc_min": 0.1})
    frames = list(frames_from_array(config, START_S, np.linspace(1000, 0, 30)))
    frames[20] = replace(frames[20], soc=0.05)
    run = steer_frames(controller(config), frames)
    assert (run.setpoint_w[19] > 0, run.setpoint_w[20], run.limited[20], run.soc[20]) == (
        True,
        0,
        "empty",
        0.05,
    )


def test_smoothing_rows_cover_the_window():
    power = cloudy(4, 601)[:, 0]
    run = steer(site(estimators={"window_s": 300}), power)
    row = run.rows["smoothing"].records()[-1]
    assert row["flatness_before"] == pytest.approx(flatness(power[-302:]))
    assert row["flatness_after"] == pytest.approx(flatness(run.output_w[-302:]))
    assert row["violations_before"] == (ramps(power)[-300:] > 100).sum()
    assert row["violations_after"] == (ramps(run.output_w)[-300:] > 100).sum()


def test_self_tuning_thins_the_tails_within_bounds_and_without_a_jump():
    power = cloudy(5, 3000)[:, 0]
    start = {"alpha": 0.1, "delay_s": 2}
    tuned = steer(site(self_tune=True, alpha_max=0.45, delay_max_s=12, **start), power)
    rows = tuned.rows["smoothing"]
    assert rows["alpha"][0] == 0.1 < rows["alpha"][-1] <= rows["alpha"].max() <= 0.45
    assert 2 < rows["delay_s"][-1] <= rows["delay_s"].max() <= 12
    assert flatness(tuned.output_w[600:]) < 0.8 * flatness(steer(site(**start), power).output_w[600:])
    # At a change, the set-point is the old pair's but for a sixtieth of the way to the new one's.
    k = np.flatnonzero(np.diff(rows["delay_s"]))[0]
    old, new = (setpoints(power, rows["alpha"][i], rows["delay_s"][i]) for i in (k, k + 1))
    span = slice(60 * k + 30, 60 * k + 91)
    assert tuned.setpoint_w[span] == pytest.approx(old[span] + np.linspace(0, 1, 61) * (new - old)[span])


CONTROLS = st.sampled_from(
    [
        {"self_tune": True, "epsilon": 0.4},
        {"mode": "ramp_limit", "dead_band_w": 10},
        {"mode": "ramp_limit", "with_feedback": True, "self_tune": True, "curtail": True},
    ]
)
BATTERIES = st.fixed_dictionaries(
    {
        "seconds": st.floats(1, 500),
        "power_w": st.floats(20, 2000),
        "charge_power_w": st.floats(20, 2000),
        "efficiency": st.floats(0.7, 1),
        "soc_min": st.floats(0, 0.4),
        "soc_max": st.floats(0.6, 1),
        "response_s": st.integers(0, 3),
    }
)


@given(st.integers(0, 999), CONTROLS, BATTERIES)
@settings(max_examples=30)
def test_limits_hold_and_energy_balances(seed, control, battery):
    power = cloudy(seed, 400, 2)
    run = steer(site(2, battery, unit_topic="u", **control), power)
    assert -battery["charge_power_w"] <= run.setpoint_w.min() <= run.setpoint_w.max() <= battery["power_w"]
    assert battery["soc_min"] <= run.soc.min() <= run.soc.max() <= battery["soc_max"]
    assert run.unit_setpoints_w.sum(axis=1) == pytest.approx(run.setpoint_w, abs=1e-8)
    assert run.unit_setpoints_w.max() <= battery["power_w"] / 2 + 1e-8
    given_w, one_way = run.output_w + run.curtail_w - power.sum(axis=1), battery["efficiency"] ** 0.5
    drawn_j = np.where(given_w > 0, given_w / one_way, given_w * one_way).cumsum()
    assert run.soc == pytest.approx(0.5 - drawn_j / (battery["seconds"] * 1000), abs=1e-9)
    assert (run.violation == (ramps(run.output_w) > 200)).all()


@given(st.integers(0, 999), CONTROLS, BATTERIES, st.integers(1, 399))
@settings(max_examples=20)
def test_a_restart_changes_nothing(seed, control, battery, cut):
    config, power = site(2, battery, unit_topic="u", **control), cloudy(seed, 420, 2)
    power[50:90, 1] = power[200:203] = np.nan
    frames = list(frames_from_array(config, START_S, power))
    first, second = steer_frames(controller(config), frames[:cut]).steering, controller(config)
    second.set_state(first.copy_state())
    whole, resumed = steer_frames(controller(config), frames), steer_frames(second, [*frames[cut:]])
    np.testing.assert_array_equal(resumed.unit_setpoints_w, whole.unit_setpoints_w[cut:])
    np.testing.assert_array_equal(resumed.output_w, whole.output_w[cut:])
    assert second.controller.trace.tobytes() == whole.steering.controller.trace.tobytes()


def test_oahu_flatness_falls_over_the_whole_day(data_dir):
    config = measured_site(data_dir, "oahu", control={"alpha": 0.5}, estimators={"window_s": 36_000})
    frames = list(read_frames(config, [data_dir / "oahu-20100324.csv.gz"]))
    row = steer_frames(controller(config), frames).rows["smoothing"].records()[-1]
    assert (row["flatness_before"], row["flatness_after"]) == pytest.approx((9.46, 8.57), abs=0.02)
    assert flatness_before_after([frame.x for frame in frames]) == pytest.approx((8.24, 7.30), abs=0.005)
