"""A battery that stops, misreports its charge, or sets its own limits."""

import json

import numpy as np
import pytest

from rampwatch.config import load_site
from rampwatch.stream.live.supervisor import dropped
from tests.support.bench import Bench, LoopBench, bench_site, sets
from tests.support.loop import LIMIT_W, failing
from tests.support.scenarios import HEALTHY, SETUPS, STATUS, fall, largest_step, setups
from tests.support.shared import SHARED


def play(case):
    folder = SHARED / "cases/feeds" / case
    if not folder.is_dir():
        pytest.skip(f"the cases are not part of the repository and {folder} is absent")
    bench = Bench(load_site(folder / "site.toml"))
    for line in (folder / "messages.jsonl").read_text().splitlines():
        message = json.loads(line)
        bench.publish(message["at"] + 2, message["topic"], message["payload"])
    bench.run_until(message["at"] + 2.4)
    bench.dropped = dropped(bench.intake.pipeline)
    bench.close()
    return bench, bench.rows("control").dropna(subset="output_w")


def test_a_charge_that_never_moves_raises_battery_response_and_the_output_is_the_plants():
    bench, rows = play("battery-refuses")
    (raised_s,) = bench.fired("battery_response").k
    assert raised_s - rows.k[rows.setpoint_w < -10_000].iloc[0] <= 15
    assert (rows.output_w == rows.plant_w)[rows.k >= raised_s].all()
    assert rows.violation.any()
    assert set(rows.soc.round(2)) == {0.6}


def test_a_charge_that_reads_zero_for_three_seconds_is_dropped_and_counted():
    bench, rows = play("soc-zero-blip")
    assert bench.dropped == {"soc_jump": 6}
    assert not rows.violation.any()
    assert rows.setpoint_w[rows.k.between(25, 46)].min() > 30_000
    assert set(bench.fired("battery_response").severity) == {"info"}
    assert "jumped from 60% to 0%" in bench.fired("battery_response").message.iloc[0]


def test_a_start_with_a_full_battery_keeps_the_limit():
    _, rows = play("start-step")
    assert rows.setpoint_w.abs().max() <= LIMIT_W
    assert (rows.output_w - 30_000).abs().max() <= LIMIT_W + 20
    assert not rows.violation.any()


def test_a_battery_that_runs_empty_in_mid_ramp_raises_its_alarm_with_the_violation():
    bench, rows = play("empty-no-alert")
    assert bench.fired("battery").k.iloc[0] <= rows.k[rows.violation.astype(bool)].iloc[0]
    assert "empty" in bench.fired("battery").message.iloc[0]


@setups
def test_a_battery_that_stops_is_reported_and_its_return_is_no_step(setup):
    plant = np.concatenate([fall(330), np.interp(np.arange(150), [0, 60], [0.5, 0.8])])
    bench = LoopBench(bench_site(**setup), plant)
    run = bench.run(t130=sets(battery_stopped=True), t200=sets(battery_stopped=False))
    raised_s = run.fired("battery_response").k.iloc[0]
    is_measured = setup != SETUPS["no meter"]
    assert 130 < raised_s <= (145 if is_measured else 160)
    assert run.control.output_w.loc[raised_s:199].to_numpy() == pytest.approx(
        run.truth.plant_w.loc[raised_s:199]
    )
    assert run.control.violation.loc[131:199].any()
    if is_measured:
        assert not failing(run.truth.output_w).loc[210:].any()
        assert largest_step(run.truth.output_w.loc[199:215]) < LIMIT_W / 2
    alerts = bench.rows("alert")
    assert alerts.state[alerts.kind == "battery_response"].iloc[-1] == "resolved"


@setups
def test_a_battery_with_the_wrong_sign_is_reported(setup):
    run = LoopBench(bench_site(**setup), fall(), scale=-1 if "control" not in setup else 0.5).run()
    assert "battery" in set(run.fired("battery_response").sensor)


@setups
@pytest.mark.parametrize("quirks", [{}, {"response_s": 1.6, "lag_s": 2.2}], ids=["as told", "slower"])
def test_a_healthy_battery_under_broken_cloud_and_changing_load_raises_nothing(setup, quirks):
    rng = np.random.default_rng(4)
    plant = np.interp(np.arange(700), np.cumsum(rng.integers(5, 40, 40)), rng.uniform(0.35, 0.95, 40))
    bench = LoopBench(bench_site(**setup), plant, poll_s=5.2, **quirks)
    loads = {f"t{k}": lambda b, k=k: setattr(b.site, "load_w", k % 200 * 100.0) for k in (150, 300, 400)}
    assert bench.run(**loads).fired("battery_response").empty


def test_a_frozen_charge_is_named_and_the_model_takes_its_place():
    bench = LoopBench(bench_site(), fall(260))
    run = bench.run(t100=lambda b: setattr(b, "false_soc", b.site.battery.soc))
    assert run.fired("battery_response").sensor.tolist() == ["charge"] * 2
    assert run.fired("battery_response").severity.tolist() == ["info", "critical"]
    assert "frozen" in run.fired("battery_response").message.iloc[0]
    assert run.control.soc.iloc[-1] == pytest.approx(bench.site.battery.soc, abs=0.01)
    assert not failing(run.truth.output_w).any()


def test_a_stale_charge_is_named():
    run = LoopBench(bench_site(power=False), fall()).run(t100=sets(loses=lambda topic: topic == "battery"))
    alert, _ = run.fired("battery_response").itertuples()
    assert (alert.k, "stale" in alert.message) == (pytest.approx(130, abs=2), True)


def test_a_jump_of_the_charge_that_lasts_is_believed():
    run = LoopBench(bench_site(), np.full(80, 0.7)).run(t20=sets(false_soc=0.8))
    assert run.control.soc.loc[[48, 52]].tolist() == pytest.approx([0.5, 0.8], abs=0.01)


@pytest.mark.parametrize(("reading", "soc"), [(1.02, 1), (-0.01, 0), (1.5, 0.5)])
def test_a_charge_a_little_out_of_range_is_a_full_or_an_empty_battery(reading, soc):
    run = LoopBench(bench_site(), np.full(5, 0.7)).run(t0=sets(false_soc=reading))
    assert run.control.soc.iloc[-1] == pytest.approx(soc, abs=0.005)


@pytest.mark.parametrize(("way", "plant"), [("out", fall()), ("in", 1.4 - fall())])
def test_the_power_that_the_battery_allows_is_obeyed(way, plant):
    run = LoopBench(bench_site(battery=STATUS), plant).run(
        t0=sets(battery_says=HEALTHY), t100=sets(battery_says=HEALTHY | {way: -4000})
    )
    assert abs(run.control.setpoint_w.loc[99]) > 5000
    assert run.control.setpoint_w.loc[100:].abs().max() == pytest.approx(3999.5, abs=0.5)
    assert "power limit" in run.fired("battery").message.iloc[0]
    assert run.fired("battery_response").empty


@pytest.mark.parametrize("command", ["battery_power", "grid_target"])
def test_a_battery_that_reports_a_fault_is_kept_idle_and_then_joins_with_no_step(command):
    run = LoopBench(bench_site(battery=STATUS, control={"command": command}), fall(230)).run(
        t0=sets(battery_says=HEALTHY),
        t100=sets(battery_says=HEALTHY | {"fault": ["cell <b>7</b> hot"]}),
        t160=sets(battery_says=HEALTHY | {"fault": "OK"}),
    )
    orders = run.wire[run.wire.at_s.between(100, 160)].iloc[:, -1]
    assert orders.isna().all() if command == "grid_target" else (orders == 0).all()
    assert "cell <b>7</b> hot" in run.fired("battery_response").message.iloc[0]
    assert (run.truth.output_w.loc[160:] - 50_000).abs().max() <= LIMIT_W
