"""Operating modes, judged by the simulated meter and by what left on the wire."""

import numpy as np
import pytest

from tests.support.bench import Bench, LoopBench, bench_site
from tests.support.loop import LIMIT_W, failing
from tests.support.scenarios import fall, largest_step, setups

PER_SECOND_W = LIMIT_W / 60


def goes(mode, *manual):
    return lambda bench: bench.operate(mode, *manual)


@setups
@pytest.mark.parametrize("mode", ["shadow", "off"])
def test_leaving_auto_winds_the_battery_down_and_then_sends_nothing(setup, mode):
    run = LoopBench(bench_site(**setup), fall(380)).run(t160=goes(mode), t350=Bench.kill, t355=Bench.start)
    assert run.truth.battery_w[160] > 10_000
    assert largest_step(run.truth.output_w.loc[162:]) < 1.5 * PER_SECOND_W
    assert not failing(run.truth.output_w).any()
    assert run.wire.at_s.max() < 345
    assert run.wire.iloc[:, -1].fillna(0).iloc[-1] == 0
    assert set(run.control.operating_mode.loc[161:]) == {mode}
    assert not run.control.sent.loc[346:].any()


@setups
def test_shadow_works_commands_out_and_auto_then_starts_from_the_real_output_and_charge(setup):
    control = setup.get("control", {}) | {"operating_mode": "shadow"}
    config = bench_site(**setup | {"control": control, "battery": {"soc_topic": None}})
    run = LoopBench(config, fall(260)).run(t160=goes("auto"))
    assert run.control.setpoint_w.loc[159] > 10_000
    assert run.control.soc.loc[159] < 0.49
    assert run.wire.at_s.min() > 159.5
    assert run.control.soc.loc[161] == pytest.approx(0.5, abs=0.001)
    assert (run.truth.output_w.loc[160:220] - 50_000).abs().max() <= LIMIT_W
    counted = run.control.violation.loc[163:].astype(bool)
    assert (counted != failing(run.truth.output_w).loc[counted.index]).sum() <= 2


@setups
def test_a_manual_set_point_is_reached_within_the_limit_and_expires_into_off(setup):
    run = LoopBench(bench_site(**setup), np.full(300, 0.6)).run(t10=goes("manual", -12_000, 150))
    assert run.truth.battery_w.loc[100:158].to_numpy() == pytest.approx(-12_000, rel=0.01)
    assert not failing(run.truth.output_w).any()
    assert run.control.operating_mode.loc[[159, 161, 298]].tolist() == ["manual", "off", "off"]
    assert abs(run.truth.battery_w.iloc[-1]) < 1
    assert run.fired("battery_response").empty


@pytest.mark.parametrize("upset", ["clock step", "outage"])
def test_a_manual_set_point_expires_on_time_whatever_happens(upset):
    def set_back(bench):
        bench.clock.wrong_by_s = bench.devices_wrong_by_s = -3600

    at = {"t30": set_back} if upset == "clock step" else {"t30": Bench.kill, "t50": Bench.start}
    run = LoopBench(bench_site(), np.full(90, 0.6), timeout_s=3).run(t10=goes("manual", 2000, 60), **at)
    assert (run.control.operating_mode == "manual").sum() == pytest.approx(60, abs=1)


def test_a_manual_set_point_stops_at_the_batterys_charge():
    bench = LoopBench(bench_site(battery={"capacity_wh": 200, "soc_min": 0.2}), np.full(120, 0.6))
    run = bench.run(t5=goes("manual", 10_000, 600))
    assert (run.control.limited.iloc[-1], run.control.setpoint_w.iloc[-1]) == (
        "empty",
        pytest.approx(0, abs=50),
    )


@pytest.mark.parametrize("mode", ["ramp_limit", "delayed_feedback"])
def test_from_manual_to_auto_makes_no_step(mode):
    bench = LoopBench(bench_site(control={"mode": mode}), np.full(330, 0.6))
    run = bench.run(t5=goes("manual", 20_000, 900), t170=goes("auto"))
    assert run.truth.battery_w[170] == pytest.approx(20_000, rel=0.01)
    assert not failing(run.truth.output_w).any()


def test_auto_takes_over_a_battery_that_another_controller_left_running():
    bench = LoopBench(bench_site(control={"operating_mode": "shadow"}), np.full(120, 0.6))
    run = bench.run(t5=lambda bench: bench.site.command(20_000), t70=goes("auto"))
    assert largest_step(run.truth.output_w.loc[60:]) < 1000


@pytest.mark.parametrize("kind", ["shed", "ceiling"])
def test_curtailment_is_let_go_within_the_limit(kind):
    control = {"curtail": True, "curtail_topic": "curtail", "curtail_command": kind, "curtail_response_s": 1}
    config = bench_site(control=control, battery={"soc_initial": 1, "power_w": 1})
    run = LoopBench(config, 1.4 - fall(330)).run(t150=goes("off"))
    assert run.truth.curtailed_w[150] > 10_000
    assert largest_step(run.truth.output_w.loc[153:]) < 1.5 * PER_SECOND_W
    assert run.truth.curtailed_w.iloc[-1] == 0
    assert run.wire.at_s.max() < 325


def test_a_service_that_sends_no_commands_leaves_no_will_that_is_one():
    bench, wills = LoopBench(bench_site(control={"last_will": True}), np.full(20, 0.6)), []

    def look(_):
        wills.append(bench.intake.link.session.will.topic)

    bench.run(t3=look, t5=goes("shadow"), t10=look, t12=goes("auto"), t15=look)
    assert wills == ["command", "rampwatch/site/status", "command"]
