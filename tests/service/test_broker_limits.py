"""The whole service on a Mosquitto that offers less than MQTT allows."""

import time

import pytest

from tests.support.servers import Mosquitto, wait_for
from tests.support.service import Tap, serving, stored, write_site
from tests.support.sites import START_S

ALERTS = "rampwatch/site/alerts"


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_it_steers_and_alerts_with_neither_retained_messages_nor_qos_1(tmp_path, protocol):
    def send(k, power_w):
        for i in range(3):
            tap.client.publish(f"plant/s{i}/ghi", f'{{"t": {START_S + k}, "v": {power_w}}}')

    with (
        Mosquitto(tmp_path / "broker", "retain_available false", "max_qos 0") as broker,
        Tap(broker.port, "battery", ALERTS, "rampwatch/site/status") as tap,
    ):
        sections = {
            "site": {"clock": "event"},
            "control": {"topic": "battery"},
            "mqtt": {"protocol": protocol},
        }
        path = write_site(tmp_path, 3, broker, alerts=[{"name": "ramp", "window_s": 10}], **sections)
        with serving(path) as service:
            wait_for(lambda: b"online" in [message.payload for message in tap.messages], 60)
            for k in range(100):
                send(k, 900 if k < 80 else 100)
            wait_for(lambda: any(command["setpoint_w"] > 0 for command in tap.on("battery")), 60)
            assert wait_for(lambda: tap.on(ALERTS), 60)[0]["name"] == "ramp"
            wait_for(lambda: not service.health().problems, 60)


def test_set_points_that_the_access_list_denies_fail_health_and_no_row_says_sent(tmp_path):
    def is_reported():
        tap.readings(time.time(), [500] * 3)
        time.sleep(0.25)
        health = service.health()
        return not health.ok and any("commands on battery" in text for text in health.problems.values())

    (tmp_path / "acl").write_text("topic #\nuser us\ntopic read plant/#\ntopic rampwatch/#\n")
    with Mosquitto(tmp_path, "acl_file acl") as broker, Tap(broker.port, "battery") as tap:
        path = write_site(tmp_path, 3, broker, control={"topic": "battery"}, mqtt={"username": "us"})
        with serving(path) as service:
            wait_for(is_reported, 60)
    sent = stored(service.config)["control"]["sent"]
    assert len(sent) and not sent.any() and not tap.messages
