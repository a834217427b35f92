"""No command that is not known, no loss of control that is not said, and never two services in turn."""

import time

import pytest

from rampwatch.config import load_site
from rampwatch.connectors.store.journal import Journal
from rampwatch.core.errors import RampwatchError
from rampwatch.stream.live import analysis_worker, recorder
from rampwatch.stream.live.clock import Clock
from rampwatch.stream.live.service import Service
from tests.support.inverters import PERIOD_S, SETPOINT, SITE, devices, moving, send, setpoint_at
from tests.support.servers import Mosquitto, wait_for
from tests.support.service import Run, Tap, reach, serving, stored, write_site

ALERTS = "rampwatch/site/alerts"
EVENT = {"site": {"clock": "event"}, "control": {"topic": SETPOINT}}
QUICK = SITE | {"site": {"period_s": PERIOD_S, "grace_s": 1}}


class SteppedClock(Clock):
    wrong_by_s = 0.0

    def time(self):
        return time.time() + self.wrong_by_s


def keeps_steering(tap, commands=8):
    before = len(moving(tap))
    wait_for(lambda: len(moving(tap)) >= before + commands, what="more commands")


def lost_control(service):
    return [each for each in service.incidents if each["name"] == "control-lost"]


def test_commands_go_on_through_steps_of_the_machines_clock(tmp_path, broker):
    clock = SteppedClock()
    with (
        Service(load_site(write_site(tmp_path, 3, broker, **SITE)), clock=clock) as service,
        Tap(broker.port, SETPOINT) as tap,
        devices(tap),
    ):
        for clock.wrong_by_s in (0, 3600, 0, -30):
            keeps_steering(tap)
            wait_for(lambda: ("clock" in service.health().problems) == bool(clock.wrong_by_s))
            assert service.health().ok
    times = [message["time"] for message in moving(tap)]
    assert times == sorted(times)
    assert times[-1] - times[0] < 600


def test_with_the_broker_gone_a_critical_alarm_is_raised_whatever_the_sites_rules(tmp_path, broker):
    with serving(write_site(tmp_path, 3, broker, **QUICK, alerts=[])) as service:
        broker.kill()
        (incident,) = wait_for(lambda: lost_control(service))
        assert (incident["severity"], "MQTT broker" in incident["message"]) == ("critical", True)
        assert not service.health().ok
        broker.start()
        wait_for(lambda: service.health().ok and not lost_control(service))


def test_commands_that_the_access_list_denies_are_not_sent_and_move_no_model(tmp_path):
    (tmp_path / "acl").write_text("topic #\nuser us\ntopic read plant/#\ntopic rampwatch/#\n")
    with Mosquitto(tmp_path, "acl_file acl") as broker, Tap(broker.port, SETPOINT, ALERTS) as tap:
        sections = QUICK | {"mqtt": {"username": "us"}, "battery": {"capacity_wh": 100}}
        with serving(write_site(tmp_path, 3, broker, **sections)) as service, devices(tap):
            wait_for(lambda: [alert for alert in tap.on(ALERTS) if alert["name"] == "control-lost"])
            assert f"refuses commands on {SETPOINT}" in service.health().problems["commands"]
            assert not service.health().ok
            reach(service, time.time() + 1)
    rows = stored(service.config)["control"]
    assert not tap.on(SETPOINT)
    assert not rows["sent"].any()
    assert rows["soc"][-1] == pytest.approx(0.5, abs=0.002)


def test_a_slow_disk_holds_up_neither_input_nor_commands(tmp_path, broker, monkeypatch):
    append = Journal.append
    path = write_site(tmp_path, 3, broker, **SITE, mqtt={"protocol": "3.1.1"})
    with serving(path) as service, Tap(broker.port, SETPOINT) as tap, devices(tap):
        keeps_steering(tap)
        with monkeypatch.context() as patch:
            blocked = [True]
            patch.setattr(Journal, "append", lambda *a: (wait_for(lambda: not blocked, 300), append(*a)))
            # Mosquitto lets 20 messages go unacknowledged, which is seven ticks.
            keeps_steering(tap, 30)
            assert "too slow" in service.health().problems["journal"]
            blocked.clear()
        wait_for(lambda: service.health().ok)


def test_the_queues_of_the_journal_and_the_estimators_have_bounds(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(analysis_worker, "_room", lambda config: 1)
    path = write_site(tmp_path, 3, broker, **SITE)
    with serving(path) as service, Tap(broker.port, SETPOINT) as tap, devices(tap):
        keeps_steering(tap)
        for owner, name, part, words in (
            (analysis_worker.Analysis, "update", "estimators", "left out"),
            (Journal, "append", "journal", "entries are lost"),
        ):
            with monkeypatch.context() as patch:
                blocked = [True]
                patch.setattr(recorder, "_MOST_BYTES", 50_000)
                patch.setattr(owner, name, lambda *_, blocked=blocked: wait_for(lambda: not blocked, 300))
                wait_for(lambda part=part, words=words: words in service.health().problems.get(part, ""))
                keeps_steering(tap)
                assert service.counters()["waiting"]["analysis"] <= 7
                blocked.clear()


@pytest.mark.parametrize(
    ("part", "target"),
    [
        ("nowcast", "rampwatch.estimators.nowcast.nowcaster.Nowcaster.predict"),
        ("nowcast", "rampwatch.estimators.nowcast.nowcaster.Nowcaster.learn"),
        ("tuning", "rampwatch.control.smoothing.Smoothing.note"),
        ("alert ramp-expected", "rampwatch.stream.alerts.expected.RampExpected.check"),
    ],
)
def test_a_part_that_fails_on_the_control_thread_is_named_and_control_goes_on(
    tmp_path, broker, monkeypatch, part, target
):
    with serving(write_site(tmp_path, 3, broker, **EVENT)) as service, Tap(broker.port, SETPOINT) as tap:
        with monkeypatch.context() as patch:
            patch.setattr(target, lambda *_: 1 / 0)
            send(tap, 0, 70, 900)
            send(tap, 70, 72, 100)
            assert setpoint_at(tap, 70) == 1200
            assert part in wait_for(lambda: service.health().problems.get("pipeline"))
            wait_for(lambda: "fleet-ramp" in {incident["name"] for incident in service.incidents})
        send(tap, 72, 140, 100)
        wait_for(lambda: service.health().ok)


@pytest.mark.parametrize(
    "mqtt", [{}, {"protocol": "3.1.1", "client_id": "second"}], ids=["same id", "own id"]
)
def test_a_second_service_with_its_own_folder_is_refused_and_the_first_steers_on(tmp_path, broker, mqtt):
    second = load_site(write_site(tmp_path / "b", 3, broker, **SITE, mqtt=mqtt))
    with serving(write_site(tmp_path / "a", 3, broker, **SITE)) as first:
        with pytest.raises(RampwatchError, match="already runs this site"), Service(second):
            pass
        with Tap(broker.port, SETPOINT) as tap, devices(tap):
            keeps_steering(tap)
        assert first._intake.link.losses == 0


def test_of_two_that_cannot_hear_the_roll_call_one_stops(tmp_path):
    (tmp_path / "acl").write_text("topic plant/#\ntopic storage/#\ntopic rampwatch/site/status\n")
    with Mosquitto(tmp_path, "acl_file acl") as broker:
        sites = [
            load_site(write_site(tmp_path / n, 3, broker, **SITE, delivery={"mqtt": False})) for n in "ab"
        ]
        with Service(sites[0]) as one, Service(sites[1]) as other:
            wait_for(lambda: one.finished.is_set() or other.finished.is_set())
            stopped, left = (one, other) if one.finished.is_set() else (other, one)
            assert "keeps taking the client id" in str(stopped.error)
            with Tap(broker.port, SETPOINT) as tap, devices(tap):
                keeps_steering(tap)
            assert not left.finished.is_set()


def test_a_service_that_cannot_read_who_owns_its_folder_does_not_connect_anew(tmp_path, broker):
    with serving(write_site(tmp_path, 3, broker, **SITE)) as service:
        owner = service.config.site.state_dir / "owner.json"
        text = owner.read_text()
        owner.write_text("")
        broker.kill()
        broker.start()
        wait_for(lambda: "owner.json can't be read" in service.health().problems.get("mqtt", ""))
        assert not service.is_listening
        owner.write_text(text)
        wait_for(lambda: service.is_listening)


def test_the_last_will_ends_curtailment_and_idles_every_unit(tmp_path, broker):
    control = {
        "mode": "ramp_limit",
        "topic": "storage/all",
        "unit_topic": "storage/{sensor}",
        "payload": "{value}",
        "curtail": True,
        "curtail_topic": "storage/curtail",
    }
    path = write_site(tmp_path, 3, broker, site={"clock": "event"}, control=control)
    with Tap(broker.port, "storage/#") as tap, Run(path, log=tmp_path / "log") as run:
        run.wait_for_log("watching")
        wait_for(lambda: "-will4" in (broker.folder / "log").read_text())
        run.kill()
        wait_for(lambda: len(tap.messages) == 5)
    assert [tap.on(f"storage/{name}") for name in ("all", "s0", "s1", "s2")] == [[0]] * 4
    assert tap.on("storage/curtail")[0]["curtail_w"] == 0
