"""Parts that fail while the service runs."""

import errno
import json
import sqlite3

import pytest

from rampwatch.config import load_site
from rampwatch.connectors.mqtt.broker import free_port
from rampwatch.connectors.store.alert_log import AlertLog
from rampwatch.connectors.store.database import Database
from rampwatch.stream.live.senders import alert_senders
from rampwatch.stream.live.service import Service
from tests.support.inverters import send, setpoint_at
from tests.support.servers import wait_for
from tests.support.service import Run, Tap, reach, serving, stored, write_site
from tests.support.sites import START_S, synthetic_site

SETPOINT, ALERTS = "storage/setpoint", "rampwatch/site/alerts"
SITE = {"site": {"clock": "event"}, "control": {"topic": SETPOINT}}
RULES = [{"name": "ramp", "window_s": 10}, {"name": "sink", "kind": "sink", "hold_s": 0, "clear_s": 0}]


def test_with_the_disk_full_control_and_alerts_go_on_and_the_rows_come_later(tmp_path, broker, monkeypatch):
    def no_room(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    def full(self):
        raise sqlite3.OperationalError("database or disk is full")

    path = write_site(tmp_path, 3, broker, **SITE, alerts=RULES, mqtt={"protocol": "3.1.1"})
    with serving(path) as service, Tap(broker.port, SETPOINT, ALERTS) as tap:
        send(tap, 0, 20, 900)
        with monkeypatch.context() as patch:
            patch.setattr(Database, "_connect", full)
            patch.setattr("numpy.savez", no_room)
            send(tap, 20, 40, 900)
            send(tap, 40, 60, 100)
            assert setpoint_at(tap, 40) == 1200
            wait_for(lambda: {"fleet", "store", "journal"} <= {alert["sensor"] for alert in tap.on(ALERTS)})
            assert not service.health().ok
            assert "disk is full" in service.health().problems["journal"]
        send(tap, 60, 70, 100)
        reach(service, START_S + 69)
        wait_for(lambda: not service.health().problems)
    assert stored(service.config)["fleet"].time_s.tolist() == [START_S + k for k in range(70)]


@pytest.mark.parametrize(
    ("part", "target"),
    [
        ("estimators", "rampwatch.stream.analysis.stage.Analysis.update"),
        ("estimators", "rampwatch.stream.analysis.stage.Analysis.report"),
        ("journal", "rampwatch.connectors.store.journal.Journal.append"),
        ("store", "rampwatch.connectors.store.results.ResultStore.flush"),
    ],
)
def test_a_worker_that_dies_is_named_and_started_again_while_control_goes_on(
    tmp_path, broker, monkeypatch, caplog, part, target
):
    with serving(write_site(tmp_path, 3, broker, **SITE)) as service, Tap(broker.port, SETPOINT) as tap:
        with monkeypatch.context() as patch:
            patch.setattr(target, lambda *_: 1 / 0)
            send(tap, 0, 10, 900)
            send(tap, 10, 12, 100)
            assert setpoint_at(tap, 10) == 1200
            wait_for(lambda: "ZeroDivisionError" in service.health().problems.get(part, ""))
            assert not service.health().ok
        send(tap, 12, 62)
        wait_for(lambda: service.health().ok and service.results and service.results.time_s == START_S + 60)
    assert f"{part}: its worker failed with ZeroDivisionError" in caplog.text


def test_if_control_itself_fails_the_battery_gets_a_zero_and_the_service_ends(tmp_path, broker, monkeypatch):
    with Tap(broker.port, SETPOINT) as tap:
        with Service(load_site(write_site(tmp_path, 3, broker, **SITE))) as service:
            wait_for(lambda: service.is_listening)
            send(tap, 0, 10, 900)
            send(tap, 10, 11, 100)
            assert setpoint_at(tap, 10) == 1200
            monkeypatch.setattr("rampwatch.stream.pipeline.Pipeline._steer", lambda *_: 1 / 0)
            send(tap, 11, 12, 100)
            assert service.finished.wait(120)
        assert "the control thread failed" in str(service.error)
        assert setpoint_at(tap, 11) == 0


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_messages_that_fail_to_parse_do_not_block_intake(tmp_path, broker, protocol):
    path = write_site(
        tmp_path, 3, broker, **SITE, mqtt={"protocol": protocol}, limits={"max_payload_bytes": 1000}
    )
    with serving(path) as service, Tap(broker.port) as tap:
        for _ in range(1100):
            tap.send("plant/s0/ghi", {"p": "x"})
        for size in (1001, 3_000_000):
            tap.send("plant/s0/ghi", b" " * size)
        send(tap, 0, 3)
        reach(service, START_S + 2)
        assert service.counters()["dropped"] == {"no_value": 1100, "too_large": 2}
    assert stored(service.config)["fleet"]["power_w"].tolist() == [1500] * 3


def test_under_the_event_clock_the_rate_limit_drops_nothing(tmp_path, broker):
    path = write_site(tmp_path, 3, broker, **SITE, limits={"max_messages_per_s": 100})
    with serving(path) as service, Tap(broker.port) as tap:
        send(tap, 0, 80)
        reach(service, START_S + 79)
        assert (service.counters()["readings"], service.counters()["dropped"]) == (240, {})


def test_secrets_reach_no_log_and_every_line_is_json(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "hunter2-s3cret")
    nowhere = f"http://127.0.0.1:{free_port()}"
    path = write_site(
        tmp_path,
        mqtt={"port": free_port(), "username": "u", "password": "${SECRET}"},
        influxdb={"url": nowhere, "token": "${SECRET}"},
        delivery={"webhooks": [{"url": nowhere + "/${SECRET}"}]},
        alerts=RULES,
    )
    with Run(path, "--log-format", "json", log=tmp_path / "log") as run:
        for part in ("mqtt: can't connect", "influxdb: ", "webhook 1: "):
            run.wait_for_log(part)
        run.stop()
    assert "hunter2" not in run.log
    assert {json.loads(line)["site"] for line in run.log.splitlines()} == {"site"}


def test_a_corrected_webhook_gets_the_alerts_that_waited_and_an_added_one_does_not(tmp_path):
    def waiting(*paths):
        hooks = [{"url": f"http://127.0.0.1:1/{path}"} for path in paths]
        config = synthetic_site(1, delivery={"mqtt": False, "webhooks": hooks})
        return [alert_sender.waiting for alert_sender in alert_senders(config, log)]

    log = AlertLog(tmp_path)
    assert waiting("typo") == [0]
    log.append(
        [{"id": "a", "state": "firing", "name": "n", "sensor": "s", "severity": "warning", "message": "m"}]
    )
    assert waiting("right") == [1]
    assert waiting("added", "right") == [0, 1]
