"""The meter and the battery's measured power, from site file to sample and back."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.connectors.payloads import ON_CHANGE, UNTIMED, Decoder, Encoder, on_change_hold_s
from rampwatch.connectors.samples import BATTERY, METER, SENTINELS
from rampwatch.core.errors import ConfigError
from tests.support.devices import ISO, T0, Listener, bd_seq, metric, site_with, sparkplug

JSON = {"format": "json", "value": "w", "time": "t"}
FEED = {"topic": "plant/{sensor}", **JSON}
PLAIN = {"topic": "plant/meter", **JSON}
SHARED = {"capacity_wh": 1, "soc_topic": "plant/battery", "power_topic": "plant/battery", "power_value": "w"}
PORTAL = "c0ffee001122"


def test_a_meter_reading_is_a_sample_after_the_sensors():
    site = Listener(FEED, meter=PLAIN)
    site.hear("plant/meter", {"t": T0 - 1, "w": -250})
    assert (site.last.samples, list(site.last.rejected)) == ([(2 + METER, T0 - 1, -250, 0)], [])
    assert site.hear("plant/a", {"t": T0, "w": 5}) == [("a", T0, 5)]


def test_a_plain_meter_is_read_in_one_step(monkeypatch):
    site = Listener(FEED, meter=PLAIN)
    monkeypatch.setattr(Decoder, "_dispatch", None)
    assert site.hear("plant/meter", {"t": T0, "w": 7}) == [("meter", T0, 7)]


@pytest.mark.parametrize(
    ("keys", "payload"),
    [
        ({"format": "number", "unit": "kW", "sign": -1}, "-1.5"),
        ({"value": "p", "sum": True}, {"p": [1000, 700, -200]}),
        ({"value": "W", "scale_factor": "W_SF"}, {"W": 15, "W_SF": 2}),
        ({"value": "a.p", "time": "at", "scale": 10}, {"at": ISO, "a": {"p": 150}}),
        ({"records": "r", "where": {"id": "poi"}, "value": "p"}, {"r": [{"p": 1}, {"id": "POI", "p": 1500}]}),
        ({"format": "line", "value": "p", "where": {"measurement": "grid"}}, "pv p=1\ngrid p=1500"),
        ({"format": "telegraf", "value": "p"}, {"name": "grid", "fields": {"p": 1500}, "timestamp": T0}),
    ],
)
def test_the_meter_takes_a_feeds_keys(keys, payload):
    assert Listener(meter={"topic": "m", **keys}).hear("m", payload) == [("meter", T0, 1500)]


@pytest.mark.parametrize(
    ("keys", "topic", "payload"),
    [
        ({"preset": "victron", "portal_id": "x", "device": 30}, "N/x/grid/30/Ac/Power", {"value": -900}),
        ({"preset": "victron", "topic": "N/x/grid/+/Ac/Power"}, "N/x/grid/31/Ac/Power", {"value": -900}),
        (
            {"preset": "shelly", "device": "em"},
            "em/events/rpc",
            {"params": {"ts": T0, "switch:0": {"apower": 5}, "em:0": {"total_act_power": -900}}},
        ),
        ({"preset": "shelly-status", "device": "em"}, "em/status/em:0", {"total_act_power": -900}),
        (
            {"preset": "tasmota", "device": "m", "sign": -1},
            "tele/m/SENSOR",
            {"Time": ISO, "ENERGY": {"Power": -900}},
        ),
        ({"preset": "esphome", "device": "m", "sign": 1}, "m/sensor/power/state", "900"),
        ({"preset": "sunspec", "device": "m", "sign": 1}, "sunspec/m", {"W": 90, "W_SF": 1}),
        ({"preset": "telegraf", "value": "p"}, "telegraf/gw/grid", "grid p=900"),
        (
            {"preset": "campbell", "value": "P"},
            "cs/v1/data/t",
            {"head": {"fields": [{"name": "P"}]}, "data": [{"time": ISO, "vals": [900]}]},
        ),
    ],
)
def test_presets_count_export_as_positive(keys, topic, payload):
    assert Listener(meter=keys).hear(topic, payload) == [("meter", T0, 900)]


def test_a_sparkplug_meter_beside_sparkplug_inverters():
    keys = {"preset": "sparkplug", "value": "P"}
    site = Listener(keys, meter={**keys, "device": "poi"})
    site.hear("spBv1.0/g/NBIRTH/n", sparkplug(0, bd_seq(1)))
    birth = metric("P", 1, datatype=10, double=-4.0)
    assert site.hear("spBv1.0/g/DBIRTH/n/poi", sparkplug(1, birth)) == [("meter", T0, -4)]
    assert site.hear("spBv1.0/g/DBIRTH/n/a", sparkplug(2, birth)) == [("a", T0, -4)]
    site.hear("spBv1.0/g/DDEATH/n/poi", sparkplug(3))
    assert (site.offline, site.dropped) == (["meter"], {})


def test_a_meters_zero_is_believed_until_it_is_offline():
    site = Listener(FEED, meter={"topic": "m", "availability": "m/status"})
    assert [site.hear("m", power)[0][2] for power in ("500", "0", "-20")] == [500, 0, -20]
    site.hear("m/status", "offline")
    assert (site.offline, site.refuses("m", "0")) == (["meter"], ["unreachable"])


def test_an_on_change_meter_is_held_and_outlives_a_restart():
    meter = {"topic": "m", "on_change": True, "max_silence_s": 20, "heartbeat_topic": "beat"}
    site, restarted = Listener(FEED, meter=meter), Listener(FEED, meter=meter)
    site.hear("m", "5")
    assert site.last.samples[0][3] == ON_CHANGE | UNTIMED
    assert site.decoder.hold_s.tolist() == on_change_hold_s(site.config).tolist() == [0, 0, 20, 0]
    restarted.decoder.set_state(site.decoder.copy_state())
    restarted.hear("beat", "1", at=T0 + 10)
    assert restarted.alive == ["meter"]


def test_on_change_feeds_do_not_hold_the_channels():
    assert on_change_hold_s(site_with({**FEED, "on_change": True}, meter=PLAIN)).tolist() == [150, 150, 0, 0]


@pytest.mark.parametrize(
    ("payload", "retained", "reason"),
    [
        ({"t": T0, "w": 5}, True, "retained"),
        ({"t": T0, "w": -9999}, False, "sentinel"),
        ("{", False, "malformed"),
    ],
)
@pytest.mark.parametrize("feed", [FEED, {"topic": "other/{sensor}"}])
def test_bad_meter_readings_are_dropped_by_reason(feed, payload, retained, reason):
    assert Listener(feed, meter=PLAIN).refuses("plant/meter", payload, retained=retained) == [reason]


@pytest.mark.parametrize(
    "feed",
    [
        FEED,
        {"topic": "plant/#", "sensor": "a", **JSON},
        {"topic": "plant/+", "value": "values.{sensor}", "time": "t"},
        {"topic": "plant/+", "value": "{sensor}", "time": "at"},
        {"topic": "plant/+", "sensor_key": "id", **JSON},
        {"topic": "plant/#", "format": "line", "value": "w", "sensor_key": "id"},
    ],
    ids=str,
)
def test_a_feeds_wildcard_leaves_the_meters_message_alone(feed):
    site = Listener(feed, meter=PLAIN)
    assert (site.hear("plant/meter", {"t": T0, "w": 5}), site.dropped) == ([("meter", T0, 5)], {})


def test_a_meters_wildcard_leaves_the_sensors_messages_alone():
    site = Listener(FEED, meter={"topic": "plant/+", **JSON})
    assert [site.hear(f"plant/{name}", {"t": T0, "w": 5})[0][0] for name in ("a", "poi")] == ["a", "meter"]
    assert len(site.hear("plant/a", {"t": T0, "w": 5})) == 1


def test_one_batch_may_hold_sensors_meter_and_battery():
    site = Listener(
        {"topic": "batch/+", "value": "w.{sensor}", "time": "t"},
        meter={"topic": "batch/1", "value": "w.poi", "time": "t"},
        battery={"capacity_wh": 1, "power_topic": "batch/1", "power_value": "w.bess"},
    )
    readings = site.hear("batch/1", {"t": T0, "w": {"poi": 9, "a": 4, "bess": 5, "typo": 1}})
    assert (readings, site.last.battery_w) == ([("a", T0, 4), ("meter", T0, 9)], 5)
    assert (site.last.rejected, site.last.detail) == (["unknown_sensor"], "the sensor list has no 'typo'")


def test_a_hybrid_inverter_may_report_the_meter():
    site = Listener(FEED, meter={"topic": "plant/a", "value": "grid", "time": "t"})
    assert site.hear("plant/a", {"t": T0, "w": 4, "grid": 3}) == [("a", T0, 4), ("meter", T0, 3)]


def test_sensors_may_be_called_meter_and_battery():
    site = Listener(FEED, ids=("meter", "battery"), battery={"capacity_wh": 1})
    site.hear("plant/meter", {"t": T0, "w": 5})
    assert site.last.samples == [(0, T0, 5, 0)]
    with pytest.raises(ConfigError, match=r"has a sensor 'Meter'.*another id"):
        site_with(FEED, ids=("Meter", "b"), meter=PLAIN)


def test_a_meter_with_no_topic_is_not_listened_for():
    assert Listener(FEED, meter={}).refuses("plant/meter", {"t": T0, "w": 5}) == ["unknown_sensor"]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"meter": {**PLAIN, "sensor": "a"}}, r"\[meter\] sensor: .*remove"),
        ({"meter": {**PLAIN, "sensor_key": "id"}}, "where = "),
        ({"meter": {**PLAIN, "rename": {}}}, "no sensor"),
        ({"meter": {"topic": "m/{sensor}"}}, "in place of {sensor}"),
        ({"meter": {"topic": "m", "value": "w.{sensor}"}}, "in place of {sensor}"),
        ({"meter": {**PLAIN, "sign": "magnitude"}}, "import look like export"),
        ({"meter": {"unit": "kW"}}, "no topic"),
        (
            {"meter": {"topic": "m", "format": "number", "value": "w"}},
            r"^\[meter\]: a bare number has no value",
        ),
        ({"meter": {"topic": "m", "vaule": "w"}}, "did you mean value"),
        ({"meter": {"preset": "opendtu"}}, "no preset 'opendtu' for a meter; use one of tasmota"),
        ({"meter": {"preset": "shelly"}}, "device = "),
        ({"meter": {"preset": "sunspec", "device": "m"}}, "needs sign; add sign = 1 if"),
        ({"meter": {"preset": "campbell"}}, "which field"),
        ({"meter": PLAIN, "control": {"topic": "plant/meter"}}, "also the meter's topic"),
        ({"battery": SHARED, "control": {"topic": "plant/battery"}}, "also the battery's power_topic"),
        ({"battery": {**SHARED, "power_value": None}}, "its own place"),
        ({"battery": {**SHARED, "power_topic": None}}, "how to read power_topic"),
        ({"battery": {**SHARED, "power_topic": "a/#/b"}}, "power_topic.*must come last"),
        ({"battery": {**SHARED, "power_value": "a..b"}}, "power_value.*is no path"),
    ],
)
def test_mistakes_name_a_remedy(sections, message):
    with pytest.raises(ConfigError, match=message):
        Decoder(site_with(FEED, **sections))


@pytest.mark.parametrize(
    ("payload", "retained", "power_w", "soc", "reasons"),
    [
        ({"t": T0, "w": -40, "soc": 0.5}, False, -40, 0.5, []),
        ({"w": 0}, False, 0, None, ["no_value"]),
        ({"soc": 0.5}, False, None, 0.5, ["no_value"]),
        ({"w": 40, "soc": 55}, False, 40, None, ["bad_soc"]),
        ({"w": -32768, "soc": 0.5}, False, None, 0.5, ["sentinel"]),
        ({"w": "idle", "soc": 0.5}, False, None, 0.5, ["not_a_number"]),
        ({"w": None, "soc": 0.5}, False, None, 0.5, ["null"]),
        ('{"w": NaN, "soc": 0.5}', False, None, 0.5, ["nan"]),
        ({"w": 40, "soc": 0.5}, True, None, 0.5, ["retained"]),
    ],
)
def test_power_and_charge_share_a_message_and_fail_apart(payload, retained, power_w, soc, reasons):
    site = Listener(FEED, battery=SHARED)
    assert site.refuses("plant/battery", payload, retained=retained) == reasons
    assert (site.last.battery_w, site.last.soc) == (power_w, soc)


@pytest.mark.parametrize("payload", ["1.005", {"value": 1.005}, {"power": "1.005"}])
def test_battery_power_has_a_unit_and_a_sign(payload):
    site = Listener(battery={"capacity_wh": 1, "power_topic": "p", "power_unit": "kW", "power_sign": -1})
    site.hear("p", payload)
    assert site.last.battery_w == -1005


@pytest.mark.parametrize(
    "sections",
    [
        {"meter": {"preset": "victron", "portal_id": PORTAL, "device": 30}},
        {"meter": {"topic": f"N/{PORTAL}/grid/30/Ac/Power"}},
        {"battery": {"capacity_wh": 1, "power_topic": f"N/{PORTAL}/system/0/Dc/Battery/Power"}},
    ],
)
def test_a_victron_portal_is_kept_alive_for_the_meter_or_the_battery(sections):
    assert Decoder(site_with(FEED, **sections)).keepalives(True) == [(f"R/{PORTAL}/keepalive", b"")]


def test_other_topics_get_no_keepalive():
    assert Decoder(site_with(FEED, meter={"topic": "N/north/meter"})).keepalives(True) == []


ORDINARY_W = st.integers(-(10**7), 10**7).filter(lambda w: abs(w) not in set(map(abs, SENTINELS)))


@pytest.mark.parametrize(
    "meter",
    [
        PLAIN,
        {"topic": "+/poi/{phase}", "format": "number", "unit": "kW", "sign": -1},
        {"topic": "m", "format": "line", "value": "p", "where": {"measurement": "grid"}},
        {"preset": "victron", "portal_id": PORTAL, "device": 30},
        {"preset": "shelly", "device": "em"},
    ],
    ids=str,
)
def test_the_meter_round_trips(meter):
    site = Listener(FEED, meter=meter)
    encoder = Encoder(site.config)

    @given(ORDINARY_W.filter(lambda w: w % 1000))
    def check(power_w):
        assert site.hear(*encoder.encode(2 + METER, T0, power_w)) == [("meter", T0, power_w)]

    check()


@pytest.mark.parametrize(
    ("keys", "messages"),
    [
        (SHARED, 1),
        ({**SHARED, "power_value": "d.p[1]", "soc_value": "d.soc", "soc_unit": "percent"}, 1),
        ({"soc_topic": "b/+/soc", "power_topic": "b/{unit}/p", "power_unit": "MW", "power_sign": -1}, 2),
    ],
)
def test_the_battery_round_trips(keys, messages):
    site = Listener(FEED, battery={"capacity_wh": 1, **keys})
    encoder = Encoder(site.config)

    @given(ORDINARY_W, st.floats(0, 1))
    def check(power_w, soc):
        read = [site.decoder.decode(*message, False, T0) for message in encoder.battery(T0, power_w, soc)]
        assert len(read) == messages
        assert not any(each.rejected for each in read)
        assert (read[0].battery_w, read[-1].soc) == (power_w, pytest.approx(soc))
        assert site.decoder.decode(*encoder.encode(2 + BATTERY, T0, power_w), False, T0).battery_w == power_w

    check()


def test_channels_with_no_topic_are_not_written():
    encoder = Encoder(site_with(FEED, meter={}, battery={"capacity_wh": 1}))
    assert encoder.battery(T0, 1, 0.5) == Encoder(site_with(FEED)).battery(T0, 1, 0.5) == []
    for channel, cause in ((METER, r"\[meter\] has no topic"), (BATTERY, "no power_topic")):
        with pytest.raises(ConfigError, match=cause):
            encoder.encode(2 + channel, T0, math.pi)
