"""What the first release stored and offered still works."""

import importlib
import inspect
import re
import tarfile

import numpy as np
import pandas as pd
import pytest
import typer.main

from rampwatch.app.publish import Publisher
from rampwatch.cli import app
from rampwatch.config import load_site
from rampwatch.moved import MOVED
from rampwatch.stream.live.service import Service
from rampwatch.stream.recording import array_samples
from tests.support.servers import wait_for
from tests.support.service import rampwatch, reach, stored

LAST_S = 1_781_001_000


def test_its_state_opens_whole_and_control_goes_on(released_dir, tmp_path, broker, caplog):
    with tarfile.open(released_dir / "site.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    path = tmp_path / "site.toml"
    path.write_text(f"{path.read_text()}\n[mqtt]\nport = {broker.port}\n")
    config, rows = load_site(path), pd.read_csv(tmp_path / "rows/control.csv")
    power_w = pd.read_csv(tmp_path / "rows/fleet.csv").power_w.iloc[-1]
    with Service(config) as service, Publisher(config) as publisher:
        wait_for(lambda: service.is_listening)
        command = service.tick.moment.command
        assert (command.soc, command.setpoint_w) == pytest.approx(
            (rows.soc.iloc[-1], rows.setpoint_w.iloc[-1])
        )
        (incident,) = (each for each in service.incidents if each["name"] == "fleet-ramp")
        assert service.alerts.acknowledgements()[incident["id"]]["by"] == "desk 1"
        publisher.play(array_samples(config, LAST_S + 1, np.full((60, 4), power_w / 4)), speed=np.inf)
        reach(service, LAST_S + 60)
    assert "afresh" not in caplog.text
    assert not list(tmp_path.glob("state/*damaged*"))

    found = stored(config)
    assert not found["control"]["violation"].any()
    for name, field, least in (("increments", "n", 600), ("smoothing", "violations_before", 1)):
        assert found[name].select(found[name].time_s == LAST_S + 60)[field].min() >= least
    assert (
        rampwatch(
            "export", path, "--out", tmp_path / "out", "--to", f"{np.datetime64(LAST_S, 's')}Z"
        ).returncode
        == 0
    )
    for before in (tmp_path / "rows").iterdir():
        expected = pd.read_csv(before, dtype=str)
        now = pd.read_csv(tmp_path / "out" / before.name, dtype=str)
        pd.testing.assert_frame_equal(now[expected.columns], expected, obj=before.name)


def test_its_functions_classes_and_flags_are_there(released_dir):
    commands = typer.main.get_command(app).commands
    for line in (released_dir / "interface.txt").read_text().splitlines():
        if line.startswith("rampwatch "):
            _, name, *flags = line.split()
            offered = {
                flag for option in commands[name].params for flag in option.opts + option.secondary_opts
            }
            assert set(flags) <= offered | {"--help"}, line
            continue
        module, path, parameters = re.fullmatch(r"(.*):(.*)\((.*)\)", line).groups()
        found = importlib.import_module(module)
        for name in path.split("."):
            found = getattr(found, name)
        if parameters:
            names = [name for name in inspect.signature(found).parameters if name != "self"]
            assert names[: parameters.count(",") + 1] == parameters.split(","), line


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_is_the_same_under_its_old_name(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])
