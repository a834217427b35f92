"""The step test on simulated batteries, in simulated time."""

import math
import tomllib

import numpy as np
import pytest

from rampwatch.app.commission.findings import conclude
from rampwatch.app.commission.plan import make_plan
from rampwatch.app.commission.steps import Bench, CommissionError, step_test
from rampwatch.connectors.payloads import CommandReader, SetpointEncoder
from rampwatch.core.errors import ConfigError
from rampwatch.simulation.battery import Quirks, SimulatedBattery
from tests.support.sites import make_sensors, synthetic_site

LIMIT_W = 100_000
STEP_W = 0.4 * LIMIT_W
TRUTH = {"response_s": 0.6, "lag_s": 0.7, "timeout_s": 20}
TARGET = {"command": "grid_target"}
IN_KW = {"unit": "kW", "payload": "{value}"}


def site(control=(), battery=(), **sections):
    """A plant of 1 MW with a meter, and a battery that reports its power."""
    told = {"capacity_wh": 100_000, "power_w": 1e6, "power_topic": "battery"} | dict(battery)
    sections = {"meter": {"topic": "meter"}} | sections
    control = {"mode": "ramp_limit", "topic": "command"} | dict(control)
    return synthetic_site(make_sensors(1, rated_w=1e6), control=control, battery=told, **sections)


class SimulatedBench(Bench):
    """``plant`` gives the plant's power at a time. Commands pass through their payloads."""

    def __init__(self, config, plant=lambda _: 0.0, noise_w=0.0, every=1, reported=1.0, takes=None, **quirks):
        super().__init__()
        self.config, self.plant, self.noise_w, self.every, self.reported = (
            config,
            plant,
            noise_w,
            every,
            reported,
        )
        self.timeout_s = (TRUTH | quirks)["timeout_s"]
        self.battery = SimulatedBattery(config, Quirks(**TRUTH | quirks))
        self.encoder, self.reader = SetpointEncoder(config), CommandReader(takes or config)
        self.random = np.random.default_rng(0)
        self.commands, self.battery_w = [], []

    def send(self, command_w):
        encoder = self.encoder
        message = (
            encoder.idle(1)
            if command_w is None
            else encoder.plant(1, command_w) or encoder.target(1, command_w)
        )
        self.commands.append(command_w)
        self.battery.give(self.reader.read(*message).value, self.plant(self.now_s))

    def next_tick(self):
        self.battery.advance(self.plant(self.now_s), self.plant(self.now_s + 1))
        self.now_s, self.soc, power_w = self.now_s + 1, self.battery.soc, self.battery.power_w
        self.battery_w.append(power_w)
        if self.now_s % self.every == 0:
            noise_w = self.random.normal(0, self.noise_w, 2)
            self.readings["meter"].append((self.now_s, self.plant(self.now_s) + power_w + noise_w[0]))
            if self.config.battery.power_topic:
                self.readings["battery"].append((self.now_s, self.reported * (power_w + noise_w[1])))

    def finish(self):
        self.send(None)


def commission(config, while_producing=False, **bench):
    """The findings, and the lines that they give. Whatever is wrong, the test must have been harmless."""
    plan, bench = make_plan(config, while_producing=while_producing), SimulatedBench(config, **bench)
    try:
        findings = conclude(plan, step_test(plan, bench))
    finally:
        assert bench.commands[-1] is None
        assert np.ptp(bench.battery_w) <= LIMIT_W
        assert abs(bench.soc - config.battery.soc_initial) < 0.1
    lines = tomllib.loads(findings.toml())
    if lines:
        assert lines["battery"].pop("timeout_s") == pytest.approx(bench.timeout_s, abs=bench.every)
    return findings, lines


@pytest.mark.parametrize(
    ("control", "battery", "plant_w"),
    [
        ({}, {}, 7e5),
        ({}, {"power_topic": None}, 7e5),
        (TARGET, {}, -3000),
        (TARGET, {"power_topic": None}, 0),
    ],
)
@pytest.mark.parametrize(("response_s", "lag_s"), [(0.6, 0.7), (7.3, 3.2)])
def test_it_measures_a_sound_battery(control, battery, plant_w, response_s, lag_s):
    findings, lines = commission(
        site(control, battery), plant=lambda _: plant_w, noise_w=100, response_s=response_s, lag_s=lag_s
    )
    assert lines == {"battery": pytest.approx({"response_s": response_s, "lag_s": lag_s}, abs=0.1)}
    assert (findings.unsafe, findings.notes) == ([], [])


@pytest.mark.parametrize("slew_w_per_s", [1000, 8000])
def test_it_measures_a_slew_limit(slew_w_per_s):
    findings, lines = commission(site(), noise_w=100, slew_w_per_s=slew_w_per_s)
    expected = {"response_s": 0.6, "lag_s": 0.7, "slew_w_per_s": slew_w_per_s}
    assert lines["battery"] == pytest.approx(expected, rel=0.02, abs=0.25)
    assert ("more slowly than the ramp limit" in str(findings)) == (slew_w_per_s < LIMIT_W / 60)


@pytest.mark.parametrize("command", [{}, TARGET])
@pytest.mark.parametrize(
    ("told", "taken", "mended"),
    [
        ({}, {"sign": -1}, {"sign": -1}),
        ({"payload": "{value}"}, IN_KW, {"unit": "kW"}),
        (IN_KW, {"payload": "{value}"}, {"unit": "W"}),
        (IN_KW | {"sign": -1}, IN_KW | {"unit": "MW"}, {"sign": 1, "unit": "MW"}),
        (IN_KW, IN_KW | {"scale": 0.1}, {"scale": 0.1}),
    ],
)
def test_its_lines_mend_a_wrong_sign_unit_or_scale(command, told, taken, mended):
    battery = site(command | taken)
    findings, lines = commission(site(command | told), takes=battery)
    assert (lines["control"], len(findings.unsafe)) == (mended, len(mended))
    assert lines["battery"] == pytest.approx({"response_s": 0.6, "lag_s": 0.7}, abs=0.05)
    assert commission(site(command | told | mended), takes=battery)[0].unsafe == []


def test_another_unit_for_the_default_payload_brings_a_template():
    _, lines = commission(site(), scale=1000, noise_w=500)
    assert lines["control"] == {"unit": "kW", "payload": '{"time": {time}, "setpoint_w": {value}}'}


@pytest.mark.parametrize(("control", "battery"), [({}, {}), ({}, {"power_topic": None}), (TARGET, {})])
def test_a_battery_with_no_timeout_is_unsafe(control, battery):
    findings, _ = commission(site(control, battery), timeout_s=math.inf, plant=lambda _: 30_000)
    assert [text[:35] for text in findings.unsafe] == ["The battery does not stop by itself"]


def test_a_cloud_is_not_taken_for_the_battery_stopping():
    config = site(battery={"power_topic": None})
    findings, _ = commission(config, timeout_s=math.inf, plant=lambda t: 7e5 - STEP_W * (t > 160))
    assert "does not stop by itself" in findings.unsafe[0]


@pytest.mark.parametrize("scale", [0, 0.001])
def test_an_answer_lost_in_the_noise_gives_no_lines(scale):
    findings, lines = commission(site(), scale=scale, noise_w=500)
    assert (lines, "did not answer" in findings.unsafe[0]) == ({}, True)


def test_a_battery_that_will_not_charge_is_unsafe():
    config = site()
    bench = SimulatedBench(config)
    bench.battery = SimulatedBattery(site(battery={"charge_power_w": 1}), Quirks(**TRUTH))
    findings = conclude(plan := make_plan(config), step_test(plan, bench))
    assert ("barred from one direction" in findings.unsafe[0], "control" in findings.lines) == (True, False)


def test_slow_readings_and_a_quick_battery():
    lines = commission(site(), every=5, response_s=1.6, lag_s=2, timeout_s=30)[1]
    assert lines["battery"] == pytest.approx({"response_s": 1.6, "lag_s": 2}, abs=0.1)
    findings, lines = commission(site(), response_s=0.2, lag_s=0.05)
    assert (sum(lines["battery"].values()) < 1, "can't be told apart" in findings.notes[0]) == (True, True)


def test_a_target_far_from_zero_is_tested_only_on_request():
    with pytest.raises(CommissionError, match="--while-producing"):
        commission(site(TARGET), plant=lambda _: 7e5, scale=-1)
    _, lines = commission(site(TARGET), while_producing=True, plant=lambda t: 7e5 + 20 * t)
    assert lines == {"battery": pytest.approx({"response_s": 0.6, "lag_s": 0.7}, abs=0.05)}


@pytest.mark.parametrize(
    ("battery", "bench", "words"),
    [
        ({"power_topic": None}, {"plant": lambda t: 5e5 + 3e4 * math.sin(t)}, "by itself.*at night"),
        ({"soc_initial": 0.95}, {}, "charge is 95%.*between 10% and 90%"),
        ({}, {"reported": -1, "scale": -1}, "power_sign"),
        ({}, {"reported": 0.001, "scale": 1000}, "power_unit"),
        ({}, {"every": 1000}, "no reading of the battery's power"),
    ],
)
def test_it_breaks_off_where_it_cannot_see_what_it_does(battery, bench, words):
    with pytest.raises(CommissionError, match=words):
        commission(site(battery=battery), **bench)


def test_an_answer_beyond_the_plan_ends_it_at_the_first_reading():
    bench = SimulatedBench(config := site(), scale=1e6)
    with pytest.raises(CommissionError, match="under a command of 40 W, which is unsafe"):
        step_test(make_plan(config), bench)
    assert bench.commands[-3:] == [None, pytest.approx(40), None]


@pytest.mark.parametrize(
    ("sections", "step_w"),
    [
        ({}, STEP_W),
        ({"control": {"limit_w_per_s": 5000}}, 2000),
        ({"battery": {"charge_power_w": 8000}}, 2000),
        ({"battery": {"capacity_wh": 1380}}, 3600),
    ],
)
def test_steps_keep_to_the_ramp_limit_the_power_and_the_charge(sections, step_w):
    assert make_plan(site(**sections), step_w=1e9).step_w == pytest.approx(step_w)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"control": {"topic": None}}, "topic"),
        ({"battery": {"power_topic": None}, "meter": None}, "nothing measures"),
        ({"control": TARGET, "meter": None}, r"add a \[meter\]"),
        ({"control": IN_KW | {"unit": "MW", "decimals": 0}}, "too coarse"),
    ],
)
def test_a_site_that_cannot_be_tested_is_refused(sections, words):
    with pytest.raises(ConfigError, match=words):
        make_plan(site(**sections))
