"""What a restart brings back, and what a damaged or foreign state folder does."""

import sqlite3

import numpy as np
import pytest

from rampwatch.app.publish import Publisher
from rampwatch.config import load_site
from rampwatch.connectors.store import alert_log
from rampwatch.core.errors import RampwatchError
from rampwatch.simulation.weather import SimulatedPlant
from rampwatch.stream.live.service import Service
from tests.support.servers import wait_for
from tests.support.service import (
    Run,
    Tap,
    assert_same_rows,
    rampwatch,
    reach,
    replayed,
    serving,
    stored,
    write_site,
)
from tests.support.sites import START_S

ALERTS = "rampwatch/site/alerts"
EVENT = {"clock": "event"}
RAMP = [{"name": "ramp", "window_s": 10, "threshold": 0.1, "clear_s": 20}]
STORAGE = {"control": {"topic": "storage/setpoint"}, "battery": {"capacity_wh": 10}}


def send(tap, service, first, last, value):
    for k in range(first, last):
        tap.readings(START_S + k, [value] * 3)
    reach(service, START_S + last - 1)


def test_stopping_and_starting_changes_no_row(tmp_path, broker):
    control = {"mode": "ramp_limit", "with_feedback": True, "self_tune": True}
    path = write_site(
        tmp_path, 12, broker, site=EVENT, control=control, battery={"capacity_wh": 300, "response_s": 2}
    )
    config = load_site(path)
    parts = [
        SimulatedPlant(config).samples(START_S + first, ticks)
        for first, ticks in ((0, 433), (433, 490), (923, 300))
    ]
    for part in parts:
        with serving(path), Publisher(config) as publisher:
            # No waiting: stopping must first drain what the broker holds.
            publisher.play([part], speed=np.inf)
    assert_same_rows(stored(config), replayed(config, parts))


def test_an_open_alert_outlives_a_kill_and_fires_once(tmp_path, broker):
    path = write_site(tmp_path, 3, broker, site=EVENT, alerts=RAMP)
    with Tap(broker.port, ALERTS) as tap:
        with Run(path, log=tmp_path / "log") as run:
            run.wait_for_log("watching")
            for k in range(25):
                tap.readings(START_S + k, [900 if k < 20 else 100] * 3)
            wait_for(lambda: tap.on(ALERTS))
        with serving(path) as service:
            assert [incident["start_s"] for incident in service.incidents] == [START_S + 20]
            send(tap, service, 25, 60, 100)
        wait_for(lambda: len(tap.on(ALERTS)) >= 2)
    assert [(alert["state"], alert["time"] - START_S) for alert in tap.on(ALERTS)] == [
        ("firing", 20),
        ("resolved", 49),
    ]


def test_an_alert_sent_just_before_a_crash_is_not_sent_again(tmp_path, broker, monkeypatch):
    path = write_site(tmp_path, 3, broker, site=EVENT, alerts=RAMP)
    note = alert_log.AlertLog.set_note

    def die_before_noting(self, name, value):
        if value == 1:
            raise SystemExit
        note(self, name, value)

    with Tap(broker.port, ALERTS) as tap:
        with monkeypatch.context() as patch:
            patch.setattr(alert_log.AlertLog, "set_note", die_before_noting)
            patch.setattr("rampwatch.connectors.mqtt.alerts.MqttAlertSender.idle", lambda *_: None)
            with serving(path) as service:
                send(tap, service, 0, 20, 900)
                send(tap, service, 20, 25, 100)
                wait_for(lambda: tap.on(ALERTS))
        with serving(path) as service:
            send(tap, service, 25, 60, 100)
        wait_for(lambda: tap.on(ALERTS)[-1]["state"] == "resolved")
    assert [alert["state"] for alert in tap.on(ALERTS)] == ["firing", "resolved"]


def test_an_edit_keeps_the_charge_and_the_open_incidents(tmp_path, broker, caplog):
    with Tap(broker.port) as tap:
        with serving(write_site(tmp_path, 3, broker, site=EVENT, alerts=RAMP, **STORAGE)) as service:
            send(tap, service, 0, 20, 900)
            send(tap, service, 20, 27, 100)
        soc, incidents = service.tick.result.command.soc, service.incidents
        assert soc == pytest.approx(0.5 - 5 * 1200 / 36_000)
        edited = STORAGE | {"control": {"alpha": 0.3}}
        with serving(write_site(tmp_path, 3, broker, site=EVENT, alerts=RAMP, **edited)) as service:
            send(tap, service, 27, 28, 100)
            assert service.tick.result.command.soc == pytest.approx(soc)
            assert [i["id"] for i in service.incidents] == [incidents[0]["id"]]
    assert "these start afresh: feedback: its settings have changed\n" in caplog.text


def test_a_new_sensor_list_keeps_the_history(tmp_path, broker):
    with Tap(broker.port) as tap:
        with serving(write_site(tmp_path, 3, broker, site=EVENT)) as service:
            send(tap, service, 0, 10, 900)
        with serving(write_site(tmp_path, 2, broker, site=EVENT)) as service:
            send(tap, service, 10, 20, 900)
    rows = stored(service.config)
    assert rows["fleet"]["sensors"].tolist() == [3] * 10 + [2] * 10
    assert "alert" not in rows


@pytest.mark.parametrize("name", ["journal.db", "results.db", "alerts.db", "checkpoint.npz"])
@pytest.mark.parametrize("damage", ["overwritten", "cut off"])
def test_a_damaged_file_is_named_and_set_aside_and_the_service_goes_on(
    tmp_path, broker, caplog, name, damage
):
    path = write_site(tmp_path, 3, broker, site=EVENT, alerts=RAMP)
    with Tap(broker.port) as tap:
        with serving(path) as service:
            send(tap, service, 0, 20, 900)
            send(tap, service, 20, 25, 100)
        file = service.config.site.state_dir / name
        file.write_bytes(b"?" * 9000 if damage == "overwritten" else file.read_bytes()[:3000])
        with serving(path) as service:
            send(tap, service, 25, 70, 100)
            wait_for(lambda: service.health().ok and not service.alerts.firing())
    assert f"{file} is damaged" in caplog.text
    assert list(file.parent.glob(f"{name}.damaged-*"))
    assert stored(service.config)["fleet"].time_s[-45:].tolist() == [START_S + k for k in range(25, 70)]


def test_with_the_checkpoint_lost_the_charge_comes_from_the_history(tmp_path, broker):
    path = write_site(tmp_path, 3, broker, site=EVENT, **STORAGE)
    with Tap(broker.port) as tap:
        with serving(path) as service:
            send(tap, service, 0, 20, 900)
            send(tap, service, 20, 27, 100)
        (service.config.site.state_dir / "checkpoint.npz").write_text("?")
        with serving(path) as service:
            send(tap, service, 27, 28, 100)
    assert service.tick.result.command.soc == pytest.approx(0.5 - 5 * 1200 / 36_000)


def test_a_store_from_a_later_release_is_refused_and_left_alone(tmp_path, broker):
    path = write_site(tmp_path, 3, broker)
    with serving(path) as service:
        file = service.store.path
    connection = sqlite3.connect(file)
    connection.execute("PRAGMA user_version = 99")
    connection.close()
    before = file.read_bytes()
    with pytest.raises(RampwatchError, match=r"format 99.*upgrade"), Service(load_site(path)):
        pass
    assert file.read_bytes() == before


def test_two_services_cannot_share_a_state_folder(tmp_path, broker):
    path = write_site(tmp_path, 3, broker, site={"state_dir": "state"})
    with serving(path) as service:
        second = rampwatch("run", path)
        assert (second.returncode, service.health().ok) == (1, True)
        assert "is in use by another Rampwatch" in second.stderr
    other = load_site(write_site(tmp_path, 3, broker, "other", site={"state_dir": "state"}))
    with pytest.raises(RampwatchError, match="holds the state of the site 'site'"), Service(other):
        pass


def test_a_service_whose_folder_was_taken_over_stops(tmp_path, broker):
    with Service(load_site(write_site(tmp_path, 3, broker))) as service:
        wait_for(lambda: service.is_listening)
        (service.config.site.state_dir / "owner.json").write_text('{"token": "other", "host": "node-2"}')
        assert service.finished.wait(120)
    assert "on node-2) has taken over" in str(service.error)
