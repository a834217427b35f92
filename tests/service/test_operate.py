"""Modes and reloads of a running service."""

import numpy as np
import pytest
from typer.testing import CliRunner

from rampwatch.cli import app
from rampwatch.core.errors import RampwatchError
from tests.support.servers import wait_for
from tests.support.service import Tap, reach, serving, stored, write_site
from tests.support.sites import START_S

SETPOINT = "storage/setpoint"
SITE = {
    "site": {"clock": "event"},
    "control": {"mode": "ramp_limit", "topic": SETPOINT},
    "battery": {"capacity_wh": 500, "power_w": 3000},
    "dashboard": {"enabled": False, "allow_control": True},
}


def send(tap, service, first, last, value=500, sensors=3):
    for k in range(first, last):
        tap.readings(START_S + k, [value + k % 2 * i for i in range(1, sensors + 1)])
    reach(service, START_S + last - 1)


def command(*arguments, typed=None):
    result = CliRunner().invoke(app, list(map(str, arguments)), typed)
    return str(result.exception) if isinstance(result.exception, RampwatchError) else result.output


def audit(service):
    return [(entry["action"], entry["by"], entry["detail"]) for entry in service.alerts.trail.after(0)]


@pytest.mark.parametrize("lost", [(), ("checkpoint.npz", "journal.db"), ("operation.json",)])
def test_the_mode_outlives_a_restart_even_with_a_file_lost(tmp_path, broker, lost):
    path = write_site(tmp_path, 3, broker, **SITE)
    with Tap(broker.port, SETPOINT) as tap:
        with serving(path) as service:
            service.set_mode("shadow", "desk 1", "maintenance")
            send(tap, service, 0, 5)
        for name in lost:
            (service.config.site.state_dir / name).write_text("?")
        before = len(tap.messages)
        with serving(path) as service:
            send(tap, service, 5, 10)
            assert service.operation[::3] == ("shadow", "desk 1", 1)
            assert audit(service) == [("mode", "desk 1", "from auto to shadow")]
        assert len(tap.messages) == before == 1


def test_with_no_record_of_the_mode_that_can_be_read_it_is_off(tmp_path, broker):
    path = write_site(tmp_path, 3, broker, **SITE)
    with serving(path) as service:
        pass
    for name in ("checkpoint.npz", "journal.db", "operation.json"):
        (service.config.site.state_dir / name).write_text("?")
    with serving(path) as service:
        assert service.operation.mode == "off"


def test_the_command_line_changes_the_mode_and_an_expiry_is_audited(tmp_path, broker):
    path = write_site(tmp_path, 3, broker, **SITE)
    assert "no service runs" in command("mode", path)
    with serving(path) as service, Tap(broker.port, SETPOINT) as tap:
        assert "--by" in command("mode", path, "off")
        assert "Aborted" in command("mode", path, "off", "--by", "desk", typed="n\n")
        manual = "mode", path, "manual", "--by", "desk", "--yes", "--setpoint-w"
        assert "needs duration_s" in command(*manual, 10)
        assert "beyond the battery's power, 3 kW" in command(*manual, 5000, "--duration-s", 5)
        assert command("mode", path) == "The operating mode is auto.\n"
        assert "is manual, charging 9 W for 5 s" in command(*manual, -9, "--duration-s", 5)
        send(tap, service, 0, 10)
        wait_for(lambda: len(audit(service)) == 2)
    assert [message["setpoint_w"] for message in tap.on(SETPOINT)] == [-4.5, -9, -9, -9, -9, -4.5, 0]
    assert audit(service)[1] == ("mode", "Rampwatch", "from manual to off")


def test_without_allow_control_the_command_line_may_reload_but_not_change_the_mode(tmp_path, broker):
    path = write_site(tmp_path, 3, broker, **SITE | {"dashboard": {"enabled": False}})
    with serving(path):
        assert "needs allow_control" in command("mode", path, "off", "--by", "desk", "--yes")
        assert "Nothing has changed." in command("reload", path)


def test_a_reload_takes_up_limits_rules_and_sensors_and_keeps_the_windows(tmp_path, broker):
    path = write_site(tmp_path, 3, broker, **SITE)
    with serving(path) as service, Tap(broker.port, SETPOINT) as tap:
        send(tap, service, 0, 100, 900)
        send(tap, service, 100, 110, 500)
        control = SITE["control"] | {"limit_per_min": 0.05}
        write_site(tmp_path, 4, broker, **SITE | {"control": control}, alerts=[{"name": "new"}])
        sensors = tmp_path / "site.sensors.csv"
        head, _, *rows = sensors.read_text().splitlines()
        sensors.write_text("\n".join([head, *reversed(rows)]))
        said = command("reload", path, "--by", "desk")
        assert "[control] limit_per_min from 0.1 to 0.05" in said
        assert "sensors: added s3; removed s0" in said
        assert "[[alerts]]: added new; removed " in said
        send(tap, service, 110, 181, 500, sensors=4)
        assert audit(service)[0][:2] == ("reload", "desk")
    found = stored(service.config)
    assert found["control"]["limit_w"][-1] == 150
    assert np.abs(np.diff(found["control"]["setpoint_w"][105:150])).max() < 15
    rows = found["increments"].select(
        (found["increments"].time_s == START_S + 180) & (found["increments"]["lag_s"] == "1")
    )
    assert dict(zip(rows["sensor"], rows["n"], strict=True)) == {"s3": 70, "s2": 180, "s1": 180, "fleet": 180}
    steps = np.diff([(900 if k < 100 else 500) + k % 2 * 3 for k in range(181)]) / 1000
    assert rows["std"][list(rows["sensor"]).index("s2")] == pytest.approx(steps.std(), rel=0.01)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("capacity_wh = 500", "capacity_wh = -1", "capacity_wh"),
        ('clock = "event"', 'clock = "event", period_s = 2', "only a restart takes up [site] period_s"),
        (SETPOINT, "elsewhere", "only a restart takes up [control] topic"),
    ],
)
def test_a_bad_file_is_refused_and_the_old_settings_go_on(tmp_path, broker, old, new, words):
    path = write_site(tmp_path, 3, broker, **SITE)
    with serving(path) as service, Tap(broker.port, SETPOINT) as tap:
        config = service.config
        path.write_text(path.read_text().replace(old, new))
        assert words in command("reload", path)
        send(tap, service, 0, 3)
        wait_for(lambda: len(tap.messages) >= 3)
        assert service.config is config
        assert audit(service)[0][2].startswith("refused")
