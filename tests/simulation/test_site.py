import importlib
import importlib.util
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rampwatch.moved import MOVED
from rampwatch.simulation.battery import Quirks, SimulatedBattery
from rampwatch.simulation.polling import Polling
from rampwatch.simulation.site import Equipment, SimulatedSite
from rampwatch.simulation.weather import recorded_ticks
from rampwatch.stream.recording import array_samples
from tests.support.loop import RATED_W, loop_site, shares
from tests.support.sites import START_S


def drive(battery, commands_w, plant_w=None):
    """The power at each tick, once the tick's command has been given."""
    plant_w, found_w = np.zeros(len(commands_w) + 1) if plant_w is None else plant_w, []
    for k, command_w in enumerate(commands_w):
        battery.give(command_w, plant_w[k])
        found_w.append(battery.power_w)
        battery.advance(plant_w[k], plant_w[k + 1])
    return np.array(found_w)


@given(
    st.sampled_from([0, 0.25, 0.6, 1, 2, 3.5]), st.sampled_from([0, 0.2, 1.5]), st.sampled_from([0.5, 1, 5])
)
def test_a_step_follows_the_dead_time_and_the_lag(response_s, lag_s, period_s):
    config = loop_site(site={"period_s": period_s}, battery={"response_s": response_s, "lag_s": lag_s})
    since_s = np.arange(12) * period_s - response_s
    expected = np.where(since_s >= 0, -np.expm1(-np.maximum(since_s, 0) / lag_s) if lag_s else 1.0, 0.0)
    assert drive(SimulatedBattery(config), [1000.0] * 12) == pytest.approx(1000 * expected)


@given(st.integers(0, 999))
@settings(max_examples=20)
def test_power_slew_and_charge_stay_within_their_limits(seed):
    limits = {"seconds": 3, "power_w": 40_000, "charge_power_w": 20_000, "slew_w_per_s": 9000, "soc_min": 0.2}
    battery, socs = SimulatedBattery(loop_site(battery=limits)), []
    for command_w in np.repeat(np.random.default_rng(seed).normal(0, 40_000, 20), 8):
        before_w = battery.power_w
        drive(battery, [command_w])
        socs.append(battery.soc)
        assert -20_000 <= battery.power_w <= 40_000
        assert abs(battery.power_w) - abs(before_w) <= 9000 + 1e-6
    assert 0.2 - 1e-12 <= min(socs) <= max(socs) <= 1


def test_a_target_is_held_until_it_is_released_or_times_out():
    config = loop_site(command="grid_target", battery={"response_s": 0, "lag_s": 0})
    assert drive(SimulatedBattery(config), [50.0, 50.0, None], np.array([80.0, 20, 20, 20])).tolist() == [
        -30,
        30,
        0,
    ]
    battery, found_w = SimulatedBattery(config, Quirks(timeout_s=3)), []
    battery.give(50.0, 0.0)
    for _ in range(4):
        battery.advance(0.0, 0.0)
        found_w.append(battery.power_w)
    assert found_w == [50, 50, 0, 0]


@pytest.mark.parametrize("name", ["metered", "target"])
def test_the_battery_agrees_with_the_independent_judge(rig_dir, name):
    spec = importlib.util.spec_from_file_location("judge", rig_dir / "plant.py")
    spec.loader.exec_module(judge := importlib.util.module_from_spec(spec))
    setup, rng = judge.SETUPS[name], np.random.default_rng(0)
    told = {"seconds": 200, "efficiency": 0.92, "response_s": setup.dead_s, "lag_s": setup.lag_s}
    ours, theirs = (
        SimulatedBattery(loop_site(command=setup.command, battery=told)),
        judge.Battery(setup, RATED_W),
    )
    plant_w, commands_w = np.cumsum(rng.normal(0, 1000, (2, 300)), axis=1)
    for k in range(299):
        drive(ours, commands_w[k : k + 1], plant_w[k:])
        theirs.run_second(commands_w[k], plant_w[k], plant_w[k + 1])
        assert ours.power_w == pytest.approx(theirs.power_w, abs=300)  # Its tenths of a second are coarser.
    assert ours.soc == pytest.approx(theirs.soc, abs=1e-3)


def test_sensors_are_polled_out_of_step_at_their_intervals():
    polling = Polling(30, [5.2, 2, 1], 1.0)
    read = np.array([polling.next_tick() for _ in range(2000)])
    assert read.mean(axis=0) == pytest.approx(np.tile([1 / 5.2, 1 / 2, 1], 10), rel=0.01)
    assert read[:, ::3].sum(axis=1).max() < 8


def test_the_meter_reads_the_plant_less_curtailment_and_load_plus_the_battery():
    config = loop_site(battery={"response_s": 0, "lag_s": 0}, curtail=True, curtail_measured=True)
    equipment = Equipment([1], load_w=5000, curtail_response_s=2)
    site, found = SimulatedSite(config, enumerate(shares(config, [0.8] * 4)), equipment), []
    while not site.finished:
        report = site.report()
        found.append((report.sensors.value.sum(), report.meter_w))
        site.command(1000.0), site.curtail(20_000.0), site.advance()
    assert found == [(80_000, 75_000), (80_000, 76_000), (60_000, 56_000), (60_000, 56_000)]


def test_a_recording_is_interpolated_between_its_readings():
    config = loop_site(2)
    raw = np.random.default_rng(0).uniform(0, 40_000, (2500, 2))
    raw[np.arange(2500) % 7 != 0, 1] = math.nan
    numbers, rows = zip(*recorded_ticks(config, array_samples(config, START_S, raw)), strict=True)
    assert numbers == tuple(range(START_S, START_S + 2500))
    raw[:, 1] = np.interp(np.arange(2500), np.arange(0, 2500, 7), raw[::7, 1])
    np.testing.assert_allclose(rows, raw)


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_keeps_its_old_name(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])
