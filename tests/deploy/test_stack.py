"""The Compose file's broker and site, on Debian's servers. Only folders, hosts and ports are changed."""

import getpass
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import paho.mqtt.client as paho
import pytest

from rampwatch.config.feeds import DEFAULT_TOPIC
from rampwatch.connectors.mqtt.broker import free_port
from tests.support.servers import Influxd, Server, program, wait_for
from tests.support.service import Run

DEPLOY = Path(__file__).parents[2] / "deploy"
SECRETS = {f"MQTT_{user.upper()}_PASSWORD": f"pw-{user}" for user in ("rampwatch", "device", "storage")}
SECRETS |= {"INFLUXDB_WRITE_PASSWORD": "pw-influx", "RAMPWATCH_TOKEN": "pw-page"}


def copy(name, folder, *changes):
    text = (DEPLOY / name).read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, str(new))
    (path := folder / Path(name).name).write_text(text)
    return path


class Broker(Server):
    def __init__(self, folder):
        super().__init__(folder)
        (folder / "run").mkdir()
        run = "/run/mosquitto", folder / "run"
        listener = "listener 1883", f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1"
        copy("mosquitto/mosquitto.conf", folder, run, listener, ("/mosquitto/data", folder))
        copy("mosquitto/acl", folder)
        path = f"PATH={Path(program('mosquitto')).parent}:{os.environ['PATH']}"
        secrets = [f"{key}={value}" for key, value in SECRETS.items()]
        self.command = ["env", path, *secrets, "sh", copy("mosquitto/start.sh", folder, run)]

    @contextmanager
    def client(self, user, topic=None, password=None):
        """On a persistent session, with ``heard`` and the broker's ``answer`` to the login."""
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, f"test-{user}", clean_session=not user)
        client.heard, client.answer, granted = [], None, []
        client.username_pw_set(user, password or f"pw-{user}")
        client.on_connect = lambda _, __, ___, code, ____: setattr(client, "answer", str(code))
        client.on_subscribe = lambda *_: granted.append(True)
        client.on_message = lambda _, __, message: client.heard.append((message.topic, message.payload))
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            wait_for(lambda: client.answer)
            if topic:
                client.subscribe(topic, 1)
                wait_for(lambda: granted)
            yield client
        finally:
            client.disconnect()
            client.loop_stop()


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path / "broker") as server:
        yield server


def send(client, topic, payload="1"):
    client.publish(topic, payload, 1).wait_for_publish(60)


def test_the_broker_wants_a_password_and_keeps_only_its_hash(broker):
    for user, password in ((None, None), ("device", "wrong")):
        with broker.client(user, password=password) as client:
            assert client.answer == "Not authorized"
    assert "pw-" not in (broker.folder / "run/passwords").read_text()


def test_only_rampwatch_can_send_a_set_point_or_an_alert(broker):
    topics = ["storage/setpoint", "rampwatch/plant/alerts", "rampwatch/plant/status", "storage/soc"]
    topics += ["solar/1/power", default_feed := DEFAULT_TOPIC.format(sensor="roof")]
    with broker.client("rampwatch", "#") as listener:
        for user in ("device", "storage"):
            with broker.client(user) as client:
                for topic in topics:
                    send(client, topic, user)
        send(listener, "storage/setpoint", "own")
        wait_for(lambda: ("storage/setpoint", b"own") in listener.heard)
    assert listener.heard[:-1] == [
        ("solar/1/power", b"device"),
        (default_feed, b"device"),
        ("storage/soc", b"storage"),
    ]


def test_readings_outlast_a_restart_of_the_broker_and_set_points_never_wait(broker):
    with broker.client("storage", "storage/#"), broker.client("rampwatch", "plant/#"):
        pass
    with broker.client("device") as device:
        for k in range(2999):
            device.publish("plant/a", k, 1)
        send(device, "plant/a", 2999)
    broker.kill(signal.SIGTERM)
    broker.start()
    with broker.client("rampwatch") as service:
        wait_for(lambda: len(service.heard) >= 3000)
        assert [int(payload) for _, payload in service.heard] == list(range(3000))
        service.publish("storage/setpoint", "old", 0)
        send(service, "storage/mark")
    with broker.client("storage") as storage:
        assert wait_for(lambda: storage.heard)[0][0] == "storage/mark"


def test_the_site_runs_from_device_to_battery_and_database(broker, tmp_path):
    page_port, environment = free_port(), os.environ | SECRETS
    with Influxd(tmp_path / "influxd", "auth-enabled = true") as influxd:
        influxd.query("CREATE USER admin WITH PASSWORD 'pw-admin' WITH ALL PRIVILEGES")
        admin = {"u": "admin", "p": "pw-admin"}
        influxd.query("CREATE DATABASE rampwatch", **admin)
        influxd.query("CREATE USER rampwatch WITH PASSWORD 'pw-influx'", **admin)
        influxd.query("GRANT WRITE ON rampwatch TO rampwatch", **admin)
        copy("site/sensors.csv", tmp_path)
        site = copy(
            "site/site.toml",
            tmp_path,
            ("/var/lib/rampwatch", tmp_path / "state"),
            ('"mosquitto"', '"127.0.0.1"'),
            ('"0.0.0.0"', '"127.0.0.1"'),
            ("port = 1883", f"port = {broker.port}"),
            ("port = 8080", f"port = {page_port}"),
            ("http://influxdb:8086", influxd.url),
            ("# topic =", "topic ="),
        )
        health = [sys.executable, DEPLOY / "docker/health.py", str(page_port)]
        with (
            Run(site, log=tmp_path / "log", env=environment) as run,
            broker.client("storage", "storage/setpoint") as storage,
            broker.client("device") as device,
        ):
            run.wait_for_log("watching 12 sensors")

            def is_through():
                now_s = int(time.time())
                for k in range(12):
                    send(device, f"plant/inv{k + 1:02}/power", json.dumps({"t": now_s, "v": 80_000}))
                time.sleep(0.5)
                return storage.heard and influxd.query("SELECT * FROM fleet WHERE sensors = 12", **admin)

            row = wait_for(is_through)[0]
            assert (row["site"], row["power_w"]) == ("plant", pytest.approx(960_000))
            wait_for(lambda: subprocess.run(health, env=environment, capture_output=True).returncode == 0)
            run.stop()
        assert json.loads(storage.heard[-1][1])["setpoint_w"] == 0
        assert "pw-" not in run.log
