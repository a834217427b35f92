"""Register artefacts, slow feeds, old statuses and refusals, from message to alert and battery."""

import pytest

from tests.support.bench import TIMED, Bench
from tests.support.feeds import feed_site, finish, play, play_case, send, timed
from tests.support.sites import START_S

BARE = {"topic": "p/{sensor}", "format": "number"}
FACTORED = BARE | {"scale_factor_topic": "sf/{sensor}"}


def bare(numbers, every_s=1):
    return [(every_s * (k + 1) + 0.1, "p/s0", str(number)) for k, number in enumerate(numbers)]


def assert_calm(run):
    assert (run.kinds, set(run.setpoints)) == (set(), {0})


def test_case_a_wrapped_register_is_read_as_the_negative_number():
    run = play_case("unsigned-wrap")
    assert_calm(run)
    assert (set(run.power), run.dropped) == ({-12, 10, 11, 12}, {})


@pytest.mark.parametrize(
    ("keys", "rated_w", "idle", "wrapped", "expected_w"),
    [
        ({}, 100_000, 10, 65_524, -12),
        ({}, 3000, 0, 65_524, -12),
        ({}, 50_000, 10, 2**32 - 12, -12),
        ({}, 10_000, 1.5, 6552.4, -1.2),
        ({"scale": 0.1}, 5000, 10, 65_524, -1.2),
        ({"scale": 0.25}, 20_000, 10, 65_524, -3),
        ({"scale": 10}, 1e6, 1, 65_524, -120),
        ({"unit": "kW"}, 50_000, 0.01, 65.524, -12),
        ({"unit": "mW"}, 5e6, 10, 2**32 - 12_000, -12),
        ({"sign": -1}, 100_000, 10, 65_524, 12),
    ],
)
def test_a_wrap_is_found_behind_a_scale_or_a_unit(keys, rated_w, idle, wrapped, expected_w):
    run = play(feed_site(BARE | keys, rated_w=rated_w), bare([idle] * 10 + [wrapped] * 50 + [idle] * 5))
    assert_calm(run)
    assert run.power.loc[11:60].tolist() == pytest.approx([expected_w] * 50)


def test_a_wrap_after_production_is_an_error_code_until_it_moves():
    config = feed_site(BARE, rated_w=50_000)
    code = play(config, bare([30_000] * 10 + [65_534] * 5 + [30_000] * 5))
    assert_calm(code)
    assert code.dropped == {"wrapped": 5}
    trip = play(config, bare([30_000] * 10 + [65_524, 65_525, 65_524, 65_524]))
    assert trip.power.loc[11:13].tolist() == [30_000, -11, -12]


@pytest.mark.parametrize(
    ("keys", "code"), [({}, 65_535), ({}, -9999), ({"scale": 0.5}, 65_535), ({}, 6553.5)]
)
def test_a_sentinel_within_the_sensors_range_is_no_ramp(keys, code):
    run = play(feed_site(BARE | keys), bare([40_000] * 10 + [code] * 15 + [40_000] * 5))
    assert_calm(run)
    assert run.dropped == {"sentinel": 15}


@pytest.mark.parametrize("scale", [1, 0.1])
def test_a_true_reading_that_equals_a_sentinel_is_kept(scale):
    numbers = range(65_435, 65_650, 10)
    run = play(feed_site(BARE | {"scale": scale}, rated_w=100_000 * scale), bare(numbers))
    assert run.power.tolist() == pytest.approx([scale * number for number in numbers])
    assert run.dropped == {}


@pytest.mark.parametrize(
    ("before_w", "after_w"), [(80_000, 0), (80_000, 8000), (0, 65_000), (20_000, 65_524), (65_524, 30_000)]
)
def test_a_real_step_is_not_delayed(before_w, after_w):
    run = play(feed_site(BARE), bare([before_w] * 10 + [after_w] * 3))
    assert run.power.loc[10:11].tolist() == [before_w, after_w]
    assert run.bench.fired("ramp").k.iloc[0] == 11


def test_case_a_value_ahead_of_its_scale_factor_waits_for_it():
    run = play_case("scale-factor-after-value")
    assert run.kinds == set() and max(map(abs, run.setpoints)) < 20
    assert run.power.loc[74:76].tolist() == [3270, 3285, 3285]


def factored(registers, how):
    messages, before = [], None
    for k, (raw, exponent) in enumerate(registers, 1):
        messages.append((k + 0.1, "p/s0", str(raw)))
        if how != "on change" or exponent != before:
            after_s = {"before": -0.005, "with": 0, "long after": 0.3}.get(how, 0.005)
            messages.append((k + 0.1 + after_s, "sf/s0", str(exponent)))
        before = exponent
    return messages


@pytest.mark.parametrize("how", ["before", "with", "after", "long after", "on change"])
def test_a_scale_factor_that_flaps_makes_no_step(how):
    registers = [(32_700, -1)] * 5 + [(3285, 0), (32_700, -1)] * 5
    run = play(feed_site(FACTORED, rated_w=50_000), factored(registers, how))
    assert run.power.loc[2:14].tolist() == [raw * 10**exponent for raw, exponent in registers[1:14]]
    assert run.kinds == set()


@pytest.mark.parametrize(
    ("how", "raw", "late"),
    [
        ("after", 3270, 0),
        ("before", 3270, 0),
        ("on change", 5000, 0),
        ("on change", 0, 0),
        ("on change", 3270, 1),
    ],
)
def test_a_real_fall_behind_a_scale_factor_shows(how, raw, late):
    run = play(feed_site(FACTORED, rated_w=4000), factored([(32_700, -1)] * 10 + [(raw, -1)] * 4, how))
    assert run.bench.fired("ramp").k.iloc[0] == 11 + late


@pytest.mark.parametrize(
    "torn", [[{"W": 3285, "W_SF": -1}], [{"W": 32_700, "W_SF": 0}], [{"W": 3285}, {"W_SF": 0}]]
)
def test_a_value_and_a_factor_that_were_read_apart_make_no_step(torn):
    payloads = [[{"W": 32_700, "W_SF": -1}]] * 10 + [torn] + [[{"W": 3285, "W_SF": 0}]] * 5
    messages = [(k + 1.1, "sunspec/s0", each) for k, some in enumerate(payloads) for each in some]
    run = play(feed_site({"preset": "sunspec"}, rated_w=20_000), messages)
    assert (set(run.power), run.kinds) == ({3270, 3285}, set())


def test_case_a_slow_feed_is_learned_and_its_fall_alerts():
    run = play_case("slow-poll")
    assert "silent" not in run.kinds
    assert run.bench.fired("ramp").k.tolist() == [415]
    assert run.power.loc[55:860].index.tolist() == list(range(55, 865, 5))
    assert max(run.setpoints) > 40_000


@pytest.mark.parametrize(("every_s", "period_s"), [(31, 1), (60, 5), (300, 10)])
def test_a_slow_feed_may_lose_one_reading_and_is_silent_after_two(every_s, period_s):
    messages = bare([80_000, 80_010, 80_000, 80_010, 0, 80_000, 30_000, 30_010], every_s)
    messages[4] = (0.1, "p/s0", "80000")
    run = play(feed_site(BARE, site={"period_s": period_s}), messages, 11 * every_s)
    (silent_s,) = run.bench.fired("silent").k
    assert 10 * every_s < silent_s < 11 * every_s
    assert run.bench.fired("ramp").k.iloc[0] == 7 * every_s


def test_control_is_not_called_lost_between_readings_minutes_apart():
    messages = [(at_s - 299, *rest) for at_s, *rest in bare([80_000, 80_010, 80_000], 300)]
    bench = send(Bench(feed_site(BARE)), messages)
    for until_s in range(10, 700, 10):
        bench.run_until(until_s)
        assert not bench.intake.watchdog.problems()
    assert finish(bench, 700).kinds == set()


def test_a_first_round_of_slow_polling_is_waited_for():
    messages = [(5 + 30 * k, f"p/s{k % 4}", "80000") for k in range(12)]
    run = play(feed_site(BARE, sensors=5, site={"period_s": 5}), messages)
    assert run.messages("silent") == ["No readings from: s4"]


def test_a_sensor_that_reports_only_once_is_silent_in_the_end():
    run = play(feed_site(BARE, site={"period_s": 5}), bare([80_000], 5), 400)
    assert run.bench.fired("silent").k.tolist() == [345]
    assert run.power.index[-1] == 35


def test_case_fresh_readings_outrank_a_retained_will():
    run = play_case("stale-offline-will")
    assert run.dropped == {"unreachable": 1}
    assert run.power.loc[20:40].tolist() == [501, 502, 503] and len(run.power) >= 58
    assert run.kinds == set()


@pytest.mark.parametrize(
    ("numbers", "statuses"),
    [
        ([700] * 9, [True]),
        ([700, 0] * 5, [True]),
        (range(700, 709), [False]),
        (range(700, 709), [True, False]),
    ],
)
def test_repeats_and_zeros_outrank_no_status_and_nothing_outranks_a_fresh_one(numbers, statuses):
    messages = [(0.5, "status/s0", "offline", retained) for retained in statuses]
    run = play(feed_site(BARE | {"availability": "status/{sensor}"}), messages + bare(numbers))
    assert run.dropped == {"unreachable": len(numbers)}


@pytest.mark.parametrize(
    ("payload", "reason", "key"),
    [
        ({"t": "@", "watts": 5}, "no_value", "key value"),
        ({"t": "noon", "w": 5}, "bad_time", "time_format"),
        ({"t": "@", "w": "5 W"}, "not_a_number", "format"),
        ({"t": "@", "w": 5e7}, "impossible", "unit"),
        ({"t": "@", "w": -9999}, "sentinel", "sentinels"),
        ({"t": START_S + 9, "w": 50_009}, "repeat", "key time"),
        ("<w>5</w>", "malformed", "format"),
    ],
)
def test_the_alert_says_why_readings_are_refused(payload, reason, key):
    messages = timed(range(1, 10)) + timed(range(1, 10), topic="p/s1")
    for k in range(10, 50):
        stamped = isinstance(payload, dict) and payload["t"] == "@"
        messages.append((k + 0.2, "p/s0", payload | {"t": START_S + k} if stamped else payload))
    gone, refused = play(feed_site(sensors=2), messages).messages("silent")
    assert gone == "No readings from: s1"
    assert refused.startswith(f"Readings from s0 arrive but are refused ({reason}): ") and key in refused


def test_one_bad_last_message_is_not_blamed_for_a_silence():
    run = play(feed_site(), [*timed(range(1, 10)), (10.2, "p/s0", "?")], 50)
    assert run.messages("silent") == ["No readings from: s0"]


def test_an_unknown_id_is_blamed_only_for_a_sensor_that_was_never_heard():
    run = play(feed_site(sensors=2), timed(range(1, 3)) + timed(range(1, 50), topic="p/S1"))
    never, gone = run.messages("silent")
    assert never.startswith("Nothing usable from s1. Messages arrive but are refused (unknown_sensor)")
    assert gone == "No readings from: s0"


def test_the_meters_alert_says_why_too():
    config = feed_site(meter={"topic": "meter", **TIMED, "value": "kw"})
    run = play(config, timed(range(1, 45)) + timed(range(1, 45), topic="meter"))
    (message,) = run.messages("silent")
    assert message.startswith("The meter's readings are refused (no_value)")


def test_readings_in_kilowatts_raise_one_warning_across_a_restart():
    config = feed_site(BARE, site={"period_s": 10}, alerts=[{"name": "ramp"}])
    numbers = [round(80 + 0.1 * (k % 7), 1) for k in range(90)]
    bench = send(Bench(config), bare(numbers, 10)[:40])
    bench.run_until(405)
    bench.kill(), bench.start()
    run = finish(send(bench, bare(numbers, 10)[40:]), 905)
    (alert,) = bench.fired("scale").itertuples()
    assert (alert.severity, alert.sensor, run.kinds) == ("warning", "s0", {"scale"})
    assert 600 <= alert.k <= 660
    assert "1,000 times too low" in alert.message and 'unit = "kW"' in alert.message
