"""Each preset against made-up payloads in its vendor's format."""

import math

import pytest

from rampwatch.connectors.payloads import ON_CHANGE, UNTIMED, on_change_hold_s
from tests.support.devices import ISO, T0, Listener

SERIAL = "116180001234"


def filters(listener):
    return [name for name, _ in listener.decoder.subscriptions]


def test_opendtu():
    dtu = Listener({"preset": "opendtu"}, ids=(SERIAL, "b"))
    power, reachable = f"solar/{SERIAL}/0/power", f"solar/{SERIAL}/status/reachable"
    assert filters(dtu) == ["solar/+/0/power", "solar/+/status/reachable", "solar/dtu/status"]
    assert dtu.refuses(reachable, "1", retained=True) == []
    assert dtu.hear(power, "523.9") == [(SERIAL, T0, 523.9)]
    assert dtu.last.samples[0][3] == UNTIMED
    assert dtu.refuses(power, "6553.5") == ["sentinel"]
    assert dtu.refuses("solar/ac/power", "900.2") == ["unmatched"]
    assert dtu.refuses("solar/116180009999/0/power", "1") == ["unknown_sensor"]
    assert dtu.refuses("solar/116180009999/status/reachable", "0") == []

    dtu.hear("solar/b/0/power", "100")
    dtu.hear("solar/dtu/status", "offline")
    assert dtu.offline == [SERIAL, "b"]
    dtu.hear("solar/dtu/status", "online")
    assert dtu.hear(power, "511") == [(SERIAL, T0, 511)]


@pytest.mark.parametrize(
    "keys",
    [
        {"prefix": "home/pv/", "rename": {SERIAL: "a"}},
        {"prefix": "home/pv", "device": int(SERIAL), "sensor": "a"},
        {"topic": f"home/pv/{SERIAL}/0/power", "sensor": "a"},
        {"topic": "home/pv/{sensor}/0/power", "rename": {SERIAL: "a"}},
    ],
)
def test_the_status_topics_follow_the_prefix_and_device(keys):
    dtu = Listener({"preset": "OpenDTU", **keys})
    assert dtu.hear(f"home/pv/{SERIAL}/0/power", "80") == [("a", T0, 80)]
    dtu.hear(f"home/pv/{SERIAL}/status/reachable", "0")
    assert dtu.offline == ["a"]
    assert dtu.refuses(f"home/pv/{SERIAL}/0/power", "80") == ["unreachable"]


@pytest.mark.parametrize(("status", "counts"), [(0, False), (1, True), (2, True), (3, True), (4, False)])
def test_ahoydtu(status, counts):
    dtu = Listener({"preset": "ahoydtu"})
    dtu.hear("inverter/a/available", status, retained=True)
    assert dtu.hear("inverter/a/ch0/P_AC", "312") == [("a", T0, 312)] * counts
    dtu.hear("inverter/mqtt", "not connected")
    assert dtu.refuses("inverter/a/ch0/P_AC", "312") == ["unreachable"]


def test_ahoydtu_json():
    dtu = Listener({"preset": "ahoydtu-json"})
    assert dtu.hear("inverter/b/ch0", {"U_AC": 229.8, "P_AC": 341.25, "ts": T0 - 1}) == [
        ("b", T0 - 1, 341.25)
    ]
    three_phase = {"U_AC1N": 230.1, "U_AC2N": 229.4, "U_AC3N": 231.0, "P_AC": 812.5}
    assert dtu.hear("inverter/b/ch0", three_phase, at=T0 + 3) == [("b", T0 + 3, 812.5)]
    assert dtu.refuses("inverter/b/ch1", {"P_DC": 180, "Irradiation": 45.1}) == ["unmatched"]


@pytest.mark.parametrize("time", ["2026-06-09T14:13:20", "2026-06-09T14:13:20+02:00", T0, f"{ISO}.000Z"])
def test_tasmota(time):
    plug = Listener({"preset": "tasmota"}, site={"timezone": "Europe/Berlin"})
    plug.hear("tele/a/LWT", "Online", retained=True)
    payload = {"Time": time, "ENERGY": {"Total": 12.5, "Power": 418, "Voltage": 230}}
    assert plug.hear("tele/a/SENSOR", payload) == [("a", T0, 418)]
    plug.hear("tele/a/LWT", "Offline")
    assert plug.offline == ["a"]


def test_tasmota_with_several_channels():
    def heard(**keys):
        meter = Listener({"preset": "tasmota", **keys}, ids=("m", "m-0", "m-1"))
        samples = meter.hear("tele/m/SENSOR", {"Time": ISO, "ENERGY": {"Power": [300.5, 120]}})
        return [(name, value) for name, _, value in samples] or meter.last.detail

    assert "Power[0], or set sum = true" in heard()
    assert heard(value="ENERGY.Power[1]") == [("m", 120)]
    assert heard(sum=True) == [("m", 420.5)]
    assert heard(value="ENERGY.Power.{sensor}", device="m", sensor="m-{sensor}") == [
        ("m-0", 300.5),
        ("m-1", 120),
    ]


def test_tasmota_with_the_topic_first():
    plug = Listener(
        {"preset": "tasmota", "topic": "{sensor}/tele/SENSOR", "availability": "{sensor}/tele/LWT"}
    )
    assert plug.hear("b/tele/SENSOR", {"Time": ISO, "ENERGY": {"Power": 7}}) == [("b", T0, 7)]
    plug.hear("b/tele/LWT", "Offline")
    assert plug.offline == ["b"]


def notify(component, state, at=T0):
    return {
        "src": "shellypm-01",
        "dst": "a/events",
        "method": "NotifyStatus",
        "params": {"ts": at, component: state},
    }


@pytest.mark.parametrize(
    ("component", "key"),
    [("switch:0", "apower"), ("pm1:0", "apower"), ("em1:0", "act_power"), ("em:0", "total_act_power")],
)
def test_shelly(component, key):
    meter = Listener({"preset": "shelly"})
    assert meter.hear("a/events/rpc", notify(component, {key: -612.4}, T0 + 0.37)) == [
        ("a", T0 + 0.37, 612.4)
    ]
    assert meter.last.samples[0][3] == ON_CHANGE
    # A patch without the power is a sign of life and no fault.
    assert meter.refuses("a/events/rpc", notify(component, {"voltage": 231.0})) == []
    assert meter.alive == ["a"]


def test_shelly_holds_for_as_long_as_it_is_online():
    meter = Listener({"preset": "shelly"})
    assert on_change_hold_s(meter.config).tolist() == [150, 150, 0, 0]
    meter.hear("a/online", "true", retained=True)
    meter.hear("a/events/rpc", notify("switch:0", {"apower": 600}))
    assert meter.decoder.hold_s.tolist() == [math.inf, 150, 0, 0]
    meter.hear("a/online", "false")
    assert meter.offline == ["a"]
    assert meter.decoder.hold_s.tolist() == [150, 150, 0, 0]


def test_shelly_status():
    meter = Listener({"preset": "shelly-status", "sign": -1})
    state = {"id": 0, "output": True, "apower": -77.1, "aenergy": {"total": 3.2, "minute_ts": T0 - 20}}
    assert meter.hear("b/status/switch:0", state) == [("b", T0, 77.1)]
    assert meter.last.samples[0][3] == ON_CHANGE | UNTIMED


VICTRON = {"preset": "victron", "portal_id": "c0ffee001122", "rename": {"20": "a", "21": "b"}}
PV = "N/c0ffee001122/pvinverter/20/Ac/Power"


def test_victron_is_kept_alive():
    gx = Listener(VICTRON, VICTRON | {"topic": "N/c0ffee001122/solarcharger/{sensor}/Yield/Power"})
    assert gx.decoder.keepalives(first=True) == [("R/c0ffee001122/keepalive", b"")]
    assert gx.decoder.keepalives(first=False) == [
        ("R/c0ffee001122/keepalive", b'{"keepalive-options":["suppress-republish"]}')
    ]
    assert not any("#" in name for name in filters(gx))
    assert gx.hear("N/c0ffee001122/solarcharger/21/Yield/Power", {"value": 88.5}) == [("b", T0, 88.5)]


def test_victron_holds_while_the_heartbeat_goes_on():
    gx = Listener(VICTRON)
    assert gx.hear(PV, {"value": 936}) == [("a", T0, 936)]
    for second in (20, 40, 60):
        gx.hear("N/c0ffee001122/heartbeat", {"value": T0 + second}, at=T0 + second)
        assert gx.alive == ["a"]
    # Changes may have been missed in the silence.
    gx.hear("N/c0ffee001122/heartbeat", {"value": T0 + 99}, at=T0 + 99)
    assert (gx.alive, gx.offline) == ([], ["a"])


@pytest.mark.parametrize(("payload", "reason"), [({"value": None}, "null"), (b"", "empty")])
def test_victron_device_that_vanishes(payload, reason):
    gx = Listener(VICTRON)
    gx.hear(PV, {"value": 936})
    assert gx.refuses(PV, payload) == [reason]
    assert gx.offline == ["a"]


def test_sbfspot():
    sma = Listener({"preset": "sbfspot", "timezone": "Europe/Berlin"}, ids=("2130001234", "b"))
    payload = (
        '{"Timestamp": "09/06/2026 14:13:20","InvSerial": 2130001234,"InvStatus": "Ok","PACTot": 845.000}'
    )
    assert sma.hear("sbfspot_2130001234", payload) == [("2130001234", T0, 845)]
    assert sma.refuses("sbfspot_2130001234", payload, retained=True) == ["retained"]
    assert sma.refuses("sbfspot_2130001234", payload.replace(",", "")) == ["malformed"]


@pytest.mark.parametrize(
    ("keys", "topic"),
    [
        ({}, "a/sensor/irradiance/state"),
        ({"topic": "{sensor}/sensor/ghi/state"}, "a/sensor/ghi/state"),
        ({"topic": "mast/sensor/{sensor}/state"}, "mast/sensor/a/state"),
        ({"topic": "mast/sensor/ghi/state", "sensor": "a"}, "mast/sensor/ghi/state"),
    ],
)
def test_esphome(keys, topic):
    node = Listener({"preset": "esphome", **keys})
    assert node.hear(topic, "701.5") == [("a", T0, 701.5)]
    assert node.refuses(topic, "nan") == ["nan"]
    node.hear(topic.split("/")[0] + "/status", "offline")
    assert node.offline == ["a"]


def test_solaredge2mqtt():
    gateway = Listener({"preset": "solaredge2mqtt"}, ids=("a",))
    flow = {"timestamp": f"{ISO}.250000Z", "pv_production": 930, "inverter": {"power": 700}}
    assert gateway.hear("solaredge/powerflow", flow) == [("a", T0 + 0.25, 930)]
    gateway.hear("solaredge/status", "offline")
    assert gateway.offline == ["a"]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"sensor": "a"}, {"a": 900}),
        ({"sensor": "a", "topic": "solaredge/powerflow/leader"}, {"a": 600}),
        (
            {"preset": "solaredge2mqtt-units", "rename": {"leader": "a", "follower0": "b"}},
            {"a": 600, "b": 300},
        ),
    ],
)
def test_solaredge2mqtt_with_several_inverters_counts_each_watt_once(keys, expected):
    gateway, heard = Listener({"preset": "solaredge2mqtt"} | keys), []
    for unit, power_w in (("leader", 600), ("follower0", 300), ("cumulated", 900)):
        heard += gateway.hear(
            f"solaredge/powerflow/{unit}", {"timestamp": f"{ISO}Z", "pv_production": power_w}
        )
    assert heard == [(name, T0, power_w) for name, power_w in expected.items()]


def csijson(names, *rows, station="5501"):
    return {
        "head": {
            "signature": 17,
            "environment": {"station_name": station, "table_name": "Fast", "model": "CR6"},
            "fields": [{"name": name, "type": "xsd:float", "process": "Smp"} for name in names],
        },
        "data": [{"time": f"2026-06-09T12:13:{20 + i}", "no": i, "vals": row} for i, row in enumerate(rows)],
    }


TABLE = "cs/v1/data/cr6/5501/Fast/cj"


def test_campbell_csijson_columns_are_sensors():
    logger = Listener({"preset": "campbell-csijson", "rename": {"Pyr(1,2)": "b"}})
    table = csijson(["BattV", "a", "Pyr(1,2)"], [12.9, 640.1, 655], [12.9, "NAN", 651.5])
    assert logger.hear(TABLE, table) == [("a", T0, 640.1), ("b", T0, 655), ("b", T0 + 1, 651.5)]
    assert logger.last.rejected == ["nan"]
    assert logger.refuses(TABLE, csijson(["a"])) == []
    assert logger.refuses(TABLE, csijson(["a", "b"], [1])) == ["malformed"]
    assert logger.refuses(TABLE, csijson(["a"], [-7999])) == ["sentinel"]
    assert logger.refuses("cs/v2/cr/X/historicData/Fast/cj", table) == ["unmatched"]


def test_campbell_stations_are_sensors():
    loggers = Listener(
        {"preset": "campbell", "value": "GHI", "sensor_key": "station_name", "timezone": "Etc/GMT-1"}
    )
    assert loggers.hear(TABLE, csijson(["GHI"], [500], station="b")) == [("b", T0 - 3600, 500)]


def test_campbell_state():
    logger = Listener({"preset": "campbell", "availability": "cs/v2/state/AB12/"})
    logger.hear(TABLE, csijson(["a"], [500]))
    logger.hear("cs/v2/state/AB12/", {"clientId": "CR6_5501", "state": "offline", "reason": "Reboot"})
    assert logger.offline == ["a"]


@pytest.mark.parametrize("key", ["properties", "Properties"])
def test_campbell_geojson(key):
    logger = Listener({"preset": "campbell-geojson", "value": "GHI", "sensor": "a"})
    observations = {f"{ISO}.5Z": [True, 702], f"{ISO}Z": ["open", 700.25]}
    feature = {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": ["9.0", "48.0", "300"]},
        key: {"loggerID": "CR6_5501", "observationNames": ["Door", "GHI"], "observations": observations},
    }
    assert logger.hear(TABLE, feature) == [("a", T0, 700.25), ("a", T0 + 0.5, 702)]


@pytest.mark.parametrize("preset", ["telegraf", "telegraf-line"])
def test_telegraf_line_protocol(preset):
    agent = Listener({"preset": preset, "value": "power", "sensor_key": "inv"}, ids=("a", "b 1,x=y"))
    lines = [
        f"pv,host=gw,inv=a power=410.5,state=4i {T0}250000000",
        f"cpu,host=gw idle=97.5 {T0}000000000",
        rf'pv,inv=b\ 1\,x\=y note="a, b=\"c\"",power=77i {T0}000000000',
        "pv,inv=a power",
        "pv,inv=a power=1e2",
    ]
    assert agent.hear("telegraf/gw/pv", "\n".join(lines) + "\n", at=T0 + 9) == [
        ("b 1,x=y", T0, 77),
        ("a", T0 + 0.25, 410.5),
        ("a", T0 + 9, 100),
    ]
    assert agent.last.rejected == ["malformed"]


@pytest.mark.parametrize("preset", ["telegraf", "telegraf-json"])
def test_telegraf_json(preset):
    def point(inverter, name="pv", timestamp=T0):
        return {"fields": {"power": 5.5}, "name": name, "tags": {"inv": inverter}, "timestamp": timestamp}

    agent = Listener(
        {"preset": preset, "value": "power", "sensor_key": "inv", "where": {"measurement": "pv"}}
    )
    assert agent.hear("telegraf/pv", point("a")) == [("a", T0, 5.5)]
    batch = {"metrics": [point("b", timestamp=T0 * 1000 + 500), point("a", name="load"), point("a")]}
    assert agent.hear("telegraf/gw/pv", batch) == [("a", T0, 5.5), ("b", T0 + 0.5, 5.5)]
    assert agent.refuses("telegraf/pv", {"power": 1}) == ["malformed"]


@pytest.mark.parametrize(
    ("registers", "outcome"),
    [
        ({"W": 8125, "W_SF": -1}, 812.5),
        ({"W": 1003, "W_SF": -3}, 1.003),
        ({"W": 9, "W_SF": 2}, 900),
        ({"W": 8125, "W_SF": 65535}, 812.5),
        ({"W": -32768, "W_SF": -2}, "sentinel"),
        ({"W": 32768, "W_SF": -2}, "sentinel"),
        ({"W": 8125, "W_SF": -32768}, "no_scale_factor"),
        ({"W": 8125}, "no_scale_factor"),
    ],
)
def test_sunspec(registers, outcome):
    gateway = Listener({"preset": "sunspec"})
    samples = gateway.hear("sunspec/a", registers)
    assert ([value for _, _, value in samples] or gateway.reasons) == [outcome]


def test_sunspec_scale_factor_is_remembered_by_sensor():
    gateway = Listener({"preset": "sunspec"})
    gateway.hear("sunspec/a", {"W": 10, "W_SF": 1})
    assert gateway.hear("sunspec/a", {"W": 20}) == [("a", T0, 200)]
    assert gateway.refuses("sunspec/b", {"W": 20}) == ["no_scale_factor"]


def test_sunspec_scale_factor_on_its_own_topic():
    gateway = Listener(
        {"topic": "mb/{sensor}/W", "format": "number", "scale_factor_topic": "mb/{sensor}/W_SF"}
    )
    assert gateway.refuses("mb/a/W", "4505") == ["no_scale_factor"]
    gateway.hear("mb/a/W_SF", "-1", retained=True)
    assert gateway.hear("mb/a/W", "4505") == [("a", T0, 450.5)]
