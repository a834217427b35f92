"""The service in real time. Waits only end a hang; nothing here asserts a speed."""

import signal
import time

from rampwatch.config import load_site
from tests.support.inverters import PERIOD_S, SETPOINT, SITE, devices, moving
from tests.support.servers import wait_for
from tests.support.service import Run, Tap, reach, serving, stored, write_site


def test_setpoints_follow_the_ticks_and_go_to_zero_on_stale_input_and_at_the_end(tmp_path, broker):
    with Tap(broker.port, SETPOINT) as tap:
        with serving(write_site(tmp_path, 3, broker, **SITE)):
            with devices(tap) as sent:
                wait_for(lambda: len(moving(tap)) >= 6)
            wait_for(lambda: tap.on(SETPOINT)[-1]["time"] > sent[-1] + 1)
            assert not moving(tap, sent[-1])
            with devices(tap) as sent:
                wait_for(lambda: sent and moving(tap, sent[0]))
        wait_for(lambda: tap.on(SETPOINT)[-1]["setpoint_w"] == 0)
        times = [m["time"] for m in tap.on(SETPOINT)]
        assert times == sorted(times)
        assert all(m["setpoint_w"] == (-300 if m["time"] / PERIOD_S % 2 else 300) for m in moving(tap))
        assert {message.qos for message in tap.messages} == {0}
    with Tap(broker.port, SETPOINT, "rampwatch/site/status") as late:
        wait_for(lambda: late.messages)
        assert [(message.topic, message.payload) for message in late.messages] == [
            ("rampwatch/site/status", b"offline")
        ]


def test_an_outage_leaves_no_gap_and_no_setpoint_is_sent_for_its_ticks(tmp_path, broker):
    path = write_site(tmp_path, 3, broker, **SITE | {"site": {"period_s": PERIOD_S, "grace_s": 1}})
    with Tap(broker.port, SETPOINT) as tap, Run(path, log=tmp_path / "log") as run:
        run.wait_for_log("watching")
        with devices(tap) as sent:
            outages = []
            for begin, end in (
                (run.kill, run.start),
                [lambda s=s: run.process.send_signal(s) for s in (signal.SIGSTOP, signal.SIGCONT)],
            ):
                now_s = time.time()
                wait_for(lambda: moving(tap, now_s))  # noqa: B023
                begin()
                outages.append(time.time() + PERIOD_S)
                time.sleep(4)
                end()
            now_s = time.time()
            wait_for(lambda: moving(tap, now_s))
        run.stop()
    fleet = stored(load_site(path))["fleet"]
    for since_s in outages:
        missed = {time_s for time_s in sent if since_s < time_s < since_s + 1.5}
        assert missed <= set(fleet.time_s[fleet["sensors"] == 3].tolist())
        assert missed.isdisjoint(m["time"] for m in moving(tap))


def test_a_retained_reading_makes_no_ramp(tmp_path, broker):
    feeds = [{"topic": "plant/{sensor}/ghi"}]
    path = write_site(
        tmp_path, 1, broker, **SITE, feeds=feeds, alerts=[{"name": "ramp", "window_s": PERIOD_S}]
    )
    with Tap(broker.port, SETPOINT) as tap:
        tap.send("plant/s0/ghi", "900", retain=True).wait_for_publish()
        with serving(path) as service:
            for _ in range(10):
                tap.send("plant/s0/ghi", "100")
                time.sleep(PERIOD_S / 2)
            reach(service, time.time())
            assert service.counters()["dropped"] == {"retained": 1}
    rows = stored(service.config)
    assert {row["power_w"] for row in rows["fleet"].records() if "power_w" in row} == {100}
    assert "alert" not in rows
    assert not moving(tap)


def test_after_a_broker_restart_control_resumes_and_nothing_was_queued(tmp_path, broker):
    with serving(write_site(tmp_path, 3, broker, **SITE)) as service:
        broker.kill()
        wait_for(lambda: "MQTT broker" in service.health().problems.get("mqtt", ""))
        assert not service.health().ok
        broker.start()
        with Tap(broker.port, SETPOINT) as tap, devices(tap) as sent:
            wait_for(lambda: moving(tap) and service.health().ok)
        assert moving(tap)[0]["time"] > sent[0]


def test_messages_over_the_rate_limit_are_dropped_and_counted(tmp_path, broker):
    path = write_site(tmp_path, 3, broker, **SITE, limits={"max_messages_per_s": 1})
    with serving(path) as service, Tap(broker.port) as tap:
        for _ in range(300):
            tap.send("plant/s0/ghi", {"t": time.time(), "v": 1})
        wait_for(
            lambda: service.counters()["dropped"].get("rate_limit", 0) + service.counters()["messages"] == 300
        )
        assert service.counters()["dropped"]["rate_limit"] > 0


def test_the_will_zeroes_a_battery_whose_payload_has_no_time(tmp_path, broker):
    path = write_site(tmp_path, 3, broker, **SITE | {"control": SITE["control"] | {"payload": "{value}"}})
    with Tap(broker.port, SETPOINT) as tap, Run(path, log=tmp_path / "log") as run, devices(tap):
        wait_for(lambda: any(tap.on(SETPOINT)), 300)
        run.kill()
        wait_for(lambda: tap.on(SETPOINT)[-1] == 0)


def test_with_no_mqtt_section_the_embedded_broker_carries_the_data(tmp_path):
    with (
        serving(write_site(tmp_path, 3, **SITE, mqtt={"embedded": True, "port": 0})) as service,
        Tap(service.config.mqtt.port, SETPOINT) as tap,
        devices(tap),
    ):
        assert abs(wait_for(lambda: moving(tap))[0]["setpoint_w"]) == 300
