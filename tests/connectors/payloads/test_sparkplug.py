import math

import pytest

from rampwatch.connectors.payloads import ON_CHANGE
from rampwatch.connectors.payloads import sparkplug as host
from rampwatch.connectors.payloads.decoded import Outcome
from tests.support.devices import T0, Listener, bd_seq, metric, sparkplug

FEED = {"preset": "sparkplug", "value": "AC/Power"}
NBIRTH, NDEATH, NDATA = (f"spBv1.0/farm/{kind}/edge" for kind in ("NBIRTH", "NDEATH", "NDATA"))
DBIRTH, DDEATH, DDATA = (f"spBv1.0/farm/{kind}/edge/" for kind in ("DBIRTH", "DDEATH", "DDATA"))


def born(datatype=9, **keys):
    """A node with the devices a (aliases 1 and 11) and b (2 and 12). The next number is 3."""
    node = Listener(FEED | keys)
    node.hear(NBIRTH, sparkplug(0, bd_seq(7), metric("Node Control/Rebirth", datatype=11, boolean=0)))
    for seq, name in enumerate("ab", 1):
        power = metric("AC/Power", seq, at=T0 - 500, datatype=datatype, single=100.0 * seq)
        birth = sparkplug(seq, metric("AC/Volts", 10 + seq, datatype=9, single=230.0), power)
        assert node.hear(DBIRTH + name, birth) == [(name, T0, 100 * seq)]
    assert not node.dropped
    return node


def rebirth(at=T0):
    command = metric("Node Control/Rebirth", at=at, datatype=11, boolean=1)
    return [("spBv1.0/farm/NCMD/edge", sparkplug(None, command, at=at))]


def test_data_is_read_by_alias_at_the_time_of_the_metric():
    node = born()
    data = sparkplug(
        3, metric(alias=11, single=229.0), metric(alias=1, at=T0 + 0.25, single=150.5), at=T0 + 1
    )
    assert node.hear(DDATA + "a", data) == [("a", T0 + 0.25, 150.5)]
    assert node.last.samples[0][3] == ON_CHANGE
    assert (node.last.rejected, node.last.replies) == ([], [])
    assert node.decoder.hold_s.tolist() == [math.inf, math.inf, 0, 0]
    assert node.decoder.subscriptions == [("spBv1.0/+/+/+/#", 1)]


@pytest.mark.parametrize(
    ("datatype", "value", "expected"),
    [
        (2, {"int32": 4294967291}, -5),
        (2, {"int32": 65531}, -5),
        (1, {"int32": 251}, -5),
        (3, {"int32": 4294967291}, -5),
        (4, {"int64": 2**64 - 5}, -5),
        (6, {"int32": 65531}, 65531),
        (7, {"int64": 70000}, 70000),
        (10, {"double": 0.1}, 0.1),
    ],
)
def test_signed_integers_in_unsigned_fields_keep_their_sign(datatype, value, expected):
    assert born(datatype).hear(DDATA + "a", sparkplug(3, metric(alias=1, **value))) == [("a", T0, expected)]


@pytest.mark.parametrize(
    ("value", "reason", "ends_hold"),
    [
        ({"null": 1}, "null", True),
        ({"single": math.nan}, "nan", True),
        ({"single": 0.0, "quality": 0}, "bad_quality", True),
        ({"single": 5.0, "quality": 500}, "bad_quality", True),
        ({"boolean": 1}, "not_a_number", True),
        ({"single": 5.0, "historical": 1}, "historical", False),
    ],
)
def test_values_that_do_not_count(value, reason, ends_hold):
    node = born()
    assert node.refuses(DDATA + "a", sparkplug(3, metric(alias=1, at=T0 - 9, **value))) == [reason]
    assert node.offline == ["a"] * ends_hold


def test_a_live_value_among_historical_ones():
    old, new = metric(alias=1, at=T0 - 60, single=1.0, historical=1), metric(alias=1, single=2.0, quality=192)
    assert born().hear(DDATA + "a", sparkplug(3, old, new)) == [("a", T0, 2)]


def test_a_late_subscriber_asks_for_births_less_and_less_often():
    node, asked = Listener(FEED), []
    for second in range(80):
        data = sparkplug(second, metric(alias=1, single=5.0))
        assert node.refuses(DDATA + "a", data, at=T0 + second) == ["no_birth"]
        if node.last.replies:
            assert node.last.replies == rebirth(T0 + second)
            asked.append(second)
    assert asked == [0, 5, 15, 35, 75]
    assert node.refuses(*rebirth()[0]) == []


def test_rebirth_can_be_switched_off():
    node = Listener(FEED | {"rebirth": False})
    node.hear(DDATA + "a", sparkplug(9, metric(alias=1, single=5.0)))
    assert node.last.replies == []


def test_an_unknown_alias_asks_for_a_rebirth():
    node = born()
    assert node.refuses(DDATA + "a", sparkplug(3, metric(alias=99, single=5.0))) == ["no_birth"]
    assert node.last.replies == rebirth()


def test_the_counter_wraps_and_runs_through_devices_that_are_not_ours():
    node = born()
    for seq in range(3, 600):
        node.hear(
            [DDATA + "a", DDATA + "meter", NDATA][seq % 3], sparkplug(seq % 256, metric(alias=11, single=1.0))
        )
        assert (node.last.replies, node.offline) == ([], [])
    assert set(node.dropped) == {"unknown_sensor"}


def test_a_gap_ends_held_values_until_the_rebirth():
    node = born()
    assert node.hear(DDATA + "a", sparkplug(5, metric(alias=1, single=7.0))) == [("a", T0, 7)]
    assert (node.last.rejected, node.offline, node.last.replies) == (["sequence_gap"], ["b"], rebirth())
    # One that was only overtaken is no second gap.
    node.hear(DDATA + "a", sparkplug(4, metric(alias=11, single=7.0)))
    node.hear(DDATA + "a", sparkplug(6, metric(alias=11, single=7.0)))
    assert node.dropped == {"sequence_gap": 1}

    node.hear(NBIRTH, sparkplug(0, bd_seq(7)))
    node.hear(DBIRTH + "b", sparkplug(1, metric("AC/Power", 1, datatype=9, single=3.0)))
    assert node.hear(DDATA + "b", sparkplug(2, metric(alias=1, single=4.0)), at=T0 + 60) == [("b", T0, 4)]
    assert node.last.replies == []
    assert node.refuses(DDATA + "a", sparkplug(3, metric(alias=1, single=4.0))) == ["no_birth"]


def test_deaths():
    node = born()
    node.hear(DDEATH + "a", sparkplug(3))
    assert node.offline == ["a"]
    node.hear(NDEATH, sparkplug(None, bd_seq(6)))
    assert node.offline == []
    node.hear(NDEATH, sparkplug(None, bd_seq(7)))
    assert node.offline == ["a", "b"]
    assert node.refuses(DDATA + "b", sparkplug(4, metric("AC/Power", single=0.0))) == ["unreachable"]
    assert node.last.replies == rebirth()


def test_a_lost_session_forgets_aliases_and_held_values():
    node = born()
    node.decoder.reset()
    assert node.refuses(DDATA + "a", sparkplug(3, metric(alias=1, single=7.0))) == ["no_birth"]
    assert node.offline == ["a", "b"]


def interrupt(node, at=T0):
    node.decoder.sparkplug.interrupt(outcome := Outcome(at))
    node.last = outcome.finish()


@pytest.mark.parametrize("is_new_session", [False, True])
def test_a_reconnect_ends_held_values_and_asks_at_once_for_a_rebirth(is_new_session):
    node = born()
    interrupt(node)
    assert node.offline == ["a", "b"] and math.inf not in node.decoder.hold_s
    if is_new_session:
        node.decoder.reset()
    interrupt(node, T0 + 1)
    assert node.last.replies == rebirth(T0 + 1)


def test_a_node_that_had_died_is_asked_too_since_its_birth_may_have_been_missed():
    node = born()
    node.hear(NDEATH, sparkplug(None, bd_seq(7)))
    interrupt(node)
    assert node.last.replies == rebirth()


def test_after_a_reconnect_the_will_of_a_birth_that_was_missed_is_believed():
    node = born()
    interrupt(node)
    node.hear(DDATA + "a", sparkplug(3, metric(alias=1, single=7.0)))
    node.hear(NDEATH, sparkplug(None, bd_seq(8)))
    assert "a" in node.offline


@pytest.mark.parametrize(("seq", "may_ask", "is_read"), [(3, True, True), (9, True, False), (9, False, True)])
def test_after_a_reconnect_aliases_hold_if_nothing_was_missed_or_no_birth_can_be_had(seq, may_ask, is_read):
    node = born(rebirth=may_ask)
    interrupt(node)
    assert bool(node.last.replies) == may_ask and node.offline == ["a", "b"]
    assert node.hear(DDATA + "a", sparkplug(seq, metric(alias=1, single=7.0))) == [("a", T0, 7)] * is_read


def test_metrics_of_a_node_named_after_sensors():
    node = Listener({"topic": NDATA, "value": "Inverters/{sensor}/kW", "unit": "kW"})
    metrics = [metric(f"Inverters/{name}/kW", i, datatype=10, double=0.5) for i, name in enumerate("abc")]
    assert node.hear(NBIRTH, sparkplug(0, bd_seq(0), *metrics)) == [("a", T0, 500), ("b", T0, 500)]
    assert node.hear(NDATA, sparkplug(1, metric(alias=1, double=0.25))) == [("b", T0, 250)]
    assert not node.dropped


def test_faults_of_a_whole_message():
    node = born()
    assert node.refuses(DDATA + "a", b"\xff\xff\xff") == ["malformed"]
    assert node.refuses(DDATA + "a", b"") == ["empty"]
    assert node.refuses(DBIRTH + "a", sparkplug(3), retained=True) == ["retained"]
    assert node.refuses(DBIRTH + "a", sparkplug(3, metric("Watts", 1, single=1.0))) == ["no_value"]
    assert "AC/Power" in node.last.detail
    assert node.offline == ["a"]


def test_births_take_bounded_memory(monkeypatch):
    monkeypatch.setattr(host, "MAX_BIRTH_BYTES", 100_000)
    node = Listener(FEED)
    birth = sparkplug(
        1, *(metric(f"m{i}", i, datatype=9) for i in range(100)), metric("AC/Power", 100, single=1.0)
    )
    for number in range(200):
        assert node.hear(f"spBv1.0/farm/DBIRTH/edge{number}/a", birth) == [("a", T0, 1)]
        assert len(node.decoder.get_state()["sparkplug"]["nodes"]) < 10
    assert node.hear("spBv1.0/farm/DDATA/edge199/a", sparkplug(2, metric(alias=100, single=2.0))) == [
        ("a", T0, 2)
    ]
