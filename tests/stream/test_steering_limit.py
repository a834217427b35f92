"""``mode = "ramp_limit"``."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rampwatch.stream.pipeline import Pipeline
from rampwatch.stream.recording import read_frames
from tests.support.sites import measured_site
from tests.support.steering import cloudy, controller, ramps, reversals, site, steer, steer_frames

FALL, RISE = [900.0] * 100 + [400.0] * 1500, [400.0] * 100 + [900.0] * 600


def limited(power, battery=None, **control):
    return steer(site(battery=battery, mode="ramp_limit", **control), power)


@given(st.integers(0, 999), st.sampled_from([None, {"seconds": 900, "efficiency": 0.9}]), st.booleans())
@settings(max_examples=15)
def test_enough_storage_holds_the_limit(seed, battery, with_feedback):
    run = limited(cloudy(seed), battery, with_feedback=with_feedback)
    assert ramps(run.output_w).max() < 100
    assert run.steering.verdicts.violations == 0


def test_limits_by_direction_window_and_second():
    assert limited(FALL, limit_down_w_per_min=200).output_w[[100, 160, 220]] == pytest.approx(
        [700, 500, 400], abs=1
    )
    assert limited(RISE, limit_up_per_min=0.05).output_w[100] == pytest.approx(450, abs=1)
    assert limited(FALL, ramp_window_s=30).output_w[[100, 130]] == pytest.approx([850, 800], abs=1)
    assert np.abs(np.diff(limited(cloudy(0), limit_w_per_s=4).output_w)).max() == pytest.approx(4, abs=0.01)
    assert not limited(FALL, limit_direction="up").setpoint_w.any()


@pytest.mark.parametrize(("way", "low", "high"), [("up", 0, 0.45), ("down", 0.55, 1)])
def test_a_one_way_limit_keeps_the_charge_where_it_is_needed(way, low, high):
    run = limited([500.0] * 900, {"seconds": 60}, limit_direction=way)
    assert low <= run.soc[-1] <= high
    assert not run.violation.any()


def test_feedback_stacks_where_the_limit_leaves_it_free():
    power = 500 + 20 * np.sin(np.arange(200) / 3)
    assert (limited(power, with_feedback=True).setpoint_w == steer(site(), power).setpoint_w).all()


@pytest.mark.parametrize("late_s", [2, 3])
def test_a_late_battery_does_not_flip_around_zero(late_s):
    run = limited(FALL, {"seconds": 300, "response_s": late_s})
    assert run.output_w[100 + late_s] > 790
    assert run.setpoint_w[100] > 0
    assert reversals(run.setpoint_w) <= 1
    assert run.violation.sum() == 60 + late_s


def test_noise_does_not_make_it_chatter():
    power = 700 + np.random.default_rng(0).normal(0, 8, 2000)
    assert reversals(limited(power, {"seconds": 130}).setpoint_w) <= 2


def test_a_drop_with_the_battery_at_its_minimum_is_counted():
    battery = {"seconds": 130, "soc_min": 0.2, "soc_initial": 0.2, "charge_power_w": 1e-6}
    run = limited([1000.0] + [500.0] * 100, battery)
    assert run.soc.min() == 0.2
    assert run.violation.tolist() == [False] + [True] * 60 + [False] * 40
    assert run.steering.verdicts.violations == run.rows["smoothing"]["violations_after"][-1] == 60
    assert run.limited[1] == "empty"


def test_the_power_limit_is_named():
    run = limited(FALL, {"seconds": 900, "power_w": 200})
    assert (run.setpoint_w[100], run.limited[100], run.violation[100]) == (200, "power", True)


def test_charge_is_never_drawn_from_the_grid():
    assert not limited([0.0] * 300, {"seconds": 130, "soc_initial": 0.0}).setpoint_w.any()


def test_the_dead_band_is_kept_without_breaking_the_limit():
    run = limited(cloudy(1), {"seconds": 900}, dead_band_w=15)
    assert not run.violation.any()
    assert np.mean((run.setpoint_w != 0) & (abs(run.setpoint_w) < 15)) < 0.01


def test_curtailment_takes_the_rise_that_the_battery_cannot():
    assert limited(RISE, {"seconds": 5}).violation.any()
    run = limited(RISE, {"seconds": 5}, curtail=True)
    assert ramps(run.output_w).max() < 100
    assert run.curtail_w.max() > 300
    assert run.curtail_w[-1] == 0


@pytest.mark.parametrize("name", ["oahu", "oahu-metres"])
def test_an_instant_battery_keeps_the_limit_on_oahu_with_110_s_or_without_the_nowcast_130(data_dir, name):
    config, blind = (
        measured_site(
            data_dir, name, control={"mode": "ramp_limit"}, battery={"capacity_wh": 1.7e6 * s / 3600}
        )
        for s in (110, 130)
    )
    frames = list(read_frames(config, [data_dir / "oahu-20100324.csv.gz"]))
    path, output_w = Pipeline(config), []
    for frame in frames:
        output_w.append(path.step(frame).command.output_w)
    assert (ramps([frame.power_w for frame in frames]) > 170_000).sum() == 15_028
    assert ramps(output_w).max() < 170_000
    assert ramps(steer_frames(controller(blind), frames).output_w).max() < 170_000
