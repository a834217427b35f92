"""docs/connecting.md and docs/commissioning.md, followed command for command."""

import os
import re
import shlex
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

from rampwatch.config import load_site
from rampwatch.connectors.mqtt.broker import free_port
from rampwatch.connectors.store.results import ResultReader
from tests.support.servers import wait_for
from tests.support.service import Run, rampwatch, started

DOCS = Path(__file__).parents[2] / "docs"
GUIDE = (DOCS / "connecting.md").read_text() + (DOCS / "commissioning.md").read_text()
CLOCK = os.environ.get("RAMPWATCH_GUIDE_CLOCK", "event")
"""Lock-step saves most of the waiting. With "wall" it takes as long as it does a reader."""


def blocks(language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", GUIDE)


def test_the_guide_leads_to_a_first_statement(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = iter(shlex.split(line)[1:] for block in blocks("sh") for line in block.splitlines())
    site, (site_text, promised) = Path("site.toml"), blocks("toml")

    def follow(*expected, typed=""):
        done = rampwatch(*next(commands), input=typed)
        assert done.returncode == 0, done.stdout + done.stderr
        for words in expected:
            assert (words in GUIDE, words in done.stdout) == (True, True), done.stdout
        return done.stdout

    Path("sensors.csv").write_text(blocks("csv")[0])
    own = f"[mqtt]\nembedded = true\nport = {free_port()}\n[dashboard]\nport = 0"
    site.write_text(site_text.replace("[dashboard]", own).replace("[site]", f'[site]\nclock = "{CLOCK}"'))
    store = ResultReader(load_site(site).site.state_dir)
    follow()
    with ExitStack() as stack:
        run = stack.enter_context(Run(*next(commands)[1:], log=tmp_path / "log"))
        run.wait_for_log("watching 4 sensors")
        plant = stack.enter_context(started(*next(commands)))
        assert "Simulating" in plant.stdout.readline()
        follow("4 of 4 sensors gave a reading", "exporting")
        follow("The operating mode is shadow")
        said = follow("Nothing unsafe was found", typed="yes\n")
        keys = re.search(r"(?s)\n\[battery\]\n(.*?\n)\n", said)[1]
        assert tomllib.loads(keys) == pytest.approx(tomllib.loads(promised)["battery"], rel=0.1, abs=0.15)
        assert not store.read("control")["sent"].any()
        site.write_text(site.read_text() + keys)
        assert "response_s" in follow()
        follow("The operating mode is auto", typed="y\n")
        wait_for(lambda: store.read("control")["sent"].sum() > 120, 300)
        follow("It rests on the meter")
        plant.kill()
        run.stop()
    assert next(commands, None) is None
    day = pd.read_csv("statement/compliance.csv").query("period == 'day'").sum(numeric_only=True)
    assert day.passing + day.failing > 150
