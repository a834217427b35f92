"""Damaged and hostile messages for every format, the limits, and restarts in the midst of them."""

import json
import math
import random
import tracemalloc

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.connectors.payloads import REASONS, Decoder, readings
from rampwatch.connectors.payloads.decoded import MAX_READINGS, Refusal
from rampwatch.connectors.payloads.documents import check_nesting
from tests.support.devices import ISO, T0, Listener, as_bytes, bd_seq, metric, site_with, sparkplug

IDS = ("a", "b", *(f"s{i}" for i in range(38)))
RECORDS = [{"id": name, "t": T0, "v": 5.5, "k": 1} for name in IDS]
CSIJSON = {
    "head": {"environment": {"station_name": "a"}, "fields": [{"name": "a"}, {"name": "v"}]},
    "data": [{"time": ISO, "vals": [1, 2.5]}] * 2,
}
GEOJSON = {"properties": {"observationNames": ["b"], "observations": {ISO: [1]}}}
TELEGRAF = {"metrics": [{"name": "pv", "tags": {"id": "a"}, "fields": {"v": 1}, "timestamp": T0}]}
LINES = f'pv,id=a v=1.5,s="x y",n=4i {T0}000000000\npv,id=b\\ c v=0'
POWER = metric("P", 1, at=T0, datatype=2, int32=65531, quality=192)

# By name: a feed, and good messages for it.
CASES = {
    "plain": ({"topic": "p/{sensor}", "format": "json", "value": "v", "time": "t"}, [("p/a", RECORDS[0])]),
    "any": (
        {"topic": "p/{sensor}", "unit": "kW"},
        [("p/a", p) for p in ("1.5", {"t": ISO, "v": 1}, RECORDS, CSIJSON, TELEGRAF, LINES)],
    ),
    "keyed": (
        {"topic": "p", "value": "values.{sensor}", "time": "t"},
        [("p", {"t": T0, "values": dict.fromkeys(IDS, 1.5)})],
    ),
    "nested": (
        {
            "topic": "p",
            "value": "{sensor}.v",
            "time": "{sensor}.t",
            "scale_factor": "{sensor}.e",
            "sum": True,
        },
        [("p", {"a": {"t": T0, "v": [1, 2], "e": 1}})],
    ),
    "records": (
        {"topic": "p", "records": "r", "sensor_key": "id", "where": {"k": 1}},
        [("p", {"r": RECORDS}), ("p", {"r": {"id": ["a", "b"], "v": [1, 2], "k": 1}})],
    ),
    "opendtu": (
        {"preset": "opendtu"},
        [("solar/a/0/power", p) for p in ("0", "600")] + [("solar/a/status/reachable", p) for p in "011"],
    ),
    "tasmota": (
        {"preset": "tasmota", "timezone": "Europe/Berlin"},
        [("tele/a/SENSOR", {"Time": f"2026-10-25T02:{m}:00", "ENERGY": {"Power": 1}}) for m in (10, 50)],
    ),
    "shelly": (
        {"preset": "shelly"},
        [("a/events/rpc", {"params": {"ts": T0, "pm1:0": {"apower": 1}}}), ("a/online", "true")],
    ),
    "victron": (
        {"preset": "victron", "portal_id": "x"},
        [
            ("N/x/pvinverter/a/Ac/Power", {"value": 1}),
            ("N/x/heartbeat", {"value": 1}),
            ("soc", {"value": 0.5, "w": -40}),
        ],
    ),
    "sbfspot": ({"preset": "sbfspot"}, [("sbfspot_a", {"Timestamp": "09/06/2026 12:13:20", "PACTot": 1})]),
    "sunspec": (
        {"preset": "sunspec", "scale_factor_topic": "sf/{sensor}"},
        [("sunspec/a", {"W": 1, "W_SF": -1}), ("sunspec/b", {"W": 1}), ("sf/b", "2")],
    ),
    "campbell": ({"preset": "campbell"}, [("cs/v1/data/x", CSIJSON), ("cs/v1/data/x", GEOJSON)]),
    "telegraf": (
        {"preset": "telegraf", "value": "v", "sensor_key": "id"},
        [("telegraf/x", TELEGRAF), ("telegraf/x", LINES)],
    ),
    "sparkplug": (
        {"preset": "sparkplug", "value": "P"},
        [
            ("spBv1.0/g/NBIRTH/n", sparkplug(0, bd_seq(1))),
            ("spBv1.0/g/DBIRTH/n/a", sparkplug(1, POWER)),
            ("spBv1.0/g/DDATA/n/a", sparkplug(2, metric(alias=1, single=2.0))),
            ("spBv1.0/g/DDATA/n/a", sparkplug(3, metric(alias=1, text="3"), metric(alias=1, int64=3))),
            ("spBv1.0/g/DDEATH/n/a", sparkplug(4)),
            ("spBv1.0/g/NDEATH/n", sparkplug(None, bd_seq(1))),
        ],
    ),
}
ODD = [None, True, 0, -1, 1e308, 10**400, math.nan, math.inf, "", "a", "\ud800", "\x1b[2J", "²", "9" * 2000]
ODD += [[], {}, [[]], [None, 1], {"v": {}}, "0001-01-01T00:00:00", "9999-12-31T23:59:59-23:59", -9999]
PIECES = [
    b'"',
    b"\\",
    b"{",
    b"]",
    b",",
    b" ",
    b"=",
    b"\n",
    b"\0",
    b"\xff",
    b"nan",
    b"e999",
    b"-",
    b"\x80" * 9,
]


def swap_a_part(rng, item):
    if not isinstance(item, list | dict) or not item or rng.random() < 0.15:
        return rng.choice(ODD)
    item, key = item.copy(), rng.choice(range(len(item)) if isinstance(item, list) else list(item))
    if rng.random() < 0.1:
        del item[key]
    else:
        item[key] = swap_a_part(rng, item[key])
    return item


def messages(name, count, seed=0):
    """Topic, payload, retain flag and arrival. A third are undamaged, so that state builds up."""
    rng = random.Random(seed)
    for i in range(count):
        (topic, payload), how = rng.choice(CASES[name][1]), rng.randrange(9)
        if how < 3 and type(payload) is not bytes:
            payload = json.dumps(swap_a_part(rng, payload))
        payload = bytearray(as_bytes(payload))
        for _ in range(rng.randint(1, 3) if how in (2, 3, 4) else 0):
            start = rng.randint(0, len(payload))
            payload[start : start + rng.randrange(3)] = rng.choice([*PIECES, b"", *[rng.randbytes(1)] * 8])
        if how == 5:
            levels = topic.split("/")
            levels[rng.randrange(len(levels))] = rng.choice(["", "b", "{sensor}", "x/y", "DDATA", "é" * 2000])
            topic = "/".join(levels)
        yield topic, bytes(payload), rng.random() < 0.03, T0 + 4.0 * i


def site(name):
    battery = {"capacity_wh": 1, "soc_topic": "soc", "power_topic": "soc", "power_value": "w"}
    return site_with(CASES[name][0], ids=IDS, battery=battery)


@pytest.mark.parametrize("name", CASES)
def test_damage_gives_finite_samples_or_a_reason(name):
    decoder, accepted, reasons = Decoder(site(name)), 0, set()
    for message in messages(name, 3000):
        decoded = decoder.decode(*message)
        assert "the decoder failed" not in decoded.detail, message
        assert decoded.detail.isprintable() and len(decoded.detail) < 800
        assert decoded.soc is None or 0 <= decoded.soc <= 1
        assert decoded.battery_w is None or math.isfinite(decoded.battery_w)
        for sensor, time_s, value, _ in decoded.samples:
            assert 0 <= sensor < len(IDS) and math.isfinite(time_s) and math.isfinite(value)
        accepted += bool(decoded.samples)
        reasons.update(decoded.rejected)
    assert accepted > 100
    assert len(reasons) >= 4 and reasons <= set(REASONS)


@pytest.mark.parametrize("name", ["plain", "any", "keyed", "records"])
def test_the_fast_paths_agree_with_the_general_one(name, monkeypatch):
    def results():
        decoder = Decoder(site(name))
        decoded = (decoder.decode(*message) for message in fuzzed)
        return [(sorted(each.samples), sorted(each.rejected)) for each in decoded]

    fuzzed = list(messages(name, 1500, seed=1))
    fast = results()
    monkeypatch.setattr(readings, "_BATCH_ROWS", math.inf)
    monkeypatch.setattr(readings.Source, "_plain_decoder", lambda self: None)
    assert fast == results()


def assert_plain(item):
    assert type(item) in (dict, list, str, int, float, bool, type(None))
    if type(item) is dict:
        assert all(type(key) is str for key in item)
    for part in item.values() if type(item) is dict else item if type(item) is list else ():
        assert_plain(part)


@pytest.mark.parametrize("name", ["opendtu", "tasmota", "shelly", "victron", "sunspec", "sparkplug"])
def test_restarts_change_nothing(name):
    config = site(name)
    unbroken, restarted = Decoder(config), Decoder(config)
    for i, (topic, payload, retained, arrival_s) in enumerate(messages(name, 600, seed=2)):
        if i % 97 == 0:
            unbroken.reset()
            restarted.reset()
        assert_plain(state := restarted.get_state())
        restarted = Decoder(config)
        restarted.set_state(msgspec.msgpack.decode(msgspec.msgpack.encode(state)))
        message = topic, payload, retained, arrival_s
        assert restarted.decode(*message) == unbroken.decode(*message)
        assert restarted.hold_s.tolist() == unbroken.hold_s.tolist()


@pytest.mark.parametrize("name", CASES)
def test_an_oversized_payload_is_refused_unread(name):
    listener, payload = Listener(CASES[name][0], ids=IDS), b"1" * 4_000_001
    tracemalloc.start()
    reasons = listener.refuses(CASES[name][1][0][0], payload)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert reasons == ["too_large"]
    assert peak < 100_000


@pytest.mark.parametrize("name", ["plain", "any", "keyed", "opendtu", "shelly", "campbell", "telegraf"])
@pytest.mark.parametrize("depth", [32, 100_000])
def test_deep_nesting_is_refused(name, depth):
    payload = f'{{"t": {T0}, "v": 1, "x": {"[" * depth}{"]" * depth}}}'
    assert Listener(CASES[name][0], ids=IDS).refuses(CASES[name][1][0][0], payload) == ["too_deep"]


def depth_of(item):
    parts = item.values() if isinstance(item, dict) else item
    return 1 + max(map(depth_of, parts), default=0) if isinstance(item, list | dict) else 0


TEXT = st.text('[]{}"\\a', max_size=5)


@given(st.recursive(TEXT, lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner), max_leaves=20))
def test_brackets_in_text_are_not_nesting(document):
    payload, depth = json.dumps([document]).encode(), depth_of([document])
    check_nesting(payload, depth)
    with pytest.raises(Refusal):
        check_nesting(payload, depth - 1)


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("plain", lambda n: [0] * n),
        ("keyed", lambda n: {"values": [0] * n}),
        ("records", lambda n: {"id": [0] * n, "v": [0] * n, "k": 1}),
        ("telegraf", lambda n: "a v=1\n" * n),
        ("telegraf", lambda n: {"metrics": [0] * n}),
        ("campbell", lambda n: CSIJSON | {"data": [0] * n}),
        ("sparkplug", lambda n: b"\x12\x00" * n),
    ],
)
def test_too_many_readings_are_refused_as_one(name, build):
    listener = Listener(CASES[name][0], ids=IDS)
    assert listener.refuses(CASES[name][1][0][0], build(MAX_READINGS + 1)) == ["too_large"]


def test_a_flood_of_topics_takes_bounded_memory():
    listener = Listener(
        {"preset": "sparkplug", "value": "P"}, {"topic": "p/{gw}/{sensor}", "availability": "s/{gw}"}
    )
    for i in range(11_000):
        listener.hear(f"s/{i}", "offline")
        listener.hear(f"spBv1.0/g/DDATA/{i}/a", sparkplug(1))
    state = listener.decoder.get_state()
    tables = [state["devices"]["online"], state["sparkplug"]["nodes"], state["sparkplug"]["requests"]]
    assert all(0 < len(table) < 10_100 for table in (*tables, listener.decoder._routes))
