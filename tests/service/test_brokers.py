"""The service on a broker that is cut off, forbids things, or remembers an earlier site file."""

import time

import numpy as np
import pytest

from rampwatch.connectors.mqtt import commands
from tests.support.devices import bd_seq, metric, sparkplug
from tests.support.relay import Relay
from tests.support.servers import Mosquitto, wait_for
from tests.support.service import FEED, Tap, reach, serving, write_site
from tests.support.sites import START_S

NODE = "spBv1.0/farm/{}/edge"


@pytest.mark.parametrize("session_expiry_s", [60, 0])
def test_sparkplug_values_end_with_a_cut_and_come_back_with_the_births_it_asks_for(
    tmp_path, broker, session_expiry_s
):
    def be_born(*powers_w):
        node.client.publish(NODE.format("NBIRTH"), sparkplug(0, bd_seq(1), at=time.time()))
        for i, power_w in enumerate(powers_w):
            birth = sparkplug(i + 1, metric("Power", i, datatype=9, single=power_w), at=time.time())
            node.client.publish(NODE.format("DBIRTH") + f"/s{i}", birth)

    def next_powers_w():
        reach(service, time.time())
        return service.tick.result.frame.standing_w

    with Relay(broker.port) as relay, Tap(broker.port, NODE.format("NCMD")) as node:
        feeds, mqtt = [{"preset": "sparkplug", "value": "Power"}], {"session_expiry_s": session_expiry_s}
        path = write_site(tmp_path, 2, relay, site={"stale_s": 3}, feeds=feeds, mqtt=mqtt)
        with serving(path) as service:
            be_born(800.0, 800.0)
            wait_for(lambda: next_powers_w().tolist() == [800, 800])
            relay.cut()
            wait_for(lambda: not service.is_listening)
            # Both stop meanwhile, and have nothing more to report.
            relay.mend()
            assert b"Node Control/Rebirth" in wait_for(lambda: node.messages)[0].payload
            assert np.isnan(next_powers_w()).all()
            be_born(0.0, 0.0)
            wait_for(lambda: next_powers_w().tolist() == [0, 0])


@pytest.mark.parametrize(("protocol", "topic"), [("5", "rampwatch/site/status"), ("3.1.1", "battery")])
def test_a_narrow_access_list_is_reported_and_leaves_health_good(tmp_path, monkeypatch, protocol, topic):
    monkeypatch.setattr(commands, "_SILENCE_S", 1.0)
    (tmp_path / "acl").write_text("topic #\nuser us\ntopic read plant/#\ntopic write battery\n")
    mqtt = {"username": "us", "protocol": protocol}
    with Mosquitto(tmp_path, "acl_file acl") as broker, Tap(broker.port, "battery") as tap:
        path = write_site(
            tmp_path, 3, broker, site={"clock": "event"}, control={"topic": "battery"}, mqtt=mqtt
        )
        with serving(path) as service:
            for k in range(5):
                tap.readings(START_S + k, [500] * 3)
            assert f"on {topic}" in wait_for(lambda: service.health().problems.get("broker access"))
            assert service.health().ok and wait_for(lambda: len(tap.on("battery")) >= 4)


def test_a_feed_that_has_left_the_site_file_is_no_longer_delivered(tmp_path, broker):
    with serving(write_site(tmp_path, 3, broker, feeds=[FEED, {"topic": "old/{sensor}"}])):
        pass
    with serving(write_site(tmp_path, 3, broker)) as service, Tap(broker.port) as tap:
        tap.send("old/s0", "1")
        tap.readings(time.time(), [500] * 3)
        wait_for(lambda: service.counters()["readings"] == 3)
        assert service.counters()["messages"] == 3
