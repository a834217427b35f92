"""What becomes of commands at a real Mosquitto, and what the outlet knows of it."""

import signal
import time
from contextlib import ExitStack

import pytest

from rampwatch.config.services import MqttSection
from rampwatch.connectors.mqtt import commands
from rampwatch.connectors.mqtt.broker import EmbeddedBroker
from rampwatch.connectors.mqtt.commands import CommandOutlet
from rampwatch.connectors.mqtt.link import Link, Session
from tests.support.relay import SUBSCRIBE, Relay
from tests.support.servers import Mosquitto, wait_for
from tests.support.service import Tap

BOTH = pytest.mark.parametrize("protocol", ["5", "3.1.1"])


@pytest.fixture(autouse=True)
def _less_patience(monkeypatch):
    for name, seconds in {"_PROBE_EVERY_S": 0.6, "_SILENCE_S": 1.0, "_TURN_S": 0.0}.items():
        monkeypatch.setattr(commands, name, seconds)


class Control:
    """Sends a tick's number to the battery, and to any further topics."""

    def __init__(self, port, protocol="5", more=(), filters=(("plant/#", 1),)):
        settings = MqttSection(port=port, protocol=protocol, username="control")
        self.link = Link(settings, Session("control", filters, persistent=True))
        self.outlet, self.topics = CommandOutlet(self.link, 1), ["battery", *more]
        self.time_s, self.counted, self.received = 0, set(), []
        assert self.link.wait(lambda: self.link.subscribed, 60)

    def tick(self):
        self.time_s += 1
        sent = self.outlet.send(self.time_s, [(topic, b"%d" % self.time_s) for topic in self.topics])
        self.counted |= {self.time_s} if sent else set()
        for _ in range(3):
            self.received += self.link.pump(0.01)[0]
        self.counted -= set(self.outlet.take_refused())
        return sent

    def until(self, condition):
        wait_for(lambda: (self.tick(), condition())[1], 60)

    def run(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)


def write_rights(folder, rights):
    (folder / "acl").write_text("topic #\nuser control\n" + "".join(f"topic {right}\n" for right in rights))


def guarded(folder, *rights):
    write_rights(folder, rights)
    return Mosquitto(folder, "acl_file acl")


def change_rights(broker, *rights):
    reloads = (broker.folder / "log").read_text().count("Reloading")
    write_rights(broker.folder, rights)
    broker.process.send_signal(signal.SIGHUP)
    wait_for(lambda: (broker.folder / "log").read_text().count("Reloading") > reloads)


def arrived(control, tap):
    wait_for(lambda: max(control.counted) in tap.on("battery"))
    return set(tap.on("battery"))


@BOTH
def test_allowed_commands_go_at_qos_0_and_their_echoes_are_not_taken_for_readings(tmp_path, protocol):
    with Mosquitto(tmp_path) as broker, Tap(broker.port, "battery") as battery:
        control = Control(broker.port, protocol, filters=[("#", 1)])
        control.run(1.3)
        assert control.counted == arrived(control, battery) == set(range(1, control.time_s + 1))
        assert {(message.qos, message.retain) for message in battery.messages} == {(0, False)}
        assert (control.outlet.problem, control.outlet.doubt, control.received) == ("", "", [])


def test_denied_commands_do_not_count_from_the_first_until_they_are_allowed(tmp_path):
    with guarded(tmp_path) as broker, Tap(broker.port, "battery") as battery:
        control = Control(broker.port)
        control.until(lambda: control.outlet.problem)
        assert "refuses commands on battery" in control.outlet.problem
        assert "access list" in control.outlet.problem
        assert not control.tick() and not control.counted and not control.link.problem

        change_rights(broker, "battery")
        control.until(lambda: len(control.counted) > 3)
        assert not control.outlet.problem

        change_rights(broker)
        control.until(lambda: control.outlet.problem)
        # Only the probe that found the way open again arrived without counting.
        assert arrived(control, battery) == control.counted | {min(control.counted) - 1}


@BOTH
def test_the_right_to_write_but_not_to_read_is_no_refusal(tmp_path, protocol):
    with guarded(tmp_path, "write battery") as broker, Tap(broker.port, "battery") as battery:
        control = Control(broker.port, protocol)
        control.run(1.5)
        assert control.counted == arrived(control, battery) == set(range(1, control.time_s + 1))
        assert not control.outlet.problem
        assert ("neither confirms commands on battery" in control.outlet.doubt) == (protocol == "3.1.1")


def test_under_the_older_protocol_echoes_that_stop_are_reported_but_commands_still_count(tmp_path):
    with guarded(tmp_path, "battery") as broker:
        control = Control(broker.port, "3.1.1")
        control.run(0.2)
        change_rights(broker)
        control.until(lambda: control.outlet.problem)
        assert "stopped passing commands on battery" in control.outlet.problem and control.tick()
        change_rights(broker, "battery")
        control.until(lambda: not control.outlet.problem)


def test_one_denied_unit_among_many_is_named_and_does_not_stop_the_battery(tmp_path):
    units = [f"unit/{i}" for i in range(60)]
    with guarded(tmp_path, "battery", *units[:47], *units[48:]) as broker:
        control = Control(broker.port, more=units)
        control.until(lambda: control.outlet.problem)
        assert "commands on unit/47:" in control.outlet.problem
        assert len(control.counted) == control.time_s and not control.received
        change_rights(broker, "#")
        control.until(lambda: not control.outlet.problem)


def test_two_thousand_units_each_get_their_set_point(tmp_path):
    with Mosquitto(tmp_path, "max_queued_messages 100000") as broker, Tap(broker.port, "unit/#") as units:
        control = Control(broker.port, more=[f"unit/{i}" for i in range(2000)])
        assert control.tick() and control.tick()
        assert control.link.wait(lambda: len(units.messages) == 4000, 60)
        assert units.on("unit/1999") == [1, 2]


def test_a_broker_that_queues_everything_keeps_no_old_command_for_the_battery(tmp_path):
    with Mosquitto(tmp_path, "queue_qos0_messages true") as broker:
        with Tap(broker.port, "battery", "mark") as battery:
            pass
        control = Control(broker.port)
        control.run(0.2)
        control.link.publish("mark", b"1")
        # Mosquitto counts in whole seconds.
        control.link.wait(lambda: False, 2.2)
        battery.client.reconnect()
        with battery:
            wait_for(lambda: battery.on("mark"))
        assert battery.on("battery") == []


def test_commands_written_into_a_dead_connection_do_not_count_and_are_not_sent_again(tmp_path):
    with Mosquitto(tmp_path) as broker, Relay(broker.port) as relay, Tap(broker.port, "battery") as battery:
        control = Control(relay.port)
        control.run(0.2)
        control.link.wait(lambda: False, 0.2)
        relay.swallows = True
        control.until(lambda: control.outlet.problem)
        assert "does not confirm commands on battery" in control.outlet.problem
        relay.cut()
        control.until(lambda: not control.link.connected)
        assert not control.tick()
        relay.mend()
        control.until(lambda: control.time_s in control.counted)
        assert control.counted == arrived(control, battery) and not control.outlet.problem


def test_a_command_over_the_brokers_packet_size_is_refused_and_the_connection_stays(tmp_path):
    with Mosquitto(tmp_path, "max_packet_size 100") as broker:
        control = Control(broker.port)
        assert not control.outlet.send(0, [("battery", b"0" * 100)])
        assert "no packet over 100 bytes" in control.outlet.problem
        control.until(lambda: control.counted)
        assert not control.link.losses


@pytest.mark.parametrize("kind", ["embedded", "max_qos 0", "hangs up on the subscription"])
def test_commands_flow_through_brokers_that_offer_less(tmp_path, kind):
    with ExitStack() as stack:
        if kind == "embedded":
            broker = stack.enter_context(EmbeddedBroker("127.0.0.1", 0))
            broker.wait_until_listening()
        else:
            broker = stack.enter_context(Mosquitto(tmp_path, *[kind] * (kind == "max_qos 0")))
        battery = stack.enter_context(Tap(broker.port, "battery"))
        if kind.startswith("hangs"):
            broker = stack.enter_context(
                Relay(broker.port, lambda kind, body: kind == SUBSCRIBE and b"battery" in body)
            )
        control = Control(broker.port, "auto", more=[f"unit/{i}" for i in range(30)])
        control.until(lambda: len(battery.messages) > 12)
        assert (control.outlet.problem, control.link.problem, control.link.taken_over) == ("", "", False)
