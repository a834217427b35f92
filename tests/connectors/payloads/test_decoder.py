"""Feeds without a preset: topics, JSON, bare numbers, batches and the battery's charge."""

import json

import pytest

from rampwatch.connectors.payloads import UNTIMED, Decoder, on_change_hold_s
from rampwatch.core.errors import ConfigError
from tests.support.devices import ISO, T0, Listener, site_with

PLAIN = {"topic": "plant/{sensor}/ghi", "format": "json", "value": "v", "time": "t"}


def test_the_plain_feed():
    feed = Listener(PLAIN)
    assert feed.decoder.subscriptions == [("plant/+/ghi", 1)]
    assert feed.hear("plant/b/ghi", {"t": T0, "v": 811.4}, at=T0 + 9) == [("b", T0, 811.4)]
    assert feed.last.samples == [(1, T0, 811.4, 0)]
    for value in (0, -3, "12.5"):
        assert feed.hear("plant/b/ghi", {"v": value, "q": {"ok": True}, "t": T0}) == [("b", T0, float(value))]
    assert feed.refuses("plant/b/ghi", {"v": 1}) == ["bad_time"]
    assert feed.refuses("plant/b/ghi", {"t": T0}) == ["no_value"]
    assert feed.refuses("plant/b/ghi", "811.4") == ["malformed"]
    assert feed.refuses("plant/c/ghi", {"t": T0, "v": 1}) == ["unknown_sensor"]
    assert feed.last.detail == "the sensor list has no 'c'"
    assert feed.refuses("plant/b/dni", {"t": T0, "v": 1}) == ["unmatched"]


def test_without_the_key_time_a_reading_has_the_time_of_its_arrival():
    feed = Listener({"topic": "p/{sensor}", "format": "json", "value": "v"})
    feed.hear("p/a", {"t": T0 - 50, "v": 3})
    assert feed.last.samples == [(0, T0, 3, UNTIMED)]


@pytest.mark.parametrize(
    ("payload", "time_s"),
    [
        ("7.5", T0),
        (" +7.50\r\n", T0),
        (b"\xef\xbb\xbf7.5\0", T0),
        ('"7.5"', T0),
        ({"v": 7.5}, T0),
        ({"t": T0 - 1, "v": 7.5}, T0 - 1),
        ({"time": T0 - 1, "v": 7.5}, T0 - 1),
        ({"timestamp": f"{ISO}+00:01", "value": 7.5}, T0 - 60),
        ([{"ts": T0 - 1, "value": 7.5}], T0 - 1),
        (f"ghi value=7.5 {T0 - 1}", T0 - 1),
        ({"name": "ghi", "fields": {"value": 7.5}, "timestamp": T0 - 1}, T0 - 1),
        (b'{"v": 7.5, "unit": "W/m\xb2", "spare": nan}', T0),
    ],
)
def test_a_site_without_feeds_takes_the_usual_shapes(payload, time_s):
    assert Listener().hear("rampwatch/in/b", payload) == [("b", time_s, 7.5)]


@pytest.mark.parametrize("payload", ["7,500", "1_0", "7 W", "true", "unavailable", "[7]", b"\xff"])
def test_what_is_no_bare_number(payload):
    assert Listener({"topic": "{sensor}", "format": "number"}).refuses("a", payload) == ["not_a_number"]


@pytest.mark.parametrize(
    ("keys", "payload", "expected"),
    [
        ({"value": "ac.phases[1].p"}, {"ac": {"phases": [{"p": 1}, {"p": 2}]}}, 2),
        ({"value": '$["a.b"].c'}, {"a.b": {"c": 3}}, 3),
        ({"value": "[1]", "time": "[0]"}, [T0, 4], 4),
        ({"value": ["p", "w"]}, {"w": 5}, 5),
        ({"unit": "kW"}, "1.005", 1005),
        ({"unit": "kW/m²"}, "0.8114", 811.4),
        ({"unit": "mW", "sign": -1}, "-2500", 2.5),
        ({"scale": 0.1}, "3", 0.3),
        ({"sign": "magnitude"}, "-3", 3),
        ({"sum": True, "unit": "kW"}, {"v": [0.1, 0.2, "0.3"]}, 600),
        ({"sum": True}, {"v": [1, -9999]}, "sentinel"),
        ({"sum": True}, {"v": [1, None]}, "null"),
        ({"sentinels": -1, "scale": 2}, "-1", "sentinel"),
        ({"value": "ac.p"}, {"ac": None}, "null"),
    ],
)
def test_paths_units_and_signs(keys, payload, expected):
    feed = Listener({"topic": "{sensor}", **keys})
    assert ([value for _, _, value in feed.hear("a", payload)] or feed.last.rejected) == [expected]


@pytest.mark.parametrize(
    ("keys", "topic"),
    [
        ({"topic": "pv/inv-{sensor}-ac/#"}, "pv/inv-x1-ac/p/total"),
        ({"topic": "+/{row}/{sensor}", "sensor": "{row}{sensor}"}, "pv/x/1"),
        ({"topic": "pv/{sensor}", "rename": {"7": "x1"}}, "pv/7"),
        ({"topic": "pv/total", "sensor": "x1"}, "pv/total"),
    ],
)
def test_ways_to_name_the_sensor(keys, topic):
    assert Listener(keys, ids=("a", "x1")).hear(topic, "5") == [("x1", T0, 5)]


def test_two_feeds_share_a_topic():
    feeds = [{"topic": "mast", "value": key, "sensor": name} for key, name in (("ghi", "a"), ("poa", "b"))]
    assert Listener(*feeds).hear("mast", {"ghi": 1, "poa": 2}) == [("a", T0, 1), ("b", T0, 2)]


def test_overlapping_filters_are_merged_so_that_no_message_comes_twice():
    topics = ["p/{sensor}/w", "p/x/{sensor}", "q/{sensor}"]
    feeds = [{"topic": topic, "qos": 0} for topic in topics] + [{"topic": "q/one", "sensor": "a"}]
    assert Listener(*feeds).decoder.subscriptions == [("p/+/+", 0), ("q/+", 1)]


SHAPES = {
    "keyed": ({"value": "values.{sensor}"}, lambda pairs: {"t": T0, "values": dict(pairs)}),
    "flat": ({"value": "{sensor}"}, lambda pairs: {"t": T0, **dict(pairs)}),
    "nested": (
        {"value": "{sensor}.v", "time": "{sensor}.t"},
        lambda pairs: {name: {"t": T0, "v": v} for name, v in pairs},
    ),
    "records": ({"sensor_key": "id"}, lambda pairs: [{"id": name, "t": T0, "v": v} for name, v in pairs]),
    "wrapped": (
        {"sensor_key": "id", "records": "data"},
        lambda pairs: {"t": ISO, "data": [{"id": name, "v": v} for name, v in pairs]},
    ),
    "columns": (
        {"sensor_key": "id"},
        lambda pairs: {"t": T0 * 1000, "id": [name for name, _ in pairs], "v": [v for _, v in pairs]},
    ),
}


@pytest.mark.parametrize("count", [6, 100])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_batch_loses_only_its_bad_readings(shape, count):
    keys, build = SHAPES[shape]
    ids = [f"s{i}" for i in range(count)]
    values = [None, -9999, True, "1.003", *(i / 8 for i in range(count - 4))]
    feed = Listener(PLAIN | {"topic": "batch/+", "unit": "kW"} | keys, ids=ids)
    samples = feed.hear("batch/1", build([*zip(ids, values, strict=True), ("stranger", 1)]), at=T0 + 3)
    assert sorted(samples) == sorted(
        [("s3", T0, 1003), *((ids[i + 4], T0, i * 125) for i in range(count - 4))]
    )
    assert sorted(feed.reasons) == ["not_a_number", "null", "sentinel", "unknown_sensor"]


@pytest.mark.parametrize("count", [3, 50])
def test_one_sensors_series_comes_out_in_time_order(count):
    series = [{"t": T0 - i, "v": i} for i in range(count)]
    assert Listener(PLAIN).hear("plant/a/ghi", series) == [("a", T0 - i, i) for i in reversed(range(count))]


def test_records_are_chosen_by_a_label():
    feed = Listener({"topic": "x", "sensor_key": "n", "where": {"kind": ["AC", 1]}}, ids=("7", "8"))
    records = [{"n": 7, "kind": "ac", "v": 1}, {"n": 7, "kind": "dc", "v": 2}, {"n": 8, "kind": 1.0, "v": 3}]
    assert feed.hear("x", records) == [("7", T0, 1), ("8", T0, 3)]


def test_a_zero_delivered_twice_does_not_confirm_itself():
    feed = Listener(PLAIN | {"confirm_zero": True})
    heard = [
        feed.hear("plant/a/ghi", {"t": T0 + s, "v": v}) for s, v in ((0, 5), (1, 0), (1, 0), (2, 0), (3, 0))
    ]
    assert heard == [[("a", T0, 5)], [], [], [("a", T0 + 2, 0)], [("a", T0 + 3, 0)]]


def test_availability_in_a_payload_and_its_withdrawal():
    status = {"topic": "s/{sensor}", "value": "link.mode", "online": "run", "offline": ["stop", "fault"]}
    feed = Listener({"topic": "p/{sensor}", "availability": status})
    feed.hear("s/a", {"link": {"mode": "FAULT"}})
    assert feed.offline == ["a"]
    assert feed.refuses("s/a", {"link": {"mode": "other"}}) == ["malformed"]
    assert feed.refuses("p/a", "5") == ["unreachable"]
    feed.hear("s/a", b"")
    assert feed.hear("p/a", "5") == [("a", T0, 5)]


def test_holds_by_sensor():
    held = {"topic": "x", "sensor": "b", "on_change": True, "max_silence_s": 400}
    assert on_change_hold_s(site_with(PLAIN, held)).tolist() == [0, 400, 0, 0]
    assert on_change_hold_s(site_with()).tolist() == [0, 0, 0, 0]


def test_our_own_messages_are_not_readings():
    feed = Listener({"topic": "+/{sensor}/#"}, control={"topic": "pv/a/set", "unit_topic": "unit/{sensor}"})
    for topic in ("pv/a/set", "unit/b", "rampwatch/site/status", "rampwatch/site/alerts"):
        assert feed.refuses(topic, {"value": 5}) == []
    assert feed.hear("pv/a/power", {"value": 5}) == [("a", T0, 5)]


def test_the_batterys_charge():
    feed = Listener(PLAIN, battery={"capacity_wh": 1, "soc_topic": "bms/soc", "soc_unit": "percent"})
    for payload, retained, soc in (("55", True, 0.55), ("55", True, None), ({"value": 12.5}, False, 0.125)):
        feed.hear("bms/soc", payload, retained=retained)
        assert feed.last.soc == soc
    for payload, reason in (("106", "bad_soc"), ({"value": None}, "null"), ("", "empty"), ("nan", "nan")):
        assert (feed.refuses("bms/soc", payload), feed.last.soc) == ([reason], None)


@pytest.mark.parametrize(
    ("feed", "sections", "message"),
    [
        ({"topic": "pv/power"}, {}, "nothing says which sensor"),
        ({"topic": "pv/power", "sensor": "aa"}, {}, "did you mean 'a'"),
        ({"topic": "{sensor}", "rename": {"1": "z"}}, {}, "has no 'z'"),
        ({"topic": "pv", "sensor": "a"}, {"control": {"topic": "pv"}}, "also a feed"),
        (PLAIN, {"battery": {"capacity_wh": 1, "soc_topic": "a/#/b"}}, "soc_topic"),
    ],
)
def test_feeds_that_do_not_fit_the_site(feed, sections, message):
    with pytest.raises(ConfigError, match=message):
        Decoder(site_with(feed, **sections))


@pytest.mark.parametrize("time", ["t", None])
@pytest.mark.parametrize("last", [1.5, None])
def test_a_faultless_batch_gives_the_same_samples_as_a_table(time, last):
    ids = [f"s{k}" for k in range(200)]
    keys = {
        "topic": "batch",
        "format": "json",
        "records": "all",
        "sensor_key": "id",
        "value": "v",
        "unit": "kW",
    }
    decoder = Listener(keys | {"time": time} if time else keys, ids=ids).decoder
    records = [{"id": name, "t": T0 - k % 3, "v": k / 7} for k, name in enumerate(ids[::-1])]
    records[-1]["v"] = last
    plain, quick = (
        decoder.decode("batch", json.dumps({"all": records}).encode(), False, T0, takes_table)
        for takes_table in (False, True)
    )
    assert plain.table is None and len(plain.samples) == 200 - (last is None)
    if last is None:
        assert quick == plain
    else:
        assert (list(map(tuple, quick.table.tolist())), quick.samples) == (plain.samples, [])
