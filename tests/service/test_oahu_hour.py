"""An hour of Oahu through real Mosquitto into real influxd: once undisturbed, and once as a fault drill."""

import math
import threading
import time
from collections import Counter

from rampwatch.app.publish import Publisher
from rampwatch.config import load_site
from rampwatch.stream.recording import file_samples
from tests.support.servers import Mosquitto, wait_for
from tests.support.service import (
    Run,
    Tap,
    assert_same_rows,
    between,
    keyed,
    rampwatch,
    replayed,
    stored,
    write_site,
)

START_S = 1_269_464_400  # 2010-03-24 21:00 UTC
ALERTS = "rampwatch/oahu/alerts"


def oahu_hour(tmp_path, data_dir, broker, influxd):
    path = write_site(
        tmp_path,
        data_dir / "oahu.sensors.csv",
        broker,
        "oahu",
        site={"normalise": "clear_sky", "clock": "event", "timezone": "Pacific/Honolulu"},
        influxdb={"url": influxd.url},
        control={"topic": "storage/setpoint"},
        battery={"capacity_wh": 3000, "power_w": 200_000, "efficiency": 0.95},
        store={"checkpoint_every_s": 1},
    )
    config = load_site(path)
    samples = list(
        between(file_samples(config, [data_dir / "oahu-20100324.csv.gz"]), START_S, START_S + 3600)
    )
    return path, config, samples


def assert_in_influxdb(influxd, expected):
    for name, table in expected.items():
        rows = [row for row in influxd.query(f'SELECT * FROM "{name}"') if row.get("kind") != "sink"]
        assert {row.pop("site") for row in rows} == {"oahu"}
        assert keyed(rows, table.measurement.tags) == keyed(table.records(), table.measurement.tags), name


def assert_each_alert_came_once(tap, expected):
    def heard():
        return Counter((a["id"], a["state"]) for a in tap.on(ALERTS) if a["kind"] != "sink")

    raised = Counter((row["id"], row["state"]) for row in expected["alert"].records())
    wait_for(lambda: heard().keys() == raised.keys())
    assert len(raised) > 20
    assert heard() == raised


def last_tick(influxd):
    return next((row["time"] for row in influxd.query("SELECT last(sensors) FROM fleet")), 0)


def test_the_hour_read_back_from_influxdb_equals_its_replay(tmp_path, data_dir, influxd):
    with Mosquitto(tmp_path / "broker") as broker, Tap(broker.port, "storage/#", ALERTS) as tap:
        path, config, samples = oahu_hour(tmp_path, data_dir, broker, influxd)
        lines = (
            f"{t:.0f},{config.sensors.ids[s]},{v!r}\n"
            for part in samples
            for s, t, v in zip(*(column.tolist() for column in part), strict=True)
        )
        (tmp_path / "hour.csv").write_text("time,sensor,value\n" + "".join(lines))
        with Run(path, log=tmp_path / "log") as service:
            service.wait_for_log("watching 17 sensors")
            assert (
                "61,200 readings" in rampwatch("publish", path, tmp_path / "hour.csv", "--speed", 1000).stdout
            )
            wait_for(lambda: last_tick(influxd) == START_S + 3599)
            service.stop()
        expected = replayed(config, samples, as_sent=True)
        assert_in_influxdb(influxd, expected)
        assert_each_alert_came_once(tap, expected)
        sent = tap.on("storage/setpoint")
    assert [(m["time"], m["setpoint_w"]) for m in sent[:3600]] == [
        (row["time"], row["setpoint_w"]) for row in expected["control"].records()
    ]
    assert {m["setpoint_w"] for m in sent[3600:]} == {0}

    assert rampwatch("export", path, "--out", tmp_path / "export").returncode == 0
    assert rampwatch("replay", path, tmp_path / "hour.csv", "--out", tmp_path / "replay").returncode == 0
    for name in expected:
        exported, written = (
            (tmp_path / d / f"{name}.csv").read_text().splitlines() for d in ("export", "replay")
        )
        as_unsent = (line.replace(',true,"model",', ',false,"model",') for line in exported)
        assert sorted(as_unsent) == sorted(written)


def test_killing_the_service_the_broker_and_the_database_in_turn_loses_no_row(tmp_path, data_dir, influxd):
    settings = "persistence true", "autosave_interval 1", "max_queued_messages 0"
    with Mosquitto(tmp_path / "broker", *settings) as broker, Tap(broker.port, ALERTS, "+/+/status") as tap:
        path, config, samples = oahu_hour(tmp_path, data_dir, broker, influxd)
        expected = replayed(config, samples, as_sent=True)

        def play(first_s, last_s, speed=math.inf):
            part = between(samples, START_S + first_s, START_S + last_s)
            publisher.play(part, START_S + first_s, time.time(), speed)

        def alerts_are_through(until_s):
            due = {
                (row["id"], row["state"])
                for row in expected["alert"].records()
                if row["time"] < START_S + until_s
            }
            return due <= {(alert["id"], alert["state"]) for alert in tap.on(ALERTS)}

        with Run(path, log=tmp_path / "log") as service, Publisher(config) as publisher:
            service.wait_for_log("watching")
            # The service dies in mid-stream, twice, and the broker keeps what it had not acknowledged.
            for starts, (first_s, last_s) in enumerate([(0, 800), (800, 1500)], 2):
                sending = threading.Thread(target=play, args=(first_s, last_s, 200))
                sending.start()
                wait_for(lambda: last_tick(influxd) > START_S + first_s + 300)  # noqa: B023
                service.kill()
                sending.join()
                service.start().wait_for_log("watching", starts)
            assert service.log.count("the state is back") == 2

            # A killed broker loses what it had not saved, so it dies at a moment when it holds nothing.
            wait_for(lambda: last_tick(influxd) == START_S + 1499 and alerts_are_through(1500))
            saves = (broker.folder / "log").read_text().count("Saving")
            wait_for(lambda: (broker.folder / "log").read_text().count("Saving") > saves + 1)
            broker.kill()
            service.wait_for_log("MQTT broker at")
            broker.start()
            service.wait_for_log("mqtt works again")
            play(1500, 2200)

            influxd.kill()
            play(2200, 3000)
            service.wait_for_log("influxdb: InfluxDB at")
            # The waiting rows are on the disk, not in the process.
            wait_for(
                lambda: stored(config)["fleet"].time_s.max() == START_S + 2999 and alerts_are_through(3000)
            )
            service.kill()
            service.start().wait_for_log("watching", 4)
            influxd.start()
            play(3000, 3600)
            wait_for(lambda: last_tick(influxd) == START_S + 3599)
            service.stop()
        assert_same_rows(stored(config), expected)
        assert_in_influxdb(influxd, expected)
        assert_each_alert_came_once(tap, expected)
