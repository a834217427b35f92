"""The commands as a user runs them."""

import json
import subprocess
import sys
import threading
import time

import pytest

from rampwatch.connectors.mqtt.broker import free_port
from tests.support.servers import Mosquitto, is_listening, wait_for
from tests.support.service import Tap, get, rampwatch, write_site

HEAVY = {"numpy", "numba", "scipy", "pandas", "pvlib", "river", "matplotlib", "paho", "pyarrow", "ray"}


@pytest.mark.parametrize("arguments", [[], ["run"], ["replay"], ["report"]])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "rampwatch", *arguments, "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Usage" in done.stdout
    assert HEAVY.isdisjoint(line.split("|")[-1].strip() for line in done.stderr.splitlines())


@pytest.mark.parametrize(
    "command", [["run"], ["check"], ["publish", "x.csv"], ["replay", "x.csv", "--out", "o"]]
)
def test_a_mistake_gives_a_message_and_no_traceback(tmp_path, command):
    path = write_site(tmp_path, site={"period": 1})
    done = rampwatch(command[0], path, *command[1:], cwd=tmp_path)
    assert (done.returncode, done.stderr) == (
        1,
        f"error: {path}: [site] period: unknown key; did you mean period_s?\n",
    )


def test_check_shows_messages_beside_what_they_decode_to(tmp_path):
    stop = threading.Event()
    with Mosquitto(tmp_path / "broker") as broker, Tap(broker.port, "storage/#") as tap:

        def send():
            while not stop.wait(0.2):
                tap.send("plant/s0/ghi", {"t": round(time.time()), "v": 811.4})
                tap.send("plant/s1/ghi", {"t": round(time.time()), "v": 811_400})
                tap.send("plant/s9/ghi", {"t": 1, "v": 1})
                tap.send("plant/s2/ghi", "\x1b[2J")
                tap.send("elsewhere", "1")

        sender = threading.Thread(target=send)
        sender.start()
        done = rampwatch(
            "check", write_site(tmp_path, 3, broker, control={"topic": "storage/x"}), "--seconds", 3
        )
        stop.set()
        sender.join()
        assert tap.messages == []
    assert done.returncode == 0, done.stderr
    for words in (
        '"v": 811.4}  ->  s0 = 811.4 W at 20',
        "dropped (impossible)",
        "dropped (malformed)",
        "No reading from: s1, s2",
        "  elsewhere: no feed has this topic",
        "  plant/s9/ghi: the sensor list has no 's9'",
    ):
        assert words in done.stdout
    assert "\x1b" not in done.stdout


def test_check_names_units_zones_and_what_it_corrects(tmp_path):
    stop = threading.Event()
    feed = {"topic": "plant/{sensor}", "format": "json", "value": "v", "time": "t", "timezone": "Asia/Tokyo"}
    feeds = [feed, {"topic": "kw/{sensor}", "format": "number", "unit": "kW"}]
    with Mosquitto(tmp_path / "broker") as broker, Tap(broker.port, "storage/#") as tap:

        def send():
            while not stop.wait(0.5):
                tap.send("plant/s0", {"t": time.time() - 3600, "v": 811.4})
                tap.send("kw/s1", "65.524")
                tap.send("kw/s2", "800")

        sender = threading.Thread(target=send)
        sender.start()
        done = rampwatch("check", write_site(tmp_path, 3, broker, feeds=feeds, site={"clock": "wall"}))
        stop.set()
        sender.join()
    for words in (
        "plant/{sensor}: in W; a time with no zone is taken as Asia/Tokyo",
        "kw/{sensor}: in kW; dated on arrival",
        "The clock of s0 is 1 h slow, and its times are corrected",
        "s1 = 65524 W, read as -12 W",
        "Readings from s2 are far over the rating, probably 1,000 times too high",
    ):
        assert words in done.stdout, done.stderr


def test_check_names_each_server_it_cannot_reach(tmp_path):
    path = write_site(
        tmp_path, mqtt={"port": free_port()}, influxdb={"url": f"http://127.0.0.1:{free_port()}"}
    )
    done = rampwatch("check", path)
    assert done.returncode == 1
    assert "error: InfluxDB at" in done.stderr and "error: can't connect to the MQTT broker" in done.stderr
    assert rampwatch("check", path, "--offline").returncode == 0


def test_the_demo_says_it_is_simulated_uses_its_broker_and_leaves_nothing(tmp_path, monkeypatch):
    port, log = free_port(), tmp_path / "log"
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with open(log, "w") as out:
        demo = subprocess.Popen(
            [sys.executable, "-m", "rampwatch", "demo", "--port", str(port)], stdout=out, stderr=out
        )
    try:
        wait_for(
            lambda: get(f"http://127.0.0.1:{port}/healthz")[0] == 200 and "to the grid" in log.read_text(),
            300,
        )
        broker_port = json.loads(next(tmp_path.glob("*/owner.json")).read_text())["broker_port"]
        with Tap(broker_port, "storage/setpoint", "plant/inv01/power") as tap:
            wait_for(
                lambda: (
                    tap.on("plant/inv01/power") and any(m["setpoint_w"] for m in tap.on("storage/setpoint"))
                )
            )
        demo.terminate()
        assert demo.wait(120) == 0
    finally:
        demo.kill()
    assert log.read_text().startswith("Simulated data")
    assert "error" not in log.read_text()
    assert not is_listening(broker_port) and not list(tmp_path.glob("rampwatch-demo-*"))
