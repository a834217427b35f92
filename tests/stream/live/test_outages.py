"""Outages, restarts, edits and clock steps, judged by the simulated meter."""

import math

import numpy as np
import pytest

from tests.support.bench import Bench, LoopBench, bench_site, sets
from tests.support.loop import LIMIT_W, failing
from tests.support.scenarios import SETUPS, fall, largest_step, setups
from tests.support.sites import START_S


@setups
def test_after_an_outage_control_goes_on_from_the_real_output_and_the_ramp_is_counted(setup):
    plant = np.interp(np.arange(160), [50, 70], [0.9, 0.3])
    run = LoopBench(bench_site(**setup), plant, timeout_s=3).run(t45=Bench.kill, t85=Bench.start)
    assert not run.control.sent.loc[46:84].any()
    assert run.control.sent.loc[88:].all()
    assert run.control.soc.loc[84] == pytest.approx(run.control.soc.loc[44], abs=0.01)
    assert (run.truth.output_w.loc[85:140] - 30_000).abs().max() <= LIMIT_W
    assert run.control.violation.loc[88:104].all() or not run.control.output_w.loc[46:84].notna().any()


@pytest.mark.parametrize("name", ["metered", "grid target"])
def test_a_battery_that_kept_its_last_command_is_taken_over_where_it_is(name):
    run = LoopBench(bench_site(**SETUPS[name]), fall(260)).run(t150=Bench.kill, t170=Bench.start)
    assert run.truth.battery_w[169] > 10_000
    assert largest_step(run.truth.output_w.loc[165:]) < 1000
    assert not failing(run.truth.output_w).any()
    assert (
        run.wire.get("setpoint_w", run.wire.get("target_w"))[run.wire.at_s.between(169, 180)] > 5000
    ).all()


@pytest.mark.parametrize("late_s", [2, 4])
def test_a_running_battery_whose_first_reading_is_late_teaches_no_wrong_response(late_s):
    plant = 0.5 + np.cumsum(np.random.default_rng(1).normal(0, 0.008, 130))
    bench = LoopBench(bench_site(), plant, 5.2)
    bench.site.battery.put_at(15_000, 0.5)
    run = bench.run(
        t0=sets(loses=lambda topic: topic == "battery"), **{f"t{late_s}": sets(loses=lambda topic: False)}
    )
    assert run.fired("battery_response").empty
    assert bench.rows("smoothing").battery_lag_s.iloc[1:].tolist() == [0.7, 0.7]


def test_with_nothing_measured_the_site_file_says_whether_the_battery_kept_it():
    config = bench_site(meter=False, power=False, battery={"timeout_s": math.inf})
    run = LoopBench(config, fall(260)).run(t150=Bench.kill, t170=Bench.start)
    assert not failing(run.truth.output_w).any()


@setups
@pytest.mark.parametrize("lost", ["readings", "the broker"])
def test_two_lost_seconds_are_bridged(setup, lost):
    lose = sets(is_cut=True) if lost == "the broker" else sets(loses=lambda topic: True)
    run = LoopBench(bench_site(**setup), fall(), timeout_s=10).run(
        t120=lose, t122=sets(is_cut=False, loses=lambda topic: False)
    )
    assert run.truth.battery_w.loc[115:130].min() > 0.7 * run.truth.battery_w[115] > 5000
    assert not failing(run.truth.output_w, 1.05 * LIMIT_W).any()


def test_with_no_readings_a_discharge_is_wound_down_within_the_limit_and_the_watchdog_says_so():
    seen = {}

    def look(bench):
        seen[len(bench.truth)] = set(bench.intake.watchdog.problems())

    run = LoopBench(bench_site(), fall(400)).run(t150=sets(loses=lambda topic: True), t155=look, t165=look)
    assert seen == {155: set(), 165: {"readings"}}
    assert run.truth.battery_w[150] > 10_000
    assert abs(run.truth.battery_w.iloc[-1]) < 1
    assert not failing(run.truth.output_w).any()


def test_a_plant_that_goes_to_sleep_raises_nothing():
    bench = LoopBench(bench_site(meter=False), np.full(90, 0.005))
    bench.run(
        t10=sets(loses=lambda topic: True),
        t30=Bench.kill,
        t35=Bench.start,
        **{f"t{k}": lambda b: b.intake.watchdog.problems() and pytest.fail("alarm") for k in range(36, 90)},
    )
    assert {message["setpoint_w"] for message in bench.wire} == {0}


@setups
@pytest.mark.parametrize("how", ["reload", "restart"])
def test_an_edited_limit_makes_no_step(setup, how):
    edited = bench_site(**setup | {"control": setup.get("control", {}) | {"limit_per_min": 0.08}})

    def edit(bench):
        bench.reload(edited) if how == "reload" else (bench.kill(), bench.start(edited))

    run = LoopBench(bench_site(**setup), fall(260)).run(t150=edit)
    assert run.truth.battery_w.loc[148:160].min() > 10_000
    assert not failing(run.truth.output_w).any()
    assert not failing(run.truth.output_w, 8000).loc[215:].any()
    assert run.control.limit_w.iloc[-1] == 8000


def test_a_wider_limit_makes_no_step_either():
    wider = bench_site(control={"limit_per_min": 0.3})
    run = LoopBench(bench_site(), fall(260)).run(t140=lambda bench: bench.reload(wider))
    assert largest_step(run.truth.output_w.loc[140:]) < 1000


def test_a_change_from_the_limiter_to_feedback_winds_the_battery_down():
    edited = bench_site(control={"mode": "delayed_feedback"})
    run = LoopBench(bench_site(), fall(360)).run(t160=lambda bench: bench.reload(edited))
    assert run.truth.battery_w[160] > 10_000
    assert largest_step(run.truth.output_w.loc[158:]) < 500
    assert abs(run.truth.battery_w.iloc[-1]) < 100


@pytest.mark.parametrize("name", ["metered", "no meter"])
def test_taking_a_sensor_off_the_list_is_no_ramp(name):
    fewer = bench_site(3, **SETUPS[name] | {"control": {"limit_w_per_min": LIMIT_W}})
    run = LoopBench(bench_site(**SETUPS[name]), np.full(120, 0.7)).run(t50=lambda bench: bench.reload(fewer))
    assert run.truth.battery_w.abs().max() < 1000
    assert not run.control.violation.any()
    assert run.fired("ramp").empty


@pytest.mark.parametrize("step_s", [3600, -30, -3600, 1, -1, 0.4, 400 * 86_400, -1e9])
@pytest.mark.parametrize("devices", ["untimed", "keep their time", "step too", "step back with it"])
def test_a_clock_step_neither_stops_control_nor_moves_the_output(step_s, devices):
    def step(by_s):
        def take(bench):
            bench.clock.wrong_by_s = by_s
            bench.devices_wrong_by_s = by_s * devices.startswith("step")

        return take

    problems = []
    looks = {f"t{k}": lambda bench: problems.extend(bench.intake.watchdog.problems()) for k in range(96, 150)}
    back = {"t95": step(0)} if devices == "step back with it" else {}
    bench = LoopBench(bench_site(timed=devices != "untimed"), fall(160), poll_s=5)
    run = bench.run(t90=step(step_s), **back, **looks)
    assert not problems
    assert run.wire.at_s.diff().max() < 2.5
    assert not failing(run.truth.output_w).any()
    assert run.truth.battery_w.loc[89:110].min() > 0.7 * run.truth.battery_w[89] > 3000
    stays = devices in ("keep their time", "step back with it")
    assert run.wire.time.iloc[-1] == pytest.approx(START_S + 159 + step_s * (not stays), abs=1.01)
    assert run.fired("silent").empty


def test_a_start_under_a_clock_that_was_set_back_steers_at_once():
    def set_back(bench):
        bench.clock.wrong_by_s = bench.devices_wrong_by_s = -45
        bench.start()

    run = LoopBench(bench_site(), fall(120), timeout_s=3).run(t60=Bench.kill, t65=set_back)
    assert run.wire.at_s[run.wire.at_s > 64].iloc[0] < 67
    assert run.wire.at_s[run.wire.at_s > 64].diff().max() < 1.5
