import json
import math

import numpy as np
import pytest

from rampwatch.connectors.payloads import Decoder, SetpointEncoder
from rampwatch.core.errors import ConfigError
from tests.support.devices import T0, site_with
from tests.support.sites import make_sensors, synthetic_site

VICTRON = {"preset": "victron", "portal_id": "c0ffee", "instance": 276}


def encoder(ids=("a", "b"), **control):
    return SetpointEncoder(site_with(ids=ids, control=control))


def test_the_default_payload():
    topic, payload = encoder(topic="storage/setpoint").plant(T0, 1234.5678)
    assert (topic, json.loads(payload)) == ("storage/setpoint", {"time": T0, "setpoint_w": 1234.5678})


def test_nothing_is_sent_without_a_topic():
    silent = encoder()
    assert [silent.plant(T0, 1), silent.curtail(T0, 1), silent.will()] == [None] * 3
    assert silent.units(T0, np.ones(2)) == []


@pytest.mark.parametrize(
    ("keys", "watts", "payload"),
    [
        ({}, 1e-5, "0.00001"),
        ({}, math.nan, "0.0"),
        ({"sign": -1}, 0.0, "0.0"),
        ({"sign": -1, "decimals": 0}, 0.2, "0"),
        ({"sign": -1, "unit": "kW", "decimals": 2}, 1234.0, "-1.23"),
        ({"scale": 0.1, "decimals": 0}, -506.0, "-51"),
        ({"payload": "{time_ms};{time_iso};{value}"}, 5.0, "1781007200000;2026-06-09T12:13:20Z;5.0"),
    ],
)
def test_sign_unit_and_template(keys, watts, payload):
    assert encoder(**{"topic": "s", "payload": "{value}", **keys}).plant(T0, watts) == ("s", payload.encode())


def test_victron_discharges_on_a_negative_number():
    topic = "W/c0ffee/vebus/276/Hub4/L1/AcPowerSetpoint"
    assert encoder(**VICTRON).plant(T0, 420.4) == (topic, b'{"value": -420}')
    assert encoder(**VICTRON).will() == (topic, b'{"value": 0}')


def test_a_victron_battery_is_kept_alive_for_its_charge():
    battery = {"capacity_wh": 1, "soc_topic": "N/c0ffee/system/0/Dc/Battery/Soc"}
    assert Decoder(site_with(control=VICTRON, battery=battery)).keepalives(True) == [
        ("R/c0ffee/keepalive", b"")
    ]


def test_a_timed_payload_has_a_will_only_on_request():
    assert encoder(topic="s").will() is None
    assert json.loads(encoder(topic="s", last_will=True).will()[1]) == {"time": 0, "setpoint_w": 0}


def test_curtailment_ignores_the_batterys_sign():
    assert json.loads(encoder(curtail_topic="c", sign=-1).curtail(T0, 50)[1]) == {"time": T0, "curtail_w": 50}


def test_units_leave_out_pyranometers():
    sensors = make_sensors(3, kind=["inverter", "pyranometer", "inverter"], ids=["a", "sky", 'b"{value}'])

    def sent(**control):
        messages = SetpointEncoder(synthetic_site(sensors, control=control)).units(T0, np.array([1.0, 9, -2]))
        return {topic: json.loads(payload) for topic, payload in messages}

    assert sent(unit_topic="u") == {"u": {"time": T0, "setpoints_w": {"a": 1, 'b"{value}': -2}}}
    assert sent(unit_topic="u/{sensor}", unit_payload='{"id": "{sensor}", "w": {value}}', sign=-1) == {
        "u/a": {"id": "a", "w": -1},
        'u/b"{value}': {"id": 'b"{value}', "w": 2},
    }


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"preset": "victron"}, "portal id"),
        ({"instance": 1}, "belong to a preset"),
        ({"topic": "s/{sensor}"}, "only unit_topic"),
        ({"topic": "s", "curtail_topic": "s"}, "share a topic"),
        ({"payload": "{watts}"}, "unknown placeholder"),
        ({"payload": "0"}, "no place for the set-point"),
        ({"topic": "s", "unit": "kW"}, "default payload is in watts"),
        ({"unit_topic": "u/{sensor}", "ids": ("a", "b#")}, "can't be part of a topic"),
    ],
)
def test_mistakes(control, message):
    with pytest.raises(ConfigError, match=message):
        encoder(**control)
