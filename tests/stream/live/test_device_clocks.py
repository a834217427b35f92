"""Devices whose clocks are wrong, and backlogs that must not pass for them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.stream.grid import TickGrid
from tests.support.bench import Bench, LoopBench, bench_site, sets
from tests.support.feeds import feed_site, finish, play, play_case, send, spelt, timed
from tests.support.loop import failing
from tests.support.scenarios import fall
from tests.support.sites import START_S


def assert_in_own_ticks(run, seconds):
    assert {k: run.power.get(k) for k in seconds} == {k: 50_000 + k for k in seconds}


def test_case_a_clock_three_seconds_slow_is_learned_used_and_reported():
    run = play_case("clock-drift")
    assert run.offsets_s[0] == 3
    assert run.power.loc[14:66].index.tolist() == list(range(14, 67))
    assert run.power.loc[[14, 66]].tolist() == [80_010, 30_020]
    assert {"ramp", "clock"} <= run.kinds and "silent" not in run.kinds
    assert run.messages("clock")[0].startswith("The clock of a is 3 s slow, and its times are corrected")
    assert max(run.setpoints) > 40_000


@pytest.mark.parametrize("slow_s", [3, 7, 95, 3600, 7203, 19_800, 86_400, -2, -5, -40, -3600, -43_200])
def test_a_steady_offset_is_learned_within_five_readings(slow_s):
    run = play(feed_site(alerts=[{"name": "silent", "kind": "silent"}]), timed(range(1, 30), slow_s))
    assert run.offsets_s[0] == slow_s
    assert_in_own_ticks(run, range(5, 28))
    assert (run.kinds, set(run.setpoints[:25])) == ({"clock"}, {0})
    assert np.diff([message["at_s"] for message in run.bench.wire if message["at_s"] > 6]).max() < 1.6


@pytest.mark.parametrize(("delay_s", "period_s"), [(0.2, 1), (1.9, 1), (2.4, 1), (-0.4, 1), (6, 10)])
def test_a_delay_that_costs_no_reading_is_not_corrected(delay_s, period_s):
    seconds = range(10, 10 + 20 * period_s, period_s)
    run = play(feed_site(site={"period_s": period_s}), timed(seconds, delay_s=delay_s))
    assert (run.offsets_s[0], run.kinds) == (0, set())
    assert_in_own_ticks(run, seconds[2:-3])


def test_each_device_has_its_own_offset():
    slow_s = [0, 3600, -20]
    messages = [m for i, each_s in enumerate(slow_s) for m in timed(range(1, 30), each_s, topic=f"p/s{i}")]
    run = play(feed_site(sensors=3), messages)
    assert run.offsets_s[:3] == slow_s
    assert run.power.loc[6:27].tolist() == [3 * (50_000 + k) for k in range(6, 28)]
    assert [text.split(",")[0] for text in run.messages("clock")] == [
        "The clock of s2 is 20 s fast",
        "The clock of s1 is 1 h slow",
    ]


@pytest.mark.parametrize(
    ("before_s", "after_s"), [(3600, 0), (0, 3600), (0, -3600), (3, 0), (0, 4), (0, -4), (30, 3630)]
)
def test_a_changed_offset_is_learned_again(before_s, after_s):
    run = play(feed_site(), timed(range(1, 30), before_s) + timed(range(30, 60), after_s))
    assert run.offsets_s[0] == after_s
    assert_in_own_ticks(run, [*range(5, 29), *range(34, 58)])
    assert len(run.messages("clock")) == bool(before_s) + bool(after_s)
    assert run.kinds == {"clock"}


def test_a_clock_that_drifts_is_followed():
    messages = [(k + 0.1, "p/s0", {"t": START_S + k * 0.97, "w": 50_000}) for k in range(1, 300)]
    run = play(feed_site(), messages)
    assert run.offsets_s[0] == pytest.approx(9, abs=2)
    assert run.dropped.get("late", 0) <= 10
    assert run.kinds == {"clock"}


def test_a_gateway_that_sends_in_bursts_is_judged_by_its_newest_readings():
    def bursts(slow_s):
        return [(k // 5 * 5 + 4.2, *timed([k], slow_s)[0][1:]) for k in range(60)]

    assert play(feed_site(), bursts(0)).offsets_s[0] == 0
    run = play(feed_site(site={"grace_s": 6}), bursts(7200))
    assert run.offsets_s[0] == 7200
    assert_in_own_ticks(run, range(15, 50))


@pytest.mark.parametrize("every_s", [10, 60])
def test_tasmotas_winter_time_is_read_rightly_in_summer(every_s):
    config = feed_site({"preset": "tasmota"}, site={"timezone": "Europe/Berlin", "period_s": 10})
    seconds = range(10, 10 * every_s, every_s)
    sent = {k: {"Time": spelt("iso", k + 3600), "ENERGY": {"Power": 50_000 + k}} for k in seconds}
    run = play(config, [(k + 0.4, "tele/s0/SENSOR", payload) for k, payload in sent.items()])
    assert_in_own_ticks(run, seconds[2:-1])
    assert run.kinds == {"clock"}
    assert "1 h slow" in run.messages("clock")[0] and "timezone" in run.messages("clock")[0]


@pytest.mark.parametrize("slow_s", [0, 3, 3600, -3600])
@pytest.mark.parametrize("speed", [1.5, 100])
@pytest.mark.parametrize("how", ["cut", "restart"])
def test_a_backlog_fills_its_own_ticks(slow_s, speed, how):
    bench = send(Bench(feed_site()), timed(range(1, 20), slow_s))
    bench.run_until(19.9)
    bench.kill() if how == "restart" else sets(is_cut=True)(bench)
    bench.run_until(40)
    bench.start() if how == "restart" else sets(is_cut=False)(bench)
    for at_s, *message in timed(range(20, 100), slow_s):
        bench.publish(max(at_s, 40.05 + (at_s - 20) / speed), *message)
    run = finish(bench, 100)
    assert run.offsets_s[0] == slow_s
    assert_in_own_ticks(run, range(5, 98))


@pytest.mark.parametrize("speed", [1.05, 2, 100])
def test_a_publishers_own_backlog_is_not_taken_for_the_present(speed):
    held_up = [(max(at_s, 30 + (at_s - 20) / speed), *rest) for at_s, *rest in timed(range(20, 260))]
    run = play(feed_site(), timed(range(1, 20)) + held_up)
    assert run.offsets_s[0] == 0 and "clock" not in run.kinds
    fresh = run.power[run.power.diff() != 0]
    assert (fresh == 50_000 + fresh.index).all() and fresh.index[-1] > 250


def test_a_stopped_clock_and_an_old_recording_are_refused():
    stopped = [(k + 0.2, "p/s0", {"t": START_S - 100, "w": 50_000 + k}) for k in range(1, 45)]
    for messages, reason in ((stopped, "late"), (timed(range(1, 45), 3e7), "clock")):
        run = play(feed_site(), messages, 80)
        assert (run.offsets_s[0], len(run.power)) == (0, 0)
        assert run.messages("silent")[0].startswith(f"Readings from s0 arrive but are refused ({reason})")


@pytest.mark.parametrize("wrong_by_s", [-3, 3600])
def test_the_meters_clock_is_learned_too_and_the_limit_is_held(wrong_by_s):
    run = LoopBench(bench_site(), fall(160)).run(t0=sets(devices_wrong_by_s=wrong_by_s))
    assert set(run.control.basis.loc[8:]) == {"meter"}
    assert not failing(run.truth.output_w).any()
    assert "meter" in set(run.fired("clock").sensor)


@pytest.mark.parametrize(
    ("step_s", "devices_step", "offset_s"), [(-3600, False, 0), (500, False, 4100), (500, True, 3600)]
)
def test_a_step_of_our_own_clock_loses_no_reading_of_a_corrected_device(step_s, devices_step, offset_s):
    later = timed(range(20, 70), 3600 - step_s * devices_step)
    bench = send(Bench(feed_site()), timed(range(1, 20), 3600) + later)
    bench.run_until(19.7)
    bench.clock.wrong_by_s = step_s
    run = finish(bench, 70)
    assert run.offsets_s[0] == offset_s
    assert sum(run.dropped.values()) == 4
    assert run.power.index[-1] == pytest.approx(69 + step_s, abs=1)


@given(st.integers(0, 10_000), st.lists(st.integers(0, 240), max_size=5))
def test_what_is_learned_does_not_depend_on_the_batches(seed, cuts):
    rng = np.random.default_rng(seed)
    slow_s = rng.choice([0, 3, -3, 3600], (2, 3))
    rows = [
        (
            s,
            START_S + k - slow_s[k // 40, s],
            rng.choice([10, 65_524, 65_535]),
            0,
            START_S + k + rng.uniform(0, 1),
        )
        for k in range(80)
        for s in range(3)
    ]
    rows = np.array(sorted(rows, key=lambda row: row[4]))

    def ticks(parts):
        grid = TickGrid(feed_site(sensors=3), steers=True)
        return [tuple(tick) for part in parts for tick in grid.feed(part)]

    whole, cut = ticks([rows]), ticks(np.split(rows, sorted(cuts)))
    np.testing.assert_array_equal(*([np.hstack(tick) for tick in each] for each in (whole, cut)))
