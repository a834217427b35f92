import subprocess

import pytest

from rampwatch.config.services import MqttSection
from rampwatch.connectors.mqtt import link as link_module
from rampwatch.connectors.mqtt.broker import EmbeddedBroker, free_port
from rampwatch.connectors.mqtt.link import Link, Session
from rampwatch.errors import RampwatchError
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


def test_pitfall_03_after_five_minutes_without_a_broker_the_next_try_is_at_most_2_s_off(monkeypatch):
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
