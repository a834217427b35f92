import itertools
import math
import subprocess

import pytest

from rampwatch.config.services import MqttSection
from rampwatch.connectors.mqtt import link as link_module
from rampwatch.connectors.mqtt.broker import EmbeddedBroker, free_port
from rampwatch.connectors.mqtt.link import Link, Outgoing, Session
from rampwatch.core.errors import RampwatchError
from tests.support.relay import PUBLISH, SUBSCRIBE, Relay
from tests.support.servers import Mosquitto, program, wait_for
from tests.support.service import Tap


def link_to(port, persistent=False, **settings):
    return Link(MqttSection(port=port, **settings), Session("test", [("t/#", 1)], persistent))


def receive(link, count):
    found, receipts = [], []

    def enough():
        messages, receipt = link.pump(0.05)
        found.extend(payload for _, payload, _ in messages)
        receipts.extend([receipt] if receipt else [])
        return len(found) >= count

    wait_for(enough)
    return found, receipts


def echo(link, payload=b"x" * 100_000):
    link.open()
    link.publish("t/a", payload)
    found = receive(link, 1)[0]
    link.close()
    return found == [payload]


def test_user_name_and_password(tmp_path):
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", tmp_path / "passwords", "me", "sésame"], check=True
    )
    with Mosquitto(tmp_path, "password_file passwords", anonymous=False) as broker:
        assert echo(link_to(broker.port, username="me", password="sésame"))
        with pytest.raises(RampwatchError, match="check username and password"):
            link_to(broker.port, username="me", password="wrong").open()


def test_tls_with_a_client_certificate(tmp_path):
    for name in ("server", "client"):
        request = f"req -x509 -newkey rsa:2048 -nodes -keyout {name}.key -out {name}.pem -subj /CN={name}"
        command = [program("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    files = {
        "ca_file": tmp_path / "server.pem",
        "cert_file": tmp_path / "client.pem",
        "key_file": tmp_path / "client.key",
    }
    settings = "certfile server.pem", "keyfile server.key", "cafile client.pem", "require_certificate true"
    with Mosquitto(tmp_path, *settings) as broker:
        assert echo(link_to(broker.port, **files))
        with pytest.raises(RampwatchError, match="certificate is not trusted"):
            link_to(broker.port, tls=True).open()
        for wrong in ({}, {"ca_file": files["ca_file"]}):
            with pytest.raises(RampwatchError, match="tls"):
                link_to(broker.port, **wrong).open()


def test_a_broker_that_knows_only_the_older_protocol_is_used_with_that():
    with EmbeddedBroker("127.0.0.1", 0) as broker:
        broker.wait_until_listening()
        link = link_to(broker.port)
        assert echo(link) and not link.version_5


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_what_was_not_acknowledged_comes_again(tmp_path, protocol):
    with Mosquitto(tmp_path) as broker, Tap(broker.port) as tap:
        link = link_to(broker.port, True, protocol=protocol)
        assert link.wait(lambda: link.subscribed, 120)
        tap.send("t/a", "1")
        link.acknowledge(receive(link, 1)[1][0])
        tap.send("t/a", "2")
        receive(link, 1)
        link.close()
        tap.send("t/a", "3").wait_for_publish()
        assert receive(link_to(broker.port, True, protocol=protocol), 2)[0] == [b"2", b"3"]


def test_after_five_minutes_without_a_broker_the_next_try_is_at_most_2_s_off(monkeypatch):
    class Clock:
        now = 0.0
        monotonic = staticmethod(lambda: Clock.now)
        sleep = staticmethod(lambda seconds: setattr(Clock, "now", Clock.now + seconds))

    monkeypatch.setattr(link_module, "time", Clock)
    tries = []
    link = Link(
        MqttSection(port=free_port()), Session("test", before_connect=lambda: tries.append(Clock.now))
    )
    while Clock.now < 300:
        link.pump(60)
    assert tries[-1] - tries[-2] == pytest.approx(2)
    assert "check that it runs" in link.problem


def pump_until(condition, *links):
    wait_for(lambda: ([link.pump(0.01) for link in links], condition())[1], 60)


def service_link(port, protocol, filters=(("t/#", 1),), **session):
    """As the service has it: a retained status, and a will that takes it back."""
    will = Outgoing("status", b"offline", retain=True)
    session = Session("test", filters, True, will, **session)
    link = Link(MqttSection(port=port, protocol=protocol, status_topic="status", username="us"), session)
    session.on_connect = lambda _: link.publish("status", b"online", retain=True)
    return link


def settle(link):
    """Pump until a message has come back, which a connection that the broker is ending won't bring."""

    def is_heard():
        if link.subscribed and not link.unconfirmed:
            link.send("t/ping", b"")
        return link.pump(0.05)[0]

    wait_for(is_heard, 60)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_two_clients_with_one_id_notice_it_and_one_can_stand_back(tmp_path, protocol):
    ends = []
    with Mosquitto(tmp_path) as broker:
        first = service_link(broker.port, protocol)
        second = service_link(broker.port, protocol, on_disconnect=lambda: ends.append(1))
        pump_until(lambda: second.taken_over, first, second)
        assert "another program use the client id 'test'" in second.problem and len(ends) >= 3
        second.suspend(math.inf)
        pump_until(lambda: first.subscribed, first, second)
        losses = first.losses
        second.wait(lambda: first.pump(0) and False, 2.1)
        assert first.losses == losses and not second.connected
        second.suspend(0)
        pump_until(lambda: second.connected, second)


def test_a_broker_that_says_the_session_was_taken_over_is_believed_at_once(tmp_path):
    with Mosquitto(tmp_path) as broker, Relay(broker.port) as relay:
        link = service_link(relay.port, "5")
        settle(link)
        relay.tell_client(b"\xe0\x01\x8e")
        pump_until(lambda: link.losses, link)
        assert link.taken_over and "another client took over" in link.problem


def test_a_broker_that_keeps_restarting_is_not_taken_for_a_second_client(tmp_path):
    with Mosquitto(tmp_path) as broker:
        link = service_link(broker.port, "3.1.1")
        for _ in range(3):
            settle(link)
            broker.kill()
            pump_until(lambda: "can't connect" in link.problem, link)
            broker.start()
            link.suspend(0)
        assert not link.taken_over


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
@pytest.mark.parametrize(
    "limits", [["retain_available false"], ["max_qos 0"], ["retain_available false", "max_qos 0"]], ids=str
)
def test_it_settles_within_the_brokers_limits(tmp_path, protocol, limits):
    with Mosquitto(tmp_path, *limits) as broker, Tap(broker.port, "status") as tap:
        link = service_link(broker.port, protocol)
        settle(link)
        assert link.wait(lambda: b"online" in [message.payload for message in tap.messages], 60)
        assert (link.problem, link.warning, link.taken_over) == ("", "", False)
        assert protocol == "3.1.1" or not link.losses


def test_a_message_over_the_brokers_packet_size_is_named_and_holds_up_no_other(tmp_path):
    filters = [(f"t/{'long' * 10}/{i}", 1) for i in range(8)] + [("t/a", 1)]
    with Mosquitto(tmp_path, "max_packet_size 120") as broker:
        link = service_link(broker.port, "5", filters)
        link.publish("t/big", b"x" * 120)
        link.publish("t/a", b"small")
        assert receive(link, 1)[0] == [b"small"] and not link.losses
        assert "t/big: it takes no packet over 120 bytes" in link.problem


def test_no_request_has_more_than_eight_filters(tmp_path):
    def too_many(kind, body):
        return kind == SUBSCRIBE and body.count(b"t/") > 8

    with Mosquitto(tmp_path) as broker, Relay(broker.port, too_many) as relay:
        link = service_link(relay.port, "5", [(f"t/{i}", 1) for i in range(20)])
        for i in range(20):
            link.publish(f"t/{i}", b"%d" % i)
        assert len(set(receive(link, 20)[0])) == 20 and not link.losses


def test_a_denied_status_topic_is_a_warning_and_no_problem(tmp_path):
    (tmp_path / "acl").write_text("user us\ntopic t/#\n")
    with Mosquitto(tmp_path, "acl_file acl") as broker:
        link = service_link(broker.port, "5")
        settle(link)
        assert not link.problem and "on status" in link.warning and "access list" in link.warning


def test_the_status_is_given_up_where_the_broker_hangs_up_on_it(tmp_path):
    def is_status(kind, body):
        return kind == PUBLISH and b"status" in body

    with Mosquitto(tmp_path) as broker, Relay(broker.port, is_status) as relay:
        link = service_link(relay.port, "5")
        settle(link)
        assert not link.problem and not link.taken_over and "hangs up on a message on status" in link.warning


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_removed_filters_are_unsubscribed_while_running_and_after_a_restart(tmp_path, protocol):
    def heard(link):
        # The broker takes a connection's packets in order, and the last topic is always wanted.
        mark, topics = b"%d" % next(rounds), []
        for name in "abcz":
            link.publish(name, mark)

        def is_whole():
            topics.extend(topic for topic, payload, _ in link.pump(0.05)[0] if payload == mark)
            return "z" in topics

        wait_for(is_whole)
        return "".join(topics)

    rounds = itertools.count()
    with Mosquitto(tmp_path) as broker:
        link = service_link(broker.port, protocol, [("a", 1), ("b", 1), ("z", 1)])
        assert heard(link) == "abz"
        link.resubscribe([("b", 1), ("c", 1), ("z", 1)])
        assert link.subscribed and heard(link) == "bcz"
        link.close()
        assert heard(service_link(broker.port, protocol, [("c", 1), ("z", 1)], former_filters="bcz")) == "cz"


def test_what_waits_for_an_absent_broker_has_a_bound():
    link = link_to(free_port())
    for _ in range(3):
        link.publish("status", b"online", retain=True)
    assert link.unconfirmed == 1
    with pytest.raises(RampwatchError, match="10,000 messages wait"):
        for _ in range(10_000):
            link.publish("t/a", b"1")
