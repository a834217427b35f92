"""``rampwatch simulate`` in closed loop with the service, through Mosquitto."""

import re
import subprocess
import sys

import numpy as np
import pytest

from rampwatch.config import load_site
from tests.support.servers import wait_for
from tests.support.service import Run, Tap, rampwatch, stored, write_site

STATUS = "rampwatch/site/status"
METER = {"topic": "meter", "format": "json", "value": "w", "time": "t"}
BATTERY = {"capacity_wh": 1000, "power_w": 12_000, "response_s": 0.6, "lag_s": 0.7}
REPORTED = {"soc_topic": "battery", "soc_value": "soc", "power_topic": "battery", "power_value": "w"}


def site(folder, broker, clock="event", **control):
    control = {"mode": "ramp_limit", "ramp_definition": "endpoint", "topic": "command", **control}
    return write_site(
        folder, 12, broker, site={"clock": clock}, meter=METER, control=control, battery=BATTERY | REPORTED
    )


@pytest.mark.parametrize("command", ["battery_power", "grid_target"])
def test_the_service_holds_the_limit_and_its_rows_are_the_meter_s(tmp_path, broker, command):
    path, data = site(tmp_path, broker, command=command), tmp_path / "data.csv"
    power_w = np.interp(np.arange(400), [100, 130, 250, 280], [900, 500, 500, 800])
    lines = (f"{np.datetime64(1_781_000_000 + t, 's')}Z{f',{w}' * 12}\n" for t, w in enumerate(power_w))
    data.write_text("time," + ",".join(f"s{k}" for k in range(12)) + "\n" + "".join(lines))
    with Run(path, log=tmp_path / "log") as run, Tap(broker.port, "meter", "command", STATUS) as tap:
        wait_for(lambda: tap.messages, 300)
        done = rampwatch("simulate", path, data, "--force", "--load-w", 2000)
        run.stop()
        wait_for(lambda: len(tap.on("command")) > 400)
    failing, uncontrolled = map(float, re.findall(r"([\d.]+)%", done.stdout.splitlines()[-1]))
    assert failing == 0 < 30 < uncontrolled
    rows = stored(load_site(path))["control"]
    assert (set(rows["basis"]), rows["sent"].all(), rows["violation"].any()) == ({"meter"}, True, False)
    assert rows["output_w"][:390].tolist() == [reading["w"] for reading in tap.on("meter")[:390]]
    assert list(tap.on("command")[-1].values())[1] == (None if command == "grid_target" else 0)


def test_check_shows_the_simulated_feeds_and_a_second_simulator_is_refused(tmp_path, broker):
    path = site(tmp_path, broker, "wall", mode="delayed_feedback")
    path.write_text(path.read_text().replace("response_s = 0.6", "response_s = 2"))
    command = [sys.executable, "-m", "rampwatch", "simulate", path, "--force", "--poll-s", "3"]
    with (
        Tap(broker.port, "meter") as tap,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as first,
    ):
        try:
            wait_for(lambda: tap.messages, 300)
            shown, second = rampwatch("check", path).stdout, rampwatch("simulate", path)
        finally:
            first.terminate()
        assert "No command came" in first.communicate()[0]
    assert (second.returncode, "a device is sending" in second.stderr) == (1, True)
    assert re.search(r"s0: every (2\.\d+|3|3\.\d+) s, \d\.\d\d s late", shown), shown
    for words in (
        "Output: measured by the meter on meter.",
        "W (exporting)",
        "battery power 0 W",
        "the meter: every 1 s",
        "too slow for the fleet's lags of 1, 2 s",
        "The loop is too slow for delayed feedback",
    ):
        assert words in shown
