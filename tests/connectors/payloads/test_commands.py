"""Grid targets and ceilings, and reading commands back."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.connectors.payloads import CommandReader, SetpointEncoder
from rampwatch.core.errors import ConfigError
from tests.support.devices import T0, site_with

TARGET = {"command": "grid_target", "topic": "s"}
CURTAIL = {"mode": "ramp_limit", "curtail": True, "curtail_topic": "c"}
CEILING = {**CURTAIL, "curtail_command": "ceiling"}
VICTRON = {"command": "grid_target", "preset": "victron", "portal_id": "c0ffee"}


def encoder(**control):
    """For a plant of 2 kW."""
    return SetpointEncoder(site_with(control=control))


def test_the_default_grid_target():
    assert encoder(**TARGET).target(T0, 1500) == ("s", b'{"time": 1781007200, "target_w": 1500.0}')
    assert json.loads(encoder(**TARGET, sign=-1).target(T0, 1500)[1])["target_w"] == -1500
    assert json.loads(encoder(**TARGET).target(T0, 0)[1])["target_w"] == 0


@pytest.mark.parametrize(
    ("keys", "release"),
    [
        ({}, b'{"time": 1781007200, "target_w": null}'),
        ({"payload": '{"kw": {value}}', "unit": "kW", "decimals": 1}, b'{"kw": null}'),
        ({"payload": "{value}", "release_payload": "auto at {time}"}, b"auto at 1781007200"),
        ({"release_payload": ""}, b""),
    ],
)
def test_whatever_is_no_target_releases_the_battery(keys, release):
    sender = encoder(**TARGET, **keys)
    sent = {sender.idle(T0), *(sender.target(T0, w) for w in (None, math.nan, math.inf, -math.inf))}
    assert sent == {("s", release)}
    assert sender.will() == ("s", release.replace(b"1781007200", b"0"))


def test_a_target_that_overflows_releases_the_battery():
    assert encoder(**TARGET, payload="{value}", scale=1e12).target(T0, 1e300) == ("s", b"null")


def test_the_release_as_a_will_can_be_declined():
    assert encoder(**TARGET, last_will=False).will() is None


def test_a_power_command_idles_at_zero():
    assert json.loads(encoder(topic="s").idle(T0)[1]) == {"time": T0, "setpoint_w": 0}
    assert encoder().idle(T0) is None


def test_a_topic_never_gets_another_kind_of_command():
    assert encoder(**TARGET).plant(T0, 0) is None
    assert encoder(topic="s").target(T0, 5) is None
    assert encoder(**CEILING).curtail(T0, 0) is None
    assert encoder(**CURTAIL).ceiling(T0, 5) is None


def test_victron_mode_2_exports_on_a_negative_number():
    topic = "W/c0ffee/hub4/0/Overrides/Setpoint"
    assert encoder(**VICTRON).target(T0, 420.4) == (topic, b'{"value": -420}')
    assert encoder(**VICTRON).will() == (topic, b'{"value": null}')


@pytest.mark.parametrize(
    ("ceiling_w", "watts"), [(500, 500), (-5, 0), (9000, 2000), (math.nan, 2000), (math.inf, 2000)]
)
def test_a_ceiling_lies_between_zero_and_the_rating(ceiling_w, watts):
    def sent(**keys):
        return json.loads(encoder(**CEILING, sign=-1, **keys).ceiling(T0, ceiling_w)[1])

    assert sent() == {"time": T0, "ceiling_w": watts}
    assert sent(curtail_unit="percent") == {"time": T0, "ceiling_percent": watts / 20}
    assert sent(curtail_payload="{value}", unit="kW") == watts / 1000
    assert sent(curtail_payload="{value}", unit="kW", scale=10, curtail_unit="percent") == watts / 20
    assert sent(curtail_payload="{value}", unit="MW", curtail_unit="W") == watts


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({**TARGET, "unit_topic": "u"}, "unit_topic: a grid target is one value"),
        ({"topic": "s", "release_payload": "off"}, 'set command = "grid_target"'),
        ({**TARGET, "release_payload": "{value}"}, "unknown placeholder"),
        ({**VICTRON, "portal_id": None}, "add a line like portal_id"),
        ({**CEILING, "curtail": False}, "curtail_command has no effect"),
        ({"mode": "ramp_limit", "curtail_response_s": 0}, "curtail_response_s has no effect"),
        ({**CURTAIL, "curtail_unit": "percent"}, "only a ceiling"),
        ({**CEILING, "curtail_unit": "kW"}, "add a template"),
    ],
)
def test_mistakes_name_a_remedy(control, message):
    with pytest.raises(ConfigError, match=message):
        encoder(**control)


@st.composite
def templates(draw):
    """The value and any times, in any order, between text that is no part of a number."""
    names = draw(st.lists(st.sampled_from(["value", "time", "time_ms", "time_iso"]), max_size=3))
    text = st.text(' ,;:"[]()*+?\\|$^=é\nxn', min_size=1, max_size=4)
    return "".join(f"{draw(text)}{{{name}}}" for name in draw(st.permutations(["value", *names])))


@given(
    template=st.none() | templates(),
    unit=st.sampled_from(["W", "kW", "MW"]),
    scale=st.sampled_from([1, 0.1, 3, 1e-9, 1e9]),
    sign=st.sampled_from([1, -1]),
    is_target=st.booleans(),
    curtailment=st.sampled_from([CURTAIL, CEILING, {**CEILING, "curtail_unit": "percent"}]),
    time_ms=st.integers(10**12, 4 * 10**12),
    power_w=st.floats(-1e9, 1e9),
)
def test_the_reader_undoes_the_encoder(template, unit, scale, sign, is_target, curtailment, time_ms, power_w):
    keys = {"topic": "s", "sign": sign, **curtailment, **(TARGET if is_target else {})}
    if template:
        keys |= {"payload": template, "curtail_payload": template, "unit": unit, "scale": scale}
    config = site_with(control=keys)
    sender, reader, time_s = SetpointEncoder(config), CommandReader(config), time_ms / 1000
    when = pytest.approx(time_s, abs=1e-6) if template is None or "{time" in template else None
    within_w = abs(power_w) % 2000
    assert reader.subscriptions == [("s", 0), ("c", 0)]
    assert reader.read(*(sender.plant(time_s, power_w) or sender.target(time_s, power_w))) == (
        "target" if is_target else "setpoint",
        pytest.approx(power_w, rel=1e-14),
        when,
    )
    assert reader.read(*(sender.curtail(time_s, within_w) or sender.ceiling(time_s, within_w))) == (
        curtailment.get("curtail_command", "shed"),
        pytest.approx(within_w, rel=1e-14),
        when,
    )
    assert reader.read(*sender.idle(time_s)) == (
        ("target", None, when) if is_target else ("setpoint", 0, when)
    )


@pytest.mark.parametrize("keys", [TARGET, VICTRON, {**TARGET, "release_payload": ""}])
def test_a_will_reads_as_a_release_with_no_time(keys):
    config = site_with(control=keys)
    assert CommandReader(config).read(*SetpointEncoder(config).will()) == ("target", None, None)


@pytest.mark.parametrize(
    ("topic", "payload"),
    [
        ("other", b"5 2026-06-09T12:13:20Z"),
        ("s", b"null 2026-06-09T12:13:20Z"),
        ("s", b"5 2026-13-09T12:13:20Z"),
        ("s", b"\xff"),
        ("s", b""),
    ],
)
def test_what_is_no_command_reads_as_none(topic, payload):
    reader = CommandReader(site_with(control={"topic": "s", "payload": "{value} {time_iso}"}))
    assert reader.read(topic, payload) is None
