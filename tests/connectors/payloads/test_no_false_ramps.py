"""From messages to alerts and set-points: what is not weather must not look like it."""

import pytest

from tests.support.devices import T0, Plant, bd_seq, metric, sparkplug

PLAIN = {"topic": "plant/{sensor}/ghi", "format": "json", "value": "v", "time": "t"}
OPENDTU = {"preset": "opendtu"}


def plain(plant, second, **values):
    for name, value in values.items():
        plant.hear(f"plant/{name}/ghi", {"t": T0 + second, "v": value}, at=T0 + second + 0.1)


def dtu(plant, second, *messages):
    """Inverter b is steady; the messages are a's."""
    for step, (topic, payload) in enumerate(messages):
        plant.hear(f"solar/a/{topic}", payload, at=T0 + second + 0.01 * step)
    plant.hear("solar/b/0/power", "300", at=T0 + second + 0.1)


@pytest.mark.parametrize("clock", ["wall", "event"])
def test_a_real_fall_to_zero_is_a_ramp_and_moves_the_battery(clock):
    plant = Plant(PLAIN, site={"clock": clock})
    for second in range(40):
        plain(plant, second, a=600 if second < 20 else 0, b=300)
    assert [row["time"] for row in plant.ramps] == [T0 + 20]
    assert max(plant.setpoints_w) > 0
    assert plant.counts == {}


def test_bad_messages_do_not_stop_intake():
    plant = Plant({"topic": "plant/{sensor}", "format": "json", "value": "p"})
    for _ in range(1100):
        assert plant.refuses("plant/a", '{"p":"x"}') == ["not_a_number"]
    assert plant.hear("plant/a", '{"p":512}', at=T0 + 1) == [("a", T0 + 1, 512)]
    plant.wait_until(T0 + 5)
    assert plant.readings("a") == {1: 512}
    assert plant.counts == {"not_a_number": 1100}


@pytest.mark.parametrize("on_change", [False, True])
def test_a_retained_reading_is_no_ramp(on_change):
    plant = Plant({"topic": "plant/{sensor}", "format": "number", "on_change": on_change}, ids=("a",))
    plant.hear("plant/a", "900", retained=True)
    for second in range(1, 30):
        plant.hear("plant/a", "100", at=T0 + second)
    plant.assert_calm(a=100)
    assert plant.counts == {"retained": 1}


def test_a_dip_to_zero_from_opendtu_is_dropped():
    plant = Plant(OPENDTU)
    for second in range(40):
        dtu(plant, second, ("status/reachable", "1"), ("0/power", "0.0" if second == 20 else "600.0"))
    plant.assert_calm(a=600, b=300)
    assert plant.counts == {"unconfirmed_zero": 1}


def test_a_dip_to_zero_on_a_plain_feed_has_a_bounded_response():
    plant = Plant(PLAIN, ids=("a",))
    for second in range(90):
        plain(plant, second, a=0 if second == 20 else 600)
    assert plant.readings("a")[20] == 0
    assert max(map(abs, plant.setpoints_w)) == pytest.approx(0.5 * 600)
    assert abs(plant.setpoints_w[-1]) < 1


def test_power_that_lingers_while_unreachable_is_stale():
    plant = Plant(OPENDTU, ids=("a",))
    for second in range(60):
        plant.hear("solar/a/status/reachable", "1" if second < 10 else "0", at=T0 + second)
        plant.hear("solar/a/0/power", "4.2", at=T0 + second)
        plant.wait_until(T0 + second + 0.9)
    assert list(plant.readings("a")) == list(range(10))
    assert all(frame.stale and not frame.live[0] for frame in plant.frames if frame.time_s >= T0 + 10)
    assert plant.frames[-1].time_s > T0 + 55
    plant.assert_calm(a=4.2)
    assert plant.counts == {"unreachable": 50}


@pytest.mark.parametrize("zero_first", [False, True])
@pytest.mark.parametrize("every_s", [1, 5])
def test_an_unreachable_inverter_sending_zeros(zero_first, every_s):
    plant = Plant(OPENDTU)
    for second in range(0, 90, every_s):
        lost = 30 <= second < 60
        messages = [("status/reachable", "0" if lost else "1"), ("0/power", "0.0" if lost else "600.0")]
        dtu(plant, second, *(messages[::-1] if zero_first else messages))
    plant.assert_calm(a=600, b=300)
    assert max(plant.readings("a")) >= 80
    assert plant.counts == {"unreachable": 30 // every_s, **({"unconfirmed_zero": 1} if zero_first else {})}


@pytest.mark.parametrize(("keys", "zeros"), [({}, 1), ({"confirm_zero": 3}, 3)])
def test_zeros_before_the_will_of_any_device(keys, zeros):
    plant = Plant(PLAIN | {"availability": "plant/{sensor}/status", **keys})
    for second in range(40):
        if second == 20 + zeros:
            plant.hear("plant/a/status", "offline", at=T0 + second)
        plain(plant, second, a=600 if second < 20 else 0, b=300)
    plant.assert_calm(a=600, b=300)
    assert plant.counts == {"unconfirmed_zero": zeros, "unreachable": 20 - zeros}


def test_a_reachable_inverter_that_trips_is_a_ramp_one_reading_later():
    plant = Plant(OPENDTU)
    for second in range(40):
        dtu(plant, second, ("status/reachable", "1"), ("0/power", "600" if second < 20 else "0"))
    assert [row["time"] for row in plant.ramps] == [T0 + 21]


@pytest.mark.parametrize("away_s", [3, 50])
def test_a_sensor_leaving_and_joining(away_s):
    plant = Plant(PLAIN)
    for second in range(120):
        present = 15 <= second < 40 or second >= 40 + away_s
        plain(plant, second, b=300, **({"a": 900} if present else {}))
    plant.assert_calm(a=900, b=300)
    assert len(plant.readings("a")) >= 100 - away_s


BAD = [
    ("", "empty"),
    ("null", "null"),
    ('{"t": %d, "v": null}', "null"),
    ('{"t": %d, "v": ""}', "empty"),
    ('{"t": %d, "v": NaN}', "nan"),
    ('{"t": %d, "v": "nan"}', "nan"),
    ('{"t": %d, "v": -inf}', "nan"),
    ('{"t": %d, "v": 1e999}', "nan"),
    ('{"t": %d, "v": false}', "not_a_number"),
    ('{"t": %d, "v": -9999}', "sentinel"),
    ('{"t": %d, "v": 65535}', "sentinel"),
    ('{"t": %d, "v": 1e7}', "impossible"),
    ('{"t": %d, "v": -900}', "impossible"),
    ('{"t": %d, "v": 1', "malformed"),
    ('{"t": "soon", "v": 0}', "bad_time"),
]
WRONG_CLOCKS = [
    ('{"t": "2036-06-09T12:00:00Z", "v": 0}', "clock"),
    ('{"t": "1970-01-01T00:00:07", "v": 0}', "clock"),
]


@pytest.mark.parametrize("clock", ["wall", "event"])
@pytest.mark.parametrize("on_change", [False, True])
@pytest.mark.parametrize(("payload", "reason"), BAD + WRONG_CLOCKS)
def test_a_bad_reading_is_counted_and_changes_nothing(payload, reason, on_change, clock):
    plant = Plant(PLAIN | {"on_change": on_change}, site={"clock": clock})
    for second in range(30):
        if 12 <= second < 15:
            plant.hear("plant/a/ghi", payload.replace("%d", str(T0 + second)), at=T0 + second)
        else:
            plain(plant, second, a=600)
        plain(plant, second, b=300)
    plant.assert_calm(a=600, b=300)
    assert plant.counts == {reason: 3}
    assert set(plant.readings("b")) >= set(range(26))
    assert not {13, 14} & set(plant.readings("a"))


def test_a_victron_inverter_vanishing_and_coming_back_lower():
    plant = Plant({"preset": "victron", "portal_id": "c0ffee"})
    events = {
        0: [("a", {"value": 900}), ("b", {"value": 300})],
        60: [("a", b"")],
        90: [("a", {"value": 100})],
    }
    for second in range(0, 120, 3):
        plant.hear("N/c0ffee/heartbeat", {"value": T0 + second}, at=T0 + second)
        for name, payload in events.get(second, []):
            plant.hear(f"N/c0ffee/pvinverter/{name}/Ac/Power", payload, at=T0 + second + 0.1)
    plant.assert_calm(b=300)
    assert set(plant.readings("b")) >= set(range(110))
    assert [plant.readings("a").get(second) for second in (55, 61, 89, 91)] == [900, None, None, 100]


def test_a_steady_shelly_is_held_past_any_silence():
    plant = Plant({"preset": "shelly"}, ids=("a",))
    plant.hear("a/online", "true", retained=True)
    plant.hear("a/events/rpc", {"params": {"ts": T0, "switch:0": {"apower": -640}}})
    plant.wait_until(T0 + 400)
    plant.hear("a/online", "false", at=T0 + 400)
    plant.wait_until(T0 + 420)
    plant.assert_calm(a=640)
    assert 395 <= max(plant.readings("a")) <= 400


def test_sparkplug_death_back_fill_and_rebirth():
    plant = Plant({"preset": "sparkplug", "value": "P"}, ids=("a",))

    def send(kind, second, seq, *metrics):
        topic = f"spBv1.0/farm/{kind}/edge" + "/a" * (kind[0] == "D")
        plant.hear(topic, sparkplug(seq, *metrics, at=T0 + second), at=T0 + second + 0.1)

    for session, (second, power) in enumerate([(0, 800.0), (50, 200.0)]):
        send("NBIRTH", second, 0, bd_seq(session))
        send("DBIRTH", second, 1, metric("P", 1, datatype=9, single=power))
        send("DDATA", second + 5, 2, metric(alias=1, single=0.0, historical=1))
        plant.wait_until(T0 + second + 30)
        send("NDEATH", second + 30, None, bd_seq(session))
    plant.wait_until(T0 + 100)
    plant.assert_calm()
    assert [plant.readings("a").get(second) for second in (5, 25, 40, 55, 75, 90)] == [
        800,
        800,
        None,
        200,
        200,
        None,
    ]
    assert plant.counts == {"historical": 2}
