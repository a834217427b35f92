"""``rampwatch commission`` through Mosquitto, against ``rampwatch simulate``."""

import json
import math
import signal
import tomllib

import pytest

from rampwatch.config import load_site
from rampwatch.connectors.store.folder import StateFolder
from rampwatch.connectors.store.operation import save_operation
from tests.support.servers import Mosquitto, wait_for
from tests.support.service import Tap, rampwatch, started, write_site

METER = {"topic": "meter", "format": "json", "value": "w", "time": "t"}
BATTERY = {"capacity_wh": 1000, "power_w": 12_000, "power_topic": "battery", "power_value": "w"}


def site(folder, broker, **settings):
    control = {"mode": "ramp_limit", "topic": "command"}
    return write_site(folder, 12, broker, site=settings, meter=METER, control=control, battery=BATTERY)


def sent_w(tap):
    return [command["setpoint_w"] for command in tap.on("command")]


def test_it_finds_the_wrong_sign_and_unit_and_no_timeout(tmp_path, broker):
    path = site(tmp_path, broker, clock="event")
    quirks = ["--battery-scale", -1000, "--timeout-s", 0, "--response-s", 1.4, "--lag-s", 0.9]
    with Tap(broker.port, "command", "battery") as tap, started("simulate", path, "--force", *quirks):
        wait_for(lambda: tap.messages, 300)
        done = rampwatch("commission", path, "--wait-s", 8, input="yes\n")
        wait_for(lambda: sent_w(tap)[-1] == 0, what=done.stderr)
    lines = tomllib.loads(done.stdout.partition("For the site file:")[2].partition("Note:")[0])
    assert (lines["control"]["sign"], lines["control"]["unit"]) == (-1, "kW")
    assert lines["battery"] == pytest.approx(
        {"response_s": 1.4, "lag_s": 0.9, "timeout_s": math.inf}, abs=0.05
    )
    assert (done.returncode, done.stdout.count("UNSAFE"), "not stop by itself" in done.stdout) == (1, 3, True)
    assert max(abs(reading["w"]) for reading in tap.on("battery")) <= 481


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """The site file of a plant that is simulated in real time, and its broker's port."""
    folder = tmp_path_factory.mktemp("plant")
    with Mosquitto(folder / "broker") as broker:
        path = site(folder, broker, period_s=0.2)
        with Tap(broker.port, "meter") as tap, started("simulate", path, "--force"):
            wait_for(lambda: tap.messages, 300)
            yield path, broker.port


@pytest.mark.parametrize(
    ("ending", "words"),
    [(signal.SIGINT, "interrupted"), (signal.SIGKILL, ""), (None, "something else is sending commands")],
)
def test_however_it_is_ended_the_idle_command_is_the_last(plant, ending, words):
    path, port = plant
    with Tap(port, "command") as tap, started("commission", path, "--yes", "--hold-s", 1.5) as test:
        wait_for(lambda: any(sent_w(tap)) or test.poll() is not None, 300)
        test.send_signal(ending) if ending else tap.send("command", {"setpoint_w": 7})
        assert words in test.communicate(timeout=120)[0]
        wait_for(lambda: sent_w(tap)[-1] == 0)
    assert (any(sent_w(tap)), test.returncode != 0) == (True, True)


def test_nothing_is_sent_without_a_yes_or_beside_another_sender(plant):
    path, port = plant
    with Tap(port, "command") as tap:
        assert "nothing was sent" in rampwatch("commission", path, input="").stderr

        folder = StateFolder(load_site(path).site.state_dir, "site")
        save_operation(folder.path, {"mode": "manual", "number": 1})
        assert "a service is steering" in rampwatch("commission", path, "--yes").stderr

        save_operation(folder.path, {"mode": "shadow", "number": 2})
        with started("commission", path, "--yes") as test:
            wait_for(lambda: tap.send("command", {"setpoint_w": 7}) and test.poll() is not None, 300)
            assert json.dumps({"setpoint_w": 7}) in test.communicate()[0]
        folder.release()
    assert set(sent_w(tap)) == {7}
